"""Dispatches demand response at one step: after all storage, and only to avert a loss. Shifting is as in PRAS."""

import math
from typing import NamedTuple

from ....flow.jit import Array, compiled, inlined
from ....flow.max_flow import SEALED, repair
from .network import DEMAND, Net, WalkScratch, inject
from .stores import Stores, discharge, draw_spare, rounded_up, sort_longest_first
from .usage import Usage, use, use_left

POWER, ENERGY, PAYBACK_POWER, BORROW_EFFICIENCY, PAYBACK_EFFICIENCY, PAYBACK_HOURS = range(6)
"""As in `model.response.RESPONSE_VARYING`."""
_ROUNDING = 1e-9  # hours


class Responses(NamedTuple):
    value: Array  # float64[responses, 6]
    column: Array  # int64[responses, 6]: of the series that multiplies it
    variable: Array  # int64[responses], or -1
    node: Array
    exit: Array  # the vertex of its node's demand
    shifts: Array  # bool
    growth: Array  # of a debt in a step
    usage: Usage  # in hours
    debt: Array  # float64[responses]: energy
    hours_left: Array  # until the debt falls due, if it is `is_counting`
    is_counting: Array  # bool
    overdue: Array  # float64[responses]: energy that this step leaves unserved
    order: Array  # int64[responses]: those that shift, the longest time left first, and then those that shed
    added: Array  # int64[responses]: work space


@inlined
def response_value(net: Net, responses: Responses, response: int, field: int, step: int) -> float:
    return responses.value[response, field] * net.series[step, responses.column[response, field]]


@inlined
def is_available(responses: Responses, work: WalkScratch, response: int) -> bool:
    return work.depth[responses.variable[response]] == 0


@compiled
def age_debts(net: Net, responses: Responses, step: int) -> None:
    """Add the interest, count the time down, and put the responses in order."""
    order, hours_left = responses.order, responses.hours_left
    for response in range(len(order)):
        responses.overdue[response] = 0.0
        if not responses.shifts[response]:
            continue
        debt = responses.debt[response] * responses.growth[response]
        responses.debt[response] = min(debt, response_value(net, responses, response, ENERGY, step))
        responses.overdue[response] = debt - responses.debt[response]
        owes = responses.debt[response] > 0
        if not (owes and responses.is_counting[response]):
            hours_left[response] = response_value(net, responses, response, PAYBACK_HOURS, step) or math.inf
        responses.is_counting[response] = owes
        if owes:
            hours_left[response] -= net.durations[step]
    sort_longest_first(order, hours_left)


@compiled
def respond(net: Net, responses: Responses, work: WalkScratch, step: int, unmet: int) -> int:
    """Take demand off where that averts a loss, and return the demand that is still unmet."""
    flow, hours = work.flow, net.durations[step]
    for response in responses.order:
        vertex = responses.exit[response]
        if unmet <= net.noise or flow.seen[vertex] != SEALED or not is_available(responses, work, response):
            continue
        if use_left(net, responses.usage, response, step) < hours - _ROUNDING:
            continue
        most = response_value(net, responses, response, POWER, step)
        owed = response_value(net, responses, response, BORROW_EFFICIENCY, step) * hours  # for each unit of power
        if responses.shifts[response] and owed:
            most = min(most, (response_value(net, responses, response, ENERGY, step) - responses.debt[response]) / owed)
        offered = min(rounded_up(net, most), work.fresh[DEMAND, vertex])
        if offered <= net.noise:
            continue
        inject(work, vertex, offered)
        before, unmet = unmet, repair(net.graph, flow)
        inject(work, vertex, before - unmet - offered)
        work.fresh[DEMAND, vertex] -= before - unmet
        if before - unmet > net.noise:
            use(responses.usage, response, hours)
            if responses.shifts[response]:
                responses.debt[response] += (before - unmet) * owed
    return unmet


@compiled
def pay_back(net: Net, stores: Stores, responses: Responses, work: WalkScratch, step: int, unmet: int) -> None:
    """Repay debts, the shortest time left first: from spare supply, and then from the stores."""
    flow, hours = work.flow, net.durations[step]
    for index in range(len(responses.order) - 1, -1, -1):
        response = responses.order[index]
        vertex = responses.exit[response]
        if not responses.debt[response] or flow.seen[vertex] == SEALED or not is_available(responses, work, response):
            continue
        efficiency = response_value(net, responses, response, PAYBACK_EFFICIENCY, step)
        most = response_value(net, responses, response, PAYBACK_POWER, step)
        wanted = min(most, responses.debt[response] * efficiency / hours)
        paid = draw_spare(net, work, vertex, wanted)
        rest = rounded_up(net, wanted - paid)
        if rest > net.noise:
            inject(work, vertex, -rest)
            lacking = discharge(net, stores, work, step, repair(net.graph, flow))
            unpaid = min(max(lacking - unmet, 0), rest)
            inject(work, vertex, unpaid)
            repair(net.graph, flow)
            paid += rest - unpaid
        debt = responses.debt[response] - paid * hours / max(efficiency, 1e-300)
        responses.debt[response] = debt if debt > 2 * net.noise * hours else 0.0


@compiled
def settle_debts(net: Net, responses: Responses, step: int, is_last_step: bool) -> float:
    """Write off the debts that fall due. Return the power that this step leaves unserved for them."""
    total = 0.0
    for response in range(len(responses.order)):
        if is_last_step or (responses.is_counting[response] and responses.hours_left[response] <= _ROUNDING):
            responses.overdue[response] += responses.debt[response]
            responses.debt[response] = 0.0
        if responses.overdue[response] <= net.noise * net.durations[step]:
            responses.overdue[response] = 0.0
        total += responses.overdue[response]
    return total / net.durations[step]


@inlined
def is_any_debt(responses: Responses) -> bool:
    total = 0.0
    for debt in responses.debt:
        total += debt
    return total > 0
