"""What the paper's experiments share: their data, their scores and their output."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import io

from napari_prida import compare

IMAGES = Path(__file__).parent.parent / "docs" / "images"
BORDER = 15  # pixels left out of every score, as in Levin's protocol


class Capture(NamedTuple):
    name: str
    blurred: np.ndarray
    sharp: np.ndarray
    kernel: np.ndarray

    def noisy(self, sigma):
        rng = np.random.default_rng(list(self.name.encode()))
        return (self.blurred + rng.normal(0, sigma, self.blurred.shape)).astype(np.float32)


def folder_from_arguments(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, help="The data set; see docs/paper.md.")
    return parser.parse_args().folder


def levin(folder):
    """By scene and then kernel, from .mat files (x, y, f) or .npz (sharp, blurred, kernel)."""
    captures = []
    for path in sorted([*folder.glob("*.mat"), *folder.glob("*.npz")]):
        if path.suffix == ".npz":
            arrays = [np.load(path)[key] for key in Capture._fields[1:]]
        else:
            stored = io.loadmat(path)
            arrays = stored["y"], stored["x"], stored["f"][::-1, ::-1]
        captures.append(Capture(path.stem, *(one.astype(np.float32) for one in arrays)))
    if len(captures) != 32:
        raise SystemExit(f"{folder} holds {len(captures)} captures, not Levin's 32.")
    return captures


def diagonal(captures, offset=0):
    """Eight that cover every scene and kernel. Each `offset` up to 3 gives other pairs."""
    return [captures[8 * ((kernel + offset) % 4) + kernel] for kernel in range(8)]


def scores(image, sharp, border=BORDER):
    mask = np.zeros(sharp.shape[:2], bool)
    mask[border:-border, border:-border] = True
    return compare(np.clip(image, 0, 1), sharp, mask=mask, data_range=1.0)


def on_all_cores(function, *arguments):
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(function, *arguments))


def print_table(header, rows):
    print("| " + " | ".join(map(str, header)) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def figure(rows, columns, size):
    made = Figure(size, layout="constrained")
    return made, made.subplots(rows, columns)


def save(made, name):
    made.savefig(IMAGES / name, dpi=90)
