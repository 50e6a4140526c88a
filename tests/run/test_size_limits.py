"""Absurd input is refused under a cap on memory, which reading it whole would break."""

import gzip
import subprocess
import sys

import pytest

CAPPED = """
import resource, sys
import discopt, discopt.formats, discopt.model
pages = int(open("/proc/self/statm").read().split()[0])
resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + 2**29,) * 2)

def nested():
    e = discopt.Binary("x")
    for _ in range(10**6):
        e = discopt.sin(e)
    discopt.Model().maximize(e).solve()

for attempt in (nested, *(lambda name=name: discopt.read(name) for name in sys.argv[1:])):
    try:
        attempt()
    except discopt.DiscoptError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on address space")
def test_headers_bombs_and_nesting(tmp_path):
    files = {
        "huge.cnf": b"p cnf 1000000000000 1\n1 0\n",
        "huge.opb": b"* #variable= 1000000000000 #constraint= 1\n+1 x1 >= 1;\n",
        "bomb.lp.gz": gzip.compress(b" " * 2**24) * 256,
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    lines = subprocess.check_output(
        [sys.executable, "-c", CAPPED, *files], cwd=tmp_path, text=True
    ).splitlines()
    limits = ["depth", "variables", "variables", "file_bytes"]
    assert [f"limits.{limit}" in line for limit, line in zip(limits, lines, strict=True)] == [True] * 4
