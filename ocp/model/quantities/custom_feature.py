"""A user's function as a feature: exact by the function, differentiated by its graph."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from ocp.errors import InputError, Unsupported, show
from ocp.formulas.graph import Graph
from ocp.model.features import Feature, Jet
from ocp.numerics import coordinates, spectral, tracelog
from ocp.numerics.arrays import CASADI_LOCK, Complex, Real, Value


class CustomFeature(Feature):
    """Either may be missing: the function after loading a file, the graph for an `obstacle`."""

    def __init__(
        self,
        label: str,
        function: Callable[[Any], Any] | None,
        graph: Graph | None,
        obstacle: str,
        d: int,
    ) -> None:
        self.linear = coordinates.reduction((d,), (0,))
        self.label, self.function, self.graph, self.obstacle = label, function, graph, obstacle

    def exact_at(self, states: Real) -> Real:
        if self.function is not None:
            return self._call(self.function, states)
        if self.graph is None:
            raise InputError(
                "quantity",
                f"the function of {self.label!r} is not in the file, as it could not be traced "
                f"({self.obstacle}). Give the problem its ocp.Custom again",
            )
        return self.graph.evaluate(states, spectral.entropies_at)[:, None]

    def value_at(self, states: Real) -> Real:
        if self.graph is None:
            return self.exact_at(states)
        return self.graph.evaluate(states, tracelog.entropies)[:, None]

    def expression_at(self, x: Value) -> Value:
        return _derivative(self._smooth(), 0)(x)

    def jet_at(self, states: Real) -> Jet:
        graph, (points, size) = self._smooth(), states.shape

        def derivative(order: int) -> Real:
            with CASADI_LOCK:
                return _derivative(graph, order)(states.T).full().T.reshape(points, -1, size)

        return Jet(
            self.value_at(states),
            derivative(1),
            lambda weights, directions: weights[:, :, None] * (directions @ derivative(2)),
        )

    def _smooth(self) -> Graph:
        if self.graph is None:
            raise Unsupported(
                "quantity",
                f"{self.label!r} cannot be differentiated ({self.obstacle}). The genetic algorithm "
                "takes it as it is: ga.solve",
            )
        return self.graph

    def _call(self, function: Callable[[Any], Any], states: Real) -> Real:
        values = np.full((len(states), 1), np.nan)
        finite = np.flatnonzero(np.isfinite(states).all(axis=1))
        try:
            for i, rho in zip(finite, coordinates.to_matrix(states[finite]), strict=True):
                values[i] = call_at(function, rho)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise RuntimeError(f"the function of {self.label!r} failed with {cause}") from error
        return values


def call_at(function: Callable[[Any], Any], rho: Complex) -> float:
    """The function's value, which must be one number that is real up to rounding."""
    with np.errstate(all="ignore"):
        returned = function(rho)
    array = np.asarray(returned)
    if array.size != 1 or array.dtype.kind not in "biufc":
        raise TypeError(f"it returned {show(returned)}, which is not one number")
    number = complex(array.item())
    # The square root of a population that rounding made negative is imaginary at about 1e-8.
    if abs(number.imag) > 1e-6 * max(1.0, abs(number.real)):
        raise TypeError(f"it returned the complex number {number:.6g}; take its .real or its abs")
    return number.real


@lru_cache(maxsize=64)
def _derivative(graph: Graph, order: int) -> Any:
    """The CasADi function of the value, the gradient or the Hessian."""
    import casadi as ca

    if order == 0:
        return graph.function()
    x = ca.SX.sym("x", graph.inputs)
    lower = _derivative(graph, order - 1)(x)
    higher = ca.gradient(lower, x) if order == 1 else ca.jacobian(lower, x, {"symmetric": True})
    return ca.Function("derivative", [x], [ca.densify(higher)])
