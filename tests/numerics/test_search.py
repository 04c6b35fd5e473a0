import numpy as np
import pytest

from ocp.numerics import search

EDGES = np.array([0, 0.4, 1.0])


@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (lambda t: np.cos(30 * t), np.sin(30) / 30),
        (lambda t: np.abs(t - 0.401), (0.401**2 + 0.599**2) / 2),
        (lambda t: np.sqrt(t), 2 / 3),
        (lambda t: -t * np.log(t), 1 / 4),
        (lambda t: 1.0 * (t > 0.123), 0.877),
        (lambda t: 1.0 * (t >= 0.4), 0.6),
    ],
)
def test_integrals(function, exact):
    assert search.integral(function, EDGES, 1e-10, 0) == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("place", [0, 1e-4, 0.2, 0.399, 0.4, 0.77, 1])
@pytest.mark.parametrize("power", [1, 2])
def test_the_highest_peak(place, power):
    places, heights = search.peaks(lambda t: -(np.abs(t - place) ** power), EDGES)
    assert heights.max() > -1e-10
    assert places[heights.argmax()] == pytest.approx(place, abs=1e-5)


def test_every_peak_above_zero_is_sharp():
    places, heights = search.peaks(lambda t: np.sin(20 * t) * (2 - t), EDGES)
    tops = places[(heights > 0) & (np.abs(places - 0.4) > 1e-9) & (places < 0.999)]
    slopes = 20 * np.cos(20 * tops) * (2 - tops) - np.sin(20 * tops)
    assert len(tops) == 3
    assert np.abs(slopes).max() < 1e-3
