"""The torch backend: wrapped callables, devices that hold no data, and running out of memory."""

import itertools
import re
import runpy
from functools import cache
from importlib.resources import files

import numpy as np
import pytest
import torch

import discopt
from benchmarks.publish import ROOT
from discopt import BackendError, Binary, Conga, Model, ModelError
from discopt.backends.torch import descent
from discopt.backends.torch.descent import DescentTeam
from discopt.backends.torch.device import Device
from discopt.backends.torch.engine import TorchBackend, TorchEngine
from discopt.backends.torch.momentum import MomentumTeam
from discopt.backends.torch.paper import PaperTeam
from discopt.backends.torch.sweeps import SweepTeam
from discopt.program.structure import find_structure
from discopt.testing import check_backend, programs, trials


class Meta(Device):
    """Its tensors hold no data, so reading one or mixing it with a host tensor raises."""

    def __init__(self, basic):
        super().__init__(torch.device("meta"), basic)

    def generator(self, *seeds):
        return None


@cache
def lacking_on_mps():
    """The operations for which torch's own table has a kernel for CUDA, and none for mps."""
    table = files("torchgen") / "packaged/ATen/native/native_functions.yaml"
    entries = {entry.partition("(")[0]: entry for entry in table.read_text().split("\n- func: ")}
    lacking = set()
    for name, entry in entries.items():
        delegate = re.search(r"structured_delegate: (\S+)", entry)
        keys = re.findall(
            r"^    (\w[\w, ]*):", entry + (entries[delegate[1]] if delegate else ""), re.MULTILINE
        )
        if re.search(r"\bCUDA", " ".join(keys)) and not re.search(r"\bMPS|Composite", " ".join(keys)):
            lacking.add(name)
    assert "_cudnn_rnn" in lacking
    return lacking


class Watch(torch.utils._python_dispatch.TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.seen, self.operations = set(), set()

    def __torch_dispatch__(self, operation, types, arguments=(), options=None):
        result = operation(*arguments, **(options or {}))
        tensors = [
            one for one in torch.utils._pytree.tree_leaves((arguments, result)) if torch.is_tensor(one)
        ]
        self.seen |= {(one.device.type, one.dtype) for one in tensors if one.ndim}
        self.operations.add(operation.name().removeprefix("aten::"))
        return result


@pytest.mark.parametrize("basic", [False, True], ids=["like cuda", "like mps"])
@pytest.mark.parametrize(
    "program",
    [
        programs.knapsack(),
        programs.quadratic(),
        programs.assignment(),
        programs.permutation(),
        programs.uneven_groups(),
        programs.nested_formulas(True),
    ],
    ids=["knapsack", "quadratic", "assignment", "permutation", "uneven groups", "formulas"],
)
def test_a_generation_never_touches_the_host(program, basic):
    structure, agents = find_structure(program), slice(0, 4)
    engine = TorchEngine(program, structure, 1, Meta(basic))
    teams = [
        DescentTeam(engine.descent, trials.descent_job(4, 3), agents),
        SweepTeam(engine.evaluator, structure, trials.sweep_job(engine, "flip", 4, 1), agents),
    ]
    if program.row_count <= 1:
        teams.append(PaperTeam(engine.evaluator, trials.paper_job(program, 4, 3), agents))
    gliding = MomentumTeam(engine.landscape, trials.momentum_job(engine, 4, 3), agents)
    gliding.step(0, 0)  # The first epoch loads what it needs.
    with engine.evaluator.device.computing(1), Watch() as watch:
        gliding.step(1, 1)
        for team in teams:
            for index in range(team.steps):
                team.step(index)
    assert {device for device, _ in watch.seen} == {"meta"}
    assert not basic or ("meta", torch.float64) not in watch.seen
    assert not basic or not watch.operations & lacking_on_mps()
    with pytest.raises(NotImplementedError):
        teams[0].result()


def test_the_code_for_mps_passes_the_kit_on_the_processor():
    backend = TorchBackend()
    backend._device = Device(torch.device("cpu"), basic=True)
    rules = [f"{job} follows the rule" for job in ("descent", "paper")]
    check_backend(backend, [*rules, "callables are followed"])


def test_callables_in_the_objective_and_in_a_row_reach_the_brute_force_optimum():
    weights = torch.randn(10, 4, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    score, risk = (lambda m: (m @ weights).tanh().sum(1)), (lambda m: (m @ weights).norm(dim=1))
    x, points = Binary("x", 10), torch.tensor(list(itertools.product([0.0, 1.0], repeat=10))).double()
    optimum = score(points)[(risk(points) <= 2) & (points.sum(1) >= 3)].max().item()
    model = (
        Model().maximize(discopt.function(score, x)).subject_to(discopt.function(risk, x) <= 2, x.sum() >= 3)
    )
    threads = torch.get_num_threads()
    result = model.solve(method=Conga(exact=False), seed=0, target=optimum)
    assert (result.objective, result.backend) == (pytest.approx(optimum), "torch")
    assert torch.get_num_threads() == threads


def test_a_callable_without_a_gradient_says_so():
    x = Binary("x", 40)
    with pytest.raises(ModelError, match="gradient"):
        model = Model().maximize(discopt.function(lambda m: m.detach().sum(1), x))
        model.subject_to(x.sum() <= 3).solve(seed=0)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_wrong_shape_is_reported_and_not_the_other_precision(dtype):
    weights = torch.ones(5, 3, dtype=dtype)
    with pytest.raises(ModelError, match="must return shape"):
        discopt.function(lambda m: m @ weights, Binary("x", 5))


def test_the_mask_example_beats_the_strongest_units(capsys):
    with torch.random.fork_rng():
        runpy.run_path(ROOT / "examples/network_mask.py")
    _, strongest, ours = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert ours < strongest / 2


@pytest.mark.parametrize("room", [3, 0])
def test_out_of_memory_shrinks_the_team_or_says_how_much_is_needed(room, monkeypatch):
    step = descent.DescentTeam.step

    def cramped(team, index):
        if team.agents > room:
            raise torch.OutOfMemoryError("CUDA out of memory")
        step(team, index)

    monkeypatch.setattr(descent.DescentTeam, "step", cramped)
    engine, job = trials.load(TorchBackend(), programs.knapsack()), trials.descent_job(10, 3)
    if room:
        assert np.isfinite(trials.finish(engine, job).logits).sum() == 10 * engine.program.size
    else:
        with pytest.raises(BackendError, match=r"needs about \d+ MiB"):
            trials.finish(engine, job)
