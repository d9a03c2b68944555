"""Where each of a result's PSFs came from and how large it is, in a microscopist's words."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._estimate.beads.report import fwhm_of, lengths
from .._estimate.estimate import Estimate
from .._model import kernels
from .._model.optics.acquisition import Acquisition
from .._model.optics.fields import DepthSeries, KernelGrid
from .._model.optics.kinds import SECTIONED
from .._model.photometry import is_cone
from .._result import Result
from .._settings import Settings

VARIES = {KernelGrid: ", and changed over the field", DepthSeries: ", and changed with depth"}
DISC = 1.53  # a disc's diameter over its `width`, which a grainy top doesn't sway
MEASURED = "was measured"  # what the notes say of raw beads


def accounts_of(result: Result, settings: Settings, known: Acquisition, psf: str) -> list[dict]:
    """`psf` is "given" or "measured" if there was one, and else empty."""
    known, estimates = known.with_settings(settings), [c.estimate for c in result._channels]
    accounts = []
    for number, found in enumerate(estimates):
        own = known.channel(number * max(len(known.wavelengths), 1) // len(estimates))
        colour = (*own.wavelengths, None)[0]
        origin = _origin(found, settings, psf)
        kind = found.optics.kind if found.optics else settings.optics
        kind = "sectioning" if found.blur == SECTIONED else kind
        lens = _lens(kind, known, colour) if origin in ("fitted", "computed") else ""
        varies = VARIES.get(type(found.field), "")
        lengths, shown = known.lengths, found
        if (skew := result._channels[number].skew) and found.blur != "none":
            lengths = lengths and skew.upright_voxel
            shown = replace(found, kernel=skew.sheared(found.kernel, -1))
        size = size_of(shown, lengths) + (" at the centre" if varies else "")
        account: dict[str, Any] = {"origin": origin, "size": size, "varies": varies}
        account |= {"optics": lens, "ndim": found.kernel.ndim, "judged": found.judged}
        account |= {} if found.reported is found.kernel else {"eased": found.eased}
        if recipe := result._channels[number].followed:
            account |= recipe.account or {}
            account["shared"] = account.get("shared") or recipe.source
        voxel = known.lengths and known.lengths[-found.kernel.ndim :]
        account["corrections"] = result._corrections[number]
        accounts.append(account | {"voxel": voxel, "cone": is_cone(found.kernel)})
    return accounts


def size_of(found: Estimate, voxel: tuple[float, ...] | None) -> str:
    """A ragged kernel has no half maximum to speak of, and an oblique one has its own axes."""
    kernel = found.reported
    calibrated = len(voxel or ()) >= kernel.ndim
    steps = np.array(voxel[-kernel.ndim :] if voxel and calibrated else np.ones(kernel.ndim))
    if found.blur == "astigmatic":
        places = np.indices(kernel.shape).reshape(2, -1) * steps[:, None]
        spreads = np.linalg.eigvalsh(np.cov(places, aweights=kernel.ravel(), bias=True))
        return f"FWHM {lengths(2.355 * spreads**0.5, calibrated)} along its own axes"
    axes = ", ".join("XYZ"[: kernel.ndim])
    if found.blur == "free-form" and kernel.ndim == 2:
        return f"spread over {lengths(kernels.widths(kernel) * steps, calibrated)} in {axes}"
    fwhm = DISC * np.array(kernels.widths(kernel)) if found.blur == "defocus" else fwhm_of(kernel)
    return f"FWHM {lengths(fwhm * steps, calibrated)} in {axes}"


def _origin(found: Estimate, settings: Settings, psf: str) -> str:
    if found.blur == "none":
        return "none"
    if found.optics:
        return "fitted"
    if found.blur == "given":
        return "measured" if any(MEASURED in note for note in found.notes) else psf or "computed"
    return "refined" if psf else "blind"


def _lens(kind: str | None, known: Acquisition, wavelength: float | None) -> str:
    """The microscope in words, with only the numbers that were stated: a fit assumes the rest."""
    stated = [
        known.na and f"NA {known.na:.3g}",
        known.refractive_index and f"immersion index {known.refractive_index:.4g}",
        wavelength and f"emission at {wavelength:.0f} nm",
    ]
    details = ", ".join(str(part) for part in stated if part)
    return f"a {kind or 'widefield'} microscope" + (f" ({details})" if details else "")
