"""What a capacity credit costs, beside bisecting with separate runs."""

import math
from argparse import Namespace
from collections.abc import Iterator

import distrel
from distrel.methods.firm.supply import Placement

from .systems import Document, config, pglib, rts_year
from .zonal import zonal_study

_MOST_SECONDS = 60  # of solving, for either


def with_unit(study: Document, node: str, capacity: float) -> Document:
    unit = {"node": node, "capacity": capacity, "outage_rate": 0.1}
    return study | {"analysis": "capacity_credit", "credit": {"changes": [{"add": {"units": [unit]}}]}}


def _bisect(study: distrel.Study, size: float, rtol: float, is_sure: bool, **options: object) -> tuple[float, bool]:
    """The seconds to find the ELCC to ±1% from 0 and the unit's size, and whether that finished in time.

    If `is_sure`, a step whose interval meets the target's is solved again more finely. Otherwise the values decide.
    """
    placement, name, seconds = Placement(study), study.metric_names[1], 0.0

    def solved(probed: distrel.Study, rtol: float) -> distrel.Metric:
        nonlocal seconds
        result = distrel.solve(probed, rtol=rtol, workers=0, time_limit=_MOST_SECONDS, **options)
        seconds += result.work.seconds
        return result[name]

    target, low, high = solved(study.plain(), rtol), 0.0, size
    while high - low > 0.01 * (low + high) and seconds < _MOST_SECONDS:
        demand, finer = placement.rounded((low + high) / 2, (high - low) / 100), rtol
        found = solved(probed := placement.added(study.credit.study, -demand), rtol)
        while is_sure and found.less(target).likely[0] < 0 < found.less(target).likely[1] and seconds < _MOST_SECONDS:
            found = solved(probed, finer := finer / 4)
            target = solved(study.plain(), finer) if target.relative_width > finer else target
        low, high = (demand, high) if found.value <= target.value else (low, demand)
    return seconds, high - low <= 0.01 * (low + high) and seconds < _MOST_SECONDS


def capacity_credit(settings: Namespace) -> Iterator[str]:
    """The ELCC of a new unit to ±1% on one core, against bisecting with runs just fine enough for that."""
    cases = [
        ("RTS-79, 100 MW", config("rts79"), "3", 100, {"guaranteed": True}),
        ("RTS-79's year, 100 MW", config("rts79", load_profile=rts_year()), "3", 100, {"guaranteed": True}),
        ("Five zones' year, 200 MW", zonal_study(5, "strong", 1, 1.1), "z0", 200, {"guaranteed": True}),
        ("RTS-96 sampled, 50 MW", config("rts96"), "103", 50, {"method": "sample"}),
        ("PGLib 118 sampled, 50 MW", pglib("118_ieee"), "59", 50, {}),
    ]
    for title, document, node, size, options in cases:
        study = distrel.load_study(with_unit(document, node, size))
        ours = distrel.solve(study, rtol=0.01, workers=0, time_limit=_MOST_SECONDS, **options)
        # A change of 1% in the credit moves the metric by 1% of what the unit does, and two runs' errors add.
        before, after = (distrel.solve(each, workers=0, **options) for each in (study.plain(), study.credit.study))
        name = study.metric_names[1]
        rtol, ratios = 0.01 * math.log(before[name].value / after[name].value) / 2, []
        for is_sure in (True, False)[: 1 + ("guaranteed" in options)]:
            seconds, is_done = _bisect(study, size, rtol, is_sure, **options)
            kind = "to a bracket as sure" if is_sure else "on the values alone"
            ratios.append(f"{'' if is_done else 'over '}{seconds / ours.work.seconds:.1f}x bisecting {kind}")
        credit = "{:.4g} to {:.4g} MW".format(*ours["credit"].likely)
        yield f"{title}: {ours.status}, {credit} in {ours.work.seconds:.3g} s. {'; '.join(ratios)}."
