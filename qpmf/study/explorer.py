"""The interactive figure of notebook 8, and the controls that redraw it."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import ipywidgets as widgets
from matplotlib.figure import Figure

from qpmf.examples import EXAMPLES, example
from qpmf.rules import STEP_RULES, StepRule
from qpmf.solution import Iterate, Solution
from qpmf.solver.barrier import Schedule
from qpmf.study.output import png
from qpmf.study.plots import draw_convergence, draw_ray
from qpmf.study.runs import example_optimum, named, watch
from qpmf.study.style import LABELS, panels, shared_legend


@lru_cache(maxsize=32)
def _run(name: str, m: int, r0: float, rule: str | StepRule) -> tuple[Solution, list[Iterate]]:
    return watch(example(name, m), rule, schedule=Schedule(r0=r0), max_iter=1000)


def view(name: str, m: int, r0: float, iteration: int, rules: Sequence[str | StepRule]) -> Figure:
    """Draw each rule's step at one iterate on the left, and the convergence of each rule on the right.

    Args:
        name: The example, such as "4.3".
        m: The example's size.
        r0: The initial barrier parameter.
        iteration: Which iterate of the first rule's run to draw, counted from 1. If the run is shorter, its
            last iterate is drawn.
        rules: The step rules, as names or functions.

    Returns:
        The figure.
    """
    runs = {label: _run(name, m, r0, rule) for label, rule in named(rules).items()}
    first_rule, (_, iterates) = next(iter(runs.items()))
    iterate = iterates[min(iteration, len(iterates)) - 1]
    figure, (left, right) = panels(2, width=5.5)
    draw_ray(left, iterate.ray, rules, values=True)
    title = f"Iteration {iterate.iteration} of {LABELS.get(first_rule, first_rule)}"
    left.set_title(f"{title}: r = {iterate.r:.3g}, ‖y‖ = {iterate.ray.norm:.3g}", parse_math=False)
    solutions = {label: solution for label, (solution, _) in runs.items()}
    draw_convergence(right, solutions, example_optimum(name, m))
    if right.axison:
        right.axvline(iterate.iteration, color="0.6", linewidth=1)
    right.set_title(f"Example {name}, m = {m}")
    return shared_legend(figure, 4)


def explorer(name: str, m: int, r0: float, iteration: int, rules: Sequence[str | StepRule]) -> widgets.Widget:
    """Build a widget with a control for each argument of `view`, above the figure that `view` draws.

    Args:
        name: The example that is shown first.
        m: Its size.
        r0: The initial barrier parameter.
        iteration: The iterate that is shown first.
        rules: The rules that are selected at first. The menu also offers every built-in rule.

    Returns:
        The widget, for a notebook to display.
    """
    offered = named([*rules, *STEP_RULES])
    example_menu = widgets.Dropdown(options=EXAMPLES, value=name, description="example")
    m_slider = _log_slider("m", m, 1, 300, step=0.05, readout_format=".0f")
    r0_slider = _log_slider("initial r", r0, 1e-4, 1e10, step=0.5)
    iteration_slider = widgets.IntSlider(
        iteration, min=1, max=iteration, description="iteration", continuous_update=False
    )
    options = [(LABELS.get(name, name), name) for name in offered]
    rule_menu = widgets.SelectMultiple(options=options, value=list(named(rules)), description="rules", rows=8)
    picture = widgets.Image(format="png", layout={"max_width": "100%"})
    note = widgets.Label()

    def redraw(_: object = None) -> None:
        selected = [offered[label] for label in rule_menu.value]
        if not selected:
            note.value = "Choose at least one rule."
            return
        try:
            case = example_menu.value, round(m_slider.value), r0_slider.value
            iteration_slider.max = _run(*case, selected[0])[0].iterations
            picture.value = png(view(*case, iteration_slider.value, selected))
            note.value = ""
        except ValueError as error:  # the reader's own rule returned an invalid step
            note.value = str(error)

    redraw()
    for control in (example_menu, m_slider, r0_slider, iteration_slider, rule_menu):
        control.observe(redraw, "value")
    return widgets.VBox(
        [
            widgets.HBox([widgets.VBox([example_menu, m_slider, r0_slider, iteration_slider]), rule_menu]),
            note,
            picture,
        ]
    )


def _log_slider(name: str, value: float, low: float, high: float, **options: Any) -> widgets.Widget:
    """Make a logarithmic slider, with its range widened to hold `value`, which ipywidgets would clip."""
    min_exponent, max_exponent = math.floor(math.log10(min(low, value))), math.log10(max(high, 1.001 * value))
    return widgets.FloatLogSlider(
        value, min=min_exponent, max=max_exponent, description=name, continuous_update=False, **options
    )
