import os
import subprocess
import sys

SCRIPT = """
import zlib
from scipy import ndimage
from skimage import data
from napari_prida._pipeline.inputs import Inputs
from napari_prida._pipeline.run import run
from napari_prida._settings import Settings
image = ndimage.uniform_filter(data.camera()[100:196, 200:296], (1, 7))
running, said = run(Inputs(image, Settings())), False
try:
    while True:
        said |= "Preparing" in next(running).stage
except StopIteration as end:
    print(said, zlib.crc32(end.value.image))
"""


def test_a_new_install_says_that_it_compiles_and_gives_the_same_pixels_as_later(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True).split()
        for _ in range(2)
    )
    assert first == ["True", second[1]]
    assert second == ["False", first[1]]
