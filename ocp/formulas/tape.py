"""Real numbers that record the operations done with them, from which a Graph is made."""

import math
from typing import Any, TypeAlias

import numpy as np

from ocp import limits
from ocp.formulas.graph import BINARY, UNARY, Graph, Step


class Untraceable(TypeError):
    """The traced function did something that a graph cannot hold."""


class Tape:
    """The steps so far. A step that is asked for twice is recorded once."""

    def __init__(self, inputs: int) -> None:
        self.inputs = [Recorded(self, i) for i in range(inputs)]
        self._known: dict[Step, Recorded] = {}

    def record(self, name: str, *operands: "Part") -> "Recorded":
        indices = [self._recorded(operand).index for operand in operands]
        return self._step((name, *(sorted(indices) if name in ("add", "multiply") else indices)))

    def graph(self, result: "Part") -> Graph:
        """The steps that the result needs."""
        last, count = self.record("add", result, 0.0).index, len(self.inputs)
        steps, needed = list(self._known), {last}
        for index in range(last, count - 1, -1):
            name, *operands = steps[index - count]
            if index in needed and name != "number":
                needed.update(operands)
        kept = sorted(needed.union(range(count)))
        place = {old: new for new, old in enumerate(kept)}
        used = (steps[index - count] for index in kept[count:])
        renumbered = (s if s[0] == "number" else (s[0], *map(place.get, s[1:])) for s in used)
        return Graph(count, tuple(renumbered))

    def _recorded(self, part: "Part") -> "Recorded":
        if isinstance(part, Recorded):
            return part
        if not math.isfinite(part):
            raise Untraceable("it uses a constant that is not finite")
        return self._step(("number", float(part)))

    def _step(self, step: Step) -> "Recorded":
        if step not in self._known:
            if len(self._known) >= limits.TRACED_STEPS:
                raise Untraceable(f"it takes more than {limits.TRACED_STEPS} operations")
            self._known[step] = Recorded(self, len(self.inputs) + len(self._known))
        return self._known[step]


class Recorded:
    """A real value on a tape. Adding 0 and multiplying by 0 or 1 leave no step."""

    __slots__ = ("index", "radicand", "tape")

    def __init__(self, tape: Tape, index: int) -> None:
        self.tape, self.index = tape, index
        # What this is the square root of: its square is smooth at zero, where it is not.
        self.radicand: Recorded | None = None

    def __add__(self, other: "Part") -> "Part":
        return self if other == 0 else self.tape.record("add", self, other)

    def __sub__(self, other: "Part") -> "Part":
        if other is self:
            return 0.0
        return self if other == 0 else self.tape.record("subtract", self, other)

    def __rsub__(self, other: float) -> "Part":
        return -self if other == 0 else self.tape.record("subtract", other, self)

    def __neg__(self) -> "Part":
        return self.tape.record("negative", self)

    def __mul__(self, other: "Part") -> "Part":
        if other is self and self.radicand is not None:
            return self.radicand
        if isinstance(other, float) and other in (0, 1):
            return self if other else 0.0
        return self.tape.record("multiply", self, other)

    def __truediv__(self, other: "Part") -> "Part":
        return self.tape.record("divide", self, other)

    def __rtruediv__(self, other: float) -> "Part":
        return 0.0 if other == 0 else self.tape.record("divide", other, self)

    __radd__ = __add__
    __rmul__ = __mul__


# A real value: a constant, or one that depends on the state.
Part: TypeAlias = Recorded | float


def apply(name: str, *operands: Any) -> Part:
    """One of a graph's operations: recorded, or done at once if all operands are constants."""
    first = next((operand for operand in operands if isinstance(operand, Recorded)), None)
    if first is None:
        if name == "entropy":
            raise Untraceable("it takes the entropy of a constant")
        return float((UNARY | BINARY)[name](*map(np.float64, operands)))
    if name == "power" and first is operands[0] and first.radicand is not None:
        return apply("power", first.radicand, operands[1] / 2.0)
    result = first.tape.record(name, *operands)
    if name == "sqrt":
        result.radicand = first
    return result
