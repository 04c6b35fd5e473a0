import casadi as ca
import numpy as np
import pytest

from ocp import InputError
from ocp.formulas import as_signal, evaluate, names_in

T = np.array([0.1, 0.7, 1.9])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.5*sin(pi*t/T)", 0.5 * np.sin(np.pi * T / 2)),
        ("-t^2 + 2**-t", -(T**2) + 2**-T),
        ("max(min(t, 1), 0.5) − e", np.clip(T, 0.5, 1) - np.e),
        (
            "abs(ln(t)) * atan(t) + floor(t) * sign(π)",
            np.abs(np.log(T)) * np.arctan(T) + np.floor(T),
        ),
        ("T", [2, 2, 2]),
    ],
)
def test_arrays_and_casadi_give_the_formula(text, expected):
    np.testing.assert_allclose(evaluate(text, T, 2), expected, rtol=1e-14)
    t, final = ca.SX.sym("t", 1, 3), ca.SX.sym("T")
    function = ca.Function("f", [t, final], [evaluate(text, t, final)])
    np.testing.assert_allclose(function(T, 2).full().ravel(), expected, rtol=1e-14)


def test_a_constant_formula_becomes_its_number():
    assert as_signal("log(4)/2") == pytest.approx(np.log(2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9**9**9**9", "finite value"),
        ("1/0", "finite value"),
        ("sine(t)", "did you mean 'sin'"),
        ("x", "unknown name 'x'"),
        ("sin(t, 2)", "takes 1"),
        ("t.real", "may hold only"),
        ("1j*t", "may hold only"),
        ("2 t", "a formula such as"),
        ("t+" * 2000 + "t", "2000 characters"),
        ("-" * 500 + "t", "nested"),
        (True, "a finite number"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_bad_formula_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        as_signal(text)


def test_further_names_take_arrays_and_casadi_rows():
    text = as_signal("lambda*cos(f*t) + f/T", names=("f", "lambda"))
    assert names_in(text) == ("lambda", "f")
    expected = 3 * np.cos(T**3) + T**2 / 2
    np.testing.assert_allclose(evaluate(text, T, 2, {"lambda": 3, "f": T**2}), expected)
    f = ca.SX.sym("f", 1, 3)
    function = ca.Function("f", [f], [evaluate(text, T, 2, {"lambda": 3, "f": f})])
    np.testing.assert_allclose(function(T**2).full().ravel(), expected)


def test_a_name_must_be_declared():
    assert as_signal("2*x", names=None) == "2*x"
    with pytest.raises(InputError, match="unknown name 'x'; it may use u, t, T"):
        as_signal("2*x", names=["u"])


@pytest.mark.parametrize(
    ("text", "end"),
    [
        ("sqrt(sin(pi*t/T))", 0),
        ("(0.42 - 0.5*cos(2*pi*t/T) + 0.08*cos(4*pi*t/T))**1.5", 0),
        ("acos((0.1*t + 0.2*t)/(0.3*T))", 0),
    ],
)
def test_rounding_does_not_take_an_argument_out_of_its_domain(text, end):
    finals, t = np.arange(1.0, 101), ca.SX.sym("t")
    assert evaluate(text, finals, finals) == pytest.approx(end, abs=1e-7)
    symbolic = ca.Function("f", [t], [evaluate(text, t, t)])
    assert symbolic(finals[None]).full() == pytest.approx(end, abs=1e-7)


def test_an_argument_that_is_truly_outside_its_domain_is_not_mended():
    assert np.isnan(evaluate("sqrt(1e-30*sin(t))", 3.1416, 4))
