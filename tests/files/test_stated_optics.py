"""What files say of the microscope reaches the layers, the PSF, and the result's file."""

import json
import sys
from pathlib import Path
from types import SimpleNamespace as Space

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from lif import write_lif
from microscopes import psf_of, spots
from omes import SIDES, image, looks, notes, numbered, ome, seen, write_pages
from scenes import LENS, VOXEL, recorded

from napari_prida import optical_psf
from napari_prida._widgets.files.reader import OpenFile

AIRY = 1.22e-3 * 520 / 1.2  # µm
SIZES = 'PhysicalSizeX="0.1" PhysicalSizeY="0.1"'
CONFOCAL = 'AcquisitionMode="LaserScanningConfocalMicroscopy" EmissionWavelength="520"'


def described(channels, index=1.333, na=1.2, pixels=SIZES, planes="", **sizes):
    lenses = (
        '<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="0.3"/>'
        f'<Objective ID="Objective:1" LensNA="{na}" NominalMagnification="60"/></Instrument>'
    )
    used = f'<ObjectiveSettings ID="Objective:1" RefractiveIndex="{index}"/>'
    inside = "".join(f'<Channel ID="Channel:{c}" {own}/>' for c, own in enumerate(channels))
    inside += "<TiffData/>" + planes
    return ome(lenses + image(inside, before=used, pixels=pixels, C=len(channels), **sizes))


def optics(look, *names):
    return [look[name] for name in names]


def test_a_stated_pinhole_sets_the_psf_unless_another_is_typed(prida):
    plane = np.tile(numbered(1), (1, 5, 3))
    xml = described([f'{CONFOCAL} PinholeSize="{3 * 60 * AIRY}"'], sides=plane.shape[1:])
    write_pages("a.ome.tif", plane, xml)
    for options, pinhole in ((), 3), (("--pinhole", 1), 1):
        prida("deblur", "a.ome.tif", "-o", "b.tif", "--optics", "confocal", "--overwrite", *options)
        expected = optical_psf((0.1, 0.1), 1.2, 520, 1.333, confocal=True, pinhole=pinhole)
        np.testing.assert_allclose(tifffile.imread("b.kernel.ome.tif"), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("xml", "kept", "named"),
    [
        (described([CONFOCAL], index=1.0), [1.2, None, 520], "refractive index, 1, is impossible"),
        (described([CONFOCAL], na=12), [None, 1.333, 520], "NA, 12, is impossible"),
        (described(['EmissionWavelength="0.52"']), [1.2, 1.333, None], "wavelength, 0.52"),
    ],
    ids=["index", "NA", "wavelength"],
)
def test_an_impossible_value_costs_only_itself_and_is_named(copy, xml, kept, named):
    write_pages("a.ome.tif", numbered(1), xml)
    assert optics(looks("a.ome.tif")[0], "na", "refractive_index", "wavelength") == kept
    assert named in copy("a.ome.tif", "-o", "out").err


@pytest.mark.parametrize("size", [6.45, 16])
def test_the_cameras_pixel_size_is_warned_of(prida, size):
    pixels = SIZES.replace("0.1", str(size))
    write_pages("a.ome.tif", numbered(1), described([CONFOCAL], pixels=pixels))
    assert "divide it by the magnification" in prida("deblur", "a.ome.tif", "-o", "out").err


def test_each_channel_has_its_own_kind_and_transmitted_light_is_passed_through(prida):
    kinds = "widefield", "confocal", "widefield"
    stack = np.array([recorded(spots((14, 40, 48)), psf_of(k), 800)[0] for k in kinds], np.uint16)
    modes = "WideField", "LaserScanningConfocalMicroscopy", "BrightField"
    channels = [f'AcquisitionMode="{mode}" EmissionWavelength="{LENS[1]}"' for mode in modes]
    voxel = " ".join(f'PhysicalSize{a}="{size}"' for a, size in zip("ZYX", VOXEL, strict=True))
    xml = described(channels, LENS[2], LENS[0], voxel, sides=(40, 48), Z=14)
    write_pages("a.ome.tif", stack.reshape(-1, 40, 48), xml)
    assert "transmitted light" in prida("deblur", "a.ome.tif", "-o", "b.tif").err
    chosen = json.loads(Path("b.prida.json").read_text())["chosen"]
    assert chosen["blur"] == ["widefield", "confocal", "none"]
    np.testing.assert_array_equal(tifffile.imread("b.tif")[2], stack[2])


def test_a_step_along_z_is_found_in_the_planes_positions(tmp_path):
    planes = "".join(f'<Plane TheZ="{z}" PositionZ="{7 - z / 4}"/>' for z in (2, 0, 1))
    write_pages(tmp_path / "a.ome.tif", numbered(3), described([""], planes=planes, Z=3))
    assert looks(tmp_path / "a.ome.tif")[0]["scale"] == [0.25, 0.1, 0.1]


@pytest.mark.parametrize("kind", ["tiff", "zarr", "zarr-0.5"])
def test_a_result_opens_with_its_sources_optics(copy, kind):
    own = f'{CONFOCAL} ExcitationWavelength="488" PinholeSize="{2 * 60 * AIRY}"'
    write_pages("a.ome.tif", numbered(2), described([own, 'IlluminationType="Transmitted"']))
    copy("a.ome.tif", "-o", "out", "--format", kind)
    (result,) = Path("out").glob("*sharp.ome.tif" if kind == "tiff" else "*.zarr")
    source, again = (
        [look["metadata"]["optics"] for look in looks(p)] for p in ("a.ome.tif", result)
    )
    assert source[0]["pinhole"] == 2
    assert again == source


def test_micro_managers_positions_are_kept(tmp_path):
    xml = ome("".join(image(f'<TiffData IFD="{p}"/>', number=p) for p in range(2)))
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for p, plane in enumerate(numbered(2)):
            tag = 51123, "s", 0, json.dumps({"XPositionUm": 5 + p, "YPositionUm": -3}), False
            file.write(plane, description=None if p else xml, metadata=None, extratags=[tag])
    assert looks(tmp_path / "a.ome.tif", 1)[0]["translate"] == [-3, 6]


def write_czi(path, information, planes=({},), scenes=1):
    """Its writer can't state optics, so they take the place of a padded comment."""
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(str(path)) as file:
        for scene in range(scenes):
            for plane in planes:
                file.write(numbered(1)[0], (100 * scene, 0), plane, scene=scene)
        file.write_metadata("x" * 3000, scale_x=1e-7, scale_y=1e-7)
    data = path.read_bytes()
    start, end = data.index(b"<Information>"), data.index(b"</Information>")
    path.write_bytes(
        data[:start] + f"<Information>{information}".encode().ljust(end - start) + data[end:]
    )


def test_a_czi_gives_the_objective_that_was_used_its_pinhole_and_its_wells(tmp_path):
    write_czi(
        path := tmp_path / "a.czi",
        '<Instrument><Objectives><Objective Id="O:1"><LensNA>0.44</LensNA></Objective>'
        '<Objective Id="O:0"><LensNA>1</LensNA><Immersion>Water</Immersion></Objective>'
        '</Objectives></Instrument><Image><ObjectiveSettings><ObjectiveRef Id="O:0"/>'
        '</ObjectiveSettings><Dimensions><Channels><Channel Name="GFP"><PinholeSizeAiry>3'
        "</PinholeSizeAiry><AcquisitionMode>LaserScanningConfocalMicroscopy</AcquisitionMode>"
        '</Channel></Channels><S><Scenes><Scene Index="1" Name="P2"><Shape Name="B4"/>'
        "<CenterPosition>9001,500.6</CenterPosition></Scene></Scenes></S></Dimensions></Image>",
        scenes=2,
    )
    (look,) = looks(path, 1)
    assert optics(look, "kind", "na", "refractive_index", "pinhole") == ["confocal", 1, 1.333, 3]
    assert look["translate"] == pytest.approx([500, 9000])
    assert OpenFile(path).title(1).startswith("B4 P2")


def test_raw_airyscan_data_are_refused_for_their_detector(tmp_path, monkeypatch):
    write_czi(tmp_path / "a.czi", "")
    reader = sys.modules["pylibCZIrw.czi"].CziReader
    monkeypatch.setattr(reader, "total_bounding_box", {"H": (0, 32)})  # which it can't write
    with pytest.raises(ValueError, match=r"32 raw images.*Airyscan"):
        OpenFile(tmp_path / "a.czi")


def test_a_lif_gives_its_kind_band_and_pinhole(tmp_path):
    pytest.importorskip("liffile")
    attachment = (
        '<Attachment Name="HardwareSetting" DataSourceTypeName="Confocal">'
        '<ATLConfocalSettingDefinition NumericalAperture="1.3" RefractionIndex="1.46" '
        'PinholeAiry="3"><DetectorList><Detector Channel="1" IsActive="0"/>'
        '<Detector Channel="2" IsActive="1"/></DetectorList><Spectro>'
        '<MultiBand Channel="1" LeftWorld="410" RightWorld="480"/>'
        '<MultiBand Channel="2" LeftWorld="500" RightWorld="550"/></Spectro>'
        "</ATLConfocalSettingDefinition></Attachment>"
    )
    write_lif(tmp_path / "a.lif", [("cell", "YX", numbered(1)[0], 0.1)], attachment)
    (look,) = looks(tmp_path / "a.lif")
    assert optics(look, "kind", "na", "wavelength", "pinhole") == ["confocal", 1.3, 525, 3]


@pytest.mark.parametrize(
    ("frame", "interval", "place"),
    [
        (lambda p, t: {"TimeMSec": 2000 * t, "XPos": 10 * p}, 2, 10),
        (lambda p, t: Space(channels=[Space(time=Space(relativeTimeMs=None))]), 1, 0),
    ],
    ids=["legacy", "no times"],
)
def test_an_nd2_gives_what_it_has(tmp_path, monkeypatch, frame, interval, place):
    """No package writes ND2, so its reader's answers are made up here."""
    lens = Space(
        objectiveNumericalAperture=1.2,
        objectiveMagnification=60,
        pinholeDiameterUm=3 * 60 * AIRY,
        modalityFlags=["fluorescence", "laserScanConfocal"],
    )

    class File:
        metadata = Space(channels=[Space(microscope=lens, channel=Space(name="GFP"))])
        sizes, experiment = dict(zip("TPYX", (3, 2, *SIDES), strict=True)), ()
        loop_indices = tuple({"T": t, "P": p} for t, p in np.ndindex(3, 2))
        __init__ = __exit__ = lambda *_: None
        __enter__, voxel_size = lambda self: self, lambda _: (1, 1, 1)
        to_dask, frame_metadata = (
            lambda _: da.array(numbered(3, 2)),
            lambda _, n: frame(n % 2, n // 2),
        )

    monkeypatch.setitem(sys.modules, "nd2", Space(ND2File=File))
    (path := tmp_path / "a.nd2").write_bytes(b"\xda\xce\xbe\x0a")
    (look,) = looks(path, 1)
    np.testing.assert_array_equal(seen(path, 1)[:, 0, 0], numbered(3, 2)[:, 1])
    assert optics(look, "kind", "pinhole") == ["confocal", 3]
    assert look["scale"][0] == interval
    assert look["translate"][-1] == place


def write_zarr(path, names="zyx", scale=(1, 1, 1), **axis):
    transforms = [{"type": "scale", "scale": scale}]
    pyramid = {"axes": [{"name": name, "type": "space"} | axis for name in names]}
    pyramid["datasets"] = [{"path": "0", "coordinateTransformations": transforms}]
    group = zarr.create_group(path, zarr_format=2, attributes={"multiscales": [pyramid]})
    group.create_array("0", data=numbered(3))


def test_bioformats2raws_optics_are_found_from_the_top_and_from_one_image(tmp_path):
    zarr.create_group(top := tmp_path / "a.zarr", zarr_format=2)
    write_zarr(top / "0")
    (top / "OME").mkdir()
    (top / "OME/METADATA.ome.xml").write_text(described([CONFOCAL], Z=3))
    for path in top, top / "0":
        assert optics(looks(path)[0], "kind", "na", "wavelength") == ["confocal", 1.2, 520]


@pytest.mark.parametrize("result", ["b.ome.tif", "b.ome.zarr"])
def test_a_scale_without_units_is_kept(copy, result):
    write_zarr("a.zarr", scale=(4, 1, 1))
    copy("a.zarr", "-o", result)
    assert optics(looks(result)[0], "scale", "units") == [[4, 1, 1], ["pixel"] * 3]


def test_axes_are_known_by_their_type_and_one_well_can_be_named(copy):
    zarr.create_group("plate.zarr/A/1", zarr_format=2)
    write_zarr("plate.zarr/A/1/0", ["depth", "height", "width"], (2, 1, 1), unit="micrometer")
    np.testing.assert_array_equal(seen("plate.zarr/A/1")[0, 0], numbered(3))
    assert copy("plate.zarr/A/1", "-o", "b.ome.tif").code == 0
    assert looks("b.ome.tif")[0]["scale"] == [2, 1, 1]
    assert notes("b.ome.tif") == ""
