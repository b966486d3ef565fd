"""The Newton direction for the barrier function q_r, which solves the paper's equation (3).

With W = diag(s²/r), the Hessian of q_r is Q + AᵀW⁻¹A. Writing v = W⁻¹Ad turns (3) into the KKT system

    Q d + Aᵀv = −gradient
    A d − W v = 0

Only W changes between iterations. So each `_by_…` function below first does the work that does not depend on
W, and returns a function that completes the factorisation for a given W.

The vector y = Ad/s is computed as sv/r. The two are equal in exact arithmetic, but the second stays accurate
when a slack is smaller than the rounding error of Ad.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial

import numpy as np
import qdldl
import scipy.sparse as sp
from numpy.linalg import LinAlgError
from scipy.linalg import cholesky, lapack
from scipy.sparse.linalg import splu
from threadpoolctl import LibController, ThreadpoolController

from qpmf.problem.arrays import Matrix, Vector, cholesky_solve, dense, norm_inf, row_indices, times

Solve = Callable[[Vector, Vector], tuple[Vector, Vector]]  # maps the two right-hand sides to d and v
Direction = tuple[Vector, Vector, float]  # d, y = Ad/s, and the curvature dᵀQd/r
Factor = Callable[[Vector], Solve]  # factors the system, given the diagonal of W

TARGET_RESIDUAL = 1e-8  # iterative refinement stops at this relative residual
MAX_RESIDUAL = 1e-3  # a direction with a larger residual is rejected, and another factorisation is tried
MAX_REFINEMENTS = 3
ROUNDOFF = 1e-14  # the rounding error of Ad, relative to |A||d|, which refinement cannot remove


class Breakdown(LinAlgError):
    """The method cannot continue: a Newton system cannot be solved accurately, or there is no convergence.

    This is a `numpy.linalg.LinAlgError`, and therefore also a `ValueError`.
    """


def newton_solver(Q: Matrix, A: Matrix) -> Callable[[Vector, Vector, float], Direction]:
    """Prepare to solve the Newton systems of one problem.

    Args:
        Q, A: The problem's matrices, dense or in CSR form.

    Returns:
        A function `direction(gradient, s, r)` that returns d, y = Ad/s and the curvature dᵀQd/r. It tries the
        factorisations that suit the data in turn, and raises `Breakdown` if none is accurate enough.
    """
    m, n = A.shape
    if sp.issparse(Q) and sp.issparse(A):
        methods = [_by_sparse_ldl, _by_sparse_lu]
    elif 0 < m <= n / 2:
        methods = [_by_schur_complement, _by_cholesky, _by_dense_lu]
    else:
        methods = [_by_cholesky, _by_dense_lu]
    prepared = [cache(partial(method, Q, A)) for method in methods]  # lazy: fallbacks are seldom needed
    A_transposed, A_absolute = A.T, abs(A)

    def refined(solve: Solve, gradient: Vector, s: Vector, r: float) -> tuple[Direction, float]:
        """The direction and its relative residual, after as much iterative refinement as it needs."""
        d, v = solve(-gradient, np.zeros(m))
        for refinements in range(MAX_REFINEMENTS + 1):
            Qd, ATv, y = product(Q, d), A_transposed @ v, s * v / r
            top, bottom = -gradient - Qd - ATv, s * y - A @ d
            top_error = norm_inf(top) / (norm_inf(gradient) + norm_inf(ATv) or 1)
            error_in_y = np.maximum(abs(bottom) - ROUNDOFF * (A_absolute @ abs(d)), 0) / s
            residual = top_error + norm_inf(error_in_y) / (1 + norm_inf(y))
            if residual <= TARGET_RESIDUAL or refinements == MAX_REFINEMENTS:
                break
            d_correction, v_correction = solve(top, bottom)
            d, v = d + d_correction, v + v_correction
        return (d, y, max(0.0, float(d @ Qd) / r)), residual

    @np.errstate(all="ignore")  # an overflow shows in the residual
    def direction(gradient: Vector, s: Vector, r: float) -> Direction:
        for prepare in prepared:
            with suppress(LinAlgError, RuntimeError):  # qdldl and splu raise RuntimeError at a zero pivot
                found, residual = refined(prepare()(s * s / r), gradient, s, r)
                if residual <= MAX_RESIDUAL:
                    return found
        raise Breakdown("the Hessian of q_r will not factor accurately. qpmf.solve regularises it")

    return direction


def _by_sparse_ldl(Q: Matrix, A: Matrix) -> Factor:
    """Sparse LDLᵀ of the KKT matrix, with an ordering that is chosen once. It is fast, but does not pivot."""
    m, n = A.shape
    upper = sp.csc_matrix(sp.triu(sp.block_array([[Q, A.T], [None, -sp.eye_array(m)]])))
    upper.sort_indices()
    indices_of_w = upper.indptr[n + 1 :] - 1  # each column ends in its diagonal entry
    ldl = qdldl.Solver(upper, upper=True)

    def factor(w: Vector) -> Solve:
        upper.data[indices_of_w] = -w
        ldl.update(upper, upper=True)  # a zero pivot raises no error here, but shows in the residual
        return _in_blocks(ldl.solve)

    return factor


def _by_schur_complement(Q: Matrix, A: Matrix) -> Factor:
    """Eliminate d, and factor the m×m matrix AQ⁻¹Aᵀ + W. This suits a definite Q with few constraints."""
    # A product with Q⁻¹ reads half as much memory as two triangular solves. Refinement checks its accuracy.
    triangle, _ = lapack.dpotri(cholesky(dense(Q).T, lower=True), lower=True, overwrite_c=True)
    inverse = np.add(triangle, triangle.T, order="C")
    np.fill_diagonal(inverse, triangle.diagonal())
    complement, A_transposed = A @ (A @ inverse).T, A.T
    diagonal = complement.diagonal().copy()

    def factor(w: Vector) -> Solve:
        np.fill_diagonal(complement, diagonal + w)
        S = _cholesky(complement)

        def solve(top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
            v = cholesky_solve(S, A @ product(inverse, top) - bottom)
            return product(inverse, top - A_transposed @ v), v

        return solve

    return factor


def _by_cholesky(Q: Matrix, A: Matrix) -> Factor:
    """Eliminate v, and factor the Hessian Q + AᵀW⁻¹A."""
    Q, A_transposed = dense(Q), A.T.tocsr() if sp.issparse(A) else A.T

    def factor(w: Vector) -> Solve:
        L = _cholesky(Q + A_transposed @ _divide_rows(A, w))

        def solve(top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
            d = cholesky_solve(L, top + A_transposed @ (bottom / w))
            return d, (A @ d - bottom) / w

        return solve

    return factor


def _divide_rows(A: Matrix, w: Vector) -> Matrix:
    """W⁻¹A. SciPy's own product with a vector converts a sparse A twice, which costs more than the rest."""
    if isinstance(A, np.ndarray):
        return A / w[:, None]
    return sp.csr_array((A.data / w[row_indices(A)], A.indices, A.indptr), A.shape)


def _by_sparse_lu(Q: Matrix, A: Matrix) -> Factor:
    """Sparse LU of the KKT matrix, with pivoting. It works even if tiny slacks swamp Q in the Hessian."""
    return lambda w: _in_blocks(splu(sp.block_array([[Q, A.T], [A, sp.diags_array(-w)]]).tocsc()).solve)


def _by_dense_lu(Q: Matrix, A: Matrix) -> Factor:
    """Dense LU of the KKT matrix, with pivoting. It is the dense counterpart of `_by_sparse_lu`."""
    Q, A = dense(Q), dense(A)

    def factor(w: Vector) -> Solve:
        lu, pivots, _ = lapack.dgetrf(np.block([[Q, A.T], [A, np.diag(-w)]]))
        return _in_blocks(lambda rhs: lapack.dgetrs(lu, pivots, rhs)[0])

    return factor


def _in_blocks(solve: Callable[[Vector], Vector]) -> Solve:
    """Wrap a solver of the whole KKT system, so that it takes and returns the two blocks separately."""

    def solve_blocks(top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        solution = solve(np.concatenate([top, bottom]))
        return solution[: len(top)], solution[len(top) :]

    return solve_blocks


def newton_direction(hessian: np.ndarray, gradient: Vector) -> Vector:
    """Solve hessian·d = −gradient. Raise a ValueError unless the dense Hessian is finite and definite."""
    return cholesky_solve(_cholesky(np.asarray_chkfinite(hessian)), -np.asarray_chkfinite(gradient))


# On one thread, SciPy's routines below are the faster: they copy less, and read only half of a symmetric
# matrix. With more threads they are many times slower, because SciPy has its own thread pool, which has to
# wait for NumPy's threads to go to sleep.


def product(Q: Matrix, x: Vector) -> Vector:
    """Qx, for a symmetric Q."""
    return Q @ x if _is_threaded() else times(Q, x)


def _cholesky(H: np.ndarray) -> np.ndarray:
    """The lower Cholesky factor of H, in column-major order. Its upper triangle may hold anything."""
    if _is_threaded():
        return np.linalg.cholesky(H.T, upper=True).T
    L, failure = lapack.dpotrf(H.T, lower=True, clean=False)
    if failure:
        raise LinAlgError("the matrix is not positive definite")
    return L


def _is_threaded() -> bool:
    return any(library.num_threads > 1 for library in _blas_libraries())


@cache
def _blas_libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers
