from contextlib import closing
from dataclasses import replace

import pytest

from benchmarks.scoreboard import readers, tables
from benchmarks.scoreboard.board import Board, faults
from benchmarks.scoreboard.instances import Instance
from benchmarks.scoreboard.runs import Job, Run, Store, improvements
from benchmarks.scoreboard.workers import Workers
from tests.layouts.samples import SAMPLES

EASY, HARD, MISSED = (Instance("mkp", name, None, -1, 200, True) for name in ("easy", "hard", "missed"))
TRACES = {
    EASY: {"discopt": [(0.1, 200)], "highs": [(3, 200)], "cp-sat": [(1, 190), (2, 200)]},
    HARD: {"discopt": [(0.5, 196), (4, 198)], "highs": [(2, 196)], "cp-sat": []},
    MISSED: {"discopt": [(1, 190)], "highs": [(1, 192)], "cp-sat": [(1, 180)]},
}


@pytest.fixture
def board(tmp_path):
    store = Store(tmp_path)
    for instance, traces in TRACES.items():
        for solver, trace in traces.items():
            store.put(Job(solver, instance, 5), Run(trace))
    return Board(store, list(TRACES), 5)


def test_scoreboard_shows_means_and_unsolved_runs(board):
    assert "| mkp | 3 | 3/3 | 2 | 1 | 2 | 5 (1 unsolved) |" in tables.scoreboard(board)


def test_speed_up_is_against_the_first_peer_with_the_best_value(board):
    assert [board.speed_up(instance) for instance in TRACES] == [20, 4, 0]
    assert "| mkp | 3 | 2 | 4 |" in tables.speed_up(board)


def test_hardest_goes_by_our_gap_and_then_by_the_peers(board):
    assert board.hardest() == MISSED
    board.store.put(Job("discopt", HARD, 5), Run([(1, 190)]))
    assert board.only(HARD, MISSED).hardest() == MISSED
    board.store.put(Job("highs", HARD, 5), Run([(1, 100)]))
    assert board.only(MISSED, HARD).hardest() == HARD


def test_runs_under_other_conditions_are_kept_apart(board):
    assert not replace(board, seconds=1).runs("discopt")
    assert not replace(board, ending="full").runs("discopt")
    board.store.forget(Job("discopt", EASY, 5))
    assert [instance for instance, _ in board.runs("discopt")] == [HARD, MISSED]


def test_late_and_worse_answers_do_not_count():
    answers = [(2, 150), (1, 100), (3, 120), (6, 200)]
    assert improvements(Job("highs", EASY, 5), answers) == [(1, 100), (2, 150)]


@pytest.mark.parametrize(
    ("run", "fault"),
    [
        (Run([(1, 201)]), "beats the proven optimum"),
        (Run([(1, 190)], bound=199), "cuts off the best known value"),
        (Run([(1, 190)], proven=True), "claims a proof"),
        (Run(rejected=1), "rejected"),
        (Run(failure="Traceback\nValueError: no"), "failed: ValueError: no"),
    ],
)
def test_impossible_results_are_flagged(run, fault):
    (found,) = faults(Job("discopt", EASY, 5), run)
    assert fault in found
    assert not faults(Job("discopt", EASY, 5), Run([(1, 200)], bound=200, proven=True))


def test_a_peer_runs_in_its_own_process(tmp_path):
    (path := tmp_path / "sample").write_text(SAMPLES["knapsack"].text)
    job = Job("highs", Instance("knapsack", str(path), None, -1, 220, True), 60, ending="full")
    with closing(Workers()) as workers:
        run = workers.run(job, readers.read("knapsack", path))
    assert (run.value, run.proven, run.failure) == (220, True, "")
