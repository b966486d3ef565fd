"""Show a table or a figure in a notebook, and save it under `out`/results or `out`/figures.

A notebook that was exported as a script has nowhere to show HTML or a picture, so it prints plain text.
"""

import os
import re
from collections.abc import Container, Hashable, Mapping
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

FORMULA = r"^[=+\-@\t\r]"  # a spreadsheet would run a cell that starts so
# A rule's column, such as "LS seconds, printed". The rule's name may be any text.
RULE_COLUMN = re.compile(r"(?s)(.+) (iterations|seconds)(?:, (printed|measured))?")


def claim(holds: object, text: str) -> None:
    """Guard what the prose says of our own example. A reader's edit may make that untrue, and gets a note.

    The tests and `qpmf reproduce` run our example. They set QPMF_STRICT, which makes the note an error.
    """
    if holds:
        return
    if os.environ.get("QPMF_STRICT"):
        raise AssertionError(f"it does not hold that {text}")
    print(f"The text describes our own run, in which {text}. That does not hold in this one.")


def save_files(out: str, files: Mapping[str, str | bytes]) -> None:
    """Write all of the files under `out`, or none. An empty `out` saves nothing.

    Full results are never replaced from here, whatever was checked earlier: see `record.destination`.
    """
    if folder := output_folder(out):
        write_together({Path(folder, name): contents for name, contents in files.items()})


def remove_figure(out: str, name: str) -> None:
    """So that a run which has no such figure does not leave the last run's."""
    if folder := output_folder(out):
        for suffix in ("png", "pdf"):
            Path(folder, "figures", f"{name}.{suffix}").unlink(missing_ok=True)


def png(figure: Figure, dpi: int = 100) -> bytes:
    """The figure as a file's contents. Closing it keeps a notebook from showing it a second time."""
    plt.close(figure)
    file = BytesIO()
    figure.savefig(file, format="png", dpi=dpi, bbox_inches="tight", metadata={"Software": None})
    return file.getvalue()


def _pdf(figure: Figure) -> bytes:
    """With TrueType fonts, since many journals refuse Matplotlib's usual Type 3, and with no date."""
    file = BytesIO()
    with plt.rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format="pdf", bbox_inches="tight", metadata={"CreationDate": None})
    return file.getvalue()


def show_figure(figure: Figure, out: str = "", name: str = "", *, alt: str = "", pdf: bool = False) -> None:
    """Save it as PNG, and with `pdf` as PDF too. An empty `out` saves nothing.

    `alt` is the alt text: a sentence that says what the figure shows.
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
    """Formatted text, with any mathematics between dollar signs. A script prints `plain`, if it is given."""
    _show({"text/markdown": text, "text/plain": plain or text})


def _show(forms: dict[str, str]) -> None:
    """Show one thing, given in several forms by their MIME types."""
    if get_ipython():
        display(forms, raw=True)
    else:
        print(forms["text/plain"])


def show_table(frame: pd.DataFrame, rough: Container[Hashable] = ()) -> None:
    """Every row and column, with the numbers rounded for reading. The header may have several levels.

    The `rough` columns, and gaps and errors, may differ on another machine. Their figures start with ≈, and
    the notebook tests ignore them, so whatever is concluded from them needs a `claim`.
    """
    names = [" ".join(name).strip() if isinstance(name, tuple) else str(name) for name in frame]
    text = _as_text(frame.set_axis(names, axis=1).replace({"rule": LABELS}))
    for name, column in zip(frame, text, strict=True):
        if name in rough or column.endswith(("gap", "error")):
            text[column] = text[column].replace(r"^(?=-?\d)", "≈", regex=True)
    # The plain text has no padding, so that a timing of another width changes nothing but itself.
    plain = "\n".join(" | ".join(row) for row in [list(text), *text.to_numpy().tolist()])
    if frame.columns.nlevels > 1:
        text.columns = frame.columns
    with pd.option_context("display.max_colwidth", None):
        html = text.to_html(index=False, border=0)
    html = re.sub(r"(?<=\d,) (?=\d)", "&nbsp;", html)  # keeps a size such as (2, 4) on one line
    _show({"text/html": html, "text/plain": plain})


def save_table(frame: pd.DataFrame, out: str, name: str, caption: str = "") -> None:
    """Write a CSV file, and if there is a caption, Markdown and LaTeX too. An empty `out` saves nothing."""
    texts = {"csv": csv(frame)}
    if caption:
        texts |= {"md": markdown(frame, caption), "tex": latex(frame, caption, name)}
    save_forms(out, name, texts)


def save_forms(out: str, name: str, texts: Mapping[str, str]) -> None:
    """Write the forms of one table, given by their suffixes."""
    save_files(out, {f"results/{name}.{suffix}": text for suffix, text in texts.items()})


def csv(frame: pd.DataFrame) -> str:
    inert = frame.replace(FORMULA, r"'\g<0>", regex=True)
    return inert.to_csv(index=False, float_format="%.12g", lineterminator="\n")


def markdown(frame: pd.DataFrame, caption: str) -> str:
    head, *body = ([_inert(cell) for cell in row] for row in _rows(frame))
    lines = (f"| {' | '.join(row)} |\n" for row in [head, ["---"] * len(head), *body])
    return f"{_inert(caption)}\n\n" + "".join(lines)


def _inert(text: str) -> str:
    return re.sub(r"([\\|*_`<>\[\]$&~])", r"\\\1", text)


def latex(frame: pd.DataFrame, caption: str, label: str = "results") -> str:
    """A table environment that needs only the package booktabs. Its label is tab:`label`."""
    head, *body = _rows(frame)
    return tex.table([*map(header_levels, head)], body, caption, label)


def header_levels(column: str) -> tuple[str, ...]:
    """A rule's column has up to three: the rule, the quantity, and whose figure it is."""
    match = RULE_COLUMN.fullmatch(column)
    return tuple(filter(None, match.groups())) if match else (column,)


def as_written(frame: pd.DataFrame) -> pd.DataFrame:
    """A table from a CSV file, without the quotes that keep a spreadsheet from running its cells."""
    return frame.replace(f"^'(?={FORMULA[1:]})", "", regex=True)


def _rows(frame: pd.DataFrame) -> list[list[str]]:
    text = _as_text(frame)
    return [list(text.columns), *text.to_numpy().tolist()]


def _as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Measured times end in " s" or " ms", and their ratios in "×", so the notebook tests can ignore them."""

    def cell(column: str, value: object) -> str:
        if pd.isna(value):
            return ""
        if not isinstance(value, float):
            return " ".join(str(value).split())
        measured = not column.startswith("printed")
        if measured and column.endswith("seconds"):
            return f"{value:.2f} s" if value >= 1 else f"{1000 * value:.{1 if value >= 1e-3 else 3}f} ms"
        if measured and column.endswith("time_ratio"):
            return f"{value:.3g}×"
        if column.endswith(("gap", "error")):
            return f"{value:.1e}"
        return format(value, {"objective": ".7g", "printed_seconds": ".6f"}.get(column, ".4g"))

    columns = {str(name): [cell(str(name), value) for value in frame[name]] for name in frame}
    return pd.DataFrame({_title(name): cells for name, cells in columns.items()})


def _title(column: str) -> str:
    """Our own columns' names get spaces for their underscores. A rule's name stays as it is."""
    return " ".join(column.split()) if RULE_COLUMN.fullmatch(column) else re.sub(r"(?<=\w\w)_", " ", column)
