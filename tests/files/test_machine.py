"""Baths, gates, bases and formulas in the controls, as a problem file states them."""

import tomllib

import numpy as np
import pytest
from support.files import FIXTURES, assert_same, refusal

import ocp
from ocp.files.problem_file import problem_from_data
from ocp.model.problem import scenarios

MACHINE = FIXTURES / "machine.toml"


def changed(changes):
    data = tomllib.loads(MACHINE.read_text())
    for path, value in changes.items():
        *keys, last = (int(key) if key.isdigit() else key for key in path.split("."))
        table = data
        for key in keys:
            table = table[key]
        table[last] = value
        if value is None:
            del table[last]
    return data


def test_the_file_means_what_it_says_and_reads_back_exactly(tmp_path):
    problem = ocp.load_problem(MACHINE)
    cycle, gate = scenarios(problem)
    assert cycle.periodic and [bath.name for bath in cycle.system.baths] == ["hot", "cold"]
    assert list(cycle.terms) == ["cost[0]", "cost[1]", "constraint[0]", "constraint[1]"]
    (cold,) = gate.system.baths
    assert (cold.name, cold.beta, cold.rate, cold.levels) == ("cold", 3, "1 - contact", None)
    assert list(gate.terms) == [f"member[1].cost[{i}]" for i in range(7)]
    np.testing.assert_allclose(gate.initial_state.diagonal(), np.array([9, 3, 1]) / 13)
    assert_same(ocp.load_problem(ocp.save_problem(problem, tmp_path / "again.toml")), problem)


JUMP = [{"operator": "a0", "rate": 0.1}]
MISTAKES = [
    ({"baths.hot.statistics": "boson"}, "baths.hot.statistics", "'bose' or 'fermi'"),
    ({"baths.hot.coupling": "a0"}, "baths.hot.coupling", "Hermitian"),
    ({"baths.hot.coupling": {"X": 1}}, "baths.hot.coupling", "3×3"),
    ({"baths.hot.beta": None}, "baths.hot.beta", "missing"),
    ({"baths.hot.beta": 0}, "baths.hot.beta", "above 0"),
    ({"baths.hot.beta": "shift - 0.5"}, "baths.hot.beta", "can fall to 0"),
    ({"baths.hot.beta": "1/contact"}, "baths.hot.beta", "finite"),
    ({"baths.hot.beta": "omega"}, "baths.hot.beta", "unknown name 'omega'"),
    ({"baths.hot.rate": "omega*(contact - 0.1)"}, "baths.hot.rate", "0 or more"),
    ({"baths.hot.rate": "omega*(3 - omega)"}, "baths.hot.rate", "0 or more"),
    ({"baths.hot.rate": "omega/contact"}, "baths.hot.rate", "finite"),
    ({"baths.hot.rate": "omega*contct"}, "baths.hot.rate", "unknown name 'contct'"),
    ({"baths.hot.rate": 1, "controls.gap.bounds": [-2, 2]}, "baths.hot.rate", "can reach 0"),
    ({"baths.hot.temperature": 1}, "baths.hot.temperature", "not a known key"),
    ({"drive.0.amplitude": "log(contact)"}, "drive[0].amplitude", "within the controls' bounds"),
    ({"drive.1.amplitude.times": [0, 1, 2, 3]}, "drive[1].amplitude", "needed from 0 to 4"),
    ({"drive.1.amplitude.order": 2}, "drive[1].amplitude.order", "0, 1 or 3"),
    ({"controls.spare": {"bounds": [0, 1]}}, "controls.spare", "a formula that names it"),
    ({"controls.gap.basis": {"cosines": 2}}, "controls.gap.basis", "sines, fourier or splines"),
    ({"controls.gap.basis": {"splines": 3}}, "controls.gap.basis.splines", "from 4"),
    ({"controls.shift.basis": {"fourier": 1}}, "controls.shift.basis", "constant control"),
    ({"controls.shift.constant": 1}, "controls.shift.constant", "true or false"),
    (
        {"controls.gap.basis": {"sines": 2}, "controls.gap.bounds": [1, 2]},
        "controls.gap.bounds",
        "include 0",
    ),
    ({"problem.initial_state": "cyclic"}, "problem.initial_state", "periodic"),
    ({"cost.1.bath": "cool"}, "cost[1].bath", "did you mean 'cold'"),
    ({"cost.0.target": "initial"}, "cost[0].target", "depends on the controls"),
    ({"cost.0.per_time": "yes"}, "cost[0].per_time", "true or false"),
    ({"constraint.0.formula": "gap*x"}, "constraint[0].formula", "unknown name 'x'"),
    ({"system.jumps": JUMP}, "constraint[1].quantity", "needs a temperature"),
    ({"member.1.cost.0.gate": [[1, 1], [0, 1]]}, "member[1].cost[0].gate", "unitary"),
    ({"member.1.cost.0.subspace": [0, 7]}, "member[1].cost[0].subspace", "0 to 2"),
    ({"member.1.cost.1.kraus": ["a0"]}, "member[1].cost[1].kraus", "complete"),
    ({"member.1.cost.5.state": {"level": 0}}, "member[1].cost[5].state", "full rank"),
    ({"member.1.baths.cold.rate": "-contact"}, "member[1].baths.cold.rate", "0 or more"),
    (
        {"member.1.initial_state": "periodic", "member.1.baths.cold": False},
        "member[1].initial_state",
        "not unique",
    ),
]


@pytest.mark.parametrize(("changes", "key", "words"), MISTAKES)
def test_a_mistake_is_reported_under_its_key(changes, key, words):
    found = dict(refusal(problem_from_data, changed(changes)).mistakes)
    assert words in found.get(key, ""), found
    assert all(key.endswith(other) or other.endswith(key) for other in found), found


def test_a_rate_need_only_be_positive_at_the_frequencies_that_occur():
    rate = "(omega - 0.5)*(1.5 - omega)"
    changes = {"baths.cold.rate": rate, "member.1.baths.cold.levels": None}
    assert problem_from_data(changed(changes)).system.baths[1].rate == rate
