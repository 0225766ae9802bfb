"""The DC flow by a linear program in angles, which scipy solves for every state. It shares no code with distrel."""

import itertools
import math
import random
from functools import cache

import numpy as np
from scipy.optimize import linprog


def shedding(network, up, factor=1.0, firm=0.0):
    """`up` has the parts that are in service, by their `id()`. Columns: outputs, shedding, flows, angles."""
    nodes, links = network["nodes"], network["lines"] + network.get("arcs", [])
    n, m, at = len(nodes), len(links), {node["id"]: number for number, node in enumerate(nodes)}
    balance, laws, limits = np.hstack([np.eye(n), np.eye(n), np.zeros((n, m + n))]), [], []
    for number, link in enumerate(links):
        tail, head = at[link["from"]], at[link["to"]]
        balance[[tail, head], 2 * n + number] = -1, 1
        is_in = all(id(part) in up for part in (link, nodes[tail], nodes[head]))
        back = link.get("reverse_capacity", link["capacity"]) * (number < len(network["lines"]))
        limits.append((-back, link["capacity"]) if is_in else (0, 0))
        if is_in and "reactance" in link:
            laws.append(np.zeros(3 * n + m))
            laws[-1][[2 * n + number, 2 * n + m + tail, 2 * n + m + head]] = link["reactance"], -1, 1
    demands = [node.get("demand", 0) * factor + firm * (node is nodes[-1]) for node in nodes]
    outputs = [sum(u["capacity"] for u in node.get("units", ()) if id(u) in up) * (id(node) in up) for node in nodes]
    bounds = [*((0, x) for x in (*outputs, *demands)), *limits, *[(None, None)] * n]
    least = linprog(
        np.repeat([0, 1, 0], [n, n, m + n]), A_eq=[*balance, *laws], b_eq=demands + [0] * len(laws), bounds=bounds
    )
    return least.fun if least.fun > 1e-7 else 0.0


def brute_force(network, **settings):
    nodes = network["nodes"]
    parts = [*nodes, *network["lines"], *network.get("arcs", ()), *(u for node in nodes for u in node.get("units", ()))]
    failing, lolp, eud = [part for part in parts if part.get("outage_rate")], 0.0, 0.0
    for outs in itertools.product((False, True), repeat=len(failing)):
        chance = math.prod(
            p["outage_rate"] if out else 1 - p["outage_rate"] for p, out in zip(failing, outs, strict=True)
        )
        shed = shedding(
            network, {*map(id, parts)} - {id(p) for p, out in zip(failing, outs, strict=True) if out}, **settings
        )
        lolp, eud = lolp + chance * (shed > 0), eud + chance * shed
    return lolp, eud


@cache
def mesh(seed, failing=6, rate=0.1):
    rng = random.Random(seed)
    nodes = [{"id": n, "demand": rng.choice([0, 10, 25])} for n in range(5)]
    for node in nodes[:3]:
        node["units"] = [{"capacity": rng.choice([15, 30, 40])} for _ in range(rng.randint(1, 2))]
    pairs = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 2), rng.choice([(1, 3), (0, 1), (2, 4)])]
    lines = [
        {"from": a, "to": b, "capacity": rng.choice([10, 20, 35]), "reactance": rng.choice([0.05, 0.1, 0.4])}
        for a, b in pairs
    ]
    odd = [
        {},
        {"reactance": -0.02},
        {"reactance": 0},
        {"reactance": 0, "capacity": math.inf},
        {"reverse_capacity": 5},
        {},
    ]
    lines[-1] |= odd[seed % 6]
    if seed % 6 == 5:
        del lines[-1]["reactance"]
    arcs = [{"from": 1, "to": 4, "capacity": 8}] * (seed % 4 == 1)
    parts = [
        *lines[: 6 if seed % 12 == 3 else 7],
        *arcs,
        *(unit for node in nodes[:3] for unit in node["units"]),
        nodes[2],
    ]
    for part in rng.sample(parts, failing):
        part["outage_rate"] = rate * rng.choice([0.5, 1, 2])
    return {"nodes": nodes, "lines": lines, "arcs": arcs}


def ring(seed, buses=16):
    """A ring with chords and tight ratings, in which seven units and lines fail."""
    rng = random.Random(seed)
    nodes = [{"id": n, "demand": rng.choice([5, 10, 20])} for n in range(buses)]
    for node in rng.sample(nodes, buses // 2):
        node["units"] = [{"capacity": rng.choice([25, 30, 45])}]
    pairs = [(n, (n + 1) % buses) for n in range(buses)] + [rng.sample(range(buses), 2) for _ in range(buses // 2)]
    lines = [
        {"from": a, "to": b, "capacity": rng.choice([15, 25, 40]), "reactance": rng.choice([0.05, 0.1, 0.4])}
        for a, b in pairs
    ]
    for part in rng.sample(lines, 4) + rng.sample([unit for node in nodes for unit in node.get("units", ())], 3):
        part["outage_rate"] = rng.choice([0.05, 0.1, 0.2])
    return {"nodes": nodes, "lines": lines}


def judge(network, state, factor=lambda kind, part: 1):
    """Like `oracle.judge`. A price is what a little more supply or rating saves."""
    step = 1e-3

    def shed(at=None, wider=None):
        nodes = []
        for node in network["nodes"]:
            name = node["id"]
            supply = state["supply", name] + sum(x for key, x in state.items() if key[:2] == ("unit", name))
            net = state["injection", name]
            demand = state["demand", name] * factor("demand", node) + max(-net, 0)
            units = [{"capacity": float(supply + max(net, 0)) + step * (name == at)}]
            nodes.append({"id": name, "demand": float(demand), "units": units})
        lines = [
            line | {"capacity": float(state["link", line["id"]]) + step * (line["id"] == wider)}
            for line in network["lines"]
            if state["link", line["id"]]
        ]
        parts = [*nodes, *lines, *(node["units"][0] for node in nodes)]
        return shedding({"nodes": nodes, "lines": lines}, {*map(id, parts)})

    if not (unmet := shed()):
        return 0.0, frozenset(), frozenset()
    price = {node["id"]: (unmet - shed(at=node["id"])) / step for node in network["nodes"]}

    def is_critical(line):
        if state["link", line["id"]]:
            return unmet - shed(wider=line["id"]) > 1e-3 * step
        return abs(price[line["from"]] - price[line["to"]]) > 0.5 + 1e-3

    short = frozenset(name for name in price if price[name] > 1e-3)
    return unmet, short, frozenset(line["id"] for line in network["lines"] if is_critical(line))
