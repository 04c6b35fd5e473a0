import csv
import json
import multiprocessing
import os
import signal
import threading

import numpy as np
import pytest
from support import toy

import comparisons
import ocp
from comparisons import cases, sweep
from comparisons.sweeping import Sweep, SweepInterrupted
from comparisons.sweeping.keys import ByKey
from comparisons.sweeping.store import Store
from ocp.files.problem_file import read_problem_data

TIMES, TOPS = [1, 2, 3], [0.5, 1.0]
GRID = {"final_time": TIMES, "controls.n.bounds[1]": TOPS}


@pytest.fixture
def no_maps(monkeypatch):
    """Drawing takes longer than these solves."""
    monkeypatch.setattr(Sweep, "plot", lambda self, path: path.touch())


def reused(found):
    return [point.reused for point in found.points]


def test_the_table_and_the_map_show_the_closed_form(tmp_path, capfd):
    found = sweep(toy.decay(), GRID, folder=tmp_path, workers=1)
    expected = np.exp(-np.outer(TIMES, TOPS))
    assert found.converged
    assert found.array() == pytest.approx(expected, abs=1e-5)
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    points = json.loads((tmp_path / "sweep.json").read_text())["points"]
    for row, record, point in zip(rows, points, found.points, strict=True):
        saved = ocp.load_result(tmp_path / row["file"])
        assert float(row["objective"]) == record["objective"] == saved.verify().objective
        assert float(row["controls.n.bounds[1]"]) == point.values["controls.n.bounds[1]"]
    assert (found.plot().axes[0].images[0].get_array() == found.array().T).all()
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")
    assert repr(found).endswith("6 converged")
    assert capfd.readouterr() == ("", "")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("times", [[-1, 1, 30], [-1, 30, 40]])
def test_a_map_spends_no_colours_on_noise_and_tells_a_refusal_from_a_miss(tmp_path, times):
    vary = {"final_time": times, "cost[0].weight": [1, 1.5]}
    found = sweep(toy.decay(), vary, guess=toy.constant(1), workers=1)
    assert np.nanmin(found.array()) < 1e-9
    figure = found.plot(tmp_path / "map.png")
    assert figure.axes[0].images[0].norm.vmin == pytest.approx(1e-9)
    assert [text.get_text() for text in figure.legends[0].texts] == ["no result"]


def test_a_sweep_leaves_no_thread_that_would_keep_the_next_from_forking(tmp_path, no_maps):
    before = set(threading.enumerate())
    assert sweep(toy.decay(), {"final_time": [1, 2]}, folder=tmp_path, workers=2).converged
    toy.wait_for(lambda: set(threading.enumerate()) <= before)


@pytest.mark.filterwarnings("error")
def test_one_key_gives_a_curve_and_three_give_several_maps(tmp_path):
    curve = sweep(toy.decay(), {"final_time": [9, -1, 1]}, workers=1).plot(tmp_path / "a.png")
    assert curve.axes[0].lines[0].get_ydata()[1:] == pytest.approx(np.exp([-1, -9]), abs=1e-5)
    found = sweep(toy.decay(), GRID | {"cost[0].weight": [1, 2]}, workers=1)
    second = found.plot(tmp_path / "b.png").axes[1]
    assert second.get_title() == "cost[0].weight = 2"
    assert (second.images[0].get_array() == found.array()[:, :, 1].T).all()


@pytest.mark.parametrize("method", ["ipopt", "gpm2", "ga"])
def test_results_do_not_depend_on_the_workers(method):
    def build(target):
        return ocp.Problem(toy.decay().system, [0, 1], 2, ocp.J3(target), grid=ocp.Grid(4))

    here, there = (
        sweep(build, {"target": [0.5, 0.6, 0.65]}, method=method, stop_at=1e-6, starts=2, workers=n)
        for n in (1, 2)
    )
    assert here.converged
    for one, other in zip(here.points, there.points, strict=True):
        assert (one.result.controls.values["n"] == other.result.controls.values["n"]).all()


def test_a_second_run_does_only_what_is_missing(tmp_path, no_maps):
    first = sweep(toy.decay(), {"final_time": [1, 2, 3]}, folder=tmp_path, workers=1)
    (tmp_path / first.points[1].file).write_text('{"format": 1, "sta')
    second = sweep(toy.decay(), {"final_time": [3.0, 2.0, 1.0, 4.0]}, folder=tmp_path, workers=1)
    assert reused(second) == [True, False, True, False]
    assert second.array()[:3].tolist() == first.array()[::-1].tolist()
    assert not (tmp_path / "sweep.1.csv").exists()
    anew = sweep(toy.decay(), {"final_time": [1]}, folder=tmp_path, workers=1, overwrite=True)
    assert reused(anew) == [False]


def rough(limit):
    """Functions of one name that cannot be traced, and are equal at nearly all states."""

    def population(rho):
        p = float(rho[1, 1].real)
        return p + (limit if abs(rho[0, 1]) < 1e-9 else 0)

    return toy.decay(quantity=ocp.Custom("population", population))


@pytest.mark.parametrize(
    "change",
    [
        {"problem": toy.decay(top=0.5)},
        {"method": "gpm2"},
        {"seed": 1},
        {"stop_at": 0.5},
        {"guess": toy.constant(0.3)},
        {"options": "full"},
    ],
)
def test_a_point_of_another_problem_or_setting_is_not_reused(tmp_path, no_maps, change):
    usual = {"problem": toy.decay(), "vary": {"final_time": [2]}, "folder": tmp_path, "workers": 1}
    if "options" in change:
        change = {"options": ocp.Collocation(points="radau")}
    sweep(**usual)
    table = (tmp_path / "sweep.csv").read_text()
    with pytest.warns(ocp.InputNotice, match="kept as sweep.1.csv"):
        assert reused(sweep(**usual | change)) == [False]
    assert (tmp_path / "sweep.1.csv").read_text() == table


def test_functions_of_one_name_are_told_apart(tmp_path, no_maps):
    def run(limit):
        keywords = {"method": "ga", "stop_at": 2, "folder": tmp_path, "workers": 1}
        return reused(sweep(lambda x: rough(limit), {"x": [0]}, **keywords))

    assert [run(0.0), run(0.0), run(0.5)] == [[False], [True], [False]]


def test_a_bad_point_an_error_or_a_lost_worker_costs_no_other(tmp_path, no_maps):
    def build(x):
        if x == 2:
            return toy.decay(quantity=toy.only_in_a_worker(lambda: os._exit(1)))
        return toy.decay(final_time=6 / x)

    found = sweep(build, {"x": [1, 0, 2, -1, 3, 6]}, folder=tmp_path, workers=2)
    statuses = [point.status for point in found.points]
    assert statuses == ["converged", "failed", "failed", "refused", "converged", "converged"]
    assert "ZeroDivisionError" in found.points[1].message
    assert "died" in found.points[2].message
    assert found.array()[[0, 4, 5]] == pytest.approx(np.exp([-6, -2, -1]), abs=1e-5)
    assert len(os.listdir(tmp_path / "points")) == 3


@pytest.mark.parametrize("workers", [1, 2])
def test_an_interrupt_keeps_the_finished_points(tmp_path, no_maps, workers):
    armed = [True]

    def build(x):
        if len(list(tmp_path.glob("points/*.json"))) >= 2 and armed and armed.pop():
            signal.raise_signal(signal.SIGTERM)
        return toy.decay(final_time=x)

    vary = {"x": np.linspace(1, 2, 12)}
    with pytest.raises(SweepInterrupted) as caught:
        sweep(build, vary, folder=tmp_path, workers=workers)
    finished = [point.status == "converged" for point in caught.value.sweep.points]
    assert 2 <= sum(finished) < 12
    assert "missing" in (tmp_path / "sweep.csv").read_text()
    assert not multiprocessing.active_children()
    again = sweep(build, vary, folder=tmp_path, workers=workers)
    assert again.converged
    assert reused(again) == finished


def test_keys_reach_any_number_of_a_file():
    data = read_problem_data(cases.path("steer"))
    data["controls"]["u.1"] = data["controls"].pop("u")
    values = {
        "system.hamiltonian.ZI": 2.0,
        "system.jumps[1].rate": 0.5,
        "controls.u.1.max_slew": 3.0,
        "grid.intervals": 8.0,
    }
    before = json.dumps(data)
    problem = ByKey(data, None, values)(**values)
    assert problem.system.hamiltonian[0, 0] == 2.25
    assert problem.system.jumps[1].rate == 0.5
    assert (problem.system.controls[-1].max_slew, problem.grid.intervals) == (3, 8)
    assert json.dumps(data) == before


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({}, "vary: must be a dict"),
        ({"final_time": 3}, "a list of different finite numbers"),
        ({"final_time": [1, 1.0]}, "different"),
        ({"final_time": [np.nan]}, "finite"),
        ({"final_time": range(1, 10**12)}, "at most 100000 points"),
        ({"costs[0].weight": [1]}, "did you mean 'cost'"),
        ({"cost[0].wieght": [1]}, "did you mean 'weight'"),
        ({"cost[1].weight": [1]}, r"needs an index, \[0\] to \[0\]"),
        ({"controls.n": [1]}, "names a table"),
        ({"": [1]}, "names a table"),
        ({"final_time[1]": [1]}, "has no part"),
        ({"final_time": [1], "problem.final_time": [2]}, "same number"),
    ],
)
def test_a_bad_grid_is_refused_and_writes_nothing(tmp_path, vary, message):
    with pytest.raises(ocp.InputError, match=message):
        sweep(toy.decay(), vary, folder=tmp_path / "out")
    assert os.listdir(tmp_path) == []


def test_the_package_names_its_parts():
    assert all(getattr(comparisons, name) for name in comparisons.__all__)
    assert callable(comparisons.sweep) and callable(comparisons.compare)


def test_a_sweep_of_an_engine_has_the_columns_of_its_ledger(tmp_path):
    found = sweep(cases.load("engine"), {"baths.cold.beta": [3, 4, -1]}, folder=tmp_path, workers=1)
    carnot, efficiency = found.array("carnot"), found.array("performance")
    np.testing.assert_allclose(carnot, [2 / 3, 3 / 4, np.nan])
    assert (efficiency[:2] > 0).all() and (efficiency[:2] < carnot[:2]).all()
    first, *_ = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    assert float(first["power"]) == pytest.approx(-float(first["objective"]))


def test_a_function_inside_a_derived_quantity_tells_points_apart(tmp_path):
    def name_with(factor):
        part = ocp.Custom("part", lambda rho: factor * np.linalg.eigvalsh(rho)[0])
        return Store(tmp_path, {}).name_of(toy.decay(quantity=ocp.Derived("2*p", {"p": part})))

    assert name_with(1) == name_with(1) != name_with(3)
