"""Fit the weights by which a kernel is chosen and judged, and measure the verdict's rates.

It restores the cases of `specimens.py` with every kernel that the search proposes, and with right
and wrong given ones, which takes about 25 minutes of one core. Those trials are kept in the folder
that is named, so delete it after a change to the search or the evidence. The rates are measured on
cases that the weights were not fitted to.
"""

import json
import multiprocessing
import os
import pickle
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import specimens
from scipy import optimize, signal, special

from napari_prida._backends.cpu.backend import CpuBackend
from napari_prida._backends.threads import on_cores, without_blas_threads
from napari_prida._diagnose import calibration, doubts
from napari_prida._estimate.search import choice, judgement, search
from napari_prida._metrics.alignment import shifted
from napari_prida._model import kernels
from napari_prida._model.image import MaskedImage
from napari_prida._model.noise import measure_noise
from napari_prida._progress import finish
from napari_prida._restore import admm
from napari_prida._settings import Settings

CASES, FOLDS = 429, 3
CHOICE = (
    *("cost", "spot", "flattening", "directions", "along the grain", "raggedness"),
    *("residual", "ripples", "steps", "peaks", "overshoot", "linear greys"),
)
TOLERANCE = 0.5  # dB: a kernel that gains this much less counts 1/e times as the best
HARM, GOOD = -1.0, 1.0  # dB
FALSE_ALARMS = {"blind": 0.04, "given": 0.06}  # among the good results that should be decidable


def psnr(image, sharp, rim=15):
    """At the best shift, to a quarter of a pixel."""
    core, image = sharp[rim:-rim, rim:-rim], image.clip(0, 1)
    energy = signal.fftconvolve(image**2, np.ones(core.shape), "valid")
    errors = energy - 2 * signal.correlate(image, core, "valid")
    at = np.clip(np.unravel_index(errors.argmin(), errors.shape), 1, 2 * rim - 1)
    lines = errors[at[0] - 1 : at[0] + 2, at[1]], errors[at[0], at[1] - 1 : at[1] + 2]
    between = [np.clip((a - c) / (2 * a - 4 * b + 2 * c + 1e-12), -1, 1) for a, b, c in lines]
    moved = shifted(image, rim - at - np.round(4 * np.array(between)) / 4)
    return -10 * np.log10(np.mean((moved[rim:-rim, rim:-rim] - core) ** 2))


def wrong_kernel(true, rng):
    zoom = np.full(2, rng.uniform(1.2, 2))
    kinds = [kernels.magnified(true, zoom, (45, 45)), true[::-1, ::-1]]
    other = specimens.BLURS[rng.integers(2, 9)](rng)
    return [*kinds, other / other.sum()][rng.integers(3)]


def tried(folder, seed):
    if (path := folder / f"{seed}.pickle").exists():
        return pickle.loads(path.read_bytes())
    with on_cores(1), without_blas_threads():
        found = _try(seed)
    path.write_bytes(pickle.dumps(found))
    return found


def _try(seed):
    name, recorded, sharp, true = specimens.case(seed)
    backend, image = CpuBackend(), MaskedImage(recorded, np.ones(recorded.shape, bool), (1.0, 1.0))
    backend.threads, noise = 1, measure_noise(image)
    context = finish(search.propose(backend, image, noise, Settings()))
    scorer, before = context.scorer, psnr(recorded, sharp)
    noise = noise.scaled(float(scorer.noise.max()) / noise.mean)

    def gain(kernel):
        floor = max(admm.dark_background(image, noise), -1e6)
        recipe = admm.plan(image, kernel, noise, scorer.scene(kernel), floor)
        return psnr(finish(recipe.restore(backend, image)), sharp) - before

    trials = finish(search.believed(context, noise))
    trials = trials and finish(search.trials_on_a_plane(context, noise, trials))
    given = [true, wrong_kernel(true, np.random.default_rng(seed))][name.endswith("none") :]
    examine = partial(doubts.evidence_on_given, image, scorer.spectrum, scorer.noise, noise)
    return {
        "ordinary": name.split("/")[0] in [kind.__name__ for kind in specimens.ORDINARY],
        "blurred": not name.endswith("none"),
        "trials": [replace(one, candidate=replace(one.candidate, levels=())) for one in trials],
        "gains": np.array([gain(kernels.centred(one.candidate.kernel)) for one in trials]),
        "given": [(examine(kernel), gain(kernels.centred(kernel))) for kernel in given],
    }


def table(evidence, names):
    return np.array([[one[name] for name in names] for one in evidence], float)


def fit_choice(cases):
    """So that the odds of each kernel follow its gain."""
    cases = [one for one in cases if one["blurred"] and one["trials"]]
    tables = [table([trial.evidence for trial in one["trials"]], CHOICE) for one in cases]
    spread = np.concatenate([one - one.mean(axis=0) for one in tables]).std(axis=0)
    wanted = [special.softmax(one["gains"] / TOLERANCE) for one in cases]

    def cost(weights):
        odds = (special.log_softmax(one @ (weights / spread)) for one in tables)
        return weights @ weights - sum(map(np.dot, wanted, odds))

    return optimize.minimize(cost, np.zeros(len(CHOICE)), tol=1e-3).x / spread


def blind_outcome(case, weights):
    """The evidence and the gain, or None if the image is left as it was."""
    if not (trials := case["trials"]):
        return None
    contenders = choice.contenders([trial.candidate for trial in trials])
    tried = [trial for trial in trials if trial.candidate in contenders]
    best = tried[np.argmax(table([trial.evidence for trial in tried], CHOICE) @ weights)]
    return judgement.evidence_on_a_plane(best, tried), case["gains"][trials.index(best)]


def fit_doubt(question, values, gains, ordinary):
    """A logistic regression, with its threshold set by the false alarms."""
    harmed, good = gains < HARM, gains > GOOD
    ordinary = ordinary | (question == "given")  # a true PSF settles any specimen
    usual, spread = np.median(values[ordinary & good], axis=0), values.std(axis=0)
    counts = 2 * harmed + good * np.where(ordinary, 1, 0.3)

    def cost(point):
        odds = (values - usual) @ (point[1:] / spread) + point[0]
        return counts @ (np.logaddexp(0, odds) - harmed * odds) + point[1:] @ point[1:] / 2

    weights = optimize.minimize(cost, np.zeros(len(usual) + 1)).x[1:] / spread
    threshold = np.quantile((values - usual)[ordinary & good] @ weights, 1 - FALSE_ALARMS[question])
    return weights, usual, threshold


def calibrated(question, outcomes):
    """Prints the rates. Each outcome is the case's number, whether it is ordinary, and a result."""
    names = list(doubts.REASONS[question])
    seeds, ordinary, evidence, gains = (np.array(one) for one in zip(*outcomes, strict=True))
    values, doubted = table(evidence, names), np.zeros(len(gains), bool)
    for fold in range(FOLDS):
        out = seeds * FOLDS // CASES == fold
        weights, usual, threshold = fit_doubt(question, values[~out], gains[~out], ordinary[~out])
        doubted[out] = (values[out] - usual) @ weights > threshold
    for title, among in {
        "harmed by over 3 dB": gains < -3,
        "harmed by over 1 dB": gains < HARM,
        "good, on ordinary specimens": (gains > GOOD) & ordinary,
        "good, on deceptive ones": (gains > GOOD) & ~ordinary,
    }.items():
        print(f"{question}, {title}: {doubted[among].sum()} of {among.sum()} are doubted")
    print(f"{question}: {(gains[~doubted] < HARM).sum()} of {(~doubted).sum()} sound ones harm")
    weights, usual, threshold = fit_doubt(question, values, gains, ordinary)
    return entries(names, weights, usual) | entries(["prior"], [-threshold], [0])


def entries(names, weights, usual):
    pairs = zip(names, weights, usual, strict=True)
    return {name: [round(float(weight), 3), round(float(at), 3)] for name, weight, at in pairs}


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(f"{__doc__}\nUsage: python {sys.argv[0]} FOLDER")
    (folder := Path(sys.argv[1])).mkdir(exist_ok=True)
    with multiprocessing.get_context("spawn").Pool(os.cpu_count()) as pool:
        cases = pool.map(partial(tried, folder), range(CASES), 1)
    weights, blind, given = fit_choice(cases), [], []
    for seed, case in enumerate(cases):
        if outcome := blind_outcome(case, weights):
            blind.append((seed, case["ordinary"], *outcome))
        given += [(seed, case["ordinary"], *one) for one in case["given"]]
    found = {
        "choice": entries(CHOICE, weights, np.zeros(len(CHOICE))),
        "blind": calibrated("blind", blind),
        "given": calibrated("given", given),
    }
    calibration.FILE.write_text(json.dumps(found, indent=1) + "\n", encoding="utf-8")
