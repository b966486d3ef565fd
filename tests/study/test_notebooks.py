"""Running a notebook through papermill."""

from pathlib import Path

import nbformat
import pytest

from qpmf.study import parameters as check
from qpmf.study.notebooks import FOLDER, execute


@pytest.mark.parametrize(
    ("given", "message"),
    [((-1, 0.1, 1), "r0 must be"), ((0, 1, 1), "reduction must lie"), ((0, 0.1, "x"), "centring must.*'x'")],
)
def test_the_error_for_an_invalid_schedule_names_the_parameter(given, message):
    with pytest.raises(check.ParameterError, match=message):
        check.schedule(*given)


def test_a_notebook_ignores_the_users_configuration(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    custom = "import builtins; builtins.custom = 1"
    files = {
        "matplotlibrc": "text.usetex: True\nfont.size: 30",
        "ipython/profile_default/startup/custom.py": custom,
        "ipython/profile_default/ipython_kernel_config.py": custom,
        "startup.py": custom,
    }
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    for name, value in {"IPYTHONDIR": "ipython", "PYTHONSTARTUP": "startup.py", "MPLBACKEND": "pdf"}.items():
        monkeypatch.setenv(name, value)
    probe = nbformat.v4.new_code_cell(
        "import builtins, matplotlib.pyplot as plt\n"
        "print(hasattr(builtins, 'custom'), *map(plt.rcParams.get, ['text.usetex', 'font.size', 'backend']))"
    )
    metadata = nbformat.read(FOLDER / "04_tables.ipynb", 4).metadata
    nbformat.write(nbformat.v4.new_notebook(cells=[probe], metadata=metadata), "probe.ipynb")
    assert execute(tmp_path / "probe.ipynb", {}).cells[0].outputs[0].text == "False False 10.0 inline\n"
