"""The command among foreign settings, and files that other programs have open."""

import logging
import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import toy

from comparisons.cli import main, solving

LINES = {
    "solve p.toml": "controls.csv",
    "solve p.toml --overwrite": "result.json",
    "simulate p.toml --overwrite": "trajectory.csv",
    "compare p.toml --methods ipopt": "comparison.csv",
    "sweep p.toml --vary final_time=1,2 --workers 1": "sweep.csv",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(toy.FILE)


@pytest.mark.parametrize(("line", "name"), LINES.items())
def test_a_file_that_is_open_elsewhere_costs_nothing(monkeypatch, capsys, line, name):
    def guarded(move):
        def unless_open(*paths):
            if name in map(os.path.basename, paths):
                raise PermissionError(13, "being used by another process")
            return move(*paths)

        return unless_open

    Path("out").mkdir()
    (old := Path("out", name)).write_text("open in a spreadsheet")
    for move in ("rename", "replace"):
        monkeypatch.setattr(os, move, guarded(getattr(os, move)))
    assert main([*line.split(), "--out", "out"]) == 0
    new = old.with_stem(f"{old.stem}.new1")
    assert old.read_text() == "open in a spreadsheet" and "\n" in new.read_text()
    assert f"the new one is {new.name}" in capsys.readouterr().err
    assert len(list(Path("out").glob("*.png"))) == 1


def test_a_foreign_backend_and_a_matplotlibrc_in_latin_1_change_nothing():
    Path("matplotlibrc").write_bytes("# café\nlines.linewidth: 9\n".encode("latin-1"))
    command = [sys.executable, "-m", "comparisons", "simulate", "p.toml", "--out", "out"]
    foreign = {"MPLBACKEND": "not_installed", "MATPLOTLIBRC": str(Path("matplotlibrc").absolute())}
    done = subprocess.run(command, env=os.environ | foreign, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert Path("out/simulation.png").read_bytes().startswith(b"\x89PNG")


def test_a_program_keeps_its_own_matplotlib_settings():
    Path("mine").write_text("lines.linewidth: 9\n")
    code = (
        "from ocp.results.style import load_matplotlib; m = load_matplotlib();"
        "print(m.rcParams['lines.linewidth'], m.get_backend())"
    )
    own = os.environ | {"MPLBACKEND": "svg", "MATPLOTLIBRC": "mine"}
    done = subprocess.run([sys.executable, "-c", code], env=own, capture_output=True, text=True)
    assert done.stdout.split() == ["9.0", "svg"]


def test_verbose_shows_the_log_for_that_command_only(capsys, monkeypatch):
    def solver(problem, **keywords):
        logging.getLogger("ocp.solver").info("a phase")
        return toy.solve(toy.stay)

    monkeypatch.setattr(solving, "solver_for", lambda method: solver)
    for flag, count in (("--verbose", 1), ("--quiet", 0)):
        assert main(["solve", "p.toml", flag]) == 0
        assert capsys.readouterr().err.count("a phase") == count
