"""The study file: YAML's habits, bad input, changes, and writing it back."""

import json
import tracemalloc
from fractions import Fraction

import jsonschema
import pytest
import yaml
from networks import CONFIGS, ROOT, random_network, solve

import distrel
from distrel.formats.study.schema import study_schema

GOOD = """\
name: Zürich
network:
  nodes:
    - {id: no, supply: {0: 1e-3, 0.3: 0.999}}
    - {id: 007, demand: 0.1}
    - {id: 1.10, demand: 2e-1}
  lines:
    - &tie {from: no, to: 007, capacity: .inf}
    - {<<: *tie, to: 1.10, outage_rate: 2%}
    - {from: no, to: 007, capacity: 1}
"""


def read(tmp_path, text, encoding="utf-8", name="study.yaml"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return distrel.load_study(tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_yaml_habits_and_encodings(tmp_path, encoding, end):
    study = read(tmp_path, GOOD.replace("\n", end), encoding)
    assert study.name == "Zürich"
    assert [node.id for node in study.network.nodes] == ["no", "007", "1.10"]
    assert [link.id for link in study.network.links] == ["no-007", "no-1.10", "no-007#2"]
    assert solve(study).lolp.value == pytest.approx(1 - 0.999 * 0.98)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.999", "0.9", r"line 4, network.nodes\[0\].supply: the probabilities add up to 0.901"),
        ("capacity: 1}", "capacity: -1}", r"line 10, network.lines\[2\].capacity: -1 is negative"),
        ("capacity: 1}", "capacity: .nan}", r"line 10.*is not a number"),
        ("capacity: 1}", "capacity: }", r"line 10.*`capacity` has no value"),
        (", capacity: 1}", "}", r"line 10.*`capacity` is missing"),
        ("capacity: 1}", "capacty: 1}", r'line 10.*unknown key "capacty". Did you mean "capacity"'),
        ("capacity: 1}", "capacity: 1, capacity: 2}", r'line 10: the key "capacity" is given twice'),
        ("0: 1e-3", "0.30: 1e-3", "the same level is given twice"),
        ("id: 1.10", "id: '007'", r'network: the node id "007" is used 2 times'),
        ("2%", "12", r"outage_rate: 12 is not a probability. For 12%, write 0.12 or 12%"),
        ("demand: 0.1", "demand: .inf", "cannot be unlimited"),
        ("to: 007, capacity: 1", "to: no, capacity: 1", "to itself"),
        ("name:", "run: {rtol: -1}\nname:", r"line 1, run.rtol: "),
        ("name:", "run: {method: interval}\nname:", 'Did you mean "intervals"'),
        ("name:", "analysis: max_flow\nname:", "needs a `source`"),
        ("name:", "load_scale: lots\nname:", r"line 1, load_scale: "),
        ("name:", "format_version: 99\nname:", "later release"),
        ("name:", "load_profile: absent.csv\nname:", "absent.csv: there is no such file"),
        ("name: Zürich", "name: !!python/object:os.system x", "tag"),
        ("  lines:", "\tlines:", "line 7.*not valid YAML"),
        ("name:", "changes: [{remove: nope}]\nname:", r"changes\[0\].remove: .*exactly one link or unit"),
    ],
)
def test_bad_input_names_file_place_and_cause(tmp_path, old, new, message):
    with pytest.raises(distrel.InputError, match=message) as caught:
        read(tmp_path, GOOD.replace(old, new))
    assert str(caught.value).startswith(str(tmp_path))


@pytest.mark.parametrize("demand", ["1e-30", "1e30"])
def test_levels_beyond_exact_arithmetic_are_refused_or_rounded(tmp_path, demand):
    read(tmp_path, GOOD.replace("2e-1", demand))
    with pytest.raises(distrel.InputError, match="study.yaml: the levels are too large or too fine.*demand:1.10"):
        solve(tmp_path / "study.yaml")
    if demand == "1e-30":
        assert solve(read(tmp_path, "resolution: 0.001\n" + GOOD.replace("2e-1", demand))).lolp.value == pytest.approx(
            1e-3
        )


BOMBS = {
    "aliases": "a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}, *a{i - 1}, *a{i - 1}]\n" for i in range(1, 60)),
    "chain": "a0: &a0 x\n" + "".join(f"a{i}: &a{i} [*a{i - 1}]\n" for i in range(1, 5000)),
    "loop": "network: &a [*a]",
    "depth": "network: " + "[" * 200_000,
}


@pytest.mark.parametrize("name", [*BOMBS, "json"])
def test_bombs_are_refused_in_little_memory(tmp_path, name):
    tracemalloc.start()
    with pytest.raises(distrel.InputError, match="alias|nest"):
        read(tmp_path, BOMBS.get(name, "[" * 200_000), name="study.json" if name == "json" else "study.yaml")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_size_limits(tmp_path):
    with open(tmp_path / "huge.yaml", "wb") as file:
        file.truncate(2**30)
    with pytest.raises(distrel.InputError, match="the limit is 32 MB"):
        distrel.load_study(tmp_path / "huge.yaml")
    with pytest.raises(distrel.InputError, match="the limit is 2,000,000"):
        distrel.Network([distrel.Node(i, units=[distrel.Unit(1, 0.1, 10_000)]) for i in range(201)])


def test_changes(tmp_path):
    changes = """
link_outage_scale: 2
changes:
  - remove: no-007
  - resize: {id: "no-007#2", factor: 0.25}
  - duplicate: no-1.10
  - add: {units: [{node: 007, id: new, capacity: 3}], arcs: [{from: 007, to: x, capacity: 5}]}
"""
    network = read(tmp_path, GOOD + changes).network
    links = {link.id: (link.capacity.top, link.outage_rate) for link in network.links}
    unlimited = float("inf"), 0.04
    assert links == {"no-1.10": unlimited, "no-1.10 (new)": unlimited, "no-007#2": (Fraction(1, 4), 0), "007-x": (5, 0)}
    assert network.nodes[1].units == (distrel.Unit(3, id="new"),)


STUDIES = [path for path in sorted(CONFIGS.glob("*.yaml")) if "study" not in yaml.safe_load(path.read_text())]


@pytest.mark.parametrize("study", [*STUDIES, *({"network": random_network(seed)} for seed in range(10))])
def test_a_saved_study_reads_back_the_same_and_fits_the_schema(study, tmp_path):
    distrel.save_study(study, tmp_path / "saved.json")
    assert distrel.load_study(tmp_path / "saved.json") == distrel.load_study(study)
    jsonschema.validate(json.loads((tmp_path / "saved.json").read_text()), study_schema())


def test_the_published_schema():
    assert json.loads((ROOT / "docs" / "study.schema.json").read_text()) == study_schema()
    validator = jsonschema.Draft202012Validator(study_schema())
    assert all(validator.is_valid(json.loads(json.dumps(yaml.safe_load(path.read_text())))) for path in STUDIES)
    assert not validator.is_valid({"network": {"lines": [{"from": 1, "to": 2, "capacty": 3}]}})
