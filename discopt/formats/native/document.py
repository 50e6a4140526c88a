"""The envelope of a .discopt file, and checked access to what is in it."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from discopt.errors import FormatError
from discopt.expressions.coefficients import EXACT_BELOW, as_array
from discopt.formats.text import Source, quote
from discopt.numerics.rows import Array

VERSION = 2
"""Raised whenever an older reader would misunderstand a file. Every earlier version stays readable."""

_READER_OF = {"model": "discopt.read", "result": "discopt.Result.read", "checkpoint": "solve(checkpoint=...)"}
_CALLED = {dict: "an object", list: "a list", str: "text", int: "a whole number", bool: "true or false"}


def dump(kind: str, content: dict[str, Any], version: int = 1) -> str:
    """One field of the content to a line. `version` is the earliest that can say all of it."""
    head = {"format": "discopt", "version": version, "kind": kind, "sha256": _checksum(content)}
    fields = ",\n".join(f"{_compact(key)}: {_compact(value)}" for key, value in content.items())
    return f'{json.dumps(head)[:-1]}, "content": {{\n{fields}\n}}}}\n'


def load(source: Source, kind: str) -> Field:
    try:
        document = Field(source, json.loads(source.text), "")
        if not isinstance(document.value, dict) or document.value.get("format") != "discopt":
            raise source.error('this is not a .discopt file: it does not say "format": "discopt"')
        if (version := document["version"].integer(1)) > VERSION:
            raise source.error(
                f"the file has version {version}, and this discopt reads up to {VERSION}; upgrade it"
            )
        if (found := document["kind"].choice(_READER_OF)) != kind:
            raise source.error(f"the file holds a {found}, not a {kind}; read it with {_READER_OF[found]}")
        document.only("format", "version", "kind", "sha256", "content")
        if (stated := document.get("sha256")) and stated.value != _checksum(document["content"].value):
            raise source.error('the file is damaged: its checksum differs. If you edited it, remove "sha256"')
    except FormatError:
        raise
    except json.JSONDecodeError as error:
        raise source.error(f"the file is damaged or cut off: {error.msg}", error.lineno) from None
    except (ValueError, RecursionError):
        raise source.error(
            "the file is damaged: it has a number out of range, or is nested too deeply"
        ) from None
    return document["content"]


def plain_numbers(values: Array) -> list[Any]:
    """Whole numbers without a point, where that is true of all."""
    if values.dtype == object:
        return [value.item() if isinstance(value, np.generic) else value for value in values.ravel()]
    whole = (values == np.rint(values)).all() and np.abs(values).max(initial=0) < EXACT_BELOW
    return (values.astype(np.int64) if whole else values).ravel().tolist()


def plain_number(value: Any) -> Any:
    """JSON has no infinity, so that and NaN are written as text."""
    value = value.item() if isinstance(value, np.generic) else value
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True)
class Field:
    """A value in a document, and the path to it for messages."""

    source: Source
    value: Any
    path: str

    def error(self, cause: str) -> FormatError:
        return self.source.error(f"the file is damaged: {self.path.lstrip('.') or 'it'} {cause}")

    def typed(self, kind: type) -> Any:
        if type(self.value) is not kind:
            raise self.error(f"must be {_CALLED[kind]}")
        return self.value

    def get(self, key: str) -> Field | None:
        """An optional field; null counts as absent."""
        value = self.typed(dict).get(key)
        return None if value is None else Field(self.source, value, f"{self.path}.{key}")

    def __getitem__(self, key: str) -> Field:
        if (field := self.get(key)) is None:
            raise self.error(f"lacks {key!r}")
        return field

    def only(self, *keys: str) -> None:
        """A field that is not understood might change the meaning."""
        if unknown := self.typed(dict).keys() - keys:
            raise self.error(f"has the unknown field {quote(min(unknown))}")

    def each(self, count: int | None = None) -> list[Field]:
        return [Field(self.source, value, f"{self.path}[{k}]") for k, value in enumerate(self.listed(count))]

    def listed(self, count: int | None = None, *kinds: type) -> list[Any]:
        values = self.typed(list)
        if count is not None and len(values) != count:
            raise self.error(f"must have {count} entries, not {len(values)}")
        if kinds and not set(map(type, values)) <= set(kinds):
            raise self.error(f"must hold only values of type {' or '.join(kind.__name__ for kind in kinds)}")
        return values

    def choice(self, options: Collection[str]) -> str:
        if self.typed(str) not in options:
            raise self.error(f"must be one of {', '.join(options)}, not {quote(self.value)}")
        return self.value

    def integer(self, lowest: int, highest: float = math.inf) -> int:
        if not lowest <= self.typed(int) <= highest:
            raise self.error(f"must be from {lowest} to {highest}")
        return self.value

    def number(self) -> Any:
        if self.value in ("inf", "-inf", "nan"):
            return float(self.value)
        if type(self.value) not in (int, float):
            raise self.error("must be a number")
        return self.value

    def integers(self, lowest: int, highest: int, count: int | None = None) -> Array:
        values = self.listed(count, int)
        if values and not lowest <= min(values) <= max(values) <= highest:
            raise self.error(f"must hold numbers from {lowest} to {highest}")
        return np.array(values, dtype=np.int64)

    def coefficients(self, count: int) -> Array:
        """Finite numbers; integers of any size stay exact."""
        return as_array(self.listed(count, int, float))


def _compact(value: Any, sort_keys: bool = False) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False, sort_keys=sort_keys)


def _checksum(content: Any) -> str:
    """Of the data, not the bytes, so that new line ends or indentation do no harm."""
    return hashlib.sha256(_compact(content, sort_keys=True).encode()).hexdigest()
