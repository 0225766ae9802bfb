"""The error of a load forecast as a joint table of all the demands, for the methods that take steps one by one."""

from __future__ import annotations

from dataclasses import replace

from ..model.errors import InputError
from ..model.network import Group
from ..model.quantity import as_level
from ..model.study import Study


def with_joint_demands(study: Study) -> Study:
    """Return the same study without `load_uncertainty`. Each step then has the same risk as before."""
    factors, network = study.load_uncertainty, study.network
    if factors is None:
        return study
    joint = {member for group in network.groups for member in group.members}
    if any(node.demand.is_random or f"demand:{node.id}" in joint for node in network.nodes):
        raise InputError(
            "with demands that are random themselves, `load_uncertainty` needs the method `chronological`. "
            "Or take it into the demands' joint table."
        )
    loads, groups = [node for node in network.nodes if node.demand.top], [*network.groups]
    if loads:
        rows = [([as_level(node.demand.top * factor) for node in loads], p) for factor, p in factors.items()]
        groups.append(Group([f"demand:{node.id}" for node in loads], rows))
    return replace(study, network=replace(network, groups=tuple(groups)), load_uncertainty=None)
