"""Align the arrays of a problem by their labels, when they are given as pandas objects."""

from collections.abc import Mapping
from typing import Any

from qpmf.problem.arrays import as_matrix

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
# Each of these axes is put in the order of another.
ALIGNED_WITH = {("Q", 0): ("Q", 1), ("b", 0): ("A", 0), ("b_eq", 0): ("A_eq", 0)}


def pandas_labels(given: dict[str, Any]) -> Labels:
    """Collect the labels along each axis of those arrays that are pandas objects."""
    found = {}
    for name, value in given.items():
        if not hasattr(value, "iloc"):
            continue
        if len(AXES[name]) == 1:  # a vector may come as a row or as a column
            found[name, 0] = list(value.axes[-1] if value.shape[-1] > 1 else value.index)
        else:  # a single row may come as a Series
            found |= {(name, k): list(axis) for k, axis in zip((1, 0), value.axes[::-1], strict=False)}
    return found


def labels_along(kind: str, labels: Labels) -> Labels:
    """Select the labels of the axes that run over `kind`: "variable", "row of A" or "row of A_eq"."""
    return {(name, k): own_labels for (name, k), own_labels in labels.items() if AXES[name][k] == kind}


def align_arrays(arrays: dict[str, Any], labels: Labels, names: Mapping[str, str]) -> None:
    """Reorder each right-hand side to match the rows of its matrix, and Q's rows to match its columns.

    This works in place. It raises a ValueError if two arrays list the variables in different orders.
    """
    for axis, reference in ALIGNED_WITH.items():
        if order := _permutation(names[axis[0]], labels.get(axis, []), labels.get(reference, [])):
            _permute(arrays, labels, axis, order)
    variables = [
        (axis[0], own_labels)
        for axis, own_labels in labels_along("variable", labels).items()
        if axis not in ALIGNED_WITH
    ]
    for k, (name, own_labels) in enumerate(variables):
        for other, other_labels in variables[:k]:
            if _is_reordered(own_labels, other_labels):
                both = f"{names[name]} and {names[other]}"
                raise ValueError(f"{both} list the same labels in different orders")


def align_with_problem(arrays: dict[str, Any], labels: Labels, known: list[tuple[Axis, list[Any]]]) -> None:
    """Reorder the arrays of an update, in place, to match the `known` labels of the existing problem.

    The arrays must already be aligned with each other. All of them are permuted together, including those
    without labels.
    """
    for kind in ("variable", "row of A", "row of A_eq"):
        axes = [(name, k) for name in arrays for k in range(len(AXES[name])) if AXES[name][k] == kind]
        pairs = (
            (name, own_labels, other_labels)
            for (name, _), own_labels in labels_along(kind, labels).items()
            for (other, k), other_labels in known
            if AXES[other][k] == kind and set(own_labels) == set(other_labels)
        )
        name, own_labels, other_labels = next(pairs, ("", [], []))
        if order := _permutation(name, own_labels, other_labels):
            for axis in axes:
                _permute(arrays, labels, axis, order)
        elif kind == "variable" and own_labels != other_labels:
            raise ValueError(f"{name} has the labels 0, 1, 2, … in another order than the problem had them")


def _is_reordered(own_labels: list[Any], wanted: list[Any]) -> bool:
    return own_labels != wanted and set(own_labels) == set(wanted)


def _permutation(name: str, own_labels: list[Any], wanted: list[Any]) -> list[int]:
    """The position in `own_labels` of each wanted label, or an empty list if no reordering is needed.

    Nothing is reordered if the two sets of labels differ, or if either list is the default index 0, 1, 2, ….
    """
    if not _is_reordered(own_labels, wanted) or list(range(len(own_labels))) in (own_labels, wanted):
        return []
    if not len(own_labels) == len(set(own_labels)) == len(wanted):
        raise ValueError(f"{name} has its labels in another order than the rest, and some of them repeat")
    position = {label: k for k, label in enumerate(own_labels)}
    return [position[label] for label in wanted]


def _permute(arrays: dict[str, Any], labels: Labels, axis: Axis, order: list[int]) -> None:
    """Reorder one axis of an array, and its labels, in place."""
    name, k = axis
    permuted = arrays[name][:, order] if k else arrays[name][order]
    arrays[name] = as_matrix(name, permuted) if permuted.ndim == 2 else permuted
    if axis in labels:
        labels[axis] = [labels[axis][position] for position in order]
