"""Array types, and the few operations that NumPy arrays and CasADi expressions spell alike."""

import math
import numbers
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Real: TypeAlias = NDArray[np.floating[Any]]
Complex: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Index: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
# A NumPy array or a CasADi expression. Physics written for this type serves every solver.
Value: TypeAlias = Any

# The most by which single precision changes a number, as a share of it.
SINGLE_ROUNDING = 2.0**-24
# The numbers in one batch.
_BATCH = 2**20

# CasADi's reference counts are not safe from threads, so one thread uses it at a time.
CASADI_LOCK = threading.RLock()


def is_casadi(value: object) -> bool:
    return type(value).__module__.startswith("casadi")


def library(*values: Value) -> Any:
    """`casadi` if any value belongs to it, else `numpy`."""
    return sys.modules["casadi"] if any(map(is_casadi, values)) else np


def weighted_rows(weights: Real, rows: Value) -> Value:
    """Σᵢ weights[i] · rows[i, :]."""
    if is_casadi(rows):
        casadi = library(rows)
        return casadi.mtimes(casadi.DM(weights).T, rows)
    return weights @ rows


def sum_rows(rows: Value) -> Value:
    return weighted_rows(np.ones(rows.shape[0]), rows)


def plain(value: Any) -> Any:
    """Another library's array as NumPy's, one with no dimensions as a number, and x + 0j as x."""
    # The product of a complex number with its conjugate leaves an imaginary part of rounding.
    rounding = 1e-13
    if hasattr(value, "ndim") and hasattr(value, "__array__"):
        value = np.asarray(value)
        rounding = 1e-6 if value.dtype == np.complex64 else rounding
        value = value.item() if value.ndim == 0 else value
    real = isinstance(value, complex) and abs(value.imag) <= rounding * abs(value.real)
    return value.real if real else value


def is_number(value: object) -> bool:
    """Whether `value` is a finite real number; a bool is not."""
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    try:
        return math.isfinite(value)
    except OverflowError:
        return False


def is_count(value: object, low: int, high: float = math.inf) -> bool:
    """Whether `value` is a whole number from `low` to `high`."""
    value = _scalar(value)
    integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    return integer and low <= int(value) <= high


def _scalar(value: Any) -> Any:
    return value.item() if getattr(value, "shape", None) == () and hasattr(value, "item") else value


def is_sequence(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def subdivide(edges: Real, parts: Index) -> Real:
    """Cut interval i of `edges` into parts[i] equal ones. The old edges stay exactly."""
    owner = np.repeat(np.arange(len(parts)), parts)
    position = np.arange(len(owner)) - (np.cumsum(parts) - parts)[owner]
    return np.append(edges[owner] + np.diff(edges)[owner] * position / parts[owner], edges[-1])


def merge(edges: Real, more: Real) -> Real:
    """Sorted `edges` with the points of `more` that are not, to rounding, already among them."""
    gap = 1e-12 * (edges[-1] - edges[0])
    more = np.unique(more)
    more = more[np.diff(more, prepend=-np.inf) > gap]
    return np.union1d(edges, more[np.abs(edges[nearest(edges, more)] - more) > gap])


def interval_of(edges: Real, points: Real) -> Index:
    """The interval that holds each point. An inner edge belongs to the interval it begins."""
    return np.searchsorted(edges[1:-1], points, side="right")


def nearest(edges: Real, points: Real) -> Index:
    """The index of the edge nearest to each point."""
    return np.searchsorted(midpoints(edges), points)


def midpoints(edges: Real) -> Real:
    return (edges[:-1] + edges[1:]) / 2


def in_batches(read: Callable[[Real], Real], size: int) -> Callable[[Real], Real]:
    """A function of points in bounded memory, if it needs `size` numbers for each.

    Its values have the points along their last axis.
    """
    batch = max(1, _BATCH // size)

    def batched(points: Real) -> Real:
        if len(points) <= batch:
            return read(points)
        parts = [read(points[i : i + batch]) for i in range(0, len(points), batch)]
        return np.concatenate(parts, axis=-1)

    return batched
