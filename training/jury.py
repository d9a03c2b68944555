"""Training the networks that choose a plane's kernel, forecast its gain, and check a given PSF."""

import numpy as np
import torch
from torch.nn import functional

from napari_prida._estimate.networks import perceptron, standardised
from napari_prida._estimate.search.jury import EASINGS, juror, ruling_on
from napari_prida._estimate.search.shading import SCALES, falls
from napari_prida._model import kernels

from .outcomes import Stakes, gains, gains_of

MEMBERS, HIDDEN, BATCH, RATE, DECAY = 5, 48, 64, 0.004, 0.15
JURY_EPOCHS, EPOCHS = 14, 16
JITTER, ABSENT = 0.15, 0.08  # of the evidence's spread; and the share of kernels that are not heard
SHARP = 1.5  # pixels: a narrower blur is none
# A soft truth would teach the jury to leave a part of every blur. So it counts for little there,
# and a sharp plane does too. The forecast learns from all alike, since it must warn of them.
SOFT, SOFT_COUNTS, SHARP_COUNTS = -0.45, 0.2, 0.15
HARM, WORST = -1.0, -6.0  # dB. A greater loss counts as the latter, or a few cases would rule
FALSE_ALARMS = 0.03  # among the good results with a given PSF


def train_jury(planes, hearings, seed):
    count = max(len(one.shifts) for one in hearings)

    def padded(array, axes=1):
        return np.pad(array, [(0, count - len(array))] * axes + [(0, 0)] * (array.ndim - axes))

    rows, alike, present, transfers, shifts = _tensors(
        (
            np.float32(padded(one.case.rows)),
            padded(one.case.alike, 2),
            padded(np.arange(len(one.shifts))[:, None] > 0),
            padded(one.transfers),
            padded(one.shifts),
        )
        for one in hearings
    )
    stakes = Stakes(*_tensors(one.stakes for one in hearings))
    solved, crispness = _tensors(np.float32([one.gains, one.crispness]) for one in hearings)
    shading = torch.tensor(falls(stakes.turns.norm(dim=1).numpy() / 2 / np.pi)).float()
    counts = SOFT_COUNTS + (1 - SOFT_COUNTS) * ((crispness - SOFT) / 0.12).sigmoid()
    counts *= torch.tensor([SHARP_COUNTS if _is_sharp(plane) else 1 for plane in planes])
    # The solver's prior removes a part of the error that a linear filter leaves with any kernel.
    linear = gains(stakes.true, stakes, torch.zeros(len(rows), 2))
    spared = (1 - 10 ** -((solved - linear).clip(0, 8) / 10)) * (solved != 0)
    fixed = _spread_of(rows[present[..., 0]])
    rows = standardised(fixed, rows)
    apart = rows - (rows * present).sum(1, keepdim=True) / present.sum(1, keepdim=True)
    scale = fixed["apart_scale"] = apart[present[..., 0]].abs().mean(0) + 0.02

    def loss(weights, at):
        heard = present[at] & (torch.rand(len(at), count, 1) > ABSENT)
        heard |= present[at] & ~heard.any(1, keepdim=True)
        jitter = torch.randn_like(rows[at]) * scale + torch.randn_like(rows[at, :1])
        shares, amounts = juror(weights | fixed, rows[at] + JITTER * jitter, alike[at], heard)
        mixed = (shares * transfers[at]).sum(1) * (shading[at] * amounts).sum(-1).exp()
        shift = (shares.detach() * shifts[at]).sum(1)
        error = 10 ** -(gains(mixed, Stakes(*(part[at] for part in stakes)), shift) / 10)
        gain = -10 * (error - spared[at] * error.minimum(10 ** -(linear[at] / 10))).log10()
        return -(functional.softplus(gain - WORST, 0.5) * counts[at]).mean()

    size, square = rows.shape[-1], (HIDDEN, HIDDEN)
    shapes = dict.fromkeys(("own", "apart", "unblurred"), (size, HIDDEN)) | {"lone": (1, HIDDEN)}
    shapes |= {"rivals": square, "again": square, "second": (HIDDEN, 1)}
    for name, answers in ("first", 1), ("shading", len(SCALES)):
        shapes |= {name: (HIDDEN, answers), f"{name}_plain": (size, answers)}
    biased = "own", "rivals", "shading"
    return _members(shapes, biased, loss, len(rows), JURY_EPOCHS, seed) | fixed


def outcome_of(plane, heard):
    """The evidence for the forecast, and the gain at each easing. The jury must be trained."""
    ruling = ruling_on(plane.hearing, plane.candidates, heard.case)
    shift = heard.shifts[1 + plane.candidates.index(ruling.leader)]
    eased = [kernels.resized(ruling.kernel, (by, by)) for by in EASINGS]
    return ruling.evidence, gains_of(eased, heard.stakes, np.array([shift] * len(eased)))


def train_forecast(planes, outcomes, seed):
    evidence, gained = _tensors(outcomes)
    sharp = torch.tensor([[_is_sharp(plane)] for plane in planes])
    events = torch.cat([gained < HARM, sharp], 1).float()

    def loss(answers, at):
        said, odds = answers.tensor_split([len(EASINGS)], 1)
        missed = functional.smooth_l1_loss(said, gained[at].clip(WORST))
        return missed / 6 + functional.binary_cross_entropy_with_logits(odds, events[at])

    return _perceptrons(evidence, 2 * len(EASINGS) + 1, loss, seed)


def train_inspector(hearings, seed):
    """A PSF is wrong if it harms, or if it gains far less than the true one would.

    A soft specimen looks as if under any PSF that is a little wider, so it is left out.
    """
    cases = []
    for one in hearings:
        *right, (evidence, gain) = one.given
        cases += [(*given, given[1], True) for given in right]
        if one.crispness > SOFT:
            cases.append((evidence, gain, right[0][1] if right else np.float32(0), False))
    evidence, gained, possible, right = _tensors(cases)
    wrong = gained < torch.minimum(possible / 4, possible + HARM)
    good = right | (gained > torch.maximum(possible * 2 / 3, torch.tensor(-HARM)))

    def loss(odds, at):
        targets = wrong[at].float(), (wrong | good)[at].float()
        return functional.binary_cross_entropy_with_logits(odds[:, 0], *targets)

    weights = _perceptrons(evidence, 1, loss, seed)
    odds = perceptron(weights, standardised(weights, evidence)).mean(0)[:, 0]
    weights["last_bias"] -= (threshold := odds[good].quantile(1 - FALSE_ALARMS))
    print(f"{(odds[wrong] > threshold).float().mean():.0%} of the wrong PSFs are doubted")
    return weights


def _is_sharp(plane):
    return max(kernels.widths(plane.capture.kernel)) < SHARP


def _tensors(records):
    return [torch.tensor(np.array(field)) for field in zip(*records, strict=True)]


def _spread_of(evidence):
    return {"mean": evidence.mean(0), "scale": evidence.std(0) + 1e-3}


def _perceptrons(evidence, answers, judge, seed):
    evidence = standardised(fixed := _spread_of(evidence), evidence)

    def loss(weights, at):
        return judge(
            perceptron(weights, evidence[at] + JITTER * torch.randn_like(evidence[at])), at
        )

    shapes = {"first": (evidence.shape[1], HIDDEN), "last": (HIDDEN, answers)}
    return _members(shapes, shapes, loss, len(evidence), EPOCHS, seed) | fixed


def _members(shapes, biased, loss, cases, epochs, seed):
    """The weights of several networks, along a first axis. Their mean errs less than any one."""
    torch.manual_seed(seed)
    members, steps = [], epochs * cases // BATCH
    for _ in range(MEMBERS):
        weights = {f"{name}_bias": torch.zeros(1, shapes[name][1]) for name in biased}
        for name, (inputs, outputs) in shapes.items():
            size = 0.6 if outputs == HIDDEN else 0.05
            weights[name] = size * torch.randn(inputs, outputs) / inputs**0.5
        learnt = [array.requires_grad_() for array in weights.values()]
        optimiser = torch.optim.AdamW(learnt, weight_decay=DECAY, betas=(0.9, 0.99), fused=True)
        for step in range(steps):
            optimiser.param_groups[0]["lr"] = RATE * min(
                (step + 1) / 20, 1, (1 - step / steps) / 0.7
            )
            optimiser.zero_grad()
            loss(weights, torch.randint(cases, (BATCH,))).backward()
            if torch.nn.utils.clip_grad_norm_(learnt, 3.0).isfinite():
                optimiser.step()
        members.append(weights)
    return {name: torch.stack([one[name].detach() for one in members]) for name in members[0]}
