import os

import pytest

from ocp.running.folders import require_writable, set_aside


def test_trying_a_folder_leaves_nothing(tmp_path):
    require_writable(tmp_path / "a" / "b", ["result.json"])
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("folder", ["file", "file/inside", "x" * 300, "new/" + "x" * 300, "taken"])
def test_a_place_that_cannot_be_written_is_refused(tmp_path, folder):
    (tmp_path / "file").touch()
    (tmp_path / "taken" / "result.json").mkdir(parents=True)
    with pytest.raises(OSError, match=r"cannot be written|is a folder") as caught:
        require_writable(tmp_path / folder, ["result.json"])
    assert caught.value.filename.startswith(str(tmp_path / folder))


def test_files_that_belong_together_get_one_free_number(tmp_path):
    for name in ("a.json", "b.csv", "b.1.csv", "c.2.png"):
        (tmp_path / name).write_text(name)
    moved = set_aside(tmp_path, ["a.json", "b.csv", "c.png"])
    assert {p.name: p.read_text() for p in moved} == {"a.3.json": "a.json", "b.3.csv": "b.csv"}
    assert (tmp_path / "b.1.csv").read_text() == "b.1.csv"


def test_a_denied_folder_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def denied(path, *more):
        tries.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "mkdir", denied)
    with pytest.raises(PermissionError, match="Access is denied"):
        require_writable(tmp_path)
    assert len(tries) == 1
