"""The report's first page: the verdict, the answer, the system that it is about, and the assumptions."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..model.capacity import capacity_of, usual_peak
from ..model.facts import mean_demand
from ..model.phrases import NOT_KNOWN, html_table, listed, plain, roughly, unit_of
from ..model.result import Result
from ..model.study import FIRM_ANALYSES, Study
from .markup import bullets, text

_LOLH = " US standards call these hours LOLH."
_ALWAYS = (
    "Flow obeys capacities and conservation. Kirchhoff's voltage law applies only under a DC flow, which gives a "
    "higher risk. Losses, voltages and reactive power are left out.",
    "Components fail independently, except where the study gives a joint table or a series for their outage rates.",
    "There are no ramp limits, start-up times or least outputs.",
    "Guaranteed bounds hold for the model and its data as given. A 95% interval is statistical.",
)
_STORAGE = "Storage has no foresight: it discharges only to avert a loss, and charges whenever supply is spare."
_RESPONSE = "Demand response is called only after all storage. What it sheds within its limits is not a loss."
_MAINTENANCE = "A unit on maintenance gives nothing, and forced outages go on around it."
_FORECAST = "One factor for the forecast's error multiplies all the demand of a year."


def assumptions(study: Study | None) -> str:
    network = study.network if study else None
    conditions = {
        _STORAGE: not network or network.stores,
        _RESPONSE: network and network.responses,
        _MAINTENANCE: network and network.has_maintenance,
        _FORECAST: study and study.load_uncertainty,
    }
    return "<h2>Assumptions</h2>" + bullets([*_ALWAYS, *(words for words, holds in conditions.items() if holds)])


def _margin(result: Result) -> str:
    if "reserve_margin" not in result.figures or not math.isfinite((margin := result["reserve_margin"]).half_width):
        return ""
    ends = dict.fromkeys(
        [f"{math.floor(1000 * margin.likely[0]) / 10}%", f"{math.ceil(1000 * margin.likely[1]) / 10}%"]
    )
    return f" The reserve margin that just meets it is {' to '.join(ends)} of the peak demand."


def _in_plain_words(result: Result, study: Study | None) -> str:
    def amount(name: str) -> str:
        return roughly({**result.metrics, **result.figures}, name, result.unit, result.hours)

    if any(metric.likely == (-math.inf, math.inf) for metric in result.metrics.values()):
        return f"The answer is {NOT_KNOWN}."
    if result.analysis == "firm_need":
        if result["firm_need"].likely[1] < 0:
            spare = roughly({"firm_need": result["firm_need"].negated()}, "firm_need", result.unit, result.hours)
            return f"It leaves headroom for {spare} of firm demand.{_margin(result)}"
        return f"Meeting it takes {amount('firm_need')} of firm supply.{_margin(result)}"
    if result.analysis == "capacity_credit":
        what = "all the resources" if "credit_sum" in result.figures else "the change"
        if study and study.credit and study.credit.measure == "efc":
            return f"Firm supply of {amount('credit')} is worth as much as {what} (EFC)."
        return f"With {what}, the system can take on {amount('credit')} of firm demand at the same risk (ELCC)."
    if result.analysis == "contingencies":
        return (
            f"{len(result.tables['contingencies']):,} sets of outages shed more than any of their parts. "
            f"Their risks add up to {amount('contingency_risk')}."
        )
    if result.analysis == "max_flow":
        return f"On average the network can carry {amount('mean_flow')} from its source to its sink."
    if result.analysis == "critical_time":
        confidence = 100 * result.settings["confidence"]
        return (
            f"At {confidence:g}% confidence the network meets its demand until time {amount('safe_time')}, "
            f"when demand is {amount('safe_capacity')}."
        )
    if "lole" in result.metrics:
        span = "In a mean weather year" if "years" in result.tables else "Over the profile"
        events = (
            f" That comes in {amount('lolev')} events, on {amount('lold')} days." if "lolev" in result.metrics else ""
        )
        return f"{span}, demand is expected to go unmet for {amount('lole')}, by {amount('eue')} in all.{_LOLH}{events}"
    lolp = result.lolp
    odds = (
        f" That is about 1 in {plain(round(1 / lolp.value), digits=2)}."
        if 1e-15 < lolp.value < 0.3 and lolp.is_known
        else ""
    )
    return (
        f"The network fails to meet its demand with probability {amount('lolp')}.{odds} "
        f"The expected shortfall is {amount('eud')}."
    )


def _certainty(result: Result) -> str:
    if result.status == "exact":
        return "The answer is exact."
    sampled = any(metric.ci95 for metric in result.metrics.values())
    kind = (
        "The answer is statistical: a 95% confidence interval, inside guaranteed bounds."
        if sampled
        else "The answer is guaranteed: the true values lie within the bounds."
    )
    stopped = ["The run stopped before its work was done."] if result.status == "stopped" else []
    return " ".join([kind, *stopped, *result.advice_lines()])


def _basis(result: Result, study: Study | None) -> list[tuple[str, str]]:
    rows = [*study.inputs] if study else []
    if study and study.load_scale != 1:
        rows.append(("Demands times", f"{float(study.load_scale):g}"))
    if study and study.copper_plate:
        rows.append(("Network", "ignored: this is generation adequacy alone (copper plate)"))
    elif study:
        rows.append(("Flow model", "DC power flow" if study.is_dc else "transport"))
    if study and study.analysis in FIRM_ANALYSES:
        rows.append(
            ("Firm amounts go", f"to {study.at}" if study.at else "to every node, in proportion to its peak demand")
        )
    if any(metric.ci95 for metric in result.metrics.values()):
        rows.append(("Seed", str(result.settings["seed"])))
    rows += [("Date", result.settings["date"])] if "date" in result.settings else []
    return [*rows, ("Version", f"distrel {result.version}")]


def _system(study: Study) -> list[tuple[str, str]]:
    """Return the demand, and the capacity by kind with everything up."""
    peak, capacity, profile, unit = usual_peak(study), capacity_of(study), study.load_profile, study.unit
    has_years = bool(profile and len(profile.years) > 1)
    rows = [("Peak demand", plain(peak, unit, 6) + ", in the median weather year" * has_years)]
    if profile:
        rows.append(("Energy demanded", plain(mean_demand(study), unit_of("eue", unit), 6)))
    kinds = {
        "Units that follow no series": capacity.steady,
        "Wind, solar and others that follow one, at their highest": capacity.varying,
        "Storage and reservoirs": capacity.storage,
        "Demand response": capacity.response,
    }
    rows += [(kind, plain(amount, unit, 6)) for kind, amount in kinds.items() if amount]
    if peak > 0 and math.isfinite(capacity.dependable):
        leaves_out = ", without what follows a series" if capacity.varying else ""
        rows.append(("Reserve margin today", f"{capacity.dependable / peak - 1:.1%}{leaves_out}"))
    if profile and has_years:
        rows.append(
            ("Weather years", f"{len(profile.years)}: {listed([year.name for year in profile.years], most=40)}")
        )
    if factors := study.load_uncertainty:
        rows.append(("Forecast error", ", ".join(f"{float(x):g} at {100 * p:.3g}%" for x, p in factors.items())))
    return rows


def opening_sections(result: Result, study: Study | None) -> Iterator[str]:
    lead = " ".join([*result.verdict_lines(), _in_plain_words(result, study)])
    answer = text(lead) + text(_certainty(result)) + html_table(result.rows())
    yield f'<div class="answer {"stopped" * (result.status == "stopped")}">{answer}</div>'
    has_demand = study and study.analysis in ("adequacy", "contingencies", *FIRM_ANALYSES)
    rows = [*(_system(study) if study and has_demand else ()), *_basis(result, study)]
    yield "<h2>What this rests on</h2>" + html_table(rows) + bullets(result.notes)
    yield assumptions(study)
