"""The DC flow by a linear program in angles, which scipy solves for every state. It shares no code with distrel."""

import itertools
import math
import random
from functools import cache

import numpy as np
from scipy.optimize import linprog, nnls

_LITTLE = 1e-3


def program(network, up, factor=1.0, firm=0.0):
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
    return np.repeat([0, 1, 0], [n, n, m + n]), np.array([*balance, *laws]), demands + [0] * len(laws), bounds


def shedding(network, up, **settings):
    cost, matrix, right, bounds = program(network, up, **settings)
    least = linprog(cost, A_eq=matrix, b_eq=right, bounds=bounds)
    return least.fun if least.fun > 1e-7 else 0.0


def even_shares(network, up, is_local=True):
    """Each node's shedding has two parts: within its need, and beyond. The second is least, then the squares."""
    cost, matrix, right, bounds = program(network, up)
    n, total = len(network["nodes"]), shedding(network, up)
    supply, demand = np.array([high for _, high in bounds[: 2 * n]], float).reshape(2, n)
    need = np.maximum(demand - supply, 0) if is_local else demand
    parts = np.r_[n : 2 * n, len(cost) : len(cost) + n]
    room, is_beyond = np.append(need, demand - need), np.arange(len(cost) + n) >= len(cost)
    bounds = [*bounds[:n], *((0, x) for x in need), *bounds[2 * n :], *((0, x) for x in demand - need)]
    matrix = np.vstack([np.hstack([matrix, matrix[:, n : 2 * n]]), np.append(cost, np.ones(n))])
    first = linprog(is_beyond, A_eq=matrix, b_eq=[*right, total], bounds=bounds)
    matrix, right = np.vstack([matrix, is_beyond]), [*right, total, first.fun]
    weight = np.zeros(len(bounds))
    weight[parts] = np.divide(1, room, out=np.zeros(2 * n), where=room > 0)
    # Wolfe's method in its plainest form: the best mixture of the vertices so far, and then one more vertex.
    vertices, x = [first.x], first.x
    for _ in range(60):
        vertex = linprog(weight * x, A_eq=matrix, b_eq=right, bounds=bounds).x
        if (weight * x) @ (x - vertex) < 1e-12:
            break
        vertices.append(vertex)
        mixture = nnls(
            np.vstack([(np.array(vertices) * np.sqrt(weight)).T, np.ones(len(vertices))]), [0] * len(x) + [1]
        )[0]
        x = mixture @ vertices / mixture.sum()
    return (x[parts[:n]] + x[parts[n:]]).round(9)


def states_of(network):
    """Each state's chance, and the parts that are up."""
    nodes = network["nodes"]
    parts = [*nodes, *network["lines"], *network.get("arcs", ()), *(u for node in nodes for u in node.get("units", ()))]
    failing = [part for part in parts if part.get("outage_rate")]
    for outs in itertools.product((False, True), repeat=len(failing)):
        pairs = list(zip(failing, outs, strict=True))
        chance = math.prod(part["outage_rate"] if out else 1 - part["outage_rate"] for part, out in pairs)
        yield chance, {*map(id, parts)} - {id(part) for part, out in pairs if out}


def brute_force(network, **settings):
    lolp = eud = 0.0
    for chance, up in states_of(network):
        shed = shedding(network, up, **settings)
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


def _network_at(network, state, factor, at=None, wider=None):
    """With a little more supply `at` a node, or a line a little `wider`. Also the parts that are up."""
    nodes = []
    for node in network["nodes"]:
        name = node["id"]
        supply = state["supply", name] + sum(x for key, x in state.items() if key[:2] == ("unit", name))
        net = state["injection", name]
        demand = state["demand", name] * factor("demand", node) + max(-net, 0)
        units = [{"capacity": float(supply + max(net, 0)) + _LITTLE * (name == at)}]
        nodes.append({"id": name, "demand": float(demand), "units": units})
    lines = [
        line | {"capacity": float(state["link", line["id"]]) + _LITTLE * (line["id"] == wider)}
        for line in network["lines"]
        if state["link", line["id"]]
    ]
    return {"nodes": nodes, "lines": lines}, {*map(id, [*nodes, *lines, *(node["units"][0] for node in nodes)])}


def fair_shares(network, state, factor, is_local):
    shares = even_shares(*_network_at(network, state, factor), is_local)
    return {node["id"]: share for node, share in zip(network["nodes"], shares, strict=True)}


_SHED = {}


def unmet(network, state, factor=lambda kind, part: 1, **more):
    plain, up = _network_at(network, state, factor, **more)
    if (key := repr(plain)) not in _SHED:
        _SHED[key] = round(shedding(plain, up), 10)
    return _SHED[key]


def judge(network, state, factor=lambda kind, part: 1):
    """Like `oracle.judge`. A price is what a little more supply or rating saves."""
    step = _LITTLE

    def shed(**more):
        return unmet(network, state, factor, **more)

    if not (lost := shed()):
        return 0.0, frozenset(), frozenset()
    price = {node["id"]: (lost - shed(at=node["id"])) / step for node in network["nodes"]}

    def is_critical(line):
        if state["link", line["id"]]:
            return lost - shed(wider=line["id"]) > 1e-3 * step
        return abs(price[line["from"]] - price[line["to"]]) > 0.5 + 1e-3

    short = frozenset(name for name in price if price[name] > 1e-3)
    return lost, short, frozenset(line["id"] for line in network["lines"] if is_critical(line))
