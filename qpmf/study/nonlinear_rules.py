"""The other step rules that notebook 11 compares on nonlinear objectives, and a function to time a run.

In the formulas, κ = θ″(0) − ‖y‖² is the objective's part of the curvature. `Line` defines the other symbols.
"""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from qpmf.majorants import sharp_step
from qpmf.ray import Ray, find_root
from qpmf.study.nonlinear import Line, Model, iterates, majorant_step


def two_rates_step(line: Line) -> float:
    """Minimise, in closed form, the majorant whose curvature is κ/(1 − αρ_f)² + ‖y‖²/(1 − αρ)².

    Args:
        line: θ along the Newton direction.

    Returns:
        The step length.
    """
    if not line.slope < 0:
        return majorant_step(line)
    # `barrier` and `objective` are the fractions of θ″(0) that come from each. The objective's fraction is
    # kept above its rounding error, since otherwise α could reach 1/ρ_f.
    barrier = min(float(line.y @ line.y) / -line.slope, 1 - 1e-12)
    objective, rho, rho_f = 1 - barrier, line.rho, line.rho_f
    root = math.hypot(rho - rho_f + barrier - objective, 2 * math.sqrt(barrier * objective))
    return 2 / (1 + rho + rho_f + root)


def interval_step(line: Line) -> float:
    """Minimise the sharp majorant of `interval_ray`.

    Args:
        line: θ along the Newton direction, for a loss whose curvature peaks at 0, as the logistic loss's
            does.

    Returns:
        The step length.
    """
    return sharp_step(interval_ray(line))


def interval_ray(line: Line) -> Ray:
    """Bound the loss by a quadratic, using each term's greatest curvature over an interval of steps.

    The interval runs from 0 to the step that the rule `sharp` would take if the loss were quadratic.

    Args:
        line: θ along the Newton direction, for a loss whose curvature peaks at 0.

    Returns:
        A `Ray` that lies above `line` on that interval.
    """
    longest = sharp_step(Ray(line.slope, max(-line.slope - float(line.y @ line.y), 0), line.y))
    end = line.u + longest * line.v
    peak = np.clip(0, np.minimum(line.u, end), np.maximum(line.u, end))
    line.evaluations += 1  # this costs one pass over the data, as a value of θ does
    return Ray(line.slope, float(line.loss.curvature(peak) @ line.v**2) / line.r, line.y)


def exact_step(line: Line) -> float:
    """Minimise θ to three digits. More digits would cost evaluations, and save no iterations.

    Args:
        line: θ along the Newton direction.

    Returns:
        The step length.
    """
    guess = min(1, 1 / (2 * max(line.rho, line.rho_f) or 1))
    return find_root(line.derivative, guess, rtol=1e-3) or guess


def armijo_step(line: Line, c: float = 1e-4, shrink: float = 0.5, fraction: float = math.inf) -> float:
    """Backtrack until the Armijo condition θ(α) ≤ c·α·θ′(0) holds, or α falls to 1e-12.

    Args:
        line: θ along the Newton direction.
        c: The constant of the condition.
        shrink: The factor by which α is multiplied after each failure.
        fraction: The first trial is this fraction of the step to the nearest constraint, or 1 if that is
            smaller.

    Returns:
        The step length.
    """
    alpha = min(1, fraction / line.rho) if line.rho else 1.0
    while alpha > 1e-12 and line(alpha) > c * alpha * line.slope:
        alpha *= shrink
    return alpha


def paper_step(line: Line) -> float:
    """Return the analogue of MF, which is `majorant_step` with ‖y‖ in place of ρ.

    Args:
        line: θ along the Newton direction.

    Returns:
        The step length 1/(1 + max(‖y‖, ρ_f)).
    """
    return 1 / (1 + max(float(np.linalg.norm(line.y)), line.rho_f))


def exponential_step(line: Line) -> float:
    """For the logistic loss, minimise the majorant whose curvature is κ·exp(2αρ_f) + ‖y‖²/(1 − αρ)².

    The minimiser has no closed form, but each trial is O(1) work, and none evaluates the loss.

    Kept only for released programs.
    """
    square, beta = float(line.y @ line.y), max(2 * line.rho_f, 1e-12)
    kappa = max(-line.slope - square, 0)

    def derivative(alpha: float) -> float:
        if alpha * line.rho >= 1 or alpha * beta > 500:
            return math.inf
        return line.slope + kappa * math.expm1(alpha * beta) / beta + square * alpha / (1 - alpha * line.rho)

    return find_root(derivative, majorant_step(line), rtol=1e-6) or majorant_step(line)


def measure(model: Model, step: Callable[[Line], float]) -> dict[str, Any]:
    """Run the barrier method on a model with one step rule, and time it.

    Args:
        model: The problem and its starting point.
        step: The step rule.

    Returns:
        A row of a table, with the keys "status", "iterations", "evaluations", "objective" and "seconds". The
        status is "stalled" if the run raised a ValueError, and otherwise "converged". That means only that
        the stopping test passed: check the objective against `independent_optimum`.
    """
    started, x, evaluations, status = perf_counter(), model.x0, [], "converged"
    try:
        for point, line, _ in iterates(model, step):
            x = point
            evaluations.append(line.evaluations)
    except ValueError:
        status = "stalled"
    seconds = perf_counter() - started
    return {
        "status": status,
        "iterations": len(evaluations),
        "evaluations": sum(evaluations),
        "objective": model.objective(x),
        "seconds": seconds,
    }
