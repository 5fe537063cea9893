"""Light through real lenses, against rays that are traced apart and against waves that use no rays."""

import numpy as np
import pytest
import scipy.special
import torch
from benches import bench
from lens_truth import (
    ASPHERE,
    DOUBLET,
    GERMANIUM_TRIPLET,
    HUBBLE,
    SINGLET,
    TRIPLET,
    behind_lens,
    by_point_eikonal,
    disc,
    gaussian,
    sag,
    spreading,
)
from truth import approx, error, kernel, mesh

import optisys as osy
from optisys import elements as el

RED = 633e-9
TILTS = (0, 0), (1e-3, 0.5e-3), (-0.7e-3, 1e-3)


@pytest.mark.parametrize(
    ("surfaces", "waist", "pitch", "defocus", "nodes"),
    [
        (DOUBLET, 2.5e-3, 30e-6, 0, (130, 320)),
        (SINGLET, 1.5e-3, 8e-6, -2e-4, (500, 160)),
        (ASPHERE, 1.5e-3, 2.5e-6, 0, (100, 128)),
        (TRIPLET, 1.5e-3, 12e-6, 0, (100, 128)),
    ],
    ids=["doublet", "singlet", "asphere", "triplet"],
)
def test_tilted_beams_at_once_are_each_beam_alone(surfaces, waist, pitch, defocus, nodes):
    lens, view = el.Lens(surfaces), osy.Grid(11, pitch)
    distance = float(lens.back_focal_length(RED)) + defocus
    system = osy.System(RED).add("lens", lens).add("end", el.Detector(), view).connect("lens", "end", distance)
    for number, tilt in enumerate(TILTS):
        system.add(f"beam {number}", el.Gaussian(waist, tilt=tilt)).connect(f"beam {number}", "lens")
    beams = (gaussian(waist, tilt, spreading=spreading(surfaces, waist, RED)) for tilt in TILTS)
    assert error(system()["end"], sum(behind_lens(surfaces, RED, beam, distance, view, nodes) for beam in beams)) < 1e-3


@pytest.mark.parametrize("placing", [{}, {"center": (4e-4, -2e-4), "tilt": 0.02}], ids=["upright", "misaligned"])
def test_a_tight_tolerance(placing):
    lens = el.Lens(DOUBLET, center=placing.get("center", 0), tilt=(placing.get("tilt", 0), 0))
    view = osy.Grid(9, 5e-6, (3.5e-4, -2e-4) if placing else 0)
    found = bench(RED, el.Gaussian(2e-3), lens, 0.0972, (el.Detector(), view), tolerance=1e-5)()["end"]
    beam = gaussian(2e-3, spreading=spreading(DOUBLET, 2e-3, RED))
    assert error(found, behind_lens(DOUBLET, RED, beam, 0.0972, view, **placing)) < 1e-5


def test_a_steep_cone_is_collimated():
    """The reversed asphere takes the light of a fibre to a spot again, as a second lens shows."""
    system = bench(
        RED,
        el.Gaussian(1.5e-6),
        6.875e-3,
        el.Lens(ASPHERE, reverse=True),
        0.01,
        el.Lens(ASPHERE),
        6.875e-3,
        el.Fiber(1.5e-6),
    )
    assert system().metrics["end"]["coupling"] == approx(1, abs=2e-3)


def test_a_cylinder_focuses_along_one_axis():
    surfaces = [{"radius": (0.02, np.inf), "thickness": 3e-3, "material": 1.5}, {}]
    lens, view = el.Lens(surfaces), osy.Grid((15, 3), (6e-6, 2e-4))
    assert float(lens.effective_focal_length(RED)) == approx(0.04)
    found = bench(RED, el.Gaussian(7e-4), lens, 0.038, (el.Detector(), view))()["end"]
    beam = gaussian(7e-4, spreading=spreading(surfaces, 7e-4, RED))
    assert error(found, behind_lens(surfaces, RED, beam, 0.038, view, (500, 500))) < 1e-3


def test_light_that_passes_a_focus_within_the_lens():
    surfaces = [{"radius": 0.01, "thickness": 0.05, "material": 1.5}, {"radius": -0.004}]
    lens, view = el.Lens(surfaces), osy.Grid(7, 1e-5)
    distance = float(lens.back_focal_length(RED))
    found = bench(RED, el.Gaussian(3e-4), lens, distance, (el.Detector(), view))()["end"]
    beam = gaussian(3e-4, spreading=spreading(surfaces, 3e-4, RED))
    assert error(found, behind_lens(surfaces, RED, beam, distance, view, foci=2)) < 1e-3


def test_hubble_from_its_conics():
    mirrors = el.Lens([HUBBLE[0] | {"diameter": 2.4}, HUBBLE[1]])
    length, distance = (float(method(5e-7)) for method in (mirrors.effective_focal_length, mirrors.back_focal_length))
    view = osy.Grid(15, 4e-6)
    found = bench(5e-7, el.PlaneWave(irradiance=1 / (np.pi * 1.2**2)), mirrors, distance, (el.Detector(), view))()[
        "end"
    ]
    assert error(found, behind_lens(HUBBLE, 5e-7, disc(2.4), distance, view)) < 1e-3
    radius = np.pi * 2.4 * np.hypot(*mesh(view)) / (5e-7 * length) + 1e-9
    airy = (np.pi**0.5 * 1.2 / (5e-7 * length) * 2 * scipy.special.j1(radius) / radius) ** 2
    assert error(found.irradiance(), airy) < 0.02


def test_the_doublets_strehl_ratio():
    assert osy.load("doublet_focus")().metrics["focus"]["strehl"] == approx(0.8415, abs=5e-4)


def by_waves_alone(surfaces, waist, distance, radii):
    """A round beam as Bessel beams, which are exact in each medium. Kirchhoff's integral over a surface, with the
    field and its normal derivative there, gives the next medium's. Each surface takes its local plane wave ideally."""
    k, (nodes, weights) = 2 * np.pi / RED, np.polynomial.legendre.leggauss(700)
    r, areas = 2 * waist * (nodes + 1), 8 * np.pi * waist**2 * weights * (nodes + 1)
    sines, steps = 0.15 * (nodes + 1), 0.15 * weights
    zeroth, first = (function(k * sines[:, None] * r) for function in (scipy.special.j0, scipy.special.j1))
    spectrum = (
        (2 / np.pi) ** 0.5 / waist * (k * waist) ** 2 / 2 * np.exp(-((k * waist * sines / 2) ** 2)) * sines * steps
    )
    index, vertex = 1.0, 0.0
    for surface in surfaces:
        z, slope = vertex + sag(surface, r, 0), sag(surface, r + 1e-30j, 0).imag / 1e-30
        behind = surface.get("material", 1.0)
        before, after = (np.sqrt(n**2 - sines**2)[:, None] for n in (index, behind))
        # Scaled by the root of n·cos θ, waves keep their flux where ours keep Σ|u|².
        waves = spectrum[:, None] / np.sqrt(before) * np.exp(1j * k * before * z)
        field = (waves * zeroth).sum(0)
        normal = (waves * (before * zeroth - 1j * slope * sines[:, None] * first)).sum(0) / field
        refracted = np.sqrt(normal**2 + (behind**2 - index**2) * (1 + slope**2))
        field = field * np.sqrt(normal / refracted)
        along = (after + refracted) * zeroth + 1j * slope * sines[:, None] * first
        spectrum = (along * np.exp(-1j * k * after * z)) @ (field * areas) / (2 * np.sqrt(after[:, 0]))
        spectrum, index = spectrum * k**2 / (2 * np.pi) * sines * steps, behind
        last, vertex = vertex, vertex + surface.get("thickness", 0)
    waves = spectrum * np.exp(1j * k * np.sqrt(1 - sines**2) * (last + distance))
    return scipy.special.j0(k * np.abs(radii)[:, None] * sines) @ waves


def test_a_small_thick_lens_agrees_with_waves_alone():
    surfaces = [{"radius": 6e-4, "thickness": 5e-4, "material": 1.5}, {"radius": -9e-4}]
    view = osy.Grid((41, 1), 5e-7)
    found = bench(RED, el.Gaussian(5e-5), el.Lens(surfaces), 5.9e-4, (el.Detector(), view))()["end"]
    assert error(found.data[0], by_waves_alone(surfaces, 5e-5, 5.9e-4, view.x.numpy())) < 1e-3


def test_an_aperture_on_a_curved_surface_stands_at_its_rim():
    """With the same medium on both sides it is a stop alone, at the sag of its rim."""
    surface = {"radius": 1e-3, "diameter": 4e-4}
    view, depth = osy.Grid(9, 2e-5), float(sag(surface, 2e-4, 0))
    found = bench(RED, el.Gaussian(2e-4, tilt=(0.01, 0)), el.Lens([surface]), 0.02, (el.Detector(), view))()["end"]
    parts = el.Gaussian(2e-4, tilt=(0.01, 0)), depth, el.Aperture("circle", 4e-4), 0.02 - depth, (el.Detector(), view)
    assert error(found, bench(RED, *parts, tolerance=1e-4)()["end"]) < 1e-3


def test_each_wavelength_has_its_own_glass():
    surfaces, view = [{"radius": 0.05, "thickness": 3e-3, "material": "N-SF11"}, {}], osy.Grid(9, 1e-5)
    wavelengths = [500e-9, 600e-9, 700e-9]
    found = bench(wavelengths, el.Gaussian(1e-3), el.Lens(surfaces), 0.062, (el.Detector(), view))()["end"]
    for data, wavelength in zip(found.data, wavelengths, strict=True):
        plain = [surfaces[0] | {"material": float(osy.refractive_index("N-SF11", wavelength))}, {}]
        beam = gaussian(1e-3, spreading=spreading(plain, 1e-3, wavelength))
        assert error(data, behind_lens(plain, wavelength, beam, 0.062, view)) < 1e-3


def test_polarisation_follows_the_rays():
    """A paraboloid turns each ray as an aplanatic lens does, with its own amplitude: the Richards-Wolf integrals."""
    f, waist, view = 2e-3, 5e-4, osy.Grid((13, 1), 2.5e-7)
    mirror = el.Lens([{"radius": -2 * f, "conic": -1, "material": "mirror"}])
    found = bench(RED, el.Gaussian(waist, polarization="x"), mirror, f, (el.Detector(), view))()["end"]
    nodes, weights = np.polynomial.legendre.leggauss(200)
    angles, k, x = 0.5 * (nodes + 1), 2 * np.pi / RED, view.x.numpy()[:, None]
    cosine, sine = np.cos(angles), np.sin(angles)
    light = (2 / np.pi) ** 0.5 / waist * np.exp(-((2 * f * np.tan(angles / 2) / waist) ** 2)) * 2 / (1 + cosine)
    j0, j1, j2 = (scipy.special.jv(n, k * x * sine) for n in range(3))
    parts = (1 + cosine) * j0 + (1 - cosine) * j2, -2j * sine * j1
    ex, ez = (-0.5j * k * f * np.exp(1j * k * f) * (part * light * sine) @ (weights / 2) for part in parts)
    assert error(found.e[::2, 0], np.stack([ex, ez])) < 1e-3


def test_a_lens_takes_a_field_by_itself_and_in_a_system_with_grids():
    surfaces, grid = [{"radius": 0.02, "thickness": 2e-3, "material": 1.5}, {}], osy.Grid(96, 8e-6)
    beam, view = el.Gaussian(1e-4), osy.Grid(9, 3e-5)
    behind = el.Lens(surfaces)(beam(osy.Field(torch.zeros(96, 96, dtype=torch.complex128), grid, RED)))
    assert behind.grid == grid
    truth = bench(RED, beam, el.Lens(surfaces), 0.03, (el.Detector(), view), tolerance=1e-4)()["end"]
    assert error(osy.propagate(behind, 0.03, view), truth) < 1e-3
    assert error(bench(RED, beam, el.Lens(surfaces), 0.03, (el.Detector(), view), grid=grid)()["end"], truth) < 1e-3


def test_a_square_beam_keeps_its_corners():
    nodes, weights = np.polynomial.legendre.leggauss(60)
    view, ideal = osy.Grid(7, 5e-6), el.Lens([{"focal_length": 0.05}])
    found = bench(RED, el.FlatTop("square", 4e-3), ideal, 0.05, (el.Detector(), view))()["end"]
    x, y = 2e-3 * nodes[:, None], 2e-3 * nodes
    light = np.exp(-2j * np.pi / RED * (np.sqrt(x**2 + y**2 + 0.05**2) - 0.05)) * 1e-3 * weights[:, None] * weights
    truth = [[(kernel(a - x, b - y, 0.05, RED) * light).sum() for a in view.x.numpy()] for b in view.y.numpy()]
    assert error(found, truth) < 1e-3


def test_a_focus_on_the_last_surface():
    surfaces, view = [{"radius": 5e-3, "thickness": 15e-3, "material": 1.5}, {}], osy.Grid(9, 2e-6)
    found = bench(RED, el.Gaussian(5e-4), el.Lens(surfaces), (el.Detector(), view))()["end"]
    before = [surfaces[0], {"thickness": -0.01}, {}]
    beam = gaussian(5e-4, spreading=spreading(before, 5e-4, RED))
    assert error(found, behind_lens(before, RED, beam, 0.01, view)) < 1e-3


def test_the_rim_of_the_last_surface_stands_at_its_sag():
    surfaces, view = [{"thickness": 1e-3}, {"radius": -1e-3, "diameter": 4e-4}], (el.Detector(), osy.Grid(9, 2e-5))
    source, depth = el.Gaussian(2e-4, tilt=(0.01, 0)), float(sag(surfaces[1], 2e-4, 0))
    truth = bench(RED, source, 1e-3 + depth, el.Aperture("circle", 4e-4), 0.02 - depth, view, tolerance=1e-4)()["end"]
    assert error(bench(RED, source, el.Lens(surfaces), 0.02, view)()["end"], truth) < 1e-3


def test_what_rays_cannot_serve_is_refused():
    lens = el.Lens([{"thickness": 2e-3, "material": 1.8}, {"radius": -1e-3}])
    with pytest.raises(osy.SamplingError, match="totally reflected. Give the lens a diameter"):
        bench(RED, el.Gaussian(5e-4), lens, 1e-3, el.Detector(2e-5))()


def test_light_leaves_in_the_material_of_the_last_surface():
    lens, grid = el.Lens([{"radius": 0.005, "material": 1.33}]), osy.Grid(48, 1e-5)
    assert float(lens(el.Gaussian(6e-5)(osy.Field(torch.zeros(48, 48), grid, RED))).index) == 1.33
    system = bench(RED, el.Gaussian(2e-4), lens, float(lens.back_focal_length(RED)), el.Detector())
    with pytest.warns(osy.SamplingWarning, match="Give that edge an index"):
        system()
    system["to_end"].index = 1.33
    assert system().metrics["end"]["width"][0] == approx(RED * 0.005 / 0.33 / (np.pi * 2e-4), rel=5e-3)


def test_an_opaque_middle():
    surface, view = {"radius": 1e-3, "inner_diameter": 2e-4}, (el.Detector(), osy.Grid(9, 2e-5))
    depth = float(sag(surface, 1e-4, 0))
    truth = bench(RED, el.Gaussian(2e-4), depth, el.Annulus(2e-4), 0.02 - depth, view, tolerance=1e-4)()["end"]
    assert error(bench(RED, el.Gaussian(2e-4), el.Lens([surface]), 0.02, view)()["end"], truth) < 1e-3


@pytest.mark.parametrize("degrees", [0, 9])
@pytest.mark.filterwarnings("ignore:.*a tilt keeps the footprint")
def test_a_flat_top_through_a_germanium_triplet_in_the_far_infrared(degrees):
    lens, tilt = el.Lens(GERMANIUM_TRIPLET), (np.radians(degrees), 0)
    focal_length, distance = float(lens.effective_focal_length(12e-6)), float(lens.back_focal_length(12e-6))
    view = osy.Grid((9, 3), 15e-6, center=(focal_length * np.tan(tilt[0]), 0))
    parts = el.FlatTop("circle", 9e-3, tilt=tilt), lens, distance, (el.Detector(), view)
    truth = by_point_eikonal(GERMANIUM_TRIPLET, 12e-6, disc(9e-3, tilt), distance, view)
    assert error(bench(12e-6, *parts, tolerance=1e-2)()["end"].data, truth) < 1e-2
