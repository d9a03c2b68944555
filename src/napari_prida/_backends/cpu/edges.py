"""Loops for the automatic mode's estimate. Images are periodic."""

import itertools
from functools import reduce

import numpy as np

from ..compiling import bare
from ..stencils import Field, stencil
from ..symbols import Complex, Symbol, maximum, minimum, where


def gradient(image: Field, slopes: list[Symbol]) -> list[Symbol]:
    here = image.get()
    return [slope * (image.moved(axis, 1).get() - here) for axis, slope in enumerate(slopes)]


def square(parts: list[Symbol]) -> Symbol:
    return reduce(Symbol.__add__, (part * part for part in parts))


@stencil()
def keep_edges(
    image: Field, slopes: list[Symbol], threshold: Symbol, darkness: Symbol, out: Field
) -> None:
    def kept(pixel: Field, axis: int) -> Symbol:
        parts = gradient(pixel, slopes)
        return where(square(parts) > threshold, parts[axis], 0)

    total = where(image.get() > (threshold * 0.5).sqrt(), darkness * image.get(), 0)
    for axis, slope in enumerate(slopes):
        total += slope * (kept(image.moved(axis, -1), axis) - kept(image, axis))
    out.set(total)


@stencil(totals=1)
def gradient_energy(image: Field, slopes: list[Symbol]) -> list[Symbol]:
    return [square(gradient(image, slopes))]


@stencil(totals=1)
def strong_edges(
    image: Field, slopes: list[Symbol], threshold: Symbol, share: Symbol, out: Field
) -> list[Symbol]:
    parts = gradient(image, slopes)
    strong = square(parts) > threshold
    for axis, part in enumerate(parts):
        out[axis].set(part * where(strong, 1, share))
    return [where(strong, 1, 0)]


@stencil()
def balance(
    spectrum: Field, pull: Field, response: Field, laplacian: Field, penalty: Symbol
) -> None:
    scale = 1 / (response.get() + penalty * laplacian.get())
    spectrum.set((pull.get() + spectrum.get() * penalty) * scale)


@stencil()
def edge_terms(
    blurred: Field,
    spectra: list[Field],
    differences: Field,
    gain: Field,
    noise: Field,
    power: Field,
    cross: Field,
) -> None:
    each = [spectrum.get() for spectrum in spectra]
    products = (differences[axis].get() * one.conj() for axis, one in enumerate(each))
    cross.set(reduce(Complex.__add__, products) * blurred.get())
    parts = [part for one in each for part in (one.real, one.imag)]
    power.set(gain.get() * square(parts) + noise.get())


@stencil()
def local_mean(values: Field, out: Field) -> None:
    around = [values]
    for axis in range(values.ndim):
        around += [one.moved(axis, by) for one, by in itertools.product(around, (-1, 1))]
    out.set(reduce(Symbol.__add__, map(Field.get, around)) * (1 / len(around)))


@stencil(totals=1)
def _grow(trial: Field, best: Field, before: Field, step: Symbol, momentum: Symbol) -> list[Symbol]:
    growth = momentum * (best.get() / before.get()).log() - step * trial.get()
    grown = maximum(best.get() * minimum(maximum(growth, -3), 3).exp(), 1e-7)
    trial.set(grown)
    return [grown]


_grow_rows = _grow.rows


@bare
def mirror_search(
    trial: np.ndarray,
    best: np.ndarray,
    before: np.ndarray,
    slope: np.ndarray,
    product: np.ndarray,
    target: np.ndarray,
    state: np.ndarray,
    most_gain: float,
    fresh: bool,
    total: np.ndarray,
) -> None:
    size = len(trial)
    quadratic, linear = 1e-30, 0.0
    for i in range(size):
        quadratic += trial[i] * product[i]
        linear += trial[i] * target[i]
    gain = min(max(linear / quadratic, 0.5), most_gain)
    cost = gain * (gain * quadratic / 2 - linear)
    if fresh or cost <= state[1]:
        for i in range(size):
            before[i], best[i] = best[i], trial[i]
            slope[i] = gain * (gain * product[i] - target[i])
        state[0] *= 1.0 if fresh else 1.15
        state[1], state[2] = cost, 0.0 if fresh else state[2] + 1
    else:
        state[0], state[2] = state[0] / 2, 0.0

    peak, weights, mean, steepest = 0.0, 0.0, 0.0, 1e-30
    for i in range(size):
        peak = best[i] if best[i] > peak else peak
    for i in range(size):
        trial[i] = (best[i] / peak + 0.01) ** -0.5  # for now, each entry's own step size
        weights += best[i] * trial[i]
        mean += best[i] * trial[i] * slope[i]
    for i in range(size):
        trial[i] *= slope[i] - mean / weights
        steepest = max(steepest, abs(trial[i]) * best[i] / peak)
    if state[0] == 0:
        state[0] = 0.3 / steepest
    _grow_rows(0, 1, total, (trial, best, before, state[0], state[2] / (state[2] + 3)))
    for i in range(size):
        trial[i] /= total[0]
