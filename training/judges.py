"""Training all that judges a plane's kernel. Each network learns from those before it."""

import numpy as np

from napari_prida._backends.threads import without_blas_threads
from napari_prida._estimate import networks
from napari_prida._machine import on_cores

from .captures import Scenes, draw_capture
from .critic import train_critic
from .hearings import heard, kept, searched
from .jury import outcome_of, train_forecast, train_inspector, train_jury
from .probes import plane_evidence

PLANES = 8000


def save(name, weights):
    """The layers need only half the precision. The evidence's mean and scale need all of it."""
    arrays = {
        part: np.asarray(a).astype("f2" if a.ndim > 1 else "f4") for part, a in weights.items()
    }
    np.savez_compressed(networks.FOLDER / f"{name}.npz", **arrays)
    networks.weights_of.cache_clear()


def train_on(planes, hearings, seed):
    save("inspector", train_inspector(hearings, seed))
    save("jury", train_jury(planes, hearings, seed))
    outcomes = [outcome_of(*pair) for pair in zip(planes, hearings, strict=True)]
    save("forecast", train_forecast(planes, outcomes, seed) | {"example": plane_evidence()})


def train_judges(specimens, seed, folder):
    """What is in the `folder` is not made again."""
    folder.mkdir(exist_ok=True)
    scenes, planes, hearings = Scenes(specimens), [], []
    with on_cores(1), without_blas_threads():
        save("critic", train_critic(scenes, seed, folder / "critic"))
        for number in range(PLANES):
            rng, other = (np.random.default_rng((seed, *n)) for n in ([number], [1, number]))
            if plane := kept(folder / f"plane-{number}", searched, draw_capture(scenes, rng)):
                planes.append(plane)
                hearings.append(kept(folder / f"heard-{number}", heard, plane, other))
        train_on(planes, hearings, seed)
