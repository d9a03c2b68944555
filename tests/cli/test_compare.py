import csv

import tifffile
from scenes import mosaic
from scipy import ndimage

from napari_prida import compare


def test_the_command_gives_the_functions_numbers(prida, image):
    truth = 4000 * mosaic() + 100
    tifffile.imwrite("truth.tif", ndimage.shift(truth, (1.4, 0), mode="nearest"))
    prida("deblur", "in.tif", "-o", "out.zarr", "--psf", "psf.tif")
    prida("deblur", "in.tif", "-o", "out.tif", "--psf", "psf.tif")
    command = "compare", "out.tif", "out.zarr", "truth.tif", "--blurred", "in.tif", "--csv", "a.csv"
    done = prida(*command)
    after, before = (
        compare(*map(tifffile.imread, [n, "truth.tif"])) for n in ("out.tif", "in.tif")
    )
    assert f"{after.psnr:.2f}" in done.out
    with open("a.csv", encoding="utf-8-sig") as file:
        for row in csv.DictReader(file):
            assert float(row["PSNR gain (dB)"]) == after.psnr - before.psnr > 3
            assert float(row["SSIM"]) == after.ssim
            assert float(row["Shift Y (px)"]) == after.shift[0]
    assert "a.csv exists" in prida(*command).err
