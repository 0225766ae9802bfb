"""Judges states of a reduced problem, by repairing the flow that it has with everything up."""

from ...flow.graph import Graph, Levels, Steps, inject
from ...flow.jit import Array, kernel
from ...flow.max_flow import Flow, rebalance, remember, repair, set_capacity, undo, write_region
from ...systems.arrays import States


@kernel
def judge_reduced(
    graph: Graph,
    levels: Levels,
    steps: Steps,
    owner: Array,
    states: States,
    flow: Flow,
    saved: Flow,
    injection: Array,
    unmet: Array,
    regions: Array,
) -> None:
    """Write each row's unmet demand. The deficit regions of the short ones go in turn to `regions`, if it has rows."""
    short = 0
    for row in range(len(states.step)):
        if row == 0 or states.step[row] != states.step[row - 1]:
            inject(steps, states.step[row], injection)
            rebalance(graph, flow, injection)
            repair(graph, flow)
            remember(flow, saved)
        state = states.state[row]
        for level in states.level[states.start[state] : states.start[state + 1]]:
            set_capacity(graph, flow, owner[level], levels.value[level])
        unmet[row] = repair(graph, flow)
        if unmet[row] and len(regions):
            write_region(flow, regions[short])
            short += 1
        undo(graph, flow, saved)
