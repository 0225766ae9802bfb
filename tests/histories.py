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


def planning_study(seed):
    """A tiny study with demand response, maintenance, a forecast's error, and stores with limits or for a season."""
    rng, study = random.Random(-seed), tiny_study(seed)
    nodes, stores = study["network"]["nodes"], [s for node in study["network"]["nodes"] for s in node["storage"]]
    for _ in range(1 + seed % 2):
        limits = rng.choice([{"hours_per_day": 8}, {"hours_per_year": 16}, {"hours_per_day": 16, "hours_per_year": 20}])
        rng.choice(nodes).setdefault("demand_response", []).append({"power": rng.randint(1, 3), **limits})
    stores[0] |= [{"min_level": 0.25}, {"energy_per_week": 12}, {}][seed % 3]
    if seed % 3 == 2:  # one that lasts, or one that is soon short of a week of its power
        nodes[-1]["storage"].append({"power": 1, "energy": 1000, "initial": 0.5 if seed % 2 else 0.17})
    nodes[-1]["units"][-1]["maintenance"] = [[1, 3]]
    return study | ({"load_uncertainty": {0.9: 0.25, 1: 0.5, 1.2: 0.25}} if seed % 4 < 2 else {})


_SERIES = {"factor": [0.5, 1, 1.25], "wind": [0, 0.5, 1], "cold": [0.5, 1, 3]}


@cache
def _served(supplies, demands, arcs):
    return min(
        sum(demand if not inside else supply for supply, demand, inside in zip(supplies, demands, sides, strict=True))
        + sum(capacity for tail, head, capacity in arcs if sides[head] and not sides[tail])
        for sides in itertools.product((False, True), repeat=len(supplies))
    )


def _dispatch(document, step, hours, is_up, kept, is_new_day):
    """The unmet demand, and what is then `kept`: the stores' energies, what they gave, and the responses' hours.

    Each store has a vertex, after the nodes'. No year is longer than a week.
    """
    held, gave, called = kept[0], [*kept[1]], [(0 if is_new_day else today, ever) for today, ever in kept[2]]
    nodes, series = document["network"]["nodes"], document["load_profile"]["series"]
    stores = [(number, store) for number, node in enumerate(nodes) for store in node.get("storage", ())]

    def at(name):
        return series[name][step] if name else 1

    def output(unit):
        is_planned = any(start <= step < end for start, end in unit.get("maintenance", ()))
        return unit["capacity"] * at(unit.get("profile")) * (is_up(unit) and not is_planned)

    supply = [sum(map(output, node.get("units", ()))) for node in nodes]
    supply += [s.get("inflow", 0) * at(s.get("profiles", {}).get("inflow")) * is_up(s) for _, s in stores]
    demand = [node.get("demand", 0) * at(node.get("profile", "factor")) for node in nodes] + [0] * len(stores)
    demand = [amount * document.get("load_scale", 1) for amount in demand]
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
        (
            n,
            at,
            s,
            max(held[n] - s.get("min_level", 0) * s["energy"], 0) * s.get("discharge_efficiency", 1) / s["power"],
        )
        for n, (at, s) in enumerate(stores)
        if is_up(s)
    ]
    for n, _, store, lasting in sorted(ready, key=lambda each: -each[3]):
        budget = store.get("energy_per_week", math.inf) - gave[n]
        given = gain(supply, len(nodes) + n, min(store["power"] * min(lasting / hours, 1), budget / hours))
        gave[n] = round(gave[n] + given * hours * ("energy_per_week" in store), 9)
        held[n] -= given * hours / store.get("discharge_efficiency", 1)
    responses = [(at, each) for at, node in enumerate(nodes) for each in node.get("demand_response", ())]
    for n, (at, response) in enumerate(responses):
        after = called[n][0] + hours, called[n][1] + hours
        if after[0] <= response.get("hours_per_day", 1e9) and after[1] <= response.get("hours_per_year", 1e9):
            shed = gain(supply, at, min(response["power"], demand[at]))
            supply[at], demand[at], called[n] = supply[at] - shed, demand[at] - shed, after if shed else called[n]
    unmet = sum(demand) - _served(tuple(supply), tuple(demand), arcs)
    for n, at, store, _ in sorted(ready, key=lambda each: each[3]):
        held[n] += hours * gain(demand, len(nodes) + n, (store["energy"] - held[n]) / hours)
        efficiency = store.get("charge_efficiency", 1) * hours
        most = min(store.get("charge_power", store["power"]), (store["energy"] - held[n]) / efficiency)
        held[n] += efficiency * gain(demand, at, most)
    return round(unmet, 9), (tuple(round(energy, 9) for energy in held), tuple(gave), tuple(called))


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


def exact_answers(document, dispatch_step=_dispatch):
    network, profile = document["network"], document["load_profile"]
    stores = [store for node in network["nodes"] for store in node.get("storage", ())]
    parts = [*network.get("lines", ()), *stores, *(unit for node in network["nodes"] for unit in node.get("units", ()))]
    parts += network.get("common_outages", ())
    parts, steps = [part for part in parts if part.get("outage_rate")], len(profile["series"]["factor"])
    years = document.get("weather_years", [{"steps": steps}])
    sums, yearly = defaultdict(float), defaultdict(float)
    responses = [each for node in network["nodes"] for each in node.get("demand_response", ())]
    kept = tuple(s.get("initial", 0) * s["energy"] for s in stores), (0,) * len(stores), ((0, 0),) * len(responses)

    @cache
    def dispatch(step, hours, out, held, factor, is_new_day):
        def is_up(part):
            common = part.get("common_outages", ())
            return not any(o and (p is part or p.get("id") in common) for o, p in zip(out, parts, strict=True))

        return dispatch_step(document | {"load_scale": factor}, step, hours, is_up, held, is_new_day)

    firsts = itertools.accumulate((year["steps"] for year in years), initial=0)
    factors = document.get("load_uncertainty", {1: 1}).items()
    for (year, first), (factor, likelihood) in itertools.product(zip(years, firsts, strict=False), factors):
        share, clock, day = likelihood * year.get("weight", 1) / sum(each.get("weight", 1) for each in years), 0, -1
        states = {((None,) * len(parts), kept, False, -1, 0): share}
        for step in range(first, first + year["steps"]):
            is_new_day, day = clock // 24 != day, clock // 24
            hours, following = (
                profile.get("step_hours", 1) * profile.get("weights", [1] * steps)[step],
                defaultdict(float),
            )
            for (before, held, was_short, last_day, lost), chance in states.items():
                outs = [_chance_out(p, profile["series"], step, hours, o) for p, o in zip(parts, before, strict=True)]
                for out in itertools.product((False, True), repeat=len(parts)):
                    p = chance * math.prod(q if o else 1 - q for q, o in zip(outs, out, strict=True))
                    unmet, left = dispatch(step, hours, out, held, factor, is_new_day)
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
