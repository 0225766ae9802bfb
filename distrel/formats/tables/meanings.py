"""What each field of a table means, in words, and the unit that it has if the file names none."""

from __future__ import annotations

import re

_MEANINGS = {
    "id": ("name", ""),
    "load": ("load", "MW"),
    "capacity": ("capacity", "MW"),
    "reverse": ("capacity the other way", "MW"),
    "count": ("how many there are", ""),
    "status": ("in service", ""),
    "x": ("position, across", ""),
    "y": ("position, up", ""),
    "reactance": ("reactance", "pu"),
    "tap": ("tap ratio", "pu"),
    "kv": ("voltage", "kV"),
    "length": ("length", "km"),
    "rate": ("failure rate", "per year"),
    "repair rate": ("repair rate", "per year"),
    "probability": ("chance of being out", "pu"),
    "unclear": ("chance of being out", "pu"),
    "availability": ("chance of being in", "pu"),
    "mttf": ("mean time to failure", "h"),
    "mttr": ("mean time to repair", "h"),
    "states": ("levels and their chances", "MW"),
    "derated": ("capacity left when derated", "MW"),
    "derated probability": ("chance of being derated", "pu"),
    "power": ("discharging power", "MW"),
    "charge_power": ("charging power", "MW"),
    "least": ("charging power, if negative", "MW"),
    "energy": ("energy when full", "MWh"),
    "hours": ("time at full power", "h"),
    "charge_efficiency": ("efficiency of charging", "pu"),
    "discharge_efficiency": ("efficiency of discharging", "pu"),
    "round trip": ("efficiency of a round trip", "pu"),
    "self_discharge": ("self-discharge", "pu per h"),
    "initial": ("level at the start", "pu"),
    "inflow": ("inflow", "MW"),
    "stamp": ("date or time", ""),
    "step": ("period", ""),
    "weight": ("length of the step, times `step_hours`", ""),
    "repeats": ("times that the step counts", ""),
}


def meaning_of(field: str) -> tuple[str, str]:
    return _MEANINGS.get(re.sub(r"(?<=derated)\d", "", field), (field, ""))
