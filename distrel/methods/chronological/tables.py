"""The tables of a sample of windows."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...flow.jit import Array
from ...judges.dispatch.kernels.record import DEFICITS, LINKS, NODES
from ...model.metric import Metric
from ...model.phrases import column_metric
from ...model.study import Study
from ..columns import figure_columns, supplied_columns
from ..details import Details, Tally
from ..sampling.estimator import Z
from ..search import Columns
from .estimate import WORST, worst_years, yearly_energies
from .places import AREAS, MONTHS, YEARS
from .sample import WindowSampling
from .tally import ENERGY, WindowSums

_MEANS = ("lole", "eue", "lolev", "lold")
_BOTH = _MEANS[:2]


class Tabulator:
    """Fills in the `details`. The parts are scaled to add up to the metrics, which the controls have sharpened."""

    def __init__(
        self, study: Study, sampling: WindowSampling, sums: WindowSums, metrics: Mapping[str, Metric], details: Details
    ) -> None:
        assert study.load_profile and details.steps is not None
        self.network, self.profile, self.sampling = study.network, study.load_profile, sampling
        self.sums, self.metrics, self.details, self.steps = sums, metrics, details, details.steps
        totals = [metrics[name].value for name in _MEANS if name in metrics]
        raw, self.study = sums.moments.sums.sum(axis=0)[: len(totals)], study
        shortest = self.profile.durations.min()
        self.unseen = np.append(details.unseen, details.unseen[0] / np.array([shortest, min(shortest, 24)]))
        self.scale = np.where(raw > 0, totals / np.maximum(raw, 1e-300), 1 / sums.moments.size)  # from a sum to a mean

    def add_steps(self, has_risk_without_storage: bool) -> None:
        steps, by_hour = self.steps, self.sums.by_step / self.profile.hours
        steps[:, :, 0] = np.clip(by_hour[:2].T * self.scale[:2], steps[:, :, 1], steps[:, :, 2])
        if not self.details.sampled:
            steps[:, :, 1] = steps[:, :, 2] = steps[:, :, 0]
        if self.network.devices and (self.network.has_seasonal_stores or not has_risk_without_storage):
            self.details.risk_without_storage = np.clip(by_hour[2] / self.sums.moments.size, steps[:, 0, 0], 1)

    def _columns(
        self, kind: int, count: int, names: tuple[str, ...], per: Array | float = 1.0, sure: Array | None = None
    ) -> Columns:
        """The hours and the energy of one kind of row, over `per`. `sure` is [rows, 2, 2]: guaranteed bounds."""
        tally, values, columns = self.sums.tallies["rows"], np.zeros((count, 4)), Columns()
        chosen = tally.keys[:, 0] == kind
        values[tally.keys[chosen, 1]] = tally.values[chosen]
        for which, name in enumerate(names):
            own = self._figure(
                name, which, values[:, which], values[:, 2 + which], None if sure is None else sure[:, which]
            )
            columns |= {key: each / per for key, each in own.items()}
        return columns

    def _figure(self, name: str, which: int, sums: Array, squares: Array, sure: Array | None = None) -> Columns:
        """Return the columns of some parts of one of the `_MEANS`."""
        value, unseen = sums * self.scale[which], self.unseen[which]
        if not self.details.sampled:
            return figure_columns(name, value, value, value)
        lower, upper = (0 * value, 0 * value + self._most(which)) if sure is None else sure.T
        spread = Z * np.sqrt(self._variance(sums, squares, which))
        return figure_columns(
            name, value, lower, upper, (value - spread, value + unseen / 2 + np.hypot(spread, unseen / 2))
        )

    def _most(self, which: int) -> float:
        """A zone can have more events than the system, but no more than the system has short steps."""
        if _MEANS[which] == "lolev":
            return self.metrics["lole"].upper / self.profile.durations.min()
        return self.metrics[_MEANS[which]].upper

    def _variance(self, sums: Array, squares: Array, which: int) -> Array:
        """Of the rows' own sums, and of the total that they are scaled to."""
        of_total = sums * min(self.metrics[_MEANS[which]].relative_width, 1) / Z
        return self.scale[which] ** 2 * (squares + of_total**2)

    def _event_columns(self, first: int, count: int) -> Columns:
        """Return the events and the days of the places from `first` on."""
        if "lolev" not in self.metrics:
            return {}
        tally, values = self.sums.tallies["zone events"], np.zeros((first + count, 4))
        chosen = tally.keys[:, 0] < len(values)
        values[tally.keys[chosen, 0]] = tally.values[chosen]
        events, days = (self._figure(_MEANS[2 + n], 2 + n, values[first:, n], values[first:, 2 + n]) for n in range(2))
        return events | days

    @property
    def _places(self) -> list[str]:
        return [*(node.id for node in self.network.nodes), *self.sampling.systems.areas]

    def _zone_steps(self) -> Columns:
        """Return a row for each step at which a zone was seen to be short."""
        tally, names = self.sums.tallies["zone steps"], self._places
        place, step = np.divmod(tally.keys[:, 0], self.profile.steps)
        columns, hours = {"id": [names[each] for each in place], "step": step + 1}, self.profile.hours[step]
        for which, name in enumerate(("lolp", "eud")):
            sure = np.column_stack([0 * hours, hours * self.steps[step, which, 2]])
            own = self._figure(name, which, tally.values[:, which], tally.values[:, 2 + which], sure)
            columns |= {key: each / hours for key, each in own.items()}
        return columns

    def tails(self, years: WindowSums, unseen: float) -> Columns:
        """Return the percentile and the CVaR at each level, for the system and, with the places, for each zone."""
        nodes, whole, hit = len(self.network.nodes), self.metrics["eue"], max(unseen, years.moments.largest[ENERGY])
        zones: list[tuple[str | None, Metric, Tally | None]] = [(None, whole, None)]
        if tally := years.tallies.get("zone years"):
            table, first = ("areas", nodes) if self.sampling.systems.areas else ("nodes", 0)
            columns = self.details.tables[table]
            for row, name in enumerate(columns["id"]):
                mean = column_metric({key: each[row] for key, each in columns.items() if key.startswith("eue")}, "eue")
                chosen = tally.keys[:, 1] == first + row
                zones.append((name, mean, Tally(tally.keys[chosen], tally.values[chosen])))
        levels = sorted({1 - WORST, *self.study.cvar_levels})
        found = [worst_years(years, mean, hit, 1 - level, own) for _, mean, own in zones for level in levels]
        table_columns: Columns = {"id": [name for name, _, _ in zones for _ in levels], "level": levels * len(zones)}
        most = whole.upper / (1 - np.array(table_columns["level"]))  # by Markov's inequality
        for name, place in (("percentile", 0), ("cvar", 1)):
            value, low, high = np.array([[row[place].value, *row[place].likely] for row in found]).T
            high = np.minimum(high, np.tile(high[: len(levels)], len(zones)))  # no zone loses more than the system
            if self.details.sampled:
                table_columns |= figure_columns(name, value, 0 * value, most, (low, high))
            else:
                table_columns |= figure_columns(name, value, value, value)
        return table_columns

    def _bounds_by(self, group: Array, count: int) -> Array:
        sums = np.zeros((count, 2, 2))
        np.add.at(sums, group, self.profile.hours[:, None, None] * self.steps[:, :, 1:])
        return sums

    def _event_tables(self) -> dict[str, Columns]:
        durations, depths = self.sums.tallies["durations"], self.sums.tallies["depths"]
        by_hours, by_depth = (np.argsort(each.keys[:, 0]) for each in (durations, depths))
        totals = np.array([self.metrics["lolev"].value, self.metrics["eue"].value])
        per = totals / np.maximum(durations.values.sum(axis=0), 1e-300)
        (events, energy), deep = (durations.values[by_hours] * per).T, depths.values[by_depth]
        return {
            "event_durations": {"hours": durations.keys[by_hours, 0], "events": events, "eue": energy},
            "event_depths": {
                "depth": deep[:, 2] / deep[:, 0],
                "events": deep[:, 0] * per[0],
                "eue": deep[:, 1] * per[1],
            },
        }

    def _typical_event(self, examples: list[Array]) -> Columns:
        profile, clock = self.profile, self.sampling.timeline.clock
        sizes = [(each[:, 1] * each[:, 2]) @ profile.durations[each[:, 0].astype(int)] for each in examples]
        step, is_event, unmet, without, held = examples[np.argsort(sizes, kind="stable")[len(sizes) // 2]].T
        step = step.astype(np.int64)
        return {
            "step": step + 1,
            "label": [profile.labels[n] if profile.labels else "" for n in step],
            "start": clock[step] - clock[step[is_event > 0][0]],
            "hours": profile.durations[step],
            "in_event": is_event > 0,
            "unmet": unmet,
            "unmet_without_storage": without,
            "stored": held,
        }

    def _place_tables(self) -> dict[str, Columns]:
        nodes, links, areas, hours = (
            self.network.nodes,
            self.network.links,
            self.sampling.systems.areas,
            self.profile.hours.sum(),
        )
        deficits = self._columns(DEFICITS, len(nodes), ("p_deficit",), hours)
        ends = {
            "id": [link.id for link in links],
            "from": [link.start for link in links],
            "to": [link.end for link in links],
        }
        return {
            "nodes": {
                "id": [node.id for node in nodes],
                **deficits,
                **supplied_columns(deficits),
                **self._columns(NODES, len(nodes), _BOTH),
                **self._event_columns(0, len(nodes)),
            },
            "areas": {
                "id": areas,
                **self._columns(AREAS, len(areas), _BOTH),
                **self._event_columns(len(nodes), len(areas)),
            },
            "zone_steps": self._zone_steps(),
            "links": ends | self._columns(LINKS, len(links), ("p_critical", "eud_when_critical"), hours),
        }

    def _cuts(self) -> Tally:
        """With the six columns of a tally in `Details`."""
        cuts = self.sums.tallies["cuts"]
        mean = cuts.values[:, :2] * self.scale[:2]
        if not self.details.sampled:
            return Tally(cuts.keys, np.hstack([mean, mean, 0 * mean]))
        return Tally(
            cuts.keys,
            np.column_stack(
                [0 * mean, mean, *(self._variance(cuts.values[:, n], cuts.values[:, 2 + n], n) for n in range(2))]
            ),
        )

    def add_tables(self, years: WindowSums | None, months: tuple[list[str], Array, list[str]]) -> None:
        """`years` are the sums of whole years. `months` has their names, each step's, and notes."""
        profile, tables = self.profile, self.details.tables
        if "durations" in self.sums.tallies:
            tables |= self._event_tables()
        if years:
            amounts, yearly = yearly_energies(years.tallies["yearly"])
            at_least = np.minimum(np.cumsum(yearly[::-1, 0])[::-1] / years.moments.size, 1)
            tables["yearly_energy"] = {"energy": amounts, "p_at_least": at_least}
        # A whole year knows what each store holds, where a day may know only that it is enough.
        if examples := (years and years.examples) or self.sums.examples:
            tables["typical_event"] = self._typical_event(examples)
        if count := len(profile.years):
            sure = self._bounds_by(self.sampling.timeline.year[: profile.steps], count)
            named = {"year": [year.name for year in profile.years], "weight": profile.year_shares}
            tables["years"] = named | self._columns(YEARS, count, _BOTH, profile.year_shares, sure)
        if not self.sampling.is_located:
            return
        tables |= self._place_tables()
        self.details.tallies["cuts"] = self._cuts()
        names, month, notes = months
        if names:
            tables["months"] = {
                "month": names,
                **self._columns(MONTHS, len(names), _BOTH, sure=self._bounds_by(month, len(names))),
            }
        self.details.notes += notes
