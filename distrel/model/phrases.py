"""Metrics in words, with only the digits that their error supports."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from html import escape
from typing import Any

from .metric import Metric, widest

LABELS = {
    "lolp": ("Loss-of-load probability", ""),
    "eud": ("Expected unmet demand", "{}"),
    "lole": ("Loss-of-load expectation", "h"),
    "eue": ("Expected unserved energy", "{}h"),
    "lolev": ("Loss-of-load events", ""),
    "lold": ("Days with a loss of load", ""),
    "eue_p95": ("Unserved at the 95th percentile", "{}h"),
    "eue_cvar95": ("Unserved in the worst 5% of years", "{}h"),
    "eud_share": ("Unmet share of the demand", ""),
    "eue_share": ("Unserved share of the energy", ""),
    "eud_supply": ("Unmet for want of supply", "{}"),
    "eue_supply": ("Unserved for want of supply", "{}h"),
    "eud_network": ("Unmet for want of network", "{}"),
    "eue_network": ("Unserved for want of network", "{}h"),
    "lolp_transport": ("Loss-of-load probability without the voltage law", ""),
    "eud_transport": ("Unmet demand without the voltage law", "{}"),
    "lole_transport": ("Loss-of-load hours without the voltage law", "h"),
    "eue_transport": ("Unserved energy without the voltage law", "{}h"),
    "lole_no_foresight": ("Loss-of-load hours without foresight", "h"),
    "eue_no_foresight": ("Unserved energy without foresight", "{}h"),
    "firm_need": ("Firm supply needed", "{}"),
    "need_over_peak": ("Firm supply needed, over the peak", ""),
    "reserve_margin": ("Reserve margin that meets the standard", ""),
    "credit": ("Capacity credit", "{}"),
    "credit_sum": ("Sum of the separate credits", "{}"),
    "contingency_risk": ("Risk of the contingencies", "{}"),
    "p_unlisted": ("Chance of outages that were not searched", ""),
    "mean_flow": ("Mean maximum flow", "{}"),
    "mean_critical_time": ("Mean critical time", ""),
    "lolp_at_horizon": ("Chance of a loss by the horizon", ""),
    "safe_time": ("Demand is met until", ""),
    "safe_capacity": ("Total demand then", "{}"),
    "mean_capacity": ("Mean demand at the critical time", "{}"),
}
_STOPS = {
    "time_limit": "at the time limit",
    "interrupted": "on request",
    "negligible": "with a risk too small to measure",
    "depth_limit": "at the limit of its depth",
    "cluster_lost": "because its cluster went away",
}
NOT_KNOWN = "not known yet"
_FIRM_AMOUNTS = ("firm_need", "need_over_peak", "reserve_margin", "credit", "credit_sum")
_SAYS_NOTHING = 0.9  # an upper bound this near to all the time is what anyone knew before the run
_WIDE = Context(prec=700)


def unit_of(name: str, unit: str) -> str:
    pattern = LABELS[name][1]
    return pattern.format(unit) if unit or "{}" not in pattern else ""


def _at(value: float | Decimal, exponent: int, rounding: str = ROUND_HALF_EVEN) -> Decimal:
    return Decimal(value).quantize(Decimal(1).scaleb(exponent), rounding, _WIDE)


def _shown(number: Decimal, like: Decimal | None = None) -> str:
    """In full, unless it (or the number that it goes with) is very small or large."""
    size = (like or number).adjusted()
    return "0" if not number else f"{number:f}" if -5 < size < 15 else f"{number:e}"


def supported(metric: Metric) -> tuple[str, str]:
    """The value and its error, rounded so that value ± error still covers the interval."""
    if not metric.half_width:
        return f"{metric.value:.12g}", "0"
    low, high = metric.likely
    reach = max(high - metric.value, metric.value - low)
    exponent = math.floor(math.log10(reach / 2))
    value = _at(metric.value, exponent)
    return _shown(value), _shown(_at(max(Decimal(high) - value, value - Decimal(low)), exponent, ROUND_CEILING), value)


def _bound(value: float, rounding: str) -> str:
    """Three digits, or all those before the point: rounding up must not pass the hours of a year."""
    size = abs(value)
    if not size:
        return "0"
    return _shown(_at(value, min(math.floor(math.log10(size)) - 2, 0 if size < 1e6 else 300), rounding))


def _range(low: float, high: float) -> str:
    """Rounded outward. An infinite end goes unsaid."""
    if low == -math.inf:
        return "any amount" if high == math.inf else f"at most {_bound(high, ROUND_CEILING)}"
    if high == math.inf:
        return f"at least {_bound(low, ROUND_FLOOR)}"
    return f"{_bound(low, ROUND_FLOOR)} to {_bound(high, ROUND_CEILING)}"


def _value_and_spread(metric: Metric, most: float) -> tuple[str, str]:
    """The spread is a ± error. It is the interval's ends where ± would overstate the error, or pass the `most`."""
    (low, high), (value, error) = metric.likely, supported(metric)
    is_lopsided = max(high - metric.value, metric.value - low) > 1.4 * metric.half_width and metric.ci95
    is_impossible = high <= most < Decimal(value) + Decimal(error)
    if not metric.half_width or not (is_lopsided or is_impossible):
        return value, f"± {error}"
    exponent = math.floor(math.log10(metric.half_width / 2))
    limit = Decimal(f"{most:.12g}")
    middle, last = min(_at(metric.value, exponent), limit), min(_at(high, exponent, ROUND_CEILING), limit)
    return _shown(middle), f"{_shown(_at(low, exponent, ROUND_FLOOR), middle)} to {_shown(last, middle)}"


def phrase(metric: Metric, unit: str, is_bounded: bool = True, most: float = math.inf) -> tuple[str, str]:
    """The value with its unit, and how far to trust it. Unless it `is_bounded`, the upper bound says nothing.

    A metric that is not known has its range in place of a value. `most` is the highest value that is possible.
    """
    bounds = _range(metric.lower, metric.upper if is_bounded else math.inf)
    if not metric.is_known:
        value = _range(*metric.ci95) if metric.ci95 else bounds
        trust = f"95% confidence, guaranteed {bounds}" if metric.ci95 else "guaranteed"
    else:
        value, spread = _value_and_spread(metric, most)
        if metric.ci95:
            trust = f"{spread} (95% confidence), guaranteed {bounds}"
        else:
            trust = f"guaranteed {spread}" if metric.half_width else "exact"
    return f"{value} {unit}".strip(), trust.replace("guaranteed any amount", "with no guarantee")


def most_possible(name: str, hours: float) -> float:
    """For a probability, a share or a number of hours."""
    if name.startswith(("lolp", "p_", "probability", "cumulative")) or name.endswith("_share"):
        return 1.0
    return hours if name in ("lole", "lole_transport", "lole_no_foresight") else math.inf


def phrases(metrics: Mapping[str, Metric], unit: str, hours: float = 1.0) -> dict[str, tuple[str, str]]:
    """`phrase` for each. Where a loss is not ruled out for most of the `hours`, the risks have no useful top."""
    losses = {name: metrics[name] for name in ("lolp", "lole") if name in metrics}
    is_bounded = not any(m.is_wide and m.upper > _SAYS_NOTHING * most_possible(n, hours) for n, m in losses.items())
    return {
        name: phrase(metric, unit_of(name, unit), is_bounded or name in _FIRM_AMOUNTS, most_possible(name, hours))
        for name, metric in metrics.items()
    }


def metric_rows(
    metrics: Mapping[str, Metric],
    unit: str,
    confidence: float | None = None,
    hours: float = 1.0,
    unknown: Collection[str] = (),
) -> list[tuple[str, str, str]]:
    rows = []
    for name, (value, trust) in phrases(metrics, unit, hours).items():
        label = LABELS[name][0] + (f" (at {100 * confidence:g}%)" if name == "safe_time" and confidence else "")
        rows.append((label, value, f"{NOT_KNOWN}; {trust}" if name in unknown else trust))
    return rows


def headline(status: str, stop_reason: str, metrics: Mapping[str, Metric], tolerance: float = 0.0) -> str:
    if status == "exact":
        return "exact."
    if status == "stopped" and widest(metrics) <= tolerance:
        return f"stopped {_STOPS[stop_reason]}, before its work was done. The bounds hold."
    if status == "stopped":
        return f"stopped {_STOPS[stop_reason]}. The bounds hold, but the tolerance is not met."
    if any(metric.ci95 for metric in metrics.values()):
        return "within the tolerance at 95% confidence, inside guaranteed bounds."
    return "within the tolerance, guaranteed."


def roughly(metrics: Mapping[str, Metric], name: str, unit: str, hours: float) -> str:
    """One of the metrics for a sentence: four digits at most."""
    metric = metrics[name]
    if metric.relative_width < 1e-4:
        return f"{_shown(Decimal(f'{metric.value:.4g}'))} {unit_of(name, unit)}".strip()
    return phrases(metrics, unit, hours)[name][0]


def brief(metric: Metric) -> str:
    kind = " (95%)" if metric.ci95 else ""
    if not metric.is_known:
        return _range(*metric.likely) + kind
    if not metric.half_width:
        return f"{metric.value:.6g}"
    value, error = supported(metric)
    if metric.upper <= 1 < Decimal(value) + Decimal(error):  # it may be a probability
        return _value_and_spread(metric, 1.0)[1] + kind
    return f"{value} ± {error}{kind}"


def with_error(metric: Metric) -> str:
    """As `brief`, for a figure whose error counts against another size than its own, such as a nameplate."""
    if metric.ci95 and 0 < metric.half_width < math.inf:
        return "{} ± {} (95%)".format(*supported(metric))
    return brief(metric)


def plain(value: float, unit: str = "", digits: int = 3) -> str:
    """A figure that has no error to go by."""
    return "unlimited" if value == math.inf else f"{float(f'{value:.{digits}g}'):,.12g} {unit}".strip()


def percent(part: float, whole: float) -> str:
    share = min(part / whole, 1) if whole > 0 else 0
    return "under 1%" if 0 < share < 0.005 else f"{share:.0%}"


def percent_of(part: Metric, whole: Metric) -> str:
    """The range of the share, unless both are known."""
    if part.is_known and whole.is_known:
        return percent(part.value, whole.value)
    least = min(part.likely[0] / whole.likely[1], 1) if whole.likely[1] > 0 else 0
    most = min(part.likely[1] / whole.likely[0], 1) if whole.likely[0] > 0 else 1
    return f"{math.floor(100 * least)}% to {math.ceil(100 * most)}%"


def html_table(rows: Iterable[Sequence[str]], header: bool = False) -> str:
    lines = []
    for number, row in enumerate(rows):
        tag = "th" if header and number == 0 else "td"
        whole = (tag == "td" and len(text) < 30 and ", " not in text for text in row)
        room = ";min-width:11em" if tag == "td" else ""
        styles = ("text-align:left" + (";white-space:nowrap" if unbroken else room) for unbroken in whole)
        lines.append(
            "".join(f'<{tag} style="{style}">{escape(text)}</{tag}>' for text, style in zip(row, styles, strict=True))
        )
    return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>"


def column_metric(row: Mapping[str, Any], column: str) -> Metric:
    """A table's column and its companions, as a metric."""
    low = row.get(f"{column}_ci95_low")
    interval = None if low is None else (low, row[f"{column}_ci95_high"])
    return Metric(row[column], row[f"{column}_lower"], row[f"{column}_upper"], interval)


def listed(names: Sequence[str], empty: str = "nothing", most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "") or empty


def verdict_line(verdict: str, standard: Mapping[str, float], unit: str) -> str:
    ((name, limit),) = standard.items()
    stated = f"{name} at most {limit:g} {unit_of(name, unit)}".strip()
    if name == "lole":
        stated += " (LOLH in US terms)"
    return (
        f"The standard, {stated}, is {verdict}."
        if verdict != "undecided"
        else f"Whether the standard, {stated}, is met is undecided."
    )
