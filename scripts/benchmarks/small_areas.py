"""Small seeded studies of one area with storage, and their exact means over every history. None of it uses distrel."""

import itertools
import random

import numpy as np

from .systems import Document

_STEPS = {1: 12, 2: 7, 3: 5}  # by the number of parts that can fail


def _store(rng: random.Random, is_plain: bool) -> Document:
    power = rng.randint(1, 6)
    store = {"power": power, "energy": power * rng.choice([1, 2, 3, 4, 6]), "initial": rng.choice([0, 0, 0.5, 1])}
    store |= {"charge_efficiency": rng.choice([1, 0.9, 0.6]), "discharge_efficiency": rng.choice([1, 0.8])}
    odd = [{"self_discharge": 0.1}, {"outage_rate": 0.1, "repair_hours": 3}, {"min_level": 0.25}]
    return store | rng.choice([{}, {}, {"charge_power": rng.randint(0, 8)}]) | ({} if is_plain else rng.choice(odd))


def small_area(seed: int) -> Document:
    """It has up to three stores, with losses, leaks and outages, and most start empty."""
    rng = random.Random(seed)
    stores = [_store(rng, rng.random() < 0.7) for _ in range(rng.choice([1, 1, 2, 3]))]
    for store in [store for store in stores if "outage_rate" in store][1:]:
        del store["outage_rate"], store["repair_hours"]
    units = [
        {
            "capacity": rng.randint(3, 12),
            "outage_rate": rng.choice([0.02, 0.2, 0.5]),
            "repair_hours": rng.randint(1, 30),
        }
        for _ in range(rng.randint(1, 2))
    ]
    units[-1] |= rng.choice([{}, {}, {"profile": "wind"}])
    steps = _STEPS[sum("outage_rate" in part for part in units + stores)]
    supply = sum(unit["capacity"] for unit in units) + 10
    series = {
        "factor": [round(supply * rng.uniform(0.3, 1.1), 1) for _ in range(steps)],
        "wind": [rng.choice([0, 0.4, 1]) for _ in range(steps)],
    }
    profile = {"series": series, "step_hours": rng.choice([0.5, 1, 1, 1, 6])}
    profile |= rng.choice([{}, {}, {"weights": [rng.choice([0.5, 1, 2]) for _ in range(steps)]}])
    node = {"id": "town", "demand": 1, "units": [*units, {"capacity": 10}], "storage": stores}
    return {"network": {"nodes": [node]}, "load_profile": profile}


def dispatched(stores: list[Document], durations: np.ndarray, deficits: np.ndarray, is_up: np.ndarray) -> np.ndarray:
    """Return the unmet demand by the rule, from `deficits[histories, steps]` and `is_up[stores, histories, steps]`."""

    def column(key: str, default: float) -> np.ndarray:
        return np.array([store.get(key, store["power"] if default < 0 else default) for store in stores], float)

    power, energy, charge_power = (column(key, -1) for key in ("power", "energy", "charge_power"))
    charging, discharging = column("charge_efficiency", 1), column("discharge_efficiency", 1)
    held, unmet = np.tile(energy * column("initial", 0), (len(deficits), 1)), np.zeros(deficits.shape)
    every = np.arange(len(deficits))
    for step, hours in enumerate(durations):
        held *= (1 - column("self_discharge", 0)) ** hours
        lasting = (held - energy * column("min_level", 0)).clip(0) * discharging / power
        short, spare = deficits[:, step].clip(0), (-deficits[:, step]).clip(0)
        for own in np.argsort(-lasting, axis=1, kind="stable").T:
            given = np.minimum(short, power[own] * np.minimum(lasting[every, own] / hours, 1)) * is_up[own, every, step]
            held[every, own], short = held[every, own] - given * hours / discharging[own], short - given
        for own in np.argsort(lasting, axis=1, kind="stable").T:
            room = (energy[own] - held[every, own]) / charging[own] / hours
            taken = np.minimum(np.minimum(spare, charge_power[own]), room) * is_up[own, every, step]
            held[every, own], spare = held[every, own] + taken * hours * charging[own], spare - taken
        unmet[:, step] = np.where(short > 1e-9, short, 0)
    return unmet


def histories(parts: list[Document], durations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return every history's chance, and `is_up[parts, histories, steps]`."""
    failing = [number for number, part in enumerate(parts) if "outage_rate" in part]
    out = np.array([*itertools.product((False, True), repeat=len(failing) * len(durations))])
    out = out.reshape(-1, len(failing), len(durations)).transpose(1, 0, 2)
    chance, is_up = np.ones(out.shape[1]), np.ones((len(parts), *out.shape[1:]), bool)
    for number, own in zip(failing, out, strict=True):
        rate = parts[number]["outage_rate"]
        mends = np.minimum(durations[1:] / parts[number]["repair_hours"], 1 - rate)
        is_out = np.column_stack([rate + 0 * chance, np.where(own[:, :-1], 1 - mends, mends * rate / (1 - rate))])
        chance, is_up[number] = chance * np.where(own, is_out, 1 - is_out).prod(axis=1), ~own
    return chance, is_up


def exact_means(study: Document) -> dict[str, float]:
    (node,), profile = study["network"]["nodes"], study["load_profile"]
    series, units = {name: np.array(values) for name, values in profile["series"].items()}, node["units"]
    durations = profile["step_hours"] * np.array(profile.get("weights", [1] * len(series["factor"])), float)
    chance, is_up = histories(units + node["storage"], durations)
    supply = sum(
        unit["capacity"] * series.get(unit.get("profile"), 1) * up for unit, up in zip(units, is_up, strict=False)
    )
    unmet = dispatched(node["storage"], durations, series["factor"] - supply, is_up[len(units) :])
    return {"lole": chance @ (unmet > 0) @ durations, "eue": chance @ unmet @ durations}
