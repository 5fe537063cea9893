"""The planner's parts, one at a time, and its error over a sweep of the tolerance."""

import dataclasses
import math

import numpy as np
import pytest
import torch
from benches import bench, line_truth
from truth import approx, error

import optisys as osy
from optisys import elements as el
from optisys.planning.validity import pixel_spectrum
from optisys.sampling import polygons
from optisys.sampling.error_budget import EdgeStrength, ErrorBudget, Tail
from optisys.sampling.line_cut import LineCut
from optisys.sampling.phase_space_trace import PhaseSpaceTrace
from optisys.sampling.planes import planes_of
from optisys.sampling.scatter_weights import cut_pair

pytestmark = pytest.mark.usefixtures("cartesian")

WAVELENGTH = 633e-9
FIRST, SECOND = ("pieces", [(-1e-3, 1e-3, 1)]), ("pieces", [(-8e-4, 8e-4, 1)])
STEPS = [("gaussian", 1e-3, 0), FIRST, ("space", 0.1), ("lens", 0.3, 0), SECOND, ("space", 0.2)]


def two_stops(detector=None, **settings):
    parts = el.Gaussian(1e-3), el.Aperture("square", 2e-3), 0.1, el.ThinLens(0.3, profile="parabolic")
    last = el.Aperture("square", 1.6e-3), 0.2, detector or el.Detector(2e-3)
    return bench(WAVELENGTH, *parts, *last, method="fresnel", **settings)


def traced(system, **settings):
    flat, fed = system._bench()
    return PhaseSpaceTrace(flat, planes_of(flat, fed), ErrorBudget(1e-3, 0.01, **settings))


def test_polygons_shear_clip_and_overlap():
    square = polygons.box((-1, 1), (-2, 2))
    sheared = polygons.sheared(square, [(1, 3, 0, 1)])
    assert polygons.extent(sheared) == (-7, 7) and polygons.best_curvature(sheared) == approx(1 / 3)
    assert polygons.extent(polygons.clipped(sheared, (4, 9)), 0.0) == approx((1, 2))
    assert polygons.extent(polygons.overlap(sheared, square), 0.0) == approx((-2 / 3, 2 / 3))
    assert polygons.overlap(square, polygons.box((2, 3), (0, 1))) == []


def test_only_light_that_reaches_a_window_is_needed():
    system = bench(WAVELENGTH, el.FlatTop("square", 2e-3), 0.1, el.Detector(1e-3), method="fresnel")
    tracing = traced(system, keeps_all_scatter=True)
    assert polygons.extent(tracing.supports[tracing.planes[0]].unblurred[0], 0.0) == approx((-0.015, 0.015))


def test_a_trial_measures_an_edges_strength():
    """Two edges of the irradiance I and the length L send the power I·L / (π²·f) past the frequency f."""
    system = two_stops(el.Detector())
    found = system._planned()[0].sampling.state.budget.strengths["1"]
    along_edge = np.exp(-2) * (2 / np.pi) ** 0.5 / 1e-3 * math.erf(2**0.5)
    assert found.x == approx(along_edge / np.pi**2, 0.3) and found.power == approx(math.erf(2**0.5) ** 2, 1e-3)


def test_cutoffs_ascend_and_grow_with_the_edges_light_and_the_level():
    budget = ErrorBudget(1e-3, 0.01, strengths={"stop": EdgeStrength(1.0, 1.0, 1.0)}, faintest=1.0)

    def cutoff(kind, **changes):
        return dataclasses.replace(budget, **changes).scatter("stop", 0, kind, 1e-2, math.inf)

    assert cutoff("fewest") < cutoff("near") < cutoff("far") == approx(2 / 3e-4**2)
    assert cutoff("far", tolerance=1e-2) == approx(cutoff("far") / 100) and cutoff("far", level=1) == 2 * cutoff("far")
    assert cutoff("far", far_cycles_limit=50) == 5000 and cutoff("far", keeps_all_scatter=True) == math.inf


def test_a_tail_gives_no_cutoff_that_its_cut_did_not_reach():
    tail = Tail(np.array([1.0, 2, 4, 8]), np.array([1, 1e-2, 1e-4, 1e-6]), known_to=10)
    assert [tail.cutoff(error) for error in (0.5, 1e-4, 1e-6, 1e-9)] == [2, 4, math.inf, math.inf]


def test_a_pixel_spectrum_finds_a_ramp():
    values = torch.exp(2j * torch.pi * 3 * torch.arange(16) / 16).expand(2, 8, 16)
    assert pixel_spectrum(values, 0)[1, 3] == approx(1, 1e-6) and pixel_spectrum(values, 1)[0, 0] == approx(1, 1e-6)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_cut_through_a_separable_bench_has_its_field(axis):
    tracing = traced(two_stops(), keeps_all_scatter=True)
    cut, last = LineCut(tracing, axis), tracing.planes[-1]
    inside = cut.window(last)
    found, exact = cut.lights[last][inside], line_truth(STEPS, cut.positions(last)[inside], WAVELENGTH)
    assert error(found / np.linalg.norm(found), exact / np.linalg.norm(exact)) < 0.05  # its edges snap to its samples


def test_the_probes_measure_the_power_that_reaches_the_window():
    tracing = traced(two_stops(), keeps_all_scatter=True)
    cut = LineCut(tracing, 0)
    probes = cut.probes(cut.masks)
    first, last = (
        probes[plane] @ (cut.lights[plane] * cut.masks.get(plane, 1)) * cut.lines[plane].pitch
        for plane in (tracing.planes[0], tracing.planes[-1])
    )
    assert error(first, last) < 1e-3 and 0.2 < np.mean(np.abs(last) ** 2) < 5


def test_the_cuts_weigh_an_edges_tail_as_its_closed_form():
    """All that a square opening scatters below 0.1 / λ reaches this window: 1 / (π²·L·f) of it lies past f."""
    parts = el.FlatTop("square", 1e-3), 0.01, el.Detector(4e-3)
    tail = cut_pair(traced(bench(WAVELENGTH, *parts, method="fresnel"))).weights.tails["0"][0]
    for frequency in (1e4, 3e4):
        expected = (1 / frequency - WAVELENGTH / 0.2) / (np.pi**2 * 1e-3)
        assert expected / 2.5 < np.interp(frequency, tail.frequencies, tail.errors) < 2.5 * expected


@pytest.mark.parametrize("is_weighed", [False, True])
def test_the_error_and_the_cost_follow_the_tolerance(is_weighed, monkeypatch):
    monkeypatch.setattr("optisys.sampling.tuning.CHEAP_SAMPLES", 0 if is_weighed else math.inf)
    view, errors, samples = osy.Grid(21, 1e-4), [], []
    line = line_truth(STEPS, view.x.numpy(), WAVELENGTH)
    delay = np.exp(2j * np.pi * sum(np.fmod(z, WAVELENGTH) for z in (0.1, 0.2)) / WAVELENGTH)
    for tolerance in (tolerances := (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)):
        system = two_stops((el.Detector(), view), tolerance=tolerance)
        errors.append(error(system()["end"], np.outer(line, line) * (2 / np.pi) ** 0.5 / 1e-3 * delay))
        samples.append(sum(math.prod(step.source.shape) for step in system.plan().steps))
    assert all(1e-3 * tolerance < found < tolerance for found, tolerance in zip(errors, tolerances, strict=True))
    assert samples == sorted(set(samples))
