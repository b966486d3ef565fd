"""qpmf behind other interfaces, against Clarabel."""

import copy
import pickle
import re
from types import SimpleNamespace

import numpy as np
import pytest

import qpmf

cp = pytest.importorskip("cvxpy")

from cvxpy.tests import solver_test_helpers as standard  # noqa: E402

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


@pytest.mark.parametrize("model", list(models()))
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


STANDARD = [  # but for those that ask for bounds to arrive as bounds
    *(getattr(standard.StandardTestLPs, f"test_lp_{name}") for name in range(7)),
    *(
        test
        for name, test in vars(standard.StandardTestQPs).items()
        if re.match("test_qp(?!_bound_attr)", name)
    ),
    standard.StandardTestInfeasibleProblems.test_lp_ineq_constraints,
    standard.StandardTestInfeasibleProblems.test_lp_eq_constraints,
]


@pytest.mark.parametrize("test", STANDARD, ids=lambda test: test.__name__)
def test_cvxpys_own_standard_tests(test):
    test(QPMF())


def fitting_model(seed):
    """A loss and a penalty from the usual atoms, on variables that are free, signed or bounded."""
    random = np.random.default_rng(seed)
    M, v = random.standard_normal((12, 4)) * (random.random((12, 4)) < 0.7), random.standard_normal(12)
    w = cp.Variable(4, **random.choice([{}, {"nonneg": True}, {"nonpos": True}, {"bounds": [-0.3, 0.5]}]))
    misfit = M @ w + cp.Variable() * random.integers(2) - v
    losses = [
        cp.sum(cp.abs(misfit)),
        cp.sum(cp.pos(1 - cp.multiply(np.sign(v), misfit + v))),
        cp.sum(cp.maximum(0.8 * misfit, -0.2 * misfit)),
        cp.norm_inf(misfit),
        cp.sum(cp.huber(misfit, 0.5)),
        cp.sum_largest(cp.abs(misfit), 3),
        cp.sum_squares(cp.neg(misfit)),
        cp.sum_squares(misfit),
    ]
    penalty = [0, cp.norm1(w), cp.sum_squares(w), cp.tv(w)][random.integers(4)]
    limits = [[], [cp.norm1(w) <= 1], [cp.max(M[:3] @ w) <= 0.2]][random.integers(3)]
    return cp.Problem(cp.Minimize(losses[seed % 8] + 0.3 * penalty), limits)


@pytest.mark.parametrize("seed", range(96))
def test_models_from_the_usual_atoms_get_clarabels_value(seed):
    model = fitting_model(seed)
    expected = model.solve(solver=cp.CLARABEL)
    assert model.solve(solver=QPMF()) == pytest.approx(expected, abs=1e-6) and model.status == "optimal"
    assert all(np.max(constraint.violation()) < 1e-7 for constraint in model.constraints)


@pytest.mark.skipif(not cp.__version__.startswith("1.9."), reason="later versions pickle no solved model")
def test_a_solved_model_can_be_pickled_and_copied():
    x, target = cp.Variable(2), cp.Parameter(2, value=[1, 5])
    model = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [x <= 2])
    model.solve(solver=QPMF())
    assert copy.deepcopy(model).value == pytest.approx(9)
    twin = pickle.loads(pickle.dumps(model))
    twin.parameters()[0].value = np.array([4, 0])
    assert twin.solve(solver=QPMF()) == pytest.approx(4)


def test_a_parameter_in_a_matrix_reaches_the_next_solve():
    x, slope, weight = cp.Variable(2), cp.Parameter(), cp.Parameter(nonneg=True)
    model = cp.Problem(cp.Minimize(weight * cp.sum_squares(x)), [slope * x[0] + x[1] >= 1])
    for slope.value, weight.value in ((0, 1), (2, 1), (2, 3), (0, 3)):
        assert model.solve(solver=QPMF()) == pytest.approx(weight.value / (1 + slope.value**2))


def test_cvxpy_calls_keep_other_solvers_keywords():
    x = cp.Variable(2)
    model = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) >= 2])
    with pytest.warns(UserWarning, match="no use for polish"):
        assert model.solve(solver=QPMF(), eps_abs=1e-8, polish=True) == pytest.approx(2)
    with pytest.warns(UserWarning, match="inaccurate"):
        model.solve(solver=QPMF(), max_iters=0, warm_start=False)
    assert model.status == "user_limit"


def test_cvxpy_is_told_why_a_solve_failed():
    x = cp.Variable(2)
    with pytest.raises(cp.SolverError, match="needs an interior point"):
        cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) == 2]).solve(solver=QPMF(method="barrier"))


def test_an_old_cvxpy_is_named(monkeypatch):
    monkeypatch.setattr(cp, "__version__", "1.6.5")
    with pytest.raises(cp.SolverError, match=r"needs CVXPY 1\.9 or later, but this is 1\.6\.5"):
        QPMF()


def test_a_time_limit_of_zero_is_none_only_where_the_other_solver_says_so():
    assert qpmf.solve_qp(np.eye(2), [1, -1], lb=0, solver="daqp", time_limit=0) == pytest.approx([0, 1])
    assert qpmf.solve_qp(np.eye(2), [1, -1], lb=0, time_limit=0) is None
    assert qpmf.solve_qp(np.eye(2), [1, -1], lb=0, time_limit_secs=0) == pytest.approx([0, 1])
    assert qpmf.solve_qp(np.eye(2), [1, -1], lb=0, TimeLimit=0) is None


def test_a_parametrised_model_compiles_once_but_new_options_count():
    x, target = cp.Variable(2), cp.Parameter(2, value=[1, 5])
    model = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [x <= 2])
    chains = [
        model.get_problem_data(solver)[1] for solver in (QPMF(rtol=1e-6), QPMF(rtol=1e-6), QPMF(rtol=0))
    ]
    assert chains[0] is chains[1] is not chains[2]


@pytest.mark.parametrize("options", [{"atol": -1}, {"atoll": 1e-6}])
def test_a_refusal_is_cvxpys_error_and_a_value_error(options):
    x = cp.Variable()
    with pytest.raises(cp.SolverError, match="atol") as caught:
        cp.Problem(cp.Minimize(x**2)).solve(solver=QPMF(**options))
    assert isinstance(caught.value, ValueError)


def test_other_solvers_keywords_are_translated_or_passed_over_with_one_warning():
    data = np.eye(2), [1, -1]
    with pytest.warns(UserWarning, match="no use for polish, rho, max_iter_in") as caught:
        x = qpmf.solve_qp(*data, lb=0, eps_abs=1e-7, tol_feas=1e-6, polish=True, rho=1, max_iter_in=5)
    assert x == pytest.approx([0, 1]) and [warning.filename for warning in caught] == [__file__]
    assert qpmf.solve_qp(*data, lb=0, maxiters=0) is None
    for misspelt in ("rtoll", "atlo", "max_itre", "time_limt"):
        with pytest.raises(TypeError, match="did you mean"):
            qpmf.solve_qp(*data, **{misspelt: 1})


@pytest.mark.parametrize(
    "keyword", [{"A_eq": [1, 1]}, {"b_ub": 2}, {"maximize": True}, {"offset": 1}, {"l": 0}, {"caps": (1, 2)}]
)
def test_a_keyword_that_states_part_of_the_problem_is_refused(keyword):
    for function in (qpmf.solve_qp, qpmf.solve_ls):
        with pytest.raises(TypeError, match=f"'{next(iter(keyword))}' .* part of the problem"):
            function(np.eye(2), [1, -1], **keyword)


def test_an_iteration_limit_may_be_a_float():
    assert qpmf.solve_qp(np.eye(2), [1, -1], lb=0, iter_limit=1e3) == pytest.approx([0, 1])


def test_solve_ls_takes_a_weighted_mean_and_solve_problem_reports_as_qpsolvers_does():
    assert qpmf.solve_ls([[1], [1]], [0, 4], W=np.diag([1, 3])) == pytest.approx([3])
    assert qpmf.solve_ls([[1], [1]], [0, 4], [[1]], [1.5], solver="osqp") == pytest.approx([1.5])
    given = SimpleNamespace(P=np.eye(2), q=np.zeros(2), G=[[-1, 0]], h=[-2], A=[[0, 1]], b=[3])
    answer = qpmf.solve_problem(given, "piqp")
    assert answer.found and answer.is_optimal(1e-7) and answer.problem is given
    assert answer.build_time >= 0 and answer.solve_time >= 0
    assert [*answer.x, *answer.z, *answer.y, answer.obj] == pytest.approx([2, 3, 2, -3, 6.5])
    given.ub = 1
    assert not qpmf.solve_problem(given).is_optimal(1)


def test_cvxpys_warm_start_solves_again_without_iterations():
    x, target, cap = cp.Variable(2, nonneg=True), cp.Parameter(2), cp.Parameter()
    model = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [cp.sum(x) <= cap])
    for step, warm_start in enumerate([True, True, False]):
        target.value, cap.value = np.array([5.0 + step, -1]), 2 + step
        model.solve(solver=QPMF(), warm_start=warm_start)
        assert x.value == pytest.approx([2 + step, 0], abs=1e-7)
        assert (model.solver_stats.num_iters == 0) == (step == 1)
