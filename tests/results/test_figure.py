import math
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from scipy.integrate import trapezoid
from support import toy
from support.figures import collisions

import ocp
from comparisons import cases
from ocp.results.canvas import save_figure
from ocp.results.figure import plot_pulse


def lines(figure, title):
    (axes,) = (axes for axes in figure.axes if axes.get_title() == title)
    return {line.get_label(): line for line in axes.lines}


def test_the_entropy_is_drawn_with_its_levels():
    problem = replace(
        toy.decay(),
        costs=[ocp.Cost(ocp.Entropy(), target=0.4), ocp.Cost(ocp.Entropy(), "max", ceiling="t/4")],
        constraints=[ocp.Constraint(ocp.Purity(), "always", at_least="initial")],
    )
    figure = plot_pulse(problem, toy.constant(0.5))
    curve, target, ceiling = lines(figure, "entropy").values()
    p = np.exp(-0.5 * curve.get_xdata()[1:])
    assert curve.get_ydata()[1:] == pytest.approx(-p * np.log(p) - (1 - p) * np.log(1 - p))
    assert target.get_xydata().tolist() == [[2, 0.4]]
    assert ceiling.get_ydata() == pytest.approx(ceiling.get_xdata() / 4)
    assert lines(figure, "purity")["at least"].get_ydata() == pytest.approx(1)


def test_the_solvers_values_are_told_from_the_verified_one():
    def solver(run):
        toy.visit(run, 0.1)
        kept = toy.visit(run, 0.5, claimed=1e-12)
        toy.visit(run, 0.2)
        return kept

    drawn = lines(toy.solve(solver).plot(), "convergence")
    assert drawn["solver's objective"].get_ydata()[1] == 1e-12
    assert drawn["verified objective"].get_xydata()[0] == pytest.approx([1, math.exp(-1)])


def test_rounding_noise_is_not_drawn_as_a_curve():
    system = ocp.System(controls=[ocp.Control("u", (-1, 1), hamiltonian={"X": 0.5})])
    problem = ocp.Problem(system, [1, 0], 2, ocp.Cost(ocp.Expectation({"Z": 1})))
    pulse = ocp.Pulse([0, 2], {"u": [1, 0.3]})
    titles = [axes.get_title() for axes in plot_pulse(problem, pulse).axes]
    assert titles == ["coherent controls", "expectation"]
    _, entropy = plot_pulse(replace(problem, costs=()), pulse).axes
    assert entropy.get_ylim() == pytest.approx((-0.05, 0.05))


def test_a_control_that_is_constant_to_the_solvers_accuracy_is_drawn_flat():
    figure = plot_pulse(toy.decay(), ocp.Pulse([0, 1, 2], {"n": [0.5, 0.5 + 1e-7, 0.5]}))
    assert figure.axes[0].get_ylim() == pytest.approx((0.475, 0.525), abs=1e-5)


def test_a_cycle_encloses_its_work_and_its_heat_flows_add_up():
    problem = cases.load("engine")
    pulse = ocp.Pulse([0, 0.5, 1], {"gap": [1.5, 2], "contact": [0, 1]}, "constant")
    figure, ledger = plot_pulse(problem, pulse), ocp.simulate(problem, pulse).ledger
    loop = next(iter(lines(figure, "cycle").values()))
    assert trapezoid(loop.get_ydata(), loop.get_xdata()) == pytest.approx(ledger.work, rel=1e-6)
    for name, heat in ledger.heat.items():
        flow = lines(figure, "heat flow from each bath")[name]
        assert trapezoid(flow.get_ydata(), flow.get_xdata()) == pytest.approx(heat, rel=1e-5)
    assert collisions(figure) == []


def test_a_gate_in_seconds_shows_its_leakage_and_the_spectrum_of_a_sine():
    """∫ b sin(πt/T) dt is 2bT/π, and the sine's own frequency has bT/2."""
    end, peak = 20e-9, 2.5e8
    x = ocp.Control("x", (-1e9, 1e9), hamiltonian="(a0 + dag(a0))/2", basis={"sines": 4})
    system = ocp.System(dims=[3], hamiltonian="-1e9*n0*(n0 - I)", controls=[x])
    gate = ocp.Cost(ocp.GateInfidelity([[0, 1], [1, 0]], subspace=[0, 1]))
    times = np.linspace(0, end, 401)
    pulse = ocp.Pulse(times, {"x": peak * np.sin(np.pi * times / end)})
    figure = plot_pulse(ocp.Problem(system, None, end, gate), pulse)
    spectrum = lines(figure, "spectrum")["x"].get_data()
    expected = peak * end * np.array([2 / np.pi, 1 / 2])
    assert np.interp([0, np.pi / end], *spectrum) == pytest.approx(expected, rel=1e-3)
    (leakage,) = lines(figure, "leakage").values()
    assert (
        leakage.get_ydata()[0] == pytest.approx(0, abs=1e-12) and leakage.get_ydata().max() > 1e-3
    )
    assert collisions(figure) == []


def test_each_member_has_its_curve():
    members = [ocp.Member(name="up"), ocp.Member(name="half", initial_state=np.eye(2) / 2)]
    drawn = lines(plot_pulse(toy.decay(members=members), toy.constant(1.0)), "expectation")
    ends = {name: line.get_ydata()[-1] for name, line in drawn.items()}
    assert ends == pytest.approx({"up": math.exp(-2), "half": math.exp(-2) / 2})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["_n", r"$\nonsense{$", r"a\$b$_1$", "制御"])
def test_names_stay_text(tmp_path, name):
    quantity = ocp.Custom(name, lambda rho: rho[1, 1].real)
    problem = toy.decay(name=name, quantity=quantity, members=[ocp.Member(name=name)])
    figure = plot_pulse(replace(problem, name=name), ocp.Pulse([0, 2], {name: [0.5]}, "constant"))
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        image = save_figure(figure, tmp_path / "figure.svg").read_text(encoding="utf-8")
    # The title, the control, the quantity, and the member in two panels.
    assert image.count(f"{name}</text>") == 5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [[], [math.nan, math.inf], [1.0, 1e-9, 0.0], [1.0, -1.0]])
def test_any_history_can_be_drawn(tmp_path, values):
    result = toy.solve(toy.walk(0.5))
    history = [
        result.history[0]._replace(iteration=i, solver_objective=v) for i, v in enumerate(values)
    ]
    replace(result, history=history).plot(tmp_path / "figure.png")
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_an_unknown_ending_is_refused(tmp_path):
    with pytest.raises(ocp.InputError, match=r"\.png or \.pdf or \.svg"):
        toy.solve(toy.walk(0.5)).plot(tmp_path / "figure.json")
