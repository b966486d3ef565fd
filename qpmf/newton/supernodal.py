"""Sparse data with heavy fill: MKL's PARDISO, if the `supernodal` extra is installed."""

import os
from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qpmf.arrays import Matrix, Vector, row_indices
from qpmf.form import Form
from qpmf.newton.sparse import upper_triangle

SYMMETRIC_INDEFINITE = -2
SETTINGS = {  # PARDISO's iparm, counted from zero
    0: 1,  # use the settings below
    1: 2,  # nested dissection
    7: 0,  # no refinement: Newton does its own
    9: 30,  # leave small pivots alone
    17: -1,  # report the entries of L
    20: 0,  # 1×1 pivots suffice for a quasi-definite matrix
    23: 1,  # two-level parallel factorisation
}


def supernodal_route(form: Form) -> "Supernodal | None":
    """The route if it is available, and the fill is heavy enough to repay its overhead."""
    size = len(form.g)
    if form.K.nnz < 30_000 or os.environ.get("QPMF_SUPERNODAL") == "0" or not find_spec("pymklpardiso"):
        return None
    if _envelope_work(form.K) < max(5e8, 15_000 * size):
        return None
    route = Supernodal(form)
    return route if route.solver.get_iparm_value(17) > 25 * len(route.kept) else None


def _envelope_work(K: Matrix) -> float:
    """Operations to factor K as a band of varying width: a cheap upper bound on the work of LDLᵀ."""
    degrees = np.diff(K.indptr)
    short = degrees < 5 * np.sqrt(len(degrees))  # dense rows go last, where each adds one entry to a column
    dense_rows = np.count_nonzero(~short)
    if dense_rows:
        K = K[short][:, short]
    if not K.nnz:
        return float(len(degrees) * dense_rows**2)
    place = np.argsort(reverse_cuthill_mckee(K, symmetric_mode=True))
    first = place.copy()
    np.minimum.at(first, row_indices(K), place[K.indices])
    heights = np.cumsum(np.bincount(first, minlength=len(place)) - 1.0) + dense_rows
    return float((heights * heights).sum())


class Supernodal:
    """Bounds are eliminated first: nested dissection would not do so, and would lose time and accuracy."""

    def __init__(self, form: Form) -> None:
        # The package's public class checks the pattern in a Python loop, which outlasts a factorisation.
        from pymklpardiso._mkl_pardiso import PardisoSolver

        K = form.K
        bound = np.diff(K.indptr) == 1
        bound[: form.k] = False
        self.bounds, self.kept = bound.nonzero()[0], (~bound).nonzero()[0]
        self.variables, self.entries = K.indices[K.indptr[self.bounds]], K.data[K.indptr[self.bounds]]
        K = K[self.kept][:, self.kept]
        upper = sp.csr_array(upper_triangle(K))  # each row starts with its diagonal entry
        self.values, self.places, self.own_diagonal = upper.data, upper.indptr[:-1], K.diagonal()

        self.solver = PardisoSolver(SYMMETRIC_INDEFINITE, 0)
        for index, value in SETTINGS.items():
            self.solver.set_iparm(index, value)
        self.solver.set_pattern(
            ia=upper.indptr.astype(np.int64), ja=upper.indices.astype(np.int64), n=K.shape[0]
        )
        self.solver.set_values(self.values)
        self.solver.analyze()

    def factor(self, diagonal: Vector) -> None:
        self.pivots = diagonal[self.bounds]
        folded = self._onto_variables(self.entries)
        self.values[self.places] = self.own_diagonal + diagonal[self.kept] - folded
        try:
            self.solver.refactor_values(self.values)
        except RuntimeError as error:
            raise LinAlgError(str(error)) from error

    def solve(self, rhs: Vector) -> Vector:
        # A bound's row says entry·x + pivot·z = rhs.
        v, sides = np.empty_like(rhs), rhs[self.bounds]
        v[self.kept] = self.solver.solve(rhs[self.kept] - self._onto_variables(sides))
        v[self.bounds] = (sides - self.entries * v[self.variables]) / self.pivots
        return v

    def _onto_variables(self, values: Vector) -> np.ndarray:
        return np.bincount(self.variables, self.entries * values / self.pivots, minlength=len(self.kept))
