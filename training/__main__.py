"""Train a prior, the recogniser of lenses, or the judges of a plane's kernel, into the package."""

import argparse
import functools
import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

import napari_prida
from napari_prida._estimate import networks

from .cases import block_of, case_of, probe
from .draws import chance
from .judges import train_judges
from .lenses import plane_psfs, stack_psfs
from .losses import loss_of
from .optimiser import Soap
from .recogniser import train_recogniser
from .specimens import Shelf, crowds, molecules, solids
from .twin import Twin


class Stage(NamedTuple):
    """Its `rate` rises and falls. Shares of its cases are `sparse`, `solid` or `crowded`."""

    rounds: int
    rate: float
    sparse: float = 0.0
    solid: float = 0.0
    crowded: float = 0.0


NAMES = {"planes": 2, "stacks": 3}
STAGES = {
    2: [
        Stage(22_000, 0.007),
        Stage(3_000, 0.002, solid=0.08),
        Stage(16_000, 0.005, solid=0.05),
        Stage(14_000, 0.003, solid=0.08),
        Stage(8_000, 0.0015, solid=0.08),
        Stage(14_000, 0.002, solid=0.14),
        Stage(22_000, 0.003, solid=0.09),
    ],
    3: [
        Stage(7_600, 0.007),
        Stage(5_000, 0.004, 0.35),
        Stage(3_500, 0.004, 0.22, 0.06, 0.35),
        Stage(5_000, 0.003, 0.15, 0.05, 0.18),
        Stage(10_000, 0.004, 0.12, 0.06, 0.2),
        Stage(8_000, 0.0025, 0.1, 0.08, 0.28),
        Stage(5_000, 0.0015, 0.1, 0.08, 0.28),
    ],
}
AVERAGED = {2: (4, 6), 3: (6,)}  # the stages whose last weights make the result, as their mean
# A new case is made every so many rounds, and a new PSF every so many cases. The latest are kept.
FRESH, FRESH_PSF, KEPT = {2: 3, 3: 4}, 5, {2: 2000, 3: 450}
WARM_UP, COOLING = 40, 0.7  # rounds in which the rate rises, and the share in which it falls
SAVED_EVERY = 200


def blocks_of(shelf, ndim, seed, stage):
    """The function that gives each round of a stage its block."""

    @functools.lru_cache(KEPT[ndim])
    def psfs(number):
        return (plane_psfs, stack_psfs)[ndim - 2](np.random.default_rng((seed, 0, number)))

    @functools.lru_cache(KEPT[ndim] + 200)
    def case(number):
        rng = np.random.default_rng((seed, 1, number))
        pair = psfs(int(rng.integers(number // FRESH_PSF + 20, size=2).max()))
        for specimen, share in zip((molecules, solids, crowds), stage[2:], strict=True):
            if share and chance(rng, share):
                return case_of(specimen, pair[:1] * 2, rng)
        return case_of(shelf.specimen, pair, rng)

    def block(number):
        rng, newest = np.random.default_rng((seed, 2, number)), 60 + number // FRESH[ndim]
        oldest = max(newest - KEPT[ndim], 0)
        chosen = rng.integers(oldest, newest) if number % FRESH[ndim] else newest
        return block_of(case(int(chosen)), rng)

    return block


def rounds_of(shelf, ndim, seed):
    """Each round's rate, and what makes its block."""
    for own_seed, stage in enumerate(STAGES[ndim], seed):
        block = blocks_of(shelf, ndim, own_seed, stage)
        for number in range(stage.rounds):
            pace = min((number + 1) / WARM_UP, 1, (1 - number / stage.rounds) / COOLING)
            yield stage.rate * pace, functools.partial(block, number)


def train(ndim, folder, seed, checkpoint):
    torch.manual_seed(seed)
    twin = Twin(ndim)
    groups = (
        (twin.shared, 1, False),
        (twin.own, 0.25, False),
        (twin.biases, 1, True),
        ([twin.schedule], 2, True),
    )
    optimiser = Soap(
        [{"params": [*p], "share": share, "plain": plain} for p, share, plain in groups]
    )
    done, usual_norm, losses, kept = 0, 1.0, [], []
    ends = np.cumsum([stage.rounds for stage in STAGES[ndim]])[[*AVERAGED[ndim]]]
    if checkpoint.exists():
        done, usual_norm, kept, weights, state = torch.load(checkpoint)
        twin.load_state_dict(weights)
        optimiser.load_state_dict(state)
    rounds = itertools.islice(rounds_of(Shelf(folder, ndim), ndim, seed), done, None)
    for number, (rate, make_block) in enumerate(rounds, done + 1):
        block = make_block()
        found = twin(block.problem, block.kernel, block.signal_to_noise, block.grain)
        loss = loss_of(found, block)
        optimiser.zero_grad()
        loss.backward()
        norm = float(nn.utils.clip_grad_norm_(twin.parameters(), 1.5 * usual_norm))
        if np.isfinite(norm):
            usual_norm += 0.05 * (min(norm, 3 * usual_norm) - usual_norm)
            optimiser.step(rate)
            losses.append(loss.item())
        if number in ends:
            kept.append(nn.utils.parameters_to_vector(twin.parameters()).detach())
        if number % SAVED_EVERY == 0:
            states = twin.state_dict(), optimiser.state_dict()
            torch.save((number, usual_norm, kept, *states), checkpoint)
            print(f"Round {number}: {-10 * np.mean(losses):.2f} dB", flush=True)
            losses.clear()
    nn.utils.vector_to_parameters(torch.stack(kept).mean(0), twin.parameters())
    return twin


@torch.no_grad()
def export(twin, path):
    """With an example, by which the tests see that the package runs the weights as trained."""
    arrays = dict(zip(("first", "second", "last", "context"), twin.layers(), strict=True))
    arrays |= {"schedule": twin.schedule, "example": twin.eval()(*probe(len(twin.axes)))}
    np.savez_compressed(path, **{name: array.detach().numpy() for name, array in arrays.items()})


def main():
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    parser.add_argument("kind", choices=[*NAMES, "lenses", "kernels"])
    parser.add_argument("specimens", help="a folder with planes/ and stacks/: see docs/training.md")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--checkpoint", type=Path, help="a stopped training goes on from here")
    given = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    checkpoint = given.checkpoint or Path(f"{given.kind}.checkpoint")
    package = Path(napari_prida.__file__).parent
    if given.kind == "lenses":
        arrays = train_recogniser(Shelf(given.specimens, 3), given.seed, checkpoint)
        np.savez_compressed(networks.FOLDER / "lenses.npz", **arrays)
    elif given.kind == "kernels":
        train_judges(given.specimens, given.seed, checkpoint)
    else:
        twin = train(NAMES[given.kind], given.specimens, given.seed, checkpoint)
        export(twin, package / "_restore" / f"{given.kind}.npz")


if __name__ == "__main__":
    main()
