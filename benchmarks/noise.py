"""Robustness to noise on eight of Levin's captures, for each kernel update and prior."""

import itertools
from dataclasses import replace

import numpy as np
from baselines import UPDATES, Method
from experiment import (
    diagonal,
    figure,
    folder_from_arguments,
    levin,
    on_all_cores,
    print_table,
    save,
    scores,
)
from scipy import signal

from napari_prida import deblur

SIGMAS, UNITS = (1, 3, 5, 7, 9), {"grey levels": 1 / 255, "percent": 1 / 100}
KNEE, TUNING_SIGMA = 0.1, 5 / 255
STEPS, STRENGTHS = (1e-4, 3e-4, 1e-3, 3e-3, 1e-2), (6e-4, 1.2e-3, 2.4e-3, 4.8e-3)


def kernel_error(kernel, truth):
    """The share of the light that is misplaced, at the best whole-pixel shift."""
    overlaps = signal.correlate(kernel, truth)
    corner = np.unravel_index(overlaps.argmax(), overlaps.shape)
    padded = np.pad(kernel, [(n - 1,) * 2 for n in truth.shape])
    part = padded[tuple(slice(at, at + n) for at, n in zip(corner, truth.shape, strict=True))]
    return 1 - np.minimum(part, truth / truth.sum()).sum()


def measure(job):
    method, sigma, capture = job
    if method is None:
        result = deblur(capture.noisy(sigma))
        image, kernel = result.image, result.kernel
    else:
        last = method.solve(capture.noisy(sigma), len(capture.kernel))[-1]
        image, kernel = last.image[0], last.kernel
    return kernel_error(kernel, capture.kernel), scores(image, capture.sharp).psnr


def means(methods, sigmas, captures):
    """The kernel's error and the PSNR, by method and σ."""
    found = on_all_cores(measure, itertools.product(methods, sigmas, captures))
    return np.reshape(found, (len(methods), len(sigmas), -1, 2)).mean(axis=2).transpose(2, 0, 1)


def tuned(method, captures):
    """First the step and then λ, by the kernel's error on captures that are not scored."""
    for name, values in ("step", STEPS), ("regularization", STRENGTHS):
        tried = [replace(method, **{name: value}) for value in values]
        method = tried[means(tried, [TUNING_SIGMA], captures)[0].argmin()]
    return method


if __name__ == "__main__":
    captures = levin(folder_from_arguments(__doc__))
    methods = {"Automatic": None, "Paper preset": Method()}
    for knee, update in itertools.product((None, KNEE), UPDATES):
        method = tuned(
            Method(update, regularization=1.2e-3, knee=knee), diagonal(captures, 1)[:3:2]
        )
        name = f"{update}, {'log' if knee else 'TV'} ({method.step:g}, {method.regularization:g})"
        methods[name] = method
    made, panels = figure(1, 2, (10, 3.8))
    for axes, (unit, factor) in zip(panels, UNITS.items(), strict=True):
        errors, psnr = means([*methods.values()], np.multiply(SIGMAS, factor), diagonal(captures))
        cells = (
            [f"{e:.2f} / {p:.1f}" for e, p in zip(*pair, strict=True)]
            for pair in zip(errors, psnr, strict=True)
        )
        print_table(
            [f"σ in {unit}", *SIGMAS], ([n, *row] for n, row in zip(methods, cells, strict=True))
        )
        for name, line in zip(methods, errors, strict=True):
            axes.plot(SIGMAS, line, "--" if "log" in name else "-", label=name.split(" (")[0])
        axes.set(xlabel=f"σ in {unit}", ylabel="share of the kernel misplaced", ylim=(0, 1))
    made.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", fontsize=8)
    save(made, "noise.png")
