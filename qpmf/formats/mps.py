"""QPS and MPS files. Whatever readers disagree on, or pass over without a word, is refused."""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpmf.formats.diagnostics import Doubts, line_at, wrote
from qpmf.formats.mps_sections import (
    ORDER,
    QUADRATIC,
    LineError,
    Lines,
    fixed_fields,
    sections,
    unknown,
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
FORTRAN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)[dD][+-]?\d+")
# The sides that each type of bound sets. None stands for the value given.
BOUNDS: dict[str, dict[str, Any]] = {
    "LO": {"lb": None},
    "UP": {"ub": None},
    "FX": {"lb": None, "ub": None},
    "FR": {"lb": -math.inf, "ub": math.inf},
    "MI": {"lb": -math.inf},
    "PL": {"ub": math.inf},
}


@dataclass
class File:
    maximize: bool | None = None
    objective: str | None = None
    rows: dict[str, str] = field(default_factory=dict)  # name → type
    columns: dict[str, int] = field(default_factory=dict)  # name → place
    sets: dict[str, str] = field(default_factory=dict)  # section → the name of its one vector
    entries: dict[tuple[str, str], float] = field(default_factory=dict)  # by row and column
    sides: dict[tuple[str, str], float] = field(default_factory=dict)  # by row, and RHS or RANGES
    bounds: dict[str, dict[str, float]] = field(default_factory=dict)  # column → lb or ub → value
    products: dict[tuple[str, str], float] = field(default_factory=dict)  # Q, in both triangles
    only_in_products: list[str] = field(default_factory=list)  # columns


def read_mps(text: str) -> Problem:
    """Try free format, then fixed, whose names may hold spaces. Of two failures, report the later."""
    found, failures = sections(text), []
    for split in (str.split, fixed_fields):
        try:
            file = _parsed(found, split)
        except LineError as error:
            failures.append(error)
            continue
        doubts = Doubts()
        if wrote(LP_SOLVE, text):
            _settle_constant(file, found["RHS"], doubts, "lp_solve", is_negated=bool(file.maximize))
            _doubt_lp_solves_sense(file, text, doubts)
        elif GLPK_HEADER.search(text[:1000]):
            _settle_constant(file, found["RHS"], doubts, "GLPK", is_negated=False)
        problem = _problem(file, " ".join(name for _, name in found["NAME"]))
        doubts.warn()
        return problem
    raise max(failures, key=lambda error: error.number)


def _settle_constant(file: File, rhs: Lines, doubts: Doubts, writer: str, is_negated: bool) -> None:
    """By custom the objective's RHS entry is minus its constant.

    lp_solve negates the constant only for a maximum, and GLPK never does.
    """
    objective = file.objective or ""
    if not (entry := file.sides.get((objective, "RHS"))):
        return
    constant = -entry if is_negated else entry
    file.sides[objective, "RHS"] = -constant
    line = next((number for number, line in rhs if objective in line.split()), rhs[0][0])
    reading = f"the objective's constant is read as {constant:g}, as {writer} means it"
    doubts.add("constant", line, f"{reading}. Readers differ on its sign")


def _doubt_lp_solves_sense(file: File, text: str, doubts: Doubts) -> None:
    if (place := text.find("origsense='MAX'")) >= 0 and not file.maximize:
        reading = "lp_solve has negated the objective of a maximum, so the optimum has the other sign"
        doubts.add("sense", line_at(place, text), reading)


def _problem(file: File, name: str) -> Problem:
    if not file.columns:
        raise ValueError("the file has no variables")
    rows, columns = {row: i for i, row in enumerate(file.rows)}, file.columns
    C, kinds = _matrix(file.entries, rows, columns), np.array([*file.rows.values()], str)
    rhs, span = (
        np.array([file.sides.get((row, section), absent) for row in rows])
        for section, absent in (("RHS", 0), ("RANGES", math.nan))
    )
    # A range extends an L row downwards, a G row upwards, and an E row in the direction of its sign.
    width = np.nan_to_num(abs(span), nan=1e300)
    below, above = (kinds == "L") | (kinds == "E") & (span < 0), (kinds == "G") | (kinds == "E") & (span > 0)
    low, up = rhs - width * below, rhs + width * above
    low[low < -NO_LIMIT], up[up > NO_LIMIT], used = -np.inf, np.inf, kinds != "N"
    if (low[used] > NO_LIMIT).any() or (up[used] < -NO_LIMIT).any():
        raise ValueError("a row has an infinite right-hand side, which no point can meet")
    problem = Problem(
        symmetric("QMATRIX", _matrix(file.products, columns, columns)),
        C[[rows[file.objective]]] if file.objective else np.zeros(len(columns)),
        **split_rows(C[used], low[used], up[used], [row for row in rows if file.rows[row] != "N"] or None),
        lb=[file.bounds.get(column, {}).get("lb", 0) for column in columns],
        ub=[file.bounds.get(column, {}).get("ub", np.inf) for column in columns],
        constant=0 - file.sides.get((file.objective or "", "RHS"), 0),
        name=name,
        maximize=bool(file.maximize),
        variable_names=[*columns],
    )
    unused = ", ".join(row for row, kind in file.rows.items() if kind == "N" and row != file.objective)
    problem.source = ("QPS" if file.products else "MPS") + (unused and f"; not used: the N rows {unused}")
    return problem


def _matrix(entries: dict[tuple[str, str], float], rows: dict[str, int], columns: dict[str, int]) -> Matrix:
    places = [rows[row] for row, _ in entries], [columns[column] for _, column in entries]
    return sp.csr_array((list(entries.values()), places), shape=(len(rows), len(columns)), dtype=float)


def _parsed(found: dict[str, Lines], split: Callable[[str], list[str]]) -> File:
    file = File()
    for section in ORDER[1:]:
        take = _column if section == "COLUMNS" else partial(_entry, section)
        for number, line in found[section]:
            try:
                if "$" in line or "*" in line:
                    line = without_comment(line, section, file.rows, file.columns)
                if line and (fields := [line.strip()] if section in ("OBJSENSE", "OBJNAME") else split(line)):
                    take(file, fields)
            except ValueError as error:
                raise LineError(number, error) from None
    if file.objective is not None and file.rows.get(file.objective) != "N":
        raise ValueError(f"OBJNAME names {file.objective!r}, which is not an N row")
    if (file.objective, "RANGES") in file.sides:
        raise ValueError(f"the objective {file.objective!r} cannot have a range")
    for number, row in found["QSECTION rows"]:
        if row != file.objective:
            raise LineError(number, f"quadratic constraints are not supported (QSECTION {row})")
    _require_squares(file, found)
    for column, bounds in file.bounds.items():
        if column not in file.columns:
            raise ValueError(f"BOUNDS names the unknown column {column!r}")
        if bounds.keys() == {"ub"} and bounds["ub"] < 0:
            raise ValueError(
                f"column {column!r} has a negative upper bound, and readers differ on whether its "
                "lower bound is then 0: give it an MI or LO bound"
            )
    return file


def _require_squares(file: File, found: dict[str, Lines]) -> None:
    """HiGHS lists some columns only in Q. A true one has a square there, which a misspelt name has not."""
    spellings = Counter(column.lower() for column in file.columns) if file.only_in_products else {}
    for column in file.only_in_products:
        if not file.products.get((column, column)) or spellings[column.lower()] > 1:
            section, number = next(
                (name, k) for name in QUADRATIC for k, line in found[name] if column in line
            )
            raise LineError(number, f"{section} names the unknown column {column!r}")


def _column(file: File, fields: list[str]) -> None:
    """A line of COLUMNS, which is most of a file."""
    if len(fields) > 1 and fields[1].upper() == "'MARKER'":
        file.sets["MARKER"] = fields[-1].upper()
    elif len(fields) not in (3, 5):
        raise ValueError(unknown(fields, "COLUMNS"))
    elif file.sets.get("MARKER", "'INTEND'") != "'INTEND'":
        raise ValueError(f"integer variables are not supported, and {fields[0]!r} is one")
    else:
        file.columns.setdefault(fields[0], len(file.columns))
        for k in range(1, len(fields), 2):
            _in_row(file, file.entries, fields[0], fields[k], fields[k + 1])


def _entry(section: str, file: File, fields: list[str]) -> None:
    """A line of any other section."""
    count, kind = len(fields), fields[0].upper()
    if section == "OBJSENSE" and re.fullmatch("(MIN|MAX)(IMI[SZ]E)?", kind):
        if file.maximize == kind.startswith("MIN"):
            raise ValueError("OBJSENSE or a *SENSE comment has already stated the opposite sense")
        file.maximize = kind.startswith("MAX")
    elif section == "OBJNAME" and file.objective is None:
        file.objective = fields[0]
    elif section == "ROWS" and count == 2 and kind in ("N", "L", "G", "E"):
        _row(file, kind, fields[1])
    elif section == "ROWS" and count == 6 and kind == "N":  # with a priority, a weight and two tolerances
        raise ValueError("a model with several objectives is not supported")
    elif section in ("RHS", "RANGES") and 2 <= count <= 5:
        _one_set(file, section, fields[: count % 2])
        for k in range(count % 2, count, 2):
            _in_row(file, file.sides, section, fields[k], fields[k + 1])
    elif section == "BOUNDS" and 2 <= count <= 4:
        _bound(file, kind, fields[1:])
    elif section in QUADRATIC and count in (3, 5):
        for other, word in zip(fields[1::2], fields[2::2], strict=True):
            _product(file, section, (fields[0], other), _number(word))
    else:
        raise ValueError(unknown(fields, section))


def _row(file: File, kind: str, name: str) -> None:
    if name in file.rows:
        raise ValueError(f"there are two rows called {name!r}")
    if kind == "N" and file.objective is None:
        file.objective = name
    file.rows[name] = kind


def _in_row(file: File, values: dict[tuple[str, str], float], owner: str, row: str, word: str) -> None:
    """A value that belongs to a column, to RHS or to RANGES."""
    if (kind := file.rows.get(row)) is None:
        raise ValueError(f"the row {row!r} is not in ROWS")
    if kind != "N" or row == file.objective:
        if (row, owner) in values:
            raise ValueError(f"{owner!r} has duplicate entries in the row {row!r}")
        values[row, owner] = _number(word)


def _bound(file: File, kind: str, fields: list[str]) -> None:
    """The set's name may be left out, and a type that needs no value may have one."""
    valued = kind in ("LO", "UP", "FX", "LI", "UI", "SC") or len(fields) == 3
    *vector, column = (fields[:-1] if valued else fields) or [""]
    if kind in ("BV", "LI", "UI", "SC"):
        sort = "semi-continuous" if kind == "SC" else "integer"
        raise ValueError(f"{sort} variables are not supported, and {column!r} is one")
    if kind not in BOUNDS or not column:
        raise ValueError(f"{' '.join([kind, *fields])!r} is not a bound")
    _one_set(file, "BOUNDS", vector)
    bounds, value = file.bounds.setdefault(column, {}), _number(fields[-1]) if valued else 0.0
    if (value > NO_LIMIT and kind in ("LO", "FX")) or (value < -NO_LIMIT and kind in ("UP", "FX")):
        raise ValueError(f"column {column!r} has an infinite {kind} bound, which no point can meet")
    if bounds.keys() & BOUNDS[kind].keys():
        raise ValueError(f"column {column!r} has a duplicate bound")
    bounds |= {side: limit or value for side, limit in BOUNDS[kind].items()}


def _product(file: File, section: str, pair: tuple[str, str], value: float) -> None:
    if pair in file.products:
        raise ValueError(
            f"{section} has the pair {pair[0]!r}, {pair[1]!r} twice (QUADOBJ takes one triangle)"
        )
    for column in pair:
        if column not in file.columns and column not in file.bounds:
            file.only_in_products.append(column)
        file.columns.setdefault(column, len(file.columns))
    file.products |= dict.fromkeys([pair] if section == "QMATRIX" else [pair, (pair[1], pair[0])], value)


def _one_set(file: File, section: str, name: list[str]) -> None:
    if name and file.sets.setdefault(section, name[0]) != name[0]:
        raise ValueError(
            f"{section} has two alternative sets, {file.sets[section]!r} and {name[0]!r}: keep one"
        )


def _number(word: str) -> float:
    try:
        value = float(word)
    except ValueError:  # Fortran writes 1D+3
        value = float(word.upper().replace("D", "E")) if FORTRAN.fullmatch(word) else math.nan
    if math.isnan(value):
        raise ValueError(f"{word!r} is not a number")
    return math.copysign(1e30, value) if math.isinf(value) else value
