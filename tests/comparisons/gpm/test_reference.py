"""Against an independent implementation of the paper's methods.

`reference.json` holds its objectives without regularisation at the first iterates, its counts
under both readings of the stopping rule (null: not within 500), and its state after 500.
"""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import ocp
from comparisons import cases, gpm

REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text())
RUNS = [(entry, gradient) for entry in REFERENCE for gradient in ("exact", "printed")]


def setting(entry, gradient, **changes):
    name, method = entry.split(", ")
    problem = cases.load(name.replace(" with gamma = 1e-3", "-regularised"))
    options = gpm.GPM(steps=int(method[-1]), alpha=3, gradient=gradient, max_iterations=500)
    return problem, replace(options, **changes)


def counts():
    for entry, gradient in RUNS:
        for reading, count in REFERENCE[entry][gradient]["iterations"].items():
            quick = entry.startswith("steer") or (count, gradient) == (131, "printed")
            yield pytest.param(entry, gradient, reading, marks=[] if quick else pytest.mark.slow)


@pytest.mark.parametrize(("entry", "gradient"), RUNS)
def test_first_iterates(entry, gradient):
    problem, options = setting(entry, gradient, max_iterations=5)
    pulses = []
    result = gpm.solve(problem, options, callback=lambda iterate, pulse: pulses.append(pulse))
    found = [iterate.solver_objective for iterate in result.history]
    if "gamma" in entry:
        found = [ocp.verify(cases.load("steer"), pulse).objective for pulse in pulses]
    assert found == pytest.approx(REFERENCE[entry][gradient]["objective_at_iterates_0_to_5"], 5e-3)


@pytest.mark.parametrize(("entry", "gradient", "reading"), list(counts()))
def test_iterations_to_the_papers_rule(entry, gradient, reading):
    bound = 1e-3 if "ceiling" in entry else 1e-5
    rule = gpm.PaperRule(1e-6, bound, over_weight=reading == "integral_over_P")
    problem, options = setting(entry, gradient, rule=rule)
    pulses = []
    result = gpm.solve(problem, options, callback=lambda iterate, pulse: pulses.append(pulse))
    known = REFERENCE[entry][gradient]
    if known["iterations"][reading] is None:
        assert (result.status, result.iterations) == ("limit", 500)
        terminal, integral = ocp.verify(problem, pulses[-1]).terms.values()
        found = {"terminal": terminal, "integral": integral / problem.costs[1].weight}
        assert found == pytest.approx(known["at_500"], rel=0.05)
    else:
        assert result.converged
        assert result.iterations == pytest.approx(known["iterations"][reading], rel=0.1)
        assert next(iter(result.terms.values())) <= 1e-6
