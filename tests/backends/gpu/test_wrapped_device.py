"""Finding the device on which a wrapped function lives. Tensors without data stand in for a GPU's."""

import pytest

from discopt import ModelError
from discopt.expressions import wrapped
from discopt.expressions.wrapped import TorchFunction

torch = pytest.importorskip("torch")
ELSEWHERE = torch.device("meta")


@pytest.fixture
def weights(monkeypatch):
    monkeypatch.setattr(wrapped, "_accelerators", lambda torch: [ELSEWHERE])
    return torch.ones(5, device=ELSEWHERE)


def test_a_plain_function_gets_its_batches_where_its_tensors_are(weights):
    assert TorchFunction.probe(lambda m: (m * weights).sum(1), (5,)).device == ELSEWHERE


def test_its_own_fault_is_reported_and_not_the_wrong_device(weights):
    with pytest.raises(ModelError, match="returned shape"):
        TorchFunction.probe(lambda m: m * weights, (5,))


def test_a_function_that_runs_on_the_processor_wakes_no_gpu(monkeypatch):
    monkeypatch.setattr(wrapped, "_accelerators", None)
    assert TorchFunction.probe(lambda m: m.sum(1), (5,)).device.type == "cpu"
