"""Takes pandas and Arrow tables where a study names a file. They are read exactly as Parquet files of them would be."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...model.errors import InputError, quoted, suggestion
from ...model.loading import lazy
from ...model.study import Study
from ..tables.folder import TITLES
from .file import parse_study


def _is_table(value: object) -> bool:
    return hasattr(value, "column_names") or hasattr(value, "to_parquet") or hasattr(value, "to_frame")


def _holds_table(value: object) -> bool:
    if isinstance(value, Mapping | list | tuple):
        return any(map(_holds_table, value.values() if isinstance(value, Mapping) else value[:1000]))
    return _is_table(value)


def _write(table: Any, path: Path) -> str:
    """A data frame's index is a column too, unless it only numbers the rows."""
    arrow = lazy("pyarrow")
    try:
        if not hasattr(table, "column_names"):
            frame = table.to_frame(table.name or "load") if hasattr(table, "to_frame") else table
            is_numbering = frame.index.dtype.kind == "i" and frame.index.names == [None]
            frame = frame.reset_index(drop=is_numbering).rename(columns=str)
            mixed = {name: "string" for name, kind in frame.dtypes.items() if kind.kind == "O"}
            table = arrow.Table.from_pandas(frame.astype(mixed), preserve_index=False)
        path.parent.mkdir(parents=True, exist_ok=True)
        lazy("pyarrow.parquet").write_table(arrow.table(table), path, compression="none")
    except (arrow.ArrowException, ValueError, TypeError) as error:
        raise InputError(f"the table cannot be read: {error}", place=path.stem) from None
    return str(path)


def _is_by_year(tables: Mapping[Any, Any]) -> bool:
    return all(re.fullmatch(r"\d{4}", str(key)) for key in tables)


def _spilt(value: Any, path: Path) -> Any:
    """Return a profile's `file` with a file for each table. Those of a list are named by their numbers."""
    if isinstance(value, Mapping):
        years = _is_by_year(value)
        spilt = {
            key: _spilt(each, path / (str(key) if years else f"table {n}"))
            for n, (key, each) in enumerate(value.items(), 1)
        }
        return [*spilt.values()] if years else spilt
    if isinstance(value, list | tuple):
        return [_spilt(each, path / str(number)) for number, each in enumerate(value, 1)]
    return _write(value, path.with_suffix(".parquet")) if _is_table(value) else value


def _with_files(document: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    document, network, profile = dict(document), document.get("network"), document.get("load_profile")
    if isinstance(network, Mapping):
        document["network"] = network = dict(network)
        if isinstance(tables := network.get("tables"), Mapping):
            for name, table in tables.items():
                if name not in TITLES or not _is_table(table):
                    cause = f"{quoted(name)} must be the name of a table, with a table.{suggestion(name, TITLES)}"
                    raise InputError(cause, place="network.tables")
                _write(table, folder / "tables" / f"{name}.parquet")
            network["tables"] = str(folder / "tables")
        if _is_table(network.get("outages")):
            network["outages"] = _write(network["outages"], folder / "outages.parquet")
    if isinstance(profile, Mapping) and "file" in profile:
        document["load_profile"] = {**profile, "file": _spilt(profile["file"], folder / "load_profile")}
    elif (not isinstance(profile, Mapping) or _is_by_year(profile)) and _holds_table(profile):
        document["load_profile"] = {"file": _spilt(profile, folder / "load_profile")}
    return document


def parse_with_tables(document: Mapping[str, Any]) -> Study:
    network = document.get("network")
    files = [network.get("tables"), network.get("outages")] if isinstance(network, Mapping) else []
    if not _holds_table([*files, document.get("load_profile")]):
        return parse_study(document, Path())
    with tempfile.TemporaryDirectory() as folder:
        try:
            study = parse_study(_with_files(document, Path(folder)), Path())
        except InputError as error:
            if error.file and error.file.startswith(folder):
                error.file = f"the table {quoted(Path(error.file).stem)}"
            raise
    return replace(
        study, inputs=tuple((label, "from Python" if folder in text else text) for label, text in study.inputs)
    )
