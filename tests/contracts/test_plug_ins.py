"""A third party's element, detector or method gets what the built-in ones get."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from truth import approx, chain, error, light_of, mesh

import optisys as osy
from optisys import elements as el
from optisys import plugin, propagators

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples/plugin/optisys_example/rewritten.py"))
PistonMirrors = runpy.run_path(str(Path(__file__).parents[2] / "examples/plugin/optisys_example/pixels.py"))[
    "PistonMirrors"
]
GRID = osy.Grid(96, "4 um")
LIT = np.array([[1, 0, 1], [1, 1, 0]])


class Wedge(osy.ThinElement):
    def __init__(self, angle: osy.Angle):
        super().__init__()
        self.angle = angle

    def transmission(self, grid, wavelength):
        return torch.exp(2j * torch.pi / wavelength * self.angle * grid.coordinates(wavelength.device)[0])


class Formula(osy.ThinElement):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def transmission(self, grid, wavelength):
        return self.function(*grid.coordinates())


@pytest.mark.parametrize("angle", [0.1, 0.125, -0.06])
def test_a_plug_ins_phase_is_probed_between_the_samples(angle):
    """At 0.125 rad the samples hold whole turns, and so show no tilt at all."""
    system, expected = chain(el.Gaussian(50e-6), Wedge(angle), grid=GRID), f"{abs(angle) * 16:.2f} of the Nyquist"
    assert expected in system.plan().steps[-1].warnings[0]
    with pytest.warns(osy.SamplingWarning, match=f"node '1'.*Wedge is under-sampled.*{expected}"):
        system()
    with pytest.warns(osy.SamplingWarning, match="Wedge is under-sampled"):
        Wedge(angle)(light_of(el.Gaussian(50e-6), grid=GRID))


NOISE = torch.exp(6j * torch.rand(96, 96, generator=torch.Generator().manual_seed(0), dtype=torch.float64))


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: torch.exp(2j * torch.pi * 0.04 / 5e-7 * x),
        lambda x, y: NOISE,
        lambda x, y: NOISE * torch.exp(1e4j * x),
        lambda x, y: torch.exp(1j * torch.pi * (x > 2e-6) * (y > -6e-6)),
        lambda x, y: torch.cos(x * 3e5) + 0j,
        lambda x, y: torch.exp(6j * torch.rand((x * y).shape)),
        lambda x, y: torch.exp(2e6j * x * (x.abs() > 170e-6)),
    ],
    ids=["resolved", "pixels", "pixels and a tilt", "steps", "changes of sign", "fresh noise", "steep but unlit"],
)
def test_what_the_grid_resolves_is_not_warned_of(function):
    assert 0.4 < float(light_of(el.Gaussian(50e-6), Formula(function), grid=GRID).power()) < 1 + 1e-6


def test_a_steep_formula_is_found_beside_an_array_of_fixed_shape():
    with pytest.warns(osy.SamplingWarning, match="1.27 of the Nyquist"):
        light_of(el.Gaussian(50e-6), Formula(lambda x, y: NOISE * torch.exp(1e6j * y)), grid=GRID)


def outcome(system):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = system()
    return result, sorted({str(item.message).replace("ThinLens", "Lens") for item in caught})


@pytest.mark.parametrize(
    ("source", "lens", "radius", "settings", "warned"),
    [
        ({}, {"focal_length": 8e-3}, 9e-6, {}, 0),
        ({}, {"focal_length": -9e-3, "diameter": 150e-6, "center": (9e-6, -4e-6)}, 9e-6, {"index": 1.33}, 0),
        ({"polarization": "left"}, {"focal_length": [8e-3, 9e-3]}, 9e-6, {}, 0),
        ({"coherence_length": 90e-6}, {"focal_length": 8e-3}, 9e-6, {"wavelength": [5e-7, 6e-7], "weights": [1, 2]}, 0),
        ({"coherence_length": 90e-6}, {"focal_length": 8e-3}, 9e-6, {"wavelength": [5e-7, 6e-7]}, 0),
        ({}, {"focal_length": 1.6e-3}, 1.5e-6, {}, 2),
        ({}, {"focal_length": 1.2e-3, "diameter": 140e-6}, 9e-6, {}, 1),
    ],
)
def test_the_example_rewrites_the_lens_and_the_site_array(source, lens, radius, settings, warned):
    def run(lens, sites):
        laser = (el.GaussianSchell if "coherence_length" in source else el.Gaussian)(45e-6, **source)
        system = chain(laser, lens, grid=GRID, **settings).add("sites", sites)
        return outcome(system.connect("1", "sites", 4e-3))

    ours, our_warnings = run(el.ThinLens(**lens), el.SiteArray((3, 2), 30e-6, radius, LIT))
    theirs, their_warnings = run(EXAMPLE["Lens"](**lens), EXAMPLE["Sites"](30e-6, radius, LIT))
    assert their_warnings == our_warnings and len(our_warnings) == warned
    assert error(theirs["sites"].components(), ours["sites"].components()) < 1e-12
    assert {"site_powers", "uniformity", "crosstalk_db", "efficiency"} < theirs.metrics["sites"].keys()
    for name, values in theirs.metrics["sites"].items():
        torch.testing.assert_close(values, ours.metrics["sites"][name], rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize("grid", [None, osy.Grid(400, 0.5e-6)], ids=["no grid", "a grid"])
def test_the_example_with_pixels_gives_their_far_field_and_its_gradient(grid):
    heights = torch.nn.Parameter(torch.from_numpy(np.random.default_rng(0).uniform(0, 4e-8, (4, 5))))
    view, pitch, side, wavelength, focus = osy.Grid(21, 2e-4), 4e-5, 3.6e-5, 5e-7, 0.1
    system = osy.System(wavelength, grid).add("light", el.PlaneWave() if grid else el.PlaneWave(irradiance=1.0))
    system.add("mirrors", PistonMirrors(heights, pitch, side / pitch)).add("end", el.Detector(), view)
    system.connect("light", "mirrors").connect("mirrors", "end", 2 * focus, "fraunhofer", focal_length=focus)
    found = system()["end"].data / (1 / 2e-4 if grid else 1)

    frequencies = view.x[:, None] / (wavelength * focus)
    x, y = (
        side
        * torch.sinc(side * frequencies)
        * torch.exp(-2j * np.pi * frequencies * pitch * (torch.arange(n) - (n - 1) / 2))
        for n in (5, 4)
    )
    truth = y @ torch.exp(-4j * np.pi * heights / wavelength) @ x.T / (1j * wavelength * focus)
    assert error(found.detach(), truth.detach()) < 2e-3
    slopes = [torch.autograd.grad(field[3, 14].abs(), heights)[0] for field in (found, truth)]
    assert error(*slopes) < 5e-3


class Focus(osy.Propagator):
    def forward(self, field, distance, to):
        return osy.propagate(field, distance, to, "fraunhofer", focal_length=4e-3)


class DeclaredFocus(Focus):
    def lens_matrix(self):
        return torch.tensor([[0, 4e-3], [-250, 0]], dtype=torch.float64)


@pytest.mark.parametrize(("method", "window"), [(Focus, osy.Grid(96, 2e-6)), (DeclaredFocus, osy.Grid((5, 3), 9e-6))])
def test_a_method_that_holds_a_lens_gives_the_longitudinal_field(method, window):
    """The focus of a Gaussian is a waist, exp(ik·r²/2q), whose rays have the slopes r/q."""
    beam = light_of(el.Gaussian(40e-6, polarization=(1, 0.5j)), grid=GRID)
    found = osy.propagate(beam, 8e-3, window, method())
    ex, ey, ez = found.e.numpy()
    x, y = (part * -250 * (-1j * np.pi * 40e-6**2 / 5e-7) / 4e-3 for part in mesh(window))
    assert error(ez, -(x * ex + y * ey)) < 1e-3
    assert error(found.h, osy.propagate(beam, 8e-3, window, "fraunhofer", focal_length=4e-3).h) < 1e-3


def test_a_window_that_cannot_give_that_field_is_warned_of():
    beam = light_of(el.Gaussian(40e-6, polarization="x"), grid=GRID)
    with pytest.warns(osy.SamplingWarning, match="Focus is not free space.*lens_matrix"):
        osy.propagate(beam, 8e-3, osy.Grid(9, 2e-6), Focus())


def test_a_method_of_free_space_serves_any_window():
    class Mine(osy.Propagator):
        def forward(self, field, distance, to):
            return osy.propagate(field, distance, to, tolerance=1e-10)

    beam, window = (
        light_of(el.Gaussian(40e-6, polarization="x"), grid=GRID),
        osy.Grid.from_axes([0, 2e-5, 3e-5], [1e-5]),
    )
    assert (
        error(osy.propagate(beam, 8e-3, window, Mine()).e[2], osy.propagate(beam, 8e-3, window, tolerance=1e-10).e[2])
        < 1e-7
    )


def test_a_subclass_of_a_built_in_class_keeps_its_own_forward():
    class Dimmed(propagators.Auto):
        def forward(self, field, distance, to):
            return super().forward(field, distance, to).times(0.5)

    class DimmedRelay(el.Relay4f):
        def forward(self, field):
            return super().forward(field).times(0.5)

    system = chain(el.Gaussian(40e-6), DimmedRelay(8e-3, 8e-3), grid=GRID).add("end", el.Detector())
    assert float(system.connect("1", "end", 1e-3, Dimmed())().metrics["end"]["power"]) == approx(1 / 16, rel=1e-4)


class Meter(el.Detector):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def measure(self, field, source_power):
        return super().measure(field, source_power) | {"mine": self.function(field, source_power)}


@pytest.mark.parametrize(
    ("function", "name"),
    [
        (lambda field, _: field.irradiance().amax((-2, -1)), "peak"),
        (lambda field, supplied: field.power() ** 2 / supplied, "power"),
        (lambda field, _: field.data.abs().square().sum((-2, -1)) * 16e-12, "power"),
        (lambda field, _: field.power().sum(-2).sum(-1) if field.wavelength.ndim == 0 else field.power(), "power"),
    ],
    ids=["a peak", "with the source's power", "from the samples", "summed by hand"],
)
@pytest.mark.parametrize(
    "settings", [{}, {"wavelength": [5e-7, 6e-7]}, {"wavelength": [5e-7, 6e-7], "weights": [1, 3]}]
)
def test_a_detectors_own_metric_is_summed_over_the_modes(function, name, settings):
    metrics = chain(el.GaussianSchell(40e-6, 50e-6), Meter(function), grid=GRID, **settings)().metrics["1"]
    torch.testing.assert_close(metrics["mine"], metrics[name], rtol=1e-12, atol=0)


def test_a_metric_that_does_not_add_over_the_modes_is_not_summed_in_silence():
    with pytest.warns(osy.SamplingWarning, match="'mine' does not add over the modes"):
        chain(el.GaussianSchell(40e-6, 50e-6), Meter(lambda field, _: field.data.abs().amax((-2, -1))), grid=GRID)()


def test_a_detector_can_ask_for_the_modes_apart():
    class Purity(plugin.Sensor):
        @plugin.sums_modes
        def measure(self, field, source_power):
            return {"purity": field.total(field.power() ** 2) / source_power**2}

    found = chain(el.GaussianSchell(40e-6, 50e-6, cutoff=1e-8), Purity(), grid=GRID)().metrics["1"]["purity"]
    assert float(found) == approx(1 / (1 + (40 / 50) ** 2), rel=1e-6)


def test_a_linear_operator_gets_every_kind_of_derivative():
    class Doubling(plugin.LinearOperator):
        def forward(self, data):
            return torch.mul(data.flip(-1), 2j, out=torch.empty_like(data))

        def adjoint(self, data):
            return -2j * data.flip(-1)

    data = torch.randn(2, 3, dtype=torch.complex128, generator=torch.Generator().manual_seed(0), requires_grad=True)
    assert torch.autograd.gradcheck(Doubling(), data, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(Doubling(), data)
    assert torch.equal(torch.func.vmap(Doubling(), 1)(data.detach()), 2j * data.detach().mT.flip(-1))
