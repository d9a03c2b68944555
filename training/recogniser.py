"""Training the network that recognises a stack's microscope."""

import numpy as np
import torch

from napari_prida._estimate.lens.recognition import KNOWN_KINDS, SIZES, Told, network
from napari_prida._estimate.lens.signature import RINGS, signature_of
from napari_prida._model.optics.kinds import KINDS

from .recordings import Truth, probe, recordings

SETS, HELD_OUT = 900, 40  # of recordings; and those of them that only measure the result
EPOCHS, BATCH, RATE, DECAY = 40, 256, 0.004, 0.3
CHANNELS, POOLED, HIDDEN = 48, 16, 128
JITTER = 0.2  # of each number's spread, so that the network can't lean on a simulator's niceties
TOLD = 0.75, 0.8, 0.5  # of the cases tell their aspect; of those their pixel; of those their lens
UNTRUE = 0.07  # the error of a stated size, as by a wrong wavelength or an underfilled pupil
SECTIONING, KIND, SIZE = 1.5, 0.5, 0.4  # what each answer counts for


def signatures(shelf, seed, folder):
    """The rings, the numbers of the whole, and the truths. Sets that are in `folder` are kept."""
    folder.mkdir(exist_ok=True)
    paths = [folder / f"{number}.npz" for number in range(SETS)]
    for number, path in enumerate(paths):
        if not path.exists():
            made = zip(*recordings(shelf, np.random.default_rng((seed, number))), strict=True)
            np.savez(path, **dict(zip("rwt", map(np.array, made), strict=True)))
    sets = [dict(np.load(path)) for path in paths]
    return [torch.tensor(np.concatenate([one[n] for one in sets])).float() for n in "rwt"]


def train_recogniser(shelf, seed, folder):
    """The arrays of the package's file."""
    torch.manual_seed(seed)
    rings, wholes, truths = signatures(shelf, seed, folder)
    first = len(rings) * HELD_OUT // SETS
    learnt, fixed = _untrained(rings, _with_the_stated(wholes, truths))
    steps = EPOCHS * (len(rings) - first) // BATCH
    optimiser = torch.optim.AdamW(learnt.values(), weight_decay=DECAY, betas=(0.9, 0.98))
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, RATE, steps, pct_start=0.1)
    for _ in range(steps):
        batch = torch.randint(first, len(rings), (BATCH,))
        jittered = rings[batch] + JITTER * fixed["ring_scale"] * torch.randn_like(rings[batch])
        answers = network(learnt | fixed, jittered, _with_the_stated(wholes[batch], truths[batch]))
        optimiser.zero_grad()
        _loss(*_judged(answers, truths[batch])).backward()
        torch.nn.utils.clip_grad_norm_(learnt.values(), 2.0)
        optimiser.step()
        schedule.step()
    weights = {name: array.detach() for name, array in (learnt | fixed).items()}
    for name, told in ("nothing", (0, 0, 0)), ("the voxel", (1, 1, 0)), ("the lens too", (1, 1, 1)):
        held_out = rings[:first], _with_the_stated(wholes[:first], truths[:first], told)
        _report(*_judged(network(weights, *held_out), truths[:first]), name)
    example = np.concatenate([part.ravel() for part in signature_of(probe())])
    return {name: a.numpy().astype(np.float16) for name, a in weights.items()} | {
        "example": example
    }


def _untrained(rings, wholes):
    count, told = rings.shape[2], wholes.shape[1]
    shapes = {
        "first": (3, count, CHANNELS),
        "second": (3, CHANNELS, CHANNELS),
        "third": (3, CHANNELS, POOLED),
        "pooling": (len(RINGS) * POOLED, HIDDEN),
        "fourth": (HIDDEN, HIDDEN),
        "last": (HIDDEN, len(KNOWN_KINDS) * (1 + 2 * len(SIZES))),
    }
    learnt = {
        f"{name}_bias": torch.zeros((len(RINGS), shape[-1])[3 - len(shape) :])
        for name, shape in shapes.items()
    }
    shapes |= {"context": (told, CHANNELS), "whole": (told, HIDDEN)}
    learnt |= {name: 0.6 * torch.randn(s) / np.prod(s[:-1]) ** 0.5 for name, s in shapes.items()}
    learnt["last"] /= 6
    neighbours = np.array([np.eye(len(RINGS), k=shift, dtype=np.float32) for shift in (-1, 0, 1)])
    fixed = {"ring_mean": rings.mean(0), "ring_scale": rings.std((0, 1))}
    fixed |= {
        "mean": wholes.mean(0),
        "scale": wholes.std(0),
        "neighbours": torch.tensor(neighbours),
    }
    return {name: array.requires_grad_() for name, array in learnt.items()}, fixed


def _with_the_stated(wholes, truths, shares=TOLD):
    """The numbers of the whole, followed by `Told.inputs`."""
    told = truths[:, [Truth._fields.index(name) for name in Told._fields]]
    longer = np.log(KINDS["two-photon"].excitation) * (
        truths[:, :1] == KNOWN_KINDS.index("two-photon")
    )
    told[:, 2:] += UNTRUE * torch.randn(len(told), 1) * torch.tensor([1, 1.5]) - longer
    known = (torch.rand(len(told), 3) < torch.tensor(shares)).cumprod(1)[:, [0, 1, 2, 2]]
    return torch.cat([wholes, known, known * told], 1)


def _judged(answers, truths):
    """The log probabilities of the right sectioning and kind; and the sizes' misses and errors."""
    (odds, sizes, errors), kinds = answers, truths[:, 0].long()
    each, odds = torch.arange(len(kinds)), odds.log_softmax(1)
    sectioning = torch.where(kinds == 0, odds[:, 0], odds[:, 1:].logsumexp(1))
    misses = sizes[each, kinds] - truths[:, [Truth._fields.index(name) for name in SIZES]]
    counted = torch.ones(misses.shape, dtype=torch.bool)
    counted[:, SIZES.index("sheet")] = kinds == KNOWN_KINDS.index("light sheet")
    return sectioning, odds[each, kinds], misses, errors[each, kinds], counted


def _loss(sectioning, kind, misses, errors, counted):
    sizes = (2**0.5 * misses.abs() * (-errors).exp() + errors) * counted  # Laplace's
    return (SIZE * sizes.sum(1) - SECTIONING * sectioning - KIND * kind).mean()


def _report(sectioning, kind, misses, errors, counted, told):
    right = sectioning.exp()
    print(f"With {told} stated:")
    print(f"  sectioning is wrong in {(right < 0.5).float().mean():.1%}", end="")
    print(f", and sure of it in {(right < 0.1).float().mean():.1%}")
    for name, miss, error, kept in zip(SIZES, misses.T, errors.T, counted.T, strict=True):
        scatter = (miss / error.exp())[kept].std()
        print(f"  {name} is off by {miss[kept].abs().mean():.0%}, or {scatter:.2f} standard errors")
