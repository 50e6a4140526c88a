"""Jobs that misbehave. Like any job's file, this one is loaded alone."""

import os
import time


def idle(task, report, cancelled):
    pass


def raises(task, report, cancelled):
    raise ValueError("no")


def dies(task, report, cancelled):
    os._exit(134)


def hangs(task, report, cancelled):
    time.sleep(3600)


def swells(task, report, cancelled):
    hoard = b"x" * 120_000_000
    time.sleep(3600 + len(hoard))


def is_missing(task, report, cancelled):
    raise ImportError("No module named 'ortools'")


def lies(task, report, cancelled):
    """Every column at its cheaper end, whatever the rows say."""
    point = task["low"] + (task["high"] - task["low"]) * (task["cost"] <= 0)
    report({"status": "FEASIBLE", "point": point, "work": 0.01, "polls": 5, "seconds": 0.01})


def denies(task, report, cancelled):
    report({"status": "INFEASIBLE", "work": 0.01, "seconds": 0.01})


def counts(task, report, cancelled):
    print("libraries print")
    for number in range(task["count"]):
        report((number, os.getpid()))
        time.sleep(0.01)
