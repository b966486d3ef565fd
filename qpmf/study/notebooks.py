"""Find the notebooks, and run them through papermill with the current Python interpreter.

`python -m qpmf.study.notebooks FILE...` stores fresh outputs in the notebooks that it is given.
"""

import json
import os
import re
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from IPython import get_ipython

from qpmf.formats.common import replace_file

PACKAGE = Path(__file__).parents[1]
# A wheel carries the notebooks inside the package. A checkout has them beside it.
FOLDER = PACKAGE / "notebooks" if (PACKAGE / "notebooks").is_dir() else PACKAGE.parent / "notebooks"
RESULTS = PACKAGE.parent / "results"  # the committed results, which only a checkout has
STRICT = {"QPMF_STRICT": "1"}  # in this environment, a failed `output.claim` raises an error
START_TIMEOUT = 600  # seconds for a kernel to start; on a busy machine papermill's one minute is too short
WIDGET_MIME_TYPE = "application/vnd.jupyter.widget-view+json"
# The user's Jupyter may map "python3" to another interpreter, so we name our own kernel.
KERNEL = [
    *(sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"),
    "--InteractiveShellApp.ignore_cwd=True",  # a local random.py must not take the place of a library
    "--InteractiveShellApp.exec_PYTHONSTARTUP=False",
    "--InteractiveShellApp.exec_lines=__import__('matplotlib').rcdefaults()",  # undoes any matplotlibrc
]


class NotebookError(RuntimeError):
    """A notebook failed. The message names it and the cell."""


def check_spelling() -> None:
    """Raise a ValueError if papermill was given a parameter that the notebook lacks. papermill only warns.

    Every notebook calls this in the cell below its parameters, and so just after papermill's own cell.
    """
    cells = get_ipython().user_ns["In"] if get_ipython() else []
    if len(cells) > 2 and cells[-2].startswith("# Parameters\n"):
        declared = dict.fromkeys(re.findall(r"(?m)^(\w+): .* = ", "\n".join(cells[:-2])))
        for name in re.findall(r"(?m)^(?!PAPERMILL_)(\w+) = ", cells[-2]):
            if name not in declared:
                raise ValueError(
                    f"{name} is not a parameter of this notebook, which has {', '.join(declared)}"
                )


def execute(notebook: Path, parameters: Mapping[str, Any], variables: Mapping[str, str] | None = None) -> Any:
    """Run a notebook, with these further environment variables, and return a copy of it with its outputs.

    The user's own configuration of Jupyter, IPython and Matplotlib is ignored, since it could change results.

    Raises:
        NotebookError: If a cell raises an error or calls `sys.exit`, or the kernel dies or does not start.
    """
    import nbformat  # slow to import if JupyterLab is installed, and every notebook imports this module

    # Windows may still hold the files of a kernel that has died.
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        kernel = {"argv": KERNEL, "language": "python", "display_name": "qpmf"}
        replace_file(Path(scratch, "kernels/qpmf/kernel.json"), json.dumps(kernel))
        folders = dict.fromkeys(["JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"], scratch)
        environment = {**os.environ, **folders, "PYTHONSAFEPATH": "1", "MPLBACKEND": "inline"}

        copy = Path(scratch, notebook.name)
        command = [sys.executable, "-m", "papermill", escape_braces(notebook), escape_braces(copy)]
        command += ["-k", "qpmf", "--no-progress-bar", f"--start-timeout={START_TIMEOUT}"]
        command += ["-y", json.dumps(parameters, ensure_ascii=False)]  # JSON is YAML
        done = subprocess.run(command, env=environment | dict(variables or {}), capture_output=True)
        executed = nbformat.read(copy if copy.exists() else notebook, 4)

    # papermill takes `sys.exit()` for success, and skips the remaining cells. So look at the cells first.
    for cell in executed.cells:
        for error in (output for output in cell.get("outputs", []) if output.output_type == "error"):
            raise NotebookError(
                f"{notebook.name}, cell In [{cell.execution_count}]: {error.ename}: {error.evalue}"
            )
    if done.returncode or any(cell.metadata.papermill.status != "completed" for cell in executed.cells):
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise NotebookError(f"{notebook.name} did not run to its end: {cause}")
    return executed


def escape_braces(path: Path) -> str:
    """A path for papermill, which treats paths as format strings."""
    return str(path).replace("{", "{{").replace("}", "}}")


def refresh(notebook: Path) -> None:
    """Store fresh outputs at the default parameters, without timings, widget state or local paths."""
    import nbformat

    fresh = execute(notebook, {}, STRICT | {"TQDM_DISABLE": "1"})  # a slow run would store its progress bar
    stored = nbformat.read(notebook, 4)
    for old, new in zip(stored.cells, fresh.cells, strict=True):
        if old.cell_type == "code":
            old.execution_count = new.execution_count
            old.outputs = [output for output in new.outputs if WIDGET_MIME_TYPE not in output.get("data", {})]
    stored.metadata.pop("widgets", None)
    replace_file(notebook, nbformat.writes(stored) + "\n")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        print(name, flush=True)
        refresh(Path(name))
