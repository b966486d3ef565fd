"""The paper's examples at any size, and seeded random problems that stand in for its unpublished ones."""

from numbers import Integral

import numpy as np
import scipy.sparse as sp

from qpmf.problem import Problem
from qpmf.problem.arrays import require_memory

EXAMPLES = ("4.1", "4.2", "4.3", "4.4", "4.4+")


def example(name: str, m: int = 300) -> Problem:
    """Build one of the paper's four large examples, or our variant of the last.

    Each minimises ½xᵀQx + cᵀx subject to Ax ≥ b, with m constraints, n = 2m variables and A = [I I]. Below,
    the indices start at 1.

    - "4.1" has a dense Q, with Qᵢⱼ = 2·min(i, j) − 1 off the diagonal and Qⱼⱼ = j(j + 1) − 1. Our copy of the
      paper gives only Q. We assume A = [I I], bᵢ = 2, and cⱼ = −1 for j ≤ m and 0 otherwise.
    - "4.2" has a tridiagonal Q, with Q₁₁ = 1, and for j > 1, Qⱼⱼ = j² + 1 and Qⱼ₋₁,ⱼ = j. It has cⱼ = j and
      bᵢ = (i + 1)/2.
    - "4.3" has a tridiagonal Q, whose diagonal is (1, 4, …, 4, 1) and whose off-diagonal entries are 1.
      It has cⱼ = (j + 1)/2 and bᵢ = 4.
    - "4.4" has Qᵢⱼ = 1/(i + j), cⱼ = 2j and bᵢ = i². At the paper's sizes, it is too ill-conditioned for
      double precision. Notebook 7 shows how a change of variables lets us solve it.
    - "4.4+" is our well-posed variant of 4.4, which adds the bounds x ≥ 0.

    Args:
        name: One of the five names above.
        m: The number of constraints.

    Returns:
        The `Problem`.

    Raises:
        ValueError: If the name is unknown, m is not a positive integer, or the problem would not fit in
            memory.

    Example:
        >>> import qpmf
        >>> problem = qpmf.example("4.3", m=2)
        >>> problem.n, problem.c.tolist(), problem.b.tolist()
        (4, [1.0, 1.5, 2.0, 2.5], [4.0, 4.0])
    """
    name = str(name)
    if name not in EXAMPLES:
        raise ValueError(f"name {name!r} is an unknown example: choose from {', '.join(EXAMPLES)}")
    m = _positive_integer("m", m)
    n = 2 * m
    require_memory(f"Example {name} with m = {m}", 100.0 * n if name in ("4.2", "4.3") else 4.0 * n * n)
    j = np.arange(1.0, n + 1)
    i = j[:m]
    if name == "4.1":
        Q = 2 * np.minimum.outer(j, j) - 1
        np.fill_diagonal(Q, j * (j + 1) - 1)
        c, b = np.where(j <= m, -1.0, 0.0), np.full(m, 2.0)
    elif name == "4.2":
        Q = sp.diags_array([j[1:], j**2 + (j > 1), j[1:]], offsets=[-1, 0, 1])
        c, b = j, (i + 1) / 2
    elif name == "4.3":
        ones = np.ones(n - 1)
        Q = sp.diags_array([ones, np.where((j > 1) & (j < n), 4.0, 1.0), ones], offsets=[-1, 0, 1])
        c, b = (j + 1) / 2, np.full(m, 4.0)
    else:
        Q, c, b = 1 / (j[:, None] + j), 2 * j, i**2
    A = sp.eye_array(m, n) + sp.eye_array(m, n, k=m)
    return Problem(Q, c, A, b, lb=0 if name == "4.4+" else None, name=f"Example {name}, m = {m}")


def random_problem(m: int, n: int, seed: int = 0) -> Problem:
    """Build a dense random problem that meets the paper's assumptions.

    A, c and an n×n matrix B have standard Gaussian entries, so A has full rank. Q = BᵀB/n + I/10 is positive
    definite, so there is exactly one minimiser. The vector b is chosen so that a random Gaussian point is
    strictly feasible, with slacks between 0.1 and 1.1.

    Args:
        m: The number of constraints, which may exceed n.
        n: The number of variables.
        seed: The seed of NumPy's random generator.

    Returns:
        The `Problem` of minimising ½xᵀQx + cᵀx subject to Ax ≥ b.

    Raises:
        ValueError: If m or n is not a positive integer, or the problem would not fit in memory.

    Example:
        >>> import qpmf
        >>> qpmf.random_problem(m=5, n=7, seed=0).A.shape
        (5, 7)
    """
    m, n = _positive_integer("m", m), _positive_integer("n", n)
    require_memory(f"a random problem with m = {m} and n = {n}", 4.0 * n * (n + m))
    random = np.random.default_rng(seed)
    B, A = random.standard_normal((n, n)), random.standard_normal((m, n))
    b = A @ random.standard_normal(n) - random.uniform(0.1, 1.1, m)
    Q = B.T @ B / n + np.eye(n) / 10
    return Problem(Q, random.standard_normal(n), A, b, name=f"random, m = {m}, n = {n}, seed {seed}")


def _positive_integer(name: str, value: object) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise ValueError(f"{name} must be a positive integer, but is {value!r}")
    return int(value)
