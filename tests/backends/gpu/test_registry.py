"""Choosing a backend, and what is said when it cannot be had."""

import subprocess
import sys
import threading
import warnings
from types import SimpleNamespace

import pytest

from discopt import BackendError
from discopt.backends import driver, registry
from discopt.backends.cpu.engine import CpuBackend
from discopt.backends.registry import resolve
from discopt.backends.survey import survey
from discopt.runtime.compiling import is_compiling
from discopt.testing import programs

SMALL = programs.knapsack()
LARGE = programs.knapsack(registry.GPU_NONZEROS)


@pytest.fixture
def cuda(monkeypatch):
    """Call it to say what the driver's version is, which optional packages are installed, and the GPU."""

    def pretend(version, installed=("cupy",), card=(8, 0)):
        monkeypatch.setattr(driver, "cuda_version", lambda: version)
        monkeypatch.setattr(driver, "compute_capability", lambda: version and card)
        for module in ("registry", "survey"):
            monkeypatch.setattr(
                f"discopt.backends.{module}.find_spec", lambda name: name in installed or None
            )

    return pretend


@pytest.fixture
def plugins(tmp_path, monkeypatch):
    """A distribution with one good entry point and several bad ones."""
    (tmp_path / "good_plugin.py").write_text(
        "from discopt.backends.cpu.engine import CpuBackend\n"
        "class Good(CpuBackend):\n    name, capabilities = 'good', frozenset()\n"
    )
    (tmp_path / "crashing_plugin.py").write_text("raise OSError('no libfoo')")
    (tmp_path / "exiting_plugin.py").write_text("raise SystemExit(3)")
    info = tmp_path / "plugins-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: plugins\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[discopt.backends]\ngood = good_plugin:Good\ncrashing = crashing_plugin:X\n"
        "exiting = exiting_plugin:X\nother = builtins:str\ncpu = crashing_plugin:X\n"
    )
    monkeypatch.syspath_prepend(tmp_path)


def test_auto_on_a_small_model_imports_and_scans_nothing():
    script = """
import importlib.metadata, sys
from discopt.backends import Program, driver, registry
registry._plugins = registry.find_spec = driver.compute_capability = None
assert registry.resolve("auto", None, Program.build([1.0]), False).name == "cpu"
assert not {"torch", "cupy", "sympy"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_auto_takes_a_working_gpu_for_a_large_model_only(shim, cuda):
    shim(), cuda(12)
    assert resolve("auto", None, LARGE, False).name == "cupy"
    assert resolve("auto", None, SMALL, False).name == "cpu"
    assert resolve("auto", "cpu", LARGE, False).name == "cpu"
    assert resolve("auto", "cuda", SMALL, False).device == "cuda:0"


@pytest.mark.parametrize(
    ("right", "wrong", "finding"),
    [
        ("crew.subtotals[block * N + k]", "crew.subtotals[k]", "2048 variables misreports"),
        ("plane ? 256 *", "plane ? 128 *", "a dense product is wrong"),
    ],
    ids=["only across blocks", "only in the high bytes"],
)
def test_auto_falls_back_with_a_warning_if_the_gpu_computes_wrongly(shim, cuda, right, wrong, finding):
    shim(block_threads=256, edit=lambda source: source.replace(right, wrong)), cuda(12)
    with pytest.warns(RuntimeWarning, match=f"not using the GPU through cupy: self-check.*{finding}"):
        assert resolve("auto", None, LARGE, False).name == "cpu"


@pytest.mark.parametrize("version", [None, 12], ids=["no driver", "no card"])
def test_auto_is_silent_without_a_gpu(cuda, version):
    cuda(version, card=None)
    with warnings.catch_warnings(action="error"):
        assert resolve("auto", None, LARGE, False).name == "cpu"


@pytest.mark.parametrize("build", [None, "13.0"])
def test_auto_tries_only_a_torch_that_was_built_for_cuda(cuda, monkeypatch, tmp_path, build):
    (tmp_path / "version.py").write_text(f"cuda: Optional[str] = {build!r}\nhip: Optional[str] = None\n")
    cuda(13)
    torch, created = SimpleNamespace(origin=str(tmp_path / "__init__.py")), []
    monkeypatch.setattr(registry, "find_spec", {"torch": torch}.get)
    monkeypatch.setattr(registry, "create", lambda name, device=None: created.append(name) or CpuBackend())
    monkeypatch.setattr("discopt.backends.self_check.self_check", lambda backend, kinds: None)
    resolve("auto", None, LARGE, False)
    assert created == ["torch" if build else "cpu"]


def test_a_failed_attempt_is_left_out_of_the_time_limit(shim, cuda):
    def refuse():
        excused.append(is_compiling(threading.current_thread()))
        raise RuntimeError("cudaErrorDevicesUnavailable: busy")

    shim().cuda.runtime.getDevice, excused = refuse, []
    cuda(12)
    with pytest.warns(RuntimeWarning, match="cudaErrorDevicesUnavailable"):
        assert resolve("auto", None, LARGE, False).name == "cpu"
    assert excused == [True]


def test_a_wrapped_callable_goes_to_torch_and_others_say_so():
    program = programs.wrapped_callable()
    with pytest.raises(
        BackendError, match="'cpu' cannot run a model that wraps a torch callable; backend='torch'"
    ):
        resolve("cpu", None, program, False)
    pytest.importorskip("torch")
    assert resolve("auto", None, program, False).name == "torch"


@pytest.mark.parametrize(
    ("backend", "device", "message"),
    [
        ("cupi", None, "no backend 'cupi'.*Did you mean 'cupy'"),
        ("cuda", None, "backend='torch' with device='cuda'"),
        (CpuBackend, None, "an instance of"),
        (CpuBackend(), "cuda", "contradicts"),
        ("cpu", "cuda", "'cpu'.*'cuda'"),
        ("cupy", "gpu0", "knows no device 'gpu0'"),
        ("cupy", "cuda:1", "no device 'cuda:1': CUDA finds 1"),
    ],
)
def test_bad_choices(shim, backend, device, message):
    shim()
    with pytest.raises(BackendError, match=message):
        resolve(backend, device, SMALL, False)


def test_a_backend_object_is_used_as_it_is():
    backend = CpuBackend()
    assert resolve(backend, None, SMALL, True) is backend


@pytest.mark.parametrize(
    ("version", "advice"),
    [
        (None, "no NVIDIA driver"),
        (11, "too old"),
        (12, "cupy-cuda12x"),
        (13, "cupy-cuda13x"),
        (14, "cupy-cuda13x"),
    ],
)
def test_missing_cupy_gets_the_advice_that_suits_the_driver(monkeypatch, cuda, version, advice):
    cuda(version, installed=())
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(registry, "names", lambda: ["cupy"])
    with pytest.raises(BackendError, match=f"needs CuPy.*{advice}"):
        resolve("cupy", None, SMALL, False)
    (row,) = survey()
    assert not row.usable
    assert advice in (row.install if "cupy" in advice else row.reason)


@pytest.mark.parametrize(("card", "build"), [((6, 1), "cuda12x"), ((7, 5), "cuda13x")])
def test_an_old_card_gets_the_build_that_compiles_for_it(cuda, card, build):
    cuda(13, card=card)
    assert build in driver.cupy_install_command()


def test_a_cupy_that_fails_to_import_is_a_row_of_the_survey(monkeypatch, tmp_path):
    (tmp_path / "cupy.py").write_text("raise RuntimeError('no libcudart')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr(registry, "names", lambda: ["cupy"])
    (row,) = survey()
    assert "importing it raised RuntimeError" in row.reason


def test_cupy_without_a_driver(shim, cuda):
    def refuse():
        raise RuntimeError("cudaErrorInsufficientDriver: CUDA driver version is insufficient")

    shim().cuda.runtime.getDeviceCount = refuse
    cuda(None)
    with pytest.raises(BackendError, match=r"no GPU \(cudaErrorInsufficientDriver\).*no NVIDIA driver"):
        resolve("cupy", None, SMALL, False)


def test_broken_plugins_affect_no_other(plugins):
    for name, message in [("crashing", "broken.*libfoo"), ("exiting", "broken"), ("other", "is not a")]:
        with pytest.raises(BackendError, match=f"'{name}'.*{message}"):
            resolve(name, None, SMALL, False)
    assert resolve("good", None, SMALL, False).name == "good"
    assert type(resolve("cpu", None, SMALL, False)) is CpuBackend
    usable = {row.name: row.usable for row in survey() if row.name not in ("torch", "cupy")}
    assert usable == {"cpu": True, "good": True, "crashing": False, "exiting": False, "other": False}


def test_a_plugin_is_held_to_its_capabilities(plugins):
    with pytest.raises(BackendError, match=r"'good' cannot run Conga.paper\(\); backend='cpu' can"):
        resolve("good", None, SMALL, True)
    with pytest.raises(BackendError, match="'good' cannot run a non-linear model"):
        resolve("good", None, programs.undefined_points(), False)
