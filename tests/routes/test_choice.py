"""Which route a solve takes, and that the result names it."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from support.qubit import Z, bath, binary_entropy, cooler, solved

import ocp
from comparisons import cases
from ocp import Collocation, Cost, Problem

STEER = Problem(bath(), [1, 0], 10, ocp.J3(0.5))
LINEAR = replace(STEER, costs=[Cost(ocp.Expectation(Z))], grid=ocp.Grid(4))
UNREACHABLE = Problem(cooler(), np.eye(2) / 2, 1, ocp.J3(0.1))


def optimisers(result):
    return {phase.optimiser.startswith("IPOPT") for phase in result.phases}


@pytest.mark.parametrize(
    ("problem", "ran"),
    [
        (STEER, "ipopt"),
        (replace(STEER, final_time=(5, 10)), "ipopt"),
        (LINEAR, "shooting"),
        (STEER.with_control("u", max_slew=1), "shooting"),
        (replace(STEER, grid=ocp.Grid(1000)), "shooting"),
        (replace(STEER, constraints=[ocp.Constraint(ocp.Purity(), at_most=1)]), "shooting"),
        (Problem(ocp.qubit_chain(3), np.eye(8) / 8, 5, ocp.J3(1.9)), "shooting"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_default_route(problem, ran):
    result = solved(problem)
    assert result.method == ran and optimisers(result) == {ran == "ipopt"}


def test_shooting_goes_on_from_a_sum_of_squares_that_does_not_vanish():
    result = solved(UNREACHABLE)
    assert result.method == "shooting" and result.phases[0].optimiser.startswith("IPOPT")
    assert result.objective == pytest.approx((binary_entropy(np.exp(-1) / 2) - 0.1) ** 2, rel=1e-5)
    handed = sum(phase.iterations for phase in result.phases if "IPOPT" in phase.optimiser)
    assert result.history[handed + 1].solver_objective == pytest.approx(result.objective, rel=1e-3)


def test_controls_of_ipopt_keep_its_name_if_shooting_is_stopped_before_it_gains(monkeypatch):
    monkeypatch.setattr("ocp.routes.shoot", lambda run, *_, **__: run.best("limit", "stopped"))
    assert ocp.solve(UNREACHABLE).method == "ipopt"


@pytest.mark.parametrize("problem", [LINEAR, UNREACHABLE])
def test_the_method_ipopt_gives_a_notice_when_shooting_runs(problem):
    with pytest.warns(ocp.InputNotice, match="shooting runs"):
        assert solved(problem, method="ipopt").method == "shooting"


@pytest.mark.parametrize(
    "given", [{"form": "condensed"}, {"points": "legendre"}, {"ipopt": {}}, {"degree": 3}], ids=str
)
def test_an_option_of_the_transcription_asks_for_collocation_even_at_its_default(given):
    options = pickle.loads(pickle.dumps(replace(Collocation(**given), tolerance=1e-8)))
    assert solved(LINEAR, options).method == "ipopt"
    with pytest.raises(ocp.InputError, match=f"{next(iter(given))}: shooting has no such"):
        ocp.solve(LINEAR, options, method="shooting")


def test_the_other_options_do_not():
    options = pickle.loads(pickle.dumps(replace(Collocation(refine=True), tolerance=1e-8)))
    assert (options.form, options.points, options.ipopt) == ("condensed", "legendre", {})
    assert solved(LINEAR, options).method == "shooting"


def adiabatic():
    field = ocp.Control("u", (0, 1), hamiltonian="X0")
    lead = ocp.Bath("lead", "Y0", "fermi", beta=1, rate=1)
    system = ocp.System([2], hamiltonian="Z0", controls=[field], baths=[lead])
    return Problem(system, [1, 0], 1, Cost(ocp.Entropy()), grid=ocp.Grid(2))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: cases.load("engine"), "a cycle"),
        (adiabatic, "eigenbasis turns"),
        (lambda: cases.load("half-chain-4"), "has 256"),
    ],
)
def test_what_collocation_cannot_state_is_refused_or_left_to_shooting(build, cause):
    with pytest.raises(ocp.Unsupported, match=f"{cause}.*shooting"):
        ocp.solve(build(), method="collocation", callback=lambda *_: pytest.fail("work was done"))
    with pytest.warns(ocp.InputNotice, match=f"shooting runs, without form.*{cause}"):
        assert solved(build(), Collocation(form="full")).method == "shooting"


def test_an_nlp_that_is_too_large_for_ipopt_keeps_its_additions(monkeypatch):
    monkeypatch.setattr("ocp.limits.COLLOCATED", 1)
    nlp = ocp.NLP(LINEAR)
    nlp.add_constraint(nlp.control_values("u")[0], lower=0.3, upper=0.3)
    with pytest.warns(ocp.InputNotice, match="shooting runs"):
        result = nlp.solve()
    assert (result.method, result.status) == ("shooting", "converged")
    assert result.controls.values["u"][0] == pytest.approx(0.3, abs=1e-6)


def test_a_misspelt_method_gets_the_nearest():
    with pytest.raises(ocp.InputError, match="did you mean 'shooting'"):
        ocp.solve(STEER, method="shoting")
