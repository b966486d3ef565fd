"""The description of the software and hardware that is stored with each result."""

import os
import shutil
import subprocess

import numpy as np
import pytest

from qpmf.study.machine import commit, machine, usable_cores


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_commit_is_recorded_with_whether_the_code_was_edited(tmp_path):
    def git(*arguments):
        author = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
        return subprocess.check_output(["git", *author, *arguments], cwd=tmp_path, text=True).strip()

    (tmp_path / "qpmf").mkdir()
    for name in ("qpmf/code.py", "result.csv"):
        (tmp_path / name).write_text("old")
    git("init")
    git("add", ".")
    git("commit", "--message", "First")
    head = git("rev-parse", "HEAD")

    (tmp_path / "result.csv").write_text("new")
    assert commit(tmp_path) == head != commit(tmp_path / "qpmf")
    (tmp_path / "qpmf/code.py").write_text("new")
    assert commit(tmp_path) == f"{head}, edited"


@pytest.mark.parametrize(("quota", "cores"), [("max 100000", 16), ("250000 100000", 3), ("50000 100000", 1)])
def test_only_the_cores_that_were_granted_are_used(quota, cores, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr("qpmf.study.machine.CPU_QUOTA", tmp_path / "cpu.max")
    (tmp_path / "cpu.max").write_text(quota + "\n")
    assert usable_cores() == cores


def test_a_blas_that_threadpoolctl_does_not_see_is_named(monkeypatch):
    as_on_macos = {"Build Dependencies": {"blas": {"name": "accelerate", "version": "unknown"}}}
    monkeypatch.setattr("qpmf.study.machine.threadpool_info", list)
    monkeypatch.setattr(np, "show_config", lambda mode: as_on_macos)
    assert machine()["blas"] == ["accelerate"]
