"""The commented study that `distrel init` writes."""

from __future__ import annotations

import json
import os
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ...model.errors import InputError, located
from ...model.repairs import missing_repair_times
from ..source import Reading, find_entry
from ..tables.cells import WORKBOOKS
from ..tables.folder import TABLE_FILES, TITLES
from .document import PLACEHOLDER, PLACEHOLDERS
from .file import REPAIR_KEYS, parse_study, source_reader
from .profile_files import matching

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
_YEAR = re.compile(r"(19|20)\d\d")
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


def _is_table(path: Path) -> bool:
    return path.suffix.lower() in TABLE_FILES and not path.name.startswith(("~$", "."))


def _planners_folder(path: Path) -> tuple[Path, Path | None]:
    """Return the network's own file or folder, and the pattern of any files of weather years that lie beside it.

    A planner's folder has one workbook in place of CSV tables, and a folder with a file for each year.
    """
    if not path.is_dir() or _kind(path) != "tables":
        return path, None
    tables = [each for each in sorted(path.iterdir()) if _is_table(each)]
    books = [each for each in tables if each.suffix.lower() in WORKBOOKS]
    has_buses = any(each.stem.lower() in TITLES["buses"] for each in tables)
    patterns = []
    for inner in filter(Path.is_dir, sorted(path.iterdir())):
        files = [each for each in inner.iterdir() if _is_table(each)]
        if files and len({each.suffix for each in files}) == 1 and all(_YEAR.search(each.stem) for each in files):
            patterns.append(inner / f"*{files[0].suffix}")
    return books[0] if len(books) == 1 and not has_buses else path, patterns[0] if len(patterns) == 1 else None


def _weather_lines(network: Path, pattern: Path, spelt: Callable[[Path], str]) -> list[str]:
    """Return the study's profile, with a line to fill in for each family of columns that nothing takes."""
    lines = ["load_profile:", f"  file: {spelt(pattern)}  # each file is a weather year"]
    document = {"network": {"tables": str(network)}, "load_profile": {"file": str(matching(pattern)[0])}}
    with suppress(InputError):  # `distrel check` will say what is wrong
        study = parse_study(document, Path())
        ignored = [
            name for note in study.notes if note.startswith("Ignored in") for name in re.findall('"(.*?)"', note)
        ]
        ids = sorted(study.network.index, key=len, reverse=True)
        families = Counter(
            next((name.replace(bus, "*", 1) for bus in ids if name.startswith(bus)), "") for name in ignored
        )
        for family in [family for family, count in families.items() if family and count > 1][:1]:
            lines.append("  # Nothing takes these columns. If they multiply the outage rates of each zone's units:")
            lines.append(f'  # columns: {{"outage_factor:*": {json.dumps(family, ensure_ascii=False)}}}')
    return lines


def _for_network(given: Path, folder: Path) -> str:
    (path, weather), reading = _planners_folder(given), Reading()
    kind = _kind(path)
    with located(path):
        source = source_reader(kind)(path, reading)

    def spelt(file: Path) -> str:
        place = file if file.is_absolute() else Path(os.path.relpath(file.resolve(), folder.resolve()))
        return json.dumps(place.as_posix(), ensure_ascii=False)

    lines = [f"name: {json.dumps(given.resolve().stem, ensure_ascii=False)}", "network:", f"  {kind}: {spelt(path)}"]
    for key, rate in PLACEHOLDERS.items():
        if any(key in note for note in reading.notes):
            lines.append(f"  {key}: {rate}  {PLACEHOLDER}: the file has no such data. Put in your own probability.")
    if kind in ("matpower", "psse"):
        lines.append("  # outages: outages.csv  # per unit and branch: columns kind, row, for")
    if kind in ("matpower", "psse") or (source.network.stores and missing_repair_times(source.network)):
        lines += [f"  # {key}:  # mean hours to repair, which storage and `chronological` need" for key in REPAIR_KEYS]
    has_profile = bool(source.profile or weather)
    if weather:
        lines += _weather_lines(path, weather, spelt)
    if source.storage:
        lines.append(
            "ignore_storage: true  # distrel cannot model some of the file's storage; this overstates the risk"
        )
    elif source.network.stores and (not has_profile or missing_repair_times(source.network)):
        lines.append("ignore_storage: true  # this overstates the risk. Storage needs a load profile and repair times.")
    return "\n".join([*lines, ""]) + _OPTIONS.format(profile="" if has_profile else _PROFILE)


def write_starter(path: Path, network: Path | None) -> None:
    text = _for_network(network, path.parent) if network else _EXAMPLE + _OPTIONS.format(profile=_PROFILE)
    try:
        with open(path, "x", encoding="utf-8") as file:
            file.write("# A distrel study. `distrel check` summarises it and `distrel run` solves it.\n" + text)
    except FileExistsError:
        raise InputError("this file exists already. Name another with --out.", path) from None
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}.", path) from None
