"""The contents of an LP file, collected term by term as it is parsed."""

import math
from array import array
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from qpmf.formats.diagnostics import WarningLog
from qpmf.formats.ranges import split_rows
from qpmf.problem import Problem
from qpmf.problem.matrices import Matrix

Limits = dict[str, float]  # an upper limit under the key "<", a lower limit under ">", or both


class Entries:
    """The entries of a sparse matrix, in coordinate form. Entries at the same position are added up."""

    def __init__(self) -> None:
        self.rows = array("q")
        self.columns = array("q")
        self.values = array("d")

    def add(self, row: int, column: int, value: float) -> None:
        self.rows.append(row)
        self.columns.append(column)
        self.values.append(value)

    def matrix(self, m: int, n: int) -> Matrix:
        return sp.csr_array((np.array(self.values), (self.rows, self.columns)), shape=(m, n))


@dataclass
class Model:
    """What has been read so far from an LP file."""

    headings_on_own_line: set[str]  # the sections whose heading has a line to itself
    maximize: bool = False
    constant: float = 0.0
    columns: dict[str, int] = field(default_factory=dict)  # name → index
    costs: Entries = field(default_factory=Entries)  # as a matrix of one row
    products: Entries = field(default_factory=Entries)  # the coefficient of xᵢ·xⱼ in the objective
    coefficients: Entries = field(default_factory=Entries)  # of the constraints
    row_names: list[str] = field(default_factory=list)
    low: list[float] = field(default_factory=list)  # the constraints' lower and upper limits
    up: list[float] = field(default_factory=list)
    lb: dict[int, float] = field(default_factory=dict)
    ub: dict[int, float] = field(default_factory=dict)
    # The name and line of each variable that got an upper bound while it had no lower bound.
    upper_only: dict[int, tuple[str, int]] = field(default_factory=dict)
    log: WarningLog = field(default_factory=WarningLog)

    def column(self, name: str) -> int:
        """The index of a variable, which is added to the model if its name is new."""
        return self.columns.setdefault(name, len(self.columns))

    def add_limits(self, limits: Limits, constant: float) -> None:
        """Store the limits of the next constraint, moving the constant on its left side to the right."""
        self.low.append(limits.get(">", -math.inf) - constant)
        self.up.append(limits.get("<", math.inf) - constant)

    def problem(self) -> Problem:
        n = len(self.columns)
        if not n:
            raise ValueError("the file has no variables")
        products = self.products.matrix(n, n)
        C = self.coefficients.matrix(len(self.row_names), n)
        return Problem(
            products + products.T,
            self.costs.matrix(1, n),
            **split_rows(C, np.array(self.low), np.array(self.up), self.row_names or None),
            lb=[self.lb.get(j, 0.0) for j in range(n)],
            ub=[self.ub.get(j, math.inf) for j in range(n)],
            constant=self.constant,
            maximize=self.maximize,
            variable_names=[*self.columns],
        )
