import numpy as np
import pytest
from support.physics import random_hermitian

from ocp import to_coordinates, to_matrix
from ocp.numerics import coordinates


def test_the_order_is_the_papers():
    expected = [
        [1, 2 + 3j, 4 + 5j, 6 + 7j],
        [2 - 3j, 8, 9 + 10j, 11 + 12j],
        [4 - 5j, 9 - 10j, 13, 14 + 15j],
        [6 - 7j, 11 - 12j, 14 - 15j, 16],
    ]
    assert to_matrix(range(1, 17)).tolist() == expected
    assert to_coordinates(expected).tolist() == list(range(1, 17))


@pytest.mark.parametrize("d", [2, 3, 7])
def test_round_trip_and_inner_product(d):
    rng = np.random.default_rng(d)
    pair = np.array([random_hermitian(rng, d) for _ in range(2)])
    x = to_coordinates(pair)
    assert np.array_equal(to_matrix(x), pair)
    assert np.array_equal(to_matrix(np.asfortranarray(x)), pair)
    assert x[0] * x[1] @ coordinates.metric(d) == pytest.approx(np.trace(pair[0] @ pair[1]).real)


@pytest.mark.parametrize(
    ("function", "given"),
    [
        (to_matrix, np.ones(5)),
        (to_matrix, 1.0),
        (to_coordinates, np.ones((3, 2))),
        (to_coordinates, [1, 0]),
    ],
)
def test_a_wrong_shape_is_refused(function, given):
    with pytest.raises(ValueError, match="had the shape"):
        function(given)
