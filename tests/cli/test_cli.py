"""The commands, as a user runs them."""

import json
import os
import pty
import signal
import subprocess
import sys

import pytest
from commands import distrel_command, finish, result_of, start, wait_until
from networks import CONFIGS, meets, solve
from samples import CASE

import distrel
from distrel.model.metric import read_metrics
from distrel.model.phrases import phrase, supported

RTS96 = CONFIGS / "rts96.yaml"


@pytest.fixture(scope="module", autouse=True)
def compiled():
    solve(CONFIGS / "rbts.yaml")


def test_json_is_one_object_and_equals_the_file(tmp_path):
    result = result_of(distrel_command("run", CONFIGS / "rbts.yaml", "--json", "--critical", "--out", tmp_path))
    assert result == json.loads((tmp_path / "result.json").read_text())
    assert (result["status"], result["method"], result["metrics"]["lolp"]["ci95"]) == ("exact", "intervals", None)
    assert set(result["work"]) == {"intervals", "states", "groups", "cuts", "samples", "ray_tasks", "seconds"}
    assert {"study.json", "variables.parquet", "intervals", "nodes.parquet", "links.parquet", "cuts.parquet"} <= set(
        os.listdir(tmp_path)
    )


def test_the_summary_and_the_default_folder(tmp_path):
    outputs = [distrel_command("run", CONFIGS / "rbts.yaml", "--critical", cwd=tmp_path).stdout for _ in range(2)]
    assert "Loss-of-load probability 0.00952156545546 exact" in " ".join(outputs[0].split())
    assert outputs[0].split("Top bottlenecks\n")[1].startswith("  5-6 ")
    assert len(list((tmp_path / "runs").iterdir())) == 2


def test_small_studies_import_neither_ray_nor_the_readers_of_other_formats(tmp_path):
    code = "import sys, distrel; distrel.solve(sys.argv[1], out=sys.argv[2]); print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code, CONFIGS / "rbts.yaml", tmp_path], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "numba" in modules and not {"ray", "pandas", "matplotlib", "h5py", "openpyxl"} & set(modules)


def test_the_time_limit_ends_with_valid_bounds(tmp_path):
    done = distrel_command("run", RTS96, "--rtol", "0", "--time-limit", "1.5", "--json", "--out", tmp_path)
    result = result_of(done, 3)
    assert (result["status"], result["stop_reason"]) == ("stopped", "time_limit")
    assert meets(read_metrics(result["metrics"]), "rts96")
    assert "intervals; lolp" in done.stderr and "\x1b" not in done.stderr


def test_ctrl_c_on_a_terminal(tmp_path):
    ours, theirs = pty.openpty()
    arguments = [sys.executable, "-m", "distrel", "run", RTS96, "--rtol", "0", "--workers", "0", "--out", tmp_path]
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=theirs, text=True, env={**os.environ, "TERM": "xterm"}
    ) as process:
        os.close(theirs)
        screen = b""
        while b"Ctrl-C stops" not in screen:
            screen += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        assert "stopped on request" in process.communicate(timeout=60)[0] and process.returncode == 3
    os.close(ours)
    assert b"guaranteed" in screen


def test_kill_9_loses_only_the_work_since_the_checkpoint(tmp_path):
    (tmp_path / "study.yaml").write_text(
        RTS96.read_text() + "run: {method: intervals, rtol: 0.02, workers: 0, checkpoint_seconds: 0}"
    )
    process = start("run", tmp_path / "study.yaml", "--out", tmp_path / "run")
    wait_until(lambda: (tmp_path / "run" / "intervals" / "part-000004.parquet").exists())
    process.kill()
    assert finish(process).returncode == -signal.SIGKILL
    whole = solve(tmp_path / "study.yaml", rtol=0.02)
    (tmp_path / "study.yaml").unlink()
    assert (
        result_of(distrel_command("resume", tmp_path / "run", "--json", "--workers", "0"))["metrics"]
        == whole.to_dict()["metrics"]
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "absent.yaml"], "absent.yaml: there is no such file"),
        (["run", CONFIGS / "rbts.yaml", "--rtol", "-1"], "distrel: rtol: "),
        (["run", CONFIGS / "rbts.yaml", "--out", CONFIGS / "rbts.yaml"], "cannot be used as the output folder"),
        (["check", "."], "this is a folder"),
        (["resume", "."], "not a run folder"),
        (["report", "."], "there is no result.json"),
    ],
)
def test_bad_input_exits_with_2(tmp_path, words, message):
    done = distrel_command(*words, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "") and message in done.stderr
    assert not os.listdir(tmp_path)


def test_check(tmp_path):
    (tmp_path / "study.yaml").write_text(
        'network: {nodes: [{id: "a\\e[2J", demand: 3}, {id: b, supply: {0: 0.5, 4: 0.5}}]}'
    )
    text = distrel_command("check", tmp_path / "study.yaml").stdout
    assert "2 nodes" in text and "States     2," in text and "a?[2J: supply 0, demand 3" in text


@pytest.mark.parametrize("network", [[], ["my case.m"]])
def test_init_writes_a_study_that_runs(tmp_path, network):
    (tmp_path / "my case.m").write_text(CASE)
    (tmp_path / "studies").mkdir()
    assert distrel_command("init", *network, "--out", "studies/first.yaml", cwd=tmp_path).returncode == 0
    assert 0 < distrel.solve(tmp_path / "studies" / "first.yaml").lolp.value < 1
    assert "exists already" in distrel_command("init", "--out", "studies/first.yaml", cwd=tmp_path).stderr


def test_version_and_help():
    assert distrel_command("--version").stdout == f"distrel {distrel.__version__}\n"
    assert "--time-limit" in distrel_command("run", "--help").stdout


@pytest.mark.parametrize(
    ("metric", "words"),
    [
        (distrel.Metric.between(0.0846462, 0.0846474), ("0.0846468 MW", "guaranteed ± 0.0000006")),
        (
            distrel.Metric(28.31, 28.123, 99.01, (28.14, 28.5)),
            ("28.31 MW", "± 0.19 (95% confidence), guaranteed 28.1 to 99.1"),
        ),
        (distrel.Metric.between(0.01239, 0.4), ("0.0123 to 0.401 MW", "guaranteed")),
        (
            distrel.Metric(2.7543, 2.75, 3.498, (2.75, 2.8014)),
            ("2.75 MW", "2.75 to 2.81 (95% confidence), guaranteed 2.75 to 3.50"),
        ),
        (distrel.Metric.between(4.80e-6, 4.86e-6), ("4.83e-6 MW", "guaranteed ± 4e-8")),
    ],
)
def test_only_supported_digits_are_printed(metric, words):
    assert phrase(metric, "MW") == words
    value, error = map(float, supported(metric))
    assert value - error <= metric.likely[0] and metric.likely[1] <= value + error + 1e-14


def test_placeholder_rates_are_pointed_out_until_they_are_edited(tmp_path):
    (tmp_path / "case.m").write_text(
        "function mpc = c\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 230 1 1.1 0.9];\n"
        "mpc.gen = [1 0 0 0 0 1 100 1 80 0];\nmpc.branch = [1 2 0 0.1 0 90 0 0 0 0 1 -360 360];\n"
    )
    study, out = tmp_path / "study.yaml", tmp_path / "out"
    distrel_command("init", tmp_path / "case.m", "--out", study)
    assert distrel_command("run", study, "--out", out).stdout.count("still the placeholder") == 2
    assert "Wrote" in distrel_command("export", out).stdout and (out / "export" / "nodes.csv").exists()
    study.write_text(study.read_text().replace("unit_outage_rate: 0.05", "unit_outage_rate: 0.055"))
    assert distrel_command("check", study).stdout.count("still the placeholder") == 1


def test_run_goes_on_with_its_own_folder_if_asked(tmp_path):
    words = "run", CONFIGS / "rts79.yaml", "--workers", 0, "--out", tmp_path, "--resume", "--json"
    first, second = (result_of(distrel_command(*words, "--rtol", rtol)) for rtol in (1e-3, 1e-2))
    assert second["work"]["intervals"] == first["work"]["intervals"] and second["metrics"] == first["metrics"]
    refused = distrel_command(*words, "--seed", 1)
    assert refused.returncode == 2 and "another study" in refused.stderr
