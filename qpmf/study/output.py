"""Show a table or a figure in a notebook, and save it under `out`/results or `out`/figures.

An empty `out` saves nothing. A notebook that was exported as a script has nowhere to show HTML or a picture,
so it prints plain text.
"""

import json
import os
import re
from collections.abc import Callable, Container, Hashable, Mapping
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython import get_ipython
from IPython.display import Image, display
from matplotlib.figure import Figure
from pydantic import validate_call
from pylatexenc.latexencode import unicode_to_latex

from qpmf.formats.common import replace_file
from qpmf.rules import ALIASES
from qpmf.study.parameters import as_path

# For each column of floats, a format such as ".1e", or a function that turns a number into text.
Formats = Mapping[str, str | Callable[[float], str]]
Files = Mapping[str, str | bytes]  # the contents of each file, by its path within `out`

LABELS = {key: alias for alias, key in ALIASES.items()}  # "MF" and "LS", by their keys
FORMULA = r"^[=+\-@\t\r]"  # a spreadsheet would run a cell that starts like this
# A rule's column, such as "LS seconds, printed". The rule's name may be any text.
RULE_COLUMN = re.compile(r"(?s)(.+) (iterations|seconds)(?:, (printed|measured))?")
MAX_LATEX_ROWS = 40  # in one float, so that the caption and the headings still fit on the page
# pylatexenc leaves these as they are. LaTeX would print | as a dash, and read [ or * after \\ as an option.
LATEX_PUNCTUATION = str.maketrans({"|": r"\textbar{}", "[": "{[}", "*": "{*}"})


def claim(holds: object, text: str) -> None:
    """Check a statement that a notebook's text makes about our own example, and print a note if it is false.

    It is only a note because a reader who edits the example may well make the statement false. The tests and
    `qpmf reproduce` set the environment variable QPMF_STRICT, which makes it an AssertionError.

    Args:
        holds: Whether the statement is true in this run.
        text: The statement, worded to follow "in which".
    """
    if holds:
        return
    if os.environ.get("QPMF_STRICT"):
        raise AssertionError(f"it does not hold that {text}")
    print(f"The text describes our own run, in which {text}. That does not hold in this one.")


class Chosen(str):
    """A folder that is written in as it is, even if it holds full results."""


def read_record(out: Path) -> dict[str, dict[str, Any]]:
    """The entry of each job in `out`/results/run.json. There are none if that is absent, or is not ours."""
    try:
        jobs = json.loads((out / "results" / "run.json").read_bytes())["jobs"]
        return {name: dict(entry) for name, entry in jobs.items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def destination(out: Any, quick: bool = False) -> Path:
    """The folder in which to save any run other than a full `qpmf reproduce` with the default settings.

    It is `out`, unless that holds full results: then it is `out`/custom. A quick run goes to `out`/quick if
    `out` holds anything but quick results.
    """
    jobs = {} if isinstance(out, Chosen) else read_record(Path(as_path(out)))
    if any(not job.get("quick") and (quick or not job.get("custom")) for job in jobs.values()):
        return destination(Path(as_path(out), "quick" if quick else "custom"), quick)
    return Path(as_path(out))


@validate_call
def prepared(out: Any, overwrite: bool) -> Any:
    """The `out` of a long run, after checking that it can be written. `overwrite` replaces full results."""
    out = Chosen(as_path(out)) if out and overwrite else out
    if out:
        (destination(out) / "results").mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=destination(out) / "results").close()
    return out


def save_files(files: Files, out: Any) -> None:
    """Write the files in the `destination` of `out`. If one is read-only or in use, none is replaced."""
    if out is None or out == "":
        return
    folder = destination(out)
    if folder != Path(as_path(out)):
        print(f"The full results are kept. This run is saved in {folder}.")
    for name in files:
        if (folder / name).is_file():
            open(folder / name, "ab").close()
    for name, contents in files.items():
        replace_file(folder / name, contents)


def remove_figure(out: Any, name: str) -> None:
    """Delete a figure that an earlier run saved, when this run has none of that name."""
    for suffix in ("png", "pdf") if out else ():
        (destination(out) / "figures" / f"{name}.{suffix}").unlink(missing_ok=True)


def picture(figure: Figure, form: str = "png", dpi: int = 120) -> bytes:
    """The figure as the contents of a PNG or PDF file. It is closed, so that it is not shown twice."""
    plt.close(figure)
    file, undated = BytesIO(), {"png": {"Software": None}, "pdf": {"CreationDate": None}}
    with plt.rc_context({"pdf.fonttype": 42}):  # TrueType, since many journals refuse Type 3 fonts
        figure.savefig(file, format=form, dpi=dpi, bbox_inches="tight", metadata=undated[form])
    return file.getvalue()


def save_figure(figure: Figure, out: Any, name: str, pdf: bool = False) -> bytes:
    """Save a figure as figures/`name`.png, and if asked as a PDF too. Return the PNG."""
    forms = ["png", "pdf"] if out and pdf else ["png"]
    files = {f"figures/{name}.{form}": picture(figure, form, dpi=120 if out else 85) for form in forms}
    save_files(files, out)
    return files[f"figures/{name}.png"]


def show_figure(figure: Figure, out: Any = "", name: str = "", *, alt: str = "", pdf: bool = False) -> None:
    """Show a figure with the alt text `alt`, and save it as `save_figure` does."""
    png = save_figure(figure, out, name, pdf)
    if get_ipython():
        display(Image(png, alt=alt))
    else:
        print(f"[Figure: {alt or name}]")


def show_markdown(text: str) -> None:
    """Show Markdown, with any mathematics between dollar signs."""
    _show({"text/markdown": text, "text/plain": text})


def _show(forms: dict[str, str]) -> None:
    """Show one thing, given in several forms by their MIME types."""
    if get_ipython():
        display(forms, raw=True)
    else:
        print(forms["text/plain"])


def as_time(seconds: float) -> str:
    """The format of a measured time. The notebook tests ignore a number that is followed by "s" or "ms"."""
    if seconds >= 1:
        return f"{seconds:.2f} s"
    return f"{1000 * seconds:.{1 if seconds >= 1e-3 else 3}f} ms"


def as_time_ratio(ratio: float) -> str:
    """The format of a ratio of measured times. The notebook tests ignore a number that is followed by ×."""
    return f"{ratio:.3g}×"


def label(rule: str) -> str:
    """The name by which the text calls a rule: MF and LS for "paper" and "textbook", and else its key."""
    return LABELS.get(rule, rule)


def counts(rows: pd.DataFrame) -> pd.Series:
    """The iterations of each run as text, with its status unless that is optimal."""
    numbers = rows["iterations"].map(lambda count: _cell(count, "g"))
    return numbers.where(rows["status"] == "optimal", (numbers + " (" + rows["status"] + ")").str.strip())


def show_table(frame: pd.DataFrame, rough: Container[Hashable] = (), formats: Formats | None = None) -> None:
    """Show every row and column of a table, with its numbers rounded for reading.

    Args:
        frame: The table.
        rough: The columns whose numbers may differ on another machine. These are shown after a ≈, and the
            notebook tests ignore them, so whatever the text concludes from them needs a `claim`.
        formats: For any column of floats, a format such as ".1e", or a function such as `as_time`.
            The others get four significant digits.
    """
    text = _as_text(frame.replace({"rule": LABELS}), formats)
    for name, column in zip(frame, text, strict=True):
        if name in rough:
            text[column] = text[column].replace(r"^(?=-?\d)", "≈", regex=True)
    # The plain text has no padding, so that a time with more digits does not shift the other cells.
    plain = "\n".join(" | ".join(row) for row in [list(text), *text.to_numpy().tolist()])
    with pd.option_context("display.max_colwidth", None):
        html = _with_header_levels(text).to_html(index=False, border=0)
    html = re.sub(r"(?<=\d,) (?=\d)", "&nbsp;", html)  # keeps a size such as (2, 4) on one line
    _show({"text/html": html, "text/plain": plain})


def save_table(frame: pd.DataFrame, out: Any, name: str) -> None:
    """Save a table as results/`name`.csv."""
    save_files({f"results/{name}.csv": csv(frame)}, out)


def csv(frame: pd.DataFrame) -> str:
    """The table as CSV, to 12 digits. Text that a spreadsheet would run as a formula gets a quote first."""
    quoted = frame.replace(FORMULA, r"'\g<0>", regex=True)
    return quoted.to_csv(index=False, float_format="%.12g", lineterminator="\n")


def read_csv(file: Any) -> pd.DataFrame:
    """Read a table that `csv` wrote. An example such as 4.1, and a rule of any name, stay text."""
    table = pd.read_csv(file, dtype={"example": str, "rule": str}, keep_default_na=False, na_values=[""])
    return table.replace(f"^'(?={FORMULA[1:]})", "", regex=True)


def markdown(frame: pd.DataFrame, caption: str, opening: str = "") -> str:
    """The caption and the table as Markdown. Any markup is escaped, except in the caption's `opening`."""
    text = _as_text(frame)
    rows = [list(text), ["---"] * text.shape[1], *text.to_numpy().tolist()]
    lines = (f"| {' | '.join(map(escape_markdown, row))} |\n" for row in rows)
    return f"{opening}{escape_markdown(caption)}\n\n" + "".join(lines)


def escape_markdown(text: str) -> str:
    return re.sub(r"([\\|*_`<>\[\]$&~])", r"\\\1", text)


def latex(frame: pd.DataFrame, caption: str, name: str, opening: str = "") -> str:
    """The table as LaTeX, with the label tab:`name`. It needs the packages booktabs and graphicx.

    The caption's `opening` is not escaped, so it may hold mathematics between dollar signs.

    The table spans both columns of a two-column page. If it is too wide it is scaled down, and if it is too
    long it continues in further floats, since a longtable cannot stand on a two-column page.
    """
    text, floats = _with_header_levels(_as_text(frame)), []
    title = rf"\caption{{{opening}{escape_latex(caption)}}}\label{{tab:{name.replace('_', '-')}}}"
    for first in range(0, max(len(text), 1), MAX_LATEX_ROWS):
        styler = text.iloc[first : first + MAX_LATEX_ROWS].style.hide(axis="index").format(escape_latex)
        tabular = styler.format_index(escape_latex, axis="columns").to_latex(
            column_format="l" + "r" * (text.shape[1] - 1), hrules=True, multicol_align="c"
        )
        floats += [
            r"\begin{table*}",
            title,
            r"\centering\footnotesize\setlength{\tabcolsep}{3pt}\smallskip",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            tabular.rstrip() + "}",
            r"\end{table*}",
        ]
        title = r"\addtocounter{table}{-1}\caption[]{Continued.}"
    return "\n".join(floats) + "\n"


def escape_latex(text: str) -> str:
    """Text as LaTeX. A character that pylatexenc does not know is written as its code point."""
    encoded = unicode_to_latex(text, unknown_char_policy="unihex", unknown_char_warning=False)
    return encoded.translate(LATEX_PUNCTUATION)


def _with_header_levels(text: pd.DataFrame) -> pd.DataFrame:
    """The table with a header of several levels for the rules' columns, such as seconds, printed and LS."""
    matches = {column: RULE_COLUMN.fullmatch(column) for column in text}
    paths = [
        (match.group(2, 3, 1) if match[3] else match.group(1, 2)) if match else (column,)
        for column, match in matches.items()
    ]
    depth = max(map(len, paths))
    levels = pd.MultiIndex.from_tuples([("",) * (depth - len(path)) + path for path in paths])
    return text.set_axis(levels, axis="columns") if depth > 1 else text


def _as_text(frame: pd.DataFrame, formats: Formats | None = None) -> pd.DataFrame:
    """The table with every cell as text, and titles in place of the columns' names."""
    columns = {}
    for name in frame:
        form = (formats or {}).get(str(name), ".4g")
        columns[_title(str(name))] = [_cell(value, form) for value in frame[name]]
    return pd.DataFrame(columns)


def _cell(value: object, form: str | Callable[[float], str]) -> str:
    if pd.isna(value):
        return ""
    if not isinstance(value, float):
        return " ".join(str(value).split())
    return form(value) if callable(form) else format(value, form)


def _title(column: str) -> str:
    """A column's name with spaces in place of underscores, unless it holds a rule's name."""
    return " ".join(column.split()) if RULE_COLUMN.fullmatch(column) else re.sub(r"(?<=\w\w)_", " ", column)
