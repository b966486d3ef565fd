"""Realistic models get the right status, in any units, and in the usual number of iterations."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from models import MODELLING_ERRORS, changed, irrigation, rescaled, trend, water_network

import qpmf
from qpmf import Problem
from qpmf.solver import primal_dual
from qpmf.solver.progress import setups

MODELS = [
    lambda seed: irrigation(seed, 12),
    lambda seed: water_network(seed, 14),
    lambda seed: trend(seed, 150, 0.1)[0],
    lambda seed: qpmf.random_problem(40, 25, seed),
]
POWERS = st.integers(-6, 9)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("error", MODELLING_ERRORS)
def test_a_modelling_error_gets_the_right_status(error, seed):
    model, status = MODELLING_ERRORS[error]
    assert qpmf.solve(model(seed)).status == status


@given(st.sampled_from(MODELS), st.integers(0, 1000), POWERS, POWERS)
def test_a_change_of_units_at_most_about_doubles_the_iterations(model, seed, x_power, objective_power):
    usual = qpmf.solve(model(seed))
    other = qpmf.solve(rescaled(model(seed), 10.0**x_power, 10.0**objective_power))
    assert usual.status == other.status == "optimal" and other.iterations <= 2 * usual.iterations + 3
    assert other.objective / 10.0**objective_power == pytest.approx(usual.objective, rel=1e-6)


def test_a_heavy_trend_filter_gives_the_line_of_least_squares():
    problem, line = trend(0, 2000, 1.5)
    solution = qpmf.solve(problem)
    assert solution.x[:2000] == pytest.approx(line, abs=1e-4) and solution.iterations < 40


def test_a_failed_solve_raises_the_regularisation_that_does_less_harm():
    assert qpmf.solve(trend(1, 12_000, 0.3)[0]).status == "optimal"


def test_gondzios_correctors_save_iterations(monkeypatch):
    def total():
        return sum(qpmf.solve(irrigation(seed)).iterations for seed in range(5))

    with_them = total()
    monkeypatch.setattr(primal_dual, "MAX_CORRECTORS", 0)
    assert with_them < total()


@pytest.mark.parametrize("litres", [1, 1e3, 1e6])
def test_an_optimum_of_zero_is_found_in_large_units(litres):
    """Only trucked water costs anything, and none is needed."""
    problem = irrigation(0, 12)
    trucked = sp.diags_array(1e-9 * (np.arange(problem.n) >= problem.n - 24))
    solution = qpmf.solve(rescaled(changed(problem, Q=trucked, c=0 * problem.c, ub=1e7), litres, 1))
    assert solution.status == "optimal" and solution.objective < 1e-8


@pytest.mark.parametrize("t", [np.arange(2012.0, 2025), 1.7e9 + 3600 * np.arange(24), 1.7e9 + np.arange(60)])
def test_a_fit_in_calendar_years_or_unix_time(t):
    u, degree = (t - t.mean()) / t.std(), 2 if t[0] < 1e4 else 1
    R, exact = np.vander(t, degree + 1), 40 + 9 * u - 7 * u**degree
    assert R @ qpmf.solve_ls(R, exact) == pytest.approx(exact, abs=1e-5)
    if len(t) < 60:  # beyond that, RᵀR is singular in double precision
        assert R @ qpmf.solve_qp(R.T @ R, -exact @ R) == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize(("rank", "backend"), [(400, "Schur"), (5, "LowRank")])
def test_the_backend_for_a_dense_q_does_not_depend_on_its_storage(rank, backend):
    B = np.random.default_rng(0).standard_normal((rank, 300))
    for Q in (B.T @ B, sp.csc_array(B.T @ B)):
        problem = Problem(Q, np.ones(300), np.eye(10, 300), 0)
        assert type(next(setups(problem)).kkt.backend).__name__ == backend
        assert sp.issparse(problem.Q) == sp.issparse(Q)


def test_a_pivoted_factor_proves_convexity_only_if_it_reproduces_q(monkeypatch):
    B = np.random.default_rng(0).standard_normal((5, 300))
    Q = B.T @ B
    with monkeypatch.context() as patch:
        patch.setattr("scipy.linalg.lapack.dpotrf", lambda *_, **__: pytest.fail("factored in full"))
        Problem(Q, np.ones(300))
    Q[-1, -2] = Q[-2, -1] = Q[-1, -2] + 1  # which leaves the diagonal as it was
    with pytest.raises(ValueError, match="not convex"):
        Problem(Q, np.ones(300))
