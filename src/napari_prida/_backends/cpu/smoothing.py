"""Several smoothings in one pass over memory: each piece goes through all of them in the cache."""

import numpy as np

from ..threads import share
from .compiling import bare, vectorised
from .lanes import LANES, Floats, floats, load, moved, splat, store

PIECE = 1024  # floats of each slice that are smoothed along Z together


def smooth(image: np.ndarray, out: np.ndarray, distances: tuple[int, ...], axial: bool) -> None:
    if image.shape != out.shape or not (image.flags.carray and out.flags.carray):
        raise ValueError("The arrays must be alike and contiguous.")  # the loops check no bounds
    count = -(-image[0].size // PIECE) if axial else len(image)
    reaches = np.minimum(distances, len(image) if axial else min(image.shape[1:]))
    share(_along if axial else _across, count, image.size, image, out, reaches)


@vectorised
def _across(
    first: int, last: int, image: np.ndarray, out: np.ndarray, distances: np.ndarray
) -> None:
    """A slice is taken as one long row, and then each row's ends are put right."""
    _, rows, length = image.shape
    size = rows * length
    room = np.empty(size, np.float32)
    between = floats(room)
    for z in range(first, last):
        source, target = moved(floats(image), z * size), moved(floats(out), z * size)
        for distance in distances:
            _run(source, between, size, distance)
            for start in range(0, size, length):
                row, own = moved(source, start), moved(between, start)
                for x in range(distance):
                    for at in (x, length - 1 - x):
                        before = row[at - distance if at >= distance else at]
                        after = row[at + distance if at + distance < length else at]
                        own[at] = (before + after) * np.float32(0.25) + row[at] * np.float32(0.5)
            _run(between, target, size, distance * length)
            source = target
    room[0] = 0  # it must live until here


@vectorised
def _along(
    first: int, last: int, image: np.ndarray, out: np.ndarray, distances: np.ndarray
) -> None:
    depth, size, stride = len(image), image.size // len(image), PIECE + LANES
    room = np.empty(2 * depth * stride, np.float32)
    for start in range(first * PIECE, last * PIECE, PIECE):
        source, apart = moved(floats(image), start), size
        for number, distance in enumerate(distances):
            target, own = moved(floats(room), number % 2 * depth * stride), stride
            if number == len(distances) - 1:
                target, own = moved(floats(out), start), size
            for z in range(depth):
                back, on = distance * (z >= distance), distance * (z + distance < depth)
                line, count = moved(source, z * apart), min(PIECE, size - start)
                _blend(line, back * apart, on * apart, moved(target, z * own), count)
            source, apart = target, own
    room[0] = 0


@bare
def _run(source: Floats, target: Floats, size: int, apart: int) -> None:
    """Where a neighbour is lacking, a float stands in for it."""
    high = size - apart
    ends = 0, min(apart, high), max(apart, high), size
    for part in range(3):
        at = ends[part]
        back, on = apart * (at >= apart), apart * (at < high)
        _blend(moved(source, at), back, on, moved(target, at), ends[part + 1] - at)


@bare
def _blend(source: Floats, back: int, on: int, target: Floats, count: int) -> None:
    quarter, half = np.float32(0.25), np.float32(0.5)
    for at in range(0, count - LANES + 1, LANES):
        sides = load(source, at - back) + load(source, at + on)
        store(target, at, sides * splat(quarter) + load(source, at) * splat(half))
    for at in range(count - count % LANES, count):
        target[at] = (source[at - back] + source[at + on]) * quarter + source[at] * half
