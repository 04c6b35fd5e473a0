import pickle

import casadi as ca
import numpy as np
import pytest
from numpy.polynomial import chebyshev
from scipy.interpolate import CubicSpline

from ocp import InputError
from ocp.formulas import Table, enclose, evaluate, extremes, resolve

KNOTS = np.array([0.5, 1, 2.5, 3, 6, 9])
FORMULAS = [
    "t/T",
    "sin(pi*t/T)**2*cos(31*t)",
    "exp(-((t - 3.3)/1e-4)**2)",
    "tanh(1e4*(t - 2)) + 1/(1 + exp(-300*(t - 7)))",
    "1/cosh(50*(t - 4)) + 1/(1 + (1e3*(t - 6))**2)",
    "sqrt(t) + t**1.5 - (t + 1)**-0.3 + 2**-t + log(t + 0.01)",
    "asin(t/11) * acos(t/12) + atan(40*(t - 5)) + tan(t/7) + sinh(t/5)",
    "abs(sin(3*t)) + max(cos(t), min(t - 4, 0.5)) + floor(t*t/9) * sign(t - 1.234)",
    "(-1)**floor(t)",
    "abs(t*t - 2*t + 1) + max(abs(t - 1), t - 1)",
    "sin(t - 3.3)/(t - 3.3)",
    *(Table(KNOTS, np.sin(KNOTS), order) for order in (0, 1, 3)),
]


@pytest.mark.parametrize("signal", FORMULAS, ids=str)
def test_an_enclosure_holds_every_value(signal):
    rng = np.random.default_rng(0)
    start = rng.uniform(0, 10, 300)
    end = start + (10 - start) * 10 ** rng.uniform(-5, 0, 300)
    low, high = enclose(signal, (start, end), (10, 10))
    values = evaluate(signal, np.linspace(start, end, 50), 10)
    assert (values >= low - 1e-12).all() and (values <= high + 1e-12).all()


@pytest.mark.parametrize(("degree", "tolerance"), [(7, 1e-9), (1, 1e-3), (11, 1e-12)])
@pytest.mark.parametrize("signal", FORMULAS, ids=str)
def test_between_its_edges_a_formula_is_a_polynomial(signal, degree, tolerance):
    edges = resolve(signal, 10, tolerance, degree)
    wide = np.diff(edges) > 1e-7
    start, width = edges[:-1][wide], np.diff(edges)[wide]
    nodes, probes = chebyshev.chebpts1(degree + 1), np.linspace(-0.999, 0.999, 40)
    fitted, true = (
        evaluate(signal, start + width * (x[:, None] + 1) / 2, 10) for x in (nodes, probes)
    )
    fit = chebyshev.chebval(probes, chebyshev.chebfit(nodes, fitted, degree)).T
    assert (edges[0], edges[-1]) == (0, 10)
    assert np.abs(fit - true).max() <= (tolerance + 1e-11) * np.abs(true).max()


def test_easy_formulas_get_few_edges_and_switches_exact_ones():
    assert len(resolve("3*(t/T)**2 - t", 10, 1e-12)) == 2
    assert len(resolve("sin(pi*t/T)", 10, 1e-6)) <= 4
    square = resolve("sign(t - 10010) - sign(t - 10030)", 1e5, 1e-12)
    np.testing.assert_allclose(square, [0, 10010, 10030, 1e5], rtol=1e-14)
    np.testing.assert_allclose(resolve("sign(sin(t))", 10, 1e-9)[:-1], np.pi * np.arange(4))


def test_a_narrow_peak_keeps_its_area():
    peak = "exp(-((t - 31415.9)/1e-3)**2)"
    edges = resolve(peak, 1e5, 1e-10)
    x, w = np.polynomial.legendre.leggauss(4)
    values = evaluate(peak, edges[:-1] + np.diff(edges) * (x[:, None] + 1) / 2, 1e5)
    assert w @ values @ np.diff(edges) / 2 == pytest.approx(1e-3 * np.sqrt(np.pi), rel=1e-7)
    assert len(edges) < 300


def test_variables_are_resolved_at_their_worst():
    ranged = resolve("a*cos(f*t)", 70, 1e-6, variables={"a": (-1, 1), "f": (1, 30)})
    assert 0.7 < len(ranged) / len(resolve("cos(30*t)", 70, 1e-6)) < 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1/(t - 3.3)", "near t = 3.3"),
        ("sqrt(abs(t - 3.3) - 1e-6)", "not finite near t = 3.3"),
        ("cos(1e9*t)", "too fast"),
        ("1e13*exp(-((t - 3.3)/1e-13)**2)", "too narrow"),
        ("sign(t - 3.3) - sign(t - 3.3 - 1e-12)", "too narrow"),
    ],
)
def test_what_cannot_be_resolved_is_refused(text, message):
    with pytest.raises(InputError, match=f"the formula .*{message}"):
        resolve(text, 10, 1e-9)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t*(T - t)", (0, 25)),
        ("1 - 3*exp(-((t - 3.3)/1e-6)**2)", (-2, 1)),
        ("u - u*u", (0, 0.25)),
        ("u*cos(31*t) + T", (4, 11)),
        ("1/(t - 3.3)**2", (1 / 6.7**2, np.inf)),
        ("sin(t - 3.3)/(t - 3.3)", (-0.21723362821122, 1)),
        ("sqrt(u - 0.5)", (np.nan, np.nan)),
    ],
)
def test_extremes(text, expected):
    np.testing.assert_allclose(extremes(text, (5, 10), {"u": (0, 1)}), expected, atol=1e-7)


@pytest.mark.parametrize("symbol", [ca.SX, ca.MX])
@pytest.mark.parametrize("order", [0, 1, 3])
def test_a_table_is_its_spline(order, symbol):
    table = pickle.loads(pickle.dumps(Table(KNOTS, np.sin(KNOTS), order)))
    times = np.array([0, 0.7, 1, 2.9, 8, 9, 10])
    held = np.clip(times, 0.5, 9)
    expected = {
        0: np.sin([0.5, 0.5, 1, 2.5, 6, 9, 9]),
        1: np.interp(times, KNOTS, np.sin(KNOTS)),
        3: CubicSpline(KNOTS, np.sin(KNOTS))(held),
    }[order]
    t = symbol.sym("t", 1, len(times))
    function = ca.Function("f", [t], [evaluate(table, t, 10)])
    np.testing.assert_allclose(evaluate(table, times, 10), expected, atol=1e-14)
    np.testing.assert_allclose(function(times).full().ravel(), expected, atol=1e-14)
    dense = evaluate(table, np.linspace(0, 10, 100_001), 10)
    np.testing.assert_allclose(extremes(table, (10, 10)), (dense.min(), dense.max()), atol=1e-8)


def test_a_bad_table_is_refused():
    with pytest.raises(InputError, match=r"times: must be .* rise.*\nvalues: must be 2 values"):
        Table([1, 0], [1, 2, 3])
