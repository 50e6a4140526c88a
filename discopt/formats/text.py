"""The one place that opens, unpacks and decodes input, and that writes files."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import secrets
import shutil
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from discopt import limits
from discopt.errors import FormatError

PathLike = str | os.PathLike[str]

_CHUNK = 2**20  # A bomb is noticed at most this many bytes past the limit.
_KEPT = 2**26  # Larger contents are first measured and then unpacked again, so a bomb takes little memory.
_SNIFFED = 4096  # Enough to tell UTF-16 without a byte-order mark by its zero bytes.
_UNMENTIONED = 1_000_000  # Variables that a file may count without using them; each takes about 60 bytes.
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")  # As in text that was saved from a terminal.
_QUOTED = 40  # Characters of a file's own text that a message repeats.


class CannotHold(FormatError):
    """Raised by a writer, with the part of the model that its format has no words for."""


class _Packing(NamedTuple):
    magic: tuple[bytes, ...]
    open: Callable[[io.BytesIO], Any]
    compress: Callable[[bytes], bytes]


_PACKINGS = {
    ".gz": _Packing((b"\x1f\x8b",), gzip.open, partial(gzip.compress, compresslevel=6, mtime=0)),
    ".xz": _Packing((b"\xfd7zXZ\x00",), lzma.open, lzma.compress),
    ".bz2": _Packing(tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)), bz2.open, bz2.compress),
}
# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


@dataclass(frozen=True)
class Source:
    """The text of an input file, with "\\n" ending its lines, and the name that messages call it."""

    name: str
    text: str
    guessed_encoding: bool = False
    """The file was not Unicode and was read as Windows-1252: letters beyond ASCII may be wrong."""

    @classmethod
    def open(cls, path: PathLike, encoding: str | None = None) -> Source:
        """Read a plain, gzip, xz or bz2 file. The encoding is detected unless it is given."""
        return cls.from_bytes(*read_bytes(path), encoding)

    @classmethod
    def from_bytes(cls, name: str, data: bytes, encoding: str | None = None) -> Source:
        """What `open` gives for a file with these contents."""
        text, guessed = _decode(name, _unpack(name, data), encoding)
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if "\x1b" in text:
            text = _COLOUR.sub("", text)
        # DOS tools end a file with Ctrl-Z.
        source = cls(name, text.lstrip("\ufeff").removesuffix("\x1a"), guessed)
        if "\0" in text:
            raise source.error_at(text.index("\0"), "this is not a text file: it holds a zero byte")
        return source

    def error(self, cause: str, line: int | None = None) -> FormatError:
        """An error to raise, reading "file:line: cause". Lines count from 1."""
        return FormatError(f"{self.name}: {cause}" if line is None else f"{self.name}:{line}: {cause}")

    def warn(self, remark: str, line: int) -> None:
        """Say that something in the file was passed over, or that solvers differ on it."""
        warnings.warn(f"{self.name}:{line}: {remark}", stacklevel=2)

    def check_claim(self, count: float, what: str, line: int) -> None:
        """A few bytes must not be able to ask for gigabytes."""
        if count > _UNMENTIONED + len(self.text):
            raise self.error(
                f"a file of {len(self.text):,} characters cannot use {count:,.0f} {what}; "
                "number them from 1 without gaps",
                line,
            )

    def error_at(self, offset: int, cause: str) -> FormatError:
        """`error` for the line that holds ``text[offset]``."""
        return self.error(cause, self.text.count("\n", 0, offset) + 1)

    def error_at_end(self, cause: str) -> FormatError:
        """`error` for the last line that is not blank: where a cut-off file stops."""
        return self.error_at(len(self.text.rstrip()), cause)


def read_bytes(path: PathLike) -> tuple[str, bytes]:
    """The name that messages call a file, and its contents as they are."""
    name = str(_path(path))
    try:
        with open(name, "rb") as stream:
            check_size(name, os.fstat(stream.fileno()).st_size)
            return name, _read_all(name, stream, limits.file_bytes) or b""
    except OSError as error:
        raise FormatError(f"{name}: cannot be read: {error.strerror or error}") from error


def quote(text: str) -> str:
    """A piece of a file, made short and printable for a message."""
    return repr(text if len(text) <= _QUOTED else text[:_QUOTED] + "...")


def extension(path: PathLike) -> str:
    """The lower-case extension under any compression: ".mps" for "A.MPS.gz"."""
    file = _path(path)
    return (file.with_suffix("") if file.suffix.lower() in _PACKINGS else file).suffix.lower()


def check_writable(path: PathLike) -> None:
    """Raise now if `write_atomically` would be refused. The file itself is not touched."""
    try:
        if not _is_stream(_path(path)):
            _create_beside(_target(path)).unlink()
    except OSError as error:
        raise _unwritable(path, error) from error


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace a file whole or not at all. Text is UTF-8; a name ending in .gz, .xz or .bz2 compresses."""
    file = _path(path)
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    if packing := _PACKINGS.get(file.suffix.lower()):
        data = packing.compress(data)
    try:
        if _is_stream(file):
            file.write_bytes(data)
        else:
            _replace(_target(file), data)
    except OSError as error:
        raise _unwritable(path, error) from error


def _path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise FormatError(f"expected the path of a file, not {quote(str(path))}")
    return Path(os.path.expanduser(path))


def check_size(name: str, size: int) -> None:
    if size > limits.file_bytes:
        raise FormatError(
            f"{name}: holds more than {limits.file_bytes:,} bytes; "
            "raise discopt.limits.file_bytes if that is intended"
        )


def _read_all(name: str, stream: Any, kept: int) -> bytes | None:
    """The rest of a stream, or None if it is within the limit but longer than `kept`."""
    chunks, size = [], 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        check_size(name, size)
        if size <= kept:
            chunks.append(chunk)
    return b"".join(chunks) if size <= kept else None


def _unpack(name: str, data: bytes) -> bytes:
    if data.startswith(b"PK\x03\x04"):
        raise FormatError(f"{name}: this is a zip archive or a workbook; unpack it, or save it as text")
    for suffix, packing in _PACKINGS.items():
        if data.startswith(packing.magic):
            try:
                content = _read_all(name, packing.open(io.BytesIO(data)), _KEPT)
                return packing.open(io.BytesIO(data)).read() if content is None else content
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise FormatError(f"{name}: the {suffix} archive is damaged or cut off ({error})") from error
    return data


def _decode(name: str, data: bytes, encoding: str | None) -> tuple[str, bool]:
    encoding = encoding or _evident_encoding(data)
    try:
        return data.decode(encoding or "utf-8"), False
    except LookupError as error:
        raise FormatError(f"{name}: there is no encoding called {encoding!r}") from error
    except UnicodeError as error:
        if encoding:
            raise FormatError(f"{name}: damaged, cut off or not {encoding} text ({error})") from error
    try:
        return data.decode("cp1252"), True
    except UnicodeError:
        # Latin-1 has a letter for every byte, so different names stay different.
        return data.decode("latin-1"), True


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:_SNIFFED]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    return None


def _is_stream(file: Path) -> bool:
    """A pipe or a device, such as /dev/stdout, must be written in place."""
    return file.is_fifo() or file.is_char_device()


def _target(path: PathLike) -> Path:
    """The file to replace; a symbolic link is followed, and so survives."""
    target = Path(os.path.realpath(_path(path)))
    if target.is_dir():
        raise OSError("it is a folder")
    if not target.parent.is_dir():
        raise OSError(f"there is no folder {target.parent}")
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError("it is read-only")
    return target


def _create_beside(target: Path) -> Path:
    # Unlike tempfile, touch gives the permissions that the user's umask asks for.
    draft = target.with_name(f".discopt-{secrets.token_hex(8)}.tmp")
    draft.touch(exist_ok=False)
    return draft


def _replace(target: Path, data: bytes) -> None:
    draft = _create_beside(target)
    try:
        with suppress(OSError):
            shutil.copymode(target, draft)
        with draft.open("wb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _unwritable(path: PathLike, error: OSError) -> FormatError:
    return FormatError(f"{os.fspath(path)}: cannot be written: {error.strerror or error}")
