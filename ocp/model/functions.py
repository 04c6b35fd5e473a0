"""Functions of a density matrix, for use on their own, in an `ocp.Custom` or in a CasADi NLP."""

from collections.abc import Sequence
from math import isqrt, prod
from typing import Any

import numpy as np

from ocp import limits
from ocp.errors import InputError, Mistakes, keyed_call, notice, refuse
from ocp.formulas import tracing
from ocp.inputs.operators import ROUNDED, SINGLE, Operator, as_dims, implied_dims, require_dims
from ocp.model.quantities import as_rising_subsystem
from ocp.model.states import as_ket, unstacked
from ocp.numerics import coordinates, spectral, tracelog
from ocp.numerics.arrays import Value


def entropy(rho: Operator) -> Any:
    """S = −Tr ρ ln ρ of a density matrix, a ket, a Qobj or a stack of matrices (..., d, d).

    It comes from eigenvalues. In the function of an `ocp.Custom` it can be differentiated.

    >>> print(f"{entropy(np.diag([0.5, 0.3, 0.1, 0.1])):.6f}")
    1.168282
    """
    rho = _as_matrices(rho)
    if tracing.is_traced(rho):
        return tracing.entropy(rho)
    if not np.abs(rho - rho.conj().swapaxes(-1, -2)).max(initial=0.0) <= SINGLE:
        raise refuse("rho", "a Hermitian matrix of finite numbers", rho)
    traces = rho.trace(axis1=-2, axis2=-1).real
    if (np.abs(traces - 1) > ROUNDED).any():
        raise InputError("rho", f"must have the trace 1, but had {np.round(traces, 6)}")
    if (miss := np.abs(traces - 1).max(initial=0.0)) > SINGLE:
        notice(f"a state whose trace missed 1 by {miss:.3g} was normalised")
    value = spectral.entropies(rho / traces[..., None, None])
    return float(value) if rho.ndim == 2 else value


def partial_trace(rho: Operator, dims: Sequence[int], keep: Sequence[int] | int) -> Any:
    """The reduced matrix of the subsystems `keep`, counted from 0 and taken in rising order.

    `rho` is a matrix, a ket, a Qobj or a stack (..., d, d) on subsystems of the sizes `dims`.

    >>> partial_trace(np.diag([0.5, 0.25, 0.25, 0]), [2, 2], [0]).diagonal().real
    array([0.75, 0.25])
    """
    mistakes, sizes = Mistakes(), as_dims(dims)
    require_dims(implied_dims(rho), sizes, "rho", mistakes)
    mistakes.raise_any()
    rho = _as_matrices(rho)
    sites = keyed_call("keep", as_rising_subsystem, keep)
    if sites[-1] >= len(sizes):
        raise refuse("keep", f"among the subsystems 0 to {len(sizes) - 1}", keep)
    if prod(sizes) != rho.shape[-1]:
        raise refuse("dims", f"sizes whose product is the matrix's {rho.shape[-1]}", dims)
    return coordinates.trace_out(rho, sizes, sites)


def entropy_expression(x: Value, imaginary: Value = None) -> Value:
    """The entropy as a CasADi expression (SX, MX or DM) with derivatives of every order.

    `x` is the vector of the state's d² real coordinates (see `to_coordinates`), or the real part
    of its d×d matrix, whose `imaginary` part may follow. Of a matrix the Hermitian part counts.

    The expression is a sum of log-determinants and takes no eigenvalues. It is within 3e-11·d of
    the entropy of any state, and stays finite if an eigenvalue is slightly negative.

    >>> import casadi
    >>> p = casadi.SX.sym("p")
    >>> s = entropy_expression(casadi.vertcat(p, 0, 0, 1 - p))
    >>> binary = casadi.Function("binary", [p], [s])
    >>> print(f"{float(binary(0.5)):.8f}")
    0.69314718
    """
    import casadi as ca

    def symbolic(key: str, value: Any) -> Value:
        if isinstance(value, ca.SX | ca.MX | ca.DM):
            return value
        if np.asarray(value).dtype.kind not in "iuf" or np.ndim(value) > 2:
            raise refuse(key, "a CasADi expression or a real array", value)
        return ca.DM(np.asarray(value, dtype=float))

    x = symbolic("x", x)
    square = x.shape[0] == x.shape[1] > 1
    d = isqrt(x.numel())
    if not (2 <= d <= limits.DIMENSION and (square or (x.is_vector() and d * d == x.numel()))):
        rule = f"d² coordinates or a d×d matrix, with d from 2 to {limits.DIMENSION}"
        raise InputError("x", f"must be {rule}, but had the shape {x.shape}")
    if imaginary is not None:
        imaginary = symbolic("imaginary", imaginary)
        if not square or imaginary.shape != x.shape:
            rule = f"must be a square matrix of the shape of x, {x.shape}"
            raise InputError("imaginary", f"{rule}, but had the shape {imaginary.shape}")
    if square:
        imaginary = ca.DM(d, d) if imaginary is None else imaginary
        parts = (x + x.T) / 2, (imaginary - imaginary.T) / 2
        entries = zip(*(a.tolist() for a in coordinates.entries(d)), strict=True)
        x = ca.vertcat(*(parts[which][i, j] for i, j, which in entries))
    return tracelog.entropy_function(d)(ca.vec(x))


def _as_matrices(rho: Any) -> Any:
    rho = unstacked(rho)
    for method in ("full", "toarray"):
        rho = getattr(rho, method)() if hasattr(rho, method) else rho
    try:
        traced = tracing.is_traced(rho)
        array = np.asarray(rho).view(tracing.Symbols) if traced else np.asarray(rho, dtype=complex)
    except (TypeError, ValueError):
        raise refuse("rho", "a matrix of numbers, with rows of equal length", rho) from None
    if array.ndim == 1 or array.shape[1:] == (1,):
        array = array if traced else keyed_call("rho", as_ket, array.ravel())
        array = np.outer(array, array.conj())
    if array.ndim < 2 or array.shape[-1] != array.shape[-2] or not array.shape[-1]:
        raise InputError("rho", f"must be a square matrix, but had the shape {array.shape}")
    return array
