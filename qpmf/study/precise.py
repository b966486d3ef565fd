"""Example 4.4 in the paper's own variables, solved in arbitrary-precision arithmetic with mpmath."""

from typing import Any, NamedTuple

import mpmath as mp


class Precise(NamedTuple):
    """The solution of Example 4.4, in mpmath's numbers.

    Attributes:
        x: The minimiser.
        objective: The optimal value.
        largest_term: The largest term of the sum ½ΣΣ Qᵢⱼxᵢxⱼ, which shows how much cancellation it has.
    """

    x: list[Any]
    objective: Any
    largest_term: Any


def solve_example_4_4(m: int, round_q: bool = False) -> Precise | None:
    """Solve Example 4.4 by Murty's least-index pivoting on the dual, which ends with the KKT conditions met.

    Args:
        m: The number of constraints. The arithmetic has 40 + 8m digits.
        round_q: Whether to round Q to double precision first.

    Returns:
        The solution, or None if rounding has made Q indefinite.
    """
    with mp.workdps(40 + 8 * m):  # the condition number of Q has about 3m digits
        Q, c, A, b = precise_data(m, 1.0 if round_q else mp.mpf(1))
        try:
            mp.cholesky(Q)
        except ValueError:
            return None
        inverse = mp.inverse(Q)
        # With x = Q⁻¹(Aᵀz − c), the slacks are s = M z + w. We need s ≥ 0, z ≥ 0 and sᵀz = 0.
        z = _solve_lcp(A * inverse * A.T, -(A * (inverse * c)) - b)
        x = inverse * (A.T * z - c)
        objective = (x.T * (Q * x / 2 + c))[0]
        return Precise(list(x), objective, max(Q[j, j] * x[j] ** 2 / 2 for j in range(2 * m)))


def precise_data(m: int, one: Any) -> tuple[Any, Any, Any, Any]:
    """Build the data of Example 4.4.

    Args:
        m: The number of constraints.
        one: The number 1 in the arithmetic in which Q's entries are computed: `1.0` for double precision, or
            `mpmath.mpf(1)` for mpmath's current precision.

    Returns:
        Q, c, A and b, as mpmath matrices.
    """
    indices = range(1, 2 * m + 1)
    return (
        mp.matrix([[one / (i + j) for j in indices] for i in indices]),
        mp.matrix([2 * j for j in indices]),
        mp.matrix([[int(j % m == i) for j in range(2 * m)] for i in range(m)]),
        mp.matrix([i * i for i in indices[:m]]),
    )


def _solve_lcp(M: Any, w: Any) -> Any:
    """Solve the linear complementarity problem z ≥ 0, Mz + w ≥ 0, zᵀ(Mz + w) = 0. M is positive definite."""
    m, seen = len(w), set()
    active = frozenset(range(m))
    while True:
        rows, z = sorted(active), mp.zeros(m, 1)
        if rows:
            block = mp.matrix([[M[i, j] for j in rows] for i in rows])
            for i, value in zip(rows, mp.lu_solve(block, [-w[i] for i in rows]), strict=True):
                z[i] = value
        s = M * z + w
        negative = [i for i in range(m) if (z[i] if i in active else s[i]) < 0]
        if not negative:
            return z
        # Pivoting on every negative entry at once is fast, but can cycle. Pivoting on only the first cannot.
        seen.add(active)
        swapped = active ^ frozenset(negative)
        active = swapped if len(seen) < 10 and swapped not in seen else active ^ {negative[0]}
