import csv
import json
import signal
from dataclasses import replace

import pytest
from support.smooth_problems import qubit

import ocp
from comparisons import cases
from comparisons.comparing import ComparisonInterrupted, compare, contest, file_names
from comparisons.comparing.timeline import first_time, samples
from comparisons.methods import COMPARED
from ocp.results.result import Iterate

PROBLEM = qubit(grid=ocp.Grid(5), name="a $qubit_")


@pytest.fixture(scope="module")
def comparison():
    return compare(PROBLEM.with_control("u", guess=None), stop_at=1e-4, seed=3)


def test_every_method_reaches_the_common_objective(comparison):
    assert [row.method for row in comparison.rows] == list(COMPARED)
    for row in comparison.rows:
        assert row.status == "converged" and row.result.verify().objective <= 1e-4
        assert 0 < row.seconds_to_common <= row.result.seconds
        assert all(s.objective > 1e-4 for s in row.timeline if s.seconds < row.seconds_to_common)
        assert row.method in str(comparison)


def test_both_routes_are_compared_and_the_one_that_ran_is_named(comparison, tmp_path):
    assert [row.result.method for row in comparison.rows[:2]] == ["ipopt", "shooting"]
    with pytest.warns(ocp.InputNotice, match="shooting runs"):
        found = compare(PROBLEM.with_control("u", quadratic_cost=1), ["ipopt"])
    assert "ipopt (shooting)" in str(found)
    (line,) = csv.DictReader(found.save(tmp_path)[0].read_text().splitlines())
    assert (line["method"], line["produced_by"]) == ("ipopt", "shooting")


def test_the_table_says_who_won_and_by_how_much(comparison):
    times = zip(comparison.rows, (0.5, None, None, 0.2, 3.0), strict=True)
    rows = tuple(replace(row, seconds_to_common=seconds) for row, seconds in times)
    winner = "gpm2 was first there; collocation took 2.5 times as long, ga took 15.0 times as long"
    assert winner in str(replace(comparison, rows=rows)).splitlines()
    assert "first" not in str(replace(comparison, rows=rows[:2]))


def test_the_methods_start_from_the_same_guess(comparison):
    first = [row.timeline[0].objective for row in comparison.rows]
    assert first == pytest.approx([first[0]] * len(COMPARED), rel=1e-9)


def test_the_files_hold_the_table(comparison, tmp_path):
    paths = comparison.save(tmp_path / "new")
    assert [path.name for path in paths] == file_names(COMPARED)
    table = list(csv.DictReader(paths[0].read_text().splitlines()))
    document = json.loads(paths[1].read_text())
    for row, line, record in zip(comparison.rows, table, document["rows"], strict=True):
        saved = ocp.load_result(tmp_path / "new" / f"{row.method}.json")
        assert float(line["objective"]) == record["objective"] == saved.objective
        assert float(line["seconds_to_common"]) == row.seconds_to_common
    assert paths[2].read_bytes().startswith(b"\x89PNG")
    paths[-1].unlink()
    with pytest.raises(FileExistsError):
        comparison.save(tmp_path / "new")
    assert not paths[-1].exists()


def test_the_common_objective_is_the_worst_result(capsys):
    found = compare(PROBLEM, ["gpm1", "gpm2"], callback=lambda it, pulse: it.iteration == 3)
    assert found.common_objective == max(row.result.objective for row in found.rows)
    assert all(row.seconds_to_common for row in found.rows)
    assert capsys.readouterr() == ("", "")


def test_a_method_that_stays_on_a_saddle_sets_no_goal_and_says_so():
    found = compare(cases.load("qubit-reset"), ["shooting", "gpm2"])
    shooting, stuck = found.rows
    assert found.common_objective == shooting.result.objective < stuck.result.objective
    assert stuck.seconds_to_common is None and "gpm2: the guess is stationary" in str(found)


def test_what_is_left_of_a_zero_control_does_not_fill_its_panel(comparison):
    row, times = comparison.rows[0], comparison.rows[0].result.controls.times
    noise = ocp.Pulse(times, dict.fromkeys(row.result.controls.values, 1e-07 * times))
    rows = (replace(row, result=replace(row.result, controls=noise)),)
    _, *panels = replace(comparison, rows=rows).plot().axes
    assert panels and all(axes.get_ylim()[1] > 1e-3 for axes in panels)


@pytest.mark.parametrize("methods", [["gpm2"], ["gpm2", "auto"]])
def test_a_method_that_cannot_take_the_problem_says_why(methods, tmp_path):
    limit = ocp.Constraint(ocp.Entropy(), "always", at_most=0.62)
    found = compare(replace(PROBLEM, constraints=[limit]), methods)
    assert [row.status for row in found.rows] == ["unsupported", "converged"][: len(methods)]
    assert "gpm2: constraint[0]: the GPMs cannot take a constraint" in str(found)
    table = found.save(tmp_path)[0]
    assert next(csv.DictReader(table.read_text().splitlines()))["objective"] == ""


def test_an_interrupt_keeps_the_finished_rows():
    runs = []

    def interrupt(iterate, pulse):
        runs.extend([None] * (iterate.iteration == 0))
        if len(runs) == 2 and iterate.iteration == 2:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(ComparisonInterrupted) as stop:
        compare(PROBLEM, ["gpm2", "gpm1", "ga"], callback=interrupt)
    done, cut = stop.value.comparison.rows
    assert (done.status, cut.status, cut.result.iterations) == ("converged", "interrupted", 2)
    assert done.seconds_to_common and cut.seconds_to_common is None


def test_an_interrupt_of_the_resimulation_keeps_all_rows(monkeypatch, tmp_path):
    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return samples(*arguments)

    monkeypatch.setattr(contest, "samples", interrupted)
    with pytest.raises(ComparisonInterrupted) as stop:
        compare(PROBLEM, ["gpm1", "gpm2"], stop_at=1e-3)
    assert [row.status for row in stop.value.comparison.rows] == ["converged"] * 2
    assert len(stop.value.comparison.save(tmp_path)) == 5


def test_the_time_rests_on_resimulation_not_on_the_solvers_claim(comparison):
    result = replace(comparison.rows[2].result, seconds=1000.0)
    poor = ocp.simulate(result.problem).pulse
    claims = [
        (Iterate(i, i, i, 0.0, 0.0), poor if i < 137 else result.controls) for i in range(300)
    ]
    assert first_time(samples(result, claims, 1e-4, lambda: False), 1e-4) == 137


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": ["gpm3"]}, "is no method"),
        ({"methods": "gpm2"}, "must be a list"),
        ({"methods": ["ga", "ga"]}, "all different"),
        ({"starts": 4}, "starts: is no keyword"),
        ({"seed": -1}, "seed: must be"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ocp.InputError, match=message):
        compare(PROBLEM, **arguments)
