"""Fitting one lens to stacks that are then restored apart: a file's layers, or its scenes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

from .._backends import warming
from .._backends.devices import Device
from .._progress import Progress, Run
from .._solver.blind.routes import find_kernels
from .channel import sample_of
from .inputs import Fits, Inputs


def fit_together(images: Sequence[Inputs]) -> Run[list[Fits]]:
    """For each image, the fit of each channel. It is empty unless all can share a lens."""
    each = []
    for inputs in images:
        each.append((yield from inputs.groups()))
    groups = [group for own in each for group in own]
    if not all(group.fits_a_lens and "T" not in group.at for group in groups):
        return [()] * len(images)
    setups = {group.blur.setup for group in groups if group.blur.setup}
    if len({replace(s, optics=replace(s.optics, wavelength=None)) for s in setups}) > 1:
        return [()] * len(images)
    yield from warming.warmed()
    samples = []
    for group in groups:
        yield Progress(0, "Reading the image")
        samples.append(sample_of(group).grey)
    settings, blurs = groups[0].settings, [group.blur for group in groups]
    finding = partial(find_kernels, samples=samples, known=blurs, settings=settings)
    with Device(settings.device, 0) as device:
        found = yield from device.run(finding, small=True)
    fits = (estimate if estimate.optics else None for estimate in found)
    return [tuple(islice(fits, len(own))) for own in each]
