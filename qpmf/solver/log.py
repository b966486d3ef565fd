"""Report each iteration in the user's units."""

from qpmf.solution import Iterate, Record
from qpmf.solver.options import Options
from qpmf.solver.setup import Setup
from qpmf.solver.standard_form import Point, Step
from qpmf.solver.vectors import norm_inf

HEADER = f"{'iter':>5} {'objective':>16} {'gap':>9} {'infeas':>9} {'r':>9} {'|y|':>9} {'alpha':>9}"


def record(trace: list[Record], options: Options, setup: Setup, point: Point, step: Step) -> None:
    """Append a row to the trace, print it if `verbose` is set, and call the callback if there is one."""
    problem, scaling = setup.problem, setup.scaling
    objective = point.objective * scaling.cost + problem.constant
    row = Record(
        iteration=len(trace) + 1,
        r=step.r * scaling.cost,
        alpha=step.alpha,
        y_norm=step.ray.norm,
        objective=-objective if problem.maximize else objective,
        gap=point.complementarity * scaling.cost,
        infeasibility=norm_inf(point.residual[problem.n :] / scaling.row),
        evaluations=step.ray.evaluations,
        linear_time=step.linear_time,
        step_time=step.step_time,
    )
    trace.append(row)
    if options.verbose:
        numbers = (row.gap, row.infeasibility, row.r, row.y_norm, row.alpha)
        print(f"{row.iteration:5} {row.objective:16.8e}", *(f"{number:9.2e}" for number in numbers))
    if options.callback:
        x = step.x * scaling.column
        d = step.d * scaling.column
        options.callback(Iterate(row.iteration, x, d, row.r, step.ray, step.alpha))
