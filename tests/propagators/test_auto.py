from types import SimpleNamespace

import numpy as np
import pytest
import torch
from geometries import draw
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import band_limited_sum, beam, beam_field, error, mesh, point_sum, random_field, scrambled_norm

import optisys as osy
from optisys.contracts.propagator import make_propagator
from optisys.contracts.step_plan import plan_step_with

WAVELENGTH = 500e-9
under_sampled = pytest.mark.filterwarnings("ignore:.*under-sampled")


def traced(field, distance, window, method="auto", verify=False, **options):
    propagator, found = make_propagator(method, options), osy.propagate(field, distance, window, method, **options)
    crossing = plan_step_with(propagator, field.layout, distance, window)
    measured = crossing.measure_error(propagator, field, distance, found) if verify else None
    return found, SimpleNamespace(method=crossing.transfer.method, measured_error=measured)


@pytest.mark.filterwarnings("ignore:.*below the round-off")
@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
@settings(max_examples=100)
@given(seed=st.integers(0, 2**32))
def test_an_exact_beam_is_met_on_any_geometry(tolerance, seed):
    case = draw(seed)
    assert case.error(osy.propagate(case.field, case.distance, case.window, tolerance=tolerance)) < tolerance


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize(
    ("method", "route", "distance", "window"),
    [
        ("fast_rs", "fast_rs", 3e-3, osy.Grid((21, 18), 3e-6)),
        ("fast_rs", "fast_rs", -2e-3, osy.Grid((9, 14), (0.3e-6, 7e-6), (200e-6, -90e-6))),
        ("fast_rs", "fast_rs", 0.5, osy.Grid.from_axes([-1e-3, 0, 2e-4, 3e-3], [1e-3, 1.1e-3, 4e-3])),
        ("auto", "tiled sum", 0.5, osy.Grid((31, 24), 5e-3, (0.01, 0.02))),
        ("auto", "tiled sum", -0.02, osy.Grid((25, 26), 3e-4)),
    ],
)
def test_a_random_field_gives_the_sum(method, route, distance, window, tolerance):
    field = random_field(osy.Grid((150, 131), (1e-6, 0.9e-6), (7e-6, -3e-6)))
    found, step = traced(field, distance, window, method, tolerance=tolerance)
    assert step.method == route
    assert error(found, point_sum(field, distance, window)) < tolerance


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
@pytest.mark.parametrize("sine", [0.011, 0.017, 0.03, 0.2])
def test_a_bright_focus_does_not_leak_into_a_dark_window(sine, tolerance):
    grid, window, z = osy.Grid(256, 1e-6), osy.Grid(12, 2e-6), 0.02
    x, y = mesh(grid)
    field = osy.Field(np.exp(-2j * np.pi / WAVELENGTH * np.sqrt((x - sine * z) ** 2 + y**2 + z**2)), grid, WAVELENGTH)
    exact = point_sum(field, z, window)
    found = osy.propagate(field, z, window, "fast_rs", tolerance=tolerance).data.numpy()
    assert np.linalg.norm(found - exact) < tolerance * max(np.linalg.norm(exact), scrambled_norm(field, z, window))


@under_sampled
@pytest.mark.parametrize("distance", [1e-7, 4e-5, -1.5e-4])
@pytest.mark.parametrize("window", [osy.Grid((40, 33), 1e-6), osy.Grid((23, 30), (0.7e-6, 2.9e-6), (11e-6, 4e-6))])
def test_short_range_is_the_integral_over_the_band(distance, window):
    field = random_field(osy.Grid((40, 33), 1e-6))
    found = osy.propagate(field, distance, window, tolerance=1e-9)
    assert error(found, band_limited_sum(field, distance, window)) < 1e-9


@pytest.mark.parametrize("pitch", [WAVELENGTH / 8, WAVELENGTH / 6.3])
@pytest.mark.parametrize("distance", [0.05, 0.4, 3])
def test_evanescent_and_grazing_waves(pitch, distance):
    """A spot below a wavelength wide. The truth is the sum on a grid that is fine enough for it."""
    window = osy.Grid((7, 6), 0.4 * WAVELENGTH, (0.3 * WAVELENGTH, 0))

    def spot(grid):
        x, y = mesh(grid)
        return osy.Field(np.exp(-(x**2 + y**2) / (0.5 * WAVELENGTH) ** 2), grid, WAVELENGTH)

    exact = point_sum(spot(osy.Grid(500, WAVELENGTH / 100)), distance * WAVELENGTH, window)
    assert error(osy.propagate(spot(osy.Grid(48, pitch)), distance * WAVELENGTH, window), exact) < 1e-6


@pytest.mark.parametrize(("pitch", "distance"), [(2e-6, 3e-4), (0.2e-6, 2e-7), (0.3e-6, 1e-6)])
def test_a_window_far_wider_than_the_light(pitch, distance):
    field = beam_field(osy.Grid(80, pitch), WAVELENGTH, 6 * pitch)
    window = osy.Grid((401, 5), (pitch * 9.5, pitch * 3000))
    found, step = traced(field, distance, window)
    assert step.method == "band-limited core"
    assert error(found, beam(window, distance, WAVELENGTH, 6 * pitch)) < 1e-6


def test_a_window_past_the_band_has_no_replicas():
    field = beam_field(osy.Grid(80, 5e-6), WAVELENGTH, 30e-6)
    window = osy.Grid((301, 41), 2e-3)
    assert error(osy.propagate(field, 1.0, window), beam(window, 1.0, WAVELENGTH, 30e-6)) < 1e-6


def test_light_at_the_nyquist_frequency_is_warned_of_at_short_range_only():
    field = random_field(osy.Grid(64, 1e-6))
    with pytest.warns(osy.SamplingWarning, match="under-sampled.*finer"):
        osy.propagate(field, 2e-5)
    osy.propagate(field, 2e-3)


def test_a_tolerance_below_round_off_is_warned_of():
    with pytest.warns(osy.SamplingWarning, match="complex128"):
        osy.propagate(random_field(osy.Grid(32, 1e-6)).to(torch.complex64), 1e-2, tolerance=1e-9)


@pytest.mark.filterwarnings("ignore::optisys.SamplingWarning")
@pytest.mark.parametrize(("method", "distance"), [("fresnel", 4e-4), ("asm", 6e-3), ("rs", 1e-4), ("auto", -1e-4)])
def test_verification_measures_the_true_error(method, distance):
    grid = osy.Grid((72, 65), 1e-6)
    found, step = traced(beam_field(grid, WAVELENGTH, 5e-6), distance, grid, method, verify=True)
    true_error = error(found, beam(grid, distance, WAVELENGTH, 5e-6))
    assert true_error / 4 - 1e-10 < step.measured_error < 4 * true_error + 1e-10


def test_forward_and_backward_steps_do_not_share_a_route():
    field, window = random_field(osy.Grid(200, 1e-6)), osy.Grid((70, 60), 2e-6, (1e-3, 0))
    for distance in (0.05, -0.05):
        found, step = traced(field, distance, window)
        assert step.method == "fast_rs"
        assert (
            error(
                found.data[::23, ::23], point_sum(field, distance, osy.Grid.from_axes(window.x[::23], window.y[::23]))
            )
            < 1e-6
        )


def test_a_cached_plan_does_not_follow_the_callers_tensor():
    field, window, distance = (
        random_field(osy.Grid(16, 1e-6)),
        osy.Grid(3, 1e-5),
        torch.tensor(0.1, dtype=torch.float64),
    )
    osy.propagate(field, distance, window, "direct")
    distance += 0.05
    assert error(osy.propagate(field, 0.1, window, "direct"), point_sum(field, 0.1, window)) < 1e-12
