"""What is written opens again as it was, here and in other programs."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from napari.layers import Image
from omes import looks, numbered, seen
from skimage.measure import block_reduce

from napari_prida._widgets.files.reader import OpenFile
from napari_prida._widgets.files.writer import write_layer, write_zarr_05


def save(path, pixels, **keywords):
    data, meta, _ = Image(pixels, **keywords).as_layer_data_tuple()
    return Path(write_layer(str(path), data, meta)[0])


@pytest.mark.parametrize("kind", ["tiff", "zarr", "zarr-0.5"])
def test_a_large_result_is_compressed_and_opens_as_a_pyramid(copy, viewer, kind):
    tifffile.imwrite("a.tif", np.tile(numbered(2), (1, 3, 110))[:, :35, :2101])
    copy("a.tif", "-o", "out", "--format", kind, "--dtype", "input")
    (path,) = Path("out").glob("*sharp.ome.tif" if kind == "tiff" else "*.zarr")
    (layer,) = viewer.open(path, plugin="napari-prida")
    finest, half, _ = map(np.asarray, layer.data)
    assert layer.level_shapes.tolist() == [[2, 35, 2101], [2, 18, 1051], [2, 9, 526]]
    even = np.pad(finest, [(0, 0), (0, 1), (0, 1)], "edge")
    np.testing.assert_allclose(half, block_reduce(even, (1, 2, 2), np.mean), atol=0.5)
    others = tifffile.imread(path) if kind == "tiff" else zarr.open_array(path / "0")
    np.testing.assert_array_equal(others, finest)
    assert (
        sum(file.stat().st_size for file in [path, *path.rglob("*")] if file.is_file())
        < finest.nbytes
    )


def test_version_05_has_its_layout(tmp_path):
    write_zarr_05(str(tmp_path / "a.ome.zarr"), [Image(numbered(5)).as_layer_data_tuple()])
    group = zarr.open_group(tmp_path / "a.ome.zarr")
    assert group.attrs["ome"]["version"] == "0.5"
    assert group["0"].metadata.dimension_names == ("z", "y", "x")


def test_a_zarrs_window_is_the_range_of_its_data(tmp_path):
    path = save(tmp_path / "a.zarr", numbered(5) - np.float32(7))
    window = zarr.open_group(path).attrs["omero"]["channels"][0]["window"]
    assert [window["start"], window["end"]] == [-7, numbered(5).max() - 7]


def test_a_zarr_of_colours_has_three_channels_and_opens_as_colours(tmp_path):
    colours = np.moveaxis(numbered(3), 0, -1).astype(np.uint8)
    path = save(tmp_path / "a.zarr", colours, rgb=True)
    assert len(zarr.open_group(path).attrs["omero"]["channels"]) == 3
    assert looks(path)[0]["rgb"]
    np.testing.assert_array_equal(OpenFile(path).layers(0)[0][0], colours)


@pytest.mark.parametrize("ending", [".ome.tif", ".ome.zarr"])
@pytest.mark.parametrize("dtype", ["?", "i1", "i8", "u8", "f2", "f8", ">u2"])
def test_a_layer_of_any_type_is_saved_exactly(tmp_path, ending, dtype):
    pixels = (numbered(5) * np.int64(2**33 + 1 if dtype[-1] == "8" else 1)).astype(dtype)
    np.testing.assert_array_equal(seen(save(tmp_path / f"a{ending}", pixels))[0, 0], pixels)
