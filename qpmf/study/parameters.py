"""Coerce and check notebook parameters.

papermill guesses types: `-p example 4.1` arrives as a float, `-p sizes [10,20]` and `-p tolerance 1e-8` in
YAML as strings. Each function here takes the parameter's name, for its error, and returns what was meant.
"""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import psutil
from IPython import get_ipython

from qpmf._internal.paths import exists, expanded, split_list
from qpmf._internal.rule_files import load_function, names_a_function
from qpmf.curves import as_minorant
from qpmf.rules import StepRule, as_rule, find_rule, parse_rule
from qpmf.solver import Schedule
from qpmf.study.record import Overwritable, destination, require_writable_folders

T = TypeVar("T")
INJECTED_HEADING = "# Parameters\n"  # of the cell that papermill adds
INJECTED_PATHS = {"PAPERMILL_INPUT_PATH", "PAPERMILL_OUTPUT_PATH"}  # by papermill --inject-paths


class ParameterError(ValueError):
    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of the traceback."""
        return [f"ParameterError: {self}"]


def begin() -> None:
    """The first check of every notebook, in the cell below its parameters: that none is misspelt."""
    spelling()


def spelling(cells: Sequence[str] | None = None) -> None:
    """Refuse a parameter that papermill injected but the notebook does not have. papermill only warns.

    `cells` are the sources of the cells run so far, this one last. papermill's cell must be the one before.
    """
    if cells is None:
        cells = get_ipython().user_ns["In"] if get_ipython() else []
    if len(cells) < 3 or not cells[-2].startswith(INJECTED_HEADING):
        return
    own_cells = [cell for cell in cells[:-2] if not cell.startswith(INJECTED_HEADING)]
    known = {name for cell in own_cells for name in _assigned_names(cell)}
    for name in _assigned_names(cells[-2]):
        if known and name not in known and name not in INJECTED_PATHS:
            declared = next(filter(None, map(_assigned_names, own_cells)))
            raise ParameterError(
                f"{name} is not a parameter of this notebook, which has {', '.join(declared)}"
            )


def _assigned_names(cell: str) -> list[str]:
    return re.findall(r"^(\w+)(?::.*?)? =", cell, re.MULTILINE)


def positive(name: str, value: Any) -> float:
    number = _number(value)
    if not 0 < number < math.inf:
        raise ParameterError(f"{name} must be a positive number, but is {value!r}")
    return number


def non_negative(name: str, value: Any) -> float:
    number = _number(value)
    if not 0 <= number < math.inf:
        raise ParameterError(f"{name} must be a number ≥ 0, but is {value!r}")
    return number


def function(name: str, value: Any) -> Callable[..., Any] | None:
    """A function, or where to find one: `box.py:start`. None if the parameter is empty."""
    if callable(value):
        return value
    if value is None or value == "":
        return None
    if not (isinstance(value, str) and value.rpartition(":")[0]):
        raise ParameterError(f"{name} must be a function or FILE.py:FUNCTION, but is {value!r}")
    try:
        loaded = partial(load_function(value, name))
    except ValueError as error:
        raise ParameterError(str(error)) from None
    vars(loaded)["source"] = value  # by which messages and captions name it
    return loaded


def schedule(r0: Any, reduction: Any, centring: Any) -> Schedule:
    """The barrier method's schedule. An `r0` of 0 asks for the default, and `centring` may be inf."""
    numbers = {"r0": _number(r0 or 0), "reduction": _number(reduction), "centring": _number(centring)}
    for name, given in zip(numbers, (r0, reduction, centring), strict=True):
        if math.isnan(numbers[name]):
            raise ParameterError(f"{name} must be a number, but is {given!r}")
    try:
        return Schedule(numbers["r0"] or None, numbers["reduction"], numbers["centring"])
    except ValueError as error:
        raise ParameterError(str(error)) from None


def integer(name: str, value: Any, least: int = 1) -> int:
    number = _number(value)
    if not (number.is_integer() and number >= least):
        raise ParameterError(f"{name} must be an integer ≥ {least}, but is {value!r}")
    return int(number)


def choice(name: str, value: Any, options: Iterable[T]) -> T:
    by_text = {str(option): option for option in options}
    if str(value) not in by_text:
        raise ParameterError(f"{name} must be one of {', '.join(by_text)}, but is {value!r}")
    return by_text[str(value)]


def rule(name: str, value: Any) -> str | StepRule:
    """The name of a step rule, a function, or where to find one: `mine.py:timid`."""
    try:
        return as_rule(value) if callable(value) else parse_rule(str(value))
    except ValueError as error:
        raise ParameterError(f"{name}: {error}") from None


def majorant(name: str, value: Any) -> StepRule:
    """A rule that has a curve, from a name, a curve, or where to find one: `mine.py:rational`."""
    found = find_rule(rule(name, value))
    if not hasattr(found, "majorant"):
        raise ParameterError(
            f"{name} must be a bound on θ, a function of a Ray and α, but {value!r} only gives a step"
        )
    return found


def minorant(name: str, value: Any) -> StepRule:
    """The same, for a curve that lies below θ."""
    return as_minorant(majorant(name, value))


def each(check: Callable[..., T], name: str, value: Any, *arguments: Any, empty: bool = False) -> list[T]:
    """A list of checked values, from a list, a single value, or text such as "[10, 20]" or "10,20"."""
    if value is None and empty:
        return []
    if isinstance(value, str):
        value = _items(check, value)
    values = list(value) if isinstance(value, Iterable) and not isinstance(value, dict) else [value]
    if not values and not empty:
        raise ParameterError(f"{name} must not be empty")
    return [check(name, item, *arguments) for item in values]


def _items(check: Callable[..., Any], text: str) -> list[str]:
    """A path may hold commas, and so may the file of a rule."""
    if check in (integer, positive, choice):
        return split_list(text)
    return split_list(text, names_a_function if check in (rule, majorant, minorant) else exists)


def some(name: str, value: Any, options: Iterable[str]) -> list[str]:
    """Several of the options, or "all"."""
    return list(options) if value == "all" else each(choice, name, value, options)


def path(name: str, value: Any, overwrite: bool = False) -> str:
    """A path, or "" for none. For `out` it is the folder that the run will save in, which must be writable.

    An `out` that holds full results becomes `out`/custom, unless `overwrite`.
    """
    if isinstance(value, bool | list | dict):
        raise ParameterError(f"{name} must be a path, but is {value!r}")
    text = "" if value is None else as_typed(name, value)
    text = str(expanded(text)) if text.startswith("~") else text
    if name != "out" or not text:
        return text
    if Path(text).is_file():
        raise ParameterError(f"out must be a folder, but {text!r} is a file")
    folder = Overwritable(text) if overwrite else output_folder(text)
    try:
        require_writable_folders(Path(folder))
    except OSError as error:
        raise ParameterError(f"out: {error.strerror}") from None
    return folder


def output_folder(out: Any) -> str:
    """The folder to save in now, for the parameter `out` as it was given. "" means that nothing is saved."""
    if out is None or out == "":
        return ""
    text = out if isinstance(out, str) else as_typed("out", out)
    folder = destination(text)
    if folder != expanded(text):
        print(f"The full results are kept. This run is saved in {folder}.")
    return str(folder)


def as_typed(name: str, value: Any) -> str:
    """papermill makes the number 2024.1 of `-p out 2024.10`. Its command line still has the text."""
    if not isinstance(value, int | float):
        return str(value)
    with suppress(psutil.Error):
        for program in psutil.Process().parents():
            words = program.cmdline()
            for given_name, text in pairwise(words):
                if given_name == name and _number(text) == value:
                    return text
    if isinstance(value, float):
        print(f"{name} is the number {value}. In quotes, it would keep any trailing zeros.")
    return str(value)


def _number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
