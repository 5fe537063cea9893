"""Each source and optical element against a textbook formula."""

import numpy as np
import pytest
import scipy.integrate
import scipy.special
import torch
from truth import (
    approx,
    beam,
    carrier,
    chain,
    coarse,
    error,
    light_of,
    mesh,
    metrics_of,
    probe,
    slope_by_autograd,
    slope_by_differences,
)

import optisys as osy
from optisys import elements as el
from optisys.elements.optics.zernike import degrees, zernike

WAVELENGTH = 500e-9
K = 2 * np.pi / WAVELENGTH


def transmission(element, grid, wavelength=WAVELENGTH):
    return element.transmission(grid, torch.tensor(wavelength, dtype=torch.float64)).expand(grid.shape).numpy()


def test_a_positive_tilt_heads_toward_positive_x_and_y():
    system = chain(
        el.Gaussian("30 um", tilt=("10 mrad", "-0.2 deg"), center=("5 um", 0), power="3 mW"), grid=osy.Grid(128, 3e-6)
    )
    metrics = system.add("screen", el.Detector()).connect("0", "screen", "4 mm")().metrics["screen"]
    assert metrics["centroid"].tolist() == approx([45e-6, -4e-3 * np.radians(0.2)], rel=2e-4)
    assert metrics["width"].tolist() == approx([np.hypot(30e-6, 4e-3 * WAVELENGTH / np.pi / 30e-6)] * 2, rel=2e-4)
    assert float(metrics["power"]) == approx(3e-3)
    assert float(metrics["peak"]) == approx(6e-3 / np.pi / float(metrics["width"].prod()), rel=1e-2)


@pytest.mark.parametrize(
    ("stop", "area"),
    [
        (el.Aperture("circle", size=37.3e-6, center=(1.1e-6, -3.7e-6)), np.pi / 4 * 37.3e-6**2),
        (el.Aperture("circle", size=(20e-6, 41e-6)), np.pi / 4 * 20e-6 * 41e-6),
        (el.Aperture("circle", size=0.3e-6), np.pi / 4 * 0.3e-6**2),
        (el.Aperture("square", size=(21.3e-6, 9.1e-6), rotation="33 deg"), 21.3e-6 * 9.1e-6),
        (el.Aperture("square", size=(21.3e-6, 9.1e-6), rotation="90 deg"), 21.3e-6 * 9.1e-6),
        (el.Annulus(10e-6, 30.5e-6), np.pi / 4 * (30.5e-6**2 - 10e-6**2)),
        (el.Slit(2.7e-6, 3, 8e-6), 3 * 2.7e-6 * 61 * 1.1e-6),
        (el.Polygon(6, 40e-6, rotation=0.2), 1.5 * 3**0.5 * 20e-6**2),
        (el.Polygon(corners=np.array([[0, 0], [0, 20], [5, 5], [20, 0]]) * 1e-6), 100e-12),
    ],
)
def test_a_stop_has_its_exact_area(stop, area):
    cover = transmission(stop, osy.Grid((64, 61), (1e-6, 1.1e-6)))
    assert cover.sum() * 1.1e-12 == approx(area, rel=1e-9, abs=0)
    assert cover.min() > -1e-9 and cover.max() < 1 + 1e-9


@coarse
def test_a_rotation_turns_from_x_toward_y():
    grid = osy.Grid(41, 1e-6)
    bar = np.ones((3, 31))
    for element in (el.Aperture("square", size=(31e-6, 3e-6), rotation="45 deg"), el.Slit(3e-6, rotation="-45 deg")):
        assert transmission(element, grid)[28, 28] > 0.99 > 0.01 > transmission(element, grid)[12, 28]
    for source in (el.Gaussian((15e-6, 2e-6), rotation="45 deg"), el.FieldSource(bar, 1e-6, rotation="45 deg")):
        light = light_of(source, grid=grid).irradiance()
        assert light[28, 28] > 100 * light[12, 28]


def test_modes_are_the_textbook_polynomials():
    grid = osy.Grid((80, 71), 1e-6)
    x, y = (2**0.5 * part / 9e-6 for part in mesh(grid))
    envelope, angle = np.exp(-(x**2 + y**2) / 2), np.arctan2(y, x)
    laguerre = envelope * np.hypot(x, y) ** 3 * scipy.special.eval_genlaguerre(2, 3, x**2 + y**2)
    for source, exact in (
        (el.HermiteGauss(9e-6, 3, 2), envelope * scipy.special.eval_hermite(3, x) * scipy.special.eval_hermite(2, y)),
        (el.LaguerreGauss(9e-6, -3, 2), laguerre * np.exp(-3j * angle)),
        (el.LaguerreGauss(9e-6, 3, 2, "cos"), laguerre * np.cos(3 * angle)),
    ):
        assert error(light_of(source, grid=grid), exact / np.linalg.norm(exact) / 1e-6) < 1e-12


def test_a_point_source_is_a_spherical_wave():
    grid, z = osy.Grid(40, 1e-6), 1.0001e-4
    path = np.sqrt(sum(part**2 for part in mesh(grid)) + z**2)
    exact = np.exp(1j * K * path) / path**1.5
    assert error(light_of(el.PointSource(z), grid=grid), exact / np.linalg.norm(exact) / 1e-6) < 1e-10


@pytest.mark.parametrize("index", [None, 1.5])
def test_a_lens_brings_all_paths_into_phase(index):
    grid = osy.Grid(64, 0.4e-6)
    path = np.sqrt(sum(part**2 for part in mesh(grid)) + 40e-6**2) - 40e-6
    light = light_of(el.PlaneWave(), el.ThinLens("40 um", index=index), grid=grid, index=1.2)
    assert error(light, np.exp(-1j * K * (index or 1.2) * path) / 25.6e-6) < 1e-12
    assert light.index == (index or 1.2)


def test_a_cylindrical_lens_focuses_one_axis():
    system = chain(el.Gaussian(60e-6), el.CylindricalLens(5e-3, rotation="90 deg"), grid=osy.Grid(192, 2e-6))
    width = system.add("screen", el.Detector()).connect("1", "screen", 5e-3)().metrics["screen"]["width"]
    spread = 5e-3 * WAVELENGTH / (np.pi * 60e-6)
    assert width.tolist() == approx([np.hypot(60e-6, spread), spread], rel=1e-3)


@pytest.mark.parametrize("model", ["lenses", "ideal"])
def test_a_relay_inverts_the_field_with_its_phase(model):
    grid, f1, f2 = osy.Grid((128, 121), 2e-6, (10e-6, 0)), 2e-3, 3.0001e-3
    relay = el.Relay4f(f1, f2, model=model, lens_grid=osy.Grid(256, 1.5e-6))
    found = light_of(el.Gaussian(20e-6, center=(15e-6, -8e-6)), relay, grid=grid)
    x, y = mesh(found.grid)
    image = np.exp(-((x * f1 / f2 + 15e-6) ** 2 + (y * f1 / f2 - 8e-6) ** 2) / 20e-6**2) * (2 / np.pi) ** 0.5 / 20e-6
    assert error(found, -carrier(2 * (f1 + f2), WAVELENGTH) * f1 / f2 * image) < (1e-3 if model == "lenses" else 1e-9)


@pytest.mark.parametrize(
    ("options", "efficiencies"),
    [
        ({"profile": "blazed"}, [0, 0, 1]),
        ({"profile": "blazed", "depth": 4.0}, np.sinc(4 / (2 * np.pi) - np.array([-1, 0, 1])) ** 2),
        ({"profile": "sinusoidal", "depth": 3.0}, scipy.special.jv([-1, 0, 1], 1.5) ** 2),
        ({"profile": "binary"}, [4 / np.pi**2, 0, 4 / np.pi**2]),
        ({"profile": "slits", "duty": 0.3}, (0.3 * np.sinc(0.3 * np.array([-1, 0, 1]))) ** 2),
        ({"profile": "cosine"}, [1 / 16, 1 / 4, 1 / 16]),
    ],
)
def test_grating_efficiencies(options, efficiencies):
    values = transmission(el.Grating(128e-6, center=(0.37e-6, 0), **options), osy.Grid((512, 1), 1e-6))[0]
    assert abs(np.fft.fft(values)[[-4, 0, 4]] / 512) ** 2 == approx(efficiencies, abs=2e-4)


def test_an_axicon_makes_a_bessel_core():
    system = chain(el.Gaussian("0.3 mm"), el.Axicon(0.03), grid=osy.Grid(512, 3e-6))
    line = osy.Grid((61, 1), 0.25e-6)
    core = system.add("screen", el.Detector(), line).connect("1", "screen", 7e-3)()["screen"].data[0]
    assert error(core / core[30], scipy.special.j0(K * np.sin(0.03) * line.x.numpy())) < 0.01


def test_a_vortex_winds_and_has_a_dark_core():
    x, y = mesh(grid := osy.Grid(9, 1e-6))
    assert error(transmission(el.VortexPlate(2), grid), np.exp(2j * np.arctan2(y, x)) * (np.hypot(x, y) > 0)) < 1e-14


@pytest.mark.parametrize(("profile", "gain"), [("amplitude", 1), ("phase", 2)])
@coarse
def test_a_zone_plate_adds_its_zones_at_the_focus(profile, gain):
    diameter = 2 * np.sqrt((10e-3 + 10 * WAVELENGTH) ** 2 - 10e-3**2)
    pupil = light_of(
        el.PlaneWave(), el.ZonePlate(10e-3, profile=profile, diameter=diameter), grid=osy.Grid(1750, 0.4e-6)
    )
    assert float(osy.propagate(pupil, 10e-3, osy.Grid(1, 1e-6)).data.abs()) * 700e-6 == approx(20 * gain, rel=2e-3)


def test_zernike_terms_are_in_the_published_order_and_orthonormal():
    noll = [(0, 0), (1, 1), (1, -1), (2, 0), (2, -2), (2, 2), (3, -1), (3, 1), (3, -3), (3, 3), (4, 0), (4, 2), (4, -2)]
    assert [degrees(index, "noll") for index in range(1, 14)] == noll
    assert [degrees(index, "ansi") for index in range(7)] == [(0, 0), (1, -1), (1, 1), (2, -2), (2, 0), (2, 2), (3, -3)]
    squared, weights = np.polynomial.legendre.leggauss(20)
    radius, angle = np.sqrt((squared[:, None] + 1) / 2), np.arange(40) * np.pi / 20
    x, y = torch.as_tensor(radius * np.cos(angle)), torch.as_tensor(radius * np.sin(angle))
    terms = np.stack([zernike(*degrees(index, "noll"), x, y) for index in range(1, 46)])
    assert np.einsum("iab,jab,a->ij", terms, terms, weights / 80) == approx(np.eye(45), abs=1e-12)
    assert terms[6] == approx(8**0.5 * (3 * radius**3 - 2 * radius) * np.sin(angle))


@pytest.mark.parametrize("rotation", [0.0, 0.5])
def test_the_screen_has_kolmogorovs_structure_function(rotation):
    grid, lags = osy.Grid(48, 1e-2), np.array([4, 12, 36])
    screens = np.stack(
        [el.PhaseScreen(0.1, seed, rotation=rotation).screen(grid, torch.tensor(WAVELENGTH)) for seed in range(400)]
    )
    found = [np.mean([(part[..., lag:] - part[..., :-lag]) ** 2 for part in (screens, screens.mT)]) for lag in lags]
    assert found == approx(6.88 * (lags / 10) ** (5 / 3), rel=0.1)


def test_the_screen_moves_with_its_centre():
    still, moved = (transmission(el.PhaseScreen(0.1, 1, center=(shift, 0)), osy.Grid(32, 1e-2)) for shift in (0, 3e-2))
    assert error(moved[:, 3:], still[:, :-3]) < 1e-10


def test_a_gaussian_schell_beam_spreads_by_its_coherence():
    system = chain(el.GaussianSchell(60e-6, 30e-6, power=2, cutoff=1e-6), grid=osy.Grid(96, 6e-6))
    metrics = system.add("screen", el.Detector(), osy.Grid(64, 20e-6)).connect("0", "screen", 0.02)().metrics["screen"]
    width = np.hypot(60e-6, 2 * 0.02 / K * np.hypot(1 / 60e-6, 1 / 30e-6))
    assert metrics["width"].tolist() == approx([width, width], rel=1e-4)
    assert metrics["power"].tolist() == approx(2)


@pytest.mark.parametrize("polarization", [None, "x"])
@pytest.mark.parametrize(("incoherent", "power"), [(False, 9), (True, 5)])
def test_incoherent_sources_add_in_power(incoherent, power, polarization):
    system = osy.System(WAVELENGTH, osy.Grid(32, 4e-6)).add("screen", el.Fiber(20e-6))
    system.add("a", el.Gaussian(20e-6, polarization=polarization)).connect("a", "screen")
    system.add("b", el.Gaussian(20e-6, power=4, incoherent=incoherent, polarization=polarization)).connect(
        "b", "screen"
    )
    metrics = system().metrics["screen"]
    assert [metrics[name].item() for name in ("power", "coupled_power", "efficiency")] == approx(
        [power, power, power / 5]
    )


def test_a_weighted_spectrum_is_summed():
    def width(**settings):
        system = chain(el.Gaussian(20e-6), grid=osy.Grid(128, 4e-6), wavelength=[4e-7, 8e-7], **settings)
        return system.add("screen", el.Detector()).connect("0", "screen", 5e-3)().metrics["screen"]["width"]

    assert width(weights=[1, 3]).tolist() == approx((0.25 * width()[0] ** 2 + 0.75 * width()[1] ** 2).sqrt().tolist())


@pytest.mark.parametrize("angle", [0, 0.4, 1.1, np.pi / 2])
def test_malus(angle):
    metrics = metrics_of(
        el.Gaussian(1e-3, polarization="20 deg"), el.Polarizer(angle), el.Detector(), grid=osy.Grid(32, 3e-4)
    )
    assert float(metrics["power"]) == approx(np.cos(angle - np.radians(20)) ** 2, abs=1e-9)


@pytest.mark.parametrize(("axis", "hand"), [("45 deg", -1), ("-45 deg", 1)])
def test_a_quarter_wave_plates_handedness(axis, hand):
    """Light along x meets a fast axis at −45°: the part along +45° lags, so E turns from +x toward +y."""
    light = light_of(el.Gaussian(1e-3, polarization="x"), el.WavePlate("90 deg", axis), grid=osy.Grid(33, 3e-4))
    assert complex(light.e[1, 16, 16] / light.e[0, 16, 16]) == approx(hand * 1j)
    assert float(light.stokes()[3].sum() / light.stokes()[0].sum()) == approx(hand)


@pytest.mark.parametrize(("seeding", "missing"), [("a", 3), ("f", 1), ("symmetric", None), ("transverse", 1)])
def test_seeded_beams_are_maxwell_fields(seeding, missing):
    light = light_of(el.HermiteGauss(4e-6, 1, polarization="x", seeding=seeding), grid=osy.Grid(96, 0.6e-6))
    assert osy.maxwell_residuals(light).max() < 1e-24
    sizes = torch.cat([light.e, light.h]).norm(dim=(1, 2))
    assert [number for number in range(6) if sizes[number] < 1e-12 * sizes.max()] == [missing] * (missing is not None)
    assert float(light.power()) == approx(1)


def test_a_mirror_flips_the_image_and_the_hand():
    source, grid = el.Gaussian(20e-6, center=(10e-6, 5e-6), polarization="left"), osy.Grid(64, 3e-6, (6e-6, 0))
    light = light_of(source, el.Mirror(0.8, flip="x"), grid=grid)
    mirrored = light_of(el.Gaussian(20e-6, center=(-10e-6, 5e-6), polarization="right", power=0.8), grid=light.grid)
    assert light.grid.center == (-6e-6, 0) and error(light.e, -mirrored.e) < 1e-6


def test_a_tilted_concave_mirror():
    system = chain(el.Gaussian(100e-6), el.Mirror(radius=0.02, tilt=(1e-3, 0)), grid=osy.Grid(160, 4e-6))
    metrics = system.add("screen", el.Detector()).connect("1", "screen", 0.01)().metrics["screen"]
    assert metrics["centroid"].tolist() == approx([20e-6, 0], abs=1e-8)
    assert float(metrics["width"][0]) == approx(0.01 * WAVELENGTH / (np.pi * 100e-6), rel=1e-3)


def test_a_polarising_splitter_parts_x_from_y():
    system = chain(el.Gaussian(1e-3, polarization="30 deg"), grid=osy.Grid(32, 3e-4)).add(
        "cube", el.PolarizingSplitter()
    )
    result = system.connect("0", "cube.a")()
    assert [float(result[port].power()) for port in ("cube.c", "cube.d")] == approx([0.75, 0.25])
    assert result["cube.c"].e[1].abs().max() == 0 == result["cube.d"].e[0].abs().max()


def test_a_medium_on_one_edge():
    grid = osy.Grid(96, 1e-6)
    system = (
        osy.System(WAVELENGTH, grid)
        .add("start", el.Detector())
        .add("end", el.Detector())
        .connect("start", "end", 4e-4, index=1.25)
    )
    start = osy.Field(beam(grid, 0, 4e-7, 8e-6), grid, WAVELENGTH)
    assert error(system({"start": start})["end"], beam(grid, 4e-4, 4e-7, 8e-6)) < 1e-6


@coarse
def test_the_gradient_of_a_rotation_at_zero():
    def measured(rotation):
        return probe(
            light_of(
                el.Gaussian(20e-6, center=(4e-6, 7e-6)),
                el.Aperture("square", (20.3e-6, 14.6e-6), rotation=rotation),
                grid=osy.Grid(32, 1e-6),
            )
        )

    assert slope_by_autograd(measured, 0.0) == approx(slope_by_differences(measured, 0.0, 1e-4), rel=1e-4)


@pytest.mark.parametrize("model", ["lenses", "ideal"])
def test_a_1d_relay_keeps_its_power(model):
    light = light_of(el.Gaussian(30e-6), el.Relay4f(5e-3, 10e-3, model=model), grid=osy.Grid((512, 1), 1e-6))
    assert float(light.power()) == approx(1, rel=1e-5)
    assert complex(light.data[0, 256] / light.data[0, 256].abs()) == approx(-1j, abs=1e-3)


def test_turned_stops_in_a_1d_problem():
    grid = osy.Grid((1, 128), 1e-6)
    assert transmission(el.Slit(10e-6, 2, 50e-6, rotation="90 deg"), grid).sum() == approx(20)
    assert transmission(el.Aperture("square", (30e-6, 8e-6), rotation="90 deg"), grid).sum() == approx(30)
    with pytest.raises(osy.OptisysError, match="across the line"):
        transmission(el.Slit(10e-6, 2, 50e-6), grid)


@pytest.mark.parametrize(
    ("build", "scaled"),
    [
        (lambda wavelength: el.ZonePlate("5 mm", wavelength), 1 / 1.33),
        (lambda wavelength: el.PhaseScreen("1 mm", wavelength=wavelength), 1 / 1.33),
        (lambda wavelength: el.DMD(preset="dlp6500", sites=5), None),
    ],
)
def test_a_medium_only_shortens_the_vacuum_wavelength(build, scaled):
    grid = osy.Grid(48, 1e-6)
    in_water = build(633e-9)(osy.Field(np.ones(grid.shape), grid, 532e-9, 1.33))
    in_vacuum = build(scaled and 633e-9 * scaled)(osy.Field(np.ones(grid.shape), grid, 532e-9 / 1.33))
    assert error(in_water, in_vacuum.data) < 1e-9


def test_a_round_schell_beam_on_a_line_ignores_its_rotation():
    upright, turned = (
        chain(el.GaussianSchell(50e-6, 40e-6, rotation=angle), el.Detector(), grid=osy.Grid((128, 1), 4e-6))()
        for angle in (0.0, 1.2)
    )
    assert error(turned["1"], upright["1"].data) < 1e-12


def test_a_batch_goes_before_the_modes_and_never_along_them():
    def powers(shape):
        system = osy.System([5e-7, 6e-7], osy.Grid(48, 6e-6)).add("camera", el.Detector())
        system.add("a", el.Gaussian(40e-6)).add("b", el.Gaussian(40e-6, power=2, incoherent=True))
        system.add("filter", el.Mask(np.array([1, 0.5]).reshape(*shape, 1, 1) * np.ones((48, 48))))
        system.connect("a", "filter").connect("b", "filter").connect("filter", "camera")
        return system().metrics["camera"]["power"].numpy()

    assert powers((2, 1, 1)) == approx(np.array([[3, 3], [0.75, 0.75]]))
    with pytest.raises(osy.OptisysError, match="along its modes"):
        powers((2, 1))  # as many as there are modes


def test_an_element_that_nothing_feeds_is_dark_in_a_vector_system():
    system = osy.System(WAVELENGTH, osy.Grid(32, 4e-6)).add("laser", el.Gaussian(20e-6, polarization="x"))
    system.add("spare", el.Mirror()).add("splitter", el.BeamSplitter(0.3))
    system.connect("laser", "splitter.a").connect("spare", "splitter.b")
    assert float(system()["splitter.d"].power()) == approx(0.3, rel=1e-4)


def test_a_source_from_an_array_takes_its_polarization_with_it():
    values = np.exp(-(np.hypot(*np.mgrid[-15.5:16, -15.5:16]) ** 2) / 25)
    centred, aside = (
        chain(el.FieldSource(values, polarization="radial"), grid=osy.Grid(32, 2e-6, (x, 0)))()["0"] for x in (0, 1e-3)
    )
    assert error(aside.e, centred.e) < 1e-9


@pytest.mark.parametrize("polarization", [None, "x"])
@coarse
def test_each_member_of_a_batch_of_partly_coherent_beams_has_its_power(polarization):
    shifts = torch.tensor([0, 10e-6, 60e-6], dtype=torch.float64).view(3, 1, 1)
    source = el.GaussianSchell(20e-6, 30e-6, cutoff=0.05, center=(shifts, 0), polarization=polarization)
    metrics = chain(source, el.Detector(), grid=osy.Grid(32, 4e-6))().metrics["1"]
    assert metrics["power"].flatten().tolist() == approx([1, 1, 1], rel=1e-9)


@pytest.mark.parametrize(
    ("samples", "na"), [((45, 37), 0.02), ((45, 37), 0.09), ((45, 37), 0.14), ((45, 37), 0.3), ((45, 1), 0.02)]
)
def test_an_ideal_relay_images_a_point_as_its_pupils_transform(samples, na):
    """The larger pupils overfill the samples' band along y, along both axes, and in its corners too."""
    grid, point = osy.Grid(samples, (2e-6, 3e-6)), torch.zeros(samples[::-1], dtype=torch.complex128)
    point[samples[1] // 2, 3] = 1
    image = el.Relay4f(1e-3, 1e-3, na, model="ideal")(osy.Field(point, grid, WAVELENGTH)).data.flip(-1)
    x, y = mesh(grid)
    x, cutoff = x - x[0, 3], na / WAVELENGTH

    def row(fy):
        width = 2 * min(np.sqrt(cutoff**2 - fy**2), 0.25e6)
        return width * np.sinc(width * x) * np.cos(2 * np.pi * fy * y) * 2e-6

    if samples[1] == 1:
        expected = row(0.0) * -1j
    else:
        expected = -2 * 3e-6 * scipy.integrate.quad_vec(row, 0, min(cutoff, 0.5 / 3e-6), epsrel=1e-11)[0]
    assert error(image, expected * carrier(4e-3, WAVELENGTH)) < 1e-9


def test_a_turned_ellipse_covers_each_cell_as_a_fine_polygon_does():
    grid, angles = osy.Grid((15, 9), (2e-6, 5e-6)), np.linspace(0, 2 * np.pi, 1000, endpoint=False)
    corners = torch.tensor(np.stack([14e-6 * np.cos(angles), 6e-6 * np.sin(angles)], -1))
    found = transmission(el.Aperture("circle", (28e-6, 12e-6), (1e-6, 2.5e-6), 0.7), grid)
    assert (
        abs(found - transmission(el.Polygon(corners=corners, center=(1e-6, 2.5e-6), rotation=0.7), grid)).max() < 5e-5
    )
    assert found.sum() * 1e-11 == approx(np.pi * 14e-6 * 6e-6, rel=1e-12)


def test_a_disc_within_four_cells_has_the_slope_of_its_area():
    def area(size):
        return el.Aperture("circle", size).transmission(osy.Grid(4, 1.0), torch.tensor(1.0)).sum()

    assert slope_by_autograd(area, 0.6) == approx(np.pi * 0.3, rel=1e-12)
