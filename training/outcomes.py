"""What a plane gains under any kernel, in a form that is quick to differentiate.

It is the error of the critic's own filter, summed over a sample of the frequencies.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy import ndimage

from napari_prida._model.operators.grid import frequencies

SAMPLES, REACH = 400, 8  # frequencies; and the pixels by which a result may lie off the truth


class Stakes(NamedTuple):
    """At each sampled frequency. All but the first three are weighted by what it stands for."""

    turns: np.ndarray  # radians per pixel, along Y and X
    true: np.ndarray
    roughness: np.ndarray  # times the damping that a kernel gets if it passes everything
    signal: np.ndarray
    noise: np.ndarray
    middling: np.ndarray


def stakes_of(hearing, capture, rivals, rng):
    """The `Stakes`, and for each rival the shift that lays its result on the truth."""
    grid, glance = hearing.grid, hearing.glance
    sharp, recorded = (
        grid.transform(grid.extend(one)) for one in (capture.sharp, capture.recorded)
    )
    true = grid.transfer(capture.kernel)
    stray = grid.invert(recorded - sharp * true)[
        tuple(slice(12, n - 12) for n in capture.sharp.shape)
    ]
    sharp[0, 0] = 0
    signal = np.square(np.abs(sharp)) / capture.sharp.size
    noise = np.square(np.abs(grid.transform(stray - stray.mean()))) / stray.size
    signal, noise = ndimage.uniform_filter(signal, 3), ndimage.uniform_filter(noise, 7)
    signal, noise, bands = signal.clip(0), noise.clip(1e-12), glance.bands
    roughness = bands.roughness * glance.noise / glance.gradient

    def inverse(transfer):
        passed = np.square(np.abs(transfer))
        return transfer.conj() / (passed + glance.damping(passed) * bands.roughness)

    parts = [signal * abs(g * true - 1) ** 2 + noise * abs(g) ** 2 for g in (inverse(true), 1)]
    odds = sum(part / part.sum() for part in (parts[0], *parts, bands.middling, signal)).ravel()
    odds = odds.astype(float) / odds.sum(dtype=float)
    at = odds.cumsum().searchsorted((np.arange(SAMPLES) + rng.random(SAMPLES)) / SAMPLES * 0.999999)
    turns = 2 * np.pi * np.reshape(np.broadcast_arrays(*frequencies(grid.shape)), (2, -1))[:, at]
    weighted = (
        np.float32(a.flat[at] / odds[at] / SAMPLES) for a in (signal, noise, bands.middling)
    )
    shifts = []
    for kernel in rivals:
        match = grid.invert(np.complex64(signal * inverse(grid.transfer(kernel)) * true))
        match = np.roll(match, REACH, (0, 1))[: 2 * REACH + 1, : 2 * REACH + 1]
        shifts.append(np.subtract(np.unravel_index(match.argmax(), match.shape), REACH))
    plain = np.float32(turns), np.complex64(true.flat[at]), np.float32(roughness.flat[at])
    return Stakes(*plain, *weighted), np.float32(shifts)


def sampled(kernel, stakes):
    """The kernel's OTF at the sampled frequencies."""
    down, across = (
        np.exp(-1j * np.float32(np.outer(turn, np.arange(n) - n // 2)))
        for turn, n in zip(stakes.turns, kernel.shape, strict=True)
    )
    return np.complex64(((down @ np.complex64(kernel)) * across).sum(1))


def gains(transfer, stakes, shift):
    """In dB, for a batch of tensors. The `shift` is refined first."""
    passed = transfer.real**2 + transfer.imag**2
    level = (stakes.middling * passed).sum(-1, keepdim=True) + 1e-3
    inverse = 1 / (passed + level * stakes.roughness + 1e-9)
    got, turns = transfer.conj() * stakes.true * inverse, stakes.turns

    def moved():
        angle = (shift[..., None] * turns).sum(-2)
        return got * torch.complex(angle.cos(), angle.sin())

    with torch.no_grad():
        for _ in range(3):
            near = moved() * stakes.signal
            curvature = (turns * near.abs()[..., None, :]) @ turns.mT
            slope = (turns * near.imag[..., None, :]).sum(-1)
            shift = shift - torch.linalg.solve(curvature + 1e-9 * torch.eye(2), slope)
    missed = moved() - 1
    after = stakes.signal * (missed.real**2 + missed.imag**2) + stakes.noise * passed * inverse**2
    before = stakes.signal * (stakes.true - 1).abs() ** 2 + stakes.noise
    return 10 * (before.sum(-1) / after.sum(-1)).log10()


def gains_of(rivals, stakes, shifts):
    """The same for some kernels of one plane, in NumPy's arrays."""
    transfers = np.array([sampled(kernel, stakes) for kernel in rivals])
    tensors = Stakes(*map(torch.tensor, stakes))
    return gains(torch.tensor(transfers), tensors, torch.tensor(shifts)).numpy()
