"""Notebook 12's steps for a reader's own bounds: name them, draw them, try to refute them, and race them."""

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
from qpmf.study.counterexamples import beyond_step, figure_of, in_mathematics, in_words, size, up_to_step
from qpmf.study.elimination import without_equalities
from qpmf.study.output import remove_figure, save_table, show_figure, show_markdown, show_table
from qpmf.study.plots import rays_figure
from qpmf.study.refutation import Verdict, judge
from qpmf.study.runs import iterates_of, named
from qpmf.study.style import LABELS, panels, plain_ticks, shared_legend, style

MAX_RAYS = 1000  # from the reader's problems
SHOWN = ["majorant", "source", "rays", "compared", "refuting", "holds", "holds_beyond_step", "least_share"]
Named = Mapping[str, Any]


def line_up(rivals: list[str | StepRule], bounds: list[StepRule]) -> tuple[dict[str, Any], dict[str, Any]]:
    """All the rules, and the bounds among them, under the one name that each has everywhere."""
    rules = named([*rivals, *bounds])
    mine = {name: rule for name, rule in rules.items() if any(rule is bound for bound in bounds)}
    for name, rule in mine.items():
        print(f"Judging {getattr(rule, 'source', LABELS.get(name, name))} as a {kind_of(rule)}.")
    return rules, mine


def draw(iterates: Mapping[str, Iterate], rules: Named, out: str = "") -> None:
    """A rule that fails on one of the Rays is left out, with its error."""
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


def rays_of(problems: Iterable[race.Entry], **options: Any) -> list[Ray]:
    """The iterates of LS on each problem that can be raced, thinned evenly if they are many."""
    rays: list[Ray] = []
    for _, load in problems:
        with suppress(ValueError):  # the race will give the reason
            problem, own_options = load()
            run = iterates_of(without_equalities(problem), "LS", **options | own_options)
            rays += [iterate.ray for iterate in run if iterate.ray.norm]
    return rays[:: math.ceil(len(rays) / MAX_RAYS) or 1]


def verdicts_on(bounds: Named, sources: Mapping[str, list[Ray]]) -> dict[str, list[Verdict]]:
    """Each bound's verdict on each source that has any Rays."""
    return {name: [judge(rule, rays) for rays in sources.values() if rays] for name, rule in bounds.items()}


def try_to_refute(bounds: Named, sources: Mapping[str, list[Ray]], out: str = "") -> dict[str, list[Verdict]]:
    """Show and save each bound's verdict on each source of Rays, with its evidence."""
    sources = {source: rays for source, rays in sources.items() if rays}
    verdicts = verdicts_on(bounds, sources)
    table = pd.DataFrame(
        {"majorant": name, "kind": kind_of(bounds[name]), "source": source} | verdict.row()
        for name in bounds
        for source, verdict in zip(sources, verdicts[name], strict=True)
    )
    remove_figure(out, "counterexample")
    save_table(table, out, "bound")
    shown = table[SHOWN].assign(least_share=table["least_share"].map("{:.3g}".format))
    show_table(shown.rename(columns={"majorant": "rule"}), rough=["least_share"])

    refuted = {}
    for name, found in verdicts.items():
        print(LABELS.get(name, name), _outcome(bounds[name], found))
        if (plainest := _plainest(found)) and plainest.counterexample:
            refuted[name] = bounds[name], plainest.counterexample
            show_markdown(
                in_mathematics(plainest.counterexample), f"Take {in_words(plainest.counterexample)}"
            )
        if mistakes := [verdict.first_wrong_step for verdict in found if verdict.first_wrong_step]:
            print(f"For example, {mistakes[0]}.")
        if errors := [verdict.first_error for verdict in found if verdict.first_error]:
            print(f"The first error was {errors[0]}")
    if refuted:
        alt = "θ and the false bound on its counterexample, and their difference, which has the wrong sign."
        show_figure(figure_of(refuted), out, "counterexample", alt=alt, pdf=True)
    return verdicts


def require_judged(bounds: Named, verdicts: Mapping[str, list[Verdict]]) -> None:
    """Kept only for released programs: refuse a bound that was edited since it got its verdict."""
    for name, rule in bounds.items():
        if name not in verdicts or verdicts[name][0].rule is not rule:
            raise ValueError(f'{name} has changed since it was judged. Run "Try to refute it" first.')


def marks(verdicts: Mapping[str, list[Verdict]]) -> dict[str, str]:
    """What the race's table puts after the name of a bound that does not hold."""
    failed = {name: found for name, found in verdicts.items() if not all(one.holds for one in found)}
    return {
        name: "refuted" if any(one.refuting for one in found) else "unchecked"
        for name, found in failed.items()
    }


def remarks(rules: Named, verdicts: Mapping[str, list[Verdict]]) -> str:
    """What a reader of the race's table must know about its rules."""
    sentences = [
        f"{LABELS.get(name, name)} {_outcome(rules[name], found)}"
        for name, found in verdicts.items()
        if any(
            not one.holds or one.refuting_beyond_step or one.other_steps or one.wrong_steps for one in found
        )
    ]
    if searched := [name for name, rule in rules.items() if getattr(find_rule(rule), "is_searched", False)]:
        sentences.append(f"The seconds of {', '.join(searched)} include a search for the bound's minimiser.")
    return " ".join(sentences)


def summarise(runs: pd.DataFrame, bounds: Named, out: str = "") -> None:
    """The other rules against each bound, and a figure of the counts."""
    solved = runs[runs["status"] == "optimal"]
    answers = solved.groupby("problem")["objective"]
    for problem in answers.max().index[answers.max() - answers.min() > 1e-6 * (1 + answers.max().abs())]:
        print(f"Take care: on {problem} the rules' objectives differ by more than 1e-6.")
    for name in bounds:
        if name in set(solved["rule"]):
            print(f"Against {LABELS.get(name, name)}:")
            show_table(race.against(runs, name))
        else:
            print(f"{LABELS.get(name, name)} solved no problem, so there is nothing to set against it.")
    remove_figure(out, "race")
    if len(solved):
        alt = "Each rule's iterations to the optimum, with a row for each problem."
        show_figure(_counts_figure(solved), out, "race", alt=alt, pdf=True)


def _try_on(rule: StepRule, ray: Ray) -> None:
    if curve_of(rule):
        up_to_step(rule, ray)
        beyond_step(rule, ray)
    else:
        checked_step(rule, ray)


def _plainest(verdicts: list[Verdict]) -> Verdict | None:
    """The one whose counterexample is best to show: up to the step if there is one, and small."""
    ranks = {
        k: (not one.refuting, size(one.counterexample))
        for k, one in enumerate(verdicts)
        if one.counterexample
    }
    return verdicts[min(ranks, key=ranks.__getitem__)] if ranks else None


def _outcome(rule: StepRule, verdicts: list[Verdict]) -> str:
    """Sentences that follow the bound's name. They go into captions, whose readers know nothing of Rays."""
    rays, compared = sum(one.rays for one in verdicts), sum(one.compared for one in verdicts)
    if any(one.refuting for one in verdicts):
        text = f"is refuted: it is no {kind_of(rule)}."
    elif compared < rays:
        text = f"is unchecked: it could be compared with θ on only {compared} of {rays} test directions."
    elif any(one.refuting_beyond_step for one in verdicts):
        text = "held as far as its step, but is refuted beyond it."
    else:
        text = f"held on all {rays} test directions, which is no proof."
    if other_steps := sum(one.other_steps for one in verdicts):
        text += f" On {other_steps} test directions it has no minimum inside θ's domain,"
        text += " so another step is taken."
    if wrong_steps := sum(one.wrong_steps for one in verdicts):
        text += f" On {wrong_steps} test directions its closed form misses the bound's minimum."
    return text


def _counts_figure(solved: pd.DataFrame) -> Figure:
    figure, (ax,) = panels(1, width=7.5)
    places = {problem: k for k, problem in enumerate(solved["problem"].unique())}
    figure.set_figheight(max(3, 1.5 + 0.25 * len(places)))
    for rule, rows in solved.groupby("rule", sort=False):
        look = style(rule, linestyle="", markersize=9, markerfacecolor="none", markeredgewidth=1.5)
        ax.semilogx(rows["iterations"], rows["problem"].map(places), **look)
    plain_ticks(ax.xaxis)
    ax.set_yticks(list(places.values()), list(places), parse_math=False)
    ax.set(xlabel="iterations to the optimum", ylim=(len(places) - 0.5, -0.5))
    return shared_legend(figure, 4)
