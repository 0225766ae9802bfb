"""The scheduler of a cluster, on simulated hosts that die, are cut off, are slow, join late or must compile."""

import math
import threading

import pytest
from benchmarks.simulated import Shared, Simulated, SimulatedHost
from distrel_workers import Call, Cluster
from histories import tiny_study

import distrel
from distrel.model.options import Options
from distrel.runs.dispatcher import Dispatcher
from distrel.runs.runner import Run

ROUNDS = [1, 1, 8, 40, 200, 1, 800, 8]  # of tasks


def run(*hosts, seconds=0.25):
    """Return the simulated seconds, and what was said."""
    simulated, dispatcher, said = Simulated(hosts), Dispatcher(Options()), []
    dispatcher.pool = Cluster(simulated, None, said.append)
    for count in ROUNDS:
        calls = [Call(print, Shared(), (seconds, number)) for number in range(count)]
        assert [*dispatcher.run([seconds] * count, calls.__getitem__, bool, math.inf)] == [*range(count)]
    return simulated.time, " ".join(said)


def sound(count=2, cpus=4):
    return [SimulatedHost(cpus) for _ in range(count)]


def test_sound_hosts_run_each_task_once_and_stay_busy():
    seconds, said = run(*(hosts := sound()))
    assert not said and sum(host.tasks for host in hosts) == sum(ROUNDS)
    assert seconds < 1.05 * sum(math.ceil(count / 8) for count in ROUNDS) * 0.25


@pytest.mark.parametrize("cpus", [1, 16])
@pytest.mark.parametrize("when", [0, 0.3, 3])
@pytest.mark.parametrize("each", [0.25, 2])
def test_a_host_that_dies_costs_under_15_seconds(cpus, when, each):
    seconds, said = run(SimulatedHost(cpus, cut_off=(when, math.inf)), *sound(), seconds=each)
    assert (
        seconds < run(*sound(), seconds=each)[0] + 15
        and said == "The host w0 does not answer. Its tasks go to the others."
    )


def test_a_host_that_is_cut_off_works_again_once_mended():
    seconds, said = run(SimulatedHost(4, cut_off=(2, 12)), *sound(1))
    assert seconds < 0.75 * run(*sound(1))[0] and "w0 does not answer" in said and "w0 answers again" in said


def test_a_dead_host_does_not_answer_again_when_another_runs_its_tasks(monkeypatch):
    """Ray does that before it takes the host off its list."""
    answers = Simulated.answers

    def all_from_the_second(self, timeout):
        return [(copy, answer._replace(host="1")) for copy, answer in answers(self, timeout)]

    monkeypatch.setattr(Simulated, "answers", all_from_the_second)
    _, said = run(SimulatedHost(4, cut_off=(0, 15)), *sound(1))
    assert "w0 does not answer" in said and "answers again" not in said


@pytest.mark.parametrize("each", [0.25, 2])
def test_a_slow_host_costs_under_15_seconds(each):
    seconds, said = run(SimulatedHost(4, slowness=10), *sound(), seconds=each)
    assert seconds < run(*sound(), seconds=each)[0] + 15 and "w0 takes 10 times as long" in said


def test_a_host_that_joins_gets_work():
    seconds, said = run(*sound(1), SimulatedHost(4, joins=5))
    assert seconds < 0.6 * run(*sound(1))[0] and said == "The host w1 has joined, with 4 CPUs."


def test_cold_hosts_compile_side_by_side():
    seconds, said = run(*(SimulatedHost(2, compiling=19) for _ in range(8)))
    assert seconds < run(*sound(8, 2))[0] + 20 and not said


def test_one_cold_host_holds_up_nothing():
    assert run(SimulatedHost(4, compiling=19), *sound())[0] < run(*sound())[0] + 1


def test_what_is_no_longer_wanted_is_never_sent():
    simulated, dispatcher = Simulated(hosts := sound(1)), Dispatcher(Options())
    dispatcher.pool = Cluster(simulated, None, print)
    for _ in range(2):
        results = dispatcher.run([1] * 100, lambda number: Call(print, Shared(), (1, number)), bool, math.inf)
        assert next(results) == 0
        results.close()
    assert hosts[0].tasks <= 2 * 3 * 4


def test_a_host_that_has_left_may_still_answer():
    seconds, said = run(SimulatedHost(16, leaves=3.1), *sound(1, 1))
    assert said == "The host w0 has left the cluster. Its tasks go to the others."
    assert seconds < run(*sound(1, 1))[0]


def test_a_later_round_is_solved_ahead_and_holds_up_nothing():
    def seconds(is_planned_ahead):
        simulated, dispatcher = Simulated(hosts := sound(4, 16)), Dispatcher(Options())
        dispatcher.pool = Cluster(simulated, None, print)
        later = [Call(print, Shared(), (1, number)) for number in range(640)]
        for step in range(10):
            dispatcher.plan_ahead(lambda: later if is_planned_ahead else ())
            first = [Call(print, Shared(), (1, -1 - step))]
            assert [*dispatcher.run([1], first.__getitem__, bool, math.inf)] == [-1 - step]
        chain = simulated.time
        assert [*dispatcher.run([1] * 640, later.__getitem__, bool, math.inf)] == [*range(640)]
        assert sum(host.tasks for host in hosts) < 700
        return chain, simulated.time

    (chain, whole), (chain_beside, whole_beside) = seconds(False), seconds(True)
    assert chain_beside < 1.1 * chain and whole_beside < 0.65 * whole


class Solving(Simulated):
    """Runs real calls, at once."""

    def pack(self, calls):
        return [Call(print, Shared(), (0.1, call.run())) for call in calls]


def test_solving_ahead_changes_no_digit(monkeypatch):
    for name, value in {"_LONG_SAMPLE": 0.0, "_BOUND_SECONDS": 0.0, "_BOUND_SHARE": 1.0}.items():
        monkeypatch.setattr(f"distrel.methods.chronological.search.{name}", value)
    monkeypatch.setattr("distrel.methods.sampling.batches._SHORTEST", 1e-5)
    monkeypatch.setattr("distrel.runs.dispatcher._BATCH_SECONDS", 0.0)
    wanted, study = [], distrel.load_study(tiny_study(2) | {"run": {"rtol": 0.002}})
    monkeypatch.setattr(Cluster, "want", lambda *both, want=Cluster.want: wanted.append(want(*both)))
    alone, dispatcher = Run(study, Dispatcher(Options(workers=0))), Dispatcher(Options())
    dispatcher.pool = Cluster(Solving(sound()), None, print)
    ahead = Run(study, dispatcher)
    first, second = (run.finish(run.drive(threading.Event())) for run in (alone, ahead))
    assert wanted and first.metrics == second.metrics and first.status == "converged"
