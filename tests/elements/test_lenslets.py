"""A lenslet array, and the Shack-Hartmann sensor that it makes with a camera."""

import numpy as np
import pytest
from benches import bench, gauss
from truth import approx, error

import optisys as osy
from optisys import elements as el

PITCH, F = 150e-6, 5e-3


def test_the_focal_plane_is_a_sum_of_sincs():
    view = osy.Grid((61, 45), 9e-6, (1e-5, 0))
    parts = el.PlaneWave(), el.LensletArray(PITCH, F, (3, 2), (2e-5, 0)), F, (el.Detector(), view)

    def line(x, centers):
        offsets = x.numpy()[:, None] - centers
        waves = np.exp(1j * np.pi * offsets**2 / (5e-7 * F)) * np.sinc(PITCH * offsets / (5e-7 * F))
        return PITCH / (1j * 5e-7 * F) ** 0.5 * waves.sum(-1)

    truth = np.outer(line(view.y, PITCH * np.array([-0.5, 0.5])), line(view.x, 2e-5 + PITCH * np.arange(-1, 2)))
    assert error(bench(5e-7, *parts, method="fresnel", tolerance=1e-4)()["end"].data, truth) < 1e-4


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4])
def test_a_stop_that_crosses_the_lenslets(tolerance):
    view, stop = osy.Grid((61, 45), 9e-6), el.Aperture("square", 2 * PITCH + 4e-6, 1e-6)
    parts = el.PlaneWave(), stop, el.LensletArray(PITCH, F, 4), F, (el.Detector(), view)

    def line(x):
        total, ends = 0, [-PITCH - 1e-6, -PITCH, 0, PITCH, PITCH + 3e-6]
        for low, high, center in zip(ends, ends[1:], PITCH * (np.arange(4) - 1.5), strict=False):
            nodes, weights = gauss(low, high, 50)
            total += np.exp(1j * np.pi * ((x[:, None] - nodes) ** 2 - (nodes - center) ** 2) / (5e-7 * F)) @ weights
        return total / (1j * 5e-7 * F) ** 0.5

    found = bench(5e-7, *parts, method="fresnel", tolerance=tolerance)()["end"].data
    assert error(found, np.outer(line(view.y.numpy()), line(view.x.numpy()))) < tolerance


@pytest.mark.parametrize("grid", [None, osy.Grid(480, 1.25e-6)])
def test_each_spot_moves_with_the_slope_of_the_wavefront(grid):
    def centroids(*more):
        parts = el.FlatTop("square", 4 * PITCH), *more, el.LensletArray(PITCH, F, 4), F
        return bench(5e-7, *parts, el.Camera(PITCH / 20, 80, subapertures=4), grid=grid)().metrics["end"]["centroids"]

    shifts = (centroids(el.ThinLens(0.2)) - centroids()).numpy()
    x, y = np.meshgrid(*[PITCH * (np.arange(4) - 1.5)] * 2)
    # The window of a sub-aperture cuts the spot's tails, which takes a few per cent off the shift.
    assert error(shifts, -F / 0.2 * np.stack([x, y], -1)) < 0.08


def test_centroids_are_those_of_the_pixels():
    beam = el.Gaussian(2e-5, center=(1.13e-4, -0.91e-4))
    centroids = bench(5e-7, beam, el.Camera(1e-5, (40, 40), subapertures=2))().metrics["end"]["centroids"]
    assert centroids[0, 1].tolist() == approx([13e-6, 9e-6], rel=1e-3)
    with pytest.raises(osy.OptisysError, match="do not divide"):
        bench(5e-7, beam, el.Camera(1e-5, 41, subapertures=2))()
