"""The same scene gives the same restoration, however it is stored and whatever flaws it has."""

import functools

import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import blurred, disc, gain, mosaic
from scipy import ndimage

from napari_prida import deblur, deconvolve

PSF, SHARP = disc(3), mosaic()
IMAGE = blurred(SHARP, PSF, 0.004)
COUNTS = np.round(120 * IMAGE[:72, :80])
RESTORERS = {
    "blind": lambda image, **options: deblur(image, blur="optical", iterations=1, **options),
    "given": lambda image, **options: deconvolve(image, PSF, **options),
}
restorers = pytest.mark.parametrize("how", RESTORERS)
few = settings(max_examples=8)


@functools.cache
def usual(how):
    return RESTORERS[how](COUNTS).image


@restorers
@few
@given(
    st.sampled_from(["i1", "u1", "i2", "u2", "i4", "u8", "f2", "f4", "g"]),
    st.sampled_from("<>"),
    st.sampled_from(
        [
            np.asfortranarray,
            lambda a: a.repeat(2, 1)[:, ::2],
            lambda a: a[::-1].copy()[::-1],
            np.ma.array,
        ]
    ),
)
def test_the_number_type_byte_order_and_layout_do_not_matter(how, kind, order, layout):
    stored = layout(COUNTS.astype(np.dtype(kind).newbyteorder(order)))
    np.testing.assert_allclose(RESTORERS[how](stored).image, usual(how), atol=1e-3)


@restorers
@few
@given(st.floats(-30, 30), st.floats(-1000, 1000))
def test_the_scale_and_offset_do_not_matter(how, exponent, offset):
    restored = RESTORERS[how]((COUNTS + offset) * 10**exponent).image / 10**exponent - offset
    assert np.abs(restored - usual(how)).max() < 0.01 * np.ptp(COUNTS)


@restorers
@few
@given(st.permutations("TCZYX"))
def test_the_order_of_axes_and_those_of_length_one_do_not_matter(how, axes):
    order = ["TCZYX".index(letter) for letter in axes]
    restored = RESTORERS[how](COUNTS[None, None, None].transpose(order), axes="".join(axes)).image
    np.testing.assert_array_equal(restored.transpose(np.argsort(order))[0, 0, 0], usual(how))


@restorers
@pytest.mark.parametrize(
    "holder",
    [lambda a: da.from_array(a, 30), zarr.array, np.ndarray.tolist, lambda a: a[..., None]],
)
def test_the_container_does_not_matter(how, holder):
    np.testing.assert_array_equal(RESTORERS[how](holder(COUNTS)).image.squeeze(), usual(how))


def overwritten(where, value):
    return lambda image, rng: image.__setitem__(where(rng), value)


def specks(rng):
    return ndimage.binary_dilation(rng.random(IMAGE.shape) > 0.9995, np.ones((2, 2)))


def lettering(rng):
    strokes = np.zeros(IMAGE.shape, bool)
    strokes[10:22, 10:70:6] = strokes[10:22:5, 10:70] = True
    return np.roll(strokes, rng.integers(40), (0, 1))


def rotated_into_padding(image, rng):
    image *= ndimage.rotate(
        1 + 0 * image, rng.uniform(5, 20), reshape=False, order=1, mode="grid-constant"
    )


def banded(image, rng):
    image += rng.normal(0, 0.015, (len(image), 1))


FLAWS = {
    "hot pixels": overwritten(lambda rng: rng.random(IMAGE.shape) > 0.999, 3),
    "cosmic rays": overwritten(specks, 3),
    "sentinels": overwritten(lambda rng: rng.random(IMAGE.shape) > 0.998, -9999),
    "a wild pixel": overwritten(lambda rng: tuple(rng.integers(128, size=2)), 3e38),
    "a dead column": overwritten(lambda rng: np.s_[:, rng.integers(5, 120)], 0),
    "a hot row": overwritten(lambda rng: rng.integers(5, 120), 1.5),
    "a padded border": overwritten(lambda rng: np.s_[:, : rng.integers(1, 30)], 0),
    "a missing tile": overwritten(lambda rng: np.s_[: rng.integers(20, 50), :40], np.nan),
    "burnt-in text": overwritten(lettering, 1.2),
    "rotation": rotated_into_padding,
    "banding": banded,
}


@restorers
@pytest.mark.parametrize("flaw", FLAWS)
@settings(max_examples=2)
@given(st.integers(0, 1000))
def test_a_flaw_is_reported_and_does_not_spoil_the_rest(how, flaw, seed):
    image = IMAGE.copy()
    FLAWS[flaw](image, np.random.default_rng(seed))
    rest = ndimage.minimum_filter((image == IMAGE) | (flaw == "banding"), 5, mode="constant")
    clean, flawed = RESTORERS[how](IMAGE), RESTORERS[how](image)
    before, after = (gain(one.image[rest], IMAGE[rest], SHARP[rest]) for one in (clean, flawed))
    assert after > before - 1 > 2
    assert len(clean.warnings) == 0
    assert len(flawed.warnings) > 0


def test_stripes_and_narrow_spots_of_the_specimen_are_not_taken_for_flaws():
    rng = np.random.default_rng(0)
    stripes = np.broadcast_to(rng.random((128, 1)), IMAGE.shape)
    spots = ndimage.gaussian_filter(10.0 * (rng.random(IMAGE.shape) > 0.998), 0.7)
    assert deconvolve(blurred(stripes, PSF), PSF).warnings == ()
    assert deconvolve(np.pad(IMAGE, (0, 128), "symmetric"), PSF).warnings == ()
    assert deconvolve(blurred(spots, np.ones((1, 1))), disc(0.7)).warnings == ()


def test_an_offset_that_float32_cannot_hold_is_reported():
    assert "Subtract it" in deconvolve(COUNTS + 1e9, PSF).warnings[-1]
