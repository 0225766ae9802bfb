"""Solves the likeliest states one by one, which gives a lower bound on every sum over states."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...flow.jit import Array
from ...judges.transport.states import Attributed, TransportJudge
from ...model.stored import stored
from ...problems.problem import Problem
from ...systems.arrays import States
from ..search import Outcome, Task
from .kernels import Departures, ListingScratch, list_states

_TASK_SECONDS, _FIRST_ROUND_SECONDS = 0.2, 0.02  # each later round takes about twice all before it
_TRIAL_STATES = 30  # which show what a state costs
_LEAST = 1e-290  # products of smaller probabilities would underflow


@stored("Listed")
@dataclass
class ListedStates:
    """A state is taken at a step once the threshold is below both its probability and the step's `risk`."""

    risk: Array  # [steps]: no less than the chance of a loss
    sums: Array  # [rows, 2]
    threshold: float = math.inf
    before: float = math.inf  # the threshold of the round before
    shares: list[list[int]] = field(default_factory=list)  # of this round, still to come: as in `StatesToList`
    states: int = 0
    effort: float = 0.0  # roughly seconds, from counts
    is_whole: bool = False  # every state is in this round or an earlier one
    hours: float = 0.0  # the weight of the states so far
    judging: float = 0.0  # the part of the effort that the judge has counted itself


class StatesToList(NamedTuple):
    steps: Array
    risk: Array
    threshold: float
    before: float
    part: int
    parts: int


def _departures(variables: Problem) -> tuple[Departures, Array, float]:
    """With each variable's likeliest level, and the probability of them all."""
    probability, owner = variables.levels.probability, variables.owner
    likeliest = np.lexsort((probability, owner))[variables.top].astype(np.int32)
    ratio = probability / probability[likeliest[owner]]
    ratio[likeliest] = 0
    best = np.zeros(variables.edges)
    np.maximum.at(best, owner, ratio)
    level = np.lexsort((-ratio, owner, -best[owner]))
    level = level[ratio[level] > 0]
    ends = np.flatnonzero(np.diff(owner[level], append=-1)) + 1
    beyond, is_odd = np.repeat(ends, np.diff(ends, prepend=0)), likeliest != variables.top
    each = level, ratio[level], best[owner[level]], beyond
    return (
        Departures(*each, owner, variables.top, np.flatnonzero(is_odd), is_odd),
        likeliest,
        probability[likeliest].prod(),
    )


def _walk(variables: Problem, least: float, most: int, part: int = 0, parts: int = 1, is_kept: bool = False) -> States:
    """Unless they are kept, the states have only their number of weights."""
    departures, likeliest, chance = _departures(variables)
    none = np.zeros(0, np.int64)
    states = States(none, np.zeros(0, np.int32), none, none, np.zeros(0))
    for _ in range(1 + is_kept):
        depths = len(likeliest) + 1
        walk = ListingScratch(likeliest, likeliest.copy(), np.zeros(depths, np.int64), np.full(depths, chance))
        count, entries = list_states(departures, walk, least, most * int(chance > least), part, parts, states)
        if not len(states.weight):
            room = np.zeros(count + 1 if is_kept else 0, np.int64), np.empty(entries if is_kept else 0, np.int32)
            states = States(*room, none, none, np.empty(count))
    return states


def solve_share(judge: TransportJudge, share: StatesToList, log: bool) -> Outcome:
    """Return the states' sums, their number and their weight."""
    systems = judge.systems
    states = _walk(systems.variables, share.threshold, 2**62, share.part, share.parts, True)
    step, state = np.nonzero(np.minimum(share.risk[:, None], states.weight) <= share.before)
    step = share.steps[step]
    rows = states._replace(state=state.copy(), step=step, weight=states.weight[state] * systems.hours[step])
    if systems.varying:
        rows = systems.varying.reweighed(rows)
    return Outcome((judge.attribute(rows), len(step), float(rows.weight.sum())))


class StateListing:
    def __init__(self, judge: TransportJudge, memory: ListedStates) -> None:
        self.judge, self.systems, self.memory = judge, judge.systems, memory

    @property
    def cost(self) -> float:
        """Of a state. Under a DC flow, one that is short can take a hundred times the usual."""
        return max(self.judge.state_seconds, self.memory.judging / max(self.memory.states, 1))

    def _steps(self, threshold: float) -> Array:
        return np.flatnonzero(self.memory.risk > threshold)

    def next_effort(self) -> float:
        """At least: the likeliest state at every step comes first."""
        steps = np.count_nonzero(self.memory.risk)
        return max(2 * self.memory.effort, _FIRST_ROUND_SECONDS, steps * (self.cost + self.judge.step_seconds))

    @property
    def is_spent(self) -> bool:
        return self.memory.is_whole or self.memory.threshold < _LEAST

    def advance(self) -> None:
        memory, variables = self.memory, self.systems.variables
        wanted = int((self.next_effort() + memory.effort) / self.cost) + 1
        if not memory.effort and self.judge.has_slow_states:
            wanted = min(wanted, _TRIAL_STATES)
        every = math.prod(np.diff(variables.levels.start).tolist()) if variables.log10_states < 15 else math.inf
        memory.before = memory.threshold
        memory.threshold, count, fall = min(memory.threshold, _departures(variables)[2]), 0, 2.0
        while not self.is_spent and count * len(self._steps(memory.threshold)) < wanted:
            lower = memory.threshold / fall
            found = len(_walk(variables, lower, 8 * wanted).weight)
            if found == 8 * wanted:  # many states are equally likely, so come closer, and then give up on them
                fall = math.sqrt(fall)
                if fall < 1.001:
                    memory.is_whole, memory.effort = False, 2 * memory.effort + _FIRST_ROUND_SECONDS
                    break
                continue
            memory.threshold, fall, count = lower, fall**2 if found == count and fall < 1e10 else min(fall, 2.0), found
            memory.is_whole = count == every and len(self._steps(lower)) == np.count_nonzero(memory.risk)
        steps = len(self._steps(memory.threshold))
        tasks = math.ceil((count * self.cost + self.judge.step_seconds) * steps / _TASK_SECONDS) if count else 0
        chunks = min(tasks, steps)
        parts = math.ceil(tasks / max(chunks, 1))
        memory.shares = [[chunk, chunks, part, parts] for chunk in range(chunks) for part in range(parts)]

    def pending(self) -> list[Task]:
        memory, tasks = self.memory, []
        for chunk, chunks, part, parts in memory.shares:
            steps = self._steps(memory.threshold)[chunk::chunks]
            share = StatesToList(steps, memory.risk[steps], memory.threshold, memory.before, part, parts)
            tasks.append(Task(solve_share, self.judge, share, min(self.next_effort(), _TASK_SECONDS)))
        return tasks

    def merge(self, task: Task, result: tuple[Attributed, int, float]) -> None:
        memory, (found, states, hours) = self.memory, result
        del memory.shares[0]
        memory.sums += found.sums[:, :2]
        memory.states, memory.hours = memory.states + states, memory.hours + hours
        memory.effort += max((states + 100) * self.judge.state_seconds, found.seconds)
        memory.judging += found.seconds
