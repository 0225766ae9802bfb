"""Common outages: what hundreds of them cost, and how often the intervals cover a known answer."""

import math
import random
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import distrel

from .systems import config, pglib, rts_year

_OUTAGES, _RATE, _SEEDS = 300, 1e-4, 200


def with_towers(study: distrel.Study) -> distrel.Study:
    """Each outage takes two links that leave one bus. Few of those are parallel."""
    network, at_bus, rng = study.network, defaultdict(list), random.Random(0)
    for link in network.links:
        at_bus[link.start].append(link.id)
        at_bus[link.end].append(link.id)
    choices, names = [ids for ids in at_bus.values() if len(ids) > 1], defaultdict(list)
    for number in range(_OUTAGES):
        for name in rng.sample(rng.choice(choices), 2):
            names[name].append(number)
    links = [replace(link, common_outages=names[link.id]) for link in network.links]
    outages = [distrel.CommonOutage(number, _RATE) for number in range(_OUTAGES)]
    return replace(study, network=distrel.Network(network.nodes, links, common_outages=outages))


def _pockets(loads: list[int], own_rate: float) -> tuple[distrel.Study, float, float]:
    """Each load has three lines, of which it needs one. Two of them share a tower. Return the truth too."""
    nodes = [distrel.Node(f"hub {hub}", supply=sum(loads)) for hub in range(3)]
    nodes += [distrel.Node(number, demand=load) for number, load in enumerate(loads)]
    lines = [
        distrel.Arc(f"hub {hub}", number, load, own_rate, common_outages=[number] if hub else [])
        for number, load in enumerate(loads)
        for hub in range(3)
    ]
    outages = [distrel.CommonOutage(number, _RATE) for number in range(len(loads))]
    each = own_rate * (_RATE + (1 - _RATE) * own_rate**2)
    study = distrel.Study(distrel.Network(nodes, lines, common_outages=outages))
    return study, -math.expm1(len(loads) * math.log1p(-each)), each * sum(loads)


def _first_metric(result: distrel.Result) -> str:
    name, metric = next(iter(result.metrics.items()))
    return f"{name} {metric.value:.4g} in {result.work.seconds:.2f} s"


def outages(settings: Namespace) -> Iterator[str]:
    """To ±1% on one core, with 300 common outages and without. Then the coverage of 200 seeds, at ±5%."""
    cases = [("RTS-96", config("rts96")), ("RTS-96 at 80% of its load", config("rts96", load_scale=0.8))]
    cases.append(("RTS-96's year", config("rts96", load_profile=rts_year())))
    cases += [(f"PGLib {name}", pglib(name)) for name in ("1354_pegase", "9241_pegase")]
    cases.append(("PGLib 1354_pegase, DC", pglib("1354_pegase") | {"flow_model": "dc"}))
    for title, document in cases:
        study = distrel.load_study(document)
        results = [distrel.solve(each, workers=0) for each in (study, with_towers(study))]
        yield f"{title}: " + ", then ".join(map(_first_metric, results))
    traps = {"alike": _pockets([10] * 100, 0.003), "one large load": _pockets([5000] + [5] * 99, 0.003)}
    for title, (study, *truths) in traps.items():
        results = [distrel.solve(study, workers=0, rtol=0.05, seed=seed) for seed in range(_SEEDS)]
        hits = [
            sum(result[name].likely[0] <= truth <= result[name].likely[1] for result in results)
            for name, truth in zip(("lolp", "eud"), truths, strict=True)
        ]
        seconds = sum(result.work.seconds for result in results) / _SEEDS
        yield f"Pockets, {title}: lolp is covered {hits[0]} times and eud {hits[1]}, in {seconds:.2f} s each."
