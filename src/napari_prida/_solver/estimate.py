"""What is known of one image's blur and noise once it has been studied."""

from dataclasses import dataclass, replace

import numpy as np

from .._psf.fields import Field
from .._psf.optics import Optics
from .._result import Level
from .coloured_noise import COLOURED_NOISE_COST, shelf_noise
from .noise import Noise, has_structure, measure_noise
from .patches import informative_patch, inside
from .problem import Box, Plane
from .restoration.imaging import cropped
from .spectrum import Scene, Spectrum
from .trust.doubts import TOO_WIDE, doubts, evidence_on_given, finer_than

USUAL_SCENE = Scene()
PATCH = {2: 800**2, 3: 100**3}  # pixels that an estimate may draw on
FINER = 0.5  # see `finer_than`: above this, a volume's PSF is doubted


@dataclass(frozen=True, eq=False)
class Estimate:
    """`blur` says which kind of kernel won: "none", "free-form", "given" or an optical family."""

    kernel: np.ndarray
    blur: str
    noise: Noise
    scene: Scene = USUAL_SCENE
    levels: tuple[Level, ...] = ()
    warnings: tuple[str, ...] = ()
    colouring: float = 1.0  # how many times stronger the noise is than its finest detail shows
    optics: Optics | None = None
    field: Field | None = None  # if the blur varies. `kernel` is then that of the centre
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # why the result may be worse than the input, or is the input

    def placed(self, box: Box) -> "Estimate":
        """That of the patch at `box`, as one of the whole image."""
        levels = (replace(level, region=inside(box, level.region)) for level in self.levels)
        return replace(self, levels=tuple(levels))


def given(whole: Plane, kernel: np.ndarray) -> Estimate:
    """Measure the noise for a kernel that is known, and check that it suits the image."""
    plane = whole.crop(informative_patch(whole, PATCH[kernel.ndim] // 4))
    noise = measure_noise(plane)
    if not has_structure(plane, noise):
        return Estimate(kernel, "given", noise)
    spectrum = Spectrum(plane)
    response = spectrum.response(kernel if kernel.ndim == 2 else cropped(kernel, (129,) * 3))
    colouring = 1.0
    power = np.full_like(response, noise.mean)
    if (shelf := shelf_noise(plane, spectrum, noise.mean)) is not None:
        white, coloured = (spectrum.fit(response, one, finest=True).cost for one in (power, shelf))
        if coloured + COLOURED_NOISE_COST < white:
            power, colouring = shelf, float(shelf.max()) / noise.mean
    scene = spectrum.scene(spectrum.fit(response, power))
    noise = noise.scaled(colouring)
    if kernel.ndim == 2:
        reasons = doubts("given", evidence_on_given(plane, spectrum, power, noise, kernel))
    else:
        reasons = (TOO_WIDE,) * (finer_than(spectrum, power, response) > FINER)
    return Estimate(kernel, "given", noise, scene, colouring=colouring, doubts=reasons)
