"""The state with everything up, and the effect of each single outage."""

from ...flow.graph import Graph, Levels
from ...flow.jit import Array, kernel
from ...flow.max_flow import REGION, Flow, remember, repair, set_capacity, solve_state, undo


@kernel
def single_outages(
    graph: Graph,
    levels: Levels,
    injection: Array,
    ramp: Array,
    flow: Flow,
    saved: Flow,
    unmet: Array,
    apart: Array,
    claimed: Array,
) -> int:
    """Solve at the top levels, then write to `unmet` what each level of each edge does on its own.

    The flow is built up through the capacities in the rows of `ramp`, the last of them the top ones,
    which spreads spare capacity around and keeps later searches short. An edge is marked `apart` if its
    deficit region overlaps that of no earlier such edge. Returns the unmet demand at the top; if there
    is any, `claimed` ends up as its region.
    """
    base = 0
    for row in range(len(ramp)):
        base = solve_state(graph, flow, ramp[row], injection)
    remember(flow, saved)
    for index in range(flow.counts[REGION]):
        claimed[flow.region[index]] = True
    for edge in range(len(apart)):
        worst = base
        for level in range(levels.start[edge + 1] - 1, levels.start[edge] - 1, -1):
            if levels.value[level] < abs(flow.amount[2 * edge]):
                set_capacity(graph, flow, edge, levels.value[level])
                worst = repair(graph, flow)
            unmet[level] = worst
        if worst > 0 and base == 0:
            apart[edge] = True
            for index in range(flow.counts[REGION]):
                apart[edge] &= not claimed[flow.region[index]]
            for index in range(flow.counts[REGION]):
                claimed[flow.region[index]] |= apart[edge]
        undo(graph, flow, saved)
    return base
