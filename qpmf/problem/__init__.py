"""A convex quadratic program, checked once and then read-only."""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpmf.problem.coercion import as_matrix, as_vector
from qpmf.problem.convexity import Factors, convex_factors, symmetric
from qpmf.problem.labels import AXES, Axis, along, labels_of, match_each_other, match_problem
from qpmf.problem.matrices import MIN_DENSITY, Matrix, Vector, csr, is_same, is_symmetric_csc
from qpmf.problem.memory import require_memory

ARRAYS = tuple(AXES)
MATRIX_OF = {"c": "Q", "b": "A", "b_eq": "A_eq"}
NAMES = ("variable_names", "row_names", "eq_names")


class Problem:
    """Minimise ½xᵀQx + cᵀx + constant subject to A x ≥ b, A_eq x = b_eq and lb ≤ x ≤ ub.

    The data are copied to float64. A matrix stays dense or sparse (CSR) as it came, and Q may be None for
    a linear program. An absent matrix is stored with no rows, and an absent limit as ±inf.

    With `maximize`, the objective given is maximised. The attributes `Q`, `c` and `constant` then hold its
    negative, so they always describe a minimisation; `objective` and solutions report the value as given.

    The names of variables, of rows of A and of rows of A_eq are optional, and appear in messages.
    """

    Q: Matrix
    c: Vector
    A: Matrix
    b: Vector
    A_eq: Matrix
    b_eq: Vector
    lb: Vector
    ub: Vector
    source = ""  # what `qpmf.read` recognised the file as
    _working_Q: Matrix  # Q for the solver: an ndarray if it is nearly dense, however it came
    _factors: Factors
    _labels: Mapping[Axis, list[Any]] = MappingProxyType({})  # those of the pandas objects among the data
    _stored: Mapping[str, Any] = MappingProxyType({})  # the arrays that have passed the checks
    _notation: tuple[Sequence[str], int] = ARRAYS[:6], 1

    def __init__(
        self,
        Q: Any,
        c: Any,
        A: Any = None,
        b: Any = None,
        *,
        A_eq: Any = None,
        b_eq: Any = None,
        lb: Any = None,
        ub: Any = None,
        constant: float = 0.0,
        name: str = "",
        maximize: bool = False,
        variable_names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
        eq_names: Sequence[str] | None = None,
    ) -> None:
        written, sense = self._notation
        names = dict(zip(ARRAYS, [*written, "lb", "ub"], strict=True))
        given = dict(zip(ARRAYS, (Q, c, A, b, A_eq, b_eq, lb, ub), strict=True))
        arrays = _converted(given, names, sense, {})
        self._labels = labels = labels_of(given)
        match_each_other(arrays, labels, names)
        self.name, self.maximize = str(name), bool(maximize)
        self._store(arrays, names["Q"])

        lent = next(iter(along("variable", labels).values()), [])
        if variable_names is None and lent and all(isinstance(label, str) for label in lent):
            variable_names = lent
        self.variable_names = _names("variable_names", variable_names, self.n)
        self.constant = float(as_vector("constant", constant, 1, "problem")[0]) * (-1 if maximize else 1)
        self.row_names = _names("row_names", row_names, self.m)
        self.eq_names = _names("eq_names", eq_names, len(self.b_eq))

    @classmethod
    def from_qpsolvers(
        cls,
        P: Any,
        q: Any,
        G: Any = None,
        h: Any = None,
        A: Any = None,
        b: Any = None,
        lb: Any = None,
        ub: Any = None,
    ) -> "Problem":
        """Minimise ½xᵀPx + qᵀx subject to G x ≤ h, A x = b and lb ≤ x ≤ ub. Errors use these names."""
        return cls._written_as(["P", "q", "G", "h", "A", "b"], -1, P, q, G, h, A_eq=A, b_eq=b, lb=lb, ub=ub)

    @classmethod
    def _written_as(cls, names: Sequence[str], sense: int, *data: Any, **more: Any) -> "Problem":
        """The constructor, for data with other names. A sense of −1 means that the rows are A x ≤ b."""
        problem = cls.__new__(cls)
        problem._notation = names, sense
        cls.__init__(problem, *data, **more)
        return problem

    def _checked(self) -> "Problem":
        """This problem, or a checked copy if its arrays may have changed since they were checked.

        A program may assign a matrix and then its right-hand side, so an assignment itself cannot be judged.
        """
        arrays = {name: getattr(self, name) for name in ARRAYS}
        if all(self._is_as_stored(name, array) for name, array in arrays.items()):
            return self
        new = Problem(**arrays, constant=self.constant, name=self.name)  # these describe a minimisation
        new.maximize, new.source = self.maximize, self.source
        for attribute, size in zip(NAMES, (new.n, new.m, len(new.b_eq)), strict=True):
            if (names := getattr(self, attribute)) and len(names) == size:
                setattr(new, attribute, names)
        fitting = {
            (name, k): own
            for (name, k), own in self._labels.items()
            if len(own) == getattr(new, name).shape[k]
        }
        new._labels = fitting | dict(new._labels)
        return new

    def _is_as_stored(self, name: str, array: Any) -> bool:
        """The arrays of a deep copy are no longer read-only."""
        return name in self._stored and array is self._stored[name] and not _entries(array).flags.writeable

    def _updated(self, given: dict[str, Any]) -> "Problem":
        """A copy with some arrays replaced. Together they mean what they would to the constructor."""
        for name in given:
            if name not in ARRAYS:
                raise ValueError(f"{name!r} is not an array of a problem: choose from {', '.join(ARRAYS)}")
        sizes = {"variable": self.n, "row of A": self.m, "row of A_eq": len(self.b_eq)}
        for name, other in (("b", "b_eq"), ("b_eq", "b")):
            if given.get(name) is not None and not sizes[AXES[name][0]] and np.size(given[name]):
                raise ValueError(
                    f"{name} is given, but the problem has no {AXES[name][0]}: did you mean {other}? "
                    "qpsolvers' A and b are A_eq and b_eq here, and its G and h are −A and −b"
                )
        names = dict(zip(ARRAYS, ARRAYS, strict=True))
        arrays, labels = _converted(given, names, 1, sizes), labels_of(given)
        if labels:
            match_each_other(arrays, labels, names)
            named = zip(("c", "b", "b_eq"), (getattr(self, name) or () for name in NAMES), strict=True)
            match_problem(arrays, labels, [*self._labels.items(), *(((k, 0), [*v]) for k, v in named)])
        new = Problem.__new__(type(self))
        vars(new).update(vars(self), _labels={**self._labels, **labels})
        new._store(arrays, "Q")
        return new

    def _store(self, arrays: dict[str, Any], Q_name: str) -> None:
        """Keep the arrays, as a minimisation. A matrix that is as before stays the same object."""
        for name, array in arrays.items():
            array = -array if self.maximize and name in ("Q", "c") else array
            if array.ndim == 2 and hasattr(self, name) and is_same(array, getattr(self, name)):
                continue
            if name == "Q":
                array, self._working_Q, self._factors = _convex(Q_name, array, self.maximize)
            _entries(array).setflags(write=False)
            setattr(self, name, array)
        self._stored = {name: getattr(self, name) for name in ARRAYS}
        has_few_rows = self.m + len(self.b_eq) < self.n
        if not (has_few_rows and self.n > 100):  # then the solver has no use for the Cholesky factor
            self._factors = self._factors._replace(cholesky=None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Kept only for released programs, whose pickles have the rows' labels under another name."""
        rows = {(side, 0): own for side, own in state.get("_row_labels", {}).items() if own}
        vars(self).update({"_labels": rows} | state)

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self.c)

    @property
    def m(self) -> int:
        """The number of rows of A."""
        return len(self.b)

    def objective(self, x: Any) -> float:
        """q(x), with the constant, and with the sign that the user gave it."""
        x = as_vector("x", x, self.n, "variable")
        value = float(x @ (self.Q @ x) / 2 + self.c @ x + self.constant)
        return -value if self.maximize else value

    def __repr__(self) -> str:
        bounds = np.isfinite(self.lb).sum() + np.isfinite(self.ub).sum()
        return (
            f"<Problem{f' {self.name!r}' if self.name else ''}: {self.n} variables, "
            f"{self.m} inequalities, {len(self.b_eq)} equalities, {bounds} bounds>"
        )


def _converted(
    given: dict[str, Any], names: dict[str, str], sense: int, sizes: dict[str, int]
) -> dict[str, Any]:
    """Checked copies of the arrays given. A matrix sets the size of its axes, unless `sizes` has them."""
    arrays, given = {}, dict(given)
    for matrix, side in (("A", "b"), ("A_eq", "b_eq")):
        if matrix not in given or side not in given:
            continue
        if given[matrix] is None and given[side] is None:
            given[matrix], given[side] = [], []
        elif given[matrix] is None or given[side] is None:
            present, absent = (matrix, side) if given[side] is None else (side, matrix)
            raise ValueError(
                f"{names[present]} is given without {names[absent]}: "
                "a matrix and its right-hand side go together"
            )
    for key in ARRAYS:
        if key not in given:
            continue
        name, value, axes = names[key], given[key], AXES[key]
        if key == "Q" and value is None:
            value = sp.coo_array((sizes.get("variable") or math.prod(np.shape(given["c"])),) * 2)
        if key == "Q" and is_symmetric_csc(value):
            value = value.T  # which is CSR already, and converting would cost as much as a factorisation
        if len(axes) == 2:
            array = as_matrix(name, value, sizes.get("variable"))
            if key == "Q" and not array.shape[0] == array.shape[1] > 0:
                raise ValueError(f"{name} must be square and not empty, but has shape {array.shape}")
            shape = sizes.setdefault(axes[0], array.shape[0]), sizes["variable"]
            if array.shape != shape:
                raise ValueError(f"{name} has shape {array.shape}, but must keep the shape {shape}")
        else:
            no_limit = {"b": -sense * np.inf, "lb": -np.inf, "ub": np.inf}.get(key)
            value = no_limit if value is None and key in ("lb", "ub") else value
            per = f"row of {names[MATRIX_OF[key]]}" if key in MATRIX_OF else "variable"
            array = as_vector(name, value, sizes[axes[0]], per, no_limit)
        arrays[key] = -array if sense < 0 and key in ("A", "b") else array
    return arrays


def _convex(name: str, Q: Matrix, maximize: bool) -> tuple[Matrix, Matrix, Factors]:
    """Q made symmetric, then the same in the storage that suits its contents, and its factors."""
    working = Q
    if sp.issparse(Q) and Q.nnz >= MIN_DENSITY * Q.shape[0] ** 2:
        require_memory(f"{name}, which is nearly dense,", 3.0 * Q.shape[0] ** 2)
        working = Q.toarray()
    # An error quotes the entries as given.
    mended = -symmetric(name, -working) if maximize else symmetric(name, working)
    if mended is not working:
        Q = mended if working is Q else csr(mended)
    factors = convex_factors(mended)
    if factors is None:
        sign = "positive, and the objective is maximised" if maximize else "negative"
        raise ValueError(
            f"the problem is not convex: beyond what rounding explains, {name} has an eigenvalue that "
            f"is {sign}"
        )
    return Q, mended, factors


def _entries(array: Matrix) -> np.ndarray:
    return array if isinstance(array, np.ndarray) else array.data


def _names(argument: str, names: Sequence[str] | None, size: int) -> tuple[str, ...] | None:
    if names is not None and len(names) != size:
        raise ValueError(f"{argument} has {len(names)} entries, but needs {size}")
    return None if names is None else tuple(map(str, names))
