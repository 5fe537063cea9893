"""A pixel array whose light goes straight to views of its own pitch, with all its diffraction orders."""

import numpy as np
import pytest
import torch
from benches import bench
from truth import approx, array, error, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el

GREEN, PITCH, PIXELS, DISTANCE = 532e-9, 8e-6, (400, 96), 0.03
PHASE = np.random.default_rng(0).uniform(0, 2 * np.pi, PIXELS[::-1])
VIEW = osy.Grid(PIXELS, PITCH, center=(3e-4, 2.2e-3))


def display(array_of_pixels, source=None, end=None, distance=DISTANCE, view=VIEW):
    system = bench(GREEN, source or el.PlaneWave(), array_of_pixels, distance, (end or el.Plane(), view))
    assert "pixel sum" in str(system.plan())
    return system


def summed(values, points, light=lambda x, y: 1.0, opening=PITCH, z=DISTANCE):
    """The Rayleigh-Sommerfeld integral at some points, by 6 × 6 of Gauss's nodes in each pixel."""
    (nodes, weights), k = np.polynomial.legendre.leggauss(6), 2 * np.pi / GREEN
    x, y = ((((np.arange(n) - (n - 1) / 2) * PITCH)[:, None] + nodes * opening / 2).ravel() for n in PIXELS)
    source = np.kron(values, np.outer(weights, weights) * opening**2 / 4) * light(x, y[:, None])

    def at(a, b):
        path = np.sqrt((x - a) ** 2 + (y[:, None] - b) ** 2 + z**2)
        return (source * z / (2 * np.pi * path**2) * (1 / path - 1j * k) * np.exp(1j * k * path)).sum()

    return np.array([at(*point) for point in points])


def sampled(field, count=6):
    columns, rows = (np.linspace(0, n - 1, count).astype(int) for n in PIXELS)
    return array(field.data)[..., rows, columns], np.stack([array(VIEW.x)[columns], array(VIEW.y)[rows]], 1)


@pytest.mark.parametrize(
    ("element", "opening"),
    [
        (el.SLM(PITCH, phase=PHASE), PITCH),
        (el.SLM(PITCH, phase=PHASE, fill_factor=0.81), 0.9 * PITCH),
        (el.Mask(np.exp(1j * PHASE), pitch=PITCH), PITCH),
    ],
)
def test_the_field_has_every_order(element, opening):
    def beam(x, y):
        return (2 / np.pi) ** 0.5 / 2e-3 * np.exp(-(x**2 + y**2) / 2e-3**2)

    found, points = sampled(display(element, el.Gaussian(2e-3))()["end"])
    assert error(found, summed(np.exp(1j * PHASE), points, beam, opening)) < 3e-4


def test_a_view_behind_the_array_is_the_conjugate_problem():
    found, points = sampled(display(el.SLM(PITCH, phase=PHASE), distance=-DISTANCE)()["end"])
    assert error(found, summed(np.exp(-1j * PHASE), points).conj()) < 3e-4


def test_a_detector_counts_the_fringes_between_its_points():
    """Orders of a blazed grating cross the view. The same window, with a pitch of its own, is planned as usual."""
    grating = el.SLM(PITCH, phase=np.tile(np.arange(PIXELS[0]) * np.pi / 2, (PIXELS[1], 1)))
    result = display(grating, end=el.Detector())()
    other = osy.Grid(5, tuple(side / 5 for side in VIEW.size), VIEW.center)
    power = bench(GREEN, el.PlaneWave(), grating, DISTANCE, (el.Detector(), other))().metrics["end"]["power"]
    assert float(result.metrics["end"]["power"]) == approx(float(power), 1e-3)


def test_a_batch_of_patterns_is_its_members():
    both = display(el.SLM(PITCH, phase=np.stack([PHASE, -PHASE])))()["end"]
    assert error(both.data[1], display(el.SLM(PITCH, phase=-PHASE))()["end"].data) < 1e-9


def test_the_gradient_by_the_pattern():
    def brightness(gain):
        return display(el.SLM(PITCH, phase=gain * torch.from_numpy(PHASE)))()["end"].data[40, 100].abs() ** 2

    assert slope_by_autograd(brightness, 0.7) == approx(slope_by_differences(brightness, 0.7, 1e-5), 1e-5)


def test_a_beam_that_changes_across_a_pixel_is_planned_as_usual():
    parts = el.Gaussian(5e-5), el.SLM(PITCH, phase=0 * PHASE), DISTANCE, (el.Plane(), osy.Grid(PIXELS, PITCH))
    assert "pixel sum" not in str(bench(GREEN, *parts).plan())
