import numpy as np
import pytest

from ga.peaks import Peaks

PLACES, WHOLE = np.linspace(0, 1, 41), np.array([0.0, 1.0])


def test_the_highest_of_several_peaks_is_found_between_the_samples():
    shifts = np.linspace(0, 0.2, 30)[:, None]

    def f(t):
        return np.cos(16 * (t - shifts)) * (1 - (t - 0.5) ** 2)

    exact = f(np.linspace(0, 1, 200_001)).max(axis=1)
    assert np.abs(f(PLACES).max(axis=1) - exact).max() > 1e-2
    np.testing.assert_allclose(Peaks(PLACES, WHOLE)(f(PLACES)), exact, atol=3e-5)


@pytest.mark.parametrize("top", [0.004, 0.996])
def test_a_peak_beside_an_end(top):
    assert Peaks(PLACES, WHOLE)(-((PLACES[None] - top) ** 2))[0] == pytest.approx(0, abs=1e-14)


def test_nothing_is_interpolated_across_a_kink_at_an_edge():
    peaks = Peaks(PLACES, np.array([0, 0.5, 1]))
    assert peaks(-np.abs(PLACES[None] - 0.5))[0] == pytest.approx(0, abs=1e-14)


def test_a_jump_gives_no_overshoot_and_a_nan_is_kept():
    step = 1.0 * (PLACES > 0.31)
    with np.errstate(invalid="ignore"):
        found = Peaks(PLACES, WHOLE)(np.array([step, np.where(step, np.nan, 0)]))
    np.testing.assert_array_equal(found, [1, np.nan])
