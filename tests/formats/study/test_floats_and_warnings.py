"""Computed floats, and the warnings on a study that is short with nothing failed."""

import random

import networkx as nx
import pytest
from commands import distrel_command
from networks import close, solve

import distrel
from distrel import Line, Network, Node, Profile, Study, Unit


def test_computed_floats_are_rounded_with_a_note(tmp_path):
    graph = nx.Graph([("s", "s", {"capacity": 1})])
    graph.add_edge("s", "a", capacity=1000 / 3, outage_rate=0.1)
    graph.add_edge("a", "t", capacity=0.1 + 0.2, outage_rate=0.1)
    distrel.save_study(study := distrel.from_networkx(graph, source="s", sink="t"), tmp_path / "study.json")
    for result in (solve(study), solve(tmp_path / "study.json")):
        assert result["mean_flow"].value == close(0.243) and "computed floats" in " ".join(result.notes)


def test_a_computed_profile():
    network = Network([Node("a", demand=2850, units=[Unit(400, 0.1, count=8)])])
    assert solve(Study(network, load_profile=Profile([0.7 * 0.7, 1])))["lole"].value == close(0.56996444)


@pytest.mark.parametrize("seed", range(30))
def test_what_was_meant_to_be_equal_is(seed):
    rng = random.Random(seed)
    whole, count = rng.choice([1, 100, 2850.5, 0.07]), rng.choice([3, 7, 9, 11])
    if seed % 2:
        nodes = [Node("hub", demand=whole, units=[Unit(whole / count, 0.1, count=count)])]
    else:
        nodes = [Node("hub", units=[Unit(whole, 0.1)]), *(Node(n, demand=whole / count) for n in range(count))]
    network = Network(nodes, [Line("hub", node.id, whole / count) for node in nodes[1:]])
    assert solve(Study(network)).lolp.value == close(1 - 0.9 ** (count if seed % 2 else 1))


def test_typed_decimals_stay_exact_beside_computed_ones():
    nodes = [Node("a", demand=1.000000001, supply=1), Node("b", supply=1000 / 3)]
    result = solve(Study(Network(nodes)))
    assert (result.lolp.value, result.eud.value) == close((1, 1e-9))


def test_run_warns_as_check_does(tmp_path):
    nodes = "[{id: a, supply: 9}, {id: b, demand: 5}, {id: far, demand: 2}]"
    (tmp_path / "study.yaml").write_text(f"notes: a: b\nnetwork: {{nodes: {nodes}}}".replace("a: b", "Plain text."))
    for command in ("check", "run"):
        done = distrel_command(command, "study.yaml", cwd=tmp_path)
        said = " ".join((done.stdout + done.stderr).split())
        assert "unmet with nothing failed, by 7" in said and "No path leads" in said and "far" in said
    assert distrel.load_study(tmp_path / "study.yaml").notes == ("Plain text.",)


def test_a_sound_study_has_no_warning():
    assert not solve(Study(Network([Node("a", demand=5, units=[Unit(5, 0.5)])]))).notes
