"""The yearly study of a planner's ten zones, as whole commands on all the cores."""

import json
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import distrel

from .measure import command, run

_STANDARD = {"standard": {"lold": 0.1}}
_RESOURCES = {
    "wind": {"units": [{"node": "DEN", "capacity": 1000, "profile": "unit:DEN wind"}]},
    "solar": {"units": [{"node": "DES", "capacity": 1000, "profile": "unit:DES solar"}]},
    "battery": {"storage": [{"node": "FR", "power": 500, "energy": 2000, "charge_efficiency": 0.88}]},
    "response": {"demand_response": [{"node": "FR", "power": 500, "hours_per_day": 4, "hours_per_year": 60}]},
}


def _interval(figure: dict) -> str:
    return "{:.4g} to {:.4g}".format(*figure["ci95"])


def ten_zones(settings: Namespace) -> Iterator[str]:
    """The risk to ±2%, the reserve margin to ±0.5% of the peak, and four credits to ±3% of their nameplates."""
    if not (folder := settings.ten_zones):
        yield "Skipped: name the folder with --ten-zones."
        return
    profile = {"file": str(folder.absolute() / "weather" / "*.csv"), "columns": {"outage_factor:*": "* cold"}}
    study = {"network": {"tables": str(folder.absolute() / "system.xlsx")}, "load_profile": profile}
    run(study, "--rtol 0.3", 1)  # compiles the kernels
    risk = run(study, "--rtol 0.02", settings.runs)
    hours, energy = (_interval(risk.result["metrics"][name]) for name in ("lole", "eue"))
    yield f"The risk, {risk.result['status']}: {hours} h, {energy} MWh; {risk}."
    need = run(study | _STANDARD | {"analysis": "firm_need"}, "", settings.runs)
    yield f"The reserve margin, {need.result['status']}: {_interval(need.result['figures']['reserve_margin'])}; {need}."
    credit = {"at_standard": True, "resources": {name: [{"add": parts}] for name, parts in _RESOURCES.items()}}
    with tempfile.TemporaryDirectory() as scratch:
        path, out = Path(scratch, "credits.json"), Path(scratch, "out")
        path.write_text(json.dumps(study | _STANDARD | {"analysis": "capacity_credit", "credit": credit}))
        _, seconds, megabytes = command("run", path, "--out", out)
        result = distrel.load(out)
        yield f"The credits at the standard, {result.status}: {seconds:.0f} s as a process, {megabytes:.0f} MB."
        for row in result.rows_of("credits"):
            low, high = row["credit_ci95_low"], row["credit_ci95_high"]
            yield f"  {row['id']}: {low:.0f} to {high:.0f} of {row['nameplate']:g} MW"
