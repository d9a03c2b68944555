"""How often the verdict is right, on cases that no network was trained on.

Usage: python benchmarks/verdicts.py planes|stacks COUNT [FIRST_SEED]
"""

import multiprocessing
import sys
from typing import NamedTuple

import numpy as np
import specimens
import stack_specimens

from napari_prida import deblur, deconvolve
from napari_prida._machine import on_cores

FIRST_SEED, STRIDE = 100_000, 13  # a stride meets each kind of stack


class Row(NamedTuple):
    run: str
    gain: float
    poor: bool
    good: bool
    verdict: str


def planes(seed):
    """A poor result loses over 1 dB, and a good one gains as much."""
    name, recorded, sharp, true = specimens.case(seed)
    psf = specimens.wrong_kernel(true, np.random.default_rng(seed)) if seed % 2 else true
    results = {"blind": deblur(recorded), "with a right or wrong PSF": deconvolve(recorded, psf)}
    for run, result in results.items():
        gain = specimens.psnr(result.image, sharp) - specimens.psnr(recorded, sharp)
        yield name, Row(run, gain, gain < -1, gain > 1, result.verdict)


def stacks(seed):
    """A poor result has under half of the right PSF's gain, and a good one over three quarters."""
    case = stack_specimens.case(seed)
    known = {"axes": "ZYX", "voxel_size": case.voxel}
    results = {name: deconvolve(case.recorded, psf, **known) for name, psf in case.psfs.items()}
    results["fitted"] = deblur(case.recorded, optics=case.optics, **known)
    before, right = stack_specimens.signal_over_error(case.recorded, case.sharp), None
    for name, result in results.items():
        gain = stack_specimens.signal_over_error(result.image, case.sharp) - before
        right = right or gain
        run = "with the optics stated" if name == "fitted" else "with a right or wrong PSF"
        row = Row(run, gain, gain < right / 2, gain > max(0.75 * right, 1), result.verdict)
        yield f"{case.name}, {name}", row


def judged(job):
    kind, seed = job
    with on_cores(1):
        found = list({"planes": planes, "stacks": stacks}[kind](seed))
    for name, row in found:
        print(f"{seed} {name:52} {row.gain:6.2f} dB, {row.verdict}", file=sys.stderr, flush=True)
    return [row for _, row in found]


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    first = int(sys.argv[3]) if sys.argv[3:] else FIRST_SEED
    jobs = [(sys.argv[1], seed) for seed in range(first, first + STRIDE * int(sys.argv[2]), STRIDE)]
    with multiprocessing.get_context("spawn").Pool() as pool:
        rows = [row for found in pool.imap(judged, jobs) for row in found]
    for run in dict.fromkeys(row.run for row in rows):
        own = [row for row in rows if row.run == run]
        poor, good, sound = np.array([(r.poor, r.good, r.verdict == "sound") for r in own]).T
        print(
            f"{run}: {(poor & ~sound).sum()} of {poor.sum()} poor results are not rated sound; "
            f"{(good & sound).sum()} of {good.sum()} good ones are; "
            f"{(poor & sound).sum()} of {sound.sum()} sound ones are poor"
        )
