"""A `Program` as the arrays of program.cuh, still on the host."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np
from scipy import sparse

from discopt.backends.cupy.gather import gather_table, parted_table, starts_of
from discopt.backends.cupy.structs import Fields
from discopt.program.network import Network, Pairs
from discopt.program.program import Indices, Program
from discopt.program.structure import Structure

if TYPE_CHECKING:
    from discopt.program.formula import Formula


class Tables:
    """The fields of the `Program` struct, and the sizes that per-agent arrays take from them."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.network = program.network or _no_network(program)
        self.sums = len(self.network.constant)
        constant = self.network.constant.copy()
        constant[program.row_count] += program.offset
        self.fields: Fields = {
            "size": program.size,
            "rows": program.row_count,
            "sums": self.sums,
            "constant": constant,
            "lower": program.lower,
            "upper": program.upper,
            "tolerance": program.tolerance,
            "inverse_scale": 1 / program.row_scale,
            "quadratic": sparse_fields(program.quadratic),
            **self._polynomials(),
            **self._layers(),
        }
        self.terms, self.arguments = len(self.fields["term_kind"]), len(self.fields["argument_sum"])
        self.slots = max(self.fields[table]["split_slots"][-1] for table in ("polynomial", "fed", "read"))

    def _polynomials(self) -> Fields:
        program, pairs = self.program, self.network.pairs
        outer = sparse.vstack([program.rows, sparse.csr_array(program.linear[None])], format="coo")
        inner, products = self.network.linear.tocoo(), sparse.triu(program.quadratic, format="coo")
        linear = [(each.row, each.col, np.full(each.nnz, -1), each.data) for each in (outer, inner)]
        objective = np.full(products.nnz, program.row_count), products.row, products.col, products.data

        row, source, second, weight = map(np.concatenate, zip(*linear, pairs, objective, strict=True))
        order = np.argsort(row, kind="stable")
        lengths, everything = np.bincount(row, minlength=self.sums), np.array([0, self.sums])
        by_sum = {
            "polynomial": gather_table(
                np.arange(self.sums), lengths, everything, source[order], weight[order]
            ),
            "second": second[order] if (second >= 0).any() else None,
        }

        mirrored = pairs.target, pairs.second, pairs.first, pairs.weight
        row, source, second, weight = map(np.concatenate, zip(*linear, pairs, mirrored, strict=True))
        order = np.argsort(source.astype(np.int64) * self.sums + row, kind="stable")
        starts = starts_of(np.bincount(source, minlength=program.size))
        return by_sum | {
            "columns": {"starts": starts, "index": row[order], "weight": weight[order]},
            "partner": second[order] if len(pairs.weight) else None,
        }

    def _layers(self) -> Fields:
        layers = self.network.layers
        kinds: dict[object, int] = {formula: kind for kind, formula in enumerate(formulas_of(self.program))}
        counts, arities = np.array([each.arguments.shape for each in layers], dtype=int).reshape(-1, 2).T
        term_layer = np.repeat(np.arange(len(layers)), counts)
        argument_term = np.repeat(np.arange(len(term_layer)), arities[term_layer])
        argument_sum = np.concatenate([_nothing(), *(each.arguments.ravel() for each in layers)])
        feeds = sparse.vstack(
            [sparse.csr_array((0, self.sums)), *(each.feed.T for each in layers)], format="csr"
        )
        fed, arguments = feeds.tocoo(), np.arange(len(argument_sum))
        return {
            "layers": len(layers),
            "layer_terms": starts_of(counts),
            "term_kind": np.array([kinds[each.template] for each in layers], dtype=int)[term_layer],
            "term_arguments": starts_of(arities[term_layer]),
            "argument_sum": argument_sum,
            "argument_term": argument_term,
            "feeds": sparse_fields(feeds),
            "fed": parted_table(len(layers), term_layer[fed.row], fed.col, fed.row, fed.data),
            "read": parted_table(
                len(layers), term_layer[argument_term], argument_sum, arguments, np.ones(len(arguments))
            ),
        }


def formulas_of(program: Program) -> list[Formula]:
    """Each once, so that models with the same formulas share a compiled kernel, however deep they nest."""
    layers = () if program.network is None else program.network.layers
    return list(dict.fromkeys(cast("Formula", layer.template) for layer in layers))


def sparse_fields(matrix: sparse.csr_array) -> Fields:
    return {"starts": matrix.indptr, "index": matrix.indices, "weight": matrix.data}


def group_fields(structure: Structure) -> Fields:
    members = {"starts": structure.group_starts, "items": structure.members}
    return {"groups": structure.group_count, "members": members, "group_of": structure.group_of}


def _nothing() -> Indices:
    return np.zeros(0, dtype=int)


def _no_network(program: Program) -> Network:
    sums = program.row_count + 1
    pairs = Pairs(_nothing(), _nothing(), _nothing(), np.zeros(0))
    return Network(np.zeros(sums), sparse.csr_array((sums, program.size)), pairs, ())
