"""The sections on who is short, when and why."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..model.metric import Metric, combine
from ..model.phrases import NOT_KNOWN, column_metric, listed, percent, percent_of, plain, unit_of
from ..model.result import Result
from ..model.study import FIRM_ANALYSES, Study
from . import charts
from .markup import Cell, Row, figure_of, largest, ranking, table, text, titled, total_of
from .network_map import network_figure

_SHARING = {
    "local_first": "Each node serves its own demand first, and what it still needs is cut as evenly as can be.",
    "pro_rata": "Demands are cut in proportion, as evenly as the network allows.",
}


def _mean_size(row: Row, chance: str, amount: str) -> str:
    if column_metric(row, chance).is_known and column_metric(row, amount).is_known:
        return plain(row[amount] / (row[chance] or 1))
    return NOT_KNOWN


def _share_out(row: Row) -> str:
    """Of a link's losses, those in which it is out."""
    out, full = (column_metric(row, f"eud_when_{kind}") for kind in ("out", "full"))
    whole = combine(math.fsum, [out, full])
    return percent(out.value, whole.value) if whole.is_known else NOT_KNOWN


class Trouble:
    def __init__(self, result: Result, study: Study | None) -> None:
        self.result, self.study, self.is_profile = result, study, "lole" in result.metrics
        self.loss, self.unmet = ("lole", "eue") if self.is_profile else ("lolp", "eud")
        self.hours = result.settings.get("hours", 1.0) if self.is_profile else 1.0
        self.total = result.metrics.get(self.unmet, Metric.between(0, 0))
        self.names = {node.id: f"{node.id} ({node.name})" for node in study.network.nodes if node.name} if study else {}
        self.often = "Hours" if self.is_profile else "Probability"
        self.amount = titled(
            "Unserved energy" if self.is_profile else "Expected unmet", unit_of(self.unmet, result.unit)
        )

    def _name(self, node: str) -> str:
        return self.names.get(node, node)

    def _figures(self, chance: str, amount: str, times: float = 1.0) -> dict[str, Cell]:
        """How often, how much on average, and how much at a time."""
        return {
            self.often: figure_of(chance, times),
            self.amount: figure_of(amount, times),
            "Of the total": lambda row: percent_of(column_metric(row, amount).scaled(times), self.total),
            titled("Mean size when it happens", self.result.unit): lambda row: _mean_size(row, chance, amount),
        }

    def _covered(self, rows: list[Row], column: str, what: str, times: float = 1.0) -> str:
        share = percent_of(total_of(rows, column).scaled(times), self.total)
        return text(f"These {what} hold {share} of the total.") if rows else ""

    def _map(self) -> str:
        if not self.study or self.study.copper_plate:
            return ""
        nodes, links = self.result.rows_of("nodes"), self.result.rows_of("links")
        if nodes and self.unmet in nodes[0]:
            by_node = {row["id"]: row[self.unmet] for row in nodes}
            by_link = {row["id"]: row["eud_when_critical"] * self.hours for row in links}
            return network_figure(self.study.network, by_node, by_link, self.amount)
        chances = {row["id"]: row["p_deficit"] for row in nodes}, {row["id"]: row["p_critical"] for row in links}
        return network_figure(self.study.network, *chances, "Probability")

    def _who(self) -> Iterator[str]:
        result = self.result
        yield text(_SHARING[result.settings["sharing"]])
        areas, nodes = result.rows_of("areas"), result.rows_of("nodes")
        has_areas = len(areas) > 1
        are_alike = has_areas and len(areas) == len(nodes)
        for name, title, rows in (("nodes", "Node", nodes * (not are_alike)), ("areas", "Area", areas * has_areas)):
            if rows := largest(rows, self.unmet):
                cells: dict[str, Cell] = {title: lambda row: row["id"]}
                if name == "nodes":
                    cells[title] = lambda row: self._name(row["id"])
                cells |= self._figures(self.loss, self.unmet)
                if "lolev" in rows[0]:
                    cells |= {"Events": figure_of("lolev"), "Days": figure_of("lold")}
                yield ranking(rows, cells)
                yield self._covered(rows, self.unmet, name)

    def _when(self) -> Iterator[str]:
        result, profile = self.result, self.study.load_profile if self.study else None
        steps = result.tables["steps"].to_pydict()
        yield "<h2>When</h2>" + (charts.risk_by_month_and_hour(steps, profile) if profile else "")
        yield charts.risk_over_time(steps, result.unit, profile)
        if any(metric.ci95 for metric in result.metrics.values()):
            yield text("Single steps are estimated from samples, and are much less certain than the totals.")
        elif not self.total.has_estimate:
            yield text(f"The risk is {NOT_KNOWN}, so the chart shows its lower bound.")
        if months := result.rows_of("months"):
            yield "<h3>By month</h3>" + table(
                months, {"Month": lambda row: row["month"]} | self._figures("lole", "eue")
            )
        cells: dict[str, Cell] = {
            "When": lambda row: (
                row["label"] if not row["label"].isdecimal() and row["label"] else f"step {row['step']:,}"
            ),
            titled("Demand", result.unit): lambda row: plain(row["demand"], digits=6),
            "Loss-of-load probability": figure_of("lolp"),
            titled("Expected unmet", result.unit): figure_of("eud"),
        }
        worst = result.rows_of("worst_steps")
        is_complete = not worst or len(worst) == len(result.tables["steps"])
        rows = largest(worst or result.rows_of("steps"), "eud", is_complete)
        if not result.work.years or all(column_metric(row, "eud").is_known for row in rows):
            yield "<h3>The worst steps</h3>" + ranking(rows, cells)

    def _bottlenecks(self) -> Iterator[str]:
        links, cuts = self.result.rows_of("links"), self.result.rows_of("cuts")
        yield "<h3>Bottlenecks</h3>" + text(
            "A link is a bottleneck when it leads into the part of the network that is short."
        )
        ends: dict[str, Cell] = {
            "Link": lambda row: row["id"],
            "Between": lambda row: " and ".join(self._name(row[end]) for end in ("from", "to")),
        }
        members: dict[str, Cell] = {
            "Links": lambda row: listed(row["links"], "none: supply itself is short"),
            "Short nodes": lambda row: listed(row["nodes"]),
        }
        if self.unmet not in self.result.metrics:
            yield ranking(largest(links, "p_critical"), ends | {"Probability": figure_of("p_critical")})
            yield "<h3>Likeliest cuts</h3>" + ranking(
                largest(cuts, "probability", is_complete=False), members | {"Probability": figure_of("probability")}
            )
            return
        rows, figures = (
            largest(links, "eud_when_critical"),
            self._figures("p_critical", "eud_when_critical", self.hours),
        )
        if rows and "eud_when_out" in rows[0]:
            figures["Out, not full"] = _share_out
        yield ranking(rows, ends | figures)
        if rows and self.total.is_known and total_of(rows, "eud_when_critical").is_known:
            shown, each = {row["id"] for row in rows}, [row["eud_when_critical"] for row in rows]
            known = sum(cut["eud"] for cut in cuts if shown.intersection(cut["links"]))
            ends_of = [
                percent(self.hours * amount, self.total.value)
                for amount in (min(max(known, each[0]), sum(each)), sum(each))
            ]
            share = ends_of[0] if ends_of[0] == ends_of[1] else "between {} and {}".format(*ends_of)
            yield text(
                f"A loss counts for every link that leads into it. Together these links cover {share} of the total."
            )
        if "cuts" in self.result.tables:
            rows = largest(cuts, "eud", is_complete=False)
            yield "<h3>Cuts</h3>" + ranking(rows, members | self._figures("probability", "eud", self.hours))
            yield self._covered(rows, "eud", "cuts", self.hours)

    def _why(self) -> Iterator[str]:
        result, saved = self.result, f"{self.unmet}_saved_if_firm"
        yield "<h2>Why</h2>"
        if f"{self.unmet}_supply" in result.figures and self.total.value:
            causes = [result[f"{self.unmet}_{cause}"] for cause in ("supply", "network")]
            supply, network = (percent_of(cause, self.total) for cause in causes)
            if (whole := combine(math.fsum, causes)).is_known:
                supply, network = (percent(cause.value, whole.value) for cause in causes)
            yield text(
                f"{supply.capitalize()} of the shortfall is for want of supply, "
                f"and would remain with a perfect network. The network adds {network}."
            )
        yield from self._bottlenecks()
        if "components" in result.tables:
            cells: dict[str, Cell] = {
                "Unit or link": lambda row: row["id"],
                "Kind": lambda row: row["kind"],
                titled("Saved if it never failed", unit_of(self.unmet, result.unit)): figure_of(saved),
                "Of the total": lambda row: percent_of(column_metric(row, saved), self.total),
            }
            yield "<h3>What making it firm would save</h3>"
            rows = largest(result.rows_of("components"), saved)
            if rows and all(column_metric(row, saved).likely[0] < 0 for row in rows):
                yield text(f"This is {NOT_KNOWN} for any component. A smaller --rtol gives these figures more time.")
                return
            yield ranking(rows, cells)
            yield text("Each figure is for that component alone. They overlap, so they do not add up.")

    def sections(self) -> Iterator[str]:
        result, nodes = self.result, self.result.rows_of("nodes")
        is_shared = bool(nodes) and self.unmet in nodes[0]
        title = "Who loses how much" if is_shared else "Where the trouble is" if nodes else "The network"
        yield f"<h2>{title}</h2>{self._map()}"
        if is_shared:
            yield from self._who()
        elif nodes:
            cells = {
                "Node": lambda row: self._name(row["id"]),
                f"{self.often} in the deficit region": figure_of("p_deficit", self.hours),
            }
            yield ranking(largest(nodes, "p_deficit"), cells)
        elif result.analysis not in (*FIRM_ANALYSES, "contingencies"):
            yield text("Run the study with --critical to find its bottlenecks and the nodes that go short.")
        if "steps" in result.tables:
            yield from self._when()
        if nodes:
            yield from self._why()
        if any(
            name.endswith("ci95_low")
            for table_name in ("nodes", "links")
            for row in result.rows_of(table_name)[:1]
            for name in row
        ):
            yield text("In these tables ± is a 95% interval where the figure was sampled, and otherwise guaranteed.")
