"""`Formula`: a template as a SymPy formula, and as tapes that every backend can run."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from discopt.numerics.arrays import Floats
from discopt.program.intervals import INTERVAL_RULES
from discopt.program.slopes import with_slopes
from discopt.program.tape import Tape, array_rules

_NUMPY_RULES = array_rules(np)


class Formula:
    """A real function of a few symbols. The value is computed as written, so its domain never widens.

    >>> import sympy
    >>> u = sympy.Symbol("u", real=True)
    >>> formula = Formula(sympy.log(u), [u])
    >>> formula.evaluate([[1.0, 0.0]]).tolist(), formula.gradient
    ([0.0, nan], (1/u,))
    """

    def __init__(self, expression: Any, symbols: Iterable[Any]) -> None:
        import sympy

        from discopt.program.tape_printer import TapePrinter

        self.expression = sympy.sympify(expression, strict=True)
        self.symbols = tuple(symbols)
        printer = TapePrinter(self.symbols)
        self.tape = printer.tape([printer.slot(self.expression)])
        """Its one output is the value."""

    @cached_property
    def gradient(self) -> tuple[Any, ...]:
        """The derivative by each symbol. At a kink it is the mean of the two sides; jumps are ignored."""
        from discopt.program.tape_printer import derivatives

        return derivatives(self.expression, self.symbols)

    @cached_property
    def gradient_tape(self) -> Tape:
        """Its outputs are the value, then the derivative by each symbol, which may be NaN on its own."""
        return with_slopes(self.tape)

    def evaluate(self, arguments: ArrayLike) -> Floats:
        """[arity, ...] -> [...], NaN where undefined or not finite."""
        columns = np.asarray(arguments, dtype=np.float64)
        with np.errstate(all="ignore"):
            (value,) = self.tape.run(columns, _NUMPY_RULES)
        return np.where(np.isfinite(value), np.broadcast_to(value, columns.shape[1:]), np.nan)

    def bounds(self, low: ArrayLike, high: ArrayLike) -> tuple[Floats, Floats]:
        """For a box [arity, ...], limits [...] on the value at its defined points; possibly infinite."""
        sides = np.asarray(low, dtype=np.float64), np.asarray(high, dtype=np.float64)
        with np.errstate(all="ignore"):
            ((least, most),) = self.tape.run(list(zip(*sides, strict=True)), INTERVAL_RULES)
        zeros = np.zeros(sides[0].shape[1:])
        return least + zeros, most + zeros

    @property
    def _key(self) -> tuple[Any, ...]:
        return self.tape.arity, self.tape.steps.tobytes(), self.tape.constants.tobytes(), self.tape.outputs

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"Formula({self.expression}, {self.symbols})"


class Written(Formula):
    """A formula whose tape was written directly. SymPy is loaded only if its `expression` is read."""

    def __init__(self, tape: Tape, spell: Callable[[Sequence[Any]], Any]) -> None:
        self.tape, self._spell = tape, spell

    @cached_property
    def symbols(self) -> tuple[Any, ...]:  # type: ignore[override]
        import sympy

        return tuple(sympy.Symbol(f"u{at}", real=True) for at in range(self.tape.arity))

    @cached_property
    def expression(self) -> Any:
        return self._spell(self.symbols)
