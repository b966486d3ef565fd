"""Check that Q is symmetric and positive semidefinite, as far as rounded data can be.

Entry (i, j) is judged against √(Qᵢᵢ·Qⱼⱼ), so that the units of the variables do not matter.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, eigvalsh_tridiagonal, issymmetric, lapack

from qpmf.problem.matrices import Matrix, Vector, band_places, is_same, row_indices

ROUNDING = 1e-4  # relative error of data kept to four or five digits
NOISE = 1e-10  # entries this far below the largest diagonal entry may be zeros with rounding error
BAND_LIMIT = 1e7  # entries in the largest band that is factored
LANCZOS_STEPS = 300
NEGLIGIBLE = 1e-14  # of a variable's curvature: what elimination leaves below this is rounding error
SMALL = 250  # up to this order, a factorisation costs too little to be worth saving
BLOCK = 64


def symmetric(name: str, Q: Matrix) -> Matrix:
    """Q itself if it is symmetric, (Q + Qᵀ)/2 if it is so up to rounding, otherwise a ValueError."""
    if issymmetric(Q) if isinstance(Q, np.ndarray) else is_same(Q, Q.tocsc()):
        return Q
    size = np.sqrt(_sizes(Q))
    skew = sp.coo_array(Q - Q.T)
    excess = abs(skew.data) / (size[skew.row] * size[skew.col])
    if excess.max() <= ROUNDING:
        return (Q + Q.T) / 2
    for side, other in (("upper", sp.tril(Q, -1)), ("lower", sp.triu(Q, 1))):
        if not other.count_nonzero():
            raise ValueError(
                f"{name} is not symmetric: only its {side} triangle is filled. Give both triangles"
            )
    i, j = skew.row[excess.argmax()], skew.col[excess.argmax()]
    raise ValueError(
        f"{name} is not symmetric: {name}[{i}, {j}] is {Q[i, j]:.8g}, but {name}[{j}, {i}] is {Q[j, i]:.8g}"
    )


class Factors(NamedTuple):
    """What the check of a dense Q leaves behind that the solver can use."""

    cholesky: Matrix = None  # lower triangular
    pivoted: Matrix = None  # L with Q = LLᵀ to rounding error, and no more columns than that needs


def convex_factors(Q: Matrix) -> Factors | None:
    """None if the symmetric Q is not convex.

    That is if, scaled to a unit diagonal, it has an eigenvalue below −ROUNDING·√‖Q‖∞. The root allows for
    rounding errors that add up at random along a row.
    """
    factors = Factors()
    if isinstance(Q, np.ndarray):
        head = len(Q) // 10 + 1  # a Q of low rank shows itself here, at a thousandth of the cost
        if len(Q) > SMALL and pivoted_cholesky(Q[:head, :head]).shape[1] < head:
            factors = Factors(pivoted=pivoted_cholesky(Q))
            if factors.pivoted.shape[1] < head and _is_product(Q, factors.pivoted):
                return factors
        else:
            L, failure = lapack.dpotrf(Q.T, lower=True, clean=False)
            if not failure:
                return Factors(cholesky=L)
    is_convex = _is_positive(Q, _sizes(Q) ** -0.5, ROUNDING, estimate=True)
    return factors if is_convex else None


def is_definite(Q: Matrix, margin: float) -> bool:
    """Whether Q, on the variables that have curvature and scaled to a unit diagonal, is surely definite.

    Its eigenvalues must exceed margin·√‖Q‖∞.
    """
    curved = np.flatnonzero(Q.diagonal() > 0)
    block = Q[curved][:, curved]
    return len(curved) > 0 and _is_positive(block, block.diagonal() ** -0.5, -margin, estimate=False)


def pivoted_cholesky(Q: Matrix) -> Matrix:
    """L with Q = LLᵀ to rounding error if Q is convex, and no more columns than that needs."""
    size = np.sqrt(np.where(Q.diagonal() > 0, Q.diagonal(), 1))
    unit = Q / size
    unit /= size[:, None]
    L, order, rank, _ = lapack.dpstrf(unit.T, tol=NEGLIGIBLE, lower=True, overwrite_a=True)
    return np.tril(L[:, :rank])[np.argsort(order)] * size[:, None]


def _is_product(Q: Matrix, L: Matrix) -> bool:
    """Whether Q − LLᵀ is too small to hide an eigenvalue that would condemn Q."""
    scale = _sizes(Q) ** -0.5
    for start in range(0, len(Q), BLOCK):  # a block of rows stays in the cache
        rows = slice(start, start + BLOCK)
        rest = blas.dgemm(-1.0, L, L[rows], 1.0, Q[rows].T, trans_b=True)
        if not (scale[rows] * np.einsum("i,ij", scale, np.abs(rest, out=rest))).max() <= ROUNDING:
            return False
    return True


def _is_positive(Q: Matrix, scale: Vector, shift: float, estimate: bool) -> bool:
    """Whether S + shift·√‖S‖∞·I is positive definite, where S is Q with its rows and columns scaled.

    A sparse S that is too large to factor is judged by Lanczos' method if an `estimate` will do.
    """
    if isinstance(Q, np.ndarray):
        S = Q * scale
        S *= scale[:, None]
        S[np.diag_indices(len(S))] += shift * max(1, lapack.dlange("1", S.T)) ** 0.5
        return bool(lapack.dpotrf(S.T, lower=True, overwrite_a=True, clean=False)[1] == 0)

    rows, diagonal = row_indices(Q), Q.diagonal() * scale * scale
    S = sp.csr_array((Q.data * scale[rows] * scale[Q.indices], Q.indices, Q.indptr), shape=Q.shape)
    sums = np.bincount(rows, abs(S.data), len(scale))
    shift *= max(1, sums.max()) ** 0.5
    if (sums <= 2 * diagonal + shift).all():  # the diagonal dominates
        return True
    if (alone := (np.diff(S.indptr) <= 1) & (sums <= 2 * diagonal)).any():  # these only lengthen the band
        S = S[~alone][:, ~alone]
    n, rows, columns = S.shape[0], row_indices(S), S.indices
    # No order makes a band of a matrix with a dense row, and looking for one takes quadratic time.
    if (rows - columns).max(initial=0) > 20 and n * float(np.diff(S.indptr).max()) < 2 * BAND_LIMIT:
        place = band_places(S)
        rows, columns = place[rows], place[columns]
    depth = rows - columns
    width = int(depth.max(initial=0)) + 1
    if width > 20 and n * width > BAND_LIMIT:
        return estimate and _least_ritz_value(S) > -shift
    band, lower = np.zeros((width, n), order="F"), depth >= 0
    band[depth[lower], columns[lower]] = S.data[lower]
    band[0] += shift
    return bool(lapack.dpbtrf(band, lower=True, overwrite_ab=True)[1] == 0)


def _sizes(Q: Matrix) -> Vector:
    diagonal = abs(Q.diagonal())
    return diagonal + (NOISE / ROUNDING * diagonal.max() or 1e-150)


def _least_ritz_value(S: Matrix) -> float:
    """Lanczos' estimate of the least eigenvalue, from above: it never condemns a convex Q."""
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
