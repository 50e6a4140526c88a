"""`discopt backends --time`."""

import json

import pytest

from discopt.backends.survey import Availability
from discopt.cli import backends, speed
from discopt.cli.arguments import build_parser
from discopt.cli.speed_models import MODELS, sparse_cut
from discopt.lowering.lower import lower


@pytest.fixture
def command(shim, monkeypatch, capsys):
    rows = [
        Availability("cpu", "cpu", True),
        Availability("cupy", "cuda:0", True),
        Availability("torch", "mps", False, reason="Not here."),
    ]
    monkeypatch.setattr(backends, "survey", lambda: rows)
    monkeypatch.setattr(speed, "MODELS", {"cut": (sparse_cut, 12)})
    monkeypatch.setattr(speed, "DESCENT_SECONDS", 0.01)

    def run(*flags):
        return backends.run(
            build_parser().parse_args(["backends", "--time", *flags])
        ), capsys.readouterr().out

    return run


def test_each_usable_backend_is_timed(shim, command):
    cupy = shim()
    code, printed = command("--json")
    report = json.loads(printed)
    assert code == 0
    assert report["versions"]["cupy on cuda:0"].startswith(
        "Shim, sm_80, 1 multiprocessors, 1.0 GiB, NVRTC 12.9"
    )
    assert [row["backend"] for row in report["timings"]] == ["cpu on cpu", "cupy on cuda:0"]
    for row in report["timings"]:
        assert row["updates_per_second"] == pytest.approx(12 * row["agents"] * row["epochs_per_second"])
        assert row["objective"] == sparse_cut(12).solve().objective
    assert {launch.name for launch in cupy.launches} == {"momentum"}


def test_a_failure_is_a_row_of_the_table(shim, command):
    shim(memory=0)
    code, printed = command()
    header, rule, on_cpu, on_gpu = (
        line.split(" | ") for line in printed.splitlines() if line.startswith("|")
    )
    assert code == 1
    assert len(header) == len(rule) == len(on_cpu) == len(on_gpu)
    assert "-" not in on_cpu
    assert on_gpu[-1].startswith("failed: BackendError: cuda:0 is out of memory")
    assert "- numpy: " in printed


@pytest.mark.parametrize("name", MODELS)
def test_the_models_have_the_stated_size(name):
    assert lower(MODELS[name][0](100)).program.size == 100
