"""A benchmark's data as Markdown."""

import math
from collections.abc import Iterator
from statistics import median

from comparisons.benchmark.problems import LEVELS, LONG
from comparisons.benchmark.ratios import GRADIENTS, PEERS, growth, speedup
from comparisons.benchmark.series import Record
from comparisons.columns import markdown

_NAMES = {
    "ours": "default",
    "shooting": "shooting",
    "full": "full form",
    "expm": "Expm",
    "tsit5": "Tsit5",
}
_ROUTES = ("ours", "shooting")
_RIVALS = ("baseline", "dynamiqs")
_Table = list[list[str]]


def report(data: Record) -> str:
    """A table of which nothing was measured is left out."""
    parts, machine, hard = data["parts"], data["machine"], data["parts"].get("hard", {})
    found: Record = {}
    for part in ("paper", "beyond", "qubits", "full"):
        for name, row in parts.get(part, {}).items():
            found.setdefault(name, {}).update(row)
    tables = {
        "Hard cases: seconds to the level": _races(hard),
        "Hard cases: a default solve": _defaults(hard),
        "Hard cases: peak memory in MB": _memory(hard),
        "Against the dimension": _sizes(parts.get("dimension", {})),
        "At ten times the final time": _sizes(parts.get("duration", {})),
        f"Milliseconds to a verified J ≤ {data['goal']:g}": _times(found),
        "Each solver's run": _details(found),
        "Milliseconds to the paper's stopping rule": _gpm(parts.get("gpm", {})),
        "Shooting on the paper's problems at ten times the size": _scaling(
            parts.get("scaling", {})
        ),
        "Milliseconds for a sweep of 40 points": _sweep(parts.get("sweep", {})),
    }
    versions = ", ".join(f"{name} {number}" for name, number in machine["versions"].items())
    text = f"{machine['processor']}, {machine['cores']} cores, {machine['system']}; {versions}.\n"
    for title, table in tables.items():
        if len(rows := list(table)) > 1:
            text += f"\n### {title}\n\n{markdown(_without_empty_columns(rows))}"
    return text


def _races(found: Record) -> Iterator[list[str]]:
    yield ["case", "d", "level", "ours", *_RIVALS, *(f"{rival} / ours" for rival in _RIVALS)]
    for name, row in found.items():
        times = [_time(row.get(key), unit=1) for key in ("ours", *_RIVALS)]
        leads = [_factor(speedup(row, [rival])) for rival in _RIVALS]
        yield [name, _dimension(row), f"{LEVELS[name]['level']:g}", *times, *leads]
    if len(found) > 1:
        medians = []
        for rival in _RIVALS:
            known = [lead for row in found.values() if (lead := speedup(row, [rival])) is not None]
            medians.append(_factor(median(known) if len(known) == len(found) else None))
        yield ["median", *"-" * (3 + len(_RIVALS)), *medians]


def _defaults(found: Record) -> Iterator[list[str]]:
    yield [
        "case",
        "by",
        "status",
        "J",
        "best known",
        "seconds",
        "over the baseline's",
        "optimisers",
    ]
    for name, row in found.items():
        if "objective" in (run := row.get("default", {})):
            values = (f"{value:.6g}" for value in (run["objective"], LEVELS[name]["best_known"]))
            ratio = speedup(row, ["default"], "baseline") or None
            shares = ", ".join(f"{phase} {share:.0%}" for phase, share in run["phases"].items())
            yield [
                name,
                _route(run),
                run["status"],
                *values,
                _time(run, unit=1),
                _factor(ratio),
                shares or "-",
            ]


def _memory(found: Record) -> Iterator[list[str]]:
    yield ["case", "ours", "ours, default solve", *_RIVALS]
    for name, row in found.items():
        yield [name, *(_megabytes(row, key) for key in ("ours", "default", *_RIVALS))]


def _sizes(found: Record) -> Iterator[list[str]]:
    keys = ("ours", "baseline")
    times, memories = ([f"{key}, {unit}" for key in keys] for unit in ("s", "MB"))
    yield ["problem", "d", "level", *times, "baseline / ours", *memories]
    for name, row in found.items():
        level = row.get("baseline", {}).get("level")
        cells = [_dimension(row), "-" if level is None else f"{level:.4g}"]
        cells += [*(_time(row.get(k), unit=1) for k in keys), _factor(speedup(row, ["baseline"]))]
        yield [name.replace(LONG, ", 10 T"), *cells, *(_megabytes(row, key) for key in keys)]


def _times(found: Record) -> Iterator[list[str]]:
    pairs = [(peer, own) for own in _ROUTES for peer in PEERS]
    yield [
        "problem",
        "default by",
        *_NAMES.values(),
        *(" / ".join(map(_NAMES.__getitem__, pair)) for pair in pairs),
    ]
    for name, row in found.items():
        times = [_time(row.get(key)) for key in _NAMES]
        yield [
            name,
            _route(row.get("ours")),
            *times,
            *(_factor(speedup(row, [peer], own)) for peer, own in pairs),
        ]


def _details(found: Record) -> Iterator[list[str]]:
    yield ["problem", "solver", "verified J", "iterations", "first call, s", "peak MB", "setting"]
    for name, row in found.items():
        for key, record in row.items():
            if "objective" in record:
                ending = [f"{record['objective']:.1e}", str(record["iterations"])]
                costs = [_number(record[cost]) for cost in ("first_seconds", "megabytes")]
                yield [name, _NAMES[key], *ending, *costs, _setting(record.get("setting"))]


def _gpm(found: Record) -> Iterator[list[str]]:
    yield [
        "problem",
        "default by",
        "default",
        "shooting",
        *(f"GPM-2, {kind} gradient" for kind in GRADIENTS),
        "peak MB",
    ]
    for name, row in found.items():
        records = [row.get(key) for key in (*_ROUTES, *GRADIENTS)]
        memory = ", ".join(_number((record or {}).get("megabytes")) for record in records)
        yield [name, _route(records[0]), *map(_time, records), memory]


def _scaling(found: Record) -> Iterator[list[str]]:
    memories = {"megabytes": "peak MB", "added_megabytes": "MB above the imports"}
    yield ["problem", "size", "ms per iteration", *memories.values()]
    for name, row in found.items():
        for size, record in row.items():
            cells = {"seconds": _time(record)} | {key: _number(record.get(key)) for key in memories}
            for key in cells:
                if size != "base" and (factor := growth(row, size, key)) is not None:
                    cells[key] += f", {_factor(factor)}"
            yield [name, size if size == "base" else f"10× {size}", *cells.values()]


def _sweep(found: Record) -> Iterator[list[str]]:
    yield ["timed", "one process", "two processes", "one process, while another does the same"]
    for subject, row in found.items():
        record = row["processes"]
        keys = ("one", "two", "side_by_side")
        yield [
            f"the {subject}",
            *(_time(record if "error" in record else record.get(k)) for k in keys),
        ]


def _time(record: Record | None, unit: float = 1e-3) -> str:
    """The median, with the range if there were several runs."""
    if record is None:
        return "-"
    if "seconds" not in record:
        return "failed" if "error" in record else "missed"
    times = record["seconds"]
    middle, least, most = (_number(times[key] / unit) for key in ("median", "least", "most"))
    return f"{middle} ({least}–{most})" if times["runs"] > 1 else middle


def _route(record: Record | None) -> str:
    """The one that produced a result."""
    return {"ipopt": "collocation", "shooting": "shooting"}.get(
        (record or {}).get("method", ""), "-"
    )


def _dimension(row: Record) -> str:
    return str(row.get("baseline", {}).get("dimension", "-"))


def _megabytes(row: Record, key: str) -> str:
    return _number(row.get(key, {}).get("megabytes"))


def _setting(setting: Record | None) -> str:
    if setting is None:
        return "-"
    return ", ".join(f"{k} {v:g}" for k, v in setting.items() if k != "method" and v)


def _factor(value: float | None) -> str:
    if value == 0:
        return "we missed"
    if value == math.inf:
        return "they missed"
    return "-" if value is None else f"{_number(value)}×"


def _number(value: float | None) -> str:
    if value is None or value == math.inf:
        return "missed" if value else "-"
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def _without_empty_columns(rows: _Table) -> _Table:
    columns = [column for column in zip(*rows, strict=True) if set(column[1:]) != {"-"}]
    return [list(row) for row in zip(*columns, strict=True)]
