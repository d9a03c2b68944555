import subprocess
import sys
from pathlib import Path
from runpy import run_path

from npe2 import PluginManifest
from skimage import io

ROOT = Path(__file__).parent.parent


def test_importing_loads_no_gui_or_gpu_library():
    code = "import sys, napari_prida; print({'napari', 'qtpy', 'cupy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_installed_manifest_is_valid():
    manifest = PluginManifest.from_distribution("napari-prida")
    manifest.validate_imports()
    assert "Deblur" in [widget.display_name for widget in manifest.contributions.widgets]


def test_the_demo_saves_a_picture_when_there_is_no_display(tmp_path):
    run_path(str(ROOT / "scripts" / "demo.py"))["save_picture"](tmp_path / "demo.png")
    picture = io.imread(tmp_path / "demo.png").astype(float)
    before, after = picture[:, :320], picture[:, -320:]
    assert abs(after[1:] - after[:-1]).max() > 1.5 * abs(before[1:] - before[:-1]).max()
