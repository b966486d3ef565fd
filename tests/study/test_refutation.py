"""The search for counterexamples passes true bounds, and refutes plausible false ones."""

import math
import re

import numpy as np
import pytest
from cells import definitions

import qpmf
from qpmf.curves import as_minorant, newton_ray
from qpmf.majorants import rho_majorant, rule_from, sharp_majorant, sharp_step
from qpmf.study import refutation

NOTEBOOK = definitions(12)
RAYS = list(NOTEBOOK.made_up_rays())
SHORT_RAYS = [ray for ray in RAYS if len(ray.y) <= 30]


def taylor(ray, alpha):
    return alpha * ray.slope + alpha**2 * (ray.curvature + ray.norm**2) / 2


def root_mean_square(ray, alpha):
    return rho_majorant(ray, alpha, ray.norm / np.sqrt(len(ray.y)))


def three_times_the_typical(ray, alpha):
    return rho_majorant(ray, alpha, min(ray.rho, 3 * ray.norm / np.sqrt(len(ray.y))))


def nearly_rho(ray, alpha):
    return rho_majorant(ray, alpha, 0.99 * ray.rho)


def half_the_curvature(ray, alpha):
    return rho_majorant(ray, alpha, ray.rho) - alpha**2 * ray.curvature / 4


@pytest.mark.parametrize("name", ["paper", "sharp", "moments", "radau"])
def test_our_majorants_are_not_refuted(name):
    row = refutation.check_bound(qpmf.STEP_RULES[name], RAYS)
    assert row["holds"] and row["rays"] > 500
    assert row["holds_beyond_step"] == (name != "paper")  # Lemma 3 claims θ_C only as far as α̂


@pytest.mark.parametrize(
    "curve", [taylor, root_mean_square, three_times_the_typical, nearly_rho, half_the_curvature]
)
def test_a_false_bound_is_refuted_by_a_small_true_counterexample(curve):
    row = refutation.check_bound(rule_from(curve), SHORT_RAYS[-64:])
    found = row["counterexample"]
    y, curvature, alpha = found.ray.y, found.ray.curvature, found.alpha
    assert not row["holds"] and len(y) <= 20
    barrier = sum(t - math.log1p(t) if t > -1 else math.inf for t in alpha * y)
    theta = -alpha * (curvature + y @ y) + alpha**2 * curvature / 2 + barrier
    assert curve(found.ray, alpha) < theta


def test_a_curve_that_is_never_finite_does_not_pass():
    verdicts = refutation.check_bounds({"nan": rule_from(lambda ray, alpha: math.nan)}, {"five": RAYS[:5]})
    assert NOTEBOOK.outcome(verdicts) == "unchecked" and "only 0 of 5" in NOTEBOOK.verdict(verdicts)


def test_a_bound_with_a_mistake_in_one_branch_does_not_hold():
    def broken(ray, alpha):
        return np.sum(ray.y[1:] * ray.y) if len(ray.y) == 5 else sharp_majorant(ray, alpha)

    verdict = refutation.check_bound(rule_from(broken), RAYS[200:300])
    assert (verdict["rays"] - verdict["compared"], verdict["holds"]) == (56, False)
    assert re.match(r"ValueError: .*broadcast.*m = 5, y = \(", verdict["first_error"])


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_ray_on_which_the_bound_has_no_value_is_not_compared(value):
    rule = rule_from(lambda ray, alpha: sharp_majorant(ray, alpha) if ray.rho else value)
    verdict = refutation.check_bound(rule, [newton_ray([-1.0]), newton_ray([2.0])])
    assert (verdict["compared"], verdict["holds"]) == (1, False) and "not finite" in verdict["first_error"]


def test_a_bound_that_fails_only_on_long_rays_gets_a_short_counterexample():
    def capped(ray, alpha):
        return rho_majorant(ray, alpha, ray.rho if len(ray.y) < 2000 else ray.rho / 2)

    found = refutation.check_bound(rule_from(capped), RAYS[-4:])["counterexample"]
    assert len(found.ray.y) == 2000 and len(str(found)) < 150


def test_a_bound_that_fails_only_beyond_its_step_gets_a_counterexample():
    def flattened(ray, alpha):
        step = sharp_step(ray)
        return sharp_majorant(ray, min(alpha, step)) - 1e-3 * ray.slope * max(0, alpha - step)

    verdict = refutation.check_bound(rule_from(flattened), RAYS[:100])
    ray, alpha, _, _ = verdict["counterexample"]
    assert verdict["holds"] and alpha > sharp_step(ray) and flattened(ray, alpha) < ray(alpha) < math.inf


def test_the_printed_counterexample_is_valid_however_small_the_violation():
    def barely(ray, alpha):
        return sharp_majorant(ray, alpha) + 1e-6 * alpha * ray.slope

    text = str(refutation.check_bound(rule_from(barely), RAYS[:64])["counterexample"])
    _, y, curvature, alpha, theta, bound = map(float, re.findall(r"(?:= \(?|is )(-?\d[\d.e-]*\d|-?\d)", text))
    ray = newton_ray([y], curvature)
    assert bound < theta and barely(ray, alpha) < ray(alpha) == pytest.approx(theta)


def test_a_minorant_is_checked_from_below():
    def parabola(ray, alpha):
        return alpha * ray.slope + alpha**2 * ray.curvature / 2

    true, false = (
        refutation.check_bound(as_minorant(rule_from(one)), RAYS[:100]) for one in (parabola, taylor)
    )
    assert true["holds"] and true["other_steps"] and not true["counterexample"]
    assert not false["holds"] and false["counterexample"].bound > false["counterexample"].theta


def test_a_closed_form_that_is_wrong_only_on_long_rays_is_reported():
    def wrong_closed_form(ray):
        return sharp_step(ray) / (2 if len(ray.y) > 100 else 1)

    short, long = (newton_ray(np.full(m, -1.0)) for m in (100, 101))  # sharp's step is ½
    verdict = refutation.check_bound(rule_from(sharp_majorant, closed_form=wrong_closed_form), [short, long])
    assert (verdict["wrong_steps"], verdict["other_steps"]) == (1, 0)
    assert "gives α = 0.25, but the bound is least at α = 0.5 (m = 101" in verdict["first_wrong_step"]


def test_the_fraction_of_the_best_decrease_that_a_step_achieves():
    ray = newton_ray([-1.0])  # θ(α) = −2α − ln(1 − α) is least at ½
    assert refutation.share_of_best(ray, 0.25) == pytest.approx((0.5 + math.log(0.75)) / (1 + math.log(0.5)))
    assert refutation.share_of_best(ray, 1) == -math.inf
    assert math.isnan(refutation.share_of_best(newton_ray([2.0]), 1))


def test_a_verdict_tells_a_wrong_closed_form_from_a_missing_minimum():
    def wrong_closed_form(ray):
        return sharp_step(ray) / (2 if len(ray.y) > 100 else 1)

    bounds = {
        "wrong_closed_form": rule_from(sharp_majorant, closed_form=wrong_closed_form),
        "line": as_minorant(rule_from(lambda ray, alpha: alpha * ray.slope)),
    }
    verdicts = refutation.check_bounds(bounds, {"long": [newton_ray([-1.0] * 101)] * 2})
    about_wrong_form, about_line = (NOTEBOOK.verdict(verdicts.iloc[[k]]) for k in range(2))
    assert "closed form misses" in about_wrong_form and "no minimum" not in about_wrong_form
    assert "no minimum" in about_line and "closed form" not in about_line
