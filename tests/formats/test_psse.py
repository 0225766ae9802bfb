"""PSS/E RAW files."""

import math

import pytest
from commands import distrel_command
from networks import close, solve
from samples import RAW

import distrel

pytest.importorskip("powerio")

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
    ("text", "cause"), [(RAW[: RAW.index("0 / END OF GEN")], "cut short"), (RAW.replace(" 33,", " 29,"), "version")]
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(distrel.InputError, match=f"case.raw.*{cause}"):
        read(tmp_path, text)


def test_init(tmp_path):
    (tmp_path / "CASE.RAW").write_text(RAW)
    assert distrel_command("init", "CASE.RAW", cwd=tmp_path).returncode == 0
    assert len(distrel.load_study(tmp_path / "study.yaml").network.nodes) == 5
