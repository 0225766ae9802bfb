"""What a run found."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .errors import quoted, suggestion
from .metric import Metric, read_metrics, targeted
from .options import SAMPLING
from .phrases import (
    LABELS,
    NOT_KNOWN,
    brief,
    column_metric,
    headline,
    html_table,
    listed,
    metric_rows,
    unit_of,
    verdict_line,
)
from .version import FORMAT_VERSION, VERSION

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True)
class Work:
    intervals: int = 0
    states: int = 0
    samples: int = 0
    ray_tasks: int = 0
    seconds: float = 0.0
    groups: int = 0
    cuts: int = 0
    years: int = 0  # drawn plainly: what the weights of the log of events are divided by


@dataclass(frozen=True)
class Progress:
    """The state of a run, for a progress display."""

    metrics: dict[str, Metric]
    work: Work
    hours: float = 1.0  # of the profile


@dataclass(frozen=True)
class Result:
    """`status` is "exact", "converged" or "stopped"; the bounds hold in all three.

    `stop_reason` is "exhausted", "tolerance", "time_limit", "interrupted", "depth_limit", "negligible" or
    "cluster_lost".
    `metrics` are what the tolerance applies to and `figures` are derived from them.
    `tables` are Arrow tables by name.
    """

    name: str
    analysis: str
    status: str
    stop_reason: str
    method: str
    summary: str
    metrics: Mapping[str, Metric]
    work: Work
    figures: Mapping[str, Metric] = field(default_factory=dict)
    unit: str = ""
    notes: tuple[str, ...] = ()
    log: Mapping[str, Any] | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    version: str = VERSION
    tables: Mapping[str, pa.Table] = field(default_factory=dict, compare=False, repr=False)
    folder: Path | None = field(default=None, compare=False)
    format_version: int = field(default=FORMAT_VERSION, compare=False, repr=False)
    group_log: Mapping[str, Any] | None = None
    cut_log: Mapping[str, Any] | None = None
    verdict: str | None = None  # on the study's standard: "met", "missed" or "undecided"
    event_log: Mapping[str, Any] | None = None

    def __getitem__(self, name: str) -> Metric:
        known = {**self.metrics, **self.figures}
        if name not in known:
            raise KeyError(f"this result has no {quoted(name)}.{suggestion(name, known)}")
        return known[name]

    @property
    def lolp(self) -> Metric:
        return self["lolp"]

    @property
    def eud(self) -> Metric:
        return self["eud"]

    @property
    def hours(self) -> float:
        """Of the profile, if the result knows them."""
        return self.settings.get("hours", math.inf)

    def to_dict(self) -> dict[str, Any]:
        """The contents of result.json."""

        def spelt(metrics: Mapping[str, Metric]) -> dict[str, Any]:
            return {name: {**vars(m), "ci95": m.ci95 and list(m.ci95)} for name, m in metrics.items()}

        values = {key: value for key, value in vars(self).items() if key not in ("tables", "folder")}
        nested = {"metrics": spelt(self.metrics), "figures": spelt(self.figures), "work": asdict(self.work)}
        if not self.work.years and not self.event_log:
            del nested["work"]["years"], values["event_log"]
        if self.format_version == 1:
            del (
                nested["work"]["groups"],
                nested["work"]["cuts"],
                values["group_log"],
                values["cut_log"],
                values["verdict"],
            )
        return {"format_version": self.format_version, **values, **nested, "notes": list(self.notes)}

    @staticmethod
    def from_dict(values: Mapping[str, Any]) -> Result:
        nested = {
            "metrics": read_metrics(values["metrics"]),
            "figures": read_metrics(values["figures"]),
            "work": Work(**values["work"]),
        }
        return Result(**{**values, **nested, "notes": tuple(values["notes"])})

    def rows_of(self, table: str) -> list[dict[str, Any]]:
        """A table's rows, or none if this run has no such table."""
        return self.tables[table].to_pylist() if table in self.tables else []

    def state_tables(self, most: int) -> list[tuple[str, list[list[str]]]]:
        """The title of each table of states, with a header and its first rows as text."""
        amount = "flow" if self.analysis == "max_flow" else "unmet_demand"
        titles = {"probable_states": "Likeliest states", "worst_states": "Worst states"}
        titles["contingencies"] = "Riskiest contingencies"
        numbers = {"risk": ".4g"} if self.analysis == "contingencies" else {}
        numbers |= {"probability": ".4g", amount: "g"}
        header = [*(name.replace("_", " ").capitalize() for name in numbers), "Out"]

        def cells(row: dict[str, Any]) -> list[str]:
            return [*(format(row[name], style) for name, style in numbers.items()), listed(row["out"])]

        return [
            (title, [header, *map(cells, self.tables[table][:most].to_pylist())])
            for table, title in titles.items()
            if table in self.tables
        ]

    def rows(self) -> list[tuple[str, str, str]]:
        """Each figure as an engineer would say it: what it is, its supported digits, and how sure they are."""
        figures = {**self.metrics, **self.figures}
        return metric_rows(figures, self.unit, self.settings.get("confidence"), self.hours, self._unknown())

    def _unknown(self) -> list[str]:
        """The figures that have only a range. One that has met the tolerance is as well known as was asked."""
        met = {} if self.status == "stopped" else targeted(self.metrics)
        return [name for name, m in {**self.metrics, **self.figures}.items() if not m.is_known and name not in met]

    def advice_lines(self) -> list[str]:
        """What to try for the figures that are not known yet."""
        if not self._unknown():
            return []
        may_sample = not self.settings.get("guaranteed") and self.settings.get("method") in ("auto", *SAMPLING)
        remedies = []
        if self.status != "stopped":
            remedies.append("ask for a smaller --rtol")
        elif self.stop_reason not in ("depth_limit", "negligible"):
            remedies.append("resume the run with a longer --time-limit or more --workers")
        if not (may_sample and self.settings.get("rtol")) and self.analysis not in ("critical_time", "contingencies"):
            remedies.append("let it sample, with --method auto, an --rtol above 0 and no --guaranteed")
        return [f"For what is {NOT_KNOWN}, {', or '.join(remedies)}."] if remedies else []

    def headline(self) -> str:
        return headline(self.status, self.stop_reason, self.metrics, self.settings.get("rtol") or 0.0)

    def verdict_lines(self) -> list[str]:
        return [verdict_line(self.verdict, self.settings["standard"], self.unit)] if self.verdict else []

    def __str__(self) -> str:
        rows = self.rows()
        first, second = (max(len(row[column]) for row in rows) for column in (0, 1))
        lines = [f"{label:{first}}   {value:{second}}   {trust}" for label, value, trust in rows]
        return "\n".join(
            [
                f"{self.name}: {self.headline()}",
                *lines,
                *self.verdict_lines(),
                *self.advice_lines(),
                *(f"Note: {note}" for note in self.notes),
            ]
        )

    def _repr_html_(self) -> str:
        remarks = [*self.verdict_lines(), *self.advice_lines(), self.summary, *self.notes]
        remarks.append(f"Tables: {', '.join(self.tables)}.")
        small = "<br>".join(escape(remark) for remark in remarks)
        lead = f"<p><b>{escape(self.name)}</b>: {escape(self.headline())}</p>"
        return f"{lead}{html_table(self.rows())}<p><small>{small}</small></p>"


@dataclass(frozen=True)
class SweepResult:
    """`table` is results.parquet as an Arrow table. `counts` has the number of scenarios by status."""

    name: str
    folder: Path
    table: pa.Table
    parameters: tuple[str, ...]
    counts: Mapping[str, int]
    skipped: int = 0
    unit: str = ""
    notes: tuple[str, ...] = ()
    about: Mapping[str, Any] = field(default_factory=dict)  # the baseline, the value of lost load, and the inputs

    def to_dict(self) -> dict[str, Any]:
        plain = {"name": self.name, "counts": dict(self.counts), "skipped": self.skipped, "unit": self.unit}
        return {
            "format_version": FORMAT_VERSION,
            **plain,
            "parameters": list(self.parameters),
            "notes": list(self.notes),
            "about": dict(self.about),
        }

    def metrics(self) -> list[tuple[str, str, dict[str, Metric]]]:
        """Each scenario's name, status and metrics."""
        return [
            (
                row["scenario"],
                row["status"],
                {name: column_metric(row, name) for name in LABELS if row.get(name) is not None},
            )
            for row in self.table.to_pylist()
        ]

    def ranked(self) -> list[dict[str, Any]]:
        """The table's rows, the best first and the unranked last. Those of one baseline stay together."""
        rows = self.table.to_pylist()
        place = {name: number for number, name in enumerate(dict.fromkeys(row.get("baseline") for row in rows))}
        return sorted(rows, key=lambda row: (place[row.get("baseline")], row.get("rank") or math.inf))

    def rows(self) -> list[list[str]]:
        """A header, then each scenario with only its supported digits, the best first."""
        rows, known = self.ranked(), self.table.column_names
        names = [name for name in LABELS if name in known and (f"{name}_change" in known or "rank" not in known)]
        titles = {name: f"{name} {unit_of(name, self.unit)}".strip() for name in names}
        titles |= {f"{name}_change": f"change in {name}" for name in names[-1:] if "rank" in known}
        titles |= {"net_benefit": "net benefit"} if "net_benefit" in known else {}

        def cells(row: dict[str, Any]) -> list[str]:
            figures = [brief(column_metric(row, name)) if row[name] is not None else "" for name in titles]
            marks = ["baseline"] if row["scenario"] == row.get("baseline", self.about.get("baseline")) else []
            if row.get("tied"):
                marks.append("tied")
            marks += [f"unranked: {row['unranked']}"] if row.get("unranked") else []
            marks += [f"standard {row['verdict']}"] if row.get("verdict") else []
            return [row["scenario"], row["status"], *figures, ", ".join(marks)]

        return [["scenario", "status", *titles.values(), ""], *map(cells, rows)]

    def _repr_html_(self) -> str:
        return f"<p><b>{escape(self.name)}</b></p>{html_table(self.rows(), header=True)}"
