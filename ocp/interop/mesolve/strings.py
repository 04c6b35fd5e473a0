"""A string coefficient of QuTiP as two formulas, its real and its imaginary part."""

import ast
import math
from collections.abc import Mapping
from typing import Any

from ocp import formulas
from ocp.errors import InputError
from ocp.formulas.amplitudes import Amplitude, Coefficient, product, total
from ocp.numerics.arrays import plain

_MINUS = Coefficient(-1.0)
_RENAMED = {
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "minimum": "min",
    "maximum": "max",
    "conjugate": "conj",
}
_MODULES = ("np", "numpy", "math", "spe")


class NoFormula(Exception):
    """The string is Python that no formula can say."""


def translate(text: str, names: Mapping[str, Any]) -> Coefficient:
    """`names` holds a Coefficient or a number for each name that the string may use."""
    try:
        found = _value(ast.parse(text.strip(), mode="eval").body, names)
    except (SyntaxError, RecursionError):
        raise InputError("", f"{text[:80]!r} is no formula, and no Python expression") from None
    return Coefficient(*map(_folded, found))


def _value(node: ast.expr, names: Mapping[str, Any]) -> Coefficient:
    match node:
        case ast.Constant(value=constant):
            return _number(constant)
        case ast.Name(id=name) if name in names:
            return _number(names[name])
        case ast.Name(id=name) if name not in _MODULES:
            raise InputError(
                "", f"has the unknown name {name!r}; give its value in args, or make it a control"
            )
        case ast.Attribute(value=ast.Name(id=module), attr="pi" | "e" as name) if (
            module in _MODULES
        ):
            return Coefficient(getattr(math, name))
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            value = _value(operand, names)
            return _MINUS.times(value) if isinstance(sign, ast.USub) else value
        case ast.BinOp(left=left, op=op, right=right):
            return _combined(op, _value(left, names), _value(right, names))
        case ast.Compare(left=left, ops=ops, comparators=rest):
            sides, holds = [_real(_value(side, names)) for side in (left, *rest)], Coefficient(1.0)
            for comparison, a, b in zip(ops, sides, sides[1:], strict=False):
                holds = holds.times(Coefficient(_compared(comparison, a, b)))
            return holds
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name not in names:
            return _call(name, [_value(argument, names) for argument in arguments])
        case ast.Call(
            func=ast.Attribute(value=ast.Name(id=module), attr=name), args=arguments, keywords=[]
        ) if module in _MODULES:
            return _call(name, [_value(argument, names) for argument in arguments])
    raise NoFormula


def _number(value: Any) -> Coefficient:
    value = plain(value)
    if isinstance(value, Coefficient):
        return value
    if not isinstance(value, int | float | complex):
        raise NoFormula
    return Coefficient(float(value.real), float(value.imag))


def _combined(op: ast.operator, left: Coefficient, right: Coefficient) -> Coefficient:
    match op:
        case ast.Add():
            return left.plus(right)
        case ast.Sub():
            return left.plus(_MINUS.times(right))
        case ast.Mult():
            return left.times(right)
        case ast.Div() if right.imag == 0:
            return Coefficient(*(0.0 if x == 0 else f"({x})/({right.real})" for x in left))
        case ast.Div():
            return _combined(op, left.times(right.conj()), Coefficient(right.squared_modulus()))
        case ast.Pow():
            return Coefficient(f"({_real(left)})**({_real(right)})")
    raise NoFormula


def _compared(comparison: ast.cmpop, a: Amplitude, b: Amplitude) -> str:
    """1 where the comparison holds, and 0 elsewhere."""
    a, b = (b, a) if isinstance(comparison, ast.Lt | ast.LtE) else (a, b)
    if isinstance(comparison, ast.Lt | ast.Gt):
        return f"max(sign(({a}) - ({b})), 0)"
    if isinstance(comparison, ast.LtE | ast.GtE):
        return f"min(sign(({a}) - ({b})) + 1, 1)"
    raise NoFormula


def _call(given: str, arguments: list[Coefficient]) -> Coefficient:
    name = _RENAMED.get(given, given)
    match name, arguments:
        case "real" | "imag", [z]:
            return Coefficient(getattr(z, name))
        case "conj", [z]:
            return z.conj()
        case "norm", [z]:
            return Coefficient(z.squared_modulus())
        case "abs", [z] if z.imag != 0:
            return Coefficient(f"sqrt({z.squared_modulus()})")
        case "exp", [z] if z.imag != 0:
            size = _folded(f"exp({z.real})")
            return Coefficient(product(size, f"cos({z.imag})"), product(size, f"sin({z.imag})"))
        case "heaviside", [z, middle] if isinstance(middle.real, float):
            step = f"sign({_real(z)})"
            at_zero = product(middle.real - 0.5, f"1 - abs({step})")
            return Coefficient(total(f"(1 + {step})/2", at_zero))
    return Coefficient(_folded(f"{name}({', '.join(str(_real(z)) for z in arguments)})"))


def _real(z: Coefficient) -> Amplitude:
    if z.imag != 0:
        raise NoFormula
    return z.real


def _folded(part: Amplitude) -> Amplitude:
    """A formula without variables as its number."""
    try:
        return formulas.as_signal(part, names=None)
    except InputError:
        raise NoFormula from None
