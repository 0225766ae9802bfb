"""Outage data in its usual forms: a probability, mean times, a yearly rate, derated states."""

from __future__ import annotations

import math
import re

from ...model.errors import InputError, quoted
from ...model.quantity import Distribution, Level, unavailability
from .sheet import Row, Table, key_of

_PER_YEAR = " ".join(
    f"{count}{year}"
    for count in ("failures", "outages", "failurerate", "outagerate", "lambda", "frequency")
    for year in ("peryear", "peryr", "year", "yr", "1yr", "1year", "1a", "pa", "occyr", "fyr")
)
_DERATED = ("", "1", "2", "3")
OUTAGE_COLUMNS = {
    "rate": f"{_PER_YEAR} failurerate lambda permoutrate outagefrequency frequency failures",
    "probability": "for forcedoutagerate efor eford unavailability "
    "outageprobability failureprobability outageprob probability",
    "unclear": "outagerate",
    "availability": "availability",
    "mttf": "mttf meantimetofailure",
    "mttr": "mttr meantimetorepair repairhours repairtime repair outageduration duration",
    "states": "states capacitystates",
    **{f"derated{n}": f"deratedmw{n} derated{n} deratedcapacity{n} derated{n}mw" for n in _DERATED},
    **{
        f"derated{n} probability": f"deratedprobability{n} derated{n}probability deratedprob{n} pderated{n}"
        for n in _DERATED
    },
}
_LOOKS_LIKE_OUTAGES = re.compile("outage|fail|mttf|mttr|mtbf|repair|avail|derat")


def check_columns(table: Table) -> None:
    """Refuse a table whose outage data would be missed, or could be misread."""
    columns = table.columns
    if "unclear" in columns and "mttr" in columns and not {"rate", "mttf"} & set(columns):
        cause = 'beside a repair time, this may be a probability or a rate. Call it "for" or "failures_per_year".'
        raise table.error(cause, field="unclear")
    for field in ("rate", "mttf"):
        if field in columns and "mttr" not in columns and not {"probability", "availability"} & set(columns):
            raise table.error('this is not a probability, and needs a column "repair_hours" beside it.', field=field)
    if not set(columns) & set(OUTAGE_COLUMNS) - {"mttr"}:
        for text in table.header:
            if _LOOKS_LIKE_OUTAGES.search(key_of(text)):
                raise table.error(
                    f"the column {quoted(text)} looks like outage data, but not in a known form. "
                    'Give "for", or "mttf" and "mttr", or "failures_per_year" and "repair_hours".'
                )


def _forms(row: Row) -> dict[str, float]:
    forms = {field: row.probability(field) for field in ("probability", "unclear") if row.text(field)}
    if row.text("availability"):
        forms["availability"] = float(f"{1 - row.probability('availability'):.14f}")
    if row.text("mttr") or (not forms and (row.text("mttf") or row.text("rate"))):
        repair = float(row.level("mttr")) if "mttr" in row.table.columns else math.nan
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

    def rate(self, row: Row) -> float | None:
        """The probability of a full outage, or None if the row gives none."""
        forms = _forms(row)
        if not forms:
            return None
        (first, value), *others = forms.items()
        for field, other in others:
            if not math.isclose(value, other, rel_tol=0.05, abs_tol=1e-6):
                used, unused = (quoted(self.table.header[self.table.columns[name].position]) for name in (first, field))
                self.disputed.append(
                    f"row {row.number}: {used} gives {value:.4g}, which was used, but {unused} gives {other:.4g}"
                )
        return value

    def capacity(self, row: Row, full: Level, default: float | None) -> tuple[Distribution, float | None]:
        """The capacity and its outage rate. Derated states make a table that includes the outage."""
        rate = self.rate(row)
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
                if row.level(field) > full:
                    raise row.error("a derated capacity cannot be above the full one.", field)
                states.append((row.level(field), row.probability(f"{field} probability")))
        if not states:
            return Distribution.of(full), rate
        states.append((0, rate or 0.0))
        rest = 1 - math.fsum(p for _, p in states)
        if rest < -1e-12:
            raise row.error("the probabilities of the outage and the derated states add up to more than 1.")
        return Distribution.gather([*states, (full, rest)]), 0.0

    def _states(self, text: str) -> Distribution:
        pairs = [part.split(":") for part in re.split(r"[;|\s]+", re.sub(r"\s*:\s*", ":", text.strip(";| ")))]
        if any(len(pair) != 2 for pair in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
            raise InputError("write states as level:probability, each level once, such as 0:0.02 50:0.08 100:0.9.")
        return Distribution.of({self.table.plain_number(x): self.table.plain_number(p) for x, p in pairs})

    def notes(self) -> list[str]:
        if not self.disputed:
            return []
        more = f" So do {len(self.disputed) - 1:,} more rows." if len(self.disputed) > 1 else ""
        return [f"Two forms of outage data disagree in {self.table.grid.file.name}, {self.disputed[0]}.{more}"]
