"""What is known of one image's blur and noise once it has been studied."""

from dataclasses import dataclass, replace

import numpy as np

from .._backends.threads import without_blas_threads
from .._diagnose.doubts import NOT_CHECKED, TOO_WIDE, UNCHECKED, finer_than
from .._model.boxes import Box, inside
from .._model.correlated_noise import CORRELATED_NOISE_COST, correlated_noise
from .._model.image import MaskedImage
from .._model.kernels import cropped
from .._model.noise import Noise, has_structure, measure_noise
from .._model.optics.fields import VaryingPsf
from .._model.optics.optics import Optics
from .._model.patches import informative_patch
from .._model.spectrum import Spectrum
from .._result import Level
from .given.checking import doubts_on_a_plane
from .search.evidence import Hearing
from .search.scoring import Scorer

PATCH = {2: 800**2, 3: 100**3}  # pixels that an estimate may draw on
FINER = 0.5  # see `finer_than`: above this, a volume's PSF is doubted


@dataclass(frozen=True, eq=False)
class Estimate:
    """`blur` says which kind of kernel won: "none", "free-form", "given" or an optical family."""

    kernel: np.ndarray
    blur: str
    noise: Noise
    contrast: float = 0.1  # the sharp image's typical gradient
    levels: tuple[Level, ...] = ()
    warnings: tuple[str, ...] = ()
    colouring: float = 1.0  # how many times stronger the noise is than its finest detail shows
    optics: Optics | None = None
    field: VaryingPsf | None = None  # if the blur varies. `kernel` is then that of the centre
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # why the result may be worse than the input, or is the input
    # If a given PSF was turned over along Z: the share that the misfit fell by, or 1 on request.
    turned: float = 0.0
    found: np.ndarray | None = None  # if `kernel` is only this one, shrunk by `eased` to be safe
    eased: float = 1.0
    judged: bool = False  # whether a trained network took part in choosing the kernel

    @property
    def reported(self) -> np.ndarray:
        """The kernel as it was found."""
        return self.kernel if self.found is None or self.field else self.found

    def placed(self, box: Box) -> "Estimate":
        """The estimate of the patch at `box`, as one of the whole image."""
        levels = (replace(level, region=inside(box, level.region)) for level in self.levels)
        return replace(self, levels=tuple(levels))


def noise_patch(whole: MaskedImage) -> MaskedImage:
    """The part that the noise is measured on."""
    return whole.crop(informative_patch(whole, PATCH[whole.ndim] // 4))


def given(whole: MaskedImage, kernel: np.ndarray, checked: bool = True) -> Estimate:
    """Measure the noise for a kernel that is known, and check that it suits the image."""
    image = noise_patch(whole)
    noise = measure_noise(image)
    if not has_structure(image, noise):
        return Estimate(kernel, "given", noise, doubts=(UNCHECKED,))
    spectrum = Spectrum(image)
    response = spectrum.response(kernel if kernel.ndim == 2 else cropped(kernel, (129,) * 3))
    colouring, power = 1.0, np.full_like(response, noise.mean)
    if (correlated := correlated_noise(image, spectrum, noise.mean)) is not None:
        white, coloured = (spectrum.fit(response, n, finest=True).cost for n in (power, correlated))
        if coloured + CORRELATED_NOISE_COST < white:
            power, colouring = correlated, float(correlated.max()) / noise.mean
    contrast = spectrum.contrast(spectrum.fit(response, power))
    noise = noise.scaled(colouring)
    if not checked:
        reasons: tuple[str, ...] = (NOT_CHECKED,)
    elif kernel.ndim == 2:
        with without_blas_threads():
            reasons = doubts_on_a_plane(Hearing(image, Scorer(spectrum, power), kernel), kernel)
    else:  # under white noise, hidden voxels are the better judge
        reasons = (
            (TOO_WIDE,) if colouring > 1 and finer_than(spectrum, power, response) > FINER else ()
        )
    return Estimate(kernel, "given", noise, contrast, colouring=colouring, doubts=reasons)
