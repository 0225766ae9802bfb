"""The comparisons that the papers themselves make."""

import random
import statistics
import time
from argparse import Namespace
from collections.abc import Iterator

import distrel
from distrel.methods.intervals.kernels.certify import COUNT, INNER_DEFICIT
from distrel.methods.intervals.tasks import kept_tree
from distrel.methods.states.tasks import first_states
from distrel.problems.builder import build_flow_network
from distrel.problems.problem import build_problem
from distrel.problems.validate import plan_cases

from .measure import run
from .systems import Document, config, shogan_chain


def successor_rules(settings: Namespace) -> Iterator[str]:
    """Jarvis and Shier's rule against Gaebler and Chen's, in most-probable order."""
    for name, coverage in (("jarvis-shier-database", 0.95), ("jarvis-shier-example-2", 0.99), ("rts79", 0.999)):
        study = distrel.load_study(config(name))
        calendar, (case,) = plan_cases(study, study.run)
        problem, found = build_problem(build_flow_network(study, calendar, case)), []
        for gaebler_chen in (False, True):
            seconds = []
            for _ in range(settings.runs + 1):
                started = time.perf_counter()
                best = first_states(problem, False, gaebler_chen, 10**6, 2 * 10**6, coverage, listed=False)
                seconds.append(time.perf_counter() - started)
            found.append(f"{best.candidates:,} candidates in {1000 * statistics.median(seconds[1:]):.1f} ms")
        yield f"{study.name}, {best.generated:,} states for {coverage:.1%}: JS {found[0]}; GC {found[1]}."


def _solves_for_lolp(study: Document) -> int:
    """A run for one level need not look inside an interval whose best state falls short, so those do not count."""
    distrel.solve(study, method="intervals", rtol=0, workers=0)
    nodes = kept_tree.latest().certificates
    solved = [nodes.child[0, 0]]
    for slot in solved:
        if not nodes.facts[slot, INNER_DEFICIT]:
            solved += nodes.child[slot, : nodes.facts[slot, COUNT]].tolist()
    return len(solved)


def flow_distribution(settings: Namespace) -> Iterator[str]:
    """Yanagi's one decomposition against one run per level, on his kind of network with random capacities."""
    for largest in (4, 16, 64):
        study, draw = config("yanagi"), random.Random(largest)
        network = study["network"]
        for part in (*network["nodes"], *network["arcs"], *network["lines"]):
            part["capacity"] = draw.randint(largest // 2, largest) * (2 if "id" in part else 1)
        whole = distrel.solve(study, method="intervals", rtol=0, workers=0)
        top, solves = int(max(whole.tables["flow_distribution"]["flow"].to_pylist())), 0
        for level in range(1, top + 1):
            nodes = [*network["nodes"], {"id": "s", "supply": level}, {"id": "t", "demand": level}]
            solves += _solves_for_lolp(
                {"network": {"nodes": nodes, "arcs": network["arcs"], "lines": network["lines"]}}
            )
        yield f"Flows up to {top}: {whole.work.intervals:,} flow solves, against {solves:,} for a run per level."


def block_chain(settings: Namespace) -> Iterator[str]:
    """A chain of Shogan's blocks, solved exactly."""
    for blocks in (50, 200, 800):
        ours = run(shogan_chain(blocks), "--workers 0 --rtol 0", settings.runs)
        yield f"{blocks} blocks: {ours.result['status']} by {ours.result['method']}. {ours}."
