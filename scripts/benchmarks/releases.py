"""This checkout beside another release, on the cases whose speed the samplers decide."""

import statistics
from argparse import Namespace
from collections.abc import Callable, Iterator

from .measure import run
from .planning import with_unit
from .storage import with_batteries
from .systems import Document, config, pglib, rts_year
from .zonal import zonal_study

_DC, _CRITICAL = {"flow_model": "dc"}, {"run": {"critical": True}}
CASES: dict[str, Callable[[], Document]] = {
    "RTS-96": lambda: config("rts96"),
    "RTS-96 at 70%": lambda: config("rts96", load_scale=0.7),
    "RTS-96, --critical": lambda: config("rts96") | _CRITICAL,
    "RTS-96's year": lambda: config("rts96", load_profile=rts_year()),
    "PGLib 118": lambda: pglib("118_ieee"),
    "PGLib 1354": lambda: pglib("1354_pegase"),
    "PGLib 3970": lambda: pglib("3970_goc"),
    "PGLib 9241": lambda: pglib("9241_pegase"),
    "10 weak zones": lambda: zonal_study(10, "weak", 1, 1.04),
    "20 strong zones": lambda: zonal_study(20, "strong", 1, 1.1),
    "A credit on RTS-96": lambda: with_unit(config("rts96"), "103", 50) | {"run": {"method": "sample"}},
    "20 zones with batteries": with_batteries,
    "PGLib 118, DC": lambda: pglib("118_ieee") | _DC,
    "PGLib 300, DC": lambda: pglib("300_ieee") | _DC,
    "PGLib 1354, DC": lambda: pglib("1354_pegase") | _DC,
}


def side_by_side(settings: Namespace) -> Iterator[str]:
    """Solving to ±1% on one core, here and in the checkout that --against names. Medians over --runs seeds."""
    if not settings.against:
        yield "Skipped: name a checkout with --against."
        return
    environments = None, {"PYTHONPATH": f"{settings.against}:{settings.against}/workers"}
    for title, make in CASES.items():
        study = make()
        pairs = [
            [run(study, f"--workers 0 --seed {seed}", 1, environment=each).solving for each in environments]
            for seed in range(settings.runs)
        ]
        ours, theirs = map(statistics.median, zip(*pairs, strict=True))
        yield f"{title}: {ours:.3g} s here, {theirs:.3g} s there. Ratio {theirs / ours:.2f}."
