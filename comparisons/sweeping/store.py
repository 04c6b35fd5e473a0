"""The saved points of a sweep, each a result file named by a digest of what was solved and how."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.files.json_text import format_json
from ocp.files.problem_file import problem_to_data
from ocp.model import scales
from ocp.model.problem import Problem, all_terms
from ocp.model.quantities import Quantity
from ocp.model.quantities.catalogue import QUANTITIES
from ocp.model.quantities.derived import Derived
from ocp.numerics.coordinates import to_coordinates
from ocp.results.result import Result, load_result

POINTS = "points"
_PROBES = 8


class Store:
    """`settings` is all besides the problem that a point's result depends on."""

    def __init__(self, folder: Path, settings: Mapping[str, Any]) -> None:
        self.folder, self.settings = folder, format_json(settings)

    def name_of(self, problem: Problem) -> str:
        probes = [_probe(quantity, problem) for quantity in _own_quantities(problem)]
        text = format_json([problem_to_data(problem), probes]) + self.settings
        return f"{POINTS}/{hashlib.sha256(text.encode()).hexdigest()[:20]}.json"

    def finished(self, name: str, problem: Problem) -> Result | None:
        """The saved result, unless it is missing, damaged, unfinished or not of this problem."""
        try:
            result = load_result(self.folder / name)
        except InputError:
            return None
        if result.status in ("interrupted", "failed"):
            return None
        if _own_quantities(problem):
            result = replace(result, problem=problem)
            return result if _still_true(result) else None
        return result if problem_to_data(result.problem) == problem_to_data(problem) else None

    def save(self, name: str, result: Result) -> None:
        result.save(self.folder / name, overwrite=True)


def _own_quantities(problem: Problem) -> list[Quantity]:
    """The quantities that are Python functions, of which a file may hold only the name."""
    quantities = [term.quantity for term in all_terms(problem).values()]
    for quantity in quantities:
        quantities += quantity.of.values() if isinstance(quantity, Derived) else ()
    return [quantity for quantity in quantities if type(quantity) not in QUANTITIES.values()]


def _probe(quantity: Quantity, problem: Problem) -> list[str]:
    """The function's values at fixed states, by which two of the same name are told apart."""
    size, random = problem.system.dimension, np.random.default_rng(0)
    roots = random.normal(size=(_PROBES, size, size, 2)) @ [1, 1j]
    states = roots @ roots.conj().swapaxes(1, 2)
    states /= np.trace(states, axis1=1, axis2=2)[:, None, None]
    try:
        with np.errstate(all="ignore"):
            values = quantity.feature(problem.system).exact(to_coordinates(states))
    except Exception as error:
        return [type(error).__name__]
    return [f"{value:.9e}" for value in values.ravel()]


def _still_true(result: Result) -> bool:
    try:
        verified = result.verify()
    except Exception:
        return False
    allowed = scales.agreement(result.problem, verified.objective)
    return abs(verified.objective - result.objective) <= allowed and math.isclose(
        verified.violation, result.constraint_violation, rel_tol=1e-6, abs_tol=1e-12
    )
