"""The effect of each single outage."""

from ...flow.graph import Graph, Levels
from ...flow.jit import Array, kernel
from ...flow.max_flow import Flow, remember, repair, set_capacity, undo
from ..fatal_cuts.kernels import CutBuffer, add_cut


@kernel
def single_outages(
    graph: Graph,
    levels: Levels,
    flow: Flow,
    saved: Flow,
    base: int,
    unmet: Array,
    owner: Array,
    outage: Array,
    cuts: CutBuffer,
) -> None:
    """From a maximum flow at the top levels, which leaves `base` unmet, write what each level does on its own.

    If `base` is 0, each fatal level goes to `cuts`. `unmet` may be empty, and `outage` is work space.
    """
    remember(flow, saved)
    for edge in range(len(graph.two_way)):
        worst = base
        for level in range(levels.start[edge + 1] - 1, levels.start[edge] - 1, -1):
            if levels.value[level] < abs(flow.amount[2 * edge]):
                set_capacity(graph, flow, edge, levels.value[level])
                worst = repair(graph, flow)
            if len(unmet):
                unmet[level] = worst
            if worst > 0 and base == 0:
                outage[0] = level
                add_cut(graph, flow, owner, outage, levels.probability[level], 0.0, cuts)
        undo(graph, flow, saved)
