"""Made-up multi-area years: zones of some 55 units each, with their own load and wind, joined by a planar mesh."""

import itertools
import math

import numpy as np

from .systems import Document, rts_year

TIE_SHARES = {"weak": (0.01, 0.06), "strong": (0.05, 0.3)}  # of the smaller zone's peak


def _units(draw: np.random.RandomState, firm: float) -> list[Document]:
    """Added until the mean capacity, less two deviations, is `firm`."""
    sizes, rates = np.zeros((2, 0))
    while sizes @ (1 - rates) - 2 * math.sqrt(sizes**2 @ (rates * (1 - rates))) < firm:
        sizes = np.append(sizes, round(min(draw.lognormal(4.6, 0.9), 1100), 1))
        rates = np.append(rates, round(draw.uniform(0.03, 0.12), 3))
    return [{"capacity": size, "outage_rate": rate} for size, rate in zip(sizes.tolist(), rates.tolist(), strict=True)]


def _daily_noise(draw: np.random.RandomState, hours: int) -> np.ndarray:
    return np.convolve(draw.normal(size=hours + 23), np.full(24, 24**-0.5), "valid")


def zonal_study(
    zones: int, ties: str, seed: int, load_scale: float, tie_outage_rate: float = 0.0, last_hours: int = 0
) -> Document:
    """`last_hours` keeps only the end of the year, which has its peak."""
    draw, shape = np.random.RandomState(seed), np.array(rts_year(), float)
    sites = draw.rand(zones, 2)
    peaks = draw.uniform(2000, 12000, zones).round().tolist()
    # Two zones are tied if no third lies in the circle that has them as its diameter.
    tied = [
        (one, other, round(min(peaks[one], peaks[other]) * draw.uniform(*TIE_SHARES[ties])))
        for one, other in itertools.combinations(range(zones), 2)
        if (((sites - sites[one]) * (sites - sites[other])).sum(axis=1) >= 0).all()
    ]
    nodes, series = [], {}
    for zone, peak in enumerate(peaks):
        imports = sum(tie[2] for tie in tied if zone in tie[:2])
        units = _units(draw, peak * draw.uniform(0.98, 1.06) - imports * draw.uniform(0, 0.5))
        load = np.roll(shape, int(4 * sites[zone, 0])) * (1 + 0.02 * _daily_noise(draw, len(shape)))
        wind = (0.35 + 0.25 * _daily_noise(draw, len(shape))).clip(0, 1)
        series |= {f"{name}{zone}": x[-last_hours:].round(3).tolist() for name, x in (("load", load), ("wind", wind))}
        units.append({"capacity": round(0.1 * peak), "profile": f"wind{zone}"})
        nodes.append({"id": f"z{zone}", "demand": round(peak * load_scale), "profile": f"load{zone}", "units": units})
    lines = [{"from": f"z{a}", "to": f"z{b}", "capacity": size, "outage_rate": tie_outage_rate} for a, b, size in tied]
    return {"unit": "MW", "network": {"nodes": nodes, "lines": lines}, "load_profile": {"series": series}}


def _with_rare_losses(study: Document) -> Document:
    """Two zones each lean on something large that almost never fails: a unit, and a plant that follows a series."""
    first, second = study["network"]["nodes"][:2]
    first["units"].append({"capacity": 9000, "outage_rate": 2e-6})
    second["units"].append({"capacity": 9000, "outage_rate": 2e-6, "profile": second["profile"]})
    for node in (first, second):
        node["demand"] += 8000
    return study


TRAPS = {
    "strong ties": lambda: zonal_study(5, "strong", 3, 1.1, 0, 400),
    "ties that fail": lambda: zonal_study(5, "weak", 4, 0.9, 0.002, 400),
    "rare large losses": lambda: _with_rare_losses(zonal_study(4, "strong", 5, 0.85, 0, 400)),
    "many zones, whose sets are not all listed": lambda: zonal_study(22, "weak", 6, 0.95, 0, 400),
}
