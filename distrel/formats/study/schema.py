"""The study file's JSON Schema. Its keys come from the reader's own lists, so the two cannot drift apart."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ...model.metric import OF_HISTORIES
from ...model.options import METHODS, ORDERS, READERS, RULES
from ...model.response import RESPONSE_SHARES, RESPONSE_VARYING
from ...model.storage import AMOUNTS, SHARES, VARYING
from ...model.study import (
    ANALYSES,
    AT_ONE_LOAD,
    FLOW_MODELS,
    FORESIGHTS,
    MEASURES,
    MOST_ORDER,
    OVER_A_PROFILE,
    PHASE_SHIFTERS,
    SHARINGS,
)
from ..tables.values import KINDS
from .changes import ADD_KEYS, CHANGES, RESIZE_KEYS
from .common import COMMON_KEYS
from .common import KINDS as MEMBERS
from .file import CREDIT_KEYS, NETWORK_KEYS, OTHER_TABLES, SOURCES, STUDY_KEYS, TABLES
from .inline import HYBRID_KEYS, LINK_KEYS, NODE_KEYS, RESPONSE_KEYS, STORE_KEYS, UNIT_KEYS
from .profile import PROFILE_KEYS, UNCHANGED
from .weather import YEAR_KEYS

Schema = dict[str, Any]
_DIGITS = r"\s*\+?([0-9]*\.?[0-9]+\.?([eE][+-]?[0-9]+)?|[0-9]+/[0-9]+)"
_KINDS = {
    "id": "id at from to source sink node name area remove duplicate profile supply_profile reverse_profile "
    "outage_profile repair_profile",
    "text": "$schema unit file outages encoding address out " + " ".join(SOURCES),
    "flag": "copper_plate ignore_storage critical guaranteed log outage_lag operation cyclic at_standard "
    "emergency_ratings",
    "count": "format_version count seed top steps",
    "probability": "outage_rate unit_outage_rate branch_outage_rate common_outage_rate confidence probability initial "
    + " ".join((*SHARES, *RESPONSE_SHARES)),
    "quantity": "demand supply capacity reverse_capacity",
    "amount": "emergency_capacity load_scale resolution unit_outage_scale link_outage_scale factor step_hours "
    "rtol time_limit log_limit_mb checkpoint_seconds repair_hours unit_repair_hours branch_repair_hours weight "
    "hours_per_day hours_per_year payback_hours payback_power maintenance_weeks connection import_limit "
    "common_repair_hours " + " ".join(AMOUNTS),
}
_SIGNED = {"type": ["number", "string"]}
_ANGLES = {"type": "array", "items": _SIGNED, "minItems": 2, "maxItems": 2}
_ELECTRICAL: dict[str, Any] = {
    "reactance": _SIGNED,
    "phase_shift": _SIGNED,
    "phase_range": _ANGLES,
    "angle_limits": _ANGLES,
}


def _ref(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


def _list(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def _mapping(keys: Iterable[str], *required: str, **own: Schema) -> Schema:
    usual = {key: _ref(kind) for kind, names in _KINDS.items() for key in names.split()}
    usual |= {"nodes": _list(_ref("node")), "lines": _list(_ref("link")), "arcs": _list(_ref("link"))}
    usual["profiles"] = {
        "type": "object",
        "propertyNames": {"enum": sorted({*VARYING, *RESPONSE_VARYING})},
        "additionalProperties": _ref("id"),
    }
    usual |= {"units": _list(_ref("unit")), "storage": _list(_ref("store")), "interest": {"type": ["number", "string"]}}
    usual["maintenance"] = _list({**_list({"type": ["integer", "string"]}), "minItems": 2, "maxItems": 2})
    usual["common_outages"] = {"anyOf": [_ref("id"), _list(_ref("id"))]}
    properties = {key: own.get(key) or usual[key] for key in keys}
    return {"type": "object", "properties": properties, "required": [*required], "additionalProperties": False}


def _definitions() -> Schema:
    number = {"type": ["number", "string"], "minimum": 0}
    table = {"type": "object", "additionalProperties": _ref("probability"), "minProperties": 1}
    return {
        "id": {"type": ["string", "number", "boolean"]},
        "text": {"type": "string"},
        "flag": {"type": "boolean"},
        "count": {"type": "integer", "minimum": 0},
        "amount": {**number, "pattern": f"^{_DIGITS}$"},
        "probability": {**number, "maximum": 1, "pattern": rf"^{_DIGITS}\s*%?$"},
        "quantity": {
            "description": "A number, .inf, or {level: probability}.",
            "anyOf": [{**number, "pattern": rf"^({_DIGITS}|\.?[Ii]nf|unlimited)$"}, table],
        },
        "series": {
            "anyOf": [
                _list(_ref("amount")),
                _mapping(("unit", "counts"), "unit", "counts", unit=_ref("amount"), counts=_list(_ref("count"))),
                _mapping(("unit", "packed"), "unit", "packed", unit=_ref("amount"), packed=_ref("text")),
                {"const": UNCHANGED},
            ]
        },
        "link": _mapping(LINK_KEYS, "from", "to", "capacity", **_ELECTRICAL),
        "unit": _mapping(UNIT_KEYS, "capacity"),
        "store": _mapping(STORE_KEYS, "power", "energy"),
        "node": _mapping(
            NODE_KEYS,
            "id",
            injection={"anyOf": [{"type": ["number", "string"]}, table]},
            demand_response=_list(_mapping(RESPONSE_KEYS, "power")),
            hybrids=_list(_mapping(HYBRID_KEYS, "id", "connection")),
            demand_curve={"type": "object", "additionalProperties": _ref("amount")},
            position={**_list({"type": "number"}), "minItems": 2, "maxItems": 2},
        ),
    }


def study_schema() -> Schema:
    row = _mapping(("levels", "probability"), "levels", "probability", levels=_list({"type": ["number", "string"]}))
    group = _mapping(("members", "table"), "members", "table", members=_list(_ref("id")), table=_list(row))
    common = _mapping(COMMON_KEYS, "id", **dict.fromkeys(MEMBERS, _list(_ref("id"))))
    tables = (*TABLES, *OTHER_TABLES)
    decimal = {"enum": [".", ","]}
    columns = {"type": "object", "additionalProperties": {"anyOf": [_ref("id"), _list(_ref("id"))]}}
    files = {"anyOf": [_ref("text"), _list(_ref("text"))]}
    profile = _mapping(
        PROFILE_KEYS,
        values={"enum": [*KINDS]},
        decimal=decimal,
        columns=columns,
        factors=_ref("series"),
        series={"type": "object", "additionalProperties": _ref("series")},
        labels={"anyOf": [_list(_ref("id")), {"const": UNCHANGED}]},
        weights=_list(_ref("amount")),
        repeats=_list(_ref("amount")),
        file={"anyOf": [files, {"type": "object", "additionalProperties": files}]},
    )
    added = _mapping(
        ADD_KEYS,
        demand_response=_list(_mapping(("node", *RESPONSE_KEYS), "node", "power")),
        hybrids=_list(_mapping(("node", *HYBRID_KEYS), "node", "id", "connection")),
        units=_list(_mapping(("node", *UNIT_KEYS), "node", "capacity")),
        storage=_list(_mapping(("node", *STORE_KEYS), "node", "power", "energy")),
    )
    weights = {"type": "object", "additionalProperties": _ref("amount")}
    changes = _list(
        {
            **_mapping(CHANGES, resize=_mapping(RESIZE_KEYS, "id", **_ELECTRICAL), add=added),
            "maxProperties": 1,
        }
    )
    limits = {
        name: _ref("probability" if name == "lolp" or name.endswith("share") else "amount")
        for name in (*AT_ONE_LOAD, *OVER_A_PROFILE, *OF_HISTORIES)
    }
    choices = {"method": METHODS, "order": ORDERS, "rule": RULES}
    study = _mapping(
        STUDY_KEYS,
        "network",
        notes={"anyOf": [_ref("text"), _list(_ref("text"))]},
        analysis={"enum": [*ANALYSES]},
        network=_mapping(
            NETWORK_KEYS,
            groups=_list(group),
            common_outages={"anyOf": [_ref("text"), _list(common)]},
            decimal=decimal,
            columns=_mapping(tables, **dict.fromkeys(tables, columns)),
        ),
        load_profile={"anyOf": [_ref("text"), _list(_ref("amount")), profile]},
        weather_years={"anyOf": [_ref("flag"), _ref("count"), weights, _list(_mapping(YEAR_KEYS, "name", "steps"))]},
        changes=changes,
        standard={**_mapping(limits, **limits), "minProperties": 1, "maxProperties": 1},
        flow_model={"enum": [*FLOW_MODELS]},
        order={"type": "integer", "minimum": 1, "maximum": MOST_ORDER},
        phase_shifters={"enum": [*PHASE_SHIFTERS]},
        base_mva={"type": ["number", "string"]},
        foresight={"enum": [*FORESIGHTS]},
        sharing={"enum": [*SHARINGS]},
        credit=_mapping(
            CREDIT_KEYS,
            changes=changes,
            measure={"enum": [*MEASURES]},
            metric={"enum": [*limits]},
            study={"$ref": "#"},
            resources={
                "type": "object",
                "additionalProperties": {"anyOf": [changes, _mapping(("study",), study={"$ref": "#"})]},
            },
        ),
        load_uncertainty={"type": "object", "additionalProperties": _ref("probability")},
        cvar_levels=_list(_ref("probability")),
        inputs=_list(_list(_ref("text"))),
        columns_read=_list(_list(_ref("text"))),
        run=_mapping(
            READERS,
            workers={"anyOf": [_ref("count"), {"const": "all"}]},
            **{k: {"enum": [*v]} for k, v in choices.items()},
        ),
    )
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "distrel study",
        **study,
        "$defs": _definitions(),
    }
