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
from ocp.files.keys import BROKEN, Place, as_table, is_intact, keys_of, needed_by
from ocp.files.matrices import Matrices, names_a_file
from ocp.formulas import Table
from ocp.inputs.frozen import as_flag, as_name
from ocp.inputs.operators import as_dims
from ocp.model.bath import OPERATORS as BATH_OPERATORS, Bath
from ocp.model.control import Control, Drive
from ocp.model.generator import Jump
from ocp.model.problem import Grid, Member, Problem
from ocp.model.quantities.catalogue import QUANTITIES
from ocp.model.quantities.channels import OfMap
from ocp.model.quantities.custom import Custom
from ocp.model.quantities.derived import Derived
from ocp.model.scenario import PERIODIC
from ocp.model.system import System
from ocp.model.terms import Constraint, Cost
from ocp.numerics.arrays import is_count

FORMAT = 1
_TABLES = (
    "system",
    "controls",
    "drive",
    "baths",
    "problem",
    "cost",
    "constraint",
    "member",
    "grid",
)
_OPERATORS = ("hamiltonian", "jumps")
_SETTINGS = ("initial_state", "final_time", "name", "combine")


def read_problem(data: Any, folder: Path | None) -> Problem:
    root = Place("", Mistakes())
    if isinstance(data, Mapping) and "format" in data:
        check_format(data["format"], FORMAT)
    tables = root.table(data, (*_TABLES, "format"), ("system", "problem"))
    drift = (root / "system").table(
        tables["system"], ("dims", *_OPERATORS, "negative_rates"), ("dims",)
    )
    reader = _Reader((root / "system").read(as_dims, drift["dims"]), folder)
    parts = reader.system_parts(root, drift, tables)
    system = reader.system(root, parts)
    settings = reader.settings(root / "problem", tables["problem"], _needs_start(tables))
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


def _needs_start(tables: Mapping[str, Any]) -> bool:
    """Whether it is plain from the names of the quantities that an initial state is needed."""
    terms = [t for key in ("cost", "constraint") for t in _listed(tables.get(key))]
    kinds = [QUANTITIES.get(str(term.get("quantity"))) for term in terms]
    return "member" not in tables and not any(
        k is None or issubclass(k, OfMap | Derived) for k in kinds
    )


def _listed(value: Any) -> list[Any]:
    return [
        item
        for item in (value if isinstance(value, list) else [value])
        if isinstance(item, Mapping)
    ]


def _rank(key: str) -> int:
    table = key.split(".")[0].split("[")[0]
    return _TABLES.index(table) if table in _TABLES else -1


class _Reader:
    """Each method returns its part of the problem, or BROKEN with the mistakes noted."""

    def __init__(self, dims: Any, folder: Path | None) -> None:
        self.dims, self.folder, self.matrices = dims, folder, Matrices(dims, folder)
        self.zero = np.zeros((prod(dims) if is_intact(dims) else 2,) * 2)

    def system_parts(self, root: Place, drift: dict[str, Any], tables: Any) -> dict[str, Any]:
        """The arguments of the System, with its controls by name. Any of them may be BROKEN."""
        parts = self.operators(root / "system", drift) | {"dims": self.dims}
        if "negative_rates" in parts:
            parts["negative_rates"] = (root / "system" / "negative_rates").read(
                as_flag, parts["negative_rates"]
            )
        parts["baths"] = self.baths(root / "baths", tables.get("baths", {}), {})
        place = root / "controls"
        given = place.read(
            _as_named, tables.get("controls", {}), "controls.u", "bounds", limits.CONTROLS
        )
        names = list(given) if is_intact(given) else []
        controls = [self.control(place / name, given[name], name, names) for name in names]
        drives = (root / "drive").tables(tables.get("drive", []), self.drive, limits.CONTROLS)
        named = dict(zip(names, controls, strict=True)) if is_intact(given) else BROKEN
        return parts | {"controls": named, "drives": drives}

    def system(self, place: Place, parts: dict[str, Any]) -> Any:
        if not is_intact(*parts.values()):
            return BROKEN
        given = parts | {key: list(parts[key].values()) for key in ("controls", "baths")}
        if not is_intact(*given["controls"], *given["drives"], *given["baths"]):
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
            found["jumps"] = jumps if is_intact(jumps) and is_intact(*jumps) else BROKEN
        return found

    def jump(self, place: Place, value: Any) -> Any:
        table, at = place.table(value, keys_of(Jump), needed_by(Jump)), place / "operator"
        table["operator"] = self.matrices.full_operator(at, table["operator"])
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
        amplitude, at = table["amplitude"], place / "amplitude"
        if isinstance(amplitude, Mapping):
            table["amplitude"] = at.build(
                Table, at.table(amplitude, keys_of(Table), needed_by(Table))
            )
        return place.build(Drive, table, {"hamiltonian": self.zero})

    def baths(self, place: Place, value: Any, usual: Any) -> Any:
        """The baths by name. A member's entries replace the `usual` ones, and false removes one."""
        given = place.read(_as_named, value, "baths.hot", "statistics", limits.BATHS)
        if not is_intact(given, usual):
            return BROKEN
        baths, keys = dict(usual), keys_of(Bath)[1:]
        for name, item in given.items():
            at, known = place / name, usual.get(name)
            if item is False and known is not None:
                del baths[name]
                continue
            table = at.table(item, keys, needed_by(Bath)[1:] if known is None else ())
            for key in (key for key in BATH_OPERATORS if key in table):
                dropped = key == "levels" and table[key] is False
                table[key] = None if dropped else self.matrices.hamiltonian(at / key, table[key])
            kept = {} if known is None else {key: getattr(known, key, BROKEN) for key in keys}
            baths[name] = at.build(Bath, kept | table | {"name": at.read(as_name, name)})
        return baths

    def settings(self, place: Place, value: Any, needs_start: bool) -> dict[str, Any]:
        table = place.table(value, _SETTINGS, _SETTINGS[not needs_start : 2])
        self.start(place, table)
        # Without a system this cannot succeed, but it checks the plain settings.
        checked = table | {"system": BROKEN}
        place.build(Problem, checked)
        return {key: checked[key] for key in table}

    def start(self, place: Place, table: dict[str, Any]) -> None:
        given = table.get("initial_state", PERIODIC)
        # Any other word is left to the model, which knows "periodic".
        if not isinstance(given, str) or names_a_file(given):
            table["initial_state"] = self.matrices.start(place / "initial_state", given)

    def term(self, kind: Any, place: Place, value: Any) -> Any:
        given = place.read(as_table, value)
        if given is BROKEN:
            return BROKEN
        own, name = keys_of(kind), given.get("quantity")
        table, quantity = self.quantity(place, given, own)
        if "equals" in table and name == "state":
            table["equals"] = self.matrices.state(place / "equals", table["equals"])
        elif "equals" in table and quantity is BROKEN and isinstance(table["equals"], dict | list):
            table["equals"] = BROKEN
        spare = {
            "when": "final",
            "weight": 1.0,
            "power": None,
            "per_time": False,
            "tolerance": None,
        }
        return place.build(kind, table | {"quantity": quantity}, spare)

    def quantity(self, place: Place, given: Any, own: list[str]) -> tuple[dict[str, Any], Any]:
        """The term's own entries, and its quantity, whose keys stand in the same table."""
        if given.get("quantity") == Custom.name:
            table = {key: item for key, item in given.items() if key in own}
            return table, place.read(Custom.from_data, {k: given[k] for k in given if k not in own})
        name = (place / "quantity").read(_as_quantity_name, given.get("quantity", BROKEN))
        if name is BROKEN:
            keys = [key for kind in QUANTITIES.values() for key in keys_of(kind)]
            table = place.table(given, dict.fromkeys([*own, *keys]), ("quantity",))
            return {key: table[key] for key in own if key in table}, BROKEN
        kind = QUANTITIES[name]
        table = place.table(given, [*own, *keys_of(kind)], needed_by(kind))
        fields = {key: table.pop(key) for key in keys_of(kind) if key in table}
        readers: dict[str, Any] = dict.fromkeys(("operator", "gate"), self.matrices.operator)
        readers |= {"state": self.matrices.state, "kraus": self.kraus, "of": self.parts}
        for key, read in readers.items():
            if key in fields:
                fields[key] = read(place / key, fields[key])
        return table, place.build(kind, fields)

    def parts(self, place: Place, value: Any) -> Any:
        """The quantities of a derived one, by name."""
        given, found = place.read(as_table, value), {}
        for name in given if is_intact(given) else ():
            at = place / name
            table = at.read(as_table, given[name])
            found[name] = self.quantity(at, table, ["quantity"])[1] if is_intact(table) else BROKEN
        return found if is_intact(given, *found.values()) else BROKEN

    def kraus(self, place: Place, value: Any) -> Any:
        found = place.tables(value, self.matrices.operator, limits.JUMPS)
        return found if is_intact(found) and is_intact(*found) else BROKEN

    def member(self, parts: dict[str, Any], place: Place, value: Any) -> Any:
        keys = ("name", "weight", "initial_state", *_OPERATORS, "controls", "drive", "baths")
        table = place.table(value, (*keys, "negative_rates", "cost", "constraint"))
        table = self.operators(place, table)
        changes = {key: table.pop(key) for key in (*_OPERATORS, "negative_rates") if key in table}
        if "baths" in table:
            changes["baths"] = self.baths(place / "baths", table.pop("baths"), parts["baths"])
        for key, kind in (("cost", Cost), ("constraint", Constraint)):
            if key in table:
                terms = (place / key).tables(table.pop(key), partial(self.term, kind), limits.TERMS)
                table[f"{key}s"] = terms if is_intact(terms) and is_intact(*terms) else BROKEN
        if "drive" in table:
            drives = (place / "drive").tables(table.pop("drive"), self.drive, limits.CONTROLS)
            changes["drives"] = drives
        if "controls" in table:
            changes["controls"] = self.replaced(place / "controls", table.pop("controls"), parts)
        self.start(place, table)
        if changes:
            table["system"] = self.system(place, parts | changes)
        spare = dict.fromkeys(("name", "initial_state", "costs", "constraints"))
        return place.build(Member, table, spare | {"weight": 1.0})

    def replaced(self, place: Place, value: Any, parts: dict[str, Any]) -> Any:
        """The problem's controls with the operators that a member gives them."""
        if not is_intact(parts["controls"]):
            return BROKEN
        controls = dict(parts["controls"])
        for name, item in place.table(value, list(controls)).items():
            changes = self.operators(place / name, (place / name).table(item, _OPERATORS))
            usual = controls[name] if is_intact(*changes.values()) else BROKEN
            controls[name] = (place / name).read(partial(replace, **changes), usual)
        return controls


def _as_named(value: Any, heading: str, inner: str, most: int) -> Mapping[str, Any]:
    """Tables by name. The key `inner` belongs one level further down."""
    if not isinstance(value, Mapping) or isinstance(value.get(inner), list | str):
        raise refuse("", f"one table for each, headed like [{heading}]", value)
    if len(value) > most:
        raise refuse("", f"at most {most} in number (add up terms that share a factor)", len(value))
    return as_table(value)


def _as_quantity_name(value: Any) -> str:
    if not (isinstance(value, str) and value in QUANTITIES):
        hint = suggest(value[:80] if isinstance(value, str) else "", QUANTITIES)
        raise InputError("", f"must be the name of a quantity, but was {show(value)}; {hint}")
    return value
