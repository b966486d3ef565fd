"""Show a table or a figure in a notebook, and save it under `out`/results or `out`/figures.

A notebook that was exported as a script has nowhere to show HTML or a picture, so it prints plain text.
"""

import os
import re
from collections.abc import Callable, Container, Hashable, Mapping
from io import BytesIO
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from IPython import get_ipython
from IPython.display import Image, display
from matplotlib.figure import Figure

from qpmf._internal.atomic import write_together
from qpmf.study import tex
from qpmf.study.parameters import output_folder
from qpmf.study.style import LABELS

# For each column of floats, a format such as ".1e", or a function that turns a number into text.
Formats = Mapping[str, str | Callable[[float], str]]

DEFAULT_FORMAT = ".4g"
FORMULA = r"^[=+\-@\t\r]"  # a spreadsheet would run a cell that starts like this
# A rule's column, such as "LS seconds, printed". The rule's name may be any text.
RULE_COLUMN = re.compile(r"(?s)(.+) (iterations|seconds)(?:, (printed|measured))?")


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


def save_files(out: str, files: Mapping[str, str | bytes]) -> None:
    """Write all of the files under `out`, or none. An empty `out` saves nothing.

    If `out` holds full results, the files go to a folder inside it instead: see `record.destination`.
    """
    if folder := output_folder(out):
        write_together({Path(folder, name): contents for name, contents in files.items()})


def remove_figure(out: str, name: str) -> None:
    """Delete a figure that an earlier run saved, when this run has none of that name."""
    if folder := output_folder(out):
        for suffix in ("png", "pdf"):
            Path(folder, "figures", f"{name}.{suffix}").unlink(missing_ok=True)


def png(figure: Figure, dpi: int = 100) -> bytes:
    """The figure as the contents of a PNG file. It is closed, so that a notebook does not show it twice."""
    plt.close(figure)
    file = BytesIO()
    figure.savefig(file, format="png", dpi=dpi, bbox_inches="tight", metadata={"Software": None})
    return file.getvalue()


def _pdf(figure: Figure) -> bytes:
    """The figure as a PDF with no date, and with TrueType fonts, since many journals refuse Type 3 fonts."""
    file = BytesIO()
    with plt.rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format="pdf", bbox_inches="tight", metadata={"CreationDate": None})
    return file.getvalue()


def show_figure(figure: Figure, out: str = "", name: str = "", *, alt: str = "", pdf: bool = False) -> None:
    """Show a figure, and save it as `out`/figures/`name`.png.

    Args:
        figure: The figure, which is closed afterwards.
        out: The folder. If it is empty, nothing is saved.
        name: The file's name, without a suffix.
        alt: The alt text: a sentence that says what the figure shows.
        pdf: Also save it as a PDF.
    """
    picture = png(figure, dpi=120 if out else 85)
    files = {f"figures/{name}.png": picture}
    if out and pdf:
        files[f"figures/{name}.pdf"] = _pdf(figure)
    save_files(out, files)
    if get_ipython():
        display(Image(picture, alt=alt))
    else:
        print(f"[Figure: {alt or name or 'not shown'}]")


def show_markdown(text: str, plain: str = "") -> None:
    """Show Markdown, with any mathematics between dollar signs. A script prints `plain`, if it is given."""
    _show({"text/markdown": text, "text/plain": plain or text})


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


def show_table(frame: pd.DataFrame, rough: Container[Hashable] = (), formats: Formats | None = None) -> None:
    """Show every row and column of a table, with its numbers rounded for reading.

    Args:
        frame: The table. Its header may have several levels.
        rough: The columns whose numbers may differ on another machine. These are shown after a ≈, and the
            notebook tests ignore them, so whatever the text concludes from them needs a `claim`.
        formats: For any column of floats, a format such as ".1e", or a function such as `as_time`.
            The others get four significant digits.
    """
    names = [" ".join(name).strip() if isinstance(name, tuple) else str(name) for name in frame]
    text = _as_text(frame.set_axis(names, axis=1).replace({"rule": LABELS}), formats)
    for name, column in zip(frame, text, strict=True):
        if name in rough:
            text[column] = text[column].replace(r"^(?=-?\d)", "≈", regex=True)
    # The plain text has no padding, so that a time with more digits does not shift the other cells.
    plain = "\n".join(" | ".join(row) for row in [list(text), *text.to_numpy().tolist()])
    if frame.columns.nlevels > 1:
        text.columns = frame.columns
    with pd.option_context("display.max_colwidth", None):
        html = text.to_html(index=False, border=0)
    html = re.sub(r"(?<=\d,) (?=\d)", "&nbsp;", html)  # keeps a size such as (2, 4) on one line
    _show({"text/html": html, "text/plain": plain})


def save_table(
    frame: pd.DataFrame, out: str, name: str, caption: str = "", formats: Formats | None = None
) -> None:
    """Save a table as `out`/results/`name`.csv, with 12 significant digits.

    Args:
        frame: The table.
        out: The folder. If it is empty, nothing is saved.
        name: The file's name, without a suffix.
        caption: If given, the table is also saved as Markdown and LaTeX, under this caption.
        formats: The formats of the columns in those two files, as for `show_table`.
    """
    texts = {"csv": csv(frame)}
    if caption:
        text = _as_text(frame, formats)
        texts |= {"md": markdown(text, caption), "tex": latex(text, caption, name)}
    save_forms(out, name, texts)


def save_forms(out: str, name: str, texts: Mapping[str, str]) -> None:
    """Save one table in several file formats. `texts` maps each suffix to the contents of its file."""
    save_files(out, {f"results/{name}.{suffix}": text for suffix, text in texts.items()})


def csv(frame: pd.DataFrame) -> str:
    """The table as CSV. Text that a spreadsheet would run as a formula gets a quote in front."""
    quoted = frame.replace(FORMULA, r"'\g<0>", regex=True)
    return quoted.to_csv(index=False, float_format="%.12g", lineterminator="\n")


def markdown(frame: pd.DataFrame, caption: str) -> str:
    """The caption and the table as Markdown. Any markup in them is escaped."""
    head, *body = ([_escape_markdown(cell) for cell in row] for row in _rows(frame))
    lines = (f"| {' | '.join(row)} |\n" for row in [head, ["---"] * len(head), *body])
    return f"{_escape_markdown(caption)}\n\n" + "".join(lines)


def _escape_markdown(text: str) -> str:
    return re.sub(r"([\\|*_`<>\[\]$&~])", r"\\\1", text)


def latex(frame: pd.DataFrame, caption: str, label: str = "results") -> str:
    """A table environment that needs only the package booktabs. Its label is tab:`label`."""
    head, *body = _rows(frame)
    return tex.table([*map(header_levels, head)], body, caption, label)


def header_levels(column: str) -> tuple[str, ...]:
    """The levels of a column's header. A rule's has up to three, such as LS, seconds and printed."""
    match = RULE_COLUMN.fullmatch(column)
    return tuple(filter(None, match.groups())) if match else (column,)


def as_written(frame: pd.DataFrame) -> pd.DataFrame:
    """A table that was read from a CSV file, without the quotes that `csv` added."""
    return frame.replace(f"^'(?={FORMULA[1:]})", "", regex=True)


def _rows(frame: pd.DataFrame) -> list[list[str]]:
    """The header and the rows, as text."""
    text = _as_text(frame)
    return [list(text.columns), *text.to_numpy().tolist()]


def _as_text(frame: pd.DataFrame, formats: Formats | None = None) -> pd.DataFrame:
    """The table with every cell as text, and titles in place of the columns' names."""
    columns = {}
    for name in frame:
        form = (formats or {}).get(str(name), DEFAULT_FORMAT)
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
