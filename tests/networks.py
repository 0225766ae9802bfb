"""Seeded random networks, and helpers that many tests share."""

import functools
import os
import random
import signal
from fractions import Fraction
from pathlib import Path

import pytest
from benchmarks.systems import KNOWN
from oracle import brute_force, count_states

import distrel

ROOT = Path(__file__).parents[1]
CONFIGS = ROOT / "configs"


def solve(study, **options):
    """In this process, and to the end unless told otherwise."""
    return distrel.solve(study, **{"workers": 0, "rtol": 0, "time_limit": 120, **options})


def close(value):
    return pytest.approx(value, rel=1e-10, abs=1e-300)


def holds(metric, truth):
    return metric.lower <= truth * (1 + 1e-12) and truth * (1 - 1e-12) <= metric.upper


def meets(metrics, known):
    """The truth may lie anywhere in a known range, so a bound may pass either end."""
    return all(
        metrics[name].likely[0] <= high and low <= metrics[name].likely[1] for name, (low, high) in KNOWN[known].items()
    )


def rows(result, table):
    return result.tables[table].to_pylist()


def _quantity(rng, top, low=0, step=1):
    levels = sorted(rng.sample(range(low, top + 1), rng.choice([2, 2, 3])))
    weights = [rng.choice([1e-3, 0.1, 1, 3]) for _ in levels[:-1]] + [rng.choice([1, 10])]
    return {round(x * step, 6): w / sum(weights) for x, w in zip(levels, weights, strict=True)}


def _capacity(rng, top, step):
    kind = rng.random()
    if kind < 0.25:
        return {"capacity": _quantity(rng, top, step=step)}
    capacity = float("inf") if kind > 0.93 else round(rng.randint(1, top) * step, 6)
    return {"capacity": capacity, "outage_rate": rng.choice([0, 0, 0.01, 0.2])}


def _attempt(rng, kind):
    """ "mixed" has every feature; "power" is short of generation, so slack nodes apply; "blocks" hang together."""
    size, step = rng.randint(2, 6) + 2 * (kind == "blocks"), rng.choice([1, 1, 0.1])
    nodes = [{"id": f"n{i}"} for i in range(size)]
    for node in nodes:
        draw = rng.random()
        if draw < 0.25 and kind != "power":
            node[rng.choice(["supply", "demand"])] = _quantity(rng, 6, step=step)
        elif draw < 0.35 and kind != "flow":
            node["injection"] = _quantity(rng, 5, -4, step)
        elif draw < 0.5 and kind in ("mixed", "flow"):
            node.update(_capacity(rng, 8, step))
        if rng.random() < 0.55:
            node.setdefault("demand", round(rng.randint(1, 4) * step, 6))
        if rng.random() < (0.75 if kind == "power" else 0.45):
            unit = {"capacity": round(rng.randint(2, 7) * step, 6), "outage_rate": rng.choice([0, 0.05, 0.3])}
            node["units"] = [{**unit, "count": rng.choice([1, 1, 2])}]
    pairs = [(rng.randrange(max(i - 2, 0) * (kind == "blocks"), i), i) for i in range(1, size) if rng.random() < 0.95]
    for _ in range(rng.randint(0, size - 1)):
        start = rng.randrange(size - 1)
        pairs.append((start, rng.randrange(start + 1, min(start + 3, size) if kind == "blocks" else size)))
    network = {"nodes": nodes, "lines": [], "arcs": []}
    for number, pair in enumerate(pairs):
        start, end = pair[:: rng.choice([1, 1, -1])]
        link = {"id": f"L{number}", "from": f"n{start}", "to": f"n{end}"}
        link |= _capacity(rng, 14 if kind == "power" else 7, step)
        network["arcs" if rng.random() < (0.05 if kind == "power" else 0.25) else "lines"].append(link)
    if kind == "flow":
        network["nodes"] = [{k: v for k, v in node.items() if k in ("id", "capacity", "outage_rate")} for node in nodes]
        network["nodes"][-1] = {"id": nodes[-1]["id"], "capacity": 12}
        network |= {"source": "n0", "sink": nodes[-1]["id"]}
    return network


def random_network(seed, kind="mixed", most_states=400):
    rng = random.Random(f"{kind} {seed}")
    while not most_states / 20 <= count_states(network := _attempt(rng, kind)) <= most_states:
        pass
    return network


@functools.cache
def solved_case(seed, kind):
    """A random study and what brute force finds for it."""
    network = random_network(seed, kind)
    return {"network": network, "analysis": "max_flow" if kind == "flow" else "adequacy"}, brute_force(network)


def meshed_network(seed):
    """Eight buses and about 30,000 states, with little to spare in generation or lines."""
    rng = random.Random(seed)
    nodes = [{"id": i, "demand": rng.randint(0, 6)} for i in range(8)]
    for node in rng.sample(nodes, 5):
        node["units"] = [{"capacity": rng.randint(3, 7), "outage_rate": 0.1, "count": 2}]
    pairs = [(i, (i + 1) % 8) for i in range(8)] + [rng.sample(range(8), 2) for _ in range(4)]
    lines = [{"from": start, "to": end, "capacity": rng.randint(3, 14)} for start, end in pairs]
    for line in rng.sample(lines, 7):
        line["outage_rate"] = 0.05
    return {"nodes": nodes, "lines": lines}


def interrupt_after(merges):
    seen = []

    def progress(step):
        seen.append(step)
        if len(seen) == merges:
            os.kill(os.getpid(), signal.SIGTERM)

    return progress


def check_places(result, truth, agrees):
    for row in rows(result, "nodes"):
        assert agrees(row, "p_deficit", truth.p_deficit[row["id"]])
    for row in rows(result, "links"):
        assert agrees(row, "p_critical", truth.p_critical[row["id"]])
        assert result.analysis == "max_flow" or agrees(row, "eud_when_critical", truth.eud_when_critical[row["id"]])
    for row in rows(result, "cuts"):
        assert agrees(row, "probability", truth.cuts[frozenset(row["nodes"]), frozenset(row["links"])])


def is_equal(row, column, truth):
    return row[column] == pytest.approx(truth, rel=1e-9, abs=1e-15)


def is_bounded(row, column, truth):
    return row[f"{column}_lower"] - 1e-13 <= truth <= row[f"{column}_upper"] + 1e-13


STEPS = 6


@functools.cache
def varying_study(seed, kind):
    """A system-wide factor, and series of their own for some buses, units and lines."""
    network, rng = random_network(seed, kind, 60), random.Random(seed)
    series = {
        name: [Fraction(rng.randint(0, 14), 10) for _ in range(STEPS)] for name in ("factor", "own", "wind", "rating")
    }
    for node in network["nodes"] if seed % 3 else []:
        if rng.random() < 0.3:
            node["profile"] = "own"
        for unit in node.get("units", []):
            if rng.random() < 0.4:
                unit["profile"] = "wind"
    for line in network["lines"]:
        if not isinstance(line["capacity"], dict) and line["capacity"] < 100 and seed % 3 == 2:
            line |= rng.choice(
                [{}, {"reverse_capacity": 2}, {"reverse_capacity": 3, "profile": "rating"}, {"profile": "rating"}]
            )

    def factors(step):
        def factor(kind, part):
            name = part.get("profile", "factor" if kind == "demand" else None)
            return 1 if name is None or (kind == "backward" and "reverse_capacity" in part) else series[name][step]

        return factor

    truths = [brute_force(network, factors(step)) for step in range(STEPS)]
    return {"network": network, "load_profile": {"series": series, "step_hours": 0.5}}, truths
