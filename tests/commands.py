"""Fixtures for running the real command."""

from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from scenes import blurred, disc, mosaic

from napari_prida._cli.main import main


@pytest.fixture
def prida(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def prida(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return prida


@pytest.fixture
def image(tmp_path):
    """The pixels of in.tif, beside which psf.tif holds its blur."""
    pixels = (4000 * blurred(mosaic(), disc(3)) + 100).astype(np.uint16)
    tifffile.imwrite(tmp_path / "in.tif", pixels)
    tifffile.imwrite(tmp_path / "psf.tif", disc(3))
    return pixels


@pytest.fixture
def copy(prida):
    """Run `prida deblur` with a PSF of one pixel, which is quick."""
    tifffile.imwrite("point.tif", np.pad([[1.0]], 1))
    return lambda *arguments: prida("deblur", *arguments, "--psf", "point.tif", "--planes")
