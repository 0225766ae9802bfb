"""Brute force over every state with networkx's maximum flow. It shares no code with the kernels."""

import functools
import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, field
from fractions import Fraction

import networkx as nx
from networkx.algorithms.flow import edmonds_karp

HUGE = 10**9


def choices(quantity, outage_rate=0.0):
    levels = quantity if isinstance(quantity, dict) else {quantity: 1.0}
    pairs = [(Fraction(HUGE if x == math.inf else str(x)), p * (1 - outage_rate)) for x, p in levels.items()]
    return [(x, p) for x, p in [*pairs, (Fraction(0), outage_rate)] if p > 0]


def states(network):
    """Each state's probability, and its level for every key such as ("demand", node) or ("link", id)."""
    parts = {}
    for node in network["nodes"]:
        for key in ("demand", "supply", "injection"):
            parts[key, node["id"]] = choices(node.get(key, 0))
        if "capacity" in node:
            parts["capacity", node["id"]] = choices(node["capacity"], node.get("outage_rate", 0))
        for number, unit in enumerate(node.get("units", [])):
            for copy in range(unit.get("count", 1)):
                parts["unit", node["id"], number, copy] = choices(unit["capacity"], unit.get("outage_rate", 0))
    for link in network.get("lines", []) + network.get("arcs", []):
        parts["link", link["id"]] = choices(link["capacity"], link.get("outage_rate", 0))
    tables = [[({key: x}, p) for x, p in levels] for key, levels in parts.items()]
    for group in network.get("groups", []):
        keys = [tuple(name.split(":")) if ":" in name else ("link", name) for name in group["members"]]
        tables = [table for table in tables if not set(table[0][0]) & set(keys)]
        tables.append([(dict(zip(keys, row["levels"], strict=True)), row["probability"]) for row in group["table"]])
    common = [[({}, 1 - q), (dict.fromkeys(keys, Fraction(0)), q)] for keys, q in common_outages(network, parts)]
    for rows in itertools.product(*tables, *common):  # a later row overrides
        yield math.prod(p for _, p in rows), {key: x for levels, _ in rows for key, x in levels.items()}


def common_outages(network, keys):
    """The keys that each takes out, and its rate."""
    parts = {("link", link["id"]): link for link in network.get("lines", []) + network.get("arcs", [])}
    for node in network["nodes"]:
        parts["capacity", node["id"]] = node
        parts |= {("unit", node["id"], number): unit for number, unit in enumerate(node.get("units", []))}
    for outage in network.get("common_outages", []):
        members = [key for key in keys if outage["id"] in parts.get(key[:3], {}).get("common_outages", ())]
        yield members, outage["outage_rate"]


def count_states(network):
    parts = [node.get(key, 0) for node in network["nodes"] for key in ("demand", "supply", "injection")]
    sizes = [len(choices(part)) for part in parts]
    for part in network["nodes"] + network.get("lines", []) + network.get("arcs", []):
        for item in [part, *part.get("units", [])]:
            sizes.append(len(choices(item.get("capacity", 0), item.get("outage_rate", 0))) ** item.get("count", 1))
    return math.prod(sizes)


@functools.lru_cache(2**14)  # many states give the same graph
def shortfall(capacities):
    """What does not reach T, and the vertices from which more could."""
    scale = math.lcm(*(Fraction(size).denominator for _, size in capacities))  # whole numbers are much quicker
    graph = nx.DiGraph()
    graph.add_nodes_from("ST")
    graph.add_weighted_edges_from(((*ends, int(Fraction(size) * scale)) for ends, size in capacities), "capacity")
    residual, region = edmonds_karp(graph, "S", "T"), ["T"]
    for head in region:
        arcs = residual.pred[head].items()
        region += [tail for tail, arc in arcs if arc["flow"] < arc["capacity"] and tail not in region]
    return Fraction(graph.in_degree("T", weight="capacity") - residual.graph["flow_value"], scale), frozenset(region)


def judge(network, state, factor=lambda kind, part: 1, extra_demand=None):
    """The state's unmet demand, its deficit nodes and the links that enter them.

    `factor(kind, part)` multiplies a "demand" or "unit", or a link's "forward" or "backward" limit.
    """
    capacities = defaultdict(int)

    def add(tail, head, capacity):
        if capacity:
            capacities[tail, head] += capacity

    entry = {node["id"]: ("in", node["id"]) for node in network["nodes"]}
    exit_ = {node["id"]: ("out" if "capacity" in node else "in", node["id"]) for node in network["nodes"]}
    for node in network["nodes"]:
        name = node["id"]
        units = [x * factor("unit", node["units"][key[2]]) for key, x in state.items() if key[:2] == ("unit", name)]
        add("S", entry[name], state["supply", name] + sum(units) + max(state["injection", name], 0))
        add(exit_[name], "T", max(-state["injection", name], 0))
        add(exit_[name], "T", state["demand", name] * factor("demand", node) + (extra_demand or {}).get(name, 0))
        if "capacity" in node:
            add(entry[name], exit_[name], state["capacity", name])
    if "source" in network:
        add("S", entry[network["source"]], 10 * HUGE)
        add(exit_[network["sink"]], "T", HUGE)
    crossings = []
    for kind in ("lines", "arcs"):
        for link in network.get(kind, []):
            level = state["link", link["id"]]
            ways = [(link["from"], link["to"], level * factor("forward", link))]
            if kind == "lines":
                back = link["reverse_capacity"] * (level > 0) if "reverse_capacity" in link else level
                ways.append((link["to"], link["from"], back * factor("backward", link)))
            for start, end, capacity in ways:
                add(exit_[start], entry[end], capacity)
                crossings.append((link["id"], exit_[start], entry[end]))
    unmet, region = shortfall(tuple(capacities.items()))
    nodes = frozenset(name for name in exit_ if exit_[name] in region)
    return (unmet, nodes, frozenset(name for name, tail, head in crossings if head in region and tail not in region))


@dataclass
class Truth:
    lolp: float = 0.0
    eud: float = 0.0
    p_deficit: dict = field(default_factory=lambda: defaultdict(float))
    p_critical: dict = field(default_factory=lambda: defaultdict(float))
    eud_when_critical: dict = field(default_factory=lambda: defaultdict(float))
    cuts: dict = field(default_factory=lambda: defaultdict(float))
    flows: dict = field(default_factory=lambda: defaultdict(float))
    listed: list = field(default_factory=list)

    @property
    def mean_flow(self):
        return math.fsum(flow * p for flow, p in self.flows.items())


def brute_force(network, factor=lambda kind, part: 1):
    truth = Truth()
    for p, state in states(network):
        unmet, nodes, links = judge(network, state, factor)
        truth.lolp += p * (unmet > 0)
        truth.eud += p * float(unmet)
        truth.flows[float(HUGE - unmet)] += p
        truth.listed.append((p, float(unmet)))
        if unmet:
            truth.cuts[nodes, links] += p
        for node in nodes:
            truth.p_deficit[node] += p
        for link in links:
            truth.p_critical[link] += p
            truth.eud_when_critical[link] += p * float(unmet)
    return truth


def fair_shares(network, state, factor, is_local):
    """Each node's unmet demand, least in the sum of unmet² / need, by peeling off the worst set among all subsets."""
    needs, demands = {}, {}
    for node in network["nodes"]:
        name = node["id"]
        demands[name] = state["demand", name] * factor("demand", node) + max(-state["injection", name], 0)
        units = [x * factor("unit", node["units"][key[2]]) for key, x in state.items() if key[:2] == ("unit", name)]
        own = min(
            state["supply", name] + sum(units) + max(state["injection", name], 0), state.get(("capacity", name), HUGE)
        )
        needs[name] = max(demands[name] - own * is_local, 0)

    @functools.cache
    def forced(names):
        """What these nodes must lose even if all the others give up their needs."""
        relief = {name: -need for name, need in needs.items() if name not in names}
        return judge(network, state, factor, relief)[0]

    shares, settled = dict.fromkeys(needs, 0), frozenset()
    left = [name for name in judge(network, state, factor)[1] if needs[name]]
    while left:
        subsets = [frozenset(names) for size in range(len(left), 0, -1) for names in itertools.combinations(left, size)]
        ratios = [(forced(settled | names) - forced(settled)) / sum(needs[name] for name in names) for names in subsets]
        worst = subsets[ratios.index(max(ratios))]
        shares |= {name: max(ratios) * needs[name] for name in worst}
        settled, left = settled | worst, [name for name in left if name not in worst]
    return shares


def who_and_why(network, factor=lambda kind, part: 1, is_local=True, listed=None, judge=judge, fair_shares=fair_shares):
    """By (table, id, column), at one step. `listed` has its states, if they are not the network's own."""
    sums, listed = defaultdict(float), listed or list(states(network))
    tops = {key: max(state[key] for _, state in listed) for key in listed[0][1]}
    parts = {link["id"]: [("link", link["id"])] for link in network.get("lines", []) + network.get("arcs", [])}
    for key in tops:
        if key[0] == "unit":
            parts.setdefault(f"unit {key[2] + 1} at {key[1]}", []).append(key)
    for p, state in listed:
        unmet, _, links = judge(network, state, factor)
        for name, keys in parts.items():
            if any(state[key] < tops[key] for key in keys):
                firm = judge(network, state | {key: tops[key] for key in keys}, factor)[0]
                sums["components", name, "eud_saved_if_firm"] += p * (unmet - firm)
        if not unmet:
            continue
        shares, by_area = fair_shares(network, state, factor, is_local), defaultdict(int)
        for node in network["nodes"]:
            by_area[node.get("area")] += shares[node["id"]]
        for table, amounts in (("nodes", shares), ("areas", by_area)):
            for name, amount in amounts.items():
                sums[table, name, "lolp"] += p * (amount > 0)
                sums[table, name, "eud"] += p * amount
        for link in links:
            kind = "out" if state["link", link] == 0 < tops["link", link] else "full"
            sums["links", link, f"p_{kind}"] += p
            sums["links", link, f"eud_when_{kind}"] += p * unmet
        balance = sum(
            state["supply", n["id"]] + state["injection", n["id"]] - state["demand", n["id"]] * factor("demand", n)
            for n in network["nodes"]
        )
        units = {node["id"]: node.get("units") for node in network["nodes"]}
        balance += sum(x * factor("unit", units[key[1]][key[2]]) for key, x in state.items() if key[0] == "unit")
        sums["figures", "", "eud_supply"] += p * max(-balance, 0)
        sums["figures", "", "eud_network"] += p * (unmet - max(-balance, 0))
    return sums
