"""Judges a step with shares of the stores' and the responses' power as firm supply, which foretell its loss."""

from ....flow.jit import Array, branching, compiled, kernel
from ....flow.max_flow import repair
from ....flow.regions import Regions, note_regions
from ....systems.arrays import States
from .network import LOAD, Net, WalkScratch, change_depth, enter_step, inject
from .responses import POWER, Responses, is_available, response_value
from .stores import OUTPUT, Stores, is_up, rounded_up, value_at

CREDITS = (0.0, 0.5, 1.0)


@compiled
def _give(net: Net, stores: Stores, responses: Responses, work: WalkScratch, step: int, halves: int) -> None:
    """Bring what each device injects to so many halves of its output. A seasonal store always has both."""
    for store in range(len(stores.edge)):
        output = rounded_up(net, value_at(net, stores, store, OUTPUT, step)) if is_up(stores, work, store) else 0
        given = output if stores.is_seasonal[store] else output * halves // 2
        inject(work, stores.vertex[store], given - stores.added[store, 0])
        stores.added[store, 0] = given
    for response in range(len(responses.exit)):
        output = 0
        if is_available(responses, work, response):
            output = rounded_up(net, response_value(net, responses, response, POWER, step))
        inject(work, responses.exit[response], output * halves // 2 - responses.added[response])
        responses.added[response] = output * halves // 2


@compiled
def judge_credits(
    net: Net,
    stores: Stores,
    responses: Responses,
    work: WalkScratch,
    step: int,
    unmet: int,
    amounts: Array,
    regions: Regions,
    row: int,
) -> None:
    """Write the unmet demand with each of the CREDITS, for a step that is short by `unmet` with none.

    The injections are left as they were, but the flow needs repair.
    """
    has_devices, has_seasonal = len(stores.edge) + len(responses.exit) > 0, False
    for store in range(len(stores.edge)):
        stores.added[store, 0] = 0
        has_seasonal |= stores.is_seasonal[store]
    for credit in range(len(amounts)):
        if (credit or has_seasonal) and has_devices and unmet:
            _give(net, stores, responses, work, step, credit)
            unmet = repair(net.graph, work.flow)
            if unmet <= net.noise:
                unmet = 0
        amounts[credit] = unmet
        if unmet and (has_devices or not credit) and len(regions.unmet):
            note_regions(net.graph, work.flow, regions, row, credit)
    for store in range(len(stores.edge)):
        inject(work, stores.vertex[store], -stores.added[store, 0])
    for response in range(len(responses.exit)):
        inject(work, responses.exit[response], -responses.added[response])
        responses.added[response] = 0


@kernel
@branching
def judge_steps(
    net: Net,
    stores: Stores,
    responses: Responses,
    work: WalkScratch,
    firm: Array,
    states: States,
    unmet: Array,
    regions: Regions,
) -> None:
    """Write `unmet[row, credit]`, which starts as 0. Also note the `regions`, if they have room."""
    for row in range(len(states.step)):
        work.place[LOAD], step = divmod(states.step[row], len(net.durations))
        state = states.state[row]
        levels = states.level[states.start[state] : states.start[state + 1]]
        for level in levels:
            change_depth(net, work, net.level_variable[level], net.level_depth[level], False)
        without = enter_step(net, work, step, firm)
        if without > net.noise:
            judge_credits(net, stores, responses, work, step, without, unmet[row], regions, row)
        for level in levels:
            change_depth(net, work, net.level_variable[level], 0, False)
