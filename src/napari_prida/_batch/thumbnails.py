"""Small pictures of an image, of its result and of its PSF, for the report."""

import io
import math
from contextlib import suppress

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from .._files.colours import colours_of
from .._files.reading import open_scenes
from .._files.scene import Scene
from .._pipeline.image.axes import reorder
from .._views import round_length
from .outputs import Output

SIDE, PSF_SIDE, GAP = 320, 130, 4  # pixels of a picture, and between its two views
MOST_READ, PSF_READ = 1280, 41  # pixels across the middle part that a picture shows
MOST_CHANNELS = 4


def pictures_of(source: Scene, result: Output) -> tuple[bytes, ...]:
    """Before, after and the PSF, or none if a file can no longer be read."""
    with (
        suppress(ValueError),
        open_scenes(result.image) as (restored, *_),
        open_scenes(result.kernel) as (psf, *_),
    ):
        colours = colours_of(source)
        images = (_picture(scene, colours, MOST_READ, SIDE) for scene in (source, restored))
        return *images, _picture(psf, colours, PSF_READ, PSF_SIDE, gamma=0.5)
    return ()


def _picture(scene: Scene, colours: list[str], most: int, side: int, gamma: float = 1.0) -> bytes:
    """The first frame from above, and a stack from the front too, with a scale bar."""
    above, front = _projections(scene, most)
    z, y, x = (step or 0.0 for step in scene.acquisition.voxel_size)
    steps = (z or x or 1.0, y or x or 1.0, x or 1.0)
    zoom = side / max(above.shape[1] * steps[1], above.shape[2] * steps[2])
    views = []
    for view, step in [(above, steps[1]), (front, steps[0])][: 1 + (scene.size("Z") > 1)]:
        size = [max(round(zoom * n), 1) for n in (view.shape[2] * steps[2], view.shape[1] * step)]
        views.append(_coloured(view, colours, gamma).resize(size, Image.Resampling.BOX))
    height = sum(view.height + GAP for view in views) - GAP
    picture, font = Image.new("RGB", (views[0].width, height), "white"), ImageFont.load_default(11)
    pen = ImageDraw.Draw(picture)
    for part, top, name in zip(views, (0, views[0].height + GAP), ("XY", "XZ"), strict=False):
        picture.paste(part, (0, top))
        pen.text((4, top + 2), name if views[1:] else "", "white", font)
    length, bottom = round_length(views[0].width / zoom / 4), views[0].height - 6
    said = f"{length:g} pixels"
    if scene.acquisition.lengths:
        said = f"{length:g} um" if length >= 1 else f"{1000 * length:g} nm"
    pen.line((6, bottom, 6 + length * zoom, bottom), "white", 3)
    pen.text((6, bottom - 16), said, "white", font)
    picture.save(file := io.BytesIO(), "png")
    return file.getvalue()


def _projections(scene: Scene, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The maxima as (channel, Y, X, sample) and as (channel, Z, X, sample), slice by slice."""
    spans = {"T": slice(0, 1), "C": slice(0, MOST_CHANNELS), "S": slice(0, 3)}
    for letter in "ZYX":
        spare = max(scene.size(letter) - (most // 2 if letter == "Z" else most), 0) // 2
        spans[letter] = slice(spare, scene.size(letter) - spare)
    above, lines = np.array(-math.inf, np.float32), []
    for z in range(spans["Z"].start, spans["Z"].stop):
        box = tuple(slice(z, z + 1) if letter == "Z" else spans[letter] for letter in scene.axes)
        plane = reorder(np.asarray(scene.pixels[box], np.float32), scene.axes, "CYXS")
        plane = np.nan_to_num(plane, posinf=0, neginf=0)
        above = np.maximum(above, plane)
        lines.append(plane.max(axis=1))
    return above, np.stack(lines, axis=1)


def _coloured(view: np.ndarray, colours: list[str], gamma: float) -> Image.Image:
    """Each channel spans its own range."""
    light = np.zeros((*view.shape[1:3], 3), np.float32)
    for channel, colour in zip(view, colours, strict=False):
        low, high = np.quantile(channel, [0.002, 0.999])
        grey = channel.shape[-1] < 3
        tint = np.frombuffer(bytes.fromhex(colour[1:]), np.uint8) if grey else 255
        shares = ((channel[..., : 1 if grey else 3] - low) / (high - low or 1)).clip(0, 1)
        light += shares**gamma * tint
    return Image.fromarray(light.clip(0, 255).astype(np.uint8))
