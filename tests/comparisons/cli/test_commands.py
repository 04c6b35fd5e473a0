"""The command, called in this process."""

import csv
import json
import math
import os
from pathlib import Path

import pytest
from support import toy

import ocp
from comparisons import cases, paper
from comparisons.cli import main, solving, studies


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("decay.toml").write_text(toy.FILE)


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than these solves."""
    monkeypatch.setattr(ocp.Result, "plot", lambda self, path: path.touch())


def run(line):
    return main(line.split())


def read(path="out/result.json"):
    return json.loads(Path(path).read_text())


def test_solve_writes_the_three_files(capsys):
    assert run("solve decay.toml") == 0
    assert sorted(os.listdir("results/decay")) == ["controls.csv", "figure.png", "result.json"]
    result = ocp.load_result("results/decay/result.json")
    assert result.objective == pytest.approx(math.exp(-2), abs=1e-5)
    table = ocp.load_controls("results/decay/controls.csv")
    assert (table.values["n"] == result.controls.values["n"]).all()
    assert Path("results/decay/figure.png").read_bytes().startswith(b"\x89PNG")
    assert "converged" in capsys.readouterr().out
    assert run("plot decay") == 2
    assert f"did you mean {Path('results/decay')}?" in capsys.readouterr().err


@pytest.mark.parametrize("method", ["collocation", "shooting", "gpm1", "gpm2", "ga"])
def test_the_flags_reach_every_solver(method, no_figures, capfd):
    flags = f"--method {method} --stop-at 0.2 --seed 3 --starts 2 --workers 1 --quiet --out out"
    assert run(f"solve decay.toml {flags}") == 0
    data = read()
    assert (data["method"], data["seed"], data["settings"]["starts"]) == (
        method.replace("collocation", "ipopt"),
        3,
        2,
    )
    assert data["objective"] <= 0.2
    assert capfd.readouterr() == ("", "")


def test_a_cycle_is_simulated_with_its_ledger(capsys):
    Path("otto.csv").write_text("t,gap,contact\n0,1.5,0\n1,2,1\n")
    assert run("simulate engine --controls otto.csv --out out") == 0
    (ledger,) = read("out/simulation.json")["ledgers"]
    *_, last = csv.DictReader(Path("out/trajectory.csv").read_text().splitlines())
    assert float(last["heat_hot"]) == pytest.approx(ledger["heat"]["hot"])
    assert float(last["work"]) == pytest.approx(-sum(ledger["heat"].values()))
    assert "entropy production" in capsys.readouterr().out


def test_a_gate_is_simulated_without_a_state():
    u = ocp.Control("u", (-2, 2), hamiltonian={"X": 0.5}, guess=1)
    gate = ocp.Cost(ocp.GateInfidelity([[0, 1], [1, 0]]))
    members = [ocp.Member(name="map"), ocp.Member(name="state", initial_state=[1, 0])]
    ocp.save_problem(
        ocp.Problem(ocp.System(controls=[u]), None, 2, gate, members=members), "x.toml"
    )
    assert run("simulate x.toml --out out") == 0
    assert read("out/simulation.json")["final_entropy"] == [None, pytest.approx(0, abs=1e-9)]
    rows = list(csv.DictReader(Path("out/trajectory.csv").read_text().splitlines()))
    assert rows[0]["purity"] == "" and float(rows[-1]["purity"]) == pytest.approx(1)
    for row in rows:
        expected = 2 / 3 * math.cos(float(row["t"]) / 2) ** 2
        assert float(row["gate_infidelity"]) == pytest.approx(expected, abs=1e-9)


def test_an_unconverged_result_is_written_with_exit_1(no_figures, capsys):
    assert run("solve steer --time-limit 1e-9 --stop-at -1e-3 --quiet --out out") == 1
    assert (read()["status"], read()["settings"]["stop_at"]) == ("limit", -1e-3)
    assert capsys.readouterr().err.startswith("limit: the time limit")


def test_an_exception_in_the_solver_leaves_the_best_iterate(no_figures, monkeypatch):
    def broken(run):
        toy.visit(run, 0.5)
        raise FloatingPointError("oops")

    monkeypatch.setattr(solving, "solver_for", lambda _: lambda p, **k: toy.solve(broken, p, **k))
    assert run("solve decay.toml --out out") == 1
    assert (read()["status"], read()["objective"]) == ("failed", pytest.approx(math.exp(-1)))


def test_earlier_results_are_set_aside_unless_overwritten(no_figures, capsys):
    for seed, flags in enumerate(["", "--quiet", "", "--overwrite"]):
        assert run(f"solve decay.toml --out out --seed {seed} {flags}") == 0
    assert [read(f"out/result{n}.json")["seed"] for n in (".1", ".2", "")] == [0, 1, 3]
    assert len(os.listdir("out")) == 9
    assert "kept as result.1.json, controls.1.csv, figure.1.png" in capsys.readouterr().err


def test_a_refused_solve_moves_nothing(no_figures):
    assert run("solve decay.toml --out out") == 0
    assert run("solve spin-saturation --method gpm2 --out out") == 2
    assert sorted(os.listdir("out")) == ["controls.csv", "figure.png", "result.json"]


@pytest.mark.parametrize(
    "line",
    [
        "solve out/result.json",
        "solve out",
        "solve decay.toml --resume --out out",
        "solve decay.toml --method gpm2 --guess out/result.json --out out",
        "solve decay.toml --method gpm2 --guess out/controls.csv --out out",
    ],
)
def test_a_solve_goes_on_from_a_result(no_figures, line):
    assert run("solve decay.toml --method gpm2 --stop-at 0.5 --resume --out out") == 0
    before = read()["objective"]
    assert run(line) == 0
    assert read()["history"][0]["solver_objective"] == pytest.approx(before, rel=1e-4)
    assert (read()["method"], read("out/result.1.json")["objective"]) == ("gpm2", before)


@pytest.mark.parametrize(
    ("flags", "ran", "form"),
    [
        ("", "shooting", "condensed"),
        ("--method collocation", "ipopt", "condensed"),
        ("--form condensed", "ipopt", "condensed"),
        ("--form full", "ipopt", "full"),
    ],
)
def test_a_resumed_solve_keeps_its_route(no_figures, flags, ran, form):
    for more in (flags + " --stop-at 0.5", "--resume"):
        assert run(f"solve decay.toml {more} --out out") == 0
        assert (read()["method"], read()["settings"]["form"]) == (ran, form)


def test_the_effort_reaches_a_solve_and_each_point_of_a_sweep(no_figures):
    assert run("solve engine --effort 0.1 --out out") == 0
    assert read()["settings"]["effort"] == 0.1
    assert run("sweep engine --vary final_time=1 --effort 0.1 --workers 1 --out swept") == 0
    (point,) = Path("swept/points").glob("*.json")
    assert ocp.load_result(point).settings["effort"] == 0.1


def test_a_released_result_of_the_search_is_resumed_by_shooting(no_figures, capsys):
    """Those files say "ipopt" and "condensed", whatever ran."""
    assert run("solve engine --out out") == 0
    data = read()
    del data["settings"]["method"]
    Path("out/result.json").write_text(json.dumps(data | {"method": "ipopt"}))
    assert run("solve engine --resume --out out --overwrite") == 0
    assert read()["method"] == "shooting" and "notice" not in capsys.readouterr().err


def test_the_method_ipopt_says_when_shooting_runs(no_figures, capsys):
    assert run("solve engine --method ipopt --out out") == 0
    assert read()["method"] == "shooting" and "notice: shooting runs" in capsys.readouterr().err


def test_resume_refuses_the_result_of_another_problem(no_figures, capsys):
    assert run("solve decay.toml --out out") == 0
    assert run("solve steer --resume --out out") == 2
    assert "another problem" in capsys.readouterr().err


def test_an_unwritable_folder_is_found_before_the_solve(monkeypatch, capsys):
    monkeypatch.setattr(solving, "solver_for", lambda _: pytest.fail("began"))
    assert run("solve steer --out decay.toml/out") == 2
    assert "decay.toml/out: cannot be written to" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("solv steer", "did you mean 'solve'"),
        ("solve steer --stopat 1", "did you mean '--stop-at'"),
        ("solve steer keep", "too many arguments: keep"),
        ("solve steer.toml", "did you mean 'steer'"),
        ("sweep steer --vary cost.target=1 --seed -1", "needs an index"),
        ("solve stear", "did you mean 'steer'"),
        ("solve nothing.toml", "neither a file nor a built-in case"),
        ("solve .", "no result.json"),
        ("solve " + "x" * 300, "error: "),
        ("solve steer --method newton", "invalid choice"),
        ("solve steer --seed -1", "seed: must be"),
        ("solve steer --starts 0", "starts: must be"),
        ("solve steer --stop-at nan", "stop_at: must be"),
        ("solve steer --stop-at", "expected one argument"),
        ("solve steer --workers many", "workers: must be"),
        ("solve steer --method ga --form full", "ipopt for --form"),
        ("solve steer --method shooting --form full", "ipopt for --form"),
        ("solve steer --method ga --effort 2", "for an effort to apply"),
        ("sweep steer --vary final_time=1 --effort 0", "effort: must be a positive number"),
        ("solve engine --method collocation", "cannot state a cycle"),
        ("solve steer --guess nothing.csv", "nothing.csv"),
        ("solve spin-saturation --method gpm1", "ipopt"),
        ("cases stear", "did you mean 'steer'"),
        ("plot decay.toml", "is not"),
        ("simulate steer --controls decay.toml", "decay.toml"),
        ("compare steer --methods ipopt,gpm3", "gpm3"),
        ("sweep steer --vary final_time", "KEY=VALUES"),
        ("sweep steer --vary final_time=1:2", "FIRST:LAST:COUNT"),
        ("sweep steer --vary final_time=1:2:99999999999", "FIRST:LAST:COUNT"),
        ("sweep steer --vary final_time=0:2:3:log", "ends of one sign"),
        ("sweep steer --vary final_time=1 --vary final_time=2", "once for each key"),
    ],
)
def test_bad_input_gives_exit_2_and_writes_nothing(line, message, capsys):
    assert run(line) == 2
    assert message in capsys.readouterr().err
    assert os.listdir() == ["decay.toml"]


def test_all_mistakes_of_a_file_are_listed(capsys):
    Path("bad.toml").write_text(toy.FILE.replace("bounds", "bonds").replace("time = 2", "time = 0"))
    assert run("solve bad.toml") == 2
    errors = capsys.readouterr().err
    assert "error: controls.n.bonds" in errors and "error: problem.final_time" in errors


def test_simulate_gives_the_closed_form_and_plain_notices(capsys):
    Path("round.toml").write_text(toy.FILE.replace("diagonal = [0, 1]", "ket = [0.707, 0.707]"))
    Path("n.csv").write_text("T;N\n0;0,5\n2;0,5\n")
    assert run("simulate round.toml --controls n.csv --out out") == 0
    assert read("out/simulation.json")["objective"] == pytest.approx(math.exp(-1) / 2)
    for row in csv.DictReader(Path("out/trajectory.csv").read_text().splitlines()):
        assert float(row["population_1"]) == pytest.approx(math.exp(-float(row["t"]) / 2) / 2)
        assert float(row["bloch_x_0"]) == pytest.approx(math.exp(-float(row["t"]) / 4))
    (notice,) = capsys.readouterr().err.splitlines()
    assert notice.startswith("notice: ") and ".py" not in notice


def test_a_result_is_simulated_and_plotted_without_its_problem_file():
    toy.solve(toy.walk(0.5)).save("out/result.json")
    assert run("simulate out/result.json --out out") == 0
    assert read("out/simulation.json")["objective"] == read()["objective"]
    assert run("plot out --out paper/pulse.pdf") == 0
    assert Path("paper/pulse.pdf").read_bytes().startswith(b"%PDF")
    assert run("plot out --out out/result.json") == 2


def test_cases_lists_them_and_prints_one(capsys):
    assert run("cases") == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == cases.names()
    assert run("cases steer") == 0
    assert capsys.readouterr().out == cases.text("steer")


def test_compare_writes_a_row_for_each_method():
    assert run("compare decay.toml --methods ipopt gpm2 --out out") == 0
    rows = read("out/comparison.json")["rows"]
    assert {row["method"]: row["objective"] for row in rows} == pytest.approx(
        dict.fromkeys(["ipopt", "gpm2"], math.exp(-2)), abs=1e-5
    )


def test_reproduce_sets_an_earlier_run_aside(monkeypatch, capsys):
    def reproduce(folder, *, progress, overwrite):
        toy.solve(toy.walk(0.5)).save(folder / "table.json", overwrite=overwrite)
        return "the table"

    monkeypatch.setattr(paper, "reproduce", reproduce)
    assert [run("reproduce --out out") for _ in range(2)] == [0, 0]
    assert sorted(os.listdir("out")) == ["table.1.json", "table.json"]
    assert capsys.readouterr().out.startswith("the table\n")


def test_a_finer_sweep_reuses_the_coarser_one(capsys):
    assert run("sweep decay.toml --vary final_time=0.1:0.7:3 --workers 1 --out out") == 0
    assert run("sweep decay.toml --vary final_time=-0.1:0.7:9 --workers 2 --out out") == 1
    assert "7 converged, 2 refused; 3 from an earlier run" in capsys.readouterr().out
    last = read("out/sweep.json")["points"][-1]
    assert last["objective"] == pytest.approx(math.exp(-0.7), abs=1e-5)


def test_ranges_hit_round_numbers():
    assert studies._values("1e-9:1e-6:4:log") == [1e-9, 1e-8, 1e-7, 1e-6]
    assert studies._values("-0.3:0.1:5") == [-0.3, -0.2, -0.1, 0, 0.1]
