import os
from importlib.util import find_spec
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
os.environ["QPMF_STRICT"] = "1"  # a `claim` in a notebook that does not hold raises an error
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

collect_ignore_glob = ["notebooks/[!0-9]*"]  # the reader's own notebooks, such as Untitled.ipynb
# --doctest-modules imports every Python file. Leave out the tests' helpers and scripts, and any module that
# needs a missing extra. pytest itself leaves out each __main__.py.
collect_ignore = [
    path for path in Path(__file__).parent.glob("tests/**/*.py") if not path.name.startswith("test_")
]
if not find_spec("cvxpy"):
    collect_ignore.append("qpmf/cvxpy.py")


@pytest.fixture(autouse=True)
def run_doctests_in_a_temporary_folder(request):
    """Run each doctest in a temporary folder, since an example may write files."""
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))


def pytest_collectstart(collector):
    """Make nbval ignore stderr, where progress bars and libraries' warnings vary from machine to machine."""
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("stderr",)
