"""Images in several files: every plane is its own, from whichever file they are opened."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from omes import image, looks, notes, numbered, ome, seen, write_pages, write_set

from napari_prida._widgets.files.reader import OpenFile

ORDERS = ["XYZCT", "XYZTC", "XYCZT", "XYCTZ", "XYTZC", "XYTCZ"]
STORAGE = [{}, {"compression": "zlib", "rowsperstrip": 5}, {"tile": (16, 16)}]


@settings(max_examples=60)
@given(
    st.data(),
    st.tuples(*[st.integers(1, 3)] * 4),
    st.sets(st.sampled_from("PTCZ")),
    st.sampled_from(ORDERS),
    st.sampled_from(["each", "first", "companion"]),
    st.booleans(),
    st.sampled_from(STORAGE),
)
def test_every_plane_of_every_layout_is_its_own(data, sizes, split, order, holder, back, storage):
    pixels = numbered(*sizes)
    with tempfile.TemporaryDirectory() as folder:
        files = write_set(folder, pixels, split, order, holder, back, **storage)
        opened = data.draw(st.sampled_from([*files, *Path(folder).glob("*.ome")]))
        assert len(OpenFile(opened).scenes) == len(pixels)
        for position, expected in enumerate(pixels):
            np.testing.assert_array_equal(seen(opened, position), expected)


def test_each_position_is_restored_once_from_its_own_file(copy):
    Path("data").mkdir()
    write_set("data", numbered(3, 1, 1, 2), "P")
    assert copy("data", "-o", "out").code == 0
    means = [tifffile.imread(path).mean() for path in sorted(Path("out").glob("*scene?.ome.tif"))]
    np.testing.assert_allclose(means, numbered(3, 2).mean(axis=(1, 2, 3)), atol=5)


@pytest.mark.parametrize("names", [["x.ome.tif", "y.ome.tif", "z.ome.tif"], "swapped"])
def test_renamed_files_are_known_by_their_uuids(tmp_path, names):
    files = write_set(tmp_path, pixels := numbered(1, 3, 1, 2), "T")
    names = [file.name for file in files[::-1]] if names == "swapped" else names
    for file, name in zip([file.rename(f"{file}.old") for file in files], names, strict=True):
        file.rename(tmp_path / name)
    for name in names:
        np.testing.assert_array_equal(seen(tmp_path / name), pixels[0])


def test_a_renamed_copy_has_its_own_pixels(tmp_path):
    (original,) = write_set(tmp_path, pixels := numbered(1, 1, 1, 3), "")
    shutil.copy(original, tmp_path / "copy.ome.tif")
    write_set(tmp_path, 0 * pixels, "")
    np.testing.assert_array_equal(seen(tmp_path / "copy.ome.tif"), pixels[0])


def test_a_stranger_under_a_members_name_is_not_taken_for_it(tmp_path):
    files = write_set(tmp_path, numbered(1, 1, 1, 3), "Z")
    tifffile.imwrite(files[1], numbered(1)[0])
    with pytest.raises(ValueError, match=r"planes are missing \(not found: set_Z1"):
        OpenFile(files[0])


@pytest.mark.parametrize(
    ("split", "kept", "said"),
    [
        ("T", np.s_[:2], "stopped after 2 of its 3 frames"),
        ("C", np.s_[:, :2], "Channel 2 has no planes"),
        ("P", np.s_[:], "No planes were found of image 3"),
    ],
)
def test_what_a_lost_last_file_held_is_left_out_and_named(tmp_path, split, kept, said):
    first, _, last = write_set(tmp_path, pixels := numbered(3, 3, 3, 2), split)
    last.unlink()
    np.testing.assert_array_equal(seen(first), pixels[0][kept])
    assert said in notes(first)


def test_a_channel_with_one_slice_beside_a_stack_is_a_scene_of_its_own(tmp_path):
    links = '<TiffData PlaneCount="4"/><TiffData IFD="4" FirstC="1" FirstZ="2" PlaneCount="1"/>'
    channels = '<Channel ID="Channel:0" Name="GFP"/><Channel ID="Channel:1" Name="Mask"/>'
    write_pages(path := tmp_path / "a.ome.tif", numbered(5), ome(image(channels + links, C=2, Z=4)))
    np.testing.assert_array_equal(seen(path, 0)[0, 0], numbered(4))
    np.testing.assert_array_equal(seen(path, 1)[0, 0], numbered(5)[4:])
    assert looks(path, 1)[0]["name"] == "Mask"


def test_a_header_that_claims_millions_of_frames_is_refused(tmp_path):
    xml = ome(image('<TiffData PlaneCount="30000000"/>', T=30_000_000))
    write_pages(tmp_path / "a.ome.tif", numbered(2), xml)
    with pytest.raises(ValueError, match="claims 30000000×"):
        OpenFile(tmp_path / "a.ome.tif")


@pytest.mark.parametrize(
    "name",
    [
        "cell_z{z:03}_ch{c}.tif",
        "img_channel{c:03}_position000_time000_z{z:03}.tif",
        "c{c}-Z{z}.TIF",
        "ZStep_{z}/plate_A01_s1_w{c}{c}{z}A2B3C4-0000-1111-2222-333344445555.tif",
    ],
)
def test_files_numbered_by_slice_and_channel_are_one_stack(copy, name):
    pixels = numbered(2, 11)
    for c, z in np.ndindex(2, 11):
        path = Path(
            "data", name.format(c=c + 1, z=z + 1).replace("10A2", "0A2").replace("11A2", "BA2")
        )
        path.parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(path, pixels[c, z])
    np.testing.assert_array_equal(seen(path)[0], pixels)
    assert "read as one image" in copy("data", "-o", "out").err
    (result,) = Path("out").rglob("*sharp.ome.tif")
    assert seen(result).shape == (1, *pixels.shape)


def test_a_slice_that_is_named_alone_or_has_a_gap_beside_it_says_how_to_get_the_stack(copy):
    for z, plane in enumerate(numbered(5)):
        tifffile.imwrite(f"cell_z{z:03}.tif", plane)
    assert "one of 5 slices" in copy("cell_z001.tif", "-o", "out.tif").err
    assert tifffile.imread("out.tif").ndim == 2
    Path("cell_z002.tif").unlink()
    assert "with none missing" in notes("cell_z001.tif")


@pytest.mark.parametrize("names", [("a_C01", "a_C02"), ("r01c01", "r01c02"), ("z1", "z2")])
def test_wells_and_pairs_are_not_taken_for_a_series(tmp_path, names):
    for name in names:
        tifffile.imwrite(tmp_path / f"{name}.tif", numbered(1)[0])
    assert seen(tmp_path / f"{names[0]}.tif").shape[:3] == (1, 1, 1)
