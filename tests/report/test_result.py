"""What a `Result` shows, draws and writes."""

import copy
import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

from discopt import Binary, FormatError, Integer, NoSolutionError, Result
from discopt.expressions.solution import Solution, Violation
from discopt.search.history import Effort, Snapshot

take, k, grid = Binary("take", ["tent", "<b>$x$</b>"]), Integer("k", upper=9), Binary("grid", (1, 2))
SOLUTION = Solution({take: [0, 1], k: 7, grid: [[1, 0]]}, 90)
SETTINGS = {"hot": (1.0, 2.0, 4.0), "cold": (0.01, 0.02, 0.1), "row_rate": (0.1, 0.2, 0.3)}
FEASIBLE = Result(
    status="feasible",
    sense="maximize",
    objective=90,
    bound=100,
    pool=(SOLUTION,),
    seconds=2.0,
    seconds_to_best=1.0,
    stop_reason="time_limit",
    history=(
        Snapshot(0.5, 0, 80, None),
        Snapshot(0.6, 1, 80, 100, 3.0, SETTINGS),
        Snapshot(1.0, 1, 90, 100),
        Snapshot(1.5, 2, 90, 100, 0.0, SETTINGS),
    ),
    objectives=(90, 4),
    effort=(Effort("descent", "cpu", 1.5, 7, 2), Effort("dives", "cpu", 0.25, 1, 0)),
    backend="cpu",
    seed=np.int64(3),
)
BROKEN = (Violation("budget[may]", 2.5), Violation("log", math.inf))
UNKNOWN = Result(status="unknown", sense="minimize", closest=SOLUTION, violations=BROKEN)
INFEASIBLE = Result(status="infeasible", conflict=("at least", "at most"), stop_reason="infeasible")


def test_values_and_gap():
    assert (FEASIBLE[k], FEASIBLE[2 * k + grid.sum()], FEASIBLE.gap) == (7, 15, 0.1)
    assert (UNKNOWN.solution, UNKNOWN.gap) == (None, None)


@pytest.mark.parametrize("show", [str, repr, Result._repr_html_])
def test_each_view_says_what_matters(show):
    assert all(word in show(FEASIBLE) for word in ("feasible", "90", "100"))
    assert "budget[may]" in show(UNKNOWN)
    assert "at least" in show(INFEASIBLE) and "at most" in show(INFEASIBLE)


def test_names_stay_text():
    assert "take[&lt;b&gt;$x$&lt;/b&gt;]" in FEASIBLE._repr_html_()
    assert "\x1b" not in str(replace(INFEASIBLE, conflict=("\x1b[2J",)))


def test_a_large_result_prints_briefly():
    x = Binary("x", 100_000)
    shown = str(replace(FEASIBLE, pool=(Solution({x: np.ones(x.size, int)}),)))
    assert "100,000 of 100,000 set" in shown and len(shown) < 400


def test_no_point_is_passed_off_as_an_answer(tmp_path):
    for use in (lambda r: r[k], Result.to_frame, lambda r: r.write(tmp_path / "a.csv")):
        with pytest.raises(NoSolutionError, match=r"budget\[may\]"):
            use(UNKNOWN)
        with pytest.raises(NoSolutionError, match="at least, at most"):
            use(INFEASIBLE)
    UNKNOWN.write(tmp_path / "a.json")
    written = json.loads((tmp_path / "a.json").read_text())
    assert written["solution"] is None and [v["amount"] for v in written["violations"]] == [2.5, None]


def test_to_frame():
    pytest.importorskip("pandas")
    frame = FEASIBLE.to_frame()
    assert list(frame.index) == ["take[tent]", "take[<b>$x$</b>]", "k", "grid[0,0]", "grid[0,1]"]
    assert frame.to_dict("list") == {
        "variable": ["take", "take", "k", "grid", "grid"],
        "label": ["tent", "<b>$x$</b>", None, (0, 0), (0, 1)],
        "value": [0, 1, 7, 1, 0],
    }


def test_round_trips(tmp_path):
    FEASIBLE.write(tmp_path / "a.discopt")
    for again in (
        pickle.loads(pickle.dumps(FEASIBLE)),
        copy.deepcopy(FEASIBLE),
        Result.read(tmp_path / "a.discopt"),
    ):
        assert (again[k], again.history, str(again)) == (7, FEASIBLE.history, str(FEASIBLE))
        assert (type(again), again.effort, again.objectives) == (Result, FEASIBLE.effort, (90, 4))


def test_broken_soft_constraints_are_shown_and_kept(tmp_path):
    result = replace(FEASIBLE, violations=(Violation("rest", 2, True),))
    result.write(tmp_path / "a.discopt")
    assert "rest by 2" in str(result) and Result.read(tmp_path / "a.discopt").violations == result.violations


def test_files(tmp_path):
    FEASIBLE.write(tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text())["solution"]["grid"] == [[1, 0]]
    with pytest.raises(FormatError, match=r"only a \.discopt file"):
        Result.read(tmp_path / "a.json")
    FEASIBLE.write(tmp_path / "a.sol")
    assert (tmp_path / "a.sol").read_text().splitlines()[:2] == ["=obj= 90", "take(tent) 0"]
    INFEASIBLE.write(tmp_path / "a.sol")
    assert (tmp_path / "a.sol").read_text() == "=infeas=\n"


def test_plot_draws_the_history(tmp_path):
    pytest.importorskip("matplotlib")
    progress, effort = FEASIBLE.plot(tmp_path / "a.png").axes
    assert [bar.get_width() for bar in effort.patches] == [0.25, 1.5]
    _, _, *small = FEASIBLE.plot(tmp_path / "a.svg", genes=True).axes
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert [line.get_xydata().tolist() for line in progress.lines] == [
        [[0.5, 80], [1, 90], [2, 90]],
        [[0.6, 100], [2, 100]],
    ]
    drawn = {axes.get_title("left"): [list(line.get_ydata()) for line in axes.lines] for axes in small}
    assert drawn == {"violation": [[3, 0]], "temperatures": [[2, 2], [0.02, 0.02]], "row rate": [[0.2, 0.2]]}


def test_plot_without_history(tmp_path):
    pytest.importorskip("matplotlib")
    (axes,) = INFEASIBLE.plot(tmp_path / "a.svg").axes
    assert axes.texts[0].get_text() == "no feasible point"
