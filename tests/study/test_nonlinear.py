"""Each loss obeys its bound on the curvature, and the method is the paper's when the loss is a square."""

from itertools import product

import numpy as np
import pytest
from cells import definitions
from hypothesis import given
from hypothesis import strategies as st

import qpmf
from qpmf import paper
from qpmf.study.nonlinear import Loss, Model, iterates

FAMILIES = ["entropy", "bare entropy", "delay", "poisson", "logistic"]
SQUARE = Loss(lambda u: u * u / 2, lambda u: u, np.ones_like, lambda u, v: 0 * v)


@pytest.fixture(scope="module")
def notebook():
    """The models and the step rules of notebook 11."""
    return definitions(11)


@pytest.mark.parametrize("family", FAMILIES)
@given(st.integers(0, 10**6), st.floats(0, 0.99))
def test_the_derivatives_are_right_and_the_curvature_grows_no_faster_than_the_rate(
    notebook, family, seed, fraction
):
    loss, B, _, _, x0 = notebook.families[family](5)
    u, v = B @ x0, np.random.default_rng(seed).standard_normal(len(B))
    h = 1e-5 * abs(u)
    for function, derivative in ((loss.value, loss.slope), (loss.slope, loss.curvature)):
        assert (function(u + h) - function(u - h)) / (2 * h) == pytest.approx(
            derivative(u), rel=1e-5, abs=1e-8
        )
    rate = loss.rate(u, v).max(initial=0)
    alpha = fraction / (rate or 1)
    assert (loss.curvature(u + alpha * v) <= loss.curvature(u) / (1 - alpha * rate) ** 2 * (1 + 1e-9)).all()


def test_a_quadratic_loss_gives_the_same_steps_as_the_papers_method():
    problem, x0 = qpmf.example("4.3", 4), np.full(8, 3.0)
    model = Model(SQUARE, np.linalg.cholesky(problem.Q.toarray()).T, problem.A.toarray(), problem.b, x0)
    paper_run = paper.iterates(
        problem.Q, np.zeros(8), problem.A, problem.b, x0, lambda ray: 1 / (1 + ray.rho)
    )
    ours, theirs = [alpha for *_, alpha in iterates(model)], [step.alpha for step in paper_run]
    assert ours == pytest.approx(theirs, rel=1e-5)
    with pytest.raises(ValueError, match="strictly feasible"):
        next(iterates(model._replace(x0=0 * x0)))


@pytest.mark.parametrize(
    ("family", "step"),
    [*product(FAMILIES, ["majorant_step", "two_rates_step", "paper_step"]), ("logistic", "interval_step")],
)
def test_a_majorants_step_stops_short_of_the_minimiser_of_theta_and_leads_to_the_optimum(
    notebook, family, step
):
    model = notebook.families[family](20)
    run = list(iterates(model, getattr(notebook, step)))
    assert all(line.derivative(alpha) <= 1e-5 * (1 - line.slope) for _, line, alpha in run)
    assert model.objective(run[-1][0]) == pytest.approx(notebook.independent_optimum(model), rel=1e-6)


def test_on_a_quadratic_two_rates_is_sharp(notebook):
    model = Model(SQUARE, np.eye(3), np.array([[1.0, 2, 0], [0, 1, 1]]), np.ones(2), np.full(3, 2.0))
    for _, line, alpha in iterates(model, notebook.two_rates_step):
        ray = qpmf.Ray(line.slope, line.v @ line.v / line.r, line.y)
        assert alpha == pytest.approx(qpmf.STEP_RULES["sharp"](ray), rel=1e-5)


@pytest.mark.parametrize(
    ("answer", "message"),
    [(5.0, "leaves the feasible set"), (np.nan, "is not a positive"), (-0.1, "is not a positive")],
)
def test_a_bad_step_raises_an_error_that_names_the_rule(answer, message):
    def mine(line):
        return answer

    with pytest.raises(ValueError, match=f"'mine' returned .*{message}"):
        list(iterates(Model(SQUARE, np.eye(1), np.eye(1), np.ones(1), np.full(1, 9.0)), mine))


@pytest.mark.parametrize("power", [1, 2])
def test_no_step_crosses_a_pole(notebook, power):
    """u⁻ᵖ/p + u is least at 1. Beyond its pole it is finite again, and lower."""
    loss = Loss(
        lambda u: u**-power / power + u,
        lambda u: 1 - u ** (-power - 1),
        lambda u: (power + 1) * u ** (-power - 2),
        lambda u, v: -(power + 2) / 2 * v / u,
    )
    model = Model(loss, np.eye(1), -np.eye(1), np.array([-100.0]), np.array([9.0]))
    for search in (notebook.armijo_step, notebook.exact_step):
        assert list(iterates(model, search))[-1][0] == pytest.approx([1], abs=1e-3)
    with pytest.raises(ValueError, match="leaves the domain of the loss"):
        list(iterates(model, lambda line: 1.0))


def test_a_rate_that_lets_a_step_leave_the_domain_raises_an_error():
    loss = Loss(lambda u: u**2.5 + u, lambda u: 2.5 * u**1.5 + 1, lambda u: 3.75 * u**0.5, SQUARE.rate)
    with pytest.raises(ValueError, match="leaves the domain of the loss"):
        list(iterates(Model(loss, np.eye(1), -np.eye(1), np.array([-9.0]), np.ones(1))))


def test_the_error_for_a_singular_hessian_suggests_collinear_features():
    B = np.array([[2.0, 2, 1], [0, 0, -1], [0, 0, 2]])
    with pytest.raises(ValueError, match=r"singular.*collinear"):
        list(iterates(Model(SQUARE, B, np.eye(3)[2:], np.zeros(1), np.ones(3))))
