"""The commented study that `distrel init` writes."""

from __future__ import annotations

import json
import os
from pathlib import Path

from ...model.errors import InputError, located
from ...model.repairs import missing_repair_times
from ..source import Reading, find_entry
from ..tables.cells import WORKBOOKS
from .document import PLACEHOLDER, PLACEHOLDERS
from .file import REPAIR_KEYS, source_reader

_EXAMPLE = """\
name: two areas
unit: MW
network:
  nodes:
    # A quantity is a number, or {level: probability}. An outage rate is the probability of capacity 0.
    - id: north
      demand: 40
      units: [{capacity: 30, outage_rate: 0.05, count: 3}]
    - id: south
      demand: {20: 0.7, 35: 0.3}
      supply: {0: 0.1, 25: 0.9}
  lines:  # carry flow either way; `arcs` carry it one way
    - {id: tie, from: north, to: south, capacity: 30, outage_rate: 0.01}
"""
_OPTIONS = """
# load_scale: 1.1           # multiplies every demand
{profile}# copper_plate: true        # ignore the network: generation adequacy alone
# standard: {{lolp: 0.001}}   # gives a verdict; with a profile, for example {{lole: 2.4}}

run:
  rtol: 0.01                # stop when the answer is known to 1%; 0 asks for the exact one
  critical: true            # also find where the trouble is
"""
_PROFILE = "# load_profile: load.csv    # columns hour, factor; gives lole and eue\n"


def _kind(path: Path) -> str:
    if not path.exists():
        raise InputError("there is no such file or folder.", path)
    if path.is_dir():
        return "rts_gmlc" if find_entry(path, "SourceData", "RTS_Data", "timeseries_pointers.csv") else "tables"
    kinds = {".m": "matpower", ".mat": "matpower", ".raw": "psse", ".pras": "pras", ".nc": "pypsa"}
    kinds |= {".json": "pandapower", **dict.fromkeys(WORKBOOKS, "tables")}
    if path.suffix.lower() not in kinds:
        raise InputError(f"expected a file that ends in {', '.join(kinds)}, or a folder of CSV files.", path)
    return kinds[path.suffix.lower()]


def _for_network(path: Path, folder: Path) -> str:
    kind, reading = _kind(path), Reading()
    with located(path):
        source = source_reader(kind)(path, reading)
    place = path if path.is_absolute() else Path(os.path.relpath(path.resolve(), folder.resolve()))
    name, place_text = (json.dumps(text, ensure_ascii=False) for text in (path.resolve().stem, place.as_posix()))
    lines = [f"name: {name}", "network:", f"  {kind}: {place_text}"]
    for key, rate in PLACEHOLDERS.items():
        if any(key in note for note in reading.notes):
            lines.append(f"  {key}: {rate}  {PLACEHOLDER}: the file has no such data. Put in your own probability.")
    if kind in ("matpower", "psse"):
        lines.append("  # outages: outages.csv  # per unit and branch: columns kind, row, for")
    if kind in ("matpower", "psse") or (source.network.stores and missing_repair_times(source.network)):
        lines += [f"  # {key}:  # mean hours to repair, which storage and `chronological` need" for key in REPAIR_KEYS]
    if source.storage:
        lines.append(
            "ignore_storage: true  # distrel cannot model some of the file's storage; this overstates the risk"
        )
    elif source.network.stores and (not source.profile or missing_repair_times(source.network)):
        lines.append("ignore_storage: true  # this overstates the risk. Storage needs a load profile and repair times.")
    return "\n".join([*lines, ""]) + _OPTIONS.format(profile="" if source.profile else _PROFILE)


def write_starter(path: Path, network: Path | None) -> None:
    text = _for_network(network, path.parent) if network else _EXAMPLE + _OPTIONS.format(profile=_PROFILE)
    try:
        with open(path, "x", encoding="utf-8") as file:
            file.write("# A distrel study. `distrel check` summarises it and `distrel run` solves it.\n" + text)
    except FileExistsError:
        raise InputError("this file exists already. Name another with --out.", path) from None
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}.", path) from None
