"""The Ray, the majorants and the step rules, on random Rays and on edge cases."""

import math
from functools import partial

import mpmath
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import qpmf
from qpmf import STEP_RULES, Ray, majorants
from qpmf.curves import newton_ray
from qpmf.rules import checked_step
from qpmf.searches import armijo_step, fibonacci_step, wolfe_step

sizes = st.floats(-3, 3).map(lambda exponent: 10.0**exponent)
entries = st.floats(-1, 1).map(lambda value: round(value, 4))


@st.composite
def rays(draw, newton=True):
    y = draw(sizes) * np.array(draw(st.lists(entries, min_size=1, max_size=12)))
    assume(y.any())
    if newton:
        return newton_ray(y, draw(st.just(0.0) | sizes))
    return Ray(-draw(sizes), draw(sizes), y)


any_rays = rays() | rays(newton=False)
rays_with_a_minimiser = any_rays.filter(lambda ray: ray.derivative(1e9) > 0)


def ordered(*values):
    values = np.array(values)
    return (np.diff(values, axis=0) >= -1e-9 * abs(values[1:]) - 1e-13).all()


@given(rays())
def test_majorants_are_nested_above_theta(ray):
    alpha_hat = 0.999 / ray.norm
    alpha = np.linspace(0, alpha_hat, 40)
    loosest = majorants.rho_majorant(ray, alpha, ray.norm), majorants.paper_majorant(ray, alpha, alpha_hat)
    assert ordered(ray(alpha), majorants.sharp_majorant(ray, alpha), *loosest)
    assert ordered(ray(alpha), majorants.moments_majorant(ray, alpha), *loosest)


@given(any_rays)
def test_radau_lies_between_theta_and_sharp_on_the_whole_domain(ray):
    alpha = np.linspace(0, min(0.9999 * ray.limit, 1e4), 40)
    barrier = Ray(0, 0, ray.y)  # no slope, since a large linear term could hide a violation of the bound
    curves = majorants.radau_majorant(barrier, alpha), majorants.sharp_majorant(barrier, alpha)
    assert ordered(barrier(alpha), *curves)
    assert not ray.rho or majorants.radau_majorant(ray, 1.001 * ray.limit) == math.inf


@given(sizes, entries, entries, st.integers(1, 50), st.integers(1, 50))
def test_radau_is_exact_where_y_has_two_values(size, first, second, count, other_count):
    ray = newton_ray(size * np.repeat([first, second], [count, other_count]), size)
    assert STEP_RULES["radau"](ray) == pytest.approx(STEP_RULES["exact"](ray), rel=1e-7)


@given(rays(), st.sampled_from([2.0**-400, 2.0**400]))
def test_radaus_step_scales_with_the_direction(ray, scale):
    """At these scales, y⁴ would overflow or underflow."""
    assume(ray.rho)
    scaled = Ray(ray.slope * scale, ray.curvature * scale**2, ray.y * scale)
    assert STEP_RULES["radau"](scaled) * scale == pytest.approx(STEP_RULES["radau"](ray), rel=1e-9)


def test_radau_keeps_a_tiny_weight_at_its_fixed_node():
    """μ₀ − μ₁²/μ₂ is only 10⁻¹⁸ of μ₀, but decides where the bound's domain ends."""
    ray = Ray(0, 0, [-1e-9, 1])
    assert majorants.radau_majorant(ray, 0.999e9) == pytest.approx(ray(0.999e9), rel=1e-12)


@pytest.mark.parametrize("name", ["paper", "sharp", "moments", "radau"])
@given(any_rays)
def test_each_step_minimises_its_majorant_without_evaluating_theta(name, ray):
    # Skip the Rays on which the majorant has no minimiser.
    assume(name in ("paper", "sharp") or ray.rho or ray.curvature or ray.slope + ray.y.sum() > 0)
    curve, alpha = partial(getattr(majorants, f"{name}_majorant"), ray), STEP_RULES[name](ray)
    assert ray.evaluations == 0
    others = curve(alpha * np.array([0, 0.5, 0.99, 0.9999, 1.0001, 1.01, 2]))
    assert curve(alpha) <= others.min() + 1e-12 * abs(curve(alpha))


@pytest.mark.parametrize("name", ["sharp", "radau"])
@given(rays().filter(lambda ray: ray.rho > 0))
def test_a_fraction_of_the_best_decrease_is_guaranteed(name, ray):
    """Notebook 13's theorem, and the order of the steps that proves it."""
    alpha, best = STEP_RULES[name](ray), STEP_RULES["exact"](ray)
    assert ordered(1 / (1 + ray.rho), alpha, best, 1 / ray.rho)
    assert ordered(ray.rho / (1 + ray.rho), ray(alpha) / ray(best))


@pytest.mark.parametrize("name", ["sharp", "radau"])
@pytest.mark.parametrize("rho", [0.1, 1, 9])
def test_no_larger_fraction_is_guaranteed(name, rho):
    ray = newton_ray(np.repeat([-rho, 1e4, 1e6], [1, 200_000, 1]))
    fraction = ray(STEP_RULES[name](ray)) / ray(STEP_RULES["exact"](ray))
    assert 1 - 1e-9 <= fraction / (rho / (1 + rho)) < 1.1


@given(rays())
def test_the_papers_step_gives_the_decrease_of_lemma_4(ray):
    alpha = STEP_RULES["paper"](ray)
    promised = -(ray.norm - math.log1p(ray.norm)) - alpha * (1 - alpha / 2) * ray.curvature
    assert ordered(ray(alpha), promised) and promised < 0


@given(rays_with_a_minimiser, st.sampled_from([0.1, 0.5, 0.9]))
def test_wolfe_meets_both_conditions(ray, c2):
    alpha = wolfe_step(ray, c2=c2)
    assert ray(alpha) <= 1e-4 * alpha * ray.slope
    assert ray.derivative(alpha) >= c2 * ray.slope


@given(rays_with_a_minimiser)
def test_armijo_meets_goldsteins_conditions(ray):
    alpha = armijo_step(ray)
    assert (1 - 1e-4) * alpha * ray.slope <= ray(alpha) <= 1e-4 * alpha * ray.slope


@given(rays_with_a_minimiser)
def test_no_rule_beats_exact_and_fibonacci_comes_close(ray):
    minimum = ray(STEP_RULES["exact"](ray))
    assert all(ordered(minimum, ray(checked_step(rule, ray))) for rule in STEP_RULES.values())
    assert ray(fibonacci_step(ray)) <= 0.99 * minimum


EDGES = {
    "y = 0": newton_ray([0, 0], 2),
    "y = 0 and no curvature": newton_ray([0, 0]),
    "no constraints": newton_ray([], 2),
    "no negative y": newton_ray([1, 2, 0]),
    "m = 1": newton_ray([-3]),
    "equal entries": newton_ray([-2, -2, -2], 1),
    "tiny": newton_ray([1e-150, -2e-150]),
    "huge": newton_ray([1e120, -2e120], 1e200),
    "decreases for ever": Ray(-5, 0, [1, 1]),
    "uphill": Ray(1, 1, [1, -4]),
}


@pytest.mark.parametrize("edge", EDGES)
@pytest.mark.parametrize("name", STEP_RULES)
def test_every_rule_gives_a_step_in_the_domain_in_edge_cases(name, edge):
    assert 0 < STEP_RULES[name](EDGES[edge]) < EDGES[edge].limit


@pytest.mark.parametrize("name", ["paper", "sharp", "moments", "radau", "exact"])
@pytest.mark.parametrize("size", [1e-100, 1e-9, 1, 1e9])
def test_with_one_shrinking_slack_every_majorant_is_exact(name, size):
    assert STEP_RULES[name](newton_ray([-size])) == pytest.approx(1 / (1 + size), rel=1e-12, abs=0)


@pytest.mark.parametrize("size", [1e-100, 1e-12, 1e-5, 2e-4, 0.3])
def test_theta_is_computed_without_cancellation(size):
    with mpmath.workdps(250):
        expected = sum(t - mpmath.log1p(t) for t in map(mpmath.mpf, (size, -2 * size)))
    assert Ray(0, 0, [size, -2 * size])(1.0) == pytest.approx(float(expected), rel=1e-11, abs=0)


def test_theta_is_infinite_outside_its_domain():
    ray = newton_ray([1, -2])
    assert ray.limit == 0.5
    assert ray(0.5) == ray(3) == ray.derivative(0.5) == math.inf


@pytest.mark.parametrize("method", ["barrier", "primal-dual"])
@pytest.mark.parametrize(
    ("alpha", "fault"),
    [
        (math.nan, "finite"),
        (None, "finite"),
        (0, "positive"),
        (-1, "positive"),
        (1e9, "domain"),
        (np.ones(2), "single number"),
        (np.array([0.1j]), "finite"),
    ],
)
def test_the_error_for_a_bad_step_names_the_rule(method, alpha, fault):
    def my_rule(ray):
        return alpha

    with pytest.raises(ValueError, match=f"my_rule.*{fault}"):
        qpmf.solve(qpmf.example("4.3", 5), method, my_rule)


@pytest.mark.parametrize("shape", [(), (1,), (1, 1)])
def test_a_step_may_come_in_an_array_of_one_entry(shape):
    alpha = checked_step(lambda ray: np.full(shape, 0.25), newton_ray([-1.0]))
    assert alpha == 0.25 and type(alpha) is float


def test_ls_bisects_from_one_and_the_damped_step_includes_the_curvature():
    ray = Ray(-(16 + 9), 16, [-3])  # the boundary is at 1/3
    assert STEP_RULES["LS"](ray) == 1 / 4
    assert STEP_RULES["damped"](ray) == 1 / (1 + 5)


@pytest.mark.parametrize("name", ["moments", "radau"])
def test_the_step_is_newtons_where_its_majorant_decreases_for_ever(name):
    assert STEP_RULES[name](Ray(-1, 0, [1])) == 1  # −ln(1 + α)


@pytest.mark.parametrize("name", STEP_RULES)
def test_no_rule_steps_onto_a_boundary_at_which_rounding_leaves_theta_finite(name):
    ray = Ray(-6e18, 0, [-103.0])  # 103 · (1/103) is just below 1
    assert ray(ray.limit) < 0
    assert 0 < checked_step(STEP_RULES[name], ray) < ray.limit


def test_a_rule_is_not_asked_about_a_zero_direction():
    """Minimise x subject to x ≥ 0. With r₀ = 1, the start x = 1 is on the central path."""
    problem = qpmf.Problem(None, [1], lb=0)
    solution = qpmf.solve(problem, "barrier", lambda ray: ray.norm / (ray.norm + ray.norm**2), x0=[1])
    assert solution.status == "optimal" and solution.trace[0].y_norm == 0
