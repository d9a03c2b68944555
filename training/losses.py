"""What the prior is trained for: the mean error, in decibels against that of the recording."""

import numpy as np
import torch
from scipy import ndimage

from .loops import smooth

# Of the errors in all, in dim parts, in the light of small areas, in false peaks and rims, in the
# few places where the light is most amiss, and in the highest false peaks.
SHARES = {2: (0.9, 0.05, 0.03, 0.02, 0.08, 0.08), 3: (0.65, 0.2, 0.15, 0.15, 0.0, 0.0)}
BEST = 0.004, 0.002, *[0.001] * 4  # of the recording's error: less is no further gain
EDGE = 0.25  # the weight near the field's border, which can't be known well


def gains(found, case):
    """In decibels, for each of those errors."""
    axes, field = (-3, -2, -1)[-case.kernel.ndim :], np.isfinite(case.truth)
    truth, weight = map(torch.from_numpy, (np.nan_to_num(case.truth), field.astype(np.float32)))
    within = weight * (EDGE + (1 - EDGE) * (smooth(weight, axes, 1, 2) > 0.97))
    within /= within.sum()

    def mean(values, weights=1):
        return (values * weights * within).sum() / (weights * within).sum()

    error = (found - truth) * weight
    if len(axes) == 3:  # an even glow can hardly be told from the camera's offset
        error = (error - 0.9 * mean(error)) * weight
    light = smooth(truth, axes, 1).relu()
    dim, dim_area = (1 / (a + mean(a) + 1e-6) for a in (light, smooth(light, axes, 2, 2)))
    squares = mean(error**2), mean(error**2, dim), mean(smooth(error, axes, 1, 2, 2) ** 2, dim_area)
    highest = torch.from_numpy(ndimage.maximum_filter(truth.numpy(), 5, axes=axes))
    peaks = (error + truth - highest).relu()
    worst = (mean(each**4).clamp(1e-30).sqrt() for each in (smooth(error, axes, 1, 1), peaks))
    squares += mean(peaks**2), *worst
    return -10 * torch.log10(torch.stack(squares) / case.error + torch.tensor(BEST))


def loss_of(found, case):
    """A result that is worse than its recording costs extra."""
    decibels = gains(found, case)
    return (torch.relu(-decibels[0]) - decibels @ torch.tensor(SHARES[case.kernel.ndim])) / 10
