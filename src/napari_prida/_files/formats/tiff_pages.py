"""Reading a part of one page of a TIFF, without keeping its file open."""

import itertools
import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._model.boxes import Box
from ..assembly import MISSING, ReadPlane
from ..errors import Damaged
from ..lazy import Raw, claims_too_much
from ..stamps import Stamp

BEST_COMPRESSION = 50_000  # a header that claims more bytes than this for each stored one lies
BROKEN = ("page offset", "corrupted", "series failed to read")


def read_page(stamp: Stamp, page: Any, box: Box) -> np.ndarray:
    """Only the strips or tiles that the box touches are decoded."""
    key, offsets, counts = page.keyframe, page.dataoffsets, page.databytecounts
    spans, single = dict(zip(key.axes, box, strict=True)), slice(0, 1)
    samples = spans.get("S", single)
    apart, together = (samples, single) if key.shaped[0] > 1 else (single, samples)
    wanted = apart, spans.get("Z", single), spans.get("Y", single), spans["X"], together
    shape = [span.stop - span.start for span in box]
    if key.is_final and offsets[0] and offsets[-1] + counts[-1] - offsets[0] == key.nbytes:
        dtype = key.dtype.newbyteorder(key.parent.byteorder)
        return Raw(stamp, dtype, offsets[0], key.shaped).read(wanted).reshape(shape)
    tile = key.tiledepth, key.tilelength, key.tilewidth
    sizes = (1, *tile) if key.is_tiled else (1, 1, key.rowsperstrip, key.imagewidth)
    grid = [-(-n // size) for n, size in zip(key.shaped, sizes, strict=False)]
    touched = (range(s.start // n, -(-s.stop // n)) for s, n in zip(wanted, sizes, strict=False))
    pixels = np.zeros([span.stop - span.start for span in wanted], key.dtype)
    with stamp.unchanged(), stamp.path.open("rb") as file:
        for at in itertools.product(*touched):
            number = int(np.ravel_multi_index(at, grid))
            if not (offsets[number] and counts[number]):
                continue  # a tile that was left out is blank by definition
            file.seek(offsets[number])
            tables = {"jpegtables": page.jpegtables, "jpegheader": key.jpegheader}
            segment = key.decode(file.read(counts[number]), number, **tables)[0][None]
            source, target = [], []
            for span, start, n in zip(wanted, np.multiply(at, sizes), segment.shape, strict=False):
                low, high = max(span.start, start), min(span.stop, start + n)
                source.append(slice(low - start, high - start))
                target.append(slice(low - span.start, high - span.start))
            pixels[tuple(target)] = segment[(*source, together)]
    return pixels.reshape(shape)


def plane_reader(stamp: Stamp, page: Any) -> ReadPlane:
    return lambda box, _: read_page(stamp, page, box)


def check_whole(stamp: Stamp, page: Any) -> None:
    key, counts = page.keyframe, page.databytecounts
    claimed = math.prod(key.shape) * key.bitspersample // 8
    most = sum(counts) * (1 if key.compression == 1 else BEST_COMPRESSION)
    end = max(map(sum, zip(page.dataoffsets, counts, strict=False)), default=0)
    if end > stamp.size or (claimed > most and all(counts)):
        raise claims_too_much(key.shape)


def axes_of(page: Any, axes: str, as_channels: bool = False) -> str:
    """Samples that are no colours are channels that are merely stored like them."""
    grey = as_channels or page.keyframe.photometric in (0, 1)
    return axes.replace("S", "C") if grey and "C" not in axes else axes


@contextmanager
def unbroken() -> Iterator[None]:
    """tifffile logs a broken chain of pages and returns what it found, which looks whole."""
    complaints, thread = [], threading.get_ident()

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread and any(sign in record.getMessage() for sign in BROKEN):
                complaints.append(record)

    logging.getLogger("tifffile").addHandler(listener := Listener())
    try:
        yield
    finally:
        logging.getLogger("tifffile").removeHandler(listener)
        if complaints:
            raise Damaged(MISSING)
