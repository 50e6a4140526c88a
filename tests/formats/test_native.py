"""The .discopt format. The version 1 samples must stay readable for good: never write them anew."""

import datetime
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import discopt
from discopt import Binary, FormatError, Integer, Model, ModelError, OneHot, Permutation, Result, Spin, limits
from discopt.expressions.solution import Solution, Violation
from discopt.formats import results
from discopt.search.history import Snapshot
from tests.formats.helpers import arrays, at, parse, table

SAMPLES = Path(__file__).parent / "samples"
MODEL = (SAMPLES / "model-v1.discopt").read_text()
LABELS = ["tent", (0, 1), datetime.date(2024, 2, 29)]


def every_feature():
    x, k, s = Binary("x", LABELS), Integer("k", 2, [-1, 0], 1), Spin("s")
    a, p = OneHot("a", 2), Permutation("p", 2)
    u = [1, 2, 0.5] @ x
    objective = np.log(u) + np.sqrt(u) + np.exp(k[0]) + np.sin(u) * np.cos(s) + np.tanh(k[1]) + 2 ** k[0]
    objective += abs(k[0]) + discopt.maximum(u, 1, s) + discopt.where(u >= 2, 1 / u, a[0]) + p[0, 1]
    return Model().maximize(objective).subject_to(x <= k[1], name="few").subject_to((2**70 + 1) * s >= 2**70)


def a_result():
    x, k = Binary("x", LABELS), Integer("k", upper=9)
    pool = (Solution({x: [1, 0, 1], k: 7}, 2**60 + 1), Solution({x: [0, 0, 1], k: 2}, 3))
    history = (Snapshot(0.5, 1, None, math.inf), Snapshot(1.0, 2, 3, 2.0**61, 0.25, {"hot": (1.0, 2.0, 3.0)}))
    fields = {
        "seconds": 1.5,
        "seconds_to_best": 1.0,
        "stop_reason": "time_limit",
        "backend": "cpu",
        "seed": 2**63,
    }
    return Result(
        status="feasible", sense="maximize", objective=2**60 + 1, pool=pool, history=history, **fields
    )


def edited(change, text=MODEL):
    document = json.loads(text)
    del document["sha256"]
    change(document)
    return json.dumps(document)


def test_models_of_version_1_and_of_today(tmp_path):
    original = every_feature()
    original.write(tmp_path / "a.discopt.gz")
    random = np.random.default_rng(0)
    for model in map(discopt.read, (SAMPLES / "model-v1.discopt", tmp_path / "a.discopt.gz")):
        assert model.sense == "maximize"
        assert [(type(v), v.name) for v in arrays(model)] == [(type(v), v.name) for v in arrays(original)]
        assert arrays(model)[0].axes[0].values == LABELS
        for _ in range(30):
            values = {
                v.name: random.choice([-1, 1]) if v.step == 2 else random.integers(0, 2, v.shape)
                for v in arrays(model)
            }
            ours, theirs = model.evaluate(values), original.evaluate(values)
            assert ours.objective == pytest.approx(theirs.objective)
            assert ours.violations == theirs.violations


def test_a_read_model_keeps_its_names_and_can_be_extended(tmp_path):
    discopt.read(SAMPLES / "small.opb").write(tmp_path / "a.discopt")
    model = discopt.read(tmp_path / "a.discopt")
    assert table(model) == table(discopt.read(SAMPLES / "small.opb"))
    model.subject_to(model.objective < -1, name="better")
    verdict = model.evaluate({"x1": 0, "x2": 0, "x3": 0, "x4": 1})
    assert [violation.name for violation in verdict.violations] == ["better"]


def test_indentation_does_no_harm_but_a_changed_digit_does():
    assert parse(json.dumps(json.loads(MODEL), indent=2, sort_keys=True), "a.discopt").sense == "maximize"
    with pytest.raises(FormatError, match="checksum"):
        parse(MODEL.replace("0.5", "0.6"), "a.discopt")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d.update(version=3, novelty=1), "version 3.*upgrade"),
        (lambda d: d.update(kind="result"), "Result.read"),
        (lambda d: d.pop("format"), "not a .discopt file"),
        (lambda d: d["content"].pop("steps"), "lacks 'steps'"),
        (lambda d: d["content"].update(bounds=[]), "unknown field 'bounds'"),
        (lambda d: d["content"]["variables"][3].update(shape=[10**6, 10**6]), "limits.variables"),
        (lambda d: d["content"]["variables"][0].update(labels=[["a", "a", "b"]]), "more than once"),
        (lambda d: d["content"]["steps"][0].update(step="__import__"), r"steps\[0\].step must be one of"),
        (lambda d: d["content"]["steps"].insert(0, {"step": "exp", "arguments": [[13]]}), "from 0 to 12"),
        (lambda d: d["content"]["objective"].update(value="1"), "whole number"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(change, cause):
    with pytest.raises(FormatError, match=rf"^a\.discopt: .*{cause}"):
        parse(edited(change), "a.discopt")


@pytest.mark.parametrize("text", [MODEL[:-40], "[" * 100_000, "9" * 5000, "[]"], ids=range(4))
def test_broken_json_is_refused(text):
    with pytest.raises(FormatError, match=r"damaged|not a \.discopt file"):
        parse(text, "a.discopt")


def test_nesting_past_the_limit_is_refused_but_a_long_conjunction_is_not(tmp_path):
    def nest(document, count):
        document["content"]["steps"] = [{"step": "sin", "arguments": [[12 + k]]} for k in range(count)]
        document["content"].update(constraints=[], objective={"sense": "minimize", "value": 12 + count})

    assert parse(edited(lambda d: nest(d, limits.depth)), "a.discopt").objective.depth == limits.depth
    with pytest.raises(FormatError, match=r"limits\.depth"):
        parse(edited(lambda d: nest(d, limits.depth + 1)), "a.discopt")
    Model().maximize(math.prod(Binary("x", 300))).write(tmp_path / "a.discopt")
    assert at(discopt.read(tmp_path / "a.discopt"), [1] * 300) == (1, True)


def test_a_torch_function_is_refused_by_name(tmp_path):
    pytest.importorskip("torch")

    def comfort(batch):
        return batch.sum(-1)

    with pytest.raises(FormatError, match="torch function comfort"):
        Model().maximize(discopt.function(comfort, Binary("x", 3))).write(tmp_path / "a.discopt")
    assert not list(tmp_path.iterdir())


def test_results_of_version_1_and_of_today(tmp_path):
    original = a_result()
    results.write(original, tmp_path / "a.discopt")
    for result in map(Result.read, (SAMPLES / "result-v1.discopt", tmp_path / "a.discopt")):
        for field in set(vars(original)) - {"pool"}:
            assert getattr(result, field) == getattr(original, field)
        assert [(s.objective, s.to_dict()) for s in result.pool] == [
            (s.objective, s.to_dict()) for s in original.pool
        ]
        assert pickle.loads(pickle.dumps(result))["k"] == 7


def test_a_stored_result_answers_for_the_variables_of_a_rebuilt_model():
    result = Result.read(SAMPLES / "result-v1.discopt")
    x, k = Binary("x", [LABELS[1], LABELS[2], LABELS[0]]), Integer("k", upper=9)
    assert result[[1, 2, 4] @ x + k] == 13
    assert Model().maximize(x.sum() + k).evaluate(result).objective == 9
    for stranger in (Binary("x", 3), Binary("x", ["a", "b", "c"]), Binary("k"), Binary("y")):
        with pytest.raises(ModelError):
            result[stranger]


def test_namesakes_and_unusual_labels_in_a_result(tmp_path):
    a, b, c = Binary("x"), Binary("x"), Binary("c", [frozenset("p"), 1j])
    closest, broken = Solution({a: 0, b: 1, c: [1, 0]}), (Violation("log", math.inf),)
    results.write(Result(status="unknown", closest=closest, violations=broken), tmp_path / "a.discopt")
    result = Result.read(tmp_path / "a.discopt")
    assert result.violations == broken
    assert [result.closest[key] for key in (a, b, "x#2", Binary("c", [1j, frozenset("p")])[1j])] == [
        0,
        1,
        1,
        0,
    ]
    with pytest.raises(ModelError, match="several"):
        result.closest[Binary("x")]


def test_the_example_in_the_manual_means_what_it_says():
    page = (Path(__file__).parents[2] / "docs" / "files.md").read_text(encoding="utf-8")
    model = parse(page.partition("```json")[2].partition("```")[0], "a.discopt")
    assert table(model) == [(pytest.approx(math.log(u)), u < 10) for u in (1, 5, 6, 10)]
