import json
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import pytest
import tifffile
import zarr
from PIL import Image

from napari_prida._files.records import Request
from napari_prida._settings import Settings

SETTINGS = {"format": "napari-prida settings", "format_version": 1, "psf": "Perlen é.tif"}


def refusal(prida, name):
    done = prida("deblur", name, "-o", "out")
    assert done.code == 1
    assert list(Path().glob("out/*")) == []
    assert done.err.count("\n") == 1
    return done.err


@pytest.mark.parametrize("name", ["a.tif", "lzw.tif", "a.png", "a.jpg"])
def test_a_truncated_file_is_refused(prida, image, name):
    Image.fromarray((image // 17).astype("u1")).save(
        name, compression="tiff_lzw" if "lzw" in name else None
    )
    whole = Path(name).read_bytes()
    Path(name).write_bytes(whole[: len(whole) // 2])
    assert "damaged or cut short" in refusal(prida, name)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "empty"), (b"<html>", "not a TIFF"), (b"\x89PNG\r\n", "Rename it to end in .png")],
)
def test_a_mislabelled_file_is_refused(prida, content, cause):
    Path("a.tif").write_bytes(content)
    assert cause in refusal(prida, "a.tif")


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_tiff_whose_header_claims_an_enormous_image_is_refused(prida, image, compression):
    tifffile.imwrite("a.tif", image, compression=compression, metadata=None)
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages[0].tags[tag].overwrite(1_000_000)
    assert "claims 1000000×1000000" in refusal(prida, "a.tif")


def test_a_png_or_zarr_that_claims_one_is_refused(prida, image):
    Image.fromarray(image).save("a.png")
    data = bytearray(Path("a.png").read_bytes())
    data[16:24] = struct.pack(">II", 10**6, 10**6)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    Path("a.png").write_bytes(data)
    assert "claims 1000000×1000000" in refusal(prida, "a.png")
    zarr.create_array("a.zarr", shape=(10**8, 10**8), chunks=(512, 512), dtype="u2")
    assert "Make room" in refusal(prida, "a.zarr")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_settings_saved_by_windows_editors_are_read(tmp_path, encoding):
    text = json.dumps(SETTINGS | {"settings": {"sharpness": 1}}, indent=1, ensure_ascii=False)
    (tmp_path / "a.json").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    expected = Request(Settings(sharpness=1, optics="none"), None, tmp_path / "Perlen é.tif")
    assert Request.load(tmp_path / "a.json") == expected


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"settings": {"sharpnes": 1}}, "Did you mean 'sharpness'?"),
        ({"settings": {"iterations": "many"}}, "such as 100"),
        ({"settings": {}, "format_version": 99}, "Upgrade"),
        ({}, "not a settings file"),
    ],
)
def test_bad_settings_are_refused(prida, image, change, cause):
    Path("a.json").write_text(json.dumps(SETTINGS | change))
    done = prida("deblur", "in.tif", "-o", "out", "--settings", "a.json")
    assert done.code == 2
    assert cause in done.err


def test_a_refusal_does_not_wait_for_the_solver_to_load(tmp_path):
    code = (
        "import sys; from napari_prida._cli.main import main;"
        "print(main(['deblur', 'absent.tif', '-o', 'out']), 'numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).split() == [
        b"1",
        b"False",
    ]


@pytest.mark.parametrize(
    ("typed", "voxel"),
    [
        ("0,3", (0.3, 0.3)),
        ("1,5 0,1 0,1", (1.5, 0.1, 0.1)),
        ("0,3x0,1x0,1", (0.3, 0.1, 0.1)),
        ("2, 1, 1", (2, 1, 1)),
        ("0.3,0.1,0.1", (0.3, 0.1, 0.1)),
        ("1,1", (1, 1)),
        (" AUTO ", None),
    ],
)
def test_settings_that_were_edited_by_hand_are_read(tmp_path, typed, voxel):
    settings = {"voxel_size": typed, "preset": "AUTO", "blur": " auto ", "na": "1,3"}
    document = SETTINGS | {"format_version": 2.0, "settings": settings}
    (tmp_path / "a.json").write_text(json.dumps(document))
    assert Request.load(tmp_path / "a.json").settings == Settings(voxel_size=voxel, na=1.3)


def test_a_voxel_that_could_be_one_size_or_two_is_asked_about(prida, image):
    assert "Type 1.3, or 1x3" in prida("deblur", "in.tif", "-o", "out", "--voxel-size", "1,3").err
