"""A shaken colour photograph with noise on its CIELAB lightness, and a blurred region."""

import numpy as np
from experiment import figure, on_all_cores, print_table, save, scores
from skimage import color, data

from napari_prida import deblur
from napari_prida._metrics.scores import kernel_similarity
from napari_prida._simulation import blur, shake_kernel

VARIANCES = (0, 1, 4, 9, 16)  # of lightness, which runs from 0 to 100
PRESETS = {"Paper": {"preset": "paper", "kernel_size": 31, "regularization": 2e-4}, "Automatic": {}}
SHARP, KERNEL = data.astronaut()[:384, 64:448] / 255, shake_kernel(25, seed=3)
BLURRED, REGION = blur(SHARP, KERNEL[..., None]), np.s_[20:250, 50:280]


def case(variance):
    """The input, the mask and the part to score. A variance of None is the blurred region."""
    if variance is None:
        mask = np.zeros(SHARP.shape[:2], bool)
        mask[REGION] = True
        return np.where(mask[..., None], BLURRED, SHARP).clip(0, 1), mask, REGION
    lab = color.rgb2lab(BLURRED)
    lab[..., 0] += np.random.default_rng(0).normal(0, variance**0.5, lab.shape[:2])
    lab[..., 0] = lab[..., 0].clip(0, 100)
    return color.lab2rgb(lab), None, np.s_[:]


def restore(variance):
    image, mask, part = case(variance)
    results = [deblur(image, mask=mask, **settings) for settings in PRESETS.values()]
    psnr = [scores(one[part], SHARP[part], 25).psnr for one in (image, *(r.image for r in results))]
    return image, results, psnr


if __name__ == "__main__":
    cases, rows = (*VARIANCES, None), []
    made, panels = figure(3, len(cases), (12, 6.3))
    for column, variance, outcome in zip(
        panels.T, cases, on_all_cores(restore, cases), strict=True
    ):
        image, results, psnr = outcome
        name = "A region" if variance is None else f"Variance {variance}"
        alike = (kernel_similarity(result.kernel, KERNEL) for result in results)
        rows.append([name, *(f"{one:.1f}" for one in psnr), *(f"{one:.2f}" for one in alike)])
        column[0].imshow(image)
        column[0].set_title(name)
        for axes, result in zip(column[1:], results, strict=True):
            axes.imshow(result.image.clip(0, 1))
            inset = axes.inset_axes((0.7, 0, 0.3, 0.3), xticks=[], yticks=[])
            inset.imshow(result.kernel, cmap="inferno")
    for row, name in zip(panels, ("Input", *PRESETS), strict=True):
        row[0].set_ylabel(name)
        for axes in row:
            axes.set(xticks=[], yticks=[])
    print_table(["", "Input", *PRESETS, *(f"{name}: kernel" for name in PRESETS)], rows)
    save(made, "colour.jpg")
