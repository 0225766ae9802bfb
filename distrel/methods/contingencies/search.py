"""Plans the single outages, then all the pairs, then larger sets in rounds, and keeps the list."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...flow.jit import Array
from ...flow.sets import Sets
from ...model.metric import Metric
from ...model.stored import stored
from ...model.study import Study
from ...problems.warnings import unmet_when_intact
from ...systems.systems import Systems
from ..details import Details
from ..search import Findings, Search, Task
from .likeliest import Candidate, first_candidates, next_run
from .outages import Outages
from .tasks import (
    CHANCE,
    LEAST_LOSS,
    MOST_LOSS,
    MOST_UNMET,
    PROBABILITY,
    SETS,
    SOLVED,
    Block,
    Listed,
    solve_pairs,
    solve_runs,
    solve_singles,
)

_TASK_SECONDS = 0.3
_LARGEST_BLOCK, _BLOCK_CELLS = 384, 8e6  # components, and those times the buses and links, which is a screen's memory
_NOT_SCREENED = 0.1  # of the pairs under a DC flow, roughly
_ROUNDING = 1e-9  # of sums of positive terms
_SEVERAL_LEVELS = "A component with several levels is out at its worst one, and otherwise at its best."


@stored("ContingencyMemory")
@dataclass
class ContingencyMemory:
    size: int = 0  # of the sets of this round; 3 stands for any more
    waiting: list[Any] = field(default_factory=list)  # its spans, pairs of spans, or lists of runs
    intact: float = 0.0  # unmet demand
    singles: list[Array] = field(default_factory=list)  # in pieces
    candidates: list[Candidate] = field(default_factory=list)
    listed: list[Listed] = field(default_factory=list)
    sums: list[Array] = field(default_factory=list)  # by size, from 1
    risk: float = 0.0


def _spans(count: int, longest: float) -> list[list[int]]:
    ends = np.linspace(0, count, math.ceil(count / max(longest, 1)) + 1).round().astype(int).tolist()
    return [[*span] for span in itertools.pairwise(ends)] or [[0, 0]]


class ContingencySearch(Search):
    """If it `may_end_early`, a tolerance on the risk can end the search among the sets of three or more."""

    def __init__(self, study: Study, order: int, memory: ContingencyMemory, may_end_early: bool = False) -> None:
        self.study, self.memory, self.may_end_early = study, memory, may_end_early
        self.outages = Outages(study)
        self.order, self.demand = min(order, max(self.outages.count, 1)), self.outages.systems.most_demand

    def short_when_intact(self) -> list[str]:
        return unmet_when_intact(self.study, self.outages.intact)

    # The rounds

    @property
    def is_spent(self) -> bool:
        return self.memory.size >= min(self.order, 3) and not (self.memory.waiting or self.memory.candidates)

    @cached_property
    def _a_set(self) -> float:
        return self.outages.judge.state_seconds

    def _pair_seconds(self, pairs: float) -> float:
        return pairs * self._a_set * (_NOT_SCREENED if self.outages.is_dc else 1)

    def seconds_for_pairs(self) -> float:
        """Roughly, for all of them and the single outages."""
        return self._pair_seconds(self.outages.count**2 / 2) + 5 * self.outages.count * self._a_set

    def _runs(self) -> list[list[list[int]]]:
        """Return the next round's, by task. Each round is about as long as all before it."""
        memory, each = self.memory, _TASK_SECONDS / self._a_set
        tasks: list[list[list[int]]] = []
        for _ in range(2 + int(sum(own[SETS] for own in memory.sums[2:]) / each)):
            runs, count = [], 0
            while memory.candidates and count < each:
                runs.append(run := next_run(memory.candidates, self.outages.rate))
                count += run[-1] - run[-2]
            tasks += [runs] if runs else []
        return tasks

    def advance(self) -> None:
        memory, count, network = self.memory, self.outages.count, self.study.network
        if self.is_spent:
            return
        if memory.size == 0:
            memory.waiting = _spans(count, _TASK_SECONDS / self._a_set)
        elif memory.size == 1:
            spans = _spans(count, min(_LARGEST_BLOCK, _BLOCK_CELLS / (len(network.nodes) + len(network.links))))
            memory.waiting = [[*pair] for pair in itertools.combinations_with_replacement(spans, 2)]
        else:
            memory.candidates = memory.candidates or first_candidates(self.outages.rate, self.order)
            memory.waiting = self._runs()
        memory.size = min(memory.size + 1, 3)

    def pending(self) -> list[Task]:
        memory, outages = self.memory, self.outages
        if memory.size == 1:
            return [Task(solve_singles, outages, (a, b), (b - a) * self._a_set, log="") for a, b in memory.waiting]
        if memory.size != 2:
            counts = (sum(run[-1] - run[-2] for run in runs) for runs in memory.waiting)
            pairs = zip(memory.waiting, counts, strict=True)
            return [Task(solve_runs, outages, runs, count * self._a_set, log="") for runs, count in pairs]
        worst, tasks = np.maximum(np.concatenate(memory.singles), memory.intact), []
        for (a, b), (c, d) in memory.waiting:
            block = Block((a, b), (c, d), (worst[a:b], worst[c:d]))
            tasks.append(Task(solve_pairs, outages, block, self._pair_seconds((b - a) * (d - c)), log=""))
        return tasks

    def merge(self, task: Task, result: Any) -> None:
        memory = self.memory
        memory.waiting.pop(0)
        if memory.size == 1:
            listed, unmet, memory.intact = result
            memory.singles.append(unmet)
            result = [listed]
        for listed in result:
            size = listed.sets.shape[1]
            memory.sums += [0 * listed.sums for _ in range(size - len(memory.sums))]
            memory.sums[size - 1] = memory.sums[size - 1] + listed.sums
            memory.listed += [listed] if len(listed.sets) else []
            memory.risk += float((self.outages.rate[listed.sets].prod(axis=1) * listed.beyond).sum())

    # What is known

    @cached_property
    def _by_size(self) -> tuple[Array, Array, float]:
        return self.outages.by_size(self.order)

    def _still_to_search(self, column: int) -> float:
        """Of the sets up to the order: their `PROBABILITY`, or the `CHANCE` that just one of them is out."""
        totals, sums, left = self._by_size[column - PROBABILITY], self.memory.sums, 0.0
        for size in range(1, self.order + 1):
            done = sums[size - 1] if size <= len(sums) else np.zeros(MOST_UNMET + 1)
            if done[SETS] < math.comb(self.outages.count, size):
                left += totals[size] * (1 + _ROUNDING) - done[column]  # type: ignore[index]
        return float(left)

    def unlisted(self) -> float:
        """Return the chance of a state whose outages are not a set that was searched."""
        return min(self._by_size[2] + self._still_to_search(CHANCE), 1.0) if self.memory.singles else 1.0

    def adequacy(self) -> dict[str, Metric]:
        """Return the bounds that the searched states give. Any other may lose all the demand."""
        memory, whole = self.memory, np.array([1, self.demand])
        sums = sum(memory.sums, np.zeros(MOST_UNMET + 1))
        intact = self._by_size[1][0] * np.array([memory.intact > 0, memory.intact])
        low, high = sums[LEAST_LOSS:MOST_LOSS] + intact, sums[MOST_LOSS:] + intact + self.unlisted() * whole
        error = np.array([0, self.outages.judge.error * self.demand])
        low, high = (low - error * low[0]).clip(0) * (1 - _ROUNDING), (high + error * high[0]) * (1 + _ROUNDING)
        ends = zip(low.tolist(), np.minimum(high, whole).tolist(), strict=True)
        return {name: Metric.between(*own) for name, own in zip(("lolp", "eud"), ends, strict=True)}

    def riskiest(self, systems: Systems, most: int) -> Sets:
        """Return the listed sets of several outages whose losses vary most, as levels of another system of the study.

        A unit with a `count` is one variable there, so its sets are left out.
        """
        bottom, own = dict(zip(systems.keys, systems.variables.bottom.tolist(), strict=True)), self.outages.systems
        level = np.array([bottom.get(own.keys[variable], -1) for variable in own.variables.owner[self.outages.level]])
        found: list[tuple[float, Array]] = []
        for listed in (each for each in self.memory.listed if each.sets.shape[1] > 1):
            squares = self.outages.rate[listed.sets].prod(axis=1) * listed.beyond**2
            rows = np.flatnonzero((level[listed.sets] >= 0).all(axis=1))
            found += [(squares[row], level[listed.sets[row]]) for row in rows[np.argsort(-squares[rows])[:most]]]
        return Sets.of([levels for _, levels in sorted(found, key=lambda each: -each[0])[:most]])

    def findings(self) -> Findings:
        memory = self.memory
        risk = Metric.between(memory.risk, memory.risk + self._still_to_search(PROBABILITY) * self.demand)
        work = Counter(states=int(sum(own[SOLVED] for own in memory.sums)))
        return Findings({"contingency_risk": risk}, self.is_spent, self.may_end_early and memory.size == 3, work)

    def _table(self) -> dict[str, Any]:
        listed, names = self.memory.listed, self.outages.names
        out = [[names[component] for component in own] for each in listed for own in each.sets.tolist()]
        probability = np.concatenate([[], *(self.outages.rate[each.sets].prod(axis=1) for each in listed)])
        unmet, beyond = (np.concatenate([[], *(getattr(each, key) for each in listed)]) for key in ("unmet", "beyond"))
        order = np.argsort(-probability * beyond, kind="stable")
        columns = {"unmet_demand": unmet, "probability": probability, "risk": probability * beyond}
        return {"out": [out[row] for row in order.tolist()]} | {name: own[order] for name, own in columns.items()}

    def details(self) -> Details:
        figures = {"p_unlisted": Metric.between(self.unlisted(), self.unlisted())}
        figures |= {name: metric for name, metric in self.adequacy().items() if metric.is_known}
        notes = [_SEVERAL_LEVELS] if self.outages.p_between.any() else []
        return Details(tables={"contingencies": self._table()}, figures=figures, notes=notes)

    def describe(self) -> tuple[str, str]:
        sets, solved = (int(sum(own[column] for own in self.memory.sums)) for column in (SETS, SOLVED))
        line = f"searched {sets:,} sets of the {self.outages.count:,} components that can fail"
        line += f", of which distribution factors cleared {sets - solved:,}" if sets > solved else ""
        return "contingencies", f"{line}, and listed {sum(len(each.sets) for each in self.memory.listed):,}"
