"""Raises the links of a study to their emergency ratings."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

from ..model.network import Link, rebuilt
from ..model.quantity import as_level
from ..model.study import Study


def _raised(link: Link) -> Link:
    """Its other levels, and its limit the other way, rise in proportion."""
    normal, emergency, back = link.capacity.top, link.emergency_capacity, link.reverse_capacity
    if emergency is None or not 0 < normal < emergency:
        return link
    factor = Fraction(emergency) / Fraction(normal)
    back = back if back in (None, math.inf) else as_level(back * factor)
    return replace(link, capacity=link.capacity.scaled(factor), reverse_capacity=back)


def with_emergency_ratings(study: Study) -> Study:
    """Return the study with the ratings that it asks for, in a credit's changed systems too."""
    if not study.emergency_ratings:
        return study
    network, credit = rebuilt(study.network, study.network.nodes, map(_raised, study.network.links)), study.credit
    if credit:
        resources = {name: with_emergency_ratings(each) for name, each in credit.resources.items()}
        credit = replace(credit, study=with_emergency_ratings(credit.study), resources=resources)
    return replace(study, network=network, credit=credit, emergency_ratings=False)


def emergency_note(study: Study) -> str:
    count = sum(0 < link.capacity.top < (link.emergency_capacity or 0) for link in study.network.links)
    if not count:
        return "No link has an `emergency_capacity` above its capacity, so `emergency_ratings` does nothing."
    return f"{count:,} of the links run up to their emergency ratings."
