"""The parse tree of a formula, and its value. A formula is parsed, never executed."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from ocp import limits
from ocp.errors import InputError, refuse, show, suggest
from ocp.formulas.table import Table
from ocp.inputs.expressions import syntax_tree
from ocp.numerics.arrays import Value, is_casadi, is_number, library


class Call(NamedTuple):
    """An operator or a function, with its arguments."""

    name: str
    arguments: tuple["Tree", ...]


# A number, a variable's name, a table in t, or a call.
Tree: TypeAlias = float | str | Table | Call

_CONSTANTS = {"pi": math.pi, "e": math.e}
_SAME_NAME = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "sign", "floor")
# Each function's name in NumPy, its name in CasADi, and its number of arguments.
_FUNCTIONS: dict[str, tuple[str, str, int]] = {name: (name, name, 1) for name in _SAME_NAME} | {
    "asin": ("arcsin", "asin", 1),
    "acos": ("arccos", "acos", 1),
    "atan": ("arctan", "atan", 1),
    "abs": ("fabs", "fabs", 1),
    "min": ("minimum", "fmin", 2),
    "max": ("maximum", "fmax", 2),
}
_SYMBOLS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_OPERATORS: dict[str, Callable[..., Value]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "negative": operator.neg,
}
# A common name for a control, which Python's parser keeps for itself.
_LAMBDA = "_lambda_"
_EPS = 2.0**-52


@lru_cache(maxsize=256)
def parse(text: str) -> Tree:
    """The formula's tree, in which every part without a variable is a number."""
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(
            "", f"a formula may have {limits.FORMULA_LENGTH} characters, but has {len(text)}"
        )
    if (body := syntax_tree(re.sub(r"\blambda\b", _LAMBDA, text))) is None:
        raise refuse("", "a formula such as '0.5*sin(2*t)'", text)
    try:
        with np.errstate(all="ignore"):
            return _convert(body, depth=0)
    except LookupError as error:
        raise InputError("", f"the formula {show(text)} {error.args[0]}") from None


def variables_of(tree: Tree) -> tuple[str, ...]:
    """The names in a tree, t and T too, in the order in which they first appear."""
    if isinstance(tree, Call):
        return tuple(dict.fromkeys(name for a in tree.arguments for name in variables_of(a)))
    if isinstance(tree, Table):
        return ("t",)
    return (tree,) if isinstance(tree, str) else ()


def substitute(tree: Tree, trees: Mapping[str, Tree]) -> Tree:
    """The tree with other trees in the place of some variables."""
    if isinstance(tree, Call):
        return Call(tree.name, tuple(substitute(argument, trees) for argument in tree.arguments))
    return trees.get(tree, tree) if isinstance(tree, str) else tree


def summands(tree: Tree) -> list[tuple[Tree, float]]:
    """The formula as Σ weight · part, where a constant has the part 1.0."""
    if not variables_of(tree):
        return [(1.0, float(value_of(tree, {})))]
    if isinstance(tree, Call):
        name, (first, last) = tree.name, (tree.arguments[0], tree.arguments[-1])
        scaled: list[tuple[Tree, float]] = []
        if name in ("+", "-", "negative"):
            scaled = [(first, 1.0)] * (name != "negative") + [(last, 1.0 if name == "+" else -1.0)]
        elif name == "*" and not variables_of(first):
            scaled = [(last, summands(first)[0][1])]
        elif name in ("*", "/") and not variables_of(last):
            scaled = [(first, np.float64(summands(last)[0][1]) ** (1 if name == "*" else -1))]
        if scaled:
            return [(part, scale * w) for inner, scale in scaled for part, w in summands(inner)]
    return [(tree, 1.0)]


def value_of(tree: Tree, variables: Mapping[str, Value]) -> Value:
    """The tree's value, for variables that are arrays or CasADi expressions."""
    if isinstance(tree, str):
        return variables[tree]
    if isinstance(tree, Table):
        return tree.at(variables["t"])
    if not isinstance(tree, Call):
        # Floats of NumPy overflow to infinity, where Python's raise an error.
        return np.float64(tree)
    values = [value_of(argument, variables) for argument in tree.arguments]
    if domain := _domain_of(tree):
        values[0] = _kept_within(domain, values[0], tree.arguments[0], variables)
    return _applied(tree.name, values)


def _applied(name: str, values: list[Value]) -> Value:
    module = library(*values)
    if module is not np:
        values = [value if is_casadi(value) else _for_casadi(value, module) for value in values]
    if name in _OPERATORS:
        return _OPERATORS[name](*values)
    in_numpy, in_casadi, _ = _FUNCTIONS[name]
    return getattr(module, in_numpy if module is np else in_casadi)(*values)


def _domain_of(call: Call) -> tuple[float, float] | None:
    """The range of the first argument, for a function that is finite at the ends of it."""
    power = call.arguments[-1]
    if call.name == "sqrt" or (call.name == "**" and isinstance(power, float) and power % 1 > 0):
        return 0.0, math.inf
    return (-1.0, 1.0) if call.name in ("asin", "acos") else None


def _kept_within(
    domain: tuple[float, float], value: Value, tree: Tree, variables: Mapping[str, Value]
) -> Value:
    """The value of `tree`, moved into the domain where only rounding took it out."""
    low, high = domain
    if is_casadi(value):
        # A problem's checks have shown that it is rounding. Just inside, derivatives are finite.
        choose = library(value).if_else
        value = choose(value < low, low + (_EPS if low else 1e-150), value)
        return value if high == math.inf else choose(value > high, high - _EPS, value)
    if not np.any((value < low) | (value > high)):
        return value
    inside = np.clip(value, low, high)
    return np.where(np.abs(inside - value) <= _rounded(tree, variables)[1], inside, value)[()]


def _rounded(tree: Tree, variables: Mapping[str, Value]) -> tuple[Value, Value]:
    """The tree's value, and an estimate from above of its rounding error."""
    if not isinstance(tree, Call):
        value = value_of(tree, variables)
        size = np.abs(tree.values).max() if isinstance(tree, Table) else np.abs(value)
        return value, 4 * _EPS * size
    values, errors = map(list, zip(*(_rounded(a, variables) for a in tree.arguments), strict=True))
    if domain := _domain_of(tree):
        values[0] = np.clip(values[0], *domain)
    value = _applied(tree.name, values)
    error = 4 * _EPS * np.abs(value)
    for i, change in enumerate(errors):
        moved = _applied(tree.name, [*values[:i], values[i] + change, *values[i + 1 :]])
        error = error + np.nan_to_num(np.abs(moved - value), posinf=0.0)
    return value, error


def _for_casadi(value: Value, casadi: Value) -> Value:
    return casadi.DM(np.atleast_2d(value)) if np.ndim(value) else float(value)


def _convert(node: ast.expr, depth: int) -> Tree:
    if depth > limits.FORMULA_DEPTH:
        raise LookupError(f"is nested more than {limits.FORMULA_DEPTH} deep")
    match node:
        case ast.Constant(value=int() | float() as number) if is_number(number):
            return float(number)
        case ast.Name(id=name):
            return _CONSTANTS.get(name, "lambda" if name == _LAMBDA else name)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _convert(operand, depth + 1)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            name, arguments = "negative", [operand]
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _SYMBOLS:
            name, arguments = _SYMBOLS[type(op)], [left, right]
        case ast.Call(func=ast.Name(id=given), args=arguments, keywords=[]):
            name = _function(given, len(arguments))
        case _:
            raise LookupError("may hold only finite numbers, t, T, + - * / ** and functions")
    call = Call(name, tuple(_convert(argument, depth + 1) for argument in arguments))
    return float(value_of(call, {})) if all(isinstance(a, float) for a in call.arguments) else call


def _function(given: str, count: int) -> str:
    name = "log" if given == "ln" else given
    if name not in _FUNCTIONS:
        raise LookupError(
            f"has the unknown function {name!r}; {suggest(name, [*_FUNCTIONS, 'ln'])}"
        )
    if count != (expected := _FUNCTIONS[name][2]):
        raise LookupError(f"gives {given} {count} arguments, but it takes {expected}")
    return name
