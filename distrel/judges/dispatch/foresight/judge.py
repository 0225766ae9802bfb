"""Replaces the losses of walked years with the least that foresight allows."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np

from ....flow.jit import Array
from ..kernels import responses as response_fields
from ..kernels import stores as fields
from ..kernels.record import AMOUNTS, IF_FIRM, NODES, UNMET
from ..kernels.walk import Windows
from ..network import Compiled
from ..walks import ShortSteps, Walks, new_replay, some_windows
from .program import ByRule, Shedding, least_shedding
from .stretches import Marks, choose_stretches, limits_within_reach
from .year import Year

_A_CELL = 4e-8  # seconds for each step of a year and each store


def _with_idle_devices(own: Compiled) -> Compiled:
    """Return the system with no devices but its seasonal stores, and with no places to note."""
    idle, stores, responses = copy.copy(own), own.stores, own.responses
    idle.stores = stores._replace(value=stores.value.copy(), is_steady=stores.is_steady | ~stores.is_seasonal)
    idle.stores.value[~stores.is_seasonal, fields.ENERGY] = 0
    idle.responses = responses._replace(value=responses.value.copy())
    idle.responses.value[:, response_fields.POWER] = 0
    idle.places = own.places._replace(node=own.places.node[:0])
    return idle


def _most_charging(own: Compiled) -> Array:
    """Return by vertex the most supply that the stores could want, apart from the seasonal ones."""
    stores, wanted = own.stores, np.zeros(own.vertices)
    for field, vertex in ((fields.CHARGE_POWER, stores.exit), (fields.INFLOW, own.places.ends[stores.node, 0])):
        peak = own.peaks[stores.column[:, field]] * stores.value[:, field]
        np.add.at(wanted, vertex, np.where(stores.is_seasonal, 0, peak))
    return np.ceil(np.minimum(wanted, own.unlimited)).astype(np.int64)


def _is_ample(year: Year, levels: Array, stretches: list[range]) -> bool:
    """Whether each seasonal store could give its all through these stretches, fill all the others, and still last."""
    stores = year.own.stores
    size, delivered = (year.value(stores, field) for field in (fields.ENERGY, fields.DISCHARGE_EFFICIENCY))
    spare = ((levels - size * year.value(stores, fields.MIN_LEVEL)) * delivered).min(axis=0)
    efficiency = np.maximum(year.value(stores, fields.CHARGE_EFFICIENCY).min(axis=0), 1e-9)
    to_fill = (size.max(axis=0) / efficiency)[~stores.is_seasonal & stores.can_fill].sum()
    hours = sum(year.durations[stretch.start : stretch.stop].sum() for stretch in stretches)
    most = year.value(stores, fields.OUTPUT).max(axis=0) * hours + to_fill * len(stretches)
    return bool((spare >= most)[stores.is_seasonal].all())


def _solve_year(year: Year, marks: Marks, rule: ByRule, occurrences: Array) -> Shedding:
    stores, is_last = year.own.stores, np.arange(year.steps) == year.steps - 1
    if (stores.is_cyclic & ~stores.is_seasonal).any():
        marks = marks._replace(is_at_stake=marks.is_at_stake | is_last)
    stretches = choose_stretches(year, marks, limits := limits_within_reach(year, marks))
    if stores.is_seasonal.any() and rule.levels is not None and not _is_ample(year, rule.levels, stretches):
        always = np.ones(year.steps, np.bool_)
        marks = Marks(always, always, marks.can_improve, np.zeros_like(marks.is_ample))
        stretches, limits = [range(year.steps)], limits_within_reach(year, marks)
    return least_shedding(year, marks, stretches, limits, rule, occurrences)


def _rewritten(walked: ShortSteps, own: Compiled, window: Array, step: Array, shed: Array) -> ShortSteps:
    """Return the record with this shedding, as [steps, vertices], in place of the rule's at these steps."""
    span = int(max(step.max(), walked.step.max())) + 1
    old, new, unmet = walked.window * span + walked.step, window * span + step, shed.sum(axis=1)
    is_used = (unmet > 0) | np.isin(new, old)
    keys = np.union1d(old, new[is_used])
    old_row, new_row = np.searchsorted(keys, old), np.searchsorted(keys, new[is_used])
    amounts, is_new = np.zeros((len(keys), AMOUNTS)), np.isin(np.arange(len(keys)), new_row)
    amounts[old_row] = walked.amounts
    amounts[new_row, UNMET] = unmet[is_used]

    # The rule's deficit regions stand for those of the steps that are still short.
    entries = np.column_stack([old_row[walked.entries[:, 0]], walked.entries[:, 1:]])
    is_replaced, now = is_new[entries[:, 0]], amounts[entries[:, 0], UNMET]
    is_kept = ~is_replaced | ((entries[:, 1] != NODES) & (now > 0))
    by_node = shed[is_used][:, own.exits if len(own.places.node) else own.exits[:0]]
    row, node = np.nonzero(by_node)
    return walked._replace(
        window=keys // span,
        step=keys % span,
        amounts=amounts,
        entries=np.vstack([entries[is_kept], np.column_stack([new_row[row], 0 * row + NODES, node])]),
        entry_amount=np.append(np.where(is_replaced, now, walked.entry_amount)[is_kept], by_node[row, node]),
    )


def with_foresight(
    walks: Walks, walk: Callable[..., ShortSteps], own: Compiled, firm: Array, windows: Windows, walked: ShortSteps
) -> ShortSteps:
    """The windows must be whole years. `walk(own, firm, windows, ...)` walks them again, with the same histories."""
    can_improve = walked.amounts[:, UNMET] > walked.amounts[:, IF_FIRM] + own.net.noise / walks.scale
    chosen, stores = np.unique(walked.window[can_improve]), own.stores
    if not len(chosen):
        return walked._replace(by_rule=walked)
    years = some_windows(windows, chosen)._replace(kept=np.arange(len(chosen)), is_trusting=chosen >= 0)
    room, replay = walks.changes_in(int((years.end - years.first).sum())), None
    while replay is None or replay.histories.used[0] < len(chosen):
        replay, room = new_replay(len(chosen), room, own.variables), 2 * room + 100
        busy = walk(_with_idle_devices(own), firm - _most_charging(own), years, replay=replay)

    kept, seconds, found = replay.histories, walked.seconds + busy.seconds, []
    for number, window in enumerate(chosen.tolist()):
        first, end, rows = years.first[number], years.end[number], walked.window == window
        span = slice(first % walks.steps, first % walks.steps + end - first)
        changes = kept.changes[kept.start[number] : kept.start[number + 1]]
        year = Year(own, firm, span, years.load[number], kept.depths[number], changes)
        rule = ByRule(
            np.bincount(walked.step[rows] - first, walked.amounts[rows, UNMET], year.steps) * walks.scale, None
        )
        if stores.is_seasonal.any() or stores.is_cyclic.any() or stores.value[:, fields.MIN_LEVEL].any():
            seen = np.zeros((year.steps, own.vertices + len(own.rating) + len(stores.edge)))
            one = some_windows(years, np.array([number]))._replace(is_trusting=np.array([False]))
            seconds += walk(own, firm, one, operation=seen, replay=replay).seconds
            rule = rule._replace(levels=seen[:, -len(stores.edge) :])
        marked = (
            np.append(busy.step[busy.window == number], walked.step[rows]),
            walked.step[rows],
            walked.step[rows & can_improve],
        )
        is_busy, is_at_stake, may_gain = (np.bincount(each - first, minlength=year.steps) > 0 for each in marked)
        marks = Marks(is_busy, is_at_stake, may_gain, stores.is_seasonal)
        found.append(shedding := _solve_year(year, marks, rule, walks.occurrences[span]))
        seconds += shedding.seconds + _A_CELL * year.steps * len(stores.edge)
    window = np.repeat(chosen, [len(each.steps) for each in found])
    step = np.concatenate([each.steps for each in found]) + windows.first[window]
    shed = np.concatenate([each.amounts for each in found]) / walks.scale
    return _rewritten(walked, own, window, step, shed)._replace(seconds=seconds, by_rule=walked)
