import numpy as np
import pytest
from support.ga_problems import varied

from ga.genome import Genome
from ocp.model.unknowns.layout import Layout

PROBLEMS = varied()


def genome_of(name):
    problem = PROBLEMS[name]
    return Genome(Layout.uniform(problem, problem.grid.intervals), 10)


def test_wild_genes_spell_controls_that_keep_their_limits_exactly():
    genome = genome_of("hardware")
    genes = 5 * np.random.default_rng(0).standard_normal((30, genome.size))
    for vector, final_time in zip(*genome.decode(genes), strict=True):
        pulse = genome.layout.pulse(vector, final_time)
        u, n1, n2 = pulse.values.values()
        assert 2 <= final_time <= 4
        assert np.abs(u).max() <= 2 and 0 <= n1.min() <= n1.max() <= 2
        assert not pulse.at("u", final_time * np.array([0, 0.199, 0.701, 1])).any()
        assert (n1[0], n1[-1]) == (0.5, 0) and (n2 == 0.7).all()
        assert (np.abs(np.diff(n1)) <= 0.3 * np.diff(pulse.times) + 1e-15).all()


def test_only_what_is_free_has_a_gene():
    """Six nodes of u and four of n1, a peak for each, and the final time."""
    assert genome_of("hardware").size == 6 + 4 + 2 + 1


def test_a_fine_grid_has_no_more_genes_than_a_coarse_one():
    assert genome_of("fine grid").size == 3 * 11


@pytest.mark.parametrize("name", ["keeping", "hardware", "hardware in steps", "envelope"])
def test_encoding_gives_genes_that_spell_the_same_controls(name):
    genome = genome_of(name)
    spelt = genome.decode(genome.random(10, np.random.default_rng(0)))
    for again, first in zip(genome.decode(genome.encode(*spelt)), spelt, strict=True):
        np.testing.assert_allclose(again, first, atol=1e-12)
