import numpy as np
import pytest
from support.physics import random_hermitian, with_spectrum

from ocp.numerics.coordinates import to_coordinates
from ocp.numerics.spectral import eigenvalues_at, entropies_at


@pytest.mark.parametrize("d", [1, 2, 3, 4, 7, 12, 13])
def test_eigenvalues_are_lapacks(d):
    rng = np.random.default_rng(d)
    spectra = [
        np.eye(d)[0],
        np.ones(d),
        1 + 1e-9 * rng.normal(size=d),
        10.0 ** -rng.uniform(0, 30, d),
    ]
    matrices = [with_spectrum(rng, spectrum) for spectrum in spectra for _ in range(20)]
    for _ in range(100):
        kept = np.triu(rng.random((d, d)) < 0.3)
        matrices += [random_hermitian(rng, d), random_hermitian(rng, d) * (kept | kept.T)]
    matrices += [np.zeros((d, d)), np.eye(d, k=1) + np.eye(d, k=-1)]
    found = np.sort(eigenvalues_at(to_coordinates(np.array(matrices))))
    np.testing.assert_allclose(found, np.linalg.eigvalsh(matrices), rtol=0, atol=2e-14)


def test_a_nan_is_not_lost():
    assert np.isnan(entropies_at(np.full((1, 16), np.nan))).all()
