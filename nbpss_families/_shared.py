"""Types and small tools that several families use."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from nbpss_core import InputError

Array: TypeAlias = NDArray[Any]
Arrays: TypeAlias = Mapping[str, Array]

LOG_ROOT_2PI = 0.5 * math.log(2.0 * math.pi)


def shape_of(values: Arrays) -> tuple[int, ...]:
    """The shape of a sample: one independent draw for each entry of the broadcast values."""
    return np.broadcast_shapes(*(np.shape(value) for value in values.values()))


def spread_to(result: Array, values: Arrays) -> Array:
    """A result that depends on some of the values, in the shape of all of them."""
    return result + np.zeros(shape_of(values))


def optional_column(_owner: Any, field: "attrs.Attribute[Any]", value: Any) -> None:
    if value is not None and not (isinstance(value, str) and value):
        raise InputError(f"{field.name} must be the name of a column, not {value!r}.")


def share(marks: Array) -> float:
    """The share of true entries, kept away from 0 and 1."""
    return float((marks.sum() + 0.5) / (len(marks) + 1.0))
