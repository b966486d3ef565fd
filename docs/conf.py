"""Sphinx's settings for `make book`, which builds one site from the README, the docs and the notebooks."""

import json
import re
from pathlib import Path

from pygments.lexers.special import TextLexer

ROOT = Path(__file__).parents[1]
NOTEBOOKS = [f"notebooks/{path.stem}" for path in sorted(ROOT.glob("notebooks/[0-9][0-9]_*.ipynb"))]
MANUAL = ["notation", "methods", "interface", "optimality", "files", "performance", "reproducing", "api"]
PARTS = {  # in reading order, after the README
    "The replication": ["docs/replication", "results/README"],
    "The notebooks": NOTEBOOKS,
    "The manual": [f"docs/{name}" for name in MANUAL],
}
PAGES = [page for pages in PARTS.values() for page in pages]
# Pages without a table of contents in the margin: they are short, or need the width for their tables.
WITHOUT_CONTENTS = ["docs/notation", "notebooks/08_explorer", "results/README"]

project = html_title = "qpmf"
author, html_show_copyright = "the qpmf project", False
root_doc = "README"
include_patterns = ["README.md", *(f"{page}.*" for page in PAGES)]  # and no other file
extensions = [
    "myst_nb",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
]
html_theme = "sphinx_book_theme"
html_theme_options = {
    "navbar_persistent": [],  # search is in the left sidebar
    "secondary_sidebar_items": {page: ["page-toc"] for page in PAGES if page not in WITHOUT_CONTENTS},
}
html_static_path = ["book.css", "book.js"]
html_css_files, html_js_files = ["book.css"], ["book.js"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_merge_streams = True
nb_render_markdown_format = "myst"  # so that mathematics in a cell's output is typeset
nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"
nb_execution_mode = "off"  # the stored outputs are tested

# The API reference, docs/api.md.
default_role = "py:obj"  # a name in single backticks is a link, if the page documents it
copybutton_exclude = ".linenos, .gp, .go"  # copy an example without its prompts and its output
autodoc_mock_imports = ["cvxpy"]  # the book is built without the cvxpy extra
autodoc_member_order, autodoc_typehints = "bysource", "none"  # most arguments take any array-like
autodoc_inherit_docstrings = False
napoleon_use_param = False  # so that "Q, c, A, b" share one description
napoleon_custom_sections = [("Attributes", "params_style")]  # one list, as for arguments
toc_object_entries_show_parents = "hide"


def add_contents(app, name, source):
    """Append the book's table of contents to the README, so that the file itself needs no Sphinx markup."""
    if name == root_doc:
        for part, pages in PARTS.items():
            source[0] += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {part}", *pages, "```\n"])


def lower_anchors(app, name, source):
    """Put links to sections in lower case. They are written with capitals, which JupyterLab needs."""
    source[0] = re.sub(r"(\]\([\w./-]*)(#[\w-]+\))", lambda link: link[1] + link[2].lower(), source[0])


def add_alt_texts(app, doctree):
    """Copy each figure's alt text from its output's metadata, where MyST-NB does not look for it."""
    path = Path(app.env.doc2path(app.env.docname))
    if path.suffix != ".ipynb":
        return
    outputs = [
        output for cell in json.loads(path.read_bytes())["cells"] for output in cell.get("outputs", [])
    ]
    figures = [output for output in outputs if "image/png" in output.get("data", {})]
    images = doctree.findall(lambda node: node.tagname == "image" and "jupyter_execute" in node["uri"])
    for image, figure in zip(images, figures, strict=True):
        image["alt"] = figure["metadata"].get("image/png", {}).get("alt", "")


def link_types(app, doctree):
    """Let a docstring's `Ray` or `Problem` find its class, whichever module documents that."""
    for reference in doctree.findall(lambda node: node.tagname == "pending_xref"):
        if reference.get("refdomain") == "py" and reference["reftarget"][:1].isupper():
            reference["refspecific"] = True


def setup(app):
    app.add_lexer("mps", TextLexer)
    app.connect("source-read", add_contents)
    app.connect("source-read", lower_anchors)
    app.connect("doctree-read", add_alt_texts)
    app.connect("doctree-read", link_types)
