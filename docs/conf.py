"""Sphinx's settings for `make book`, which binds the files that exist into one site."""

from pathlib import Path

from pygments.lexers.special import TextLexer

ROOT = Path(__file__).parents[1]
PARTS = {  # in reading order, after the README
    "The findings": ["docs/replication", "results/README"],
    "The notebooks": [f"notebooks/{path.stem}" for path in sorted(ROOT.glob("notebooks/[0-9][0-9]_*.ipynb"))],
    "The manual": [
        f"docs/{name}" for name in ("methods", "interface", "files", "performance", "reproducing")
    ],
}

project = html_title = "qpmf"
author, html_show_copyright = "the qpmf project", False
root_doc = "README"
include_patterns = [
    "README.md",
    *(f"{page}.*" for pages in PARTS.values() for page in pages),
]  # no stray file
extensions = ["myst_nb", "sphinx-mathjax-offline"]
html_theme = "sphinx_book_theme"
html_theme_options = {"navbar_persistent": [], "secondary_sidebar_items": []}  # search is in the left one
html_static_path, html_css_files = ["book.css"], ["book.css"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_merge_streams = True
nb_execution_mode = "off"  # the stored outputs are tested


def add_contents(app, name, source):
    if name == root_doc:
        for part, pages in PARTS.items():
            source[0] += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {part}", *pages, "```\n"])


def setup(app):
    app.add_lexer("mps", TextLexer)
    app.connect("source-read", add_contents)
