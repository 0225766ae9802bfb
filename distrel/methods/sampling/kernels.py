"""Works out the control's stand-in for each state's loss and unmet demand."""

from typing import NamedTuple

from ...flow.jit import Array, compiled, kernel
from ...systems.arrays import States


class KnownLosses(NamedTuple):
    """A stand-in for the metrics whose mean is known: the copper plate, single outages, and cuts of a few outages."""

    safe: Array  # int32[edges]: a level below this is a loss by itself
    effect: Array  # int64[levels]: the unmet demand that a level adds by itself, beyond the plate's
    base: int  # the same with everything up
    always: bool  # every state is a loss
    missing: Array  # int64[levels]: the supply that a level takes from the plate, rounded down to its grid
    margins: Array  # int64[steps]: the plate's
    cut_start: Array  # int32[levels + 1]: where the cuts that start with each level start
    cut_members: Array  # int32[cuts, width]: levels, then -1
    cut_shed: Array  # int64[cuts]
    owner: Array  # int64[levels]


@compiled
def _cuts_out(control: KnownLosses, levels: Array, is_present: Array) -> tuple[int, int]:
    """Return how many of the control's cuts are out at these levels, and what they shed together."""
    cuts = shed = 0
    for level in levels:
        is_present[level] = True
    for level in levels:
        for cut in range(control.cut_start[level], control.cut_start[level + 1]):
            is_out = True
            for member in control.cut_members[cut]:
                if member >= 0 and not is_present[member]:
                    is_out = False
            if is_out:
                cuts, shed = cuts + 1, shed + control.cut_shed[cut]
    for level in levels:
        is_present[level] = False
    return cuts, shed


@kernel
def foretell(control: KnownLosses, states: States, is_present: Array, foretold: Array, is_plate_short: Array) -> None:
    """Write `foretold[metric, row]`. `is_present` is by level, and is left as it came: all false."""
    for row in range(len(states.step)):
        state = states.state[row]
        levels = states.level[states.start[state] : states.start[state + 1]]
        is_fatal, unmet, plate = control.always, control.base, -control.margins[states.step[row]]
        for level in levels:
            is_fatal |= level < control.safe[control.owner[level]]
            unmet += control.effect[level]
            plate += control.missing[level]
        cuts = shed = 0
        if len(control.cut_shed):
            cuts, shed = _cuts_out(control, levels, is_present)
        is_plate_short[row] = plate > 0
        foretold[0, row] = 1 if is_fatal or plate > 0 else cuts
        foretold[1, row] = unmet + shed + max(plate, 0)
