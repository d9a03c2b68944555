"""Reading OME-Zarr, versions 0.1 to 0.5, at full resolution."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import zarr

from .._model.optics.acquisition import Acquisition
from .scene import Scene, converted, measure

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
    steps, origin = dict.fromkeys(letters, 1.0), dict.fromkeys(letters, 0.0)
    for owner in (finest, pyramid):
        for transform in owner.get("coordinateTransformations", ()):
            for letter, factor in zip(letters, transform.get("scale", ()), strict=False):
                steps[letter], origin[letter] = steps[letter] * factor, origin[letter] * factor
            for letter, shift in zip(letters, transform.get("translation", ()), strict=False):
                origin[letter] += shift
    units = {letter: axis.get("unit", "") for letter, axis in zip(letters, axes, strict=True)}
    z, y, x = (measure(steps.get(letter), units.get(letter, ""), "um") for letter in "ZYX")
    wanted = {a: unit and ("s" if a == "T" else "um") for a, unit in units.items()}
    places = {a: converted(origin[a], units[a], wanted[a]) for a in letters}
    channels = attributes.get("omero", {}).get("channels", ())
    yield Scene(
        group[finest["path"]],
        letters,
        Acquisition((z, y, x)),
        tuple(channel.get("label", "") for channel in channels),
        measure(steps.get("T"), units.get("T", ""), "s"),
        group.path or pyramid.get("name") or "",
        {letter: place for letter, place in places.items() if place and letter != "C"},
        tuple("#" + channel["color"] if channel.get("color") else "" for channel in channels),
        record=group.attrs.get("napari-prida", ""),
    )
