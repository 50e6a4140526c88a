import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.publish import DATA

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def data():
    """The folder of public instances, which is not part of the project."""
    if not DATA.is_dir():
        pytest.skip("the public instances are absent; set DISCOPT_DATA")
    return DATA


def pytest_sessionstart(session):
    """Before parallel workers start, or each would compile the same kernels."""
    if session.config.getoption("numprocesses", None) and not hasattr(session.config, "workerinput"):
        subprocess.run([sys.executable, "-m", "discopt", "compile"], check=True, capture_output=True)
