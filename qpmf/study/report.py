"""Lay out Tables I–V as the paper does, state whether each replicates, and write results/README.md."""

from io import StringIO
from pathlib import Path

import pandas as pd

from qpmf.rules import STEP_RULES
from qpmf.study.output import (
    as_written,
    csv,
    header_levels,
    latex,
    markdown,
    save_forms,
    show_markdown,
    show_table,
)
from qpmf.study.style import LABELS
from qpmf.study.tables import CAPTIONS, EXAMPLE_OF, SEARCHES, baseline, ratios

# Kept only for released programs, whose stored Table V had these two examples.
CAPTION_WITH_VARIANT = "Table V. Example 4.4 as printed, and 4.4+, our variant with x ≥ 0."
OTHERS = "Iterations of the other rules, measured."
INTRODUCTION = """# Tables I–V

`qpmf reproduce` writes this page from the CSV files beside it, and `qpmf reproduce --check` tests both.

MF is the paper's closed-form step, and LS is Wolfe's line search. *Printed* figures are the paper's, and
*measured* ones are ours. The other columns are our own step rules, which the first notebook introduces:
`wolfe` and `wolfe90` are two variants of Wolfe's search, and `sharp` minimises a sharper majorant.

The printed times come from MATLAB on an unnamed machine, so compare the ratios of times, and not the times
themselves. The settings are our assumptions. [`run.json`](run.json) records them, and describes our machine.
"""


def as_printed(results: pd.DataFrame) -> pd.DataFrame:
    """A row for each size: the iterations and seconds of LS and MF, as printed and as measured.

    Any rule of the user's own follows them, with its measured figures.
    """
    by_size = results.set_index(_sizes(results))
    columns: dict[str, pd.Series] = {}
    for in_print, rule in (("LS", baseline(results)), ("MF", "paper")):
        label = LABELS.get(rule, rule)
        rows = by_size[by_size["rule"] == rule]
        if len(rows):
            columns |= {
                f"{in_print} iterations, printed": _formatted(rows["printed_iterations"], ".0f"),
                f"{label} iterations, measured": counts(rows),
                f"{in_print} seconds, printed": _formatted(rows["printed_seconds"], ".6f"),
                f"{label} seconds, measured": _formatted(rows["seconds"], ".3g"),
            }
    for rule in _in_main_table(results):
        rows = by_size[by_size["rule"] == rule]
        columns[f"{rule} iterations, measured"] = counts(rows)
        columns[f"{rule} seconds, measured"] = _formatted(rows["seconds"], ".3g")
    return pd.DataFrame(columns, index=by_size.index.unique()).rename_axis("(m, n)").reset_index()


def show(results: pd.DataFrame) -> None:
    """Show a table in a notebook in the paper's layout, with the other rules under it."""
    printed, others = as_printed(results), other_rules(results)
    if printed.shape[1] > 1:
        levels = [header_levels(name) for name in printed.columns[1:]]
        printed.columns = pd.MultiIndex.from_tuples([("", "", "(m, n)"), *levels])
        show_table(printed, rough=[name for name in levels if name[1:] == ("seconds", "measured")])
    if others.shape[1] > 1:
        show_markdown(OTHERS)
        show_table(others)


def other_rules(results: pd.DataFrame) -> pd.DataFrame:
    """A row for each size, and a column of iterations for each rule that `as_printed` leaves out."""
    rows = results.set_index(_sizes(results))
    others = rows[~rows["rule"].isin([baseline(results), "paper", *_in_main_table(results)])].groupby(
        "rule", sort=False
    )
    columns = {name: counts(runs) for name, runs in others}
    return pd.DataFrame(columns, index=rows.index.unique()).rename_axis("(m, n)").reset_index()


def verdict(results: pd.DataFrame) -> str:
    """Say whether MF needs fewer iterations than LS and half its time, and whether other searches agree."""
    search = baseline(results)
    if not {"paper", search} <= set(results["rule"]):
        return "No verdict: MF and LS were not both run."
    rival = LABELS.get(search, f"`{search}`")
    sentences = []
    for name, rows in results.groupby("example", sort=False):
        found, wins = ratios(rows), {s: ratios(rows, s)["iteration_ratio"] < 1 for s in SEARCHES}
        opening = f"On {name}: " if results["example"].nunique() > 1 else ""
        if found.empty:
            sentences.append(f"{opening}cannot be tested, since at no size are both runs optimal.")
            continue
        won, halved, count = wins[search].sum(), (found["time_ratio"] <= 0.5).sum(), len(found)
        outcome = "replicated" if won == count else "partly replicated" if won else "not replicated"
        sentences.append(
            f"{opening}{outcome}. MF takes fewer iterations than {rival} at {won} of {count} sizes "
            f"(it takes {_span(found['iteration_ratio'])} times as many). The claim that MF needs at most "
            f"half of {rival}'s time holds at {halved} of {count} (it takes {_span(found['time_ratio'])} "
            "times as long)."
        )
        if uncounted := len(rows.groupby(["m", "n"])) - count:
            sentences.append(f"At {uncounted} more, a run missed the optimum, which counts for neither rule.")
        others = {s: w.sum() for s, w in wins.items() if len(w) and s != search}
        if others:
            depends = "depends on" if set(others.values()) != {won} else "does not depend on"
            against = " and ".join(f"{number} of them against `{s}`" for s, number in others.items())
            sentences.append(f"The number of sizes won {depends} the search: MF wins {against}.")
    return "**Verdict:** " + " ".join(sentences)


def caption_of(number: int, results: pd.DataFrame) -> str:
    """A table's caption, which says what was run and names every setting that differs from ours."""
    example, search = results["example"].iloc[0], baseline(results)
    settings = results["settings"].iloc[0] if "settings" in results else ""
    if results["example"].eq("4.4+").any():
        sentences = [CAPTION_WITH_VARIANT]
    elif example == EXAMPLE_OF[number] or not settings:
        sentences = [CAPTIONS[number]]
    else:
        sentences = [CAPTIONS[number].split(".")[0] + ". Its example is replaced by other data."]
    if settings:
        sentences.append(f"Settings that differ from qpmf's own: {settings}.")
    if example == "4.4" and "next_r = " in settings:
        sentences.append("next_r saw x and d in that basis, and not in the paper's variables.")
    if results["status"].str.contains("stopped").any():
        sentences.append("A run marked (stopped) ended before it met the tolerance that atol and rtol give.")
    if search != SEARCHES[0]:
        sentences.append(f"LS was not run, so the printed LS stands beside {search}.")
    return " ".join(sentences)


def as_text(number: int, results: pd.DataFrame, form: str = "md") -> str:
    """Table `number` as Markdown or LaTeX."""
    caption = caption_of(number, results)
    main, others = as_printed(results), other_rules(results)
    if form == "md":
        texts = [markdown(main, caption), markdown(others, OTHERS)]
    else:  # LaTeX gives the table a number of its own
        caption = caption.replace(".", " of Chaghoub and Benterki, run again.", 1)
        texts = [latex(main, caption, f"table_{number}"), latex(others, OTHERS, f"table_{number}_others")]
    return "\n".join(texts if others.shape[1] > 1 else texts[:1])


def stored(folder: Path) -> dict[int, pd.DataFrame]:
    """The tables that a results folder holds, by number."""
    paths = {number: folder / f"table_{number}.csv" for number in CAPTIONS}
    return {number: _read(path) for number, path in paths.items() if path.exists()}


def page(*folders: Path) -> str:
    """README.md for the tables in these folders. If two folders hold the same table, the later is used."""
    tables = {number: results for folder in folders for number, results in stored(folder).items()}
    sections = (
        f"## {as_text(number, results).replace('. ', chr(10) * 2, 1)}\n{verdict(results)}\n\n"
        f"![Iterations and seconds, measured and printed](../figures/table_{number}.png)\n"
        for number, results in sorted(tables.items())
    )
    return "\n".join([INTRODUCTION, *sections])


def save(number: int, results: pd.DataFrame, out: str) -> None:
    """Write a table as CSV, and from that as Markdown and LaTeX. An empty `out` saves nothing."""
    texts = {"csv": csv(results)}
    as_stored = _read(StringIO(texts["csv"]))
    texts |= {form: as_text(number, as_stored, form) for form in ("md", "tex")}
    save_forms(out, f"table_{number}", texts)


def _read(file: Path | StringIO) -> pd.DataFrame:
    table = pd.read_csv(file, dtype={"example": str, "rule": str}, keep_default_na=False, na_values=[""])
    return as_written(table)


def _in_main_table(results: pd.DataFrame) -> list[str]:
    """The other rules in the main table: the user's own, or all of them if neither MF nor LS was run."""
    rules = list(results["rule"].unique())
    has_mf_or_ls = "paper" in rules or baseline(results) in rules
    return [rule for rule in rules if rule not in STEP_RULES or not has_mf_or_ls]


def _sizes(results: pd.DataFrame) -> pd.Series:
    sizes = "(" + results["m"].astype(str) + ", " + results["n"].astype(str) + ")"
    return results["example"] + " " + sizes if results["example"].nunique() > 1 else sizes


def counts(rows: pd.DataFrame) -> pd.Series:
    """The iterations of each run as text, with its status unless that is optimal."""
    numbers = _formatted(rows["iterations"], "g")
    return numbers.where(rows["status"] == "optimal", (numbers + " (" + rows["status"] + ")").str.strip())


def _formatted(values: pd.Series, spec: str) -> pd.Series:
    """The numbers as text in this format. A missing number is left blank."""
    return values.astype(float).map(lambda value: "" if pd.isna(value) else format(value, spec))


def _span(values: pd.Series) -> str:
    """The range of the values, such as "7.1 to 12", or one number if its ends round to the same."""
    return " to ".join(dict.fromkeys(f"{value:.2g}" for value in (values.min(), values.max())))
