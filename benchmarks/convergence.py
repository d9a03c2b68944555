"""The objective over 1000 iterations of the finest level, for each kernel update."""

import itertools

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

from napari_prida import deblur
from napari_prida._estimate.paper.objective import Objective
from napari_prida._estimate.paper.prida import descend
from napari_prida._progress import finish

STEPS = (1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3, 1.0)
MARKS = (100, 300, 1000)


def from_uniform(method, capture):
    """Every method starts at the same point: the blurred image and a uniform kernel."""
    shape, planes = capture.kernel.shape, capture.blurred[None]
    objective = Objective(method, planes, np.ones_like(planes), shape, method.regularization)
    padded = np.pad(planes, [(0, 0), *((n // 2,) * 2 for n in shape)], "edge")
    image, kernel = (
        objective.place(padded, objective.latent),
        np.full(shape, 1 / np.prod(shape)),
    )
    trace = finish(descend(objective, image, kernel, MARKS[-1]))
    return trace, scores(image[objective.visible][0], capture.sharp).psnr


def mean_of(method, captures):
    traces, psnr = zip(*(from_uniform(method, capture) for capture in captures), strict=True)
    return np.mean(traces, axis=0), np.mean(psnr)


if __name__ == "__main__":
    captures = levin(folder_from_arguments(__doc__))
    tried = [Method(*pair) for pair in itertools.product(UPDATES, STEPS)]
    outcomes = on_all_cores(mean_of, tried, itertools.repeat(diagonal(captures, 1)[::2]))
    best = np.reshape([trace.mean() for trace, _ in outcomes], (len(UPDATES), -1)).argmin(axis=1)
    methods = [Method(), *(Method(name, STEPS[i]) for name, i in zip(UPDATES, best, strict=True))]
    outcomes = on_all_cores(mean_of, methods, itertools.repeat(diagonal(captures)))
    made, (left, right) = figure(1, 2, (9, 3.2))
    rows = []
    for method, (trace, psnr) in zip(methods, outcomes, strict=True):
        left.loglog(
            np.arange(len(trace)) + 1, trace, label=f"{method.update}, step {method.step:g}"
        )
        rows.append(
            [method.update, method.step, *(f"{trace[n - 1]:.3f}" for n in MARKS), f"{psnr:.1f}"]
        )
    print_table(["Update", "Step", *(f"After {n}" for n in MARKS), "PSNR"], rows)
    left.set(xlabel="iteration", ylabel="objective", title="The paper's objective")
    left.legend(fontsize=8)
    for number, level in enumerate(deblur(captures[0].blurred, blur="motion").levels, 1):
        right.plot(level.objective / level.objective[0], label=f"level {number}")
    right.set(xlabel="iteration", ylabel="relative to its start", title="The automatic mode's")
    right.legend(fontsize=8)
    save(made, "convergence.png")
