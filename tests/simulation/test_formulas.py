"""Nothing is stepped over, wherever a formula stands."""

import pickle

import numpy as np
import pytest

import ocp
from ocp import Constraint, Cost

Z = ocp.Expectation({"Z": 1})
# Each with its integral from 0 to 2.
ROUGH = [
    ("sign(t-0.7)", 0.6),
    ("abs(t-0.3)", 1.49),
    ("5e4*(sign(t-1.3) - sign(t-1.30001))", 1),
    ("1e5*exp(-((t-1.234)/2e-6)**2)", 0.2 * np.sqrt(np.pi)),
    ("50*cos(1000*pi*t)**2 - 24.5", 1),
    ("floor(50*t)/100", 0.99),
    ("sqrt(sin(pi*t/T))", 1.5255195270036264),
]


def qubit(**settings):
    control = ocp.Control("u", **{"bounds": (-2e5, 2e5), "hamiltonian": {"X": 0.5}} | settings)
    return ocp.Problem(ocp.System(controls=[control]), [1, 0], 2)


@pytest.mark.parametrize(("shape", "area"), ROUGH)
@pytest.mark.parametrize("place", ["drive", "given", "guess", "envelope", "bound"])
def test_a_rough_formula_turns_a_qubit_by_its_area(shape, area, place):
    if place in ("drive", "envelope"):
        amplitude = shape if place == "drive" else f"(u - t + 1)*({shape})"
        system = ocp.System(
            controls=[ocp.Control("u", (0, 2))] * (place == "envelope"),
            drives=[ocp.Drive(amplitude, hamiltonian={"X": 0.5})],
        )
        controls = {"u": [0, 2]} if place == "envelope" else None
        ours = ocp.simulate(ocp.Problem(system, [1, 0], 2), controls)
    elif place == "given":
        ours = ocp.simulate(qubit(), {"u": shape})
    elif place == "guess":
        ours = ocp.simulate(qubit(guess=shape))
    else:
        ours = ocp.simulate(qubit(guess=-1e6, bounds=(shape, 2e5)))
    assert ours.at(2).bloch()[0] == pytest.approx([0, -np.sin(area), np.cos(area)], abs=1e-8)


def test_a_carrier_given_to_simulate_is_not_aliased():
    u = ocp.Control("u", (-1, 1), hamiltonian={"X": 1})
    system = ocp.System(hamiltonian=np.diag([0, 10 * np.pi]), controls=[u])
    ours = ocp.simulate(ocp.Problem(system, [1, 0], 200), {"u": "pi/T*cos(10*pi*t)"}, times=[200])
    assert pickle.loads(pickle.dumps(ours)).states[0, 1, 1].real == pytest.approx(1, abs=1e-7)


def test_a_drive_follows_formulas_and_samples_of_its_controls():
    controls = [ocp.Control(name, (0, 1e6)) for name in "uvw"]
    system = ocp.System(controls=controls, drives=[ocp.Drive("u*v*w", hamiltonian={"X": 0.5})])
    shape, area = ROUGH[3]
    ours = ocp.simulate(ocp.Problem(system, [1, 0], 2), {"u": shape, "v": [0, 2], "w": 3})
    assert ours.bloch()[-1, 2] == pytest.approx(np.cos(area * 1.234 * 3), abs=1e-8)


def test_a_python_function_can_be_simulated():
    ours = ocp.simulate(qubit(), {"u": lambda t: 9 * np.cos(9 * t)})
    assert ours.bloch()[-1, 2] == pytest.approx(np.cos(np.sin(18)), abs=1e-7)


def test_a_guess_that_must_be_sampled_keeps_a_narrow_peak():
    shape, area = ROUGH[3]
    ours = ocp.simulate(qubit(guess=shape, start=0))
    assert ours.bloch()[-1, 2] == pytest.approx(np.cos(area), abs=1e-5)


def test_the_own_cost_and_the_bounds_of_a_formula_are_exact():
    problem = qubit(bounds=(0, 9), quadratic_cost=1, peak_cost=2)
    truth = ocp.verify(problem, {"u": "10*exp(-((t-1.234)/1e-5)**2)"})
    assert truth.objective == pytest.approx(1e-3 * np.sqrt(np.pi / 2) + 20, rel=1e-10)
    assert truth.violation == pytest.approx(1)


NOTCH = "1 - 0.5*exp(-((t-1.234)/1e-6)**2)"
REST = ocp.Pulse([0, 2], {"u": [0, 0]})


def test_a_notch_in_a_level_is_found():
    problem = qubit()
    limit, cost = Constraint(Z, "always", at_most=NOTCH), Cost(Z, "integral", target=NOTCH, power=1)
    truth = ocp.verify(ocp.Problem(problem.system, [1, 0], 2, cost, limit), REST)
    assert (truth.violation, truth.objective) == pytest.approx((0.5, 5e-7 * np.sqrt(np.pi)))


def test_a_notch_in_a_bound_is_found():
    truth = ocp.verify(qubit(bounds=(0, NOTCH)), ocp.Pulse([0, 2], {"u": [0.9, 0.9]}))
    assert truth.violation == pytest.approx(0.4)


def test_a_narrow_feature_in_a_formula_of_the_controls_is_found():
    peak = ocp.ControlFormula("exp(-((u-0.617)/1e-6)**2)")
    costs = [Cost(peak, "max"), Cost(peak, "integral")]
    problem = ocp.Problem(qubit(bounds=(0, 1)).system, [1, 0], 2, costs)
    truth = ocp.verify(problem, ocp.Pulse([0, 2], {"u": [0, 1]}))
    assert list(truth.terms.values()) == pytest.approx([1, 2e-6 * np.sqrt(np.pi)])


@pytest.mark.parametrize(
    ("shape", "cause"),
    [("sin(1e9*t)", "varies too fast"), ("1/(t-0.77)", "cannot be resolved near t = 0.77")],
)
def test_what_cannot_be_resolved_is_refused_by_name(shape, cause):
    with pytest.raises(ocp.InputError, match=f"controls.u.*{cause}"):
        ocp.simulate(qubit(), {"u": shape})
