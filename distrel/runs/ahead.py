"""Calls that a cluster runs before their turn, on CPUs that would otherwise wait for a round to end.

Their results are merged only in their turn, so they change no digit.
"""

from __future__ import annotations

import pickle
from collections.abc import Hashable, Iterable
from itertools import islice
from typing import Any

from distrel_workers import Call, Cluster

_AHEAD_PER_SLOT = 32  # the driver holds their results


def key_of(call: Call) -> Hashable:
    """Return what is equal for equal calls, while their shared object lives."""
    return id(call.shared), pickle.dumps((call.function, call.args))


class Ahead:
    def __init__(self, cluster: Cluster, calls: Iterable[Call]) -> None:
        self.cluster, self.calls = cluster, [*islice(calls, _AHEAD_PER_SLOT * cluster.slots())]
        self.tickets = {key_of(call): cluster.submit_ahead([call]) for call in self.calls}
        self.is_reached = False

    def claim(self, call: Call) -> Any:
        """Return the ticket of this call, which is now wanted, or None if it is not one of these."""
        if self.tickets and (ticket := self.tickets.pop(key_of(call), None)):
            self.is_reached = True
            self.cluster.want(ticket)
            return ticket
        return None

    def drop(self) -> None:
        for ticket in self.tickets.values():
            self.cluster.drop(ticket)
