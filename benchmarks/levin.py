"""Both presets on Levin's 32 captures: PSNR, SSIM and the error ratio."""

import numpy as np
from experiment import figure, folder_from_arguments, levin, on_all_cores, print_table, save, scores

from napari_prida import deblur, deconvolve

NAMES = ("Blurred", "Paper, told the size", "Paper's kernel, restored", "Automatic", "True kernel")


def measure(capture):
    blurred = capture.blurred
    published = deblur(blurred, len(capture.kernel), preset="paper")
    results = published, deconvolve(blurred, published.kernel), deblur(blurred)
    images = blurred, *(one.image for one in results), deconvolve(blurred, capture.kernel).image
    return [(one.psnr, one.ssim) for one in (scores(image, capture.sharp) for image in images)]


if __name__ == "__main__":
    psnr, ssim = np.transpose(on_all_cores(measure, levin(folder_from_arguments(__doc__))))
    ratios = 10 ** ((psnr[-1] - psnr) / 10)
    print_table(
        ["", "PSNR", "SSIM", "Mean error ratio", "Ratio under 3"],
        (
            [
                name,
                f"{p.mean():.2f}",
                f"{s.mean():.3f}",
                f"{r.mean():.2f}",
                f"{(r < 3).sum()} of 32",
            ]
            for name, p, s, r in zip(NAMES, psnr, ssim, ratios, strict=True)
        ),
    )
    made, axes = figure(1, 1, (6, 3.2))
    for name, ratio in list(zip(NAMES, ratios, strict=True))[1:-1]:
        axes.ecdf(ratio, label=name)
    axes.set(xlim=(0.5, 6), xlabel="error ratio", ylabel="share of the captures below it")
    axes.legend()
    save(made, "levin.png")
