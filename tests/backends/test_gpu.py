"""The GPU against the CPU. These run wherever CuPy finds a GPU."""

import pytest
from scenes import blurred, disc, mosaic

from napari_prida import deblur
from napari_prida._backends import checks
from napari_prida._backends.cuda.backend import CudaBackend
from napari_prida._cli import device_runs


@pytest.fixture
def cupy():
    cupy = pytest.importorskip("cupy")
    try:
        cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        pytest.skip(f"no GPU: {error}")
    return cupy


@pytest.mark.usefixtures("cupy")
def test_every_operation_agrees():
    errors = checks.disagreements(CudaBackend())
    assert {name: error for name, error in errors.items() if not error < checks.TOLERANCE} == {}


@pytest.mark.usefixtures("cupy")
def test_whole_runs_agree():
    assert [row for row in device_runs.checked() if not row.passed] == []


def test_a_run_leaves_no_memory_behind(cupy):
    assert deblur(blurred(mosaic(), disc(3)), device="cuda").device == "cuda"
    assert cupy.get_default_memory_pool().total_bytes() == 0
