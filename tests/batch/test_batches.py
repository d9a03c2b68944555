"""Nothing is lost, whatever happens to a batch."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile

KNOWN = "--psf", "psf.tif"
COMMAND = [sys.executable, "-m", "napari_prida", "deblur", "in.tif"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def names(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def test_a_bad_file_is_named_the_others_go_on_and_a_second_run_resumes(prida, image):
    Path("data/day 2").mkdir(parents=True)
    Path("data/a.tif").write_bytes(Path("in.tif").read_bytes()[:9000])
    shutil.copy("in.tif", "data/day 2/b.tif")
    done = prida("deblur", "data", "-o", "out", *KNOWN)
    assert done.code == 1
    assert "a.tif: This TIFF file is damaged or cut short" in done.err
    written = Path("out/day 2/b_sharp.ome.tif").stat().st_mtime_ns

    shutil.copy("in.tif", "data/a.tif")
    done = prida("deblur", "data", "-o", "out", *KNOWN)
    assert done.code == 0
    assert done.out.splitlines()[-1] == "1 restored, 1 done earlier"
    assert Path("out/day 2/b_sharp.ome.tif").stat().st_mtime_ns == written


def test_a_result_is_replaced_only_on_request(prida, image):
    command = "deblur", "in.tif", "-o", "out.tif", *KNOWN
    prida(*command)
    first = Path("out.tif").read_bytes()
    done = prida(*command, "--sharpness", 1)
    assert done.code == 1
    assert Path("out.tif").read_bytes() == first
    assert "--overwrite" in done.err
    assert prida(*command, "--sharpness", 1, "--overwrite").code == 0
    assert Path("out.tif").read_bytes() != first


@pytest.mark.parametrize("output", ["in.tif", "psf.tif", "link.tif"])
def test_an_input_is_never_replaced(prida, image, output):
    os.link("in.tif", "link.tif")
    before = Path(output).read_bytes()
    done = prida("deblur", "in.tif", "-o", output, *KNOWN, "--overwrite")
    assert done.code == 1
    assert Path(output).read_bytes() == before
    assert "would overwrite an input" in done.err


def test_results_beside_their_inputs_are_not_taken_for_inputs(prida, image):
    Path("data").mkdir()
    shutil.copy("in.tif", "data")
    for _ in range(2):
        assert prida("deblur", "data", "-o", "data", *KNOWN).code == 0
    assert len(names("data")) == 5


@posix
@pytest.mark.parametrize(("name", "code"), [("SIGINT", 130), ("SIGTERM", 130), ("SIGKILL", -9)])
def test_an_interrupted_run_leaves_no_result_and_can_be_repeated(prida, image, name, code):
    slow = ["-o", "out", "--preset", "paper", "--iterations", "1000000"]
    with subprocess.Popen(
        COMMAND + slow, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        while process.poll() is None and not list(Path().glob("out/.*/*.tif")):
            time.sleep(0.05)
        time.sleep(1)
        process.send_signal(getattr(signal, name))
    assert process.returncode == code
    assert [one for one in names("out") if code > 0 or not one.startswith(".")] == []
    assert prida("deblur", "in.tif", "-o", "out", *KNOWN).code == 0
    assert names("out") == [
        *(f"in_sharp.{ending}" for ending in ("kernel.ome.tif", "ome.tif", "prida.json")),
        "prida-report.html",
    ]


@posix
@pytest.mark.parametrize("output", ["out/a.tif", "out/a.zarr"])
def test_a_full_disk_keeps_the_earlier_result(prida, image, output):
    import resource

    prida("deblur", "in.tif", "-o", output, *KNOWN)
    before = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    done = subprocess.run(
        [*COMMAND, "-o", output, *KNOWN, "--overwrite", "--sharpness", "1"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert "free space" in done.stderr
    assert {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()} == before


def test_a_record_repeats_its_run(prida, image):
    prida("deblur", "in.tif", "-o", "a.tif", *KNOWN, "--sharpness", -1.5, "--tv", "anisotropic")
    assert prida("deblur", "in.tif", "-o", "b.tif", "--settings", "a.prida.json").code == 0
    np.testing.assert_array_equal(tifffile.imread("a.tif"), tifffile.imread("b.tif"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["-o", "out", "--kernel-size", "big"], "such as 21"),
        (["-o", "out", "--sharpness", "9"], "from -3 to 3"),
        (["-o", "out.png"], ".ome.tif or .ome.zarr"),
        (["psf.tif", "-o", "out.tif"], "Give a folder"),
        (["-o", "out", "--psf", "absent.tif"], "absent.tif"),
    ],
)
def test_bad_options_exit_with_2_and_write_nothing(prida, image, options, cause):
    done = prida("deblur", "in.tif", *options)
    assert done.code == 2
    assert names(".") == ["in.tif", "psf.tif"]
    assert cause in done.err
