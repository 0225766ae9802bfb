"""A network with the question to ask of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from .common import CommonOutage
from .errors import InputError, located, quoted, suggestion
from .fields import as_flag, as_id, as_positive
from .metric import OF_HISTORIES
from .network import Network, Node, Unit
from .options import Options, one_of
from .profile import SYSTEM, Profile
from .quantity import Distribution, Level, as_amount, as_count, as_float, as_probability
from .response import RESPONSE_SHARES
from .storage import SHARES

FIRM_ANALYSES = ("firm_need", "capacity_credit")
ANALYSES = ("adequacy", "max_flow", "critical_time", *FIRM_ANALYSES, "contingencies")
MOST_ORDER = 12
FLOW_MODELS, FORESIGHTS = ("transport", "dc"), ("none", "perfect")
PHASE_SHIFTERS = ("zero", "set", "adjustable")
SHARINGS, MEASURES = ("local_first", "pro_rata"), ("elcc", "efc")
AT_ONE_LOAD, OVER_A_PROFILE = ("lolp", "eud", "eud_share"), ("lole", "eue", "eue_share")
_LARGEST_LOAD_FACTOR = 10
_WHOLE_SHARE = 1 + 1e-12  # 1, but for round-off
_ROUNDED_SERIES = "The profile has computed floats, which are rounded to simple fractions or to 9 digits."


def _as_load_uncertainty(value: Any) -> Distribution | None:
    if value is None:
        return None
    if not isinstance(value, Mapping | Distribution):
        raise InputError(
            "give each factor on the demand with its probability, such as {0.97: 0.25, 1: 0.5, 1.03: 0.25}."
        )
    factors = Distribution.of(value, finite=True)
    if not 0 < factors.levels[0] <= factors.top <= _LARGEST_LOAD_FACTOR:
        raise InputError("these multiply the demand, so each must be near 1: write 1.03 for 3% more.")
    return factors


def _as_levels(value: Any) -> tuple[float, ...]:
    levels = tuple(sorted({as_probability(each) for each in (value if isinstance(value, list | tuple) else [value])}))
    if any(not 0 < level < 1 for level in levels):
        raise InputError("a level must lie between 0 and 1, such as 0.99 for the worst year in a hundred.")
    return levels


class ColumnRead(NamedTuple):
    """What a reader took a column of the user's for."""

    file: str
    header: str
    meaning: str
    unit: str


@dataclass(frozen=True)
class Credit:
    """`study` is the system with the change whose credit is wanted.

    For a table of credits, `resources` has such a system for each, and `study` has them all together.
    """

    study: Study
    measure: str = "elcc"
    metric: str | None = None
    resources: Mapping[str, Study] = field(default_factory=dict)
    at_standard: bool = False


@dataclass(frozen=True)
class Study:
    """The fields are the study file's keys; `notes` are remarks on the input that results repeat.

    `inputs` says where the study came from, as pairs of a label and a text. `columns_read` says how it was read.
    """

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
    standard: Mapping[str, float] | None = None
    credit: Credit | None = None
    at: str | None = None
    sharing: str = "local_first"
    inputs: tuple[tuple[str, str], ...] = field(default=(), compare=False)
    flow_model: str = "transport"
    columns_read: tuple[ColumnRead, ...] = field(default=(), compare=False)
    load_uncertainty: Distribution | None = None
    cvar_levels: tuple[float, ...] = ()
    foresight: str = "none"
    order: int | None = None
    phase_shifters: str = "zero"
    base_mva: float = 100.0
    emergency_ratings: bool = False

    def __post_init__(self) -> None:
        readers: dict[str, Callable[[Any], Any]] = {
            "analysis": one_of(*ANALYSES),
            "load_scale": as_amount,
            "resolution": as_amount,
            "confidence": as_probability,
            "sharing": one_of(*SHARINGS),
            "flow_model": one_of(*FLOW_MODELS),
            "foresight": one_of(*FORESIGHTS),
            "phase_shifters": one_of(*PHASE_SHIFTERS),
            "base_mva": as_positive,
            "emergency_ratings": as_flag,
            "order": lambda value: None if value is None else as_count(value, 1, MOST_ORDER),
            "standard": self._as_standard,
            "at": self._as_place,
            "load_uncertainty": _as_load_uncertainty,
            "cvar_levels": _as_levels,
        }
        for key, read in readers.items():
            with located(place=key):
                object.__setattr__(self, key, read(getattr(self, key)))
        given = [self.notes] if isinstance(self.notes, str) else self.notes
        is_rounded = self.load_profile is not None and any(
            each.is_rounded for each in self.load_profile.series.values()
        )
        notes = [*given, *self.network.notes, *([_ROUNDED_SERIES] if is_rounded else []), *self._idle_profile()]
        object.__setattr__(self, "notes", tuple(dict.fromkeys(notes)))
        self._check_analysis()
        self._check_question()
        self._check_series()
        self.network.check_common_outages()

    @property
    def metric_names(self) -> tuple[str, ...]:
        """Of loss, of unmet demand, and of that as a share of the demand."""
        return OVER_A_PROFILE if self.load_profile else AT_ONE_LOAD

    @property
    def is_chronological(self) -> bool:
        """Whether its steps must be walked in order, whatever the options say."""
        named = [*(self.standard or ()), self.credit and self.credit.metric]
        return bool(self.network.devices or self.cvar_levels) or any(name in OF_HISTORIES for name in named)

    @property
    def has_foresight(self) -> bool:
        """Whether there is anything to dispatch with foresight, and that is asked for."""
        return self.foresight == "perfect" and bool(self.network.devices)

    @property
    def is_dc(self) -> bool:
        """Whether the voltage law applies to any line."""
        is_asked = self.flow_model == "dc" and not self.copper_plate
        return is_asked and any(link.reactance is not None for link in self.network.links)

    @property
    def common_outages(self) -> list[CommonOutage]:
        """Those that can happen and take something out. A copper plate has only units."""
        members = self.network.common_members
        return [
            each
            for each in self.network.common_outages
            if each.outage_rate
            and any(isinstance(part, Unit) or not self.copper_plate for part in members.get(each.id, ()))
        ]

    def _idle_profile(self) -> list[str]:
        """A note, if the profile varies and nothing follows it. A reader names its own series with a colon."""
        series = self.load_profile.series if self.load_profile else {}
        if SYSTEM in series or any(":" in name for name in series) or not series or self.network.series():
            return []
        if all(len(set(each.counts)) == 1 for each in series.values()):
            return []
        return [
            f"Nothing follows the profile's series, so all steps are alike. One called `{SYSTEM}` scales the demand."
        ]

    def has_the_steps_of(self, other: Study) -> bool:
        steps = [
            (p.steps, p.step_hours, p.weights, p.years, p.repeats) if (p := study.load_profile) else ()
            for study in (self, other)
        ]
        return steps[0] == steps[1]

    @property
    def load_factors(self) -> Distribution:
        """What all the demand is multiplied by, for a whole year."""
        return self.load_uncertainty or Distribution.of(1)

    def plain(self) -> Study:
        """The same system, asking only for its adequacy."""
        return replace(self, analysis="adequacy", standard=None, credit=None, at=None, cvar_levels=(), order=None)

    @property
    def _known_metrics(self) -> tuple[str, ...]:
        return (*self.metric_names, *OF_HISTORIES) if self.load_profile else self.metric_names

    def _as_metric(self, name: object, known: tuple[str, ...]) -> str:
        if name not in known and name in (*AT_ONE_LOAD, *OVER_A_PROFILE, *OF_HISTORIES):
            kind = "with a load profile" if self.load_profile else "without a load profile"
            raise InputError(f"{quoted(name)} is not a metric here. A study {kind} has {', '.join(known)}.")
        return one_of(*known)(name)

    def _as_standard(self, value: object) -> dict[str, float] | None:
        if value is None:
            return None
        if not isinstance(value, Mapping) or len(value) != 1:
            raise InputError("give one metric and its limit, such as {lole: 2.4}.")
        ((name, limit),) = value.items()
        is_share = self._as_metric(name, self._known_metrics) == "lolp" or name.endswith("share")
        return {name: as_probability(limit) if is_share else as_float(as_amount(limit))}

    def _as_place(self, value: object) -> str | None:
        if value is not None and as_id(value) not in self.network.index:
            raise InputError(f"there is no node {quoted(value)}.{suggestion(value, self.network.index)}")
        return None if value is None else as_id(value)

    def _check_question(self) -> None:
        at_standard = bool(self.credit and self.credit.at_standard)
        if self.standard and self.analysis not in ("adequacy", "firm_need") and not at_standard:
            cause = "a standard belongs to `analysis: adequacy` or `firm_need`, or to a credit `at_standard`."
            raise InputError(cause, place="standard")
        if at_standard and not self.standard:
            raise InputError("`at_standard` needs a `standard`, such as {lold: 0.1}.", place="credit")
        if self.analysis == "firm_need" and not self.standard:
            raise InputError("`analysis: firm_need` needs a `standard`, such as {lole: 2.4}.")
        if (self.analysis == "capacity_credit") != bool(self.credit):
            raise InputError("`analysis: capacity_credit` and `credit: {changes: [...]}` go together.")
        if self.at and self.analysis not in FIRM_ANALYSES:
            raise InputError("`at` belongs to `analysis: firm_need` or `capacity_credit`.", place="at")
        if self.resolution and self.analysis in FIRM_ANALYSES:
            raise InputError(
                "it would round the firm amounts that are tried. Round the data instead.", place="resolution"
            )
        if self.credit:
            with located(place="credit"):
                one_of(*MEASURES)(self.credit.measure)
                for changed in (self.credit.study, *self.credit.resources.values()):
                    if not self.has_the_steps_of(changed) or changed.load_uncertainty != self.load_uncertainty:
                        raise InputError(
                            "the changed system must have a profile of the same steps, or none if this has none, "
                            "and the same `load_uncertainty`."
                        )
                self._as_metric(self.credit.metric or self.metric_names[1], self._known_metrics)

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
        if self.load_profile and self.analysis not in ("adequacy", *FIRM_ANALYSES):
            raise InputError(f"`analysis: {self.analysis}` takes no load profile.")
        if self.load_uncertainty and self.analysis not in ("adequacy", *FIRM_ANALYSES):
            raise InputError(f"`analysis: {self.analysis}` takes no `load_uncertainty`.")
        if self.order and self.analysis != "contingencies":
            raise InputError("this belongs to `analysis: contingencies`.", place="order")
        if self.foresight == "perfect" and any(response.shifts for _, response, _ in network.responses):
            cause = "demand that shifts cannot be dispatched with foresight. Model it as a store, or as one that sheds."
            raise InputError(cause, place="foresight")
        if network.has_maintenance and not self.load_profile:
            raise InputError("maintenance needs a `load_profile`, whose steps say when it is.")

    def _check_series(self) -> None:
        known = self.load_profile.series if self.load_profile else {}
        for name in sorted(self.network.series()):
            if name not in known:
                raise InputError(f"the load profile has no series {quoted(name)}.{suggestion(name, known)}")
        varying = self.network.parts() if self.network.outage_series else ()
        shares = [(part, "outage_rate", part.outage_profile) for part in varying if part.outage_profile]
        for part, _, _ in shares:
            if part.outage_lag and not part.repair_hours:
                raise InputError(f"`outage_lag` needs `repair_hours`, and {quoted(part.id or 'a unit')} has none.")
        shares += [
            (device, key, name)
            for _, device, _ in self.network.devices
            for key, name in device.profiles
            if key in (*SHARES, *RESPONSE_SHARES)
        ]
        for part, key, name in shares:
            if (most := getattr(part, key) * float(known[name].peak)) > _WHOLE_SHARE:
                whose = f" of {quoted(part.id)}" if part.id else ""
                raise InputError(f"the series {quoted(name)} takes the `{key}`{whose} to {most:g}, which is above 1.")

    def demand_series(self, node: Node) -> str | None:
        """The name of the series that multiplies this node's demand."""
        if node.profile is None and self.load_profile and SYSTEM in self.load_profile.series:
            return SYSTEM
        return node.profile
