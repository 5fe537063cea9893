"""With no grids, a thin element keeps the flux of polarised light at any deflection."""

import numpy as np
import pytest
import torch
from benches import bench, gauss, to_spectrum
from truth import approx, array, error, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el

GREEN = 532e-9


def power(*parts, **settings):
    return float(bench(GREEN, *parts, **settings)().metrics["end"]["power"])


@pytest.mark.parametrize("polarization", ["x", "y", "left"])
@pytest.mark.parametrize("distance", [0.0, 2e-5])
def test_a_grating_that_deflects_by_thirty_degrees(polarization, distance):
    beam = el.Gaussian(2e-5, polarization=polarization)
    assert power(beam, el.Grating(2 * GREEN, "blazed"), distance, el.Detector()) == approx(1, 1e-4)


@pytest.mark.parametrize("polarization", ["x", "y"])
@pytest.mark.filterwarnings("ignore:.*a tilt keeps the footprint")
def test_an_oblique_flat_top_that_is_turned_onto_the_axis(polarization):
    beam = el.FlatTop("circle", 2e-5, polarization=polarization, tilt=(-np.pi / 6, 0))
    assert power(beam, el.Grating(2 * GREEN, "blazed"), el.Detector()) == approx(1, 1e-3)


@pytest.mark.parametrize(("polarization", "gain"), [("x", 0.75**-0.5), ("y", 0.75**0.5)])
def test_a_given_grid_keeps_its_model_and_warns(polarization, gain):
    parts = el.Gaussian(5e-6, polarization=polarization), el.Grating(2 * GREEN, "blazed"), el.Detector()
    with pytest.warns(osy.SamplingWarning, match="Grating changes the power of this polarised light by 1[3-6] %"):
        assert power(*parts, grid=osy.Grid(256, GREEN / 4)) == approx(gain, 2e-3)


def test_a_plane_between_two_deflections_sees_the_field_and_passes_it_on():
    parts = el.Gaussian(2e-5, polarization="x"), el.Grating(2 * GREEN, "blazed"), 1e-5, el.Detector()
    result = bench(GREEN, *parts, 1e-5, el.Grating(2 * GREEN, "blazed", rotation=np.pi), 1e-5, el.Detector())()
    assert [float(result.metrics[name]["power"]) for name in ("2", "end")] == approx([1, 1], 1e-4)
    assert float(result["2"].grid.integrate(result["2"].transverse_irradiance())) == approx(0.75**0.5, 1e-3)


def focus(focal_length=1e-4):
    return bench(
        GREEN, el.Gaussian(2e-5, polarization="x"), el.ThinLens(focal_length), 1e-4, (el.Detector(), osy.Grid(7, 3e-7))
    )


def test_the_focal_field_of_a_steep_lens():
    """Each plane wave behind the lens has the flux of the scalar one, and its polarisation turns with it."""
    (r, weights), (sines, shares), k = gauss(0, 8e-5, 150), gauss(0, 0.7, 60), 2 * np.pi / GREEN
    light = (2 / np.pi) ** 0.5 / 2e-5 * np.exp(-((r / 2e-5) ** 2) - 1j * k * (np.hypot(r, 1e-4) - 1e-4))
    cosines, angles = np.sqrt(1 - sines**2)[:, None], np.arange(32) * np.pi / 16
    waves = (to_spectrum(light, r, weights, sines, GREEN) * sines * shares)[:, None] * np.exp(1j * k * 1e-4 * cosines)
    c, s, found = np.cos(angles), np.sin(angles), focus()()["end"]
    vectors = np.stack([cosines * c**2 + s**2, (cosines - 1) * c * s, -sines[:, None] * c]) / np.sqrt(cosines)
    x, y = (array(part)[..., None, None] for part in found.grid.coordinates())
    truth = np.einsum("csa,yxsa->cyx", vectors * waves, np.exp(1j * k * sines[:, None] * (x * c + y * s)))
    assert error(found.e, truth * np.pi / 16 / GREEN**2) < 1e-3


def test_gradients_pass_the_conversions():
    def peak(focal_length):
        return focus(focal_length)()["end"].e[2, 3, 5].abs()

    assert slope_by_autograd(peak, 1.02e-4) == approx(slope_by_differences(peak, 1.02e-4, 2e-8), 1e-2)


def test_pixels_that_deflect():
    """A blaze of four steps sends sinc²(π/4) of the light into its first order, at 23°."""
    slm = el.SLM(3.4e-7, phase=(torch.arange(200.0) * torch.pi / 2).expand(200, 200))
    order = el.Detector({"size": 8e-5, "center": (8.5e-5, 0)})
    assert power(el.Gaussian(1e-5, polarization="x"), slm, 2e-4, order) == approx(np.sinc(0.25) ** 2, 2e-3)


def test_a_tight_focus_that_goes_from_air_into_water():
    """An ideal surface in the focal plane leaves each wave's n·sin θ and flux, as if the lens had been immersed."""
    beam, view = el.FlatTop("circle", 3.2e-3, polarization="x"), osy.Grid(9, 2e-7)
    lens = {"method": "debye", "na": 0.8}
    dry, wet = (osy.System(GREEN, tolerance=3e-3).add("beam", beam).add("end", el.Detector(), view) for _ in range(2))
    dry.add("surface", el.Plane()).connect("beam", "surface", 0.0, focal_length=2e-3, **lens).connect(
        "surface", "end", 1e-6, index=1.33
    )
    found, truth = dry()["end"].e, wet.connect("beam", "end", 1e-6, index=1.33, focal_length=2.66e-3, **lens)()["end"].e
    assert error(found * torch.vdot(found.flatten(), truth.flatten()).sgn(), truth) < 3e-3
