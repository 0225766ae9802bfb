"""The run folder: its lock, its atomic writes and its logs."""

from __future__ import annotations

import json
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ..formats.study.file import read_study
from ..model.errors import DistrelError, InputError
from ..model.metric import as_json
from ..model.result import Result
from ..model.study import Study
from ..model.version import FORMAT_VERSION
from .arrow import Tables, to_parquet

STUDY, RESULT, CHECKPOINT, LOCK = "study.json", "result.json", "checkpoint.bin", ".lock"
LOGS = ("intervals", "groups", "zones", "events")
REPORT = "report.html"
TABLES = (
    *("variables", "history", "nodes", "links", "cuts", "flow_distribution", "critical_time", "critical_sets"),
    *("steps", "probable_states", "worst_states", "blocks", "areas", "components", "months", "worst_steps"),
    *("years", "event_durations", "event_depths", "yearly_energy", "typical_event", "tails", "zone_steps"),
    *("link_steps", "link_means", "store_steps", "store_means", "node_steps", "node_means"),
    *("risk_curve", "credits", "maintenance", "contingencies"),
)


class FolderInUse(DistrelError):
    """Another process is writing there."""


def write_atomically(path: Path, data: bytes, durable: bool = True) -> None:
    partial = path.with_name(f".{path.name}.partial")
    try:
        with open(partial, "wb") as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise DistrelError(f"{path}: cannot be written: {error.strerror}.") from error


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a folder for this process, making it if need be. The lock ends with the process, however that ends."""
    lock = FileLock(path / LOCK)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        raise FolderInUse(f"{path}: another distrel process is writing to this folder.") from None
    except OSError as error:
        raise InputError(f"cannot be used as the output folder: {error.strerror}.", path) from None
    try:
        yield
    finally:
        lock.release()


def slug(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:60] or "study"


def new_folder(name: str) -> Path:
    """A fresh folder under runs/."""
    stem = f"{slug(name)}-{time.strftime('%Y%m%d-%H%M%S')}"
    path, number = Path("runs", stem), 1
    while True:
        try:
            path.mkdir(parents=True)
            return path
        except FileExistsError:
            number += 1
            path = Path("runs", f"{stem}-{number}")
        except OSError as error:
            raise InputError(f"cannot be made: {error.strerror}. Choose a folder with --out.", path) from None


def old_run(path: Path, overwrite: bool) -> list[Path]:
    """What a new run must remove. Refuses a run unless asked to overwrite, and other files of the same names always."""
    names = [RESULT, CHECKPOINT, *LOGS, REPORT, *(f"{table}.parquet" for table in TABLES), STUDY]
    present = [path / name for name in names if (path / name).exists()]
    is_run = (path / CHECKPOINT).exists() or (path / RESULT).exists()
    if present and not is_run:
        raise InputError(f"the folder holds a {present[0].name} that a run would replace. Choose another.", path)
    if present and not overwrite:
        raise InputError("the folder holds a run already. Resume it, choose another folder, or pass --overwrite.", path)
    return present


@dataclass
class Log:
    """The log of intervals, groups, zones or events: numbered Parquet files, which only ever grow in number."""

    files: int = 0
    rows: int = 0
    bytes: int = 0
    complete: bool = True

    @staticmethod
    def path(folder: Path, number: int) -> Path:
        return folder / f"part-{number:06d}.parquet"

    def append(self, folder: Path, data: Any, rows: int, limit: float) -> None:
        if self.complete and self.bytes + len(data) > limit:
            self.complete = False
        if self.complete:
            folder.mkdir(exist_ok=True)
            write_atomically(self.path(folder, self.files), data, durable=False)
            self.files, self.rows, self.bytes = self.files + 1, self.rows + rows, self.bytes + len(data)

    def sync(self, folder: Path, first: int) -> None:
        """Make the files from `first` on survive a power cut, before a checkpoint counts them."""
        for number in range(first, self.files):
            with open(self.path(folder, number), "rb+") as file:
                os.fsync(file.fileno())

    def rewind(self, folder: Path) -> None:
        """Remove the files that the checkpoint does not count, and notice any that it does and are gone."""
        counted = {self.path(folder, number) for number in range(self.files)}
        found = {*folder.glob("part-*.parquet"), *folder.glob(".*.partial")}
        for path in found - counted:
            path.unlink()
        if sum(path.stat().st_size for path in found & counted) != self.bytes:
            self.complete = False


def stored_study(folder: Path) -> Study:
    if not (folder / STUDY).is_file():
        raise InputError(f"this is not a run folder: it has no {STUDY}.", folder)
    return read_study(folder / STUDY, most_bytes=2**32)


def write_result(folder: Path, result: Result) -> None:
    for name, table in result.tables.items():
        write_atomically(folder / f"{name}.parquet", to_parquet(table))
    if os.name == "posix":  # the tables' names too must be on the disk before result.json vouches for them
        handle = os.open(folder, os.O_RDONLY)
        with suppress(OSError):  # which some network file systems cannot say
            os.fsync(handle)
        os.close(handle)
    write_atomically(folder / RESULT, as_json(result.to_dict(), indent=1).encode())


def read_parquet(path: Path) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        return pq.ParquetFile(path).read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"the table is damaged: {error}", path) from None


def read_result(folder: Path) -> Result:
    path = folder / RESULT
    if not path.is_file():
        advice = " The run did not end; use distrel resume." if (folder / STUDY).exists() else ""
        raise InputError(f"there is no {RESULT} here.{advice}", folder)
    try:
        values = json.loads(path.read_bytes())
        result = Result.from_dict(values) if values["format_version"] <= FORMAT_VERSION else None
    except (ValueError, KeyError, TypeError, AttributeError, OSError) as error:
        raise InputError(f"the file is damaged: {error!r}.", path) from None
    if result is None:
        raise InputError("the result is from a later release. Upgrade distrel.", path)
    files = {name: file for name in TABLES if (file := folder / f"{name}.parquet").exists()}
    return replace(result, tables=Tables(files, read_parquet), folder=folder)
