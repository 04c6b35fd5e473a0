import json
from dataclasses import replace
from math import prod

import numpy as np
import pytest
from hypothesis import given, strategies as st
from support.files import FIXTURES, RICH, assert_same, refusal, seeded

import ocp
from ocp.files.problem_file import problem_from_data, problem_to_data

NAMES = st.text(min_size=1, max_size=6).filter(lambda s: s.isprintable() and s == s.strip())


def random_problem(dims, names, seed):
    generator, d = np.random.default_rng(seed), prod(dims)

    def pick(*options):
        return options[generator.integers(len(options))]

    def matrix(size):
        return generator.normal(size=(size, size, 2)) @ [1, 1j] * 10.0 ** generator.integers(-9, 1)

    def operator():
        on = int(generator.integers(len(dims)))
        return pick(matrix(d), ocp.embed(matrix(dims[on]), on, dims), np.diag(matrix(d)[0]))

    def hermitian():
        return (m := operator()) + m.conj().T

    def state():
        root = matrix(d)[:, : pick(1, d)]
        return root @ root.conj().T / np.linalg.norm(root) ** 2

    def control(name):
        pulse = ocp.Pulse([0, generator.random(), 1], {name: generator.random(2)}, "constant")
        return ocp.Control(
            name,
            (0, pick(1 + generator.random(), "2 + sin(t)")),
            hamiltonian=hermitian(),
            jumps=pick([], [(operator(), generator.random())]),
            guess=pick(None, 0, "t/T", generator.random(3), pulse),
            start=pick(None, 0),
            linear_cost=pick(0, generator.normal()),
        )

    system = ocp.System(
        dims,
        hamiltonian=pick(None, hermitian()),
        controls=[control(name) for name in names],
        drives=pick([], [ocp.Drive("cos(t)", hamiltonian=hermitian())]),
    )
    other = replace(system, hamiltonian=hermitian(), jumps=[operator()], drives=[])
    members = [
        ocp.Member(initial_state=state(), weight=0.3),
        ocp.Member(system=other.with_control(names[0], hamiltonian=hermitian()), name=names[0]),
    ]
    costs = [
        ocp.Cost(ocp.FreeEnergy(hermitian(), 1 / 3), weight=-generator.random()),
        ocp.Cost(ocp.Distance(state()), "max", ceiling=0),
        ocp.Cost(ocp.Entropy(0), "integral", target="initial", power=1.5),
    ]
    return ocp.Problem(
        system,
        state(),
        pick(generator.random(), (0, 1 / 3)),
        costs,
        pick([], [ocp.Constraint(ocp.State(), equals=state())]),
        grid=pick(ocp.Grid(), ocp.Grid(7, "constant")),
        members=pick([], members),
        combine=pick("mean", "worst"),
        name=pick(None, names[0]),
    )


@pytest.mark.filterwarnings("error")
@seeded(60)
@given(
    dims=st.sampled_from([(2,), (3,), (2, 2), (3, 2), (2, 2, 2)]),
    names=st.lists(
        NAMES | st.sampled_from(["bounds", 'a."b\\', "." * 40]), min_size=1, unique=True
    ),
    seed=st.integers(0, 2**32),
)
def test_random_problems_read_back_exactly(tmp_path, dims, names, seed):
    problem = random_problem(dims, names[:3], seed)
    path = ocp.save_problem(problem, tmp_path / "p.toml", overwrite=True)
    assert_same(ocp.load_problem(path), problem)
    strict = json.dumps(problem_to_data(problem), allow_nan=False)
    assert_same(problem_from_data(json.loads(strict)), problem)


def test_the_fixture_reads_back_and_is_not_overwritten(tmp_path):
    problem = ocp.load_problem(RICH)
    path = ocp.save_problem(problem, tmp_path / "p.toml")
    assert_same(ocp.load_problem(path), problem)
    assert "{ operator = { matrix = [[0, 1], [0, 0]], on = 1 }, rate" in path.read_text("utf-8")
    with pytest.raises(FileExistsError):
        ocp.save_problem(problem, path)


def test_a_member_may_lack_what_the_problem_has():
    system = ocp.two_qubits()
    closed = replace(system, hamiltonian=None, jumps=[]).with_control("n1", hamiltonian=None)
    problem = ocp.Problem(system, np.eye(4) / 4, 1, members=[ocp.Member(system=closed)])
    (member,) = problem_from_data(problem_to_data(problem)).members
    assert_same(member.system.generators, closed.generators)


def with_cost_of(function):
    return ocp.Problem(ocp.System([2]), [0.6, 0.8], 1, ocp.Cost(ocp.Custom("own", function)))


def test_a_users_quantity_is_saved_as_its_graph(tmp_path):
    path = ocp.save_problem(with_cost_of(lambda rho: abs(rho[0, 1]) ** 2), tmp_path / "p.toml")
    truth = ocp.verify(ocp.load_problem(path), ocp.Pulse([0, 1], {}))
    assert truth.objective == pytest.approx(0.48**2, rel=1e-12)


def test_a_graph_saved_in_format_1_keeps_its_meaning():
    """The fixture holds |ρ₀₁|² + S(ρ), at ρ = [[0.5, 0.25i], [−0.25i, 0.5]]."""
    truth = ocp.verify(ocp.load_problem(FIXTURES / "custom-format-1.toml"), ocp.Pulse([0, 1], {}))
    assert truth.objective == pytest.approx(1 / 16 + np.log(4) - 0.75 * np.log(3), rel=1e-12)


def test_a_function_that_no_file_can_hold_is_refused(tmp_path):
    problem = with_cost_of(lambda rho: np.linalg.eigvalsh(rho)[-1])
    assert "cost[0].quantity" in str(refusal(ocp.save_problem, problem, tmp_path / "p.toml"))
    assert not any(tmp_path.iterdir())
