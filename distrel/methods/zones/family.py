"""The sets of zones that might go short, and which of them matter at each step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...flow.jit import Array
from ...flow.max_flow import REGION, new_flow, unmet_demand
from ...flow.ragged import first_of_each
from ...flow.sets import Sets
from ...problems.validate import FEW_ZONES
from .kernels.sets import Conditions, RiskiestSets, Ties, grow_sets, new_work, rate_sets
from .network import Zones
from .tails import SLOPES, Tails, tail_of

EVERY_SET, EVERY_CONNECTED_SET, LIKELY_SETS = range(3)

_GROWN_SETS, _GROWN_STEPS, _ZONES_FOR_ALL_STEPS = 4000, 8, 64
"""The most sets to keep, and the steps to grow them at. More zones get fewer steps, as each costs their cube."""
_CUT_STEPS, _CUT_SLOPES = 100, 4  # for minimum cuts, which are quick; later slopes give sets too large to matter
_UNLIKELY = 16  # a set whose exponent is this far below the largest at its step is not kept
_CONDITION_CELLS, _CONDITION_REACH = 96, 1e-6  # the conditions only thin a bound, so rough ones do
_ROUNDING = 1e-9  # of the cumulants, and of sums over all the sets


@dataclass(frozen=True, eq=False)
class Family:
    sets: Sets
    connected: Array  # bool[sets]
    kind: int

    def inside(self, numbers: Array, zones: int) -> Array:
        sets, rows = self.sets.take(numbers), np.zeros((len(numbers), zones), np.bool_)
        rows[np.repeat(np.arange(len(numbers)), np.diff(sets.start)), sets.vertices] = True
        return rows


def _family(rows: Array, connected: Array, kind: int) -> Family:
    start = np.append(0, np.cumsum(rows.sum(axis=1)))
    return Family(Sets(start, np.nonzero(rows)[1].astype(np.int32)), connected, kind)


def _connected_sets(zones: Zones, most: int) -> Array | None:
    """As bit masks, unless there are too many."""
    if len(zones) > 62:
        return None
    bits, neighbours = 1 << np.arange(len(zones)), np.zeros(len(zones), np.int64)
    np.bitwise_or.at(neighbours, np.append(zones.tail, zones.head), bits[np.append(zones.head, zones.tail)])
    layers = [bits]
    while len(last := layers[-1]):
        grown = [last[(last & near != 0) & (last & bit == 0)] | bit for bit, near in zip(bits, neighbours, strict=True)]
        masks = np.sort(np.concatenate(grown))
        layers.append(masks[np.diff(masks, prepend=0) != 0])
        if sum(map(len, layers)) > most:
            return None
    return np.concatenate(layers)


def _ties(tails: Tails) -> Ties:
    return Ties(tails.zones.graph, np.ascontiguousarray(tails.zones.capacity), tails.slopes, tails.ceiling)


def _risky_steps(tails: Tails, ranks: Array) -> Array:
    """Of these ranks by how much is short: in all, and in the zones that lack the most."""
    zones = tails.zones
    deviation = np.sqrt(tails.variance[: len(zones), None]) + tails.deviation / 16
    lacking = np.exp(np.clip(-zones.margin / deviation, -50, 50)).sum(axis=0)
    orders = np.argsort(zones.margin.sum(axis=0), kind="stable"), np.argsort(-lacking, kind="stable")
    return np.unique([order[ranks[ranks < len(order)]] for order in orders])


def _worst_sets(tails: Tails) -> Array:
    """At each risky step, the sets with the largest of Chernoff's bounds. At one slope, that is a minimum cut."""
    zones, found = tails.zones, [np.zeros(len(tails.zones) + 1, np.bool_)]
    count, flow = len(zones), new_flow(zones.graph)
    outages = np.minimum(tails.ceiling[:, 1:] / tails.slopes[1:], tails.span[:, None]).astype(np.int64).T
    for step in _risky_steps(tails, np.arange(_CUT_STEPS)):
        first = len(found)
        for outage in outages:
            capacity, injection = (
                zones.capacity[1] - outage[count:],
                np.append(0, zones.margin[:, step] - outage[:count]),
            )
            if len(found) < first + _CUT_SLOPES and unmet_demand(zones.graph, flow, np.maximum(capacity, 0), injection):
                found.append(np.isin(np.arange(count + 1), flow.region[: flow.counts[REGION]]))
    return np.packbits(np.array(found)[1:, 1:], axis=1)


def _grown_sets(tails: Tails) -> Array:
    """Rows that say which zones are in each: single zones, all together, and the riskiest by flows and by growing."""
    count, found, shortfalls = len(tails.zones), [], []
    steps = max(round(_GROWN_STEPS * min(_ZONES_FOR_ALL_STEPS / count, 1) ** 2), 2)
    for step in _risky_steps(tails, 3 ** np.arange(steps // 2) - 1):  # spread out, as neighbours in rank are alike
        moves, exponents = np.full((count, 2 * count), -1), np.full((count, 2 * count), -np.inf)
        grow_sets(_ties(tails), tails.zones.margin[:, step].copy(), new_work(count, SLOPES, 0), moves, exponents)
        shortfall = min(exponents.max(), 0) - exponents
        for seed in np.flatnonzero((shortfall < _UNLIKELY).any(axis=1)):
            inside = np.logical_xor.accumulate(moves[seed, :, None] == np.arange(count), axis=0)
            kept = shortfall[seed] < _UNLIKELY
            # Each seed's best sets come first, so that one risky corner cannot fill the list.
            ranks = np.argsort(np.argsort(shortfall[seed, kept], kind="stable"))
            found.append(np.packbits(inside[kept], axis=1))
            shortfalls.append(shortfall[seed, kept] + np.log1p(ranks))
    plain = np.packbits(np.vstack([np.eye(count, dtype=np.bool_), np.ones(count, np.bool_)]), axis=1)
    rows = np.vstack(
        [plain, _worst_sets(tails), np.vstack(found)[np.argsort(np.concatenate(shortfalls), kind="stable")]]
    )
    return np.unpackbits(rows[first_of_each(rows)[:_GROWN_SETS]], axis=1, count=count).view(np.bool_)


def family_of(tails: Tails, most: int) -> Family:
    """All the connected sets if they are no more than `most`, since only then is there an upper bound."""
    count = len(tails.zones)
    masks = _connected_sets(tails.zones, max(most, 2**FEW_ZONES))
    if masks is None:
        rows = _grown_sets(tails)
        return _family(rows, np.ones(len(rows), np.bool_), LIKELY_SETS)
    listed = np.arange(1, 2**count) if count <= FEW_ZONES else masks
    rows = np.unpackbits(listed.astype("<i8")[:, None].view(np.uint8), axis=1, count=count, bitorder="little")
    return _family(
        rows.view(np.bool_), np.isin(listed, masks), EVERY_SET if count <= FEW_ZONES else EVERY_CONNECTED_SET
    )


class SetRater:
    """Rates a family's sets. docs/guarantees.md, "Zones", has the argument."""

    def __init__(self, tails: Tails, family: Family, like: SetRater | None = None) -> None:
        """`like` has the same zones, with other ties."""
        self.tails, self.family = tails, family
        self.conditions: Conditions = like.conditions if like else self._conditions()

    def _conditions(self) -> Conditions:
        tails, zones = self.tails, self.tails.zones
        reach = tails.reach(np.eye(len(zones), len(tails.span)), _CONDITION_REACH)
        grids, tilts = (reach // _CONDITION_CELLS + 1).astype(np.int64), [tails.tilt(s)[0] for s in tails.slopes]
        staying, keeping_out = np.ones((len(zones), SLOPES, _CONDITION_CELLS)), np.ones((len(zones), _CONDITION_CELLS))
        for zone, grid in enumerate(grids.tolist()):
            factors = np.arange(zones.first[zone], zones.first[zone + 1])
            keeping_out[zone] -= tail_of(zones, factors, grid, _CONDITION_CELLS, False).risks[0] - 1e-12
            for slope, tilt in enumerate(tilts[1:], 1):
                staying[zone, slope] = tail_of(zones, factors, grid, _CONDITION_CELLS, True, tilt).risks[0]
        plants = np.zeros(len(zones), np.int64)
        np.add.at(plants, zones.plants.zone, zones.plants.size.max(axis=1, initial=0))
        return Conditions(grids, staying + 1e-250, keeping_out, plants)

    def rate(
        self, steps: Array, width: int, negligible: Array, per_mean: float, power: float = 1.0, seed: int = 0
    ) -> RiskiestSets:
        """`negligible` is a chance for each step, which the sets too unlikely for a look may add up to."""
        family, zones, shape = self.family, self.tails.zones, (len(steps), min(width, len(self.family.sets)))
        heap, number, slope = np.zeros((3, *shape), np.int32)
        values, rest = np.zeros((*shape, 4)), np.zeros((2, len(steps)))
        count, margin = np.zeros(len(steps), np.int64), np.zeros(shape, np.int64)
        listed = RiskiestSets(count, heap, number, slope, margin, values, rest, np.zeros(len(steps)))
        rate_sets(
            _ties(self.tails),
            self.conditions,
            family.sets.start,
            family.sets.vertices,
            family.connected,
            np.ascontiguousarray(zones.margin[:, steps]),
            np.maximum(negligible / len(family.sets), 1e-290),
            float(per_mean),
            float(power),
            new_work(len(zones), SLOPES, len(steps), seed),
            listed,
        )
        rest *= 1 + _ROUNDING
        values *= 1 + _ROUNDING
        return listed
