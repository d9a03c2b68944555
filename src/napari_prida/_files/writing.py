"""Writing OME-TIFF and OME-Zarr piece by piece, in any order."""

import itertools
import math
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .scene import Scene

ZARR_CHUNK = 1024
ZARR_TYPES = {"T": "time", "C": "channel"}
LARGEST_CLASSIC_TIFF = 2**32 - 2**28  # bytes of pixels


@dataclass(frozen=True)
class Form:
    """The shape of what is written. `like` lends its metadata."""

    shape: tuple[int, ...]
    axes: str
    dtype: np.dtype
    like: Scene

    def size(self, letter: str) -> int:
        return self.shape[self.axes.index(letter)] if letter in self.axes else 1

    @property
    def channels(self) -> tuple[str, ...]:
        names = self.like.channels
        return names if len(names) == self.size("C") and any(names) else ()

    @property
    def colours(self) -> tuple[str, ...]:
        colours = self.like.colours
        return colours if len(colours) == self.size("C") and all(colours) else ()

    @property
    def steps(self) -> dict[str, float]:
        """The steps in µm and seconds, for those of our axes where they are known."""
        sizes = zip("TZYX", (self.like.interval, *self.like.acquisition.voxel_size), strict=True)
        return {letter: size for letter, size in sizes if size and letter in self.axes}


class Writer:
    """Assign float blocks to it. Integer types are rounded, and `clipped` counts the misfits."""

    def __init__(self, path: Path, form: Form, as_zarr: bool) -> None:
        needed = math.prod(form.shape) * form.dtype.itemsize
        if needed > (free := shutil.disk_usage(path.parent).free):
            raise ValueError(
                f"The result needs {needed / 1e9:.3g} GB, and the disk has {free / 1e9:.3g} GB "
                "free. Make room, or choose another output folder."
            )
        self._form, self.clipped = form, 0
        self._stored = _zarr_order(form) if as_zarr else _tiff_order(form)
        self._target = (_zarr if as_zarr else _Tiff)(path, form, self._stored)

    def __setitem__(self, box: tuple[slice, ...], block: np.ndarray) -> None:
        dtype, order = self._form.dtype, [self._form.axes.index(a) for a in self._stored]
        if dtype.kind != "f":
            limits, whole = np.iinfo(dtype), np.rint(block, dtype=float)
            self.clipped += int(np.count_nonzero((whole < limits.min) | (whole > limits.max)))
            block = whole.clip(limits.min, limits.max, out=whole)
        self._target[tuple(box[dim] for dim in order)] = block.transpose(order).astype(dtype)


def write_whole(path: Path, pixels: np.ndarray, axes: str, like: Scene) -> None:
    form = Form(pixels.shape, axes, np.dtype(np.float32), replace(like, origin={}, record=""))
    Writer(path, form, as_zarr=False)[tuple(slice(0, n) for n in pixels.shape)] = pixels


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """What is written to the draft appears whole or not at all."""
    drafts = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        drafts.mkdir()
        yield drafts / path.name
        if path.is_dir():
            path.replace(drafts / "replaced")
        (drafts / path.name).replace(path)
    finally:
        shutil.rmtree(drafts, ignore_errors=True)


def save_psf(path: Path, kernel: np.ndarray, axes: str, like: Scene) -> None:
    with drafted(path) as draft:
        write_whole(draft, kernel, axes, like)


def is_zarr(folder: Path) -> bool:
    return any((folder / name).exists() for name in (".zgroup", ".zarray", "zarr.json"))


def flush(path: Path) -> None:
    """Make sure that a file, or a folder's files, are on the disk."""
    for part in path.rglob("*") if path.is_dir() else [path]:
        if part.is_file():
            with part.open("rb+") as file:
                os.fsync(file.fileno())


def _tiff_order(form: Form) -> str:
    return (
        "".join(a for a in form.axes if a not in "YXS") + "YX" + ("S" if "S" in form.axes else "")
    )


def _zarr_order(form: Form) -> str:
    if {"C", "S"} <= set(form.axes):
        raise ValueError("OME-Zarr can't hold both channels and colours. Write OME-TIFF.")
    return "".join(letter for letter in "TCSZYX" if letter in form.axes)


class _Tiff:
    """Uncompressed. Plain writes report a full disk, where a memory map would crash."""

    def __init__(self, path: Path, form: Form, axes: str) -> None:
        self._path, self._shape = path, tuple(map(form.size, axes))
        metadata: dict[str, Any] = {"axes": axes, "Channel": {}}
        if form.like.name:
            metadata["Name"] = form.like.name
        for letter, step in form.steps.items():
            key, unit = ("TimeIncrement", "s") if letter == "T" else (f"PhysicalSize{letter}", "µm")
            metadata |= {key: step, f"{key}Unit": unit}
        if form.channels:
            metadata["Channel"]["Name"] = list(form.channels)
        if form.colours:
            metadata["Channel"]["Color"] = [_signed(colour) for colour in form.colours]
        if form.like.record:
            metadata["Description"] = form.like.record
        metadata["Plane"] = _places(form, axes)
        wavelengths = form.like.acquisition.wavelengths
        if len(wavelengths) == form.size("C") and all(wavelengths):
            metadata["Channel"]["EmissionWavelength"] = list(wavelengths)
        placed = tifffile.imwrite(
            path,
            shape=self._shape,
            dtype=form.dtype,
            ome=True,
            bigtiff=math.prod(self._shape) * form.dtype.itemsize > LARGEST_CLASSIC_TIFF,
            photometric="rgb" if form.size("S") in (3, 4) else "minisblack",
            planarconfig="contig" if form.size("S") > 1 else None,
            metadata=metadata,
            returnoffset=True,
        )
        self._offset = placed[0] if placed else 0
        self._rows = axes.index("X")  # the axes before this one count rows

    def __setitem__(self, box: tuple[slice, ...], block: np.ndarray) -> None:
        corner = np.array([span.start for span in box])
        strides = np.cumprod([block.itemsize, *self._shape[:0:-1]], dtype=np.int64)[::-1]
        with self._path.open("rb+") as file:
            for row in np.ndindex(block.shape[: self._rows]):
                file.seek(self._offset + int(corner @ strides + row @ strides[: self._rows]))
                file.write(block[row].tobytes())


def _signed(colour: str) -> int:
    return int.from_bytes(bytes.fromhex(colour[1:] + "ff"), signed=True)


def _places(form: Form, axes: str) -> dict[str, list]:
    """The stage position of each plane."""
    outer = axes[: axes.index("Y")]
    places: dict[str, list] = {}
    indices = np.indices([form.size(letter) for letter in outer] or [1]).reshape(
        len(outer) or 1, -1
    )
    for letter in form.like.origin.keys() & set("ZYX"):
        along = indices[outer.index(letter)] if letter in outer else 0 * indices[0]
        at = form.like.origin[letter] + along * form.steps.get(letter, 0)
        places |= {f"Position{letter}": at.tolist(), f"Position{letter}Unit": ["µm"] * len(at)}
    return places


def _zarr(path: Path, form: Form, axes: str) -> Any:
    """Version 0.4, which most programs read."""
    import zarr

    letters, steps = axes.replace("S", "C"), form.steps
    described = [
        {"name": letter.lower(), "type": ZARR_TYPES.get(letter, "space")}
        | ({"unit": "second" if letter == "T" else "micrometer"} if letter in steps else {})
        for letter in letters
    ]
    scale = {"type": "scale", "scale": [steps.get(letter, 1.0) for letter in letters]}
    shift = [form.like.origin.get(letter, 0.0) for letter in letters]
    transforms = [scale, *([{"type": "translation", "translation": shift}] if any(shift) else [])]
    pyramid = {"version": "0.4", "name": form.like.name, "axes": described}
    attributes: dict[str, Any] = {
        "multiscales": [
            pyramid | {"datasets": [{"path": "0", "coordinateTransformations": transforms}]}
        ]
    }
    if form.like.record:
        attributes["napari-prida"] = form.like.record
    if form.channels or form.colours:
        kind = form.like.pixels.dtype
        top = int(np.iinfo(kind).max) if kind.kind in "iu" else 1
        window = {"min": 0, "max": top, "start": 0, "end": top}
        looks = itertools.zip_longest(form.channels, form.colours, fillvalue="")
        attributes["omero"] = {
            "channels": [
                {"label": name, "color": colour[1:].upper() or "FFFFFF", "window": window}
                for name, colour in looks
            ]
        }
    return zarr.create_group(path, zarr_format=2, attributes=attributes).create_array(
        "0",
        shape=tuple(map(form.size, axes)),
        dtype=form.dtype,
        chunks=tuple(min(form.size(a), ZARR_CHUNK) if a in "YX" else 1 for a in axes),
        chunk_key_encoding={"name": "v2", "separator": "/"},
    )
