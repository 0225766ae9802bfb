"""Outage data in its usual forms: a probability, mean times, a yearly rate, derated states."""

from __future__ import annotations

import math
import re

from ...model.errors import InputError, quoted
from ...model.quantity import HOURS_PER_YEAR, Distribution, as_level, unavailability
from .headers import key_of
from .sheet import Row, Table, headers_found
from .units import POWER, RATE, SHARE, TIME

_DERATED = ("", "1", "2", "3")
_PARTLY = ("derated", "derate", "partial", "partialoutage", "reduced")


def _partly(number: str, *endings: str) -> str:
    return " ".join(f"{word}{ending}{number} {word}{number}{ending}" for ending in endings for word in _PARTLY)


OUTAGE_COLUMNS = {
    "rate": "failuresperyear failurerate lambda failureratelambda permoutrate outagefrequency frequency failures "
    "outages failurefrequency failuresyear failuresyr outagesyear lambdapa failureratepa",
    "repair rate": "mu repairrate repairratemu repairs",
    "probability": "for forcedoutagerate efor eford ford unavailability "
    "outageprobability failureprobability outageprob probability fulloutagerate",
    "unclear": "outagerate",
    "availability": "availability",
    "mttf": "mttf meantimetofailure",
    "mttr": "mttr meantimetorepair repairhours repairtime repair outageduration duration",
    "states": "states capacitystates",
    **{f"derated{n} probability": f"{_partly(n, 'probability', 'prob', 'rate', 'for')} pderated{n}" for n in _DERATED},
    **{f"derated{n}": _partly(n, "mw", "", "capacity") for n in _DERATED},
}
_DIMENSIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("rate", "repair rate"), (RATE,)),
    **dict.fromkeys(("probability", "availability", *(f"derated{n} probability" for n in _DERATED)), (SHARE,)),
    **dict.fromkeys(("mttf", "mttr"), (TIME,)),
    **{f"derated{n}": (POWER, SHARE) for n in _DERATED},
    "unclear": (SHARE,),
    "states": (POWER,),
}
_LOOKS_LIKE_OUTAGES = re.compile("outage|fail|mttf|mttr|mtbf|repair|avail|derat")


def check_columns(table: Table) -> None:
    """Refuse a table whose outage data would be missed, or could be misread."""
    columns = table.columns
    if "unclear" in columns and columns["unclear"].dimension == RATE and "rate" not in columns:
        columns["rate"] = columns.pop("unclear")
    table.expect(_DIMENSIONS)
    if {"rate", "repair rate"} <= set(columns) and columns["rate"].dimension != columns["repair rate"].dimension:
        raise table.error(
            "give the failure and repair rates a unit each, such as (/yr), or neither.", field="repair rate"
        )
    if "unclear" in columns and "mttr" in columns and not {"rate", "mttf"} & set(columns):
        cause = 'beside a repair time, this may be a probability or a rate. Call it "for" or "failures_per_year".'
        raise table.error(cause, field="unclear")
    for field in ("rate", "mttf"):
        if field in columns and not {"mttr", "repair rate", "probability", "availability"} & set(columns):
            raise table.error('this is not a probability, and needs a column "repair_hours" beside it.', field=field)
    if not set(columns) & set(OUTAGE_COLUMNS) - {"mttr", "repair rate"}:
        taken = {columns[field].position for field in ("common", "id") if field in columns}
        for text in (text for position, text in enumerate(table.header) if position not in taken):
            if _LOOKS_LIKE_OUTAGES.search(key_of(text)) and text not in table.wishes.columns.values():
                raise table.error(
                    f"the column {quoted(text)} looks like outage data, but not in a known form. "
                    'Give "for", or "mttf" and "mttr", or "failures_per_year" and "repair_hours". '
                    f"{headers_found(table.header)} Or say what it is with `{table.wishes.example('for')}`."
                )


def _repair_hours(row: Row) -> float:
    if "repair rate" not in row.table.columns or row.text("mttr"):
        return float(row.level("mttr")) if "mttr" in row.table.columns else math.nan
    if rate := float(row.level("repair rate")):
        return HOURS_PER_YEAR / rate
    return 0.0 if row.text("rate") and not row.level("rate") else math.nan


def _forms(row: Row) -> dict[str, float]:
    forms = {field: row.probability(field) for field in ("probability", "unclear") if row.text(field)}
    if row.text("availability"):
        forms["availability"] = float(f"{1 - row.probability('availability'):.14f}")
    if row.text("mttr") or row.text("repair rate") or (not forms and (row.text("mttf") or row.text("rate"))):
        repair = _repair_hours(row)
        if row.text("mttf"):
            lasting = float(row.level("mttf"))
            if lasting or not (repair or forms):
                forms["mttf"] = repair / (lasting + repair) if repair else 0.0
            elif not forms:
                raise row.error("a mean time to failure of 0 would mean that it never works.", "mttf")
        if row.text("rate"):
            forms["rate"] = unavailability(float(row.level("rate")), repair)
    if not all(0 <= value <= 1 for value in forms.values()):
        raise row.error("the outage data needs a repair time, and numbers of a usual size.")
    return forms


class OutageReader:
    """Reads one table's rows, and remembers where two forms disagreed."""

    def __init__(self, table: Table) -> None:
        check_columns(table)
        self.table = table
        self.disputed: list[str] = []
        self.forms = table.once(_forms, *OUTAGE_COLUMNS)
        self.repair_hours = table.once(self._repair_hours, *OUTAGE_COLUMNS)
        self.has_states = any(field.startswith(("states", "derated")) for field in table.columns)

    def rate(self, row: Row) -> float | None:
        """The probability of a full outage, or None if the row gives none."""
        forms = self.forms(row)
        if len(forms) < 2:
            return next(iter(forms.values()), None)
        (first, value), *others = forms.items()
        for field, other in others:
            if not math.isclose(value, other, rel_tol=0.05, abs_tol=1e-6):
                used, unused = (quoted(self.table.header[self.table.columns[name].position]) for name in (first, field))
                self.disputed.append(
                    f"row {row.number}: {used} gives {value:.4g}, which was used, but {unused} gives {other:.4g}"
                )
        return value

    def _repair_hours(self, row: Row) -> float | None:
        """The mean time to repair, given or implied by the chance of an outage and how often one comes."""
        if row.text("mttr") or row.text("repair rate"):
            hours = _repair_hours(row)
        elif (row.text("mttf") or row.text("rate")) and 0 < (chance := next(iter(_forms(row).values()), 0)) < 1:
            yearly = float(row.level("rate")) if row.text("rate") else 0.0
            lasting = float(row.level("mttf")) if row.text("mttf") else yearly and HOURS_PER_YEAR / yearly
            hours = lasting * chance / (1 - chance)
        else:
            return None
        return hours if 0 < hours < 1e300 else None

    def capacity(self, row: Row, whole: Distribution, default: float | None) -> tuple[Distribution, float | None]:
        """The capacity and its outage rate. Derated states make a table that includes the outage."""
        rate, full = self.rate(row), whole.levels[-1]
        if not self.has_states:
            return whole, default if rate is None else rate
        if row.text("states"):
            if rate is not None:
                raise row.error("give the states, or another form of outage data, not both.", "states")
            return row.read("states", self._states), 0.0
        rate = default if rate is None else rate
        states = []
        for field in (f"derated{n}" for n in _DERATED):
            if row.text(field) or row.text(f"{field} probability"):
                if field not in self.table.columns or f"{field} probability" not in self.table.columns:
                    raise row.error('a derated state needs both "derated_mw" and "derated_probability".')
                is_share = self.table.columns[field].dimension == SHARE
                if (left := as_level(row.level(field) * full) if is_share else row.level(field)) > full:
                    raise row.error("a derated capacity cannot be above the full one.", field)
                states.append((left, row.probability(f"{field} probability")))
        if not states:
            return whole, rate
        states.append((0, rate or 0.0))
        rest = 1 - math.fsum(p for _, p in states)
        if rest < -1e-12:
            raise row.error("the probabilities of the outage and the derated states add up to more than 1.")
        return Distribution.gather([*states, (full, rest)]), 0.0

    def _states(self, text: str) -> Distribution:
        pairs = [part.split(":") for part in re.split(r"[;|\s]+", re.sub(r"\s*:\s*", ":", text.strip(";| ")))]
        if any(len(pair) != 2 for pair in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
            raise InputError("write states as level:probability, each level once, such as 0:0.02 50:0.08 100:0.9.")
        states = Distribution.of({self.table.plain_number(x): self.table.plain_number(p) for x, p in pairs})
        return states.scaled(self.table.columns["states"].factor)

    def notes(self) -> list[str]:
        """What was assumed of a header that could mean two things, and where two forms disagreed."""
        table, notes = self.table, []
        headers = {field: table.header[column.position] for field, column in table.columns.items()}
        has_bare_rate = "rate" in headers and "mttr" in headers and not table.columns["rate"].dimension
        if has_bare_rate and not re.search("y(ea)?r|pa$|permout", key_of(headers["rate"])):
            notes.append(f"In {table.title}, {quoted(headers['rate'])} is taken to be per year.")
        for field in (f"derated{n}" for n in _DERATED):
            if field in headers and not key_of(headers[field]).startswith(("derated", "reduced")):
                notes.append(
                    f"In {table.title}, {quoted(headers[field])} is taken as the capacity left, not that lost."
                )
        if self.disputed:
            more = f" So do {len(self.disputed) - 1:,} more rows." if len(self.disputed) > 1 else ""
            notes.append(f"Two forms of outage data disagree in {table.grid.file.name}, {self.disputed[0]}.{more}")
        return notes
