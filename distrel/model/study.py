"""A network with the question to ask of it."""

from __future__ import annotations

from dataclasses import dataclass, field

from .errors import InputError, located, quoted, suggestion
from .network import Network, Node
from .options import Options, one_of
from .profile import SYSTEM, Profile
from .quantity import Level, as_amount, as_probability

ANALYSES = ("adequacy", "max_flow", "critical_time")
_ROUNDED_SERIES = "The profile has computed floats, which are rounded to simple fractions or to 9 digits."


@dataclass(frozen=True)
class Study:
    """The fields are the study file's keys; `notes` are remarks on the input that results repeat."""

    network: Network
    name: str = "study"
    analysis: str = "adequacy"
    load_scale: Level = 1
    load_profile: Profile | None = None
    copper_plate: bool = False
    confidence: float = 0.99
    unit: str = ""
    resolution: Level = 0
    run: Options = field(default_factory=Options)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        readers = {
            "analysis": one_of(*ANALYSES),
            "load_scale": as_amount,
            "resolution": as_amount,
            "confidence": as_probability,
        }
        for key, read in readers.items():
            with located(place=key):
                object.__setattr__(self, key, read(getattr(self, key)))
        given = [self.notes] if isinstance(self.notes, str) else self.notes
        is_rounded = self.load_profile is not None and any(
            each.is_rounded for each in self.load_profile.series.values()
        )
        notes = [*given, *self.network.notes, *[_ROUNDED_SERIES] * is_rounded]
        object.__setattr__(self, "notes", tuple(dict.fromkeys(notes)))
        self._check_analysis()
        self._check_series()

    def _check_analysis(self) -> None:
        network = self.network
        if self.analysis == "max_flow":
            if network.source is None or network.sink is None or network.source == network.sink:
                raise InputError("`analysis: max_flow` needs a `source` and a different `sink`.")
            if self.copper_plate:
                raise InputError("`copper_plate` removes the network that `max_flow` asks about.")
        elif network.source is not None or network.sink is not None:
            raise InputError("`source` and `sink` belong to `analysis: max_flow`.")
        times = {time for node in network.nodes for time, _ in node.demand_curve}
        if self.analysis == "critical_time":
            if len(times) < 2:
                raise InputError("`analysis: critical_time` needs a `demand_curve` with two or more points.")
            if not 0 < self.confidence < 1:
                raise InputError("must lie between 0 and 1.", place="confidence")
        elif times:
            raise InputError("`demand_curve` belongs to `analysis: critical_time`.")
        if self.load_profile and self.analysis != "adequacy":
            raise InputError("a load profile belongs to `analysis: adequacy`.")

    def _check_series(self) -> None:
        known = self.load_profile.series if self.load_profile else {}
        names = [name for link in self.network.links for name in (link.profile, link.reverse_profile)]
        for node in self.network.nodes:
            names += [node.profile, node.supply_profile, *(unit.profile for unit in node.units)]
        for name in names:
            if name is not None and name not in known:
                raise InputError(f"the load profile has no series {quoted(name)}.{suggestion(name, known)}")

    def demand_series(self, node: Node) -> str | None:
        """The name of the series that multiplies this node's demand."""
        if node.profile is None and self.load_profile and SYSTEM in self.load_profile.series:
            return SYSTEM
        return node.profile
