"""Remake the pictures in docs/method.md and limits.md, from images that scikit-image ships."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage
from skimage import color, data

from napari_prida import deblur
from napari_prida._simulation import blur, shake_kernel

IMAGES = Path(__file__).parent.parent / "docs" / "images"


def expose(sharp, kernel, photons):
    light = blur(sharp / sharp.max(), kernel / kernel.sum()).clip(0) * photons
    return np.random.default_rng(0).poisson(light) / photons


def sheet(cases, name):
    figure = Figure(figsize=(9, 2.5 * len(cases)), layout="constrained")
    for row, (title, sharp, kernel, photons) in zip(
        figure.subplots(len(cases), 4), cases, strict=True
    ):
        image = expose(sharp, kernel, photons)
        result = deblur(image)
        panels = {title: image, "Restored": result.image, f"Kernel: {result.blur}": result.kernel}
        for axes, (label, pixels) in zip(
            row, (panels | {"True kernel": kernel}).items(), strict=True
        ):
            is_kernel = "ernel" in label
            margin = [((31 - min(n, 31)) // 2,) * 2 for n in pixels.shape]
            look = {"cmap": "inferno"} if is_kernel else {"cmap": "gray", "vmin": 0, "vmax": 1}
            axes.imshow(np.pad(pixels, margin), **look)
            axes.set_title(label, size=10)
            axes.axis("off")
    figure.savefig(IMAGES / name, dpi=100)


def main():
    y, x = np.mgrid[-10:11, -10:11]
    disc, none = np.clip(5 - np.hypot(y, x), 0, 1), np.ones((1, 1))
    tissue = color.rgb2gray(data.immunohistochemistry())[::2, ::2]
    camera = data.camera()[60:316, 150:406]
    sheet(
        [
            ("Defocus", tissue, disc, 20_000),
            ("Shake", camera, shake_kernel(17, 4), 20_000),
            ("Sharp", camera, none, 20_000),
        ],
        "method-works.jpg",
    )
    blobs = ndimage.gaussian_filter(np.random.default_rng(0).random((256, 256)) ** 200, 2.5)
    bricks, halo = data.brick()[::2, ::2], (1 + (y**2 + x**2) / 6) ** -2.0
    sheet(
        [
            ("Soft objects, no blur", blobs, none, 5000),
            ("Periodic, with a halo", bricks, halo, 2000),
        ],
        "method-fails.jpg",
    )


if __name__ == "__main__":
    main()
