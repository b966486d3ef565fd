"""The modules form layers, from the command line down to the internal helpers, and import only downwards."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "qpmf"
# A module belongs to the longest of these names that it starts with.
LAYERS = [
    "cli",
    "study",
    "cvxpy",
    "interop",
    "least_squares",
    "formats",
    "solver",
    "paper",
    "newton",
    "examples",
    "rules",
    "majorants",
    "curves",
    "searches",
    "solution",
    "ray",
    "problem",
]


def module_name(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


def imported(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def place(module):
    return LAYERS.index(max((name for name in LAYERS if f"{module}.".startswith(f"{name}.")), key=len))


def test_a_module_imports_only_from_those_listed_after_it():
    backwards = [
        (module_name(path), target)
        for path in PACKAGE.rglob("*.py")
        if path not in (PACKAGE / "__init__.py", PACKAGE / "__main__.py")
        for target in imported(path)
        if target.startswith("qpmf.") and place(target.removeprefix("qpmf.")) < place(module_name(path))
    ]
    assert backwards == []
