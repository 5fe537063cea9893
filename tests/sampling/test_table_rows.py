"""Benches as they stand on tables: gratings behind irises, pupils made of branches, tilted detectors and fibres."""

import math
import sys

import emulated_device
import numpy as np
import pytest
import torch
from benches import bench, from_spectrum, gauss, lens, round_error, round_step, to_spectrum
from lens_truth import behind_lens, spreading
from lens_truth import gaussian as gaussian_rays
from truth import approx, array, error, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el

pytestmark = pytest.mark.usefixtures("cartesian")

RED = 633e-9


def fresnel_matrix(to, nodes, weights, z):
    """The Fresnel integral along one axis, [to, node], with half of exp(ikz)."""
    phase = np.pi * ((to[:, None] - nodes) ** 2 / z + np.fmod(z, 2 * RED)) / RED
    return np.exp(1j * phase) * weights / np.sqrt(1j * RED * z)


def behind_strips(light, lines, weights, left, right, grid, z, cycles):
    """The Fresnel integral of light(x, y) over an opening that runs from `left` to `right` on each line of y."""
    parts, shares = gauss(0, 1, cycles)
    rows = [
        fresnel_matrix(array(grid.x), x, shares * (high - low), z) @ light(x, y)
        for y, low, high in zip(lines, left, right, strict=True)
        for x in [low + (high - low) * parts]
    ]
    return fresnel_matrix(array(grid.y), lines, weights, z) @ np.array(rows)


def gaussian(x, y, waist=1e-3):
    return (2 / np.pi) ** 0.5 / waist * np.exp(-(x**2 + y**2) / waist**2)


def test_slits_behind_an_iris():
    """Each order of the grating gives the iris's own pattern, moved aside."""
    period, first, second, view = 1e-4, 0.03, 0.2, osy.Grid(21, 1e-3 / 21)
    parts = el.Gaussian(5e-4), el.Aperture("circle", 1e-3), first, el.Grating(period, "slits"), second
    found = bench(RED, *parts, (el.Detector(), view), method="fresnel")()["end"]
    (r, weights), z, (x, y) = gauss(0, 5e-4, 150), first + second, map(array, view.coordinates())
    chirped, expected = gaussian(r, 0, 5e-4) * np.exp(1j * np.pi * r**2 / (RED * z)), 0
    for order in (0, *range(-31, 32, 2)):
        radii = np.hypot(x - order * RED * second / period, y)
        pattern = to_spectrum(chirped, r, weights, radii.ravel() / z, RED).reshape(radii.shape) / (1j * RED * z)
        cycles = order * x / period - RED * second * (order / period) ** 2 / 2 + (radii**2 / (2 * z) + z % RED) / RED
        expected = expected + np.sinc(order / 2) / 2 * pattern * np.exp(2j * np.pi * cycles)
    assert error(found.data, expected) < 1e-3


VIEW, DISTANCE = osy.Grid(15, 1.5e-4), 0.5


def branched(*branches, source=None, end=None, distance=DISTANCE, wavelength=RED):
    """A source, parallel rows of elements in its plane, and from the end of each a like edge to the detector."""
    system = osy.System(wavelength).add("laser", source or el.Gaussian(1e-3))
    system.add("end", *((end,) if end else (el.Detector(), VIEW)))
    for number, branch in enumerate(branches):
        last = "laser"
        for step, element in enumerate(branch):
            system.add(name := f"{number}-{step}", element).connect(last, name)
            last = name
        system.connect(last, "end", distance, "fresnel")
    return system


def behind_sector(signs, light=gaussian, radius=1e-3):
    angles, weights = gauss(0, np.pi / 2, 10)
    chords = radius * np.cos(angles)
    ends = np.sort([0 * chords, signs[0] * chords], 0)
    return behind_strips(light, signs[1] * radius * np.sin(angles), weights * chords, *ends, VIEW, DISTANCE, 10)


QUADRANTS = [(1, 1), (-1, 1), (-1, -1), (1, -1)]


def sector(signs):
    return [el.Aperture("circle", 2e-3), el.Aperture("square", 1e-3, center=(signs[0] * 5e-4, signs[1] * 5e-4))]


def test_halves_of_a_pupil_need_the_samples_of_the_whole():
    halves = [[el.Aperture("circle", 2e-3), el.Aperture("square", (1e-3, 2e-3), center=(x, 0))] for x in (-5e-4, 5e-4)]
    system, whole = branched(*halves), branched([el.Aperture("circle", 2e-3)])
    assert error(system()["end"].data, sum(map(behind_sector, QUADRANTS))) < 1e-3
    assert system.plan().grids["1-1"].shape == whole.plan().grids["0-0"].shape


def test_sectors_with_phases_keep_their_own_fields():
    system = branched(*([*sector(signs), el.Mask(torch.tensor(1j**n))] for n, signs in enumerate(QUADRANTS)))
    result = system()
    assert error(result["end"].data, sum(1j**n * behind_sector(signs) for n, signs in enumerate(QUADRANTS))) < 1e-3
    x, y = map(array, result["1-2"].grid.coordinates())
    is_off_edges = np.minimum(np.minimum(abs(x), abs(y)), abs(np.hypot(x, y) - 1e-3)) > 2e-4
    disc = gaussian(x, y) * (np.hypot(x, y) < 1e-3)
    for name, expected in {"1-0": disc, "1-2": 1j * disc * (x < 0) * (y > 0), "2-1": disc * (x < 0) * (y < 0)}.items():
        assert error(array(result[name].data)[is_off_edges], expected[is_off_edges]) < 0.05


def test_thirty_six_hexagons_with_pistons_and_tilts():
    size, cells = 3e-4, [(q, r) for q in range(-3, 4) for r in range(-3, 4) if 0 < max(abs(q), abs(r), abs(q + r)) < 4]
    lines, weights = map(np.concatenate, zip(gauss(-size / 2, 0, 1), gauss(0, size / 2, 1), strict=True))
    branches, expected, half = [], 0, (size - abs(lines)) / 3**0.5
    for number, (q, r) in enumerate(cells):
        (a, b), piston, tilt = (size * r * 0.75**0.5, size * (q + r / 2)), 0.3 * number, 0.2 * math.sin(number)
        plate = el.Zernike({1: piston, 2: tilt}, 2e-4, center=(a, b))
        branches.append([el.Polygon(6, size / 0.75**0.5, center=(a, b)), plate])

        def light(x, y, phase=(piston, 2 * tilt / 2e-4, a)):
            return gaussian(x, y) * np.exp(1j * (phase[0] + phase[1] * (x - phase[2])))

        expected = expected + behind_strips(light, b + lines, weights, a - half, a + half, VIEW, DISTANCE, 1)
    system = branched(*branches)
    assert error(system()["end"].data, expected) < 1e-3
    assert max(system.plan().grids["0-0"].shape) < 300


@pytest.mark.parametrize("as_pixel", [False, True])
def test_branches_that_overlap_interfere(as_pixel):
    """Squares of 1 mm² overlap by half, so the power is that of 1 + |1 + t|²/2 mm², for each t in a batch."""
    phases = torch.tensor([0.0, 2.0, math.pi], dtype=torch.float64)
    second = (
        [el.Mask(torch.exp(1j * phases)[:, None, None], pitch=1e-3, center=(5e-4, 0))]
        if as_pixel
        else [el.Aperture("square", 1e-3, center=(5e-4, 0)), el.Zernike({1: phases}, 5e-3)]
    )
    wave = el.PlaneWave(irradiance=1e6)
    metrics = branched([el.Aperture("square", 1e-3)], second, source=wave, end=el.Detector(), distance=0)().metrics
    both = abs(1 + np.exp(1j * array(phases))) ** 2
    assert array(metrics["end"]["power"]) == approx(1 + both / 2, 1e-3)
    assert array(metrics["end"]["peak"]) == approx(1e6 * np.maximum(both, 1), 1e-3)


@pytest.mark.parametrize("outside", [[el.Annulus(6e-4)], []])
def test_a_phase_dot_made_of_two_branches(outside):
    """The dot's own light is added to the whole beam, or takes the place of what an opaque disc has stopped."""
    found = branched([el.Aperture("circle", 6e-4), el.Mask(torch.tensor(1j))], outside)()["end"]
    lines, weights = gauss(-5e-3, 5e-3, 100)
    beam = fresnel_matrix(array(VIEW.x), lines, weights, DISTANCE) @ gaussian(lines, 0)
    dot = sum(behind_sector(signs, radius=3e-4) for signs in QUADRANTS)
    assert error(found.data, np.outer(beam, beam) / gaussian(0, 0) + (1j - len(outside)) * dot) < 1e-3


def test_a_zernike_sensor_made_of_two_branches():
    wavelength, focal_length, radius = RED, 0.1, 17e-6
    system = bench(wavelength, el.Gaussian(1e-3), focal_length, el.ThinLens(focal_length))
    system.add("dot", el.Aperture("circle", 2 * radius)).add("delay", el.Mask(torch.tensor(1j)))
    system.add("rest", el.Annulus(2 * radius)).add("lens", el.ThinLens(0.1)).add("camera", el.Detector(window=3e-3))
    system.connect("end", "dot", 0.1).connect("dot", "delay").connect("delay", "lens", 0.1)
    system.connect("end", "rest", 0.1).connect("rest", "lens", 0.1).connect("lens", "camera", 0.1)
    (r, weights), (sines, shares) = gauss(0, 5e-3, 5), gauss(0, radius / focal_length, 5)
    spectrum = to_spectrum(gaussian(r, 0), r, weights, sines, RED)

    def truth(radii):
        image = gaussian(radii, 0) + (1j - 1) * from_spectrum(spectrum, sines, shares, 0.0, radii, RED)
        return -image * np.exp(2j * np.pi * (0.4 % RED) / RED)

    assert round_error(system()["camera"], truth) < 1e-3
    assert max(system.plan().grids["dot"].shape) < 300


@pytest.mark.parametrize(("argument", "value"), [("piston", 0.7), ("size", 8e-4)])
def test_gradients_reach_each_branch(argument, value):
    def on_axis(changed):
        values = {"piston": 0.7, "size": 8e-4, argument: changed}
        moved = [el.Aperture("square", values["size"], center=(5e-4, 0)), el.Zernike({1: values["piston"]}, 5e-3)]
        return branched([el.Aperture("square", 8e-4, center=(-5e-4, 0))], moved)()["end"].data[7, 7].real

    def truth(changed):
        values, total = {"piston": 0.7, "size": 8e-4, argument: float(changed)}, 0
        for middle, half, piston in ((-5e-4, 4e-4, 0), (5e-4, values["size"] / 2, values["piston"])):
            lines, weights = gauss(-half, half, 5)
            ends = 0 * lines + middle - half, 0 * lines + middle + half
            total += np.exp(1j * piston) * behind_strips(gaussian, lines, weights, *ends, VIEW, DISTANCE, 5)[7, 7]
        return total.real

    assert slope_by_autograd(on_axis, value) == approx(slope_by_differences(truth, value, 1e-4 * value), 3e-3)


def tilted_truth(sines, weights, spectrum, across, along, tilt, distance, wavelength):
    """Round light, by its spectrum, on a plane that is turned about the axis `across`: [along, across]."""
    rows = (
        from_spectrum(
            spectrum, sines, weights, distance + u * np.sin(tilt), np.hypot(across, u * np.cos(tilt)), wavelength
        )
        for u in along
    )
    return np.array(list(rows))


def waist_on_tilted_plane(grid, tilt, waist=3e-6, distance=2e-4):
    sines, weights = gauss(0, 0.4, 100)
    spectrum = np.pi * waist**2 * np.exp(-((np.pi * waist * sines / RED) ** 2))
    return tilted_truth(sines, weights, spectrum, array(grid.y), array(grid.x), tilt, distance, RED).T


def test_a_small_waist_fed_onto_a_tilted_detector():
    grid, tilt = osy.Grid(32, 1e-6), math.radians(35)
    x, y = grid.coordinates()
    system = bench(RED, el.Plane(), 2e-4, el.Detector(window=1e-4, tilt=(tilt, 0)))
    fed = {"0": osy.Field(torch.exp(-(x**2 + y**2) / 3e-6**2), grid, RED)}
    found = system(fed)["end"]
    some = osy.Grid.from_axes(found.grid.x[::20], found.grid.y[::20])
    assert error(found.data[::20, ::20], waist_on_tilted_plane(some, tilt)) < 1e-3
    assert "plane waves, 1 transform" in str(system.plan(fed))


def test_the_tilt_of_a_detector_has_its_derivative():
    view, scale = osy.Grid((6, 5), 5e-6), (2 / np.pi) ** 0.5 / 3e-6

    def at_corner(tilt):
        return bench(RED, el.Gaussian(3e-6), 2e-4, (el.Detector(tilt=(tilt, 0)), view))()["end"].data[1, 0].real

    slope = slope_by_differences(lambda tilt: scale * waist_on_tilted_plane(view, float(tilt))[1, 0].real, 0.6, 1e-6)
    assert slope_by_autograd(at_corner, 0.6) == approx(slope, 3e-3)


def test_a_detector_tilted_through_a_decentred_focus():
    """The plane is turned about the axis, so it meets the beam 0.5 mm later, at the focus."""
    center, view = (0, 5e-4), osy.Grid(15, 4e-6, (0, 5e-4 * 2**0.5))
    parts = el.Gaussian(2e-3, center=center), el.ThinLens(0.05, center=center), 0.0495
    found = bench(550e-9, *parts, (el.Detector(tilt=(0, np.pi / 4)), view))()["end"]
    r, weights = gauss(0, 8e-3, 40)
    light, x = gaussian(r, 0, 2e-3) * lens(r, 0.05, 550e-9), array(view.x)
    shifts = (array(view.y) - view.center[1]) / 2**0.5
    assert (
        error(found.data, np.array([round_step(light, r, weights, 0.05 + s, np.hypot(x, s), 550e-9) for s in shifts]))
        < 1e-3
    )


@pytest.mark.parametrize(
    ("radius", "distance", "window", "rim"),
    [(0.0515, 0.0974, 4e-4, {}), (0.0258, 0.0475, 4.6e-4, {"diameter": 0.0127})],
)
def test_a_window_on_the_flank_of_a_tilted_singlets_spot(radius, distance, window, rim):
    """Only rays from one side of the pupil arrive, but the other side's light must not be cut off."""
    surfaces, view = (
        [{"radius": radius, "thickness": 4e-3, "material": 1.515}, {}],
        osy.Grid((15, 5), (window / 15, 2e-5)),
    )
    singlet = el.Lens(surfaces=[surfaces[0] | rim, {}], tilt=(0.2, 0))
    found = bench(RED, el.Gaussian(1e-3), singlet, distance, (el.Detector(), view))()["end"]
    rays = gaussian_rays(1e-3, spreading=spreading(surfaces, 1e-3, RED))
    assert error(found.data, behind_lens(surfaces, RED, rays, distance, view, nodes=(150, 450), tilt=0.2)) < 1e-3


def test_branches_in_a_dispersive_medium_share_a_plane():
    system = branched(*map(sector, QUADRANTS))
    system.index = "water"
    assert "sum of branches" in str(system.plan())


@pytest.mark.parametrize("is_tilted", [False, True])
def test_branches_and_tilted_detectors_on_a_device(counts, is_tilted):
    def system():
        if is_tilted:
            return bench(RED, el.Gaussian(1e-4), 1e-3, el.Detector(tilt=(0.5, 0)))
        plates = ([*sector(signs), el.Zernike({2: 0.5}, 1e-3)] for signs in QUADRANTS[:2])
        return branched(*plates, end=el.Detector(), distance=0)

    found = system().to(emulated_device.DEVICE)().metrics["end"]
    for name in ("power", "peak"):
        assert float(found[name]) == approx(float(system()().metrics["end"][name]), 1e-4)


class Greedy(osy.Element):
    def __init__(self, allocate):
        super().__init__()
        self._allocate = allocate

    def forward(self, field):
        return self._allocate(2**55)


@pytest.mark.parametrize("allocate", [np.empty, torch.empty, bytearray])
def test_a_failed_allocation_is_a_resource_error(allocate):
    system = bench(RED, el.Gaussian(1e-3), Greedy(allocate), grid=osy.Grid(32, 2.5e-4))
    with pytest.raises(osy.plugin.ResourceError, match=r"memory ran out.*smaller"):
        system()


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_the_limit_on_the_address_space_counts():
    import resource
    from pathlib import Path

    limits = resource.getrlimit(resource.RLIMIT_AS)
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    system = bench(RED, el.Gaussian(1e-3), 0.1, el.Detector(), grid=osy.Grid(4096, 2e-6))
    resource.setrlimit(resource.RLIMIT_AS, (used + 2**28, limits[1]))
    try:
        assert osy.plugin.free_memory(torch.device("cpu")) < 2**29
        with pytest.raises(osy.plugin.ResourceError, match="needs about"):
            system()
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
