"""One step of Doulliez and Jamoulle's decomposition: what the flows at an interval's upper corner prove.

The unmet demand of a state is the largest deficit of any set of vertices. A *plain* certificate has one
flow: where each edge outside its cut covers that flow, the largest deficit is the INNER set's.

A *slack* certificate has more. With unlimited demand at a slack node, a flow shows that OUTER is the worst set
that holds the slack node. Further slack nodes are kept if their flows show the same set. With unlimited supply at all
the slack nodes kept, a last flow shows that INNER is the worst set that holds none. The unmet demand is then the
larger of two deficits, which a convolution resolves. The more slack nodes, the less that last flow leans on
random supply. docs/guarantees.md, "Intervals", has the argument.
"""

from typing import NamedTuple

import numpy as np

from ....flow.graph import SOURCE, UNLIMITED, Graph, covering, enters
from ....flow.heap import heap_pop, heap_push
from ....flow.jit import Array, compiled
from ....flow.max_flow import PULL, PUSH, REGION, SEALED, Flow, route, unseal_from
from .probable_flow import Interval, allow, cheapest_path, clear_all, keep_spare, odds, relieve

INNER, OUTER = 1, 2
PLAIN, EITHER, SLACK = range(3)
COUNT, IS_SLACK, INNER_DEFICIT, OUTER_DEFICIT, PLATE_DEFICIT, INNER_DOUBT, OUTER_DOUBT, SETTLED = range(8)
TIME_SEGMENT, TIME_TOP, TIME_BOTTOM = range(8, 11)
PLAIN_ODDS, SLACK_ODDS = range(11, 13)
FACTS = 13
_SPARE = 2  # the row of `Trials` in which a further slack node is tried
_NEAR_THE_ROOT = 3  # a better flow this high in the tree serves many intervals, so it gets the full effort
_CLOSE_ODDS = 2  # the other kind of certificate is tried if an ancestor found it within this factor


class Rules(NamedTuple):
    least: Array  # int64[vertices]: each vertex's lowest injection over the steps
    most: Array  # int64[vertices]: its highest
    slack_nodes: Array  # int64[slack_nodes]
    kind: int  # PLAIN, EITHER or SLACK
    strict: bool  # keep the deficit region the same throughout the decided interval
    widest: int  # the largest margin that a convolution can cover exactly
    effort: int  # how many levels `relieve` may try to do without


class Certificates(NamedTuple):
    """Certificates, a row each. The first rows belong to the depths of a walk; the rest are kept."""

    flows: Array  # int64[rows, 2 + slack_nodes, edges]: the plain flow, the one from the slack_nodes, and one to each
    edge: Array  # int32[rows, edges]: child i is where edge[i] is the first to miss need[i]
    need: Array  # int32[rows, edges]
    carried: Array  # int64[rows, edges]: the flow on edge[i]
    child: Array  # int32[rows, edges]: the row that keeps child i, or 0
    side: Array  # uint8[rows, vertices]: INNER and OUTER bits
    facts: Array  # int64[rows, FACTS]
    used: Array  # int64[1]


class Trials(NamedTuple):
    """Work space for a plain (row 0) and a slack (row 1) certificate, and for trying a slack node (row 2)."""

    need: Array  # int32[3, edges]
    carried: Array  # int64[3, edges]
    side: Array  # uint8[3, vertices]
    facts: Array  # int64[3, FACTS]
    kept: Array  # bool[slack_nodes]
    nothing: Array  # int64[2 edges]: zero capacities, under which a search can only cancel flow


@compiled
def resume_flow(graph: Graph, flow: Flow, interval: Interval, amounts: Array, injection: Array) -> None:
    """Start from another interval's flow, cut down to this one, and allow the levels that it uses."""
    unseal_from(flow, 0)
    for vertex in range(len(injection)):
        flow.balance[vertex] = injection[vertex]
    for edge in range(len(amounts)):
        top = interval.value[interval.upper[edge]]
        amount = max(min(amounts[edge], top), -top)
        flow.amount[2 * edge], flow.amount[2 * edge + 1] = amount, -amount
        flow.balance[graph.target[2 * edge]] += amount
        flow.balance[graph.target[2 * edge + 1]] -= amount
        level = covering(interval.value, interval.allowed[edge], interval.upper[edge], abs(amount))
        allow(graph, flow, interval, edge, level)


@compiled
def _require(graph: Graph, flow: Flow, interval: Interval, trials: Trials, row: int, mask: int) -> None:
    """Every edge outside the cut must cover its flow."""
    need, side, carried = trials.need[row], trials.side[row], trials.carried[row]
    for edge in range(len(need)):
        amount = abs(flow.amount[2 * edge])
        if mask == INNER or graph.target[2 * edge + 1] != SOURCE:
            carried[edge] = max(carried[edge], amount)
        if interval.value[need[edge]] < amount and not enters(graph, side, mask, edge):
            need[edge] = covering(interval.value, need[edge], interval.upper[edge], amount)


@compiled
def _drain(graph: Graph, flow: Flow, trials: Trials) -> None:
    """Take back the flow that ends in a surplus, so that nothing is needed for it."""
    for vertex in range(1, len(flow.balance)):
        if flow.balance[vertex] > 0 and not flow.endless[vertex]:
            route(graph, flow, trials.nothing, vertex, PUSH, 0)


@compiled
def _pass_on_shortage(graph: Graph, flow: Flow, injection: Array, trials: Trials) -> bool:
    """Take back flow that leaves a vertex which no longer receives it. Returns whether there was any."""
    any_left = False
    for index in range(flow.counts[REGION]):
        any_left |= flow.balance[flow.region[index]] < min(injection[flow.region[index]], 0)
    if not any_left:
        return False
    unseal_from(flow, 0)
    for vertex in range(len(injection)):
        flow.balance[vertex] -= min(injection[vertex], 0)
    for vertex in range(1, len(injection)):
        if flow.balance[vertex] < 0 and not flow.endless[vertex]:
            route(graph, flow, trials.nothing, vertex, PULL, 0)
    for vertex in range(len(injection)):
        flow.balance[vertex] += min(injection[vertex], 0)
    return True


@compiled
def serve(graph: Graph, flow: Flow, interval: Interval, rules: Rules, trials: Trials, row: int, tries: int) -> None:
    """Serve all the demand that can be served, and record the deficit region as INNER."""
    side, facts, need = trials.side[row], trials.facts[row], trials.need[row]
    clear_all(graph, flow, interval, PULL)
    if _pass_on_shortage(graph, flow, rules.least, trials):
        clear_all(graph, flow, interval, PULL)
    _drain(graph, flow, trials)
    if tries:
        relieve(graph, flow, interval, tries, need, trials.nothing)
    for index in range(flow.counts[REGION]):
        vertex = flow.region[index]
        side[vertex] |= INNER
        facts[INNER_DEFICIT] -= flow.balance[vertex]
        facts[INNER_DOUBT] += max(rules.most[vertex] - rules.least[vertex] + flow.balance[vertex], 0)
        if rules.strict and flow.balance[vertex] == 0:
            keep_spare(graph, flow, interval, flow.via[vertex], need)
    _require(graph, flow, interval, trials, row, INNER)


@compiled
def _gather(
    graph: Graph, flow: Flow, interval: Interval, rules: Rules, trials: Trials, row: int, slack_node: int
) -> None:
    """Send all the supply that can be sent to demands or the slack node, and record who gets it as OUTER."""
    side, facts, need = trials.side[row], trials.facts[row], trials.need[row]
    flow.endless[slack_node] = True
    clear_all(graph, flow, interval, PUSH)
    flow.endless[slack_node], varies = False, False
    if rules.strict:
        unseal_from(flow, 0)
        cheapest_path(graph, flow, interval, slack_node, PULL, 1, np.inf)
        clear_all(graph, flow, interval, PULL)
    for vertex in range(1, len(side)):
        balance = flow.balance[vertex]
        facts[PLATE_DEFICIT] -= balance
        if (flow.seen[vertex] == SEALED) == rules.strict:
            side[vertex] = OUTER
            facts[OUTER_DEFICIT] -= balance
            if rules.strict and balance == 0 and vertex != slack_node:
                keep_spare(graph, flow, interval, flow.via[vertex], need)
        else:
            facts[OUTER_DOUBT] += max(rules.most[vertex] - rules.least[vertex] - balance, 0)
            facts[SETTLED] = 0
            varies |= rules.most[vertex] > rules.least[vertex]
    if not facts[SETTLED] and not varies:
        unseal_from(flow, 0)
        flow.endless[slack_node] = True
        _drain(graph, flow, trials)
        flow.endless[slack_node] = False
    _require(graph, flow, interval, trials, row, OUTER)


@compiled
def begin(interval: Interval, trials: Trials, row: int, floor: Array) -> None:
    for edge in range(len(floor)):
        interval.allowed[edge] = trials.need[row, edge] = floor[edge]
        trials.carried[row, edge] = 0
    for vertex in range(trials.side.shape[1]):
        trials.side[row, vertex] = 0
    for fact in range(FACTS):
        trials.facts[row, fact] = 0
    trials.facts[row, SETTLED] = 1


@compiled
def _save_flow(flow: Flow, amounts: Array) -> None:
    for edge in range(len(amounts)):
        amounts[edge] = flow.amount[2 * edge]


@compiled
def _keep_slack_node(trials: Trials) -> bool:
    """Add the tried slack node's needs to the slack certificate, if it found the same worst set."""
    for vertex in range(trials.side.shape[1]):
        if trials.side[_SPARE, vertex] != trials.side[1, vertex]:
            return False
    for edge in range(trials.need.shape[1]):
        trials.need[1, edge] = trials.need[_SPARE, edge]
        trials.carried[1, edge] = max(trials.carried[1, edge], trials.carried[_SPARE, edge])
    trials.facts[1, OUTER_DOUBT] = max(trials.facts[1, OUTER_DOUBT], trials.facts[_SPARE, OUTER_DOUBT])
    return True


@compiled
def _slack(
    graph: Graph, flow: Flow, interval: Interval, rules: Rules, trials: Trials, flows: Array, tries: int
) -> None:
    for number in range(len(rules.slack_nodes)):
        row, amounts = _SPARE if number else 1, flows[2 + number]
        begin(interval, trials, row, trials.need[1] if number else interval.lower)
        for slot in range(graph.first[SOURCE], graph.first[SOURCE + 1]):
            amounts[graph.half[slot] >> 1] = UNLIMITED
        resume_flow(graph, flow, interval, amounts, rules.most)
        _gather(graph, flow, interval, rules, trials, row, rules.slack_nodes[number])
        _save_flow(flow, amounts)
        trials.kept[number] = number == 0 or _keep_slack_node(trials)
    for edge in range(len(interval.lower)):
        interval.allowed[edge] = trials.need[1, edge]
    for number in range(len(rules.slack_nodes)):
        flow.endless[rules.slack_nodes[number]] = trials.kept[number]
    resume_flow(graph, flow, interval, flows[1], rules.least)
    serve(graph, flow, interval, rules, trials, 1, tries)
    _save_flow(flow, flows[1])
    for slack_node in rules.slack_nodes:
        flow.endless[slack_node] = False
    if rules.strict and trials.facts[1, INNER_DEFICIT] > 0:
        # Telling the two regions' unmet demands apart needs a constant inner deficit.
        for edge in range(len(interval.lower)):
            if enters(graph, trials.side[1], INNER, edge):
                trials.need[1, edge] = interval.upper[edge]


@compiled
def _fits(graph: Graph, interval: Interval, rules: Rules, trials: Trials) -> bool:
    """Whether the slack certificate's convolution fits the table."""
    facts, side = trials.facts[1], trials.side[1]
    if facts[SETTLED] and facts[INNER_DEFICIT] == 0:
        return True
    margin = facts[INNER_DEFICIT] - facts[OUTER_DEFICIT]
    for edge in range(len(interval.lower)):
        if enters(graph, side, INNER, edge):
            margin += interval.value[interval.upper[edge]] - interval.value[interval.lower[edge]]
    return margin <= rules.widest


@compiled
def _odds_against(interval: Interval, need: Array) -> int:
    """The odds against the decided interval, in parts per 10^12."""
    inverse = 1.0
    for edge in range(len(need)):
        if need[edge] > interval.lower[edge]:
            inverse *= 1 + odds(interval, edge, interval.lower[edge], need[edge])
    return int(min(inverse - 1, 1e6) * 1e12)


@compiled
def adopt(interval: Interval, trials: Trials, row: int, certificates: Certificates, slot: int) -> None:
    """Store a trial, with its most probable child first."""
    need, count = trials.need[row], 0
    for edge in range(len(need)):
        if need[edge] > interval.lower[edge]:
            cost = -odds(interval, edge, interval.lower[edge], need[edge])
            heap_push(interval.heap_cost, interval.heap_half, count, cost, edge)
            count += 1
    for index in range(count):
        edge = interval.heap_half[0]
        heap_pop(interval.heap_cost, interval.heap_half, count - index)
        certificates.edge[slot, index], certificates.need[slot, index] = edge, need[edge]
        certificates.carried[slot, index], certificates.child[slot, index] = trials.carried[row, edge], 0
    for vertex in range(trials.side.shape[1]):
        certificates.side[slot, vertex] = trials.side[row, vertex]
    for fact in range(FACTS):
        certificates.facts[slot, fact] = trials.facts[row, fact]
    certificates.facts[slot, COUNT], certificates.facts[slot, IS_SLACK] = count, row
    if trials.facts[row, INNER_DEFICIT] > 0:
        certificates.facts[slot, SETTLED] = 0


@compiled
def certify(
    graph: Graph,
    flow: Flow,
    interval: Interval,
    rules: Rules,
    trials: Trials,
    certificates: Certificates,
    parent: int,
    slot: int,
    depth: int,
) -> None:
    """Repair the parent's flows for this interval and store the more probable certificate in `slot`.

    It is SETTLED if the decided interval loses nothing (plain) or only what the copper plate does (slack).
    """
    flows, chosen = (
        certificates.flows[slot],
        certificates.facts[parent, IS_SLACK] if rules.kind == EITHER else rules.kind // SLACK,
    )
    for kind in range(len(flows)):
        for edge in range(flows.shape[1]):
            flows[kind, edge] = certificates.flows[parent, kind, edge]
    tries = rules.effort if depth <= _NEAR_THE_ROOT else min(rules.effort, 1)
    plain_odds, slack_odds = certificates.facts[parent, PLAIN_ODDS], certificates.facts[parent, SLACK_ODDS]
    for row in (chosen, 1 - chosen):
        if row:
            _slack(graph, flow, interval, rules, trials, flows, tries)
            slack_odds = _odds_against(interval, trials.need[1])
            usable = rules.kind == SLACK or _fits(graph, interval, rules, trials)
        else:
            begin(interval, trials, 0, interval.lower)
            resume_flow(graph, flow, interval, flows[0], rules.least)
            serve(graph, flow, interval, rules, trials, 0, tries)
            _save_flow(flow, flows[0])
            plain_odds, usable = _odds_against(interval, trials.need[0]), True
        own, other = (slack_odds, plain_odds) if row else (plain_odds, slack_odds)
        if row != chosen:
            chosen = row if usable and own < other else chosen
        elif not usable:
            slack_odds = UNLIMITED
        elif (
            rules.kind != EITHER
            or own == 0
            or (other > _CLOSE_ODDS * own and trials.facts[row, SETTLED] and not trials.facts[row, INNER_DEFICIT])
        ):
            break
    adopt(interval, trials, chosen, certificates, slot)
    certificates.facts[slot, PLAIN_ODDS], certificates.facts[slot, SLACK_ODDS] = plain_odds, slack_odds
