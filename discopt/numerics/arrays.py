"""Names for the kinds of array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bits = NDArray[np.uint8]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
