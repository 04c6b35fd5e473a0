"""The coefficients of QuTiP's terms: numbers, strings, samples and Python functions."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ocp.errors import InputError, Mistakes, import_extra, notice, refuse, show
from ocp.formulas import Table
from ocp.formulas.amplitudes import Coefficient, total, values
from ocp.inputs.frozen import as_samples
from ocp.interop.mesolve.strings import NoFormula, translate
from ocp.numerics.arrays import Real, is_sequence, plain


@dataclass(frozen=True)
class Context:
    """`args` and `tlist` as `mesolve` takes them, and the names of the system's controls."""

    args: Mapping[str, Any] = field(default_factory=dict)
    tlist: Real | None = None
    controls: Sequence[str] = ()

    @property
    def start(self) -> float:
        """The time of QuTiP at which ours is 0."""
        return 0.0 if self.tlist is None else float(self.tlist[0])


def read_context(args: Any, tlist: Any, controls: Sequence[str], mistakes: Mistakes) -> Context:
    if not mistakes.require(args is None or isinstance(args, Mapping), "args", "a dict", args):
        args = None
    with mistakes.under("args"):
        refuse_feedback(args)
    times = None
    with mistakes.under("tlist"):
        times = None if tlist is None else _as_times(tlist)
    return Context(dict(args or {}), times, controls)


def refuse_feedback(given: Any) -> None:
    """Refuse `args`, or a QobjEvo, in which mesolve would put the state. Here it would stay out."""
    if isinstance(given, Mapping):
        found = any(type(value).__name__.endswith("Feedback") for value in given.values())
    else:
        found = any(
            getattr(given, x, None) for x in ("_feedback_functions", "_solver_only_feedback")
        )
    if found:
        cause = "has feedback from the state, but the master equation must be linear in ρ"
        raise InputError("", f"{cause}. Make the coefficient a control")


def _as_times(tlist: Any) -> Real:
    times = as_samples(tlist)
    if len(times) < 2 or (np.diff(times) <= 0).any():
        raise refuse("", "at least two times that rise strictly", times)
    if times[0]:
        notice(
            f"a problem starts at t = 0, which stands for tlist[0] = {times[0]:g}; so "
            f"tlist[-1] is the final time {times[-1] - times[0]:g}"
        )
    return times


def read_coefficient(given: Any, context: Context) -> Coefficient:
    given = given if callable(given) else plain(given)
    if isinstance(given, int | float | complex):
        if not abs(given) < 1e100:
            raise refuse("", "a finite coefficient", given)
        return Coefficient(float(given.real), float(given.imag))
    if isinstance(given, str):
        return _of_string(given, context.args, context)
    if isinstance(given, Table):
        return Coefficient(Table(given.times - context.start, given.values, given.order))
    if is_sequence(given):
        if context.tlist is None:
            cause = "is an array of samples, whose times are not known"
            raise InputError("", f"{cause}. Give the System the tlist of mesolve")
        return _of_samples(context.tlist - context.start, given, order=3)
    if hasattr(given, "replace_arguments"):
        return _of_qutip(given.replace_arguments(dict(context.args)), context)
    if callable(given):
        return _of_function(_with_arguments(given, context.args), context)
    raise refuse("", "a coefficient: a number, a string, samples or a function of time", given)


def _of_string(text: str, args: Mapping[str, Any], context: Context) -> Coefficient:
    names = {"pi": math.pi, "e": math.e, "T": Coefficient("T"), **args}
    names |= {name: Coefficient(name) for name in context.controls}
    try:
        return translate(text, names | {"t": Coefficient(total("t", context.start))})
    except NoFormula:
        pass
    # QuTiP runs the string as Python, just as mesolve would. No problem file comes here.
    try:
        known = {name: value for name, value in args.items() if name not in context.controls}
        function = import_extra("qutip", "qutip").coefficient(text, args=known)
        function(context.start)
    except Exception as error:
        raise InputError(
            "",
            f"{show(text)} cannot be written as a formula, which it must be to name a control, "
            f"and QuTiP failed on it with {type(error).__name__}: {error}",
        ) from error
    return _of_function(function, context)


def _of_samples(times: Real, samples: Any, order: int) -> Coefficient:
    try:
        array = np.array(samples, dtype=complex)
    except (TypeError, ValueError):
        raise refuse("", "a list of numbers", samples) from None
    if array.shape != times.shape:
        raise refuse("", f"{len(times)} samples, one for each time of tlist", array.shape)
    rounding = 1e-14 * np.abs(array).max()
    parts = (array.real, array.imag)
    return Coefficient(
        *(0.0 if np.abs(x).max() <= rounding else Table(times, x, order) for x in parts)
    )


def _of_qutip(coefficient: Any, context: Context) -> Coefficient:
    """A coefficient that QuTiP has built. Its strings and samples show in how it is pickled."""
    kind = type(coefficient).__name__
    if kind == "ConstantCoefficient":
        return read_coefficient(coefficient(0.0), context)
    if kind == "StrFunctionCoefficient":
        text, args = coefficient.__reduce__()[1]
        return _of_string(text, args, context)
    if kind == "InterCoefficient":
        times, powers = coefficient.__reduce__()[1][:2]
        if len(powers) in (1, 2, 4) and powers.shape[1] == len(times) > 1:
            found = _of_samples(times - context.start, powers[-1], order=len(powers) - 1)
            if _agree(found, coefficient, times[:-1] + 0.382 * np.diff(times), context.start):
                return found
    return _of_function(coefficient, context)


def _agree(ours: Coefficient, theirs: Any, times: Real, start: float) -> bool:
    """A spline with other end conditions than a Table's is tabulated like any function."""
    real, imag = (values(x, times - start, times[-1]) for x in ours)
    expected = np.array([theirs(time) for time in times.tolist()])
    return bool(np.abs(real + 1j * imag - expected).max() <= 1e-11 * np.abs(expected).max())


def _of_function(function: Callable[[float], Any], context: Context) -> Coefficient:
    later = partial(_later, function, context.start) if context.start else function
    return Coefficient.of_function(later)


def _with_arguments(function: Callable[..., Any], args: Mapping[str, Any]) -> Any:
    """The function of t alone, from f(t, args) or from f(t, w, …) with `args` as keywords."""
    try:
        rest = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):
        return function
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in rest):
        return partial(function, **args)
    if len(rest) == 1 and rest[0].name in ("args", "_") and rest[0].name not in args:
        return partial(_with_dict, function, dict(args))
    return partial(function, **{p.name: args[p.name] for p in rest if p.name in args})


def _with_dict(function: Callable[..., Any], args: dict[str, Any], time: float) -> Any:
    return function(time, args)


def _later(function: Callable[[float], Any], start: float, time: float) -> Any:
    return function(time + start)
