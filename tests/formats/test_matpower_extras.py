"""What a MATPOWER case holds beside its plain buses, generators and branches."""

import pytest
from networks import close, solve

import distrel

TWO_BUSES = """\
function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 70 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 80 0];
mpc.branch = [1 2 0 0.1 0 100 0 0 0 0 1 -360 360];
"""


def read(folder, more, **keys):
    (folder / "case.m").write_text(TWO_BUSES + more)
    network = {"matpower": str(folder / "case.m"), "unit_outage_rate": 0.1, "branch_outage_rate": 0}
    return distrel.load_study({"network": network, **keys})


@pytest.mark.parametrize(
    ("more", "eud"),
    [
        ("mpc.gen = [1 0 0 0 0 1 100 1 80 0; 2 -5 0 0 0 1 100 1 0 -5];", 7.5),  # a dispatchable load
        ("mpc.branch(1, 11) = 0;\nmpc.switch = [1 2 0 0 1 60 1];", 16),
        ("mpc.bus(2:2:end, 3) = 40;", 4),
        ("mpc.bus(1:2:end, 3) = 5;", 7.5),
        ("fixed = 0;\nif fixed\n mpc.bus(2, 3) = 10;\nend", 7),
        ("fixed = 1;\nif fixed\n mpc.bus(2, 3) = 10;\nelse\n mpc.bus(2, 3) = 20;\nend", 1),
        ("if 0, mpc.bus(2, 3) = 10; else, mpc.bus(2, 3) = 20; end", 2),
    ],
)
def test_what_changes_the_answer(tmp_path, more, eud):
    assert solve(read(tmp_path, more)).eud.value == close(eud)


@pytest.mark.parametrize(
    ("more", "note"),
    [
        ("mpc.bus(2, 5) = 12.5;", "12.5 MW"),
        ("mpc.dcline = [1 2 1 0 0 0 0 1 1 0 10 0 0 0 0 1.5 0.1];", "2.5 MW"),
        ("mpc.load3p = [1 2 1 500 500 500 0.9 0.9 0.9];", "load3p"),
        ("mpc.if.map = [1 1];", "if"),
        ("mpc.added_next_year = [1 2];", "added_next_year"),
    ],
)
def test_what_is_left_out_is_noted(tmp_path, more, note):
    assert note in " ".join(read(tmp_path, more).notes) and not read(tmp_path, "mpc.gencost = [2 0 0 2 1 0];").notes


def test_storage_needs_a_profile_or_the_users_word(tmp_path):
    storage = "mpc.storage = [2 0 0 20 100 50 70 0.8 0.9 100 -50 70 0.1 0 0 0 1];"
    with pytest.raises(distrel.InputError, match="ignore_storage"):
        solve(study := read(tmp_path, storage))
    losses = {"charge_efficiency": 0.8, "discharge_efficiency": 0.9}
    assert study.network.stores[0][1] == distrel.Store(70, 100, charge_power=50, initial=0.2, id="storage 1", **losses)
    assert solve(read(tmp_path, storage, ignore_storage=True)).eud.value == close(7)


@pytest.mark.parametrize(
    ("ends", "angles", "carried"),
    [
        ("1 2", "-30 30", 130.9),
        ("2 1", "-15 30", 65.45),
        ("1 2", "-15 360", 200),
        ("1 2", "0 0", 200),
        ("1 2", "", 200),
    ],
)
def test_an_angle_limit_holds_under_a_dc_flow(tmp_path, ends, angles, carried):
    (tmp_path / "case.m").write_text(
        "mpc.baseMVA = 100;\nmpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 200 0 0 0 1 1 0 230 1 1.1 0.9];\n"
        f"mpc.gen = [1 0 0 0 0 1 100 1 900 0];\nmpc.branch = [{ends} 0 0.4 0 300 0 0 0 0 1 {angles}];\n"
    )
    study = {"network": {"matpower": str(tmp_path / "case.m")}}
    assert solve(study | {"flow_model": "dc"}).eud.value == pytest.approx(200 - carried, abs=0.001)
    assert solve(study).eud.value == 0
