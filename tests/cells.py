"""Run a notebook's code in this process, which is much quicker than starting a kernel."""

import ast
from types import SimpleNamespace

import nbformat

from qpmf.study.notebooks import FOLDER


def code_of(number):
    """The source of each code cell. The first holds the parameters."""
    (path,) = FOLDER.glob(f"{number:02}_*.ipynb")
    return [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


def run(number, until="", constants=None, **parameters):
    """Run the cells with these parameters, as far as the first that contains `until`. Return their names.

    `constants` replaces values that the cells set.
    """
    (first, *cells), names = code_of(number), {"__name__": "__main__"}
    exec(first, names)
    assert set(parameters) <= set(names)
    names |= parameters
    for cell in cells:
        exec(cell, names)
        names |= constants or {}
        if until and until in cell:
            break
    return SimpleNamespace(**names)


def definitions(number):
    """A notebook's functions and constants, without its experiments."""

    def is_definition(line):
        if isinstance(line, ast.Assign):
            name = ast.unparse(line.targets[0])
            return name in ("families", "chosen") or (len(name) > 1 and name.isupper())
        return isinstance(line, ast.Import | ast.ImportFrom | ast.FunctionDef)

    lines, names = filter(is_definition, ast.parse("\n".join(code_of(number))).body), {"__name__": "__main__"}
    exec(compile(ast.Module(list(lines), []), f"notebook {number}", "exec"), names)
    return SimpleNamespace(**names)
