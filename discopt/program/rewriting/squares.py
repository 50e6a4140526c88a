"""Taking squares back out of a quadratic objective. As chords they keep integers whole, and relax tightly."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from discopt.numerics.csr import magnitudes, with_data
from discopt.numerics.rounding import EXACT_INTEGERS, ROUNDING, is_whole
from discopt.program.network import Layer, Network
from discopt.program.pieces import Kind, piece
from discopt.program.program import Program, Squares

_SHORT = 3  # The products of a square of so few bits are fewer than its chords.
_MOST_WORK = 30_000_000  # Multiplications to multiply them out once more.


def unfold_squares(program: Program, of_bits: bool) -> tuple[Program, float] | None:
    """The same program with its `squares` as terms, and how far rounding may take its value from this one's.

    Unless `of_bits`, only if they hold integers: local search is quick on products of plain bits.
    """
    hint, digits = program.squares, program.digits
    if hint is None or hint.forms.shape[1] != program.size or not program.quadratic.nnz:
        return None
    lengths = np.diff(hint.forms.indptr)
    counted = np.zeros(len(lengths), dtype=bool) if digits is None else abs(hint.forms) @ digits.shared > 0
    chosen = np.flatnonzero(counted | (lengths > _SHORT))
    if not (len(chosen) if of_bits else counted.any()) or (lengths[chosen] ** 2.0).sum() > _MOST_WORK:
        return None
    squares = forms, shift, weight = Squares(hint.forms[chosen], hint.shift[chosen], hint.weight[chosen])
    size = np.abs(weight) @ (magnitudes(forms) + np.abs(shift)) ** 2
    size += np.abs(program.quadratic.data).sum() + np.abs(program.linear).sum() + abs(program.offset)
    numbers = forms.data, shift, weight, program.linear, program.quadratic.data, np.array(program.offset)
    rounding = ROUNDING * (size >= EXACT_INTEGERS or not all(is_whole(part).all() for part in numbers))

    quadratic, linear = _multiplied_out(squares)
    quadratic_sizes, linear_sizes = _multiplied_out(Squares(abs(forms), np.abs(shift), np.abs(weight)))
    quadratic, linear = program.quadratic - quadratic, program.linear - linear
    quadratic = quadratic.multiply(abs(quadratic) > rounding * quadratic_sizes).tocsr()
    quadratic.eliminate_zeros()
    quadratic.sort_indices()
    rest = replace(
        program,
        linear=linear * (np.abs(linear) > rounding * linear_sizes),
        quadratic=quadratic,
        offset=program.offset - float(weight @ shift**2),
        network=_with_layer(program, squares),
        squares=None,
    )
    return rest, 2 * rounding * size


def _multiplied_out(squares: Squares) -> tuple[sparse.csr_array, np.ndarray]:
    """The `quadratic` and `linear` that they add to a program."""
    forms, shift, weight = squares
    weighted = with_data(forms, forms.data * weight.repeat(np.diff(forms.indptr)))
    full = (forms.T @ weighted).tocsr()
    diagonal = full.diagonal()
    return 2 * (full - sparse.diags_array(diagonal)).tocsr(), diagonal + 2 * (shift @ weighted)


def _with_layer(program: Program, squares: Squares) -> Network:
    network = program.network or Network.empty(program.row_count, program.size)
    first, count = len(network.constant), len(squares.weight)
    layers = [
        layer._replace(
            feed=sparse.vstack([layer.feed, sparse.csc_array((count, len(layer.arguments)))], "csc")
        )
        for layer in network.layers
    ]
    places = np.full(count, program.row_count), np.arange(count)
    feed = sparse.csc_array((squares.weight, places), shape=(first + count, count))
    return Network(
        np.append(network.constant, squares.shift),
        sparse.vstack([network.linear, squares.forms], "csr"),
        network.pairs,
        (*layers, Layer(piece(Kind.SQUARE), first + np.arange(count)[:, None], feed)),
    )
