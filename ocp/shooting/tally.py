"""What the starts have found so far, and whether that is enough."""

import numpy as np

from ocp.numerics.arrays import Real
from ocp.optimisation.state import Ending, rank, reference
from ocp.shooting.search import State

# The numbers of starts, and the solver's work after which no more are made: as a rule, and at most.
_FEWEST, _USUAL, _MOST = 3, 24, 300
_USUAL_WORK, _MOST_WORK = 3e9, 1e10
# Fewer will do if the first so many all agree, or so many of all agree with the best, to this share
# of its span.
_UNANIMOUS, _CONFIRMED, _SAME = 8, 12, 3e-3
# More are made until so many fresh ones have come near the best: within this share of its span, or
# of its lead over the median.
_NEARBY, _NEAR = 3, 0.015
# But beyond twice the usual number, no more than this many times as many as first came that near,
# unless its lead shows that optima differ widely.
_PATIENCE, _RUGGED = 8, 0.25


class Tally:
    """`best` is the best state with its ending, and `rank` is its rank."""

    best: tuple[State, Ending]

    def __init__(self) -> None:
        self.rank = np.inf, np.inf
        self._ranks: list[tuple[float, float]] = []
        self._fresh: list[bool] = []

    @property
    def count(self) -> int:
        return len(self._ranks)

    def add(self, state: State, ending: Ending, fresh: bool) -> bool:
        """Note how a start ended, and say whether it is the best. One that is not `fresh` was made
        from the best, so it confirms nothing."""
        own = rank(state)
        won = not self._ranks or ending is Ending.BOUND or own < self.rank
        self._ranks.append(own)
        self._fresh.append(fresh)
        if won:
            self.best, self.rank = (state, ending), own
        return won

    def is_enough(self, work: float) -> bool:
        if not self._ranks:
            return False
        if self.best[1] is Ending.BOUND or not np.isfinite(self.rank[0]):
            return self.best[1] is Ending.BOUND or self.count >= _UNANIMOUS
        gaps = self._gaps()
        fresh = gaps[self._fresh]
        agreeing = np.count_nonzero(fresh <= _SAME)
        if agreeing >= _CONFIRMED or (agreeing == len(fresh) and self.count >= _UNANIMOUS):
            return True
        if self.count < _FEWEST or (self.count < _USUAL and work < _USUAL_WORK):
            return False
        lead = float(np.median(gaps[np.isfinite(gaps)]))
        near = _NEAR * max(1.0, lead)
        confirmed = np.count_nonzero(fresh <= near) >= _NEARBY
        patience = max(_PATIENCE * int(np.argmax(gaps <= near)), 2 * _USUAL)
        stale = self.count >= patience and lead < _RUGGED
        return bool(confirmed or stale or self.count >= _MOST or work > _MOST_WORK)

    def _gaps(self) -> Real:
        """How far each start is behind the best, as a share of its span or else of its miss."""
        (misses, objectives), (least, lowest) = np.transpose(self._ranks), self.rank
        if least:
            return (misses - least) / (10 * least)
        point = self.best[0].point
        size = reference(point) * point.program.units[0]
        return np.where(misses > 0, np.inf, (objectives - lowest) / size)
