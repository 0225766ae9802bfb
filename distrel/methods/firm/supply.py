"""A study with firm supply or firm demand added."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...flow.jit import Array
from ...model.errors import InputError, quoted
from ...model.facts import peak_demands, total_supply
from ...model.network import Arc, Node, rebuilt
from ...model.quantity import Distribution, as_level
from ...model.study import Study

_LONGEST_WEIGHT = 10**6  # as a denominator. A longer one is rounded, or the sums would not fit in whole numbers.


class Placement:
    """Where firm supply goes: to one node, or to all in proportion to their peak demands in `like`."""

    def __init__(self, like: Study) -> None:
        peaks = peak_demands(like)
        weights = {like.at: Fraction(1)} if like.at else {name: peak for name, peak in peaks.items() if peak}
        if not weights:
            raise InputError("no node has a demand to share firm supply by. Name a node with `at`.")
        self.weights = {
            name: weight if weight.denominator <= _LONGEST_WEIGHT else Fraction(f"{float(weight):.9g}")
            for name, weight in weights.items()
        }
        changed = like.credit.study.network.index if like.credit else like.network.index
        if missing := self.weights.keys() - changed.keys():
            raise InputError(f"the changed system has no node {quoted(min(missing))} to put a firm amount at.")
        self.total, self.peak = sum(self.weights.values()), float(sum(peaks.values()))
        systems = [like, like.credit.study] if like.credit else [like]
        sizes = (float(sum(peak_demands(system).values())) + total_supply(system) for system in systems)
        self.reach = 4 * max(sizes) or 1.0  # no more than this is tried, either way

    def rounded(self, amount: float, within: float) -> Fraction:
        """A near amount whose shares have few digits."""
        step = Fraction(10) ** math.floor(math.log10(within / self.total))
        return round(Fraction(amount) / self.total / step) * step * self.total

    def shares(self, study: Study, amounts: Array) -> Array:
        """[amounts, nodes]."""
        return np.outer(amounts, [float(self.weights.get(node.id, 0) / self.total) for node in study.network.nodes])

    def added(self, study: Study, amount: Fraction) -> Study:
        """Asking for its adequacy. A negative amount is a demand."""
        network, nodes, links = study.network, [], list(study.network.links)
        joint = {member for group in network.groups for member in group.members}
        for node in network.nodes:
            share = as_level(amount * self.weights.get(node.id, 0) / self.total)
            if share and (not node.injection.is_zero or f"injection:{node.id}" in joint):
                name = f"firm at {node.id}"
                while name in network.index:
                    name += "'"
                links.append(Arc(name, node.id, math.inf) if share > 0 else Arc(node.id, name, math.inf))
                nodes += [node, Node(name, injection=share)]
            else:
                nodes.append(replace(node, injection=Distribution.of(share, signed=True)) if share else node)
        return replace(study.plain(), network=rebuilt(network, nodes, links) if amount else network)
