"""A user's own quantity: one NumPy-style function of the density matrix.

The function is traced once for each dimension. Gradient solvers differentiate its graph, and a
result file holds the graph in place of the function. Verification calls the function itself.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ocp import limits
from ocp.errors import InputError, Mistakes, refuse, suggest
from ocp.formulas import tracing
from ocp.formulas.graph import Graph, from_lines
from ocp.inputs.frozen import as_name, as_positive, normalise, tuple_of
from ocp.model.features import Feature
from ocp.model.quantities.base import Quantity, UnitScaling
from ocp.model.quantities.custom_feature import CustomFeature, call_at
from ocp.model.system import System
from ocp.numerics import coordinates, spectral
from ocp.numerics.arrays import Real, is_count

_KEYS = ("label", "graphs")
_GRAPH_KEYS = ("dimension", "unit", "steps", "obstacle")


class _Trace(NamedTuple):
    """What is known at one dimension: the graph, or the `obstacle` to having one."""

    graph: Graph | None
    obstacle: str
    unit: float
    probed: Real | None = None


@dataclass(frozen=True, eq=False)
class Custom(Quantity):
    """The real number `function(rho)` of the complex d×d density matrix, called `label`.

    Write the function with NumPy: arithmetic, `@`, indexing, `abs`, `.real`, `.conj()`, `trace`,
    `kron`, `einsum`, `sqrt`, `log`, `maximum`, `linalg.det`, `linalg.norm` and the like, and with
    `ocp.entropy` and `ocp.partial_trace`. Every solver can then use it, and it is saved with a
    result. A function that branches on the state, calls `float` or takes eigenvalues serves the
    genetic algorithm and simulation only, and is not saved.

    >>> import ocp
    >>> coherence = Custom("coherence", lambda rho: abs(rho[0, 1]) ** 2)
    >>> idle = ocp.Problem(ocp.System([2]), [0.6, 0.8], 1)
    >>> print(f"{ocp.simulate(idle).quantity(coherence)[-1]:.4f}")
    0.2304
    """

    name = "custom"
    label: str
    function: Callable[[Any], Any]

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        normalise(self, "label", as_name, mistakes)
        rule = "a function of the density matrix"
        mistakes.require(callable(self.function), "function", rule, self.function)
        mistakes.raise_any()

    @property
    def _traces(self) -> dict[int, _Trace]:
        return vars(self).setdefault("_by_dimension", {})

    @property
    def differentiable(self) -> bool:
        return all(trace.graph is not None for trace in self._traces.values())

    def describe(self) -> str:
        return self.label

    def check(self, system: System) -> None:
        d = system.dimension
        if self.function is _lost:
            if d not in self._traces:
                raise refuse("graphs", f"given for the dimension {d}", list(self._traces))
            return
        probed, known = _probe(self.function, d), self._traces.get(d)
        # A function may read variables that have changed since it was traced.
        if known is None or not np.array_equal(probed, known.probed, equal_nan=True):  # type: ignore[arg-type]
            self._traces[d] = _trace(self.function, d, probed)

    def feature(self, system: System) -> Feature:
        trace = self._trace_for(system)
        function = None if self.function is _lost else self.function
        return CustomFeature(self.label, function, trace.graph, trace.obstacle, system.dimension)

    def typical_size(self, system: System, final_time: float) -> float:
        return self._trace_for(system).unit

    def unit_scaling(self) -> UnitScaling:
        # The function may hold entropies, whose accuracy then sets the limit.
        return UnitScaling(1, 1e-5)

    def _trace_for(self, system: System) -> _Trace:
        if system.dimension not in self._traces:
            self.check(system)
        return self._traces[system.dimension]

    def to_data(self) -> dict[str, Any]:
        graphs = [
            {"dimension": d, "unit": trace.unit}
            | ({"steps": trace.graph.lines()} if trace.graph else {"obstacle": trace.obstacle})
            for d, trace in sorted(self._traces.items())
        ]
        return {"label": self.label, "graphs": graphs}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Custom":
        mistakes = Mistakes()
        _note_unknown(data, _KEYS, mistakes)
        if "graphs" not in data:
            mistakes.add("graphs", "is missing; make a custom quantity in Python, with ocp.Custom")
        with mistakes.under(""):
            custom = cls(data.get("label"), _lost)  # type: ignore[arg-type]
        with mistakes.under("graphs"):
            traces = tuple_of(_read_trace)(data.get("graphs", []))
        mistakes.raise_any()
        custom._traces.update(traces)
        return custom


def _lost(rho: Any) -> Any:
    """Stands for the function of a quantity that was read from a file."""
    raise InputError("function", "is not kept in a file; use Trajectory.quantity to evaluate it")


@cache
def _probes(d: int) -> Real:
    """Random states, from nearly pure to well mixed."""
    generator, states = np.random.default_rng(0), []
    for rank in (1, 1, 2, d, d, 4 * d):
        factor = generator.normal(size=(d, 2 * rank)).view(complex)
        rho = factor @ factor.conj().T
        states.append(0.99 * rho / rho.trace().real + 0.01 * np.eye(d) / d)
    return coordinates.to_coordinates(np.array(states))


def _probe(function: Callable[[Any], Any], d: int) -> Real:
    """The values at the probes. A function need not be defined at all of them, but at one."""
    values, errors = [], []
    for rho in coordinates.to_matrix(_probes(d)):
        try:
            values.append(call_at(function, rho))
        except Exception as error:
            values.append(np.nan)
            errors.append(error)
    if len(errors) == len(values):
        rule = f"must give a real number for a {d}×{d} density matrix"
        cause = f"{type(errors[0]).__name__}: {errors[0]}"
        raise InputError("function", f"{rule}, but failed with {cause}") from errors[0]
    return np.array(values)


def _trace(function: Callable[[Any], Any], d: int, probed: Real) -> _Trace:
    finite = np.isfinite(probed)
    size = float(np.abs(probed[finite]).max(initial=0.0))
    unit = size if size > 1e2 or 1e-14 < size < 1e-3 else 1.0
    try:
        graph = tracing.trace(function, d)
    except Exception as error:
        while error.__cause__ is not None and isinstance(error.__cause__, Exception):
            error = error.__cause__
        return _Trace(None, " ".join(str(error).split()) or type(error).__name__, unit, probed)
    misses = np.abs(graph.evaluate(_probes(d), spectral.entropies_at) - probed)[finite]
    if not (misses <= 1e-9 * max(size, unit)).all():
        return _Trace(None, "it gives other values for symbols than for numbers", unit, probed)
    return _Trace(graph, "", unit, probed)


def _read_trace(data: Any) -> tuple[int, _Trace]:
    if not isinstance(data, Mapping):
        raise refuse("", "a table with a dimension and steps", data)
    mistakes, d, graph = Mistakes(), data.get("dimension", 0), None
    _note_unknown(data, _GRAPH_KEYS, mistakes)
    rule = f"a whole number from 2 to {limits.DIMENSION}"
    if mistakes.require(is_count(d, 2, limits.DIMENSION), "dimension", rule, d):
        with mistakes.under("steps"):
            graph = None if "obstacle" in data else from_lines(d * d, data.get("steps", []))
    with mistakes.under("unit"):
        unit = as_positive(data.get("unit", 1.0))
    mistakes.raise_any()
    return d, _Trace(graph, str(data.get("obstacle", "")), unit)


def _note_unknown(data: Mapping[str, Any], known: tuple[str, ...], mistakes: Mistakes) -> None:
    for key in data:
        if key not in known:
            mistakes.add(key, f"is no key of a custom quantity; {suggest(key, known)}")
