"""Writing OME-Zarr 0.4, which most programs read, or 0.5."""

from pathlib import Path
from typing import Any

import numcodecs
import numpy as np
import zarr
from zarr.codecs import BloscCodec

from ..formats.ome_zarr import OPTICS, RECORD, RGB
from .form import Form

CHUNK = 1024
TYPES = {"T": "time", "C": "channel"}
PRIMARIES = ("red", "#ff0000"), ("green", "#00ff00"), ("blue", "#0000ff"), ("alpha", "#000000")


class OmeZarr:
    def __init__(self, path: Path, form: Form, version: str) -> None:
        if {"C", "S"} <= set(form.axes):
            raise ValueError("OME-Zarr can't hold both channels and colours. Write OME-TIFF.")
        self.axes = "".join(letter for letter in "TCSZYX" if letter in form.axes)
        self.dtype, self._form, self._version = form.dtype, form, version
        self._letters = self.axes.replace("S", "C")
        self._group = zarr.create_group(path, zarr_format=2 if version == "0.4" else 3)
        options: dict[str, Any] = {
            "chunk_key_encoding": {"name": "v2", "separator": "/"},
            "compressors": numcodecs.Blosc("zstd", 1),
        }
        if version != "0.4":
            codec = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")
            options = {"dimension_names": [*self._letters.lower()], "compressors": codec}
        self._options = options
        self.levels = [self._level(n, (CHUNK, CHUNK)) for n in range(len(form.levels(self.axes)))]

    def chunk_within(self, steps: tuple[int, int]) -> None:
        """Begin again, with chunks that no two tiles of this height and width share."""
        sides = (
            min((step // n for n in (1, 2, 4) if not step % n), key=lambda s: abs(s - CHUNK))
            for step in steps
        )
        self.levels[0] = self._level(0, (*sides,))

    def _level(self, number: int, sides: tuple[int, ...]) -> Any:
        shape = self._form.levels(self.axes)[number]
        chunks = (1,) * (len(shape) - 2) + tuple(map(min, shape[-2:], sides))
        own = {"shape": shape, "chunks": chunks, "dtype": self.dtype, "overwrite": True}
        return self._group.create_array(str(number), **own, **self._options)

    def finish(self, ranges: np.ndarray) -> None:
        """`ranges` has the lowest and the highest value of each channel or colour."""
        form, like = self._form, self._form.like
        pyramid = {
            "name": like.name,
            "axes": [*map(self._axis, self._letters)],
            "datasets": [*map(self._dataset, range(len(self.levels)))],
        }
        rendering = {"channels": self._channels(ranges), "rdefs": {"model": "color"}}
        attributes: dict[str, Any]
        if self._version == "0.4":
            attributes = {"multiscales": [pyramid | {"version": "0.4"}], "omero": rendering}
        else:
            attributes = {"ome": {"version": "0.5", "multiscales": [pyramid], "omero": rendering}}
        optics = {name: value for name, value in like.acquisition.as_metadata().items() if value}
        ours = {RECORD: like.record, OPTICS: optics, RGB: "S" in form.axes}
        self._group.update_attributes(attributes | {name: v for name, v in ours.items() if v})

    def _axis(self, letter: str) -> dict[str, str]:
        axis = {"name": letter.lower(), "type": TYPES.get(letter, "space")}
        if letter not in self._form.steps or (
            letter != "T" and self._form.like.acquisition.relative
        ):
            return axis
        return axis | {"unit": "second" if letter == "T" else "micrometer"}

    def _dataset(self, level: int) -> dict[str, Any]:
        """A coarser pixel's centre lies amid the finer ones that it averages."""
        steps = np.array([self._form.steps.get(letter, 1.0) for letter in self._letters])
        factors = np.array([2**level if letter in "YX" else 1 for letter in self._letters])
        shift = [self._form.like.origin.get(a, 0.0) for a in self._letters] + steps * (
            factors - 1
        ) / 2
        transforms = [{"type": "scale", "scale": (steps * factors).tolist()}]
        if shift.any():
            transforms.append({"type": "translation", "translation": shift.tolist()})
        return {"path": str(level), "coordinateTransformations": transforms}

    def _channels(self, ranges: np.ndarray) -> list[dict[str, Any]]:
        form, channels = self._form, []
        for number, (low, high) in enumerate(np.nan_to_num(ranges, posinf=0, neginf=0).tolist()):
            name = form.channels[number] if form.channels and "S" not in form.axes else ""
            colour = form.colours[number] if form.colours and "S" not in form.axes else "#ffffff"
            name, colour = PRIMARIES[number % 4] if "S" in form.axes else (name, colour)
            window = {"min": low, "max": high, "start": low, "end": high}
            channels.append({"label": name, "color": colour[1:].upper(), "window": window})
        return channels
