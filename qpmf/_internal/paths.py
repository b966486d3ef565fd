"""Paths as people type them where no shell helps: in a parameters cell, a YAML file or cmd.exe."""

import glob
import os
import re
from collections.abc import Callable
from pathlib import Path

SUFFIXES = (".qps", ".mps", ".lp", ".mat", ".npz")
PROBLEM_FILE = re.compile(rf"({'|'.join(map(re.escape, SUFFIXES))})(\.gz|\.bz2|\.xz)?$", re.IGNORECASE)


def expanded(path: str | os.PathLike[str]) -> Path:
    """With the home folder for a leading ~."""
    return Path(os.path.expanduser(path))


def exists(path: str) -> bool:
    return bool(path) and os.path.exists(expanded(path))


def expand_wildcard(pattern: str) -> list[Path]:
    """What a shell would make of `*.lp`. A name that exists, or that matches nothing, stands for itself."""
    matches = [] if exists(pattern) else sorted(glob.glob(str(expanded(pattern))))
    return [expanded(name) for name in matches or [pattern]]


def problem_files(folder: Path) -> list[Path]:
    """Hidden ones are passed over, such as the ._model.lp that macOS puts beside model.lp."""
    named = (path for path in sorted(folder.glob("*")) if PROBLEM_FILE.search(path.name))
    files = [path for path in named if not path.name.startswith(".")]
    if not files:
        raise ValueError(f"{folder} is not a folder with files that end in {', '.join(SUFFIXES)}")
    return files


def split_list(text: str, is_whole: Callable[[str], bool] = lambda _: False) -> list[str]:
    """The items of "a,b" or "[a, 'b']". What `is_whole`, such as a path that exists, keeps its commas."""
    text = text.strip()
    if text[:1] + text[-1:] in ("[]", "()") and not is_whole(text):
        text = text[1:-1]
    pieces, found = text.split(","), []
    while pieces:
        longest_first = [",".join(pieces[:count]).strip(" '\"") for count in range(len(pieces), 0, -1)]
        item = next(filter(is_whole, longest_first), longest_first[-1])
        found.append(item)
        pieces = pieces[item.count(",") + 1 :]
    return [item for item in found if item]
