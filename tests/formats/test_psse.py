"""PSS/E RAW files."""

import math
import random

import pytest
from commands import distrel_command
from networks import close, solve
from samples import RAW

import distrel

SWITCHED = """\
@!IC,SBASE,REV,XFRRAT,NXFRAT,BASFRQ
0, 100.0, 35, 0, 0, 60.0
Two buses
and two breakers
GENERAL, THRSHZ=0.0001
0 / END OF SYSTEM-WIDE DATA, BEGIN BUS DATA
1,'A',230.0,3,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9
2,'B',230.0,1,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9
0 / END OF BUS DATA, BEGIN LOAD DATA
2,'1',1,1,1,50.0,0,0,0,0,0,1,1,0,8.0,0,1,''
0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA
0 / END OF FIXED SHUNT DATA, BEGIN GENERATOR DATA
1,'1',50,0,99,-99,1.0,0,0,100,0,1,0,0,1,1,100,120,0,0,1,1
0 / END OF GENERATOR DATA, BEGIN BRANCH DATA
0 / END OF BRANCH DATA, BEGIN SYSTEM SWITCHING DEVICE DATA
1,2,'1',0.0001,40,0,0,0,0,0,0,0,0,0,0,0,1,1,1,2,'closed'
1,2,'2',0.0001,99,0,0,0,0,0,0,0,0,0,0,0,0,1,1,2,'open'
0 / END OF SYSTEM SWITCHING DEVICE DATA, BEGIN TRANSFORMER DATA
0 / END OF TRANSFORMER DATA, BEGIN AREA DATA
Q
"""


def read(folder, text, **settings):
    (folder / "case.raw").write_text(text)
    rates = {"unit_outage_rate": 0.1, "branch_outage_rate": 0, **settings}
    return distrel.load_study({"network": {"psse": str(folder / "case.raw"), **rates}})


def test_every_record_is_read_or_noted(tmp_path):
    study = read(tmp_path, RAW)
    limits = sorted((link.start, link.end, link.capacity.top) for link in study.network.links)
    assert limits == [
        ("1", "2", 80),
        ("1", "2", 90),
        ("1", "3", 100),
        ("1", "star 1", 70),
        ("3", "star 1", 40),
        ("4", "star 1", 30),
    ]
    assert solve(study).eud.value == close(0.1 * (50 + 5 + 3))  # constant power, current and admittance
    assert all(word in " ".join(study.notes) for word in ("FACTS", "induction machine", "2 MW"))


@pytest.mark.parametrize(("status", "left"), [(0, set()), (2, {"1", "4"}), (3, {"1", "3"}), (4, {"3", "4"})])
def test_a_winding_out_of_service(tmp_path, status, left):
    links = read(tmp_path, RAW.replace("'T',1,", f"'T',{status},")).network.links
    assert {link.start for link in links if link.end == "star 1"} == left


def test_switching_devices_and_distributed_generation(tmp_path):
    result = solve(read(tmp_path, SWITCHED, branch_outage_rate=0.5))
    assert result.eud.value == close(0.9 * 2 + 0.1 * 42)


def test_a_rating_of_zero_is_no_limit(tmp_path):
    assert read(tmp_path, RAW.replace("0.1,0,90,", "0.1,0,0,")).network.links[0].capacity.top == math.inf


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (RAW[: RAW.index("0 / END OF GEN")], "cut short"),
        (RAW.replace(" 33,", " 26,"), "this is version 26.*Save it from PSS/E as version 33"),
        (RAW.replace("0, 100.0, 33, 0, 0, 60.0", "0, 100.0"), "names no version"),
        (RAW.replace("0, 100.0, 33", "1, 100.0, 33"), "changes to another case"),
        (RAW.replace("1,2,'1',0.01,0.1", "1,9,'1',0.01,0.1"), "line 15, field J: there is no bus 9"),
        (RAW.replace("0.01,0.1,0,90", "0.01,,0,90"), "field X: this has no default"),
        (RAW.replace("'T',1", "'T,1"), "quotation mark"),
        (RAW.replace("2,'B'", "1,'B'"), "listed twice"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(distrel.InputError, match=f"case.raw.*{cause}"):
        read(tmp_path, text)


def test_init(tmp_path):
    (tmp_path / "CASE.RAW").write_text(RAW)
    assert distrel_command("init", "CASE.RAW", cwd=tmp_path).returncode == 0
    assert len(distrel.load_study(tmp_path / "study.yaml").network.nodes) == 5


def case(version=33, first="", buses="1,'A',230\n2,'B',115\n3,'C',13.8", **sections):
    sections = {"load": "2,'1',1,1,1,200", "generator": "1,'1',50,0,99,-99,1,0,100,0,1,0,0,1,1,100,900"} | sections
    order = ["load", "shunt", "generator", "branch", "switch", "transformer", "area", "dc", "vsc"]
    order = [name for name in order if not (name == "shunt" and version < 31 or name == "switch" and version < 34)]
    body = "".join(f"{sections.get(name, '')}\n0\n" for name in order)
    return f"{first or f'0, 100.0, {version}'}\ntitle\n\n{buses}\n0\n{body}Q\n"


def limits(folder, text):
    return [(link.id, link.capacity.top) for link in read(folder, text).network.links]


DC_ENDS = "\n1,2,90,5\n2,2,90,5"
WINDINGS = "\n0 0.1 100 0 0.1 100 0 0.1 100 1 0\n1 0 0 70 0 0\n1 0 0 40 0 0\n1 0 0 30 0 0"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (case(dc="'LINK',1,20,60,7.5" + DC_ENDS), [("1-2", 60)]),
        (case(dc="'LINK',1,0,-80,500" + DC_ENDS, vsc="'V',1\n1,1,1,0,1,0,0,0,9\n3,2"), [("1-2", 80), ("1-3", 9)]),
        (case(dc="'BY CURRENT',2,5,400,500" + DC_ENDS), [("1-2", 200)]),
        (case(dc="'BLOCKED',0,5,400,500" + DC_ENDS), []),
        (case(transformer="1 2 3 '1' 1 1 1 0 0 2 'MAIN T1' 0" + WINDINGS), []),
        (case(transformer='1,2,3,"1",1,1,1,0,0,2,"T1, O\'HARE / 2",0' + WINDINGS), []),
        (
            case(transformer="1 2 3 '1' 1 1 1 0 0 2 'MAIN 2 T1' 1" + WINDINGS),
            [("1-star 1", 70), ("2-star 1", 40), ("3-star 1", 30)],
        ),
        (case(34, branch="1,2,'1',0.01,0.1,0,'',90,95,99"), [("1-2", 90)]),
        (case(34, branch="1,2,'1',0.01,0.1,0,'7',90"), [("1-2", 90)]),
        (case(34, branch="1,2,'1',0.01,0.1,0,90,95,99,0,0,0,0,1"), [("1-2", 90)]),
        (case(branch="1,-2,,,1.0D-1,,90 / a comment, with a comma"), [("1-2", 90)]),
        (case(branch="1\t2\t'1'\t0\t.1\t0\t90\t0 0 0 0 0 0 0"), []),
        (case(30, buses="1,'A',230,3,0,0,1\n2,'B',230,1,0,0,1", branch="1,-2,'1',0,0.1,0,150"), [("1-2", 150)]),
        (case(30, "0, 100.00 / PSS/E-30.3  MON", branch="1,2,'1',0,0.1,0,150"), [("1-2", 150)]),
    ],
)
def test_records_as_they_may_be_written(tmp_path, text, expected):
    assert limits(tmp_path, text) == expected


def test_a_generator_without_a_limit_has_the_formats_default(tmp_path):
    study = read(tmp_path, case(generator="1,'1',50"))
    assert study.network.nodes[0].units[0].capacity.top == 9999 and "default PT" in " ".join(study.notes)


def test_the_second_windings_ratio_counts(tmp_path):
    (link,) = read(tmp_path, case(transformer="1,2,0\n0,0.1\n1\n1.1")).network.links
    assert link.reactance == pytest.approx(0.11)


@pytest.mark.parametrize("seed", range(18))
def test_transformers_against_powerio(tmp_path, seed):
    powerio, rng = pytest.importorskip("powerio"), random.Random(seed)
    units, impedances = 1 + seed % 3, 1 + seed // 3 % 3
    windings = [
        f"{rng.uniform(0.9, 1.1) * (kv if units == 2 else 1)},{rng.choice([0, kv, 1.05 * kv])}" for kv in (230, 115)
    ]
    record = [
        f"1,2,0,'1',{units},{impedances},1,0,0,2,'T',1,1,1",
        f"{2e5 if impedances == 3 else 0.002},{rng.uniform(0.05, 0.2)},{rng.choice([40, 100, 250])}",
        f"{windings[0]},0,70,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0",
        windings[1],
    ]
    text = case(buses="1,'A',230,3,1,1,1,1,0\n2,'B',115,1,1,1,1,1,0", transformer="\n".join(record))
    for name in ("LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "TRANSFORMER", "AREA"):  # powerio goes by these
        text = text.replace("\n0\n", f"\n0 / END OF THE DATA, BEGIN {name} DATA\n", 1)
    (link,) = read(tmp_path, text).network.links
    (theirs,) = powerio.parse(str(tmp_path / "case.raw")).value.branches
    assert link.reactance == pytest.approx(theirs["x"] * theirs["tap"])
