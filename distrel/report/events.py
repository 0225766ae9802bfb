"""The sections on events and on years."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..model.phrases import NOT_KNOWN, column_metric, percent, percent_of, plain, unit_of
from ..model.result import Result
from .canvas import BLUE, GREY, ORANGE, PALE, figure, logarithmic, short
from .markup import ROWS, Cell, Row, figure_of, table, text, titled

_BARS = 24
_SHOWN = 0.999  # of the events: the longest few would squeeze all the others into one bar


def _bars(axes: Any, sizes: Any, events: Any, is_whole: bool) -> None:
    """The last bar has all the larger events too."""
    end = sizes[np.searchsorted(np.cumsum(events), _SHOWN * events.sum())]
    width = sizes[0] * np.ceil(end / sizes[0] / _BARS) if is_whole else end / _BARS
    bar = np.ceil(np.minimum(sizes, end) / width - 1e-9).astype(int)
    heights = np.bincount(bar, events)
    axes.bar((np.arange(len(heights)) - (0 if is_whole else 0.5)) * width, heights, 0.9 * width, color=BLUE)
    axes.set_xlim(0)


def _distributions(result: Result) -> str:
    durations, depths, yearly = (
        {name: np.array(values) for name, values in result.tables[key].to_pydict().items()}
        for key in ("event_durations", "event_depths", "yearly_energy")
    )

    def draw(canvas: Figure) -> None:
        left, middle, right = canvas.subplots(1, 3)
        _bars(left, durations["hours"], durations["events"], True)
        left.set(title="How long", xlabel="hours", ylabel="events a year")
        _bars(middle, depths["depth"], depths["events"], False)
        middle.set(title="How deep", xlabel=titled("most unmet at once", result.unit))
        shown = yearly["p_at_least"] > (1 - _SHOWN) * yearly["p_at_least"][0]
        right.step([0, *yearly["energy"][shown]], yearly["p_at_least"][np.append(0, np.flatnonzero(shown))], color=BLUE)
        right.axvline(result["eue"].value, color=GREY, linestyle=":", label="mean")
        right.axvline(result["eue_p95"].value, color=ORANGE, linestyle="--", label="95th percentile")
        right.set(title="Chance of a year this bad", xlabel=titled("unserved energy", unit_of("eue", result.unit)))
        logarithmic(right.yaxis)
        right.legend(loc="upper right", fontsize=8)
        for axes in (left, middle, right):
            axes.locator_params(axis="x", nbins=4)

    return figure(draw, "Events are runs of consecutive short steps. A year is one pass through the profile.", 3)


def _typical_event(result: Result, has_storage: bool) -> Iterator[str]:
    rows = result.rows_of("typical_event")
    own, energy = [row for row in rows if row["in_event"]], unit_of("eue", result.unit)
    start = own[0]["label"] if own[0]["label"] and not own[0]["label"].isdecimal() else f"step {own[0]['step']:,}"
    lost, without = (sum(row[key] * row["hours"] for row in own) for key in ("unmet", "unmet_without_storage"))
    lost_text, depth = f"{plain(lost)} {energy}".strip(), f"{plain(max(r['unmet'] for r in own))} {result.unit}".strip()
    yield "<h3>A typical bad event</h3>" + text(
        f"About half of the unserved energy falls in events worse than this one. It starts at {start} and lasts "
        f"{plain(sum(row['hours'] for row in own))} h. It leaves {lost_text} unserved, and at "
        f"worst {depth} at once."
        + (f" Storage covers {percent(without - lost, without)} of what those steps would lack." if has_storage else "")
    )
    starts, hours, unmet, lacking, stored = (
        np.array([row[key] for row in rows]) for key in ("start", "hours", "unmet", "unmet_without_storage", "stored")
    )

    def draw(canvas: Figure) -> None:
        axes = canvas.subplots()
        if has_storage:
            axes.bar(starts, lacking - unmet, hours, unmet, align="edge", color=PALE, label="covered by storage")
            other = axes.twinx()
            other.plot(starts + hours, stored, "o", color=BLUE, markersize=4, label="left in all storage")
            other.set(ylabel=titled("left in storage", energy), ylim=0)
            other.grid(False)
        axes.bar(starts, unmet, hours, align="edge", color=ORANGE, label="unmet")
        axes.set(xlabel="hours from the event's start", ylabel=titled("shortfall", result.unit))
        canvas.legend(loc="outside upper center", ncols=3)

    yield figure(draw, "The event, with the other short steps within a day of it.", 3)


def _tails(result: Result) -> Iterator[str]:
    if (rows := result.rows_of("tails")) and len(rows) > 1:  # one alone is among the metrics
        energy = unit_of("eue", result.unit)
        cells: dict[str, Cell] = {
            "Where": lambda row: row["id"] or "the whole system",
            "Level": lambda row: f"{100 * row['level']:g}%",
            titled("Percentile", energy): figure_of("percentile"),
            titled("Mean beyond it (CVaR)", energy): figure_of("cvar"),
        }
        zones = sorted(rows, key=lambda row: (row["id"] is not None, row["level"], -row["cvar"]))[: 3 * ROWS]
        yield "<h3>Unserved energy in the worst years</h3>" + table(zones, cells)


def _by_year(years: list[Row], unit: str) -> str:
    def draw(canvas: Figure) -> None:
        places, named = np.arange(len(years)), slice(None, None, 1 + len(years) // 13)
        for axes, name in zip(canvas.subplots(2, 1, sharex=True), ("lole", "eue"), strict=True):
            risks = [column_metric(row, name) for row in years]
            axes.bar(places, [risk.value for risk in risks], color=BLUE, alpha=0.75)
            axes.vlines(places, *zip(*(risk.likely for risk in risks), strict=True), color="black", linewidth=1)
            axes.set(ylabel=titled("hours" if name == "lole" else "unserved", unit_of(name, unit) * (name == "eue")))
            axes.set_xticks(places[named], [short(row["year"], 10) for row in years[named]])

    return figure(
        draw, "The risk if each year's weather came again. Whiskers are the bounds, or the 95% intervals.", 3.6
    )


def event_sections(result: Result) -> Iterator[str]:
    if result.rows_of("event_durations"):
        hours, events = result["lole"], result["lolev"]
        yield "<h2>How often and how long</h2>"
        if hours.is_known and events.is_known:
            yield text(f"An event lasts {plain(hours.value / (events.value or 1))} h on average.")
        else:
            yield text(f"The length of an event is {NOT_KNOWN}. These charts show the few that were drawn.")
        yield _distributions(result)
    yield from _tails(result)
    if "typical_event" in result.tables:
        yield from _typical_event(result, "lolp_without_storage" in result.tables["steps"].column_names)
    if years := result.rows_of("years"):
        cells: dict[str, Cell] = {
            "Year": lambda row: row["year"],
            "Weight": lambda row: plain(row["weight"]),
            "Hours": figure_of("lole"),
            titled("Unserved energy", unit_of("eue", result.unit)): figure_of("eue"),
            "Of the total": lambda row: percent_of(column_metric(row, "eue").scaled(row["weight"]), result["eue"]),
        }
        yield "<h2>By weather year</h2>"
        if result["eue"].has_estimate:
            yield _by_year(years, result.unit)
        yield table(years, cells)
