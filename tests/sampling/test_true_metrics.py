"""With no grids, a detector measures the true light, wherever its samples fall."""

import numpy as np
import pytest
import scipy.special
from benches import beam, bench
from truth import approx, error

import optisys as osy
from optisys import elements as el

WAVELENGTH = 5e-7


def test_a_view_is_the_true_field_however_coarse_and_its_metrics_are_of_the_true_light():
    view = osy.Grid(4, 3e-4)
    result = bench(WAVELENGTH, el.Gaussian(2e-4, tilt=(0.01, 0)), 0.002, (el.Detector(), view), method="fresnel")()
    assert result["end"].grid == view and error(result["end"], beam(view, 0.002, tilt=0.01)) < 1e-3
    assert result.metrics["end"]["power"] == approx(1, 1e-3)
    assert result.metrics["end"]["peak"] == approx(2 / np.pi / 2e-4**2, 1e-3)
    with pytest.warns(osy.SamplingWarning, match="too coarse"):
        osy.propagate(result["end"], 0.01)


def focus(detector, diameter=4.3e-3):
    return bench(
        1550e-9, el.FlatTop("circle", diameter), 0.0, detector, method={"method": "fraunhofer", "focal_length": 0.02}
    )().metrics["end"]


def test_coupling_and_encircled_power_are_of_all_the_arriving_light():
    view, ring, beta = osy.Grid(9, 5e-7), 1.2197 * 1550e-9 * 0.02 / 4.3e-3, np.pi * 2.15e-3 * 5.2e-6 / (1550e-9 * 0.02)
    assert focus((el.Fiber(5.2e-6), view))["coupling"] == approx(2 * ((1 - np.exp(-(beta**2))) / beta) ** 2, 1e-3)
    encircled = 1 - scipy.special.j0(3.8317) ** 2
    assert focus((el.PSFMeter(radii=[ring]), view))["encircled"] == approx([encircled], 1e-3)
    assert focus(el.SiteArray(1, 1e-6, ring))["efficiency"] == approx(encircled, 1e-3)


def test_a_cameras_pixels_integrate_a_spot_that_is_smaller_than_one():
    parts = el.Gaussian(2e-3), el.ThinLens(0.05, profile="parabolic"), 0.05, el.Camera(13e-6, (5, 4), center=(2e-6, 0))
    image, waist = (
        bench(WAVELENGTH, *parts, method="fresnel")().metrics["end"]["image"],
        WAVELENGTH * 0.05 / np.pi / 2e-3,
    )
    x, y = (
        np.diff(scipy.special.erf(2**0.5 * edges / waist)) / 2
        for edges in ((np.arange(6) - 2.5) * 13e-6 + 2e-6, (np.arange(5) - 2) * 13e-6)
    )
    assert error(image, np.outer(y, x)) < 1e-3


def test_metrics_on_a_stops_own_plane():
    parts = el.FlatTop("circle", 0.016), el.Aperture("circle", 0.016), el.Zernike([0.0], 0.008), el.Detector()
    metrics = bench(WAVELENGTH, *parts)().metrics["end"]
    assert metrics["power"] == approx(1, 1e-4) and metrics["peak"] == approx(1 / np.pi / 0.008**2, 1e-4)
    assert metrics["width"].numpy() == approx([0.008] * 2, 1e-3)


@pytest.mark.parametrize(
    ("between", "peak", "power"),
    [(el.Plane(), 4e6, 1), (el.Relay4f(0.05, 0.1, model="ideal"), 1e6, 1), (el.Mirror(0.5, flip="x"), 2e6, 0.5)],
)
def test_the_metrics_of_a_jump_that_was_drawn_on_an_earlier_plane(between, peak, power):
    metrics = bench(WAVELENGTH, el.FlatTop("square", 5e-4), between, el.Detector(2e-3))().metrics["end"]
    assert metrics["peak"] == approx(peak, 2e-3) and metrics["power"] == approx(power, 1e-3)


def test_the_peak_on_a_stops_rim():
    metrics = bench(WAVELENGTH, el.Gaussian(3e-4), el.Annulus(4e-4), el.Detector())().metrics["end"]
    assert metrics["peak"] == approx(2 / np.pi / 9e-8 * np.exp(-8 / 9), 2e-3)
    assert metrics["power"] == approx(np.exp(-8 / 9), 1e-3)


def test_stokes_parameters_on_a_stops_own_plane():
    metrics = bench(WAVELENGTH, el.FlatTop("square", 3e-4, polarization="x"), el.Detector())().metrics["end"]
    assert metrics["stokes"][:2].numpy() == approx([1, 1], 1e-3)


def test_nothing_is_relative_to_a_power_with_no_end():
    bare = bench(WAVELENGTH, el.PlaneWave(), el.Fiber(3e-4, window=1e-4))().metrics["end"]
    assert bare["coupled_power"] == approx(2 * np.pi * 9e-8, 1e-3) and not {"coupling", "efficiency"} & bare.keys()
    stopped = bench(WAVELENGTH, el.PlaneWave(), 0.01, el.Aperture("circle", 5e-4), el.Fiber(2.23e-4))().metrics["end"]
    assert stopped["coupling"] == approx(0.8145, 1e-3) and "efficiency" not in stopped


def test_evanescent_orders_do_not_arrive():
    metrics = bench(633e-9, el.Gaussian(1e-5), el.Grating(5e-7, "cosine"), 2e-5, el.Fiber(1e-5, window=6e-5))().metrics[
        "end"
    ]
    assert metrics["power"] == approx(0.25, 1e-3) and metrics["coupling"] > 0.999


def test_an_obstruction_takes_away_what_falls_on_it():
    parts = el.Gaussian(3e-4), 1e-3, el.Annulus(2e-4), 0.05, el.Fiber(3e-4, window=2e-4)
    metrics = bench(WAVELENGTH, *parts)().metrics["end"]
    assert metrics["coupled_power"] / metrics["coupling"] == approx(np.exp(-2 / 9), 1e-3)
