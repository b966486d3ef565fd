"""qpmf behind other interfaces, against Clarabel."""

import numpy as np
import pytest

import qpmf

cp = pytest.importorskip("cvxpy")

from qpmf.cvxpy import QPMF  # noqa: E402


def test_solve_qp_returns_x_or_none():
    P, q = np.eye(2), np.zeros(2)
    x = qpmf.solve_qp(P, q, np.array([1, 0]), np.array([0.5]), np.ones(2), np.array([2]), solver="osqp")
    assert x == pytest.approx([0.5, 1.5])
    assert qpmf.solve_qp(P, q, A=[1, 1], b=2, ub=0) is None


def models():
    random = np.random.default_rng(0)
    M, v = random.standard_normal((8, 5)), random.standard_normal(8)
    x, X = cp.Variable(5), cp.Variable((2, 3), nonneg=True)
    yield cp.Problem(cp.Minimize(cp.sum_squares(M @ x - v) + 7))
    yield cp.Problem(
        cp.Minimize(cp.sum_squares(M @ x - v) + cp.norm1(x)), [cp.sum(x) == 1, x[0] >= 0.6, x <= 0.8]
    )
    yield cp.Problem(cp.Maximize(v[:5] @ x - cp.quad_form(x, M.T @ M) - 2), [M[:2] @ x == v[:2], x[4] <= -1])
    yield cp.Problem(cp.Maximize(v[:5] @ x), [cp.abs(x) <= 1])
    yield cp.Problem(cp.Minimize(cp.sum_squares(X - M[:2, :3])), [cp.sum(X, axis=0) == 1, X <= 0.9])
    yield cp.Problem(cp.Minimize(cp.sum_squares(x)), [x >= 1, cp.sum(x) <= 2])
    yield cp.Problem(cp.Maximize(cp.sum(x) - cp.square(x[0])), [x >= 0])


@pytest.mark.parametrize("model", models())
def test_cvxpy_gets_clarabels_values_duals_and_status(model):
    def outcome(solver):
        model.solve(solver=solver)
        if model.status != "optimal":
            return model.status, [model.value]
        parts = [
            model.value,
            *(v.value for v in model.variables()),
            *(c.dual_value for c in model.constraints),
        ]
        return model.status, np.concatenate([np.ravel(part) for part in parts])

    (status, numbers), (expected_status, expected) = outcome(QPMF()), outcome(cp.CLARABEL)
    assert status == expected_status
    assert numbers == pytest.approx(expected, abs=1e-5)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_cvxpy_passes_options_on_and_refuses_cones():
    x = cp.Variable(2)
    model = cp.Problem(cp.Minimize(cp.sum_squares(x)), [x >= 1])
    model.solve(solver=QPMF(step="paper"), max_iter=1)
    assert (model.status, model.solver_stats.num_iters) == ("user_limit", 1)
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(cp.norm2(x))).solve(solver=QPMF())
