"""A benchmark's data as Markdown."""

import math
from collections.abc import Iterator

from comparisons.benchmark.problems import GROUPS
from comparisons.benchmark.ratios import GRADIENTS, PEERS, growth, speedup
from comparisons.benchmark.series import Record
from comparisons.benchmark.targets import targets
from comparisons.columns import markdown

_NAMES = {"ours": "ours", "full": "ours, full form", "expm": "Expm", "tsit5": "Tsit5"}
_PHASES = ("build", "iterations", "verification")
_Table = list[list[str]]


def report(data: Record) -> str:
    """A table of which nothing was measured is left out."""
    parts, machine = data["parts"], data["machine"]
    found = {name: dict(row) for group in GROUPS for name, row in parts.get(group, {}).items()}
    for name, row in parts.get("full", {}).items():
        found.setdefault(name, {}).update(row)
    tables = {
        "Targets": _targets(parts),
        f"Milliseconds to a verified J ≤ {data['goal']:g}": _times(found),
        "Where our time goes": _phases(found),
        "Each solver's run": _details(found),
        "Milliseconds to the paper's stopping rule": _gpm(parts.get("gpm", {})),
        "Ten times the intervals or the final time": _scaling(parts.get("scaling", {})),
        "Milliseconds for a sweep of 40 points": _sweep(parts.get("sweep", {})),
    }
    versions = ", ".join(f"{name} {number}" for name, number in machine["versions"].items())
    text = f"{machine['processor']}, {machine['cores']} cores, {machine['system']}; {versions}.\n"
    for title, table in tables.items():
        if len(rows := list(table)) > 1:
            text += f"\n### {title}\n\n{markdown(_without_empty_columns(rows))}"
    return text


def _targets(parts: Record) -> Iterator[list[str]]:
    yield ["measure", "target", "measured", "met", "against Tsit5 alone"]
    for one in targets(parts):
        wanted = f"{one.relation} {one.level:g}{one.unit}"
        measured, linear = _factor(one.value, one.unit), _factor(one.against_linear)
        yield [one.measure, wanted, measured, "yes" if one.met else "no", linear]


def _times(found: Record) -> Iterator[list[str]]:
    leads = [f"{_NAMES[peer]} / ours" for peer in PEERS]
    yield [
        "problem",
        "ours",
        "ours, cache warm",
        *map(_NAMES.__getitem__, ("full", *PEERS)),
        *leads,
    ]
    for name, row in found.items():
        own = [_time(row.get("ours")), _time(row.get("ours"), "warm_seconds")]
        others = [_time(row.get(key)) for key in ("full", *PEERS)]
        yield [name, *own, *others, *(_factor(speedup(row, [peer])) for peer in PEERS)]


def _phases(found: Record) -> Iterator[list[str]]:
    yield ["problem", *_PHASES]
    for name, row in found.items():
        if shares := row.get("ours", {}).get("phases"):
            yield [name, *(f"{shares[phase]:.0%}" for phase in _PHASES)]


def _details(found: Record) -> Iterator[list[str]]:
    yield ["problem", "solver", "verified J", "iterations", "first call, s", "peak MB", "setting"]
    for name, row in found.items():
        for key, record in row.items():
            if "objective" in record:
                ending = [f"{record['objective']:.1e}", str(record["iterations"])]
                costs = [_number(record[cost]) for cost in ("first_seconds", "megabytes")]
                yield [name, _NAMES[key], *ending, *costs, _setting(record.get("setting"))]


def _gpm(found: Record) -> Iterator[list[str]]:
    yield ["problem", "ours", *(f"GPM-2, {kind} gradient" for kind in GRADIENTS), "peak MB"]
    for name, row in found.items():
        records = [row.get(key) for key in ("ours", *GRADIENTS)]
        memory = ", ".join(_number((record or {}).get("megabytes")) for record in records)
        yield [name, *map(_time, records), memory]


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


def _time(record: Record | None, key: str = "seconds") -> str:
    if record is None:
        return "-"
    if key not in record:
        return "failed" if "error" in record else "missed"
    middle, least, most = (_number(1e3 * record[key][k]) for k in ("median", "least", "most"))
    return f"{middle} ({least}–{most})"


def _setting(setting: Record | None) -> str:
    if setting is None:
        return "-"
    return ", ".join(f"{k} {v:g}" for k, v in setting.items() if k != "method" and v)


def _factor(value: float | None, unit: str = "×") -> str:
    if value == 0:
        return "we missed"
    if value == math.inf:
        return "they missed"
    return "-" if value is None else _number(value) + unit


def _number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def _without_empty_columns(rows: _Table) -> _Table:
    columns = [column for column in zip(*rows, strict=True) if set(column[1:]) != {"-"}]
    return [list(row) for row in zip(*columns, strict=True)]
