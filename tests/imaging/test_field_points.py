"""Windows that follow the chief ray, against direct sums and against thin plates in exact free space."""

import numpy as np
import pytest
import scipy.special
import torch
from benches import bench
from lens_truth import behind_lens
from picture_truth import pupil_nodes
from truth import approx, error, kernel, mesh, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el
from optisys.imaging.field_points import at_points

GREEN, F, D = 550e-9, 10e-3, 1e-3
WINDOW = {"size": 60e-6, "center": "chief_ray"}


def view(result, size=40e-6, samples=9):
    grid = osy.Grid(samples, size / samples, result.metrics["end"]["chief_ray"].tolist())
    return grid, at_points(result["end"], grid)


@pytest.mark.parametrize("side", [1, -1], ids=["before the focus", "a virtual focus"])
def test_a_thin_lens_off_its_axis(side):
    system = bench(
        GREEN, el.PlaneWave(tilt=(0.08, -0.05)), el.ThinLens(side * F, diameter=D), side * 0.99 * F, el.Detector(WINDOW)
    )
    grid, field = view(system())
    x, y, areas = pupil_nodes(D, 40, 96)
    paths = x * np.sin(0.08) - y * np.sin(0.05) - side * (np.sqrt(x**2 + y**2 + F**2) - F)
    u, v = (part[..., None] for part in mesh(grid))
    truth = kernel(u - x, v - y, side * 0.99 * F, GREEN) @ (np.exp(2j * np.pi / GREEN * paths) * areas)
    assert error(field, truth) < 3e-4 and "Huygens" in system.plan().steps[0].operator


def test_a_real_lens_behind_a_wide_beam():
    """The truth carries the rim's shadow to the last vertex, so the lens is thin."""
    surfaces = [{"radius": 20e-3, "thickness": 1e-4, "material": 1.6}, {"radius": -60e-3}]
    system = bench(
        GREEN,
        el.FlatTop("circle", 3e-3, power=np.pi * 1.5e-3**2, tilt=(0.1, 0)),
        el.Lens(surfaces),
        24.7e-3,
        el.Detector(WINDOW),
    )
    grid, field = view(system())
    beam = {"center": (0, 0), "radius": 1.5e-3, "amplitude": lambda x, y: 1.0, "eikonal": lambda x, y: x * np.sin(0.1)}
    assert error(field, behind_lens(surfaces, GREEN, beam, 24.7e-3, grid)) < 3e-4


@pytest.mark.parametrize("stop_first", [True, False])
def test_a_relay_with_a_focus_inside_agrees_with_waves(stop_first):
    """The light's constant phase counts the focus, on either side of the stop."""

    def run(window):
        stop, relay = el.Aperture("circle", D), (el.ThinLens(F), 2 * F, el.ThinLens(F), F)
        optics = (stop, F, *relay) if stop_first else (F, *relay, stop)
        source = el.Gaussian(0.6e-3, tilt=(0.01, 0)) if not stop_first else el.PlaneWave(tilt=(0.01, 0))
        return bench(GREEN, source, *optics, el.ThinLens(2 * F), 2 * F, el.Detector(window))

    grid, field = view(result := (system := run(WINDOW))())
    waves = run(WINDOW | {"center": result.metrics["end"]["chief_ray"].tolist()})()
    assert error(field, at_points(waves["end"], grid)) < 1e-3 and "Huygens" in system.plan().steps[0].operator


def test_a_batch_of_fields_gives_the_strehl_ratio_and_the_mtf_at_each():
    angles, meter = [0.0, 0.05, 0.1], el.PSFMeter(window=WINDOW, periods=[11e-6, 22e-6], radii=[1.22 * GREEN * 10])
    result = bench(GREEN, el.PlaneWave(tilt=(angles, 0)), el.ThinLens(F, diameter=D), F, meter)()
    metrics = result.metrics["end"]
    assert metrics["chief_ray"][:, 0] == approx(F * np.tan(angles), abs=1e-12)
    nu = GREEN * 10 / np.array([11e-6, 22e-6])
    assert metrics["mtf"][0, 0] == approx(2 / np.pi * (np.arccos(nu) - nu * np.sqrt(1 - nu**2)), abs=3e-3)
    assert float(metrics["encircled"][0, 0]) == approx(0.838, abs=1e-3)
    x, y, areas = pupil_nodes(D)
    for angle, found in zip(angles, metrics["strehl"], strict=True):
        waves = kernel(F * np.tan(angle) + np.linspace(-3e-6, 3e-6, 61)[:, None] - x, y, F, GREEN) * areas
        waves = waves * np.exp(2j * np.pi / GREEN * (x * np.sin(angle) - np.sqrt(x**2 + y**2 + F**2)))
        assert float(found) == approx((abs(waves.sum(-1)) ** 2).max() / abs(waves[30]).sum() ** 2, abs=2e-3)
    assert result["end"].batch_shape == (3,) and result["end"].grid.center == (0, 0)
    assert result["end"].peak() == approx(metrics["peak"], rel=0.05)


@pytest.mark.parametrize(
    "source",
    [el.PlaneWave(tilt=([0.0, 0.2], 0), polarization="x"), el.Gaussian(0.3e-3, direction=([0.0, 0.2], 0))],
    ids=["polarised", "no stop"],
)
def test_beams_that_need_waves_each_get_a_plan(source):
    lens = el.ThinLens(F, diameter=D if isinstance(source, el.PlaneWave) else None)
    system = bench(GREEN, source, lens, F, el.Detector(WINDOW | {"size": 150e-6}))
    result = system()
    assert result.metrics["end"]["centroid"][:, 0] == approx(F * np.tan([0, 0.2]), abs=5e-6)
    assert result["end"].batch_shape == (2,) and "waves" in system.plan().steps[0].operator


def test_a_spectrum_shares_one_window_and_a_list_of_wavelengths_does_not():
    def run(**settings):
        grating = el.Lens([{"diameter": D, "diffractive": {"period": 50e-6}}, {"focal_length": F}])
        return bench([500e-9, 510e-9], el.PlaneWave(), grating, F, el.PSFMeter(window=WINDOW), **settings)()

    apart, together = run().metrics["end"], run(weights=[1, 3]).metrics["end"]
    assert apart["chief_ray"][:, 0] == approx(F * np.tan(np.arcsin([0.01, 0.0102])))
    assert float(together["chief_ray"][0]) == approx(
        float(apart["chief_ray"][:, 0] @ torch.tensor([0.25, 0.75]).double())
    )
    assert 0.9 < together["strehl"] < 0.97 and (apart["strehl"] > 0.995).all()


def test_other_detectors_run_as_ever():
    system = bench(GREEN, el.FlatTop("circle", D), el.Detector(), el.ThinLens(F), F, el.Detector(WINDOW))
    metrics = system().metrics
    assert float(metrics["1"]["power"]) == approx(1, rel=1e-3) and 0.95 < metrics["end"]["power"] < 1


def plates(angle, grid, wavelength, radius, thickness, index, front, back, distance, samples=1536, pitch=0.4e-6):
    """Two thin phases with glass between, by the angular spectrum. The stop is drawn from its exact spectrum."""
    f = np.fft.fftfreq(samples, pitch)
    x, sine, rho = f * samples * pitch**2, np.sin(angle), np.hypot(f, f[:, None]).clip(1e-9)
    field = (
        np.fft.ifft2(radius * scipy.special.j1(2 * np.pi * radius * rho) / rho * np.exp(-((rho * pitch / 0.4) ** 16)))
        / pitch**2
    )
    field = field * np.exp(1j * front(x**2 + x[:, None] ** 2) * (np.hypot(x, x[:, None]) < 2 * radius))
    squares = (f + sine / wavelength) ** 2 + f[:, None] ** 2
    field = np.fft.ifft2(
        np.fft.fft2(field) * np.exp(2j * np.pi * thickness * np.sqrt((index / wavelength) ** 2 - squares + 0j))
    )
    middle = thickness * np.tan(np.arcsin(sine / index))
    x_moved = (x - middle + samples * pitch / 2) % (samples * pitch) - samples * pitch / 2 + middle
    squared, near = x_moved**2 + x[:, None] ** 2, np.hypot(x_moved - middle, x[:, None])
    kept = near < 2.6 * radius
    sources = (
        field
        * np.exp(1j * back(squared) + 2j * np.pi / wavelength * sine * x_moved)
        * np.exp(-((near / (2.2 * radius)) ** 20))
    )[kept]
    across, up = (np.broadcast_to(part, kept.shape)[kept] for part in (x_moved, x[:, None]))
    return (
        np.array(
            [
                [kernel(u - across, v - up, distance, wavelength) @ sources for u in grid.x.numpy()]
                for v in grid.y.numpy()
            ]
        )
        * pitch**2
    )


@pytest.mark.parametrize("route", ["waves", "Huygens"])
def test_the_metalens_doublet_at_a_quarter_of_its_size(route, monkeypatch):
    if route == "waves":
        monkeypatch.setattr("optisys.imaging.field_points._RAY_SHARE", 0)
    front, back, angle = {2: 6e7, 4: 1.21e17}, {2: -2.107e10, 4: 5.5e14}, np.radians(25)
    surfaces = [
        {"diameter": 87.5e-6, "thickness": 251e-6, "material": 1.4525, "diffractive": {"coefficients": front}},
        {"diffractive": {"coefficients": back}},
    ]
    parts = el.PlaneWave(tilt=(angle, 0)), el.Lens(surfaces), 175e-6, el.Detector(WINDOW | {"size": 8e-6})
    grid, field = view((system := bench(850e-9, *parts))(), 6e-6, 5)
    phases = (lambda squared, terms=terms: terms[2] * squared + terms[4] * squared**2 for terms in (front, back))
    assert error(field, plates(angle, grid, 850e-9, 43.75e-6, 251e-6, 1.4525, *phases, 175e-6)) < 1e-3
    assert route in system.plan().steps[0].operator


def test_a_fixed_window_behind_a_diffractive_lens_takes_rays_unless_more_is_wanted():
    lens = el.Lens([{"radius": 6e-3, "thickness": 1e-3, "material": 1.5}, {"diffractive": {"coefficients": {2: -5e7}}}])
    beam, end = el.FlatTop("circle", D, tilt=([0.03, 0.031], 0)), (el.Detector(), osy.Grid(9, 5e-6, (3.3e-4, 0)))
    quick, whole = (bench(GREEN, beam, lens, 10.2e-3, end) for _ in range(2))
    whole.add("second", *end).connect("1", "second", 10.2e-3)
    assert error(quick()["end"], whole()["end"]) < 1e-3 and len(quick.plan().steps) == 2 < len(whole.plan().steps)
    assert quick().metrics["end"]["power"] == approx(whole().metrics["end"]["power"], rel=2e-3)


def test_the_bundled_doublet_is_optimised_from_a_plain_start():
    system = osy.load("metalens_doublet")
    assert system().metrics["focus"]["strehl"].max() < 0.6
    osy.optimize(system, steps=12)
    assert system().metrics["focus"]["strehl"].min() > 0.8


@pytest.mark.parametrize("metric", ["strehl", "mtf", "power", "centroid", "chief_ray"])
def test_gradients(metric):
    def measured(scale):
        phase = {"coefficients": {2: -2e7 * scale}}
        surfaces = [
            {"diameter": D * scale, "thickness": 2e-3 * scale},
            {"radius": 5e-3, "thickness": 1e-3, "material": 1.5, "diffractive": phase},
            {},
        ]
        parts = (
            el.PlaneWave(tilt=(0.05 * scale, 0)),
            el.Lens(surfaces),
            8.9e-3,
            el.PSFMeter(window=WINDOW, periods=2e-5),
        )
        return bench(GREEN, *parts)().metrics["end"][metric].sum()

    assert slope_by_autograd(measured, 1.0) == approx(slope_by_differences(measured, 1.0, 3e-3), rel=0.02)


def test_verify_compares_with_waves(cli, write):
    text = """
    wavelength: 550 nm
    nodes:
      light: {type: flat_top, shape: circle, size: 1 mm, tilt: [[0 deg, 3 deg], 0]}
      lens: {type: thin_lens, focal_length: 10 mm}
      focus: {type: psf_meter, window: {size: 40 um, center: chief_ray}}
    edges: [{from: light, to: lens}, {from: lens, to: focus, distance: 10 mm}]
    """
    run = cli("run", write(text=text), "--verify", "--strict")
    assert run.returncode == 0 and "The measured error" in " ".join(run.stdout.split())


def test_a_fed_field_has_no_chief_ray():
    system = osy.System(GREEN).add("in", el.Plane()).add("end", el.Detector(WINDOW)).connect("in", "end", 1e-3)
    with pytest.raises(osy.OptisysError, match="cannot follow the chief ray"):
        system({"in": osy.Field(torch.ones(4, 4), osy.Grid(4, 1e-5), GREEN)})
