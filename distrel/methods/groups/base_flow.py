"""The flow that every repair starts from, and the repairs of single outages."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...flow.graph import SOURCE, Graph, Levels, build_graph
from ...flow.jit import Array
from ...flow.max_flow import REGION, VISITS, flow_at
from ...flow.ragged import gather_rows
from ...flow.spread import spread_flow
from ...model.stored import stored
from ...problems.problem import Problem
from .kernels.repair import PRICE_CELLS, Prices, Repairer, Traffic, demand_shares, new_repairer, route_outages
from .kernels.table import WIDTH, GroupTable

_PASSES = 3  # over the single outages; the first has no prices yet, and a fourth gains about a tenth
_HOPS_FOR_A_SUPPLY = 30  # a repair goes this much out of its way to spare a plant; further makes every search long
_LOADS_EACH = 16  # room for a single outage's loads, to begin with


@stored("BaseFlow")
@dataclass(frozen=True)
class BaseFlow:
    injection: Array  # int64[vertices]
    amounts: Array  # int64[edges], with a firm supply after the problem's own edges for each positive injection
    unmet: int
    short: Array  # its deficit region
    price: Array
    hop: float
    alone: Array  # int64[levels]: what each one sheds by itself, beyond `unmet`
    steps: Array  # those whose lowest injections these are
    shares: Array  # [those steps]: see `demand_shares`


class FixedNetwork:
    """A problem's graph at fixed injections. Positive ones become supplies, so that what is left of them is room."""

    def __init__(self, problem: Problem, injection: Array) -> None:
        firm, graph, levels = np.flatnonzero(injection > 0), problem.graph, problem.levels
        self.problem, self.demand = problem, np.minimum(injection, 0)
        tails, heads = np.append(graph.target[1::2], 0 * firm + SOURCE), np.append(graph.target[::2], firm)
        self.graph: Graph = build_graph(problem.vertices, tails, heads, np.append(graph.two_way, 0 * firm))
        self.levels = Levels(
            np.append(levels.start, levels.start[-1] + 1 + np.arange(len(firm))).astype(np.int32),
            np.append(levels.value, injection[firm]),
            np.append(levels.probability, np.ones(len(firm))),
        )
        self.top, self.is_supply = self.levels.value[self.levels.start[1:] - 1], tails == SOURCE
        self.falling = np.append(problem.falling, np.zeros(len(firm)))

    def repairer(self, amounts: Array) -> Repairer:
        """Every balance is 0: what the base flow leaves unmet is counted once, apart from the repairs."""
        flow, base = (flow_at(self.graph, self.top, amounts) for _ in range(2))
        return new_repairer(self.graph, flow, base, self.problem.owner)

    def room(self, amounts: Array) -> Array:
        return np.column_stack([self.top - amounts, self.top * self.graph.two_way + amounts]).ravel()

    def prices(self, amounts: Array, price: Array, hop: float) -> Prices:
        return Prices(price, PRICE_CELLS / np.maximum(self.room(amounts), 1), hop)


def solve_base(problem: Problem, steps: Array) -> tuple[BaseFlow, GroupTable, int]:
    """For the lowest injections of these steps. Also returns the table of single outages, and the vertices searched."""
    injection, shares = problem.envelope(steps)[0], np.zeros(len(steps))
    demand_shares(problem.steps._replace(series=problem.steps.series[steps]), injection, 0 * injection, shares)
    network = FixedNetwork(problem, injection)
    flow, unmet = spread_flow(network.graph, network.top, network.demand, is_level=True)
    amounts, halves = flow.amount[::2].copy(), len(flow.amount)
    outages = np.flatnonzero(np.arange(len(problem.owner)) < problem.top[problem.owner]).astype(np.int32)
    outages = outages[np.argsort(-problem.hazard[outages], kind="stable")]
    probability, links = problem.hazard[outages], network.falling[~network.is_supply]
    supplies = network.falling[network.is_supply & (network.falling > 0)]
    cheapest = float(supplies.min()) if len(supplies) else 0.0
    hop = float(links.mean()) if links.any() else cheapest / _HOPS_FOR_A_SUPPLY
    discount = np.zeros(halves)
    discount[::2] = network.is_supply * max(cheapest - _HOPS_FOR_A_SUPPLY * hop, 0)
    space = _LOADS_EACH * _PASSES * len(outages) + halves
    while True:
        prices = network.prices(amounts, np.zeros((halves, PRICE_CELLS + 1), np.float32), hop)
        prices.price[:, 1:] = np.maximum(np.repeat(network.falling, 2) - discount, 0)[:, None]
        rates, span = np.zeros((halves, PRICE_CELLS + 1)), np.zeros((len(outages), 2), np.int64)
        loads = np.empty(space, np.int32), np.empty(space, np.int64)
        traffic = Traffic(rates, discount, np.zeros(PRICE_CELLS + 1), span, *loads)
        repairer, shed = network.repairer(amounts), np.zeros(len(outages), np.int64)
        if route_outages(network.graph, network.levels, repairer, prices, outages, probability, _PASSES, traffic, shed):
            break
        space *= 8
    start, places = gather_rows(np.append(span[:, 0], span[-1:, 1] if len(span) else 0), np.arange(len(outages)))
    members = np.full((len(outages), WIDTH), -1, np.int32)
    members[:, 0] = outages
    alone = np.zeros(len(problem.owner), np.int64)
    alone[outages] = shed
    short = flow.region[: flow.counts[REGION]].copy()
    base = BaseFlow(injection, amounts, unmet, short, prices.price, hop, alone, steps, shares)
    table = GroupTable(members, probability, shed, start, traffic.half[places], traffic.load[places])
    return base, table, int(flow.counts[VISITS] + repairer.flow.counts[VISITS])
