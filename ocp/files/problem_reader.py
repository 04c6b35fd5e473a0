"""From the tables of a problem file to a Problem, with every mistake under the file's own key."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ocp import limits
from ocp.errors import InputError, Mistakes, refuse, show, suggest
from ocp.files import guesses
from ocp.files.cross_checks import cross_check, file_key
from ocp.files.keys import BROKEN, Place, as_table, is_whole, keys_of, needed_by
from ocp.files.matrices import Matrices
from ocp.model.control import Control, Drive
from ocp.model.custom import Custom
from ocp.model.frozen import as_name
from ocp.model.generator import Jump
from ocp.model.operators import as_dims
from ocp.model.problem import Grid, Member, Problem
from ocp.model.quantities import QUANTITIES
from ocp.model.system import System
from ocp.model.terms import Constraint, Cost
from ocp.numerics.arrays import is_count

FORMAT = 1
_TABLES = ("system", "controls", "drive", "problem", "cost", "constraint", "member", "grid")
_OPERATORS = ("hamiltonian", "jumps")
_SETTINGS = ("initial_state", "final_time", "name", "combine")


def read_problem(data: Any, folder: Path | None) -> Problem:
    root = Place("", Mistakes())
    if isinstance(data, Mapping) and "format" in data:
        check_format(data["format"], FORMAT)
    tables = root.table(data, (*_TABLES, "format"), ("system", "problem"))
    drift = (root / "system").table(tables["system"], ("dims", *_OPERATORS), ("dims",))
    reader = _Reader((root / "system").read(as_dims, drift["dims"]), folder)
    parts = reader.system_parts(root, drift, tables)
    system = reader.system(root, parts)
    settings = reader.settings(root / "problem", tables["problem"])
    lists = {
        "costs": ("cost", partial(reader.term, Cost), limits.TERMS),
        "constraints": ("constraint", partial(reader.term, Constraint), limits.TERMS),
        "members": ("member", partial(reader.member, parts), limits.MEMBERS),
    }
    for field, (key, read, most) in lists.items():
        settings[field] = (root / key).tables(tables.get(key, []), read, most)
    grid = (root / "grid").table(tables.get("grid", {}), keys_of(Grid))
    settings["grid"] = (root / "grid").build(Grid, grid, {"interpolation": "linear"})
    try:
        if not root.mistakes.found:
            return Problem(system, **settings)
    except InputError as error:
        for key, message in error.mistakes:
            root.mistakes.add(file_key(key), message)
    cross_check(parts, settings, root.mistakes)
    first, *more = sorted(root.mistakes.found, key=lambda mistake: _rank(mistake[0]))
    raise InputError(*first, *more)


def check_format(number: Any, newest: int) -> None:
    if not is_count(number, 1):
        raise refuse("format", "a whole number of at least 1", number)
    if number > newest:
        raise InputError(
            "format",
            f"is {show(number)}, which is newer than the format {newest} that this version of "
            "entropy-ocp reads. Upgrade entropy-ocp to read this file",
        )


def _rank(key: str) -> int:
    table = key.split(".")[0].split("[")[0]
    return _TABLES.index(table) if table in _TABLES else -1


class _Reader:
    """Each method returns its part of the problem, or BROKEN with the mistakes noted."""

    def __init__(self, dims: Any, folder: Path | None) -> None:
        self.dims, self.folder, self.matrices = dims, folder, Matrices(dims, folder)
        self.zero = np.zeros((prod(dims) if is_whole(dims) else 2,) * 2)

    def system_parts(self, root: Place, drift: dict[str, Any], tables: Any) -> dict[str, Any]:
        """The arguments of the System, with its controls by name. Any of them may be BROKEN."""
        parts = self.operators(root / "system", drift) | {"dims": self.dims}
        place = root / "controls"
        given = place.read(_as_controls, tables.get("controls", {}))
        names = list(given) if is_whole(given) else []
        controls = [self.control(place / name, given[name], name, names) for name in names]
        drives = (root / "drive").tables(tables.get("drive", []), self.drive, limits.CONTROLS)
        named = dict(zip(names, controls, strict=True)) if is_whole(given) else BROKEN
        return parts | {"controls": named, "drives": drives}

    def system(self, place: Place, parts: dict[str, Any]) -> Any:
        if not is_whole(*parts.values()):
            return BROKEN
        given = parts | {"controls": list(parts["controls"].values())}
        if not is_whole(*given["controls"], *given["drives"]):
            return BROKEN
        return place.read(lambda arguments: System(**arguments), given)

    def operators(self, place: Place, table: dict[str, Any]) -> dict[str, Any]:
        """The table with its `hamiltonian` and `jumps` read."""
        found = dict(table)
        if "hamiltonian" in table:
            found["hamiltonian"] = self.matrices.hamiltonian(
                place / "hamiltonian", table["hamiltonian"]
            )
        if "jumps" in table:
            jumps = (place / "jumps").tables(table["jumps"], self.jump, limits.JUMPS)
            found["jumps"] = jumps if is_whole(jumps) and is_whole(*jumps) else BROKEN
        return found

    def jump(self, place: Place, value: Any) -> Any:
        table, at = place.table(value, keys_of(Jump), needed_by(Jump)), place / "operator"
        table["operator"] = self.matrices.whole(at, table["operator"])
        return place.build(Jump, table)

    def control(self, place: Place, value: Any, name: str, names: list[str]) -> Any:
        keys = [key for key in keys_of(Control) if key != "name"]
        table = self.operators(place, place.table(value, keys, ("bounds",)))
        table["name"] = place.read(as_name, name)
        if "guess" in table:
            table["guess"] = guesses.read(place / "guess", table["guess"], name, names, self.folder)
        # No check of another key depends on these.
        spare = dict.fromkeys(("guess", "max_slew", "start", "end")) | {"hamiltonian": self.zero}
        spare |= {key: 0.0 for key in keys if key.endswith(("_cost", "_allowance"))}
        return place.build(Control, table, spare)

    def drive(self, place: Place, value: Any) -> Any:
        table = self.operators(place, place.table(value, keys_of(Drive), needed_by(Drive)))
        return place.build(Drive, table, {"hamiltonian": self.zero})

    def settings(self, place: Place, value: Any) -> dict[str, Any]:
        table = place.table(value, _SETTINGS, _SETTINGS[:2])
        table["initial_state"] = self.matrices.start(
            place / "initial_state", table["initial_state"]
        )
        # Without a system this cannot succeed, but it checks the plain settings.
        checked = table | {"system": BROKEN}
        place.build(Problem, checked)
        return {key: checked[key] for key in table}

    def term(self, kind: Any, place: Place, value: Any) -> Any:
        given = place.read(as_table, value)
        if given is BROKEN:
            return BROKEN
        own, name = keys_of(kind), given.get("quantity")
        if name == Custom.name:
            table = {key: item for key, item in given.items() if key in own}
            quantity = place.read(Custom._from_data, {k: given[k] for k in given if k not in own})
        else:
            table, quantity = self.quantity(place, given, own)
        if "equals" in table and name == "state":
            table["equals"] = self.matrices.state(place / "equals", table["equals"])
        elif "equals" in table and quantity is BROKEN and isinstance(table["equals"], dict | list):
            table["equals"] = BROKEN
        spare = {"when": "final", "weight": 1.0, "power": None}
        return place.build(kind, table | {"quantity": quantity}, spare)

    def quantity(self, place: Place, given: Any, own: list[str]) -> tuple[dict[str, Any], Any]:
        """The term's own entries, and its quantity, whose keys stand in the same table."""
        name = (place / "quantity").read(_as_quantity_name, given.get("quantity", BROKEN))
        if name is BROKEN:
            keys = [key for kind in QUANTITIES.values() for key in keys_of(kind)]
            table = place.table(given, dict.fromkeys([*own, *keys]), ("quantity",))
            return {key: table[key] for key in own if key in table}, BROKEN
        kind = QUANTITIES[name]
        table = place.table(given, [*own, *keys_of(kind)], needed_by(kind))
        fields = {key: table.pop(key) for key in keys_of(kind) if key in table}
        for key, read in (("operator", self.matrices.operator), ("state", self.matrices.state)):
            if key in fields:
                fields[key] = read(place / key, fields[key])
        return table, place.build(kind, fields)

    def member(self, parts: dict[str, Any], place: Place, value: Any) -> Any:
        keys = ("name", "weight", "initial_state", *_OPERATORS, "controls", "drive")
        table = self.operators(place, place.table(value, keys))
        changes = {key: table.pop(key) for key in _OPERATORS if key in table}
        if "drive" in table:
            drives = (place / "drive").tables(table.pop("drive"), self.drive, limits.CONTROLS)
            changes["drives"] = drives
        if "controls" in table:
            changes["controls"] = self.replaced(place / "controls", table.pop("controls"), parts)
        if "initial_state" in table:
            table["initial_state"] = self.matrices.start(
                place / "initial_state", table["initial_state"]
            )
        if changes:
            table["system"] = self.system(place, parts | changes)
        return place.build(Member, table, {"name": None, "weight": 1.0, "initial_state": None})

    def replaced(self, place: Place, value: Any, parts: dict[str, Any]) -> Any:
        """The problem's controls with the operators that a member gives them."""
        if not is_whole(parts["controls"]):
            return BROKEN
        controls = dict(parts["controls"])
        for name, item in place.table(value, list(controls)).items():
            changes = self.operators(place / name, (place / name).table(item, _OPERATORS))
            usual = controls[name] if is_whole(*changes.values()) else BROKEN
            controls[name] = (place / name).read(partial(replace, **changes), usual)
        return controls


def _as_controls(value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or isinstance(value.get("bounds"), list):
        raise refuse("", "one table for each control, headed like [controls.u]", value)
    if len(value) > limits.CONTROLS:
        raise refuse("", f"at most {limits.CONTROLS} in number", len(value))
    return as_table(value)


def _as_quantity_name(value: Any) -> str:
    if not (isinstance(value, str) and value in QUANTITIES):
        hint = suggest(value[:80] if isinstance(value, str) else "", QUANTITIES)
        raise InputError("", f"must be the name of a quantity, but was {show(value)}; {hint}")
    return value
