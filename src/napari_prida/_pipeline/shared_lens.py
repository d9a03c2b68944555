"""Fitting one lens to stacks that are then restored apart: a file's layers, or its scenes."""

from collections.abc import Sequence
from functools import partial
from itertools import islice

from .._backends.cpu import warming
from .._backends.devices import Device
from .._progress import Run, in_turn
from .inputs import Fits, Group, Inputs
from .sample import estimates_for, samples_of


def can_share_a_lens(groups: Sequence[Group]) -> bool:
    microscopes = [group.blur.stated for group in groups if group.blur.stated]
    alike = len({(stated.geometry, stated.optics.na) for stated in microscopes}) == 1
    return alike and all(group.fits_a_lens and "T" not in group.at for group in groups)


def fit_together(images: Sequence[Inputs]) -> Run[list[Fits]]:
    """For each image, the fit of each channel. It is empty unless all can share a lens."""
    each = yield from in_turn([inputs.groups() for inputs in images], 0, 0)
    groups = [group for own in each for group in own]
    if not can_share_a_lens(groups):
        return [()] * len(images)
    yield from warming.warmed()
    samples, settings = (yield from samples_of(groups)), groups[0].settings
    with Device(settings.device, sum(sample.grey.pixels.size for sample in samples)) as device:
        found = yield from device.run(partial(estimates_for, samples))
    fits = (estimate if estimate.optics else None for estimate in found)
    return [tuple(islice(fits, len(own))) for own in each]
