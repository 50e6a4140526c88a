"""Walking through a file whose header says how much follows. Nothing is allocated that it does not hold."""

from __future__ import annotations

import numpy as np

from discopt import limits
from discopt.formats.text import Source, quote
from discopt.formats.tokens import EXACT, Tokens, without_comment_lines


class Cursor:
    """Lines that start with `comment` are passed over."""

    def __init__(self, source: Source, comment: str = "#") -> None:
        self.source = source
        self.rest = Tokens.scan(source, without_comment_lines(source.text, comment))
        """The tokens that have not been taken."""
        self._line = 1

    @property
    def left_on_line(self) -> int:
        """How many tokens there are from the next one to the end of its line."""
        return int(np.searchsorted(self.rest.lines, self.rest.lines[0], "right")) if len(self.rest) else 0

    def take(self, count: int, what: str) -> Tokens:
        if count > len(self.rest):
            found = f"after {len(self.rest):,} of the {count:,} numbers for" if count > 1 else "before"
            raise self.source.error_at_end(f"the file ends {found} {what}; is it cut off?")
        taken, self.rest = self.rest[:count], self.rest[count:]
        self._line = int(taken.lines[-1]) if count else self._line
        return taken

    def size(self, what: str, limit: str = "variables") -> int:
        """A count of `what`, which the entry of `discopt.limits` named `limit` must allow."""
        return self.take(1, f"the number of {what}").size(what, limit)

    def number(self, what: str) -> float:
        return values(self.take(1, what), what).item()

    def numbers(self, what: str, *shape: int) -> np.ndarray:
        count = int(np.prod(shape))
        self.check_limit(count, what, "nonzeros")
        return values(self.take(count, f"the {what}"), f"one of the {what}").reshape(shape)

    def table(self, count: int, layout: str) -> list[Tokens]:
        """The columns of `count` lines that each read like `layout`."""
        width = len(layout.split())
        firsts, widths = (part[:count] for part in self.rest[: (count + 1) * width].by_line())
        if (widths != width).any():
            row = int(np.argmax(widths != width))
            line = quote(" ".join(self.rest[firsts[row] : firsts[row] + widths[row]].strings()))
            cause = f"expected '{layout}' (entry {row + 1:,} of {count:,}), found {line}"
            raise self.source.error(cause, int(self.rest.lines[firsts[row]]))
        if len(widths) < count:
            raise self.source.error_at_end(
                f"the file ends after {len(widths):,} of the {count:,} lines '{layout}' that its header "
                "announces; is it cut off?"
            )
        taken = self.take(count * width, layout)
        return [taken[column::width] for column in range(width)]

    def finish(self) -> None:
        if len(self.rest):
            raise self.rest.error(0, "found {} after all that was announced; is a count or the format wrong?")

    def check_limit(self, size: int, what: str, limit: str = "variables") -> None:
        if size > (most := getattr(limits, limit)):
            cause = f"{size:,} {what} are more than discopt.limits.{limit}, which is {most:,}"
            raise self.source.error(cause, self._line)

    def check_index(self, index: int, instances: int = 1) -> None:
        if index >= instances:
            held = "one instance" if instances == 1 else f"{instances} instances, counted from 0"
            raise self.source.error(f"the file holds {held}, so there is no index {index}")


def values(tokens: Tokens, what: str) -> np.ndarray:
    """The tokens as int64 if all are whole, so that the model is judged exactly, and else as float64."""
    numbers = tokens.numbers(what)
    tokens.refuse_rounded(numbers)
    whole = (numbers == np.rint(numbers)) & (np.abs(numbers) <= EXACT)
    return numbers.astype(np.int64) if whole.all() else numbers
