"""Phase shifters and limits on angles, against a linear program for every state and against pandapower."""

import copy
import math
import random

import dc_oracle
import numpy as np
import pytest
from networks import holds, rows, solve
from scipy.optimize import linprog

import distrel


def with_angles(seed):
    network, rng = copy.deepcopy(dc_oracle.mesh(seed, failing=5)), random.Random(seed)
    for line in rng.sample(network["lines"][:6], 2):
        line |= {"phase_shift": rng.choice([-3, -1, 2]), "phase_range": sorted(rng.sample([-4, -1, 0.5, 3], 2))}
    for line in rng.sample(network["lines"][:6], 3):
        line["angle_limits"] = [-rng.choice([1, 3, 360]), rng.choice([2, 4])]
    return network


def shedding(network, up, mode):
    """The oracle's program, with a further column for each line's shift. Its angles are in radians times 100 MVA."""
    cost, matrix, right, bounds = dc_oracle.program(network, up)
    nodes, per_degree = len(network["nodes"]), 100 * math.pi / 180
    is_in = [any(bounds[2 * nodes + number]) for number in range(len(network["lines"]))]
    lines = [line for line, is_up in zip(network["lines"], is_in, strict=True) if is_up and "reactance" in line]
    shifts, across, most = np.vstack([np.zeros((nodes, len(lines))), np.eye(len(lines))]), [], []
    for number, line in enumerate(lines):
        fixed = [line.get("phase_shift", 0) * (mode != "zero")] * 2
        bounds.append([per_degree * x for x in (line.get("phase_range", fixed) if mode == "adjustable" else fixed)])
        row = np.concatenate([np.zeros(len(cost) - nodes), -matrix[nodes + number, -nodes:], np.zeros(len(lines))])
        least, largest = line.get("angle_limits", (-1e6, 1e6))
        across, most = [*across, row, -row], [*most, per_degree * largest, -per_degree * least]
    found = linprog([*cost, *0 * shifts[0]], across or None, most or None, np.hstack([matrix, shifts]), right, bounds)
    return sum(right) if found.status == 2 else found.fun * (found.fun > 1e-7)


@pytest.mark.parametrize("seed", range(18))
def test_against_a_program_for_every_state(seed):
    network, mode = with_angles(seed), ("set", "adjustable", "zero")[seed % 5 % 3]
    chance, shed = np.array([(p, shedding(network, up, mode)) for p, up in dc_oracle.states_of(network)]).T
    study = {"network": network, "flow_model": "dc", "phase_shifters": mode}
    result = solve(study, critical=seed < 6)
    assert [result.lolp.value, result.eud.value] == pytest.approx([chance @ (shed > 0), chance @ shed], abs=1e-6)
    assert any("stand at zero angle" in note for note in result.notes) == (mode == "zero")
    if seed < 6:
        assert sum(row["eud"] for row in rows(result, "nodes")) == pytest.approx(result.eud.value, abs=1e-5)
        assert holds(solve(study, method="sample", rtol=0.05).eud, result.eud.value)


def test_angles_are_stored_and_can_be_changed(tmp_path):
    study = {"network": with_angles(0), "flow_model": "dc", "phase_shifters": "set", "base_mva": 50}
    study["changes"] = [{"resize": {"id": "0-1", "phase_range": [-2, 2]}}]
    solve(study, out=tmp_path / "run")
    first, again = distrel.load_study(study), distrel.load_study(tmp_path / "run" / "study.json")
    assert (again.network, again.phase_shifters, again.base_mva) == (first.network, "set", 50)
    assert first.network.links[0].phase_range == (-2, 2)


@pytest.mark.parametrize(
    "keys",
    [{"phase_shift": 400}, {"phase_range": [3, 1]}, {"angle_limits": [5, 9]}, {"phase_shift": 3, "reactance": 0}],
)
def test_bad_angles_are_refused(keys):
    with pytest.raises(distrel.InputError, match="angle"):
        distrel.Line("a", "b", 5, **{"reactance": 0.1} | keys)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("side", "tap"), [("hv", -3), ("lv", 2), ("hv", 4)])
def test_a_shifter_against_pandapowers_optimiser(side, tap):
    pandapower = pytest.importorskip("pandapower")

    def network(position):
        net = pandapower.create_empty_network()
        pandapower.create_buses(net, 2, 380)
        pandapower.create_ext_grid(net, 0, max_p_mw=900, min_p_mw=0)
        pandapower.create_load(net, 1, 400, controllable=True, min_p_mw=0, max_p_mw=400)
        pandapower.create_poly_cost(net, 0, "load", -1)
        taps = {"tap_side": side, "tap_pos": position, "tap_neutral": 0, "tap_min": -4, "tap_max": 4}
        for size, own in ((100, {}), (200, taps | {"tap_step_degree": 0.5, "tap_changer_type": "Ideal"})):
            voltage = 12 if own else 16
            pandapower.create_transformer_from_parameters(
                net, 0, 1, size, 380, 380, 0, voltage, 0, 0, max_loading_percent=100, **own
            )
        return net

    def shed_by_pandapower(position):
        pandapower.rundcopp(net := network(position))
        return 400 - net.res_load.p_mw[0]

    study = distrel.from_pandapower(network(tap), flow_model="dc")
    for mode, expected in (("zero", shed_by_pandapower(0)), ("set", shed_by_pandapower(tap)), ("adjustable", None)):
        found = solve(distrel.Study(study.network, flow_model="dc", phase_shifters=mode)).eud.value
        assert found == pytest.approx(expected or min(map(shed_by_pandapower, (-4, 4))), abs=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"phase_shift": 3.0},
        {"phase_shift": -2.0, "v_ang_max": 4.0},
        {"v_ang_max": 5.0},
        {"phase_shift_min": -1.0, "phase_shift_max": 2.0},
        {"phase_shift_min": -10.0, "phase_shift_max": 10.0, "v_ang_max": 6.0},
    ],
)
def test_against_pypsas_optimiser(pypsa, keys):
    if "phase_shift_min" not in pypsa.Network().transformers:
        pytest.skip("PyPSA's optimiser takes angles from version 1.3 on")
    network = pypsa.Network()
    network.add("Bus", ["a", "b"], v_nom=380)
    network.add("Generator", "plant", bus="a", p_nom=900)
    network.add("Load", "town", bus="b", p_set=200)
    network.add("Transformer", "plain", bus0="a", bus1="b", x=0.12, s_nom=100)
    network.add("Transformer", "shifter", bus0="a", bus1="b", x=0.24, s_nom=100, **keys)
    study = distrel.from_pypsa(network, flow_model="dc")
    found = solve(distrel.Study(study.network, flow_model="dc", phase_shifters="adjustable")).eud.value
    network.add("Generator", "shed", bus="b", p_nom=200, marginal_cost=1)
    network.optimize(solver_options={"output_flag": False}, include_objective_constant=False)
    assert found == pytest.approx(network.objective, abs=1e-4) and found
