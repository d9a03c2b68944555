"""Every operation of a backend against the reference, on tiny arrays."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from .reference import Backend

TOLERANCE = 1e-4  # relative to a result's largest value
SHAPES = (18, 20), (5, 6, 15)


class Call(NamedTuple):
    """A call with the types that the solvers give, so that the same loops are compiled."""

    name: str
    arguments: tuple
    constants: Mapping[str, bool] = MappingProxyType({})


def disagreements(backend: Backend) -> dict[str, float]:
    """The largest relative error of each operation."""
    errors: dict[str, float] = {}
    for call in _calls():
        if call.name != "fit_scene" or backend.name == "cpu":
            pairs = zip(_outcome(backend, call), _outcome(Backend(), call), strict=True)
            found = [np.abs(a - b).max() / (np.abs(b).max() + 1e-30) for a, b in pairs]
            errors[call.name] = float(np.max([errors.get(call.name, 0), *found]))
    return errors


def exercise(backend: Backend, names: Sequence[str]) -> None:
    """Call each of these operations once, on a plane if it takes one, so that it is compiled."""
    calls = [*_calls()]
    for name in names:
        _outcome(backend, next(call for call in calls if call.name == name))


def _outcome(backend: Backend, call: Call) -> list[np.ndarray]:
    """What an operation returns, and what it leaves in its arguments."""
    arrays: list = []
    operation: Callable = getattr(backend, call.name)
    given = _uploaded(backend, call.arguments, arrays)
    if call.name == "filter":
        operation, given, arrays = operation(*given[:2]), given[2:], arrays[1:]
    returned = operation(*given, **call.constants)
    returned = [returned] if isinstance(returned, float) else () if returned is None else returned
    return [*map(backend.download, (*returned, *(() if call.name == "invert" else arrays)))]


def _uploaded(backend: Backend, value: Any, arrays: list) -> Any:
    """The value with its arrays on the device. Each of those is added to `arrays`."""
    if isinstance(value, tuple):
        return tuple(_uploaded(backend, part, arrays) for part in value)
    if isinstance(value, np.ndarray):
        arrays.append(value := backend.upload(value, value.dtype.type))
    return value


def _calls() -> Iterator[Call]:
    for shape in SHAPES:
        yield from _calls_on(shape)
        yield from _solver_calls_on(shape)


def _calls_on(shape: tuple[int, ...]) -> Iterator[Call]:
    rng, ndim = np.random.default_rng(0), len(shape)
    half, scales = (*shape[:-1], shape[-1] // 2 + 1), (0.4, 0.8, 1.0)[-ndim:]
    extent = tuple(n - 2 for n in shape)

    def real(*leading: int, sides: tuple[int, ...] = shape) -> np.ndarray:
        return rng.random((*leading, *sides), np.float32)

    def spectrum(*leading: int) -> np.ndarray:
        return np.fft.rfftn(real(*leading), axes=range(-ndim, 0), norm="ortho").astype(np.complex64)

    def simplex(*leading: int) -> np.ndarray:
        return real(*leading).astype(float) * 2 / np.prod(shape) + 1e-6

    positive, spectra = real(sides=half) + 0.1, tuple(spectrum(ndim))
    yield Call("transform", (real(2, sides=extent), shape))
    yield Call("invert", (spectrum(2), shape, extent))
    yield Call("weigh_residual", (*real(3, 2),))
    yield Call("correlate", (*spectrum(3),))
    yield Call("add_tv_gradient", (real(2), (*real(ndim, 2),), scales, 0.5))
    yield Call("image_step", (real(2), real(2) - 0.7, 0.1))
    yield Call("mirror_step", (simplex(), simplex() - simplex(), 0.1))
    yield Call("keep_edges", (real(), scales, 0.2, 0.7, real()))
    yield Call("gradient_energy", (real(), scales))
    yield Call("strong_edges", (real(), scales, 0.2, 0.1, (*real(ndim),)))
    yield Call("solve_spectrum", (*spectrum(2), positive, positive + 1, 0.3))
    yield Call("edge_terms", (spectrum(), spectra, spectra[::-1], *[positive] * 3, spectrum()))
    yield Call("local_mean", (*real(2),))
    for state, first in ((0.0, 0, 0), True), ((0.2, 9, 2), False), ((0.2, -9, 2), False):
        yield Call("mirror_search", (simplex(4), *real(2), np.array(state), 1.3, first))
    for norm in ({"isotropic": True}, {"isotropic": False}):
        yield Call("tv_flux", (real(2), (*real(ndim, 2),), extent, scales), norm)
    if ndim == 2:
        cells = real(), 5 * real(), (*real(7),), -real(), -real()
        typical = np.zeros(shape[0] + 8)
        yield Call("fit_scene", (cells, 6.0, typical, np.eye(len(typical)), typical, 3))
        return
    coarse = real(sides=(shape[0], 5, 7))
    yield Call("coarsen", (real(), coarse, (5, 2)))
    yield Call("interpolate", (coarse, real(), (5, 2)))
    yield Call("poisson_hold", (*real(2), real() - 0.3, 0.1, (0.5, 0.1, 0.3)))
    yield Call("poisson_residual", (*real(2), real() - 0.3, 0.1, (0.5, 0.1, 0.3)))
    for axes in (1, 3):
        yield Call("filter", (spectrum(), shape, real(), real(sides=extent), axes == 1))
    yield Call("irls_weights", (real(), scales, (0.2, 0.1, 0.05), real()))
    for prior in ((), ()), ((real(),), scales):
        yield Call("poisson_step", (*real(2), 9 * real() - 5, real(), *prior, 1.1, 0.8, 0.2))


def _solver_calls_on(sides: tuple[int, ...]) -> Iterator[Call]:
    rng, ndim, shape = np.random.default_rng(0), len(sides), (1, *sides)[-3:]
    bands, parts, reach, scales = 2 * ndim, 3 * ndim - 3, (-2, 2), (0.4, 0.8, 1.0)[-ndim:]

    def real(count: int, own: tuple[int, ...] = shape, least: float = 0.0) -> tuple:
        return (*rng.random((count, *own), np.float32) + np.float32(least),)

    def flat(count: int, least: float = 0.0) -> tuple:
        return real(count, (131,), least)

    yield Call("weigh_errors", real(3, least=-0.4))
    yield Call("divide_spectrum", (*(a + 1j * a[..., ::-1] for a in real(2)), *real(1)))
    for axial in (False, True)[: ndim - 1]:
        yield Call("smooth_once", (*real(2), reach), {"axial": axial})
        yield Call("smooth", (*real(2), (1, 2, 4), axial))
    yield Call("band_power", (*real(3), 0.7, *real(1)))
    yield Call("slope_products", (*real(2), real(parts)))
    levels, factors, features = flat(bands + 1, -0.2), (0.7,) * bands, bands + 17
    described = flat(bands), factors, flat(2, -0.5), flat(parts), flat(9 - bands), flat(features)
    yield Call("describe_voxels", (*flat(1), levels, *described))
    layers = tuple(real(1, own, -0.5)[0] for own in ((8, 6), (12, 9), (4, 13)))
    yield Call("perceptron", (*real(1, (5, 131)), layers, *real(1, (4, 131))))
    yield Call("open_gates", (*flat(1), flat(12, -0.5), levels, flat(bands), flat(11 - bands)))
    yield Call("flow_along", (*real(2), real(parts), real(ndim), reach))
    yield Call("add_divergence", (*real(1), real(ndim), reach))
    yield Call("keep_cleaned", (*real(4), 0.3))
    yield Call("from_dual", (*real(1), real(ndim), scales, *real(1)))
    for norm in ({"isotropic": True}, {"isotropic": False}):
        yield Call("ascend_dual", (*real(1), real(ndim, least=-0.5), *real(1), scales), norm)
