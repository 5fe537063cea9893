"""Elements that are hard to describe apart from a grid, each against a sum in NumPy."""

import math

import numpy as np
import pytest
import scipy.special
import torch
from benches import bench, gauss
from truth import approx

import optisys as osy
from optisys import elements as el

GREEN = 532e-9
K = 2 * np.pi / GREEN


def arriving(values, x, y, z, grid):
    """Rayleigh and Sommerfeld's sum on a grid, of weighted values, [..., point], at the points x and y."""
    u, v = (part.ravel()[:, None] for part in np.meshgrid(grid.x.numpy(), grid.y.numpy()))
    path = np.sqrt((u - x) ** 2 + (v - y) ** 2 + z**2)
    kernel = z / path**2 * (1 / path - 1j * K) * np.exp(1j * K * path) / (2 * np.pi)
    return (values @ kernel.T).reshape(*values.shape[:-1], *grid.shape)


def in_pixels(count, pitch, order, fill=1.0):
    """Gauss's nodes and weights within a row of pixels."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    middles = (np.arange(count) - (count - 1) / 2) * pitch
    return (middles[:, None] + nodes * pitch * fill / 2).ravel(), np.tile(weights * pitch * fill / 2, count)


def on_pixels(values, pitch, order=8):
    """Weighted values, [..., point], and their x and y."""
    (x, wx), (y, wy) = (in_pixels(count, pitch, order) for count in values.shape[:-3:-1])
    weighted = values.repeat(order, -1).repeat(order, -2) * np.outer(wy, wx)
    return weighted.reshape(*values.shape[:-2], -1), *(part.ravel() for part in np.meshgrid(x, y))


def on_disc(radius, cycles, azimuths):
    r, weights = gauss(0, radius, cycles)
    angles = (np.arange(azimuths) + 0.5) * 2 * np.pi / azimuths
    areas = np.repeat(r * weights * 2 * np.pi / azimuths, azimuths)
    return areas, np.outer(r, np.cos(angles)).ravel(), np.outer(r, np.sin(angles)).ravel()


def error(field, truth):
    found = field.components().detach().numpy().reshape(truth.shape)
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def random_values(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [0.3, 0.3j]


def gaussian(x, y, waist):
    return np.exp(-(x**2 + y**2) / waist**2) * (2 / np.pi) ** 0.5 / waist


@pytest.mark.parametrize(("crosstalk", "fill", "z"), [(0.5, 1.0, 5e-3), (0.15, 0.8, 1e-3), (1.2, 0.9, 2e-3)])
def test_an_slm_blurs_its_wrapped_phase(crosstalk, fill, z):
    phase = np.random.default_rng(1).uniform(0, 9, (10, 12))
    (x, wx), (y, wy) = (in_pixels(count, 8e-6, 20, fill**0.5) for count in (12, 10))

    def spreading(places, count):
        borders = np.concatenate([[-np.inf], np.arange(1, count) - count / 2, [np.inf]])
        return np.diff(scipy.special.ndtr((borders - places[:, None] / 8e-6) / crosstalk))

    blurred = spreading(y, 10) @ (phase % (2 * np.pi)) @ spreading(x, 12).T
    light = np.exp(1j * blurred) * gaussian(x, y[:, None], 4e-5) * np.outer(wy, wx)
    view, slm = osy.Grid(11, 3e-5), el.SLM(8e-6, phase=phase, crosstalk=crosstalk, fill_factor=fill)
    found = bench(GREEN, el.Gaussian(4e-5), slm, z, (el.Detector(), view), tolerance=1e-4)()["end"]
    assert error(found, arriving(light.ravel(), *(part.ravel() for part in np.meshgrid(x, y)), z, view)) < 1e-4


@pytest.mark.parametrize("is_array", [False, True])
def test_jones_pixels_act_in_their_order(is_array):
    matrices, view, state = random_values(2, 2, 6, 7), osy.Grid(11, 1e-4), np.array([0.6, 0.8j])
    beam = el.Gaussian(3e-4, polarization=[0.6, 0.8j])
    second = np.array([[0.3, 0.8j], [0.1, -0.5]])
    after = [el.ThinLens(0.3), el.JonesMask(second[..., None, None], 2e-3) if is_array else el.JonesMask(second)]
    system = bench(GREEN, beam, el.JonesMask(matrices, 1e-4), *after, 0.2, (el.Detector(), view))
    values, x, y = on_pixels(np.einsum("ijyx,j->iyx", matrices, state), 1e-4)
    values = values * gaussian(x, y, 3e-4) * np.exp(-0.5j * K * (x**2 + y**2) / 0.3)
    assert error(system()["end"], arriving(second @ values, x, y, 0.2, view)) < 1e-3


def test_the_power_behind_jones_pixels_is_all_that_they_pass():
    matrices, state = random_values(2, 2, 3, 4), np.array([0.6, 0.48 + 0.64j])
    wave = el.PlaneWave(irradiance=1e6, polarization=torch.from_numpy(state))
    passed = np.abs(np.einsum("ijyx,j->iyx", matrices, state)) ** 2
    for analyser, irradiance in (
        ((), passed.sum(0)),
        ((el.WavePlate(math.pi, math.pi / 4), el.Polarizer("x")), passed[1]),
    ):
        found = bench(GREEN, wave, el.JonesMask(matrices, 1e-3), *analyser, el.Detector())().metrics["end"]
        assert (found["power"], found["peak"]) == approx((irradiance.sum(), 1e6 * irradiance.max()), rel=1e-3)


def test_jones_pixels_say_that_scalar_light_is_the_fault():
    with pytest.raises(osy.OptisysError, match="Give the source a polarization"):
        bench(GREEN, el.Gaussian(1e-3), el.JonesMask(random_values(2, 2, 3, 3), 1e-3), 0.1, el.Detector(1e-3))()


def test_turned_half_wave_pillars_focus_one_hand(tmp_path):
    (tmp_path / "atoms.csv").write_text("w,h,x,y\n100,100,0,0\n100,200,0,3\n200,100,3,0\n200,200,3,3\n")
    table = {"file": tmp_path / "atoms.csv", "time": "exp(-iwt)", "wavelength": GREEN}
    table |= {name: {"column": name[0], "unit": "nm"} for name in ("width", "height")}
    table |= {name: {"phase": {"column": name[0], "unit": "rad"}} for name in ("xx", "yy")}
    at, view = (np.arange(30) - 14.5) * 3.5e-7, osy.Grid(9, 2e-6)
    angles, sizes = -K * (at**2 + at[:, None] ** 2) / 8e-4, np.multiply.outer([1e-7, 2e-7], np.ones((30, 30)))
    plate = el.PillarMetasurface(table, 3.5e-7, pillars=sizes, angles=angles)
    found = bench(GREEN, el.PlaneWave(polarization="left"), plate, 2e-4, (el.Detector(), view))()["end"]
    same, other = (1 + np.exp(3j)) / 2, (1 - np.exp(3j)) / 2 * np.exp(2j * angles)
    assert (
        error(
            found, arriving(*on_pixels(np.stack([same + other, 1j * (same - other)]) / 2**0.5, 3.5e-7, 3), 2e-4, view)
        )
        < 1e-3
    )


@pytest.mark.parametrize("shape", [(5, 6), (4, 3)])
def test_turned_pixels_of_a_source_are_exact(shape):
    pixels, view, angle = random_values(*shape), osy.Grid(11, 1e-4), 0.4
    source = el.FieldSource(pixels, 1e-4, rotation=angle, center=(1e-4, -5e-5))
    values, u, v = on_pixels(pixels / np.linalg.norm(pixels) / 1e-4, 1e-4)
    x, y = u * np.cos(angle) - v * np.sin(angle) + 1e-4, u * np.sin(angle) + v * np.cos(angle) - 5e-5
    found = bench(GREEN, source, 0.1, (el.Detector(), view), tolerance=1e-4)()["end"]
    assert error(found, arriving(values, x, y, 0.1, view)) < 1e-4
    assert bench(GREEN, source, el.Detector())().metrics["end"]["power"] == approx(1, abs=1e-3)


@pytest.mark.parametrize("kind", ["pixels", "screen"])
def test_a_rotation_can_be_trained(kind):
    def value(angle):
        parts = [el.FieldSource(random_values(4, 3), 1e-4, rotation=angle)]
        parts = [el.Gaussian(2e-4), el.PhaseScreen(3e-4, rotation=angle)] if kind == "screen" else parts
        return bench(GREEN, *parts, 0.1, (el.Plane(), osy.Grid(3, 1e-4)), tolerance=1e-5)()["end"].data[0, 1].abs()

    value(angle := torch.tensor(0.4, dtype=torch.float64, requires_grad=True)).backward()
    assert float(angle.grad) == approx(float(value(0.41) - value(0.39)) / 0.02, rel=5e-3)


def test_a_turned_screen_turns_its_image():
    def image(angle, x, y):
        parts = el.Gaussian(2e-3), el.PhaseScreen(2e-3, 3, rotation=angle), 1.0
        return bench(GREEN, *parts, (el.Plane(), osy.Grid(1, 1e-4, (x, y))), tolerance=1e-5)()["end"].data

    for x, y in ((1e-3, 2e-4), (-5e-4, 8e-4)):
        turned = image(0.7, x * math.cos(0.7) - y * math.sin(0.7), x * math.sin(0.7) + y * math.cos(0.7))
        assert complex(turned) == approx(complex(image(0.0, x, y)), rel=1e-4)


@pytest.mark.parametrize("polarization", ["x", "radial"])
def test_a_polarised_point_source_carries_its_power(polarization):
    source, view = el.PointSource(-1e-4, 0.5, polarization=polarization), osy.Grid(9, 2e-7)
    areas, x, y = on_disc(1e-4 / 3**0.5, 10, 48)
    path = np.sqrt(x**2 + y**2 + 1e-8)
    cosine, state = 1e-4 / path, np.stack([x, y] if polarization == "radial" else [np.ones_like(x), 0 * x])
    state = state / np.linalg.norm(state, axis=0)
    along = (state[0] * x + state[1] * y) / np.hypot(x, y)
    power = np.sum(areas * cosine**3 * (along**2 / cosine + (1 - along**2) * cosine))
    values = areas * state * cosine**1.5 * np.exp(-1j * K * path) / power**0.5
    found = bench(GREEN, source, 1e-4, (el.Detector(), view))()["end"]
    assert error(found, arriving(values, x, y, 1e-4, view)) < 1e-3


@pytest.mark.parametrize("seeding", ["a", "f", "symmetric"])
def test_a_flat_top_is_seeded_wave_by_wave(seeding):
    radius, z, view = 5e-6, 4e-5, osy.Grid(9, 3e-6)
    (angles, weights), azimuths = gauss(0, np.pi / 2, 160), (np.arange(256) + 0.5) * 2 * np.pi / 256
    sines, weights = np.sin(angles), weights * np.cos(angles)
    x, y = (np.outer(sines, part).ravel() for part in (np.cos(azimuths), np.sin(azimuths)))
    spectrum = radius * scipy.special.j1(K * radius * sines) * weights / GREEN * 2 * np.pi / 256 / (np.pi**0.5 * radius)
    cosine = np.sqrt(1 - x**2 - y**2)
    potentials = {"a": np.stack([1 - x**2, -x * y]), "f": np.stack([cosine, 0 * x])}
    waves = potentials.get(seeding, sum(potentials.values()) / 2) * spectrum.repeat(256) * np.exp(1j * K * z * cosine)
    along_x, along_y = (np.exp(1j * K * np.outer(at.numpy(), part)) for at, part in ((view.x, x), (view.y, y)))
    source = el.FlatTop("circle", 2 * radius, polarization="x", seeding=seeding)
    found = bench(GREEN, source, z, (el.Detector(), view))()["end"]
    assert error(found, np.stack([(along_y * part) @ along_x.T for part in waves])) < 1e-3


def test_an_endless_wave_is_seeded_as_its_potential_says():
    wave, sine = el.PlaneWave(tilt=(0.5, 0), polarization=math.pi / 4, seeding="a", irradiance=2.0), math.sin(0.5)
    found = bench(GREEN, wave, 1e-3, el.Detector(1e-4))()
    ex, ey = found["end"].components()[:, 3, 4]
    assert complex(ex / ey) == approx(1 - sine**2, rel=1e-3)
    assert found.metrics["end"]["power"] == approx(2e-8, rel=1e-3)


def test_a_radial_splitter_parts_the_two_states():
    system, view = osy.System(GREEN, tolerance=1e-2), osy.Grid(9, 1e-4)
    system.add("beam", el.Gaussian(3e-4, polarization="x")).add("cube", el.PolarizingSplitter("radial"))
    system.add("c", el.Detector(), view).add("d", el.Detector(), view)
    result = system.connect("beam", "cube.a").connect("cube.c", "c", 0.2).connect("cube.d", "d", 0.2)()
    areas, x, y = on_disc(1.2e-3, 20, 96)
    radial = np.stack([x * x, x * y]) / (x**2 + y**2)
    for name, part in (("c", radial), ("d", 1j * (np.array([[1], [0]]) - radial))):
        assert error(result[name], arriving(part * areas * gaussian(x, y, 3e-4), x, y, 0.2, view)) < 1e-2


def test_a_fibre_takes_an_array_with_its_pitch():
    pixels = random_values(5, 4) + 0.5
    mode = {"type": "field_source", "values": pixels, "pitch": 3e-6}
    beam = el.Gaussian(5e-6, tilt=(0.02, 0))
    coupling = bench(GREEN, beam, el.Fiber(mode=mode), tolerance=1e-4)().metrics["end"]["coupling"]
    values, x, y = on_pixels(pixels / np.linalg.norm(pixels) / 3e-6, 3e-6)
    overlap = values.conj() @ (gaussian(x, y, 5e-6) * np.exp(1j * K * np.sin(0.02) * x))
    assert coupling == approx(abs(overlap) ** 2, rel=2e-4)
    with pytest.raises(osy.OptisysError, match=r"no pitch.*type: field_source"):
        bench(GREEN, beam, el.Fiber(mode=pixels))()


@pytest.mark.parametrize(("radius", "z", "pitch"), [(2e-4, 0.03, 3e-5), (1.5e-6, 1e-5, 2e-6)])
def test_a_batch_may_hold_any_indices(radius, z, pitch):
    indices, view = [1.0, 1.5, 3.4], osy.Grid(9, pitch)
    system = osy.System(GREEN).add("beam", el.FlatTop("circle", 2 * radius)).add("end", el.Detector(), view)
    found = system.connect("beam", "end", z, index=indices)()["end"].data.numpy()
    areas, x, y = on_disc(radius, 25, 128)
    for member, n in zip(found, indices, strict=True):
        truth = arriving(areas * n**2 / np.pi**0.5 / radius, n * x, n * y, n * z, osy.Grid(9, n * pitch))
        assert np.linalg.norm(member - truth) < 1e-3 * np.linalg.norm(truth)
