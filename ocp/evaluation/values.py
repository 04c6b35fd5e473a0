"""What follows from a program's values F at some unknowns, whichever way they were computed."""

from abc import ABC, abstractmethod
from functools import cached_property
from math import isfinite
from typing import Self

import numpy as np

from ocp.evaluation.program import Program
from ocp.numerics.arrays import Real


class Evaluation(ABC):
    """`values` is F at z. `step_norm` is the largest h‖G‖; if that is too large, F is NaN."""

    program: Program
    z: Real
    values: Real
    step_norm: float

    @property
    def finite(self) -> bool:
        return isfinite(self.values.sum())

    @property
    def rows(self) -> Real:
        return self.values[2:]

    @cached_property
    def signed_violations(self) -> Real:
        """How far each row is above its upper limit or, if negative, below its lower one."""
        return self.rows - np.clip(self.rows, self.program.row_lower, self.program.row_upper)

    @cached_property
    def violation(self) -> float:
        """The largest violation of a constraint, in multiples of its tolerance."""
        program = self.program
        if not program.blocks:
            return 0.0
        return float(
            (np.abs(self.signed_violations) * program.constraining / program.tolerances).max()
        )

    @cached_property
    def objective(self) -> float:
        """The problem's own, in its units, whatever values the auxiliaries have."""
        return float(self.with_active_epigraphs.values[0] * self.program.units[0])

    @property
    def with_active_epigraphs(self) -> Self:
        """The point at which each auxiliary is the maximum that it stands for."""
        program, point = self.program, self
        for index in range(program.layout.size + 1, program.size):
            if not self.finite:
                break
            own = [block for block in program.blocks if block.auxiliary == index]
            rise = max((point.values[b.rows] * b.unit - b.upper).max() for b in own)
            point = point._with_auxiliary(index, max(point.z[index] + rise, program.lower[index]))
        return point

    @abstractmethod
    def gradient(self, y: Real) -> Real:
        """That of y · F in z."""

    @abstractmethod
    def _with_auxiliary(self, index: int, value: float) -> Self:
        """The point at which z[index], an auxiliary, has this value."""
