"""Cuts [0, T] into pieces on which a formula is a polynomial, with proof from its parse tree.

First come the switches of sign, abs, floor, min and max, the innermost first, and a table's knots.
Between them the formula is analytic, and on a piece of half-width h its interpolant of degree n at
the Chebyshev points misses it by at most

    2 (h/2)ⁿ⁺¹ max|f⁽ⁿ⁺¹⁾|/(n + 1)!  ≤  2 · radius · (h/2R)ⁿ⁺¹,

with the radius of `formula.bounds` for any R. Samples only ever set the scale of the tolerance.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ocp import limits
from ocp.errors import InputError
from ocp.formulas.bounds import Ball, Region, bound
from ocp.formulas.table import Table
from ocp.formulas.table_pieces import table_pieces
from ocp.formulas.tree import Call, Tree, value_of, variables_of
from ocp.numerics import chebyshev
from ocp.numerics.arrays import Index, Real, merge

_EPS = np.finfo(float).eps
# The ratios R/h that are tried. The large ones show that a polynomial needs no cut.
_REACHES = np.array([1, 2, 4, 8, 16, 32, 64, 128, 512, 4096, 2.0**20, 2.0**44])
# Where in a piece its branches are read: off the centre, where a formula often touches zero.
_INSIDE = 0.4617
# The narrowest piece as a fraction of T; the rounding of t is 1e-4 of it.
_NARROWEST = 4e-12
# The share of ∫|f| that may lie in pieces too narrow to resolve, as at the root of √t.
_LOST = 1e-8
_SEARCH_DEGREE = 7
_BATCH = 8192


class _PieceErrors(NamedTuple):
    """For each piece: the formula's bounds, the interpolant's error, and the rounding error."""

    low: Real
    high: Real
    error: Real
    noise: Real


@dataclass(frozen=True)
class _Sampler:
    final_time: float
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def survey(self, tree: Tree, start: Real, end: Real, degree: int) -> _PieceErrors:
        if len(start) > _BATCH:
            cuts = range(0, len(start), _BATCH)
            parts = [self.survey(tree, start[i:][:_BATCH], end[i:][:_BATCH], degree) for i in cuts]
            return _PieceErrors(*np.concatenate(parts, axis=1))
        width, final = end - start, np.float64(self.final_time)
        # The first row follows the rounding errors, and the others the discs.
        reach = np.vstack([np.full(len(start), _EPS * final), _REACHES[:, None] * width / 2])
        rounding = np.append(_EPS, 0 * _REACHES)[:, None]
        balls = {name: Ball(*np.array(ends, dtype=float)) for name, ends in self.ranges.items()}
        balls |= {"t": Ball(start, end, reach), "T": Ball(final, final)}
        inside, gain = {"t": start + _INSIDE * width, "T": final}, (2 * _REACHES) ** (degree + 1)
        ball = bound(tree, Region(balls, inside, rounding, np.append(np.inf, gain)[:, None]))
        radius = np.broadcast_to(ball.radius, reach.shape)
        errors = 2 * radius[1:] / gain[:, None]
        low, high = ball.low + 0 * start, ball.high + 0 * start
        error = np.fmin(np.fmin.reduce(errors, initial=np.inf), high - low)
        return _PieceErrors(low, high, error, radius[0])

    def values(self, tree: Tree, start: Real, end: Real, fractions: Real) -> Real:
        """(points, pieces), at several values of any further variables."""
        times = start + (end - start) * fractions[:, None]
        given = {"t": times, "T": np.float64(self.final_time)}
        for j, (name, (low, high)) in enumerate(self.ranges.items()):
            given[name] = low + (high - low) * np.roll(fractions, 3 * j)[:, None]
        return value_of(tree, given) + 0 * times


def pieces(
    tree: Tree,
    final_time: float,
    tolerance: float,
    degree: int,
    ranges: Mapping[str, tuple[float, float]] | None = None,
) -> Real:
    """The edges of `formula.resolve`."""
    if isinstance(tree, Table) and degree >= 3:
        return table_pieces(tree, final_time, tolerance, degree)
    sampler = _Sampler(final_time, ranges or {})
    with np.errstate(all="ignore"):
        edges = _switches(tree, sampler)
        return _refine(tree, sampler, edges, tolerance, degree, limits.SAMPLES + len(edges))


def _refine(
    tree: Tree, sampler: _Sampler, edges: Real, tolerance: float, degree: int, most: int
) -> Real:
    start, end, narrowest = edges[:-1], edges[1:], _NARROWEST * sampler.final_time
    found: list[Real] = []
    size, area, lost, worst = 0.0, 0.0, 0.0, 0.0
    while len(start):
        if sum(map(len, found)) + len(start) > most:
            raise _too_fast()
        survey, width = sampler.survey(tree, start, end, degree), end - start
        values = np.abs(sampler.values(tree, start, end, chebyshev.points(_SEARCH_DEGREE)))
        finite, narrow = np.isfinite(values), width < 2 * narrowest
        # Next to an edge, rounding alone can put a point outside the formula's domain.
        if not sampler.ranges and (broken := ~finite.all(axis=0) & ~narrow).any():
            raise InputError("", f"is not finite near t = {end[broken][0]:.5g}")
        values = np.where(finite, values, 0.0)
        size = max(size, values.max())
        largest = np.maximum(-survey.low, survey.high)
        # The second part serves a formula whose terms cancel everywhere.
        allowed = tolerance * size + _EPS * np.nan_to_num(largest, posinf=0.0)
        excess = survey.error / (allowed + np.finfo(float).tiny)
        done = (excess <= 1) | narrow
        area += (values.mean(axis=0) * width)[done].sum()
        if narrow.any():
            missed = (np.where(np.isfinite(largest), largest, values.max(axis=0)) * width)[narrow]
            if missed.sum() > lost:
                worst = start[narrow][missed.argmax()]
            lost += missed.sum()
        found.append(start[done])
        # The error falls as the width to the power degree + 1, once the piece is narrow enough.
        wanted = np.where(excess < 1e30, np.ceil(1.02 * excess ** (1 / (degree + 1))), 4)
        parts = np.clip(np.minimum(wanted, width // narrowest), 2, 8 + 8 * (degree < 3))
        start, end = _cut(start[~done], end[~done], parts[~done].astype(int))
    if lost > _LOST * area:
        raise InputError(
            "", f"cannot be resolved near t = {worst:.6g}: it is infinite there, or too narrow"
        )
    return merge(edges[[0, -1]], np.concatenate(found))


def _switches(tree: Tree, sampler: _Sampler) -> Real:
    edges = np.array([0.0, sampler.final_time])
    for node in dict.fromkeys(_inner_first(tree)):
        if isinstance(node, Table):
            edges = np.union1d(edges, np.clip(node.times, 0, sampler.final_time))
        elif isinstance(node, Call) and node.name in ("sign", "abs", "floor", "min", "max"):
            names = set(variables_of(node))
            if "t" in names and names <= {"t", "T"}:
                gap = Call("-", node.arguments) if len(node.arguments) == 2 else node.arguments[0]
                edges = np.union1d(edges, _crossings(gap, node.name == "floor", sampler, edges))
    return edges


def _inner_first(tree: Tree) -> Iterator[Tree]:
    if isinstance(tree, Call):
        for argument in tree.arguments:
            yield from _inner_first(argument)
    yield tree


def _crossings(tree: Tree, integers: bool, sampler: _Sampler, edges: Real) -> Real:
    """The times at which a formula passes zero, or any of the `integers`."""
    side = np.floor if integers else np.sign
    start, end, found = edges[:-1], edges[1:], []
    fractions = np.concatenate([[0, 1], chebyshev.points(_SEARCH_DEGREE)])
    while len(start):
        if len(start) > 4 * limits.SAMPLES:
            raise _too_fast()
        survey = sampler.survey(tree, start, end, _SEARCH_DEGREE)
        values = sampler.values(tree, start, end, fractions)
        # Interval arithmetic overestimates where terms cancel; the interpolant's series does not.
        series = chebyshev.series(values[2:].T).T
        spread = np.abs(series[1:]).sum(axis=0) + survey.error
        low = np.fmax(survey.low, series[0] - spread - survey.noise)
        high = np.fmin(survey.high, series[0] + spread + survey.noise)
        unsure = (side(low) != side(high)) & ~np.isnan(values).all(axis=0)
        exact = (spread <= 4 * survey.noise) & (survey.error < 1e-3 * (survey.high - survey.low))
        exact &= np.isfinite(survey.noise)
        exact |= end - start <= 4 * _EPS * sampler.final_time
        before, after = values[:2]
        level = np.floor(np.maximum(before, after)) if integers else 0.0
        share = np.clip(np.nan_to_num((level - before) / (after - before)), 0, 1)
        crossed = unsure & exact & (side(before) != side(after))
        found.append((start + share * (end - start))[crossed])
        start, end = start[unsure & ~exact], end[unsure & ~exact]
        start, end = _cut(start, end, np.full(len(start), np.clip(512 // (len(start) + 1), 4, 128)))
    return np.concatenate(found)


def _cut(start: Real, end: Real, parts: Index) -> tuple[Real, Real]:
    owner = np.repeat(np.arange(len(parts)), parts)
    place = np.arange(len(owner)) - (np.cumsum(parts) - parts)[owner]
    start, end, parts = start[owner], end[owner], parts[owner]
    step = (end - start) / parts
    return start + place * step, np.where(place + 1 == parts, end, start + (place + 1) * step)


def _too_fast() -> InputError:
    remedy = "shorten the final time, or take a fast carrier out with a rotating frame"
    return InputError("", f"varies too fast to be followed in {limits.SAMPLES} pieces; {remedy}")
