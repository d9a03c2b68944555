"""Showing a measured PSF as layers: the beads that were found, and the kernel."""

from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Points

from ..._estimate.beads.report import MeasuredPSF
from ..._pipeline.excerpts import Excerpt
from ..._pipeline.image.axes import reorder
from .appearance import KERNEL_LOOK, core_of
from .geometry import LayerGeometry
from .reading import identity, record_of

USED, LEFT_OUT = "#3fb950", "#e5534b"
RING = 4  # FWHMs across


def show_beads(
    viewer: Viewer, source: Image, excerpt: Excerpt, psf: MeasuredPSF
) -> tuple[Points, Image]:
    """Add the beads and the PSF, in place of an earlier measurement of the same `source`."""
    point = viewer.dims.point
    for layer in list(viewer.layers):
        if record_of(layer).get("beads") == identity(source):
            viewer.layers.remove(layer)
    kernel, points = (
        _add_kernel(viewer, source, excerpt, psf),
        _add_points(viewer, source, excerpt, psf),
    )
    viewer.dims.point = point
    return points, kernel


def _add_points(viewer: Viewer, source: Image, excerpt: Excerpt, psf: MeasuredPSF) -> Points:
    """Add the beads in the plane alone, so that each shows in every slice."""
    axes, plane = psf.kernel_axes.replace("C", ""), list(excerpt.plane)
    spatial = [excerpt.letters.index(letter) for letter in axes]
    places = np.tile(np.array(excerpt.point, float), (len(psf.beads), 1))
    places[:, spatial] = [bead.position for bead in psf.beads]
    place: dict[str, Any] = LayerGeometry.of(source).placement(np.zeros(source.ndim))
    if plane == [source.ndim - 2, source.ndim - 1]:
        places, place = places[:, plane], LayerGeometry.of(source).in_plane().placement([0, 0])
    widths = np.array([bead.fwhm for bead in psf.beads])
    unit, factor = ("nm", 1000) if psf.voxel_size else ("pixels", 1)
    features = {
        "rejected": [bead.rejected for bead in psf.beads],
        "channel": [bead.channel for bead in psf.beads],
    } | {f"FWHM {a} ({unit})": factor * widths[:, n] for n, a in enumerate(axes)}
    across = np.median(widths[:, axes.index("X")]) / (psf.voxel_size or (1,))[-1]
    return viewer.add_points(
        places,
        name=f"{source.name} beads",
        features=features,
        size=RING * across,
        face_color="transparent",
        border_color=[LEFT_OUT if bead.rejected else USED for bead in psf.beads],
        text={"string": "{rejected}", "color": LEFT_OUT, "size": 9, "anchor": "upper_left"},
        metadata={"prida": {"role": "beads", "beads": identity(source)}},
        **place,
    )


def _add_kernel(viewer: Viewer, source: Image, excerpt: Excerpt, psf: MeasuredPSF) -> Image:
    """Add the PSF at the beads' own scale, hidden: the widget shows it, and Deblur offers it."""
    apart = "C" in psf.kernel_axes and "C" not in excerpt.letters  # the channels are layers
    letters, room = "C" * apart + excerpt.letters, excerpt.data.shape[: source.ndim]
    kernel = reorder(psf.kernel, psf.kernel_axes, letters).astype(np.float32)
    shown = core_of(kernel[0] if apart else kernel, excerpt.letters, room)
    corner = (np.array(room) - shown.shape) // 2
    record = {"role": "kernel", "axes": letters, "whole": kernel, "chromatic": psf._chromatic}
    return viewer.add_image(
        shown,
        name=f"{source.name} PSF",
        visible=False,
        contrast_limits=(0, kernel.max()),
        metadata={
            "prida": record
            | {"beads": identity(source), "notes": psf.notes, "voxel_size": psf.voxel_size}
        },
        **KERNEL_LOOK | LayerGeometry.of(source).placement(corner),
    )
