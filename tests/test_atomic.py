import errno
import os
import signal
import subprocess
import sys

import pytest

from polhode import atomic

OLD = {"a": b"old", "figures/b": b"old", "stale/c": b"old"}
NEW = {"a": b"new", "figures/b": b"new", "d": b"new"}
USERS = {"notes.txt": b"mine", "figures/mine.png": b"mine"}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


@pytest.fixture
def folder(tmp_path):
    atomic.write_folder(tmp_path / "deep" / "out", OLD | USERS)
    return tmp_path / "deep" / "out"


def test_replaces_its_own_files_and_no_others(folder):
    atomic.write_folder(folder, NEW, stale=OLD)
    assert contents(folder) == NEW | USERS
    assert sorted(os.listdir(folder)) == ["a", "d", "figures", "notes.txt"]


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
@pytest.mark.parametrize("written", range(3))
@pytest.mark.parametrize("name", ["out", "fresh"])
def test_a_failed_write_changes_nothing(folder, monkeypatch, error, written, name):
    calls = iter(range(9))

    def fsync(_):
        if next(calls) == written:
            raise error

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(type(error)) as caught:
        atomic.write_folder(folder.parent / name, NEW, stale=OLD)
    assert contents(folder) == OLD | USERS
    assert os.listdir(folder.parent) == ["out"]
    if isinstance(error, OSError):
        assert caught.value.filename == str(folder.parent / name)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize("rename", range(4))
def test_a_signal_at_any_rename_leaves_one_whole_version(folder, number, rename):
    script = f"""
import os, pathlib, signal
from polhode import atomic
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
real, calls = os.rename, iter(range(9))
def rename(*paths):
    if next(calls) == {rename}:
        os.kill(os.getpid(), {int(number)})
    real(*paths)
os.rename = rename
atomic.write_folder(pathlib.Path({str(folder)!r}), {NEW!r}, {list(OLD)!r})
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == -number
    if number == signal.SIGKILL:
        atomic.recover(folder)
    visible = {name: data for name, data in contents(folder).items() if not name.startswith(".")}
    assert visible == (OLD if (number, rename) == (signal.SIGKILL, 0) else NEW) | USERS


def test_a_stale_name_cannot_reach_outside_the_folder(folder):
    outside = folder.parent / "precious"
    outside.write_text("mine")
    (folder / "link").symlink_to(folder.parent)
    atomic.write_folder(folder, NEW, stale=["../precious", str(outside), "link/precious"])
    assert outside.read_text() == "mine"


def test_one_file_is_replaced_wholly_or_not_at_all(tmp_path, monkeypatch):
    atomic.write_file(tmp_path / "a", b"old")
    monkeypatch.setattr(os, "fsync", lambda _: os.close(-1))
    with pytest.raises(OSError, match="/a'"):
        atomic.write_file(tmp_path / "a", b"new")
    assert contents(tmp_path) == {"a": b"old"}
