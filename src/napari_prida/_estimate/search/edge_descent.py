"""One level of the automatic mode: PRIDA's kernel step, against an image of sharp edges.

Total variation prefers the blurred image to the sharp one, so the published iteration depends
on its start. Here the image step counts edges (an ℓ0 prior), and the kernel is fitted to them.
Constants are for intensities within about [0, 1].
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.fft import next_fast_len

from ..._backends import Array, Backend
from ..._model.image import MaskedImage
from ..._model.operators.grid import Grid
from ..._progress import Progress, Run
from ..._result import Level

# The image step.
NOISE_COST = 2.0  # λ per unit of noise variance
RELAXATION = 0.4  # λ falls to this share within a level, admitting finer edges
FIRST_THRESHOLD = 10.0  # the squared gradient that survives the first pass, per unit of variance
PASSES, TIGHTENING = 8, 2.9  # of half-quadratic splitting, and its penalty's growth in each
SMOOTH_START = 0.005  # damps noise in the first guess, which would else pass for edges
SOFTNESS = 0.37  # pixels: even a sharp edge has this width, which is not blur

# The kernel step.
WEAK_EDGE, WEAK_SHARE = 0.6, 0.1  # gradients under this share of the mean energy count this much
WHITENING = 0.75  # evens out the scene's spectrum, so that no one direction rules the fit
NOISE_RIDGE = 4.0  # adds to a prior's ridge as the noise grows
# How much contrast the edges may lack. More lets a faint trace grow, but a halo as well.
COARSE_GAIN, FINEST_GAIN = 1.3, 1.08
MIRROR_STEPS = 20
PRUNING = 0.08  # entries go when no neighbour reaches this share of the peak


@dataclass(frozen=True)
class Prior:
    """What a descent expects. Each falls into different traps, so several are tried."""

    edge_cost: float = 1.6  # λ per unit of gradient energy: higher keeps fewer, surer edges
    ridge: float = 0.03  # favours a connected kernel over specks
    darkness: float = 0.0  # 1 also counts lit pixels, which suits filaments and spots on black


EDGES, LIGHTS = Prior(), Prior(edge_cost=1.2, ridge=0.15, darkness=1.0)


def alternate(
    backend: Backend,
    recorded: MaskedImage,
    kernel: np.ndarray,
    noise: float,
    iterations: int,
    prior: Prior,
    coarseness: float,
    prune: bool,
) -> Run[Level]:
    """Improve `kernel` on one level, which is `coarseness` times smaller than the image."""
    xp = backend.xp
    grid = Grid(backend, recorded.shape, kernel.shape, recorded.spacing)
    blurred, known = grid.extend(recorded.pixels), grid.embed(recorded.known)
    energy = _gradient_energy(recorded, noise)
    first_threshold = FIRST_THRESHOLD * max(float(recorded.values.var()), 1e-12)
    softness = grid.gaussian((SOFTNESS if coarseness == 1 else 0,) * kernel.ndim)
    centring = grid.centring(kernel.shape)
    fit = _KernelFit(
        grid, kernel.shape, noise * recorded.pixels.size, softness * centring, prior.ridge
    )
    # Mirror descent can't revive an entry that is zero.
    estimate = backend.upload((kernel + 0.02 / kernel.size) / 1.02, np.float64)
    trace, spectrum = xp.zeros(iterations), grid.transform(blurred)
    edges = xp.empty((kernel.ndim, *grid.shape), np.float32)
    for iteration in range(iterations):
        yield Progress(iteration / iterations, "Estimating the blur", estimate.copy())
        relaxed = RELAXATION ** (iteration / max(iterations - 1, 1))
        strength = prior.edge_cost * energy * coarseness**0.8 * relaxed + NOISE_COST * noise
        transfer = grid.transform(estimate) * fit.placing
        image, sharp = _sharpen(
            grid, spectrum, transfer, strength, energy, first_threshold, prior.darkness
        )
        model = grid.invert(sharp * transfer)
        blurred = xp.where(known, blurred, model)
        spectrum = grid.transform(blurred, spectrum)
        model -= blurred
        weak = WEAK_EDGE * backend.gradient_energy(image, grid.scales)[0] / image.size
        (count,) = backend.strong_edges(image, grid.scales, weak, WEAK_SHARE, tuple(edges))
        trace[iteration] = strength * count + (model * model).sum() / 2
        estimate = fit.descend(
            estimate, edges, spectrum, COARSE_GAIN if coarseness > 1 else FINEST_GAIN
        )
        if prune:
            estimate = xp.where(_near_bright(estimate), estimate, 1e-6)
            estimate /= estimate.sum()
    found = backend.download(estimate)
    found[found < 2e-6] = 0
    sharp = backend.download(image[grid.inside])
    return Level(sharp, found / found.sum(), strength, backend.download(trace))


def _near_bright(kernel: Array) -> Array:
    near = kernel > PRUNING * kernel.max()
    for axis in range(kernel.ndim):
        lines = near.swapaxes(0, axis)
        before = lines.copy()
        lines[1:] |= before[:-1]
        lines[:-1] |= before[1:]
    return near


def _sharpen(
    grid: Grid,
    blurred: Array,
    transfer: Array,
    strength: float,
    energy: float,
    threshold: float,
    darkness: float,
) -> tuple[Array, Array]:
    """Minimise ‖k ∗ f − b‖² + λ·(number of edges). Returns f and its spectrum."""
    backend = grid.backend
    response, data = backend.xp.abs(transfer) ** 2, transfer.conj() * blurred
    spectrum = backend.xp.zeros_like(data)
    backend.solve_spectrum(
        spectrum, data, response, grid.laplacian, SMOOTH_START * strength / energy
    )
    image = grid.invert(spectrum)
    kept, penalised = backend.xp.empty_like(image), grid.laplacian + darkness
    for number in range(PASSES):
        backend.keep_edges(image, grid.scales, threshold, darkness, kept)
        spectrum = grid.transform(kept, spectrum)
        backend.solve_spectrum(spectrum, data, response, penalised, strength / threshold)
        image = grid.invert(spectrum.copy() if number == PASSES - 1 else spectrum, image)
        threshold /= TIGHTENING
    return image, spectrum


class _KernelFit:
    """Minimises ‖k ∗ edges − ∇b‖² on the simplex: a quadratic, held on a grid of twice k's size."""

    def __init__(
        self, grid: Grid, shape: tuple[int, ...], noise: float, placing: Array, ridge: float
    ) -> None:
        self.grid, self.shape, self.placing, self.ridge = grid, shape, placing, ridge
        self.lags = tuple(2 * size - 1 for size in shape)
        self.small = tuple(next_fast_len(size, True) for size in self.lags)
        self.to_corner = grid.centring(self.lags).conj()
        self.from_corner = Grid(grid.backend, self.small).centring(self.lags)
        xp = grid.backend.xp
        emphasis = _power(xp, grid.laplacian + 0.007, 0.85) / (grid.laplacian + 1e-6)
        emphasis[(0,) * len(shape)] = 0
        self.noise = NOISE_RIDGE * noise * emphasis * _power(xp, grid.laplacian + 1e-20, 1.15)
        self.gain = xp.abs(placing) ** 2 * emphasis
        self.differences = tuple(
            scale * (xp.exp(2j * np.pi * f) - 1) * placing.conj() * emphasis
            for scale, f in zip(grid.scales, grid.frequencies, strict=True)
        )
        self.state = xp.zeros(3)  # the step size, the cost so far, and the run of accepted steps

    def descend(self, kernel: Array, edges: Array, blurred: Array, most_gain: float) -> Array:
        grid, backend, xp = self.grid, self.grid.backend, self.grid.backend.xp
        power, local, cross = (xp.empty_like(like) for like in (self.gain, self.gain, blurred))
        spectra = tuple(grid.transform(edges))
        backend.edge_terms(blurred, spectra, self.differences, self.gain, self.noise, power, cross)
        backend.local_mean(power, local)
        local /= xp.exp(xp.log(local.ravel()[::7] + 1e-30).mean())
        local += 2
        weight = grid.made_even(_power(xp, local, -WHITENING))
        power *= weight
        scale = power.mean() + 1e-30
        cross *= weight
        target = backend.invert(cross, grid.shape, self.shape) / scale
        lags = backend.invert(power * self.to_corner, grid.shape, self.lags) / scale
        curvature = (backend.transform(lags, self.small) * self.from_corner).real + self.ridge

        history = xp.stack([kernel] * 4)  # the trial, the best, the one before it, its gradient
        for step in range(MIRROR_STEPS + 1):
            spectrum = backend.transform(history[0], self.small)
            spectrum *= curvature
            product = backend.invert(spectrum, self.small, self.shape)
            backend.mirror_search(history, product, target, self.state, most_gain, step == 0)
        return history[1]


def _power(xp: Any, base: Array, exponent: float) -> Array:
    """NumPy has vector code for these two, but not for a power."""
    return xp.exp(exponent * xp.log(base))


def _gradient_energy(image: MaskedImage, noise: float) -> float:
    smooth = ndimage.gaussian_filter(image.pixels, 0.7)
    energy = 0.0
    for axis, step in enumerate(image.spacing):
        known = np.delete(image.known, 0, axis)
        derivatives = np.diff(smooth, axis=axis)[known] / step
        energy += (
            float(np.square(derivatives).sum()) / max(derivatives.size, 1) / len(image.spacing)
        )
    return max(energy - 0.05 * noise, 1e-3 * noise, math.ulp(1.0))
