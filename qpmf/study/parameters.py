"""The types of the notebooks' parameters, for functions that are decorated with pydantic's `validate_call`.

papermill guesses types: `-p example 4.1` arrives as a float, while `-p sizes 10,20` arrives as text, and so
does `1e-8` in YAML. With these types, a cell can pass a parameter on as it is. An error names the argument if
that is passed by keyword.

Example:
    >>> @validate_call
    ... def total(sizes: Some[int]):
    ...     return sum(sizes)
    >>> total(sizes="10, 20"), total(sizes=30)
    (30, 30)
"""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Field, validate_call

from qpmf.curves import kind_of
from qpmf.rules import NAMES, FileFunction, StepRule, parse_rule, rule_name
from qpmf.solver import Schedule

T = TypeVar("T")
Rules = str | Iterable[str | StepRule] | Mapping[str, str | StepRule]


def as_list(value: Any) -> list[Any]:
    """The items of a list, of text such as "10,20" or "[10, 20]", or of one value. A path is not split."""
    if isinstance(value, str) and not os.path.exists(os.path.expanduser(value)):
        return [item for part in value.strip("[] ").split(",") if (item := part.strip(" '\""))]
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [] if value is None else [value]


def as_path(value: Any) -> str:
    """A path, with the home folder for a leading ~. A float is refused, since it may have lost its zeros."""
    if not isinstance(value, str | os.PathLike | int):
        raise ValueError(f"{value!r} is not a path. Pass a name such as 2024.10 with papermill's -r, not -p")
    return os.path.expanduser(str(value))


def _as_function(value: Any) -> Any:
    return FileFunction(value) if value and isinstance(value, str) else value or None


Many = Annotated[list[T], BeforeValidator(as_list)]
Some = Annotated[list[T], Field(min_length=1), BeforeValidator(as_list)]  # a list that is not empty
Tolerance = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Example = Annotated[Literal["4.1", "4.2", "4.3", "4.4", "4.4+"], BeforeValidator(str)]
Function = Annotated[Callable[..., Any] | None, BeforeValidator(_as_function)]  # or FILE.py:FUNCTION, or ""


@validate_call
def as_schedule(*, r0: float | None, reduction: float, centring: float) -> Schedule:
    """The barrier method's `Schedule`, from three parameters. An r0 of 0 selects the default."""
    return Schedule(r0 or None, reduction, centring)


def named(rules: Rules) -> dict[str, StepRule]:
    """The rules by the names that tables give them, without duplicates. A mapping keeps its own names.

    Each rule is given as for `parse_rule`. One from a file is called by its function's name, or by
    FILE.py:FUNCTION if that would be ambiguous. Any other rules that share a name are numbered.
    """
    if isinstance(rules, Mapping):
        return {name: parse_rule(rule) for name, rule in rules.items()}
    distinct = {_identity(rule): rule for rule in map(parse_rule, as_list(rules))}.values()
    short_names = [re.sub(r".*:(?=\w+$)", "", rule_name(rule)) for rule in distinct]
    found: dict[str, StepRule] = {}
    for name, rule in zip(short_names, distinct, strict=True):
        is_ambiguous = short_names.count(name) > 1 or name in NAMES
        found[unused_name(rule_name(rule) if is_ambiguous else name, found)] = rule
    if not found:
        raise ValueError("rules must not be empty")
    return found


def _identity(rule: StepRule) -> Any:
    """A key that is also equal for a function that was loaded twice from its file."""
    return (rule_name(rule), kind_of(rule)) if ":" in rule_name(rule) else id(rule)


def unused_name(name: str, taken: Iterable[str]) -> str:
    """`name`, or if that is taken, the first of "name (2)", "name (3)" and so on that is not."""
    names = set(taken)
    numbered = (f"{name} ({number})" for number in range(2, len(names) + 2))
    return next(candidate for candidate in (name, *numbered) if candidate not in names)
