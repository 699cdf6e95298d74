"""The kinds of array that kernels take."""

import numpy as np
from numpy.typing import NDArray

Lane = NDArray[np.float64]  # all that one realization in flight remembers
Doubles = NDArray[np.float64]
Integers = NDArray[np.int64]
