"""Reading the Image Cytometry Standard, versions 1 and 2, as Huygens writes it."""

import gzip
import math
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from ..._pipeline.memory import check_memory
from ..errors import Damaged, Unreadable
from ..lazy import Planes, Raw, claims_too_much
from ..quantities import converted, in_airy_units, measure
from ..scene import Channel, Scene
from ..stamps import Stamp

LETTERS = {"x": "X", "y": "Y", "z": "Z", "t": "T", "time": "T"}
LETTERS |= dict.fromkeys(("c", "ch", "channel", "channels", "p", "probe"), "C")
LONGEST_HEADER = 2**24  # bytes
BEST_GZIP = 1100


def read(path: Path, _: ExitStack) -> list[Scene]:
    header, end = _header(path)
    if not {"layout order", "layout sizes"} <= header.keys():
        raise Damaged("its header has no layout")
    order = header["layout order"]

    def each(name: str) -> dict[str, str]:
        """A line's entries, by the letters of their axes."""
        pairs = zip(order, header.get(name, ()), strict=False)
        return {LETTERS.get(axis.lower(), axis): entry for axis, entry in pairs}

    sizes = {letter: int(size) for letter, size in each("layout sizes").items()}
    kept = [a for a in reversed(sizes) if a != "bits" and (sizes[a] > 1 or a in ("Y", "X"))]
    data = _data_file(path, header, end)
    pixels = _pixels(header, *data, sizes["bits"], [sizes[a] for a in kept])
    scene = Scene(pixels, "".join(a if a in LETTERS.values() else "?" for a in kept))
    scales, origins, units = (each(f"parameter {name}") for name in ("scale", "origin", "units"))
    scene = scene.sized(*(measure(scales.get(a), units.get(a, ""), "um") for a in "ZYX"))
    scene = scene.placed(*(converted(origins.get(a), units.get(a, ""), "um") for a in "ZYX"))
    interval = measure(scales.get("T"), units.get("T", ""), "s")
    scene = replace(scene, interval=interval, parts=tuple({path, data[0].path}))
    return [_with_sensor(scene, header)]


def _header(path: Path) -> tuple[dict[str, list[str]], int | None]:
    """Each line's entries by its first words, and where the pixels begin if they follow."""
    with path.open("rb") as file:
        text = file.read(LONGEST_HEADER).decode("latin-1")
    between, header, end = text[0], dict[str, list[str]](), 2
    for line in text[2:].split(
        ending := "\n" if text[1] == "\r" and text[2:3] == "\n" else text[1]
    ):
        end += len(line) + len(ending)
        words = [word.strip() for word in line.strip().split(between)]
        if words[0] == "end":
            return header, end
        count = 3 if words[1:2] == ["s_params"] else 2
        header[" ".join(words[:count])] = words[count:]
    return header, None


def _data_file(path: Path, header: dict[str, list[str]], end: int | None) -> tuple[Stamp, int]:
    if end is not None and "source file" not in header:
        return Stamp.of(path), end
    own = path.stem + (".IDS" if path.suffix.isupper() else ".ids")
    data = path.with_name(PureWindowsPath(header.get("source file", [own])[0]).name)
    if not data.is_file():
        raise Unreadable(f"Its pixels lie in {data.name}, which is not beside it. Copy both files.")
    return Stamp.of(data), int(header.get("source offset", [0])[0])


def _pixels(header: dict[str, list[str]], stamp: Stamp, offset: int, bits: int, shape: list) -> Any:
    def said(name: str, usual: str) -> str:
        return header.get(f"representation {name}", [usual])[0]

    whole = "i" if said("sign", "unsigned") == "signed" else "u"
    kind = {"real": "f", "complex": "c"}.get(said("format", "integer"), whole)
    dtype = np.dtype(f"{'<' if said('byte_order', '1') in '01' else '>'}{kind}{bits // 8}")
    if (compression := said("compression", "uncompressed")) == "uncompressed":
        return Raw(stamp, dtype, offset, shape)
    if compression != "gzip":
        raise Unreadable(f"Its compression, '{compression}', is obsolete. Save it without any.")
    if (size := math.prod(shape) * dtype.itemsize) > BEST_GZIP * stamp.size:
        raise claims_too_much(shape)

    @cache
    def unpacked() -> np.ndarray:
        check_memory(size, "Save it without compression")
        with stamp.unchanged(), stamp.path.open("rb") as file:
            file.seek(offset)
            return np.frombuffer(gzip.GzipFile(fileobj=file).read(size), dtype).reshape(shape)

    return Planes((), shape, dtype, lambda _, box: unpacked()[box])


def _with_sensor(scene: Scene, header: dict[str, list[str]]) -> Scene:
    def entry(name: str, channel: int) -> str:
        entries = header.get(f"sensor {name}") or [""]
        return entries[min(channel, len(entries) - 1)]

    na, index = (measure(entry(f"s_params {n}", 0)) for n in ("NumAperture", "RefrInxLensMedium"))
    channels = []
    for c in range(scene.size("C")):
        names = "LambdaEm", "LambdaEx", "PinholeRadius"
        emission, excitation, radius = (measure(entry(f"s_params {name}", c)) for name in names)
        diameter = radius and 2 * radius / (1000 if radius > 20 else 1)  # it is in nm or in µm
        pinhole = in_airy_units(diameter, None, emission, na)
        channels.append(Channel("", "", emission, excitation, entry("type", c), pinhole))
    return scene.through(na, index, channels)
