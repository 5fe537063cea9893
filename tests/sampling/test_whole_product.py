"""The rest of the product with no grids: branches, loops, vector fields, batches, feeds, files and plug-ins."""

import csv
import json
import pickle

import numpy as np
import pytest
import scipy.special
import torch
from benches import beam, bench, gauss, line_truth
from truth import approx, error, mesh, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el

WAVELENGTH = 5e-7


def gridless(name, **overrides):
    system = osy.load(name)
    own = {f"{node}.grid": "auto" for node, grid in system.graph.nodes(data="grid") if grid is not system.grid}
    return osy.load(name, {"grid": "auto"} | own | overrides)


def test_beams_that_join_at_different_tilts_make_fringes():
    system = osy.System(WAVELENGTH).add("end", el.Detector())
    for name, tilt in (("left", -4e-3), ("right", 6e-3)):
        system.add(name, el.Gaussian(2e-4, tilt=(tilt, 0))).connect(name, "end", 0.02, "fresnel")
    result = system()
    exact = sum(beam(result["end"].grid, 0.02, tilt=tilt) for tilt in (-4e-3, 6e-3))
    assert error(result["end"], exact) < 1e-3 and result.metrics["end"]["power"] == approx(2, 1e-3)


@pytest.mark.parametrize(
    ("name", "overrides"), [("mach_zehnder", {"delay": "100 nm", "tilt": "200 urad"}), ("cavity", {"detuning": "5 nm"})]
)
def test_an_interferometer_and_a_cavity_agree_with_ample_grids(name, overrides):
    found, expected = gridless(name, **overrides)(), osy.load(name, overrides)()
    for detector, metrics in expected.metrics.items():
        assert error(osy.propagate(found[detector], 0.0, expected[detector].grid), expected[detector]) < 1e-3
        assert found.metrics[detector]["power"] == approx(metrics["power"], 1e-3)


def test_a_dark_port_needs_no_warning():
    assert gridless("mach_zehnder")().metrics["dark"]["power"] < 1e-10


@pytest.mark.parametrize("source", [{"polarization": "left"}, {"polarization": "x", "seeding": "a", "tilt": (0.03, 0)}])
def test_a_vector_beam_agrees_with_ample_grids(source):
    def run(grid):
        parts = el.Gaussian(2e-5, **source), el.ThinLens(4e-4), el.WavePlate(1.0, 0.3), 3e-4
        return bench(WAVELENGTH, *parts, (el.Detector(), osy.Grid(81, 1e-6)), grid=grid)()

    found, expected = run(None), run(osy.Grid(320, 5e-7))
    assert max(error(found["end"].e, expected["end"].e), error(found["end"].h, expected["end"].h)) < 1e-3
    assert error(found["end"].e[2], expected["end"].e[2]) < 2e-3
    assert error(found.metrics["end"]["stokes"], expected.metrics["end"]["stokes"]) < 1e-3


def test_a_polarised_flat_top_keeps_its_power():
    system = bench(
        WAVELENGTH, el.FlatTop("circle", 1e-3, polarization=0.3), el.Polarizer(), el.ThinLens(0.05), 0.05, el.Detector()
    )
    assert system().metrics["end"]["power"] == approx(np.cos(0.3) ** 2, 1e-3)


def test_a_spectrum_and_a_batch():
    wavelengths, lengths = [4e-7, 7e-7], torch.tensor([[0.05], [0.08], [0.1]], dtype=torch.float64)
    parts = el.Gaussian(2e-4), el.ThinLens(lengths, profile="parabolic"), 0.07, el.Detector()
    result = bench(wavelengths, *parts, method="fresnel", weights=[1, 3])()
    for row, column in np.ndindex(3, 2):
        exact = beam(result["end"].grid, 0.07, more=[("lens", float(lengths[row]), 0)], wavelength=wavelengths[column])
        assert error(result["end"].data[row, column], exact) < 1e-3
    assert result.metrics["end"]["power"].numpy() == approx([1, 1, 1], 1e-4)


def test_a_batch_of_distances():
    field = bench(WAVELENGTH, el.Gaussian(2e-4), torch.tensor([0.1, 0.6]).double(), el.Detector(), method="fresnel")()[
        "end"
    ]
    assert error(field.data[1], beam(field.grid, float(torch.tensor(0.6)))) < 1e-3


def test_partly_coherent_light_spreads_as_its_closed_form():
    metrics = bench(WAVELENGTH, el.GaussianSchell(2e-4, 3e-4, cutoff=1e-6, power=2), 0.5, el.Detector())().metrics[
        "end"
    ]
    width = np.hypot(2e-4, 0.5 * WAVELENGTH / np.pi * np.hypot(1 / 2e-4, 1 / 3e-4))
    assert metrics["width"].numpy() == approx([width] * 2, 1e-3) and metrics["power"] == approx(2, 1e-4)


@pytest.mark.parametrize(
    "source",
    [
        el.HermiteGauss((1e-4, 2e-4), 7, 2, rotation=0.4),
        el.LaguerreGauss(1e-4, -3, 2),
        el.LaguerreGauss(1e-4, 2, 1, "cos"),
    ],
)
def test_a_modes_power_is_that_of_its_whole_beam(source):
    field = bench(WAVELENGTH, source, el.Detector())()["end"]
    plain = osy.Field(
        np.zeros(field.data.shape), osy.Grid(field.grid.samples, field.grid.pitch, field.grid.center), WAVELENGTH
    )
    assert error(field, source(plain)) < 1e-4


def test_a_fed_field_and_a_plane_that_is_carried_on():
    grid = osy.Grid(64, 3e-5)
    system = bench(
        WAVELENGTH,
        el.Plane(),
        el.ThinLens(0.01, profile="parabolic"),
        0.004,
        el.Plane(),
        0.006,
        el.Detector(),
        method="fresnel",
    )
    result = system(
        {
            "0": osy.Field(
                np.exp(-sum(part**2 for part in mesh(grid)) / 2e-4**2) * (2 / np.pi) ** 0.5 / 2e-4, grid, WAVELENGTH
            )
        }
    )
    exact = beam(result["end"].grid, 0.01, more=[("lens", 0.01, 0)])
    assert error(result["end"], exact) < 1e-3
    assert error(osy.propagate(result["2"], 0.006, result["end"].grid, "fresnel"), exact) < 1e-3


def test_a_grid_that_is_too_small_is_named():
    small = (el.Detector(), osy.Grid(20, 1e-5))
    with pytest.warns(osy.SamplingWarning, match="node 'end'.*not met.*Leave out the grid of '1'"):
        bench(633e-9, el.Gaussian(5e-4), 0.01, small, 0.01, el.Detector(4e-3))()
    ample = (el.ThinLens(1.0), osy.Grid(128, 3e-5))
    assert bench(633e-9, el.Gaussian(5e-4), 0.01, ample, 0.01, el.Detector())().metrics["end"]["power"] == approx(
        1, 1e-3
    )


class Wedge(osy.ThinElement):
    def transmission(self, grid, wavelength):
        x, y = grid.coordinates(wavelength.device)
        return torch.exp(2j * torch.pi / wavelength * 0.1 * x - (x**2 + y**2) / 3e-4**2)


class Amplifier(osy.Element):
    def forward(self, field):
        return field.replace(2 * field.data)


def test_plug_ins_that_know_nothing_of_carriers():
    result = bench(WAVELENGTH, el.Gaussian(2e-4), Amplifier(), Wedge(), 0.3, el.Detector(), method="fresnel")()
    assert (
        error(result["end"], 2 * beam(result["end"].grid, 0.3, tilt=np.arcsin(0.1), more=[("gaussian", 3e-4, 0)]))
        < 1e-3
    )
    assert result.metrics["end"]["power"] == approx(4 / (1 + 4 / 9), 1e-3)


@pytest.mark.parametrize("relay", [{}, {"model": "ideal"}, {"model": "ideal", "na": 0.05}])
def test_a_relay_images(relay):
    result = bench(WAVELENGTH, el.Gaussian(1e-4, center=(1e-4, 0)), el.Relay4f(0.05, 0.1, **relay), el.Detector())()
    x, y = mesh(result["end"].grid)
    exact = -np.exp(-((x + 2e-4) ** 2 + y**2) / 2e-4**2) * (2 / np.pi) ** 0.5 / 2e-4
    assert error(result["end"], exact * np.exp(2j * np.pi * np.fmod(0.3, WAVELENGTH) / WAVELENGTH)) < 1e-3


def test_a_mirror_flips_its_rim_with_its_light():
    def centroid(flip):
        mirror = el.Mirror(diameter=4e-4, center=(1e-4, 0), tilt=(1e-3, 0), flip=flip)
        return bench(WAVELENGTH, el.Gaussian(2e-4), mirror, 0.1, el.Detector(3e-3))().metrics["end"]["centroid"][0]

    assert centroid("x") == approx(-centroid(None), 1e-3)


PHASE = torch.rand(6, 6, dtype=torch.float64, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize(("name", "start"), [("f", 0.05), ("z", 0.045), ("size", 6e-4), ("phase", 1.0)])
def test_gradients_agree_with_finite_differences(name, start):
    def measured(value):
        now = {"f": 0.05, "z": 0.045, "size": 6e-4, "phase": 1.0, name: value}
        parts = (
            el.Metasurface(cell=1.2e-4, phase=now["phase"] * PHASE),
            el.Aperture("circle", now["size"]),
            el.ThinLens(now["f"]),
        )
        metrics = bench(WAVELENGTH, el.Gaussian(3e-4), *parts, now["z"], el.Detector(1.5e-4), tolerance=1e-7)().metrics[
            "end"
        ]
        return metrics["power"] + 1e-8 * metrics["peak"]

    assert slope_by_autograd(measured, start) == approx(slope_by_differences(measured, start, 1e-3 * start), 1e-3)


def test_an_optimiser_finds_the_focus():
    system = bench(633e-9, el.Gaussian(5e-4), el.ThinLens(0.1), 0.08, el.Detector())
    osy.optimize(system, variables=["to_end.distance"], objectives=[{"maximize": "end.peak"}], steps=15)
    assert float(system["to_end"].distance) == approx(0.1 / (1 + (0.1 * 633e-9 / np.pi / 5e-4**2) ** 2), 1e-3)


def test_a_stopped_design_goes_on_to_within_the_tolerance(tmp_path):
    def stop(row):
        if row["step"] == 3:
            raise KeyboardInterrupt

    def design(**more):
        system = bench(WAVELENGTH, el.Gaussian(4e-5), el.Metasurface(size=128e-6, cell=8e-6), 8e-3, el.Detector(1e-4))
        variables = ["1.phase", {"to_end.distance": {"min": 4e-3}}]
        options = {"scenarios": [{"0.waist": 3e-5}, {"0.waist": 4e-5}], "objectives": [{"maximize": "end.peak"}]}
        history = osy.optimize(system, steps=6, variables=variables, method="adam", **options, **more)
        return history[0]["loss"], history[-1]["loss"]

    start, end = design()
    with pytest.raises(KeyboardInterrupt):
        design(checkpoint=tmp_path / "state.pt", on_step=stop)
    assert end < start - 0.1 and design(checkpoint=tmp_path / "state.pt", resume=True)[1] == approx(end, 1e-3)


def test_a_plan_holds_through_small_changes_and_not_through_large_ones():
    system = bench(633e-9, el.Gaussian(5e-4), el.ThinLens(0.1), 0.08, el.Detector())
    first = system.plan().grids
    system["to_end"].distance = 0.08001
    assert system.plan().grids == first
    system["to_end"].distance = 0.1
    assert system.plan().grids["end"].size[0] < first["end"].size[0] / 2


def test_light_that_leaves_its_window_gets_a_new_plan():
    system = bench(633e-9, el.Gaussian(1e-4), el.SLM(2e-5, phase=torch.zeros(40, 40)), 0.1, el.Detector())
    before = system()["end"].grid
    system["1"].phase = 0.4 * torch.arange(40).expand(40, 40)
    after = system()["end"]
    assert after.grid.size[0] > before.size[0] and after.power() > 0.99


def test_files_keep_auto_and_no_unset_tolerance(write, tmp_path):
    system = osy.load(write(), {"lens.grid": "auto"})
    assert system.plan().tolerance == 1e-3 and system.plan().grids["laser"] == system.grid
    system.save(tmp_path / "saved.yaml")
    assert "tolerance" not in (text := (tmp_path / "saved.yaml").read_text()) and "grid: auto" in text
    assert osy.load(tmp_path / "saved.yaml").plan().grids == system.plan().grids
    assert osy.load(write()).plan().tolerance is None
    windowed = osy.load(
        write("grid: {samples: 41, pitch: 4 um}", "window: {size: 90 um, center: [1 um, 0]}"), {"grid": "auto"}
    )
    windowed.save(tmp_path / "saved.yaml")
    result = pickle.loads(pickle.dumps(osy.load(tmp_path / "saved.yaml", {"camera.window.size": "80 um"})()))
    assert result["camera"].grid.size == approx((8e-5, 8e-5)) and result["camera"].grid.center == approx((1e-6, 0))


def test_a_subsystem_with_no_grids():
    inner = bench(1e-6, el.Plane(), el.ThinLens(0.05, profile="parabolic"), 0.03, el.Plane(), method="fresnel")
    field = bench(WAVELENGTH, el.Gaussian(2e-4), el.Subsystem(inner), 0.01, el.Detector(), method="fresnel")()["end"]
    assert error(field, beam(field.grid, 0.04, more=[("lens", 0.05, 0)])) < 1e-3


def test_a_phase_screen_is_one_screen_whatever_the_plan():
    def run(**settings):
        parts = el.Gaussian(0.05), el.PhaseScreen(0.1, seed=3), 2e3, (el.Detector(), osy.Grid(15, 0.01))
        return bench(WAVELENGTH, *parts, **settings)()["end"]

    assert error(run(), run(tolerance=1e-5)) < 1e-3


def test_single_precision():
    field = bench(
        WAVELENGTH,
        el.Gaussian(2e-4),
        el.ThinLens(0.05, profile="parabolic"),
        0.03,
        el.Detector(),
        dtype="complex64",
        method="fresnel",
    )()["end"]
    assert field.dtype == torch.complex64 and error(field, beam(field.grid, 0.03, more=[("lens", 0.05, 0)])) < 1e-3


def test_on_a_device(counts):
    from emulated_device import DEVICE

    parts = el.Gaussian(3e-4), el.Metasurface(cell=1.2e-4, phase=PHASE), el.ThinLens(0.05, diameter=6e-4), 0.05
    system = bench(WAVELENGTH, *parts, el.SiteArray(2, 5e-5, 2e-5))
    expected, found = system(), system.to(DEVICE)()
    assert error(found["end"].data.cpu(), expected["end"]) < 1e-3
    assert error(found.metrics["end"]["site_powers"].cpu(), expected.metrics["end"]["site_powers"]) < 1e-3


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        (lambda: (el.PlaneWave(), 0.1, el.Detector()), "infinitely wide.*aperture"),
        (lambda: (el.PlaneWave(power=2), el.Detector(1e-3)), "irradiance"),
        (lambda: (el.PointSource(0.1), el.Detector()), "needs a distance and an na"),
        (lambda: (el.Gaussian(1e-3), el.Mask(np.ones((4, 4))), 0.1, el.Detector()), "'1'.*its pitch"),
        (lambda: (el.Gaussian(1e-3), el.Metasurface(phase=PHASE), 0.1, el.Detector()), "pitch.*size, cell"),
        (lambda: (el.Gaussian(1e-3), el.Camera(1e-5)), "pixels"),
        (lambda: (el.Gaussian(1e-3), (el.Detector(1e-3), osy.Grid(4, 1e-4))), "one of the two"),
        (lambda: (el.Gaussian(1e-3), el.Detector({"width": 1})), "size, center"),
    ],
)
def test_what_cannot_run_with_no_grid_says_why(parts, words):
    with pytest.raises(osy.OptisysError, match=words):
        bench(WAVELENGTH, *parts())()


def test_a_tolerance_that_cannot_be_met_is_warned_of(monkeypatch, cartesian):
    monkeypatch.setattr("optisys.sampling.tuning.MOST_SAMPLES", 300**2)
    with pytest.warns(osy.SamplingWarning, match="node 'end'.*0.001 is not met.*about.*smaller window"):
        bench(WAVELENGTH, el.FlatTop("circle", 0.01), 0.01, el.Detector())()


class Fog(osy.Propagator):
    def forward(self, field, distance, to):
        assert not field.grid.is_planned
        return osy.propagate(field, distance, to, "fresnel").scaled(torch.tensor(0.5))


def test_a_plug_in_method_gets_a_plain_grid_and_may_lose_power():
    result = bench(
        WAVELENGTH, el.Gaussian(2e-4), el.ThinLens(0.2, profile="parabolic"), 0.1, el.Detector(), method=Fog()
    )()
    assert error(result["end"], beam(result["end"].grid, 0.1, more=[("lens", 0.2, 0)]) / 2) < 1e-3
    assert result.metrics["end"]["power"] == approx(0.25, 1e-3)


def test_a_radial_beam_in_a_tight_focus_is_richards_and_wolfs():
    field = osy.load("high_na_focus", {"pupil.grid": "auto", "defocus": "200 nm", "focus.grid.samples": 41})()["focus"]
    (x, y), (angle, weights), k = mesh(field.grid), gauss(0, np.arcsin(0.95), 10), 2 * np.pi / WAVELENGTH
    radii = np.hypot(x, y)[..., None]
    terms = np.cos(angle) ** 0.5 * np.sin(angle) * weights * np.exp(1j * k * 2e-7 * np.cos(angle)) * k * 2e-3
    ez = (terms * np.sin(angle) * scipy.special.j0(k * radii * np.sin(angle))).sum(-1)
    ex = (terms * np.cos(angle) * scipy.special.j1(k * radii * np.sin(angle))).sum(-1) * np.cos(np.arctan2(y, x))
    assert error(field.e[2], -1j * ez) < 1e-3 and error(field.e[0], -ex) < 1e-3


def test_a_plane_that_is_only_to_look_at_warns_when_it_is_carried_on():
    result = osy.load("beam_expander")()
    assert result["objective"].power() == approx(1, 1e-3)
    with pytest.warns(osy.SamplingWarning, match="too coarse"):
        osy.propagate(result["objective"], 0.0)


@pytest.mark.parametrize(("basis", "words"), [("cartesian", "wavefront of radius"), (None, "radial")])
def test_check_and_verify_say_what_was_chosen_and_measured(cli, tmp_path, request, basis, words):
    if basis:
        request.getfixturevalue(basis)
    lines = cli("check", "hubble").stdout.splitlines()
    checked = " ".join(" ".join(lines).split())
    assert max(map(len, lines)) <= 100
    assert words in checked and "The tolerance is 0.001" in checked
    run = cli("run", "hubble", "--verify", "--strict", "-o", "out")
    record = json.loads((tmp_path / "out" / "run.json").read_text("utf-8"))
    assert run.returncode == 0 and 0 < record["detectors"]["focus"]["measured_error"] < record["tolerance"]
    assert "The bench from the side" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_a_sweep_has_no_need_of_grids(cli, tmp_path):
    assert cli("sweep", "hubble", "--vary", "star.size=1.2m,2.4m", "-o", "out").returncode == 0
    with (tmp_path / "out" / "sweep.csv").open() as file:
        peaks = [float(row["focus.peak"]) for row in csv.DictReader(file)]
    assert peaks[0] == approx(np.pi * 0.6**2 / (5e-7 * 57.49) ** 2, 1e-2) and peaks[1] == approx(5.106e9, 1e-3)


@pytest.mark.parametrize("name", ["metalens", "hologram", "vector_beam", "vector_lg20", "quasi_stratton_chu"])
def test_a_bundled_system_runs_with_its_grids_left_out(name):
    assert all(0.05 < float(found["power"].min()) < 1.001 for found in gridless(name)().metrics.values())


@pytest.mark.parametrize("transform", [torch.func.jacrev, torch.func.jacfwd])
def test_torchs_transforms_give_the_backward_gradient(transform):
    def measured(f):
        return bench(WAVELENGTH, el.Gaussian(3e-4), el.ThinLens(f, diameter=8e-4), 0.04, el.Detector(1e-4))().metrics[
            "end"
        ]["peak"]

    assert transform(measured)(torch.tensor(0.05).double()) == approx(slope_by_autograd(measured, 0.05), 1e-3)


def test_a_small_feature_of_a_plug_in_is_found():
    class Speck(osy.ThinElement):
        def transmission(self, grid, wavelength):
            x, y = grid.coordinates(wavelength.device)
            return torch.exp(-((x - 1e-4) ** 2 + (y - 1.7e-4) ** 2) / 8e-6**2) + 0j

    field = bench(
        WAVELENGTH, el.Gaussian(3e-4), Speck(), 0.05, (el.Detector(), osy.Grid(11, 7e-5)), method="fresnel"
    )()["end"]
    x, y = (
        line_truth([("gaussian", 3e-4, 0), ("gaussian", 8e-6, middle), ("space", 0.05)], at.numpy(), WAVELENGTH)
        for middle, at in ((1e-4, field.grid.x), (1.7e-4, field.grid.y))
    )
    assert (
        error(field, np.outer(y, x) * (2 / np.pi) ** 0.5 / 3e-4 * np.exp(2j * np.pi * np.fmod(0.05, 5e-7) / 5e-7))
        < 1e-3
    )
