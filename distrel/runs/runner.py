"""Plans, runs and merges tasks until the tolerance, the time limit or a request ends the run."""

from __future__ import annotations

import hashlib
import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from distrel_workers import Call, HeadLost

from ..methods.plan import plan_search
from ..methods.search import CUT_LOG, EVENT_LOG, GROUP_LOG, INTERVAL_LOG, Findings, Memory, Task
from ..model.errors import ClusterLost, DistrelError, InputError, located
from ..model.metric import Metric, targeted, widest
from ..model.result import Progress, Result, Work
from ..model.standard import as_limit, margins, share_of_demand, verdict
from ..model.study import FIRM_ANALYSES, Study
from ..model.version import SEARCH_VERSION
from ..problems.problem import Problem
from . import checkpoint
from .arrow import Tables
from .dispatcher import Dispatcher
from .execute import Done, encode_log, execute
from .folder import CHECKPOINT, STUDY, Log, write_atomically, write_result
from .possible import Possible
from .tables import flow_table, maintenance_table, step_table, time_tables, trouble_tables, variable_table, year_table

_FINEST_VERDICT = 1e-12  # a tolerance; bounds close no further, so a value at the limit itself stays undecided
_HISTORY_STEP = 1.1  # a row of history each time the run is this much older, which is even on a chart's log axis
_CHECKS = 64  # the findings are looked at after this share of what is left of a round, which spares the driver
_ROUGH_PLACES = "The metrics meet the tolerance, but the tables of places are rougher. Their own bounds say how much."


@dataclass
class Record:
    """The runner's own part of a checkpoint."""

    seconds: float = 0.0
    ray_tasks: int = 0
    log: Log = field(default_factory=Log)
    group_log: Log = field(default_factory=Log)
    cut_log: Log = field(default_factory=Log)
    event_log: Log = field(default_factory=Log)
    history: list[list[Any]] = field(default_factory=list)  # seconds, metric, value, lower, upper, low, high
    bounds: dict[str, list[float]] = field(default_factory=dict)  # from before a change of search version
    unchecked: int = 0  # results that are still to be merged before the findings are next looked at

    @property
    def logs(self) -> dict[str, Log]:
        return {INTERVAL_LOG: self.log, GROUP_LOG: self.group_log, CUT_LOG: self.cut_log, EVENT_LOG: self.event_log}


def _study_digest(folder: Path) -> str:
    return hashlib.sha256((folder / STUDY).read_bytes()).hexdigest()


def read_checkpoint(folder: Path, study: Study) -> tuple[dict[str, Any], Memory, Record]:
    """The options in force, the search's memory and the runner's record. The logs are rewound to match."""
    from .migration import was_misread_in_format_1

    path = folder / CHECKPOINT
    options, memory, record = {}, None, Record()
    if path.exists():
        with located(path):
            header, memory = checkpoint.decode(path.read_bytes(), SEARCH_VERSION)
            if header["study"] != _study_digest(folder):
                raise InputError(f"{STUDY} has changed since this checkpoint. Start a new run from it.")
        logs = {key: Log(**value) for key, value in header["record"].items() if key.endswith("log")}
        options, record = header["options"], Record(**{**header["record"], **logs})
        if header["format_version"] == 1 and was_misread_in_format_1(study):
            memory, record = None, Record()
        elif memory is None:  # this release grows another tree, so start over, inside the old bounds
            record = Record(record.seconds, record.ray_tasks, history=record.history, bounds=header["bounds"])
        if header["format_version"] <= 2:  # its years are drawn again
            record.event_log = Log()
        if study.analysis in FIRM_ANALYSES:  # some releases stored the edge of the search as a bound
            record.bounds = {}
    for name, log in record.logs.items():
        log.rewind(folder / name)
    return options, memory or Memory(), record


class Run:
    """One study on one dispatcher, with or without a folder."""

    def __init__(
        self,
        study: Study,
        dispatcher: Dispatcher,
        memory: Memory | None = None,
        record: Record | None = None,
        guides: list[Problem | None] | None = None,
    ) -> None:
        self.study, self.options, self.dispatcher = study, study.run, dispatcher
        self.memory, self.record = memory or Memory(), record or Record()
        started = dispatcher.clock()
        with dispatcher.announcing():
            self.plan = plan_search(study, self.options, self.memory, guides)
        self.search = self.plan.search
        self.setting_up = dispatcher.clock() - started
        self.record.seconds += self.setting_up
        self.advice, self.guides, self.allowance = "", guides, math.inf
        for warning in self.plan.warnings:
            dispatcher.say(f"Warning: {warning}")
        self.folder: Path | None = None
        self.logging: dict[str, Log] = {}
        self.merging = False
        self.synced = {name: log.files for name, log in self.record.logs.items()}
        self.noted = -math.inf
        self.hours = float(self.plan.calendar.hours.sum())
        self.possible = Possible(study, self.hours)

    def keep_in(self, folder: Path) -> None:
        self.folder = folder
        self.logging = {name: self.record.logs[name] for name in self.plan.logs if self.options.log}

    def _findings(self) -> Findings:
        found = self.search.findings()
        metrics = dict(found.metrics)
        if not found.exact:
            metrics |= {name: metrics[name].within(Metric.between(*ends)) for name, ends in self.record.bounds.items()}
        return found._replace(metrics=self.possible.metrics(metrics))

    def _work(self, found: Findings) -> Work:
        return Work(**found.work, ray_tasks=self.record.ray_tasks, seconds=self.record.seconds)

    def _ending(self, found: Findings) -> str | None:
        if found.exact:
            return "exhausted"
        if found.meets(self.options.tolerance):
            return "tolerance"
        return "negligible" if found.is_negligible else None

    def _lacks_only_places(self, found: Findings) -> bool:
        """Whether the metrics and the verdict are in, and the run went on only to say where the trouble is."""
        if not self.options.critical or self.study.analysis != "adequacy" or self._verdict(found) == "undecided":
            return False
        is_guaranteed = not any(metric.ci95 for metric in found.metrics.values())
        return found.has_its_metrics or (is_guaranteed and 0 < widest(found.metrics) <= self.options.tolerance)

    def _verdict(self, found: Findings) -> str | None:
        if not self.study.standard:
            return None
        name, limit = self.limit
        of_metric = verdict(limit, metric) if (metric := {**found.figures, **found.metrics}.get(name)) else "undecided"
        need = {**found.figures, **found.metrics}.get("firm_need")
        return verdict(0, need) if of_metric == "undecided" and need else of_metric

    @cached_property
    def limit(self) -> tuple[str, float]:
        return as_limit(self.study)

    def _tighten(self) -> bool:
        """Go on at half the tolerance if the verdict is still open. Returns whether to."""
        found = self._findings()
        if self._verdict(found) != "undecided" or self.study.analysis != "adequacy":
            return False
        tolerance = min(self.options.tolerance, found.metrics[self.limit[0]].relative_width) / 2
        if tolerance > _FINEST_VERDICT:
            self.options = replace(self.options, rtol=tolerance)
            self.search = plan_search(self.study, self.options, self.memory, self.guides, warns=False).search
        return tolerance > _FINEST_VERDICT

    def _note_history(self, found: Findings, always: bool = False) -> None:
        seconds = self.record.seconds
        if always or seconds > _HISTORY_STEP * self.noted:
            self.noted = seconds
            for name, metric in targeted(found.metrics).items():
                self.record.history.append([seconds, name, metric.value, metric.lower, metric.upper, *metric.likely])

    def save(self) -> None:
        if self.folder:
            for name, log in self.record.logs.items():
                log.sync(self.folder / name, self.synced[name])
                self.synced[name] = log.files
            header = {
                "search_version": SEARCH_VERSION,
                "study": _study_digest(self.folder),
                "options": {"rtol": self.options.rtol},
                "record": asdict(self.record),
                "bounds": {name: [m.lower, m.upper] for name, m in self._findings().metrics.items()},
            }
            write_atomically(self.folder / CHECKPOINT, checkpoint.encode(header, self.memory))

    def _call(self, task: Task) -> Call:
        log = task.log in self.logging and self.logging[task.log].complete
        return Call(execute, task.shared, (task.solve, task.part, log, task.case, task.weight))

    def _merge(self, task: Task, done: Done) -> None:
        if self.folder and done.rows:
            self.logging[task.log].append(self.folder / task.log, done.log, done.rows, self.options.log_limit_mb * 1e6)
        self.merging = True
        self.search.merge(task, done.result)
        self.merging = False

    def drive(
        self,
        asked: threading.Event,
        watch: Callable[[Progress], None] | None = None,
        allowance: float = math.inf,
        spent: float = 0.0,
    ) -> str:
        """Work until there is a reason to stop, and return it.

        `allowance` limits the tasks' total cost, and `spent` is the part of the time limit that has been used.
        """
        try:
            self.allowance = allowance
            deadline = self.dispatcher.clock() + (self.options.time_limit or math.inf) - self.setting_up - spent
            while (reason := self._drive(asked, watch, deadline)) == "tolerance" and self._tighten():
                pass
            return reason
        except HeadLost as error:
            resume = (
                f"Go on with: distrel resume {self.folder} --address ADDRESS"
                if self.folder
                else "The bounds so far hold."
            )
            self.advice = f"{error} {resume}"
            return "cluster_lost"
        except Exception as error:
            if asked.is_set() and not self.merging:  # a signal to the whole process group ends the workers too
                return "interrupted"
            if not self.merging:
                with suppress(DistrelError, OSError):
                    self.save()
            if isinstance(error, InputError):
                raise
            cause = str(error) if isinstance(error, DistrelError) else f"a task failed: {type(error).__name__}: {error}"
            advice = f" The last checkpoint stands; go on with: distrel resume {self.folder}" if self.folder else ""
            raise DistrelError(cause + advice) from error
        finally:
            self.dispatcher.drop_ahead()

    def _drive(self, asked: threading.Event, watch: Callable[[Progress], None] | None, deadline: float) -> str:
        dispatcher, record, search = self.dispatcher, self.record, self.search
        saved = started = dispatcher.clock()
        origin, batches = started - record.seconds, dispatcher.batches - record.ray_tasks

        found = self._findings()
        while record.unchecked or not (ending := self._ending(found)):
            if asked.is_set() or dispatcher.clock() >= deadline:
                record.seconds = dispatcher.clock() - origin
                return "interrupted" if asked.is_set() else "time_limit"
            if self.allowance <= 0:
                return "allowance"
            if not (tasks := search.pending()):
                self.merging, record.unchecked = True, 0
                search.advance()
                self.merging = False
                if not (tasks := search.pending()):
                    return self._ending(self._findings()) or "depth_limit"
            costs, kind = [task.cost for task in tasks], frozenset(task.solve for task in tasks)
            costs = costs[: 1 + int(np.searchsorted(np.cumsum(costs), self.allowance))]
            dispatcher.plan_ahead(lambda: map(self._call, search.upcoming()))
            results = dispatcher.run(costs, lambda index: self._call(tasks[index]), asked.is_set, deadline, kind)
            for merged, (task, done) in enumerate(zip(tasks, results, strict=False), 1):
                self._merge(task, done)
                self.allowance -= task.cost
                record.seconds, record.ray_tasks = dispatcher.clock() - origin, dispatcher.batches - batches
                if record.unchecked > 1:
                    record.unchecked -= 1
                    continue
                found = self._findings()
                is_over = self._ending(found) or found.is_between_rounds
                record.unchecked = 0 if is_over else (len(tasks) - merged) // _CHECKS
                self._note_history(found)
                if watch:
                    watch(Progress(found.metrics, self._work(found), self.hours))
                if is_over:
                    break
                if dispatcher.clock() > saved + self.options.checkpoint_seconds:
                    self.save()
                    saved = dispatcher.clock()
        return ending

    def _summary(self) -> tuple[str, str]:
        method, line = self.search.describe()
        if reductions := self.plan.reductions:
            line = (
                f"reduced ({', '.join(f'{count:,} {kind}' for kind, count in sorted(reductions.items()))}), then {line}"
            )
        return method if self.options.method == "auto" else self.options.method, f"{line[0].upper()}{line[1:]}."

    def _tables(self, found: Findings) -> tuple[dict[str, Any], dict[str, Metric], list[str]]:
        study, plan, details = self.study, self.plan, self.search.details()
        tables, figures, notes = dict(details.tables), details.figures, list[str]()
        if study.analysis == "critical_time":
            tables, figures, notes = time_tables(study, details)
        if study.analysis == "max_flow":
            tables["flow_distribution"] = flow_table(details, found.exact)
        if self.options.critical and study.analysis not in (*FIRM_ANALYSES, "contingencies"):
            tables = trouble_tables(study, details, targeted(found.metrics), found.exact, self.hours) | tables
        if study.load_profile and details.steps is not None:
            tables["steps"] = step_table(study, plan.calendar, details)
            if study.load_profile.years and "years" not in tables:
                tables["years"] = year_table(study.load_profile, plan.calendar, details)
        if study.analysis in ("adequacy", *FIRM_ANALYSES):
            figures = {**found.figures, **share_of_demand(study, {**found.figures, **found.metrics}), **details.figures}
            figures = margins(study, {**found.figures, **found.metrics}) | figures
        if study.network.has_maintenance:
            tables |= maintenance_table(study)
        if details.attribution:
            from .answers import answer_tables

            answers, causes, notes = answer_tables(study, details.attribution, tables, found.metrics)
            tables, figures = tables | answers, figures | causes
        notes += details.notes
        tables = {name: self.possible.table(name, columns) for name, columns in tables.items()}
        names = ("seconds", "metric", "value", "lower", "upper", "likely_low", "likely_high")
        tables["history"] = dict(zip(names, zip(*self.record.history, strict=True), strict=True))
        tables["variables"] = variable_table(plan.problems if INTERVAL_LOG in plan.logs or found.work["groups"] else [])
        return tables, self.possible.metrics(figures), notes

    def finish(self, reason: str, omit: tuple[str, ...] = ()) -> Result:
        """The result, written to the folder with a last checkpoint if there is a folder."""
        result = self._conclude(reason, omit)
        if reason == "cluster_lost":
            raise ClusterLost(self.advice, result)
        return result

    def _conclude(self, reason: str, omit: tuple[str, ...]) -> Result:
        study, options, found = self.study, self.options, self._findings()
        self._note_history(found, always=True)
        tables, figures, notes = self._tables(found)
        if reason in ("time_limit", "depth_limit") and self._lacks_only_places(found):
            reason, notes = "tolerance", [*notes, _ROUGH_PLACES]
        notes += [
            f"The log of {name} is incomplete: it stopped at {log.rows:,} rows. "
            f"Its limit, log_limit_mb, is {options.log_limit_mb:g} MB. No result depends on it."
            for name, log in self.logging.items()
            if not log.complete
        ]
        logs = {name: asdict(log) for name, log in self.logging.items() if log.files or name == INTERVAL_LOG}
        settings = {key: getattr(options, key) for key in ("method", "seed", "critical", "guaranteed", "time_limit")}
        settings |= {"rtol": options.tolerance, "confidence": study.confidence, "hours": self.hours}
        settings |= {"date": time.strftime("%Y-%m-%d"), "standard": study.standard, "sharing": study.sharing}
        result = Result(
            study.name,
            study.analysis,
            {"exhausted": "exact", "tolerance": "converged"}.get(reason, "stopped"),
            reason,
            *self._summary(),
            found.metrics,
            self._work(found),
            figures,
            study.unit,
            (*self.plan.warnings, *study.notes, *self.plan.notes, *notes, *dict.fromkeys(self.dispatcher.events)),
            logs.get(INTERVAL_LOG),
            settings,
            tables=Tables({name: table for name, table in tables.items() if name not in omit}),
            group_log=logs.get(GROUP_LOG),
            cut_log=logs.get(CUT_LOG),
            verdict=self._verdict(found),
            event_log=logs.get(EVENT_LOG),
        )
        if self.folder is None:
            return result
        self.save()
        if INTERVAL_LOG in logs and not self.record.log.files:  # so that the log always reads as a dataset
            empty = dict.fromkeys(("probability", "p_loss", "eud"), np.zeros(0))
            (self.folder / INTERVAL_LOG).mkdir(exist_ok=True)
            corners = dict.fromkeys(("lower", "upper"), np.zeros((0, 0), np.uint16))
            write_atomically(Log.path(self.folder / INTERVAL_LOG, 0), encode_log(empty | corners))
        write_result(self.folder, result)
        return replace(result, folder=self.folder)
