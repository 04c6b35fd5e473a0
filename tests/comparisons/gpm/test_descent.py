import signal
from dataclasses import replace

import numpy as np
import pytest
from support.smooth_problems import assorted, qubit

import ocp
from comparisons import cases, gpm
from comparisons.gpm import objective
from comparisons.gpm.objective import Objective

PROBLEMS = assorted()
AUTO = gpm.GPM(alpha="auto", intervals=60)


@pytest.mark.parametrize("name", PROBLEMS)
def test_any_smooth_problem_converges_within_its_limits(name):
    result = gpm.solve(PROBLEMS[name], AUTO)
    assert result.converged and result.feasible
    assert result.objective < result.history[0].solver_objective


@pytest.mark.parametrize("name", ["constant", "window", "drive"])
def test_the_papers_step_finds_the_same_optimum(name):
    fixed = gpm.solve(PROBLEMS[name], gpm.GPM(intervals=60))
    assert fixed.converged and "alpha = 3" in fixed.message
    assert fixed.objective == pytest.approx(gpm.solve(PROBLEMS[name], AUTO).objective, rel=1e-3)


def test_defaults_are_the_papers(capsys):
    result = gpm.solve(cases.load("steer"))
    assert (result.method, result.status, result.iterations) == ("gpm2", "converged", 41)
    assert len(result.controls.times) == 1001
    assert capsys.readouterr() == ("", "")


def test_the_optimum_of_a_closed_form():
    """For H = u X/2 from |0⟩, ⟨Z⟩ + γ∫u² is least at the constant u with sin(uT) = 2γu."""
    control = ocp.Control("u", (-5, 5), hamiltonian={"X": 0.5}, guess="t", quadratic_cost=0.05)
    cost = ocp.Cost(ocp.Expectation({"Z": 1}))
    result = gpm.solve(ocp.Problem(ocp.System(controls=[control]), [1, 0], 2, [cost]))
    u = result.controls.values["u"]
    assert result.converged and np.ptp(u) < 1e-4 and abs(u[0]) > 1
    np.testing.assert_allclose(np.sin(2 * u), 0.1 * u, atol=1e-4)


@pytest.mark.parametrize(("time_unit", "weight"), [(1e-9, 1), (1, 1e6), (1e4, 1e-6), (1, 300)])
def test_units_do_not_matter(time_unit, weight):
    def priced(unit, scale):
        problem = qubit(unit, scale).with_control("u", quadratic_cost=0.01 * scale * unit)
        return problem.with_control("n", linear_cost=0.01 * scale / unit)

    options = gpm.GPM(intervals=30)
    plain, scaled = gpm.solve(priced(1, 1), options), gpm.solve(priced(time_unit, weight), options)
    assert scaled.converged and "automatic step" in scaled.message
    assert scaled.objective / weight == pytest.approx(plain.objective, rel=1e-3)


def test_stop_at_goes_past_the_default_rule():
    result = gpm.solve(qubit(), AUTO, stop_at=1e-10)
    assert result.converged and result.verify().objective <= 1e-10
    assert result.history[-2].solver_objective > 1e-10


def test_a_coarse_mesh_is_refined_until_verification_agrees(monkeypatch):
    monkeypatch.setattr(objective, "_ERROR", 1e-2)
    result = gpm.solve(qubit(grid=ocp.Grid(3)), gpm.GPM(alpha=3))
    assert result.converged and result.evaluations > result.iterations + 1
    assert abs(result.solver_objective - result.objective) <= 1e-9 + 1e-4 * result.objective


def test_divergence_fails_with_the_best_iterate():
    result = gpm.solve(qubit(), gpm.GPM(alpha=3000, intervals=40))
    assert result.status == "failed" and "smaller alpha" in result.message
    best = min(iterate.solver_objective for iterate in result.history)
    assert result.objective == pytest.approx(best, rel=1e-4)


def test_controls_that_outgrow_the_integrator_fail_with_the_guess():
    result = gpm.solve(qubit().with_control("u", bounds=(-1e12, 1e12)), gpm.GPM(alpha=1e14))
    assert result.status == "failed" and "too large" in result.message
    assert (result.controls.values["u"] == 0.4).all()


@pytest.mark.parametrize(("sound", "iterations"), [(0, 0), (4, 3)])
def test_a_nan_fails_with_the_best_iterate(monkeypatch, sound, iterations):
    evaluate, calls = Objective.__call__, iter(range(1000))

    def spoilt(*arguments):
        point = evaluate(*arguments)
        return point if next(calls) < sound else point._replace(gradient=point.gradient * np.nan)

    monkeypatch.setattr(Objective, "__call__", spoilt)
    result = gpm.solve(qubit(), gpm.GPM(alpha=1, steps=1, intervals=10))
    assert (result.status, result.iterations) == ("failed", iterations)
    assert "finite" in result.message
    assert result.objective == pytest.approx(result.history[-1].solver_objective)


def test_a_stationary_guess_is_called_that():
    assert "saddle" in gpm.solve(cases.load("qubit-reset")).message
    nudged = cases.load("qubit-reset").with_control("u", guess="2 + 0.1*sin(t/5)")
    assert gpm.solve(nudged, AUTO, stop_at=0.0475).objective <= 0.0475


def test_several_starts_run_in_other_processes():
    result = gpm.solve(qubit(), AUTO, starts=2, workers=2)
    assert [start.status for start in result.starts] == ["converged"] * 2


def test_an_interrupted_run_can_go_on():
    def interrupt(iterate, pulse):
        if iterate.iteration == 2:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(ocp.Interrupted) as stop:
        gpm.solve(qubit(), AUTO, callback=interrupt)
    kept = stop.value.result
    assert (kept.status, kept.iterations) == ("interrupted", 2)
    resumed = gpm.solve(qubit(), AUTO, guess=kept)
    assert resumed.history[0].solver_objective == pytest.approx(kept.objective)
    assert resumed.converged


def test_settings_survive_the_result_file(tmp_path):
    result = gpm.solve(qubit(), gpm.GPM(intervals=5, rule=gpm.PaperRule(1e-3)))
    loaded = ocp.load_result(result.save(tmp_path / "result.json"))
    assert loaded.settings["rule"]["terminal"] == 1e-3


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("keep-worst-case", {"cost[0].when", "controls.n1.max_slew", "controls.n2.max_slew"}),
        ("keep-step-penalty", {"cost[0].when", "controls.n1.step_cost", "controls.n2.step_cost"}),
        ("transmon-gate", {"controls.x.basis", "controls.y.basis"}),
        ("spin-contrast", {"member[0].constraint[0]"}),
        ("spin-saturation", {"constraint[0]", "final_time"}),
        (
            "steer-worst-case",
            {"cost[0].power", "cost[1].when", "controls.u.peak_cost", "final_time"},
        ),
    ],
)
def test_every_unsupported_part_is_named(name, keys):
    with pytest.raises(ocp.Unsupported) as refusal:
        gpm.solve(cases.load(name))
    assert {key for key, _ in refusal.value.mistakes} == keys
    assert all("'ipopt'" in message for _, message in refusal.value.mistakes)


def test_the_worst_member_and_a_function_without_derivative_are_refused():
    with pytest.raises(ocp.Unsupported, match=r"combine: .* worst"):
        gpm.solve(replace(PROBLEMS["members"], combine="worst"))
    top = ocp.Custom("top level", lambda rho: np.linalg.eigvalsh(rho)[-1])
    with pytest.raises(ocp.Unsupported, match="no derivative; the method 'ga' can"):
        gpm.solve(replace(qubit(), costs=[ocp.Cost(top)]))


def test_bad_options_are_reported_together():
    bad = {"steps": 3, "alpha": -1, "beta": 1, "intervals": 0, "gradient": "paper", "rule": 1e-6}
    with pytest.raises(ocp.InputError) as refusal:
        gpm.GPM(**bad)
    assert {key for key, _ in refusal.value.mistakes} == set(bad)
    with pytest.raises(ocp.InputError, match="options: must be"):
        gpm.solve(qubit(), {"alpha": 3})
    with pytest.raises(ocp.InputError, match="at most 3906 at this dimension"):
        system = ocp.qubit_chain(5)
        gpm.solve(ocp.Problem(system, np.eye(32)[0], 1, ocp.J1()), gpm.GPM(intervals=100_000))
