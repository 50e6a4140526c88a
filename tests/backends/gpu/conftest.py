import pytest

from tests.backends.gpu.support import install_shim


@pytest.fixture
def shim(monkeypatch):
    """Call it to put a fake device in place of CuPy; it returns the fake module."""
    return lambda **device: install_shim(monkeypatch.setitem, **device)
