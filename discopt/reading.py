"""`discopt.read`: a model from a file in any format or benchmark layout."""

from __future__ import annotations

from numbers import Integral

from discopt import formats
from discopt.errors import FormatError, ModelError
from discopt.formats.build import build
from discopt.formats.problem import Problem
from discopt.formats.text import PathLike, Source
from discopt.layouts import READERS
from discopt.layouts.instance import Instance
from discopt.model import Model


def read(path: PathLike, format: str | None = None, index: int = 0) -> Model:
    """Read a model from a plain or compressed file.

    `format` is needed only where the extension does not tell it, as for the benchmark layouts.
    `index` picks one instance, counted from 0, of a file that holds several.
    """
    if not isinstance(index, Integral) or index < 0:
        raise FormatError(f"index counts a file's instances from 0, so it cannot be {index!r}")
    return parse(Source.open(path), format, int(index))


def parse(source: Source, format: str | None = None, index: int = 0) -> Model:
    """`read` for a file that is open already."""
    return as_model(content_of(source, format, index), source)


def content_of(source: Source, format: str | None, index: int) -> Problem | Model:
    """A standard format's flat arrays, or any other file's model."""
    name = formats.format_name(source.name, format)
    if name not in formats.FORMATS and name not in READERS:
        raise FormatError(
            f"{formats.unknown_format(source.name, format)}. Give the format as one of: "
            f"{', '.join(formats.FORMATS)}; or as a benchmark layout: {', '.join(READERS)}"
        )
    if not source.text or source.text.isspace():
        raise source.error("the file is empty", 1)
    if index and name in formats.FORMATS:
        raise source.error(f"the file holds one model, so there is no index {index}")
    try:
        if name not in formats.FORMATS:
            return _bundled(READERS[name](source, index))
        content = formats.parse(source, name)
    except ModelError as error:
        raise source.error(str(error)) from error
    return content if isinstance(content, Problem) else Model._of(content)


def as_model(content: Problem | Model, source: Source) -> Model:
    try:
        return Model._of(build(content)) if isinstance(content, Problem) else content
    except ModelError as error:
        raise source.error(str(error)) from error


def _bundled(instance: Instance) -> Model:
    from discopt import models

    return getattr(models, instance.model)(*instance.arguments, **instance.options)
