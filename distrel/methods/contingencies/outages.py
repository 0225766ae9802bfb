"""The components of a study that can fail, and what any set of their outages sheds."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...flow.jit import Array
from ...judges.choice import judge_of
from ...judges.transport.states import TransportJudge
from ...model.network import Node, rebuilt
from ...model.study import Study
from ...systems.arrays import States
from ...systems.systems import Systems


def _with_single_units(node: Node) -> Node:
    if all(unit.count == 1 for unit in node.units):
        return node
    units = []
    for number, unit in enumerate(node.units, 1):
        name = unit.id or f"unit {number} at {node.id}"
        names = [name] if unit.count == 1 else [f"{name} #{copy}" for copy in range(1, unit.count + 1)]
        units += [replace(unit, count=1, id=each) for each in names]
    return replace(node, units=tuple(units))


def _name(key: Hashable, study: Study) -> str:
    assert isinstance(key, tuple)
    if any(key == group.members for group in study.network.groups):
        return " + ".join(key)
    kind, name, *_ = key
    return name.removeprefix("capacity:") if kind == "capacity" else name


class Outages:
    """Components are numbered from the likeliest to fail. One with several levels is out at its worst."""

    def __init__(self, study: Study) -> None:
        network = study.network
        study = replace(study, network=rebuilt(network, map(_with_single_units, network.nodes), network.links))
        self.systems = Systems([study])
        variables, chance = self.systems.variables, self.systems.variables.levels.probability
        order = np.argsort(-chance[variables.bottom], kind="stable")
        self.level, self.names = variables.bottom[order], [_name(self.systems.keys[each], study) for each in order]
        self.rate, self.p_up = chance[self.level], chance[variables.top[order]]
        self.p_between = variables.by_edge(chance * ~np.isin(np.arange(len(chance)), [self.level, variables.top]))[
            order
        ]
        self.is_dc, self.count = study.is_dc, len(order)

    @cached_property
    def judge(self) -> TransportJudge:
        return judge_of(self.systems)

    def states(self, sets: Array) -> States:
        """`sets` is [sets, size], of components."""
        count, rows = len(sets), np.arange(len(sets))
        start, level = np.arange(count + 1) * sets.shape[1], self.level[sets].ravel().astype(np.int32)
        return States(start, level, rows, np.zeros(count, np.int64), np.ones(count))

    def unmet(self, sets: Array) -> Array:
        return self.judge.unmet(self.states(sets))[:, 0] if len(sets) else np.zeros(0)

    @cached_property
    def intact(self) -> float:
        """The unmet demand with nothing out."""
        return float(self.unmet(np.zeros((1, 0), np.int64))[0])

    def chance_of_just(self, sets: Array) -> Array:
        """Return the chance that each set is out, and all else is up."""
        return np.exp(np.log(self.p_up).sum() + np.log(self.rate / self.p_up)[sets].sum(axis=1))

    def by_size(self, order: int) -> tuple[Array, Array, float]:
        """Return for each size up to `order` the sum of its sets' probabilities, and of their chances of being just so.

        Then comes the chance of any other state. The recursions only add, so that a small one is precise.
        """
        products, chances, beyond = np.eye(1, order + 1)[0], np.eye(1, order + 1)[0], 0.0
        for rate, p_up, p_between in zip(self.rate, self.p_up, self.p_between, strict=True):
            beyond += chances[-1] * rate + chances.sum() * p_between
            products[1:] += rate * products[:-1]
            chances = p_up * chances + np.append(0, rate * chances[:-1])
        return products, chances, float(beyond)
