"""Step rules that `rule_from` makes from a bound on θ."""

import math
import pickle

import numpy as np
import pytest

import qpmf
from qpmf import majorants
from qpmf.curves import as_minorant, newton_ray
from qpmf.majorants import rule_from
from qpmf.rules import parse_rule

RAYS = [newton_ray(y, curvature) for y in ([-9.0] * 30, [-0.2, 3], [-1e3, 5, 0]) for curvature in (0, 7)]


@rule_from
def with_log(ray, alpha):
    """θ_C without its constant. Outside its domain, the logarithm is NaN."""
    return -alpha * (ray.norm + ray.norm**2) - np.log(1 - alpha * ray.norm)


@pytest.mark.parametrize("name", ["paper", "sharp", "moments"])
def test_the_search_finds_our_closed_forms(name):
    closed_form = qpmf.STEP_RULES[name]
    searched = rule_from(closed_form.majorant)
    assert [searched(ray) for ray in RAYS] == pytest.approx([closed_form(ray) for ray in RAYS], rel=1e-4)


def test_a_curve_may_be_nan_outside_its_domain():
    assert [with_log(ray) for ray in RAYS] == pytest.approx([1 / (1 + ray.norm) for ray in RAYS], rel=1e-6)


def test_the_rule_is_an_ordinary_function():
    assert with_log.__name__ == "with_log"
    problem = qpmf.example("4.3", 5)
    solution = qpmf.solve(problem, "barrier", with_log)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(qpmf.solve(problem).objective)


def test_a_curve_that_decreases_for_ever_gives_newtons_step():
    assert rule_from(lambda ray, alpha: alpha * ray.slope)(newton_ray([1.0, 2])) == 1


def test_a_closed_form_is_used_once_it_is_checked():
    rule = rule_from(closed_form=majorants.sharp_step)(majorants.sharp_majorant)
    assert [rule(ray) for ray in RAYS] == [majorants.sharp_step(ray) for ray in RAYS]
    with pytest.raises(ValueError, match=r"closed form gives α = .* 'sharp_majorant' is least at"):
        rule_from(majorants.sharp_majorant, closed_form=majorants.paper_step)


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        (lambda ray, alpha: None, "must return one number"),
        (lambda ray, alpha: alpha * ray.y, "must return one number"),
        (lambda ray, alpha: math.nan, "finite for no α"),
        (3, "must be a function"),
    ],
)
def test_a_faulty_curve_gets_a_clear_error(curve, message):
    with pytest.raises(ValueError, match=message):
        rule_from(curve)(RAYS[0])


@pytest.mark.parametrize("decorator", ["", "@rule_from"])
def test_a_curve_in_a_file_becomes_a_rule_that_keeps_it(decorator, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from qpmf.majorants import rule_from, sharp_majorant\n"
        f"{decorator}\n"
        "def bound(ray, alpha):\n"
        "    return sharp_majorant(ray, alpha)\n"
    )
    rule = parse_rule(f"{tmp_path / 'mine.py'}:bound")
    assert rule(RAYS[0]) == pytest.approx(majorants.sharp_step(RAYS[0]), rel=1e-6)
    assert rule.majorant(RAYS[0], 0.05) == majorants.sharp_majorant(RAYS[0], 0.05)


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        (lambda ray, alpha: np.sum(ray.y[1:] * ray.y), "broadcast"),
        (lambda ray, alpha: np.sum(min(1, alpha * ray.y)), "truth value"),
        (lambda ray, alpha: np.max(ray.y[ray.y > 0]), "zero-size"),
        (lambda ray, alpha: math.log(-alpha), "domain|positive"),
    ],
)
def test_an_error_in_a_curve_reaches_the_caller(curve, message):
    with pytest.raises(ValueError, match=message):
        rule_from(curve)(RAYS[0])


def test_a_minorants_step_is_capped_inside_the_domain():
    rule = as_minorant(rule_from(lambda ray, alpha: alpha * ray.slope + alpha**2 * ray.curvature / 2))
    assert rule(newton_ray([-4.0], 16)) == 0.99 / 4  # the parabola has its minimum at α = 2
    assert rule(newton_ray([-0.25], 1)) == pytest.approx(1 + 0.25**2)


def test_a_rule_from_a_curve_can_be_pickled_with_its_curve():
    rules = [
        rule_from(majorants.paper_majorant),
        rule_from(majorants.paper_majorant, closed_form=majorants.paper_step),
    ]
    for rule in rules:
        copy = pickle.loads(pickle.dumps(rule))
        assert copy(RAYS[0]) == pytest.approx(1 / (1 + RAYS[0].norm), rel=1e-6)
        assert copy.majorant(RAYS[0], 0.01) == majorants.paper_majorant(RAYS[0], 0.01)
        assert (copy.__name__, copy.is_searched) == (rule.__name__, rule.is_searched)


def parabola(ray, alpha):
    """A minorant, which has no minimum where there is no curvature."""
    return alpha * ray.slope + alpha**2 * ray.curvature / 2


def uncapped_step(ray):
    return -ray.slope / ray.curvature if ray.curvature else math.inf


def capped_step(ray):
    return min(uncapped_step(ray), 0.99 * ray.limit)


@pytest.mark.parametrize("closed_form", [None, uncapped_step, capped_step])
def test_a_minorant_without_a_minimum_goes_nearly_to_the_boundary(closed_form):
    rule = as_minorant(rule_from(parabola, closed_form))
    assert rule(newton_ray([-4.0])) == 0.99 / 4
    assert rule(newton_ray([-0.25])) == 0.99 * 4
    assert rule(newton_ray([2.0])) == 1  # there is no boundary either


def test_a_minorants_closed_form_is_still_checked():
    with pytest.raises(ValueError, match="'parabola' has no minimum"):
        rule_from(parabola, closed_form=lambda ray: 0.9 * ray.limit)


def test_a_closed_form_may_give_an_array_of_one_entry():
    rule = rule_from(majorants.paper_majorant, closed_form=lambda ray: np.array([1 / (1 + ray.norm)]))
    step = rule(newton_ray([-3.0]))
    assert step == 0.25 and isinstance(step, float)


@pytest.mark.parametrize("curve", [lambda ray, alpha, rho: alpha * ray.slope, lambda: 0])
def test_the_error_for_a_wrong_signature_shows_the_right_one(curve):
    with pytest.raises(ValueError, match=r"function of \(ray, alpha\)"):
        rule_from(curve)


@pytest.mark.parametrize("minimiser", [0.75, 1.5, 0.375])
def test_a_minimum_midway_between_two_trials_of_the_search_is_found(minimiser):
    rule = rule_from(lambda ray, alpha: (alpha - minimiser) ** 2)
    assert rule(newton_ray([1.0])) == pytest.approx(minimiser)  # the trials are powers of 2
