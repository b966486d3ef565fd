"""The test bench for a reader's own step rule: the steps of notebook 12.

It draws the reader's bounds on θ, searches for counterexamples to them, and summarises their comparison with
other step rules. It has nothing to do with `benchmark/`, which times qpmf against other solvers.

A "bound" here is a step rule that carries a majorant or a minorant of θ, such as `rule_from` returns.
"""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from qpmf.curves import curve_of, kind_of
from qpmf.ray import Ray
from qpmf.rules import StepRule, checked_step, find_rule
from qpmf.solution import Iterate
from qpmf.study import race
from qpmf.study.cases import Case, as_case
from qpmf.study.counterexamples import (
    Counterexample,
    as_markdown,
    as_text,
    complexity,
    draw_counterexamples,
    search_beyond_step,
    search_up_to_step,
)
from qpmf.study.elimination import without_equalities
from qpmf.study.output import remove_figure, save_table, show_figure, show_markdown, show_table
from qpmf.study.plots import rays_figure
from qpmf.study.refutation import Verdict, check_bound
from qpmf.study.runs import iterates_of, named
from qpmf.study.style import LABELS, panels, plain_ticks, shared_legend, style

MAX_RAYS = 1000  # at most this many Rays are taken from the reader's problems
HEADINGS = {  # the columns of bound.csv that the notebook shows, with their headings
    "majorant": "rule",
    "source": "source",
    "rays": "directions",
    "compared": "compared",
    "refuting": "refuting",
    "holds": "holds",
    "holds_beyond_step": "holds beyond step",
    "least_share": "smallest decrease ratio",
}
RulesByName = Mapping[str, Any]


def line_up(rivals: list[str | StepRule], bounds: list[StepRule]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give each rule the name that it has in every table and figure, and print which bounds are tested.

    Args:
        rivals: The rules to compare with, as names or functions.
        bounds: The reader's bounds.

    Returns:
        All of the rules by name, and the bounds alone by name.
    """
    rules = named([*rivals, *bounds])
    mine = {name: rule for name, rule in rules.items() if any(rule is bound for bound in bounds)}
    for name, rule in mine.items():
        print(f"Testing {getattr(rule, 'source', LABELS.get(name, name))} as a {kind_of(rule)}.")
    return rules, mine


def draw(iterates: Mapping[str, Iterate], rules: RulesByName, out: str = "") -> None:
    """Show θ with each rule's bound and step. A rule that raises an error is reported and left out.

    Args:
        iterates: The iterates to draw, one in each panel, by the panel's title.
        rules: The rules by name.
        out: The folder to save the figure in, or "" to save nothing.
    """
    drawable = {}
    for name, rule in rules.items():
        try:
            for iterate in iterates.values():
                _try_on(find_rule(rule), iterate.ray)
        except Exception as error:
            print(f"{name} cannot be drawn. {type(error).__name__}: {error}")
        else:
            drawable[name] = rule
    alt = "θ and each bound against the step, at several iterates, with each rule's step marked."
    show_figure(rays_figure(iterates, drawable or ["exact"]), out, "bound", alt=alt, pdf=True)


def rays_of(problems: Iterable[Case], **options: Any) -> list[Ray]:
    """Collect the Rays that LS meets on some problems.

    Args:
        problems: The problems, as `race.entries` returns them. One that cannot be run is skipped.
        **options: Options for the barrier method, such as `schedule` and `rtol`.

    Returns:
        The Rays whose y is not zero. If there are more than `MAX_RAYS`, an evenly spaced sample of them.
    """
    rays: list[Ray] = []
    for case in map(as_case, problems):
        with suppress(ValueError):  # `race.race` reports why a problem cannot be run
            problem, own_options = case.load()
            run = iterates_of(without_equalities(problem), "LS", **options | own_options)
            rays += [iterate.ray for iterate in run if iterate.ray.norm]
    return rays[:: math.ceil(len(rays) / MAX_RAYS) or 1]


def verdicts_on(bounds: RulesByName, sources: Mapping[str, list[Ray]]) -> dict[str, list[Verdict]]:
    """Test each bound on each collection of Rays, without showing anything.

    Args:
        bounds: The bounds by name.
        sources: Lists of Rays, by a name that says where they came from.

    Returns:
        For each bound's name, one `Verdict` for each list that is not empty.
    """
    return {
        name: [check_bound(rule, rays) for rays in sources.values() if rays] for name, rule in bounds.items()
    }


def try_to_refute(
    bounds: RulesByName, sources: Mapping[str, list[Ray]], out: str = ""
) -> dict[str, list[Verdict]]:
    """Test each bound on each collection of Rays, and show the verdicts with any counterexamples and errors.

    Args:
        bounds: The bounds by name.
        sources: Lists of Rays, by a name that says where they came from.
        out: The folder to save the table and the figure in, or "" to save nothing.

    Returns:
        For each bound's name, one `Verdict` for each list that is not empty.
    """
    sources = {source: rays for source, rays in sources.items() if rays}
    verdicts = verdicts_on(bounds, sources)
    table = pd.DataFrame(
        {"majorant": name, "kind": kind_of(bounds[name]), "source": source} | verdict.row()
        for name in bounds
        for source, verdict in zip(sources, verdicts[name], strict=True)
    )
    remove_figure(out, "counterexample")
    save_table(table, out, "bound")
    ratio_format = {HEADINGS["least_share"]: ".3g"}
    show_table(table[list(HEADINGS)].rename(columns=HEADINGS), rough=ratio_format, formats=ratio_format)

    refuted = {}
    for name, found in verdicts.items():
        print(LABELS.get(name, name), _describe_verdicts(bounds[name], found))
        if counterexample := _simplest_counterexample(found):
            refuted[name] = bounds[name], counterexample
            show_markdown(as_markdown(counterexample), f"Take {as_text(counterexample)}")
        if mistakes := [verdict.first_wrong_step for verdict in found if verdict.first_wrong_step]:
            print(f"For example, {mistakes[0]}.")
        if errors := [verdict.first_error for verdict in found if verdict.first_error]:
            print(f"The first error was {errors[0]}")
    if refuted:
        alt = "θ and the false bound on its counterexample, and their difference, which has the wrong sign."
        show_figure(draw_counterexamples(refuted), out, "counterexample", alt=alt, pdf=True)
    return verdicts


def require_judged(bounds: RulesByName, verdicts: Mapping[str, list[Verdict]]) -> None:
    """Raise a ValueError if a bound was edited after it was tested. Kept only for released programs."""
    for name, rule in bounds.items():
        if name not in verdicts or verdicts[name][0].rule is not rule:
            raise ValueError(f'{name} has changed since it was tested. Run "Try to refute it" first.')


def marks(verdicts: Mapping[str, list[Verdict]]) -> dict[str, str]:
    """Return the labels that flag, in the table of the race, the bounds that did not hold.

    Args:
        verdicts: The result of `verdicts_on`.

    Returns:
        By the bound's name, "refuted" if there is a counterexample between 0 and its step, and otherwise
        "unchecked" if it could not be compared with θ on every Ray. Bounds that held are left out.
    """
    failed = {name: found for name, found in verdicts.items() if not all(one.holds for one in found)}
    return {
        name: "refuted" if any(one.refuting for one in found) else "unchecked"
        for name, found in failed.items()
    }


def remarks(rules: RulesByName, verdicts: Mapping[str, list[Verdict]]) -> str:
    """Return the caveats that belong in the caption of the race's table.

    Args:
        rules: All of the rules in the race, by name.
        verdicts: The result of `verdicts_on`.

    Returns:
        Sentences that say which bounds failed a test, and which rules' times include a numerical search for
        the bound's minimiser. The text is empty if there are none.
    """
    sentences = [
        f"{LABELS.get(name, name)} {_describe_verdicts(rules[name], found)}"
        for name, found in verdicts.items()
        if any(
            not one.holds or one.refuting_beyond_step or one.other_steps or one.wrong_steps for one in found
        )
    ]
    if searched := [name for name, rule in rules.items() if getattr(find_rule(rule), "is_searched", False)]:
        sentences.append(f"The seconds of {', '.join(searched)} include a search for the bound's minimiser.")
    return " ".join(sentences)


def summarise(runs: pd.DataFrame, bounds: RulesByName, out: str = "") -> None:
    """Show how each rule's iteration counts compare with each bound's, in tables and a figure.

    A warning is printed for each problem on which the rules reached different objective values.

    Args:
        runs: The result of `race.race`.
        bounds: The bounds by name.
        out: The folder to save the figure in, or "" to save nothing.
    """
    solved = runs[runs["status"] == "optimal"]
    answers = solved.groupby("problem")["objective"]
    for problem in answers.max().index[answers.max() - answers.min() > 1e-6 * (1 + answers.max().abs())]:
        print(f"Warning: on {problem} the rules' objectives differ by more than 1e-6.")
    for name in bounds:
        if name in set(solved["rule"]):
            print(f"Against {LABELS.get(name, name)}:")
            show_table(race.against(runs, name))
        else:
            print(f"{LABELS.get(name, name)} solved no problem, so it cannot be compared.")
    remove_figure(out, "race")
    if len(solved):
        alt = "Each rule's iterations to the optimum, with a row for each problem."
        show_figure(_iterations_figure(solved), out, "race", alt=alt, pdf=True)


def _try_on(rule: StepRule, ray: Ray) -> None:
    """Evaluate the rule, and its bound if it has one, on the Ray, so that any error in them is raised."""
    if curve_of(rule):
        search_up_to_step(rule, ray)
        search_beyond_step(rule, ray)
    else:
        checked_step(rule, ray)


def _simplest_counterexample(verdicts: list[Verdict]) -> Counterexample | None:
    """Return the simplest counterexample between 0 and the step, or failing that the simplest beyond it."""
    refuting = [verdict for verdict in verdicts if verdict.refuting] or verdicts
    found = [verdict.counterexample for verdict in refuting if verdict.counterexample]
    return min(found, key=complexity, default=None)


def _describe_verdicts(rule: StepRule, verdicts: list[Verdict]) -> str:
    """Return the sentences that follow a bound's name. To suit a caption, Rays are "test directions"."""
    rays, compared = sum(one.rays for one in verdicts), sum(one.compared for one in verdicts)
    if any(one.refuting for one in verdicts):
        text = f"is refuted: it is not a {kind_of(rule)}."
    elif compared < rays:
        text = f"is unchecked: it could be compared with θ on only {compared} of {rays} test directions."
    elif any(one.refuting_beyond_step for one in verdicts):
        text = "held up to its step, but is refuted beyond it."
    else:
        text = f"held on all {rays} test directions, which is not a proof."
    if other_steps := sum(one.other_steps for one in verdicts):
        text += f" On {other_steps} test directions it has no minimum inside θ's domain,"
        text += " so another step is taken."
    if wrong_steps := sum(one.wrong_steps for one in verdicts):
        text += f" On {wrong_steps} test directions its closed form misses the bound's minimum."
    return text


def _iterations_figure(solved: pd.DataFrame) -> Figure:
    figure, (ax,) = panels(1, width=7.5)
    positions = {problem: k for k, problem in enumerate(solved["problem"].unique())}
    figure.set_figheight(max(3, 1.5 + 0.25 * len(positions)))
    for rule, rows in solved.groupby("rule", sort=False):
        marker = style(rule, linestyle="", markersize=9, markerfacecolor="none", markeredgewidth=1.5)
        ax.semilogx(rows["iterations"], rows["problem"].map(positions), **marker)
    plain_ticks(ax.xaxis)
    ax.set_yticks(list(positions.values()), list(positions), parse_math=False)
    ax.set(xlabel="iterations to the optimum", ylim=(len(positions) - 0.5, -0.5))
    return shared_legend(figure, 4)
