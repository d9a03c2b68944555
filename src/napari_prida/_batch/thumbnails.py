"""Small pictures of an image and of its result, for the report."""

from contextlib import suppress
from pathlib import Path

import imagecodecs
import numpy as np

from .._files.colours import colours_of
from .._files.reading import open_scenes
from .._files.scene import Scene
from .._pipeline.image.axes import reorder

SIDE, MOST_READ = 320, 1280  # pixels: of a picture, and of the middle part that it shows
MOST_CHANNELS = 4


def before_and_after(source: Scene | None, result: Path) -> tuple[bytes, ...]:
    """The two pictures, or none if either file can no longer be read."""
    with suppress(ValueError), open_scenes(result) as (restored, *_):
        if source:
            return tuple(_picture(scene, colours_of(source)) for scene in (source, restored))
    return ()


def _picture(scene: Scene, colours: list[str]) -> bytes:
    """The middle slice of the first frame. Each channel spans its own range."""
    spans = {"T": slice(0, 1), "C": slice(0, MOST_CHANNELS), "S": slice(0, 3)}
    spans["Z"] = slice(scene.size("Z") // 2, scene.size("Z") // 2 + 1)
    for letter in "YX":
        spare = max(scene.size(letter) - MOST_READ, 0) // 2
        spans[letter] = slice(spare, scene.size(letter) - spare)
    pixels = np.asarray(scene.pixels[tuple(spans[letter] for letter in scene.axes)], np.float32)
    pixels = np.nan_to_num(reorder(pixels, scene.axes, "CYXS"), posinf=0, neginf=0)
    step = -(-max(pixels.shape[1:3]) // SIDE)
    light = np.zeros((*pixels[0, ::step, ::step].shape[:2], 3))
    for channel, colour in zip(pixels[:, ::step, ::step], colours, strict=False):
        low, high = np.quantile(channel, [0.002, 0.999])
        tint = np.frombuffer(bytes.fromhex(colour[1:]), np.uint8) if channel.shape[-1] < 3 else 255
        light += (
            (channel[..., : 1 if channel.shape[-1] < 3 else 3] - low) / (high - low or 1) * tint
        )
    return bytes(imagecodecs.png_encode(light.clip(0, 255).astype(np.uint8)))
