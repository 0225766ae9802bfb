"""The report's charts, each from one of the result's tables."""

from __future__ import annotations

import calendar
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..model.dates import days_of, month_numbers, step_times
from ..model.metric import Metric
from ..model.phrases import LABELS, unit_of
from ..model.profile import Profile
from .canvas import BLUE, GREY, ORANGE, figure, logarithmic, short

Columns = Mapping[str, Any]


def _title(name: str, unit: str) -> str:
    return LABELS[name][0] + (f", {unit_of(name, unit)}" if unit_of(name, unit) else "")


def closing_bounds(history: Columns, metrics: Mapping[str, Metric], unit: str) -> str:
    def draw(canvas: Figure) -> None:
        panels = canvas.subplots(1, len(metrics) + 1)
        for axes, (name, metric), colour in zip(panels, metrics.items(), (BLUE, ORANGE), strict=False):
            is_drawn = np.isfinite(np.subtract(history["likely_high"], history["likely_low"]))
            is_drawn &= np.array(history["metric"]) == name
            own = {key: np.array(values)[is_drawn] for key, values in history.items()}
            axes.fill_between(
                own["seconds"], own["lower"], own["upper"], step="post", color=colour, alpha=0.25, linewidth=0
            )
            if metric.ci95:
                axes.fill_between(
                    own["seconds"],
                    own["likely_low"],
                    own["likely_high"],
                    step="post",
                    color=colour,
                    alpha=0.5,
                    linewidth=0,
                )
            widths = own["likely_high"] - own["likely_low"]
            reach = max(np.median(widths), 3 * metric.half_width, abs(metric.value) * 1e-9, 1e-300)
            reach = min(reach, max(abs(metric.value), 3 * metric.half_width)) or 1
            if metric.has_estimate:
                axes.axhline(metric.value, color=colour, linewidth=1)
            axes.set(
                title=_title(name, unit),
                ylim=(max(metric.value - reach, 0 if metric.lower >= 0 else -np.inf), metric.value + reach),
            )
            axes.ticklabel_format(axis="y", useOffset=False)
            relative = widths / 2 / max(abs(metric.value), 1e-300)
            panels[-1].step(
                own["seconds"][relative > 0], relative[relative > 0], where="post", color=colour, label=name
            )
        panels[-1].set(title="Half-width over the value")
        panels[-1].legend()
        logarithmic(panels[-1].yaxis)
        for axes in panels:
            axes.set_xlabel("seconds")
            axes.title.set_fontsize(9.5)

    sampled = " The darker band is the 95% interval." if any(metric.ci95 for metric in metrics.values()) else ""
    return figure(draw, f"The guaranteed bounds as the run went on.{sampled}", 2.9)


def _stairs(axes: Any, x: Any, table: Columns, column: str, where: str, keep: Any = slice(None)) -> None:
    ends = ("_ci95_low", "_ci95_high") if f"{column}_ci95_low" in table else ("_lower", "_upper")
    low, high = (np.array(table[column + end])[keep] for end in ends)
    axes.fill_between(x, low, high, step=where, color=BLUE, alpha=0.2, linewidth=0)
    axes.step(x, np.array(table[column])[keep], where=where, color=BLUE)


def flow_distribution(table: Columns, unit: str) -> str:
    def draw(canvas: Figure) -> None:
        left, right = canvas.subplots(1, 2)
        left.vlines(
            table["flow"], 0, table["probability"], color=BLUE, linewidth=max(min(200 / len(table["flow"]), 9), 0.5)
        )
        left.set(title="Probability of each maximum flow", xlabel=f"flow {unit}", ylim=0)
        _stairs(right, table["flow"], table, "p_at_least", "pre")
        right.set(title="Probability of at least this flow", xlabel=f"flow {unit}", ylim=(0, 1.02))

    return figure(draw, "The distribution of the maximum flow. Shading is what remains uncertain.")


def critical_time(table: Columns, sets: Columns, confidence: float, span: tuple[float, float]) -> str:
    def draw(canvas: Figure) -> None:
        left, right = canvas.subplots(1, 2, sharey=True)
        reached = np.flatnonzero(np.array(table["time"]) < np.inf)
        if len(reached):
            times = np.append(np.clip(np.array(table["time"])[reached], *span), span[1])
            _stairs(left, times, table, "cumulative", "post", np.append(reached, reached[-1]))
        left.axhline(1 - confidence, color=ORANGE, linestyle="--", label=f"the {100 * confidence:g}% confidence level")
        left.set(title="Chance that demand has outgrown the network", xlabel="time", xlim=span)
        left.legend()
        numbers = np.array(sets["set"])
        for number in np.unique(numbers)[:5]:
            rows = np.flatnonzero(numbers == number)
            times, chances = np.clip(np.array(sets["time"])[rows], *span), np.array(sets["cumulative"])[rows]
            right.step([*times, span[1]], [*chances, chances[-1]], where="post", label=f"set {number}")
        right.set(title="The same, by critical set", xlabel="time", xlim=span)
        right.legend()
        logarithmic(left.yaxis)

    return figure(draw, "The distribution of the critical time. The sets are in the table below.")


def risk_by_month_and_hour(table: Columns, profile: Profile) -> str:
    """Return nothing unless the steps are hours or shorter, with known times."""
    if profile.durations.max() > 1 or (times := step_times(profile)) is None:
        return ""
    hours = np.zeros((12, 24))
    np.add.at(hours, (month_numbers(times[1]), (times[1] % 24 + 1e-9).astype(int) % 24), table["lolp"] * profile.hours)

    def draw(canvas: Figure) -> None:
        axes = canvas.subplots()
        cells = axes.pcolormesh(np.arange(25), np.arange(13), hours, cmap="Oranges", vmin=0, edgecolors="white", lw=0.5)
        axes.set(xlabel="hour of the day", xticks=range(0, 25, 3), ylim=(12, 0))
        axes.set_yticks(np.arange(12) + 0.5, calendar.month_abbr[1:])
        axes.grid(False)
        canvas.colorbar(cells, label="hours with a loss of load", format="{x:g}")

    return figure(draw, "Where in the year and in the day the expected hours of loss fall.", 3.6) if hours.any() else ""


def risk_over_time(table: Columns, unit: str, profile: Profile | None) -> str:
    """Weather years are laid over one another."""
    firsts = profile.year_starts[:-1] if profile else [0]
    of_year = np.arange(len(table["step"])) - np.repeat(firsts, np.diff([*firsts, len(table["step"])]))
    steps, weight = np.arange(1, of_year.max() + 2), np.asarray(table.get("hours", 1.0)) + 0 * of_year
    width = 1 + len(steps) // 400
    starts, band, has_years = np.arange(0, len(steps), width), of_year // width, len(firsts) > 1
    order = np.argsort(band, kind="stable")
    edges = np.searchsorted(band[order], np.arange(len(starts)))
    shares = np.bincount(of_year, weight * table["lolp"])
    risk = shares / np.maximum(np.bincount(of_year, weight), 1e-300)

    def draw(canvas: Figure) -> None:
        upper, middle, lower = canvas.subplots(3, 1, sharex=True)
        demand = np.array(table["demand"])[order]
        for axes, values, at, colour in ((upper, demand, edges, GREY), (middle, risk, starts, ORANGE)):
            low, high = np.minimum.reduceat(values, at), np.maximum.reduceat(values, at)
            axes.fill_between(steps[starts], low, high, step="mid", color=colour, linewidth=1)
        upper.set_ylabel(f"demand {unit}")
        middle.set(ylabel="loss-of-load\nprobability", ylim=0)
        lower.plot(steps[starts], np.cumsum(np.add.reduceat(shares, starts)) / max(shares.sum(), 1e-300), color=BLUE)
        lower.set(ylabel="share of the\nrisk so far", xlabel="step", ylim=(0, 1.02))
        if days := days_of(table["label"][: firsts[1] if has_years else None]):
            new_days = [step for step, day in enumerate(days) if not step or day != days[step - 1]]
            months = [step for step in new_days if days[step].day == 1]
            ticks = months if len(months) > 3 else new_days
            ticks = ticks[:: 1 + len(ticks) // (13 if has_years else 7)]
            lower.set_xticks(steps[ticks], [f"{days[n]:%d %b}" if has_years else days[n].isoformat() for n in ticks])
            lower.set_xlabel("")

    over = "the year, for all weather years together" if has_years else "the profile"
    return figure(
        draw, f"Demand and risk over {over}. Each band spans the lowest and highest of neighbouring steps.", 5
    )


def scenarios(names: Sequence[str], panels: Mapping[str, Sequence[Metric]], caption: str) -> str:
    """Bars from 0, so that their lengths compare."""

    def draw(canvas: Figure) -> None:
        places = range(len(names))
        for axes, (title, metrics) in zip(
            canvas.subplots(1, len(panels), sharey=True, squeeze=False)[0], panels.items(), strict=True
        ):
            axes.barh(places, [metric.value for metric in metrics], color=BLUE, alpha=0.75, height=0.65)
            axes.hlines(places, *zip(*(metric.likely for metric in metrics), strict=True), color="black", linewidth=1.2)
            axes.axvline(0, color=GREY, linewidth=1)
            axes.set(title=title, ylim=(len(names) - 0.5, -0.5))
            axes.set_yticks(places, [short(name) for name in names])
            axes.locator_params(axis="x", nbins=5)
            axes.ticklabel_format(axis="x", useOffset=False)

    return figure(draw, caption, 1.3 + 0.21 * len(names))
