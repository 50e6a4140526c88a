"""Variables, array algebra, functions and constraints."""

import sys

# `Expression`'s operators call the modules that are built on it, so it has to load before them.
from discopt.expressions import expression as expression
from discopt.numerics import rows

sys.modules[f"{__name__}.rows"] = rows  # Where the pickles of release 0.1 look for `Rows`.
