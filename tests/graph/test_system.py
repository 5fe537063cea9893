from contextlib import nullcontext

import networkx as nx
import numpy as np
import pytest
import torch
from truth import approx, chain, error, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el

GRID = osy.Grid(64, 4e-6)


def test_a_system_is_a_module_over_a_graph(write):
    system = osy.load(
        write(),
        {
            "lens.focal_length": torch.nn.Parameter(torch.tensor(8e-3)),
            "lens.center": (torch.nn.Parameter(torch.tensor(0.0)), 0),
        },
    )
    assert isinstance(system.graph, nx.MultiDiGraph) and list(system.graph) == ["laser", "lens", "camera"]
    assert len(list(system.parameters())) == 2
    system().metrics["camera"]["peak"].backward()
    assert system["lens"].focal_length.grad != 0
    assert system.to(torch.complex64)()["camera"].data.dtype == torch.complex64


def test_edges_into_a_port_add_and_an_open_input_is_dark():
    system = chain(el.Gaussian(30e-6), grid=GRID).add("sum", el.Detector()).add("alone", el.Detector())
    system.connect("0", "sum").connect("0", "sum", 0.0).connect("0", "sum", 250e-9)
    metrics = system().metrics
    assert float(metrics["sum"]["power"]) == approx(1, rel=1e-6)
    assert [float(value.abs().sum()) for value in metrics["alone"].values()] == [0, 0, 0, 0]


def test_unequal_grids_in_one_plane_are_resampled():
    fine = osy.Grid((50, 41), 1.3e-6, (7e-6, 0))
    found = chain(el.Gaussian(20e-6), grid=GRID).add("end", el.Detector(), fine).connect("0", "end")()["end"]
    exact = np.exp(-(fine.x.numpy() ** 2 + fine.y.numpy()[:, None] ** 2) / 20e-6**2) * (2 / np.pi) ** 0.5 / 20e-6
    assert error(found, exact) < 1e-12


@pytest.mark.parametrize(
    ("target", "options", "warns"),
    [
        (el.ThinLens(1.0), {}, True),
        (el.ThinLens(1.0), {"max_loss": 0.9}, False),
        (el.ThinLens(1.0, diameter=250e-6), {}, False),
        (el.ThinLens(1.0, diameter=400e-6), {}, True),
        (el.Detector(), {}, False),
    ],
)
def test_light_lost_past_a_window(target, options, warns):
    system = chain(el.Gaussian(20e-6), grid=GRID).add("next", target).connect("0", "next", 0.02, name="far", **options)
    with pytest.warns(osy.SamplingWarning, match="edge 'far'.*lost past the window.*widen") if warns else nullcontext():
        assert float(system()["next"].power()) < 0.9


def test_a_steep_lens_is_warned_of_only_where_it_is_lit():
    assert float(chain(el.Gaussian(12e-6), el.ThinLens(1e-3), grid=GRID)()["1"].power()) == approx(1)
    with pytest.warns(osy.SamplingWarning, match="node '1'.*ThinLens"):
        chain(el.Gaussian(40e-6), el.ThinLens(1e-3), grid=GRID)()


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda system: system.add("0", el.Detector()), "is taken"),
        (lambda system: system.add("../up", el.Detector()), "no dot or slash"),
        (lambda system: system.add("x", el.Detector), "must be an Element"),
        (lambda system: system.connect("0", "scren"), "Did you mean 'screen'"),
        (lambda system: system.connect("screen", "0"), "has no inputs"),
        (lambda system: system.connect("0", "screen.b"), "not one of the inputs"),
        (lambda system: system.connect("0", "screen", distanse=1), "has no option 'distanse'"),
        (lambda system: setattr(system["0"], "waist", "3 deg"), "expected a length"),
        (lambda system: system()["scren"], "Did you mean 'screen'"),
        (lambda system: system({"screen": osy.Field(np.ones((2, 2)), osy.Grid(2, 1e-6), 5e-7)}), "on that node's grid"),
        (
            lambda system: system.connect("0", "screen")({"screen": osy.Field(np.ones((64, 64)), GRID, 6e-7)}),
            "one wavelength",
        ),
        (lambda system: el.Gaussian(waste=1), "Did you mean 'waist'"),
        (lambda system: el.Gaussian(), "needs the argument 'waist'"),
    ],
)
def test_mistakes_are_explained(act, words):
    with pytest.raises(osy.OptisysError, match=words):
        act(chain(el.Gaussian(30e-6), grid=GRID).add("screen", el.Detector()))


@pytest.mark.parametrize("delay", np.linspace(0, 633e-9, 6))
def test_a_mach_zehnder_follows_its_fringe(delay):
    metrics = osy.load("mach_zehnder", {"delay": delay})().metrics
    phase = np.pi * delay / 633e-9
    assert [float(metrics[name]["power"]) for name in ("bright", "dark")] == approx(
        [np.cos(phase) ** 2, np.sin(phase) ** 2], abs=1e-4
    )


@pytest.mark.parametrize("detuning", [0, 4e-9, -9e-9, 50e-9, 266e-9, 532e-9])
def test_a_cavity_follows_airys_formula(detuning):
    metrics = osy.load("cavity", {"detuning": detuning})().metrics
    passed = 1 / (1 + 4 * 0.9 / 0.1**2 * np.sin(2 * np.pi * detuning / 1064e-9) ** 2)
    assert float(metrics["transmitted"]["power"]) == approx(passed, rel=2e-3)
    assert float(metrics["reflected"]["power"]) == approx(1 - passed, abs=2e-3)


@pytest.mark.parametrize(
    ("name", "value", "step"),
    [
        ("detuning", 5e-9, 2e-11),
        ("reflectance", 0.9, 1e-4),
        ("laser.waist", 1.5e-4, 1e-7),
        ("curvature.radius", 0.2, 1e-4),
    ],
)
def test_a_cavitys_gradient_agrees_with_finite_differences(name, value, step):
    def power(value):
        return osy.load("cavity", {"detuning": 5e-9, name: value})().metrics["transmitted"]["power"]

    assert slope_by_autograd(power, value) == approx(slope_by_differences(power, value, step), rel=1e-4)


def test_a_loop_carries_batches_and_vector_fields():
    wavelengths = [1064e-9, 1064.0001e-9]
    both = osy.load("cavity", {"wavelength": wavelengths, "laser.polarization": "left"})().metrics["transmitted"][
        "power"
    ]
    single = [
        float(osy.load("cavity", {"wavelength": value})().metrics["transmitted"]["power"]) for value in wavelengths
    ]
    assert both.tolist() == approx(single, rel=1e-5) and single[1] < 0.9


@pytest.mark.parametrize(
    ("function", "words"), [(lambda u: 2 * u, "no steady state"), (lambda u: 1e-4 * u * u.abs(), "does not converge")]
)
def test_a_loop_without_a_steady_state_says_so(function, words):
    class Odd(osy.Element):
        def forward(self, field):
            return field.replace(function(field.data))

    system = chain(el.Gaussian(8e-6), grid=osy.Grid(8, 4e-6)).add("split", el.BeamSplitter()).add("odd", Odd())
    with pytest.raises(osy.OptisysError, match=words):
        system.connect("0", "split.a").connect("split.c", "odd").connect("odd", "split.b")()


def test_a_window_that_does_not_resolve_its_spot_is_warned_of():
    system = (
        chain(el.Gaussian(10e-6), grid=GRID)
        .add("camera", el.Detector(), osy.Grid(9, 30e-6))
        .connect("0", "camera", 1e-4)
    )
    with pytest.warns(osy.SamplingWarning, match="do not resolve the light") as caught:
        system()
    assert any("times the power" in str(item.message) for item in caught)


def test_a_1d_system_keeps_its_power_on_any_pitch():
    system = chain(el.Gaussian(10e-6), grid=osy.Grid((128, 1), 1e-6)).add(
        "screen", el.Detector(), osy.Grid((201, 1), 50e-6)
    )
    assert float(system.connect("0", "screen", 0.05)().metrics["screen"]["power"]) == approx(1, rel=1e-5)


def test_a_misspelt_assignment_is_refused():
    with pytest.raises(osy.OptisysError, match="Did you mean 'waist'"):
        el.Gaussian(1e-3).wiast = "2 mm"


@pytest.mark.parametrize(
    "build",
    [
        lambda: el.Slit("5 um", rotation=45),
        lambda: el.WavePlate(90),
        lambda: el.Polarizer(np.float64(54.7)),
        lambda: el.Mirror(tilt=(2, 0)),
        lambda: el.Axicon(5),
        lambda: el.PlaneWave(tilt=10),
        lambda: el.DMD("7 um", sites=2, tilt=12),
    ],
)
def test_degrees_without_their_unit_are_refused(build):
    with pytest.raises(osy.OptisysError, match="deg'"):
        build()


def test_wide_angles_and_long_waves_survive_saving_and_optimising(tmp_path):
    system = osy.System("0.2 m", osy.Grid(32, 0.2))
    system.add("horn", el.Gaussian((1.0, 0.8), rotation="10 rad", polarization="7 rad")).add("probe", el.Detector())
    system.connect("horn", "probe", 5.0).save(tmp_path / "horn.yaml")
    loaded = osy.load(tmp_path / "horn.yaml")
    assert torch.equal(loaded()["probe"].e, system()["probe"].e)
    history = osy.optimize(loaded, variables=["horn.power"], objectives=[{"target": "probe.power", "value": 2}])
    assert history[-1]["horn.power"] == approx(2, rel=0.02)


@pytest.mark.parametrize("distance", [0.0, 2e-4])
def test_light_that_is_too_steep_for_a_plane_on_its_way_warns(distance):
    def run(tilt, goes_on=True):
        system = chain(el.Gaussian(30e-6, tilt=(tilt, 0)), grid=osy.Grid(200, 1e-6), wavelength=[500e-9, 600e-9])
        system.add("coarse", el.Detector(), GRID).connect("0", "coarse", distance)
        return (system.add("camera", el.Detector(), GRID).connect("coarse", "camera", 1e-4) if goes_on else system)()

    run(0.03), run(0.1, goes_on=False)
    with pytest.warns(osy.SamplingWarning, match="about 100 % .* too steep"):
        run(-0.1)


def test_a_focal_plane_that_is_too_coarse_to_leave_warns():
    def run(shift):
        system = chain(el.Gaussian(10e-6, center=(shift, 0)), grid=GRID).add("focus", el.Detector(), osy.Grid(32, 2e-5))
        system.add("camera", el.Detector(), osy.Grid(32, 2e-5)).connect("focus", "camera", 1e-3)
        return system.connect("0", "focus", method="fraunhofer", focal_length=4e-3)()

    run(0.0)
    with pytest.warns(osy.SamplingWarning, match="too steep"):
        run(8e-5)


def test_a_line_cut_does_not_go_on_in_silence():
    system = chain(el.Gaussian(30e-6), grid=GRID).add("cut", el.Detector(), osy.Grid((64, 1), 4e-6))
    system.connect("0", "cut", 1e-3)()
    with pytest.warns(osy.SamplingWarning, match="line cut"):
        system.add("camera", el.Detector(), osy.Grid((64, 1), 4e-6)).connect("cut", "camera", 1e-3)()


@pytest.mark.parametrize("device", [el.Mask, lambda values: el.Metasurface(phase=values)])
def test_light_that_misses_a_small_array_is_no_loss(device):
    def run(side):
        system = chain(el.Gaussian(10e-6), grid=GRID).add("device", device(torch.ones(side, side)))
        return system.connect("0", "device", 1e-2)()

    run(20)
    with pytest.warns(osy.SamplingWarning, match="lost past the window"):
        run(64)
