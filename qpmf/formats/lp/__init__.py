"""Read LP files, in CPLEX's format and in the variants that other programs write.

This module is the parser, which takes tokens from `tokens` and fills a `model.Model`. The modules
`ambiguous_names`, `typos` and `dialects` deal with text that can be read in more than one way.
"""

import math
import re

from qpmf.formats.diagnostics import LineError, line_at, written_by
from qpmf.formats.lp.ambiguous_names import irregular_names
from qpmf.formats.lp.dialects import GUROBI, SIGNATURE, add_commented_constant, apply_default_lower_bounds
from qpmf.formats.lp.model import Entries, Limits, Model
from qpmf.formats.lp.tokens import Stream, Token, tokens
from qpmf.formats.lp.typos import refuse_mistyped_terms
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
# "Bounds:" on a line of its own, or before something that has no sum and so could be a bound.
COLON_ALONE = re.compile(r"(?i)\n[ \t]*+(bounds?[ \t]*+:)[ \t]*+(?=\n)")
COLON_BEFORE_BOUND = re.compile(r"(?i)\n[ \t]*+(bounds[ \t]*+:)(?!.*[\w)\]](?<!\de)[ \t]*+[+-])")
SEVERAL_OBJECTIVES = re.compile(r"(?i)\s*+\w++[ \t]++multi-objectives[ \t]*+(?=\n)")
INFINITY = ("inf", "infinity")


def read_lp(text: str) -> Problem:
    """Read the problem in the text of an LP file, and warn of anything ambiguous."""
    content = re.sub(r"\\.*", "", text)
    if several := SEVERAL_OBJECTIVES.match(content):
        raise LineError(line_at(several.end(), content), "a model with several objectives is not supported")
    model = Model(headings_on_own_line={SECTION_OF[word.lower()] for word in LONE_HEADING.findall(content)})
    from_program = bool(SIGNATURE.search(text[:1000]))
    if colon := COLON_ALONE.search(content) or (not from_program and COLON_BEFORE_BOUND.search(content)):
        cause = "could be a heading or a constraint's label. Drop the colon, or choose another label"
        raise LineError(line_at(colon.end(), content), f"{colon[1]!r} {cause}")
    stream = Stream(tokens(content, irregular_names(content, written_by(GUROBI, text), from_program)))
    _parse_objective(stream, model)
    _parse_sections(stream, model)
    refuse_mistyped_terms(model.columns, content, from_program)
    apply_default_lower_bounds(model, text)
    add_commented_constant(model, text)
    problem = model.problem()
    problem.source = "LP"
    model.log.emit()
    return problem


def _parse_objective(stream: Stream, model: Model) -> None:
    heading = stream.take()
    if heading.kind == "label":
        raise LineError(heading.line, f"'{heading.text}:' opens lp_solve's format, which is not read")
    model.maximize = heading.text.lower().startswith("max")
    _parse_label(stream)
    is_first = True
    while not _next_heading(stream, model, "objective"):
        if not is_first and stream.current.kind != "sign":
            raise stream.unexpected("+, - or a heading")
        is_first = False
        sign = _parse_sign(stream)
        if stream.skip("["):
            _parse_quadratic_terms(stream, model, sign)
        else:
            model.constant += _parse_term(stream, model, sign, model.costs, 0)


def _parse_sections(stream: Stream, model: Model) -> None:
    """Parse everything after the objective."""
    section, is_empty = "objective", False
    while section != "end":
        if following := _next_heading(stream, model, section):
            if following == "objective":
                raise LineError(stream.current.line, "there is a second objective")
            if following == "unsupported":
                raise LineError(stream.current.line, f"{stream.current.text} sections are not supported")
            if following == "rows" and is_empty:
                raise LineError(stream.last.line, f"{stream.last.text!r} could be a heading or a variable")
            stream.take()
            section, is_empty = following, True
            continue
        if section == "discrete":
            name = stream.expect("name", "a variable")
            cause = f"integer and semi-continuous variables are not supported, and {name[:60]!r} is one"
            raise LineError(stream.last.line, cause)
        (_parse_constraint if section == "rows" else _parse_bound)(stream, model)
        if not stream.starts_line:
            raise stream.unexpected("a new line")
        is_empty = False
    if stream.current.kind != "end":
        raise LineError(stream.current.line, f"there is more after {stream.last.text!r}")


def _next_heading(stream: Stream, model: Model, section: str) -> str | None:
    """The section that the current token opens, or None if the token is not a heading.

    A variable may be named like a heading, such as `st` or `bin`, so the context has to decide.
    """
    word, following = stream.current, stream.following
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
    # After a heading, a sign can only begin a constraint, or a bound on a variable that is already known.
    if following.kind == "sign" and not is_alone:
        may_open = opened == "rows" or (opened == "bounds" and model.columns)
        if not may_open or is_known or opened == section or opened in model.headings_on_own_line:
            return None
    return opened


def _parse_constraint(stream: Stream, model: Model) -> None:
    """Parse a constraint of the form: [label:] [number comparison] terms comparison number"""
    row = len(model.row_names)
    model.row_names.append(_parse_label(stream) or f"R{row}")
    limits: Limits = {}
    sign = first_sign = _parse_sign(stream)
    if _at_limit(stream) and stream.following.kind == "comparison":
        word = stream.current
        first = _parse_limit(stream, sign)
        sides = _parse_comparison(stream)
        sign = _parse_sign(stream)
        if _at_limit(stream) and stream.following.line > stream.current.line:
            _add_limit(stream, limits, sides, _parse_limit(stream, sign))
            model.add_limits(limits, _parse_lone_term(stream, model, word, first_sign))
            return
        _add_limit(stream, limits, _mirrored(sides), first)
    constant = 0.0
    while stream.current.kind != "comparison" or stream.last.kind == "sign":
        if stream.current.text == "[":
            raise LineError(stream.current.line, "quadratic constraints are not supported")
        constant += _parse_term(stream, model, sign, model.coefficients, row)
        if stream.current.kind not in ("sign", "comparison"):
            raise stream.unexpected("+, - or a comparison")
        sign = _parse_sign(stream)
    _add_limit(stream, limits, _parse_comparison(stream), _parse_limit(stream, _parse_sign(stream)))
    model.add_limits(limits, constant)


def _parse_lone_term(stream: Stream, model: Model, word: Token, sign: float) -> float:
    """Parse the left side of a constraint that looks like two numbers, and return its constant term.

    In `0 >= -1` the left side is a constant. In `inf >= 3` it is a variable called inf.
    """
    if word.kind == "name":
        if word.text not in model.columns:
            raise LineError(word.line, f"{word.text!r} could be a variable or infinity")
        model.coefficients.add(len(model.row_names) - 1, model.column(word.text), sign)
        return 0.0
    if stream.current.kind in ("name", "sign") and not _next_heading(stream, model, "rows"):
        cause = (
            f"has no variable, and could go on in line {stream.current.line}. Join the lines, or label both"
        )
        raise LineError(word.line, f"this constraint {cause}")
    return sign * float(word.text)


def _parse_label(stream: Stream) -> str | None:
    if stream.current.kind == "label":
        return stream.take().text
    if stream.following.text != ":":
        return None
    label = stream.take().text  # a label on the same line as a heading
    stream.take()
    return label


def _parse_bound(stream: Stream, model: Model) -> None:
    """Parse a bound of the form `[number comparison] variable [comparison number]` or `variable free`."""
    limits: Limits = {}
    if stream.current.kind == "sign" or (_at_limit(stream) and stream.current.text not in model.columns):
        value = _parse_limit(stream, _parse_sign(stream))
        _add_limit(stream, limits, _mirrored(_parse_comparison(stream)), value)
    name = stream.expect("name", "a variable")
    column = model.column(name)
    if not limits and stream.skip("free"):
        limits = {">": -math.inf}
        if model.ub.get(column, math.inf) < math.inf:  # CBC writes this for −∞ ≤ x ≤ u
            message = f"{name[:60]!r} is free after an upper bound, which is kept. Some readers drop it"
            model.log.add("free", stream.last.line, message)
    elif not limits or stream.current.kind == "comparison":
        _add_limit(stream, limits, _parse_comparison(stream), _parse_limit(stream, _parse_sign(stream)))
    for side, value in limits.items():
        bounds = model.lb if side == ">" else model.ub
        earlier = bounds.get(column, value)
        if value < earlier if side == ">" else value > earlier:
            cause = f"has the bound {earlier:g}, and then the looser bound {value:g}: keep one"
            raise LineError(stream.last.line, f"{name[:60]!r} {cause}")
        bounds[column] = value
    if column not in model.lb:
        model.upper_only[column] = name, stream.last.line


def _parse_term(stream: Stream, model: Model, sign: float, entries: Entries, row: int) -> float:
    """Add a term with a variable to a row of `entries` and return 0, or return a constant term."""
    value = sign
    if stream.current.kind == "number":
        value *= _parse_coefficient(stream)
        # Only the objective can end with a number, so only there can the next word be a heading.
        has_ended = entries is model.costs and _next_heading(stream, model, "objective")
        if not stream.skip("*") and (stream.current.kind != "name" or has_ended):
            return value
    entries.add(row, model.column(stream.expect("name", "a term")), value)
    return 0.0


def _parse_quadratic_terms(stream: Stream, model: Model, sign: float) -> None:
    """Parse the terms in square brackets, such as 3 x ^ 2 and 2 x * y, and the / 2 that follows."""
    while not stream.skip("]"):
        if stream.last.text != "[" and stream.current.kind != "sign":
            raise stream.unexpected("+, - or ]")
        value = sign * _parse_sign(stream)
        if stream.current.kind == "number":
            value *= _parse_coefficient(stream)
            stream.skip("*")
        first = second = model.column(stream.expect("name", "a variable"))
        if stream.skip("*"):
            second = model.column(stream.expect("name", "a variable"))
        elif stream.skip("^"):
            _expect_two(stream)
        else:
            raise stream.unexpected("^ or *")
        model.products.add(first, second, value / 2)
    if not stream.skip("/"):
        cause = "readers differ on whether to halve the terms in brackets. Write x ^ 2 as [ 2 x ^ 2 ] / 2"
        raise LineError(stream.last.line, f"] needs / 2 after it, since {cause}")
    _expect_two(stream)


def _expect_two(stream: Stream) -> None:
    if stream.current.kind != "number" or float(stream.current.text) != 2:
        raise stream.unexpected("2")
    stream.take()


def _parse_sign(stream: Stream) -> float:
    sign = 1.0
    while stream.current.kind == "sign":
        if stream.take().text == "-":
            sign = -sign
    return sign


def _parse_coefficient(stream: Stream) -> float:
    number = stream.take()
    if math.isinf(value := float(number.text)):
        raise LineError(number.line, f"{number.text[:60]} is too large for double precision")
    return value


def _at_limit(stream: Stream) -> bool:
    """Whether the current token can be a right-hand side or a bound: a number, or a word for infinity."""
    return stream.current.kind == "number" or stream.current.text.lower() in INFINITY


def _parse_limit(stream: Stream, sign: float) -> float:
    if not _at_limit(stream):
        raise stream.unexpected("a number")
    value = float(stream.take().text)
    return sign * (value if value < NO_LIMIT else math.inf)


def _parse_comparison(stream: Stream) -> str:
    """Return the sides that the comparison limits: "<", ">", or "<>" for an equality."""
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
