"""Windows refuses to rename over an open file. Its error is simulated here."""

import errno
from pathlib import Path

import pytest

from napari_restore import atomic
from napari_restore.io.errors import WriteError, as_write_error


@pytest.fixture
def old_file(tmp_path):
    (path := tmp_path / "result").write_bytes(b"old")
    return path


def refuse(monkeypatch, times):
    real, refusals = Path.replace, iter(range(times))

    def replace(source, target):
        if next(refusals, None) is None:
            return real(source, target)
        error = PermissionError(errno.EACCES, "Access is denied")
        error.winerror = 5
        raise error

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(atomic, "_RETRY_SECONDS", (0, 0))


def save(path):
    with as_write_error(path), atomic.replacing(path) as temporary:
        temporary.write_bytes(b"new")


def test_a_file_that_is_open_briefly_is_replaced(old_file, monkeypatch):
    refuse(monkeypatch, 2)
    save(old_file)
    assert old_file.read_bytes() == b"new"


def test_a_file_that_stays_open_is_kept_and_reported(old_file, monkeypatch):
    refuse(monkeypatch, 3)
    with pytest.raises(WriteError, match="Close it, or choose another name"):
        save(old_file)
    assert [path.read_bytes() for path in old_file.parent.iterdir()] == [b"old"]
