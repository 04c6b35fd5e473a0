"""Bounds on a formula from its parse tree: interval arithmetic, with a radius beside it.

While t runs over a real interval, a formula f stays within [low, high], and

    |f(t + w) − f(t)| ≤ radius   for all complex |w| ≤ R,

where f is continued analytically from the branch that it is on. Cauchy's estimate then bounds
every derivative: |f⁽ᵏ⁾(t)|/k! ≤ radius/Rᵏ. The radius is infinite if f may be singular there.
Each rule follows from its function's addition theorem or power series. Rounding is not directed,
so the bounds hold to rounding. Call these functions with NumPy's warnings off.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ocp.formulas.table import Table
from ocp.formulas.tree import Call, Tree, value_of, variables_of
from ocp.numerics.arrays import Value


class Ball(NamedTuple):
    low: Value
    high: Value
    radius: Value = 0.0

    @property
    def largest(self) -> Value:
        return np.maximum(np.abs(self.low), np.abs(self.high))

    @property
    def smallest(self) -> Value:
        return np.maximum(np.maximum(self.low, -self.high), 0.0)


@dataclass(frozen=True)
class Region:
    """Where a formula is bounded.

    balls: the range of each variable.
    inside: values of t and T, if the interval is known to hold no switch; they pick the branches.
    rounding: the relative error that each operation adds to the radius.
    flatness: a part that varies by δ counts as an error δ, or as the radius flatness · δ, if that
        is less than its own. So the far tails of 1/(1 + exp(x)) need no pieces.
    switches: whether the radius is infinite where sign, abs, floor, min or max may switch.
    """

    balls: Mapping[str, Ball]
    inside: Mapping[str, Value] = field(default_factory=dict)
    rounding: Value = None
    flatness: Value = None
    switches: bool = False


def bound(tree: Tree, region: Region) -> Ball:
    if isinstance(tree, str):
        return region.balls[tree]
    if isinstance(tree, Table):
        t = region.balls["t"]
        if not region.inside:
            return Ball(*tree._bounds(t.low, t.high))
        ball = Ball(*tree._branch(region.inside["t"], *t))
    elif isinstance(tree, Call):
        ball = _call(tree, region)
    else:
        return Ball(np.float64(tree), np.float64(tree))
    if region.rounding is None:
        return ball
    radius = np.fmin(ball.radius, region.flatness * (ball.high - ball.low))
    return Ball(ball.low, ball.high, radius + _product(region.rounding, ball.largest))


def _call(call: Call, region: Region) -> Ball:
    name, arguments = call
    parts = [bound(argument, region) for argument in arguments]
    if name == "**" and isinstance(arguments[1], float):
        return _power(parts[0], arguments[1])
    if name == "*" and arguments[0] == arguments[1]:
        return _power(parts[0], 2.0)
    if region.switches and name in ("sign", "abs", "floor", "min", "max"):
        gap = parts[0] if len(parts) == 1 else _RULES["-"](*parts)
        side = np.floor if name == "floor" else np.sign
        low, high, radius = _RULES[name](*parts)
        return Ball(low, high, np.where(side(gap.low) == side(gap.high), radius, np.inf))
    switch = name in ("sign", "floor", "min", "max") and region.inside
    if not (switch and set(variables_of(call)) <= set(region.inside)):
        return _RULES[name](*parts)
    if len(parts) == 1:
        level = value_of(call, region.inside)
        return Ball(level, level)
    one, other = (value_of(argument, region.inside) for argument in arguments)
    first = one < other if name == "min" else one > other
    return Ball(*(np.where(first, a, b) for a, b in zip(*parts, strict=True)))


def _product(a: Value, b: Value) -> Value:
    """a·b, where zero times an infinite bound is zero."""
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def _within(x: Ball, room: Value, radius: Value) -> Value:
    """The radius, if the nearest singularity is further than x's own."""
    return np.where(x.radius == 0, 0.0, np.where(x.radius < room, radius, np.inf))


def _add(x: Ball, y: Ball) -> Ball:
    return Ball(x.low + y.low, x.high + y.high, x.radius + y.radius)


def _negative(x: Ball) -> Ball:
    return Ball(-x.high, -x.low, x.radius)


def _multiply(x: Ball, y: Ball) -> Ball:
    a, b, c, d = (_product(p, q) for p in x[:2] for q in y[:2])
    return Ball(
        np.minimum(np.minimum(a, b), np.minimum(c, d)),
        np.maximum(np.maximum(a, b), np.maximum(c, d)),
        _product(x.largest + x.radius, y.radius) + _product(y.largest, x.radius),
    )


def _reciprocal(x: Ball) -> Ball:
    across, m = (x.low < 0) & (x.high > 0), x.smallest
    return Ball(
        np.where(across | (x.high == 0), -np.inf, 1 / x.high),
        np.where(across | (x.low == 0), np.inf, 1 / x.low),
        _within(x, m, x.radius / m / (m - x.radius)),
    )


def _power(x: Ball, p: float) -> Ball:
    if p < 0:
        return _reciprocal(_power(x, -p))
    if p.is_integer():
        low, high = (x.low, x.high) if p % 2 else (x.smallest, x.largest)
        growth = -np.expm1(-p * np.log1p(x.radius / x.largest))
        radius = np.where(x.radius == 0, 0.0, (x.largest + x.radius) ** p * growth)
        return Ball(low**p, high**p, radius)
    low = np.maximum(x.low, 0.0)
    slope = p * (x.high + x.radius if p > 1 else low - x.radius) ** (p - 1)
    return Ball(low**p, x.high**p, _within(x, low, slope * x.radius))


def _general_power(x: Ball, y: Ball) -> Ball:
    result = _exp(_multiply(y, _log(x)))
    # A negative base has a power wherever the exponent is whole, as in (-1)**floor(t).
    size = _exp(_multiply(y, _log(_RULES["abs"](x))))
    signed = x.low < 0
    return Ball(
        np.where(signed, -size.high, result.low),
        np.where(signed, size.high, result.high),
        np.where(signed, size.radius, result.radius),
    )


def _exp(x: Ball) -> Ball:
    radius = _product(np.exp(x.high + x.radius), -np.expm1(-x.radius))
    return Ball(np.exp(x.low), np.exp(x.high), radius)


def _log(x: Ball) -> Ball:
    low = np.maximum(x.low, 0.0)
    return Ball(np.log(low), np.log(x.high), _within(x, low, -np.log1p(-x.radius / low)))


def _passes(x: Ball, phase: float, period: float) -> Value:
    return ~(np.ceil((x.low - phase) / period) > (x.high - phase) / period)


def _wave(f: Callable[[Value], Value], crest: float) -> Callable[[Ball], Ball]:
    def rule(x: Ball) -> Ball:
        ends = f(x.low), f(x.high)
        return Ball(
            np.where(_passes(x, crest + np.pi, 2 * np.pi), -1.0, np.minimum(*ends)),
            np.where(_passes(x, crest, 2 * np.pi), 1.0, np.maximum(*ends)),
            np.expm1(x.radius),
        )

    return rule


def _tan(x: Ball) -> Ball:
    pole = _passes(x, np.pi / 2, np.pi)
    y = Ball(np.where(pole, -np.inf, np.tan(x.low)), np.where(pole, np.inf, np.tan(x.high)))
    m, step = y.largest, np.tan(x.radius)
    return Ball(y.low, y.high, _within(x, np.arctan(1 / m), step * (1 + m**2) / (1 - m * step)))


def _tanh(x: Ball) -> Ball:
    step, m = np.tan(x.radius), x.smallest
    near = _within(x, np.pi / 4, step / np.cosh(m) ** 2 / (1 - step))
    far = _within(x, m, 4 / np.expm1(2 * (m - x.radius)))
    return Ball(np.tanh(x.low), np.tanh(x.high), np.minimum(near, far))


def _hyperbolic_radius(x: Ball) -> Value:
    return _product(np.cosh(x.largest), np.expm1(x.radius))


def _asin(x: Ball) -> Ball:
    radius = _within(x, 1 - x.largest, x.radius / np.sqrt(1 - (x.largest + x.radius) ** 2))
    return Ball(np.arcsin(np.maximum(x.low, -1)), np.arcsin(np.minimum(x.high, 1)), radius)


def _atan(x: Ball) -> Ball:
    room = np.hypot(1, x.smallest)
    radius = _within(x, room, x.radius / (room - x.radius) ** 2)
    return Ball(np.arctan(x.low), np.arctan(x.high), radius)


def _either(pick: Callable[[Value, Value], Value]) -> Callable[[Ball, Ball], Ball]:
    return lambda x, y: Ball(
        pick(x.low, y.low), pick(x.high, y.high), np.maximum(x.radius, y.radius)
    )


_RULES: dict[str, Callable[..., Ball]] = {
    "+": _add,
    "-": lambda x, y: _add(x, _negative(y)),
    "*": _multiply,
    "/": lambda x, y: _multiply(x, _reciprocal(y)),
    "**": _general_power,
    "negative": _negative,
    "sqrt": lambda x: _power(x, 0.5),
    "exp": _exp,
    "log": _log,
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "tan": _tan,
    "sinh": lambda x: Ball(np.sinh(x.low), np.sinh(x.high), _hyperbolic_radius(x)),
    "cosh": lambda x: Ball(np.cosh(x.smallest), np.cosh(x.largest), _hyperbolic_radius(x)),
    "tanh": _tanh,
    "asin": _asin,
    "acos": lambda x: _add(Ball(np.pi / 2, np.pi / 2), _negative(_asin(x))),
    "atan": _atan,
    "abs": lambda x: Ball(x.smallest, x.largest, x.radius),
    "sign": lambda x: Ball(np.sign(x.low), np.sign(x.high)),
    "floor": lambda x: Ball(np.floor(x.low), np.floor(x.high)),
    "min": _either(np.minimum),
    "max": _either(np.maximum),
}
