"""Jobs in a process of their own."""

import subprocess
import sys
import time
from contextlib import closing, suppress

import psutil
import pytest

from discopt.runtime.remote import Library, RemoteError
from tests.search.clauses import engines

ORPHANED = """
import sys
from discopt.runtime.remote import Library
from tests.search.clauses import engines

runner = Library("test").call(engines.counts, {"count": 10**6})
replies = runner.replies(lambda: False)
print(next(replies)[1], flush=True)
sys.stdin.read()
"""

MID_SEARCH = """
import numpy as np
from discopt.runtime.remote import Library
from discopt.search.exact.highs_job import run_highs

rows = np.random.default_rng(0).integers(100, size=(6, 50)) * 1.0
task = dict(options={}, cost=rows[0], low=np.zeros(50), high=np.ones(50), integral=np.ones(50))
task |= dict(lower=rows.sum(1) // 2, upper=rows.sum(1) // 2, data=rows.ravel())
task |= dict(starts=np.arange(7) * 50, indices=np.tile(np.arange(50), 6))
runner = Library("HiGHS").call(run_highs, task, nearby=True)
next(runner.replies(lambda: False))
print(runner.busy)
"""


def test_a_paused_job_goes_on_from_where_it_stood():
    with closing(Library("test")) as library:
        runner, heard = library.call(engines.counts, {"count": 50}), []
        for reply in runner.replies(lambda: len(heard) >= 2):
            heard.append(reply)
        process = psutil.Process(heard[0][1])
        assert runner.busy and eventually(lambda: process.status() == psutil.STATUS_STOPPED)
        heard += runner.replies(lambda: False)
        assert [number for number, _ in heard] == list(range(50)) and library.is_started
    assert not process.is_running()
    with pytest.raises(RemoteError):
        library.call(engines.idle, {})


def test_a_library_is_given_up_after_some_failures():
    with closing(Library("test")) as library:
        for job in (engines.raises, engines.dies, engines.hangs):
            assert library.is_usable
            with library.guarded():
                list(library.call(job, {}).replies(lambda: False, 0.1 if job is engines.hangs else 60))
        assert not library.is_usable


def test_a_job_ends_with_a_parent_that_is_killed(pytestconfig):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", ORPHANED], cwd=pytestconfig.rootpath, **pipes) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        parent.kill()

    def has_ended():
        with suppress(psutil.NoSuchProcess):
            return child.status() == psutil.STATUS_ZOMBIE
        return True

    assert eventually(has_ended)


def test_python_exits_cleanly_while_highs_searches_in_a_thread(pytestconfig):
    command = [sys.executable, "-c", MID_SEARCH]
    done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout.strip(), done.stderr) == (0, "True", "")


def eventually(condition):
    deadline = time.monotonic() + 20
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()
