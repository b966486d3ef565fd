"""How much memory there is."""

import os

import psutil

from qpmf.problem.arrays import memory_size


def test_the_size_is_known_without_sysconf_as_on_windows(monkeypatch):
    total = psutil.virtual_memory().total
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert 0 < memory_size.__wrapped__() <= total
