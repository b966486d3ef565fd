"""LP files, in CPLEX's format and as other tools write it. This file is the grammar."""

import math
import re

from qpmf.formats.diagnostics import line_at, wrote
from qpmf.formats.lp.ambiguous_names import odd_names
from qpmf.formats.lp.dialects import GUROBI, add_commented_constant, settle_lower_bounds
from qpmf.formats.lp.model import Entries, Limits, Model
from qpmf.formats.lp.tokens import Stream, Token, tokens
from qpmf.formats.lp.typos import doubt_typed_names
from qpmf.formats.mps_sections import LineError
from qpmf.problem import Problem
from qpmf.problem.coercion import NO_LIMIT

LP_OPENING = re.compile(r"(?i)(?:\s*+\\.*+)*+\s*+(min|max)(imi[sz]e|imum)?\b")  # after any comments
LP_SOLVE_OPENING = re.compile(r"(?i)(?:\s*+(?:/\*(?s:.*?)\*/|//.*+))++\s*+(min|max)\w*+\s*+:")
HEADINGS = {
    "objective": "min,minimize,minimise,minimum,max,maximize,maximise,maximum",
    "rows": "subject to,such that,st,st.,s.t.",
    "bounds": "bound,bounds",
    "discrete": "gen,general,generals,integer,integers,bin,binary,binaries,semi,semis,semi-continuous",
    "unsupported": "sos,lazy constraints,user cuts,general constraints,pwlobj",
    "end": "end",
}
SECTION_OF = {word: section for section, words in HEADINGS.items() for word in words.split(",")}
LONE_HEADING = re.compile(r"(?i)\n[ \t]*+(subject to|such that|st|s\.t\.|bounds)[ \t]*+(?=\n)", re.ASCII)
SEVERAL_OBJECTIVES = re.compile(r"(?i)\s*+\w++[ \t]++multi-objectives[ \t]*+(?=\n)")
INFINITY = ("inf", "infinity")


def read_lp(text: str) -> Problem:
    content = re.sub(r"\\.*", "", text)
    if several := SEVERAL_OBJECTIVES.match(content):
        raise LineError(line_at(several.end(), content), "a model with several objectives is not supported")
    model = Model(headed={SECTION_OF[word.lower()] for word in LONE_HEADING.findall(content)})
    is_gurobis = wrote(GUROBI, text)
    stream = Stream(tokens(content, odd_names(content, is_gurobis, model.doubts)))
    try:
        _objective(stream, model)
        _sections(stream, model)
    except LineError as error:
        if heading := model.doubts.first.get("heading"):  # which is likely to be the cause
            raise ValueError(f"{error}; see {heading}") from None
        raise
    doubt_typed_names(model, content, is_gurobis)
    settle_lower_bounds(model, text)
    add_commented_constant(model, text)
    problem = model.problem()
    problem.source = "LP"
    model.doubts.warn()
    return problem


def _objective(stream: Stream, model: Model) -> None:
    heading = stream.take()
    if heading.kind == "label":
        raise LineError(heading.line, f"'{heading.text}:' opens lp_solve's format, which is not read")
    model.maximize = heading.text.lower().startswith("max")
    _label(stream)
    is_first = True
    while not _heading(stream, model, "objective"):
        if not is_first and stream.this.kind != "sign":
            raise stream.unexpected("+, - or a heading")
        is_first = False
        sign = _sign(stream)
        if stream.skip("["):
            _products(stream, model, sign)
        else:
            model.constant += _term(stream, model, sign, model.costs, 0)


def _sections(stream: Stream, model: Model) -> None:
    """All that follows the objective."""
    section, is_empty = "objective", False
    while section != "end":
        if following := _heading(stream, model, section):
            if following == "objective":
                raise LineError(stream.this.line, "there is a second objective")
            if following == "unsupported":
                raise LineError(stream.this.line, f"{stream.this.text} sections are not supported")
            if following == "rows" and is_empty:
                raise LineError(stream.last.line, f"{stream.last.text!r} could be a heading or a variable")
            stream.take()
            section, is_empty = following, True
            continue
        if section == "discrete":
            name = stream.expect("name", "a variable")
            cause = f"integer and semi-continuous variables are not supported, and {name[:60]!r} is one"
            raise LineError(stream.last.line, cause)
        (_row if section == "rows" else _bound)(stream, model)
        if not stream.starts_line:
            raise stream.unexpected("a new line")
        is_empty = False
    if stream.this.kind != "end":
        raise LineError(stream.this.line, f"there is more after {stream.last.text!r}")


def _heading(stream: Stream, model: Model, section: str) -> str | None:
    """The section that the next token opens, if any. A variable may have a heading's name."""
    word, following = stream.this, stream.following
    if word.kind != "name" or not stream.starts_line:
        return None
    opened = SECTION_OF.get(" ".join(word.text.lower().split()))
    if following.kind == "end" or not opened:
        return opened
    is_known = word.text in model.columns
    if section == "discrete" and is_known:
        return None
    if opened == "discrete" and not model.columns:  # there is no variable yet to declare
        return None
    is_alone = following.line > word.line
    if following.kind == "comparison" or following.text.lower() == "free":
        return opened if is_alone and not is_known else None
    if is_alone:
        return opened
    if following.kind == "sign":  # which can begin only a row, or a bound on a variable that is known
        may_open = opened == "rows" or (opened == "bounds" and model.columns)
        return opened if may_open and not (is_known or opened == section or opened in model.headed) else None
    return opened


def _row(stream: Stream, model: Model) -> None:
    """[label:] [number comparison] terms comparison number"""
    row = len(model.row_names)
    label = _label(stream)
    model.row_names.append(label or f"R{row}")
    if label and label.lower() in ("bound", "bounds") and (stream.starts_line or label == "Bounds"):
        reading = "is read as a row's label, so what follows are rows. For the heading, drop the colon"
        model.doubts.add("heading", stream.last.line, f"'{label}:' {reading}")
    limits: Limits = {}
    sign = first_sign = _sign(stream)
    if _is_limit(stream) and stream.following.kind == "comparison":
        word = stream.this
        first = _limit(stream, sign)
        sides = _comparison(stream)
        sign = _sign(stream)
        if _is_limit(stream) and stream.following.line > stream.this.line:
            _add_limit(stream, limits, sides, _limit(stream, sign))
            model.add_limits(limits, _lone_term(stream, model, word, first_sign))
            return
        _add_limit(stream, limits, _mirrored(sides), first)
    constant = 0.0
    while stream.this.kind != "comparison" or stream.last.kind == "sign":
        if stream.this.text == "[":
            raise LineError(stream.this.line, "quadratic constraints are not supported")
        constant += _term(stream, model, sign, model.coefficients, row)
        if stream.this.kind not in ("sign", "comparison"):
            raise stream.unexpected("+, - or a comparison")
        sign = _sign(stream)
    _add_limit(stream, limits, _comparison(stream), _limit(stream, _sign(stream)))
    model.add_limits(limits, constant)


def _lone_term(stream: Stream, model: Model, word: Token, sign: float) -> float:
    """The constant of a row that seemed to have no variable, such as 0 >= -1. In inf >= 3 it has one."""
    if word.kind == "name":
        if word.text not in model.columns:
            model.doubts.add("inf", word.line, f"{word.text!r} is read as a variable, and not as infinity")
        model.coefficients.add(len(model.row_names) - 1, model.column(word.text), sign)
        return 0.0
    if stream.this.kind in ("name", "sign") and not _heading(stream, model, "rows"):
        reading = f"is read as a row without variables, and line {stream.this.line} as another row"
        model.doubts.add("wrapped", word.line, f"this {reading}. If they are one, join them")
    return sign * float(word.text)


def _label(stream: Stream) -> str | None:
    if stream.this.kind == "label":
        return stream.take().text
    if stream.following.text != ":":
        return None
    label = stream.take().text  # which shares its line with a heading
    stream.take()
    return label


def _bound(stream: Stream, model: Model) -> None:
    """[number comparison] variable [comparison number], or: variable free"""
    limits: Limits = {}
    if stream.this.kind == "sign" or (_is_limit(stream) and stream.this.text not in model.columns):
        value = _limit(stream, _sign(stream))
        _add_limit(stream, limits, _mirrored(_comparison(stream)), value)
    name = stream.expect("name", "a variable")
    column = model.column(name)
    if not limits and stream.skip("free"):
        limits = {">": -math.inf}
        if model.ub.get(column, math.inf) < math.inf:  # CBC writes this for −∞ ≤ x ≤ u
            kept = f"{name[:60]!r} is free after an upper bound, which is kept. Some readers drop it"
            model.doubts.add("free", stream.last.line, kept)
    elif not limits or stream.this.kind == "comparison":
        _add_limit(stream, limits, _comparison(stream), _limit(stream, _sign(stream)))
    for side, value in limits.items():
        bounds = model.lb if side == ">" else model.ub
        if math.isfinite(earlier := bounds.get(column, math.inf)) and earlier != value:
            replaced = f"the bound {value:g} on {name[:60]!r} replaces the earlier {earlier:g}"
            model.doubts.add("repeated bound", stream.last.line, replaced)
        bounds[column] = value
    if column not in model.lb:
        model.only_above[column] = name, stream.last.line


def _term(stream: Stream, model: Model, sign: float, entries: Entries, row: int) -> float:
    """Add a coefficient and its variable to a row of `entries`, or return a number that stands alone."""
    value = sign
    if stream.this.kind == "number":
        value *= _coefficient(stream)
        # Only the objective can end on a number, and so be followed by a heading.
        has_ended = entries is model.costs and _heading(stream, model, "objective")
        if not stream.skip("*") and (stream.this.kind != "name" or has_ended):
            return value
    entries.add(row, model.column(stream.expect("name", "a term")), value)
    return 0.0


def _products(stream: Stream, model: Model, sign: float) -> None:
    """The terms in square brackets, such as 3 x ^ 2 and 2 x * y, and the / 2 that may follow."""
    terms: list[tuple[int, int, float]] = []
    while not stream.skip("]"):
        if terms and stream.this.kind != "sign":
            raise stream.unexpected("+, - or ]")
        value = sign * _sign(stream)
        if stream.this.kind == "number":
            value *= _coefficient(stream)
            stream.skip("*")
        first = second = model.column(stream.expect("name", "a variable"))
        if stream.skip("*"):
            second = model.column(stream.expect("name", "a variable"))
        elif stream.skip("^"):
            _two(stream)
        else:
            raise stream.unexpected("^ or *")
        terms.append((first, second, value))
    divisor = _two(stream) if stream.skip("/") else 1
    if divisor == 1 and terms:
        whole = "the terms in brackets have no / 2, and are taken whole. CPLEX would halve them"
        model.doubts.add("bracket", stream.last.line, whole)
    for first, second, value in terms:
        model.products.add(first, second, value / divisor)


def _two(stream: Stream) -> float:
    if stream.this.kind != "number" or float(stream.this.text) != 2:
        raise stream.unexpected("2")
    return float(stream.take().text)


def _sign(stream: Stream) -> float:
    sign = 1.0
    while stream.this.kind == "sign":
        if stream.take().text == "-":
            sign = -sign
    return sign


def _coefficient(stream: Stream) -> float:
    number = stream.take()
    if math.isinf(value := float(number.text)):
        raise LineError(number.line, f"{number.text[:60]} is too large for double precision")
    return value


def _is_limit(stream: Stream) -> bool:
    return stream.this.kind == "number" or stream.this.text.lower() in INFINITY


def _limit(stream: Stream, sign: float) -> float:
    if not _is_limit(stream):
        raise stream.unexpected("a number")
    value = float(stream.take().text)
    return sign * (value if value < NO_LIMIT else math.inf)


def _comparison(stream: Stream) -> str:
    """The sides that it limits: "<", ">", or both for an equation."""
    return stream.expect("comparison", "a comparison").strip("=") or "<>"


def _mirrored(sides: str) -> str:
    return {"<": ">", ">": "<"}.get(sides, sides)


def _add_limit(stream: Stream, limits: Limits, sides: str, value: float) -> None:
    for side in sides:
        if side in limits:
            raise LineError(stream.last.line, "two comparisons must both be <=, or both be >=")
        if value == (math.inf if side == ">" else -math.inf):
            raise LineError(stream.last.line, f"no point can meet the limit {value:+}")
        limits[side] = value
