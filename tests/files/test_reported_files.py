"""Files that other tools' users have reported, through the napari reader and the command."""

import re
import sys
from pathlib import Path
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from lif import write_lif

from napari_prida._widgets.files.reader import OpenFile, reader_for

STACK = np.random.default_rng(0).integers(100, 200, (10, 24, 28)).astype(np.uint16)


def ome(pixels, inside="", image=""):
    return (
        '<?xml version="1.0" encoding="UTF-8"?><OME xmlns="http://www.openmicroscopy.org/Schemas/'
        f'OME/2016-06" {image}><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" '
        f'Type="uint16" SizeX="28" SizeY="24" SizeC="1" {pixels}><Channel ID="Channel:0:0" '
        f'Name="GFP" SamplesPerPixel="1"/>{inside}</Pixels></Image></OME>'
    )


def micromanager(path):
    xml = ome(
        'SizeZ="1" SizeT="10" PhysicalSizeX="0.25" PhysicalSizeY="0.25" TimeIncrement="5"',
        "<TiffData/>",
    )
    with tifffile.TiffWriter(path) as file:
        options = {"resolution": (40_000, 40_000), "resolutionunit": 3, "metadata": None}
        file.write(STACK, description=xml, extratags=[(51123, "s", 0, "{ }  ", False)], **options)
    with tifffile.TiffFile(path) as file:
        assert file.is_micromanager


def imagej(**metadata):
    options = {"imagej": True, "resolution": (4, 4), "metadata": {"axes": "ZYX"} | metadata}
    return lambda path: tifffile.imwrite(path, STACK, **options)


def printed(path):
    tifffile.imwrite(path, STACK, resolution=(72 / 2.54,) * 2, resolutionunit=3)


def stopped(path):
    xml = ome('SizeZ="1" SizeT="10"', '<TiffData PlaneCount="5"/>')
    tifffile.imwrite(path, STACK[:5], description=xml, metadata=None)


def delta_t(path):
    planes = {"DeltaT": [2500 * n for n in range(10)], "DeltaTUnit": ["ms"] * 10}
    tifffile.imwrite(path, STACK, ome=True, metadata={"axes": "TYX", "Plane": planes})


def one_by_one(path):
    with tifffile.TiffWriter(path) as file:
        for plane in STACK[:6]:
            file.write(plane)


def four_slices(path):
    tifffile.imwrite(path, STACK[:4], photometric="rgb", planarconfig="separate")


def placed(path):
    moves = [
        {"type": "scale", "scale": [2, 1, 1]},
        {"type": "translation", "translation": [4, -6, 8]},
    ]
    pyramid = {
        "axes": [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"],
        "datasets": [{"path": "0", "coordinateTransformations": moves}],
        "coordinateTransformations": [{"type": "scale", "scale": [0.5] * 3}],
    }
    group = zarr.create_group(path, zarr_format=2, attributes={"multiscales": [pyramid]})
    group.create_array("0", shape=STACK.shape, dtype=STACK.dtype)[:] = STACK


ROWS = {
    "Micro-Manager": (micromanager, "TYX", 10, {"scale": [5, 0.25, 0.25], "name": "GFP"}),
    "unit=px": (imagej(unit="px"), "ZYX", 10, {"units": ["pixel"] * 3}),
    "72 dpi in cm": (printed, "ZYX", 10, {"units": ["pixel"] * 3}),
    "no spacing": (
        imagej(unit="micron"),
        "ZYX",
        10,
        {"scale": [1, 0.25, 0.25], "units": ["um"] * 3},
    ),
    "own units": (
        imagej(unit="um", yunit="nm", spacing=-2),
        "ZYX",
        10,
        {"scale": [2, 25e-5, 0.25]},
    ),
    "stopped": (stopped, "TYX", 5, {}),
    "DeltaT": (delta_t, "TYX", 10, {"scale": [2.5, 1, 1]}),
    "one by one": (one_by_one, "ZYX", 6, {}),
    "four slices": (four_slices, "ZYX", 4, {}),
    "translation": (placed, "ZYX", 10, {"scale": [1, 0.5, 0.5], "translate": [2, -3, 4]}),
}


def restore(prida, source, output="out.ome.tif"):
    tifffile.imwrite("psf.tif", np.ones((3, 3)))
    done = prida("deblur", source, "-o", output, "--psf", "psf.tif", "--planes")
    assert done.code == 0, done.err
    return done


@pytest.mark.parametrize("row", ROWS)
def test_a_file_means_the_same_in_the_viewer_and_through_the_command(prida, row):
    write, axes, count, expected = ROWS[row]
    ending = ".zarr" if write is placed else ".tif"
    write(source := Path(f"in{ending}"))
    ((pixels, keywords, _),) = OpenFile(source).layers(0)
    assert isinstance(pixels, da.Array)
    np.testing.assert_array_equal(pixels, STACK[:count])
    np.testing.assert_array_equal(pixels[1, 3:20:4, ::-2], STACK[1, 3:20:4, ::-2])
    assert ("stopped after 5 of its 10 frames" in restore(prida, source).err) == (row == "stopped")
    restore(prida, source, "out.ome.zarr")
    results = [OpenFile(Path(f"out.ome.{kind}")).layers(0)[0] for kind in ("tif", "zarr")]
    for layer, found, _ in [(pixels, keywords, ""), *results]:
        assert layer.shape == pixels.shape
        assert "".join(found["axis_labels"]) == axes
        assert {key: found[key] for key in expected} == expected
    assert results[0][1]["metadata"]["prida"]["role"] == "sharp"


@pytest.mark.parametrize("companion", [False, True])
def test_a_stack_in_five_files_is_restored_once(prida, companion):
    Path("data").mkdir()
    links = "".join(
        f'<TiffData FirstZ="{z}" PlaneCount="1">'
        f'<UUID FileName="z{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(5)
    )
    Path("data/all.companion.ome").write_text(ome('SizeZ="5" SizeT="1"', links))
    for z in range(5):
        xml = ome('SizeZ="5" SizeT="1"', links, f'UUID="urn:uuid:{z}"')
        if companion:
            xml = re.sub("<Image.*</Image>", '<BinaryOnly MetadataFile="all.companion.ome"/>', xml)
        tifffile.imwrite(f"data/z{z}.ome.tif", STACK[z], description=xml, metadata=None)
    np.testing.assert_array_equal(OpenFile(Path("data/z3.ome.tif")).layers(0)[0][0], STACK[:5])
    restore(prida, "data", "out")
    assert [tifffile.imread(one).shape for one in Path("out").glob("*sharp.ome.tif")] == [
        (5, 24, 28)
    ]
    Path("data/z2.ome.tif").unlink()
    with pytest.raises(ValueError, match="planes are missing"):
        OpenFile(Path("data/z0.ome.tif"))


def test_a_lifs_sections_and_colours_are_restored_and_its_lines_are_named(prida):
    pytest.importorskip("liffile")
    colours = np.dstack([STACK[0], STACK[0] // 2, STACK[0] // 4])
    images = [("rgb", "YXS", colours), ("side", "ZX", STACK[1]), ("trace", "TX", STACK[2])]
    write_lif(Path("a.lif"), [(*one, 0.2) for one in images])
    file = OpenFile(Path("a.lif"))
    np.testing.assert_array_equal(file.layers(0)[0][0], colours)
    assert file.layers(1)[0][1]["scale"] == pytest.approx([0.2, 0.2])
    said = restore(prida, "a.lif", "out").err
    assert "were skipped: trace" in said
    assert "'side' is a section along Z" in said
    means = tifffile.imread("out/a_sharp_scene1.ome.tif").mean(axis=(0, 1))
    np.testing.assert_allclose(means, colours.mean(axis=(0, 1)), rtol=0.02)


def test_an_nd2_series_has_the_interval_that_was_recorded(prida, monkeypatch):
    """No package writes ND2, so its reader's answers are made up here."""
    Space, times = SimpleNamespace, [0, 3, 6, 9, 12, 15, 18, 21, 41, 61]
    channel = Space(
        microscope=None,
        volume=Space(axesCalibrated=(True, True, False)),
        channel=Space(name="GFP", emissionLambdaNm=510, color=(0, 255, 0, 1)),
    )

    class File:
        metadata, sizes = Space(channels=[channel]), dict.fromkeys("TYX")
        experiment = (Space(parameters=Space(periodMs=1000)),)
        loop_indices = tuple({"T": t} for t in range(10))
        __init__ = __exit__ = lambda *_: None
        __enter__, to_dask, voxel_size = (
            lambda self: self,
            lambda _: da.array(STACK),
            lambda _: (1, 1, 1),
        )

        def frame_metadata(self, number):
            return Space(channels=[Space(time=Space(relativeTimeMs=1000 * times[number]))])

    monkeypatch.setitem(sys.modules, "nd2", Space(ND2File=File))
    Path("a.nd2").write_bytes(b"\xda\xce\xbe\x0a")
    assert OpenFile(Path("a.nd2")).layers(0)[0][1]["scale"][0] == 3
    assert "3 to 20 s apart" in restore(prida, "a.nd2").err


def test_pictures_are_left_to_napari():
    assert [bool(reader_for(name)) for name in ("a.png", "a.JPG", "a.CZI")] == [False, False, True]
