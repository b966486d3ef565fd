"""The class `Problem`: a convex quadratic program whose data are checked once and are then read-only."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from types import MappingProxyType
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpmf.problem.arrays import (
    MIN_DENSITY,
    Matrix,
    Vector,
    as_matrix,
    as_vector,
    csr,
    is_same,
    is_symmetric_csc,
    require_memory,
)
from qpmf.problem.convexity import Factors, convex_factors, symmetric
from qpmf.problem.labels import AXES, Axis, align_arrays, align_with_problem, labels_along, pandas_labels
from qpmf.problem.summation import accurate_residual, true_objective

ARRAYS = tuple(AXES)
MATRIX_OF = {"c": "Q", "b": "A", "b_eq": "A_eq"}
NAMES = ("variable_names", "row_names", "eq_names")


class Problem:
    """A convex quadratic program::

        minimise    ½xᵀQx + cᵀx + constant
        subject to  A x ≥ b,  A_eq x = b_eq,  lb ≤ x ≤ ub

    The data may be lists, arrays of any real type, pandas objects or SciPy sparse matrices of any format.
    They are copied to float64, and the originals are never changed. A vector may be given as a column, and
    a matrix with one row as a one-dimensional array. A scalar `b`, `lb` or `ub` applies to every entry.
    An entry of `b` or `lb` that is −inf, −1e20 or None imposes no constraint, and neither does an entry of
    `ub` that is inf, 1e20 or None.

    The pandas objects among the data must all list the variables in the same order. If their labels are
    strings, these are the default `variable_names`. A right-hand side that has the same labels as the rows
    of its matrix is put in the order of those rows. With other labels, or with the default index 0, 1, 2, …,
    entries are matched to rows by position.

    Q must be symmetric and positive semidefinite, up to the errors of rounded data. After Q is scaled to a
    unit diagonal, it may differ from its transpose by 10⁻⁴ in each entry, and its eigenvalues may be as low
    as −10⁻⁴·√‖Q‖∞.

    Each argument becomes an attribute of the same name. A dense matrix stays dense, and a sparse one is
    stored in CSR form. An absent matrix is stored with no rows, and an absent bound as ±inf. The arrays are
    read-only, but you may assign new ones, as in `problem.b = b`. Every later solve then checks the whole
    problem again, so it is faster to change the data through a `Solver`.

    Args:
        Q: The n × n Hessian, with both triangles filled, or None for a linear program.
        c: The n coefficients of the linear term.
        A: The m × n matrix of the inequalities A x ≥ b.
        b: The right-hand sides of the inequalities.
        A_eq: The matrix of the equalities.
        b_eq: The right-hand sides of the equalities.
        lb: The lower bounds on x. By default there are none.
        ub: The upper bounds on x. By default there are none.
        constant: The constant term of the objective.
        name: A name for the problem.
        maximize: Whether to maximise the objective, which must then be concave. The attributes `Q`, `c` and
            `constant`, and a solution's multipliers, are then those of minimising its negative. Objective
            values are still reported with the sign that you gave.
        variable_names: A name for each variable, for use in messages.
        row_names: A name for each inequality, for use in messages.
        eq_names: A name for each equality, for use in messages.

    Attributes:
        n: The number of variables.
        m: The number of inequalities, not counting the bounds.
        source: The format that `qpmf.read` recognised, if the problem comes from a file.

    Raises:
        ValueError: If the data have the wrong shape, are not finite real numbers or are too large for
            memory, or if Q is not symmetric or not positive semidefinite. The message names the argument
            and the cause.

    Example:
        Minimise x₁² + x₂² subject to x₁ + x₂ ≥ 2 and x₁ ≤ 0.5.

        >>> import qpmf
        >>> problem = qpmf.Problem(Q=[[2, 0], [0, 2]], c=[0, 0], A=[1, 1], b=2, ub=[0.5, None])
        >>> problem.n, problem.m
        (2, 1)
        >>> qpmf.solve(problem).x.round(4).tolist()
        [0.5, 1.5]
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
    _working_Q: Matrix  # Q as the solver uses it: an ndarray if it is nearly dense, even if it came sparse
    _factors: Factors  # computed by the convexity check, and reused by the solver
    _labels: Mapping[Axis, list[Any]] = MappingProxyType({})  # of the pandas objects among the data
    _stored: Mapping[str, Any] = MappingProxyType({})  # the arrays that have passed the checks
    _notation: tuple[Sequence[str], int] = ARRAYS[:6], 1  # the names and sense given to `_written_as`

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
        user_names, sense = self._notation
        names = dict(zip(ARRAYS, [*user_names, "lb", "ub"], strict=True))
        given = dict(zip(ARRAYS, (Q, c, A, b, A_eq, b_eq, lb, ub), strict=True))
        arrays = _convert_arrays(given, names, sense, {})
        self._labels = labels = pandas_labels(given)
        align_arrays(arrays, labels, names)
        self.name, self.maximize = str(name), bool(maximize)
        self._store(arrays, names["Q"])

        variable_labels = next(iter(labels_along("variable", labels).values()), [])
        if (
            variable_names is None
            and variable_labels
            and all(isinstance(label, str) for label in variable_labels)
        ):
            variable_names = variable_labels
        self.variable_names = _check_names("variable_names", variable_names, self.n)
        self.constant = float(as_vector("constant", constant, 1, "problem")[0]) * (-1 if maximize else 1)
        self.row_names = _check_names("row_names", row_names, self.m)
        self.eq_names = _check_names("eq_names", eq_names, len(self.b_eq))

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
        """Build a problem from data in the notation of qpsolvers::

            minimise    ½xᵀPx + qᵀx
            subject to  G x ≤ h,  A x = b,  lb ≤ x ≤ ub

        The data may take any of the forms that `Problem` accepts.

        Args:
            P: The Hessian, or None for a linear program.
            q: The coefficients of the linear term.
            G: The matrix of the inequalities G x ≤ h.
            h: The right-hand sides of the inequalities. An entry of inf, 1e20 or None is no constraint.
            A: The matrix of the equalities.
            b: The right-hand sides of the equalities.
            lb: The lower bounds on x.
            ub: The upper bounds on x.

        Returns:
            The problem, whose attributes are in qpmf's notation. Its `A` and `b` are −G and −h, and its
            `A_eq` and `b_eq` are the A and b given here.

        Raises:
            ValueError: As for `Problem`. The message uses the names of these arguments.

        Example:
            >>> import qpmf
            >>> problem = qpmf.Problem.from_qpsolvers(P=[[2, 0], [0, 2]], q=[0, 0], G=[-1, -1], h=-2)
            >>> problem.A.tolist(), problem.b.tolist()
            ([[1.0, 1.0]], [2.0])
        """
        return cls._written_as(["P", "q", "G", "h", "A", "b"], -1, P, q, G, h, A_eq=A, b_eq=b, lb=lb, ub=ub)

    @classmethod
    def _written_as(cls, names: Sequence[str], sense: int, *data: Any, **more: Any) -> "Problem":
        """Build a problem from data in another notation.

        Error messages use `names` for Q, c, A, b, A_eq and b_eq. `sense` is 1 if the inequalities are
        A x ≥ b, and −1 if they are A x ≤ b.
        """
        problem = cls.__new__(cls)
        problem._notation = names, sense
        cls.__init__(problem, *data, **more)
        return problem

    def _checked(self) -> "Problem":
        """Return this problem, or a checked copy if its arrays may have changed since they were checked.

        An assignment cannot be checked when it is made, because a program may assign a matrix first and
        the matching right-hand side afterwards.
        """
        arrays = {name: getattr(self, name) for name in ARRAYS}
        if all(self._is_unchanged(name, array) for name, array in arrays.items()):
            return self
        new = Problem(**arrays, constant=self.constant, name=self.name)  # these describe a minimisation
        new.maximize, new.source = self.maximize, self.source
        for attribute, size in zip(NAMES, (new.n, new.m, len(new.b_eq)), strict=True):
            if (names := getattr(self, attribute)) and len(names) == size:
                setattr(new, attribute, names)
        kept_labels = {
            (name, k): axis_labels
            for (name, k), axis_labels in self._labels.items()
            if len(axis_labels) == getattr(new, name).shape[k]
        }
        new._labels = kept_labels | dict(new._labels)
        return new

    def _is_unchanged(self, name: str, array: Any) -> bool:
        """Whether the array is the one that was checked, and is still read-only. A deep copy's is not."""
        return name in self._stored and array is self._stored[name] and not _entries(array).flags.writeable

    def _updated(self, given: dict[str, Any]) -> "Problem":
        """Return a copy with some arrays replaced. They are interpreted as the constructor would."""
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
        arrays, labels = _convert_arrays(given, names, 1, sizes), pandas_labels(given)
        if labels:
            align_arrays(arrays, labels, names)
            named = zip(("c", "b", "b_eq"), (getattr(self, name) or () for name in NAMES), strict=True)
            align_with_problem(arrays, labels, [*self._labels.items(), *(((k, 0), [*v]) for k, v in named)])
        new = Problem.__new__(type(self))
        vars(new).update(vars(self), _labels={**self._labels, **labels})
        new._store(arrays, "Q")
        return new

    def _with_origin(self, x: Vector) -> "Problem":
        """Return the same problem with its origin moved to x. The new data are correctly rounded."""
        moved = copy(self)
        moved.c = accurate_residual(self.Q, -x, self.c)
        moved.b = accurate_residual(self.A, x, self.b)
        moved.b_eq = accurate_residual(self.A_eq, x, self.b_eq)
        moved.lb, moved.ub = self.lb - x, self.ub - x
        moved.constant = true_objective(self.Q, self.c, self.constant, x)
        return moved

    def _store(self, arrays: dict[str, Any], Q_name: str) -> None:
        """Store the arrays as those of a minimisation. An unchanged matrix stays the same object."""
        for name, array in arrays.items():
            array = -array if self.maximize and name in ("Q", "c") else array
            if array.ndim == 2 and hasattr(self, name) and is_same(array, getattr(self, name)):
                continue
            if name == "Q":
                array, self._working_Q, self._factors = _check_convex(Q_name, array, self.maximize)
            _entries(array).setflags(write=False)
            setattr(self, name, array)
        self._stored = {name: getattr(self, name) for name in ARRAYS}
        has_few_constraints = self.m + len(self.b_eq) < self.n
        if not (has_few_constraints and self.n > 100):  # only then does the solver use the Cholesky factor
            self._factors = self._factors._replace(cholesky=None)

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self.c)

    @property
    def m(self) -> int:
        """The number of inequalities, which are the rows of A."""
        return len(self.b)

    def objective(self, x: Any) -> float:
        """Evaluate the objective q(x) = ½xᵀQx + cᵀx + constant.

        Args:
            x: A point with n entries. It need not be feasible.

        Returns:
            The value of the objective as you gave it, so for a maximisation the value to be maximised.

        Raises:
            ValueError: If `x` does not hold n finite numbers.

        Example:
            >>> import qpmf
            >>> qpmf.Problem(Q=[[2, 0], [0, 2]], c=[1, 0], constant=10).objective([1, 2])
            16.0
        """
        x = as_vector("x", x, self.n, "variable")
        is_as_stored = self.Q is self._stored["Q"] and self.c is self._stored["c"]
        problem = self if is_as_stored else self._checked()
        value = true_objective(problem.Q, problem.c, problem.constant, x)
        return -value if self.maximize else value

    def __repr__(self) -> str:
        bounds = np.isfinite(self.lb).sum() + np.isfinite(self.ub).sum()
        return (
            f"<Problem{f' {self.name!r}' if self.name else ''}: {self.n} variables, "
            f"{self.m} inequalities, {len(self.b_eq)} equalities, {bounds} bounds>"
        )


def _convert_arrays(
    given: dict[str, Any], names: dict[str, str], sense: int, sizes: dict[str, int]
) -> dict[str, Any]:
    """Return checked copies of the given arrays, with the inequalities written as A x ≥ b.

    `sizes` holds the numbers of variables, inequalities and equalities that are already known. Any that is
    missing is taken from the shape of a matrix, and is added to `sizes`.
    """
    arrays, given = {}, dict(given)
    for matrix, rhs in (("A", "b"), ("A_eq", "b_eq")):
        if matrix not in given or rhs not in given:
            continue
        if given[matrix] is None and given[rhs] is None:
            given[matrix], given[rhs] = [], []
        elif given[matrix] is None or given[rhs] is None:
            present, absent = (matrix, rhs) if given[rhs] is None else (rhs, matrix)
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
            value = value.T  # the transpose is CSR; a conversion would cost as much as a factorisation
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


def _check_convex(name: str, Q: Matrix, maximize: bool) -> tuple[Matrix, Matrix, Factors]:
    """Check that Q is symmetric and positive semidefinite.

    Return the symmetrised Q, the same matrix in the storage that suits the solver, and its factors.
    """
    working = Q
    if sp.issparse(Q) and Q.nnz >= MIN_DENSITY * Q.shape[0] ** 2:
        require_memory(f"{name}, which is nearly dense,", 3.0 * Q.shape[0] ** 2)
        working = Q.toarray()
    # For a maximisation, check the user's own Q, so that an error quotes its entries with their signs.
    symmetrised = -symmetric(name, -working) if maximize else symmetric(name, working)
    if symmetrised is not working:
        Q = symmetrised if working is Q else csr(symmetrised)
    factors = convex_factors(symmetrised)
    if factors is None:
        sign = "positive, and the objective is maximised" if maximize else "negative"
        raise ValueError(
            f"the problem is not convex: beyond what rounding explains, {name} has an eigenvalue that "
            f"is {sign}"
        )
    return Q, symmetrised, factors


def _entries(array: Matrix) -> np.ndarray:
    """The array that holds the entries of a dense or a sparse matrix."""
    return array if isinstance(array, np.ndarray) else array.data


def _check_names(argument: str, names: Sequence[str] | None, size: int) -> tuple[str, ...] | None:
    if names is not None and len(names) != size:
        raise ValueError(f"{argument} has {len(names)} entries, but needs {size}")
    return None if names is None else tuple(map(str, names))
