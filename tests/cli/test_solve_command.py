"""`discopt solve`, `demo` and `backends`, and the command as a process."""

import csv
import errno
import io
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import discopt
from discopt import Binary, Model
from discopt.cli import demo


def test_json_has_the_contracts_fields(run):
    ran = run("solve pack.lp --json --seed 7 --threads 1 --time-limit 30 --backend cpu")
    assert (ran.code, ran.err) == (0, "")
    found = ran.json
    assert found["solution"] == {"a": 1, "b": 1, "c": 0}
    assert (found["status"], found["objective"], found["bound"]) == ("optimal", 9, 9)
    assert (found["stop_reason"], found["backend"], found["seed"]) == ("optimal", "cpu", 7)
    assert 0 <= found["seconds_to_best"] <= found["seconds"]


def test_plain_output_is_the_result(run):
    ran = run("solve pack.lp")
    assert ran.out.startswith("optimal: objective 9\n") and ran.out.endswith("a, b\n")


def test_no_answer_exits_with_1(run):
    Path("old.csv").write_text("kept")
    ran = run("solve impossible.lp --output old.csv")
    assert ran.code == 1 and "infeasible" in ran.out and "weight" in ran.out and "all" in ran.out
    assert "old.csv was not written" in ran.err and Path("old.csv").read_text() == "kept"
    found = run("solve impossible.lp --json").json
    assert (found["objective"], found["solution"], sorted(found["conflict"])) == (
        None,
        None,
        ["all", "weight"],
    )


def test_options_reach_solve(run, monkeypatch):
    seen, real = {}, Model.solve
    monkeypatch.setattr(Model, "solve", lambda model, **options: seen.update(options) or real(model))
    run("solve pack.lp --gap 2% --target -9007199254740993 --device d --checkpoint c --cluster a --paper")
    assert (seen["gap"], seen["target"], seen["method"]) == (0.02, -(2**53) - 1, discopt.Conga.paper())
    assert (seen["device"], seen["checkpoint"], seen["cluster"], seen["progress"]) == ("d", "c", "a", "auto")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("solve absent.lp", "absent.lp: cannot be read"),
        ("solve pack.lp --format nonsense", "nonsense"),
        ("solve pack.lp --time-limit nan", "--time-limit: expected a number"),
        ("solve pack.lp --threads 0", "at least 1"),
        ("solve pack.lp --output missing/a.sol", "there is no folder"),
        ("solve pack.lp --output a.xlsx", ".json, .csv, .sol or .discopt"),
        ("solve pack.lp --output pack.lp", "would overwrite the input"),
        ("solve pack.lp --plot a.doc", ".png"),
        ("solve pack.lp --plot missing/a.png", "there is no folder"),
    ],
)
def test_bad_input_is_refused_before_solving(run, monkeypatch, line, message):
    monkeypatch.setattr(Model, "solve", lambda *_, **__: pytest.fail("it began to solve"))
    assert run(line).refused(message)


def test_unknown_backend(run):
    assert run("solve pack.lp --backend abacus").refused("abacus")


def test_a_full_disk_keeps_the_old_file_and_prints_the_answer(run, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    Path("a.sol").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    ran = run("solve pack.lp --json --output a.sol")
    assert (ran.code, ran.json["objective"], Path("a.sol").read_text()) == (2, 9, "old")
    assert "a.sol: cannot be written" in ran.err


def test_plot(run):
    pytest.importorskip("matplotlib")
    assert run("solve pack.lp --plot run.svg").code == 0
    assert "<svg" in Path("run.svg").read_text()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_returns_the_best_so_far(run, monkeypatch, number):
    x = Binary("x", 80)
    Model().maximize(x @ np.random.default_rng(0).integers(-9, 10, (80, 80)) @ x).write("hard.lp")
    real, before = Model.solve, signal.getsignal(number)
    if before == signal.SIG_IGN:
        pytest.skip("the tests run with this signal ignored")

    def solve(model, **options):
        return real(model, callback=lambda _: signal.raise_signal(number), **options)

    monkeypatch.setattr(Model, "solve", solve)
    ran = run("solve hard.lp --json --time-limit 60 --output best.sol")
    assert (ran.code, ran.json["stop_reason"]) == (0, "interrupted")
    assert signal.getsignal(number) == before
    assert run("check hard.lp best.sol --json").json["objective"] == ran.json["objective"]


def test_demo_matches_dynamic_programming(run):
    best = np.zeros(demo.CAPACITY + 1, dtype=int)
    for _, value, weight in list(csv.reader(io.StringIO(demo.TABLE)))[1:]:
        best[int(weight) :] = np.maximum(best[int(weight) :], best[: -int(weight)] + int(value))
    assert run("demo --json").json["objective"] == best[-1]
    assert f"optimal: objective {best[-1]}" in run("demo").out


def test_backends_and_their_check(run, monkeypatch):
    from discopt import testing
    from discopt.backends.survey import Availability
    from discopt.cli import backends

    rows = [Availability("cpu", "cpu", True), Availability("cupy", "", False, (), "No driver.", "get one")]
    monkeypatch.setattr(backends, "survey", lambda: rows)
    ran = run("backends")
    assert ran.code == 0 and "No driver. Run: get one" in ran.out
    monkeypatch.setattr(testing, "run_checks", lambda _: [testing.Outcome("descent", "failed", "off by 2")])
    ran = run("backends --check")
    assert ran.code == 1 and "descent: off by 2" in ran.out
    assert run("backends --check --json").json["backends"][0]["checks"][0]["status"] == "failed"


def test_version(run):
    assert run("--version") == (0, f"discopt {discopt.__version__}\n", "")


def test_help_loads_nothing_heavy():
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "discopt", "--help"], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert ran.returncode == 0 and "knapsack" in ran.stdout
    assert "argparse" in loaded and not loaded & {"numpy", "rich"}


def test_a_broken_pipe_is_quiet(run):
    Path("a.sol").write_text("a 1\n")
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "discopt", "check", "pack.lp", "a.sol"]
    ran = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (ran.returncode, ran.stderr) == (0, b"")


def test_a_pool_and_the_effort(run):
    Path("a.opb").write_text("min: -6 x1 -5 x2 -4 x3 -3 x4 ;\n-1 x1 -1 x2 -1 x3 -1 x4 >= -2 ;\n")
    ran = run("solve a.opb --pool 3 --json --verbose")
    assert [found["objective"] for found in ran.json["pool"]] == [-11, -10, -9]
    assert "effort: operator" in ran.err
    assert "2.   -7   x1 = 0, x2 = 0, x3 = 1, x4 = 1" in run("solve a.opb --pool 2 --distance 3").out
    assert run("solve a.opb --distance 3").refused("goes with --pool")
