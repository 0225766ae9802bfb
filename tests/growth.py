"""Networks whose demands grow, and the time at which a state first falls short."""

import itertools
import math
import random
from fractions import Fraction

from networks import random_network
from oracle import judge, states

POINTS = (0, 4, 10)


def growing_network(seed):
    network, rng = random_network(seed, "power", 100), random.Random(seed)
    for node in network["nodes"]:
        if node.pop("demand", None) or node["id"] == "n1":
            steps = [Fraction(rng.choice([0, 0, 1, 2, 5]), 2) for _ in POINTS]
            node["demand_curve"] = dict(zip(POINTS, itertools.accumulate(steps), strict=True))
    return network


def demands(network, time):
    start, end = POINTS[:2] if time <= POINTS[1] else POINTS[1:]
    curves = {node["id"]: node["demand_curve"] for node in network["nodes"] if "demand_curve" in node}
    return {name: c[start] + (c[end] - c[start]) * Fraction(time - start) / (end - start) for name, c in curves.items()}


def critical(network, state):
    """By bisection on exact fractions; the true time is the simple fraction in the last bracket."""

    def judged(time):
        return judge(network, state, extra_demand=demands(network, time))

    low, high = Fraction(POINTS[0]), Fraction(POINTS[-1])
    if judged(low)[0]:
        return -math.inf, judged(low)[1:]
    if not judged(high)[0]:
        return math.inf, None
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (low, middle) if judged(middle)[0] else (middle, high)
    return float(low.limit_denominator(500)), judged(high)[1:]


def critical_metrics(network):
    times = [(p, critical(network, state)[0]) for p, state in states(network)]
    return {
        "mean_critical_time": math.fsum(p * min(max(time, POINTS[0]), POINTS[-1]) for p, time in times),
        "lolp_at_horizon": math.fsum(p for p, time in times if time < math.inf),
    }
