"""The command, with made-up measurements wherever a test is not about measuring."""

import json
import os
import sys
from collections import Counter
from pathlib import Path

import pytest

from comparisons.benchmark import course, problems, saved_tuning, sweep_runs
from comparisons.benchmark.isolation import MeasurementFailed
from comparisons.benchmark.series import spread
from comparisons.cli import main

SECONDS = {
    "expm": 0.08,
    "tsit5": 0.5,
    "exact": 0.3,
    "printed": 0.2,
    "baseline": 0.04,
    "dynamiqs": 2.0,
}


def run(line):
    return main(f"benchmark {line} --out out".split())


def read():
    return json.loads(Path("out/benchmark.json").read_text())["parts"]


def measured(seconds):
    ending = {"reached": True, "objective": 1e-9, "iterations": 5, "first_seconds": 1.0}
    ending |= {"status": "converged", "phases": {"descent": 0.5}, "level": 0.25, "dimension": 4}
    return ending | {"method": "shooting", "seconds": spread([seconds]), "megabytes": 100.0}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def calls(monkeypatch):
    """Our runs take 10 ms, or 130 ms with ten times the intervals."""
    made = []

    def isolated(function, **keywords):
        made.append((function, keywords))
        if function == "peer_runs:tuned":
            return [[keywords["method"], 2, 0, 0.0]]
        rival = keywords["settings"][0][0] if "settings" in keywords else keywords.get("gradient")
        rival = "baseline" if function.endswith("set_level") else keywords.get("rival", rival)
        own = 0.13 if keywords.get("intervals") == 400 else 0.01
        return measured(SECONDS.get(rival, own))

    monkeypatch.setattr(course, "isolated", isolated)
    monkeypatch.setattr(course, "find_spec", lambda name: True)
    monkeypatch.setattr(saved_tuning, "version", lambda name: "1")
    pair = {"one": measured(3.6), "two": measured(2.0)}
    monkeypatch.setattr(sweep_runs, "on_one_and_two", lambda *_: pair)
    return made


def test_a_real_run_needs_no_extra(capsys):
    assert run("--problems xy-chain-2 steer-up --runs 1 --no-peer") == 0
    ours, chain = read()["beyond"]["steer-up"]["ours"], read()["dimension"]["xy-chain-2"]
    assert (ours["method"], chain["ours"]["method"]) == ("ipopt", "shooting")
    assert ours["reached"] and ours["objective"] <= 1e-8
    assert chain["ours"]["objective"] <= chain["baseline"]["level"]
    assert capsys.readouterr().out.startswith(Path("out/benchmark.md").read_text(encoding="utf-8"))


def test_the_usual_parts_race_to_the_same_levels(calls, capsys):
    assert run("") == 0
    assert list(read()) == ["hard", "dimension", "duration", "paper"]
    levels = {(k["name"], k["level"]) for _, k in calls if "level" in k}
    assert {level for name, level in levels if name == "cool-8"} == {1.475}
    assert ("xy-chain-8", 0.25) in levels
    text = capsys.readouterr().out
    for row in (
        "| cool-8 | 4 | 1.475 | 0.01 | 0.04 | 2 | 4× | 200× |",
        "| median | - | - | - | - | - | 4× | 200× |",
        "| cool-8 | shooting | converged | 1e-09 | 1.43923 | 0.01 | 0.25× | descent 50% |",
        "| cool-4, 10 T | 4 | 0.25 | 0.01 | 0.04 | 4× | 100 | 100 |",
        "| keep | shooting | 10 | 10 | 80 | 500 | 8× | 50× | 8× | 50× |",
    ):
        assert row in text


def test_the_other_parts_are_reported(calls, capsys):
    assert run("--parts qubits gpm full scaling sweep") == 0
    text = capsys.readouterr().out
    for row in (
        "| four-qubits | shooting | 10 |",
        "| 10 | 10 | 300 | 200 |",
        "| 130, 13× |",
        "| 2000 |",
    ):
        assert row in text


@pytest.mark.parametrize(
    ("missing", "verdict"), [("own_runs", "we missed"), ("peer_runs", "they missed")]
)
def test_a_missed_goal_is_no_time(calls, monkeypatch, capsys, missing, verdict):
    made_up = course.isolated

    def isolated(function, **keywords):
        missed = function.startswith(missing) and "tuned" not in function
        return {"reached": False} if missed else made_up(function, **keywords)

    monkeypatch.setattr(course, "isolated", isolated)
    assert run("--parts paper --problems keep") == 0
    assert f"| {verdict} | {verdict} |" in capsys.readouterr().out


def test_our_goal_implies_the_papers_rule(calls):
    assert run("--parts gpm") == 0
    goals = [keywords["goal"] for _, keywords in calls if "goal" in keywords]
    assert goals == pytest.approx([1e-6] * 6)
    assert course._goal_within({"terminal": 1e-6, "integral": 1e-7}, "keep") == pytest.approx(1e-8)


def test_a_tuning_is_reused_until_it_is_stale_or_damaged(calls, monkeypatch):
    def searches():
        assert run("--parts paper --problems steer --overwrite") == 0
        return Counter(function for function, _ in calls)["peer_runs:tuned"]

    assert [searches(), searches()] == [2, 2]
    monkeypatch.setitem(problems.GROUPS["paper"], "steer", problems.GROUPS["paper"]["keep"])
    assert searches() == 4
    monkeypatch.setattr(saved_tuning, "version", lambda name: "2")
    assert searches() == 6
    Path("out/peer-tuning.json").write_text('{"steer.expm": 1}')
    assert searches() == 8


@pytest.mark.parametrize(
    ("error", "code"), [(MeasurementFailed("oops"), 1), (KeyboardInterrupt, 130)]
)
def test_a_failure_or_an_interrupt_keeps_the_other_measurements(calls, monkeypatch, error, code):
    def isolated(function, name, **keywords):
        if name == "steer":
            raise error
        return measured(0.01)

    monkeypatch.setattr(course, "isolated", isolated)
    assert run("--parts full") == code
    assert read()["full"]["keep"]["full"]["reached"]
    assert ("steer-penalised-ceiling" in read()["full"]) == (code == 1)


def test_a_missing_extra_is_named_before_any_work(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "dynamiqs", None)
    assert run("") == 2
    assert 'pip install ".[benchmark]"' in capsys.readouterr().err
    assert not os.listdir()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--parts papers", "invalid choice"),
        ("--problems stear", "did you mean 'steer'"),
        ("--parts qubits --problems steer", "of the parts qubits"),
        ("--runs 0", "--runs: must be"),
    ],
)
def test_bad_flags_are_refused(line, message, capsys):
    assert run(line) == 2
    assert message in capsys.readouterr().err
