"""A plan holds on every call and for every member of a batch, whatever has changed since it was made."""

import numpy as np
import pytest
import torch
from benches import bench, line_truth
from truth import approx, error, mesh, slope_by_autograd

import optisys as osy
from optisys import elements as el

pytestmark = pytest.mark.usefixtures("each_basis")

WAVELENGTH, HALF, DISTANCE = 633e-9, 1e-3, 0.05
STOP = "pieces", [(-HALF, HALF, 1)]


def stopped(*parts, wavelength=WAVELENGTH):
    """Some parts before a square stop, and a window close behind that."""
    behind = el.Aperture("square", 2 * HALF), DISTANCE, (el.Detector(), osy.Grid(41, 3e-3 / 41))
    return bench(wavelength, *parts, *behind, method="fresnel")


def truth(grid, waist=1e-3, along_x=(), along_y=(), length=0.0, wavelength=WAVELENGTH):
    x, y = (
        line_truth([("gaussian", waist, 0), *before, STOP, ("space", DISTANCE)], at.numpy(), wavelength)
        for before, at in ((along_x, grid.x), (along_y, grid.y))
    )
    delay = np.exp(2j * np.pi * sum(np.fmod(z, wavelength) for z in (length, DISTANCE)) / wavelength)
    return np.outer(y, x) * (2 / np.pi) ** 0.5 / waist * delay


def test_a_waist_that_grows_onto_the_rim():
    system = stopped(el.Gaussian(4e-4))
    system()
    for waist in (4.05e-4, 5e-4, 1e-3):
        system["0"].waist = waist
        field = system()["end"]
        assert error(field, truth(field.grid, waist)) < 1e-3


def test_a_fed_field_that_grows_onto_the_rim():
    system, grid = stopped(el.Plane()), osy.Grid(96, 8e-5)
    for waist in (3e-4, 1e-3):
        beam = np.exp(-sum(part**2 for part in mesh(grid)) / waist**2) * (2 / np.pi) ** 0.5 / waist
        field = system({"0": osy.Field(beam, grid, WAVELENGTH)})["end"]
        assert error(field, truth(field.grid, waist)) < 1e-3


def test_an_optimiser_that_widens_the_beam_ends_on_a_true_result():
    system = stopped(el.Gaussian(4e-4))
    osy.optimize(system, variables=[{"0.waist": {"max": 1e-3}}], objectives=[{"minimize": "end.power"}], steps=6)
    waist, field = [float(part) for part in system["0"].waist], system()["end"]
    assert min(waist) > 9e-4 and waist[0] == approx(waist[1]) and error(field, truth(field.grid, waist[0])) < 1e-3


def crossed(axis):
    return stopped(el.Gaussian(1e-3, polarization="x"), el.Polarizer(axis))


def test_a_polariser_that_opens():
    system = crossed(np.pi / 2)
    system()
    system["1"].axis = 0.0
    field = system()["end"]
    assert error(field.e[0], truth(field.grid)) < 1e-3


def test_the_derivative_by_a_crossed_polarisers_axis():
    """Ey = cos θ · sin θ · u, whose slope at a right angle is −u."""
    grid = crossed(0.0).graph.nodes["end"]["grid"]
    exact = truth(grid)
    rough = torch.tensor(exact - exact * (np.abs(mesh(grid)[0]) < HALF))  # the rim's light

    def measured(axis):
        return (crossed(axis)()["end"].e[1] * rough.conj()).sum().real

    assert slope_by_autograd(measured, np.pi / 2) == approx(-np.vdot(rough.numpy(), exact).real, 1e-2)


def interferometer(phase):
    system = osy.System(WAVELENGTH).add("stop", el.Aperture("square", 2 * HALF))
    system.add("end", el.Detector(), osy.Grid(41, 3e-3 / 41)).connect("stop", "end", DISTANCE, "fresnel")
    system.add("one", el.Gaussian(1e-3)).add("other", el.Gaussian(1e-3))
    return system.connect("one", "stop").connect("other", "stop", phase / (2 * np.pi) * WAVELENGTH, name="delay")


def test_an_interferometer_that_goes_from_dark_to_bright():
    system = interferometer(np.pi)
    system()
    system["delay"].distance = WAVELENGTH
    field = system()["end"]
    assert error(field, 2 * truth(field.grid)) < 1e-3


def test_a_batch_whose_evenly_spaced_members_are_all_dark():
    phases = np.pi * (1 + torch.arange(17, dtype=torch.float64) / 2)
    field = interferometer(phases)()["end"]
    for member in (1, 2, 7):
        assert error(field.data[member], (1 + np.exp(1j * float(phases[member]))) * truth(field.grid)) < 1e-3


def steered(ramps):
    """An SLM in the front focal plane of a lens, whose focus lies in the stop; and its truth, for one ramp."""
    count, pitch, f = 100, 3e-5, 0.2
    places = (np.arange(count) - (count - 1) / 2) * pitch
    phase = torch.tensor(np.multiply.outer(ramps, np.ones((count, 1)) * places)) * 2 * np.pi / (WAVELENGTH * f)

    def exact(grid, shift):
        row = [(x - pitch / 2, x + pitch / 2, np.exp(2j * np.pi * shift * x / (WAVELENGTH * f))) for x in places]
        lens = ("space", f), ("lens", f, 0), ("space", f)
        flat = [(places[0] - pitch / 2, places[-1] + pitch / 2, 1)]
        return truth(grid, 4e-4, [("pieces", row), *lens], [("pieces", flat), *lens], 2 * f)

    parts = el.Gaussian(4e-4), el.SLM(pitch, phase=phase), f, el.ThinLens(f, profile="parabolic"), f
    return stopped(*parts), phase, exact


def test_a_pattern_that_steers_the_focus_onto_the_rim():
    system, _, exact = steered(np.array(0.0))
    system()
    system["1"].phase = steered(np.array(HALF))[1]
    field = system()["end"]
    assert error(field, exact(field.grid, HALF)) < 1e-3


def test_a_batch_of_patterns_with_one_on_the_rim():
    system, _, exact = steered(np.array([0, HALF, *[0] * 10]))
    field = system()["end"]
    assert error(field.data[1], exact(field.grid, HALF)) < 1e-3 and error(field.data[2], exact(field.grid, 0)) < 1e-3


def test_an_odd_member_gets_its_window():
    phase = torch.zeros(9, 40, 40)
    phase[1] = 0.4 * torch.arange(40)
    field = bench(WAVELENGTH, el.Gaussian(1e-4), el.SLM(2e-5, phase=phase), 0.1, el.Detector())()["end"]
    assert float(field.power().min()) > 0.99


def test_light_that_has_hardly_changed_keeps_its_plan():
    system = steered(np.array(0.0))[0]
    system()
    plan = system.plan()
    system["1"].phase = system["1"].phase + 0.5
    system()
    assert system.plan() is plan


@pytest.mark.parametrize("needs_gradient", [False, True])
def test_the_accepted_trial_is_the_result_unless_a_gradient_is_needed(needs_gradient):
    class Counter(osy.Element):
        calls = 0

        def continuum(self, layout):
            return osy.plugin.Continuum(self.forward)

        def forward(self, field):
            type(self).calls += 1
            return field

    def calls(work):
        Counter.calls = 0
        work(stopped(el.Gaussian(torch.tensor(1e-3, dtype=torch.float64, requires_grad=needs_gradient)), Counter()))
        return Counter.calls

    assert calls(lambda system: system()) == calls(lambda system: system.plan()) + needs_gradient


def test_a_batch_of_irises_that_no_light_reaches_keeps_its_members():
    irises = el.Aperture("circle", torch.tensor([[0.01], [0.02], [0.03]]))
    result = bench(633e-9, el.Gaussian(3e-4), 0.1, irises, 0.1, el.Detector(2e-3))()
    assert result["end"].batch_shape == result["1"].batch_shape == (3,)
    assert result.metrics["end"]["power"].tolist() == approx([1, 1, 1], 1e-3)
