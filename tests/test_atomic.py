"""Saving replaces a file's contents, and nothing else about it."""

import errno
import os
import stat
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from qpmf._internal.atomic import replacing, require_writable, write_text, write_together


def test_a_link_is_followed(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    with suppress(OSError):
        link.symlink_to(target)
    if sys.platform == "win32" and not link.is_symlink():
        pytest.skip("this account cannot make symbolic links")
    write_text(link, "new")
    assert link.is_symlink() and target.read_text() == "new"


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no file modes")
def test_the_permissions_stay(tmp_path):
    target = tmp_path / "target"
    target.write_text("old")
    target.chmod(0o640)
    write_text(target, "new")
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no pipes among its files")
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_text(tmp_path / "pipe", "new")
    assert os.read(reader, 9) == b"new"
    os.close(reader)


def test_an_unwritable_place_is_named_as_it_was_given(tmp_path):
    (tmp_path / "file").touch()
    path = tmp_path / "file/answer.npz"
    with pytest.raises(NotADirectoryError) as refusal:
        require_writable(path)
    assert refusal.value.strerror == f"{path} cannot be written: {os.strerror(errno.ENOTDIR)}"
    require_writable(tmp_path / "answer.npz")
    assert os.listdir(tmp_path) == ["file"]


def test_a_full_disk_replaces_none_of_several_files_and_names_the_one_that_failed(tmp_path, monkeypatch):
    paths = [tmp_path / name for name in ("table.csv", "table.md", "table.tex")]
    write_together(dict.fromkeys(paths, "old"))
    has_room = iter([True, False])

    def fsync(_):
        if not next(has_room):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match=r"table\.md cannot be written: " + os.strerror(errno.ENOSPC)):
        write_together(dict.fromkeys(paths, "new"))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"] * 3


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    (tmp_path / "table.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "table.csv") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [path.read_text("utf-8") for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["table.csv", "table.md", "table.tex"])
def test_a_file_that_is_open_elsewhere_is_named_and_all_stay_as_they_were(name, tmp_path, monkeypatch):
    old = [tmp_path / f"table.{suffix}" for suffix in ("csv", "md", "tex")]
    write_together(dict.fromkeys(old, "old"))
    for path in old:
        os.utime(path, (10**9, 10**9))
    replace = Path.replace

    def replace_as_on_windows(partial, target):
        if target.name == name:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(partial, target)

    if sys.platform != "win32":
        monkeypatch.setattr(Path, "replace", replace_as_on_windows)
    with open(tmp_path / name), pytest.raises(OSError, match=f"{name} cannot be written: .* close it"):
        write_together(dict.fromkeys([tmp_path / "first.csv", *old, tmp_path / "last.csv"], "new"))
    assert sorted(tmp_path.iterdir()) == old
    assert [(path.read_text(), path.stat().st_mtime) for path in old] == [("old", 10**9)] * 3


@pytest.mark.skipif(sys.platform != "win32", reason="other systems allow ? in a name")
def test_a_name_that_windows_forbids_is_found_before_the_work(tmp_path):
    with pytest.raises(OSError, match=r"what\?\.json cannot be written"):
        require_writable(tmp_path / "what?.json")


def test_the_released_name_of_the_module_still_imports():
    program = "from qpmf.atomic import write_text"
    subprocess.run([sys.executable, "-c", program], check=True)
