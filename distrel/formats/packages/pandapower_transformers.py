"""The reactances and phase shifts of pandapower's transformers.

Tap changers come in many kinds, so the package itself converts them. Only where it is not installed, or the
reactances do not matter, are they worked out here, and then only for a plain ratio.
"""

from __future__ import annotations

import importlib
import logging
import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...model.errors import InputError
from ..power_flow import star_reactances
from ..text import require
from .frames import BASE_MVA, FrameRow

SIDES = ("hv", "mv", "lv")
_REACTANCE, _RATIO, _SHIFT = 3, 8, 9  # columns of a MATPOWER branch


class Winding(NamedTuple):
    reactance: float  # of one circuit, times its ratio
    shift: float


def is_installed() -> bool:
    try:
        require("pandapower", "pandapower", "converting transformers")
    except InputError:
        return False
    return True


def _sides_of(row: FrameRow) -> tuple[str, ...]:
    return SIDES if row.table == "trafo3w" else SIDES[::2]


def _changer_type(row: FrameRow) -> str | None:
    """Before version 3, a flag told the two kinds apart."""
    if "tap_changer_type" in row.values:
        return row.get("tap_changer_type")
    return "Ideal" if row.get("tap_phase_shifter") else "Ratio"


def _frame(template: Any, rows: list[dict[str, Any]]) -> Any:
    pandas = require("pandas", "pandapower", "converting transformers")
    frame = pandas.DataFrame(rows).reindex(columns=[*dict.fromkeys([*template.columns, *rows[0]])])
    for column in frame:
        if column in ("tap_dependency_table", "tap_at_star_point"):
            frame[column] = frame[column].eq(True)
        elif column in template and template[column].dtype.kind == "f" or frame[column].isna().all():
            frame[column] = frame[column].astype(object if column.endswith(("_side", "_type")) else float)
    return frame


def converted(
    rows: list[FrameRow], voltages: Mapping[Any, float], characteristics: list[dict[str, Any]], tap: str = "tap_pos"
) -> dict[tuple[str, Any], list[Winding]]:
    """By table and index: a transformer's one branch, or its three. Each stands between buses of its own here.

    `tap` names the column with the position of the taps.
    """
    pandapower = require("pandapower", "pandapower", "converting transformers")
    net = pandapower.create_empty_network(sn_mva=BASE_MVA)
    tables: dict[str, list[dict[str, Any]]] = {"trafo": [], "trafo3w": []}
    kilovolts: list[float] = []
    for row in rows:
        values = {**row.values, "in_service": True, "parallel": 1, "tap_changer_type": _changer_type(row)}
        values.pop("tap_phase_shifter", None)
        values["tap_pos"] = row.get(tap)
        for side in _sides_of(row):
            values[f"{side}_bus"] = len(kilovolts)
            kilovolts.append(voltages[row[f"{side}_bus"]])
        tables[row.table].append(values)
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pandapower.create_buses(net, len(kilovolts), kilovolts)
            pandapower.create_ext_grid(net, 0)
            for name, records in tables.items():
                if records:
                    net[name] = _frame(net[name], records)
            if characteristics:
                net["trafo_characteristic_table"] = _frame(net.bus[[]], characteristics)
            to_ppc = importlib.import_module("pandapower.converter.pypower").to_ppc
            branches = to_ppc(net, init="flat", mode="pf", check_connectivity=False)["branch"].real
    except Exception as error:
        raise InputError(f"pandapower cannot convert the transformers: {error}") from None
    finally:
        logger.setLevel(level)
    windings = [Winding(float(each[_REACTANCE] * each[_RATIO]), float(each[_SHIFT])) for each in branches]
    twos, threes = ([row for row in rows if row.table == name] for name in tables)
    found = {("trafo", row.index): [windings[number]] for number, row in enumerate(twos)}
    for number, row in enumerate(threes):  # all the first windings come first, then the second, then the third
        found["trafo3w", row.index] = windings[len(twos) + number :: len(threes)]
    return found


def _tap_steps(row: FrameRow) -> float:
    if not _changer_type(row) or row.get("tap_pos") is None or row.get("tap_neutral") is None:
        return 0.0
    return row.number("tap_pos") - row.number("tap_neutral")


def turns_the_phase(row: FrameRow) -> bool:
    """Whether its taps do, and it is known how far they go."""
    is_turning = _changer_type(row) in ("Ideal", "Symmetrical", "Tabular") or bool(row.get("tap_step_degree"))
    return is_turning and None not in (row.get("tap_min"), row.get("tap_max"))


def is_plain(row: FrameRow) -> bool:
    """Whether `worked_out` is right for it."""
    if row.get("tap_dependency_table") or row.get("tap2_pos", 0) != row.get("tap2_neutral", 0):
        return False
    is_ratio = _changer_type(row) == "Ratio" and not row.get("tap_step_degree") and not row.get("tap_at_star_point")
    return is_ratio or not _tap_steps(row)


def _short_circuit(row: FrameRow, side: str) -> float:
    """The reactive part of a transformer's short-circuit voltage, per unit."""
    whole, real = row.number(f"vk{side}_percent"), row.number(f"vkr{side}_percent", 0)
    return math.copysign(math.sqrt(max(whole**2 - real**2, 0)), whole) / 100


def worked_out(row: FrameRow, voltages: Mapping[Any, float], number: int) -> float:
    """The reactance of a transformer, or of one of its three windings. Those meet at the first bus's voltage."""

    def off_nominal(side: str) -> float:
        tap = _tap_steps(row) * row.number("tap_step_percent", 0) / 100 if row.get("tap_side") == side else 0
        return row.number(f"vn_{side}_kv") * (1 + tap) / voltages[row[f"{side}_bus"]]

    if row.table == "trafo":
        return _short_circuit(row, "") * BASE_MVA / row.number("sn_mva") * off_nominal("hv") * off_nominal("lv")
    sizes = [row.number(f"sn_{side}_mva") for side in SIDES]
    pairs = [_short_circuit(row, f"_{side}") / min(sizes[n], sizes[(n + 1) % 3]) for n, side in enumerate(SIDES)]
    ratio = off_nominal(SIDES[number]) * row.number("vn_hv_kv") / voltages[row["hv_bus"]]
    return star_reactances(pairs)[number] * BASE_MVA * ratio
