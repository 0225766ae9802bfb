"""Families of studies with closed forms, each built to make a sampler's interval miss."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .systems import Document


class Trap(NamedTuple):
    study: Document
    truth: dict[str, float]


class Load(NamedTuple):
    """`count` like loads, each fed by `feeds` lines from separate plants. Any `needed` of them carry it."""

    count: int
    size: float
    feeds: int
    rate: float
    needed: int = 1
    buses: int = 1  # it is spread over a ring of so many, so that no small set is its cut

    def risks(self, factor: float = 1.0) -> tuple[float, float]:
        loss = unmet = 0.0
        for up in range(self.feeds + 1):
            short = self.size * (factor - up / self.needed)
            if short > 1e-9 * self.size:
                chance = math.comb(self.feeds, up) * (1 - self.rate) ** up * self.rate ** (self.feeds - up)
                loss, unmet = loss + chance, unmet + chance * short
        return loss, unmet


def fed_loads(*loads: Load, factors: list[float] | None = None, noise: int = 0) -> Trap:
    """With `noise`, so many spare units that fail often share the supply. They never matter, but they hide the cuts
    from any method that lists outages."""
    total = sum(load.count * load.size for load in loads) * max(factors or [1]) * 2
    nodes: list[Document] = [{"id": f"G{i}", "supply": total} for i in range(max(load.feeds for load in loads))]
    lines = []
    for plant in nodes[:] if noise else []:
        for i in range(noise):
            name, size = f"{plant['id']}.{i}", math.ceil(total / 8)
            nodes.append({"id": name, "demand": 1, "units": [{"capacity": size, "outage_rate": 0.3}]})
            lines += [{"from": name, "to": plant["id"], "capacity": size + 1}]
            lines += [{"from": name, "to": f"{plant['id']}.{(i + 1) % noise}", "capacity": size}]
        plant["supply"] += noise
    for kind, load in enumerate(loads):
        for number in range(load.count):
            ring = [f"{kind}.{number}.{bus}" for bus in range(load.buses)]
            nodes += [{"id": bus, "demand": load.size / load.buses} for bus in ring]
            if load.buses > 2:
                lines += [
                    {"from": a, "to": b, "capacity": 2 * load.size}
                    for a, b in zip(ring, ring[1:] + ring[:1], strict=True)
                ]
            lines += [
                {
                    "from": f"G{i}",
                    "to": ring[i * load.buses // load.feeds],
                    "capacity": load.size / load.needed,
                    "outage_rate": load.rate,
                }
                for i in range(load.feeds)
            ]
    feeds = [line for line in lines if "outage_rate" in line]
    network = {"nodes": nodes, "lines": [line for line in lines if "outage_rate" not in line], "arcs": feeds}
    loss = unmet = 0.0
    for factor in set(factors or [1.0]):
        risks, hours = [(load.count, *load.risks(factor)) for load in loads], (factors or [1.0]).count(factor)
        loss -= hours * math.expm1(
            sum(count * math.log1p(-chance) if chance < 1 else -math.inf for count, chance, _ in risks)
        )
        unmet += hours * sum(count * mean for count, _, mean in risks)
    if factors:
        return Trap({"network": network, "load_profile": {"factors": factors}}, {"lole": loss, "eue": unmet})
    return Trap({"network": network}, {"lolp": loss, "eud": unmet})


def ring(size: int, rate: float, circuits: int = 1) -> Trap:
    """Fed at one node. Any two sections are a cut, and all of them overlap, so no simple lower bound comes close."""
    nodes = [{"id": 0, "supply": size}, *({"id": i, "demand": 1} for i in range(1, size))]
    lines = [{"from": i, "to": (i + 1) % size, "capacity": size, "outage_rate": rate} for i in range(size)] * circuits
    out = rate**circuits
    loss = math.fsum(math.comb(size, k) * out**k * (1 - out) ** (size - k) for k in range(2, min(size, 40) + 1))
    unmet = math.fsum(math.expm1(i * math.log1p(-out)) * math.expm1((size - i) * math.log1p(-out)) for i in range(size))
    return Trap({"network": {"nodes": nodes, "lines": lines}}, {"lolp": loss, "eud": unmet})


def nearly_constant_flow() -> Trap:
    """The flow is 240 all but once in 20,000 times, when it is 200 less."""
    lines = [
        {"from": "s", "to": "t", "capacity": 40},
        {"from": "s", "to": "m", "capacity": 200, "outage_rate": 0.007},
        {"from": "s", "to": "n", "capacity": 200, "outage_rate": 0.007},
        *({"from": end, "to": "j", "capacity": 200} for end in "mn"),
        {"from": "j", "to": "t", "capacity": 200},
    ]
    study = {"analysis": "max_flow", "network": {"lines": lines, "source": "s", "sink": "t"}}
    return Trap(study, {"mean_flow": 240 - 200 * 0.007**2})


def masked_outages(flow_model: str = "transport", has_storage: bool = False) -> Trap:
    """A rare triple outage at a city, behind a likely small loss at a spur and 300 outages that are harmless.

    The store serves half of the spur's demand, and cannot run dry.
    """

    def lines(to: str, capacity: float, rate: float, count: int = 1) -> list[Document]:
        line = {"from": "hub", "to": to, "capacity": capacity, "outage_rate": rate, "reactance": 1}
        return [line | {"repair_hours": 3}] * count

    nodes: list[Document] = [{"id": "hub", "supply": 200_000}, {"id": "spur", "demand": 2}]
    nodes += [{"id": "city", "demand": 60_000}, {"id": "town", "demand": 10}]
    links = lines("spur", 5, 0.1) + lines("city", 60_000, 0.01, 4) + lines("city", 22_500, 0)
    study = {"flow_model": flow_model, "network": {"nodes": nodes, "lines": links + lines("town", 20, 0.02, 300)}}
    # With three out, the last large line and the small one share the flow evenly under the voltage law.
    three, four = 4 * 0.01**3 * 0.99 * (flow_model == "dc"), 0.01**4
    loss, unmet = 1 - 0.9 * (1 - three - four), three * 15_000 + four * 37_500
    if not has_storage:
        return Trap(study, {"lolp": loss, "eud": unmet + 0.2})
    nodes[1]["storage"] = [{"power": 1, "energy": 48, "initial": 1}]
    nodes[2]["demand"], study["load_profile"] = 90_000, [1] * 48  # now three out are a loss without the voltage law
    three = 4 * 0.01**3 * 0.99
    return Trap(study, {"lole": 48 * (1 - 0.9 * (1 - three - four)), "eue": 48 * (0.1 + three * 7500 + four * 67_500)})


def masked_twin() -> Trap:
    """The same losses as under the DC flow, from the ratings alone."""
    study, truth = masked_outages("dc")
    for line in study["network"]["lines"][1:5]:
        line["capacity"] = 22_500
    return Trap(study | {"flow_model": "transport"}, truth)


def _year(peaks: int, peak: float) -> list[float]:
    return [peak if step % 1000 == 617 and step < 1000 * peaks else (200 + step % 300) / 1000 for step in range(3000)]


FREQUENT = Load(60, 1, 2, 0.1)
TRAPS: dict[str, Callable[[], Trap]] = {
    "300 cuts of order 2": lambda: fed_loads(Load(300, 10, 2, 2e-4)),
    "700 cuts of order 3": lambda: fed_loads(Load(700, 10, 3, 1e-3)),
    "500 cuts of order 4": lambda: fed_loads(Load(500, 10, 4, 5e-3)),
    "200 wide pockets of order 3": lambda: fed_loads(Load(200, 16, 3, 2e-3, buses=8)),
    "300 cuts of 4 in 8": lambda: fed_loads(Load(300, 10, 8, 4e-3, needed=5)),
    "200 wide pockets, with noise": lambda: fed_loads(Load(200, 16, 3, 2e-3, buses=8), noise=30),
    "one likely cut and 1,000 unlikely": lambda: fed_loads(Load(1, 10, 2, 1e-3), Load(1000, 10, 3, 5e-4), noise=30),
    "a ring of 150": lambda: ring(150, 1e-5),
    "a ring of 500, with more cuts than tilts": lambda: ring(500, 1e-5),
    "a double ring of 100": lambda: ring(100, 1e-3, 2),
    "a heavy tail of order 2": lambda: fed_loads(FREQUENT, Load(1, 1e5, 2, 1e-3)),
    "a heavy tail of order 4, in a wide pocket": lambda: fed_loads(
        FREQUENT, Load(1, 16e6, 4, 1e-2, buses=16), noise=30
    ),
    "tails of every size": lambda: fed_loads(*(Load(5, 10.0**k, 3, 0.1 / 10 ** (k / 3)) for k in range(7))),
    "masked outages under a DC flow": lambda: masked_outages("dc"),
    "their transport twin": masked_twin,
    "masked outages with storage": lambda: masked_outages(has_storage=True),
    "a nearly constant flow": nearly_constant_flow,
    "two critical hours": lambda: fed_loads(Load(40, 16, 4, 1e-3, needed=2, buses=8), factors=_year(2, 1.25)),
    "one hour that is always short": lambda: fed_loads(Load(1, 16, 2, 1e-2, buses=8), factors=_year(1, 40)),
}
