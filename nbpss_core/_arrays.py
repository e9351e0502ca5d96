"""The arrays that pass between stages."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

# Text keys over None, booleans, numbers, text, numeric arrays, and lists and dicts of those.
PlainData: TypeAlias = dict[str, Any]
