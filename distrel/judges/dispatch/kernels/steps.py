"""Judges single states of a system with storage, with shares of the stores' output as firm supply."""

from ....flow.jit import Array, kernel
from ....flow.regions import Regions
from ....systems.arrays import States
from .dispatch import Stores, judge_credits
from .network import Net, WalkScratch, change_depth, enter_step


@kernel
def judge_steps(
    net: Net, stores: Stores, work: WalkScratch, firm: Array, states: States, unmet: Array, regions: Regions
) -> None:
    """Write `unmet[row, credit]`, which starts as 0. Also note the `regions`, if they have room."""
    for row in range(len(states.step)):
        state, step = states.state[row], states.step[row]
        levels = states.level[states.start[state] : states.start[state + 1]]
        for level in levels:
            change_depth(net, work, net.level_variable[level], net.level_depth[level], False)
        without = enter_step(net, work, step, firm)
        if without > net.noise:
            judge_credits(net, stores, work, step, without, unmet[row], regions, row)
        for level in levels:
            change_depth(net, work, net.level_variable[level], 0, False)
