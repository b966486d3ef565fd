"""Find the notebooks, and run them through papermill with the current Python interpreter.

`python -m qpmf.study.notebooks FILE...` stores fresh outputs in the notebooks that it is given.
"""

import logging
import os
import sys
from ast import literal_eval
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError

from qpmf._internal.atomic import write_text
from qpmf.study.record import RESULTS  # noqa: F401  (kept only for released programs)

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the notebooks inside the package. A checkout has them beside it.
FOLDER = _PACKAGE / "notebooks" if (_PACKAGE / "notebooks").is_dir() else _PACKAGE.parent / "notebooks"
STRICT = {"QPMF_STRICT": "1"}  # in this environment, a failed `output.claim` raises an error
# Seconds to wait for a kernel to start. On a busy machine, papermill's default of one minute is too short.
# A kernel that dies is noticed at once, whatever this limit is.
START_TIMEOUT = 600
KERNEL_LOG = "kernel.log"  # the file in the kernel's scratch folder that receives its standard error
WIDGET_MIME_TYPE = "application/vnd.jupyter.widget-view+json"


class NotebookError(RuntimeError):
    """A notebook failed. The message names it and the cell."""


def execute(
    notebook: Path,
    parameters: dict[str, Any],
    environment: Mapping[str, str] | None = None,
    stop: Event | None = None,
    **options: Any,
) -> nbformat.NotebookNode:
    """Run a notebook, without changing its file.

    Args:
        notebook: The notebook's path.
        parameters: Values for its parameters cell.
        environment: Further environment variables for the kernel.
        stop: An event that another thread may set to kill the kernel.
        **options: Further arguments for `papermill.execute_notebook`.

    Returns:
        The executed notebook, with its outputs.

    Raises:
        NotebookError: If a cell raises an error, or the kernel dies or does not start.
    """
    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # its log would repeat the NotebookError
    # Windows may still hold the files of a kernel that has died.
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        copy = Path(scratch, notebook.name)
        try:
            return papermill.execute_notebook(
                _escape_braces(notebook),
                _escape_braces(copy),
                parameters,
                kernel_manager_class=_kernel_manager(scratch, environment or {}, stop or Event()),
                progress_bar=False,
                start_timeout=START_TIMEOUT,
                **options,
            )
        except papermill.PapermillExecutionError as error:
            where = f"{notebook.name}, cell In [{error.exec_count}]"
            if error.ename == "ParameterError":
                raise NotebookError(f"{where}: {error.evalue}") from None
            source = "\n".join(f"    {line}" for line in error.source.splitlines())
            raise NotebookError(f"{where}: {error.ename}: {error.evalue}\n{source}") from None
        except DeadKernelError:
            raise NotebookError(f"{notebook.name}, cell In [{_cells_run(copy)}]: the kernel died") from None
        except RuntimeError as error:  # Jupyter's error for a kernel that never answers
            if _cells_run(copy):
                raise
            cause = _last_line(Path(scratch, KERNEL_LOG)) or error
            raise NotebookError(f"{notebook.name}: the kernel did not start: {cause}") from None


def _cells_run(notebook: Path) -> int:
    return max(cell.get("execution_count") or 0 for cell in nbformat.read(notebook, 4).cells)


def _last_line(log: Path) -> str:
    text = log.read_text("utf-8", errors="replace") if log.exists() else ""
    return text.strip().rpartition("\n")[2]


def default_parameters(notebook: Path) -> dict[str, Any]:
    """Return the default value of each of the notebook's parameters except `out`, by name."""
    declared = papermill.inspect_notebook(_escape_braces(notebook))
    return {name: literal_eval(entry["default"]) for name, entry in declared.items() if name != "out"}


def _escape_braces(path: Path) -> str:
    """Escape the braces in a path, because papermill treats paths as format strings."""
    return str(path).replace("{", "{{").replace("}", "}}")


def refresh(notebook: Path) -> None:
    """Store fresh outputs at the default parameters, without timings, widget state or local paths."""
    fresh = execute(notebook, {}, STRICT | {"TQDM_DISABLE": "1"})  # a slow run would store its progress bar
    stored = nbformat.read(notebook, 4)
    for old, new in zip(stored.cells, fresh.cells, strict=True):
        if old.cell_type == "code":
            old.execution_count = new.execution_count
            old.outputs = [output for output in new.outputs if WIDGET_MIME_TYPE not in output.get("data", {})]
    stored.metadata.pop("widgets", None)
    write_text(notebook, nbformat.writes(stored) + "\n")


def _kernel_manager(scratch: str, variables: Mapping[str, str], stop: Event) -> type[AsyncKernelManager]:
    """Return a kernel manager that runs this interpreter, and ignores the user's own configuration.

    The user's Jupyter may map "python3" to another interpreter, and their IPython profile, startup file or
    matplotlibrc could change the results.
    """
    command = [
        *(sys.executable, "-P", "-m", "ipykernel"),
        *("-f", "{connection_file}"),
        "--log-level=CRITICAL",
        "--InteractiveShellApp.ignore_cwd=True",  # with -P: a local random.py must not shadow a library
        "--InteractiveShellApp.exec_PYTHONSTARTUP=False",
        # A matplotlibrc in the working folder is read whatever the environment says.
        "--InteractiveShellApp.exec_lines=__import__('matplotlib').rcdefaults()",
    ]
    environment = {
        "IPYTHONDIR": scratch,
        "JUPYTER_RUNTIME_DIR": scratch,  # the default is in the home folder, which may not exist
        "MATPLOTLIBRC": os.devnull,
        "MPLBACKEND": "inline",
        **variables,
    }

    class IsolatedKernelManager(AsyncKernelManager):
        @property
        def kernel_spec(self) -> KernelSpec:
            return KernelSpec(argv=command, env=environment, language="python", display_name="qpmf")

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            with open(Path(scratch, KERNEL_LOG), "wb") as log:
                await super().start_kernel(**options, stderr=log)

        async def _async_is_alive(self) -> bool:
            """Kill the kernel if `stop` is set.

            While a cell runs, the client calls this every second, in the thread that owns the kernel.
            """
            if stop.is_set() and self.provisioner and self.has_kernel:
                await self.provisioner.kill()
                await self.provisioner.wait()
            return await super()._async_is_alive()

    return IsolatedKernelManager


if __name__ == "__main__":
    for name in sys.argv[1:]:
        print(name, flush=True)
        refresh(Path(name))
