"""Mistakes: each under the file's own key, all at once, and none that is not there."""

import copy
import datetime
import tomllib
from dataclasses import dataclass
from itertools import combinations

import pytest
from hypothesis import given, strategies as st
from support.files import RICH, assert_same, qubit_data, refusal, seeded

import ocp
from ocp.files.problem_file import problem_from_data, problem_to_data
from ocp.model.quantities import Purity
from ocp.model.quantities.catalogue import QUANTITIES

GONE = object()
THREE = [[1, 0, 0], [0, 0, 0], [0, 0, 0]]
UP = [{"operator": [[0, 0], [1, 0]], "rate": 1}]


def changed(data, path, value):
    *parents, last = path
    table = data
    for key in parents:
        table = table.setdefault(key, {}) if isinstance(table, dict) else table[key]
    if value is GONE:
        del table[last]
    else:
        table[last] = copy.deepcopy(value)
    return data


def mistakes_of(*changes):
    data = qubit_data()
    for path, value, *_ in changes:
        changed(data, [int(key) if key.isdigit() else key for key in path.split(".")], value)
    return refusal(problem_from_data, data).mistakes


# Any two of these leave each other alone.
INDEPENDENT = [
    ("system.hamiltonian", [[0, 1], [2, 0]], "system.hamiltonian", "Hermitian"),
    ("system.jumps.0.rate", "fast", "system.jumps[0].rate", "but was 'fast'"),
    ("controls.u.hamiltonian", THREE, "controls.u.hamiltonian", "2×2"),
    ("controls.u.start", 5, "controls.u.start", "within the bounds"),
    ("controls.u.max_slew", -1, "controls.u.max_slew", "positive"),
    ("controls.u.guess", "log(t - 1)", "controls.u.guess", "finite"),
    ("controls.u.peakcost", 1, "controls.u.peakcost", "did you mean 'peak_cost'?"),
    ("drive", [{"amplitude": "1/t", "hamiltonian": {"X": 1}}], "drive[0].amplitude", "finite"),
    ("problem.initial_state", THREE, "problem.initial_state", "2×2"),
    ("problem.combine", "best", "problem.combine", "'mean' or 'worst'"),
    ("cost.0.target", 0.8, "cost[0].target", "ln 2"),
    ("cost.0.weight", True, "cost[0].weight", "number"),
    ("cost.0.when", "always", "cost[0].when", "'max'"),
    ("constraint", [{"quantity": "state", "equals": THREE}], "constraint[0].equals", "2×2"),
    ("member", [{"initial_state": THREE}], "member[0].initial_state", "2×2"),
    ("grid.intervals", 2_000_000_000, "grid.intervals", "1 to 100000"),
    ("solver", {}, "solver", "not a known key"),
]
OTHERS = [
    ("format", 2, "format", "Upgrade"),
    ("system", GONE, "system", "missing"),
    ("system", 3, "system", "a table"),
    ("system.dims", GONE, "system.dims", "missing"),
    ("system.dims", [9999, 9999], "system.dims", "at most 256"),
    ("system.final_time", 3, "system.final_time", "belongs in [problem]"),
    ("system.hamiltonian", {"Z": 1e9}, "problem.final_time", "too stiff"),
    ("system.hamiltonian", {"z": 1}, "system.hamiltonian.z", "letters I, X, Y, Z"),
    ("system.hamiltonian", {"Z": "0,5"}, "system.hamiltonian.Z", "'0,5'"),
    ("system.hamiltonian", {"Z" * 99: 1}, "system.hamiltonian", "largest dimension"),
    ("system.hamiltonian", {"ket": [1, 0]}, "system.hamiltonian.ket", "not a known key"),
    ("system.hamiltonian", {"matrix": [[1]]}, "system.hamiltonian.on", "missing"),
    ("system.hamiltonian", {"matrix": THREE, "on": 0}, "system.hamiltonian.matrix", "2×2"),
    ("system.hamiltonian", {"matrix": THREE, "on": 1}, "system.hamiltonian.on", "0 to 0"),
    ("system.hamiltonian", {"diagonal": [1, 0], "file": "h"}, "system.hamiltonian", "must be"),
    ("system.hamiltonian", [[1, 0], [0]], "system.hamiltonian", "lengths were [2, 1]"),
    ("system.hamiltonian", [[1, 0], [0, True]], "system.hamiltonian[1][1]", "True"),
    ("system.hamiltonian", {"diagonal": [0] * 10**5}, "system.hamiltonian.diagonal", "1 to 256"),
    ("system.jumps.0.rate", -1, "system.jumps", "total rate"),
    ("system.jumps.0.operator", GONE, "system.jumps[0].operator", "missing"),
    ("controls", {"bounds": [0, 1]}, "controls", "[controls.u]"),
    ("controls.u.name", "v", "controls.u.name", "not a known key"),
    ("controls.u.hamiltonian", GONE, "controls.u", "needs a hamiltonian or jumps"),
    ("controls.u.bounds", [1, -1], "controls.u.bounds", "low ≤ high"),
    ("controls.u.bounds", [0, float("inf")], "controls.u.bounds[1]", "finite"),
    ("controls.u.jumps", UP, "controls.u.bounds", "total rate"),
    ("controls.u.guess", "9**9**9**9", "controls.u.guess", "finite"),
    ("controls.u.guess", "open('x')", "controls.u.guess", "unknown function"),
    ("controls.u.guess", {"times": [0, 1], "values": [1]}, "controls.u.guess.values", "2 values"),
    ("problem.initial_state", {"ket": [1, 1]}, "problem.initial_state", "norm 1"),
    ("problem.initial_state", {"diagonal": [1.5, -0.5]}, "problem.initial_state", "negative"),
    ("problem.initial_state", [0.6, 0.8], "problem.initial_state", "{ ket = "),
    ("problem.initial_state", {"kett": [1, 0]}, "problem.initial_state.kett", "'ket'?"),
    ("problem.initial_state", {"ket": [1]}, "problem.initial_state", "two levels"),
    ("problem.final_time", -1, "problem.final_time", "positive"),
    ("cost.0.quantity", "entrpy", "cost[0].quantity", "did you mean 'entropy'?"),
    ("cost.0.quantity", GONE, "cost[0].quantity", "missing"),
    ("cost.0.quantity", "expectation", "cost[0].operator", "missing"),
    ("cost.0.beta", 1, "cost[0].beta", "not a known key"),
    ("cost.0.subsystem", [1], "cost[0].subsystem", "0 to 0"),
    ("cost.0.ceiling", 0.5, "cost[0]", "at most one"),
    ("constraint", [{"quantity": "purity", "atmost": 1}], "constraint[0].atmost", "'at_most'?"),
    ("member", [{"controls": {"uu": {}}}], "member[0].controls.uu", "'u'?"),
    ("member", [{"controls": {"u": {"bounds": []}}}], "member[0].controls.u.bounds", "not a"),
    ("member", [{"hamiltonian": THREE}], "member[0].hamiltonian", "2×2"),
    ("member", [{}] * 257, "member", "at most 256"),
]


@pytest.mark.parametrize("change", INDEPENDENT + OTHERS, ids=lambda change: change[2])
def test_one_mistake_gives_one_message(change):
    ((key, message),) = mistakes_of(change)
    assert key == change[2]
    assert change[3] in message


def test_no_mistake_hides_another():
    for changes in [*combinations(INDEPENDENT, 2), INDEPENDENT]:
        assert sorted(key for key, _ in mistakes_of(*changes)) == sorted(c[2] for c in changes)


@pytest.mark.parametrize(
    ("changes", "keys"),
    [
        ({"problem.final_time": "x", "cost.0.target": 1}, ["problem.final_time", "cost[0].target"]),
        ({"problem.final_time": "x", "cost.0.target": "1/t"}, ["problem.final_time"]),
        ({"controls.u.jumps": UP, "cost.0.when": 1}, ["controls.u.bounds", "cost[0].when"]),
        ({"controls.u.jumps": UP, "system.jumps": 1}, ["system.jumps"]),
        ({"controls.u.step_cost": 1, "grid.intervals": 0.5}, ["grid.intervals"]),
        ({"controls.u.bounds": GONE, "controls.u.bonds": [0, 1]}, ["controls.u.bonds"]),
        ({"system.dims": [], "system.hamiltonian.Z": "i"}, ["system.dims", "system.hamiltonian"]),
        (
            {"member": [{"jumps": [UP[0] | {"rate": -1}]}], "cost.0.when": 1},
            ["cost[0].when", "member[0].jumps"],
        ),
    ],
)
def test_a_broken_part_is_not_blamed_on_others(changes, keys):
    assert [key for key, _ in mistakes_of(*changes.items())] == keys


def test_a_new_quantity_needs_no_change_here(monkeypatch):
    @dataclass(frozen=True, eq=False)
    class Renyi(Purity):
        name = "renyi"
        order: float = 2.0

    monkeypatch.setitem(QUANTITIES, "renyi", Renyi)
    cost = {"quantity": "renyi", "when": "final", "order": 3.0}
    problem = problem_from_data(qubit_data() | {"cost": [cost]})
    assert_same(problem.costs[0].quantity, Renyi(order=3.0))
    assert problem_to_data(problem)["cost"] == [cost]


def paths_in(value, path=()):
    items = value.items() if isinstance(value, dict) else enumerate(value)
    for key, item in items:
        yield (*path, key)
        if isinstance(item, dict | list):
            yield from paths_in(item, (*path, key))


DATA = tomllib.loads(RICH.read_text(encoding="utf-8"))
PATHS = list(paths_in(DATA))
WORDS = sorted({key for path in PATHS for key in path if isinstance(key, str)} | {"file", ""})
ATOMS = [True, 0, -1, 2, 10**400, 1e308, 1e-320, float("nan"), datetime.date(2024, 1, 1)]
TEXTS = ["t", "initial", "state", "entropy_rate", "custom", "1j", "x.csv", "\0"]
JUNK = st.recursive(
    st.sampled_from([*ATOMS, *TEXTS]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(WORDS), inner),
    max_leaves=4,
)


@pytest.mark.filterwarnings("ignore::ocp.errors.InputNotice")
@seeded(300)
@given(st.sampled_from(PATHS), st.just(GONE) | JUNK)
def test_any_value_anywhere_gives_a_problem_or_an_input_error(tmp_path, path, value):
    try:
        problem = problem_from_data(changed(copy.deepcopy(DATA), path, value), tmp_path)
    except ocp.InputError as error:
        assert all(key for key, _ in error.mistakes)
        assert "object at 0x" not in str(error)
    else:
        assert isinstance(problem, ocp.Problem)


def test_an_unknown_key_is_refused_in_every_table():
    for path in PATHS:
        if isinstance(path[-1], str):
            data = changed(copy.deepcopy(DATA), (*path[:-1], "colour"), 1)
            assert "colour" in str(refusal(problem_from_data, data)), path
