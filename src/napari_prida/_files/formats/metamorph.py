"""Reading the TIFF or STK files that MetaMorph's .nd file describes."""

import csv
import re
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ..assembly import MISSING
from ..errors import Damaged
from ..quantities import measure
from ..scene import Channel, Scene
from ..series import joined
from . import tiff

ENDING = r"(?:_w(\d)(?:(?!_thumb).)*?)?(?:_s(\d+))?(?:_t(\d+))?\.(?:tiff?|stk)"


def read(path: Path, opened: ExitStack) -> list[Scene]:
    """A scene for each stage position. Wavelengths with other slices or frames are kept apart."""
    rows = csv.reader(path.read_text("cp1252", "replace").splitlines(), skipinitialspace=True)
    stated = {row[0].strip(): row[1].strip() for row in rows if len(row) > 1}
    files: dict[tuple[int, int], dict[int, Path]] = defaultdict(dict)
    for file in sorted(path.parent.iterdir()):
        if found := re.fullmatch(re.escape(path.stem) + ENDING, file.name, re.IGNORECASE):
            wave, stage, time = (int(number or 1) for number in found.groups())
            files[stage, wave][time] = file
    if not files:
        raise Damaged(f"no TIFF or STK file beside it has a name that begins with {path.stem}")
    groups: dict[tuple, dict[tuple[int, ...], Scene]] = defaultdict(dict)
    for (stage, wave), frames in sorted(files.items()):
        members = {t: _member(file, stated, wave, opened) for t, file in sorted(frames.items())}
        forms = {(member.axes, member.pixels.shape) for member in members.values()}
        if (
            len(forms) > 1
            or len({b - a for a, b in zip(members, [*members][1:], strict=False)}) > 1
        ):
            raise Damaged(MISSING)
        groups[stage, (*members,), *forms] |= {(t, wave): scene for t, scene in members.items()}
    return [
        replace(scene, name=stated.get(f"Stage{stage}", ""), parts=(path, *scene.parts))
        for (stage, *_), members in groups.items()
        for scene in [joined("TC", members)]
    ]


def _member(file: Path, stated: dict[str, str], wave: int, opened: ExitStack) -> Scene:
    scene = replace(tiff.read(file, opened)[0], parts=(file,))
    if stated.get("DoZSeries") == "TRUE":
        scene = replace(scene, axes=scene.axes.replace("T", "Z"))
        scene = scene.sized(measure(stated.get("ZStepSize")), None, None)
    known, name = scene.acquisition, stated.get(f"WaveName{wave}") or (*scene.channels, "")[0]
    channel = Channel(name, "", (*known.wavelengths, None)[0])
    return scene.through(known.na, known.refractive_index, [channel])
