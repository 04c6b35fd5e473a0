import numpy as np

from ga.peaks import highest

PLACES = np.linspace(0, 1, 11)


def search(f, count):
    return highest(f, PLACES, f(np.arange(count), PLACES[:, None]), -np.inf, rounds=5)


def test_maxima_between_samples_are_found():
    centres = np.array([0.234, 0.55, 0.871])
    found = search(lambda who, x: np.cos(5 * (x - centres[who])), 3)
    np.testing.assert_allclose(found, 1, atol=1e-10)


def test_the_highest_peak_need_not_hold_the_highest_sample():
    def f(who, x):
        return np.maximum(1 - 30 * (x - 0.2) ** 2, 1.01 - 30 * (x - 0.75) ** 2) + 0 * who

    np.testing.assert_allclose(search(f, 1), 1.01)


def test_a_nan_between_samples_spoils_only_its_own_function():
    def f(who, x):
        return np.where((who == 0) & (abs(x - 0.55) < 0.01), np.nan, -((x - 0.55) ** 2))

    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(search(f, 2), [np.nan, 0], atol=1e-15)
