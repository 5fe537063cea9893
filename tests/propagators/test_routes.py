"""Each route through free space, on a geometry for which the chooser takes it."""

import math

import pytest
import torch
from truth import band_limited_sum, beam, beam_field, error, point_sum, random_field

import optisys as osy
from optisys.plugin import Axis, Band, real
from optisys.propagators.free_space import chooser

WAVELENGTH, TOLERANCE = 5e-7, 1e-6


def planned(samples, size, band=None):
    """By default the nodes of a quadrature."""
    axis = Axis(samples, size / samples, band=band or Band(0, 0, math.inf, 0, 0, TOLERANCE / 10))
    return osy.Grid.along(axis, axis)


def chosen(field, distance, window):
    """The route's name; with the form of a spherical sum's terms, and whether a given band limits its kernel."""
    transfer = osy.propagators.Auto(TOLERANCE).plan_step(field.layout, real(distance), window)
    route = transfer.details.designs[0].route
    terms = f" by {type(route.terms).__name__}" if hasattr(route, "terms") else ""
    return transfer.method + terms + " within the band" * bool(getattr(route, "band_error", None))


SUMS = [
    ("rs", osy.Grid(48, 1e-6), 2e-4, osy.Grid(48, 1e-6)),
    ("fast_rs", osy.Grid(300, 1e-6), 2e-2, osy.Grid(90, 3e-6)),
    ("direct", osy.Grid(30, 1e-6), 2e-2, osy.Grid(4, 2e-3)),
    ("tiled sum", osy.Grid(150, 1e-6), 0.5, osy.Grid(30, 5e-3)),
    ("rs", planned(150, 1e-4), 1e-3, osy.Grid(150, 1e-4 / 150)),
    ("fast_rs", planned(300, 3e-4), 2e-2, osy.Grid(90, 3e-6)),
    ("tiled sum", planned(400, 1e-4), 1e-3, osy.Grid(8, 1.25e-4)),
    ("sum of spherical waves by SeparatedTerms", planned(40, 1e-5), 1e-2, osy.Grid(30, 3e-4)),
    ("sum of spherical waves by TileChoice", planned(700, 1e-4), 1e-3, osy.Grid(8, 1.25e-4)),
    ("sum of spherical waves by Skeleton", planned(150, 1e-4), 0.1, osy.Grid(150, 6e-4)),
]


@pytest.mark.parametrize(("route", "source", "distance", "window"), SUMS, ids=[case[0] for case in SUMS])
def test_a_route_gives_the_sum(route, source, distance, window):
    field, step = random_field(source), max(window.samples[0] // 5, 1)
    assert chosen(field, distance, window) == route
    found = osy.propagate(field, distance, window, tolerance=TOLERANCE).data[::step, ::step]
    truth = point_sum(field, distance, osy.Grid.from_axes(window.x[::step], window.y[::step]))
    assert error(found, truth) < TOLERANCE


@pytest.mark.filterwarnings("ignore:.*under-sampled")
def test_a_short_step_gives_the_integral_over_the_band():
    field, window = random_field(osy.Grid(40, 1e-6)), osy.Grid(31, 1.7e-6)
    assert chosen(field, 4e-5, window) == "band-limited within the band"
    assert error(osy.propagate(field, 4e-5, window), band_limited_sum(field, 4e-5, window)) < TOLERANCE


BEAMS = [
    ("band-limited core within the band", osy.Grid(80, 2e-6), 3e-4, osy.Grid((401, 5), (19e-6, 6e-3))),
    ("tiled sum within the band", osy.Grid(80, 2e-6), 1.0, osy.Grid((101, 41), 6e-3)),
    ("angular spectrum", planned(80, 16e-5, Band(0, 0, 0.06, 0.04, 7e-5, 1e-7)), 1e-3, osy.Grid(21, 5e-6)),
    # The corners of this band graze, but the kernel lies within it.
    ("fast_rs", planned(500, 12e-5, Band(0, 0, 0.7, 0.2, 2e-5, 1e-7)), 1e-3, osy.Grid(21, 5e-6)),
]


@pytest.mark.parametrize(("route", "source", "distance", "window"), BEAMS, ids=[case[0] for case in BEAMS])
def test_a_route_carries_an_exact_beam(route, source, distance, window):
    field = beam_field(source, WAVELENGTH, 12e-6)
    assert chosen(field, distance, window) == route
    assert error(osy.propagate(field, distance, window), beam(window, distance, WAVELENGTH, 12e-6)) < TOLERANCE


def test_a_slower_route_is_taken_where_the_quickest_does_not_fit(monkeypatch):
    field, window = random_field(osy.Grid(200, 1e-6)), osy.Grid(60, 4e-5)
    quickest = osy.propagators.Auto().plan_step(field.layout, real(0.01), window)
    monkeypatch.setattr(chooser, "free_memory", lambda device: 0.99 * quickest.memory)
    osy.clear_cache()
    smaller = osy.propagators.Auto().plan_step(field.layout, real(0.01), window)
    osy.clear_cache()
    assert smaller.memory < quickest.memory and smaller.seconds > quickest.seconds


def test_grazing_waves_that_no_route_carries_are_refused():
    source = planned(50, 1e-5, Band(0, 1e3, 0.8, 0.2, 2e-6, 1e-4))
    with pytest.raises(osy.SamplingError, match="grazing"):
        osy.propagate(osy.Field(torch.ones(50, 50), source, WAVELENGTH), 1e-6)
