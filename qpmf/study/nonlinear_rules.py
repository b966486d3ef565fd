"""More step rules for a nonlinear objective, and a race between them."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from qpmf.majorants import sharp_step
from qpmf.ray import Ray, find_root
from qpmf.study.nonlinear import Line, Model, iterates, majorant_step


def two_rates_step(line: Line) -> float:
    """Minimiser of the majorant whose curvature is κ/(1 − αρ_f)² + ‖y‖²/(1 − αρ)², in closed form."""
    if not line.slope < 0:
        return majorant_step(line)
    # The two fractions of θ″(0). The objective's is kept above its rounding error, or α could reach 1/ρ_f.
    barrier = min(float(line.y @ line.y) / -line.slope, 1 - 1e-12)
    objective, rho, rho_f = 1 - barrier, line.rho, line.rho_f
    root = math.hypot(rho - rho_f + barrier - objective, 2 * math.sqrt(barrier * objective))
    return 2 / (1 + rho + rho_f + root)


def interval_step(line: Line) -> float:
    """For a loss whose curvature peaks at 0: `sharp`, with each term's greatest curvature on the way."""
    return sharp_step(interval_ray(line))


def interval_ray(line: Line) -> Ray:
    """A Ray that lies above the line, as far as `sharp` would go if the loss were quadratic."""
    longest = sharp_step(Ray(line.slope, max(-line.slope - float(line.y @ line.y), 0), line.y))
    end = line.u + longest * line.v
    peak = np.clip(0, np.minimum(line.u, end), np.maximum(line.u, end))
    line.evaluations += 1  # a pass over the data, like a value of θ
    return Ray(line.slope, float(line.loss.curvature(peak) @ line.v**2) / line.r, line.y)


def exact_step(line: Line) -> float:
    """The minimiser of θ, to three digits: more would cost evaluations, and save no iterations."""
    guess = min(1, 1 / (2 * max(line.rho, line.rho_f) or 1))
    return find_root(line.derivative, guess, rtol=1e-3) or guess


def armijo_step(line: Line, c: float = 1e-4, shrink: float = 0.5, fraction: float = math.inf) -> float:
    """Backtrack until θ(α) ≤ c·α·θ′(0), from 1 or from `fraction` of the way to the nearest row."""
    alpha = min(1, fraction / line.rho) if line.rho else 1.0
    while alpha > 1e-12 and line(alpha) > c * alpha * line.slope:
        alpha *= shrink
    return alpha


def paper_step(line: Line) -> float:
    """The paper's kind of step, which has ‖y‖ where the majorant has ρ."""
    return 1 / (1 + max(float(np.linalg.norm(line.y)), line.rho_f))


def exponential_step(line: Line) -> float:
    """For the logistic loss: minimise the majorant whose curvature is κ·exp(2αρ_f) + ‖y‖²/(1 − αρ)².

    The root has no closed form, but each trial is O(1) work, and none evaluates the loss.

    Kept only for released programs: an earlier notebook 11 raced it.
    """
    square, beta = float(line.y @ line.y), max(2 * line.rho_f, 1e-12)
    kappa = max(-line.slope - square, 0)

    def derivative(alpha: float) -> float:
        if alpha * line.rho >= 1 or alpha * beta > 500:
            return math.inf
        return line.slope + kappa * math.expm1(alpha * beta) / beta + square * alpha / (1 - alpha * line.rho)

    return find_root(derivative, majorant_step(line), rtol=1e-6) or majorant_step(line)


def measure(model: Model, step: Callable[[Line], float]) -> dict[str, Any]:
    """One run, as a row of a table. "converged" is the method's own word, and is still to be checked."""
    started, x, lines, status = perf_counter(), model.x0, [], "converged"
    try:
        for point, line, _ in iterates(model, step):
            x = point
            lines.append(line.evaluations)
    except ValueError:
        status = "stalled"
    seconds = perf_counter() - started
    return {
        "status": status,
        "iterations": len(lines),
        "evaluations": sum(lines),
        "objective": model.objective(x),
        "seconds": seconds,
    }
