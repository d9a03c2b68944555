"""`prida compare`: scores against a ground truth."""

import argparse
from pathlib import Path

import numpy as np

import napari_prida

from .._files.reading import read_whole
from .._metrics.table import columns_of, row_of, save_csv, shown
from .._pipeline.image.axes import reorder

SUMMARY = "Score images against their ground truth: PSNR, SSIM and NRMSE, after alignment."
EPILOG = "Of a file with several scenes, the first is read. Exit codes: 0 done, 2 bad input."


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("images", nargs="+", type=Path, metavar="IMAGE", help="A result to score.")
    add("reference", type=Path, metavar="REFERENCE", help="The ground truth.")
    add("--blurred", type=Path, metavar="FILE", help="The source, to report each result's gain.")
    add("--axes", help="Such as ZYX, where the reference's own are wrong or missing.")
    add("--no-align", action="store_true", help="Score the images where they lie.")
    add("--match-intensity", action="store_true", help="First fit each image's gain and offset.")
    add("--data-range", type=float, metavar="N", help="The peak. Default: the reference's range.")
    add("--csv", type=Path, metavar="FILE", help="Also write the table to this new file.")


def execute(options: argparse.Namespace) -> int:
    if options.csv and options.csv.exists():
        raise ValueError(f"{options.csv} exists. Choose another name, or delete it.")
    reference, own_axes = _read(options.reference)
    axes = (options.axes or own_axes).upper()

    def scored(path: Path) -> "napari_prida.Comparison":
        image, its_axes = _read(path)
        if sorted(its_axes) == sorted(own_axes):
            image = reorder(image, its_axes, own_axes)
        return napari_prida.compare(
            image,
            reference,
            axes=axes,
            align=not options.no_align,
            match_intensity=options.match_intensity,
            data_range=options.data_range,
        )

    before, spatial = options.blurred and scored(options.blurred), [a for a in axes if a in "ZYX"]
    rows = [row_of(str(path), scored(path), before, "".join(spatial)) for path in options.images]
    columns = [[name, *(shown(name, row.get(name)) for row in rows)] for name in columns_of(rows)]
    padded = ([cell.ljust(max(map(len, column))) for cell in column] for column in columns)
    print("\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True)))
    if options.csv:
        save_csv(options.csv, rows)
    return 0


def _read(path: Path) -> tuple[np.ndarray, str]:
    """Formats differ in which axes of length 1 they keep."""
    scene = read_whole(path)
    pixels, axes = scene.pixels, scene.axes
    long = "".join(a for a, size in zip(axes, pixels.shape, strict=True) if size > 1 or a in "YX")
    return reorder(pixels, axes, long), long
