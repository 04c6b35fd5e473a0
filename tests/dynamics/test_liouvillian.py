"""Every compiled storage of the generators against NumPy's matrix products."""

import numpy as np
import pytest
from support.physics import random_hermitian, random_state

from ocp.dynamics import spaces
from ocp.dynamics.liouvillian import Products, Runs, StageSweep
from ocp.dynamics.scheme import explicit
from ocp.dynamics.term import Term

STEPS, FLOWS = 3, ("heat", "work")


def terms_of(rng, sectors):
    """Hamiltonians within the sectors, jumps within them and down to the next, and two flows."""
    d, steps = len(sectors), sectors[None] - sectors[:, None]
    terms = []
    for step, flow in enumerate(FLOWS):
        jump = (random_hermitian(rng, d) + 1j * random_hermitian(rng, d)) * (steps == step)
        own = Term.from_operators(d, random_hermitian(rng, d) * (steps == 0), [(jump, 0.1)])
        terms.append(Term(own.effective, own.jumps, {flow: random_hermitian(rng, d)}))
    return [*terms, Term.from_operators(d, random_hermitian(rng, d) * (steps == 0), [])]


def outputs(space, scheme, options, wanted):
    rng, size = np.random.default_rng(0), len(space.start)
    used = np.arange(size) < space.count + len(FLOWS)
    by_term, by_entry = (STEPS, len(scheme.b), 3), (STEPS, len(scheme.b), size)
    x, factors = rng.normal(size=size) * used, rng.normal(size=by_term) / size
    arrays = {
        "sources": rng.normal(size=(2, size)) * used,
        "states": np.zeros((2, size)),
        "stages": np.zeros(by_entry),
        "changes": rng.normal(size=by_term),
        "base": rng.normal(size=by_entry) * used,
        "partner": rng.normal(size=by_entry) * used,
        "dots": np.zeros(by_term),
    }
    given = {name: arrays[name] for name in wanted.split()}
    space.liouvillian.run(StageSweep(scheme, factors, np.array([0, -1, 1]), *options, **given), x)
    return x, arrays["states"], arrays["stages"], arrays["dots"]


def assert_same_sweeps(monkeypatch, terms, start):
    compiled = spaces.space_for(terms, start, FLOWS, mixed=True)
    monkeypatch.setattr(spaces, "_MOST_ENTRIES", 0)
    plain = spaces.space_for(terms, start, FLOWS, mixed=True)
    assert isinstance(compiled.liouvillian, Runs)
    assert isinstance(plain.liouvillian, Products)
    forms = "", "states stages", "sources partner dots", "changes base stages partner dots states"
    for scheme in explicit():
        for options in (False, False), (True, False), (False, True):
            for wanted in forms:
                pair = (outputs(space, scheme, options, wanted) for space in (compiled, plain))
                for found, expected in zip(*pair, strict=True):
                    assert np.abs(found - expected).max() <= 1e-13 * np.abs(expected).max()


@pytest.mark.parametrize("dense", [False, True], ids=["runs", "dense"])
@pytest.mark.parametrize("d", [2, 3, 4, 5, 8, 11])
def test_sweeps_of_a_whole_matrix(monkeypatch, d, dense):
    rng = np.random.default_rng(d)
    monkeypatch.setattr(spaces, "_is_dense", lambda terms: dense)
    assert_same_sweeps(monkeypatch, terms_of(rng, np.zeros(d, int)), random_state(rng, d))


def test_sweeps_of_dense_hamiltonians_alone(monkeypatch):
    rng = np.random.default_rng(2)
    terms = [Term(-1j * random_hermitian(rng, 6)) for _ in range(3)]
    assert_same_sweeps(monkeypatch, terms, random_state(rng, 6))


@pytest.mark.parametrize("coherent", [False, True], ids=["blocks", "coherent"])
@pytest.mark.parametrize("sizes", [(1, 4, 6), (5, 2, 4, 3)])
def test_sweeps_of_interleaved_sectors_of_which_one_stays_empty(monkeypatch, sizes, coherent):
    rng = np.random.default_rng(1)
    sectors = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    filled = sectors < sectors.max()
    kept = np.outer(filled, filled) & (coherent | (sectors == sectors[:, None]))
    assert_same_sweeps(monkeypatch, terms_of(rng, sectors), random_state(rng, len(sectors)) * kept)


def test_only_dense_operators_take_dense_products():
    hopping = np.eye(12, k=1) + np.eye(12, k=-1)
    assert spaces._is_dense([Term(-1j * random_hermitian(np.random.default_rng(0), 12))])
    assert not spaces._is_dense([Term(-1j * hopping)])
