"""Limits on how much a store or a demand response may be used in a day, a week, a month or a year."""

import math
from typing import NamedTuple

from ....flow.jit import Array, compiled, inlined
from .network import Net

DAY, WEEK, MONTH, YEAR, PERIODS = range(5)
_UNKNOWN = -1.0


class Usage(NamedTuple):
    """Each is [devices, PERIODS], but for the first."""

    is_limited: Array  # bool[devices]
    limit: Array  # infinite if there is none
    column: Array  # of the series that multiplies it
    used: Array  # or `_UNKNOWN`, in a period that began before the walk did
    period: Array  # that `used` is for


@inlined
def _enter_period(net: Net, usage: Usage, device: int, kind: int, step: int) -> None:
    if usage.period[device, kind] != net.period[step, kind]:
        usage.period[device, kind], usage.used[device, kind] = net.period[step, kind], 0.0


@compiled
def forget_use(net: Net, usage: Usage, device: int, step: int) -> None:
    """Note that the use is not known in the periods of this step. With a step of -1, nothing has been used."""
    for kind in range(PERIODS):
        usage.period[device, kind] = net.period[step, kind] if step >= 0 else -1
        usage.used[device, kind] = _UNKNOWN


@compiled
def use_left(net: Net, usage: Usage, device: int, step: int) -> float:
    """Return how much more it may be used at this step, or -1 if that is not known."""
    left = math.inf
    for kind in range(PERIODS if usage.is_limited[device] else 0):
        if usage.limit[device, kind] < math.inf:
            _enter_period(net, usage, device, kind, step)
            if usage.used[device, kind] == _UNKNOWN:
                return -1.0
            limit = usage.limit[device, kind] * net.series[step, usage.column[device, kind]]
            left = min(left, max(limit - usage.used[device, kind], 0.0))
    return left


@inlined
def use(usage: Usage, device: int, amount: float) -> None:
    """Count an amount that `use_left` has just allowed."""
    for kind in range(PERIODS if usage.is_limited[device] else 0):
        usage.used[device, kind] += amount
