"""Imports run one way, only one package knows Ray, and the public interface stays whole."""

import ast
import importlib.util
import inspect
import pkgutil

from networks import ROOT

import distrel
import distrel.methods
from distrel.flow.kernel_cache import sources_of
from distrel.model.stored import STORED
from distrel.runs.migration import RETIRED

LAYERS = ["cli", "api", "report", "sweeps", "runs", "methods", "judges", "sources", "systems", "problems", "flow"]
LAYERS += ["formats", "model"]


def imports(path):
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield importlib.util.resolve_name("." * node.level + (node.module or ""), package)


def test_imports_run_one_way():
    for path in (ROOT / "distrel").glob("*/**/*.py"):
        layer = path.relative_to(ROOT).parts[1]
        for name in imports(path):
            top, _, inner = name.partition(".")
            assert top != "ray" and (top != "numba" or layer == "flow"), path
            assert top != "distrel_workers" or layer in ("cli", "runs", "sweeps"), path
            if top == "distrel" and inner:
                assert LAYERS.index(inner.split(".")[0]) >= LAYERS.index(layer), (path, name)
                assert not (inner.startswith("formats") and layer in LAYERS[LAYERS.index("methods") : -2]), path
    assert not any(
        name.split(".")[0] == "distrel" for path in (ROOT / "workers").rglob("*.py") for name in imports(path)
    )


def test_the_kernel_cache_follows_every_import_of_a_kernel():
    kernels = [path for path in (ROOT / "distrel").rglob("*.py") if "\n@kernel\n" in path.read_text()]
    assert len(kernels) > 5
    for kernel in kernels:
        sources = sources_of(kernel)
        for name in {name for source in sources for name in imports(source) if name.startswith("distrel")}:
            assert ROOT.joinpath(*name.split(".")).with_suffix(".py") in sources, (kernel, name)


def test_released_names_and_arguments_remain():
    released = {
        "solve": "study out overwrite progress say options",
        "resume": "folder rtol time_limit workers address progress say",
        "sweep": "path out say options",
        "load": "folder",
        "load_study": "study",
        "save_study": "study path",
        "write_report": "folder",
        "from_networkx": "graph capacity source sink",
        "to_networkx": "network",
        "from_pandapower": "net unit_outage_rate branch_outage_rate ignore_storage",
        "from_pypsa": "network unit_outage_rate branch_outage_rate ignore_storage",
        "Unit": "capacity outage_rate count id profile",
        "Node": "id demand supply injection units capacity outage_rate demand_curve "
        "profile supply_profile name area position",
        "Line": "start end capacity outage_rate id reverse_capacity profile reverse_profile",
        "Arc": "start end capacity outage_rate id",
        "Group": "members table",
        "Network": "nodes links groups source sink",
        "Profile": "series step_hours labels",
        "Study": "network name analysis load_scale load_profile copper_plate confidence unit resolution",
        "Metric": "value lower upper ci95",
    }
    for name, arguments in released.items():
        assert name in distrel.__all__
        assert list(inspect.signature(getattr(distrel, name)).parameters)[: len(arguments.split())] == arguments.split()


RELEASED_RECORDS = """
    AttributionMemory Audit BaseFlow Bounds ChronologyMemory CopperPlate DcMemory DecidedLosses DecompositionMemory
    DifferenceMemory Estimate Export FatalCuts FirmMemory Folded Frontier GridMemory GroupBand GroupMemory
    IntervalMemory Listed Memory Metric ModularMemory Parts Places Probe Queued RoundBounds Rounds Sample Sampled
    SamplingMemory Sets SideMemory SingleOutages StagedMemory StateLists StateMemory StepBand Sums Tally TieInterval
    Walked YearMix YearSums ZoneMemory ZoneSample
"""


def test_every_record_that_a_release_stored_keeps_its_name():
    for module in pkgutil.walk_packages(distrel.methods.__path__, "distrel.methods."):
        importlib.import_module(module.name)
    assert set(RELEASED_RECORDS.split()) <= STORED.keys() | RETIRED.keys()
