"""Seasonal stores, which are as good as firm supply until they run low.

While each has `AMPLE_HOURS` of its power left, and so discharges before the others and charges after them, its energy
changes no loss and no other device. A *trusting* walk takes that for the whole year. It holds those stores at their
first level and lets the screen count on them, so it solves few steps. A walk that does not trust says if it was so.
"""

from ....flow.jit import compiled, inlined
from ....flow.sharing import add_injection
from ....model.storage import AMPLE_HOURS
from .network import IS_TRUSTING, RAN_LOW, WalkScratch
from .stores import Stores, is_up


@inlined
def is_trusted(stores: Stores, work: WalkScratch, store: int) -> bool:
    return bool(stores.is_seasonal[store] and work.place[IS_TRUSTING])


@inlined
def given_by_ample(stores: Stores, work: WalkScratch) -> int:
    """Return what the seasonal stores that are far from low have discharged at this step. Note any that is low."""
    given, is_ample = 0, True
    for store in stores.order:
        is_ample = is_ample and stores.is_seasonal[store] and stores.lasting[store] >= AMPLE_HOURS
        if is_ample:
            given += work.flow.capacity[2 * stores.edge[store]]
        elif stores.is_seasonal[store]:
            work.place[RAN_LOW] = 1
    return given


@compiled
def offer_to_screen(stores: Stores, work: WalkScratch, restless: int) -> None:
    """Let the screen count on the trusted stores, unless another store wants to charge, which it may not from them."""
    for store in range(len(stores.edge)):
        is_offered = is_trusted(stores, work, store) and is_up(stores, work, store) and not restless
        power = stores.least_power[store] if is_offered else 0
        if power != stores.offered[store]:
            add_injection(work.screen, stores.vertex[store], power - stores.offered[store])
            stores.offered[store] = power
