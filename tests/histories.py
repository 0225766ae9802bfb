"""Tiny chronological studies, and their exact answers by a recursion over every history.

Nothing here is shared with distrel: a maximum flow is the least of all cuts, and a store's share is what it adds to it.
"""

import itertools
import math
import random
from collections import defaultdict
from functools import cache


def tiny_study(seed, rate=0.2):
    rng, steps = random.Random(seed), 5

    def outages():
        own = {"outage_rate": rate * rng.choice([0.5, 1, 1.5]), "repair_hours": rng.choice([1, 12, 30])}
        return own | ({"outage_profile": "cold"} if seed % 4 == 3 and rng.random() < 0.7 else {})

    nodes = [
        {"id": name, "demand": rng.randint(2, 5), "area": name in "ab", "storage": []} for name in "abc"[: 1 + seed % 3]
    ]
    nodes[0]["units"] = [{"capacity": 3 + 3 * len(nodes), **outages()}]
    nodes[-1].setdefault("units", []).append({"capacity": rng.randint(3, 6), "profile": "wind", **outages()})
    for number in range(1 + seed % 2):
        store = {"power": rng.randint(2, 4), "energy": rng.choice([16, 28, 44]), "initial": rng.choice([0, 0.5, 1])}
        store |= {"charge_efficiency": rng.choice([1, 0.75]), "discharge_efficiency": rng.choice([1, 0.8])}
        store |= rng.choice([{}, {"self_discharge": 0.02}, {"charge_power": 1}])
        store |= rng.choice([{}, {"inflow": 2, "profiles": {"inflow": "wind"}}])
        rng.choice(nodes)["storage"].append(store | (outages() if number == 0 and seed % 5 < 2 else {}))
    lines = [{"from": a["id"], "to": b["id"], "capacity": rng.randint(4, 8)} for a, b in itertools.pairwise(nodes)]
    for line in lines[:1]:
        line |= outages()
    series = {name: [rng.choice(values) for _ in range(steps)] for name, values in _SERIES.items()}
    profile = {"series": series, "step_hours": 8} | ({"weights": [1, 0.5, 1.5, 2, 1]} if seed % 5 == 4 else {})
    years = (
        {"weather_years": [{"name": "a", "steps": 3, "weight": 3}, {"name": "b", "steps": 2}]} if seed % 7 == 6 else {}
    )
    return {"network": {"nodes": nodes, "lines": lines}, "load_profile": profile, **years}


_SERIES = {"factor": [0.5, 1, 1.25], "wind": [0, 0.5, 1], "cold": [0.5, 1, 3]}


@cache
def _served(supplies, demands, arcs):
    return min(
        sum(demand if not inside else supply for supply, demand, inside in zip(supplies, demands, sides, strict=True))
        + sum(capacity for tail, head, capacity in arcs if sides[head] and not sides[tail])
        for sides in itertools.product((False, True), repeat=len(supplies))
    )


def _dispatch(document, step, hours, is_up, held):
    """The unmet demand, and what the stores then hold. Each store has a vertex, after the nodes'."""
    nodes, series = document["network"]["nodes"], document["load_profile"]["series"]
    stores = [(number, store) for number, node in enumerate(nodes) for store in node.get("storage", ())]

    def at(name):
        return series[name][step] if name else 1

    supply = [sum(u["capacity"] * at(u.get("profile")) * is_up(u) for u in node.get("units", ())) for node in nodes]
    supply += [s.get("inflow", 0) * at(s.get("profiles", {}).get("inflow")) * is_up(s) for _, s in stores]
    demand = [node.get("demand", 0) * at(node.get("profile", "factor")) for node in nodes] + [0] * len(stores)
    index = {node["id"]: number for number, node in enumerate(nodes)}
    lines = [(index[x["from"]], index[x["to"]], x["capacity"] * is_up(x)) for x in document["network"].get("lines", ())]
    arcs = (
        *lines,
        *((b, a, c) for a, b, c in lines),
        *((len(nodes) + n, at, s["power"]) for n, (at, s) in enumerate(stores)),
    )

    def gain(amounts, vertex, most):
        before = _served(tuple(supply), tuple(demand), arcs)
        amounts[vertex] += most
        gained = _served(tuple(supply), tuple(demand), arcs) - before
        amounts[vertex] += gained - most
        return gained if gained > 1e-9 else 0

    held = [energy * (1 - s.get("self_discharge", 0)) ** hours for energy, (_, s) in zip(held, stores, strict=True)]
    ready = [
        (n, at, s, held[n] * s.get("discharge_efficiency", 1) / s["power"])
        for n, (at, s) in enumerate(stores)
        if is_up(s)
    ]
    for n, _, store, lasting in sorted(ready, key=lambda each: -each[3]):
        given = gain(supply, len(nodes) + n, store["power"] * min(lasting / hours, 1))
        held[n] -= given * hours / store.get("discharge_efficiency", 1)
    unmet = sum(demand) - _served(tuple(supply), tuple(demand), arcs)
    for n, at, store, _ in sorted(ready, key=lambda each: each[3]):
        held[n] += hours * gain(demand, len(nodes) + n, (store["energy"] - held[n]) / hours)
        efficiency = store.get("charge_efficiency", 1) * hours
        most = min(store.get("charge_power", store["power"]), (store["energy"] - held[n]) / efficiency)
        held[n] += efficiency * gain(demand, at, most)
    return round(unmet, 9), tuple(round(energy, 9) for energy in held)


def _chance_out(part, series, step, hours, was_out):
    rates = [
        part["outage_rate"] * (series[part["outage_profile"]][n] if "outage_profile" in part else 1)
        for n in (step - 1, step)
    ]
    if was_out is None:
        return rates[1]
    if part.get("outage_lag"):
        mends = min(hours / part["repair_hours"], 1)
        fails = mends * rates[1] / (1 - rates[1])
        fails, mends = fails / max(fails, 1), mends / max(fails, 1)
        mends *= series[part["repair_profile"]][step] if "repair_profile" in part else 1
        return 1 - mends if was_out else fails
    mends = min(hours / part["repair_hours"], 1 - rates[1])
    if rates[0] == rates[1]:
        return 1 - mends if was_out else mends * rates[1] / (1 - rates[1])
    anew = mends / (1 - rates[1])
    stays = min(rates[1] / rates[0], 1) if was_out else max(rates[1] - rates[0], 0) / (1 - rates[0])
    return anew * rates[1] + (1 - anew) * stays


def exact_answers(document):
    network, profile = document["network"], document["load_profile"]
    stores = [store for node in network["nodes"] for store in node.get("storage", ())]
    parts = [*network.get("lines", ()), *stores, *(unit for node in network["nodes"] for unit in node.get("units", ()))]
    parts, steps = [part for part in parts if part.get("outage_rate")], len(profile["series"]["factor"])
    years = document.get("weather_years", [{"steps": steps}])
    sums, yearly, first = defaultdict(float), defaultdict(float), 0
    dispatch = cache(
        lambda step, hours, out, held: _dispatch(
            document, step, hours, lambda part: not any(o and p is part for o, p in zip(out, parts, strict=True)), held
        )
    )
    for year in years:
        share, clock = year.get("weight", 1) / sum(each.get("weight", 1) for each in years), 0
        states = {((None,) * len(parts), tuple(s.get("initial", 0) * s["energy"] for s in stores), False, -1, 0): share}
        for step in range(first, first := first + year["steps"]):
            hours, following = (
                profile.get("step_hours", 1) * profile.get("weights", [1] * steps)[step],
                defaultdict(float),
            )
            for (before, held, was_short, last_day, lost), chance in states.items():
                outs = [_chance_out(p, profile["series"], step, hours, o) for p, o in zip(parts, before, strict=True)]
                for out in itertools.product((False, True), repeat=len(parts)):
                    p = chance * math.prod(q if o else 1 - q for q, o in zip(outs, out, strict=True))
                    (unmet, left), day = dispatch(step, hours, out, held), clock // 24
                    for name, amount in (
                        ("lole", hours),
                        ("eue", hours * unmet),
                        ("lolev", not was_short),
                        ("lold", day != last_day),
                    ):
                        sums[name] += p * amount * (unmet > 0)
                    following[out, left, unmet > 0, day if unmet else last_day, round(lost + unmet * hours, 6)] += p
            states, clock = following, clock + hours
        for state, chance in states.items():
            yearly[state[-1]] += chance
    worst = 0.0
    for energy, chance in sorted(yearly.items(), reverse=True):
        if worst <= 0.05:
            sums["eue_p95"], sums["eue_cvar95"] = energy, sums["eue_cvar95"] + energy * min(chance, 0.05 - worst) / 0.05
        worst += chance
    return dict(sums)


def agrees(metric, truth, slack=2):
    """The guarantee holds, and so does the interval at `slack` times its width."""
    low, high = (metric.value + slack * (end - metric.value) for end in metric.likely)
    return max(low, metric.lower) * (1 - 1e-6) <= truth <= min(high, metric.upper) * (1 + 1e-6)
