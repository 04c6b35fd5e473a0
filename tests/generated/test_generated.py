from dataclasses import replace

import pytest
from generated import oracle
from generated.problems import draw
from generated.survey import disagreement, judged, trial

import ocp


@pytest.mark.parametrize("seed", range(12))
def test_the_known_pulse_is_feasible_and_verified_as_by_qutip(seed):
    problem, pulse, unit, _ = draw(seed)
    truth = ocp.verify(problem, pulse)
    assert truth.feasible
    assert not oracle.broken_limits(problem, pulse)
    assert not disagreement(problem, pulse, truth, unit)


@pytest.mark.parametrize("seed", range(8))
def test_a_sample_reaches_the_known_value(seed):
    outcome = trial(seed)
    assert outcome.verdict == "reached", str(outcome)


def test_false_claims_are_caught():
    problem, _, unit, _ = draw(0)
    result = ocp.solve(problem)
    better = result.objective - 0.01 * unit
    assert judged(replace(result, objective=better), better, unit)[0] == "false number"
    assert judged(replace(result, status="infeasible"), better, unit)[0] == "false status"
    assert judged(replace(result, status="limit"), better, unit)[0] == "missed"


@pytest.mark.slow
def test_five_hundred_problems():
    short = [outcome for outcome in map(trial, range(500)) if outcome.verdict != "reached"]
    report = "\n".join(map(str, short))
    assert {outcome.verdict for outcome in short} <= {"missed"}, report
    assert len(short) <= 10, report
