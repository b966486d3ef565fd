"""make runs the code of its own folder, even if the .venv was copied, moved or made by another tool."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
INSTALL, QUICK = "-m pip install", "-P -m qpmf reproduce --quick"

pytestmark = pytest.mark.skipif(
    sys.platform == "win32" or not shutil.which("make"), reason="needs make and a POSIX shell"
)


@pytest.fixture
def clone(tmp_path):
    folder = tmp_path / "a clone"
    folder.mkdir()
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, folder)
    return folder


def make(target, folder):
    command = ["make", "--silent", "--no-print-directory", target]
    return subprocess.check_output(command, cwd=folder, text=True)


@pytest.mark.parametrize("relocate", [shutil.copytree, shutil.move], ids=["copied", "renamed"])
def test_qpmf_is_reinstalled_only_when_the_folder_changes(clone, relocate):
    python = clone / ".venv/bin/python"
    python.parent.mkdir(parents=True)
    python.write_text('#!/bin/sh\necho "$@"\n')  # a stand-in for Python that prints its arguments
    python.chmod(0o755)

    assert INSTALL in make("quick", clone)
    assert make("quick", clone).splitlines() == [QUICK]
    elsewhere = relocate(clone, clone.with_name("elsewhere"))
    install, run = make("quick", elsewhere).splitlines()
    assert install.startswith(INSTALL) and run == QUICK
    assert make("quick", elsewhere).splitlines() == [QUICK]


def test_a_venv_without_pip_gets_it(clone):
    pytest.importorskip("ensurepip")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", clone / ".venv"], check=True)
    make(".venv/pip", clone)
    assert list(clone.glob(".venv/lib/*/site-packages/pip"))
