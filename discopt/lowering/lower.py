"""From a model to the `Program` that is searched, and from the search's bits back to the model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from discopt.errors import ModelError
from discopt.expressions.assignment import read_assignment
from discopt.expressions.checking import Checker
from discopt.expressions.forms import Forms
from discopt.expressions.solution import Solution, Violation
from discopt.lowering.disguised import RowSet, linearise
from discopt.lowering.encoding import Encoding
from discopt.lowering.margins import with_margins
from discopt.lowering.nesting import LayerBuilder, split_constant
from discopt.lowering.one_hot import encode
from discopt.lowering.pair_tables import tabulate
from discopt.lowering.sums import Sums
from discopt.numerics.rows import Rows
from discopt.program.program import Bits, Indices, Program

if TYPE_CHECKING:
    from discopt.expressions.statement import Statement


class Lowered:
    """A model as it was when lowered. Everything but `program` is computed on the model as written."""

    def __init__(self, checker: Checker, sign: int) -> None:
        self.sign = sign
        """-1 if the model is maximised; the program is always minimised."""
        self.checker = checker
        self.encoding: Encoding
        self.origin: Indices
        """The model's row for each of the program's; those of the encoding are numbered after them."""
        if (tabulated := tabulate(checker.circuit, checker.sides, sign)) is not None:
            self.program, self.encoding, self.origin = tabulated
            return
        circuit, sides, self.encoding = encode(checker.circuit, checker.sides)
        forms = Forms(circuit)
        rows = linearise(forms, circuit.outputs[:-1], sides, thrifty=True)
        self.origin = rows.origin
        objective = forms.of(circuit.outputs[-1:]).scaled(sign)
        program = _assemble(Sums(forms, self.encoding, Rows.stack([rows.forms, objective])), rows)
        self.program = with_margins(program, forms, rows.origin)

    def judge(self, bits: Bits) -> int | float | None:
        """The exact objective times `sign`; None if the point is infeasible or a function undefined."""
        if not self.encoding.is_valid(bits):
            return None
        value = self.checker.value_if_feasible(self.encoding.decode(bits))
        return None if value is None else self.sign * value + 0

    def solution(self, bits: Bits, objective: float | None = None) -> Solution:
        """`objective` saves evaluating a point that `judge` has seen."""
        return self.checker.solution(self.encoding.decode(bits), objective)

    def violations(self, bits: Bits) -> tuple[Violation, ...]:
        return self.checker.verdict(self.encoding.decode(bits)).violations

    def encode(self, start: Any) -> NDArray[np.int8]:
        """The bits of ``{variable or name: values}``, a solution or a result; -1 where none is given."""
        return self.encoding.encode(read_assignment(self.checker.circuit, start))

    def row_names(self, rows: ArrayLike) -> tuple[str, ...]:
        """The user's names for rows of the program; a constraint that became several rows is named once."""
        origins = dict.fromkeys(self.origin[np.asarray(rows, dtype=np.int64)].tolist())
        written = [row for row in origins if row < len(self.checker.sides)]
        return tuple(self.checker.row_names(np.array(written, dtype=np.int64)))


@np.errstate(over="ignore", invalid="ignore")
def lower(model: Statement) -> Lowered:
    return Lowered(model._checker(), -1 if model.sense == "maximize" else 1)


def _assemble(sums: Sums, rows: RowSet) -> Program:
    circuit, bits, count = sums.forms.circuit, sums.encoding.size, sums.objective
    builder = LayerBuilder(sums) if any(stage.op != "linear" for stage in circuit.stages) else None
    linear, quadratic = sums.linear(), sums.quadratic()
    if not (np.isfinite(linear.data).all() and np.isfinite(quadratic.data).all()):
        raise ModelError("multiplied out, a coefficient of the model is beyond 1e308; scale the data down")
    constants, matrix = split_constant(linear.between(0, count), bits)
    objective = linear.between(count, count + 1)
    costs = np.zeros(1 + bits)
    costs[objective.columns] = objective.data
    return Program(
        linear=costs[1:],
        quadratic=quadratic,
        offset=float(costs[0]),
        rows=matrix,
        lower=np.where(rows.sides <= 0, 0.0 - constants, -np.inf),
        upper=np.where(rows.sides >= 0, 0.0 - constants, np.inf),
        tolerance=rows.tolerance,
        network=None if builder is None else builder.network(linear),
        faithful=circuit.ranges.fits_float and (builder is None or builder.faithful),
        digits=sums.encoding.as_digits(),
        squares=builder.squares() if builder is not None and count else None,
    )
