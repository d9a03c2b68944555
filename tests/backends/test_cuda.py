"""What can be checked of the CUDA backend without a GPU."""

import inspect
import pkgutil
import re
import sys

import numpy as np
import pytest
import tifffile
from microscopes import psf_of
from scenes import beads, blurred, disc, gaussian, mosaic, psnr

from napari_prida import deblur, deconvolve
from napari_prida._backends import checks, devices, host
from napari_prida._backends.cuda.backend import CudaBackend
from napari_prida._backends.fusing import FUSED
from napari_prida._cli import device_runs
from napari_prida._cli.main import main
from napari_prida._estimate.lens.batching import side_by_side
from napari_prida._estimate.lens.patches import patches_of
from napari_prida._estimate.unknowns import Specimen
from napari_prida._machine import CORES
from napari_prida._model.image import MaskedImage
from napari_prida._model.noise import measure_noise
from napari_prida._pipeline.inputs import Inputs
from napari_prida._pipeline.run import run
from napari_prida._pipeline.shared_lens import fit_together
from napari_prida._progress import finish
from napari_prida._settings import Settings

IMAGE, STACK = (
    blurred(mosaic(64), disc(2)),
    blurred(beads((10, 30, 30), 9), gaussian(1, 1, 1, size=5)),
)


@pytest.mark.parametrize("architecture", ["sm_75", "sm_90"])
def test_nvrtc_compiles_every_kernel(gpu, architecture):
    nvrtc = pytest.importorskip("cuda.bindings.nvrtc")
    checks.disagreements(CudaBackend())
    assert set(gpu.sources.values()) == {*FUSED, "perceptron", "coarsen", "interpolate"}
    for source, name in gpu.sources.items():
        _, program = nvrtc.nvrtcCreateProgram(source.encode(), name.encode(), 0, [], [])
        (status,) = nvrtc.nvrtcCompileProgram(program, 1, [f"-arch={architecture}".encode()])
        log = bytearray(nvrtc.nvrtcGetProgramLogSize(program)[1])
        nvrtc.nvrtcGetProgramLog(program, log)
        assert status == 0, log
        nvrtc.nvrtcGetCUBIN(program, binary := bytearray(nvrtc.nvrtcGetCUBINSize(program)[1]))
        assert f".text.{name}".encode() in binary


@pytest.mark.usefixtures("gpu")
@pytest.mark.parametrize("shapes", [[(72, 45), (36, 4, 9)], checks.SHAPES])
def test_every_operation_agrees_with_the_reference_when_run_on_the_host(monkeypatch, shapes):
    monkeypatch.setattr(checks, "SHAPES", shapes)
    errors = checks.disagreements(CudaBackend())
    assert {name: error for name, error in errors.items() if not error < 1e-5} == {}


def test_whole_runs_agree_with_the_cpu_and_each_call_fits_cupy(gpu, capsys, monkeypatch):
    assert main(["info"]) == 0
    assert capsys.readouterr().out.count("passed") == 7
    monkeypatch.undo()
    cupy = pytest.importorskip("cupy")
    assert len(gpu.calls) > 30
    for (path, *_), (count, keywords) in gpu.calls.items():
        member = pkgutil.resolve_name(path if path.startswith("cupyx") else f"cupy.{path}")
        if isinstance(member, cupy.ufunc):
            assert (count, set(keywords) - {"out"}) == (member.nin, set()), path
            continue
        if isinstance(member, type):  # Cython gives no signature, but its docstring lists them
            assert (count, [k for k in keywords if f"{k} (" not in member.__doc__]) == (0, []), path
            continue
        signature_of(member).bind(
            *range(count - path.startswith("ndarray.")), **dict.fromkeys(keywords)
        )


def signature_of(member):
    """Without `self`. Cython's functions have theirs in the docstring's first line."""
    if inspect.isfunction(member):
        return inspect.signature(member)
    parts = re.search(r"\((.*)\)", member.__doc__.splitlines()[0])[1].split(", ")
    names = (re.match(r"(?:[\w.]+ )*([\w*]*)", part)[1] + "=0" * ("=" in part) for part in parts)
    return inspect.signature(eval(f"lambda {', '.join(n for n in names if n != 'self')}: 0"))


@pytest.mark.parametrize("image", [IMAGE, STACK], ids=["2-D", "3-D"])
@pytest.mark.parametrize("preset", ["auto", "paper"])
def test_more_iterations_make_no_more_transfers(gpu, image, preset):
    assert not devices.gpu_problem()
    transfers, start = [], gaussian(*[1] * image.ndim, size=5)
    for iterations in (2, 6):
        gpu.counts.clear()
        deblur(image, psf=start, preset=preset, iterations=iterations, device="cuda")
        transfers.append((gpu.counts["uploads"], gpu.counts["downloads"]))
    assert transfers[0] == transfers[1] > (0, 0)


@pytest.mark.parametrize("ending", ["result", "cancel", "error"])
def test_memory_is_released_however_a_run_ends(gpu, monkeypatch, ending):
    assert not devices.gpu_problem()
    gpu.held_at_release.clear()
    gpu.counts.clear()
    running = run(Inputs(IMAGE, Settings(device="cuda"), psf=disc(2)))
    while not gpu.counts["keep_cleaned"]:
        event = next(running)
    assert event.device == "cuda"
    assert gpu.held() > 10 * IMAGE.nbytes
    if ending == "cancel":
        running.close()
    elif ending == "error":
        monkeypatch.setattr(gpu.kernels, "launch", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            list(running)
    else:
        list(running)
    assert gpu.held_at_release == [0]
    assert gpu.counts["plans cleared"] == 1


def test_a_full_gpu_hands_over_to_the_cpu_and_says_so(gpu):
    assert not devices.gpu_problem()
    gpu.capacity = IMAGE.nbytes
    result = deconvolve(IMAGE, disc(2), device="cuda")
    assert "ran out of memory" in result.warnings[-1]
    assert gpu.held_at_release[-1] == 0
    np.testing.assert_array_equal(result.image, deconvolve(IMAGE, disc(2), device="cpu").image)


def test_under_auto_the_search_stays_on_the_cpu_and_any_failure_hands_over(gpu, monkeypatch):
    monkeypatch.setattr(devices, "SMALLEST_GPU_JOB", 0)
    assert not devices.gpu_problem()
    gpu.counts.clear()
    expected = deblur(IMAGE, 7)
    assert expected.device == "cuda"
    assert gpu.counts["mirror_trial"] == 0
    monkeypatch.setattr(gpu.kernels, "launch", lambda *_: 1 / 0)
    result = deblur(IMAGE, 7)
    assert result.device == "cpu"
    assert "failed (division by zero)" in result.warnings[-1]
    np.testing.assert_allclose(result.image, expected.image, atol=1e-3)


@pytest.mark.parametrize("kind", ["widefield", "confocal"])
def test_a_stacks_trials_run_as_one_batch_and_wait_only_at_their_end(gpu, kind):
    stack = MaskedImage(STACK.astype(np.float32), np.ones(STACK.shape, bool), (1.0,) * 3)
    psf = psf_of(kind, slices=9, side=100 if kind == "widefield" else 12)
    rivals = [(psf, Specimen()), (psf**1.3, Specimen(0.9, 0.3)), (psf**0.8, Specimen(0.4))]

    def predictions(backend, steps):
        patch, _ = patches_of(backend, stack, measure_noise(stack), psf, (1, 1, 1))
        runs = [patch.predict((k / k.sum()).copy, s, steps=steps) for k, s in rivals]
        return finish(side_by_side(backend, runs, ""))

    transfers = []
    for steps in (3, 26):
        gpu.counts.clear()
        found = predictions(CudaBackend(), steps)
        transfers.append((gpu.counts["uploads"], gpu.counts["downloads"]))
    assert (gpu.counts["poisson_residual"], gpu.counts["poisson_residual", "volumes"]) == (26, 78)
    assert transfers[0] == transfers[1]
    assert transfers[0][1] == 3 * len(rivals)  # the prediction, the specimen and its background
    for on_gpu, on_cpu in zip(found, predictions(host(), 26), strict=True):
        np.testing.assert_allclose(on_gpu.image, on_cpu.image, atol=2e-3 * on_cpu.image.max())


def test_under_auto_a_stacks_psf_is_checked_on_the_gpu_in_batches(gpu, monkeypatch):
    monkeypatch.setattr(devices, "SMALLEST_GPU_JOB", 0)
    result = deconvolve(STACK, psf := gaussian(1, 1, 1, size=5))
    expected = deconvolve(STACK, psf, device="cpu")
    assert (result.device, result.verdict) == ("cuda", expected.verdict)
    assert gpu.counts["poisson_step", "volumes"] > 1.5 * gpu.counts["poisson_step"]
    np.testing.assert_allclose(result.image, expected.image, atol=0.01 * expected.image.max())


@pytest.mark.parametrize("known", [True, False], ids=["planned", "found out"])
def test_tiles_shrink_to_the_gpus_memory_and_overlap_in_time(gpu, known):
    image = blurred(mosaic(400), disc(2))
    assert not devices.gpu_problem()
    if known:
        gpu.free = 40 * image.nbytes
    gpu.capacity = 0.8 * 5 * image.nbytes  # the largest array, of features, is 5 times a tile
    gpu.counts.clear()
    result, expected = (deconvolve(image, disc(2), device=name) for name in ("cuda", "cpu"))
    assert (result.device, result.warnings) == ("cuda", expected.warnings)
    assert gpu.counts["keep_cleaned"] >= 2 * 6
    assert gpu.streams.most == (min(2, CORES) if known else 1)
    assert psnr(result.image, expected.image) > 50


def test_a_gpu_that_was_full_is_tried_again(gpu):
    gpu.capacity = 10
    assert "memory is full" in devices.gpu_problem()
    gpu.capacity = np.inf
    assert not devices.gpu_problem()


def test_the_command_releases_the_gpu_once_for_all_frames(gpu, prida, image):
    tifffile.imwrite("frames.tif", np.stack([image[:40, :40]] * 5))
    assert not devices.gpu_problem()
    gpu.counts.clear()
    prida("deblur", "frames.tif", "-o", "a.tif", "--psf", "psf.tif", "--planes", "--device", "cuda")
    assert gpu.counts["plans cleared"] == 1
    assert gpu.counts["keep_cleaned"] >= 5 * 6


@pytest.mark.usefixtures("gpu")
def test_the_benchmark_times_both_devices(prida, monkeypatch):
    monkeypatch.setattr(device_runs, "LARGE", {"plane": (48, 48)})
    monkeypatch.setattr(device_runs, "SMALL", {})
    done = prida("info", "--benchmark")
    assert done.code == 0
    assert re.search(r"48x48, PSF given \|( [.\d]+ s \|){3} \d+ dB, passed", done.out)
    assert re.search(r"48x48, blind \|( [.\d]+ s \|){2}  \| \d+ dB, passed", done.out)


def test_a_fault_of_ours_is_not_blamed_on_the_card(gpu, prida, monkeypatch):
    monkeypatch.setattr(gpu.kernels, "launch", lambda *_: int("ours"))
    done = prida("info")
    assert done.code == 1
    assert "Traceback" in done.err
    assert "nvidia-smi" not in done.out + devices.gpu_problem()
    assert "Please report" in devices.gpu_problem()


def test_auto_takes_the_gpu_for_large_jobs_only_and_cpu_never_does(gpu, monkeypatch):
    assert deconvolve(IMAGE, disc(2)).device == "cpu"
    monkeypatch.setattr(devices, "SMALLEST_GPU_JOB", IMAGE.size)
    assert deconvolve(IMAGE, disc(2), device="cpu").device == "cpu"
    assert not gpu.calls
    assert deconvolve(IMAGE, disc(2)).device == "cuda"


def test_a_lens_that_images_share_is_fitted_on_the_gpu_under_auto(gpu, monkeypatch):
    monkeypatch.setattr(devices, "SMALLEST_GPU_JOB", 2 * STACK.size)
    ((first,), (second,)) = finish(fit_together([Inputs(STACK, Settings(), "ZYX")] * 2))
    assert first.optics == second.optics
    assert gpu.counts["poisson_step"] > 100


def test_a_gpu_that_miscalculates_is_not_trusted(gpu, monkeypatch):
    monkeypatch.setattr(devices, "SMALLEST_GPU_JOB", 0)
    monkeypatch.setattr(CudaBackend, "image_step", lambda *_: None)
    assert deconvolve(IMAGE, disc(2)).device == "cpu"
    with pytest.raises(ValueError, match="disagrees with the CPU in image_step"):
        deconvolve(IMAGE, disc(2), device="cuda")
    assert main(["info"]) == 1


@pytest.mark.usefixtures("gpu")
def test_insisting_without_cupy_gives_the_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(ValueError, match=r"pip install \"napari-prida\[cuda12\]"):
        deblur(IMAGE, device="cuda")
