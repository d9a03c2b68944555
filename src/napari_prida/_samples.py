"""Sample data, made from the images that scikit-image ships."""

from typing import Any

import numpy as np
from skimage import data

from ._simulation import blur, shake_kernel

LayerData = tuple[np.ndarray, dict[str, Any], str]


def shaken_photograph() -> list[LayerData]:
    """The ground truth, the true kernel, and on top the blurred image."""
    sharp = data.camera()[40:360, 120:440].astype(np.float32)
    kernel = shake_kernel(17, seed=4)
    blurred = blur(sharp, kernel) + np.random.default_rng(0).normal(0, 1, sharp.shape)
    grey = {"contrast_limits": (0, 255)}
    zoom = len(sharp) / 4 / len(kernel)
    beside = {"scale": (zoom, zoom), "translate": (zoom / 2, -zoom * (len(kernel) + 1))}
    return [
        (sharp, {"name": "ground truth", "visible": False, **grey}, "image"),
        (kernel, {"name": "true kernel", "colormap": "inferno", **beside}, "image"),
        (blurred.astype(np.float32), {"name": "blurred", **grey}, "image"),
    ]
