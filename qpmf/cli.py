"""The `qpmf` command. It loads NumPy only when there is work to do, so that --help answers at once."""

import argparse
import glob
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import qpmf

OPTIMAL, NOT_SOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
Report = dict[str, Any]  # of one file, as --json prints it
REPORT_KEYS = {"file", "status", "objective", "message"}  # which even the report of an invalid file has
SOLVE_OPTIONS = ("method", "step", "atol", "rtol", "max_iter", "time_limit", "verbose")
TABLE_SETTINGS = {  # of `qpmf reproduce`: each is a parameter of notebook 4
    "start": ("FILE.py:FUNCTION", "start(problem) returns x0"),
    "next_r": ("FILE.py:FUNCTION", "next_r(problem, iterate) returns the next r, or None to stop"),
    "data": ("FILE.py:FUNCTION", "data(m), or for Table I data(m, n), returns the Problem to run"),
    "r0": ("R", "the initial barrier parameter (default: max(1, |q(x0)|/m))"),
    "reduction": ("FACTOR", "multiplies r when the point is centred (default: 0.1)"),
    "centring": ("LEVEL", "centred means that the squared Newton decrement is below this (default: 0.25)"),
    "atol": ("GAP", "absolute tolerance (default: 1e-9)"),
    "rtol": ("GAP", "relative tolerance (default: 1e-8)"),
}


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console that lacks ≤ or α must not end the run
            stream.reconfigure(errors="backslashreplace")
    try:
        return int(arguments.command(arguments))
    except (ValueError, OSError) as error:
        cause = re.sub(r"^\[Errno \d+\] ", "", str(error))
        print(f"qpmf: {cause}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("qpmf: interrupted; finished results are kept", file=sys.stderr)
        return INTERRUPTED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="qpmf", description=qpmf.__doc__)
    parser.add_argument("--version", action="version", version=f"qpmf {qpmf.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    codes = "Exit code: 0 if every file is solved to optimality, 1 if one is not, 2 for bad input."
    solve = commands.add_parser("solve", help="solve the problems in files", epilog=codes)
    solve.set_defaults(command=_solve)
    add = solve.add_argument
    add("files", nargs="+", metavar="FILE", help="QPS, MPS, LP, .mat or .npz; may be compressed")
    add("--method", choices=["primal-dual", "barrier"], help="default: primal-dual")
    rules = "sharp (default), MF, LS, wolfe, exact or another name; or FILE.py:FUNCTION"
    add("--step", "--rule", metavar="RULE", help=rules)
    add("--atol", type=float, help="absolute tolerance (default: 1e-9)")
    add("--rtol", type=float, help="relative tolerance (default: 1e-8)")
    add("--max-iter", type=int, metavar="N", help="default: 10000")
    add("--time-limit", type=float, metavar="SECONDS", help="for each file")
    add("--verbose", action="store_true", help="log each iteration (to standard error with --json)")
    add("--json", action="store_true", help="print a JSON object, or an array for several files")
    add("--save", metavar="PATH", help="write the solution to this .npz or .json file, or folder")

    reproduce = commands.add_parser("reproduce", help="regenerate the tables and figures of the replication")
    reproduce.set_defaults(command=_reproduce)
    add = reproduce.add_argument
    add("--quick", action="store_true", help="small sizes; goes to DIR/quick if DIR has full results")
    add("--out", default=".", metavar="DIR", help="holds results/ and figures/ (default: .)")
    add("--only", type=_items, action="extend", default=[], metavar="NAMES", help="such as table_4,tour")
    add("--rules", type=_items, action="extend", default=[], help="such as MF,LS,mine.py:timid")
    add(
        "--jobs",
        type=int,
        metavar="N",
        help="notebooks at a time, one thread each (default: the cores, to 5)",
    )
    mode = reproduce.add_mutually_exclusive_group().add_argument
    mode("--check", action="store_true", help="compare with the stored results; exit with 1 if they differ")
    mode("--overwrite", action="store_true", help="let a quick or custom run replace full results")
    group = reproduce.add_argument_group("settings", "With any of these, the tables are run into DIR/custom.")
    for name, (metavar, meaning) in TABLE_SETTINGS.items():
        group.add_argument(f"--{name.replace('_', '-')}", metavar=metavar, help=meaning)
    return parser


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",")]


def _reproduce(arguments: argparse.Namespace) -> int:
    with TemporaryDirectory() as home:
        if os.path.expanduser("~") == "~":  # a container may have no home folder, which Matplotlib needs
            os.environ["HOME"] = home
        from qpmf.study.notebooks import PACKAGE, NotebookError
        from qpmf.study.reproduce import check, reproduce

        choice = Path(os.path.expanduser(arguments.out)), arguments.quick, arguments.only, arguments.rules
        settings = {name: value for name in TABLE_SETTINGS if (value := getattr(arguments, name)) is not None}
        print(f"Running the code in {PACKAGE}", flush=True)
        try:
            if arguments.check:
                found = check(*choice, arguments.jobs, settings)
                print(*found or ["The fresh results match the stored ones."], sep="\n")
                return NOT_SOLVED if found else OPTIMAL
            out = reproduce(*choice, arguments.overwrite, arguments.jobs, settings)
        except NotebookError as error:
            print(f"qpmf: {error}", file=sys.stderr)
            return NOT_SOLVED
    print(f"Wrote {out / 'results'} and {out / 'figures'}.")
    return OPTIMAL


def _solve(arguments: argparse.Namespace) -> int:
    """A bad file does not stop the others. The exit code is the worst of all."""
    from qpmf.formats.common import replace_file
    from qpmf.rules import parse_rule

    options = {name: value for name in SOLVE_OPTIONS if (value := getattr(arguments, name)) is not None}
    if "step" in options:
        options["step"] = parse_rule(options["step"])
    files = [Path(name) for pattern in arguments.files for name in _matches(os.path.expanduser(pattern))]
    save = None if arguments.save is None else Path(os.path.expanduser(arguments.save))
    reports: list[Report] = []
    try:
        for path, target in zip(files, _targets(files, save), strict=True):
            reports.append(_solve_file(path, target, options, arguments.json))
    except KeyboardInterrupt:
        if save and _is_json(save) and _has_answers(reports):
            replace_file(save, json.dumps(reports + _earlier_reports(reports, save)) + "\n")
        raise
    whole = json.dumps(reports if len(reports) > 1 else reports[0], allow_nan=False)
    if arguments.json:
        print(whole)
    if save and _is_json(save) and _has_answers(reports):
        replace_file(save, whole + "\n")
    return max(
        {"optimal": OPTIMAL, "error": BAD_INPUT}.get(report["status"], NOT_SOLVED) for report in reports
    )


def _matches(pattern: str) -> list[str]:
    """Expand a wildcard such as `*.lp`, which the shells of Windows leave to the program."""
    return [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern)) or [pattern]


def _solve_file(path: Path, target: Path | None, options: dict[str, Any], as_json: bool) -> Report:
    from qpmf.formats.common import printable

    try:
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            problem = qpmf.read(path)
        for warning in caught:
            print(printable(f"qpmf: warning: {path}: {warning.message}"), file=sys.stderr)
        with redirect_stdout(sys.stderr if as_json else sys.stdout):
            solution = qpmf.solve(problem, **options)
    except (ValueError, MemoryError) as error:
        cause = f"{path}: the problem is too large for memory" if isinstance(error, MemoryError) else error
        print(f"qpmf: {printable(cause)}", file=sys.stderr)
        return {"file": str(path), "status": "error", "objective": None, "message": str(cause)}
    if not as_json:
        print(f"{'file':<11}{printable(path)}\n{'read as':<11}{problem.source}\n{solution!r}\n")
    if target:
        qpmf.save(solution, target)
    return _report(path, problem, solution)


def _has_answers(reports: list[Report]) -> bool:
    return any(report["status"] != "error" for report in reports)


def _earlier_reports(reports: list[Report], save: Path) -> list[Report]:
    """What an earlier run saved of the files that an interrupted run did not reach."""
    done = {report["file"] for report in reports}
    kept = [report for report in _saved_reports(save) if report["file"] not in done]
    if kept:
        print(f"qpmf: the last {len(kept)} of the results in {save} are an earlier run's", file=sys.stderr)
    return kept


def _is_json(save: Path) -> bool:
    return save.suffix.lower() == ".json" and not save.is_dir()


def _targets(files: list[Path], save: Path | None) -> Sequence[Path | None]:
    """Where each solution's .npz file goes, if anywhere. Checked before any solving."""
    from qpmf.formats.common import require_writable

    if save is None:
        return [None] * len(files)
    to_folder = not _is_json(save) and (len(files) > 1 or save.is_dir() or not save.suffix)
    targets = [save / f"{file.name}.solution.npz" for file in files] if to_folder else [save]
    if len(set(targets)) < len(targets):
        raise ValueError(f"--save {save} would write two solutions to one file")
    for target in targets:
        if target.is_file() and target.stat().st_size:
            _require_answer(target)
        require_writable(target)
    return [None] * len(files) if _is_json(save) else targets


def _require_answer(path: Path) -> None:
    """Raise a ValueError unless the file holds what `--save` writes."""
    try:
        (_saved_reports if _is_json(path) else qpmf.read_solution)(path)
    except ValueError:
        raise ValueError(f"{path} is not an earlier answer, so --save will not replace it") from None


def _saved_reports(path: Path) -> list[Report]:
    """The reports that an earlier run saved in a .json file. Raise a ValueError if it holds anything else."""
    saved = (json.loads(path.read_bytes() or "[]") if path.is_file() else None) or []
    reports = saved if isinstance(saved, list) else [saved]
    if not all(isinstance(report, dict) and report.keys() >= REPORT_KEYS for report in reports):
        raise ValueError(f"{path} is not an earlier answer")
    return reports


def _report(path: Path, problem: "qpmf.Problem", solution: "qpmf.Solution") -> Report:
    from qpmf.problem import NAMES
    from qpmf.solution import SCALARS, VECTORS

    answer = {name: _strict(getattr(solution, name)) for name in (*SCALARS, *VECTORS, "certificate")}
    names = {key: getattr(problem, key) for key in NAMES}
    return {"file": str(path), "source": problem.source} | answer | names


def _strict(value: Any) -> Any:
    """JSON has no infinity and no NaN: they become null."""
    if isinstance(value, dict):
        return {name: _strict(entry) for name, entry in value.items()}
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return list(map(_strict, value.tolist())) if hasattr(value, "tolist") else value
