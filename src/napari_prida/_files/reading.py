"""Opening a file of any format that we know."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._pipeline.memory import Lacking, check_memory
from . import tiff, vendors
from .scene import Scene

Reader = Callable[[Path, ExitStack], list[Scene]]


def _read_picture(path: Path, _: ExitStack) -> list[Scene]:
    import imagecodecs
    from PIL import ImageOps, JpegImagePlugin, PngImagePlugin

    # Image.open would refuse a large mosaic that fits in memory.
    png = path.suffix.lower() == ".png"
    with (PngImagePlugin.PngImageFile if png else JpegImagePlugin.JpegImageFile)(path) as picture:
        if (size := math.prod(picture.size)) > tiff.BEST_COMPRESSION * path.stat().st_size:
            raise OSError(f"its header claims {picture.height}×{picture.width} pixels")
        check_memory(6 * size * len(picture.getbands()), "Convert it to a tiled TIFF")
        if png and picture.mode in ("RGB", "RGBA"):
            picture.verify()
            pixels = imagecodecs.png_decode(path.read_bytes())  # Pillow would cut 16 bits to 8
        else:
            plain = {"P": "RGB", "CMYK": "RGB", "LA": "RGBA", "1": "L"}.get(picture.mode)
            upright = ImageOps.exif_transpose(picture)
            pixels = np.asarray(upright.convert(plain) if plain else upright)
    return [Scene(pixels, "YXS"[: pixels.ndim])]


def _read_zarr(path: Path, opened: ExitStack) -> list[Scene]:
    from . import ome_zarr

    return ome_zarr.read(path, opened)


# Each format's name, reader, extensions and first bytes.
FORMATS: tuple[tuple[str, Reader, tuple[str, ...], tuple[bytes, ...]], ...] = (
    (
        "TIFF",
        tiff.read,
        (".tif", ".tiff", ".btf", ".tf8"),
        (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    ),
    ("OME-Zarr", _read_zarr, (".zarr",), ()),
    ("CZI", vendors.read_czi, (".czi",), (b"ZISRAWFILE",)),
    ("ND2", vendors.read_nd2, (".nd2",), (b"\xda\xce\xbe\x0a", b"\0\0\0\x0cjP")),
    ("LIF", vendors.read_lif, (".lif",), (b"\x70\0\0\0",)),
    ("PNG", _read_picture, (".png",), (b"\x89PNG",)),
    ("JPEG", _read_picture, (".jpg", ".jpeg"), (b"\xff\xd8\xff",)),
)
EXTENSIONS = tuple(extension for *_, extensions, _ in FORMATS for extension in extensions)


@contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    """A file's images. Their pixels can be read until the context ends."""
    name, reader = _format_of(path)
    with ExitStack() as opened:
        try:
            with warnings.catch_warnings(action="ignore"):
                scenes = [part for scene in reader(path, opened) for part in scene.split()]
        except Lacking:
            raise
        except Exception as error:  # each reader has its own kinds
            raise ValueError(
                f"This {name} file is damaged or cut short: {str(error).rstrip('.')}. Copy or "
                "export it again."
            ) from error
        if not scenes:
            raise ValueError("The file holds no image with rows and columns.")
        yield scenes


def read_whole(path: Path) -> Scene:
    """The first scene, in memory."""
    try:
        with open_scenes(path) as (scene, *_):
            check_memory(math.prod(scene.pixels.shape) * 8, "Crop it")
            return replace(scene, pixels=np.asarray(scene.pixels[(slice(None),) * len(scene.axes)]))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def read_psf(path: Path) -> Scene:
    """Grey, and with its channels first, as `deconvolve` takes it."""
    scene = read_whole(path)
    pixels, axes = scene.pixels, scene.axes
    if "S" in axes:
        pixels, axes = np.moveaxis(pixels, axes.index("S"), 0)[:3].mean(0), axes.replace("S", "")
    if "C" in axes:
        pixels, axes = np.moveaxis(pixels, axes.index("C"), 0), "C" + axes.replace("C", "")
    return replace(scene, pixels=pixels, axes=axes)


def _format_of(path: Path) -> tuple[str, Reader]:
    start = b""
    if not path.is_dir():
        try:
            with path.open("rb") as file:
                start = file.read(16)
        except OSError as error:
            raise ValueError(f"It can't be opened: {error.strerror}. Check the path.") from None
    actual = next((entry for entry in FORMATS if start.startswith(entry[3])), None)
    for name, reader, extensions, marks in FORMATS:
        if path.suffix.lower() not in extensions:
            continue
        if start.startswith(marks) or (not marks and path.is_dir()):
            return name, reader
        if actual:
            raise ValueError(
                f"It is a {actual[0]} file, not {name}. Rename it to end in {actual[2][0]}."
            )
        what = "not a " + name + " file" if start else "empty"
        raise ValueError(f"It is {what}, despite its name. Copy or export it again.")
    known = ", ".join(entry[0] for entry in FORMATS)
    raise ValueError(f"Its extension is not one of {known}. Export it as TIFF.")
