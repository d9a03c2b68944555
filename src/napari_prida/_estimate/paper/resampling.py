"""Resizing between the levels of a pyramid."""

from ..._backends import Array, Backend


def resize(backend: Backend, array: Array, shape: tuple[int, ...]) -> Array:
    """Resize the last axes linearly, with pixel centres at half-integers and edges repeated."""
    xp = backend.xp
    for axis, new in enumerate(shape, array.ndim - len(shape)):
        old = array.shape[axis]
        if new == old:
            continue
        position = xp.clip((xp.arange(new) + 0.5) * (old / new) - 0.5, 0, old - 1)
        index = position.astype("int64")
        share = (position - index).astype(array.dtype).reshape(-1, *[1] * (array.ndim - axis - 1))
        low, high = array.take(index, axis), array.take(xp.minimum(index + 1, old - 1), axis)
        array = low + share * (high - low)
    return array
