"""Benches at their real size, with no grids, against quadratures and closed forms."""

import numpy as np
import pytest
import random_benches
import scipy.special
import torch
from benches import bench, filtered, from_spectrum, gauss, lens, line_truth, round_error, round_step, to_spectrum
from truth import approx, error, mesh

import optisys as osy
from optisys import elements as el

pytestmark = pytest.mark.usefixtures("each_basis")


def metric(result, name, node="end"):
    return result.metrics[node][name].numpy()


def test_a_beam_expander():
    result = osy.load("beam_expander")()
    truth, power = filtered(
        lambda r: np.exp(-((r / 4e-4) ** 2)) * (2 / np.pi) ** 0.5 / 4e-4, 2e-3, 0.01, 15e-6, 0.2, 632.8e-9
    )
    assert round_error(result["screen"], truth) < 1e-3
    assert metric(result, "power", "screen") == approx(power, 1e-4) and power == approx(0.9882, 1e-4)
    assert 0.99 * power < result["screen"].power() < power


def test_a_spatial_filter():
    parts = el.FlatTop("circle", 0.01), el.ThinLens(0.15), 0.15, el.Aperture("circle", 20e-6), 0.15, el.ThinLens(0.15)
    result = bench(633e-9, *parts, 0.15, el.Detector())()
    truth, power = filtered(lambda r: 0 * r + 1 / 5e-3 / np.pi**0.5, 5e-3, 0.15, 20e-6, 0.15, 633e-9)
    assert round_error(result["end"], truth) < 1e-3 and metric(result, "power") == approx(power, 1e-4)


def test_hubble():
    result, k, path = osy.load("hubble")(), 2 * np.pi / 5e-7, (4.907028205, 6.3919974)
    matrices = [[1, path[1]], [0, 1]], [[1, 0], [1 / 0.6790325, 1]], [[1, path[0]], [0, 1]], [[1, 0], [-1 / 5.52085, 1]]
    (a, b), (_, d) = np.linalg.multi_dot(list(map(np.array, matrices)))

    def truth(radii):
        r, weights = gauss(0, 1.2, 100)
        pupil = np.exp(0.5j * k * a / b * r**2) / 1.2 / np.pi**0.5
        delay = np.exp(1j * k * (sum(np.fmod(z, 5e-7) for z in path) + d / (2 * b) * radii**2))
        return to_spectrum(pupil, r, weights, radii / b, 5e-7) * delay / (1j * 5e-7 * b)

    assert round_error(result["focus"], truth, 3000) < 1e-3 and metric(result, "peak", "focus") == approx(5.106e9, 2e-4)


def test_soft_x_rays():
    result = bench(1.42e-9, el.Gaussian(1.86e-3), el.ThinLens(3.0), 3.0, el.Detector())()
    r, weights = gauss(0, 9e-3, 30)
    pupil = np.exp(-((r / 1.86e-3) ** 2)) * (2 / np.pi) ** 0.5 / 1.86e-3 * lens(r, 3.0, 1.42e-9)
    assert round_error(result["end"], lambda radii: round_step(pupil, r, weights, 3.0, radii, 1.42e-9, 96), 1000) < 1e-3
    assert metric(result, "width") == approx([0.729e-6] * 2, 1e-3)
    assert 2 * scipy.special.erfc(result["end"].grid.size[0] / 2**0.5 / 0.729e-6) < 1e-6


@pytest.mark.parametrize("sine", [0.5, 0.9])
def test_a_steep_cone(sine):
    radius = 2e-3 * np.tan(np.arcsin(sine))
    result = bench(5e-7, el.FlatTop("circle", 2 * radius), el.ThinLens(2e-3), 2e-3, el.Detector(2e-6))()
    r, weights = gauss(0, radius, 30)
    pupil = lens(r, 2e-3, 5e-7) / radius / np.pi**0.5
    assert round_error(result["end"], lambda radii: round_step(pupil, r, weights, 2e-3, radii, 5e-7)) < 1e-3


def test_a_vortex_coronagraph_passes_no_light(request):
    changes = {"tolerance": 1e-6} if request.node.callspec.id == "cartesian" else {}  # the radial basis needs none
    assert abs(metric(osy.load("vortex_coronagraph", changes)(), "power", "camera")) < 1e-10
    planet = osy.load("vortex_coronagraph", {"star.tilt": [5e-4, 0]})()
    assert 0.7 < metric(planet, "power", "camera") < 0.81


def test_poissons_spot():
    """By Babinet's principle, the light on the axis behind a disc in a plane wave with no end."""
    system = bench(5e-7, el.PlaneWave(), el.Annulus(1e-3), 0.1, el.Detector(1e-4))
    r, weights = gauss(0, 5e-4, 20)
    hole = lambda radii: round_step(np.ones(len(r)), r, weights, 0.1, radii, 5e-7)  # noqa: E731
    result = system()
    assert round_error(result["end"], lambda radii: np.exp(2j * np.pi * np.fmod(0.1, 5e-7) / 5e-7) - hole(radii)) < 1e-3
    assert metric(result, "peak") == approx(1, 1e-3)


def test_slits_that_no_sample_would_find():
    system = bench(633e-9, el.Gaussian(5e-4), el.Slit(5e-6, 2, 1e-4), 0.1, el.Detector(8e-3), method="fresnel")
    field, slits = system()["end"], ("pieces", [(side * 5e-5 - 2.5e-6, side * 5e-5 + 2.5e-6, 1) for side in (-1, 1)])
    x, y = (
        line_truth([("gaussian", 5e-4, 0), *more, ("space", 0.1)], at.numpy(), 633e-9)
        for more, at in (([slits], field.grid.x), ([], field.grid.y))
    )
    assert (
        error(field, np.outer(y, x) * (2 / np.pi) ** 0.5 / 5e-4 * np.exp(2j * np.pi * np.fmod(0.1, 633e-9) / 633e-9))
        < 1e-3
    )


@pytest.mark.parametrize(
    ("element", "order", "fraction"),
    [
        (el.SLM(8e-6, phase=torch.arange(120).expand(120, 120) * np.pi / 2), 1, np.sinc(0.25) ** 2),
        (el.Grating(32e-6, "binary"), 1, 4 / np.pi**2),
        (el.Grating(32e-6, "slits", duty=0.25, rotation=0.5), 2, 1 / (2 * np.pi) ** 2),
        (el.Grating(32e-6, depth=5.0), 1, np.sinc(5 / (2 * np.pi) - 1) ** 2),
        (el.Grating(32e-6), 1, 1),
        (el.Grating(32e-6, "sinusoidal", depth=5.0), -3, scipy.special.jv(3, 2.5) ** 2),
    ],
)
def test_a_gratings_orders(element, order, fraction):
    angle, place = getattr(element, "rotation", 0), 0.5 * order * 633e-9 / 32e-6
    window = {"size": 9e-3, "center": (place * np.cos(angle), place * np.sin(angle))}
    result = bench(633e-9, el.Gaussian(1e-4), element, 0.5, el.Detector(window), method="fresnel")()
    assert metric(result, "power") == approx(fraction, 2e-3)


def test_a_zone_plate_brings_its_zones_into_phase():
    result = bench(
        5e-7,
        el.PlaneWave(),
        el.ZonePlate(0.02, diameter=2 * np.sqrt(21 * 5e-7 * 0.02 + (10.5 * 5e-7) ** 2)),
        0.02,
        el.Detector(3e-5),
    )()
    assert metric(result, "peak") == approx(22**2, 2e-3)


def test_an_axicon_and_its_tip():
    result = bench(5e-7, el.Gaussian(4e-4), el.Axicon(5e-3), 0.03, el.Detector(4e-4))()
    r, weights = gauss(0, 1.6e-3, 150)
    cone = np.exp(-((r / 4e-4) ** 2) - 2j * np.pi / 5e-7 * np.sin(5e-3) * r) * (2 / np.pi) ** 0.5 / 4e-4
    assert round_error(result["end"], lambda radii: round_step(cone, r, weights, 0.03, radii, 5e-7, 160), 100) < 1e-3


def test_a_point_source_is_a_spherical_wave():
    field = bench(5e-7, el.PointSource(-0.01, 0.1), 0.01, el.Detector(2e-5))()["end"]
    x, y = mesh(field.grid)
    r, weights = gauss(0, 0.01 * np.tan(np.arcsin(0.1)), 20)
    path = np.hypot(r, 0.01)
    wave = np.exp(-2j * np.pi / 5e-7 * path) * (0.01 / path**3 / (2 * np.pi * (1 - 0.99**0.5))) ** 0.5
    assert (
        error(field, round_step(wave, r, weights, 0.01, np.hypot(x, y).ravel(), 5e-7).reshape(field.data.shape)) < 1e-3
    )


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12, 13, 15, 17, 19, 20, 21, 229, 1340, 1697])
def test_a_seeded_bench_is_within_its_tolerance(seed):
    assert random_benches.trial(seed, random_benches.TOLERANCES[seed % 3])[0] == "right"


@pytest.mark.parametrize("window", [None, {"size": 0.05, "center": (0.01, 0)}])
def test_a_pinholes_wide_cone_on_a_screen(window):
    system = bench(5e-7, el.PlaneWave(), el.Aperture("circle", 3e-5), 0.1, el.Detector(window))
    field, (r, weights) = system()["end"], gauss(0, 1.5e-5, 12)
    assert round_error(field, lambda radii: round_step(np.ones(len(r)), r, weights, 0.1, radii, 5e-7, 80), 1000) < 1e-3
    assert max(system.plan().steps[-1].source.samples) < 600


def test_a_field_with_a_spherical_carrier_is_carried_on():
    field = bench(5e-7, el.Gaussian(2e-6), 0.02, el.Plane())()["end"]
    sines, weights = gauss(0, 0.4, 300)
    spectrum = (2 * np.pi) ** 0.5 * 2e-6 * np.exp(-((np.pi * 2e-6 * sines / 5e-7) ** 2))
    back = osy.propagate(field, -0.0199, osy.Grid(15, 2e-6))
    assert (
        field.grid.axes[0].band.sphere
        and round_error(back, lambda r: from_spectrum(spectrum, sines, weights, 0.02 - 0.0199, r, 5e-7)) < 1e-3
    )


@pytest.mark.parametrize("polarization", [None, "x"])
def test_a_power_meter_on_a_pinholes_plane_leaves_the_light_behind_as_it_is(polarization):
    def filtered(has_meter):
        system = osy.System(633e-9).add("laser", el.Gaussian(0.4e-3, polarization=polarization))
        system.add("first", el.ThinLens(0.02)).add("hole", el.Aperture("circle", 10e-6)).add("second", el.ThinLens(0.2))
        system.add("end", el.Detector(), osy.Grid(21, 1e-3)).connect("laser", "first").connect("first", "hole", 0.02)
        system.connect("hole", "second", 0.2).connect("second", "end", 0.2)
        return (system.add("meter", el.Detector()).connect("hole", "meter") if has_meter else system)()

    result, waist = filtered(True), 633e-9 * 0.02 / (np.pi * 0.4e-3)
    assert error(result["end"].components(), filtered(False)["end"].components()) < 1e-3
    assert float(result.metrics["meter"]["power"]) == approx(1 - np.exp(-2 * (5e-6 / waist) ** 2), rel=1e-2)
