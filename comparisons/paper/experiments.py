"""The solves behind the paper's section 6, each with the paper's settings."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import ga
import ocp
from comparisons import cases, gpm
from comparisons.gpm.options import PAPER_ALPHA
from ocp.results.result import Result

_MOST_ITERATIONS = 500
# The routes of `ocp.solve`, each with the `method` of its results.
ROUTES = {"collocation": "ipopt", "shooting": "shooting"}
_GRADIENTS = ("printed", "exact")
# The final times of section 6.1, with the entropies that the paper gives for them.
PURIFICATION = {50: 0.2571, 200: 0.0016, 250: 0.0003}


class Smooth(NamedTuple):
    """A case for GPM-2: the bound on the integral in its stopping rule, and the paper's count."""

    section: str
    integral: float | None
    iterations: int | None


SMOOTH = {
    "keep": Smooth("6.2.1", 1e-5, 132),
    "keep-from-zero": Smooth("6.2.1", 1e-5, 253),
    "keep-closed": Smooth("6.2.1", 1e-5, None),
    "steer": Smooth("6.3", None, 42),
    "steer-regularised": Smooth("6.3", None, 34),
    "steer-penalised-ceiling": Smooth("6.4.1", 1e-3, 39),
}
# The cases for the genetic algorithm, with the paper's limits on its generations.
GENETIC = {"keep-step-penalty": 350, "steer-worst-case": 200, "steer-worst-case-capped": 200}


def variants(case: str) -> list[tuple[str, bool]]:
    """The (gradient, over_weight) with which GPM-2 runs on a case."""
    if SMOOTH[case].iterations is None:
        return [("printed", False)]
    readings = (False, True) if SMOOTH[case].integral else (False,)
    return [(gradient, over_weight) for gradient in _GRADIENTS for over_weight in readings]


def key(case: str, method: str, gradient: str = "printed", over_weight: bool = False) -> str:
    """The name of an experiment, and of its result file."""
    if not method.startswith("gpm"):
        return f"{case}.{method}"
    return f"{case}.{method}-{gradient}" + "-over-weight" * over_weight


def experiments() -> dict[str, Callable[..., Result]]:
    """By key, functions that take the keywords of `ocp.solve`."""
    found: dict[str, Callable[..., Result]] = {}
    for final_time in PURIFICATION:
        problem = replace(cases.load("purify"), final_time=final_time)
        found |= _routes(f"purify-{final_time}", problem)
    for case in SMOOTH:
        for variant in variants(case):
            found[key(case, "gpm2", *variant)] = _descent(case, 2, *variant)
    found[key("keep", "gpm1")] = _descent("keep", 1, "printed", False)
    for case, generations in GENETIC.items():
        options = ga.Genetic(generations=generations)
        found[key(case, "ga")] = partial(ga.solve, cases.load(case), options)
    for case in (*SMOOTH, *GENETIC):
        found |= _routes(case, cases.load(case))
    return found


def _routes(case: str, problem: ocp.Problem) -> dict[str, Callable[..., Result]]:
    return {
        key(case, name): partial(ocp.solve, problem, method=route) for route, name in ROUTES.items()
    }


def _descent(case: str, steps: int, gradient: str, over_weight: bool) -> Callable[..., Result]:
    rule = gpm.PaperRule(integral=SMOOTH[case].integral or 0.0, over_weight=over_weight)
    options = gpm.GPM(
        steps=steps,
        alpha=PAPER_ALPHA,
        gradient=gradient,
        rule=rule,
        max_iterations=_MOST_ITERATIONS,
    )
    return partial(gpm.solve, cases.load(case), options)
