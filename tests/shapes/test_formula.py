import contextlib

import numpy as np
import pytest
import scipy.special
import torch
from benches import bench, gauss
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import approx, array, carrier, error, mesh, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el

WAVELENGTH, W = 633e-9, 0.3e-3
VIEW = osy.Grid(15, 40e-6, (30e-6, -20e-6))


def fresnel(function, z, view=VIEW, reach=4.5 * W, cycles=40):
    """Fresnel's integral in polar coordinates, which suit a vortex or a tip."""
    (r, weights), phi = gauss(0, reach, cycles), 2 * np.pi * (np.arange(256)[:, None] + 0.5) / 256 - np.pi
    x, y = (r * np.cos(phi)).ravel(), (r * np.sin(phi)).ravel()
    light = function(x, y) * np.tile(r * weights, 256) * 2 * np.pi / 256
    across, up = (
        np.exp(1j * np.pi / (WAVELENGTH * z) * (at.reshape(-1, 1) - own) ** 2)
        for at, own in zip(mesh(view), (x, y), strict=True)
    )
    return (up * light) @ across.T * carrier(z, WAVELENGTH) / (1j * WAVELENGTH * z)


def behind(*parts, z=0.2, view=VIEW, **settings):
    return bench(WAVELENGTH, *parts, z, (el.Detector(), view), method="fresnel", **settings)


PLATES = {
    "a * (x^3 + y^3) / w^3": ("separable", lambda x, y: 2 * (x**3 + y**3) / W**3),
    "-pi * (x^2 + y^2) / (wavelength * 0.3 m)": ("radial", lambda x, y: -np.pi * (x**2 + y**2) / (WAVELENGTH * 0.3)),
    "a * phi - 5 * r / w": ("radial", lambda x, y: 2 * np.arctan2(y, x) - 5 * np.hypot(x, y) / W),
    "a * x * y^2 / w^3": (None, lambda x, y: 2 * x * y**2 / W**3),
    "(r / w)^2 * cos(3 * phi)": ("Cartesian", lambda x, y: (x**2 + y**2) / W**2 * np.cos(3 * np.arctan2(y, x))),
    "0.3 * sin(20 * x / w) + 4 * (y / w)^2": ("Cartesian", lambda x, y: 0.3 * np.sin(20 * x / W) + 4 * (y / W) ** 2),
    "a * exp(-(r / w)^2 * 9)": ("radial", lambda x, y: 2 * np.exp(-9 * (x**2 + y**2) / W**2)),
}


@pytest.mark.parametrize("phase", PLATES)
@pytest.mark.parametrize("has_stop", [False, True])
def test_a_phase_plate_and_the_basis_that_its_form_allows(phase, has_stop):
    basis, function = PLATES[phase]
    stop = [el.Aperture("square" if basis == "separable" else "circle", 7 * W)]
    system = behind(el.Gaussian(W), el.Formula(phase, constants={"a": 2, "w": "0.3 mm"}), *stop * has_stop)
    truth = fresnel(lambda x, y: np.sqrt(2 / np.pi) / W * np.exp(1j * function(x, y) - (x**2 + y**2) / W**2), 0.2)
    assert error(system()["end"], truth) < 1e-3
    assert not (basis and has_stop) or basis in str(system.plan())


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_a_round_beam_from_a_plane_wave(tolerance):
    beam = el.Formula("phi", "j1(9 * r / w) * exp(-(r / w)^4)", {"w": W})

    def function(x, y):
        return np.exp(1j * np.arctan2(y, x) - (x**2 + y**2) ** 2 / W**4) * scipy.special.j1(9 * np.hypot(x, y) / W)

    system = behind(el.PlaneWave(irradiance=1.0), beam, tolerance=tolerance)
    assert error(system()["end"], fresnel(function, 0.2)) < tolerance and "radial" in str(system.plan())


def test_an_airy_beam_bends():
    """Siviloglou and Christodoulides's closed form."""
    scale, decay, z, view = 50e-6, 0.15, 0.08, osy.Grid(21, 15e-6, (20e-6, 20e-6))
    beam = el.Formula(amplitude="airy(x/s) * airy(y/s) * exp(a * (x + y) / s)", constants={"s": scale, "a": decay})
    xi = z * WAVELENGTH / (2 * np.pi * scale**2)
    x, y = (
        scipy.special.airy(s - xi**2 / 4 + 1j * decay * xi)[0]
        * np.exp(decay * (s - xi**2 / 2) + 1j * xi * (decay**2 / 2 + s / 2 - xi**2 / 12))
        for s in (part / scale for part in mesh(view))
    )
    assert (
        error(behind(el.PlaneWave(irradiance=1.0), beam, z=z, view=view)()["end"], x * y * carrier(z, WAVELENGTH))
        < 1e-3
    )


def test_a_moved_and_turned_formula_with_a_rim_and_a_batch():
    plate = el.Formula(
        "a * sin(5 * x / w)",
        "1 - 0.5j * y / w",
        {"a": [0.1, 1.0], "w": W},
        center=(1e-4, 0),
        rotation="90 deg",
        diameter=2 * W,
    )
    moved = osy.Grid(15, 40e-6, (-70e-6, -20e-6))
    truth = fresnel(lambda x, y: np.exp(1j * np.sin(5 * y / W)) * (1 + 0.5j * x / W), 0.2, moved, W)
    assert error(behind(el.PlaneWave(irradiance=1.0), plate)()["end"].data[1], truth) < 1e-3


@pytest.mark.parametrize(("name", "start"), [("a", 0.0), ("w", W)])
def test_constants_train(name, start):
    def measured(value):
        plate = el.Formula("a * x^3 / w^3", "j0(r / w) * exp(-(r / w)^2)", {"a": 0.0, "w": W} | {name: value})
        return behind(el.PlaneWave(irradiance=1.0), plate, tolerance=1e-6)()["end"].data.imag[3].sum()

    assert slope_by_autograd(measured, start) == approx(
        slope_by_differences(measured, start, 0.01 * (start or 1)), rel=1e-3
    )


def test_the_optimiser_finds_a_constant_from_a_file(write):
    text = """
    wavelength: 633 nm
    nodes:
      laser: {type: gaussian, waist: 1 mm}
      plate: {type: formula, phase: "-pi * r^2 / (wavelength * F)", constants: {F: 90 mm}}
      end: {type: detector, window: 100 um}
    edges: [{from: laser, to: plate}, {from: plate, to: end, distance: 100 mm}]
    optimize: {variables: [plate.constants.F], objectives: [{maximize: end.peak}], steps: 15}
    """
    osy.optimize(system := osy.load(write(text=text)))
    assert float(system["plate"].constants["F"]) == approx(0.1, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("2**3 * -x", -4),
        ("3 mm / 1um", 3e3),
        ("max(1, sinc(0.5) * pi)", 2),
    ],
)
def test_precedence_and_units(text, value):
    wave = osy.Field(np.ones((2, 2)), osy.Grid(2, 1.0), WAVELENGTH)
    assert complex(el.Formula(amplitude=text)(wave).data[0, 1]) == approx(value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"phase": "2 x"}, r"Write \* for a product"),
        ({"phase": "sin(x"}, "bracket is not closed"),
        ({"phase": "x +"}, "missing at its end"),
        ({"phase": "sine(x)"}, "Did you mean 'sin"),
        ({"phase": "floor(x)"}, "use a pupil or a grating"),
        ({"phase": "atan2(x)"}, "takes two"),
        ({"phase": "__import__('os')"}, "it holds"),
        ({"phase": "x / ww", "constants": {"w": 1}}, "no value for 'ww'"),
        ({"phase": "1j * x"}, "must be real"),
        ({"phase": "(" * 40 + "x" + ")" * 40}, "past the limit of 32 levels"),
        ({"phase": "x + " * 300 + "x"}, "past the limit of 1000"),
        ({"constants": {"r": 1}}, "cannot name a constant"),
        ({"amplitude": "sqrt(x)"}, "not finite all over"),
    ],
)
def test_bad_input_names_its_fix(arguments, message):
    with pytest.raises(osy.OptisysError, match=message):
        el.Formula(**arguments)(osy.Field(np.ones((2, 2)), osy.Grid(2, 1.0), WAVELENGTH))


@pytest.mark.parametrize("spots", [[(1.5e-3, 0.7e-3, 60e-6)], [(0, 0, 30e-6), (1.5e-3, 0.05e-3, 10e-6)]])
def test_narrow_spots_far_from_the_axis(spots):
    text, view = " + ".join(f"exp(-((x - {a})^2 + (y - {b})^2) / {w}^2)" for a, b, w in spots), osy.Grid(24, 160e-6)
    (x, y), spreads = mesh(view), [1 + 0.2j * WAVELENGTH / (np.pi * w**2) for *_, w in spots]
    truth = sum(
        np.exp(-((x - a) ** 2 + (y - b) ** 2) / (w**2 * q)) / q for (a, b, w), q in zip(spots, spreads, strict=True)
    )
    found = behind(el.PlaneWave(irradiance=1.0), el.Formula(amplitude=text), view=view)()["end"]
    assert error(found, truth * carrier(0.2, WAVELENGTH)) < 1e-3


def test_zero_over_zero_takes_its_limit_but_a_pole_is_refused():
    wave = osy.Field(np.ones((3, 3)), osy.Grid(3, W), WAVELENGTH)
    plate = el.Formula(amplitude="sin(r / w) / (r / w)", constants={"w": W})
    assert error(plate(wave), np.sinc(np.hypot(*mesh(wave.grid)) / (np.pi * W))) < 1e-9
    with pytest.raises(osy.OptisysError, match="not finite all over"):
        behind(el.Gaussian(W), el.Formula(amplitude="1 mm / r"))()


PIECES = [
    *"xyr+-*/^(),. 02j",
    "phi",
    "pi",
    "1e999",
    "9e300",
    "sin(",
    "j0(",
    "min(",
    "sqrt(",
    "abs(",
    "mm",
    "wavelength",
    "**",
    "$",
    "é",
]


@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | st.text(max_size=12), st.booleans())
@settings(max_examples=1500)
def test_any_text_gives_finite_light_or_a_clear_error(text, is_phase):
    with contextlib.suppress(osy.OptisysError, osy.SamplingWarning):
        plate = el.Formula(text) if is_phase else el.Formula(amplitude=text)
        assert torch.isfinite(plate(osy.Field(np.ones((3, 3)), osy.Grid(3, 1e-3), WAVELENGTH)).data).all()
        plate._written.symmetry()


def gaussian_times(phase):
    return lambda x, y: np.sqrt(2 / np.pi) / W * np.exp(1j * phase(x, y) - (x**2 + y**2) / W**2)


@pytest.mark.parametrize("kind", ["gaussian", "measured", "turned"])
def test_a_deformable_mirror(kind):
    heights, pitch, angle = np.random.default_rng(0).normal(0, 60e-9, (4, 5)), 0.2e-3, 0.5 * (kind == "turned")

    def influence(x, y):
        return 0.2 ** ((x**2 + y**2) / pitch**2) * (1 + (kind == "measured") * x * y / pitch**2)

    def phase(x, y):
        x, y = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
        surface = sum(
            h * influence(x - (j - 2) * pitch, y - (i - 1.5) * pitch) for (i, j), h in np.ndenumerate(heights)
        )
        return -4 * np.pi / WAVELENGTH * surface

    measured = {"influence": influence(*mesh(osy.Grid(33, pitch / 4))), "influence_pitch": pitch / 4}
    mirror = el.DeformableMirror(
        heights, pitch, rotation=angle, **measured if kind == "measured" else {"coupling": 0.2}
    )
    assert error(behind(el.Gaussian(W), mirror)()["end"], fresnel(gaussian_times(phase), 0.2)) < 1e-3


def test_a_flat_mirror_digs_the_bundled_dark_hole_with_each_of_its_actuators():
    system = osy.load("dark_hole")
    before = system().metrics["hole"]["power"]
    osy.optimize(system, steps=4)
    assert system["mirror"].heights.shape == (24, 24) and system().metrics["hole"]["power"] < before / 20


def test_a_rough_surface_has_its_spectrum_on_any_grid_or_none():
    surface = el.RoughSurface("c * f^-2", (0.1e-3, 1e-3), constants={"c": 1e-17}, seed=3)
    heights = array(surface.height(*(grid := osy.Grid(512, 25e-6)).coordinates()))
    assert heights.var() == approx(2 * np.pi * 1e-17 * np.log(10), rel=0.15)
    f = np.hypot(*np.meshgrid(*[np.fft.fftfreq(512, 25e-6)] * 2))
    window = np.outer(*[np.hanning(512)] * 2)
    density = np.abs(np.fft.fft2(heights * window)) ** 2 * 25e-6**2 / (window**2).sum()
    for low, high in ((2e3, 4e3), (6e3, 9e3)):
        assert (density * f**2)[(f > low) & (f < high)].mean() == approx(1e-17, rel=0.15)
    assert density[f > 1.1e4].max() < 1e-4 * density.max()
    x, y = mesh(grid := osy.Grid(256, 10e-6))
    light = gaussian_times(lambda x, y: 0)(x, y)
    light = light * np.exp(-4j * np.pi / WAVELENGTH * array(surface.height(*grid.coordinates())))
    across, up = (np.exp(1j * np.pi / (WAVELENGTH * 0.2) * (at.reshape(-1, 1) - x) ** 2) for at in mesh(VIEW))
    truth = up @ light @ across.T * 1e-10 * carrier(0.2, WAVELENGTH) / (0.2j * WAVELENGTH)
    assert error(behind(el.Gaussian(W), surface)()["end"], truth) < 1e-3


@pytest.mark.parametrize("grid", [None, osy.Grid(64, 0.1e-3)])
def test_the_wind_blows_a_screen_past_its_stop(grid):
    def light(**keys):
        parts = el.Gaussian(1e-3), el.PhaseScreen(4e-3, seed=2, **keys), el.Aperture("circle", 4e-3)
        return behind(*parts, z=5.0, grid=grid, max_loss=1)()["end"].data

    blown = light(wind=("2 m/s", -1), time=["0 s", "1 ms"])
    assert (
        error(blown[0], light()) < 1e-3
        and error(blown[1], light(center=(2e-3, -1e-3))) < 1e-3 < error(blown[1], blown[0]) / 30
    )
