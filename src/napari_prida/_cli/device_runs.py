"""Whole runs on generated images, by which `prida info` holds a GPU against the CPU."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage

from .._api import deblur, deconvolve
from .._backends.cuda.backend import CudaBackend
from .._model.kernels import folded
from .._model.optics.computed import optical_psf
from .._model.optics.optics import Optics
from .._model.photometry import unit_share

VOXEL, LENS = (0.25, 0.08, 0.08), (1.2, 520, 1.33)
PHOTONS, OFFSET = 400, 100
SMALL = {"plane": (64, 64), "confocal": (12, 32, 32), "widefield": (12, 48, 48)}
LARGE = {"plane": (2048, 2048), "confocal": (64, 512, 512), "widefield": (64, 512, 512)}
PLAIN_STEPS = 30
LEAST_DECIBELS = 45.0
# A blind search takes discrete decisions, which magnify rounding. So its result on a GPU also
# passes if it is within this many dB as near the truth as the CPU's.
AS_GOOD = 1.0


class Example(NamedTuple):
    sharp: np.ndarray
    psf: np.ndarray
    recorded: np.ndarray

    @classmethod
    def of(cls, kind: str, shape: tuple[int, ...]) -> "Example":
        """Solid bodies, in counts. A plane is out of focus."""
        rng, ndim = np.random.default_rng(0), len(shape)
        field = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), 3, mode="wrap")
        sharp = np.float32(PHOTONS) * (field > field.std() * (ndim - 1.8))
        own: dict[str, Any] = {"defocus": 0.4} if ndim == 2 else {"kind": kind}
        psf = optical_psf(VOXEL[-ndim:], *LENS, **own)
        grid = (2 * shape[0], *shape[1:]) if ndim == 3 else shape
        spectrum = fft.rfftn(sharp, grid, workers=-1) * _transfer(psf / unit_share(psf), grid)
        light = fft.irfftn(spectrum, grid, workers=-1)[: shape[0]].clip(0)
        return cls(sharp + OFFSET, psf, (rng.poisson(light) + OFFSET).astype(np.uint16))


class Row(NamedTuple):
    """The `seconds` on each device, and the PSNR of the GPU's result against the CPU's."""

    name: str
    seconds: dict[str, float]
    decibels: float = np.nan
    passed: bool = True


def checked() -> Iterator[Row]:
    """Each kind of run, on images so small that it takes seconds."""
    for kind, shape in SMALL.items():
        sharp, psf, image = Example.of(kind, shape)
        yield _compared(f"{kind}, PSF given", partial(deconvolve, image, psf))
        if kind != "widefield":
            yield _compared(f"{kind}, blind", partial(deblur, image, 9, iterations=3), sharp)
            paper = partial(deblur, image, 5, preset="paper", iterations=20)
            yield _compared(f"{kind}, paper", paper)


def timed(devices: tuple[str, ...]) -> Iterator[Row]:
    """Runs at default settings. Each follows a like one on a part, which compiles what it needs."""
    for kind, shape in LARGE.items():
        sharp, psf, image = Example.of(kind, shape)
        name, voxel = f"{kind} {'x'.join(map(str, shape))}", VOXEL[-len(shape) :]
        optics = Optics(kind, *LENS) if len(shape) == 3 else None
        given = partial(deconvolve, psf=psf, voxel_size=voxel)
        blind = partial(deblur, optics=optics, voxel_size=voxel)
        for how, run, truth in ("PSF given", given, None), ("blind", blind, sharp):
            for device in devices:
                run(image[..., :96, :96], device=device)
            row = _compared(f"{name}, {how}", partial(run, image), truth, devices)
            if run is given and "cuda" in devices:
                plainly = partial(plain_richardson_lucy, image, psf)
                row.seconds["plain"] = min(_seconds(plainly)[0] for _ in range(2))
            yield row


def plain_richardson_lucy(image: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """The textbook's, in CuPy: it has no margins, checks or corrections, and light wraps round."""
    gpu, shape, axes = CudaBackend(), image.shape, tuple(range(image.ndim))
    recorded, transfer = gpu.upload(image), gpu.upload(_transfer(psf, shape), np.complex64)

    def filtered(values: Any, factors: Any) -> Any:
        return gpu.fft.irfftn(gpu.fft.rfftn(values, shape, axes) * factors, shape, axes, "backward")

    sharp, mirrored = recorded.copy(), transfer.conj()
    for _ in range(PLAIN_STEPS):
        sharp *= filtered(recorded / filtered(sharp, transfer), mirrored)
    return gpu.download(sharp)


def _compared(
    name: str,
    run: Callable,
    truth: np.ndarray | None = None,
    devices: tuple[str, ...] = ("cpu", "cuda"),
) -> Row:
    found = {device: _seconds(partial(run, device=device)) for device in devices}
    seconds = {device: taken for device, (taken, _) in found.items()}
    if "cuda" not in found:
        return Row(name, seconds)
    cpu, gpu = found["cpu"][1], found["cuda"][1]
    decibels = _psnr(gpu.image, cpu.image)
    as_good = truth is not None and _psnr(gpu.image, truth) > _psnr(cpu.image, truth) - AS_GOOD
    passed = (decibels > LEAST_DECIBELS or as_good) and gpu.device == "cuda"
    return Row(name, seconds, decibels, passed)


def _seconds(call: Callable) -> tuple[float, Any]:
    start, result = time.perf_counter(), call()
    return time.perf_counter() - start, result


def _transfer(psf: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    centred = np.roll(folded(psf, grid), [-(n // 2) for n in psf.shape], range(psf.ndim))
    return fft.rfftn(centred, workers=-1)


def _psnr(image: np.ndarray, other: np.ndarray) -> float:
    return float(10 * np.log10(np.ptp(other) ** 2 / (np.mean((image - other) ** 2) + 1e-20)))
