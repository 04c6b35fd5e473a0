"""What the measuring processes do."""

import os

import numpy as np
import pytest
from support import toy

import ocp
from comparisons.benchmark import own_runs, problems, series, sweep_runs
from comparisons.benchmark.baseline import Baseline
from comparisons.benchmark.isolation import MeasurementFailed, isolated
from ocp.files.problem_file import problem_to_data


@pytest.mark.parametrize(
    "name", [n for g in ("paper", "beyond", "qubits") for n in problems.GROUPS[g]]
)
def test_a_problem_is_the_same_each_time_and_states_its_guess(name):
    one, other = problems.load(name), problems.load(name)
    assert one.system is not other.system
    assert problem_to_data(one) == problem_to_data(other)
    assert all(control.guess is not None for control in one.system.controls)


@pytest.mark.parametrize("name", ["keep", "keep-other-start", "random-3-keep"])
def test_the_bath_can_hold_the_entropy_from_the_start(name):
    problem = problems.load(name)

    def first_rate(bath):
        values = {c.name: c.bounds[bath] if c.jumps else 0 for c in problem.system.controls}
        return ocp.simulate(problem, values).quantity(ocp.EntropyRate())[0]

    assert first_rate(0) <= 1e-12 < first_rate(1)


def test_a_run_that_misses_the_goal_has_no_time(monkeypatch):
    monkeypatch.setattr(own_runs, "_TIME_LIMIT", 1e-9)
    record = own_runs.to_goal("steer", 1e-8, runs=1, method="auto")
    assert not record["reached"] and "seconds" not in record


@pytest.mark.parametrize(("misses", "reached"), [({0}, True), ({0, 2}, False)])
def test_a_level_is_reached_if_most_seeds_reach_it(monkeypatch, misses, reached):
    def solve(problem, seed, **keywords):
        return toy.solve(toy.walk(0.1 if seed in misses else 1.0))

    monkeypatch.setattr(own_runs, "solve", solve)
    record = own_runs.to_level("steer", 0.5, seeds=3)
    assert (record["reached"], "seconds" in record) == (reached, reached)
    assert not reached or record["seconds"]["median"] < record["seconds"]["most"] == np.inf


def test_the_chains_are_the_hard_case_at_other_sizes():
    one, other = problems.load("xy-chain-7"), problems.load("chain-7")
    controls = np.random.default_rng(0).uniform(-1, 1, (4, 2))
    assert Baseline(one, 4)(controls)[0] == pytest.approx(Baseline(other, 4)(controls)[0])
    assert problems.load("cool-4-long").time_range == (200, 200)
    assert problems.intervals_for("xy-chain-5-long") == 200


def test_gpm2_stops_at_the_rule():
    record = own_runs.gpm2("steer", "exact", {"terminal": 1e-2, "integral": 0.0}, runs=1)
    assert record["reached"] and 1e-8 < record["objective"] < 1.01e-2


def test_scaling_solves_on_the_grid_and_time_asked_for(monkeypatch):
    results = []
    monkeypatch.setattr(
        own_runs, "solve", lambda *a, **k: results.append(ocp.solve(*a, **k)) or results[-1]
    )
    assert own_runs.iterations("steer-up", intervals=3, stretch=2, runs=1)["seconds"]["runs"] == 1
    assert results[-1].controls.times == pytest.approx(np.linspace(0, 20, 4))


def test_the_sweep_has_40_points_and_a_refused_one_spoils_it(monkeypatch):
    assert np.prod([len(values) for values in sweep_runs._VARY.values()]) == 40
    monkeypatch.setattr(sweep_runs, "_VARY", {"cost[0].target": [0.9, 5.0]})
    with pytest.raises(MeasurementFailed, match="refused"):
        sweep_runs.call(workers=1)


def test_a_slow_measurement_runs_three_times(monkeypatch):
    assert len(series.repeat(list, 5)) == 5
    monkeypatch.setattr(series, "_ENOUGH_SECONDS", -1.0)
    assert [len(series.repeat(list, runs)) for runs in (1, 5)] == [1, 3]


@pytest.mark.skipif(os.name != "posix", reason="memory is not measured on Windows")
def test_a_process_counts_only_its_own_memory():
    ballast = np.ones(10**7)
    assert 1 < isolated("isolation:peak_megabytes") < ballast.nbytes / 1e6


def test_an_error_in_a_process_is_reported():
    with pytest.raises(MeasurementFailed, match="no median"):
        isolated("series:spread", seconds=[])
