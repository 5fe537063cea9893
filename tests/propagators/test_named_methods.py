"""With no grids, an edge that names a method runs that method, or says that it could not."""

import numpy as np
import pytest
import torch
from truth import approx, beam, dipole_beam, error, kernel, mesh, probe, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el
from optisys.plugin import Axis, Band
from optisys.runtime import registry

WAVELENGTH, WAIST = 5e-7, 1e-5
METHODS = ["asm", "blasm", "beasm", "easm", "sas", "rs", "fast_rs", "direct"]


def planned(z, sine=0.0, index=1.0):
    """A grid for the beam at z, with its carrier."""
    depth = np.pi * WAIST**2 * index / WAVELENGTH
    width = WAIST * np.hypot(1, z / depth)
    half, rest = 4.6 * width, 4.6 * WAVELENGTH / (np.pi * width)
    shape = index * z / (z**2 + depth**2), rest, rest / 2, half / 2, 1e-7
    return osy.Grid.along(*(Axis(56, half / 28, z * s, band=Band(index * s, *shape)) for s in (sine, 0.0)))


def pinhole(method, tolerance=1e-3, distance=1e-3, **options):
    system = osy.System(WAVELENGTH, tolerance=tolerance).add("hole", el.FlatTop("square", 30e-6))
    system.add("screen", el.Detector(), osy.Grid((9, 6), 8e-6, (20e-6, 0)))
    return system.connect("hole", "screen", distance, method, **options)


def behind_pinhole(window, distance=1e-3):
    """The Rayleigh-Sommerfeld integral by Gauss's rule, for 1 W."""
    nodes, weights = (15e-6 * part for part in np.polynomial.legendre.leggauss(300))
    x, y = (part[..., None, None] for part in mesh(window))
    return kernel(x - nodes, y - nodes[:, None], distance, WAVELENGTH) @ weights @ weights / 30e-6


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
@pytest.mark.parametrize("method", METHODS)
def test_an_edge_runs_the_method_that_it_names(method, tolerance, monkeypatch):
    kind, steps = registry.find("propagators", method), []
    own = kind.operator
    monkeypatch.setattr(kind, "operator", lambda self, step, *rest: steps.append(step) or own(self, step, *rest))
    osy.clear_cache()
    system = pinhole(method, tolerance)
    found = system()["screen"]
    assert error(found, behind_pinhole(found.grid)) < tolerance
    assert method in [step.operator for step in system.plan().steps]
    assert steps and not any(step.source.is_planned for step in steps)


@pytest.mark.parametrize(("start", "end"), [(0.0, 2e-3), (-1e-3, 0.0), (1e-3, -5e-4)])
@pytest.mark.parametrize("method", METHODS)
def test_a_tilted_and_curved_beam_in_glass_is_resampled_for_each_method(method, start, end):
    source, window = planned(start, 0.01, 1.5), osy.Grid((7, 8), 5e-6, (0.01 * end, 0))
    before, after = (beam(*at, WAVELENGTH / 1.5, WAIST, sines=(0.01, 0)) for at in ((source, start), (window, end)))
    field = osy.Field(before, source, WAVELENGTH, 1.5)
    assert error(osy.propagate(field, end - start, window, method), after) < 1e-6


def test_easm_stays_within_the_papers_limits(monkeypatch):
    own, steps = osy.propagators.EASM.operator, []
    monkeypatch.setattr(osy.propagators.EASM, "operator", lambda *given: steps.append(given[1]) or own(*given))
    osy.clear_cache()
    pinhole("easm", distance=2e-4)()
    for step in steps:
        dark = osy.Field(torch.zeros(step.source.shape), step.source, WAVELENGTH)
        osy.propagate(dark, 2e-4, step.window, "easm")  # which refuses a step past z_min or M_max


def test_uniform_pixels_are_made_small_enough():
    found = pinhole("easm", 1e-2, model="zoh")()["screen"]
    assert error(found, behind_pinhole(found.grid)) < 1e-2


@pytest.mark.parametrize("method", ["easm", "rs"])
def test_a_vector_field_keeps_all_its_components(method):
    source, window = planned(0.0), osy.Grid(8, 5e-6)
    (start, _), (e, h) = (dipole_beam(*at, WAVELENGTH, WAIST) for at in ((source, 0.0), (window, 1e-3)))
    found = osy.propagate(osy.VectorField(start, source, WAVELENGTH), 1e-3, window, method)
    assert error(found.e[2], e[2]) < 1e-5 and error(found.e, e) < 1e-6 and error(found.h, h) < 1e-6


@pytest.mark.parametrize("method", ["asm", "easm", "rs"])
def test_a_distance_has_its_gradient(method):
    source = planned(0.0)
    field = osy.Field(beam(source, 0.0, WAVELENGTH, WAIST), source, WAVELENGTH)

    def measured(distance):
        return probe(osy.propagate(field, distance, osy.Grid(9, 4e-6), method))

    assert slope_by_autograd(measured, 1e-3) == approx(slope_by_differences(measured, 1e-3, 2e-9), 1e-4)


@pytest.mark.parametrize("method", ["easm", "rs", "direct"])
def test_a_method_that_no_grid_suits_is_named_in_a_warning(method):
    """A wide beam over a short way: these would need a pitch near the wavelength."""
    system = osy.System(WAVELENGTH).add("laser", el.Gaussian(5e-3)).add("screen", el.Detector(), osy.Grid(9, 2e-3))
    system.connect("laser", "screen", 1e-3, method)
    with pytest.warns(osy.SamplingWarning, match=f"{method} did not run.*'auto'"):
        found = system()["screen"]
    assert error(found, beam(found.grid, 1e-3, WAVELENGTH, 5e-3) * np.sqrt(2 / np.pi) / 5e-3) < 1e-3
    assert method not in [step.operator for step in system.plan().steps]


def test_asm_cannot_hold_grazing_waves():
    with pytest.warns(osy.SamplingWarning, match="asm did not run.*graze"):
        found = pinhole("asm", distance=2e-5)()["screen"]
    assert error(found, behind_pinhole(found.grid, 2e-5)) < 1e-3
