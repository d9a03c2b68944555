import os
import shutil
import sys
from functools import partial
from importlib.util import find_spec

import pytest
from hypothesis import settings

# The threading layer that macOS users get, under which careless parallel loops abort.
os.environ["NUMBA_THREADING_LAYER"] = "workqueue"

# A server with a GPU may have no Qt.
pytest_plugins = ["commands", *(["viewers"] if find_spec("pytestqt") else [])]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_microscopes(tmp_path_factory, monkeypatch):
    """No test may see or change the microscopes of whoever runs it."""
    monkeypatch.setenv("PRIDA_MICROSCOPES", str(tmp_path_factory.getbasetemp() / "microscopes"))


@pytest.fixture
def falls_short(request):
    """Says that what follows is a bound that we miss today. Meeting it fails the test too."""
    expected = partial(pytest.mark.xfail, strict=True, raises=AssertionError)
    return lambda reason: request.applymarker(expected(reason=reason))


@pytest.fixture(scope="session")
def host_kernels(tmp_path_factory):
    if not shutil.which("g++") or sys.platform != "linux":
        pytest.skip("needs g++ on Linux")
    from host_cuda import HostKernels

    return HostKernels(tmp_path_factory.mktemp("cuda"))


@pytest.fixture
def gpu(host_kernels, monkeypatch):
    """The stand-in takes CuPy's place."""
    from stand_in import Gpu, modules_for

    from napari_prida._backends.devices import _lasting_problem

    gpu = Gpu(host_kernels)
    for name, module in modules_for(gpu).items():
        monkeypatch.setitem(sys.modules, name, module)
    _lasting_problem.cache_clear()
    yield gpu
    _lasting_problem.cache_clear()
