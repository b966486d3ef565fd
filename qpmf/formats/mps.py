"""Read QPS and MPS files. What other readers interpret in different ways, or silently ignore, is refused."""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpmf.formats.diagnostics import LineError, WarningLog, line_at, written_by
from qpmf.formats.mps_sections import (
    QUADRATIC,
    SECTIONS,
    Lines,
    fixed_fields,
    split_sections,
    unknown_entry_message,
    without_comment,
)
from qpmf.formats.ranges import split_rows
from qpmf.problem import Problem
from qpmf.problem.coercion import NO_LIMIT
from qpmf.problem.convexity import symmetric
from qpmf.problem.matrices import Matrix

LP_SOLVE = "*<meta creator='lp_solve"
# GLPK does not name itself, but its comments on a problem's size and format end in these two lines.
GLPK_HEADER = re.compile(r"(?m)^\*\s*Non-zeros:\s+\d+\s+\*\s*Format:\s+(Free|Fixed)\s+MPS")
FORTRAN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)[dD][+-]?\d+")
# The bounds that each type sets. None stands for the value on the line.
BOUND_TYPES: dict[str, dict[str, Any]] = {
    "LO": {"lb": None},
    "UP": {"ub": None},
    "FX": {"lb": None, "ub": None},
    "FR": {"lb": -math.inf, "ub": math.inf},
    "MI": {"lb": -math.inf},
    "PL": {"ub": math.inf},
}


@dataclass
class Model:
    """What has been read so far from an MPS file."""

    maximize: bool | None = None
    objective: str | None = None
    rows: dict[str, str] = field(default_factory=dict)  # name → type
    columns: dict[str, int] = field(default_factory=dict)  # name → index
    sets: dict[str, str] = field(default_factory=dict)  # section → its set's name; MARKER → the last marker
    entries: dict[tuple[str, str], float] = field(default_factory=dict)  # by row and column
    sides: dict[tuple[str, str], float] = field(default_factory=dict)  # by row, and RHS or RANGES
    bounds: dict[str, dict[str, float]] = field(default_factory=dict)  # column → lb or ub → value
    Q_entries: dict[tuple[str, str], float] = field(default_factory=dict)  # Q, in both triangles
    only_in_Q: list[str] = field(default_factory=list)  # columns that are in neither COLUMNS nor BOUNDS


def read_mps(text: str) -> Problem:
    """Read the text as free format or, if that fails, as fixed format, in which names may contain spaces.

    If both fail, report the error of the attempt that got further into the file.
    """
    sections, failures = split_sections(text), []
    for split in (str.split, fixed_fields):
        try:
            model = _parse_sections(sections, split)
        except LineError as error:
            failures.append(error)
            continue
        log = WarningLog()
        if written_by(LP_SOLVE, text):
            _correct_constant(model, sections["RHS"], log, "lp_solve", is_negated=bool(model.maximize))
            _warn_if_negated_by_lp_solve(model, text, log)
        elif GLPK_HEADER.search(text[:1000]):
            _correct_constant(model, sections["RHS"], log, "GLPK", is_negated=False)
        problem = _build_problem(model, " ".join(name for _, name in sections["NAME"]))
        log.emit()
        return problem
    raise max(failures, key=lambda error: error.number)


def _correct_constant(model: Model, rhs: Lines, log: WarningLog, writer: str, is_negated: bool) -> None:
    """Read the objective's constant with the sign that the file's writer uses, and warn of it.

    By convention, the objective's RHS entry is the negative of its constant. But lp_solve negates the
    constant only in a maximisation, and GLPK never does.
    """
    objective = model.objective or ""
    if not (entry := model.sides.get((objective, "RHS"))):
        return
    constant = -entry if is_negated else entry
    model.sides[objective, "RHS"] = -constant
    line = next((number for number, line in rhs if objective in line.split()), rhs[0][0])
    message = f"the objective's constant is read as {constant:g}, as {writer} means it"
    log.add("constant", line, f"{message}. Readers differ on its sign")


def _warn_if_negated_by_lp_solve(model: Model, text: str, log: WarningLog) -> None:
    if (position := text.find("origsense='MAX'")) >= 0 and not model.maximize:
        message = "lp_solve has negated the objective of a maximum, so the optimum has the other sign"
        log.add("sense", line_at(position, text), message)


def _build_problem(model: Model, name: str) -> Problem:
    if not model.columns:
        raise ValueError("the file has no variables")
    rows, columns = {row: i for i, row in enumerate(model.rows)}, model.columns
    C, kinds = _matrix(model.entries, rows, columns), np.array([*model.rows.values()], str)
    rhs, ranges = (
        np.array([model.sides.get((row, section), absent) for row in rows])
        for section, absent in (("RHS", 0), ("RANGES", math.nan))
    )
    # A range extends an L row downwards, a G row upwards, and an E row in the direction of its sign.
    width = np.nan_to_num(abs(ranges), nan=1e300)
    below = (kinds == "L") | (kinds == "E") & (ranges < 0)
    above = (kinds == "G") | (kinds == "E") & (ranges > 0)
    low, up = rhs - width * below, rhs + width * above
    low[low < -NO_LIMIT], up[up > NO_LIMIT], used = -np.inf, np.inf, kinds != "N"
    if (low[used] > NO_LIMIT).any() or (up[used] < -NO_LIMIT).any():
        raise ValueError("a row has an infinite right-hand side, which no point can meet")
    problem = Problem(
        symmetric("QMATRIX", _matrix(model.Q_entries, columns, columns)),
        C[[rows[model.objective]]] if model.objective else np.zeros(len(columns)),
        **split_rows(C[used], low[used], up[used], [row for row in rows if model.rows[row] != "N"] or None),
        lb=[model.bounds.get(column, {}).get("lb", 0) for column in columns],
        ub=[model.bounds.get(column, {}).get("ub", np.inf) for column in columns],
        constant=0 - model.sides.get((model.objective or "", "RHS"), 0),
        name=name,
        maximize=bool(model.maximize),
        variable_names=[*columns],
    )
    unused = ", ".join(row for row, kind in model.rows.items() if kind == "N" and row != model.objective)
    problem.source = ("QPS" if model.Q_entries else "MPS") + (unused and f"; not used: the N rows {unused}")
    return problem


def _matrix(entries: dict[tuple[str, str], float], rows: dict[str, int], columns: dict[str, int]) -> Matrix:
    indices = [rows[row] for row, _ in entries], [columns[column] for _, column in entries]
    return sp.csr_array((list(entries.values()), indices), shape=(len(rows), len(columns)), dtype=float)


def _parse_sections(sections: dict[str, Lines], split: Callable[[str], list[str]]) -> Model:
    """Parse every line, using `split` to cut it into fields, and check that the sections agree."""
    model = Model()
    for section in SECTIONS[1:]:
        parse_line = _parse_column_line if section == "COLUMNS" else partial(_parse_other_line, section)
        for number, line in sections[section]:
            try:
                if "$" in line or "*" in line:
                    line = without_comment(line, section, model.rows, model.columns)
                if line and (fields := [line.strip()] if section in ("OBJSENSE", "OBJNAME") else split(line)):
                    parse_line(model, fields)
            except ValueError as error:
                raise LineError(number, error) from None
    if model.objective is not None and model.rows.get(model.objective) != "N":
        raise ValueError(f"OBJNAME names {model.objective!r}, which is not an N row")
    if (model.objective, "RANGES") in model.sides:
        raise ValueError(f"the objective {model.objective!r} cannot have a range")
    for number, row in sections["QSECTION rows"]:
        if row != model.objective:
            raise LineError(number, f"quadratic constraints are not supported (QSECTION {row})")
    _check_quadratic_only_columns(model, sections)
    for column, bounds in model.bounds.items():
        if column not in model.columns:
            raise ValueError(f"BOUNDS names the unknown column {column!r}")
        if bounds.keys() == {"ub"} and bounds["ub"] < 0:
            raise ValueError(
                f"column {column!r} has a negative upper bound, and readers differ on whether its "
                "lower bound is then 0: give it an MI or LO bound"
            )
    return model


def _check_quadratic_only_columns(model: Model, sections: dict[str, Lines]) -> None:
    """Refuse a column that appears only in Q, if it looks like a misspelt name.

    HiGHS does list some columns only in Q. A genuine one has a diagonal entry there, and differs from every
    other column by more than upper and lower case.
    """
    spellings = Counter(column.lower() for column in model.columns) if model.only_in_Q else {}
    for column in model.only_in_Q:
        if not model.Q_entries.get((column, column)) or spellings[column.lower()] > 1:
            section, number = next(
                (name, k) for name in QUADRATIC for k, line in sections[name] if column in line
            )
            raise LineError(number, f"{section} names the unknown column {column!r}")


def _parse_column_line(model: Model, fields: list[str]) -> None:
    """Parse a line of COLUMNS, the section that makes up most of a file."""
    if len(fields) > 1 and fields[1].upper() == "'MARKER'":
        model.sets["MARKER"] = fields[-1].upper()
    elif len(fields) not in (3, 5):
        raise ValueError(unknown_entry_message(fields, "COLUMNS"))
    elif model.sets.get("MARKER", "'INTEND'") != "'INTEND'":
        raise ValueError(f"integer variables are not supported, and {fields[0]!r} is one")
    else:
        if model.columns.setdefault(fields[0], len(model.columns)) != len(model.columns) - 1:
            cause = "and readers differ on whether it is then one variable: put its lines together"
            raise ValueError(f"column {fields[0]!r} comes in two pieces, {cause}")
        for k in range(1, len(fields), 2):
            _add_row_value(model, model.entries, fields[0], fields[k], fields[k + 1])


def _parse_other_line(section: str, model: Model, fields: list[str]) -> None:
    """Parse a line of any section other than COLUMNS."""
    count, kind = len(fields), fields[0].upper()
    if section == "OBJSENSE" and re.fullmatch("(MIN|MAX)(IMI[SZ]E)?", kind):
        if model.maximize == kind.startswith("MIN"):
            raise ValueError("OBJSENSE or a *SENSE comment has already stated the opposite sense")
        model.maximize = kind.startswith("MAX")
    elif section == "OBJNAME" and model.objective is None:
        model.objective = fields[0]
    elif section == "ROWS" and count == 2 and kind in ("N", "L", "G", "E"):
        _add_row(model, kind, fields[1])
    elif section == "ROWS" and count == 6 and kind == "N":  # with a priority, a weight and two tolerances
        raise ValueError("a model with several objectives is not supported")
    elif section in ("RHS", "RANGES") and 2 <= count <= 5:
        _require_one_set(model, section, fields[: count % 2])
        for k in range(count % 2, count, 2):
            _add_row_value(model, model.sides, section, fields[k], fields[k + 1])
    elif section == "BOUNDS" and 2 <= count <= 4:
        _add_bound(model, kind, fields[1:])
    elif section in QUADRATIC and count in (3, 5):
        for other, word in zip(fields[1::2], fields[2::2], strict=True):
            _add_quadratic_entry(model, section, (fields[0], other), _parse_number(word))
    else:
        raise ValueError(unknown_entry_message(fields, section))


def _add_row(model: Model, kind: str, name: str) -> None:
    if name in model.rows:
        raise ValueError(f"there are two rows called {name!r}")
    if kind == "N" and model.objective is None:
        model.objective = name
    model.rows[name] = kind


def _add_row_value(
    model: Model, values: dict[tuple[str, str], float], owner: str, row: str, word: str
) -> None:
    """Store a row's coefficient, right-hand side or range. `owner` is the column, "RHS" or "RANGES"."""
    if (kind := model.rows.get(row)) is None:
        raise ValueError(f"the row {row!r} is not in ROWS")
    if kind != "N" or row == model.objective:
        if (row, owner) in values:
            raise ValueError(f"{owner!r} has duplicate entries in the row {row!r}")
        values[row, owner] = _parse_number(word)


def _add_bound(model: Model, kind: str, fields: list[str]) -> None:
    """Store a bound. The set's name is optional, and a type that needs no value may still have one."""
    has_value = kind in ("LO", "UP", "FX", "LI", "UI", "SC") or len(fields) == 3
    *set_name, column = (fields[:-1] if has_value else fields) or [""]
    if kind in ("BV", "LI", "UI", "SC"):
        variable_type = "semi-continuous" if kind == "SC" else "integer"
        raise ValueError(f"{variable_type} variables are not supported, and {column!r} is one")
    if kind not in BOUND_TYPES or not column:
        raise ValueError(f"{' '.join([kind, *fields])!r} is not a bound")
    _require_one_set(model, "BOUNDS", set_name)
    bounds, value = model.bounds.setdefault(column, {}), _parse_number(fields[-1]) if has_value else 0.0
    if (value > NO_LIMIT and kind in ("LO", "FX")) or (value < -NO_LIMIT and kind in ("UP", "FX")):
        raise ValueError(f"column {column!r} has an infinite {kind} bound, which no point can meet")
    if bounds.keys() & BOUND_TYPES[kind].keys():
        raise ValueError(f"column {column!r} has a duplicate bound")
    bounds |= {side: limit or value for side, limit in BOUND_TYPES[kind].items()}


def _add_quadratic_entry(model: Model, section: str, pair: tuple[str, str], value: float) -> None:
    if pair in model.Q_entries:
        raise ValueError(
            f"{section} has the pair {pair[0]!r}, {pair[1]!r} twice (QUADOBJ takes one triangle)"
        )
    for column in pair:
        if column not in model.columns and column not in model.bounds:
            model.only_in_Q.append(column)
        model.columns.setdefault(column, len(model.columns))
    model.Q_entries |= dict.fromkeys([pair] if section == "QMATRIX" else [pair, (pair[1], pair[0])], value)


def _require_one_set(model: Model, section: str, name: list[str]) -> None:
    """Refuse a second set of right-hand sides, ranges or bounds. `name` is empty if the line names no set."""
    if name and model.sets.setdefault(section, name[0]) != name[0]:
        raise ValueError(
            f"{section} has two alternative sets, {model.sets[section]!r} and {name[0]!r}: keep one"
        )


def _parse_number(word: str) -> float:
    try:
        value = float(word)
    except ValueError:  # Fortran writes 1D+3
        value = float(word.upper().replace("D", "E")) if FORTRAN_NUMBER.fullmatch(word) else math.nan
    if math.isnan(value):
        raise ValueError(f"{word!r} is not a number")
    return math.copysign(1e30, value) if math.isinf(value) else value
