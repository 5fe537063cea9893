import focus_truth
import numpy as np
import pytest
import scipy.constants
import torch
from benches import bench
from truth import approx, array, error, mesh, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el

WAVELENGTH, F = 813e-9, 20e-3


def trapped(source, traps, na=0.5, defocus=0.0, **settings):
    return bench(WAVELENGTH, source, el.Objective(F, na), defocus, traps, **settings)().metrics["end"]


def filled_field(points, na=0.5, state=(1, 0)):
    return focus_truth.focus(lambda x, y: np.outer(state, 1 + 0 * x) / (np.pi**0.5 * F * na), points, F, na, WAVELENGTH)


def filling(na=0.5, **source):
    return el.FlatTop("circle", 2 * F * na, **source)


@pytest.mark.parametrize("state", [(1, 0), (1,)])
def test_the_depth_and_the_curvatures_of_a_trap_that_fills_the_pupil(state):
    source = filling(polarization="x" if len(state) == 2 else None)
    metrics = trapped(source, el.TrapArray([[0, 0]], radius="1 um", polarizability="286 au", mass="88 u"))
    middle, *near = (np.abs(filled_field([(0, 0, 0), *(5e-9 * np.eye(3))], state=state)) ** 2).sum(0)
    curvatures = 2 * (middle - np.array(near)) / 5e-9**2
    energy = 286 * 1.64877727e-41 / (2 * scipy.constants.epsilon_0 * scipy.constants.c)
    assert array(metrics["intensities"]) == approx([middle], rel=1e-3)
    assert array(metrics["curvatures"][0]) == approx(curvatures, rel=1e-3)
    assert array(metrics["depths"]) == approx([energy * middle / scipy.constants.k], rel=1e-3)
    frequencies = np.sqrt(energy * curvatures / (88 * scipy.constants.atomic_mass)) / (2 * np.pi)
    assert array(metrics["frequencies"][0]) == approx(frequencies, rel=1e-3)
    assert frequencies[1] / frequencies[0] == approx(1.05 if len(state) == 2 else 1, abs=0.025)


def test_offsets_lead_to_the_peak():
    shift = np.array([0.2e-6, -0.1e-6])
    source = el.Gaussian(8e-3, tilt=np.arcsin(shift / F).tolist(), polarization="x")
    metrics = trapped(source, el.TrapArray([[0, 0, 0], [0.3e-6, 0, -1e-6]], radius="1 um"), defocus=0.5e-6)
    assert array(metrics["offsets"]) == approx(np.array([[0.2, -0.1, -0.5], [-0.1, -0.1, 0.5]]) * 1e-6, abs=2e-9)


def test_a_linear_trap_has_circular_light_at_its_sides():
    metrics = trapped(
        filling(polarization="x"), el.TrapArray([[0, 0], [0.3e-6, 0]], radius="1 um", quantization_axis="y")
    )

    def fractions(x):
        ex, ey, ez = filled_field([(x, 0, 0)])[:, 0]
        parts = np.abs([(ez + 1j * ex) / 2**0.5, ey, (ez - 1j * ex) / 2**0.5]) ** 2
        return parts / parts.sum()

    assert array(metrics["polarization_fractions"]) == approx(np.array([fractions(0), fractions(0.3e-6)]), abs=1e-3)
    slope = (fractions(1e-9) - fractions(-1e-9)) / 2e-9
    assert array(metrics["polarization_gradients"][0, :, 0]) == approx(slope, abs=1e-3 * abs(slope[0]))


def test_the_jones_vector_one_i_drives_sigma_plus():
    system = bench(WAVELENGTH, el.Gaussian(50e-6, polarization=[1, 1j]), el.TrapArray([[0, 0]], radius="50 um"))
    assert array(system().metrics["end"]["polarization_fractions"][0]) == approx([0, 0, 1], abs=1e-6)


def test_crossed_p_beams_have_fringes_of_flux_but_none_of_intensity():
    system = osy.System(WAVELENGTH).add("end", el.Detector(), osy.Grid((41, 3), 20e-9))
    for name, angle in (("left", np.pi / 4), ("right", -np.pi / 4)):
        system.add(name, el.Gaussian(50e-6, direction=(angle, 0), polarization="x")).connect(name, "end")
    light = system()["end"]
    assert light.irradiance().min() < 0.01 * light.irradiance().max()
    assert array(light.intensity()) == approx(2 * 2 / (np.pi * 50e-6**2), rel=2e-3)


def test_sites_in_a_spectrum_and_a_batch():
    waists, traps = torch.tensor([[10e-6], [14e-6]]).double(), el.TrapArray((3, 2), 8e-6, 3e-6)
    metrics = bench([WAVELENGTH, 532e-9], el.Gaussian((waists, waists)), traps)().metrics["end"]
    x, y = mesh(osy.Grid((3, 2), 8e-6))
    expected = 2 / (np.pi * 14e-6**2) * np.exp(-2 * (x**2 + y**2) / 14e-6**2)
    assert metrics["curvatures"].shape == metrics["offsets"].shape == (2, 2, 2, 3, 3)
    assert error(metrics["intensities"][1, 1], expected) < 1e-3
    assert metrics["uniformity"][1, 0] == approx(2 * expected.min() / (expected.max() + expected.min()), rel=1e-3)


@pytest.mark.parametrize("metric", ["intensities", "curvatures", "offsets"])
def test_gradients(metric):
    def measured(angle):
        source = el.Gaussian(8e-3, tilt=(angle, 0.0))
        return trapped(source, el.TrapArray([[0, 0]], radius="1 um"), tolerance=1e-5)[metric].sum()

    assert slope_by_autograd(measured, 1e-5) == approx(slope_by_differences(measured, 1e-5, 5e-7), rel=2e-3)


@pytest.mark.parametrize("polarization", [None, "x"])
def test_wgs_gives_each_trap_its_depth(polarization):
    targets, f, pitch = np.random.default_rng(0).uniform(0.5, 1, (4, 4)), 2e-3, 25e-6
    traps = el.TrapArray(4, 3e-6, 1e-6, center=(9e-6, 0), targets=targets)
    slm = el.SLM(pitch, 80, phase={"wgs": {"through": "end"}})
    system = bench(WAVELENGTH, el.Gaussian(0.4e-3, polarization=polarization), slm, el.Objective(f, 0.7), traps)
    metrics = system().metrics["end"]
    x, y = mesh(osy.Grid(320, pitch / 4))  # the square SLM nearly fits within the pupil, and its corners are dark
    light = np.exp(1j * array(system["1"].phase).repeat(4, 0).repeat(4, 1) - (x**2 + y**2) / 0.4e-3**2)
    cosine = np.sqrt(1 - (x**2 + y**2) / f**2)
    parts = [1 - x**2 / f**2 / (1 + cosine), -x * y / f**2 / (1 + cosine), x / f] if polarization else [1]
    across, up = (
        np.exp(-2j * np.pi / (WAVELENGTH * f) * at.reshape(-1, 1) * x)
        * np.sinc(at.reshape(-1, 1) * pitch / 4 / (WAVELENGTH * f))
        for at in mesh(osy.Grid(4, 3e-6, (9e-6, 0)))
    )
    ratios = sum(np.abs(up @ (light * part / cosine**0.5) @ across.T) ** 2 for part in parts) / targets
    assert metrics["uniformity"] > 0.999
    assert 2 * ratios.min() / (ratios.min() + ratios.max()) > 0.999


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mass": "88 u"}, "need the polarizability too"),
        ({"polarizability": 286}, "write '286 au'"),
        ({"polarizability": "286 au", "mass": 88}, "write '88 u'"),
        ({"quantization_axis": "w"}, "expected x, y, z"),
        ({"targets": [1, 2, 3]}, "the sites' shape"),
        ({"targets": [[1, 1], [1, 0]]}, "Switch it off"),
    ],
)
def test_bad_input_names_its_fix(arguments, message):
    with pytest.raises(osy.OptisysError, match=message):
        el.TrapArray(2, 5e-6, 1e-6, **arguments)


def lattice(degrees, waist, sites, distance=0.0):
    system = osy.System(1064e-9).add("end", el.TrapArray(sites, radius="0.3 um"))
    for name, angle in (("left", np.radians(degrees)), ("right", -np.radians(degrees))):
        system.add(name, el.Gaussian(waist, direction=(angle, 0), polarization="y")).connect(name, "end", distance)
    return system().metrics["end"]


@pytest.mark.parametrize(("degrees", "waist"), [(30, 200e-6), (45, 150e-6), (60, 100e-6)])
def test_a_lattice_has_its_weak_curvatures_too(degrees, waist):
    metrics, sine = lattice(degrees, waist, [[0, 0]]), np.sin(np.radians(degrees))
    expected = [2 * (2 * np.pi * sine / 1064e-9) ** 2, 4 / waist**2, 4 * sine**2 / waist**2]
    assert array(metrics["curvatures"][0] / metrics["intensities"]) == approx(expected, rel=0.02)


def test_a_steep_lattice_along_the_beam():
    expected = 8 / (np.pi * 1e-8) * np.exp(-2 * 0.75 * (np.array([0, 5e-6, 20e-6]) / 1e-4) ** 2)
    assert array(lattice(60, 1e-4, [[0, 0, 0], [0, 0, 5e-6], [0, 0, 20e-6]])["intensities"]) == approx(
        expected, rel=2e-3
    )
    assert array(lattice(60, 1e-4, [[0, 0]], 20e-6)["intensities"]) == approx(expected[2:], rel=2e-3)


def test_a_blue_trap_holds_its_atom_in_the_dark():
    traps = el.TrapArray([[50e-9, 0]], radius="1 um", polarizability="-6500 au")
    metrics = bench(WAVELENGTH, el.LaguerreGauss(5e-3, 1), el.Objective(F, 0.6), traps)().metrics["end"]
    assert array(metrics["offsets"][0, :2]) == approx([-50e-9, 0], abs=1e-9)
