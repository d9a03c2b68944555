"""Cropping an array that may be lazy, without reading it."""

import math
from typing import Any

import numpy as np


class View:
    """`array[key]`, where `key` has an index or a slice with both ends for every axis."""

    chunks = None  # the mark of a lazy array

    def __init__(self, array: Any, key: tuple[int | slice, ...]) -> None:
        self._array, self._key = array, key
        self.shape = tuple(span.stop - span.start for span in key if isinstance(span, slice))
        self.dtype = np.dtype(array.dtype)

    def __getitem__(self, box: tuple[slice, ...]) -> Any:
        wanted = iter(box)
        key = (_within(at, next(wanted)) if isinstance(at, slice) else at for at in self._key)
        return self._array[tuple(key)]


def crop(array: Any, key: tuple[int | slice, ...]) -> Any:
    return array[key] if isinstance(array, np.ndarray) else View(array, key)


def _within(outer: slice, inner: slice) -> slice:
    part = range(outer.start, outer.stop)[inner]
    return slice(part.start, part.stop)


def round_length(most: float) -> float:
    """The longest scale bar of 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(most))
    return max(step * decade for step in (1, 2, 5) if step * decade <= most * (1 + 1e-9))
