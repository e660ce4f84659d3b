"""Arrays that start on a cache line, for compiled loops."""

import math

import numpy as np
from numpy.typing import DTypeLike

from qpalgebra._support.checks import Array

CACHE_LINE = 64


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike = float) -> Array:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    spare = np.empty(size + CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, spare, -spare.ctypes.data % CACHE_LINE)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = float) -> Array:
    """Zeros that start on a cache line."""
    array = aligned_empty(shape, dtype)
    array.fill(0)
    return array
