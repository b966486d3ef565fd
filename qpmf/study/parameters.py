"""Convert and validate the parameters of a notebook.

papermill guesses types: `-p example 4.1` arrives as a float, while `-p sizes [10,20]` arrives as a string,
and so does `1e-8` in YAML. The functions here convert each value to the type that was meant. Most of them
take the parameter's name and its value, and raise a `ParameterError` with that name if the value is invalid.
The notebooks import this module as `check`.

Example:
    >>> each(integer, "sizes", "[10, 20]")
    [10, 20]
    >>> choice("example", 4.1, ["4.1", "4.2"])
    '4.1'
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
INJECTED_HEADING = "# Parameters\n"  # the first line of the cell that papermill adds
INJECTED_PATHS = {"PAPERMILL_INPUT_PATH", "PAPERMILL_OUTPUT_PATH"}  # from papermill --inject-paths


class ParameterError(ValueError):
    """A notebook's parameter is invalid. The message names it."""

    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of the traceback."""
        return [f"ParameterError: {self}"]


def begin() -> None:
    """Check that no parameter is misspelt. Every notebook calls this in the cell below its parameters.

    Raises:
        ParameterError: If papermill was given a parameter that the notebook does not have.
    """
    spelling()


def spelling(cells: Sequence[str] | None = None) -> None:
    """Reject a parameter that papermill injected but the notebook does not have. papermill only warns.

    Args:
        cells: The sources of the cells that have run so far, ending with the current one. The default is
            IPython's history. Nothing is checked unless papermill's cell is the last but one.

    Raises:
        ParameterError: If there is such a parameter.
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
    """Return the parameter `name`'s `value` as a finite float > 0, or raise a `ParameterError`."""
    number = _number(value)
    if not 0 < number < math.inf:
        raise ParameterError(f"{name} must be a positive number, but is {value!r}")
    return number


def non_negative(name: str, value: Any) -> float:
    """Return the parameter `name`'s `value` as a finite float ≥ 0, or raise a `ParameterError`."""
    number = _number(value)
    if not 0 <= number < math.inf:
        raise ParameterError(f"{name} must be a number ≥ 0, but is {value!r}")
    return number


def function(name: str, value: Any) -> Callable[..., Any] | None:
    """Convert a parameter to a function.

    Args:
        name: The parameter's name.
        value: A function, or its file and name, as in "box.py:start".

    Returns:
        The function, or None if the value is None or "".

    Raises:
        ParameterError: If the value has another form, or the function cannot be loaded.
    """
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
    vars(loaded)["source"] = value  # messages and captions call the function by this name
    return loaded


def schedule(r0: Any, reduction: Any, centring: Any) -> Schedule:
    """Convert three parameters to the barrier method's `Schedule`.

    Args:
        r0: The initial barrier parameter, or 0 for the default.
        reduction: The factor by which r is lowered.
        centring: r is lowered when −θ′(0) is below this. It may be infinite.

    Returns:
        The schedule.

    Raises:
        ParameterError: If a value is not a number, or is out of range.
    """
    numbers = {"r0": _number(r0 or 0), "reduction": _number(reduction), "centring": _number(centring)}
    for name, given in zip(numbers, (r0, reduction, centring), strict=True):
        if math.isnan(numbers[name]):
            raise ParameterError(f"{name} must be a number, but is {given!r}")
    try:
        return Schedule(numbers["r0"] or None, numbers["reduction"], numbers["centring"])
    except ValueError as error:
        raise ParameterError(str(error)) from None


def integer(name: str, value: Any, least: int = 1) -> int:
    """Return the parameter `name`'s `value` as an int ≥ `least`, or raise a `ParameterError`."""
    number = _number(value)
    if not (number.is_integer() and number >= least):
        raise ParameterError(f"{name} must be an integer ≥ {least}, but is {value!r}")
    return int(number)


def choice(name: str, value: Any, options: Iterable[T]) -> T:
    """Return the one of `options` that has the same text as `value`, or raise a `ParameterError`."""
    by_text = {str(option): option for option in options}
    if str(value) not in by_text:
        raise ParameterError(f"{name} must be one of {', '.join(by_text)}, but is {value!r}")
    return by_text[str(value)]


def rule(name: str, value: Any) -> str | StepRule:
    """Convert a parameter to a step rule.

    Args:
        name: The parameter's name.
        value: A built-in rule's name, a function, or a file and a function's name, as in "mine.py:timid".

    Returns:
        The name of a built-in rule, or else the rule as a function.

    Raises:
        ParameterError: If there is no such rule, or it cannot be loaded.
    """
    try:
        return as_rule(value) if callable(value) else parse_rule(str(value))
    except ValueError as error:
        raise ParameterError(f"{name}: {error}") from None


def majorant(name: str, value: Any) -> StepRule:
    """Convert a parameter to a step rule that carries a majorant of θ.

    Args:
        name: The parameter's name.
        value: The name of such a rule, a function of a Ray and α, or a file and a function's name, as in
            "mine.py:rational".

    Returns:
        The step rule that minimises the majorant.

    Raises:
        ParameterError: If the value cannot be loaded, or gives only a step and no bound on θ.
    """
    found = find_rule(rule(name, value))
    if not hasattr(found, "majorant"):
        raise ParameterError(
            f"{name} must be a bound on θ, a function of a Ray and α, but {value!r} only gives a step"
        )
    return found


def minorant(name: str, value: Any) -> StepRule:
    """Convert a parameter as `majorant` does, but for a bound that lies below θ."""
    return as_minorant(majorant(name, value))


def each(check: Callable[..., T], name: str, value: Any, *arguments: Any, empty: bool = False) -> list[T]:
    """Convert a parameter to a list, and validate each item.

    Args:
        check: The function that converts one item, such as `integer`.
        name: The parameter's name.
        value: A list, a single value, or text such as "[10, 20]" or "10,20".
        *arguments: Further arguments for `check`.
        empty: Whether the list may be empty. If so, None also gives an empty list.

    Returns:
        The converted items.

    Raises:
        ParameterError: If an item is invalid, or the list is empty and may not be.
    """
    if value is None and empty:
        return []
    if isinstance(value, str):
        value = _items(check, value)
    values = list(value) if isinstance(value, Iterable) and not isinstance(value, dict) else [value]
    if not values and not empty:
        raise ParameterError(f"{name} must not be empty")
    return [check(name, item, *arguments) for item in values]


def _items(check: Callable[..., Any], text: str) -> list[str]:
    """Split text at its commas, except for those inside an existing path or the name of a rule's file."""
    if check in (integer, positive, choice):
        return split_list(text)
    return split_list(text, names_a_function if check in (rule, majorant, minorant) else exists)


def some(name: str, value: Any, options: Iterable[str]) -> list[str]:
    """Return the `options` that `value` lists, or all of them for "all". Others raise a `ParameterError`."""
    return list(options) if value == "all" else each(choice, name, value, options)


def path(name: str, value: Any, overwrite: bool = False) -> str:
    """Convert a parameter to a path.

    Args:
        name: The parameter's name. The name "out" is special: it is the folder in which the run will save its
            results. If that folder holds the full results, its subfolder `custom` is used in its place.
        value: The path, or None or "" for no path. A leading ~ is the home folder.
        overwrite: Whether to use "out" itself even if it holds the full results.

    Returns:
        The path, or "" if there is none.

    Raises:
        ParameterError: If the value is not a path, or "out" is not a folder that can be written.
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
    """Return the folder to save in at this moment, given the raw parameter `out`, or "" to save nothing.

    A note is printed if the run is diverted to a subfolder, to keep it from overwriting the full results.
    """
    if out is None or out == "":
        return ""
    text = out if isinstance(out, str) else as_typed("out", out)
    folder = destination(text)
    if folder != expanded(text):
        print(f"The full results are kept. This run is saved in {folder}.")
    return str(folder)


def as_typed(name: str, value: Any) -> str:
    """Return a parameter as the text that the user typed.

    papermill turns `-p out 2024.10` into the number 2024.1. The original text is recovered from its command
    line where that is possible.
    """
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
