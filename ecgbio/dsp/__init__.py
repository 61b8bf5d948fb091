"""Pure functions on arrays. Times are seconds or sample indices; rates are Hz."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

TINY = 1e-300  # added to a divisor that may be zero
