"""A real function of a state's coordinates as a list of steps, which can be stored as text.

Values are numbered: first the coordinates, then the result of each step. A step is an operation
with the numbers of its operands, or "number" with a constant. The last step is the result.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ocp import limits
from ocp.errors import refuse
from ocp.numerics import tracelog
from ocp.numerics.arrays import Real, Value, library

Step: TypeAlias = tuple[Any, ...]


def _named(in_numpy: str, in_casadi: str | None = None) -> Callable[..., Value]:
    def call(*values: Value) -> Value:
        module = library(*values)
        return getattr(module, in_numpy if module is np else in_casadi or in_numpy)(*values)

    return call


def _root(value: Value) -> Value:
    # A coarse mesh may leave a population a little below 0, which counts as 0. The offset lies
    # below rounding, and keeps the derivative of |z| finite at z = 0.
    module = library(value)
    return module.sqrt(module.fmax(value, module.fmin(value + 1e-3, 0)) + 1e-32)


UNARY: dict[str, Callable[..., Value]] = {
    name: _named(name) for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")
} | {
    "negative": operator.neg,
    "sqrt": _root,
    "fabs": _named("fabs"),
    "arcsin": _named("arcsin", "asin"),
    "arccos": _named("arccos", "acos"),
    "arctan": _named("arctan", "atan"),
}
BINARY: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "maximum": _named("maximum", "fmax"),
    "minimum": _named("minimum", "fmin"),
    "arctan2": _named("arctan2", "atan2"),
}
_OPERATIONS = UNARY | BINARY


@dataclass(frozen=True, eq=False)
class Graph:
    inputs: int
    steps: tuple[Step, ...]

    def evaluate(self, states: Real, entropies: Callable[[Real], Real]) -> Real:
        """The values at states (points, inputs), with `entropies` for the step "entropy"."""
        batch = max(1, 10_000_000 // len(self.steps))
        if len(states) > batch:
            parts = (states[i : i + batch] for i in range(0, len(states), batch))
            return np.concatenate([self.evaluate(part, entropies) for part in parts])
        zeros = np.zeros(len(states))

        def entropy(parts: list[Real]) -> Real:
            return entropies(np.column_stack([zeros + part for part in parts]))

        with np.errstate(all="ignore"):
            return zeros + self._run(list(states.T), np.float64, entropy)

    def function(self) -> Any:
        """The CasADi function of the coordinates."""
        import casadi as ca

        def entropy(parts: list[Value]) -> Value:
            return tracelog.entropy_function(math.isqrt(len(parts)))(ca.vertcat(*parts))

        x = ca.SX.sym("x", self.inputs)
        return ca.Function("custom", [x], [self._run(ca.vertsplit(x), ca.SX, entropy)])

    def lines(self) -> list[str]:
        return [" ".join(map(str, step)) for step in self.steps]

    def _run(self, values: list[Value], number: Callable[..., Value], entropy: Any) -> Value:
        for name, *operands in self.steps:
            if name == "number":
                values.append(number(operands[0]))
            elif name == "entropy":
                values.append(entropy([values[i] for i in operands]))
            else:
                values.append(_OPERATIONS[name](*(values[i] for i in operands)))
        return values[-1]


def from_lines(inputs: int, lines: Sequence[Any]) -> Graph:
    """The graph whose `lines()` these are."""
    if not (isinstance(lines, list) and 0 < len(lines) <= limits.TRACED_STEPS):
        raise refuse("", f"a list of 1 to {limits.TRACED_STEPS} steps", lines)
    steps = []
    for i, line in enumerate(lines):
        step = _read_step(line, known=inputs + i) if isinstance(line, str) else None
        if step is None:
            raise refuse(f"[{i}]", "an operation on earlier values, such as 'add 0 3'", line)
        steps.append(step)
    return Graph(inputs, tuple(steps))


def _read_step(line: str, known: int) -> Step | None:
    try:
        name, *words = line.split()
        operands = [float(word) if name == "number" else int(word) for word in words]
    except ValueError:
        return None
    count = len(operands)
    if name == "number":
        return (name, *operands) if count == 1 and math.isfinite(operands[0]) else None
    if name == "entropy":
        fits = 0 < count == math.isqrt(count) ** 2 <= limits.DIMENSION**2
    else:
        fits = name in _OPERATIONS and count == (1 if name in UNARY else 2)
    return (name, *operands) if fits and all(0 <= i < known for i in operands) else None
