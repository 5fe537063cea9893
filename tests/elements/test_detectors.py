"""Each detector against a textbook formula."""

import numpy as np
import pytest
import scipy.integrate
import scipy.special
import torch
from truth import (
    approx,
    chain,
    error,
    metrics_of,
)

import optisys as osy
from optisys import elements as el

WAVELENGTH = 500e-9
K = 2 * np.pi / WAVELENGTH


def focus_metrics(aberration, meter):
    system = chain(el.PlaneWave(), el.Zernike(aberration, 1e-3), grid=osy.Grid(256, 8e-6))
    system.add("meter", meter, osy.Grid(257, 5e-6)).connect("1", "meter", 0, "fraunhofer", focal_length=0.05)
    return system().metrics["meter"]


@pytest.mark.parametrize("aberration", [{4: 0.0}, {4: 0.2}, {6: 0.2}, {11: 0.2}, {4: 0.12, 9: 0.16}])
def test_the_strehl_ratio_is_marechals(aberration):
    strehl = focus_metrics(aberration, el.PSFMeter(pupil_distance="infinite"))["strehl"]
    assert float(strehl) == approx(np.exp(-sum(value**2 for value in aberration.values())), abs=1e-3)


def test_encircled_energy_and_mtf_are_airys():
    unit = WAVELENGTH * 0.05 / 2e-3
    metrics = focus_metrics({1: 0}, el.PSFMeter(radii=[1.22 * unit, 2.233 * unit], periods=[4 * unit, 2 * unit]))
    assert (metrics["encircled"] * metrics["power"] / (np.pi / 4 * (2 / 2.048) ** 2)).tolist() == approx(
        [0.8378, 0.9099], abs=3e-3
    )
    share = np.array([0.25, 0.5])
    assert metrics["mtf"].numpy() == approx(
        np.tile(2 / np.pi * (np.arccos(share) - share * np.sqrt(1 - share**2)), (2, 1)), abs=4e-3
    )


def test_fibre_coupling_with_an_offset():
    metrics = metrics_of(el.Gaussian(5e-6), el.Fiber(4e-6, center=(2e-6, -1e-6)), grid=osy.Grid(96, 0.5e-6))
    assert float(metrics["coupling"]) == approx((2 * 20 / 41) ** 2 * np.exp(-2 * 5 / 41))
    odd = el.Fiber(mode={"type": "hermite_gauss", "waist": "5 um", "m": 1})
    assert float(metrics_of(el.Gaussian(5e-6), odd, grid=osy.Grid(96, 0.5e-6))["coupling"]) < 1e-25


def test_a_camera_integrates_its_pixels_and_counts_photons():
    camera = el.Camera(7.3e-6, (6, 5), exposure="1 ns", quantum_efficiency=0.5)
    metrics = metrics_of(el.Gaussian(20e-6, center=(4e-6, 0)), camera, grid=osy.Grid(800, 0.15e-6))
    x, y = (
        np.diff(scipy.special.erf(2**0.5 * ((np.arange(n + 1) - n / 2) * 7.3 - shift) / 20)) / 2
        for n, shift in ((6, 4), (5, 0))
    )
    assert error(metrics["image"], np.outer(y, x)) < 1e-4
    assert error(metrics["electrons"], np.outer(y, x) * 0.5e-9 * WAVELENGTH / 1.98644586e-25) < 1e-4


def test_a_cameras_noise_is_seeded_shot_and_read_noise():
    def picture(seed):
        camera = el.Camera(1e-6, exposure=1e-12, read_noise=10, seed=seed)
        return metrics_of(el.PlaneWave(), camera, grid=osy.Grid(128, 1e-6))["electrons"]

    assert float(picture(1).var()) == approx(float(picture(1).mean()) + 100, rel=0.05)
    assert torch.equal(picture(1), picture(1)) and not torch.equal(picture(1), picture(2))


def test_site_metrics_keep_the_unmagnified_order():
    grid, system = osy.Grid(160, 1e-6), osy.System(WAVELENGTH, osy.Grid(160, 1e-6))
    system.add("atoms", el.SiteArray((3, 2), 20e-6, 15e-6, lit=["100", "001"], magnification=-2), grid)
    for name, power, (x, y) in (("a", 3, (-20, 10)), ("b", 5, (20, -10)), ("c", 0.04, (0, 10))):
        system.add(name, el.Gaussian(4e-6, power=power, center=(-2e-6 * x, -2e-6 * y))).connect(name, "atoms")
    metrics = system().metrics["atoms"]
    assert metrics["site_powers"].numpy() == approx(np.array([[0, 0, 5], [3, 0.04, 0]]), abs=1e-9)
    assert [float(metrics[name]) for name in ("uniformity", "crosstalk_db", "efficiency")] == approx(
        [0.75, -20, 8 / 8.04]
    )
    assert "crosstalk_db" not in metrics_of(el.PlaneWave(), el.SiteArray(2, 20e-6, 5e-6), grid=grid)
    with pytest.raises(osy.SamplingError, match="wider grid"):
        chain(el.SiteArray(9, 20e-6, 5e-6), grid=grid)


def test_sites_report_their_polarisation():
    def metrics(light, **options):
        return metrics_of(
            el.Gaussian(2e-6, polarization=light),
            el.SiteArray(1, 1e-6, 8e-6, **options),
            grid=osy.Grid(48, 0.5e-6),
        )

    longitudinal = 1 / (K * 2e-6) ** 2
    assert float(metrics("x")["longitudinal"]) == approx(longitudinal, rel=0.01)
    assert float(metrics("left")["purity"]) == approx(1 - longitudinal, abs=1e-5)
    assert float(metrics("left", polarization="x")["purity"]) == approx(0.5, abs=1e-3)


@pytest.mark.parametrize("aberration", [{4: 0.0}, {4: -0.2}, {4: 0.2}, {11: 0.2}])
def test_the_strehl_ratio_of_a_slow_lens_with_its_stop_at_the_lens(aberration):
    system = chain(el.PlaneWave(), el.Zernike(aberration, 0.45e-3), el.ThinLens(0.1), grid=osy.Grid(256, 4e-6))
    system.add("meter", el.PSFMeter(pupil_distance=0.1), osy.Grid(257, 14e-6)).connect("2", "meter", 0.1)
    expected = np.exp(-sum(value**2 for value in aberration.values()))
    assert float(system().metrics["meter"]["strehl"]) == approx(expected, abs=2e-3)


def test_a_fibre_warns_if_its_window_cuts_the_mode():
    with pytest.warns(osy.SamplingWarning, match="cuts the fibre's mode"):
        chain(el.Gaussian(5e-6), el.Fiber(100e-6), grid=osy.Grid(48, 1e-6))()
