"""Random problems whose status is known by construction, or "planted".

To test the solver on many of them, run `python tests/planted.py COUNT [FIRST_SEED]`.
"""

import sys
from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import qpmf

KINDS = ("optimal", "infeasible", "unbounded")


class Planted(NamedTuple):
    problem: qpmf.Problem
    objective: float  # the optimum, if there is one


def planted(kind, seed, spread=6, size=12, is_linear=False):
    """A random problem whose status is `kind`.

    It is built from small integers, so that its structure is exact. Its rows and columns are then rescaled by
    factors of up to 10^±spread.
    """
    random = np.random.default_rng(seed)
    n, m, p = random.integers(1, size + 1), random.integers(0, size + 1), random.integers(0, size // 2)
    density = random.choice([0.3, 0.6, 1]) * min(1, 12 / size)

    def integers(*shape):
        return (random.integers(-4, 5, shape) * (random.random(shape) < density)).astype(float)

    def sometimes(count):  # zeros make constraints weakly active and multipliers degenerate
        return random.integers(1, 6, count) * (random.random(count) < 0.6)

    B, A, A_eq = integers(random.integers(0, n + 2), n), integers(m, n), integers(p, n)
    B *= not is_linear
    if p > 2:
        A_eq[-1] = A_eq[0] - 2 * A_eq[1]
    if m > 2 and random.random() < 0.3:
        A[-1] = random.choice([-1, 1]) * A[0]
    has_lb, has_ub = random.random((2, n)) < random.choice([0, 0.4, 1], (2, 1))

    if kind == "unbounded":
        d, j = integers(n), random.integers(n)
        d[j] = 1
        B[:, j] -= B @ d
        A_eq[:, j] -= A_eq @ d
        A[:, j] += sometimes(m) - A @ d
        has_lb, has_ub = has_lb & (d >= 0), has_ub & (d <= 0)

    x = random.integers(-5, 6, n).astype(float)
    slack, below, above = sometimes(m), sometimes(n), sometimes(n)
    Q, b, b_eq = B.T @ B, A @ x - slack, A_eq @ x
    lb, ub = np.where(has_lb, x - below, -np.inf), np.where(has_ub, x + above, np.inf)
    z, z_eq = sometimes(m) * (slack == 0), integers(p)
    z_box = sometimes(n) * (ub == x) - sometimes(n) * (lb == x)
    c = A.T @ z - A_eq.T @ z_eq - z_box - Q @ x

    if kind == "unbounded":
        c[j] -= c @ d + random.choice([1, 1 / 64])
    if kind == "infeasible":  # one more constraint contradicts a combination of the others
        w, w_lb = sometimes(m), sometimes(n) * has_lb
        limit = w @ b + z_eq @ b_eq + w_lb[has_lb] @ lb[has_lb]
        A = np.vstack([A, -(w @ A + z_eq @ A_eq + w_lb)])
        b = np.append(b, random.choice([1, 1 / 64]) - limit)

    spread = random.choice([0, spread / 2, spread])
    rows, eq_rows, columns = (10 ** random.uniform(-spread, spread, k) for k in (len(b), p, n))
    cost = 10 ** random.uniform(-spread / 2, spread / 2)
    store = sp.csr_array if random.random() < 0.3 else np.array
    problem = qpmf.Problem(
        store(cost * Q * np.outer(columns, columns)),
        cost * c * columns,
        store(A * np.outer(rows, columns)),
        b * rows,
        A_eq=store(A_eq * np.outer(eq_rows, columns)),
        b_eq=b_eq * eq_rows,
        lb=lb / columns,
        ub=ub / columns,
    )
    return Planted(problem, cost * (x @ Q @ x / 2 + c @ x))


def outcome(kind, case, **options):
    """One of "right", "false" (a wrong status or optimum), or the status with which the solver gave up."""
    solution = qpmf.solve(case.problem, **options)
    if solution.status not in KINDS:
        return str(solution.status)
    close = kind != "optimal" or abs(solution.objective - case.objective) <= 1e-6 * abs(case.objective) + 1e-7
    return "right" if solution.status == kind and close else "false"


def campaign(count, first=0):
    """Solve `count` planted problems, print a tally, and return whether any answer was wrong."""
    tally = Counter()
    for seed in range(first, first + count):
        kind = KINDS[seed % 3]
        result = outcome(kind, planted(kind, seed))
        tally[kind, result] += 1
        if result != "right":
            print(f"seed {seed}, {kind}: {result}", flush=True)
    print(*(f"{kind}, {result}: {number}" for (kind, result), number in sorted(tally.items())), sep="\n")
    return any(result == "false" for _, result in tally)


if __name__ == "__main__":
    sys.exit(campaign(*map(int, sys.argv[1:])))
