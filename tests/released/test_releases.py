"""What was written against a release keeps working. A release's folder never changes."""

import hashlib
import json
import runpy
from pathlib import Path

import pytest

from tests.released.surface import surface

HERE = Path(__file__).parent
releases = pytest.mark.parametrize(
    "release", sorted(path.parent.name for path in HERE.glob("*/surface.json"))
)


def breaks(old, new):
    """The parameters with which some call that `old` accepted fails on `new`, or means something else."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    kinds = {kind for _, kind, _ in new}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            kept = kind in kinds
        else:
            kept = name in now and default in ("required", now[name][2])
            kept = kept and (kind == "KEYWORD_ONLY" or now[name][:2] == (place, kind))
        if not kept:
            yield name
    before = {name for name, _, _ in old}
    yield from (
        name
        for name, kind, default in new
        if default == "required" and name not in before and not kind.startswith("VAR_")
    )


@releases
def test_every_call_is_still_accepted(release):
    old, new = json.loads((HERE / release / "surface.json").read_text()), surface()
    assert not old.keys() - new.keys()
    assert not {name: lost for name in old if old[name] and (lost := list(breaks(old[name], new[name])))}


def test_a_break_would_be_noticed():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert not list(breaks([a], [a, b]))
    for new in ([a], [b, a], [a, [*b[:2], "2"]], [a, b, ["c", "KEYWORD_ONLY", "required"]]):
        assert list(breaks([a, b], new))


@releases
def test_the_plug_in_of_the_manual_still_runs(release):
    assert runpy.run_path(str(HERE / release / "plug_in.py"))["result"].backend == "numpy"


@releases
def test_the_stored_samples_are_as_released(release):
    """The tests of the formats open these."""
    for line in (HERE / release / "samples.sha256").read_text().splitlines():
        digest, name = line.split()
        (path,) = HERE.parent.rglob(name)
        assert hashlib.sha256(path.read_bytes()).hexdigest() == digest
