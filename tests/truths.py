"""Every figure of a small study by brute force, under either flow model, over a profile and with one store.

A figure's key is (table, row, column). The metrics and the figures beside them are in the table "".
"""

import copy
import math
from collections import defaultdict
from datetime import date
from fractions import Fraction

import dc_oracle
import oracle

_KEYS = {
    "nodes": "id",
    "areas": "id",
    "links": "id",
    "components": "id",
    "steps": "step",
    "worst_steps": "step",
    "months": "month",
    "years": "year",
    "flow_distribution": "flow",
}


def _judge_of(study):
    return dc_oracle.judge if study.get("flow_model") == "dc" else oracle.judge


def _unmet(study, state, factor):
    if study.get("flow_model") == "dc":
        return dc_oracle.unmet(study["network"], state, factor)
    return oracle.judge(study["network"], state, factor)[0]


def _steps(study):
    """Each step's factor and what it counts for, and whether a year starts with it."""
    profile = study.get("load_profile", {"factors": [1]})
    years, count = study.get("weather_years", 1), len(profile["factors"])
    for step, value in enumerate(profile["factors"]):

        def factor(kind, part, value=value):
            return Fraction(str(value)) if kind == "demand" else 1

        yield factor, profile.get("step_hours", 1) / years, step % (count // years) == 0


def weighted_states(study, firm=None):
    """Each step with its factor and hours, and its states with their chances. `firm` is a supply by node.

    The store is lossless, and outages are drawn anew at each step. What the store delivers is its node's supply.
    """
    network = study["network"]
    listed = [
        (p, state | {("injection", name): state["injection", name] + x for name, x in (firm or {}).items()})
        for p, state in oracle.states(network)
    ]
    stores = [(node["id"], store) for node in network["nodes"] for store in node.get("storage", ())]
    for step, (factor, hours, is_first) in enumerate(_steps(study)):
        if not stores:
            yield step, factor, hours, listed
            continue
        ((at, store),), length = stores, study["load_profile"].get("step_hours", 1)
        if is_first:
            levels = {Fraction(store.get("initial", 0)) * store["energy"]: 1.0}
        states, following = [], defaultdict(float)
        for held, chance in levels.items():
            for p, state in listed:

                def unmet(key, more, state=state, factor=factor, at=at):
                    return _unmet(study, state | {(key, at): state[key, at] + more}, factor)

                given = unmet("supply", 0) - unmet("supply", min(store["power"], held / length))
                room = min(store["power"], (store["energy"] - held) / length)
                more_demand = room / factor("demand", None)
                taken = 0 if given else room - (unmet("demand", more_demand) - unmet("demand", 0))
                states.append((chance * p, state | {("supply", at): state["supply", at] + given}))
                following[held + (taken - given) * length] += chance * p
        levels = following
        yield step, factor, hours, states


def risks(study, firm=None):
    """The chance or hours of a loss, and the unmet demand or energy."""
    loss = unmet = 0.0
    for _, factor, hours, states in weighted_states(study, firm):
        for p, state in states:
            amount = _unmet(study, state, factor)
            loss, unmet = loss + hours * p * (amount > 0), unmet + hours * p * float(amount)
    return loss, unmet


def _with_each_firm(study):
    def parts(network):
        yield from ((link["id"], link) for link in network.get("lines", []) + network.get("arcs", []))
        for node in network["nodes"]:
            yield from ((f"unit {n} at {node['id']}", unit) for n, unit in enumerate(node.get("units", ()), 1))

    for name, _ in parts(study["network"]):
        firm = copy.deepcopy(study)
        part = dict(parts(firm["network"]))[name]
        part["outage_rate"], part["common_outages"] = 0, []
        if isinstance(part["capacity"], dict):
            part["capacity"] = max(level for level, chance in part["capacity"].items() if chance)
        yield name, firm


def adequacy(study):
    network, truth, profile = study["network"], defaultdict(float), study.get("load_profile")
    loss, unmet = ("lole", "eue") if profile else ("lolp", "eud")
    all_hours = sum(hours for _, hours, _ in _steps(study))
    for step, factor, hours, states in weighted_states(study):
        for p, state in states:
            amount, nodes, links = _judge_of(study)(network, state, factor)
            if not amount:
                continue
            for which, size in enumerate((p, p * float(amount))):
                truth["", "", (loss, unmet)[which]] += hours * size
                truth["cuts", (nodes, links), ("probability", "eud")[which]] += hours * size / all_hours
                for link in links:
                    truth["links", link, ("p_critical", "eud_when_critical")[which]] += hours * size / all_hours
                for table in ("steps", "worst_steps"):
                    truth[table, step + 1, ("lolp", "eud")[which]] += size
                if profile and "labels" in profile:
                    truth["months", f"{date.fromisoformat(profile['labels'][step]):%B}", (loss, unmet)[which]] += (
                        hours * size
                    )
                if years := study.get("weather_years"):
                    year = str(step * years // len(profile["factors"]) + 1)
                    truth["years", year, (loss, unmet)[which]] += years * hours * size
            for node in nodes:
                truth["nodes", node, "p_deficit"] += hours * p / all_hours
        model = dc_oracle if study.get("flow_model") == "dc" else oracle
        shared = oracle.who_and_why(network, factor, True, states, model.judge, model.fair_shares)
        for (table, row, column), value in shared.items():
            if table == "links":
                truth[table, row, column] += hours * value / all_hours
                continue
            if profile:
                column = "lole" if column == "lolp" else column.replace("eud", "eue")
            truth[("", "", column) if table == "figures" else (table, row, column)] += hours * value
    if any("storage" in node for node in network["nodes"]):  # a firm component also changes what the store holds
        for name, firm in _with_each_firm(study):
            truth["components", name, "eue_saved_if_firm"] = truth["", "", "eue"] - risks(firm)[1]
    for node in network["nodes"]:
        truth["nodes", node["id"], "p_supplied"] = 1 - truth["nodes", node["id"], "p_deficit"]
    return truth


def max_flow(network):
    found, truth = oracle.brute_force(network), defaultdict(float)
    truth["", "", "mean_flow"] = found.mean_flow
    for flow, chance in found.flows.items():
        truth["flow_distribution", flow, "probability"] = chance
        truth["flow_distribution", flow, "p_at_least"] = math.fsum(p for x, p in found.flows.items() if x >= flow)
    return truth


def row_key(table, row):
    return (frozenset(row["nodes"]), frozenset(row["links"])) if table == "cuts" else row[_KEYS[table]]


def figures_of(result, table):
    """The key and the columns of each figure of a table that has bounds."""
    for row in result.rows_of(table):
        for column in row:
            if f"{column}_lower" in row:
                yield (table, row_key(table, row), column), row


TABLES = (*_KEYS, "cuts")
