"""The first-order rivals compute the problem that our solver is given."""

from importlib.util import find_spec

import numpy as np
import pytest

import ocp
from comparisons import cases
from comparisons.benchmark import rival_runs
from comparisons.benchmark.baseline import Baseline
from comparisons.benchmark.isolation import isolated
from comparisons.benchmark.restarts import Descent


@pytest.mark.parametrize("name", ["cool-4", "algorithmic-cooling", "half-chain-4"])
def test_the_baseline_has_the_true_objective_and_its_own_exact_gradient(name):
    problem, random = cases.load(name), np.random.default_rng(0)
    names = [control.name for control in problem.system.controls]
    controls, direction = random.uniform(-0.5, 0.5, (2, 200, len(names)))
    baseline = Baseline(problem, 200)
    value, gradient = baseline(controls)
    times = np.linspace(0, problem.time_range[1], 201)
    pulse = ocp.Pulse(times, dict(zip(names, controls.T, strict=True)), "constant")
    assert value == pytest.approx(ocp.verify(problem, pulse).objective, abs=1e-5)
    above, below = (baseline(controls + step * direction)[0] for step in (1e-6, -1e-6))
    assert np.vdot(gradient, direction) == pytest.approx((above - below) / 2e-6, rel=1e-5)


def test_the_baseline_refuses_what_it_would_drop():
    with pytest.raises(ocp.Unsupported):
        Baseline(cases.load("steer"), 10)


def test_a_descent_ends_at_the_level():
    record = rival_runs.to_level("cool-4", 0.6, "baseline", runs=1)
    assert 0.5 < record["own_objective"] <= 0.6
    assert record["objective"] == pytest.approx(record["own_objective"], abs=1e-4)


@pytest.mark.parametrize(("hitting", "expected"), [({1, 5}, 4.0), ({11}, 12.0), (set(), None)])
def test_failed_starts_count_in_a_rivals_time(monkeypatch, hitting, expected):
    def descend(gradient, problem, intervals, seed, level, most_seconds):
        rest = ocp.Pulse([0, 20], {"u": [0], "v": [0]}, "constant")
        return Descent(rest, level if seed in hitting else 9.0, 1.0, 1, [])

    monkeypatch.setattr(rival_runs, "descend", descend)
    record = rival_runs.to_level("cool-4", 0.4, "baseline", runs=9)
    assert record.get("seconds", {}).get("median") == expected


@pytest.mark.skipif(find_spec("dynamiqs") is None, reason="needs the benchmark extra")
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "level"), [("algorithmic-cooling", -0.21), ("half-chain-4", -1.3), ("cavity-2x8", 0.9)]
)
def test_the_peers_objective_is_true(name, level):
    record = isolated("rival_runs:to_level", name=name, level=level, rival="dynamiqs", runs=1)
    assert record["reached"]
    assert record["objective"] == pytest.approx(record["own_objective"], abs=2e-3)
