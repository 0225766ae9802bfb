"""A maximum flow that leaves room everywhere, so that repairs are short and small."""

import numpy as np

from .graph import SOURCE, Graph
from .jit import Array
from .max_flow import Flow, new_flow, unmet_demand

_RAMP_STEPS = 12  # more hardly improve the flow
_FEW_STEPS, _MANY_EDGES = 3, 50_000  # in so large a network each takes a second
_FIRST_LINK_SHARE = 0.2  # of its capacity, which a link may carry at the start of the ramp
_FIRST_SUPPLY, _LAST_SUPPLY = 0.8, 1.4  # times the demand, on offer at its start and its end


def spread_flow(graph: Graph, top: Array, injection: Array, is_level: bool) -> tuple[Flow, int]:
    """The flow and its unmet demand at the capacities `top`, which are reached bit by bit.

    If it `is_level`, all plants rise to the same output: the small ones run full, and the large ones hold the reserve
    and have less to replace when they fail. Otherwise each keeps the same share spare, so that some is always near.
    """
    supply, flow = graph.target[1::2] == SOURCE, new_flow(graph)
    sizes = np.sort(np.append(top[supply], 0)).astype(float)
    on_offer = np.cumsum(sizes) + sizes * np.arange(len(sizes))[::-1]
    steps = _RAMP_STEPS if len(top) < _MANY_EDGES else _FEW_STEPS
    for along in np.arange(1, steps + 1) / steps:
        wanted = -float(injection.sum()) * (_FIRST_SUPPLY + along * (_LAST_SUPPLY - _FIRST_SUPPLY))
        links = top * (_FIRST_LINK_SHARE + along * (1 - _FIRST_LINK_SHARE))
        plants = np.interp(wanted, on_offer, sizes) if is_level else top * np.clip(wanted / max(on_offer[-1], 1), 0, 1)
        capacities = np.where(supply, plants, links).astype(np.int64)
        unmet_demand(graph, flow, np.minimum(capacities, top), injection)
    return flow, unmet_demand(graph, flow, top, injection)
