"""Names for the array types that signatures use."""

from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

BoolArray: TypeAlias = NDArray[np.bool_]
IntArray: TypeAlias = NDArray[np.int64]
FloatArray: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]

A = TypeVar("A", bound=np.ndarray)


def frozen(array: A) -> A:
    """The array, made read-only, so that it can be cached and shared."""
    array.flags.writeable = False
    return array
