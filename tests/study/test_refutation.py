"""The search for counterexamples spares true bounds, and finds out plausible false ones."""

import math

import numpy as np
import pytest

import qpmf
from qpmf.majorants import rho_majorant, rule_from
from qpmf.study import refutation
from qpmf.study.output import png

RAYS = list(refutation.made_up_rays())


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


@pytest.mark.parametrize("name", ["paper", "sharp", "moments"])
def test_our_majorants_survive(name):
    row, counterexample = refutation.check(qpmf.STEP_RULES[name], RAYS)
    assert row["holds"] and row["rays"] > 500 and counterexample is None


@pytest.mark.parametrize(
    "curve", [taylor, root_mean_square, three_times_the_typical, nearly_rho, half_the_curvature]
)
def test_a_false_bound_is_refuted_by_a_small_true_counterexample(curve):
    row, found = refutation.check(rule_from(curve), RAYS)
    y, curvature, alpha = found.ray.y, found.ray.curvature, found.alpha
    assert not row["holds"] and len(y) <= 20
    barrier = sum(t - math.log1p(t) if t > -1 else math.inf for t in alpha * y)
    theta = -alpha * (curvature + y @ y) + alpha**2 * curvature / 2 + barrier
    assert curve(found.ray, alpha) < theta


def test_a_counterexample_has_a_picture():
    rule = rule_from(taylor)
    _, found = refutation.check(rule, RAYS[:50])
    assert png(refutation.counterexample_figure("$a_b^", rule, found)).startswith(b"\x89PNG")


def test_a_curve_that_is_never_finite_does_not_pass():
    with pytest.raises(ValueError, match="not finite on any Ray"):
        refutation.check(rule_from(lambda ray, alpha: math.nan), RAYS[:5])
