"""Sample data, generated or made from the images that scikit-image ships.

Each sample is the ground truth, the true kernel, and on top the blurred image.
"""

import uuid
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import data

from ._progress import finish
from ._simulation import Simulation

LayerData = tuple[np.ndarray, dict[str, Any], str]


def shaken_photograph() -> list[LayerData]:
    simulation = Simulation("motion", 15, photons=30_000, seed=4)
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
