import math
from itertools import pairwise

import casadi as ca
import numpy as np
import pytest

import ocp
from ocp import formulas

T = 13
CORNERS = np.linspace(0, T, 300), np.random.default_rng(0).normal(size=300)


def table_of(function):
    drive = ocp.Drive(function, hamiltonian={"X": 1})
    return ocp.Problem(ocp.System(drives=drive), [1, 0], T).system.drives[0].amplitude


@pytest.mark.parametrize(
    ("function", "knots"),
    [
        (lambda t: 2, 2),
        (math.sin, 1500),
        (lambda t: 1e-20 * math.cos(20 * t), 30_000),
        (lambda t: math.exp(-(((t - 7.3) / 1e-3) ** 2)), 1500),
        (lambda t: float(0 < t < 6.5), 4),
        (lambda t: math.floor(10 * t) % 3, 270),
        (lambda t: np.interp(t, *CORNERS), 700),
        (lambda t: abs(math.sin(t)) + (t > 4) * 1e-6, 3000),
        (lambda t: math.sqrt(math.sin(math.pi * t / T)), 6000),
        (lambda t: math.sin(t) / t + 0j, 1500),
    ],
)
def test_a_table_is_true_of_its_function_with_few_knots(function, knots):
    random = np.random.default_rng(1)
    times = np.append(random.uniform(0, T, 2000), random.normal(7.3, 1e-3, 100))
    table, expected = table_of(function), np.real([function(t) for t in times])
    assert np.abs(table.at(times) - expected).max() <= 3e-10 * np.abs(expected).max()
    assert len(table.times) <= knots


@pytest.mark.parametrize(
    ("function", "most"),
    [
        (lambda t: math.cos(20 * t), 300),
        (lambda t: math.exp(-(((t - 7.3) / 1e-3) ** 2)), 40),
        (lambda t: math.sin(t) * (t < 4), 6),
    ],
)
def test_a_table_is_resolved_in_far_fewer_pieces_than_it_has_knots(function, most):
    table = table_of(function)
    edges = formulas.resolve(table, T, 1e-6, 7)
    assert edges[0] == 0 and edges[-1] == T and len(edges) <= most
    for start, end in pairwise(edges):
        times = np.linspace(start, end, 502)[1:-1]
        polynomial = np.polynomial.Chebyshev.interpolate(table.at, 7, [start, end])
        assert np.abs(polynomial(times) - table.at(times)).max() <= 1e-6


def test_single_precision_is_not_taken_for_noise():
    table = table_of(lambda t: np.float32(math.sin(t)))
    assert table.at(np.array(2.0)) == pytest.approx(math.sin(2), abs=2e-6)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t: 1 / t, "infinite near t = 0"),
        (lambda t: 1 / (t - 5.01 + 1e-30), "infinite near t = 5.01|failed at t = 5.01"),
        (lambda t: np.sqrt(t - 1), "must be finite"),
        (lambda t: math.sqrt(5 - t), "failed at t = 5.* ValueError"),
        (lambda t: 1j * t, "must be real"),
        (lambda t: [t, t], "must give a number"),
        (lambda t: hash(t) % 1009, "noisy"),
    ],
)
def test_a_function_without_a_table_is_refused(function, message):
    with pytest.raises(ocp.InputError, match=rf"drive\[0\].amplitude: .*({message})"):
        table_of(function)


@pytest.mark.parametrize("order", [1, 3])
def test_a_time_given_twice_is_a_jump(order):
    table, times = ocp.Table([0, 1, 2, 2, 3], [0, 1, 2, -1, 0], order), [0.5, 1.9, 2, 2.5, 4]
    t = ca.MX.sym("t", 1, 5)
    symbolic = ca.Function("f", [t], [table.at(t)])(times).full()[0]
    np.testing.assert_allclose([table.at(np.array(times)), symbolic], [[0.5, 1.9, -1, -0.5, 0]] * 2)
    assert formulas.enclose(table, (1.5, 2.5), (3, 3)) == pytest.approx((-1, 2))
    with pytest.raises(ocp.InputError, match="may stand twice"):
        ocp.Table([0, 1, 1, 1, 2], [0] * 5, order)
