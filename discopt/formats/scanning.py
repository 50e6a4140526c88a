"""Splitting text into words and numbering the distinct ones, with no Python object made per word."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from discopt.numerics.rows import offsets, spans
from discopt.program.program import Indices

Keys = NDArray[np.uint64]

_PIECE = 2**22  # Characters at a time: the temporary arrays are many times larger than the text.
_BLOCK = 8  # Bytes in a key.
_LOW_BYTES = np.array([2 ** (8 * size) - 1 for size in range(_BLOCK + 1)], dtype=np.uint64)
_GOLDEN = 0x9E3779B97F4A7C15  # 2**64 over the golden ratio: multiplying by it mixes bits well.
_LINE_END = re.compile(r"\n|\Z")


class Words(NamedTuple):
    """Word k of a text is ``vocabulary[ids[k]]`` and stands on line ``lines[k]``."""

    vocabulary: list[str]
    ids: Indices
    lines: Indices


def split(text: str) -> Words:
    if not text.isascii():
        text = re.sub(r"[^\S\n ]", " ", text)
    spellings, ids, lines, line, known = [], [], [], 1, 0
    for piece in _pieces(text):
        spelled, size, own_ids, own_lines = _split_bytes(piece.encode(errors="replace"))
        spellings.append(spelled)
        ids.append(own_ids + known)
        lines.append(own_lines + line)
        line, known = line + piece.count("\n"), known + size
    spelled, all_ids = b"".join(spellings), np.concatenate(ids)
    if len(spellings) > 1:
        spelled, _, renumbered, _ = _split_bytes(spelled)
        all_ids = renumbered[all_ids]
    return Words(spelled.decode().split(" ")[:-1], all_ids, np.concatenate(lines))


def split_compounds(words: Words, token: str) -> Words:
    """Replace words such as "2x<=3" by their matches of `token`. Only distinct words meet the pattern."""
    vocabulary, ids, lines = words
    compounds = re.findall(rf"\n(?!(?>{token}|.)\n)(.+)", "\n".join(["", *vocabulary, ""]))
    if not compounds:
        return words
    number_of = dict(zip(vocabulary, count()))
    pieces = re.findall(f"{token}|\n|.", "\n".join([*compounds, ""]))
    number_of.update(
        zip([piece for piece in dict.fromkeys(pieces) if piece not in number_of], count(len(vocabulary)))
    )
    parts, whole = (np.fromiter(map(number_of.__getitem__, some), np.intp) for some in (pieces, compounds))
    ends = np.flatnonzero(parts == number_of["\n"])
    own = np.arange(len(vocabulary))
    starts, lengths = own.copy(), np.ones_like(own)
    lengths[whole] = np.diff(ends, prepend=-1) - 1
    starts[whole] = len(own) + ends - lengths[whole]
    return Words(
        list(number_of), np.append(own, parts)[spans(starts[ids], lengths[ids])], lines.repeat(lengths[ids])
    )


def _pieces(text: str) -> Iterator[str]:
    start = 0
    while True:
        found = _LINE_END.search(text, start + _PIECE)
        end = found.end() if found else len(text)
        yield text[start:end]
        if (start := end) == len(text):
            return


def _split_bytes(data: bytes) -> tuple[bytes, int, Indices, Indices]:
    """The distinct words, each followed by a blank; how many; and each word's number and line from 0."""
    padded = b" " + data + b" " * _BLOCK
    codes = np.frombuffer(padded, np.uint8)
    visible = codes > ord(" ")
    edges = np.flatnonzero(visible[1:] != visible[:-1]) + 1
    starts = edges[::2].copy()
    lengths = edges[1::2] - starts
    # Element k of this view is the eight bytes from k on.
    blocks: Keys = np.ndarray((len(codes) - _BLOCK + 1,), "<u8", padded, strides=(1,))
    twins = _twins(blocks, starts, lengths)
    chosen = np.flatnonzero(twins == np.arange(len(twins)))
    number = np.empty(len(twins), dtype=np.intp)
    number[chosen] = np.arange(len(chosen))
    spelled = np.maximum(codes[spans(starts[chosen], lengths[chosen] + 1)], ord(" "))
    lines_start = starts.searchsorted(np.flatnonzero(codes == ord("\n")))
    lines = np.arange(len(lines_start) + 1).repeat(np.diff(lines_start, prepend=0, append=len(starts)))
    return spelled.tobytes(), len(chosen), number[twins], lines


def _twins(blocks: Keys, starts: Indices, lengths: Indices) -> Indices:
    """For each word, the one that stands for all those spelled like it."""
    keys = blocks[starts] & _LOW_BYTES[np.minimum(lengths, _BLOCK)]
    long = np.flatnonzero(lengths > _BLOCK)
    if not len(long):
        return _equal_keys(keys)
    # A short word is its own key. A longer one is hashed, and then compared with its twin to be sure.
    sizes = -(-lengths[long] // _BLOCK)
    firsts = offsets(sizes)[:-1]
    steps = spans(np.zeros_like(sizes), sizes)
    parts = blocks[starts[long].repeat(sizes) + _BLOCK * steps]
    parts[firsts + sizes - 1] &= _LOW_BYTES[lengths[long] - _BLOCK * (sizes - 1)]
    first_of = np.zeros(len(keys), dtype=np.intp)
    first_of[long] = firsts
    for attempt in count(1):
        mixed = _mix(_mix(parts + steps.astype(np.uint64) * np.uint64(attempt * _GOLDEN % 2**64)))
        keys[long] = np.add.reduceat(mixed, firsts) << np.uint64(8)  # No short word starts with a zero byte.
        twins = _equal_keys(keys)
        theirs = twins[long]
        if (lengths[theirs] == lengths[long]).all() and (
            parts[first_of[theirs].repeat(sizes) + steps] == parts
        ).all():
            break
    return twins


def _equal_keys(keys: Keys) -> Indices:
    """For each key, one position that has it: a hash table, refilled with the keys that lost their slot."""
    twins = pending = np.arange(len(keys))
    while len(pending):
        keys = _mix(keys)
        bits = len(keys).bit_length()
        slots = (keys >> np.uint64(64 - bits)).view(np.int64)
        table = np.empty(2**bits, dtype=np.intp)
        table[slots] = np.arange(len(keys))
        winners = table[slots]
        lost = np.flatnonzero(keys[winners] != keys)
        if twins is pending:
            twins = winners
        else:
            twins[pending] = pending[winners]
        pending, keys = pending[lost], keys[lost]
    return twins


def _mix(keys: Keys) -> Keys:
    """One to one, so different keys stay different."""
    return (keys ^ (keys >> np.uint64(29))) * np.uint64(_GOLDEN)
