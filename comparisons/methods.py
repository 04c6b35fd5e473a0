"""The solvers by name. A solver's package is imported only when it is asked for."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from ocp.errors import InputError, keyed_call, refuse, show, suggest

if TYPE_CHECKING:
    from ocp.results.result import Result

# Those that a comparison runs by default, and those that `ocp.solve` takes.
COMPARED = ("collocation", "shooting", "gpm1", "gpm2", "ga")
ROUTES = ("auto", "collocation", "shooting", "ipopt")
METHODS = (*ROUTES, "gpm1", "gpm2", "ga")


def require_method(name: object, key: str = "method") -> None:
    if name not in METHODS:
        raise InputError(key, f"{show(name)} is no method; {suggest(str(name), METHODS)}")


def effort_for(method: str, effort: float | None) -> dict[str, float]:
    """The keyword that gives a method's solver this effort, if any was asked for."""
    from ocp.inputs.frozen import as_positive

    if effort is None:
        return {}
    if method not in ("auto", "shooting", "ipopt"):
        raise refuse("method", "auto, shooting or ipopt for an effort to apply", method)
    return {"effort": keyed_call("effort", as_positive, effort)}


def solver_for(name: str) -> "Callable[..., Result]":
    """The function `(problem, **keywords) -> Result` that runs a method with its defaults.

    It takes the keywords that all solvers share, and can be sent to another process.
    """
    require_method(name)
    if name in ROUTES:
        import ocp

        return partial(ocp.solve, method=name)
    if name == "ga":
        import ga

        return ga.solve
    from comparisons import gpm

    return partial(gpm.solve, options=gpm.GPM(steps=1 if name == "gpm1" else 2))
