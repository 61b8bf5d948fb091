"""Pure functions on arrays. Times are seconds or sample indices; rates are Hz.

On a few seconds of signal, a call of NumPy costs more than its arithmetic. So the default method's
functions take stacks of like recordings, and leave a recording's few numbers to plain Python. Where
a comment says what a trick saves, that is its share of a row of pipelines/benchmark.py.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

TINY = 1e-300  # added to a divisor that may be zero
TINY_SINGLE = np.float32(1e-30)  # the same in single precision
