"""Type names that the effects share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
State: TypeAlias = dict[str, Any]
Grid: TypeAlias = dict[str, Any]
