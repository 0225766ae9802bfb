"""What a capacity credit costs, beside bisecting with separate runs."""

import math
import time
from argparse import Namespace
from collections.abc import Iterator

import distrel
from distrel.methods.firm.supply import Placement

from .systems import Document, config, rts_year
from .zonal import zonal_study

_MOST_SECONDS = 60  # of bisecting


def _with_unit(study: Document, node: str, capacity: float) -> Document:
    unit = {"node": node, "capacity": capacity, "outage_rate": 0.1}
    return study | {"analysis": "capacity_credit", "credit": {"changes": [{"add": {"units": [unit]}}]}}


def _bisect(study: distrel.Study, size: float, rtol: float, **options: object) -> tuple[float, float, bool]:
    """The ELCC to ±1% between 0 and the unit's size, the seconds of solving, and whether it finished in time."""
    placement, name, started = Placement(study), study.metric_names[1], time.perf_counter()
    first = distrel.solve(study.plain(), rtol=rtol, workers=0, **options)
    low, high, seconds = 0.0, size, first.work.seconds
    while high - low > 0.01 * (low + high) and time.perf_counter() - started < _MOST_SECONDS:
        demand = placement.rounded((low + high) / 2, (high - low) / 100)
        probed = placement.added(study.credit.study, -demand)
        result = distrel.solve(probed, rtol=rtol, workers=0, **options)
        low, high = (demand, high) if result[name].value <= first[name].value else (low, demand)
        seconds += result.work.seconds
    return float(low + high) / 2, seconds, high - low <= 0.01 * (low + high)


def capacity_credit(settings: Namespace) -> Iterator[str]:
    """The ELCC of a new unit to ±1% on one core, against bisecting with runs just fine enough for that."""
    cases = [
        ("RTS-79, 100 MW", config("rts79"), "3", 100, {"guaranteed": True}),
        ("RTS-79's year, 100 MW", config("rts79", load_profile=rts_year()), "3", 100, {"guaranteed": True}),
        ("Five zones' year, 200 MW", zonal_study(5, "strong", 1, 1.1), "z0", 200, {"guaranteed": True}),
        ("RTS-96 sampled, 50 MW", config("rts96"), "103", 50, {"method": "sample"}),
    ]
    for title, document, node, size, options in cases:
        study = distrel.load_study(_with_unit(document, node, size))
        ours = distrel.solve(study, rtol=0.01, workers=0, **options)
        # A change of 1% in the credit moves the metric by 1% of what the unit does, and two runs' errors add.
        before, after = (distrel.solve(each, workers=0, **options) for each in (study.plain(), study.credit.study))
        name = study.metric_names[1]
        value, seconds, is_done = _bisect(
            study, size, 0.01 * math.log(before[name].value / after[name].value) / 2, **options
        )
        theirs = f"{value:.4g} MW in {seconds:.3g} s" if is_done else f"unfinished after {seconds:.3g} s"
        credit = f"{ours['credit'].likely[0]:.4g} to {ours['credit'].likely[1]:.4g} MW in {ours.work.seconds:.3g} s"
        yield f"{title}: {'' if is_done else 'over '}{seconds / ours.work.seconds:.1f}x, {credit}. Bisecting: {theirs}."
