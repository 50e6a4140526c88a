import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import discopt
from benchmarks import generators
from discopt import Binary, Conga, FormatError, Integer, Model, Spin
from discopt.formats.checkpoint import CheckpointFile
from discopt.lowering.lower import lower

SAMPLE = Path(__file__).parent / "samples" / "checkpoint-v1.discopt"
SHORT = Conga(generations=4, exact=False)


def sample_model(limit=60):
    """The model of the stored sample: it must not change."""
    x, k, s = Binary("x", 30), Integer("k", 4, lower=-2, upper=8), Spin("s", 3)
    weights = np.arange(30) * 7 % 11 + 1
    gain = (np.arange(30) * 5 % 13) @ x + [3, -2, 5, 1] @ k + s[0] * s[1] - s[2]
    return Model().maximize(gain).subject_to(weights @ x + 2 * k.sum() <= limit, x[:15].sum() >= 4)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.discopt"


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"backend": "cpu"}, {"backend": "torch"}),
        ({"backend": "torch"}, {}),
        ({}, {"method": Conga.paper(epochs=5)}),
    ],
)
def test_resuming_never_falls_below_the_saved_best(path, first, second):
    saved = generators.qkp(80).solve(checkpoint=path, seed=0, method=SHORT, **first)
    for options in ({"time_limit": 0}, {"method": SHORT} | second, {"time_limit": 0}):
        assert generators.qkp(80).solve(checkpoint=path, seed=1, **options).objective >= saved.objective


def test_the_elite_and_the_evolved_settings_survive_a_run_that_never_starts(path):
    model = generators.maxcut(300)
    model.solve(checkpoint=path, seed=0, method=SHORT)
    before = CheckpointFile(path, lower(model)).read()
    model.solve(checkpoint=path, time_limit=0)
    after = CheckpointFile(path, lower(model)).read()
    assert len(before.points) >= 10 and len(before.records["flip"]) >= 16
    assert {point.tobytes() for point in before.points} == {point.tobytes() for point in after.points}
    assert np.array_equal(before.records["flip"], after.records["flip"])


def test_a_resumed_run_begins_with_the_saved_settings(path):
    model = generators.maxcut(300)
    model.solve(checkpoint=path, seed=0, method=SHORT)
    document = json.loads(path.read_text())
    del document["sha256"]
    settings = document["content"]["settings"]["flip"]
    settings["temperature"] = [np.log(1e-3)] * len(settings["value"])
    path.write_text(json.dumps(document))
    history = model.solve(checkpoint=path, seed=0, method=Conga(generations=1, exact=False)).history
    assert history[-1].settings["cold"][1] < 0.01


def test_version_1_opens_whole(path):
    path.write_bytes(SAMPLE.read_bytes())
    memory = CheckpointFile(path, lower(sample_model())).read()
    assert (len(memory.points), sorted(memory.records), sorted(memory.merit)) == (2, *[["flip", "focus"]] * 2)
    result = sample_model().solve(checkpoint=path, time_limit=0)
    assert result.objective == 147 == sample_model().solve().objective


def edited(change):
    def edit(text):
        document = json.loads(text)
        del document["sha256"]
        change(document, document["content"])
        return json.dumps(document)

    return edit


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[: len(text) // 2], "cut off"),
        (lambda text: "", "cut off"),
        (lambda text: text.replace('"sign":-1', '"sign":1'), "checksum"),
        (lambda text: "name,value\n", "damaged"),
        (edited(lambda document, _: document.update(version=99)), "version 99"),
        (edited(lambda document, _: document.update(kind="result")), "holds a result"),
        (edited(lambda _, content: content.update(points=["AAAA"])), "wrong length"),
        (edited(lambda _, content: content.update(points=["////" * 6 + "/w=="])), "outside the variables"),
        (edited(lambda _, content: content["merit"].update(flip=1e9)), "from 0 to 1"),
        (edited(lambda _, content: content["settings"]["flip"].update(span=[1])), "entries"),
    ],
)
def test_a_bad_file_is_refused_and_left_alone(path, damage, words):
    path.write_text(content := damage(SAMPLE.read_text()))
    with pytest.raises(FormatError, match=words):
        sample_model().solve(checkpoint=path)
    assert path.read_text() == content


def test_another_model_is_refused(path):
    path.write_bytes(SAMPLE.read_bytes())
    turned, more = sample_model(), sample_model()
    others = [
        sample_model(61),
        turned.minimize(turned.objective),
        more.subject_to(more.variables["x"][0] <= 1),
    ]
    for other in (*others, generators.qkp(20), Model()):
        with pytest.raises(FormatError, match="another model"):
            other.solve(checkpoint=path)
    assert path.read_bytes() == SAMPLE.read_bytes()


def test_undefined_points_and_no_answer_can_be_saved(path):
    x = Binary("x", 3)
    for model in (Model().maximize(discopt.log(x[0] - x[1])), Model().subject_to(x.sum() >= 4), Model()):
        first, second = (model.solve(checkpoint=path) for _ in range(2))
        assert (first.status, first.objective) == (second.status, second.objective)
        path.unlink()


def test_a_missing_folder_is_refused_before_solving(tmp_path):
    with pytest.raises(FormatError, match="no folder"):
        sample_model().solve(checkpoint=tmp_path / "absent" / "run.discopt", callback=pytest.fail)


def test_a_full_disk_warns_once_and_keeps_the_old_file(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path.write_bytes(SAMPLE.read_bytes())
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(RuntimeWarning, match="No space left") as caught:
        assert sample_model().solve(checkpoint=path, method=SHORT).objective == 147
    assert (
        len(caught) == 1
        and path.read_bytes() == SAMPLE.read_bytes()
        and os.listdir(path.parent) == [path.name]
    )


def test_an_error_in_a_callback_still_saves(path):
    seen = []

    def fail(result):
        if result.objective:
            seen.append(result.objective)
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        generators.qkp(80).solve(checkpoint=path, callback=fail)
    assert generators.qkp(80).solve(checkpoint=path, time_limit=0).objective >= seen[0] > 0


def test_a_killed_command_resumes(tmp_path, path):
    model = generators.maxcut(2000)
    model.write(tmp_path / "cut.discopt")
    command = [sys.executable, "-m", "discopt", "solve", tmp_path / "cut.discopt", "--checkpoint", path, "-v"]
    with subprocess.Popen([*command, "--time-limit", "60"], stderr=subprocess.PIPE, text=True) as process:
        saves = (line.split()[-1] for line in process.stderr if "saved a checkpoint" in line)
        saved = next(int(word) for word in saves if word not in ("None", "0"))
        process.kill()
    assert model.solve(checkpoint=path, time_limit=0).objective >= saved
