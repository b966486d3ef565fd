"""Check that Q is symmetric and positive semidefinite, allowing for data that have been rounded.

Entry (i, j) is measured relative to √(Qᵢᵢ·Qⱼⱼ), so that the units of the variables do not matter.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, eigvalsh_tridiagonal, issymmetric, lapack

from qpmf.problem.arrays import Matrix, Vector, band_places, is_same, row_indices

DATA_ROUNDOFF = 1e-4  # the relative error of data that were rounded to four or five digits
ZERO_ROUNDOFF = 1e-10  # an entry below this fraction of the largest diagonal entry may be a rounded zero
COMPUTED_ROUNDOFF = 1e-13  # the relative error of data that were computed in double precision
PIVOT_ROUNDOFF = 1e-14  # a pivot below this fraction of its diagonal entry of Q is rounding error
MAX_BAND_ENTRIES = 1e7  # a sparse Q whose band has more entries is not factorised
LANCZOS_STEPS = 300  # for a sparse Q that is not factorised
MAX_SMALL_ORDER = 250  # up to this order a Cholesky factorisation is so cheap that low rank is not looked for
BLOCK_ROWS = 64  # so few that a block of Q stays in the cache


def symmetric(name: str, Q: Matrix) -> Matrix:
    """Return Q if it is symmetric, or (Q + Qᵀ)/2 if it is so up to rounding. Otherwise raise a ValueError."""
    if issymmetric(Q) if isinstance(Q, np.ndarray) else is_same(Q, Q.tocsc()):
        return Q
    size = np.sqrt(_diagonal_sizes(Q))
    skew = sp.coo_array(Q - Q.T)
    asymmetry = abs(skew.data) / (size[skew.row] * size[skew.col])
    if asymmetry.max() <= DATA_ROUNDOFF:
        return (Q + Q.T) / 2
    for side, other in (("upper", sp.tril(Q, -1)), ("lower", sp.triu(Q, 1))):
        if not other.count_nonzero():
            raise ValueError(
                f"{name} is not symmetric: only its {side} triangle is filled. Give both triangles"
            )
    i, j = skew.row[asymmetry.argmax()], skew.col[asymmetry.argmax()]
    raise ValueError(
        f"{name} is not symmetric: {name}[{i}, {j}] is {Q[i, j]:.8g}, but {name}[{j}, {i}] is {Q[j, i]:.8g}"
    )


class Factors(NamedTuple):
    """The factors of a dense Q that the convexity check computed, for the solver to reuse."""

    cholesky: Matrix = None  # lower triangular
    pivoted: Matrix = None  # the result of `pivoted_cholesky`
    is_semidefinite: bool = True  # False if Q needed the allowance for rounded data


def convex_factors(Q: Matrix) -> Factors | None:
    """Return the factors that the check computed, or None if the symmetric Q is not positive semidefinite.

    Q is rejected if, after scaling to a unit diagonal, it has an eigenvalue below −DATA_ROUNDOFF·√‖Q‖∞.
    The square root allows for rounding errors that add up at random along a row.
    """
    factors = Factors()
    if isinstance(Q, np.ndarray):
        # A Q of low rank has a singular leading block, which takes a thousandth of the work to factorise.
        head = len(Q) // 10 + 1
        if len(Q) > MAX_SMALL_ORDER and pivoted_cholesky(Q[:head, :head]).shape[1] < head:
            factors = Factors(pivoted=pivoted_cholesky(Q))
            if factors.pivoted.shape[1] < head and _matches_factor(Q, factors.pivoted):
                return factors
        else:
            L, failure = lapack.dpotrf(Q.T, lower=True, clean=False)
            if not failure:
                return Factors(cholesky=L)
    if _is_shifted_definite(Q, _unit_diagonal(Q), COMPUTED_ROUNDOFF, estimate=True):
        return factors
    is_convex = _is_shifted_definite(Q, _diagonal_sizes(Q) ** -0.5, DATA_ROUNDOFF, estimate=True)
    return factors._replace(is_semidefinite=False) if is_convex else None


def is_definite(Q: Matrix, margin: float) -> bool:
    """Whether Q is certainly positive definite on the variables with Qⱼⱼ > 0.

    After that block is scaled to a unit diagonal, its eigenvalues must exceed margin·√‖Q‖∞. The answer is
    False for a sparse block that is too large to factorise.
    """
    curved = np.flatnonzero(Q.diagonal() > 0)
    block = Q[curved][:, curved]
    return len(curved) > 0 and _is_shifted_definite(block, block.diagonal() ** -0.5, -margin, estimate=False)


def pivoted_cholesky(Q: Matrix) -> Matrix:
    """For a positive semidefinite Q, return L with Q ≈ LLᵀ and as many columns as Q's numerical rank."""
    size = np.sqrt(np.where(Q.diagonal() > 0, Q.diagonal(), 1))
    scaled = Q / size
    scaled /= size[:, None]
    L, order, rank, _ = lapack.dpstrf(scaled.T, tol=PIVOT_ROUNDOFF, lower=True, overwrite_a=True)
    return np.tril(L[:, :rank])[np.argsort(order)] * size[:, None]


def _matches_factor(Q: Matrix, L: Matrix) -> bool:
    """Whether Q − LLᵀ is so small that Q is positive semidefinite but for the errors of computing it."""
    scale = _unit_diagonal(Q)
    for start in range(0, len(Q), BLOCK_ROWS):
        rows = slice(start, start + BLOCK_ROWS)
        residual = blas.dgemm(-1.0, L, L[rows], 1.0, Q[rows].T, trans_b=True)
        row_sums = scale[rows] * np.einsum("i,ij", scale, np.abs(residual, out=residual))
        if not row_sums.max() <= COMPUTED_ROUNDOFF * len(Q):
            return False
    return True


def _is_shifted_definite(Q: Matrix, scale: Vector, shift: float, estimate: bool) -> bool:
    """Whether S + shift·√‖S‖∞·I is positive definite, where S = diag(scale)·Q·diag(scale).

    The test is a Cholesky factorisation, of a band matrix if S is sparse. If that band is too large, the
    answer comes from the Lanczos method if `estimate` is true, and is False otherwise.
    """
    if isinstance(Q, np.ndarray):
        S = Q * scale
        S *= scale[:, None]
        S[np.diag_indices(len(S))] += shift * max(1, lapack.dlange("1", S.T)) ** 0.5
        return bool(lapack.dpotrf(S.T, lower=True, overwrite_a=True, clean=False)[1] == 0)

    rows, diagonal = row_indices(Q), Q.diagonal() * scale * scale
    S = sp.csr_array((Q.data * scale[rows] * scale[Q.indices], Q.indices, Q.indptr), shape=Q.shape)
    row_sums = np.bincount(rows, abs(S.data), len(scale))
    shift *= max(1, row_sums.max()) ** 0.5
    if (row_sums <= 2 * diagonal + shift).all():  # diagonally dominant
        return True
    # Variables that are coupled to no other would only make the band longer.
    if (decoupled := (np.diff(S.indptr) <= 1) & (row_sums <= 2 * diagonal)).any():
        S = S[~decoupled][:, ~decoupled]
    n, rows, columns = S.shape[0], row_indices(S), S.indices
    # A matrix with a dense row has no narrow band in any order, and reordering it takes quadratic time.
    if (rows - columns).max(initial=0) > 20 and n * float(np.diff(S.indptr).max()) < 2 * MAX_BAND_ENTRIES:
        position = band_places(S)
        rows, columns = position[rows], position[columns]
    offset = rows - columns
    width = int(offset.max(initial=0)) + 1
    if width > 20 and n * width > MAX_BAND_ENTRIES:
        return estimate and _smallest_ritz_value(S) > -shift
    band, lower = np.zeros((width, n), order="F"), offset >= 0
    band[offset[lower], columns[lower]] = S.data[lower]
    band[0] += shift
    return bool(lapack.dpbtrf(band, lower=True, overwrite_ab=True)[1] == 0)


def _unit_diagonal(Q: Matrix) -> Vector:
    """The factors that scale Q to a unit diagonal. That of a zero is huge, since its row must be zero too."""
    diagonal = abs(Q.diagonal())
    return np.where(diagonal > 0, diagonal, 1e-100 * diagonal.max() or 1e-150) ** -0.5


def _diagonal_sizes(Q: Matrix) -> Vector:
    """|Qⱼⱼ| for each variable, plus a small floor that allows for zeros with rounding error."""
    diagonal = abs(Q.diagonal())
    return diagonal + (ZERO_ROUNDOFF / DATA_ROUNDOFF * diagonal.max() or 1e-150)


def _smallest_ritz_value(S: Matrix) -> float:
    """The Lanczos estimate of the smallest eigenvalue. It is an upper bound, so no convex Q is rejected."""
    v = np.random.default_rng(0).standard_normal(S.shape[0])
    v, previous = v / np.linalg.norm(v), np.zeros_like(v)
    diagonal, off_diagonal = [], [0.0]
    for _ in range(LANCZOS_STEPS):
        w = S @ v - off_diagonal[-1] * previous
        diagonal.append(w @ v)
        w -= diagonal[-1] * v
        off_diagonal.append(float(np.linalg.norm(w)))
        if off_diagonal[-1] < 1e-10:
            break
        v, previous = w / off_diagonal[-1], v
    return float(eigvalsh_tridiagonal(diagonal, off_diagonal[1:-1])[0])
