import numpy as np
import pytest
from scipy import fft, special

from napari_prida import optical_psf


def from_the_pupil(z, step, na, wavelength, index, side=512):
    """An independent route: each polarisation's field on the pupil, propagated by FFT."""
    v, u = np.meshgrid(*[fft.fftfreq(side, step) * wavelength / index] * 2, indexing="ij")
    sin = np.hypot(u, v)
    cos, turn = np.sqrt(np.maximum(1 - sin**2, 1e-6)), np.arctan2(v, u)
    pupil = (sin <= na / index) / np.sqrt(cos) * np.exp(2j * np.pi * index / wavelength * z * cos)
    c, s = np.cos(turn), np.sin(turn)
    fields = cos * c * c + s * s, cos * s * s + c * c, (cos - 1) * s * c, (cos - 1) * s * c
    return sum(np.abs(fft.fftshift(fft.fft2(pupil * f))) ** 2 for f in (*fields, sin * c, sin * s))


def test_a_low_aperture_gives_airys_pattern():
    psf = optical_psf((0.2, 0.2), 0.1, 500, 1.0, shape=(61, 61))
    phase = 2 * np.pi * 0.1 / 0.5 * 0.2 * np.maximum(np.hypot(*np.mgrid[-30:31, -30:31]), 1e-9)
    np.testing.assert_allclose(psf / psf.max(), (2 * special.j1(phase) / phase) ** 2, atol=0.005)


def test_a_high_aperture_agrees_with_propagation_from_the_pupil():
    psf = optical_psf((0.2, 0.04, 0.04), 1.4, 520, 1.52, shape=(9, 41, 41))
    other = np.array([from_the_pupil(0.2 * z, 0.04, 1.4, 0.52, 1.52) for z in range(-4, 5)])
    other = other[:, 236:277, 236:277]
    np.testing.assert_allclose(psf / psf.max(), other / other.max(), atol=0.01)


def test_a_confocal_psf_is_squared_when_closed_and_widefield_when_open():
    optics = (0.2, 0.02, 0.02), 1.2, 520, 1.33
    wide = optical_psf(*optics, shape=(3, 201, 201))
    for pinhole, expected in [(0.02, wide**2), (20, wide)]:
        psf = optical_psf(*optics, shape=wide.shape, confocal=True, pinhole=pinhole, excitation=520)
        np.testing.assert_allclose(psf / psf.max(), expected / expected.max(), atol=0.02)


@pytest.mark.parametrize(
    ("optics", "remedy"),
    [
        (((0.1, 0.1), 1.4, 520, 1.0), "oil 1.52"),
        (((0.1, 0.1), 1.0, 0.52, 1.33), "in nm"),
        (((0.1,), 1.0, 520, 1.33), "in µm"),
    ],
)
def test_impossible_optics_are_refused(optics, remedy):
    with pytest.raises(ValueError, match=remedy):
        optical_psf(*optics)


def test_each_kind_sections_as_it_should():
    def haze(kind):
        """The light in a plane 2.4 µm from focus, over that in focus."""
        planes = optical_psf((0.6, 0.15, 0.15), 1.0, 520, 1.33, kind=kind, shape=(9, 61, 61))
        return planes[0].sum() / planes[4].sum()

    assert haze("widefield") > 0.9 > haze("light sheet") > 0.1
    assert 0.2 > haze("spinning disk") > haze("confocal") > 0
    assert haze("two-photon") < 0.1


def test_aberrations_cost_what_marechal_says_and_mirror_with_their_sign():
    def psf(**aberration):
        return optical_psf((0.5, 0.05, 0.05), 0.5, 520, 1.0, shape=(9, 81, 81), **aberration)

    for name in ("astigmatism", "coma", "trefoil", "spherical"):
        assert psf(**{name: 0.4}).max() / psf().max() == pytest.approx(np.exp(-0.16), abs=0.04)
    np.testing.assert_allclose(psf(spherical=0.5), psf(spherical=-0.5)[::-1], atol=1e-6)
    np.testing.assert_allclose(psf(coma=(0.5, 0)), psf(coma=(0, 0.5)).swapaxes(1, 2), atol=1e-6)


def test_depth_matters_only_where_the_indices_differ():
    def peak(index):
        lens = (0.1, 0.1, 0.1), 1.3, 520, 1.518
        return optical_psf(*lens, specimen_index=index, depth=10, shape=(21, 31, 31)).max()

    assert peak(1.518) == pytest.approx(peak(None))
    assert peak(1.38) < 0.6 * peak(1.518)
