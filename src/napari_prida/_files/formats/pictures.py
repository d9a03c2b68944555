"""Reading PNG and JPEG."""

import math
from contextlib import ExitStack
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import ImageOps, JpegImagePlugin, PngImagePlugin

from ..._pipeline.memory import check_memory
from ..lazy import claims_too_much
from ..scene import Scene
from .tiff_pages import BEST_COMPRESSION


def read(path: Path, _: ExitStack) -> list[Scene]:
    # Image.open would refuse a large mosaic that fits in memory.
    png = path.suffix.lower() == ".png"
    with (PngImagePlugin.PngImageFile if png else JpegImagePlugin.JpegImageFile)(path) as picture:
        if (size := math.prod(picture.size)) > BEST_COMPRESSION * path.stat().st_size:
            raise claims_too_much((picture.height, picture.width))
        check_memory(6 * size * len(picture.getbands()), "Convert it to a tiled TIFF")
        if png and picture.mode in ("RGB", "RGBA"):
            picture.verify()
            pixels = imagecodecs.png_decode(path.read_bytes())  # Pillow would cut 16 bits to 8
        else:
            plain = {"P": "RGB", "CMYK": "RGB", "LA": "RGBA", "1": "L"}.get(picture.mode)
            upright = ImageOps.exif_transpose(picture)
            pixels = np.asarray(upright.convert(plain) if plain else upright)
    return [Scene(pixels, "YXS"[: pixels.ndim])]
