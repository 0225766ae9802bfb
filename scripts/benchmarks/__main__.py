"""Runs the chosen groups of cases, or all of them."""

import argparse
import os
import platform
from pathlib import Path

import distrel

from . import (
    adequacy_study,
    big_grids,
    common,
    constants,
    dc,
    multi_area,
    one_area,
    papers,
    planning,
    real_studies,
    releases,
    replay,
    scale,
    speed,
    storage,
    storage_coverage,
    waits,
)
from .systems import config

GROUPS = {
    "ratios": speed.against_monte_carlo,
    "pglib": speed.all_of_pglib,
    "brc": speed.against_brc,
    "gaps": speed.gaps,
    "firm": big_grids.firm_units,
    "secure": big_grids.secure_grids,
    "units": big_grids.failing_units,
    "coverage": big_grids.coverage,
    "zones": multi_area.guaranteed,
    "continent": multi_area.sampled,
    "zonal-cover": multi_area.coverage,
    "credit": planning.capacity_credit,
    "storage": storage.against_the_hourly_loop,
    "store-cover": storage_coverage.coverage,
    "store-sure": one_area.bounds,
    "small-areas": one_area.small_systems,
    "foresight": one_area.foresight,
    "regions": real_studies.regions,
    "ten-zones": adequacy_study.ten_zones,
    "pras": real_studies.against_pras,
    "dc": dc.sampled,
    "dc-large": dc.large,
    "dc-sure": dc.guaranteed,
    "dc-years": dc.years,
    "contingencies": dc.contingencies,
    "common": common.outages,
    "years": speed.rare_and_years,
    "log": speed.logging,
    "overheads": waits.commands,
    "compiling": waits.compiling,
    "rules": papers.successor_rules,
    "yanagi": papers.flow_distribution,
    "chain": papers.block_chain,
    "workers": scale.workers,
    "cluster": replay.gains,
    "replay-check": replay.against_real_runs,
    "sweeps": scale.sweeps,
    "constants": constants.gains,
    "releases": releases.side_by_side,
}


def main() -> None:
    listing = "\n".join(f"  {name:12} {group.__doc__}" for name, group in GROUPS.items())
    parser = argparse.ArgumentParser("scripts/benchmark", epilog=listing, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help="default: all, which takes over an hour")
    parser.add_argument("--runs", type=int, default=3, help="runs to take each median over")
    parser.add_argument("--seconds", type=float, action="append", help="for `workers`; default: 5 and 30")
    parser.add_argument("--rts-gmlc", type=Path, metavar="DIR", help="the RTS-GMLC folder, which is not shipped")
    parser.add_argument("--pras", type=Path, metavar="FILE", help="PRAS's rts.pras, which is not shipped")
    parser.add_argument("--ten-zones", type=Path, metavar="DIR", help="a planner's folder, which is not shipped")
    parser.add_argument("--against", type=Path, metavar="DIR", help="a checkout of another release, to run beside")
    parser.add_argument("--job-seconds", type=float, default=3600, help="for `cluster`: the longer jobs, on one core")
    parser.add_argument("--job", default="", help="for `cluster`: only the job whose title starts so")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="for `cluster`: where to leave the recordings")
    settings = parser.parse_args()
    settings.seconds = settings.seconds or [5, 30]
    if unknown := set(settings.groups) - set(GROUPS):
        parser.error(f"there is no group {min(unknown)}")
    print(f"distrel {distrel.__version__}, Python {platform.python_version()}, {os.cpu_count()} cores")
    distrel.solve(config("rts96", load_scale=0.7), workers=0)  # compiles the kernels
    for name in settings.groups or GROUPS:
        print(f"\n{name}: {GROUPS[name].__doc__}", flush=True)
        for line in GROUPS[name](settings):
            print(f"  {line}", flush=True)


if __name__ == "__main__":
    main()
