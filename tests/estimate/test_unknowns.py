"""Moving about among microscopes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_prida import Optics
from napari_prida._estimate import unknowns
from napari_prida._model.geometry import Geometry
from napari_prida._model.optics.computed import psf_of
from napari_prida._model.optics.kinds import KINDS
from napari_prida._model.optics.microscope import Microscope
from napari_prida._settings import choices_for

LENS = Microscope(Optics("widefield", 1.1, 500, 1.33), Geometry((9, 9, 9), (0.3, 0.1, 0.1), True))
GUESS = unknowns.Guess((LENS, LENS.having(wavelength=650)))
FREE = [unknowns.ACROSS, unknowns.ELONGATION, unknowns.SPHERICAL, *unknowns.COMA]
PLACES = st.lists(st.floats(-0.9, 0.9), min_size=len(FREE), max_size=len(FREE)).map(np.array)


@given(PLACES)
def test_a_guess_lands_where_it_is_sent(place):
    np.testing.assert_allclose(GUESS.at(FREE, place).place(FREE), place, atol=1e-9)


@given(PLACES)
def test_channels_keep_one_error_of_the_optical_path(place):
    green, red = GUESS.at(FREE, place + 1e-3).channels
    assert red.voxel == green.voxel
    assert red.optics.na == green.optics.na
    paths = [np.multiply(c.optics.coma or 0, c.optics.wavelength) for c in (green, red)]
    np.testing.assert_allclose(*paths, atol=1e-9)


@given(st.floats(3.5, 6), st.floats(1.5, 2.5))
def test_the_reported_optics_give_the_fitted_psf_at_the_real_voxel(across, elongation):
    fitted = LENS.having(across=across, elongation=elongation)
    real = Microscope(fitted.reported(Microscope(Optics(), LENS.geometry)), LENS.geometry)
    assert (real.across, real.along) == pytest.approx((fitted.across, fitted.along))


def test_the_settings_offer_each_kind():
    assert choices_for("optics") == ("auto", "none", *KINDS)


def test_optics_of_no_kind_have_no_psf():
    with pytest.raises(ValueError, match="Choose one of"):
        psf_of(Optics(None, 1.1, 500, 1.33), LENS.voxel, (5, 9, 9))
