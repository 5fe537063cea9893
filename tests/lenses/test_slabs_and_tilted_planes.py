"""Flat faces, which plane waves cross exactly."""

import numpy as np
import pytest
import scipy.special
import tmm
import torch
from benches import bench
from truth import approx, array, beam, error, mesh

import optisys as osy
from optisys import elements as el
from optisys.elements.lenses.coatings import transmissions

RED, FILMS = 633e-9, [{"material": 1.38, "thickness": 115e-9}, {"material": 2.1, "thickness": 40e-9}]


@pytest.mark.parametrize("angle", [0.0, 0.4, 1.3])
@pytest.mark.parametrize(("before", "behind"), [(1.0, 1.52), (1.7, 1.8)])  # the second has an evanescent film
def test_coatings_agree_with_tmm(angle, before, behind):
    def real(value):
        return torch.tensor(value, dtype=torch.float64)

    films = [(real(item["material"]), real(item["thickness"])) for item in FILMS]
    found = transmissions(real(before), real(behind), films, real([(before * np.sin(angle)) ** 2]), real(RED))
    for value, kind in zip(array(found), "sp", strict=True):
        truth = tmm.coh_tmm(kind, [before, 1.38, 2.1, behind], [np.inf, 115e-9, 40e-9, np.inf], angle, RED)
        assert abs(value - truth["t"] / abs(truth["t"]) * truth["T"] ** 0.5) < 1e-10


@pytest.mark.parametrize(("polarization", "kind"), [("x", "p"), ("y", "s"), (None, "s")])
@pytest.mark.parametrize("coating", ["none", FILMS], ids=["bare", "coated"])
def test_the_power_behind_a_plate_at_brewsters_angle(polarization, kind, coating):
    angle, layers = np.arctan(1.5), [] if coating == "none" else FILMS
    slab = el.Slab(3e-3, 1.5, (angle, 0), coating)
    found = bench(RED, el.Gaussian(1e-3, polarization=polarization), slab, 0.01, el.Detector())().metrics["end"]
    indices, depths = ([item[key] for item in layers] for key in ("material", "thickness"))
    assert found["power"] == approx(
        tmm.coh_tmm(kind, [1, *indices, 1.5], [np.inf, *depths, np.inf], angle, RED)["T"] ** 2, rel=1e-4
    )
    shift = 3e-3 * np.sin(2 * angle - np.pi / 2) / np.sin(angle)
    assert float(found["centroid"][0]) == approx(-shift, abs=3e-7)  # films add a shift of about their thickness


@pytest.mark.parametrize(("waist", "gap", "tolerance"), [(3e-7, 5e-6, 1e-3), (1.5e-6, 2e-3, 1e-3), (4e-6, 1e-4, 1e-7)])
def test_a_cover_slip_in_a_focus(waist, gap, tolerance):
    """The beam starts at its waist, and the last edge goes back to its image."""
    k, depth, view = 2 * np.pi / RED, 1.7e-4 if waist > 1e-6 else 2e-5, osy.Grid((21, 1), waist / 3)
    back, waist = -gap - depth / 1.52, max(waist, 7e-7)
    parts = el.Gaussian(waist), gap, el.Slab(depth, 1.52), back, (el.Detector(), view)
    nodes, weights = np.polynomial.legendre.leggauss(3000)
    sines = (nodes + 1) / 2
    path = depth * np.sqrt(1.52**2 - sines**2) + (gap + back) * np.sqrt(1 - sines**2)
    spectrum = (
        np.exp(1j * k * path - (k * waist * sines / 2) ** 2) * sines * weights * k**2 * waist / (8 * np.pi) ** 0.5
    )
    truth = scipy.special.j0(k * np.abs(view.x.numpy())[:, None] * sines) @ spectrum
    assert error(bench(RED, *parts, tolerance=tolerance)()["end"].data[0], truth) < tolerance


@pytest.mark.parametrize("tilt", [0.1, 0.3])
def test_a_slightly_tilted_cover_slip_in_a_focus(tilt):
    """Each plane wave gains the phase of its change of k along the normal, over the thickness."""
    k, waist, depth, gap = 2 * np.pi / RED, 2e-6, 1.7e-4, 5e-6
    view = osy.Grid(15, 3e-6, (-depth * tilt / 3, 0))
    found = bench(RED, el.Gaussian(waist), el.Slab(depth, 1.5, (tilt, 0)), gap, (el.Detector(), view))()["end"]
    across = np.linspace(-9, 9, 901) / waist
    along = np.sqrt(k**2 - across**2 - across[:, None] ** 2 + 0j)
    normal = along * np.cos(tilt) - across * np.sin(tilt)
    phase = along * (gap + depth * np.cos(tilt)) + (np.sqrt((1.5**2 - 1) * k**2 + normal**2) - normal) * depth
    spectrum = np.exp(1j * phase - (across**2 + across[:, None] ** 2) * waist**2 / 4) * (across[1] - across[0]) ** 2
    x, y = (np.exp(1j * np.outer(places.numpy(), across)) for places in (view.x, view.y))
    assert error(found, y @ spectrum @ x.T * waist / (2 * np.pi) ** 1.5) < 1e-3


def exact_beam(x, y, z, waist):
    """A Gaussian source's light, by its plane waves."""
    k, (nodes, weights) = 2 * np.pi / RED, np.polynomial.legendre.leggauss(1500)
    top = min(10 / (k * waist), 1)
    sines = top * (nodes + 1) / 2
    spectrum = np.exp(-((k * waist * sines / 2) ** 2)) * sines * weights * top * k**2 * waist / (8 * np.pi) ** 0.5
    waves = scipy.special.j0(k * np.hypot(x, y)[..., None] * sines) * np.exp(
        1j * k * z[..., None] * np.sqrt(1 - sines**2)
    )
    return waves @ spectrum


@pytest.mark.parametrize(
    ("waist", "distance", "tolerance"), [(2e-6, 1e-5, 1e-3), (5e-6, 0.01, 1e-4), (5e-5, 5e-3, 1e-7)]
)
def test_a_tilted_detector_has_the_exact_beam(waist, distance, tolerance):
    radius = np.hypot(waist, distance * RED / (np.pi * waist))
    view, tilt = osy.Grid((15, 7), radius / 3, (radius / 5, 0)), 0.7
    found = bench(RED, el.Gaussian(waist), distance, (el.Detector(tilt=(tilt, 0)), view), tolerance=tolerance)()["end"]
    u, v = np.broadcast_arrays(*mesh(view))
    assert error(found, exact_beam(u * np.cos(tilt), v, distance + u * np.sin(tilt), waist)) < tolerance


@pytest.mark.parametrize("polarization", [None, "x"])
def test_a_tilted_detector_measures_the_flux(polarization):
    found = bench(RED, el.Gaussian(2e-4, polarization=polarization), 1e-3, el.Detector(tilt=(0, 0.6)))().metrics["end"]
    assert found["power"] == approx(1, rel=1e-3)
    assert found["peak"] == approx(2 / (np.pi * 4e-8) * np.cos(0.6), rel=1e-3)
    assert array(found["width"]) == approx([2e-4, 2e-4 / np.cos(0.6)], rel=1e-3)


def test_a_tilted_detector_behind_given_grids():
    grid, view = osy.Grid(64, 3e-6), osy.Grid(9, 8e-6)
    system = (
        osy.System(RED).add("in", el.Plane()).add("end", el.Detector(tilt=(0.5, 0)), view).connect("in", "end", 1e-3)
    )
    found = system({"in": osy.Field(beam(grid, 0.0, RED, 2e-5), grid, RED)})["end"]
    lines = [
        beam(osy.Grid((1, 9), 8e-6, (u * np.cos(0.5), 0)), 1e-3 + u * np.sin(0.5), RED, 2e-5) for u in view.x.tolist()
    ]
    assert error(found, np.concatenate(lines, 1)) < 1e-3


def test_no_light_goes_on_from_a_tilted_plane():
    with pytest.raises(osy.OptisysError, match="cannot go on from a tilted plane"):
        bench(RED, el.Gaussian(1e-4), 1e-3, el.Detector(tilt=0.1), 1e-3, el.Detector())()
