"""Writes made-up PRAS files of real size.

Each region has thermal units, wind, solar, a 4-hour battery, and ties to its neighbours on a grid. The flags are `temp`
for outage rates that rise in cold and heat, `hydro` for reservoirs, `dr` for demand that can be shifted, and `firm`
for a system in which nothing fails. The same arguments always give the same file.
"""

import h5py
import numpy as np
from scipy.signal import lfilter

KINDS = {  # share, least and most MW, outage rate, repair hours, growth of the rate a degree below 0 and above 28
    "ct": (0.50, 20, 120, 0.06, 30, 0.08, 0.04),
    "cc": (0.28, 100, 400, 0.045, 50, 0.09, 0.04),
    "coal": (0.19, 100, 600, 0.08, 60, 0.035, 0.04),
    "nuclear": (0.03, 800, 1200, 0.025, 150, 0.01, 0.08),
}


def build(regions, units, years, scale, flags, seed=1):
    random, steps = np.random.default_rng(seed), 8760 * years
    columns = int(np.ceil(np.sqrt(regions * 1.25)))
    places = np.array([(r % columns, r // columns) for r in range(regions)], float)
    mixing = np.linalg.cholesky(np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 4))

    def weather(stream, hours):
        kept = np.exp(-1 / hours)
        noise = np.random.default_rng(seed + stream).standard_normal((steps, regions)) @ mixing.T
        return lfilter([np.sqrt(1 - kept * kept)], [1, -kept], noise, axis=0)

    t = np.arange(steps)[:, None]
    day, hour = t % 8760 / 24, t % 24 + places[:, 0] / columns * 2 - 1
    season, north = -np.cos(2 * np.pi * (day - 20) / 365), places[:, 1] / max(places[:, 1].max(), 1)
    degrees = 16 - 7 * north + 12 * season + 4.5 * np.cos(2 * np.pi * (hour - 15) / 24) + 4 * weather(1, 72)
    shape = 0.56 + 0.09 * np.cos(2 * np.pi * (hour - 16) / 24)
    shape = shape + 0.017 * np.maximum(degrees - 19, 0) + 0.011 * np.maximum(10 - degrees, 0)
    shape *= 1 - 0.05 * (t // 24 % 7 >= 5)
    wind = 1 / (1 + np.exp(0.9 + 0.35 * season - 1.3 * weather(2, 18)))
    sun = np.maximum(0, np.cos(2 * np.pi * (hour - 12.5) / 24) + 0.22 * season) / 1.22
    sun = sun * np.clip(0.82 + 0.16 * weather(3, 12), 0.15, 1)

    plants, thermal = [], np.zeros(regions)  # name, kind, region, MW, outage rate, repair hours
    for r in range(regions):
        cold, heat = np.maximum(-degrees[:, r].round(), 0), np.maximum(degrees[:, r].round() - 28, 0)
        for number, kind in enumerate(random.choice(list(KINDS), units, p=[k[0] for k in KINDS.values()])):
            _, least, most, rate, repair, by_cold, by_heat = KINDS[kind]
            mw = int(random.integers(least, most))
            thermal[r] += mw
            if "temp" in flags:
                rate = np.minimum(0.4, rate * np.exp(by_cold * cold + by_heat * heat))
            plants.append([f"r{r}_{kind}{number}", kind, r, mw, rate, repair])
    peak = thermal * random.uniform(0.96, 1.06, regions)
    if "firm" in flags:
        plants = []
    for r in range(regions):
        plants.append([f"r{r}_wind", "wind", r, np.rint(wind[:, r] * peak[r] * 0.45), 0, 24])
        plants.append([f"r{r}_pv", "pv", r, np.rint(sun[:, r] * peak[r] * 0.35), 0, 24])
        if "firm" in flags:
            plants.append([f"r{r}_firm", "firm", r, int(thermal[r] * 0.945), 0, 24])
    pairs = [(a, b) for a in range(regions) for b in range(a + 1, regions) if abs(places[a] - places[b]).sum() == 1]
    return {
        "plants": sorted(plants, key=lambda plant: plant[2]),
        "load": np.rint(shape / shape[:8760].max(axis=0) * peak * scale),
        "peak": peak,
        "pairs": pairs,
        "ties": [int(min(peak[a], peak[b]) * random.uniform(0.03, 0.10)) for a, b in pairs],
        "river": np.clip(0.3 + 0.2 * np.sin(2 * np.pi * (day - 50) / 365) + 0.06 * weather(4, 500), 0.03, 1),
    }


def write(path, system, flags):
    plants, peak, ties, (steps, regions) = system["plants"], system["peak"], system["ties"], system["load"].shape

    def group(name, fields, rows, **datasets):
        file[f"{name}/_core"] = np.array([tuple(row) for row in rows], [(field, "S64") for field in fields])
        for key, values in datasets.items():
            data = np.empty((steps, len(rows)), float if key.endswith(("ency", "ility", "interest")) else np.int64)
            if isinstance(values, list):
                for column, value in enumerate(values):
                    data[:, column] = value
            else:
                data[:] = values
            file.create_dataset(
                f"{name}/{key}", data=data, compression="gzip", compression_opts=1, chunks=(24, len(rows))
            )

    def assets(name, kind, at, **datasets):
        group(name, ("name", "category", "region"), [(f"r{r}_{kind}", kind, f"r{r}") for r in at], **datasets)

    def outages(rate):
        return {"failureprobability": 0 if "firm" in flags else rate / (1 - rate) / 24, "repairprobability": 1 / 24}

    with h5py.File(path, "w") as file:
        texts = {"pras_dataversion": "v0.8.0", "start_timestamp": "2007-01-01T00:00:00+00:00", "timestep_unit": "h"}
        for key, text in dict(texts, power_unit="MW", energy_unit="MWh").items():
            file.attrs[key] = np.bytes_(text)
        file.attrs["timestep_count"], file.attrs["timestep_length"] = steps, 1
        group("regions", ["name"], [[f"r{r}"] for r in range(regions)], load=system["load"])
        group(
            "generators",
            ("name", "category", "region"),
            [(name, kind, f"r{r}") for name, kind, r, *_ in plants],
            capacity=[plant[3] for plant in plants],
            failureprobability=[rate / (1 - rate) / repair for *_, rate, repair in plants],
            repairprobability=[1 / plant[5] for plant in plants],
        )
        ends, limits = (
            [(f"r{a}", f"r{b}") for a, b in system["pairs"]],
            {"forwardcapacity": ties, "backwardcapacity": ties},
        )
        group("interfaces", ["region_from", "region_to"], ends, **limits)
        lines = [(f"{a}_{b}", "ac", a, b) for a, b in ends]
        group(
            "lines",
            ["name", "category", "region_from", "region_to"],
            lines,
            **limits,
            failureprobability=0,
            repairprobability=1,
        )
        mw, lossless = np.rint(peak * 0.06), {"dischargeefficiency": 1, "carryoverefficiency": 1}
        sizes = {"chargecapacity": mw, "dischargecapacity": mw, "energycapacity": 4 * mw}
        assets("storages", "battery", range(regions), **sizes, chargeefficiency=0.85, **lossless, **outages(0.02))
        if "hydro" in flags:
            at = list(range(0, regions, 3))
            mw = np.rint(peak[at] * 0.12)
            sizes = {
                "chargecapacity": mw,
                "dischargecapacity": mw,
                "energycapacity": 100 * mw,
                "gridinjectioncapacity": mw,
            }
            water = {"inflow": np.rint(system["river"][:, at] * mw), "gridwithdrawalcapacity": 0}
            assets("generatorstorages", "hydro", at, **sizes, **water, chargeefficiency=1, **lossless, **outages(0.04))
        if "dr" in flags:
            mw = np.rint(peak * 0.02)
            sizes = {
                "borrowcapacity": mw,
                "paybackcapacity": mw,
                "energycapacity": 4 * mw,
                "allowablepaybackperiod": 12,
            }
            terms = {"borrowedenergyinterest": 0, "borrowefficiency": 1, "paybackefficiency": 1}
            assets("demandresponses", "dr", range(regions), **sizes, **terms, failureprobability=0, repairprobability=1)


def write_regions(path, arguments):
    """Return a study of the file. `arguments` has the regions, the units in each, the years, the scale and flags."""
    regions, units, years, scale, *flags = arguments.split()
    write(path, build(int(regions), int(units), int(years), float(scale), flags), flags)
    return {"network": {"pras": str(path)}} | ({"weather_years": int(years)} if int(years) > 1 else {})
