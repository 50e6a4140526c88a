"""OR-Library's layout of set covering problems."""

import numpy as np
from scipy import sparse

from discopt.formats.text import Source
from discopt.layouts.cursor import Cursor
from discopt.layouts.instance import Instance


def read(source: Source, index: int) -> Instance:
    """``m n``, n costs, then for each of the m rows a count and that many column numbers."""
    cursor = Cursor(source)
    cursor.check_index(index)
    rows, size = cursor.size("rows"), cursor.size("columns")
    costs = cursor.numbers("costs", size)
    numbers = cursor.rest.integers("a column, or a row's count of them,", 0, size)
    # Where a row starts is known only once the one before has been passed.
    heads, end = [], 0
    for row in range(rows):
        if end >= len(numbers) or end + numbers[end] >= len(numbers):
            raise source.error_at_end(f"the file ends in row {row + 1:,} of {rows:,}; is it cut off?")
        heads.append(end)
        end += 1 + int(numbers[end])
    columns = cursor.take(end, "the rows")[np.delete(np.arange(end), heads)].integers("a column", 1, size) - 1
    cursor.finish()
    places = np.repeat(np.arange(rows), numbers[heads]), columns
    return Instance("set_cover", sparse.coo_array((np.ones(len(columns)), places), shape=(rows, size)), costs)
