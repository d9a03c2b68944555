"""Both presets on Levin's 32 captures: PSNR, SSIM and the error ratio."""

import numpy as np
from experiment import (
    BORDER,
    figure,
    folder_from_arguments,
    levin,
    on_all_cores,
    print_table,
    save,
    scores,
)
from scipy import ndimage

from napari_prida import deblur, deconvolve

NAMES = ("Blurred", "Paper, told the size", "Paper's kernel, restored", "Automatic", "True kernel")


def measure(capture):
    blurred = capture.blurred
    published = deblur(blurred, len(capture.kernel), preset="paper")
    results = published, deconvolve(blurred, published.kernel), deblur(blurred)
    images = blurred, *(one.image for one in results), deconvolve(blurred, capture.kernel).image
    found = [scores(image, capture.sharp) for image in images]
    return [
        (as_levin(image, capture.sharp, one.shift), one.psnr, one.ssim)
        for image, one in zip(images, found, strict=True)
    ]


def as_levin(image, sharp, near):
    """The published protocol: the best quarter-pixel shift, by linear interpolation."""
    shifts = np.round(near) + np.indices((9, 9)).reshape(2, -1).T / 4 - 1
    errors = (ndimage.shift(image.clip(0, 1), shift, order=1) - sharp for shift in shifts)
    return -10 * np.log10(min(np.mean(e[BORDER:-BORDER, BORDER:-BORDER] ** 2) for e in errors))


if __name__ == "__main__":
    psnr, strict, ssim = np.transpose(on_all_cores(measure, levin(folder_from_arguments(__doc__))))
    ratios = 10 ** ((psnr[-1] - psnr) / 10)
    print_table(
        ["", "PSNR", "PSNR by `compare`", "SSIM", "Mean error ratio", "Ratio under 3"],
        (
            [
                name,
                f"{p.mean():.2f}",
                f"{q.mean():.2f}",
                f"{s.mean():.3f}",
                f"{r.mean():.2f}",
                f"{(r < 3).sum()} of 32",
            ]
            for name, p, q, s, r in zip(NAMES, psnr, strict, ssim, ratios, strict=True)
        ),
    )
    made, axes = figure(1, 1, (6, 3.2))
    for name, ratio in list(zip(NAMES, ratios, strict=True))[1:-1]:
        axes.ecdf(ratio, label=name)
    axes.set(xlim=(0.5, 6), xlabel="error ratio", ylabel="share of the captures below it")
    axes.legend()
    save(made, "levin.png")
