"""The CPU backend: FFTs and fused loops, compiled by Numba."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..fft import transforms
from ..fft.filtering import Filter
from ..threads import CORES, share
from . import admm, descent, edges, photons

Slopes = tuple[float, ...]  # the factor that turns a difference into a derivative, for each axis


class CpuBackend:
    name = "cpu"
    xp = np
    threads = CORES  # runs that may use it at once

    def upload(self, array: np.ndarray, dtype: type = np.float32) -> np.ndarray:
        """A contiguous copy on the device."""
        return np.array(array, dtype, order="C")

    def download(self, array: np.ndarray) -> np.ndarray:
        """A copy on the host."""
        return np.array(array)

    def release(self) -> None:
        """Give back the memory and the plans that the device has cached."""

    def is_full(self, error: Exception) -> bool:
        """Whether the error says that the device's memory ran out, so that the CPU should go on."""
        return False

    transform = staticmethod(transforms.forward)
    invert = staticmethod(transforms.inverse)

    def correlate(self, first: np.ndarray, second: np.ndarray, out: np.ndarray) -> None:
        """out = first · conj(second), where `out` is one of them. All planes may share `second`."""
        descent.correlate(first.ravel(), second.ravel(), out is first)

    def weigh_residual(self, model: np.ndarray, blurred: np.ndarray, weight: np.ndarray) -> float:
        """Turn `model` into weight · (model − blurred), and return half the weighted square."""
        return descent.weigh_residual(_rows(model), _rows(blurred), _rows(weight))

    def add_tv_gradient(
        self,
        gradient: np.ndarray,
        image: np.ndarray,
        extent: tuple[int, ...],
        slopes: Slopes,
        strength: float,
        isotropic: bool,
    ) -> float:
        """Add the gradient of strength · TV(image within `extent`), and return that term."""
        box = (1,) * (3 - len(extent)) + extent
        return descent.add_tv_gradient(
            _stack(gradient), _stack(image), box, _three(slopes), np.float32(strength), isotropic
        )

    def image_step(self, image: np.ndarray, gradient: np.ndarray, step: float) -> None:
        """Descend so that the steepest pixel moves by step · max(image)."""
        descent.image_step(image.ravel(), gradient.ravel(), step)

    def mirror_step(self, kernel: np.ndarray, gradient: np.ndarray, step: float) -> None:
        """PRIDA's entropic step on the simplex, with a step size for each entry."""
        descent.mirror_step(kernel.ravel(), gradient.ravel(), step)

    def keep_edges(
        self, image: np.ndarray, slopes: Slopes, threshold: float, darkness: float, out: np.ndarray
    ) -> None:
        """out = Dᵀ(the gradient D·image, where its square exceeds `threshold`).

        Plus darkness · image, where that is above √(threshold / 2).
        """
        edges.keep_edges(image, slopes, threshold, float(darkness), out)

    def strong_edges(
        self, image: np.ndarray, slopes: Slopes, weak: float, share: float
    ) -> tuple[np.ndarray, float]:
        """The gradient, times `share` where its square is under `weak` times the mean.

        Also returns how many pixels were not.
        """
        out = np.empty((image.ndim, *image.shape), np.float32)
        threshold = weak * edges.gradient_energy(image, slopes)[0] / image.size
        return out, edges.strong_edges(image, slopes, threshold, share, out)[0]

    def balance(
        self,
        spectrum: np.ndarray,
        pull: np.ndarray,
        response: np.ndarray,
        laplacian: np.ndarray,
        penalty: float,
    ) -> None:
        """spectrum ← (pull + penalty · spectrum) / (response + penalty · laplacian)."""
        edges.balance(spectrum.ravel(), pull.ravel(), response.ravel(), laplacian.ravel(), penalty)

    def edge_terms(
        self,
        spectra: np.ndarray,
        differences: np.ndarray,
        blurred: np.ndarray,
        gain: np.ndarray,
        noise: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """gain · Σ|spectra|² + noise, and blurred · Σ differences · conj(spectra)."""
        power, cross = np.empty_like(gain), np.empty_like(blurred)
        edges.edge_terms(blurred, tuple(spectra), differences, gain, noise, power, cross)
        return power, cross

    def local_mean(self, values: np.ndarray) -> np.ndarray:
        """Over 3 points along each axis, wrapping round."""
        out = np.empty_like(values)
        edges.local_mean(values, out)
        return out

    def mirror_search(
        self,
        history: np.ndarray,
        product: np.ndarray,
        target: np.ndarray,
        state: np.ndarray,
        most_gain: float,
        fresh: bool,
    ) -> None:
        """One step of accelerated mirror descent on min over gain a of a²·kᵀAk/2 − a·kᵀ·target.

        `product` is A·history[0]. That trial is accepted if it is better or `fresh`; else the
        step size halves. The next trial, k·exp(−η·∇ + momentum) normalised, takes its place.
        """
        arrays = *history.reshape(4, -1), product.ravel(), target.ravel(), state
        edges.mirror_search(*arrays, most_gain, fresh, np.empty(1, np.float32))

    def fit_data(
        self,
        model: np.ndarray,
        state: np.ndarray,
        blurred: np.ndarray,
        weight: np.ndarray,
        penalty: float,
        fresh: bool,
    ) -> None:
        """Advance ADMM's data split, and turn `model` into what that split pulls towards."""
        admm.fit_data(model, state, blurred, weight, penalty, 0.0 if fresh else admm.RELAXATION)

    def fit_prior(
        self,
        image: np.ndarray,
        state: np.ndarray,
        floor_state: np.ndarray,
        least: np.ndarray,
        threshold: float,
        slopes: Slopes,
        floor: float,
        floor_penalty: float,
        isotropic: bool,
        fresh: bool,
    ) -> None:
        """Advance the splits of the gradient and the floor, and turn `image` into their pull."""
        shared = image, state, least, (threshold if isotropic else None, threshold), slopes
        advance = *shared, 1.0 if fresh else admm.RELAXATION
        pull = *shared, 0.0 if fresh else admm.RELAXATION, floor_state, float(floor), floor_penalty
        arguments = len(image), image[0].size // image.shape[-1], advance, pull
        admm.fit_prior(0, blocks := -(-len(image) // admm.BLOCK), True, *arguments)
        share(admm.fit_prior, blocks, image.size, False, *arguments)

    def ease(
        self,
        image: np.ndarray,
        slopes: Slopes,
        reach: int,
        scale: float,
        edge: float,
        out: np.ndarray,
    ) -> None:
        """out = w / (w + 1), for w = scale · n / (1 + (n / edge)²).

        n is the gradient's root mean square at 3×3 points that are `reach` pixels apart.
        """
        steps = tuple(sign * (reach % size) for size in image.shape[-2:] for sign in (-1, 1))
        admm.ease(image, slopes, steps, scale, edge, out)

    def combine(
        self,
        prior: np.ndarray,
        data: np.ndarray,
        transfer: np.ndarray,
        divisor: np.ndarray,
        weight: float,
    ) -> None:
        """prior ← (prior + weight · conj(transfer) · data) / divisor; data ← transfer · prior."""
        admm.combine(prior, data, transfer, divisor, weight)

    filter = Filter

    def coarsen(self, fine: np.ndarray, coarse: np.ndarray, corner: tuple[int, int]) -> None:
        """Add the means of `fine`, under lateral tents that are BIN pixels apart, to `coarse`.

        `corner` is where `fine` begins, in its own pixels from the first tent's peak.
        """
        _check_covers(coarse, fine, corner)
        share(photons.coarsen, len(fine), fine.size, fine, coarse, *corner)

    def refine(self, coarse: np.ndarray, fine: np.ndarray, corner: tuple[int, int]) -> None:
        """Add `coarse`, interpolated linearly, to `fine`: BIN² times the adjoint of `coarsen`."""
        _check_covers(coarse, fine, corner)
        share(photons.refine, len(fine), fine.size, coarse, fine, *corner)

    def photon_residual(
        self,
        model: np.ndarray,
        blurred: np.ndarray,
        weight: np.ndarray,
        background: np.ndarray,
        noise: tuple[float, float, float],
    ) -> np.ndarray:
        """Turn `model` into t·e, where e = blurred − light and t = weight / variance(light).

        The light is model + background, and `noise` is the variance's gain, offset and least
        value. A negative weight marks a lower bound. Returns the sums of t·e and of t.
        """
        sums = np.empty((2, model.size // model.shape[-1]), np.float32)
        arrays, numbers = map(_rows, (model, blurred, weight)), map(np.float32, noise)
        _by_rows(photons.photon_residual, model, *arrays, np.float32(background[0]), *numbers, sums)
        return sums.sum(axis=1, dtype=float)

    def stiffen(
        self,
        image: np.ndarray,
        slopes: Slopes,
        strength: float,
        texture: float,
        faint: float,
        out: np.ndarray,
    ) -> None:
        """out = strength / (m·√(|∇image|² + texture²·m²)), for all axes together or for each.

        m is the image's mean over 3×3×3 voxels, plus `faint`.
        """
        numbers = map(np.float32, (strength, texture, faint))
        _by_rows(photons.stiffen, image, image, _three(slopes), *numbers, out)

    def photon_step(
        self,
        ahead: np.ndarray,
        image: np.ndarray,
        gradient: np.ndarray,
        sensitivity: np.ndarray,
        stiffness: np.ndarray,
        slopes: Slopes,
        step: float,
        momentum: float,
        fall: float,
    ) -> None:
        """image ← ahead + step·(gradient + pull) / (sensitivity / ahead + 2·Σ stiffness).

        Neighbours pull on each other in proportion to their difference and their mean
        stiffness. `gradient` becomes the next point ahead: image + momentum · its change.
        Neither falls below the share `fall` of what it came from.
        """
        arrays = ahead, image, gradient, sensitivity, stiffness
        numbers = map(np.float32, (step, momentum, fall))
        _by_rows(photons.photon_step, image, *arrays, _three(slopes), *numbers)


def _check_covers(coarse: np.ndarray, fine: np.ndarray, corner: tuple[int, int]) -> None:
    """The compiled loops check no bounds."""
    ends = np.add(corner, fine.shape[1:])
    if len(coarse) != len(fine) or (ends > photons.BIN * np.subtract(coarse.shape[1:], 1)).any():
        raise ValueError(f"{coarse.shape} does not cover {fine.shape} at {corner}.")


def _by_rows(loop: Callable[..., None], array: np.ndarray, *args: Any) -> None:
    share(loop, array.size // array.shape[-1], array.size, *args)


def _three(slopes: Slopes) -> tuple[np.float32, ...]:
    return tuple(map(np.float32, (0.0,) * (3 - len(slopes)) + slopes))


def _rows(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1, array.shape[-1])


def _stack(array: np.ndarray) -> np.ndarray:
    return array.reshape(len(array), *(1,) * (4 - array.ndim), *array.shape[1:])
