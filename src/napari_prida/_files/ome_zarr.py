"""Reading OME-Zarr, versions 0.1 to 0.5, at full resolution."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import zarr

from .._psf.acquisition import Acquisition
from .scene import Scene, measure

LETTERS = {"time": "T", "channel": "C"}


def read(path: Path, _: ExitStack) -> list[Scene]:
    root = zarr.open(path, mode="r")
    if isinstance(root, zarr.Array):
        return [Scene(root, "Q" * (root.ndim - 2) + "YX")]
    if not (scenes := list(_scenes(root))):
        raise OSError("it has no 'multiscales' metadata")
    return scenes


def _scenes(group: Any) -> Iterator[Scene]:
    """Plates and series hold their images in groups within groups."""
    attributes = group.attrs.get("ome", group.attrs)
    if "multiscales" not in attributes:
        for _, child in sorted(group.groups(), key=lambda entry: (len(entry[0]), entry[0])):
            yield from _scenes(child)
        return
    pyramid = attributes["multiscales"][0]
    finest = pyramid["datasets"][0]
    axes = [a if isinstance(a, dict) else {"name": a} for a in pyramid.get("axes", "tczyx")]
    letters = "".join(LETTERS.get(a.get("type", ""), a["name"][0].upper()) for a in axes)
    steps = dict.fromkeys(letters, 1.0)
    for owner in (finest, pyramid):
        for transform in owner.get("coordinateTransformations", ()):
            for letter, factor in zip(letters, transform.get("scale", ()), strict=False):
                steps[letter] *= factor
    units = {letter: axis.get("unit", "") for letter, axis in zip(letters, axes, strict=True)}
    z, y, x = (measure(steps.get(letter), units.get(letter, ""), "um") for letter in "ZYX")
    channels = attributes.get("omero", {}).get("channels", ())
    yield Scene(
        group[finest["path"]],
        letters,
        Acquisition((z, y, x)),
        tuple(channel.get("label", "") for channel in channels),
        measure(steps.get("T"), units.get("T", ""), "s"),
        group.path or pyramid.get("name") or "",
    )
