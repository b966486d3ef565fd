"""Run a user's Python file as it is now, with the helpers that lie beside it as they are now."""

import errno
import importlib
import runpy
import sys
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from qpmf._internal.paths import exists, expanded

_folders: dict[str, set[str]] = {}  # each that we put on sys.path, with the modules that were loaded by then


def names_a_function(text: str) -> bool:
    """Whether it reads FILE:FUNCTION, with a file that exists."""
    path, _, name = text.rpartition(":")
    return name.isidentifier() and exists(path)


def load_function(text: str, role: str) -> Callable[..., Any]:
    """The function that FILE.py:FUNCTION names. An error calls it by its `role`, such as "the rule"."""
    path, _, name = text.rpartition(":")
    try:
        function = run_file(path).get(name)
    except (Exception, SystemExit) as error:
        cause = getattr(error, "strerror", None) or " ".join(f"{type(error).__name__}: {error}".split())
        raise ValueError(f"{role} {text!r} cannot be loaded: {cause}") from error
    if not callable(function):
        raise ValueError(f"{role} {text!r} cannot be loaded: {path} has no function {name!r}")
    return function


def function_name(function: Any) -> str:
    """FILE.py:FUNCTION if it was loaded so, and otherwise its own name. A partial shows its keywords."""
    if isinstance(function, partial) and not hasattr(function, "source"):
        keywords = ", ".join(f"{name}={value}" for name, value in function.keywords.items())
        return f"{function_name(function.func)}({keywords})"
    return getattr(function, "source", None) or getattr(function, "__name__", type(function).__name__)


def run_file(name: str) -> dict[str, Any]:
    """The file's names. It may import what lies beside it, unless a library has a module of that name."""
    path = expanded(name).resolve()
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, f"No such file in {path.parent}")
    _forget_helpers()  # any that an earlier rule imported while it ran
    _search_first(str(path.parent))
    # Python would take an edit within the same second, and of the same length, for no edit.
    wrote_no_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        return runpy.run_path(str(path), run_name=_module_name(path))
    finally:
        sys.dont_write_bytecode = wrote_no_bytecode
        _forget_helpers()


def _search_first(folder: str) -> None:
    """Put the folder on sys.path, after the libraries and before the folders of earlier rules."""
    _folders.setdefault(folder, set(sys.modules))
    ours = [entry for entry in sys.path if isinstance(entry, _RuleFolder)]
    sys.path[:] = [entry for entry in sys.path if not isinstance(entry, _RuleFolder)]
    sys.path += [_RuleFolder(folder), *(entry for entry in ours if entry != folder)]
    importlib.invalidate_caches()


class _RuleFolder(str):
    """An entry of sys.path that is ours."""


def _module_name(path: Path) -> str | None:
    """The name by which the file can be imported, if any. Numba's cache imports a function's module."""
    try:
        spec = find_spec(path.stem) if path.stem.isidentifier() else None
    except ValueError:  # a loaded module has that name, and no spec
        return None
    return path.stem if spec and spec.origin and Path(spec.origin).resolve() == path else None


def _forget_helpers() -> None:
    """Unload the modules that came from the rules' folders."""
    helpers = {
        name
        for folder, earlier in _folders.items()
        for name, module in sys.modules.copy().items()
        if name not in earlier and "." not in name and _lies_in(module, Path(folder))
    }
    for name in list(sys.modules):
        if name.partition(".")[0] in helpers:
            del sys.modules[name]


def _lies_in(module: ModuleType, folder: Path) -> bool:
    """A package has a `__path__`, whether or not it has an __init__.py."""
    names = getattr(module, "__dict__", {})
    places = names.get("__path__") or [names.get("__file__") or ""]
    return any(place and Path(place).resolve().parent == folder for place in places)
