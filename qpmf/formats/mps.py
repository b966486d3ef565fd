"""Read QPS and MPS files. What other readers interpret in different ways, or silently ignore, is refused."""

import math
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qpmf.formats.common import LineError, Notes, line_at, sparse_matrix, split_rows
from qpmf.problem import Problem
from qpmf.problem.arrays import NO_LIMIT
from qpmf.problem.convexity import symmetric

QUADRATIC = ("QUADOBJ", "QSECTION", "QMATRIX")
SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", *QUADRATIC, "ENDATA")
UNSUPPORTED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "conic constraints",
    "SOS": "SOS constraints",
    "INDICATORS": "indicator constraints",
}
FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))  # their ranges of columns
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
Sections = dict[str, list[tuple[int, str]]]  # the number and the text of each line, by its section's heading


@dataclass
class Model:
    """What has been read so far from an MPS file. Matrices are in the form that `sparse_matrix` takes."""

    maximize: bool | None = None
    objective: str | None = None
    rows: dict[str, int] = field(default_factory=dict)  # name → index
    kinds: list[str] = field(default_factory=list)  # of the rows: N, L, G or E
    columns: dict[str, int] = field(default_factory=dict)  # name → index
    sets: dict[str, str] = field(default_factory=dict)  # section → its set's name; MARKER → the last marker
    entries: "array[float]" = field(default_factory=lambda: array("d"))
    Q_entries: "array[float]" = field(default_factory=lambda: array("d"))  # in both triangles
    last_column: dict[int, int] = field(default_factory=dict)  # that has an entry in each row
    pairs: set[tuple[int, int]] = field(default_factory=set)  # the positions in Q that have been given
    # RHS or RANGES → row → value, and lb or ub → column → value
    limits: dict[str, dict[str, float]] = field(default_factory=lambda: defaultdict(dict))
    only_in_Q: list[str] = field(default_factory=list)  # columns that are in neither COLUMNS nor BOUNDS


def read_mps(text: str, notes: Notes) -> Problem:
    """Read the text as free format or, if that fails, as fixed format, in which names may contain spaces.

    If both fail, report the error of the attempt that got further into the file.
    """
    sections = _split_sections(text)
    try:
        model = _parse_sections(sections, str.split)
    except LineError as as_free:
        try:
            model = _parse_sections(sections, _fixed_fields)
        except LineError as as_fixed:
            raise max(as_free, as_fixed, key=lambda error: error.number) from None
    _check_sections_agree(model, sections)
    name = " ".join(name for _, name in sections["NAME"])
    return _build_problem(model, name, _constant(model, sections, text[:1000], notes))


def _constant(model: Model, sections: Sections, opening: str, notes: Notes) -> float:
    """The objective's constant, with the sign that the program that wrote these `opening` lines means.

    By convention, the objective's RHS entry is the negative of its constant. But lp_solve negates the
    constant only in a maximisation, and GLPK never does.
    """
    writer = (
        "lp_solve"
        if "*<meta creator='lp_solve" in opening
        else "GLPK"
        if GLPK_HEADER.search(opening)
        else None
    )
    if writer == "lp_solve" and (position := opening.find("origsense='MAX'")) >= 0 and not model.maximize:
        notes["sense"] = (
            f"line {line_at(position, opening)}: lp_solve has negated the objective of a maximum, "
            "so the optimum has the other sign"
        )
    entry = model.limits["RHS"].get(model.objective or "", 0)
    if not writer or not entry:
        return 0 - entry
    constant = -entry if writer == "lp_solve" and model.maximize else entry
    line = next(number for number, line in sections["RHS"] if str(model.objective) in line)
    notes["constant"] = (
        f"line {line}: the objective's constant is read as {constant:g}, as {writer} means it. "
        "Readers differ on its sign"
    )
    return constant


def _build_problem(model: Model, name: str, constant: float) -> Problem:
    rows, columns, kinds = model.rows, model.columns, np.array(model.kinds, str)
    if not (n := len(columns)):
        raise ValueError("the file has no variables")
    C, used = sparse_matrix(model.entries, len(rows), n), kinds != "N"
    rhs = np.array([model.limits["RHS"].get(row, 0) for row in rows])
    ranges = np.array([model.limits["RANGES"].get(row, math.nan) for row in rows])
    # A range extends an L row downwards, a G row upwards, and an E row in the direction of its sign.
    width = np.nan_to_num(abs(ranges), nan=1e300)
    low = rhs - width * ((kinds == "L") | (kinds == "E") & (ranges < 0))
    up = rhs + width * ((kinds == "G") | (kinds == "E") & (ranges > 0))
    low[low < -NO_LIMIT], up[up > NO_LIMIT] = -np.inf, np.inf
    if (low[used] > NO_LIMIT).any() or (up[used] < -NO_LIMIT).any():
        raise ValueError("a row has an infinite right-hand side, which no point can meet")
    problem = Problem(
        symmetric("QMATRIX", sparse_matrix(model.Q_entries, n, n)),
        C[[rows[model.objective]]] if model.objective else np.zeros(n),
        **split_rows(C[used], low[used], up[used], [row for row, i in rows.items() if used[i]] or None),
        lb=[model.limits["lb"].get(column, 0) for column in columns],
        ub=[model.limits["ub"].get(column, np.inf) for column in columns],
        constant=constant,
        name=name,
        maximize=bool(model.maximize),
        variable_names=[*columns],
    )
    unused = ", ".join(row for row, i in rows.items() if not used[i] and row != model.objective)
    problem.source = ("QPS" if model.Q_entries else "MPS") + (unused and f"; not used: the N rows {unused}")
    return problem


def _split_sections(text: str) -> Sections:
    """Return the lines of each section. The sections may come in any order.

    A word after the heading NAME, OBJSENSE or OBJNAME counts as a line of that section. The row that follows
    the heading QSECTION is stored under "QSECTION rows".
    """
    if not re.search(r"(?im)^[ \t]*ROWS\b", text):
        raise ValueError(
            "this is not a QPS or MPS file (it has no ROWS section), nor an LP, .mat or .npz file"
        )
    if not re.search(r"(?i)\n[ \t]*ENDATA\b", text):
        raise ValueError("the file is truncated: it has no ENDATA line")
    found: Sections = defaultdict(list)
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        words = words[: words.index("$")] if "$" in words else words
        if not words or line[0] == "*":
            if sense := re.match(r"(?i)\*\s*SENSE\s*:\s*(M\w+)\s*$", line):  # PuLP's only record of the sense
                found["OBJSENSE"].append((number, sense[1]))
        elif (len(words) < 3 or not section) and _is_heading(line, words, section):
            section, rest = words[0].upper(), " ".join(words[1:])
            if section in UNSUPPORTED:
                raise LineError(number, f"{UNSUPPORTED[section]} are not supported ({' '.join(words)})")
            if rest and section in ("NAME", "OBJSENSE", "OBJNAME", "QSECTION"):
                found["QSECTION rows" if section == "QSECTION" else section].append((number, rest))
        elif section not in ("", "NAME", "ENDATA"):
            found[section].append((number, line))
        elif words[0][0] != "*":
            raise LineError(
                number, "there is more after ENDATA" if section == "ENDATA" else _unknown(words, section)
            )
    return found


def _is_heading(line: str, words: list[str], section: str) -> bool:
    """Whether a line of one or two words, or the file's first line, opens a section.

    Headings normally start in the first column and entries do not, but free format allows either for both.
    """
    is_keyword = section != "ENDATA" and words[0].upper() in (*SECTIONS, *UNSUPPORTED)
    return is_keyword and (len(words) == 1 or not section or not line[0].isspace())


def _parse_sections(sections: Sections, split: Callable[[str], list[str]]) -> Model:
    """Parse every line, using `split` to cut it into fields."""
    model = Model()
    for section in SECTIONS[1:]:
        for number, line in sections[section]:
            try:
                if "$" in line or "*" in line:
                    line = _without_comment(line, section, model)
                if fields := [line.strip()] if line and section in ("OBJSENSE", "OBJNAME") else split(line):
                    _parse_line(model, section, fields)
            except ValueError as error:
                raise LineError(number, error) from None
    return model


def _without_comment(line: str, section: str, model: Model) -> str:
    """Remove the comment from a line of a section.

    After an entry, a word that begins with $ starts a comment, unless it is the name of a row or a column.
    A line whose first word is an indented * is a comment too, if it names no row or column.
    """
    words = list(re.finditer(r"\S+", line))
    unknown_words = [word for word in words if word[0] not in model.rows and word[0] not in model.columns]
    if words[0][0] == "*" and len(unknown_words) == len(words):
        return ""
    leading_words = words[: 2 if section in ("ROWS", "BOUNDS") else 1]
    return next(
        (line[: word.start()] for word in unknown_words if word[0][0] == "$" and word not in leading_words),
        line,
    )


def _fixed_fields(line: str) -> list[str]:
    """Split a line of fixed format into its nonempty fields, which may contain spaces."""
    line = line.expandtabs()
    fields = [line[start:end].strip() for start, end in FIXED_FIELDS]
    if "".join(fields).replace(" ", "") != "".join(line.split()):
        raise ValueError("it is in neither free nor fixed format")
    return list(filter(None, fields))


def _parse_line(model: Model, section: str, fields: list[str]) -> None:
    count, kind = len(fields), fields[0].upper()
    if section == "COLUMNS" and count > 1 and fields[1].upper() == "'MARKER'":
        model.sets["MARKER"] = fields[-1].upper()
    elif section == "COLUMNS" and count in (3, 5):
        _add_entries(model, fields)
    elif section == "OBJSENSE" and re.fullmatch("(MIN|MAX)(IMI[SZ]E)?", kind):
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
            _set_limit(model, section, _known_row(model, fields[k]), _parse_number(fields[k + 1]))
    elif section == "BOUNDS" and 2 <= count <= 4:
        _add_bound(model, kind, fields[1:])
    elif section in QUADRATIC and count in (3, 5):
        for k in range(1, count, 2):
            _add_quadratic_entry(model, section, (fields[0], fields[k]), _parse_number(fields[k + 1]))
    else:
        raise ValueError(_unknown(fields, section))


def _unknown(fields: list[str], section: str) -> str:
    return f"{' '.join(fields)[:60]!r} is not a known section, nor an entry of {section or 'one'}"


def _add_row(model: Model, kind: str, name: str) -> None:
    if model.rows.setdefault(name, len(model.kinds)) != len(model.kinds):
        raise ValueError(f"there are two rows called {name!r}")
    if kind == "N" and model.objective is None:
        model.objective = name
    model.kinds.append(kind)


def _known_row(model: Model, name: str) -> str:
    if name not in model.rows:
        raise ValueError(f"the row {name!r} is not in ROWS")
    return name


def _add_entries(model: Model, fields: list[str]) -> None:
    """Store a line of COLUMNS, which has a column's name, and then one or two rows with a value for each."""
    name = fields[0]
    if model.sets.get("MARKER", "'INTEND'") != "'INTEND'":
        raise ValueError(f"integer variables are not supported, and {name!r} is one")
    if (column := model.columns.setdefault(name, len(model.columns))) != len(model.columns) - 1:
        raise ValueError(
            f"column {name!r} comes in two pieces, and readers differ on whether it is then one variable: "
            "put its lines together"
        )
    for k in range(1, len(fields), 2):
        if model.last_column.get(row := model.rows[_known_row(model, fields[k])]) == column:
            raise ValueError(f"{name!r} has duplicate entries in the row {fields[k]!r}")
        model.last_column[row] = column
        model.entries.extend((row, column, _parse_number(fields[k + 1])))


def _set_limit(model: Model, kind: str, name: str, value: float) -> None:
    if name in model.limits[kind]:
        raise ValueError(
            f"{name!r} has a duplicate {'bound' if kind in ('lb', 'ub') else f'entry in {kind}'}"
        )
    model.limits[kind][name] = value


def _add_bound(model: Model, kind: str, fields: list[str]) -> None:
    """Store a bound. The set's name is optional, and a type that needs no value may still have one."""
    has_value = kind in ("LO", "UP", "FX", "LI", "UI", "SC") or len(fields) == 3
    *set_name, column = (fields[:-1] if has_value else fields) or [""]
    if kind in ("BV", "LI", "UI", "SC"):
        raise ValueError(f"semi-continuous and integer variables are not supported, and {column!r} is one")
    if kind not in BOUND_TYPES or not column:
        raise ValueError(f"{' '.join([kind, *fields])!r} is not a bound")
    _require_one_set(model, "BOUNDS", set_name)
    value = _parse_number(fields[-1]) if has_value else 0.0
    if (value > NO_LIMIT and kind in ("LO", "FX")) or (value < -NO_LIMIT and kind in ("UP", "FX")):
        raise ValueError(f"column {column!r} has an infinite {kind} bound, which no point can meet")
    for side, limit in BOUND_TYPES[kind].items():
        _set_limit(model, side, column, limit or value)


def _add_quadratic_entry(model: Model, section: str, pair: tuple[str, str], value: float) -> None:
    known = model.columns, model.limits["lb"], model.limits["ub"]
    model.only_in_Q += [name for name in pair if not any(name in names for names in known)]
    i, j = (model.columns.setdefault(name, len(model.columns)) for name in pair)
    is_mirrored = section != "QMATRIX" and i != j
    if (i, j) in model.pairs or (is_mirrored and (j, i) in model.pairs):
        raise ValueError(
            f"{section} has the pair {pair[0]!r}, {pair[1]!r} twice (QUADOBJ takes one triangle)"
        )
    model.pairs.add((i, j))
    model.Q_entries.extend((i, j, value, j, i, value) if is_mirrored else (i, j, value))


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


def _check_sections_agree(model: Model, sections: Sections) -> None:
    if model.objective is not None and (
        model.objective not in model.rows or model.kinds[model.rows[model.objective]] != "N"
    ):
        raise ValueError(f"OBJNAME names {model.objective!r}, which is not an N row")
    if model.objective in model.limits["RANGES"]:
        raise ValueError(f"the objective {model.objective!r} cannot have a range")
    for number, row in sections["QSECTION rows"]:
        if row != model.objective:
            raise LineError(number, f"quadratic constraints are not supported (QSECTION {row})")

    # HiGHS lists some columns only in Q. Unlike a misspelt name, such a column has a diagonal entry there,
    # and differs from every other column by more than upper and lower case.
    spellings = Counter(map(str.lower, model.columns if model.only_in_Q else ()))
    for column in model.only_in_Q:
        if (model.columns[column],) * 2 not in model.pairs or spellings[column.lower()] > 1:
            section, number = next(
                (name, k) for name in QUADRATIC for k, line in sections[name] if column in line
            )
            raise LineError(number, f"{section} names the unknown column {column!r}")
    for column in (*model.limits["lb"], *model.limits["ub"]):
        if column not in model.columns:
            raise ValueError(f"BOUNDS names the unknown column {column!r}")
        if column not in model.limits["lb"] and model.limits["ub"][column] < 0:
            raise ValueError(
                f"column {column!r} has a negative upper bound, and readers differ on whether its "
                "lower bound is then 0: give it an MI or LO bound"
            )
