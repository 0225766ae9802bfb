"""Tables that a planner can hold against the source: how each column was read, and what each area then has."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from .capacity import steady_and_varying
from .facts import demands
from .loading import lazy
from .network import Node
from .phrases import plain
from .quantity import as_float
from .study import Study

_MOST_ROWS = 200  # the study that a run stores has every column
_FEW_NODES = 40


def _cut_short(rows: list[list[str]]) -> list[list[str]]:
    if len(rows) <= _MOST_ROWS:
        return rows
    return [*rows[:_MOST_ROWS], [f"and {len(rows) - _MOST_ROWS:,} more", *[""] * (len(rows[0]) - 1)]]


def _load_figures(study: Study, loads: dict[str | None, list[float]]) -> list[float]:
    """The peak and, over a profile, the energy. `loads` has the highest and the mean demand that follow each series."""
    profile = study.load_profile
    if not profile:
        return [sum(highest for highest, _ in loads.values())]
    highest, mean = lazy("numpy").zeros((2, profile.steps))
    for name, (own_highest, own_mean) in loads.items():
        factors = profile.factors(name)
        highest, mean = highest + own_highest * factors, mean + own_mean * factors
    return [float(highest.max()), float(mean @ profile.hours)]


def _supply_figures(study: Study, nodes: list[Node]) -> list[float]:
    """Capacity without a series, the most that those with one give, and the stores' power and energy."""
    steady, varying = steady_and_varying(study, nodes)
    stores = [store for node in nodes for store in node.storage]
    return [steady, varying, *(sum(as_float(getattr(store, key)) for store in stores) for key in ("power", "energy"))]


def _area_rows(study: Study) -> list[list[str]]:
    """A network of a few nodes without areas has a row for each node. The peak of each row is its own."""
    nodes, scale = study.network.nodes, as_float(study.load_scale)
    has_areas = any(node.area for node in nodes)
    members: dict[str | None, list[Node]] = defaultdict(list)
    loads: dict[str | None, dict[str | None, list[float]]] = defaultdict(lambda: defaultdict(lambda: [0.0, 0.0]))
    for node, demand, injection, _ in demands(study):
        own = (node.area or "no area") if has_areas else node.id if len(nodes) <= _FEW_NODES else None
        for name in {own, None}:
            members[name].append(node)
            if not demand.is_zero:
                pair = loads[name][study.demand_series(node)]
                pair[0], pair[1] = pair[0] + as_float(demand.top) * scale, pair[1] + demand.mean * scale
            if injection.levels[0] < 0:
                pair = loads[name][None]
                pair[0] -= as_float(injection.levels[0])
                pair[1] -= sum(as_float(level) * chance for level, chance in injection.items() if level < 0)
    names = [name for name in members if name is not None and len(members) > 2]
    figures = {
        name: _load_figures(study, loads[name]) + _supply_figures(study, members[name]) for name in (*names, None)
    }
    power, energy = (f", {study.unit}{end}" if study.unit else "" for end in ("", "h"))
    titles = [f"Peak load{power}", *([f"Energy{energy}"] if study.load_profile else []), f"Capacity{power}"]
    titles += [f"With a series, at most{power}", f"Storage{power}", f"Stored when full{energy}"]
    shown = [number for number, total in enumerate(figures[None]) if total or number < len(titles) - 3]
    rows = [[name or "All", *(plain(own[number], digits=7) for number in shown)] for name, own in figures.items()]
    return [["Area" if has_areas else "Node", *(titles[number] for number in shown)], *_cut_short(rows[:-1]), rows[-1]]


def understood(study: Study) -> Iterator[tuple[str, list[list[str]]]]:
    """Each table's title, and its rows with their header."""
    if study.columns_read:
        yield (
            "How the columns were read",
            [["File", "Column", "Meaning", "Unit"], *_cut_short([*map(list, study.columns_read)])],
        )
    if study.analysis not in ("max_flow", "critical_time"):
        yield "Load and supply", _area_rows(study)
