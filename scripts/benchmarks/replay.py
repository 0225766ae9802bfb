"""Records what each task of a job costs and what the driver does between them, and replays that on simulated hosts."""

import json
import math
import pickle
import tempfile
import threading
import time
from argparse import Namespace
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any
from unittest import mock

from distrel_workers import Call, Cluster, Handshake, start_local
from distrel_workers.parcels import PackedCalls, Packer, run_calls

import distrel
import distrel.sweeps.comparing
import distrel.sweeps.solve  # before `record_sweep` replaces the dispatcher, so that their tasks keep the real one
from distrel.flow.kernel_cache import cache
from distrel.methods.intervals.tasks import kept_tree
from distrel.methods.sampling.batches import Batch
from distrel.model.options import Options
from distrel.runs.ahead import key_of
from distrel.runs.dispatcher import Dispatcher
from distrel.runs.execute import execute
from distrel.runs.launch import start_run

from .real_studies import LARGE
from .regions import write_regions
from .simulated import Shared, Simulated, SimulatedHost
from .systems import config, pglib

WORKERS, _CPUS_A_HOST = (16, 64, 256, 1024), 16
_REAL = 8  # tasks of a large round of alike ones. The others reuse their results and their times.
_SCENARIO_SECONDS = 3.6


@dataclass
class Round:
    before: float  # the driver's seconds since the last
    costs: Sequence[float]
    tasks: list[tuple[Shared, float]] = field(default_factory=list)  # of those that were merged
    driver: list[float] = field(default_factory=list)  # its seconds to make, pack and merge each
    names: set[str] = field(default_factory=set)  # of the functions that its tasks run
    planned_in: int = -1  # the earlier round in which they were sent ahead, if they were

    @property
    def seconds(self) -> float:
        return self.before + sum(seconds for _, seconds in self.tasks) + sum(self.driver)


def _kind_of(call: Call) -> object:
    """Return what is equal for batches of one sample, or for like scenarios. Any other task has no kind."""
    if call.function is not execute:
        return call.function
    batch = getattr(call.args[1], "batch", call.args[1])
    return (id(call.shared), batch.size) if isinstance(batch, Batch) else None


class Recorder(Dispatcher):
    """Runs each task in this thread, from its bytes, until the job has taken so many `seconds`."""

    def __init__(self, seconds: float, asked: threading.Event) -> None:
        super().__init__(Options(workers=0))
        self.left, self.asked, self.rounds = seconds, asked, list[Round]()
        self.packer, self.shared, self.last = Packer(), dict[str, Shared](), self.clock()
        self.upcoming: tuple[Call, int] | None = None
        self.alone.slots = lambda: WORKERS[1]  # type: ignore[method-assign]

    def _lap(self) -> float:
        seconds, self.last = self.clock() - self.last, self.clock()
        return seconds

    def plan_ahead(self, upcoming: Callable[[], Iterable[Call]]) -> None:
        if self.upcoming is None and (first := next(iter(upcoming()), None)):
            self.upcoming = first, len(self.rounds)

    def _solve(self, batch: PackedCalls) -> tuple[Any, tuple[Shared, float]]:
        """A task that is the first with its shared object runs twice, to show what that first use costs."""
        (result,), seconds = run_calls(batch), self._lap()
        if new := {token: len(data) for token, data in batch.parcels if token not in self.shared}:
            (result,), again = run_calls(batch), self._lap()
            for token, size in new.items():
                self.shared[token] = Shared(
                    len(self.shared) + 1, size, max(seconds - again, 0) * size / sum(new.values())
                )
            seconds = again
        *parts, whole = (self.shared[token] for token, _ in batch.parcels)
        return pickle.dumps(result), (whole._replace(parts=tuple(parts)), seconds)

    def run(self, costs: Sequence[float], call: Callable[[int], Call], *_: Any) -> Iterator[Any]:
        self.rounds.append(own := Round(self._lap(), costs))
        self.left, solved = self.left - own.before, dict[object, list[Any]]()
        for number, _cost in enumerate(costs):  # which may grow meanwhile
            if self.left <= 0:
                self.asked.set()
                return
            batch, packing = self.packer.pack([made := call(number)]), self._lap()
            if self.upcoming and not number and key_of(made) == key_of(self.upcoming[0]):
                own.planned_in, self.upcoming = self.upcoming[1], None
            alike = solved.setdefault(kind, []) if (kind := _kind_of(made)) else []
            if len(alike) < _REAL:
                alike.append(self._solve(batch))
            result, task = alike[-1 if len(alike) < _REAL else number % _REAL]
            own.tasks.append(task)
            own.names.add((made.args[0] if made.function is execute else made.function).__name__)
            own.driver.append(packing)
            self._lap()
            yield pickle.loads(result)
            own.driver[-1] += self._lap()
            self.left -= task[1] + own.driver[-1]


def record(study: distrel.Study, seconds: float) -> list[Round]:
    with tempfile.TemporaryDirectory() as folder:
        recorder = Recorder(seconds, asked := threading.Event())
        kept_tree.forget()
        # Checkpoints go by the clock, so the job has this many times fewer on a cluster.
        options = replace(study.run, out=folder, checkpoint_seconds=WORKERS[1] * study.run.checkpoint_seconds)
        start_run(replace(study, run=options), recorder, asked, None, False, False)
    return recorder.rounds


def record_sweep(seconds: float) -> list[Round]:
    """Scenarios of RTS-96's load, each sampled, and compared with the baseline."""
    count = round(seconds / _SCENARIO_SECONDS)
    sweep = {"study": "study.json", "grid": {"load_scale": [round(1.001 + n / 1e5, 5) for n in range(count)]}}
    recorder = Recorder(math.inf, threading.Event())
    with tempfile.TemporaryDirectory() as name, mock.patch("distrel.runs.dispatcher.Dispatcher", lambda *_: recorder):
        Path(name, "study.json").write_text(json.dumps(config("rts96", run={"method": "sample", "rtol": 0.0016})))
        Path(name, "sweep.json").write_text(json.dumps(sweep))
        distrel.sweep(Path(name, "sweep.json"), out=Path(name, "out"))
    return [*recorder.rounds, Round(recorder._lap(), [])]


def first_part(rounds: list[Round], seconds: float) -> list[Round]:
    """Return the job that ends after so many seconds."""
    part = []
    for own in rounds:
        ends = accumulate(task + driver for (_, task), driver in zip(own.tasks, own.driver, strict=True))
        count = min(bisect_left([*ends], seconds - own.before) + 1, len(own.tasks))
        part.append(replace(own, costs=own.costs[:count], tasks=own.tasks[:count], driver=own.driver[:count]))
        if (seconds := seconds - own.seconds) <= 0:
            break
    return part


def _calls(own: Round) -> list[Call]:
    return [Call(print, shared, (seconds, (id(own), number))) for number, (shared, seconds) in enumerate(own.tasks)]


def replay(rounds: list[Round], hosts: Sequence[SimulatedHost]) -> float:
    """Return the job's seconds. The scheduler is the real one, and its own time counts as the driver's."""
    simulated, dispatcher = Simulated(hosts), Dispatcher(Options())
    dispatcher.pool = Cluster(simulated, None, lambda text: None)
    ahead = {own.planned_in: _calls(own) for own in rounds}
    for number, own in enumerate(rounds):
        simulated.time += own.before
        calls, started = _calls(own), time.process_time()
        dispatcher.plan_ahead(partial(ahead.get, number, ()))
        results = dispatcher.run(own.costs[: len(calls)], calls.__getitem__, bool, math.inf)
        for seconds, _ in zip(own.driver, results, strict=True):
            simulated.time, started = simulated.time + seconds + time.process_time() - started, time.process_time()
    return simulated.time


def _hosts(workers: int) -> list[SimulatedHost]:
    return [SimulatedHost(min(workers, _CPUS_A_HOST)) for _ in range(max(workers // _CPUS_A_HOST, 1))]


def _jobs(folder: Path) -> dict[str, tuple[Callable[[], Any], dict[str, Any]]]:
    """Each one's study, and options that would take over an hour."""
    return {
        "134 regions": (lambda: write_regions(folder / "system.pras", LARGE), {"rtol": 0.0007}),
        "DC 9241": (lambda: pglib("9241_pegase") | {"flow_model": "dc"}, {"rtol": 0.0002}),
        "intervals, RTS-96": (lambda: config("rts96"), {"method": "intervals", "rtol": 1e-9}),
        "groups, PGLib 2383": (lambda: pglib("2383wp_k", units=0), {"method": "groups", "rtol": 1e-9}),
    }


def _loaded(document: Any, options: dict[str, Any]) -> distrel.Study:
    study = distrel.load_study(document)
    return replace(study, run=study.run.updated({"time_limit": 0, **options}))


def _gains(title: str, rounds: list[Round]) -> str:
    alone = sum(own.seconds for own in rounds)
    driver = sum(own.before + sum(own.driver) for own in rounds)
    gains = ", ".join(f"{alone / replay(rounds, _hosts(workers)):.0f}x on {workers}" for workers in WORKERS)
    return f"{title}, {alone:.0f} s in {len(rounds)} rounds, {driver:.1f} s of them the driver's: {gains}."


def _keep(folder: Path | None, title: str, rounds: list[Round]) -> None:
    if folder:
        Path(folder, f"{title}.pickle").write_bytes(pickle.dumps(rounds))


def gains(settings: Namespace) -> Iterator[str]:
    """An estimate of the gain on a cluster, for jobs of a minute and of --job-seconds on one core."""
    with tempfile.TemporaryDirectory() as folder:
        for title, (make, options) in _jobs(Path(folder)).items():
            if title.startswith(settings.job):
                rounds = record(_loaded(make(), options), settings.job_seconds)
                _keep(settings.keep, title, rounds)
                yield from (_gains(title, own) for own in (first_part(rounds, 60), rounds))
    for seconds in (60, settings.job_seconds) if "scenarios".startswith(settings.job) else ():
        title, rounds = f"{seconds / _SCENARIO_SECONDS:,.0f} scenarios", record_sweep(seconds)
        _keep(settings.keep, title, rounds)
        yield _gains(title, rounds)


def against_real_runs(settings: Namespace) -> Iterator[str]:
    """The replay's time for one and two workers, beside that of the same job on a real Ray."""
    jobs = {
        "intervals, RTS-96": (config("rts96"), {"method": "intervals", "rtol": 0.003}),
        "DC 118": (pglib("118_ieee") | {"flow_model": "dc"}, {"rtol": 0.005}),
    }
    for title, (document, options) in jobs.items():
        rounds, line = record(study := _loaded(document, options), math.inf), []
        for workers in (1, 2):
            ray = start_local(workers, Handshake("", ""), {"DISTREL_CACHE_DIR": str(cache.root)})
            with tempfile.TemporaryDirectory() as folder:
                distrel.solve(study, rtol=0.05)  # which starts the workers
                real = distrel.solve(study, out=folder).work.seconds
            ray.close()
            line.append(f"{replay(rounds, _hosts(workers)):.1f} s replayed and {real:.1f} s real on {workers}")
        yield f"{title}: {'; '.join(line)}."
