"""The model's checks across tables, run on what could be read of a file with mistakes.

Each check gets a small problem of just the parts that it needs, so that a broken part neither
hides a mistake elsewhere nor is blamed for one.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from ocp import formulas
from ocp.errors import InputError, Mistakes
from ocp.files.keys import BROKEN, is_intact
from ocp.model.checks.terms import check_term
from ocp.model.control import Control
from ocp.model.domain import Domain
from ocp.model.problem import Grid, Member, Problem
from ocp.model.quantities.controls import ControlFormula
from ocp.model.quantities.thermodynamics import Heat
from ocp.model.system import System
from ocp.model.terms import INITIAL, levels

_TABLE_OF = dict.fromkeys(
    ("dims", "hamiltonian", "jumps", "negative_rates"), "system"
) | dict.fromkeys(("initial_state", "final_time", "name", "combine"), "problem")
# With the final time unknown, only a level that fits no final time is a mistake.
_ANY_TIME = (1.0, 1e100)


def file_key(key: str) -> str:
    """The file's key for one of ocp.Problem or ocp.System."""
    table = _TABLE_OF.get(key.split(".")[0].split("[")[0])
    return f"{table}.{key}" if table else key


def cross_check(parts: dict[str, Any], settings: dict[str, Any], mistakes: Mistakes) -> None:
    """Add to `mistakes`. `parts` and `settings` are the arguments of the System and the Problem."""
    if not is_intact(parts["dims"]):
        return
    d, final_time = prod(parts["dims"]), settings["final_time"]
    bare = System(parts["dims"])
    if not is_intact(final_time):
        return _check_terms(bare, settings, None, mistakes)
    empty = Problem(bare, np.eye(d) / d, final_time)
    _check_terms(bare, settings, empty.time_range, mistakes)
    grid = Grid(1)
    if is_intact(settings["grid"]):
        with _noting(mistakes):
            grid = replace(empty, grid=settings["grid"]).grid
    controls = list(parts["controls"].values()) if is_intact(parts["controls"]) else [BROKEN]
    drives = parts["drives"] if is_intact(parts["drives"]) else [BROKEN]
    for control in filter(is_intact, controls):
        with _noting(mistakes):
            idle = replace(control, hamiltonian=np.zeros((d, d)), jumps=())
            replace(empty, system=replace(bare, controls=[idle]), grid=grid)
    for i, drive in enumerate(drives):
        if is_intact(drive) and not formulas.names_in(drive.amplitude):
            with mistakes.under(f"drive[{i}].amplitude"):
                empty._domain.finite(drive.amplitude)
    baths = list(parts["baths"].values()) if is_intact(parts["baths"]) else [BROKEN]
    if is_intact(parts.get("jumps"), parts.get("negative_rates"), *controls, *drives):
        known = {key: part for key, part in parts.items() if is_intact(part)}
        members = settings["members"] if is_intact(settings["members"]) else []
        with _noting(mistakes):
            known["controls"] = [_dynamics_of(control, d) for control in controls]
            # What a bath does depends on the whole Hamiltonian.
            known["baths"] = baths if is_intact(parts.get("hamiltonian"), *baths) else []
            system = System(**known)
            members = [
                replace(m, costs=None, constraints=None) if is_intact(m) else Member()
                for m in members
            ]
            replace(empty, system=system, members=members)


def _dynamics_of(control: Control, d: int) -> Control:
    """The control with only what sets the rates and the stiffness."""
    return replace(
        control,
        hamiltonian=np.zeros((d, d)) if control.hamiltonian is None else control.hamiltonian,
        guess=None,
        start=None,
        end=None,
        active=(0, 1),
        step_cost=0.0,
    )


def _check_terms(
    bare: System,
    settings: dict[str, Any],
    times: tuple[float, float] | None,
    mistakes: Mistakes,
) -> None:
    for key in ("cost", "constraint"):
        terms = settings[f"{key}s"]
        for i, term in enumerate(terms if is_intact(terms) else ()):
            # The others are about controls or baths, which the bare system lacks.
            if not is_intact(term) or isinstance(term.quantity, ControlFormula | Heat):
                continue
            timed = any(isinstance(v, str) and v != INITIAL for v in levels(term).values())
            if times or not timed:
                with mistakes.under(f"{key}[{i}]"):
                    check_term(term, bare, Domain((), times or _ANY_TIME), sound=False)


@contextmanager
def _noting(mistakes: Mistakes) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        # The same key may already have been refused with figures from the whole problem.
        known = {key for key, _ in mistakes.found}
        for key, message in error.mistakes:
            if file_key(key) not in known:
                mistakes.add(file_key(key), message)
