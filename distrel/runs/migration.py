"""Reads the searches of older checkpoints. Format 1 held mappings where there are now records."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..methods.chronological.walking import ChronologyMemory
from ..methods.cuts import CopperPlate
from ..methods.dc.sample import DifferenceMemory
from ..methods.intervals.search import IntervalMemory, StepBand
from ..methods.modular.search import ModularMemory
from ..methods.sampling.rows import RowSample
from ..methods.search import Memory
from ..methods.single_outages.tasks import SingleOutages
from ..methods.staged import StagedMemory
from ..methods.states.search import StateMemory
from ..methods.states.tasks import StateLists
from ..model.stored import STORED
from ..model.study import Study
from ..problems.scaling import has_computed_levels

RETIRED: dict[str, Callable[..., Any]] = {
    "Sampled": lambda **_: RowSample(),
    "DifferenceMemory": lambda **_: DifferenceMemory(),
    "ChronologyMemory": lambda bounds, **_: ChronologyMemory(bounds=bounds),
    **dict.fromkeys(("YearMix", "YearSums", "Sums", "Sample", "Estimate"), dict),
    **dict.fromkeys(("SamplingMemory", "ZoneSample", "DecidedLosses"), lambda **_: None),
    "Memory": lambda records, parts: Memory([record for record in records if record is not None], parts),
}
"""What the records of format 2's samples become. Their bounds carry over, and their states are drawn again."""

CLASSES_OF_FORMAT_1: dict[str, Callable[..., Any]] = {
    **STORED,
    "Plate": CopperPlate,
    "Branch": StepBand,
    "Survey": SingleOutages,
    **dict.fromkeys(("Aim", "Plan", "Stage"), dict),
}


def _intervals(old: dict[str, Any]) -> list[Any]:
    return [old["plate"], old["bounds"], IntervalMemory(old["branches"], old["tallies"], old["intervals"])]


def _problem(old: dict[str, Any]) -> Memory:
    if "folded" in old:
        return Memory([ModularMemory(old["folded"])], memory_from_format_1(old.get("cores", {})).parts)
    if "frontier" in old:
        lists = old.get("lists") and StateLists(*(old["lists"][key] for key in ("tables", "sums", "candidates")))
        return Memory([old["bounds"], StateMemory(old["frontier"], old["sums"], old["tallies"], lists)])
    if "phase" not in old:  # a critical time
        return Memory(_intervals(old))
    # Intervals and bounds carry over. Samples are drawn again, since format 1 kept no measure of what they missed.
    searched = ["intervals"] if old["intervals"]["intervals"] > 0 or old["phase"] == 1 else []
    turns = StagedMemory(
        ("intervals" if old["phase"] == 1 else ""), searched, (["intervals"] if old.get("stalled") else [])
    )
    return Memory([*_intervals(old["intervals"]), turns, *([old["survey"]] if "survey" in old else [])])


def memory_from_format_1(old: dict[str, Any]) -> Memory:
    return Memory(parts=[_problem(old[str(number)]) for number in range(len(old))])


def was_misread_in_format_1(study: Study) -> bool:
    """Whether nothing in this study's checkpoint holds.

    In format 1 a negative injection went around its node's capacity, and computed floats were counted in other units.
    """
    members = {member for group in study.network.groups for member in group.members}
    return has_computed_levels(study) or any(
        (node.capacity is not None or f"capacity:{node.id}" in members)
        and (node.injection.levels[0] < 0 or f"injection:{node.id}" in members)
        for node in study.network.nodes
    )
