"""Saving replaces a file's contents, and nothing else about it."""

import errno
import os
import stat
import sys
from contextlib import suppress

import pytest

from qpmf.formats.common import replace_file


def test_a_link_is_followed(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    with suppress(OSError):
        link.symlink_to(target)
    if sys.platform == "win32" and not link.is_symlink():
        pytest.skip("this account cannot make symbolic links")
    replace_file(link, "new")
    assert link.is_symlink() and target.read_text() == "new"


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no file modes")
def test_the_permissions_stay(tmp_path):
    target = tmp_path / "target"
    target.write_text("old")
    target.chmod(0o640)
    replace_file(target, "new")
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no pipes among its files")
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    replace_file(tmp_path / "pipe", "new")
    assert os.read(reader, 9) == b"new"
    os.close(reader)


def test_missing_folders_are_made(tmp_path):
    replace_file(tmp_path / "a/b/table.md", "α")
    assert (tmp_path / "a/b/table.md").read_bytes() == "α".encode()


@pytest.mark.parametrize("name", ["file/answer.npz", "folder"])
def test_an_unwritable_place_is_named_as_it_was_given(tmp_path, name):
    (tmp_path / "file").touch()
    (tmp_path / "folder").mkdir()
    with pytest.raises(OSError) as refusal:
        replace_file(tmp_path / name, b"new")
    assert refusal.value.strerror.startswith(f"{tmp_path / name} cannot be written: ")
    assert sorted(os.listdir(tmp_path)) == ["file", "folder"]


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "the disk is full")])
def test_a_write_that_fails_keeps_the_old_file_and_leaves_no_other(tmp_path, monkeypatch, failure):
    def fail(_):
        raise failure

    (tmp_path / "table.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        replace_file(tmp_path / "table.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
