"""`wgs` through a system, and sites that are a list of points."""

import copy

import numpy as np
import pytest
import torch
from examples_of_elements import TITANIA
from truth import approx, error, kernel

import optisys as osy
from optisys import elements as el

WAVELENGTH, FOCUS, PIXEL, WAIST = 633e-9, 20e-3, 10e-6, 0.3e-3
RADIUS = 12e-6
POINTS = [
    [0, 80e-6, 0],
    [-110e-6, 30e-6, 1.2e-3],
    [90e-6, -70e-6, -1.5e-3],
    [10e-6, -120e-6, 0.4e-3],
    [130e-6, 90e-6, 0],
]

FILE = """
wavelength: 633 nm
parameters: {pattern: checkerboard, waist: 0.3 mm}
nodes:
  laser: {type: gaussian, waist: $waist, center: [50 um, 0]}
  slm: {type: slm, pixels: [128, 96], pixel_pitch: 10 um, phase: {wgs: {through: atoms, overrides: {pattern: all_on}}}}
  lens: {type: thin_lens, focal_length: 20 mm}
  dmd: {type: dmd, pixel_pitch: 7.5 um, super_cell: 10, sites: 3, pattern: $pattern}
  atoms: {type: site_array, sites: 3, pitch: 75 um, radius: 12 um, lit: $pattern}
edges:
  - {from: laser, to: slm}
  - {from: slm, to: lens}
  - {from: lens, to: dmd, distance: 20 mm}
  - {from: dmd, to: atoms, distance: 50 um}
"""


def bench(sites=None, device=None, light=None, grid=None, **recipe):
    phase = {"wgs": {"through": "traps"} | recipe}
    device = (device or (lambda phase: el.SLM(PIXEL, (128, 96), phase)))(phase)
    system = osy.System(WAVELENGTH, grid).add("laser", light or el.Gaussian(WAIST)).add("slm", device)
    system.add("lens", el.ThinLens(FOCUS)).add("traps", sites or el.SiteArray(4, 70e-6, RADIUS))
    return system.connect("laser", "slm").connect("slm", "lens").connect("lens", "traps", FOCUS)


def powers_by_plain_sum(phase, points):
    """Rayleigh-Sommerfeld from 2 × 2 Gauss points in each pixel, onto a polar rule in each disc."""
    x, y = (((np.arange(n) - (n - 1) / 2)[:, None] + np.array([-1, 1]) / 12**0.5).ravel() * PIXEL for n in (128, 96))
    squares = x**2 + y[:, None] ** 2
    light = (2 / np.pi) ** 0.5 / WAIST * np.exp(-squares / WAIST**2) * np.kron(np.exp(1j * phase), np.ones((2, 2)))
    light = light * np.exp(-2j * np.pi / WAVELENGTH * np.sqrt(squares + FOCUS**2)) * PIXEL**2 / 4
    nodes, weights = np.polynomial.legendre.leggauss(3)
    offsets = RADIUS * np.sqrt((nodes[:, None] + 1) / 2) * np.exp(2j * np.pi * np.arange(8) / 8)

    def power(a, b, z):
        fields = [
            (light * kernel(a + at.real - x, b + at.imag - y[:, None], FOCUS + z, WAVELENGTH)).sum()
            for at in offsets.ravel()
        ]
        return np.pi * RADIUS**2 * (np.abs(fields) ** 2).reshape(3, 8).mean(1) @ weights / 2

    return np.array([power(*point) for point in points])


def test_points_out_of_focus_get_their_weights_by_an_independent_sum():
    weights = np.array([1, 2, 1, 0.5, 1])
    system = bench(el.SiteArray(POINTS, radius=RADIUS, lit=[1, 1, 1, 1, 0]), weights=weights)
    metrics = system().metrics["traps"]
    truth = powers_by_plain_sum(system["slm"].phase.numpy(), POINTS)
    assert error(metrics["site_powers"], truth) < 1e-3
    assert list(truth[:4] / truth[0]) == approx(list(weights[:4]), rel=2e-3)
    # A focus of this beam puts 80 % of its power into a disc; one that is 1.2 mm off would put 45 % there.
    assert float(metrics["efficiency"]) > 0.62 and float(metrics["crosstalk_db"]) < -15


DEVICES = {
    "vector light": {"light": el.Gaussian(WAIST, polarization="left")},
    "tilted light": {"light": el.Gaussian(WAIST, tilt=(0.004, 0), center=(0, 1e-4))},
    "modes": {"light": el.GaussianSchell(WAIST, coherence_length=1.5e-3)},
    "levels and gaps": {"device": lambda phase: el.SLM(PIXEL, (128, 96), phase, 256, 0.9)},
    "another wavelength": {"device": lambda phase: el.SLM(PIXEL, (128, 96), phase, wavelength=700e-9)},
    "metasurface": {"device": lambda phase: el.Metasurface(1e-3, PIXEL, phase, "circle")},
    "pillars": {"device": lambda phase: el.PillarMetasurface(TITANIA, PIXEL, 1e-3, phase)},
    "crosstalk on a grid": {
        "device": lambda phase: el.SLM(2 * PIXEL, (64, 48), phase, crosstalk=0.3),
        "grid": osy.Grid(384, 4e-6),
    },
}


@pytest.mark.parametrize("name", DEVICES)
def test_the_real_device_gives_even_spots(name):
    system = bench(**copy.deepcopy(DEVICES[name]))
    system.max_loss = 0.1
    with torch.no_grad():
        metrics = system().metrics["traps"]
    assert float(metrics["uniformity"]) > 0.998 and float(metrics["efficiency"]) > 0.45


def test_it_is_worked_out_once_after_the_overrides_and_saved_as_its_array(write, tmp_path):
    system = osy.load(write(text=FILE), {"waist": "0.25 mm"})
    phase = system["slm"].phase
    assert phase.shape == (96, 128) and not torch.equal(phase, osy.load(write(text=FILE))["slm"].phase)
    assert system["atoms"].lit == "checkerboard"
    system.save(tmp_path / "saved.yaml")
    assert "wgs" not in (tmp_path / "saved.yaml").read_text()
    for pattern in ("all_on", ["100", "011", "101"]):
        saved = osy.load(tmp_path / "saved.yaml", {"pattern": pattern})
        assert torch.equal(saved["slm"].phase, phase) and float(saved().metrics["atoms"]["uniformity"]) > 0.998


def test_the_seed_sets_the_design_whatever_the_mode_of_autograd():
    def phase(seed):
        (system := bench(seed=seed, iterations=30)).plan()
        return system["slm"].phase

    with torch.inference_mode():
        first = phase(1)
    assert torch.equal(first, phase(1)) and not torch.equal(first, phase(2))


def test_a_site_that_no_light_can_reach_draws_a_warning():
    system = bench(el.SiteArray([[0, 0], [50e-6, 0], [0, 1.266e-3]], radius=RADIUS))  # a zero of the pixels' envelope
    with pytest.warns(osy.SamplingWarning, match="node 'slm': wgs leaves the powers at 'traps' up to"):
        system.plan()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bench(through="trap")(), "no site_array 'trap'. Did you mean 'traps'"),
        (lambda: bench(through="lens")(), "no site_array 'lens'"),
        (lambda: bench(weights=[1, 2])(), r"weights must be powers of the sites' shape \(4, 4\)"),
        (lambda: bench(el.SiteArray(4, 70e-6, RADIUS, "all_off"))(), "no lit site"),
        (lambda: bench(pitch=1e-5), "no argument 'pitch'"),
        (lambda: bench(overrides={"lens.focus": 1})(), "no argument 'focus'"),
        (lambda: bench(overrides={"wavelength": [6e-7, 7e-7]})(), "has a batch"),
        (lambda: bench()["slm"](osy.Field(np.ones((4, 4)), osy.Grid(4, PIXEL), WAVELENGTH)), "needs a whole system"),
        (lambda: el.SiteArray([[0, 0, 0, 0]], radius=1e-6), r"each \[x, y\] or \[x, y, defocus\]"),
        (lambda: el.SiteArray(POINTS, 1e-5, 1e-6), "a list of points has none"),
        (lambda: el.SiteArray(POINTS, radius=1e-6, lit="checkerboard"), "needs a lattice"),
        (lambda: el.SiteArray(POINTS, radius=1e-6, lit="101"), "1 rows of 5"),
        (lambda: el.SiteArray(3, radius=1e-6), "needs the argument 'pitch'"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(osy.OptisysError, match=message):
        make()


def gaussian_bench(sites, grid=None):
    system = osy.System(WAVELENGTH, grid, tolerance=None if grid else 1e-4).add("beam", el.Gaussian(30e-6))
    return system.add("sites", sites).connect("beam", "sites", 1e-3)


@pytest.mark.parametrize("count", [2, 30])
@pytest.mark.parametrize("grid", [None, osy.Grid(160, 2e-6)])
def test_each_site_is_read_on_its_own_plane(count, grid):
    z = torch.linspace(-4e-3, 6e-3, count, dtype=torch.float64).requires_grad_(count > 2)
    points = torch.stack([0 * z, 0 * z, z], -1)
    powers = gaussian_bench(el.SiteArray(points, radius=20e-6), grid)().metrics["sites"]["site_powers"]
    truth = 1 - torch.exp(-2 * (20 / 30) ** 2 / (1 + ((z + 1e-3) * WAVELENGTH / (np.pi * 30e-6**2)) ** 2))
    assert error(powers, truth) < (2e-3 if grid else 1e-4)
    if z.requires_grad:
        assert error(*(torch.autograd.grad(item.sum(), z)[0] for item in (powers, truth))) < 5e-3


@pytest.mark.parametrize("count", [5, 26])
def test_a_lattice_and_the_list_of_its_points_read_alike(count, tmp_path):
    lattice = el.SiteArray((count, count + 1), 3e-6, 1e-6, magnification=(-1, 1), center=(2e-6, 0))
    x, y = lattice.positions()
    listed = gaussian_bench(el.SiteArray(torch.cartesian_prod(y, x).flip(-1), radius=1e-6))
    listed.save(tmp_path / "listed.yaml")
    width = 30e-6**2 * (1 + (1e-3 * WAVELENGTH / (np.pi * 30e-6**2)) ** 2)
    squares = (x**2 + y[:, None] ** 2) / width
    truth = 2e-12 / width * torch.exp(-2 * squares) * (1 + 1e-12 / width * (2 * squares - 1))
    assert error(gaussian_bench(lattice)().metrics["sites"]["site_powers"], truth) < 1e-4
    assert error(osy.load(tmp_path / "listed.yaml")().metrics["sites"]["site_powers"], truth.flatten()) < 1e-4


def test_a_list_of_points_has_its_report_and_its_polarisation(cli, write, tmp_path):
    text = """
wavelength: 633 nm
nodes:
  beam: {type: gaussian, waist: 30 um, polarization: left}
  sites: {type: site_array, sites: [[0, 0], [20 um, 5 um, 1 mm], [90 um, 0]], radius: 5 um, lit: "110", polarization: x}
edges: [{from: beam, to: sites, distance: 1 mm}]
"""
    assert cli("run", write(text=text), "-o", "out", "--strict").returncode == 0
    assert osy.load(write(text=text))().metrics["sites"]["site_purity"].tolist() == approx([0.5] * 3, rel=1e-3)


@pytest.mark.parametrize(("radius", "is_listed"), [(10e-6, False), (10e-6, True), (400e-6, False), (400e-6, True)])
def test_sites_beyond_the_light_are_dark(radius, is_listed):
    x = (torch.arange(9).double() - 4) * 6 * radius
    sites = (
        el.SiteArray(torch.stack([x, 0 * x], -1), radius=radius)
        if is_listed
        else el.SiteArray((9, 1), 6 * radius, radius)
    )
    system = osy.System(WAVELENGTH).add("beam", el.Gaussian(8e-6)).add("sites", sites).connect("beam", "sites", 1e-6)
    truth = [0] * 4 + [1 - np.exp(-2 * (radius / 8e-6) ** 2)] + [0] * 4
    assert system().metrics["sites"]["site_powers"].flatten().tolist() == approx(truth, rel=1e-3, abs=1e-8)


def test_no_power_leaks_from_a_bright_site_into_its_neighbours():
    system = osy.System(WAVELENGTH).add("sites", el.SiteArray((5, 1), 60e-6, 10e-6, lit="10101"))
    for number, x in enumerate((-120e-6, 0, 120e-6)):
        system.add(f"beam {number}", el.Gaussian(10e-6, center=(x, 0))).connect(f"beam {number}", "sites", 1e-6)
    assert float(system().metrics["sites"]["site_powers"][0, 1::2].abs().max()) < 1e-9


@pytest.mark.parametrize(("tilt", "focal_length", "waist"), [(0.05, 1e9, 30e-6), (0, 12e-3, 200e-6)])
def test_a_site_out_of_focus_follows_light_that_moves_or_narrows(tilt, focal_length, waist):
    z, q = 12e-3, 1 / (1 / (-1j * np.pi * waist**2 / WAVELENGTH) - 1 / focal_length)
    squared_width = WAVELENGTH / np.pi / (1 / (q + z)).imag
    sites = el.SiteArray([[z * np.tan(tilt), 0, z - 2e-3]], radius=12e-6)
    system = (
        osy.System(WAVELENGTH).add("beam", el.Gaussian(waist, tilt=(tilt, 0))).add("lens", el.ThinLens(focal_length))
    )
    system.add("sites", sites).connect("beam", "lens").connect("lens", "sites", 2e-3)
    assert float(system().metrics["sites"]["site_powers"]) == approx(
        1 - np.exp(-2 * 12e-6**2 / squared_width), rel=1e-2
    )


def test_a_defocus_that_cannot_be_computed_is_refused_or_warned_of():
    def sites():
        return el.SiteArray([[0, 0, 1e-3]], radius=5e-6)

    system = osy.System(WAVELENGTH).add("beam", el.FlatTop("circle", 50e-6)).add("sites", sites())
    with pytest.raises(osy.SamplingError, match="from the plane of a hard edge"):
        system.connect("beam", "sites")()
    system = osy.System(WAVELENGTH).add("beam", el.Gaussian(30e-6), osy.Grid(200, 1e-6))
    with pytest.warns(osy.SamplingWarning, match="its grid cuts the light"):
        system.add("sites", sites(), osy.Grid(48, 1e-6)).connect("beam", "sites", 1e-3)()


def test_a_subsystems_overrides_leave_the_originals_design_alone():
    system = bench()
    osy.System(WAVELENGTH).add("part", el.Subsystem(system, overrides={"laser.waist": WAIST / 2}))()
    assert float(system().metrics["traps"]["uniformity"]) > 0.999


@pytest.mark.parametrize("is_through", [False, True])
def test_wgs_to_a_picture(is_through):
    view, picture = osy.Grid((20, 16), 15e-6, (40e-6, 0)), np.zeros((16, 20))
    picture[3:13, 4:8], picture[9:13, 8:17] = 1, np.linspace(0.3, 0.9, 9)
    ideal = {"pitch": 15e-6, "focal_length": FOCUS, "center": (40e-6, 0), "iterations": 50}
    slm = el.SLM(PIXEL, (128, 96), {"wgs": {"picture": picture} | ({"through": "screen"} if is_through else ideal)})
    system = osy.System(WAVELENGTH).add("laser", el.Gaussian(0.5e-3) if is_through else el.PlaneWave(irradiance=1.0))
    system.add("slm", slm).add("lens", el.ThinLens(FOCUS)).add("screen", el.Detector(), view)
    found = (
        system.connect("laser", "slm").connect("slm", "lens").connect("lens", "screen", FOCUS)()["screen"].irradiance()
    )
    assert error(found * (picture**2).sum() / (found.numpy() * picture).sum(), picture) < 0.05
