"""The command as a process of its own: imports, locales and signals."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest
from support import toy

import ocp
from comparisons import cases
from comparisons.cli import main

COMMAND = [sys.executable, "-m", "comparisons"]
HEAVY = {"numpy", "scipy", "casadi", "matplotlib", "deap", "loky", "distributed", "jax"}
ENDLESS = "keep --method ga --stop-at -1 --starts 1000 --workers 2 --out out"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@contextmanager
def started(line, folder):
    """The command in a process group of its own, as a shell would start it."""
    process = subprocess.Popen(
        [*COMMAND, *line.split()],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def ended(process):
    """Workers inherit the pipes, so this returns only when none of them is left."""
    _, errors = process.communicate(timeout=120)
    assert "Traceback" not in errors
    return process.returncode


@pytest.mark.parametrize("line", ["--help", "--version", "solve -h", "benchmark -h", "cases"])
def test_help_and_cases_import_nothing_heavy(line):
    code = (
        f"import sys; from comparisons.cli import main; code = main({line.split()});"
        f"sys.exit(code or ' '.join({HEAVY} & sys.modules.keys()) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout


def test_the_locale_stray_files_and_a_missing_screen_change_nothing(tmp_path, monkeypatch):
    text = toy.FILE.replace("controls.n", 'controls."Ω$_é"')
    for name in ("plain", "odd"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "p.toml").write_text(text, encoding="utf-8")
    (tmp_path / "odd" / "ipopt.opt").write_text("max_iter 0\nprint_level 5\n")
    (tmp_path / "odd" / "matplotlibrc").write_text("backend: TkAgg\ntext.usetex: True\n")
    bare = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "DISPLAY": ""}

    def run(line):
        command, environment = [*COMMAND, *line.split()], os.environ | bare
        return subprocess.run(command, cwd=tmp_path / "odd", env=environment, capture_output=True)

    done = run("solve p.toml --out out")
    assert (done.returncode, done.stderr) == (0, b"")
    assert done.stdout.isascii() and done.stdout.startswith(b"status")
    monkeypatch.chdir(tmp_path / "plain")
    assert main(["solve", "p.toml", "--out", "out"]) == 0
    for name in ("controls.csv", "figure.png"):
        one, other = (tmp_path / place / "out" / name for place in ("plain", "odd"))
        assert one.read_bytes() == other.read_bytes()
    assert run("cases keep").stdout == cases.text("keep").encode()


@posix
@pytest.mark.parametrize(
    ("line", "number", "send"),
    [
        ("keep --method gpm1 --stop-at -1 --out out", signal.SIGTERM, "kill"),
        (ENDLESS, signal.SIGINT, "killpg"),
    ],
)
def test_a_signal_writes_the_verified_best_and_gives_130(tmp_path, line, number, send):
    with started(f"solve {line}", tmp_path) as process:
        toy.wait_for((tmp_path / "out" / "checkpoint.json").exists)
        getattr(os, send)(process.pid, number)
        assert ended(process) == 130
    assert sorted(os.listdir(tmp_path / "out")) == ["controls.csv", "figure.png", "result.json"]
    result = ocp.load_result(tmp_path / "out" / "result.json")
    assert result.status == "interrupted"
    assert result.objective == pytest.approx(result.verify().objective, rel=1e-9)


@posix
def test_after_kill_9_no_worker_is_left_and_the_run_goes_on(tmp_path, monkeypatch):
    with started(f"solve {ENDLESS}", tmp_path) as process:
        toy.wait_for((tmp_path / "out" / "checkpoint.json").exists)
        process.kill()
        assert ended(process) == -signal.SIGKILL
    saved = ocp.load_result(tmp_path / "out" / "checkpoint.json")
    monkeypatch.chdir(tmp_path)
    assert main(f"solve keep --resume --out out --stop-at {2 * saved.objective}".split()) == 0
    result = ocp.load_result("out/result.json")
    assert result.history[0].solver_objective == pytest.approx(saved.objective, rel=1e-2)
    assert not (tmp_path / "out" / "checkpoint.json").exists()
