"""Fit the weights by which a plane's kernel is chosen and judged.

It restores the cases of `specimens.py` with every kernel that the search proposes, and with right
and wrong given ones, which takes about 2 s of one core for each. Those trials are kept in the
folder that is named, so delete it after a change to the search or the features. `verdicts.py` then
measures the result on other cases.
"""

import multiprocessing
import pickle
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import specimens

from napari_prida._backends.cpu.backend import CpuBackend
from napari_prida._backends.threads import on_cores, without_blas_threads
from napari_prida._diagnose import doubts
from napari_prida._estimate.search import choice, search
from napari_prida._estimate.search.scoring import Scorer
from napari_prida._model import kernels
from napari_prida._model.image import MaskedImage
from napari_prida._model.noise import measure_noise
from napari_prida._model.spectrum import Spectrum
from napari_prida._progress import finish
from napari_prida._restore.admm import AdmmPlan, dark_floor
from napari_prida._settings import Settings


class Case:
    def __init__(self, seed):
        self.name, recorded, self.sharp, self.true = specimens.case(seed)
        self.image = MaskedImage(recorded, np.ones(recorded.shape, bool), (1.0, 1.0))
        self.backend, self.noise = CpuBackend(), measure_noise(self.image)
        self.before = specimens.psnr(recorded, self.sharp)

    def heard(self, power):
        """Take the noise's spectrum as the search saw it."""
        self.scorer = Scorer(Spectrum(self.image), power)
        self.noise = self.noise.scaled(float(power.max()) / self.noise.mean)

    def gain(self, kernel):
        kernel, floor = kernels.centred(kernel), dark_floor(self.image, self.noise)
        plan = AdmmPlan.of(self.image, kernel, self.noise, self.scorer.scene(kernel), floor)
        return (
            specimens.psnr(finish(plan.solve(self.backend, self.image)), self.sharp) - self.before
        )


def proposed(seed):
    """The search's contenders with their gains, and the same for a right and a wrong PSF."""
    case = Case(seed)
    context = finish(search.propose(case.backend, case.image, case.noise, Settings()))
    case.heard(power := context.scorer.noise)
    trials = finish(search.believed(context, case.noise))
    if trials:
        trials = finish(search.contenders_on_a_plane(context, case.noise, choice.shortlist(trials)))
    given = [case.true, specimens.wrong_kernel(case.true, np.random.default_rng(seed))]
    measure = partial(doubts.features_of_given, case.image, case.scorer.spectrum, power, case.noise)
    blurred = not case.name.endswith("none")
    return {
        "name": case.name,
        "power": power,
        "trials": [replace(t, candidate=replace(t.candidate, levels=())) for t in trials],
        "gains": np.array([case.gain(trial.candidate.kernel) for trial in trials]),
        "given": [(measure(kernel), case.gain(kernel)) for kernel in given[not blurred :]],
    }


def kept(work, folder, seed):
    if (path := folder / f"{work.__name__}-{seed}.pickle").exists():
        return pickle.loads(path.read_bytes())
    with on_cores(1), without_blas_threads():
        path.write_bytes(pickle.dumps(found := work(seed)))
    return found


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(exist_ok=True)
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        pool.map(partial(kept, proposed, folder), range(1463), 1)
