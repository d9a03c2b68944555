"""OME-TIFF in layouts that no package writes, and what a viewer makes of a file."""

import itertools
from pathlib import Path

import numpy as np
import tifffile

from napari_prida._widgets.files.reader import OpenFile

SIDES = 12, 20


def ome(body, uuid=""):
    own = f' UUID="urn:uuid:{uuid}"' if uuid else ""
    schema = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0" encoding="UTF-8"?><OME xmlns="{schema}"{own}>{body}</OME>'


def image(inside, order="XYZCT", number=0, before="", pixels="", sides=SIDES, **sizes):
    counts = " ".join(f'Size{letter}="{sizes.get(letter, 1)}"' for letter in "TCZ")
    return (
        f'<Image ID="Image:{number}">{before}<Pixels ID="Pixels:{number}" DimensionOrder="{order}" '
        f'Type="uint16" SizeY="{sides[0]}" SizeX="{sides[1]}" {counts} {pixels}>{inside}</Pixels>'
        "</Image>"
    )


def write_pages(path, planes, xml, **options):
    with tifffile.TiffWriter(path) as file:
        for number, plane in enumerate(planes):
            description = None if number else xml.encode()
            file.write(plane, description=description, metadata=None, **options)


def numbered(*sizes):
    """Each plane holds its own number, plus a ramp that shows a turn or a shift."""
    numbers = np.arange(np.prod(sizes)).reshape(*sizes, 1, 1)
    return (256 * numbers + np.arange(np.prod(SIDES)).reshape(SIDES)).astype(np.uint16)


def write_set(folder, pixels, split, order="XYZCT", holder="each", backwards=False, **options):
    """`pixels` are (P, T, C, Z, Y, X), and each index along the axes to `split` gets a file.

    The `holder` of the metadata is "each" file, the "first", or a "companion".
    """
    files, links = {}, [""] * len(pixels)
    for at in [*np.ndindex(pixels.shape[:4])][:: -1 if backwards else 1]:
        name = "set" + "".join(f"_{a}{n}" for a, n in zip("PTCZ", at, strict=True) if a in split)
        planes = files.setdefault(name, [])
        first = " ".join(f'First{a}="{n}"' for a, n in zip("TCZ", at[1:], strict=True))
        links[at[0]] += (
            f'<TiffData IFD="{len(planes)}" {first} PlaneCount="1">'
            f'<UUID FileName="{name}.ome.tif">urn:uuid:{name}</UUID></TiffData>'
        )
        planes.append(pixels[at])
    sizes = dict(zip("TCZ", pixels.shape[1:], strict=False))
    body = "".join(image(inside, order, number, **sizes) for number, inside in enumerate(links))
    master = "set.companion.ome" if holder == "companion" else f"{min(files)}.ome.tif"
    if holder == "companion":
        Path(folder, master).write_text(ome(body, "companion"))
    for name, planes in files.items():
        holds = holder == "each" or master == f"{name}.ome.tif"
        xml = ome(body if holds else f'<BinaryOnly MetadataFile="{master}"/>', name)
        write_pages(Path(folder, f"{name}.ome.tif"), planes, xml, **options)
    return [Path(folder, f"{name}.ome.tif") for name in sorted(files)]


def seen(path, scene=0):
    """A scene's pixels as (T, C, Z, Y, X), put together from its layers."""
    channels = []
    for data, keywords, _ in OpenFile(Path(path)).layers(scene):
        axes = "".join(keywords["axis_labels"])
        missing = "".join(itertools.filterfalse(axes.__contains__, "TZ"))
        full = np.asarray(data[0] if keywords["multiscale"] else data)[(None,) * len(missing)]
        channels.append(full.transpose([(missing + axes).index(letter) for letter in "TZYX"]))
    return np.stack(channels, axis=1)


def looks(path, scene=0):
    """The keywords of a scene's layers, each with its optics among them."""
    layers = OpenFile(Path(path)).layers(scene)
    return [keywords | keywords["metadata"]["optics"] for _, keywords, _ in layers]


def notes(path, scene=0):
    return " ".join(OpenFile(Path(path)).scenes[scene].notes)
