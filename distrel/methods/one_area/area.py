"""A system as one area: its deficit with nothing out, and what each of its variables takes away."""

from __future__ import annotations

import numpy as np

from ...flow.graph import SOURCE
from ...flow.jit import Array
from ...model.study import Study
from ...systems.systems import Systems
from .fleet import PooledStore, pooled_store
from .kernels.frozen import Outages

_NOISE = 1e-9  # of the peak demand: above the rounding of a deficit, and what a walk takes for no loss
_RARE = 30.0  # the logarithm of a chance, negated


def is_one_area(study: Study) -> bool:
    nodes, joint = study.network.nodes, {member for group in study.network.groups for member in group.members}
    return study.copper_plate or (len(nodes) == 1 and not nodes[0].capacity and f"capacity:{nodes[0].id}" not in joint)


def can_be_pooled(study: Study) -> bool:
    """Whether the study's steps all count alike, and its outages do not depend on the factor on the load."""
    network, profile = study.network, study.load_profile
    has_random_demand = any(node.demand.is_random for node in network.nodes) or any(
        member.startswith("demand:") for group in network.groups for member in group.members
    )
    if any(unit.common_outages for node in network.nodes for unit in node.units):  # its units must be independent
        return False
    return bool(profile and not profile.repeats and network.stores) and not (
        study.load_uncertainty and has_random_demand
    )


class Area:
    """All the nodes of a system, with no limits between them. Its supplies include what the reservoirs pass."""

    is_read_only = True

    def __init__(self, systems: Systems) -> None:
        layout, system = systems.layouts[0], systems.systems[0]
        profile, columns = layout.study.load_profile, layout.series[1]
        assert profile
        self.durations, self.year_starts = profile.durations, profile.year_starts
        self.load_factors, self.load_chances = systems.load_factors, np.array(layout.study.load_factors.probabilities)
        self.noise = _NOISE * systems.most_demand
        self.pooled: PooledStore = pooled_store(layout.study)
        self.load, self.other_deficit = np.zeros((2, profile.steps))
        enough = systems.most_demand + self.pooled.most_charging
        of_stores, terms = {slot for _, _, slot in layout.stores}, dict[int, list[tuple[Array, int]]]()
        for number, slot in enumerate([*layout.edges, *layout.demands]):
            if slot.head >= 0 and slot.tail != SOURCE:
                continue
            values, column = system.value[system.start[number] : system.start[number + 1]], system.column[number]
            values = values / systems.scale
            deficits = values if slot.head < 0 else -(values if column else np.minimum(values, enough))
            by_step = self.load if slot.is_load else self.other_deficit
            by_step += deficits[-1] * columns[column]
            if np.ptp(deficits):
                terms.setdefault(int(system.variable[number]), []).append((deficits - deficits[-1], int(column)))
        self.is_store = np.isin([*terms], system.variable[[*of_stores]])
        self._set_outages(systems, terms)

    def _set_outages(self, systems: Systems, terms: dict[int, list[tuple[Array, int]]]) -> None:
        def varies(variable: int) -> bool:
            return bool(systems.timings[variable].varying) or any(column for _, column in terms[variable])

        order = np.argsort([*map(varies, terms)], kind="stable")
        variables, self.is_store = [[*terms][place] for place in order], self.is_store[order]
        self.timings = [systems.timings[variable] for variable in variables]
        columns = {0: systems.layouts[0].series[1][0]} | {
            column: systems.layouts[0].series[1][column] for own in terms.values() for _, column in own
        }
        rates = {timing.varying.factors_digest: timing.varying.factors for timing in self.timings if timing.varying}
        place = {key: number for number, key in enumerate([*columns, *rates])}
        chance, start = systems.variables.levels.probability, systems.start
        by_level = [
            [(amounts[level], place[column]) for amounts, column in terms[variable]]
            for variable in variables
            for level in range(start[variable + 1] - start[variable])
        ]
        self.outages = Outages(
            start=np.cumsum([0, *(start[variable + 1] - start[variable] for variable in variables)]),
            steady=sum(not varies(variable) for variable in variables),
            chance=np.concatenate([[], *(chance[start[variable] : start[variable + 1]] for variable in variables)]),
            term_start=np.cumsum([0, *map(len, by_level)]),
            term_amount=np.array([amount for own in by_level for amount, _ in own], float),
            term_column=np.array([column for own in by_level for _, column in own], np.int64),
            rate_column=np.array(
                [place[t.varying.factors_digest] if t.varying else -1 for t in self.timings], np.int64
            ),
            rate_scale=np.array([t.varying.scale if t.varying else 0 for t in self.timings], float),
            series=np.column_stack([*columns.values(), *rates.values()]),
        )

    def deficits(self, steps: slice) -> Array:
        """Return [load factors, steps], with nothing out."""
        return np.outer(self.load_factors, self.load[steps]) + self.other_deficit[steps]

    def taken(self, steps: slice | Array) -> Array:
        """Return [levels, steps]: what each level takes away."""
        outages = self.outages
        by_term = outages.term_amount[:, None] * outages.series[steps][:, outages.term_column].T
        return np.add.reduceat(by_term, outages.term_start[:-1]) if len(by_term) else by_term

    def reach(self, steps: slice) -> float:
        """Return an outage that any of these steps passes with a chance of about 1e-13 at most."""
        outages = self.outages
        if not len(self.timings):
            return 0.0
        peaks = outages.series[steps].max(axis=0)
        sizes = np.add.reduceat(np.abs(outages.term_amount) * peaks[outages.term_column], outages.term_start[:-1])
        sizes, tops = np.maximum.reduceat(sizes, outages.start[:-1]), outages.start[1:] - 1
        varying = np.minimum(outages.rate_scale * peaks[outages.rate_column], 1)
        rates = np.where(outages.rate_column < 0, 1 - outages.chance[tops], varying)
        by_bernstein = sizes @ rates + np.sqrt(2 * _RARE * sizes**2 @ rates) + _RARE * sizes.max() * 2 / 3
        return float(min(by_bernstein, sizes.sum()))
