"""A run on a model whose calls are the cost: one with a black box, or with a torch function that is slow."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from discopt.backends.contract import Backend
from discopt.backends.registry import resolve
from discopt.errors import SettingsError
from discopt.expressions.blackbox import BlackBox
from discopt.formats.text import PathLike
from discopt.lowering.lower import Lowered
from discopt.lowering.written import Rules
from discopt.program.program import Bits, Mask, Program
from discopt.result import Result
from discopt.run import Run, Start
from discopt.runtime import calls
from discopt.search.blackbox.cheap import split
from discopt.search.settings import Conga, PaperConga
from discopt.search.tracker import Tracker

_DESCENT_POINTS = 2000  # With time for fewer, a function's gradient is of no use.


def _functions(lowered: Lowered) -> list[Any]:
    return [stage.parameter for stage in lowered.checker.circuit.stages if stage.op == "call"]


def is_costly(lowered: Lowered, method: Conga, time_limit: float | None) -> bool:
    """A run without a clock must repeat, so only one with a clock may find a torch function slow."""
    functions = _functions(lowered)
    if any(isinstance(function, BlackBox) for function in functions):
        if isinstance(method, PaperConga):
            raise SettingsError("Conga.paper() needs gradients, which a black box lacks; leave out method=")
        return True
    if time_limit is None or method.generations is not None or isinstance(method, PaperConga):
        return False
    return any(_is_slow(function, time_limit / _DESCENT_POINTS) for function in functions)


def _is_slow(function: Any, seconds: float) -> bool:
    """Whether each further point of a batch takes so long. The best of three, but for a plain case."""

    def cost(count: int) -> float:
        began = time.perf_counter()
        function.on_host(np.full((count, *function.shape), 0.5))
        return time.perf_counter() - began

    for _ in range(3):
        if (alone := cost(1)) < seconds or alone > 100 * seconds:
            return alone > seconds
        if cost(5) - alone < 4 * seconds:
            return False
    return True


class CostlyRun(Run):
    """Nothing but its search makes calls: to the rest of the run, a point not yet tried is infeasible."""

    _may_list = False

    def _turn_to(self, lowered: Lowered, tracker: Tracker) -> None:
        super()._turn_to(lowered, tracker)
        tracker.judge = lowered.judge  # A verdict on a point not yet tried must not be remembered.
        self._narrowed = lowered

    @cached_property
    def _calls(self) -> calls.Calls:
        own = calls.current.get()
        assert own is not None
        return own

    @cached_property
    def searched(self) -> Program:
        return split(self.lowered.program)[0]

    def resume(self, path: PathLike) -> None:
        with self._calls.closed():
            super().resume(path)
            assert self._saver is not None
            if not len(self._saver.resumed.points):
                self._saver.save()  # What identifies the model must not depend on the calls to come.

    def here(self, backend: Backend, threads: int, start: Start, width: int = 1) -> None:
        from discopt.search.blackbox.sparing import Sparing
        from discopt.search.blackbox.trying import Trials

        lowered, (program, tracker) = self._narrowed, self._part
        functions = _functions(lowered)
        self._calls.slow.update(functions)
        given = [] if start is None else [start == 1]
        given += (
            [] if self._saver is None or lowered is not self.lowered else list(self._saver.resumed.points)
        )
        admits = partial(self._admits, lowered, _cheap_rows(lowered))
        trials = Trials(program, admits, self._calls, tracker, self.seed)
        width = max(width, *(function.workers for function in functions))
        starts = np.array(given, dtype=np.uint8).reshape(len(given), program.size)
        Sparing(trials, backend, self.method, threads, width).run(starts)

    def on_cluster(
        self, cluster: Any, backend: str | Backend, device: str | None, threads: int | None, start: Start
    ) -> None:
        from discopt.search.blackbox.cluster import on_cluster

        with on_cluster(self._calls, cluster) as width:
            self.here(resolve("cpu", None, self.searched, False), threads or 1, start, width)

    def guarded(self, search: Callable[[Start], None], start: Start) -> None:
        """What a function raises comes out as it is, with the result so far as its `result`."""
        try:
            with self._calls.closed():
                super().guarded(search, start)
        except Exception as error:
            self.tracker.stop("error")
            error.result = self.result()  # type: ignore[attr-defined]
            error.add_note("discopt: the best result so far is this error's attribute `result`")
            raise

    def result(self) -> Result:
        with self._calls.closed():
            return super().result()

    def _explain(self) -> None:
        """A smaller conflict would take calls."""
        rules = Rules(self.lowered)
        self._conflict = rules.names(np.arange(rules.count))

    def _admits(self, lowered: Lowered, cheap: Mask, bits: Bits) -> bool:
        with self._calls.closed():
            return not lowered.checker.excess(lowered.encoding.decode(bits))[cheap].any()


def _cheap_rows(lowered: Lowered) -> Mask:
    circuit = lowered.checker.circuit
    costly = np.zeros(circuit.size, dtype=bool)
    for stage in circuit.stages:
        read = costly[stage.arguments]
        if stage.op == "linear":
            costly[stage.slots] = np.bincount(stage.parameter.owners, read, stage.count) > 0
        else:
            costly[stage.slots] = read.any(axis=0) | (stage.op == "call")
    return ~costly[circuit.outputs[:-1]]
