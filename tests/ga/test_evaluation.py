import numpy as np
import pytest
from support.ga_problems import Z, rotor, varied

import ocp
from ga.evaluation import Evaluator
from ga.genome import Genome
from ocp.evaluation import batch
from ocp.evaluation.formulation import Formulation
from ocp.model.unknowns.layout import Layout

PROBLEMS = varied()


def scores_of(layout, vectors, final_times, level):
    guess = np.append(vectors[-1], final_times[-1])
    return Evaluator(Formulation(layout.problem), layout, guess)(vectors, final_times, level)


def population(problem, count=3):
    layout = Layout.uniform(problem, problem.grid.intervals or 6)
    genome = Genome(layout, 6)
    return layout, *genome.decode(3 * genome.random(count, np.random.default_rng(1)))


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_batch_on_a_fine_mesh_has_the_verified_values(name):
    problem = PROBLEMS[name]
    layout, vectors, final_times = population(problem)
    scores = scores_of(layout, vectors, final_times, 8)
    for vector, final_time, objective, signed_violations in zip(
        vectors, final_times, *scores, strict=True
    ):
        truth = ocp.verify(problem, layout.pulse(vector, final_time))
        # Joining the samples of a series lowers it by 1.3e-5.
        assert objective == pytest.approx(truth.objective, rel=1e-4 if name == "sines" else 2e-5)
        assert signed_violations.max(initial=0) == pytest.approx(truth.violation, abs=1e-7)


def test_a_maximum_lies_between_the_samples():
    """−Z = −cos t peaks at t = π, which is no point of the mesh."""
    problem = rotor(5, [ocp.Cost(ocp.Expectation({"Z": -1}), "max")])
    layout = Layout.uniform(problem, 1)
    scores = scores_of(layout, np.ones((1, 2)), np.array([5.0]), 4)
    assert scores.objective[0] == pytest.approx(1, abs=1e-7)


def test_a_population_too_large_for_memory_is_scored_in_parts(monkeypatch):
    layout, *individuals = population(PROBLEMS["constraints"], 5)
    undivided = scores_of(layout, *individuals, 0)
    monkeypatch.setattr(batch, "_ENTRIES", 1)
    for part, expected in zip(scores_of(layout, *individuals, 0), undivided, strict=True):
        np.testing.assert_allclose(part, expected, atol=1e-9)


def test_an_individual_that_is_too_stiff_loses_alone():
    layout = Layout.uniform(rotor(1, [ocp.Cost(Z)], bounds=(0, 1e9)), 1)
    scores = scores_of(layout, np.array([[1e9, 1e9], [1.0, 1.0]]), np.ones(2), 2)
    np.testing.assert_allclose(scores.objective, [np.inf, np.cos(1)])
