"""Every operation of one backend against another's, on tiny arrays."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from . import Backend

TOLERANCE = 1e-4  # relative to a result's largest value
SHAPES = (18, 20), (5, 6, 15)


def disagreements(backend: Backend, reference: Backend) -> dict[str, float]:
    """The largest relative error of each operation."""
    errors: dict[str, float] = {}
    for shape in SHAPES:
        for name, arguments in _calls(shape):
            pairs = zip(
                *(_outcome(one, name, arguments) for one in (backend, reference)), strict=True
            )
            found = [np.abs(a - b).max() / (np.abs(b).max() + 1e-30) for a, b in pairs]
            errors[name] = float(np.max([errors.get(name, 0), *found]))
    return errors


def exercise(backend: Backend, names: Sequence[str]) -> None:
    """Call each of these operations once, on a plane if it takes one, so that it is compiled."""
    calls = [call for shape in SHAPES for call in _calls(shape)]
    for name in names:
        _outcome(backend, *next(call for call in calls if call[0] == name))


def _outcome(backend: Backend, name: str, arguments: tuple) -> list[np.ndarray]:
    """What an operation returns, and what it leaves in its arguments."""
    arrays = (one for one in arguments if isinstance(one, np.ndarray))
    uploaded = {id(one): backend.upload(one, one.dtype.type) for one in arrays}
    given: list[Any] = [uploaded.get(id(one), one) for one in arguments]  # one may be given twice
    if name == "filter":
        backend.filter(*given[:2]).apply(*given[2:])
        return [backend.download(given[3])]
    returned = getattr(backend, name)(*given)
    kept = [] if name == "invert" else [one for one in given if hasattr(one, "shape")]
    results = returned if isinstance(returned, tuple) else [returned] * (returned is not None)
    return [backend.download(one) for one in (*kept, *results)]


def _calls(shape: tuple[int, ...]) -> Iterator[tuple[str, tuple]]:
    rng, ndim = np.random.default_rng(0), len(shape)
    half, slopes = (*shape[:-1], shape[-1] // 2 + 1), (0.4, 0.8, 1.0)[-ndim:]

    def real(*leading: int, sides: tuple[int, ...] = shape) -> np.ndarray:
        return rng.random((*leading, *sides), np.float32)

    def spectrum(*leading: int) -> np.ndarray:
        return np.fft.rfftn(real(*leading), axes=range(-ndim, 0), norm="ortho").astype(np.complex64)

    def simplex(*leading: int) -> np.ndarray:
        return real(*leading).astype(float) * 2 / np.prod(shape) + 1e-6

    def positive() -> np.ndarray:
        return real(sides=half) + 0.1

    extent = tuple(n - 2 for n in shape)
    yield "transform", (real(2, sides=extent), shape)
    yield "invert", (spectrum(2), shape, extent)
    yield "weigh_residual", (real(2), real(2), real(2))
    yield "image_step", (real(2), real(2) - 0.7, 0.1)
    yield "mirror_step", (simplex(), simplex() - simplex(), 0.1)
    yield "keep_edges", (real(), slopes, 0.2, 0.7, real())
    yield "strong_edges", (real(), slopes, 0.6, 0.1)
    yield "balance", (spectrum(), spectrum(), positive(), positive(), 0.3)
    yield "edge_terms", (spectrum(ndim), spectrum(ndim), spectrum(), positive(), positive())
    yield "local_mean", (real(),)
    yield "ease", (real(), slopes, 2, 3.0, 0.5, real())
    yield "combine", (spectrum(), spectrum(), spectrum(), positive(), 0.3)
    planes, shared, each = spectrum(2), spectrum(), spectrum(2)
    yield "correlate", (planes, shared, planes)
    yield "correlate", (planes, each, each)
    for state, fresh in ((0.0, 0, 0), True), ((0.2, 9, 2), False), ((0.2, -9, 2), False):
        yield "mirror_search", (simplex(4), real(), real(), np.array(state), 1.3, fresh)
    for flag in (True, False):
        yield "add_tv_gradient", (real(2), real(2), extent, slopes, 0.5, flag)
        yield "fit_data", (real(), real(), real(), real() - 0.3, 0.07, flag)
        for fresh in (True, False):
            arrays = real(), real(ndim) - 0.5, real(), real()
            yield "fit_prior", (*arrays, 0.2, slopes, 0.3, 0.15, flag, fresh)
    if ndim == 3:
        coarse, noise = (shape[0], 5, 7), (0.5, 0.1, 0.3)
        yield "coarsen", (real(), real(sides=coarse), (5, 2))
        yield "refine", (real(sides=coarse), real(), (5, 2))
        yield "photon_residual", (real(), real(), real() - 0.3, np.full(1, 0.1), noise)
        for axes in (1, 3):
            yield "filter", (spectrum(), shape, real(), real(sides=extent), axes == 1)
            yield "stiffen", (real(), slopes, 0.2, 0.1, 0.05, real(axes))
            arrays = real(), real(), 9 * real() - 5, real()
            yield "photon_step", (*arrays, real(axes), slopes, 1.1, 0.8, 0.2)
