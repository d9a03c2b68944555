"""Sample data, generated or made from the images that scikit-image ships.

A sample with a truth is the ground truth, the true kernel, and on top the blurred image.
"""

import uuid
from typing import Any

import numpy as np
import scipy
from scipy import ndimage
from skimage import data

from ._model.optics.computed import optical_psf
from ._progress import finish
from ._simulation import Simulation

LayerData = tuple[np.ndarray, dict[str, Any], str]


def shaken_photograph() -> list[LayerData]:
    simulation = Simulation("motion", 15, photons=30_000, seed=8)
    return _sample(data.camera()[40:360, 120:440], "YX", simulation, 255)


def defocused_histology() -> list[LayerData]:
    simulation = Simulation("defocus", 8, photons=20_000)
    return _sample(data.immunohistochemistry()[:384, :384], "YXS", simulation, 255)


def fluorescent_stack() -> list[LayerData]:
    """Vesicles and filaments."""
    rng, shape, voxel = np.random.default_rng(0), (32, 128, 128), np.array([0.2, 0.1, 0.1])
    sharp, places = np.zeros(shape), np.indices(shape).T * voxel
    for *centre, radius, light in rng.random((30, 5)):
        distance = np.linalg.norm(places - centre * voxel * shape, axis=-1).T
        sharp += (0.3 + 0.7 * light) * np.exp(-(((distance - 0.4 - 0.8 * radius) / 0.15) ** 2))
    strands = np.zeros(shape)
    for _ in range(25):
        heading = ndimage.gaussian_filter1d(rng.normal(size=(3, 500)), 60) * [[0.3], [1], [1]]
        path = 0.3 * (heading / np.linalg.norm(heading, axis=0)).cumsum(axis=1)
        np.add.at(
            strands, tuple((path.T + rng.random(3) * shape).astype(int).T % np.c_[[*shape]]), 1
        )
    sharp = 100 + 1000 * (sharp + ndimage.gaussian_filter(strands, 0.7))
    place = {"scale": voxel, "units": "um", "axis_labels": ("Z", "Y", "X")}
    return _sample(sharp, "ZYX", Simulation("Gaussian", 4, 4.5, 5000), 1100, **place)


def widefield_cells() -> list[LayerData]:
    """Nuclei and microtubules, through a lens with some spherical aberration. It has no truth."""
    rng, shape, voxel = np.random.default_rng(1), (28, 176, 224), (0.25, 0.11, 0.11)
    nuclei, tubules, places = np.zeros(shape), np.zeros(shape), np.indices(shape).T * voxel
    for centre in (3.4, 6.0, 6.5), (3.2, 12.5, 17.5):
        radius = np.linalg.norm((places - centre) / (1.7, *rng.uniform(2.8, 3.8, 2)), axis=-1).T
        chromatin = ndimage.gaussian_filter(rng.normal(size=shape), (0.8, 1.8, 1.8))
        inside = (
            0.25
            + 2 * (chromatin > 1.7 * chromatin.std())
            + np.exp(-(((radius - 0.93) / 0.06) ** 2))
        )
        nuclei += (radius < 1) * inside
        for angle in rng.uniform(0, 2 * np.pi, 36):
            heading = angle + rng.normal(0, 0.02, 300).cumsum()
            rise = np.full(300, rng.normal(0, 0.12))
            path = 0.035 * np.array([rise, np.sin(heading), np.cos(heading)]).cumsum(axis=1).T
            at = ((path + centre + (rng.normal(0, 0.8), 0, 0)) / voxel).round().astype(int)
            at = at[((at >= 0) & (at < shape)).all(axis=1)]
            np.add.at(tubules, tuple(at.T), radius[tuple(at.T)] > 1.05)
    layers = []
    channels = ("DNA", nuclei, 460, "cyan"), ("Tubulin", tubules, 600, "magenta")
    for name, sharp, wavelength, colour in channels:
        psf = optical_psf(voxel, 1.3, wavelength, 1.518, shape=(55, 161, 161), spherical=0.3)
        light = scipy.signal.fftconvolve(ndimage.gaussian_filter(sharp, 0.6), psf, "same").clip(0)
        counts = rng.poisson(1500 * light / light.max()) + rng.normal(100, 2, shape)
        optics = {
            "kind": "widefield",
            "na": 1.3,
            "refractive_index": 1.518,
            "wavelength": wavelength,
        }
        place = {"scale": voxel, "units": "um", "axis_labels": ("Z", "Y", "X")}
        look = {
            "name": name,
            "colormap": colour,
            "blending": "additive",
            "contrast_limits": (100, 1600),
        }
        metadata = {"optics": optics, "file": "sample cells", "scene": 0}
        layers.append(
            (counts.round().astype(np.uint16), place | look | {"metadata": metadata}, "image")
        )
    return layers


def _sample(
    sharp: np.ndarray, axes: str, simulation: Simulation, white: float, **place: Any
) -> list[LayerData]:
    blurred, kernel = finish(simulation.run(sharp, axes))
    if "S" in axes:
        blurred, kernel = blurred.round().clip(0, 255).astype(np.uint8), kernel[..., 0]
    else:
        sharp = sharp.astype(np.float32)
    voxel, zoom = place.get("scale", 1.0), np.ones(kernel.ndim)
    zoom[-2:] = sharp.shape[axes.index("Y")] / 4 / kernel.shape[-1]
    corner = (np.subtract(sharp.shape[: kernel.ndim], 1) // 2 - np.array(kernel.shape) // 2) * 1.0
    corner[-2:] = zoom[-1] / 2, -zoom[-1] * (kernel.shape[-1] + 1)
    beside = place | {"scale": zoom * voxel, "translate": corner * voxel, "colormap": "inferno"}
    beside["contrast_limits"] = 0, kernel.max()
    look = place | {"contrast_limits": (0, white)}
    links = {"truth": uuid.uuid4().hex, "true_kernel": uuid.uuid4().hex}
    layers = [
        (sharp, "ground truth", look | {"visible": False}, {"role": "truth", "id": links["truth"]}),
        (kernel, "true kernel", beside, {"role": "true kernel", "id": links["true_kernel"]}),
        (blurred, "blurred", look, {"role": "simulated", **links}),
    ]
    return [
        (pixels, {"name": name, "metadata": {"prida": record}, **keywords}, "image")
        for pixels, name, keywords, record in layers
    ]
