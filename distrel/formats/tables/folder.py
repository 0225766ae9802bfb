"""Finds a network's tables among the files of a folder, or the sheets of a workbook."""

from __future__ import annotations

from pathlib import Path

from ...model.errors import InputError
from ..harmless import BESIDE_THE_TABLES
from ..source import Reading, find_entry
from .cells import PARQUET, WORKBOOKS, Grid, grids_of, is_filled, workbook_grids
from .headers import key_of

TITLES = {
    "buses": ("buses", "bus", "nodes", "zones", "regions"),
    "units": ("units", "generators", "gen", "gens", "generation", "thermal", "plants"),
    "branches": ("branches", "branch", "lines", "links", "interconnectors", "ties"),
    "storage": ("storage", "stores", "batteries", "storageunits"),
    "demand_response": ("demandresponse", "demand_response", "dsr", "dr"),
    "maintenance": ("maintenance", "plannedoutages", "planned_outages"),
    "load_uncertainty": ("loaduncertainty", "load_uncertainty", "lfu"),
}
_TEXT = (".csv", ".tsv", ".txt")
TABLE_FILES = (*_TEXT, *PARQUET, *WORKBOOKS)
_UNREADABLE = (".xls", ".xlsb", ".ods", ".numbers", ".feather")


def _in_workbook(path: Path, reading: Reading) -> dict[str, list[Grid]]:
    sheets = workbook_grids(path)
    keys = {key_of(title): grid for title, grid in sheets.items()}
    grids = {part: [keys[title] for title in titles if title in keys][:1] for part, titles in TITLES.items()}
    held = {title: key_of(title) for title, grid in sheets.items() if is_filled(grid)}
    reading.inventory.holds(path.name, held, BESIDE_THE_TABLES)
    reading.inventory.uses(path.name, *(grid.sheet or "" for found in grids.values() for grid in found))
    return grids


def _in_folder(path: Path, reading: Reading) -> dict[str, list[Grid]]:
    """A text file comes before a workbook of the same name. Of a workbook, only the first sheet is the table."""
    grids, name = dict[str, list[Grid]](), path.absolute().name
    for part, titles in TITLES.items():
        names = [title + end for ends in (_TEXT, (*PARQUET, *WORKBOOKS)) for title in titles for end in ends]
        file = find_entry(path, *names)
        grids[part] = grids_of(file, reading) if file else []
        if file and file.suffix.lower() in WORKBOOKS:
            sheets = [grid for grid in grids[part] if is_filled(grid)]
            others = {str(grid.sheet): key_of(str(grid.sheet)) for grid in sheets[1:]}
            reading.inventory.holds(file.name, others, BESIDE_THE_TABLES)
            grids[part] = sheets[:1] or grids[part]
        reading.inventory.uses(name, file.name if file else "")
    held = {
        file.name: key_of(file.name)
        for file in sorted(path.iterdir())
        if file.suffix.lower() in (*TABLE_FILES, *_UNREADABLE)
        and not file.name.startswith(("~$", "."))
        and file.absolute() not in reading.other_files
    }
    reading.inventory.holds(name, held, BESIDE_THE_TABLES)
    return grids


def find_grids(path: Path, reading: Reading) -> dict[str, list[Grid]]:
    """For each table, the ways to read it, or none."""
    if path.suffix.lower() in WORKBOOKS:
        return _in_workbook(path, reading)
    if not path.is_dir():
        raise InputError("expected a folder of CSV files or an xlsx workbook; there is no such folder.", path)
    return _in_folder(path, reading)
