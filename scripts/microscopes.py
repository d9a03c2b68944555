"""Remake the pictures in docs/microscopes.md, from simulated stacks."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage, signal

from napari_prida import Optics, deblur, optical_psf
from napari_prida._model.geometry import Skew
from napari_prida._pipeline.skews import deskewed

IMAGES = Path(__file__).parent.parent / "docs" / "images"
SHAPE, ANGLE = (28, 112, 112), 45.0
# The lens, the voxel, and what the fit is not told.
KINDS = {
    "widefield": ((1.4, 520, 1.518), (0.2, 0.09, 0.09), {"spherical": 0.3}),
    "spinning disk": ((1.4, 520, 1.518), (0.2, 0.08, 0.08), {}),
    "two-photon": ((1.0, 520, 1.333), (0.45, 0.13, 0.13), {"astigmatism": 0.3}),
    "sted": ((1.4, 650, 1.518), (0.15, 0.025, 0.025), {"depletion": 12}),
    "light sheet": ((1.1, 520, 1.333), (0.2, 0.1, 0.1), {"sheet": 1.6}),
}


def filaments(rng):
    scene = np.zeros(SHAPE)
    for _ in range(26):
        heading = rng.normal(0, 1, 3) + rng.normal(0, 0.03, (400, 3)).cumsum(axis=0)
        heading *= (0.12, 1, 1)
        path = (0.3 * heading / np.linalg.norm(heading, axis=1, keepdims=True)).cumsum(axis=0)
        path += rng.uniform((9, 0, 0), (19, 112, 112)) - path[200]
        scene += np.histogramdd(path, [np.arange(n + 1) for n in SHAPE])[0]
    return ndimage.gaussian_filter(scene, 0.7)


def before_and_after(kind, lens, voxel, hidden):
    rng, known = np.random.default_rng(1), {"voxel_size": voxel}
    psf = optical_psf(voxel, *lens, kind=kind, shape=(41, 81, 81), **hidden)
    light = signal.fftconvolve(filaments(rng), psf, "same").clip(0)
    skew = Skew(ANGLE, "+x", (voxel[0] / np.sin(np.radians(ANGLE)), *voxel[1:]))
    if kind == "light sheet":
        moves = np.outer(np.arange(SHAPE[0]) - SHAPE[0] // 2, skew.slide)
        light = np.array([*map(ndimage.shift, light, moves)]).clip(0)
        known = {"voxel_size": skew.voxel, "skew": ANGLE}
    stack = rng.poisson(light * (2000 if kind == "widefield" else 300) / light.max()) + 100.0
    pair = stack, deblur(stack, optics=Optics(kind, *lens), **known).image
    return [deskewed(v, skew, 100)[..., 27:139] for v in pair] if "skew" in known else pair


def main():
    for kind, (lens, voxel, hidden) in KINDS.items():
        stretch = min(voxel[0] / voxel[1], 2.5)
        figure = Figure(figsize=(5, 2.7 + 0.62 * stretch), layout="constrained")
        grid = figure.subplots(2, 2, height_ratios=(SHAPE[1], SHAPE[0] * stretch))
        volumes = before_and_after(kind, lens, voxel, hidden)
        for panels, volume, title in zip(grid.T, volumes, ("Before", "After"), strict=True):
            for axes, view in zip(
                panels, (volume.max(axis=0), volume[:, 40:72].max(axis=1)), strict=True
            ):
                axes.imshow(view, "gray", aspect="auto", vmin=100, vmax=np.quantile(view, 0.998))
                axes.axis("off")
            panels[0].set_title(title, size=10)
        figure.savefig(IMAGES / f"{kind.replace(' ', '-')}.png", dpi=90)


if __name__ == "__main__":
    main()
