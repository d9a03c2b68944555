import os
import shutil
import subprocess
import sys
from pathlib import Path
from runpy import run_path

import numpy as np
from npe2 import PluginManifest
from skimage import io

from napari_prida import _samples

ROOT = Path(__file__).parent.parent


def test_importing_loads_no_gui_or_gpu_library():
    code = "import sys; from napari_prida import *; "
    code += "print({'napari', 'qtpy', 'cupy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_installed_manifest_is_valid():
    manifest = PluginManifest.from_distribution("napari-prida")
    manifest.validate_imports()
    assert "Deblur" in [widget.display_name for widget in manifest.contributions.widgets]


def test_the_demo_saves_a_picture_when_there_is_no_display(tmp_path, monkeypatch):
    layers = [(stack[:, 30:90, 30:90], *rest) for stack, *rest in _samples.widefield_cells()]
    monkeypatch.setattr(_samples, "widefield_cells", lambda: layers)
    run_path(str(ROOT / "scripts" / "demo.py"))["save_picture"](tmp_path / "demo.png")
    picture = io.imread(tmp_path / "demo.png").astype(float)
    before, after = np.split(picture, 2, axis=1)
    assert np.median(after) < np.median(before) / 2  # the haze is gone


def test_a_read_only_install_caches_in_the_users_folder_or_not_at_all(tmp_path):
    package = tmp_path / "site" / "napari_prida"
    shutil.copytree(ROOT / "src/napari_prida", package, ignore=shutil.ignore_patterns("__py*"))
    (package / "_backends/cpu/__pycache__").touch()  # unlike permissions, this stops root too
    (tmp_path / "locked").touch()
    code = (
        "import numpy as np; from napari_prida._backends.cpu.loops import _image_step as f;"
        "f(*np.ones((2, 2), 'f4'), 0.1); print(len(f.stats.cache_hits))"
    )
    hits = []
    for home in ("home", "home", "locked"):
        places = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / home))
        environment = os.environ | places | {"PYTHONPATH": str(package.parent)}
        hits.append(int(subprocess.check_output([sys.executable, "-c", code], env=environment)))
    assert hits == [0, 1, 0]
