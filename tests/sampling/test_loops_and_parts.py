"""Cavities on a radius, merging beams on two lines, and a round stretch before a bench that is not round."""

import numpy as np
import pytest
import scipy.special
import torch
from benches import bench, gauss, line_truth
from truth import approx, carrier, error, mesh

import optisys as osy
from optisys import elements as el
from optisys.sampling.grid_selection import measured_errors

RED = 633e-9


def bases(system):
    return {step.name: step._basis for step in system.plan().steps if step.distance is None}


def fresnel_rings(radii, r, weights, z):
    """The matrix of a Fresnel step of round light."""
    rate, to = np.pi / (RED * z), np.asarray(radii)[..., None]
    kernel = np.exp(1j * rate * (to**2 + r**2)) * scipy.special.j0(2 * rate * to * r)
    return -2j * rate * carrier(z, RED) * kernel * r * weights


def thin(r, f):
    return np.exp(-1j * np.pi * r**2 / (RED * f))


def gaussian(r, waist):
    return (2 / np.pi) ** 0.5 / waist * np.exp(-((r / waist) ** 2))


def lens(f, diameter=None):
    return el.ThinLens(f, diameter=diameter, profile="parabolic")


def cavity(f, diameter, length=0.1, reflectance=0.9, end=None, **settings):
    """A ring with one coupler, and one lens with a rim."""
    system = osy.System(RED, **settings).add("laser", el.Gaussian(3e-4)).add("coupler", el.BeamSplitter(reflectance))
    system.add("lens", lens(f, diameter)).add("end", *(end or (el.Detector(), osy.Grid(21, 4e-5))))
    system.connect("laser", "coupler.a").connect("coupler.c", "lens", length, "fresnel", name="arm")
    return system.connect("lens", "coupler.b", 0.1, "fresnel").connect("coupler.d", "end", 0.05, "fresnel")


def fox_and_li(f, diameter, length=0.1, reflectance=0.9):
    """Return the field on the cavity's detector, as a function of the radius."""
    (r, weights), through, turned = gauss(0, diameter / 2, 100), (1 - reflectance) ** 0.5, 1j * reflectance**0.5

    def laser(radii, z):
        spread = 1 + 1j * z * RED / (np.pi * 3e-4**2)
        return gaussian(0, 3e-4) * np.exp(-((radii / 3e-4) ** 2) / spread) / spread * carrier(z, RED)

    trip = turned * thin(r, f)[:, None] * fresnel_rings(r, r, weights, length + 0.1)
    inside = np.linalg.solve(np.eye(len(r)) - trip, through * thin(r, f) * laser(r, length))
    return lambda radii: turned * laser(radii, 0.05) + through * fresnel_rings(radii, r, weights, 0.15) @ inside


def resonant(f, diameter, reflectance):
    """The length at which the mode of least loss comes round in phase."""
    r, weights = gauss(0, diameter / 2, 60)
    values = np.linalg.eigvals(1j * thin(r, f)[:, None] * fresnel_rings(r, r, weights, 0.2))
    return 0.1 - RED * np.angle(values[np.abs(values).argmax()]) / (2 * np.pi)


@pytest.mark.parametrize(
    ("f", "diameter", "reflectance"), [(0.3, 1e-3, 0.9), (0.3, 1.3e-3, 0.9999), (1e9, 2e-3, 0.98), (-0.5, 2e-3, 0.9)]
)
def test_a_cavity_with_a_lit_rim_agrees_with_fox_and_li(f, diameter, reflectance):
    length = resonant(f, diameter, reflectance)
    found = (system := cavity(f, diameter, length, reflectance))()["end"]
    assert error(found, fox_and_li(f, diameter, length, reflectance)(np.hypot(*mesh(found.grid)))) < 1e-4
    assert set(bases(system).values()) == {"radial"}


def test_a_cavity_loses_the_power_that_misses_its_rim():
    length = resonant(0.3, 7e-4, 0.9)
    system = cavity(0.3, 7e-4, length, end=(el.Detector(),))
    (r, weights), field = gauss(0, 0.03, 1000), fox_and_li(0.3, 7e-4, length)
    truth = np.sum(2 * np.pi * r * weights * np.abs(field(r)) ** 2)
    assert float(system().metrics["end"]["power"]) == approx(truth, 1e-3) and truth < 0.9
    assert bases(system)["end"] == "radial"


def test_the_derivative_of_a_cavity_by_its_rim():
    length, diameter = resonant(0.3, 1e-3, 0.9), torch.tensor(1e-3, dtype=torch.float64, requires_grad=True)
    (slope,) = torch.autograd.grad(cavity(0.3, diameter, length)()["end"].data[10, 10].abs(), diameter)
    ends = [abs(fox_and_li(0.3, 1e-3 + step, length)(0.0)) for step in (-1e-7, 1e-7)]
    assert float(slope) == approx((ends[1] - ends[0]) / 2e-7, 1e-3)


def test_a_cavity_whose_light_misses_its_rim_is_left_to_cartesian_grids():
    assert bases(cavity(0.3, 0.0254))["end"] == "Cartesian"


def two_beams(ratio=1.0):
    """They cross on one slit."""
    system = osy.System(RED).add("slit", el.Aperture("square", (3e-4, 2e-3)))
    for name, side, power in (("left", -1, 1.0), ("right", 1, ratio)):
        system.add(name, el.Gaussian(3e-4, power=power, center=(side * 1e-4, side * 2e-4), tilt=(-side * 2e-3, 0)))
        system.connect(name, "slit", 0.05, "fresnel")
    return system.add("end", el.Detector(), osy.Grid(41, 3e-5)).connect("slit", "end", 0.1, "fresnel")


def test_beams_that_merge_are_a_sum_of_separable_terms():
    def along(at, center, sine, width):
        steps = ("gaussian", 3e-4, center), ("tilt", sine, center), ("space", 0.05)
        return line_truth([*steps, ("pieces", [(-width / 2, width / 2, 1)]), ("space", 0.1)], at.numpy(), RED)

    result = (system := two_beams(0.25))()
    x, y = result["end"].grid.x, result["end"].grid.y
    truth = sum(
        size * along(y, side * 2e-4, 0, 2e-3)[:, None] * along(x, side * 1e-4, np.sin(-side * 2e-3), 3e-4)
        for side, size in ((-1, 1), (1, 0.5))
    )
    truth = truth * gaussian(0, 3e-4) * carrier(0.15, RED)
    assert error(result["end"], truth) < 1e-4 and bases(system)["end"] == "separable"
    assert float(result.metrics["end"]["power"]) == approx(np.sum(np.abs(truth) ** 2) * 3e-5**2, 1e-3)
    assert measured_errors(*system._bench(), system._planned()[0].sampling)["end"] < 1e-4
    assert result["slit"].power() > 0.1


@pytest.mark.parametrize("reflectance", [0.3, 0.0])
def test_an_interferometer_with_a_slit_agrees_with_the_cartesian(reflectance, request):
    def run():
        system = osy.System(RED).add("laser", el.Gaussian(3e-4)).add("slit", el.Slit(4e-4))
        system.add("split", el.BeamSplitter(reflectance)).add("join", el.BeamSplitter())
        system.add("lens", el.CylindricalLens(0.2, profile="parabolic")).add("end", el.Detector(), osy.Grid(31, 3e-5))
        edges = ("laser", "split.a", 0), ("split.c", "slit", 0.02), ("slit", "join.a", 0.05), ("split.d", "lens", 0.03)
        for edge in (*edges, ("lens", "join.b", 0.04), ("join.c", "end", 0.05)):
            system.connect(*edge, "fresnel" if edge[2] else "auto")
        return system(), bases(system)["end"]

    found, basis = run()
    request.getfixturevalue("cartesian")
    expected, _ = run()
    assert basis == "separable" and error(found["end"], expected["end"]) < 1e-3
    assert float(found.metrics["end"]["peak"]) == approx(float(expected.metrics["end"]["peak"]), 2e-3)


PHASES = np.random.default_rng(1).uniform(0, 2, (6, 6))


def filtered(iris=1.5e-3, end=None, **settings):
    """A lit iris, a spatial filter, and an SLM."""
    head = el.Gaussian(1e-3), 0.05, el.Aperture("circle", iris), 0.05, lens(0.03), 0.03, el.Aperture("circle", 3e-5)
    slm, end = el.SLM(2e-4, phase=PHASES), end or (el.Detector(), osy.Grid(21, 5e-5))
    return bench(RED, *head, 0.03, lens(0.03), slm, 0.2, end, method="fresnel", **settings)


def filtered_truth(grid, iris=1.5e-3):
    nodes = [gauss(0, radius, cycles) for radius, cycles in ((5e-3, 800), (iris / 2, 60), (1.5e-5, 5))]
    light = fresnel_rings(nodes[1][0], *nodes[0], 0.05) @ gaussian(nodes[0][0], 1e-3)
    # The iris stands 50 mm before the lens, and the pinhole in its focal plane.
    (r, weights), (s, areas), rate = nodes[1], nodes[2], np.pi / (RED * 0.03)
    kernel = np.exp(1j * rate * (1 - 0.05 / 0.03) * s[:, None] ** 2) * scipy.special.j0(2 * rate * s[:, None] * r)
    light = -2j * rate * carrier(0.08, RED) * kernel @ (light * r * weights)
    cells = [gauss(low, low + 2e-4, 1) for low in np.arange(-3, 3) * 2e-4]
    x, widths = (np.concatenate(parts) for parts in zip(*cells, strict=True))
    radii = np.hypot(x, x[:, None])
    light = fresnel_rings(radii, s, areas, 0.03) @ light * thin(radii, 0.03)
    light = light * np.exp(1j * PHASES).repeat(len(x) // 6, 0).repeat(len(x) // 6, 1)
    step = np.exp(1j * np.pi / (RED * 0.2) * (grid.x.numpy()[:, None] - x) ** 2) * widths
    return step @ light @ step.T * carrier(0.2, RED) / (0.2j * RED)


def test_the_stretch_before_a_pinhole_runs_on_a_radius():
    system = filtered()
    for iris in (1.5e-3, 1.5e-3, 1.501e-3, 1e-3):  # from a trial, by its plan, by a kept plan, and by a new one
        system["1"].size = iris
        result = system()
        assert error(result["end"], filtered_truth(result["end"].grid, iris)) < 1e-3
    assert [bases(system)[name] for name in ("1", "2", "3", "end")] == ["radial", "radial", "Cartesian", "Cartesian"]
    assert set(result) == set(system.graph) and 0.3 < result["1"].power() < 0.5
    assert 0 < measured_errors(*system._bench(), system._planned()[0].sampling)["end"] < 1e-3


def test_a_bench_in_parts_counts_the_power_of_its_source(request):
    def metrics():
        return filtered(end=el.SiteArray(2, 4e-4, 1e-4))().metrics["end"]

    found = metrics()
    request.getfixturevalue("cartesian")
    assert float(found["efficiency"]) == approx(float(metrics()["efficiency"]), 2e-3)


def test_a_derivative_passes_from_one_part_to_the_next():
    iris = torch.tensor(1.5e-3, dtype=torch.float64, requires_grad=True)
    field = (system := filtered(iris))()["end"]
    ends = [abs(filtered_truth(field.grid, 1.5e-3 + step)[10, 10]) for step in (-1e-7, 1e-7)]
    assert float(torch.autograd.grad(field.data[10, 10].abs(), iris)[0]) == approx((ends[1] - ends[0]) / 2e-7, 2e-3)
    assert bases(system)["1"] == "radial"


@pytest.mark.parametrize("device", ["accelerator"], indirect=True)
@pytest.mark.parametrize("make", [lambda: cavity(0.3, 1e-3), two_beams, filtered])
def test_the_device_is_followed(make, device):
    expected, found = (system := make())()["end"].data, system.to(device)()["end"].data
    assert found.device.type == device.type and error(found.cpu(), expected) < 1e-4
