"""Training the network that tells what is wrong with a plane's kernel."""

import functools

import numpy as np
import torch
from scipy import fft, ndimage

from napari_prida._backends import host
from napari_prida._estimate.search.critic import ANSWERS, LAYERS, RINGS, Glance, bands_of, network
from napari_prida._model import kernels
from napari_prida._model.operators.grid import Grid, frequencies

from . import lenses
from .captures import draw_kernel, noise_for, resampling
from .draws import between, chance, pick
from .optimiser import Soap

ROUNDS, BATCH, RATE = 20_000, 32, 0.003
WARM_UP, COOLING, SAVED_EVERY = 100, 0.6, 500
CHANNELS, HIDDEN = (2, 32, 32, 48, 48), 96
GRID, FIELD, SEEN = Grid(host(), (120, 120), 24), np.s_[12:-12, 12:-12], np.s_[10:110, 10:110]
SHAPE, SCENE = GRID.shape, 240
FRESH, KEPT = 12, 4000  # the new lessons of each round; and the lessons, scenes and kernels in use
RADIUS = np.hypot(*frequencies(SHAPE))


def transfer_of(kernel):
    placed = np.zeros(SHAPE, np.float32)
    placed[np.ix_(*(np.arange(n) - n // 2 for n in kernel.shape))] = kernel
    return GRID.transform(placed)


def mistaken(true, rng):
    """A kernel that a search might take for the `true` one."""
    how = pick(rng, ("itself", "descent", "round", "other", "mirrored"), (3, 4, 3, 0.7, 0.5))
    width = (np.mean(kernels.widths(true)) + 0.3) * rng.lognormal(0, 0.3)
    if true.size == 1:
        how, width = pick(rng, ("itself", "round", "other"), (1, 2, 1)), between(rng, 1, 8)
    if how == "round":
        away = np.abs(lenses.places()) / width
        forms = np.exp(-2.8 * away**2), (1 + 2 * away**2) ** -2.5, (0.8 - away) * width
        true = pick(rng, forms).clip(0, 1)
    elif how == "descent":
        true = np.pad(true, 2)
        mottle = ndimage.gaussian_filter(rng.normal(size=true.shape), between(rng, 0.5, 2))
        true = ndimage.gaussian_filter(true, pick(rng, (0, 0.5, 0.8)))
        faint = between(rng, 0.003, 0.15) * true.max()
        mottle *= between(rng, 0.05, 0.5) / mottle.std()
        true = (true * np.exp(mottle) + (mottle - 0.5) * faint * (true > 1e-3 * faint)).clip(0)
    elif how != "itself":
        true = true[::-1, ::-1] if how == "mirrored" else draw_kernel(rng)
    if chance(rng, 0.4):
        true = kernels.resized(true, rng.lognormal(0, 0.15) * rng.lognormal(0, 0.06, 2))
    return np.float32(kernels.cropped(kernels.centred(true / true.sum()), (101, 101)))


def _shaded(transfer, power, rng):
    """With a softness or a halo too many or too few. Often that is the specimen's own."""
    if chance(rng, 0.4):
        rings = np.sqrt(bands_of(SHAPE).rings @ (power * bands_of(SHAPE).roughness).ravel())
        own = np.minimum.accumulate(rings[2:] / rings[:3].max() + 1e-3)
        fall = np.interp(RADIUS, [0, *RINGS[2:]], [0, *np.log(own)]).astype(np.float32)
        transfer = transfer * np.exp(fall * np.float32(rng.uniform(0.3, 1.1)))
    if chance(rng, 0.5):
        halo = np.expm1(-np.square(RADIUS * np.float32(between(rng, 10, 50))))
        transfer = transfer * np.exp(np.float32(rng.normal(0, 0.18)) * halo)
    if chance(rng, 0.4):
        bend = np.float32(rng.normal(0, 14))
        transfer = transfer * np.exp(np.minimum(bend * RADIUS**2, 1))
    return transfer


def lesson(scene, true, wrong, rng):
    """The critic's inputs, the right answers, and what each counts for."""
    y, x = rng.integers(SCENE - SHAPE[0], size=2)
    scene = np.float32(np.rot90(scene[y : y + SHAPE[0], x : x + SHAPE[1]], rng.integers(4)))
    true, bands = transfer_of(true), bands_of(SHAPE)
    light = GRID.invert(GRID.transform(np.ascontiguousarray(scene)) * true)
    variance = noise_for(light, rng)
    recorded = light + np.sqrt(variance) * rng.standard_normal(SHAPE, np.float32)
    noise = colour = float(variance.mean())
    if chance(rng, 0.1):
        smooth = resampling(SHAPE, rng)
        recorded, colour = fft.irfft2(fft.rfft2(recorded) * smooth), noise * smooth**2
        true = true * smooth
    power = np.square(np.abs(GRID.transform(GRID.extend(scene[FIELD])))) / scene.size + np.float32(
        1e-12
    )
    power[0, 0] = 0
    wrong = _shaded(transfer_of(wrong), power, rng)
    glance = Glance(GRID.extend(recorded[FIELD]), noise * rng.lognormal(0, 0.25), SEEN)
    pictures, facts, gain = glance.without(wrong)

    meant, got = (gain * wrong).real, gain * true
    terms = meant * meant, meant * got.real, np.square(np.abs(got)), 1
    own, shared, whole, there = (bands.rings @ (power * term).ravel() for term in terms)
    contrast = np.log((shared / (own + 1e-20)).clip(0.1, 10))
    stray = (whole - shared**2 / (own + 1e-20)) / (whole + 0.01 * there)
    ripples = np.log(0.003 + stray[1:5].reshape(2, 2).mean(1).clip(0)) / 4 + 1
    passed = np.square(np.abs(true))
    best = true.conj() / (passed + np.float32(glance.damping(passed)) * bands.roughness)
    errors = [np.sum(power * abs(g * true - 1) ** 2 + colour * abs(g) ** 2) for g in (gain, best)]
    regret = np.arcsinh(5 * np.log10(errors[0] / errors[1])) / 2
    answers = np.r_[contrast, ripples, regret]
    counts = [*(own / there) ** 0.5, 1, 1, 1]
    return np.float16(pictures), facts, np.float32(answers), np.float32(counts)


def _convolved(pictures, weights, side, stride):
    weights = weights.reshape(side, side, pictures.shape[-1], -1).permute(3, 2, 0, 1)
    pictures = pictures.permute(0, 3, 1, 2)
    return torch.conv2d(pictures, weights, stride=stride).permute(0, 2, 3, 1)


def _untrained():
    shapes = {"facts": (2 * len(RINGS) + 3, HIDDEN), "hidden": (HIDDEN, HIDDEN)}
    shapes["last"] = HIDDEN, 2 * ANSWERS
    for n, (side, _) in enumerate(LAYERS):
        shapes[f"layer{n}"] = side * side * CHANNELS[n], CHANNELS[n + 1]
    weights = {f"{name}_bias": torch.zeros(shape[1]) for name, shape in shapes.items()}
    shapes |= {f"mean{n}": (count, HIDDEN) for n, count in enumerate(CHANNELS[1:-1])}
    shapes["heeded"] = CHANNELS[-1], HIDDEN
    for name, shape in shapes.items():
        size = 1.2 if name.startswith("layer") else 0.1 if name == "last" else 0.5
        weights[name] = size * torch.randn(shape) / shape[0] ** 0.5
    return {name: array.requires_grad_() for name, array in weights.items()}


def _batches(scenes, seed):
    @functools.lru_cache(2 * KEPT)
    def scene(number):
        return np.float16(scenes.draw(SCENE, np.random.default_rng((seed, 0, number))))

    @functools.lru_cache(2 * KEPT)
    def blurs(number):
        true = draw_kernel(rng := np.random.default_rng((seed, 1, number)))
        return true, [mistaken(true, rng) for _ in range(3)]

    def recent(newest, count, rng):
        return rng.integers(max(newest - KEPT, 0), newest, count).tolist()

    @functools.lru_cache(3 * KEPT)
    def numbered(number):
        one, other = recent(
            200 + number // (2 * FRESH), 2, rng := np.random.default_rng((seed, 2, number))
        )
        true, wrong = blurs(other)
        return lesson(scene(one), true, pick(rng, wrong), rng)

    def batch(number):
        rng = np.random.default_rng((seed, 3, number))
        lessons = map(numbered, recent(BATCH + FRESH * number, BATCH, rng))
        pictures, *rest = (torch.tensor(np.array(p)) for p in zip(*lessons, strict=True))
        pictures = pictures.flip([axis for axis in (1, 2) if chance(rng, 0.5)])
        return (
            pictures.transpose(1, 2) if chance(rng, 0.5) else pictures
        ).float().contiguous(), *rest

    return batch


def train_critic(scenes, seed, checkpoint):
    torch.manual_seed(seed)
    weights, batch, done, losses = _untrained(), _batches(scenes, seed), 0, []
    if checkpoint.exists():
        done, weights, state = torch.load(checkpoint)
    groups = [[w for w in weights.values() if w.ndim == ndim] for ndim in (2, 1)]
    optimiser = Soap([{"params": p, "share": 1, "plain": p[0].ndim == 1} for p in groups])
    if done:
        optimiser.load_state_dict(state)
    for number in range(done + 1, ROUNDS + 1):
        pictures, facts, right, counts = batch(number)
        with torch.autocast("cpu", torch.bfloat16):
            answers = network(weights, pictures, facts, _convolved)
        said, errors = answers.float().split(ANSWERS, 1)
        errors, misses = errors.clamp(-3.5, 2), (said - right).abs()
        optimiser.zero_grad()
        (counts * (misses * (-errors).exp() + errors)).mean().backward()  # Laplace's
        if torch.nn.utils.clip_grad_norm_(weights.values(), 2.0).isfinite():
            optimiser.step(RATE * min(number / WARM_UP, 1, (1 - number / ROUNDS) / COOLING))
            losses.append(((counts * misses).sum(0) / counts.sum(0)).detach().numpy())
        if number % SAVED_EVERY == 0:
            torch.save((number, weights, optimiser.state_dict()), checkpoint)
            print(f"Round {number}: off by {np.mean(losses, 0).round(3)}", flush=True)
            losses.clear()
    return {name: array.detach().numpy() for name, array in weights.items()}
