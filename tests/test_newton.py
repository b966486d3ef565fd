"""The Newton direction is compared with the same system solved in high precision."""

import mpmath as mp
import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import qpmf
from qpmf.newton import Breakdown, newton_solver
from qpmf.problem.arrays import dense
from qpmf.study.runs import run_rules, true_optimum

PROBLEMS = {
    "sparse": qpmf.example("4.2", 4),
    "few constraints": qpmf.example("4.1", 4),
    "many constraints": qpmf.random_problem(7, 5),
    "sparse and linear": qpmf.Problem(None, np.ones(3), sp.csr_array(np.tril(np.ones((4, 3)))), np.zeros(4)),
    "few constraints and a singular Q": qpmf.Problem(
        np.diag([0.0, 1, 2, 3]), np.ones(4), np.eye(2, 4), [0, 0]
    ),
}


@mp.workdps(80)
def precise_direction(problem, gradient, s, r):
    Q, A = (mp.matrix(dense(M).tolist()) for M in (problem.Q, problem.A))
    B = mp.diag([1 / mp.mpf(slack) for slack in s]) * A
    d = mp.lu_solve(Q + r * B.T * B, -mp.matrix(gradient.tolist()))
    return np.array(list(d), float), np.array(list(B * d), float)


@pytest.mark.parametrize("smallest", [1, 1e-6, 1e-12])
@pytest.mark.parametrize(("seed", "threads"), [(0, 1), (1, 2), (2, 1), (3, 2), (4, 1)])
@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_direction_is_newtons_however_small_some_slacks_are(kind, seed, threads, smallest):
    problem, random = PROBLEMS[kind], np.random.default_rng(seed)
    s = random.uniform(0.5, 2, problem.m)
    s[:2] *= smallest
    gradient, r = random.standard_normal(problem.n), min(1, 1e6 * smallest)
    with threadpool_limits(threads):  # the number of threads selects one of two Cholesky routines
        d, y, curvature = newton_solver(problem.Q, problem.A)(gradient, s, r)
    true_d, true_y = precise_direction(problem, gradient, s, r)
    assert abs(d - true_d).max() < 1e-5 * abs(true_d).max()
    assert curvature == pytest.approx(true_d @ problem.Q @ true_d / r, rel=1e-4)
    assert abs(y - true_y).max() < 1e-5 * (1 + abs(true_y).max())


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_a_singular_hessian_is_a_breakdown(store):
    direction = newton_solver(store(np.zeros((2, 2))), store([[1.0, 0]]))
    with pytest.raises(Breakdown, match="will not factor"):
        direction(np.ones(2), np.ones(1), 1.0)


@pytest.mark.parametrize("name", ["4.1", "4.2", "4.3"])
def test_long_steps_from_a_small_r_reach_the_optimum(name):
    # Such steps take slacks below the rounding error of Ad, and make the Hessian too ill-conditioned for a
    # plain Cholesky factorisation.
    problem = qpmf.example(name, 100)
    run = run_rules([problem], ["LS"], method="plain", schedule=qpmf.Schedule(1, 0.125, np.inf)).iloc[0]
    assert run["status"] == "optimal" and run["objective"] == pytest.approx(true_optimum(problem), rel=2e-8)
