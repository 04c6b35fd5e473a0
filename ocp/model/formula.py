"""Formulas in the time t and the final time T. They are parsed, never executed."""

import ast
import math
import operator
from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from ocp import limits
from ocp.errors import InputError, refuse, show, suggest
from ocp.numerics.arrays import Real, Value, is_casadi, is_number, library

# A number, or a formula such as "0.5*sin(pi*t/T)".
Signal: TypeAlias = float | str
_Formula: TypeAlias = Callable[[Value, Value], Value]

_CONSTANTS = {"pi": math.pi, "e": math.e}
_SAME_NAME = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "sign", "floor")
# Each function's name in NumPy, its name in CasADi, and its number of arguments.
_FUNCTIONS = {name: (name, name, 1) for name in _SAME_NAME} | {
    "ln": ("log", "log", 1),
    "asin": ("arcsin", "asin", 1),
    "acos": ("arccos", "acos", 1),
    "atan": ("arctan", "atan", 1),
    "abs": ("fabs", "fabs", 1),
    "min": ("minimum", "fmin", 2),
    "max": ("maximum", "fmax", 2),
}
_OPERATORS: dict[type, Callable[..., Value]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda value: value,
}


def evaluate(signal: Signal, time: Value, final_time: Value) -> Value:
    """The signal at `time`, an array or a CasADi expression, in the shape of `time`."""
    time = time if is_casadi(time) else np.asarray(time, dtype=float)
    final_time = final_time if is_casadi(final_time) else np.asarray(final_time, dtype=float)
    with np.errstate(all="ignore"):
        value = _parse(signal)(time, final_time) if isinstance(signal, str) else signal
    if is_casadi(time):
        return library(time).DM.zeros(time.shape) + (value if is_casadi(value) else float(value))
    return np.zeros(time.shape) + value


def sample_times(time_range: tuple[float, float]) -> tuple[Real, Real]:
    """Many times for each of several final times, and those final times: (finals, times) each."""
    shortest, longest = time_range
    finals = np.linspace(shortest, longest, 1 if shortest == longest else 9)[:, None]
    fractions = np.linspace(0, 1, 1025)
    return fractions * finals, np.ones_like(fractions) * finals


def sample(signal: Signal, time_range: tuple[float, float]) -> Real:
    """The signal at `sample_times`, for checks of its range."""
    values = evaluate(signal, *sample_times(time_range))
    if not np.isfinite(values).all():
        raise refuse("", "finite at all times from 0 to T", signal)
    return values


def as_signal(value: object) -> Signal:
    """Check a number or a formula. A formula without t and T becomes its number."""
    if is_number(value):
        return float(value)  # type: ignore[arg-type]
    if not isinstance(value, str):
        raise refuse("", "a finite number or a formula in t", value)
    _parse(value)
    if any(isinstance(n, ast.Name) and n.id in ("t", "T") for n in ast.walk(_tree(value))):
        return value
    number = float(evaluate(value, 0.0, 1.0))
    if not math.isfinite(number):
        raise refuse("", "a formula with a finite value", value)
    return number


def _tree(text: str) -> ast.expr:
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(
            "", f"a formula may have {limits.FORMULA_LENGTH} characters, but has {len(text)}"
        )
    spelt = " ".join(text.replace("^", "**").replace("−", "-").replace("π", "pi").split())
    try:
        return ast.parse(spelt, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise refuse("", "a formula such as '0.5*sin(2*t)'", text) from None


@lru_cache(maxsize=256)
def _parse(text: str) -> _Formula:
    try:
        return _compile(_tree(text), depth=0)
    except LookupError as error:
        raise InputError("", f"the formula {show(text)} {error.args[0]}") from None


def _compile(node: ast.expr, depth: int) -> _Formula:
    if depth > limits.FORMULA_DEPTH:
        raise LookupError(f"is nested more than {limits.FORMULA_DEPTH} deep")
    match node:
        case ast.Constant(value=int() | float() as number) if is_number(number):
            # Floats overflow to infinity at once, where integer powers would run for hours.
            return lambda t, final: np.float64(number)
        case ast.Name(id="t"):
            return lambda t, final: t
        case ast.Name(id="T"):
            return lambda t, final: final
        case ast.Name(id=name) if name in _CONSTANTS:
            return lambda t, final: np.float64(_CONSTANTS[name])
        case ast.Name(id=name):
            raise LookupError(f"has the unknown name {name!r}; it may use t, T, pi and e")
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            function, arguments = _OPERATORS[type(op)], [left, right]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            function, arguments = _OPERATORS[type(sign)], [operand]
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            function = _function(name, len(arguments))
        case _:
            raise LookupError("may hold only finite numbers, t, T, + - * / ** and functions")
    parts = [_compile(argument, depth + 1) for argument in arguments]

    def apply(t: Value, final: Value) -> Value:
        values = [part(t, final) for part in parts]
        if any(map(is_casadi, values)):
            values = [value if is_casadi(value) else float(value) for value in values]
        return function(*values)

    return apply


def _function(name: str, count: int) -> Callable[..., Value]:
    if name not in _FUNCTIONS:
        raise LookupError(f"has the unknown function {name!r}; {suggest(name, _FUNCTIONS)}")
    in_numpy, in_casadi, expected = _FUNCTIONS[name]
    if count != expected:
        raise LookupError(f"gives {name} {count} arguments, but it takes {expected}")

    def call(*values: Value) -> Value:
        module = library(*values)
        return getattr(module, in_numpy if module is np else in_casadi)(*values)

    return call
