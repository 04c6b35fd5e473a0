import errno
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from ocp.files.atomic import write_bytes, write_text


def failing(error):
    def fail(*arguments):
        raise error

    return fail


def test_writes_utf8_and_makes_folders(tmp_path):
    path = write_text(tmp_path / "a b" / "é" / "x.txt", "Ω\n")
    assert path.read_bytes() == b"\xce\xa9\n"
    assert os.listdir(path.parent) == ["x.txt"]


@pytest.mark.parametrize("links", [True, False])
def test_overwrites_only_when_told_to(tmp_path, monkeypatch, links):
    if not links:
        monkeypatch.setattr(os, "link", failing(OSError(errno.EPERM, "no hard links")))
    path = write_bytes(tmp_path / "x", b"old")
    with pytest.raises(FileExistsError) as caught:
        write_bytes(path, b"new")
    assert (caught.value.filename, path.read_bytes()) == (str(path), b"old")
    assert write_bytes(path, b"new", overwrite=True).read_bytes() == b"new"
    assert os.listdir(tmp_path) == ["x"]


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "disk full"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch, error):
    path = write_bytes(tmp_path / "x", b"old")
    monkeypatch.setattr(os, "fsync", failing(error))
    with pytest.raises(type(error)):
        write_bytes(path, b"new", overwrite=True)
    assert (path.read_bytes(), os.listdir(tmp_path)) == (b"old", ["x"])


def test_of_racing_writers_exactly_one_wins(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        tries = [pool.submit(write_text, tmp_path / "x", str(i)) for i in range(8)]
    (winner,) = [i for i, attempt in enumerate(tries) if attempt.exception() is None]
    assert (tmp_path / "x").read_text() == str(winner)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes and links")
def test_modes_and_links_survive(tmp_path):
    (tmp_path / "plain").touch()
    path = write_text(tmp_path / "x", "old")
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode
    path.chmod(0o640)
    (tmp_path / "link").symlink_to(path)
    write_text(tmp_path / "link", "new", overwrite=True)
    assert (tmp_path / "link").is_symlink()
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o640)


def test_a_folder_or_a_file_in_the_way_is_named(tmp_path):
    with pytest.raises(IsADirectoryError):
        write_text(tmp_path, "x", overwrite=True)
    inside = write_text(tmp_path / "file", "x") / "y"
    with pytest.raises((NotADirectoryError, FileNotFoundError)) as caught:
        write_text(inside, "x")
    assert caught.value.filename == str(inside)
