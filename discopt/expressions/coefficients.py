"""Numbers from the user: checked, copied, and held without overflow or loss."""

from __future__ import annotations

import math
from collections.abc import Iterable
from datetime import date, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from discopt.errors import ModelError
from discopt.expressions.labels import is_instance
from discopt.numerics.rows import Array, Rows, check_nonzeros

EXACT_BELOW = 2**53
"""float64 holds every integer of smaller magnitude."""

Number = int | float
_SMALL_INTEGERS = (np.integer, bool, np.bool_)
_TIMES = (np.timedelta64, np.datetime64, date, timedelta)
_IN_UNITS = 'choose a unit, as in (end - start) / np.timedelta64(1, "h")'


def as_number(value: Any) -> Number | None:
    """A plain finite number as a Python one, an `int` if it is whole; None for anything else."""
    kind = type(value)
    if kind is float or kind is np.float64:
        if value.is_integer():
            return int(value)
        return float(value) if math.isfinite(value) else None
    if kind is int:
        return value if value.bit_length() < 1024 else None
    return int(value) if isinstance(value, _SMALL_INTEGERS) and kind is not np.timedelta64 else None


def pack(numbers: Any) -> Array:
    """Numbers that are known to be finite, as float64 if that loses nothing."""
    try:
        result = np.array(numbers, dtype=np.float64)
    except OverflowError:
        raise ModelError("a coefficient is beyond 1e308; scale the data down") from None
    return np.array(numbers, dtype=object) if np.abs(result).max(initial=0) >= EXACT_BELOW else result


def as_array(values: Any) -> Array:
    """A private copy, in float64 or, for larger integers than that holds, in objects."""
    if is_instance(values, "torch", "Tensor"):
        values = _from_torch(values)
    if sparse.issparse(values):
        check_nonzeros(math.prod(values.shape))
        rows = as_rows(values).merged()
        dense = np.zeros((len(rows), values.shape[-1]), dtype=rows.data.dtype)
        dense[rows.owners, rows.columns] = rows.data
        return dense.reshape(values.shape)
    if isinstance(values, np.ma.MaskedArray):
        values = values.tolist()  # With None for what is masked.
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ModelError("the rows of these coefficients differ in length; give a full table") from error
    check_nonzeros(array.size)
    kind = array.dtype.kind
    if kind in "mM":
        raise ModelError(f"a coefficient must be a finite real number, not {array.dtype}; {_IN_UNITS}")
    if kind in "biu":
        return pack(array)
    # In a list, one float turns all into floats, and one text turns all into text.
    if kind != "f" or (isinstance(values, list | tuple) and (np.abs(array) >= EXACT_BELOW).any()):
        return _from_objects(np.array(values, dtype=object))
    finite = np.isfinite(array)
    if not finite.all():
        position = int(finite.argmin())
        raise _not_a_number(float(array.flat[position]), position, array.shape)
    return _widen(array) if array.itemsize < 8 else array.astype(np.float64)


def as_rows(matrix: Any) -> Rows:
    """A sparse matrix; a sparse vector gives one row."""
    entries = matrix.tocoo()
    owners, columns = entries.row.astype(np.int64), entries.col.astype(np.int64)
    finite = np.isfinite(entries.data)
    if not finite.all():
        first = finite.argmin()
        position = int(owners[first] * matrix.shape[-1] + columns[first])
        raise _not_a_number(entries.data[first].item(), position, matrix.shape)
    return Rows.from_entries(math.prod(matrix.shape[:-1]), owners, columns, as_array(entries.data))


def is_sparse(values: Any) -> bool:
    return sparse.issparse(values) or (
        is_instance(values, "torch", "Tensor") and str(values.layout) != "torch.strided"
    )


def as_sparse(values: Any) -> Any:
    return values if sparse.issparse(values) else _from_torch(values)


def _from_torch(tensor: Any) -> Any:
    tensor = tensor.detach().cpu()
    if str(tensor.dtype) == "torch.bfloat16":
        tensor = tensor.float()
    if not is_sparse(tensor):
        return tensor.numpy()
    entries = tensor.to_sparse_coo().coalesce()
    return sparse.coo_array((entries.values().numpy(), tuple(entries.indices().numpy())), tuple(tensor.shape))


def _widen(narrow: Array) -> Array:
    """float32's 0.1 means 0.1, not 0.10000000149: take the short decimal that rounds to each value."""
    wide = narrow.astype(np.float64).ravel()
    pending = np.flatnonzero(wide != np.rint(wide))
    precision = np.finfo(narrow.dtype).precision
    for digits in range(precision, precision + 3):
        values = wide[pending]
        scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(values))))
        short = np.rint(values * scale) / scale
        same = short.astype(narrow.dtype) == values
        wide[pending[same]] = short[same]
        pending = pending[~same]
    return wide.reshape(narrow.shape)


def _from_objects(array: Array) -> Array:
    numbers = []
    for position, value in enumerate(array.flat):
        number = as_number(value)
        if number is None and isinstance(value, np.floating) and np.isfinite(value):
            number = as_array(value).item()
        elif number is None and _is_real(value):
            number = int(value) if value == int(value) else float(value)
        if number is None:
            raise _not_a_number(value, position, array.shape)
        numbers.append(number)
    return pack(numbers).reshape(array.shape)


def _is_real(value: Any) -> bool:
    if is_instance(value, "sympy", "Expr"):
        return bool(value.is_number and value.is_real)
    try:
        return isinstance(value, Real | Decimal) and not isinstance(value, _TIMES) and math.isfinite(value)
    except OverflowError:
        raise ModelError("a coefficient is beyond 1e308; scale the data down") from None


def _not_a_number(value: Any, position: int, shape: tuple[int, ...]) -> ModelError:
    index = tuple(map(int, np.unravel_index(position, shape))) if shape else ()
    place = f" at position {index[0] if len(index) == 1 else index}" if index else ""
    unordered = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    advice = "pass a list or an array" if unordered else "correct or fill in the data"
    advice = _IN_UNITS if isinstance(value, _TIMES) else advice
    return ModelError(
        f"a coefficient must be a finite real number, but {value!r:.60}{place} is not; {advice}"
    )
