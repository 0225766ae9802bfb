"""The tables of a sample of years."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...flow.jit import Array
from ...model.metric import Metric
from ..columns import figure_columns, supplied_columns
from ..details import Details
from ..sampling.interval import Z
from ..search import Columns
from .estimate import yearly_energies
from .kernels.walk import DEFICITS, LINKS, NODES
from .tally import AREAS, MONTHS, YEARS, Tallier, YearSums

_NOT_FOUND = "This method finds no cuts, and not what making a component firm would save."


class _Rows:
    """`scale` turns a sum of hours or of energy into a mean."""

    def __init__(self, sums: YearSums, metrics: Mapping[str, Metric], scale: Array, details: Details) -> None:
        self.tally, self.scale, self.details = sums.tallies["rows"], scale, details
        self.totals = metrics["lole"], metrics["eue"]

    def columns(
        self, kind: int, count: int, names: tuple[str, ...], per: Array | float = 1.0, sure: Array | None = None
    ) -> Columns:
        """The hours and the energy, over `per`. `sure` is [rows, 2, 2]: guaranteed bounds."""
        values, chosen, columns = np.zeros((count, 4)), self.tally.keys[:, 0] == kind, Columns()
        values[self.tally.keys[chosen, 1]] = self.tally.values[chosen]
        for which, (name, total) in enumerate(zip(names, self.totals, strict=False)):
            value, unseen = values[:, which] * self.scale[which], self.details.unseen[which]
            lower, upper = (0 * value, 0 * value + total.upper) if sure is None else sure[:, which].T
            spread = np.hypot(
                Z * self.scale[which] * np.sqrt(values[:, 2 + which]), value * min(total.relative_width, 1)
            )
            own = figure_columns(name, value, value, value)
            if self.details.sampled:
                high = value + unseen / 2 + np.hypot(spread, unseen / 2)
                own = figure_columns(name, value, lower, upper, (value - spread, high))
            columns |= {key: each / per for key, each in own.items()}
        return columns


def _bounds_by(group: Array, count: int, hours: Array, steps: Array) -> Array:
    sums = np.zeros((count, 2, 2))
    np.add.at(sums, group, hours[:, None, None] * steps[:, :, 1:])
    return sums


def _distributions(tallier: Tallier, sums: YearSums, metrics: Mapping[str, Metric]) -> dict[str, Columns]:
    durations, depths = (sums.tallies[name] for name in ("durations", "depths"))
    by_hours, by_depth = (np.argsort(each.keys[:, 0]) for each in (durations, depths))
    per = np.array([metrics[name].value for name in ("lolev", "eue")]) / np.maximum(
        durations.values.sum(axis=0), 1e-300
    )
    (events, energy), deep = (durations.values[by_hours] * per).T, depths.values[by_depth]
    amounts, yearly = yearly_energies(sums.tallies["yearly"])
    tables: dict[str, Columns] = {
        "event_durations": {"hours": durations.keys[by_hours, 0], "events": events, "eue": energy},
        "event_depths": {"depth": deep[:, 2] / deep[:, 0], "events": deep[:, 0] * per[0], "eue": deep[:, 1] * per[1]},
        "yearly_energy": {"energy": amounts, "p_at_least": np.minimum(np.cumsum(yearly[::-1, 0])[::-1] / sums.size, 1)},
    }
    if sums.examples:
        profile = tallier.histories.profile
        sizes = [(each[:, 1] * each[:, 2]) @ profile.durations[each[:, 0].astype(int)] for each in sums.examples]
        step, is_event, unmet, without, held = sums.examples[np.argsort(sizes, kind="stable")[len(sizes) // 2]].T
        step = step.astype(np.int64)
        tables["typical_event"] = {
            "step": step + 1,
            "label": [profile.labels[n] if profile.labels else "" for n in step],
            "start": tallier.clock[step] - tallier.clock[step[is_event > 0][0]],
            "hours": profile.durations[step],
            "in_event": is_event > 0,
            "unmet": unmet,
            "unmet_without_storage": without,
            "stored": held,
        }
    return tables


def year_tables(
    tallier: Tallier, sums: YearSums, metrics: Mapping[str, Metric], scale: Array, details: Details
) -> tuple[dict[str, Columns], list[str]]:
    """And notes on them."""
    histories, rows, both = tallier.histories, _Rows(sums, metrics, scale, details), ("lole", "eue")
    profile, network, steps = histories.profile, histories.systems.layouts[0].study.network, details.steps
    assert steps is not None
    tables = _distributions(tallier, sums, metrics) if histories.is_in_order else {}
    if count := len(profile.years):
        sure = _bounds_by(tallier.weather, count, profile.hours, steps)
        named = {"year": [year.name for year in profile.years], "weight": profile.year_shares}
        tables["years"] = named | rows.columns(YEARS, count, both, profile.year_shares, sure)
    if not histories.is_located:
        return tables, []
    hours, nodes, links, areas = profile.hours.sum(), network.nodes, network.links, histories.systems.areas
    deficits = rows.columns(DEFICITS, len(nodes), ("p_deficit",), hours)
    tables["nodes"] = {"id": [node.id for node in nodes], **deficits, **supplied_columns(deficits)}
    tables["nodes"] |= rows.columns(NODES, len(nodes), both)
    tables["areas"] = {"id": areas, **rows.columns(AREAS, len(areas), both)}
    tables["links"] = {
        key: [getattr(link, own) for link in links] for key, own in (("id", "id"), ("from", "start"), ("to", "end"))
    }
    tables["links"] |= rows.columns(LINKS, len(links), ("p_critical", "eud_when_critical"), hours)
    months, month, notes = tallier.months
    if months:
        sure = _bounds_by(month, len(months), profile.hours, steps)
        tables["months"] = {"month": months, **rows.columns(MONTHS, len(months), both, sure=sure)}
    return tables, [*notes, _NOT_FOUND]
