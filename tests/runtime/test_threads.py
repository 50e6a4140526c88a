import threading

import pytest

from benchmarks import generators
from discopt import Conga
from discopt.runtime.detaching import Overdue, detached
from discopt.search import roster
from discopt.search.operator import Operator


def spin(entered):
    entered.append(threading.current_thread())
    while True:
        sum(range(100))


def test_overdue_work_is_ended():
    entered = []
    with pytest.raises(Overdue):
        detached(lambda: spin(entered), lambda: bool(entered))
    entered[0].join(30)
    assert not entered[0].is_alive()


def test_an_operator_that_never_yields_is_ended(monkeypatch):
    entered = []

    class Deaf(Operator):
        name = "deaf"

        def run(self, budget):
            if threading.current_thread() is not threading.main_thread():
                spin(entered)
            return iter(())

    monkeypatch.setattr(roster, "others", lambda: [Deaf])
    result = generators.mkp(80).solve(time_limit=1, threads=2, method=Conga(exact=False))
    assert result.stop_reason == "time_limit" and result.status == "feasible"
    entered[0].join(30)
    assert not entered[0].is_alive()
