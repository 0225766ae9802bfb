"""Damaged files give a study or a clean refusal, and nothing else."""

import os
import random
import re

import pytest
from networks import CONFIGS
from samples import CASE, RAW, TABLES, write_tables

import distrel
from distrel.model.facts import study_facts
from distrel.problems.validate import validate
from distrel.sweeps.plan import SweepPlan

ROUNDS = int(os.environ.get("DISTREL_FUZZ_ROUNDS", 400))
PIECES = [
    *"[]{}(),;:'\"%#&*-.\n\t =/^0",
    "",
    "1e999",
    "1e-999",
    "-1",
    "nan",
    "inf",
    ".inf",
    "9" * 50,
    "~",
    "null",
    "\x00",
    "é",
    "٣",
    "²",
]
PIECES += ["...", "end", "[]", "{}", "[[1]]", "{a: b}", "true", "1/0", "50%", "24:61", "'" * 3, "1,000", "\ud800"]
PROFILE = "date,hour,factor,7\n31.01.2026,23,0.5,1\n31.01.2026,24,75%,1\n01.02.2026,1,1,0.25\n"
ZONES = """\
,zone,Load (MW)
2025-03-30 01:00 - 2025-03-30 02:00,7,10
2025-03-30 01:00 - 2025-03-30 02:00,Genève,900
2025-03-30 03:00 - 2025-03-30 04:00,7,12.5
2025-03-30 03:00 - 2025-03-30 04:00,Genève,800
2025-03-30 04:00 - 2025-03-30 05:00,7,12
2025-03-30 04:00 - 2025-03-30 05:00,Genève,850
"""
SWEEP = """
study: rbts.yaml
grid: {load_scale: [1, 2], network.lines.0.capacity: [5]}
scenarios: [{name: a, changes: [{remove: 1-2}]}]
each: {of: units, change: resize, factor: 2}
"""
RICH = """
resolution: 0.5
load_profile: {step_hours: 2, factors: [1, 0.5], series: {w: {unit: 1/3, counts: [1, 2]}}}
changes: [{resize: {id: east circuit, factor: 2}}, {add: {units: [{node: town, capacity: 1, count: 2, profile: w}]}}]
run: {rtol: 0.1, workers: 2, critical: yes}
"""


def damaged(text, rng):
    for _ in range(rng.randint(1, 3)):
        words = list(re.finditer(r"[\w.]+|\W", text))
        if not words:
            break
        word = rng.choice(words)
        piece = rng.choice([rng.choice(PIECES), rng.choice(PIECES), rng.choice(words).group()])
        text = text[: word.start()] + piece + ("" if rng.random() < 0.03 else text[rng.choice(word.span()) :])
    return text.encode(errors="surrogatepass")


def targets(folder):
    tables = write_tables(folder)
    (folder / "rbts.yaml").write_text((CONFIGS / "rbts.yaml").read_text())
    distrel.save_study(CONFIGS / "dependent.yaml", folder / "saved.json")
    return {
        "study.yaml": ((CONFIGS / "dependent.yaml").read_text() + RICH, folder / "study.yaml"),
        "time.yaml": ((CONFIGS / "doulliez-1971.yaml").read_text(), folder / "time.yaml"),
        "flow.yaml": ((CONFIGS / "yanagi.yaml").read_text(), folder / "flow.yaml"),
        "study.json": ((folder / "saved.json").read_text().replace("  ", ""), folder / "study.json"),
        "case.m": (re.sub(" +", " ", CASE), {"network": {"matpower": str(folder / "case.m")}}),
        "case.raw": (RAW, {"network": {"psse": str(folder / "case.raw")}}),
        "zones.csv": (ZONES, {**tables, "load_profile": str(folder / "zones.csv")}),
        "load.csv": (PROFILE, {**tables, "load_profile": str(folder / "load.csv")}),
        "sweep.yaml": (SWEEP, None),
        **{f"{name}.csv": (text, tables) for name, text in TABLES.items()},
    }


@pytest.mark.parametrize(
    "name",
    [
        "study.yaml",
        "time.yaml",
        "flow.yaml",
        "study.json",
        "case.m",
        "case.raw",
        "load.csv",
        "zones.csv",
        "sweep.yaml",
        "buses.csv",
        "units.csv",
        "branches.csv",
    ],
)
def test_only_clean_refusals(tmp_path, name):
    (text, study), rng, refused = targets(tmp_path)[name], random.Random(name), 0
    for _ in range(ROUNDS):
        (tmp_path / name).write_bytes(data := damaged(text, rng))
        try:
            if study is None:
                plan = SweepPlan(tmp_path / name, {})
                plan.fingerprint(plan.scenarios[0])
                loaded = plan.study(plan.scenarios[-1])
            else:
                loaded = distrel.load_study(study)
                study_facts(loaded)
            validate(loaded, loaded.run)
            distrel.save_study(loaded, tmp_path / "again.json")
        except distrel.InputError:
            refused += 1
        except Exception as error:
            pytest.fail(f"{error!r} for {data!r}")
    assert 0 < refused < ROUNDS
