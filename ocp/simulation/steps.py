"""The steps of the integrator, and the polynomial that each generator's factor is on each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ocp import limits
from ocp.errors import InputError
from ocp.model.checks.problem import check_stiffness
from ocp.numerics import chebyshev
from ocp.numerics.arrays import Index, Real, interval_of, subdivide

# The most h‖G‖. More needs fewer terms in all, but they grow as exp(h‖G‖) before they cancel.
_STEP_NORM = 6.0
# Searches along the path get pieces of at most this h‖G‖, and at least so many pieces.
_SEARCH_NORM = 2.0
_SEARCH_PIECES = 32
# The numbers in the largest array of one survey.
_BATCH = 2**21


@dataclass(frozen=True, eq=False)
class Steps:
    """`factors` (steps, generators, orders) and `step_norms` (steps, orders), as in `taylor`."""

    edges: Real
    factors: Real
    step_norms: Real

    @cached_property
    def widths(self) -> Real:
        return np.diff(self.edges)

    @cached_property
    def search_edges(self) -> Real:
        """Edges between which any smooth function of the state has few turning points."""
        share = self.widths * (_SEARCH_PIECES / self.edges[-1])
        parts = np.ceil(np.maximum(self.step_norms.sum(axis=1) / _SEARCH_NORM, share) - 1e-9)
        return subdivide(self.edges, np.maximum(parts, 1).astype(int))


class Survey(NamedTuple):
    """What was found on some intervals.

    factors, step_norms: as in `Steps`.
    sizes: h‖G‖ of the mean generator, which polynomial coefficients overstate.
    parts: into how many pieces each must be cut before its polynomials can be trusted.
    cuts: times at which to cut as well.
    """

    factors: Real
    step_norms: Real
    sizes: Real
    parts: Index
    cuts: Real


def plan(edges: Real, survey: Callable[[Real, Real], Survey], weight: int, work: int) -> Steps:
    """Cut the intervals of `edges` until each is resolved and has h‖G‖ ≤ _STEP_NORM.

    A step keeps `weight` numbers, and `survey` needs room for `work` numbers for each.
    """
    waiting, batch = np.arange(len(edges) - 1), max(1, _BATCH // work)
    kept: list[tuple[Real, Real, Real]] = []
    passed = 0.0
    while True:
        require_room(len(edges) * weight, f"{len(edges) - 1} steps")
        start, end = edges[waiting], edges[waiting + 1]
        found = [
            survey(start[i : i + batch], end[i : i + batch]) for i in range(0, len(end), batch)
        ]
        factors, step_norms, sizes, parts, cuts = (
            found[0] if len(found) == 1 else map(np.concatenate, zip(*found, strict=True))
        )
        resolved, total = parts == 1, step_norms.sum(axis=1)
        sizes = np.maximum(sizes, total / 4)
        check_stiffness(passed + float(sizes[resolved].sum()), "controls")
        parts = np.where(
            resolved & (total > _STEP_NORM), np.ceil(total / _STEP_NORM), parts
        ).astype(int)
        done = parts == 1
        if done.all() and not kept:
            return Steps(edges, factors, step_norms)
        kept.append((start[done], factors[done], step_norms[done]))
        if done.all():
            break
        passed += float(sizes[done].sum())
        counts = np.ones(len(edges) - 1, dtype=int)
        counts[waiting] = parts
        finer = np.union1d(subdivide(edges, counts), cuts)
        edges, waiting = finer, np.flatnonzero(counts[interval_of(edges, finer[:-1])] > 1)
    starts, factors, step_norms = map(np.concatenate, zip(*kept, strict=True))
    order = np.argsort(starts)
    return Steps(edges, factors[order], step_norms[order])


def require_room(numbers: float, what: str) -> None:
    if numbers > limits.SIMULATION_ENTRIES:
        raise InputError(
            "controls",
            f"simulating {what} would take {numbers / 2**27:.3g} GiB, and may take "
            f"{limits.SIMULATION_ENTRIES / 2**27:g}. Use fewer intervals, times or levels, a "
            "shorter final time, or a rotating frame",
        )


def points_of(start: Real, end: Real, degree: int) -> Real:
    """The Chebyshev points of each step, (steps, degree + 1)."""
    return start[:, None] + (end - start)[:, None] * chebyshev.points(degree)


def series_of(values: Real) -> Real:
    """Chebyshev coefficients from the values at `points_of`. A constant has exactly one."""
    series = chebyshev.series(values - values[..., :1])
    series[..., 0] += values[..., 0]
    return series


def polynomials(values: Real) -> Real:
    """The coefficients of 1, s, s², … from the values at `points_of`, along the last axis."""
    series = series_of(values)
    # Coefficients that are only rounding would grow a millionfold, and lengthen the series.
    series[np.abs(series) < 1e-15 * np.abs(series[..., :2]).sum(axis=-1, keepdims=True)] = 0
    return chebyshev.powers(series)
