"""Continuous and unbounded variables in files: accepted where the optimum stays, and else refused."""

import itertools
import pickle

import highspy
import numpy as np
import pytest

import discopt
from discopt import FormatError
from discopt.expressions.checking import Checker
from tests.formats.helpers import arrays, domains, highs_optimum, highs_reading, parse


def lp(objective, rows, bounds="", general="", binary="x y z"):
    rows, bounds = (part.replace(";", "\n") for part in (rows, bounds))
    sense, terms = objective.split(" ", 1)
    return (
        f"{sense}\n {terms}\nst\n{rows}\nBounds\n{bounds}\nGenerals\n {general}\nBinaries\n {binary}\nEnd\n"
    )


def best(model):
    """By brute force: the optimum and every value by name, or None if no point is feasible."""
    (x,), sign = arrays(model), -1 if model.sense == "maximize" else 1
    checker = Checker(model.objective, model.constraints)
    found = [
        (sign * verdict.objective, point)
        for point in itertools.product(*domains(model))
        if (verdict := checker.verdict(np.array(point))).feasible
    ]
    if not found:
        return None
    value, point = min(found)
    derived = getattr(x, "derived", None)
    named = dict(zip(map(x.entry_name, range(x.size)), point, strict=True))
    return sign * value, named | ({} if derived is None else derived.named(np.array(point)))


def assert_as_highs(text, path):
    """The same optimum, and at values that HiGHS accepts for the file's own variables."""
    found = best(parse(text, "a.lp"))
    path.write_text(text)
    if (optimum := highs_optimum(path)) is None:
        assert found is None, text
        return
    assert found[0] == pytest.approx(optimum, abs=1e-4), text
    solver = highs_reading(path)
    model = solver.getLp()
    for at, name in enumerate(model.col_names_):
        assert model.col_lower_[at] - 1e-9 <= found[1][name] <= model.col_upper_[at] + 1e-9, text
        solver.changeColBounds(at, found[1][name], found[1][name])
    solver.run()
    assert solver.getModelStatus() == highspy.HighsModelStatus.kOptimal, text
    assert solver.getObjectiveValue() == pytest.approx(found[0]), text


ACCEPTED = {
    "bounded by a row": lp("max 5 a + 4 b", "2 a + 3 b <= 8", general="a b", binary=""),
    "bounded in a chain": lp(
        "max a + b + c", "a <= 2; b - a <= 1; c - 2 b <= -3", general="a b c", binary=""
    ),
    "covering": lp("min 3 a + 5 b", "2 a + 3.5 b >= 7.5; a + b >= 1", general="a b", binary=""),
    "coordinates": lp("max a - b + x", "a - b - 2 x <= 1; b - a <= 1", "a free; b free", "a b"),
    "even lengths": lp(
        "min a + 3 d", "a >= 1; b - 2 x >= 1; d + a - b >= 0; d - a + b >= 0", "", "a b d", "x"
    ),
    "makespan": lp("min T", "3 x + 2 y - T <= 0; - 3 x - 2 y - T <= -5"),
    "real makespan": lp("min T", "3.5 x + 2.25 y - T <= 0; - 3.5 x - 2.25 y - T <= -5.75"),
    "least share": lp("max s", "s - 1.5 x - 2 y <= 0; 3 s + 4 x + 5 y <= 9", "s free"),
    "capped": lp("min T - 9 x - 9 y", "T - 2.5 x - 1.5 y >= 0", "T <= 3.9"),
    "capped below its limit": lp("min T", "T - 2 x >= 1", "1 <= T <= 1.5"),
    "defined": lp("max v", "3 v - x - 2 y - 4 z = 0.5; 2 v + x <= 4.5", "v free"),
    "tenths": lp("max x + y", "v - 0.1 x - 0.2 y = 0", "v <= 0.3"),
    "slack": lp("min s", "3 x + 4.5 y + 5 z + s = 9"),
    "integer slack": lp("min s", "3 x + 4 y + 6 z + s = 8", general="s"),
    "even slack": lp("min s", "3 x + 4 y + 6 z + 2 s = 8", general="s"),
    "deviations": lp("min u + 2 v", "3.5 x + 4 y + 6 z + u - v = 8"),
    "stock": lp("min a + b + c + x", "a - 4 x = -1.5; b - a - 4 y = -3; c - b - 4 z = -1"),
    "sum of maxima": lp("min t", "t - T - 2 U = 0; T - 1.5 x >= 0; T + y >= 1; U + x >= 0.5; U - y >= 0"),
    "maxima in a chain": lp("min C", "A + x >= 1.5; B - A - 2 x >= 0.25; B - y >= 1; C - B + y >= 0"),
    "fixed": lp("max x + y + k", "x + y + k <= 2", "k = 0.5"),
    "job shop": lp("min T", "a - b + 9 x >= 2; b - a - 9 x >= -8; T - a >= 1; T - b >= 2", binary="x"),
    "infeasible": lp("max a", "a + x <= 3; a >= 5", general="a"),
}


@pytest.mark.parametrize("kind", ACCEPTED)
def test_a_helper_keeps_the_optimum(kind, tmp_path):
    assert_as_highs(ACCEPTED[kind], tmp_path / "a.lp")


def random_file(rng):
    helpers = ["a", "b", "c"][: rng.integers(1, 4)]
    numbers = [-2, -1, -1, 1, 1, 2] + [0.5, -1.5, 0.1] * int(rng.random() < 0.5)

    def terms(share):
        chosen = [name for name in ("x", "y", *helpers) if rng.random() < share] or ["a"]
        return " ".join(f"{rng.choice(numbers):+g} {name}" for name in chosen)

    rows = (
        f"{terms(0.5)} {rng.choice(['<=', '>=', '<=', '>=', '='])} {rng.choice([*numbers, 0, 3])}"
        for _ in range(rng.integers(1, 5))
    )
    spans = ["{} >= 0", "{} >= 0", "{} free", "-1 <= {} <= 2.5", "-inf <= {} <= 2"]
    general = [name for name in helpers if rng.random() < 0.35]
    bounds = (rng.choice(spans).format(name) for name in helpers)
    bounds = (
        bound.replace(".5", "") if name in general else bound
        for name, bound in zip(helpers, bounds, strict=True)
    )
    objective = f"{rng.choice(['min', 'max'])} {terms(0.7)}"
    return lp(objective, ";".join(rows), ";".join(bounds), " ".join(general), "x y")


def test_random_files_agree_with_highs(tmp_path, count=80, seed=0):
    rng, compared = np.random.default_rng(seed), 0
    for _ in range(count):
        try:
            model = parse(text := random_file(rng), "a.lp")
        except FormatError:
            continue
        if np.prod([float(len(values)) for values in domains(model)]) <= 300:
            assert_as_highs(text, tmp_path / "a.lp")
            compared += 1
    assert compared > count // 2


@pytest.mark.parametrize(
    ("text", "optimum", "values"),
    [
        (lp("min [ 2 r ^ 2 ] / 2", "r - 1.5 x - 2 y = -3", "r free"), 0.25, {"r": 0.5}),
        (lp("min v", "v + [ 2.5 x * y ] - x = 0", "v free"), -1.5, {"v": -1.5}),
        (lp("min [ 2 T ^ 2 ] / 2 - 3 x", "T - 1.5 x >= 0"), -0.75, {"T": 1.5}),
        (lp("max a + b", "[ a ^ 2 + b ^ 2 ] <= 8", "a free; b free", "a b", ""), 4, {"a": 2, "b": 2}),
    ],
)
def test_helpers_in_and_of_products(text, optimum, values):
    value, named = best(parse(text, "a.lp"))
    assert value == optimum and values.items() <= named.items()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            lp("max p + 2 q", "p + q - x <= 1.5; p + 3 q <= 3"),
            r"a.lp:2: variable 'p' is continuous.*HiGHS.*'q'",
        ),
        (lp("min [ 2 p ^ 2 ] / 2 - p", "p - x <= 1"), "'p' is continuous.*HiGHS"),
        (lp("max k", "k - x >= 0", general="k"), "'k' is unbounded above.*upper bound"),
        (lp("min k", "k - x <= 0", "k free", "k"), "'k' is unbounded below.*lower bound"),
        (lp("max T", "T - x >= 0"), "'T' is continuous and unbounded above"),
        (lp("min T", "T - x >= 0", "2 <= T <= 1.5"), "'T' has no value between"),
    ],
)
def test_other_variables_are_refused_by_name(text, message):
    with pytest.raises(FormatError, match=message):
        parse(text, "a.lp")


def test_a_long_chain_of_equalities_stays_sparse():
    periods = range(1, 1500)
    rows = ";".join(f"s{t} - s{t - 1} - 2 x{t} = -1" for t in periods)
    model = parse(lp("min s1499", rows, "s0 = 0", binary=" ".join(f"x{t}" for t in periods)), "a.lp")
    (x,) = arrays(model)
    assert 0 < len(x.derived.labels) < 1499 < x.size
    assert pickle.loads(pickle.dumps(x)).derived.named(x.upper)["s700"] == 700


def test_public_files_with_helpers_are_read(data):
    files = [*data.glob("hard/miplib-mixed/*"), *data.glob("hard/miplib-integer/tokyometro*")]
    for path in [*files, data / "hard/qoblib/ms_06_050_001.lp.xz"]:
        (x,) = arrays(discopt.read(path))
        derived = getattr(x, "derived", None)
        if ".mps" in path.name:
            assert x.size + (len(derived.labels) if derived else 0) == highs_reading(path).getNumCol()


def linked_integers(rng):
    """Rows as in schedules and layouts: mostly differences, with a switch or a third variable."""
    names, rows = list("abcde"), []
    for _ in range(rng.integers(3, 9)):
        head, tail, third = rng.permutation(names)[:3]
        extra = rng.choice(["", "", "+ 9 x", "- 9 y", f"+ {third}", f"- {third}"])
        rows.append(f"{rng.choice([1, 1, 1, 2])} {head} - {tail} {extra} >= {rng.integers(-5, 4)}")
    costs = " ".join(f"{rng.choice([0, 1, 1, 2]):+} {name}" for name in names)
    bounds = (rng.choice(["{} >= 0", "{} >= 0", "{} >= 3", "{} free"]).format(name) for name in names)
    general = " ".join(names) * int(rng.random() < 0.7)
    return lp(f"min {costs} + x - y", ";".join(rows), ";".join(bounds), general, "x y")


def test_derived_bounds_keep_the_optimum(tmp_path, count=30, seed=0):
    rng, compared = np.random.default_rng(seed), 0
    for _ in range(count):
        try:
            parse(text := linked_integers(rng), "a.lp").write(tmp_path / "b.lp")
        except FormatError:
            continue
        (tmp_path / "a.lp").write_text(text)
        assert highs_optimum(tmp_path / "b.lp") == pytest.approx(
            highs_optimum(tmp_path / "a.lp"), abs=1e-4
        ), text
        compared += 1
    assert compared > count // 5


@pytest.mark.parametrize(
    ("rows", "bounds"),
    [
        ("v - 0.1 x = 1000000.01", "v <= 1000000.11"),
        ("v - 0.1 x = 1000000.0100000001", "v <= 1000000.11"),
        ("3 v - 0.1 x = 1000000.01; 6 v <= 2000000.22", ""),
        ("0.7 v - 0.07 x = 700000.007; w - v + 0.01 y = -1000000", "w <= 0.1"),
        ("v - 0.01 x = 2000000000000.01", "v <= 2000000000000.02"),
        ("0.1 x + 1000000.01 <= 1000000.11", ""),
        ("0.1 x + v + 1000000.01 = 1000000.11", ""),
    ],
)
def test_cents_survive_when_millions_cancel(rows, bounds):
    assert best(parse(lp("max x", rows, bounds), "a.lp"))[0] == 1


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("covering", lambda model: model.subject_to(model.variables["a"] >= 50)),
        ("covering", lambda model: setattr(model, "sense", "max")),
        ("makespan", lambda model: model.maximize(model.variables["T"])),
        ("coordinates", lambda model: model.then_maximize(model.variables["b"])),
        ("bounded by a row", lambda model: model.remove("R1")),
    ],
)
def test_a_change_that_undermines_derived_bounds_ends_the_proofs(kind, change):
    model = parse(ACCEPTED[kind], "a.lp")
    with pytest.warns(UserWarning, match="worked out"):
        change(model)
    result = pickle.loads(pickle.dumps(model)).solve(seed=0)
    assert result.status in ("feasible", "unknown") and result.bound is None and not result.conflict


@pytest.mark.filterwarnings("error")
def test_other_changes_keep_the_proofs():
    packing, span = (parse(ACCEPTED[kind], "a.lp") for kind in ("bounded by a row", "makespan"))
    packing.subject_to(packing.variables["a"] <= 0, name="none").remove("none")
    result = packing.subject_to(packing.variables["a"] <= 1).solve(pool=2)
    assert (result.status, [found.objective for found in result.pool]) == ("optimal", [13, 9])
    result = span.subject_to(span.variables["x"] == span.variables["y"]).solve()
    assert (result.status, result.objective) == ("optimal", 5)


def test_a_pool_within_narrowed_bounds_is_not_called_the_best():
    result = parse(lp("min a", "a >= 3", general="a", binary=""), "a.lp").solve(pool=3)
    assert (result.status, result.objective, result.bound) == ("feasible", 3, 3)


@pytest.mark.parametrize("ranked", [False, True])
@pytest.mark.parametrize("scale", [1, 10**7])  # The larger has too many points to list.
def test_slack_in_a_helper_makes_no_other_solution(scale, ranked):
    rows = f"{3 * scale} x + {scale} y - T <= 0; {3 * scale} x + {scale} y + T >= {5 * scale}"
    model = parse(lp("min T", rows, binary="x y"), "a.lp")
    if ranked:
        model.then_minimize(model.variables["x"])
    found = [(one["T"] / scale, one["x"], one["y"]) for one in model.solve(pool=6, seed=0).pool]
    assert sorted(found) == [(3, 1, 0), (4, 0, 1), (4, 1, 1), (5, 0, 0)]


@pytest.mark.parametrize("row", ["1e308 v + 1e308 v + x = 1", "v + x - 1e308 = 1e308"])
def test_numbers_that_add_up_to_infinity_are_refused(row):
    with pytest.raises(FormatError, match="1e308"):
        parse(lp("min v", row), "a.lp")
