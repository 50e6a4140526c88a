"""`Model`: an objective and constraints, to be solved, checked or written to a file."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

from discopt.expressions.listing import model_latex, model_text
from discopt.expressions.statement import Statement

if TYPE_CHECKING:
    from discopt.result import Result
    from discopt.search.settings import Conga

Sense = Literal["minimize", "maximize"]


class Model(Statement):
    """An optimisation problem. Its methods change it and return it, so they can be chained.

    >>> from discopt import Binary
    >>> x = Binary("x", 3)
    >>> model = Model().maximize([5, 4, 3] @ x).subject_to([2, 3, 4] @ x <= 5, name="weight")
    >>> model.evaluate({x: [1, 1, 0]}).objective
    9
    """

    @classmethod
    def _of(cls, statement: Statement) -> Model:
        model = cls()
        vars(model).update(vars(statement.copy()))
        return model

    def solve(
        self,
        backend: Any = "auto",
        device: Any = None,
        time_limit: float | None = None,
        target: float | None = None,
        gap: float | None = None,
        seed: int | None = None,
        threads: int | None = None,
        start: Any = None,
        method: Conga | None = None,
        callback: Callable[[Result], object] | None = None,
        progress: bool | str = "auto",
        checkpoint: str | os.PathLike[str] | None = None,
        cluster: Any = None,
        pool: int | None = None,
        distance: int | None = None,
    ) -> Result:
        """Search for the best feasible point. With no limit given, this ends on proof or on stagnation.

        Args:
            backend: "auto", "cpu", "torch", "cupy", a plug-in's name, or a backend object.
            device: Where torch or CuPy runs, such as "cuda:1".
            time_limit: Seconds after which the best answer so far is returned.
            target: Stop at an objective this good.
            gap: Stop when the objective is within this share of a proven bound.
            seed: Makes a run with a work limit repeatable.
            threads: How many processor cores to use; all by default.
            start: ``{variable: values}``, which may be partial or infeasible, or an earlier result.
            method: The search settings, a `Conga`.
            callback: Called with the result so far on each new best; returning True stops.
            progress: Whether to show progress; "auto" does in a terminal or notebook.
            checkpoint: A file to save the search to, and to resume from.
            cluster: A Dask client or address to spread the search over.
            pool: Find this many of the best solutions, for `Result.pool`.
            distance: In how many entries any two of them must differ; 1 by default.
        """
        from discopt.solve import solve

        return solve(
            self,
            backend=backend,
            device=device,
            time_limit=time_limit,
            target=target,
            gap=gap,
            seed=seed,
            threads=threads,
            start=start,
            method=method,
            callback=callback,
            progress=progress,
            checkpoint=checkpoint,
            cluster=cluster,
            pool=pool,
            distance=distance,
        )

    def write(self, path: str | os.PathLike[str], format: str | None = None) -> None:
        """Save the model in the format that `format`, or else the extension of `path`, names."""
        from discopt.formats import write

        write(self, path, format)

    def __repr__(self) -> str:
        return model_text(self)

    def _repr_latex_(self) -> str:
        return model_latex(self)
