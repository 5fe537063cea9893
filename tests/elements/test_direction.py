import numpy as np
import pytest
import truth
from benches import bench
from truth import approx, error

import optisys as osy
from optisys import elements as el

WAVELENGTH, WAIST = 633e-9, 20e-6
ANGLES = (np.pi / 4, -0.3)


@pytest.mark.parametrize("z", [0.0, 300e-6])
def test_a_turned_gaussian_is_the_exact_beam(z):
    sines = np.sin(ANGLES)
    cosine = np.sqrt(1 - (sines**2).sum())
    view = osy.Grid(21, 4e-6, tuple(z * sines / cosine + (5e-6, 0)))
    system = bench(WAVELENGTH, el.Gaussian(WAIST, center=(5e-6, 0), direction=ANGLES), z, (el.Detector(), view))
    expected = truth.beam(view, z, WAVELENGTH, WAIST, (5e-6, 0), sines) * np.sqrt(2 / np.pi * cosine) / WAIST
    assert error(system()["end"], expected) < 1e-3


def test_the_polarisation_turns_with_the_beam():
    view, angle = osy.Grid(21, 4e-6), np.pi / 4
    found = bench(WAVELENGTH, el.Gaussian(WAIST, direction=(angle, 0), polarization="x"), (el.Detector(), view))()[
        "end"
    ]
    moment, sines = (np.cos(angle), 0, -np.sin(angle)), (np.sin(angle), 0)
    expected = truth.dipole_beam(view, 0.0, WAVELENGTH, WAIST, moment, sines)[0] * np.sqrt(2 / np.pi) / WAIST
    assert error(found.e, expected) < 1e-3


@pytest.mark.parametrize("polarization", [None, "y"])
@pytest.mark.parametrize(
    ("kind", "arguments"),
    [(el.FlatTop, ("circle", 60e-6)), (el.LaguerreGauss, (WAIST, 2)), (el.GaussianSchell, (WAIST, 2 * WAIST))],
)
def test_a_turned_beam_keeps_its_power_and_has_a_longer_footprint(kind, arguments, polarization):
    source = kind(*arguments, direction=("60 deg", 0), polarization=polarization)
    metrics = bench(WAVELENGTH, source, el.Detector())().metrics["end"]
    assert metrics["power"] == approx(1, rel=2e-3)
    assert metrics["width"][0] / metrics["width"][1] == approx(2, rel=1e-2)


def test_on_a_given_grid():
    grid = osy.Grid((512, 64), (0.3e-6, 2e-6))
    found = truth.light_of(el.Gaussian(WAIST, direction=(0.5, 0)), grid=grid, wavelength=WAVELENGTH)
    expected = (
        truth.beam(grid, 0.0, WAVELENGTH, WAIST, sines=(np.sin(0.5), 0)) * np.sqrt(2 / np.pi * np.cos(0.5)) / WAIST
    )
    assert error(found, expected) < 1e-3


def test_a_steep_tilt_warns_and_names_direction():
    bench(WAVELENGTH, el.Gaussian(WAIST, tilt=(0.14, 0)), el.Detector())()
    with pytest.warns(osy.SamplingWarning, match="29 % narrower .* direction"):
        bench(WAVELENGTH, el.Gaussian(WAIST, tilt=("45 deg", 0)), el.Detector())()


def test_the_gradient_by_a_direction_that_starts_at_zero():
    def place(angle):
        return bench(WAVELENGTH, el.Gaussian(WAIST, direction=(angle, 0.0)), 1e-3, el.Detector())().metrics["end"][
            "centroid"
        ][0]

    assert truth.slope_by_autograd(place, 0.0) == approx(1e-3, rel=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: el.Gaussian(WAIST, tilt=0.1, direction=0.1), "Give one of them"),
        (lambda: el.Gaussian(WAIST, direction=1.0), "past 90°"),
        (lambda: el.Gaussian(WAIST, direction=0.1, polarization="radial"), "Give this source a tilt"),
    ],
)
def test_bad_input_names_its_fix(make, message):
    with pytest.raises(osy.OptisysError, match=message):
        make()
