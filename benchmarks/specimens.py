"""Random specimens and blurs, on which the verdict is measured.

About half of the specimens resemble a blur: they are smooth, or their objects are alike, parallel
or periodic.
"""

import numpy as np
from scipy import ndimage, signal, spatial
from skimage import color, data, transform

from napari_prida._metrics.alignment import shifted
from napari_prida._model import kernels
from napari_prida._simulation import shake_kernel

SIDE, FRAME = 272, 31
Y, X = np.indices((SIDE, SIDE), float)
PICTURES = (
    "astronaut brick camera cat cell coffee coins grass gravel hubble_deep_field "
    "hubble_deep_field immunohistochemistry immunohistochemistry moon retina rocket"
)


def rough(rng, *widths):
    field = ndimage.gaussian_filter(rng.normal(size=Y.shape), widths * (3 - len(widths)))
    return field / field.std()


def turned(rng, image):
    return ndimage.rotate(image, rng.uniform(0, 180), reshape=False, order=3, mode="mirror")


def scattered(rng, count, draw):
    """The sum of objects. `draw` takes the distance from a centre."""
    places = rng.uniform(0, SIDE, (count, 2))
    return sum(draw(np.hypot(Y - row, X - column)) for row, column in places)


def picture(rng):
    image = getattr(data, rng.choice(PICTURES.split()))()
    grey = color.rgb2gray(image) if image.ndim == 3 else image / 255
    grey = transform.rescale(grey, rng.uniform(0.35, 0.9), anti_aliasing=True)
    grey = np.pad(grey, [(0, max(0, SIDE - n)) for n in grey.shape], "symmetric")
    top, left = (rng.integers(0, n - SIDE + 1) for n in grey.shape)
    return np.rot90(grey[top : top + SIDE, left : left + SIDE], rng.integers(4))


def in_cells(rng, image):
    """Fluorescence mostly lies in cells, on a glow of its own, and between them it is dark."""
    inside = ndimage.gaussian_filter(1.0 * (rough(rng, 30) > rng.uniform(-2, 0)), 1)
    glow = rng.uniform(0, 1.5) * ndimage.gaussian_filter(image, rng.uniform(3, 10))
    return inside * (
        image + glow + rng.uniform(0, 0.15) * np.exp(0.4 * rough(rng, 5)) * image.max()
    )


def filaments(rng):
    image = np.zeros(Y.shape)
    for _ in range(rng.integers(15, 150)):
        heading = rng.uniform(0, 7) + rng.normal(0, 0.02, rng.integers(80, 700)).cumsum()
        path = rng.uniform(0, SIDE, (2, 1)) + 0.3 * np.cumsum([np.sin(heading), np.cos(heading)], 1)
        np.add.at(image, tuple(path.astype(int) % SIDE), rng.uniform(0.2, 1))
    return in_cells(rng, ndimage.gaussian_filter(image, rng.uniform(0.3, 0.8)))


def bodies(rng):
    """Nuclei or droplets of many sizes, with some texture."""
    size, soft = rng.uniform(2, 9), rng.uniform(0.7, 2)

    def draw(distance):
        return rng.uniform(0.3, 1) * np.clip((size * rng.lognormal(0, 0.3) - distance) / soft, 0, 1)

    image = scattered(rng, int(rng.uniform(800, 4000) / size**1.7), draw) ** 0.7
    image *= np.exp(rng.uniform(0, 0.25) * rough(rng, 1.2))
    return in_cells(rng, image) if rng.random() < 0.6 else image.max() * 1.2 - image


def tissue(rng):
    seeds = rng.uniform(0, SIDE, (rng.integers(30, 400), 2))
    distances, nearest = spatial.KDTree(seeds).query(
        np.stack([Y, X], -1) + rough(rng, 8)[..., None], 2
    )
    walls = np.exp(-((np.diff(distances)[..., 0] / rng.uniform(1, 3)) ** 2) + 0.3 * rough(rng, 6))
    filling = rng.random(len(seeds))[nearest[..., 0]] * np.exp(0.2 * rough(rng, 1.5))
    return walls + rng.uniform(0, 1) * filling


def puncta(rng):
    def draw(distance):
        return rng.lognormal(0, 0.6) * np.exp(-((distance / rng.lognormal(0.2, 0.5)) ** 2))

    image = scattered(rng, rng.integers(40, 400), draw)
    return in_cells(rng, image) if rng.random() < 0.6 else image


def points(rng):
    return scattered(rng, rng.integers(20, 150), lambda r: rng.uniform(0.5, 1) * np.exp(-r * r))


def discs(rng):
    size, wall = rng.uniform(2.5, 7), rng.choice([0, 0, 0.6])

    def draw(r):
        return np.clip(size - r, 0, 1) - wall * np.clip(size - 2 - r, 0, 1)

    return scattered(rng, rng.integers(30, 160), draw).clip(0, rng.choice([1, 3]))


def blobs(rng):
    size = rng.uniform(2, 5)
    count = rng.integers(40, 250)
    return scattered(rng, count, lambda r: rng.uniform(0.3, 1) * np.exp(-((r / size) ** 2)))


def stripes(rng):
    wave = np.sin(X * rng.uniform(0.35, 0.9) + rng.uniform(0.3, 1.5) * rough(rng, 12, 25))
    bands = np.clip(wave - rng.uniform(-0.5, 0.4), 0, None) ** rng.uniform(1, 2)
    return turned(rng, bands * np.exp(rng.uniform(0.1, 0.4) * rough(rng, rng.uniform(2, 6), 15)))


def grain(rng):
    streaks = rough(rng, rng.uniform(0.6, 1.5), rng.uniform(6, 22))
    return turned(rng, np.exp(rng.uniform(0.3, 0.8) * streaks))


def lattice(rng):
    count, pitch = rng.choice([2, 3]), rng.uniform(0.3, 0.7)
    waves = sum(
        np.cos(pitch * (X * np.cos(a) + Y * np.sin(a)) + rng.uniform(0.1, 0.6) * rough(rng, 18))
        for a in np.arange(count) * np.pi / count * (count - 1)
    )
    image = np.clip(rng.choice([-1, 1]) * waves + rng.uniform(0, 1), 0, rng.uniform(1, 2))
    return turned(rng, image * np.exp(0.2 * rough(rng, 8)))


def _uneven(rng, low, high):
    """A smooth random field, often longer in one direction."""
    size = np.exp(rng.uniform(np.log(low), np.log(high)))
    field = rough(rng, size, size * rng.lognormal(0, 0.4))
    return turned(rng, field) if rng.random() < 0.5 else field


def clouds(rng):
    """Light with no edge at all, as in an evenly stained cell."""
    field = _uneven(rng, 1.5, 8) + rng.choice([0, 0, 1]) * _uneven(rng, 6, 20)
    image = np.exp(rng.uniform(0.2, 1) * field)
    return in_cells(rng, image) if rng.random() < 0.3 else image


def patches(rng):
    """Even areas with winding borders, as of labels or of lumps."""
    field, count = _uneven(rng, 2, 9), rng.choice([1, 1, 2, 5])
    levels = sum(field > level for level in rng.normal(0.5, 0.9, count))
    return levels * np.exp(rng.uniform(0, 0.3) * rough(rng, 10)) + 1e-3 * field


def network(rng):
    """Winding ridges of uneven width, as of a reticulum."""
    ridges = np.exp(-((_uneven(rng, 2.5, 12) / rng.uniform(0.1, 0.45)) ** 2))
    return ridges * np.exp(rng.uniform(0, 0.6) * rough(rng, rng.uniform(3, 12)))


def rods(rng):
    """Bacteria or mitochondria, solid or hollow."""
    image, radius, length = np.zeros(Y.shape), rng.uniform(1.2, 4.5), rng.uniform(0, 12)
    hollow, variety = rng.random() < 0.3, rng.uniform(0, 0.4)
    for row, column, angle in rng.uniform(0, SIDE, (rng.integers(30, 220), 3)):
        box = np.s_[
            max(int(row) - 24, 0) : int(row) + 24, max(int(column) - 24, 0) : int(column) + 24
        ]
        place = (Y[box] - row + 1j * (X[box] - column)) * np.exp(1j * angle)
        depth = radius * rng.lognormal(0, variety) - np.abs(place - place.real.clip(0, length))
        image[box] += rng.uniform(0.3, 1) * (np.exp(-(depth**2)) if hollow else depth.clip(0, 1))
    return image


def nuclei(rng):
    """Large bodies with a grainy inside, on a dark ground."""
    grain = rng.uniform(0.05, 0.4) * rough(rng, rng.uniform(0.8, 2.5)) + 0.2 * rough(rng, 5)
    inside = rough(rng, rng.uniform(6, 16)) > rng.uniform(0, 1)
    return ndimage.gaussian_filter(inside * np.exp(grain), rng.uniform(0, 1.2))


def beads(rng):
    """A few true points, or spots of single molecules."""
    count, image = int(10 ** rng.uniform(1, 2.3)), np.zeros(Y.shape)
    image[tuple(rng.integers(0, SIDE, (2, count)))] = rng.lognormal(0, rng.uniform(0, 0.5), count)
    return image


def threads(rng):
    """Thin fibres, with nothing between them."""
    image = np.zeros(Y.shape)
    for _ in range(rng.integers(8, 70)):
        heading = rng.uniform(0, 7) + rng.normal(0, rng.uniform(0, 0.05), 800).cumsum()
        path = rng.uniform(0, SIDE, (2, 1)) + 0.3 * np.cumsum([np.sin(heading), np.cos(heading)], 1)
        image[tuple(path.astype(int) % SIDE)] = rng.uniform(0.3, 1)
    return image


def shells(rng):
    """Walls of vesicles or cells in a thick section, which are soft where they lie aslant."""
    size, slant = rng.uniform(6, 40), rng.uniform(0, 3)
    wobble, light = rng.uniform(0, 1.5) * rough(rng, 8), np.exp(0.3 * rough(rng, 12))

    def draw(distance):
        radius, width = size * rng.lognormal(0, 0.3), 0.8 + slant * rng.random()
        return rng.uniform(0.4, 1) * np.exp(-(((distance + wobble - radius) / width) ** 2))

    return light * scattered(rng, int(rng.uniform(150, 900) / size), draw)


def mottle(rng):
    """Light that rises and falls evenly, or in small steps. Any blur of it looks the same."""
    field, steps = _uneven(rng, 1.5, 8), rng.uniform(0.7, 3)
    return np.round(steps * field) if rng.random() < 0.6 else field


ORDINARY = (*[picture] * 4, filaments, bodies, tissue, puncta, nuclei, network, patches, shells)
DECEPTIVE = (points, discs, blobs, stripes, grain, lattice, clouds, clouds, mottle, mottle, rods)
SPECIMENS = (*ORDINARY, *DECEPTIVE, rods, beads, threads)


def _offsets(rng):
    y, x, angle = *(np.indices((FRAME, FRAME)) - FRAME // 2), rng.uniform(0, np.pi)
    return y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)


def _pupil(rng, radians):
    radius = np.hypot(*np.mgrid[-48:48, -48:48])
    opening = radius < rng.uniform(9, 23)
    phase = ndimage.gaussian_filter(rng.normal(size=opening.shape), rng.uniform(5, 10))
    defocus = rng.uniform(0, 4) * (radians > 0) * (radius / radius[opening].max()) ** 2
    waves = opening * np.exp(1j * (radians * phase / phase[opening].std() + defocus))
    light = np.fft.fftshift(np.abs(np.fft.fft2(waves)) ** 2)
    row, column = (round(at) - FRAME // 2 for at in ndimage.center_of_mass(light))
    return light[row : row + FRAME, column : column + FRAME]


def none(rng):
    return np.pad([[1.0]], FRAME // 2)


def gaussian(rng):
    (y, x), size, stretch = _offsets(rng), rng.uniform(1.3, 2.8), rng.choice([1, 1, 1.25, 1.6])
    return np.exp(-((y * stretch) ** 2 + (x / stretch) ** 2) / (2 * size**2))


def scattering(rng):
    """A core with long tails, as in tissue."""
    (y, x), size, stretch = _offsets(rng), rng.uniform(1.5, 4.5), rng.uniform(1, 1.5)
    return (1 + ((y * stretch) ** 2 + (x / stretch) ** 2) / size**2) ** -rng.uniform(1.8, 4)


def defocus(rng):
    return np.clip(rng.uniform(3, 7.5) - np.hypot(*_offsets(rng)), 0, 1)


def airy(rng):
    return _pupil(rng, 0)


def aberrated(rng):
    return _pupil(rng, rng.uniform(0.1, 1.5))


def shake(rng):
    size = 2 * rng.integers(3, 13) + 1
    trace = np.pad(shake_kernel(size, rng.integers(1000)), (FRAME - size) // 2)
    return ndimage.gaussian_filter(trace, 0.5)


def streak(rng):
    """Steady motion, which often runs along an axis, as a stage's does."""
    y, x = _offsets(rng) if rng.random() < 0.5 else rng.permutation(np.indices((FRAME, FRAME)) - 15)
    return np.clip(rng.uniform(3, 8) - abs(x), 0, 1) * np.clip(1 - abs(y), 0, 1)


BLURS = (gaussian, defocus, scattering, airy, shake, shake, *[aberrated] * 4)


def case(seed):
    """Its name, the recorded image, the sharp one and the kernel.

    One in ten is nearly free of noise, and one in eight has more read noise than shot noise. One in
    twelve has a blur of up to 75 pixels.
    """
    rng = np.random.default_rng(seed)
    clean, noisy = (luck := rng.random()) < 0.1, luck > 0.875
    large = seed % 12 == 11
    specimen = rng.choice(ORDINARY if clean or noisy or large else SPECIMENS)
    blur = rng.choice([*BLURS, none, none, *[streak, shake] * 3 * (clean or noisy or large)])
    sharp = ndimage.gaussian_filter(1.0 * specimen(rng), rng.uniform(0.2, 0.9))
    sharp, kernel = (sharp - sharp.min()) / np.ptp(sharp), blur(rng)
    if large and blur is not none:
        kernel = kernels.centred(
            kernels.magnified(kernel, rng.uniform(1.4, 2.4) * np.ones(2), (75, 75)), faint=3e-3
        )
    if specimen in (discs, rods, tissue) and rng.random() < 0.25:  # in transmitted light
        sharp = 1 - sharp * rng.uniform(0.6, 1)
    kernel, photons = kernel / kernel.sum(), 10 ** (rng.uniform(2.1, 4.2) + 2 * (clean or noisy))
    read_noise = photons * rng.uniform(0.01, 0.045) if noisy else 2
    light = photons * signal.fftconvolve(sharp, kernel, "valid").clip(0)
    recorded = (rng.poisson(light) + rng.normal(0, read_noise, light.shape)) / photons
    inside = tuple(slice(n // 2, -(n // 2)) for n in kernel.shape)
    return f"{specimen.__name__}/{blur.__name__}", recorded.astype("f4"), sharp[inside], kernel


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
    kinds = [kernels.magnified(true, zoom, tuple(np.add(true.shape, 14))), true[::-1, ::-1]]
    other = rng.choice(BLURS)(rng)
    return [*kinds, other / other.sum()][rng.integers(3)]
