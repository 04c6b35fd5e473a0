"""The least and greatest value of a formula on a box, by branch and bound.

A box is dropped once its interval bound cannot beat the best value seen, so a narrow peak is
found however few samples fall on it. The result is always a value that the formula takes.
"""

from collections.abc import Mapping

import numpy as np

from ocp.formulas.bounds import Ball, Region, bound
from ocp.formulas.tree import Call, Tree, value_of, variables_of
from ocp.numerics.arrays import Real

# A bound within this share of the best value's size cannot beat it.
_TOLERANCE = 1e-10
# Each side is quartered this often at most, down to 1e-12 of its length.
_CUTS = 20
# Where terms cancel, the bounds leave many boxes open; those with the highest are kept.
_MOST_BOXES = 1024


def greatest(tree: Tree, ranges: Mapping[str, tuple[float, float]]) -> float:
    """The greatest value; infinite at a pole, and NaN if the formula is undefined somewhere.

    The range of t is that of t/T.
    """
    used = {*variables_of(tree), "T"}
    names = [name for name in ranges if name in used]
    low, high = np.array([ranges[name] for name in names], dtype=float).T[:, :, None]
    sides = np.flatnonzero(high > low).tolist()
    corners = np.random.default_rng(0).integers(0, 2, (len(names), 4 * len(sides), 1))
    probes = np.concatenate([np.full((len(names), 3, 1), [[0], [0.5], [1]]), corners], axis=1)
    best, size, history = -np.inf, 0.0, []
    with np.errstate(all="ignore"):
        for side in [*sides * _CUTS, None]:
            points = low[:, None] * (1 - probes) + high[:, None] * probes
            values = value_of(tree, _named(names, points))
            best = np.maximum(best, np.max(values))
            if not best < np.inf:
                return float(best)
            size = max(size, np.abs(np.nan_to_num(values, neginf=0.0)).max())
            history.append(best)
            first, last = _named(names, low), _named(names, high)
            ceiling = bound(tree, Region({n: Ball(first[n], last[n]) for n in names})).high
            ceiling = np.where(np.isnan(ceiling), np.inf, ceiling) + 0 * low[0]
            order = np.argsort(-ceiling, kind="stable")[:_MOST_BOXES]
            kept = order[ceiling[order] > best + _TOLERANCE * min(size, abs(best) + 1e-3 * size)]
            if not len(kept):
                return float(best)
            if side is not None:
                low, high = _quartered(low[:, kept], high[:, kept], side)
    # The bound is infinite at sin(x)/x too, but only at a pole do the values go on rising.
    rising = best - history[len(history) // 2] > 0.1 * abs(best)
    return np.inf if rising and np.isinf(ceiling).any() else float(best)


def least(tree: Tree, ranges: Mapping[str, tuple[float, float]]) -> float:
    return -greatest(Call("negative", (tree,)), ranges)


def _named(names: list[str], rows: Real) -> dict[str, Real]:
    named = dict(zip(names, rows, strict=True))
    if "t" in named:
        named["t"] = named["t"] * named["T"]
    return named


def _quartered(low: Real, high: Real, side: int) -> tuple[Real, Real]:
    cuts = np.linspace(low[side], high[side], 5)
    low, high = np.tile(low, 4), np.tile(high, 4)
    low[side], high[side] = cuts[:-1].ravel(), cuts[1:].ravel()
    return low, high
