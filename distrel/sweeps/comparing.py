"""Samples the changes of scenarios from their baselines, on states that each pair shares."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace

from distrel_workers import Call

from ..methods.comparison.changes import Comparison, change_of, comparison_of
from ..methods.sampling.rows import RowSample
from ..methods.search import Task
from ..model.metric import targeted
from ..model.options import Options
from ..model.repairs import missing_repair_times
from ..model.result import Result
from ..model.study import Study
from ..problems.emergency import with_emergency_ratings
from ..runs.dispatcher import Dispatcher
from ..runs.execute import execute
from .changes import Changes, plain_changes, times_too_wide

_PATIENCE, _LONGEST = 1.0, 8.0  # seconds of shared samples; between the two, as many as the two runs drew
_A_PAIR = 3.0  # seconds, for packing them into tasks
_PARTS_AT_ONCE = 20_000  # of the studies whose samples the driver plans side by side

Pair = tuple[tuple[Study, Study], tuple[Result, Result]]


def _can_share_states(first: Study, second: Study) -> bool:
    if not first.has_the_steps_of(second) or first.load_uncertainty != second.load_uncertainty:
        return False
    has_devices = bool(first.network.devices or second.network.devices)
    return not has_devices or not any(each.is_dc or missing_repair_times(each.network) for each in (first, second))


class _SampledChange:
    """Its `changes` are within what the two results guarantee."""

    def __init__(self, studies: tuple[Study, Study], results: tuple[Result, Result]) -> None:
        self.changes = self.plain = plain_changes(*results)
        self.options, self.memory, self.too_wide = studies[1].run, RowSample(), math.inf
        self.draws = sum(result.work.years or result.work.samples for result in results)
        self.comparison: Comparison | None = None
        if _can_share_states(*studies):
            first, second = map(with_emergency_ratings, studies)
            self.comparison = comparison_of(first, second, self.memory, self.options.seed)

    def next_round(self) -> list[Task]:
        memory, comparison = self.memory, self.comparison
        is_affordable = not memory.size or memory.effort < (_LONGEST if memory.size < self.draws else _PATIENCE)
        if not (comparison and comparison.is_random and self.too_wide > 1 and is_affordable):
            return []
        comparison.advance(self.too_wide)
        return comparison.pending()

    def end_round(self) -> None:
        plain, memory = self.plain, self.memory
        sampled = {name: change_of(memory, number, own) for number, (name, own) in enumerate(targeted(plain).items())}
        self.too_wide = times_too_wide(sampled, self.options.tolerance) if memory.size else math.inf
        self.changes = plain | {name: min(plain[name], sampled[name], key=lambda m: m.half_width) for name in sampled}


def _compare_together(pairs: list[Pair], dispatcher: Dispatcher, asked: threading.Event) -> list[Changes | None]:
    """Their rounds share the workers. A pair that a request to stop has cut short gives None."""
    changes = [_SampledChange(*pair) for pair in pairs]
    deadline = dispatcher.clock() + sum(each.options.time_limit or math.inf for each in changes)
    going_on = changes
    while planned := [(each, task) for each in going_on for task in each.next_round()]:
        going_on, merged = [*dict.fromkeys(each for each, _ in planned)], 0
        calls = [Call(execute, task.shared, (task.solve, task.part, False, 0, 1.0)) for _, task in planned]
        results = dispatcher.run([task.cost for _, task in planned], calls.__getitem__, asked.is_set, deadline)
        for (each, task), done in zip(planned, results, strict=False):
            assert each.comparison
            each.comparison.merge(task, done.result)
            merged += 1
        if merged < len(planned):
            return [None if asked.is_set() and each in going_on else each.changes for each in changes]
        for each in going_on:
            each.end_round()
    return [each.changes for each in changes]


def solve_comparison(_: None, studies: tuple[Study, Study], results: tuple[Result, Result]) -> Changes | None:
    return _compare_together([(studies, results)], Dispatcher(Options(workers=0)), threading.Event())[0]


def _split_comparisons(
    count: int, pair_of: Callable[[int], Pair], dispatcher: Dispatcher, asked: threading.Event
) -> Iterator[Changes | None]:
    pairs: list[Pair] = []
    for number in range(count):
        if asked.is_set():
            return
        pairs.append(pair_of(number))
        study = pairs[0][0][1]
        is_full = study.load_profile or len(pairs) * sum(1 for _ in study.network.parts()) > _PARTS_AT_ONCE
        if is_full or number + 1 == count or dispatcher.pool.slots() <= 1:
            yield from _compare_together(pairs, dispatcher, asked)
            pairs = []


def compare_scenarios(
    count: int, pair_of: Callable[[int], Pair], dispatcher: Dispatcher, asked: threading.Event
) -> Iterator[Changes | None]:
    """Yield the changes of each pair in turn. Each is one task, unless that would leave most of the workers idle."""
    slots = dispatcher.pool.slots()
    if slots <= 1 or 2 * count <= slots:
        return _split_comparisons(count, pair_of, dispatcher, asked)

    def call(number: int) -> Call:
        studies, results = pair_of(number)
        return Call(solve_comparison, None, (studies, tuple(replace(each, tables={}) for each in results)))

    return dispatcher.run([_A_PAIR] * count, call, asked.is_set, math.inf)
