"""From a Problem to the tables of a problem file, which name no other file."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.files import guesses
from ocp.files.matrices import entries_data, operator_data, state_data
from ocp.formulas import Table
from ocp.model.generator import Generator
from ocp.model.problem import Member, Problem
from ocp.model.quantities import Quantity
from ocp.model.quantities.catalogue import QUANTITIES
from ocp.model.quantities.custom import Custom
from ocp.model.quantities.derived import Derived
from ocp.model.system import System
from ocp.model.terms import Constraint, Cost


def write_problem(problem: Problem) -> dict[str, Any]:
    system, dims = problem.system, problem.system.dims
    settings = _entries(problem, dims, only=("name", "initial_state", "final_time", "combine"))
    tables = {
        "system": {
            "dims": list(dims),
            **_entries(system, dims, only=("hamiltonian", "jumps", "negative_rates")),
        },
        "controls": {c.name: _entries(c, dims, without=["name"]) for c in system.controls},
        "drive": [_entries(drive, dims) for drive in system.drives],
        "baths": _baths(system),
        "problem": settings,
        "cost": [_term(cost, system) for cost in problem.costs],
        "constraint": [_term(constraint, system) for constraint in problem.constraints],
        "member": [_member(member, system) for member in problem.members],
        "grid": _entries(problem.grid, dims),
    }
    return {key: table for key, table in tables.items() if table}


def _entries(
    owner: Any, dims: Sequence[int], *, only: Sequence[str] = (), without: Sequence[str] = ()
) -> dict[str, Any]:
    """The fields of a dataclass that differ from their defaults."""
    found = {}
    for field in fields(owner):
        key, value = field.name, getattr(owner, field.name)
        wanted = field.init and key not in without and (not only or key in only)
        if wanted and (isinstance(value, np.ndarray) or value != field.default):
            found[key] = _value(key, value, dims)
    return {key: value for key, value in found.items() if value is not None}


def _value(key: str, value: Any, dims: Sequence[int]) -> Any:
    if key == "guess":
        return guesses.to_data(value)
    if key == "basis":
        return {value.kind: value.count}
    if key == "kraus":
        return [operator_data(operator, dims) for operator in value]
    if isinstance(value, Table):
        samples = {field.name: np.array(getattr(value, field.name)) for field in fields(value)}
        return {name: array.tolist() for name, array in samples.items() if array.size}
    if key == "jumps":
        return [{"operator": operator_data(j.operator, dims), "rate": j.rate} for j in value]
    if not isinstance(value, np.ndarray):
        return list(value) if isinstance(value, tuple) else value
    if key in ("hamiltonian", "operator", "coupling", "levels", "gate"):
        return operator_data(value, dims)
    return (
        state_data(value, dims)
        if key in ("initial_state", "state", "equals")
        else entries_data(value)
    )


def _operators(generator: Generator, dims: Sequence[int]) -> dict[str, Any]:
    return _entries(generator, dims, only=("hamiltonian", "jumps"))


def _baths(system: System) -> dict[str, Any]:
    return {bath.name: _entries(bath, system.dims, without=["name"]) for bath in system.baths}


def _term(term: Cost | Constraint, system: System) -> dict[str, Any]:
    own = _entries(term, term.quantity.dims_in(system), without=["quantity"])
    return _quantity(term.quantity, system) | {"when": term.when} | own


def _quantity(quantity: Quantity, system: System) -> dict[str, Any]:
    if isinstance(quantity, Custom):
        return {"quantity": Custom.name, **quantity.to_data()}
    if QUANTITIES.get(quantity.name) is not type(quantity):
        kind = type(quantity).__name__
        cause = f"a {kind} cannot be saved; define it with ocp.Derived or ocp.Custom"
        raise InputError("quantity", cause)
    table = {"quantity": quantity.name, **_entries(quantity, quantity.dims_in(system))}
    if isinstance(quantity, Derived):
        table["of"] = {name: _quantity(part, system) for name, part in quantity.of.items()}
    return table


def _member(member: Member, base: System) -> dict[str, Any]:
    table, system, dims = (
        _entries(member, base.dims, without=["system", "costs", "constraints"]),
        member.system,
        base.dims,
    )
    for key, terms in (("cost", member.costs), ("constraint", member.constraints)):
        if terms is not None:
            table[key] = [_term(term, base) for term in terms]
    if system is None:
        return table
    if system.negative_rates != base.negative_rates:
        table["negative_rates"] = system.negative_rates
    if baths := _changed_baths(_baths(system), _baths(base)):
        table["baths"] = baths
    table |= _changes(system, base, dims)
    pairs = zip(system.controls, base.controls, strict=True)
    controls = {own.name: _changes(own, usual, dims) for own, usual in pairs}
    if any(controls.values()):
        table["controls"] = {name: changes for name, changes in controls.items() if changes}
    drives, usual = ([_entries(drive, dims) for drive in s.drives] for s in (system, base))
    return table if drives == usual else table | {"drive": drives}


def _changed_baths(own: dict[str, Any], usual: dict[str, Any]) -> dict[str, Any]:
    """The entries in which a member's baths differ. What it lacks is written as false."""
    found: dict[str, Any] = {name: False for name in usual if name not in own}
    for name, bath in own.items():
        other = usual.get(name, {})
        changes = {key: False for key in other if key not in bath}
        if changes := changes | {k: value for k, value in bath.items() if value != other.get(k)}:
            found[name] = changes
    return found


def _changes(own: Generator, usual: Generator, dims: Sequence[int]) -> dict[str, Any]:
    """The operators in which a member differs. One that it lacks is written as zero."""
    zero = np.zeros((int(np.prod(dims)),) * 2, dtype=complex)
    nothing = {"hamiltonian": operator_data(zero, dims), "jumps": []}
    mine, theirs = (nothing | _operators(generator, dims) for generator in (own, usual))
    changes = {key: value for key, value in mine.items() if value != theirs[key]}
    return changes
