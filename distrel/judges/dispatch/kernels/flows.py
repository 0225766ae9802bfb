"""The flows of dispatched steps, by one rule: each node in turn takes the nearest supply that is left."""

from ....flow.graph import Graph
from ....flow.jit import Array, kernel
from ....flow.max_flow import Flow, solve_state


@kernel
def nearest_flows(graph: Graph, flow: Flow, injections: Array, capacities: Array, amounts: Array, left: Array) -> None:
    """Write each step's flow on each edge, and the balance that is left at each vertex."""
    for step in range(len(injections)):
        for half in range(len(flow.amount)):
            flow.amount[half] = 0
        solve_state(graph, flow, capacities[step], injections[step])
        for edge in range(capacities.shape[1]):
            amounts[step, edge] = flow.amount[2 * edge]
        for vertex in range(len(flow.balance)):
            left[step, vertex] = flow.balance[vertex]
