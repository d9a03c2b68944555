"""Reading Olympus FluoView's OIB, and OIF with its folder. Both hold a TIFF for each plane."""

import re
import threading
from collections import defaultdict
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import oiffile

from ..._model.boxes import Box
from ..assembly import Assembly
from ..errors import Damaged
from ..quantities import in_airy_units, index_of, measure
from ..scene import Channel, Scene
from ..stamps import Stamp

PLANE = re.compile(r"s_((?:[A-Z]\d+)+)\.tif")
SCAN_HEAD = 3.82  # the magnification between the objective's image and an FV1000's pinhole


def read(path: Path, opened: ExitStack) -> list[Scene]:
    file, lock = opened.enter_context(oiffile.OifFile(path)), threading.Lock()
    names = {n: found for n in file.glob() if (found := PLANE.fullmatch(PureWindowsPath(n).name))}
    if not names:
        raise Damaged("it holds no planes")
    stamps = {} if file.is_oib else {name: Stamp.of(path.parent / name) for name in names}

    def plane(name: str, box: Box, _: int) -> np.ndarray:
        with lock, stamps[name].unchanged() if stamps else nullcontext():
            return file.asarray(name)[box]

    places = {
        name: {letter: int(n) - 1 for letter, n in re.findall(r"([A-Z])(\d+)", found[1])}
        for name, found in names.items()
    }
    axes = {
        section["AxisCode"]: section
        for title, section in file.mainfile.items()
        if re.fullmatch(r"Axis \d Parameters Common", title)
    }
    recorded = {a: 1 + max(at.get(a, 0) for at in places.values()) for a in "TCZ"}
    planned = {a: max(int(axes.get(a, {}).get("MaxSize") or 1), n) for a, n in recorded.items()}
    first = file.asarray(min(names))
    each: dict[tuple, Assembly] = defaultdict(
        partial(Assembly, planned, [first.shape], first.dtype)
    )
    for name, at in places.items():
        others = tuple(n for letter, n in at.items() if letter not in "TCZ")
        each[others].planes[at.get("T", 0), at.get("C", 0), at.get("Z", 0)] = partial(plane, name)
    like = Scene(None, "YXS"[: first.ndim], parts=(path, *(s.path for s in stamps.values())))
    like = _described(like, file, axes, min(names), planned["C"])
    return [scene for _, assembly in sorted(each.items()) for scene in assembly.scenes(like)]


def _described(scene: Scene, file: Any, axes: dict[str, dict], first: str, count: int) -> Scene:
    def step(letter: str, usual: str, wanted: str) -> float | None:
        axis = axes.get(letter, {})
        return measure(axis.get("Interval"), str(axis.get("PixUnit") or usual), wanted)

    main, scan = file.mainfile, {}
    if (name := first.removesuffix("tif") + "pty") in set(file.glob()):
        scan = oiffile.SettingsFile(file.open_file(name)).get("Acquisition Parameters Common", {})
    picture = main.get("Reference Image Parameter", {})
    y, x = (
        measure(picture.get(f"{side}ConvertValue"), str(picture.get(f"{side}Unit", "um")), "um")
        for side in ("Height", "Width")
    )
    na, zoom = measure(scan.get("ObjectiveLens NAValue")), measure(scan.get("Magnification"))
    diameter, channels = measure(scan.get("PinholeDiameter"), "nm", "um"), []
    for number in range(1, count + 1):
        stated = main.get(f"Channel {number} Parameters", {})
        dye, emission = str(stated.get("DyeName") or ""), measure(stated.get("EmissionWavelength"))
        name = str(stated.get("CH Name", "")) if dye.lower() in ("", "(null)", "none") else dye
        pinhole = in_airy_units(diameter, zoom and SCAN_HEAD * zoom, emission, na)
        laser = measure(stated.get("ExcitationWavelength"))
        channels.append(Channel(name, "", emission, laser, "confocal", pinhole))
    scene = replace(scene, interval=step("T", "ms", "s")).sized(step("Z", "nm", "um"), y, x)
    return scene.through(na, index_of(scan.get("ObjectiveLens Name")), channels)
