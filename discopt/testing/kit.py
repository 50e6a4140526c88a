"""Running the checks, and reporting on them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from discopt.backends import Backend
from discopt.testing import checks

# Each check, and the capability without which it is skipped.
_CHECKS: list[tuple[Callable[[Backend], None], str | None]] = [
    (checks.capabilities_are_declared, None),
    (checks.descent_follows_the_rule, None),
    (checks.paper_follows_the_rule, "paper"),
    (checks.noise_is_fair, None),
    (checks.sweeps_follow_their_energy, None),
    (checks.sweeps_keep_fixed_variables, None),
    (checks.small_optima_are_reached, None),
    (checks.large_programs_stay_exact, None),
    (checks.edge_cases_are_handled, None),
    (checks.runs_repeat_exactly, None),
    (checks.long_jobs_yield, None),
    (checks.formulas_are_followed, "formulas"),
    (checks.callables_are_followed, "torch_functions"),
]
_BY_NAME = {check.__name__.replace("_", " "): (check, needed) for check, needed in _CHECKS}

CHECK_NAMES = tuple(_BY_NAME)


@dataclass(frozen=True)
class Outcome:
    """How one check went."""

    name: str
    status: Literal["passed", "failed", "skipped"]
    detail: str = ""


def run_checks(backend: Backend, names: Iterable[str] = CHECK_NAMES) -> Iterator[Outcome]:
    """Run the checks one by one. Whatever the backend raises becomes a failed `Outcome`."""
    for name in names:
        check, needed = _BY_NAME[name]
        if needed and needed not in backend.capabilities:
            yield Outcome(name, "skipped", f"the backend does not declare {needed!r}")
            continue
        try:
            check(backend)
        except Exception as error:
            yield Outcome(name, "failed", str(error) if isinstance(error, AssertionError) else repr(error))
        else:
            yield Outcome(name, "passed")


def check_backend(backend: Backend, names: Iterable[str] = CHECK_NAMES) -> None:
    """Raise an `AssertionError` that lists every check that the backend fails."""
    failed = [outcome for outcome in run_checks(backend, names) if outcome.status == "failed"]
    if failed:
        raise AssertionError("\n".join(f"{outcome.name}: {outcome.detail}" for outcome in failed))
