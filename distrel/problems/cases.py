"""Splits a study into cases whose quantities are independent."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..model.errors import InputError
from ..model.network import Group, Network
from ..model.profile import Profile
from ..model.quantity import Distribution
from ..model.study import Study
from .common import likeliest_sets, wide_outages

MAX_CASES = 4096  # each has a search of its own in the driver's memory
_CASE_PARTS = 300_000  # cases times components, which take some ten seconds to set up


@dataclass(frozen=True)
class Calendar:
    """A profile's distinct steps. Without a profile there is one, an hour long."""

    names: tuple[str, ...]
    counts: NDArray[np.int64]  # [distinct steps, series]
    hours: NDArray[np.float64]  # [distinct steps]
    distinct: NDArray[np.int64]  # [steps]: which distinct step each step is

    @staticmethod
    def of(study: Study) -> Calendar:
        profile = study.load_profile
        if profile is None:
            return Calendar((), np.zeros((1, 0), np.int64), np.ones(1), np.zeros(1, np.int64))
        try:
            table = np.array([np.asarray(series.counts, np.int64) for series in profile.series.values()]).T
        except OverflowError:
            raise InputError("the load profile has too many digits for exact arithmetic. Round it.") from None
        # Rows of big-endian counts sort as their bytes do, which is many times quicker than column by column.
        rows = np.ascontiguousarray(table, ">i8").view(np.dtype((np.void, 8 * table.shape[1]))).ravel()
        _, first, distinct, repeats = np.unique(rows, return_index=True, return_inverse=True, return_counts=True)
        counts = table[first]
        hours = repeats * float(profile.step_hours) if profile.is_even else np.bincount(distinct.ravel(), profile.hours)
        return Calendar(tuple(profile.series), counts, hours.astype(float), distinct.ravel())

    @staticmethod
    def in_order(profile: Profile) -> Calendar:
        """For a search that tells apart even those steps whose series agree."""
        return Calendar((), np.zeros((profile.steps, 0), np.int64), profile.hours, np.arange(profile.steps))


@dataclass(frozen=True)
class Case:
    """One row of each joint table, the wide common outages that happen, and perhaps one distinct step."""

    probability: float = 1.0
    given: Mapping[str, Distribution] = field(default_factory=dict)
    step: int | None = None
    down: frozenset[str] = frozenset()


def _is_one_corridor(network: Network, group: Group) -> bool:
    links = [link for link in network.links if link.id in group.members]
    corridors = {
        (frozenset((link.start, link.end)) if link.two_way else (link.start, link.end), link.profile) for link in links
    }
    return len(links) == len(group.members) and len(corridors) == 1


def _rows(network: Network, group: Group) -> list[tuple[float, dict[str, Distribution]]]:
    if len(group.members) == 1 or _is_one_corridor(network, group):
        # Only the total matters, so the first member can carry it all and nothing needs conditioning.
        total = Distribution.gather((sum(levels), p) for levels, p in group.table)
        nothing = dict.fromkeys(group.members[1:], Distribution.of(0))
        return [(1.0, {group.members[0]: total, **nothing})]
    return [
        (p, {name: Distribution.of(x, signed=True) for name, x in zip(group.members, levels, strict=True)})
        for levels, p in group.table
    ]


def _random_quantity_varies(study: Study) -> bool:
    """Kernels let only fixed injections vary by step; a flow network can express any on-or-off supply so."""
    members = {member for group in study.network.groups for member in group.members}
    for node in study.network.nodes:
        if study.demand_series(node) and node.demand.is_random and f"demand:{node.id}" not in members:
            return True
        supplies = [(node.supply_profile, node.supply), *((u.profile, u.capacity) for u in node.units)]
        if any(name and sum(level > 0 for level in quantity.levels) > 1 for name, quantity in supplies):
            return True
    alone = {group.members[0] for group in study.network.groups if len(_rows(study.network, group)) == 1}
    varying = {link.id for link in study.network.links if link.profile}
    varying |= {unit.id or "" for node in study.network.nodes for unit in node.units if unit.profile}
    return any(":" in member or member in varying for member in alone)


def _common_sets(study: Study, other_cases: int) -> list[tuple[float, frozenset[str]]]:
    """Return the likeliest sets of wide common outages that there is room for. Only adequacy can leave some out."""
    outages, room = wide_outages(study), MAX_CASES // other_cases
    if study.analysis == "adequacy" and outages:
        parts = sum(1 for _ in study.network.parts()) + len(study.network.nodes)
        room = min(room, max(1 + len(outages), _CASE_PARTS // (parts * other_cases)))
    elif 2 ** len(outages) > room:
        raise InputError(
            f"`analysis: {study.analysis}` solves each combination of the common outages on its own, "
            f"and {len(outages):,} of them make more than the limit of {MAX_CASES:,} cases."
        )
    sets = [*itertools.islice(likeliest_sets(outages), room)]
    fewest, chances = 1 + len(outages), [chance for chance, _ in sets]
    is_worthwhile = 1 - math.fsum(chances) <= (1 - math.fsum(chances[:fewest])) / 2  # to go beyond the fewest
    return sets if is_worthwhile or len(sets) == 2 ** len(outages) else sets[:fewest]


def chance_left_out(study: Study, cases: list[Case]) -> float:
    """Return the chance of a set of common outages that none of these cases has."""
    outages, sets = wide_outages(study), {case.down for case in cases}
    if len(sets) == 2 ** len(outages):
        return 0.0
    listed = math.fsum(chance for chance, _ in itertools.islice(likeliest_sets(outages), len(sets)))
    return max(1 - listed, 0) + 1e-15 * len(outages)


def split_cases(study: Study, calendar: Calendar, step_by_step: bool = False) -> list[Case]:
    """Condition on the joint tables and the wide common outages. A case has all the steps, unless `step_by_step`."""
    tables = [_rows(study.network, group) for group in study.network.groups]
    apart = study.load_profile is not None and (step_by_step or _random_quantity_varies(study))
    steps: list[int | None] = [*range(len(calendar.hours))] if apart else [None]
    count = math.prod(len(rows) for rows in tables) * len(steps)
    if count > MAX_CASES:
        causes = ["each combination of the groups' rows"] if count > len(steps) else []
        if apart:
            causes.append("each distinct step of the profile, with this method or with random loads,")
        raise InputError(
            f"{' and '.join(causes)} must be solved on its own: that makes {count:,} cases, "
            f"and the limit is {MAX_CASES:,}."
        )
    return [
        Case(chance * math.prod(p for p, _ in rows), {k: v for _, given in rows for k, v in given.items()}, step, down)
        for chance, down in _common_sets(study, count)
        for rows in itertools.product(*tables)
        for step in steps
    ]
