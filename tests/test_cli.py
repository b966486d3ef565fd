import bz2
import errno
import json
import os
import re
import subprocess
import sys

import pytest
import scipy.io

import qpmf
from qpmf.cli import main
from qpmf.rules import parse_rule


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    qpmf.save(qpmf.Problem([[2]], [0], lb=3, variable_names=["width"]), "fine.npz")
    qpmf.save(qpmf.Problem([[2]], [0], lb=3, ub=1), "infeasible.npz")


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        ("fine.npz --method barrier --step paper --rtol 1e-4 --atol 0 --time-limit 60", 0),
        ("fine.npz --max-iter 0", 1),
        ("fine.npz infeasible.npz", 1),
        ("absent.qps infeasible.npz", 2),
        ("fine.npz --step golden", 2),
        ("fine.npz --save fine.npz", 2),
    ],
)
def test_exit_codes(arguments, code, capsys):
    assert main(["solve", *arguments.split()]) == code
    assert len(capsys.readouterr().err.splitlines()) == (code == 2)


def test_json_is_strict_even_with_a_log(capsys):
    main(["solve", "fine.npz", "--json", "--verbose"])
    report = strict(capsys.readouterr().out)
    assert (report["status"], report["objective"], report["variable_names"]) == (
        "optimal",
        pytest.approx(9),
        ["width"],
    )
    main(["solve", "infeasible.npz", "absent.qps", "--json"])
    reports = strict(capsys.readouterr().out)
    assert [(r["status"], r["objective"]) for r in reports] == [("infeasible", None), ("error", None)]


def test_solutions_are_saved(tmp_path):
    main(["solve", "fine.npz", "--save", "answer.json"])
    assert strict((tmp_path / "answer.json").read_text("utf-8"))["x"] == [pytest.approx(3)]
    main(["solve", "fine.npz", "infeasible.npz", "--save", "answers"])
    assert qpmf.read_solution("answers/fine.npz.solution.npz").z_box == pytest.approx([-6])


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_do_not_load_numpy(flag):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "qpmf", flag], capture_output=True, text=True, check=True
    )
    assert "qpmf" in done.stdout and "qpmf.cli" in done.stderr and "numpy" not in done.stderr


def test_a_rule_comes_from_a_file_and_the_working_folder_shadows_nothing(tmp_path):
    (tmp_path / "random.py").write_text("def timid(ray):\n    return 0.125 / (1 + ray.norm)\n")
    words = ["-m", "qpmf", "solve", "fine.npz", "--method", "barrier", "--step", "random.py:timid", "--json"]
    report = strict(subprocess.run([sys.executable, *words], capture_output=True, check=True).stdout)
    assert report["iterations"] > 2 * qpmf.solve(qpmf.read("fine.npz"), "barrier", "paper").iterations


def test_several_answers_go_into_one_json_file(tmp_path):
    main(["solve", "fine.npz", "infeasible.npz", "--save", "all.json"])
    main(["solve", "absent.qps", "--save", "all.json"])
    saved = strict((tmp_path / "all.json").read_bytes())
    assert [report["status"] for report in saved] == ["optimal", "infeasible"]


def test_names_from_a_file_stay_text_in_a_terminal(tmp_path, capsys):
    name = "\x9b2J.mps"  # a control code that Windows too allows in a file's name
    (tmp_path / name).write_text("ROWS\n N f\n N \x1b[5m\nCOLUMNS\n \x07x f -1\nENDATA")
    (tmp_path / "bad.mps").write_text("ROWS\n N f\nSOS \x1b[5m\nENDATA")
    main(["solve", name, "bad.mps"])
    shown = "".join(capsys.readouterr())
    assert shown.replace("\n", "").isprintable() and shown.count("\\x1b") == 2 and "\\x9b2J" in shown


@pytest.mark.skipif(sys.platform != "linux", reason="macOS and Windows have no limit on address space to set")
def test_an_oversized_file_is_refused_in_little_memory_and_the_rest_are_solved(tmp_path):
    import resource

    (tmp_path / "huge.bz2").write_bytes(bz2.compress(bytes(10**7)) * 300)
    done = subprocess.run(
        [sys.executable, "-m", "qpmf", "solve", "huge.bz2", "fine.npz"],
        capture_output=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2),
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # each thread reserves address space
    )
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1 and b"optimal" in done.stdout


def test_a_doubt_about_a_file_is_one_line(capsys):
    scipy.io.savemat("scalar.mat", {"f": [1.0, 2], "lb": 0})
    assert main(["solve", "scalar.mat"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("qpmf: warning: scalar.mat: lb is a single number")


def test_each_rule_imports_its_own_neighbours_and_shadows_no_library(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "colorsys", raising=False)
    for folder, share in (("first", 0.25), ("second", 0.5)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "colorsys.py").write_text("raise SystemExit('not the library')")
        (tmp_path / folder / "caution.py").write_text(f"SHARE = {share}")
        (tmp_path / folder / "mine.py").write_text("import colorsys, caution\nrule = lambda _: caution.SHARE")
    rules = [parse_rule(f"{folder}/mine.py:rule") for folder in ("first", "second", "first")]
    assert [rule(None) for rule in rules] == [0.25, 0.5, 0.25]


def test_an_unwritable_destination_is_found_before_the_work(capsys):
    assert main(["solve", "fine.npz", "--save", "fine.npz/x.json"]) == 2
    printed = capsys.readouterr()
    assert not printed.out
    assert re.fullmatch(
        rf"qpmf: fine\.npz.x\S* cannot be written: {os.strerror(errno.ENOTDIR)}\n", printed.err
    )


def test_reproduce_survives_braces_in_a_path_and_a_half_removed_package(tmp_path):
    for folder in ("{scratch}", "site/piqp-1.0.dist-info", "site/other-1.0.dist-info"):
        (tmp_path / folder).mkdir(parents=True)
    settings = {"TMPDIR": str(tmp_path / "{scratch}"), "PYTHONPATH": str(tmp_path / "site")}
    command = [sys.executable, "-m", "qpmf", "reproduce", "--quick", "--only", "majorant"]
    subprocess.run(command, check=True, env=os.environ | settings)
    assert (tmp_path / "figures/majorant.png").exists()


def test_an_interruption_saves_what_is_finished_and_loses_no_earlier_result(monkeypatch, tmp_path):
    def statuses():
        return {one["file"]: one["status"] for one in strict((tmp_path / "out.json").read_text())}

    def read_only_the_first(path):
        if path.name != "fine.npz":
            raise KeyboardInterrupt
        return read(path)

    read, command = qpmf.read, ["solve", "fine.npz", "infeasible.npz", "--save", "out.json"]
    with monkeypatch.context() as patch:
        patch.setattr(qpmf, "read", read_only_the_first)
        assert main(command) == 130 and statuses() == {"fine.npz": "optimal"}
    assert main(command) == 1
    monkeypatch.setattr(qpmf, "read", read_only_the_first)
    qpmf.save(qpmf.Problem(None, [-1], lb=0), "fine.npz")
    assert main(command) == 130
    assert statuses() == {"fine.npz": "unbounded", "infeasible.npz": "infeasible"}


MODEL = b"Minimize\n x\nSubject To\n x >= 1\nEnd\n"


@pytest.mark.parametrize(
    ("save", "name", "contents"),
    [
        ("a.lp", "a.lp", MODEL),
        ("infeasible.npz", "infeasible.npz", None),
        ("notes.txt", "notes.txt", b"\xff notes"),
        ("a.json", "a.json", MODEL),
        ("a.json", "a.json", b'{"status": "draft", "file": "a"}'),
        ("a.JSON", "a.JSON", b"[1, 2]"),
        (".", "fine.npz.solution.npz", MODEL),
    ],
)
def test_save_replaces_nothing_but_an_answer(tmp_path, capsys, save, name, contents):
    contents = contents or (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(contents)
    assert main(["solve", "--save", save, "fine.npz"]) == 2
    assert capsys.readouterr() == (
        "",
        f"qpmf: {name} is not an earlier answer, so --save will not replace it\n",
    )
    assert (tmp_path / name).read_bytes() == contents


@pytest.mark.parametrize(
    ("save", "name"), [("a.npz", "a.npz"), ("a.json", "a.json"), (".", "fine.npz.solution.npz")]
)
def test_save_replaces_an_empty_file_or_an_earlier_answer(tmp_path, save, name):
    (tmp_path / name).touch()
    assert main(["solve", "fine.npz", "--save", save, "--max-iter", "0"]) == 1
    earlier = (tmp_path / name).read_bytes()
    assert main(["solve", "fine.npz", "--save", save]) == 0
    assert (tmp_path / name).read_bytes() != earlier


def test_two_solutions_never_share_a_file(capsys):
    assert main(["solve", "fine.npz", "other/fine.npz", "--save", "answers"]) == 2
    assert "two solutions to one file" in capsys.readouterr().err


def test_a_wildcard_is_expanded_where_the_shell_has_not(capsys):
    main(["solve", "*.npz", "--json"])
    assert [report["file"] for report in strict(capsys.readouterr().out)] == ["fine.npz", "infeasible.npz"]
