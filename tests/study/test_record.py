"""Only one job at a time may rewrite a folder's results/run.json."""

import errno
import os
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest
from filelock import FileLock, Timeout

from qpmf.study import record


def test_another_run_cannot_lock_the_folder_meanwhile(tmp_path):
    (tmp_path / "results").mkdir()
    other_run = FileLock(tmp_path / "results/.lock", timeout=0)
    with record.locked(tmp_path), pytest.raises(Timeout):
        other_run.acquire()
    with other_run:
        assert other_run.is_locked


def test_the_jobs_of_one_run_take_turns_on_a_drive_that_cannot_lock(tmp_path, monkeypatch):
    def no_locks(*_, **__):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    def second_job():
        with record.locked(tmp_path):
            has_entered.set()

    has_entered = Event()
    monkeypatch.setattr(FileLock, "acquire", no_locks)
    with ThreadPoolExecutor(1) as thread, record.locked(tmp_path):
        thread.submit(second_job)
        assert not has_entered.wait(0.2)  # a slow machine cannot make this fail
    assert has_entered.is_set()
