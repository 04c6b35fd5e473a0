"""The bookkeeping of an NLP that is being written in CasADi.

Its variables are the unknowns (control values and the final time) and some auxiliaries. States
enter through probes alone: symbols for a feature's values at some slots, which each form fills
in its own way. Every number that a user may change is a parameter, so graphs can be reused.
"""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.model.features import Feature
from ocp.numerics.arrays import Index, Real, Value


class Probe(NamedTuple):
    """`symbol`, of shape (size, points), stands for a member's feature at rising `slots`."""

    member: int
    feature: Feature
    slots: Index
    symbol: Any


class Block(NamedTuple):
    """Variables or constraint rows with their bounds.

    `size` is their typical magnitude, and `price` what one unit of them costs in the objective.
    """

    expression: Any
    lower: Any
    upper: Any
    size: Any
    price: Any = 0.0


class Ranges(NamedTuple):
    """The numbers of some blocks, with an entry for each variable or row."""

    lower: Real
    upper: Real
    size: Real
    price: Real

    @classmethod
    def of(cls, blocks: list[Block]) -> "Ranges":
        table = np.empty((4, sum(block.expression.numel() for block in blocks)))
        first = 0
        for expression, *numbers in blocks:
            last = first + expression.numel()
            for row, number in zip(table, numbers, strict=True):
                row[first:last] = number
            first = last
        return cls(*table)

    def extended(self, count: int, lower: float, upper: float, size: float) -> "Ranges":
        more = lower, upper, size, 0.0
        return Ranges(*(np.append(a, np.full(count, b)) for a, b in zip(self, more, strict=True)))

    def scales(self, objective_size: float) -> Real:
        """The typical sizes, but for what has a price no more than the objective can pay for."""
        return objective_size / np.maximum(self.price, objective_size / self.size)


class Priced(NamedTuple):
    """A cost as IPOPT sees it, `smooth` in the auxiliaries, and as it is, `plain`."""

    smooth: Value
    plain: Value


class Program:
    def __init__(self) -> None:
        self.variables: list[Block] = []
        self.rows: list[Block] = []
        self.probes: list[Probe] = []
        # The least values that the rows allow the auxiliaries, in their order.
        self.tight: list[Value] = []
        # Amounts that are positive where a constraint of the problem is missed.
        self.misses: list[Value] = []
        # The same in units of their tolerances.
        self.excesses: list[Value] = []
        self.parameters: list[Any] = []
        self.numbers: list[Real] = []

    def parameter(self, value: Any) -> Value:
        """A row symbol that stands for these numbers."""
        self.numbers.append(np.ravel(value).astype(float))
        self.parameters.append(ca.MX.sym("p", 1, len(self.numbers[-1])))
        return self.parameters[-1]

    def probe(self, member: int, feature: Feature, slots: Index) -> Value:
        symbol = ca.MX.sym("y", feature.size, len(slots))
        if feature.size:
            self.probes.append(Probe(member, feature, slots, symbol))
        return symbol

    def above(self, parts: list[Priced], size: float, price: Any, each: bool = False) -> Priced:
        """The largest of the rows in `parts`, by an auxiliary that must lie above them all.

        With `each`, every column has an auxiliary of its own.
        """
        plain = parts[0].plain if each else ca.mmax(ca.horzcat(*(part.plain for part in parts)))
        for part in parts[1:] if each else ():
            plain = ca.fmax(plain, part.plain)
        bound = ca.MX.sym("bound", 1, plain.numel())
        floors = [float(part.smooth) for part in parts if isinstance(part.smooth, float)]
        self.variables.append(Block(bound, max(floors, default=-np.inf), np.inf, size, price))
        self.tight.append(plain)
        for part in parts:
            if not isinstance(part.smooth, float):
                self.rows.append(Block(part.smooth - bound, -np.inf, 0.0, size, price))
        return Priced(bound, plain)


def joined(expressions: list[Value]) -> Value:
    return ca.vertcat(ca.MX(0, 1), *(ca.vec(expression) for expression in expressions))
