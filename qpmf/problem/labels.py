"""pandas objects: the labels that they lend, and the order that those give to the arrays."""

from collections.abc import Mapping
from typing import Any

from qpmf.problem.coercion import as_matrix

# What each axis of each array runs over.
AXES = {
    "Q": ("variable", "variable"),
    "c": ("variable",),
    "A": ("row of A", "variable"),
    "b": ("row of A",),
    "A_eq": ("row of A_eq", "variable"),
    "b_eq": ("row of A_eq",),
    "lb": ("variable",),
    "ub": ("variable",),
}
Axis = tuple[str, int]  # an array's name, and 0 for its rows or 1 for its columns
Labels = dict[Axis, list[Any]]
LEADERS = {("Q", 0): ("Q", 1), ("b", 0): ("A", 0), ("b_eq", 0): ("A_eq", 0)}  # whose order an axis takes


def labels_of(given: dict[str, Any]) -> Labels:
    found = {}
    for name, value in given.items():
        if not hasattr(value, "iloc"):
            continue
        if len(AXES[name]) == 1:  # a vector may come as a row or as a column
            found[name, 0] = list(value.axes[-1] if value.shape[-1] > 1 else value.index)
        else:  # a single row may come as a Series
            found |= {(name, k): list(axis) for k, axis in zip((1, 0), value.axes[::-1], strict=False)}
    return found


def along(kind: str, labels: Labels) -> Labels:
    return {(name, k): own for (name, k), own in labels.items() if AXES[name][k] == kind}


def match_each_other(arrays: dict[str, Any], labels: Labels, names: Mapping[str, str]) -> None:
    """Put limits in the order of their rows, in place. The variables' orders must already agree."""
    for axis, leader in LEADERS.items():
        if places := _places(names[axis[0]], labels.get(axis, []), labels.get(leader, [])):
            _move(arrays, labels, axis, places)
    variables = [(axis[0], own) for axis, own in along("variable", labels).items() if axis not in LEADERS]
    for k, (name, own) in enumerate(variables):
        for other, theirs in variables[:k]:
            if _is_shuffled(own, theirs):
                both = f"{names[name]} and {names[other]}"
                raise ValueError(f"{both} list the same labels in different orders")


def match_problem(arrays: dict[str, Any], labels: Labels, known: list[tuple[Axis, list[Any]]]) -> None:
    """Put arrays that agree with each other in the order of a problem's labels, in place and all together."""
    for kind in ("variable", "row of A", "row of A_eq"):
        axes = [(name, k) for name in arrays for k in range(len(AXES[name])) if AXES[name][k] == kind]
        pairs = (
            (name, own, theirs)
            for (name, _), own in along(kind, labels).items()
            for (other, k), theirs in known
            if AXES[other][k] == kind and set(own) == set(theirs)
        )
        name, own, theirs = next(pairs, ("", [], []))
        if places := _places(name, own, theirs):
            for axis in axes:
                _move(arrays, labels, axis, places)
        elif kind == "variable" and own != theirs:
            raise ValueError(f"{name} has the labels 0, 1, 2, … in another order than the problem had them")


def _is_shuffled(own: list[Any], wanted: list[Any]) -> bool:
    return own != wanted and set(own) == set(wanted)


def _places(name: str, own: list[Any], wanted: list[Any]) -> list[int]:
    """Where each wanted label is, if they are shuffled. The default index 0, 1, 2, … labels nothing."""
    if not _is_shuffled(own, wanted) or list(range(len(own))) in (own, wanted):
        return []
    if not len(own) == len(set(own)) == len(wanted):
        raise ValueError(f"{name} has its labels in another order than the rest, and some of them repeat")
    place = {label: k for k, label in enumerate(own)}
    return [place[label] for label in wanted]


def _move(arrays: dict[str, Any], labels: Labels, axis: Axis, places: list[int]) -> None:
    name, k = axis
    moved = arrays[name][:, places] if k else arrays[name][places]
    arrays[name] = as_matrix(name, moved) if moved.ndim == 2 else moved
    if axis in labels:
        labels[axis] = [labels[axis][place] for place in places]
