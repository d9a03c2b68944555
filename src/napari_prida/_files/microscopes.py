"""Named microscopes: the optics, the measured PSFs, and the camera's dark and flat images.

Each is a folder with a settings file and those images. An exported one is a zip of that folder.
"""

import os
import re
import shutil
import tempfile
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._model.optics.acquisition import Acquisition
from .._settings import Settings
from .companions import Companion
from .drafts import PATIENCE, drafted
from .records import Request

SETTINGS, ENDING = "microscope.json", ".prida-microscope"
OPTICS = ("optics", "na", "wavelength", "refractive_index", "pinhole", "skew", "skew_direction")
NAME = re.compile(r"\w[\w ,.()×+-]{0,60}(?<![ .])")
# How far a file's NA, immersion index and emission in nm may be from a microscope's that matches.
NEAR = 0.02, 0.02, 25.0


def home() -> Path:
    """A facility can point PRIDA_MICROSCOPES to a folder that all its users share."""
    from platformdirs import user_data_path  # `prida info` runs on servers that lack it

    shared = os.environ.get("PRIDA_MICROSCOPES")
    return Path(shared) if shared else user_data_path("napari-prida", False) / "microscopes"


def names() -> list[str]:
    found = (file.parent.name for file in home().glob(f"*/{SETTINGS}"))
    return sorted(filter(NAME.fullmatch, found), key=str.lower)


def load(name: str) -> Request:
    """A kind alone asks for a perfect lens's PSF. So it yields to a measured one, or is refined."""
    stored = _stored(name)
    kind = "auto" if stored.psf else stored.settings.optics
    return replace(stored, settings=replace(stored.settings, optics=kind, refine=kind != "auto"))


def _stored(name: str) -> Request:
    if name not in (known := names()):
        saved = f"Those saved are: {', '.join(known)}" if known else "Save one in the Deblur widget"
        raise ValueError(f"There is no microscope named {name!r}. {saved}.")
    return Request.load(home() / name / SETTINGS)


def save(name: str, known: Acquisition, register: bool, companions: dict[str, Companion]) -> None:
    """The voxel size is left out, since it is each image's own."""
    colours = known.wavelengths if all(known.wavelengths) else ()
    optics: dict[str, Any] = {
        "optics": known.kind or "auto",
        "na": known.na,
        "wavelength": colours or None,
        "refractive_index": known.refractive_index,
        "pinhole": next(filter(None, known.pinholes), None),
        "skew": known.skew,
        "skew_direction": known.skew_direction or "auto",
    }
    _store(name, Settings(**optics, register=register), companions)


def under(request: Request, name: str) -> Request:
    """The request with the microscope's optics and images in place of its own."""
    own, usual = load(name), Settings()
    stated = {
        n: v
        for n in (*OPTICS, "register", "refine")
        if (v := getattr(own.settings, n)) != vars(usual)[n]
    }
    files: dict[str, Any] = own.companions
    return replace(request, settings=replace(request.settings, **stated), **files)


def matching(known: Acquisition) -> list[str]:
    """The microscopes whose optics are those that a file states. That needs at least its NA."""
    found = []
    for name in names() if known.na else ():
        try:
            own = _stored(name).settings
        except ValueError:  # choosing it will tell why
            continue
        colours = own.wavelength or ()
        pairs = [
            (own.na or 0, known.na, NEAR[0]),
            (own.refractive_index, known.refractive_index, NEAR[1]),
        ]
        pairs += [(a, b, NEAR[2]) for a, b in zip(colours, known.wavelengths, strict=False)]
        if (
            all(a is None or b is None or abs(a - b) <= near for a, b, near in pairs)
            and (not (colours and known.wavelengths) or len(colours) == len(known.wavelengths))
            and (own.optics == "auto" or known.kind in (None, own.optics))
        ):
            found.append(name)
    return found


def export(name: str, path: Path) -> None:
    files = home() / name / SETTINGS, *load(name).companions.values()
    with (
        drafted(path, PATIENCE) as draft,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as zipped,
    ):
        for file in files:
            zipped.write(file, f"{name}/{file.name}")


def imported(path: Path) -> str:
    """Save an exported microscope under its own name, with a number if that is taken."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            shutil.unpack_archive(path, folder, "zip")
            (file,) = Path(folder).glob(f"*/{SETTINGS}")
        except (shutil.ReadError, zipfile.BadZipFile, ValueError):
            raise ValueError(
                f"{path.name} is not an exported microscope. Export it again."
            ) from None
        request, stem, taken = Request.load(file), file.parent.name, {*map(str.lower, names())}
        if any(image.parent != file.parent for image in request.companions.values()):
            raise ValueError(f"{path.name} names an image that it does not hold. Export it again.")
        numbered = (f"{stem} ({number})" for number in range(2, len(taken) + 3))
        name = next(name for name in (stem, *numbered) if name.lower() not in taken)
        _store(
            name, request.settings, {n: Companion.read(p) for n, p in request.companions.items()}
        )
    return name


def _store(name: str, settings: Settings, companions: dict[str, Companion]) -> None:
    if not NAME.fullmatch(name):
        raise ValueError(f"{name!r} can't be a name. Use up to 60 letters, digits and spaces.")
    home().mkdir(parents=True, exist_ok=True)
    with drafted(home() / name, PATIENCE) as draft:
        draft.mkdir()
        files: dict[str, Any] = {n: c.save_beside(draft / n) for n, c in companions.items()}
        Request(settings, **files).save(draft / SETTINGS)
