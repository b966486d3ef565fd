"""Saving replaces a file's contents, and nothing else about it."""

import os
import stat

import pytest

from qpmf.atomic import require_writable, write_text


def test_a_link_is_followed_and_the_permissions_stay(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    write_text(link, "new")
    assert link.is_symlink() and target.read_text() == "new"
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_text(tmp_path / "pipe", "new")
    assert os.read(reader, 9) == b"new"
    os.close(reader)


def test_an_unwritable_place_is_named_as_it_was_given(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match=r"file/answer\.npz cannot be written: Not a directory$"):
        require_writable(tmp_path / "file/answer.npz")
    require_writable(tmp_path / "answer.npz")
    assert os.listdir(tmp_path) == ["file"]
