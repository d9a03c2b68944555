"""Reading DeltaVision's files, and the MRC format that they extend."""

import math
from contextlib import ExitStack
from pathlib import Path

import mrc
import mrcfile
from mrc.lenses import D as LENSES

from ..errors import Damaged
from ..lazy import Raw
from ..quantities import index_of, measure
from ..scene import Channel, Scene
from ..stamps import Stamp

HEADER = 1024  # bytes


def read(path: Path, _: ExitStack) -> list[Scene]:
    stamp = Stamp.of(path)
    try:
        return [_deltavision(stamp) if mrc.DVFile.is_supported_file(str(path)) else _mrc(stamp)]
    except ValueError as error:  # both libraries say so of a header that doesn't fit its file
        raise Damaged(str(error)) from error


def _deltavision(stamp: Stamp) -> Scene:
    with mrc.DVFile(stamp.path) as file:
        header, frames, dtype = file.hdr, file.ext_hdr, file.dtype
    counts = {"T": header.nt or 1, "C": header.nc or 1, "Z": header.nz}
    outer = {a: counts[a] for a in header.sequence_order if counts[a] > 1}
    shape = (*outer.values(), header.height, header.width)
    scene = Scene(Raw(stamp, dtype, HEADER + header.ext_hdr_len, shape), "".join(outer) + "YX")
    scene = scene.sized(*(measure(f"{step:.6g}") for step in (header.dz, header.dy, header.dx)))
    waves = [measure(getattr(header, f"wave{c + 1}", 0)) for c in range(counts["C"])]
    channels = [Channel(f"{w:.0f} nm" if w else "", "", w, mode="widefield") for w in waves]
    lens = LENSES.get(header.lens_num, {})
    scene = scene.through(measure(lens.get("lensNA")), index_of(lens.get("immersion")), channels)
    if frames is None or header.n_ints != 8 or header.n_floats < 14:
        return scene
    stride = math.prod(counts[a] for a in header.sequence_order.split("T")[1])
    first, times = frames.frame(0), (frames.frame(t * stride) for t in range(counts["T"]))
    scene = scene.placed(first.stageZCoord, first.stageYCoord, first.stageXCoord)
    return scene.timed([frame.timeStampSeconds for frame in times])


def _mrc(stamp: Stamp) -> Scene:
    with mrcfile.open(stamp.path, header_only=True, permissive=True) as file:
        header, steps = file.header, file.voxel_size
    if header is None:
        raise Damaged("it has no header")
    shape = mrcfile.utils.data_shape_from_header(header)
    dtype = mrcfile.utils.data_dtype_from_header(header)
    pixels = Raw(stamp, dtype, HEADER + int(header.nsymbt), shape)
    scene = Scene(pixels, "TZYX"[-len(shape) :])
    return scene.sized(*(measure(f"{steps[axis]:.6g}", "angstrom", "um") for axis in "zyx"))
