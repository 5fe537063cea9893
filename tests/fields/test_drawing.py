"""Outlines that are drawn by their spectrum, against spectra in closed form."""

import numpy as np
import pytest
import scipy.special
import torch
from benches import bench
from truth import approx, error, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el
from optisys.fields.band import Band
from optisys.fields.band_limited_edges import band_limit_outlines
from optisys.fields.outlines import Outline
from optisys.plugin import Axis

BAND = Band(0, 0, 1, 1, margin=16.0, error=1e-8)  # right up to 0.5 − ln(1e8) / (2π·16) = 0.317 cycles per sample
GRID = osy.Grid.along(Axis(130, 1.0, 0.3, band=BAND), Axis(140, 0.9, -1.0, band=BAND))
FX, FY = np.linspace(-0.3, 0.3, 23) + 1e-3, np.linspace(-0.3, 0.3, 19)[:, None] + 2e-3
PIXELS = torch.randn(9, 12, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))


def spectrum(*outlines, squared=False, light=1.0):
    picture = band_limit_outlines(outlines, GRID, torch.device("cpu"), squared).numpy() * light
    along_x, along_y = (np.exp(-2j * np.pi * np.outer(f, at.numpy())) for f, at in ((FX, GRID.x), (FY, GRID.y)))
    return along_y @ picture @ along_x.T * 0.9


def turned(center, angle):
    shift = np.exp(-2j * np.pi * (FX * center[0] + FY * center[1]))
    return FX * np.cos(angle) + FY * np.sin(angle), FY * np.cos(angle) - FX * np.sin(angle), shift


def ellipse(size, center=(0, 0), angle=0.0):
    u, v, shift = turned(center, angle)
    radius = np.pi * np.hypot(u * size[0], v * size[1])
    return np.pi / 2 * size[0] * size[1] * scipy.special.j1(radius) / radius * shift


def rectangle(size, center=(0, 0), angle=0.0):
    u, v, shift = turned(center, angle)
    return size[0] * size[1] * np.sinc(u * size[0]) * np.sinc(v * size[1]) * shift


def disc(diameter, center=(0, 0)):
    return Outline.ellipses([(diameter, diameter)], [1, 0], center)


@pytest.mark.parametrize("size", [(70.0, 41.0), (0.3, 0.2)])
@pytest.mark.parametrize("angle", [0.0, 1e-3, 0.6])
def test_ellipses_and_rectangles(size, angle):
    assert error(spectrum(Outline.ellipses([size], [1, 0], (3, -2), angle)), ellipse(size, (3, -2), angle)) < 1e-7
    assert error(spectrum(Outline.rectangle(size, (3, -2), angle)), rectangle(size, (3, -2), angle)) < 1e-7


@pytest.mark.parametrize("count", [47, 48, 49])
@pytest.mark.parametrize("squared", [False, True])
def test_many_rings_are_drawn_in_groups(count, squared):
    diameters, values = 70 * np.sqrt(np.arange(1, count + 1) / count), PIXELS.flatten()[: count + 1]
    rings = Outline.ellipses(torch.tensor(np.stack([diameters, 0.8 * diameters], -1)), values, (3, -2), 0.4)
    levels = (values.abs() ** 2 if squared else values).numpy()
    exact = levels[-1] * ellipse((85, 85)) - sum(
        jump * ellipse((size, 0.8 * size), (3, -2), 0.4) for size, jump in zip(diameters, np.diff(levels), strict=True)
    )
    assert error(spectrum(rings, disc(85), squared=squared), exact) < 1e-7
    exact += levels[-1] * (rectangle((84, 90)) - ellipse((85, 85)))
    assert error(spectrum(rings, Outline.pixels(torch.ones(9, 12).double(), (7, 10)), squared=squared), exact) < 1e-7


def test_equal_stops_take_the_rim_once():
    ring = Outline.ellipses([(20, 20), (60, 60)], [0, 1, 0])
    assert error(spectrum(disc(60), ring, disc(60)), ellipse((60, 60)) - ellipse((20, 20))) < 1e-7
    assert error(spectrum(*[Outline.rectangle((30, 40))] * 2), rectangle((30, 40))) < 1e-7


@pytest.mark.parametrize("angle", [0.0, 0.4, np.pi / 2, 1.57, 3.0])
def test_stripes_within_a_rectangle(angle):
    slits = Outline.stripes(
        torch.tensor([-9.0, -5, 2, 7]).double(), torch.tensor([1, 0, 0.5j]).cdouble(), (1, 2), angle
    )
    places = [(1 + offset * np.cos(angle), 2 + offset * np.sin(angle)) for offset in (-7, 4.5)]
    exact = rectangle((4, 50), places[0], angle) + 0.5j * rectangle((5, 50), places[1], angle)
    assert error(spectrum(slits, Outline.rectangle((40, 50), (1, 2), angle)), exact) < 1e-7


@pytest.mark.parametrize("fill", [1.0, 0.8])
@pytest.mark.parametrize("squared", [False, True])
def test_pixels_alone_and_cut_by_a_stop(fill, squared):
    pixels, values = (
        Outline.pixels(PIXELS, (5.0, 6.0), (1, 1), fill),
        (PIXELS.abs() ** 2 if squared else PIXELS).numpy(),
    )
    places = [(row, column, 1 + 5 * (column - 5.5), 1 + 6 * (row - 4)) for row in range(9) for column in range(12)]
    whole = sum(values[row, column] * rectangle((5 * fill, 6 * fill), place) for row, column, *place in places)
    assert error(spectrum(pixels, squared=squared), whole) < 1e-7
    assert error(spectrum(pixels, disc(95), squared=squared), whole) < 1e-7
    # The same stop as geometry of the other kind, and a disc with its complement.
    cut = spectrum(pixels, Outline.rectangle((31.0, 27.0), (4, 0)), squared=squared)
    assert error(spectrum(pixels, Outline.rectangle((27.0, 31.0), (4, 0), np.pi / 2), squared=squared), cut) < 1e-7
    rest = Outline.ellipses([(40, 40)], [0, 1])
    assert error(spectrum(pixels, disc(40), squared=squared) + spectrum(pixels, rest, squared=squared), whole) < 1e-7


def test_a_disc_cuts_uniform_pixels_as_it_cuts_nothing():
    pixels = Outline.pixels(torch.ones(9, 12).double(), (5.0, 6.0), (1, 1))
    assert error(spectrum(pixels, disc(43, (2, 0))), ellipse((43, 43), (2, 0))) < 1e-7


def test_stops_that_cross():
    """Two discs overlap in a lens, whose area is known."""
    area = 2 * 30**2 * np.arccos(0.25) - 7.5 * np.sqrt(60**2 - 15**2)
    picture = band_limit_outlines([disc(60), disc(60, (9, 12))], GRID, torch.device("cpu"))
    assert float(GRID.integrate(picture)) == approx(area, 1e-7)


def test_a_vortex_turns_a_gaussian_into_its_closed_form():
    vortex = Outline.cusp(lambda x, y: torch.exp(4j * torch.atan2(y, x)), (0, 0), 4)
    light = np.exp(-(GRID.x.numpy() ** 2 + GRID.y.numpy()[:, None] ** 2) / 14**2)
    u = (np.pi * 14) ** 2 * (FX**2 + FY**2)
    exact = np.pi * 14**2 * u**2 / 12 * scipy.special.hyp1f1(3, 5, -u) * np.exp(4j * np.arctan2(FY, FX))
    inner = (np.abs(FX) < 0.22) & (np.abs(FY) < 0.22)
    assert error(spectrum(vortex, light=light)[inner], exact[inner]) < 1e-6


@pytest.mark.parametrize(
    "build",
    [
        lambda size: [disc(size)],
        lambda size: [Outline.ellipses([(size * n / 40,) * 2 for n in range(1, 41)], [1, 0] * 20 + [0])],
        lambda size: [Outline.rectangle((size, 20.0), (1, 2), 0.3)],
        lambda size: [Outline.pixels(PIXELS, (size / 9, 5.0)), disc(44.0, (size / 20, 1.0))],
    ],
)
def test_sizes_and_places_have_their_gradients(build):
    def measured(size):
        x, y = GRID.coordinates()
        return (
            (band_limit_outlines(build(size), GRID, torch.device("cpu")) * torch.cos(0.3 * x + 0.2 * y + 1)).sum().real
        )

    assert slope_by_autograd(measured, 41.3) == approx(slope_by_differences(measured, 41.3, 1e-2), 2e-3)


@pytest.mark.parametrize(
    ("stop", "angle"),
    [
        (lambda rotation: el.Slit(2e-4, rotation=rotation), np.pi / 2),
        (lambda rotation: el.Aperture("square", (3e-4, 2e-4), rotation=rotation), 0.0),
        (lambda rotation: el.Polygon(sides=6, size=3e-4, rotation=rotation), 0.0),
    ],
    ids=["slit", "rectangle", "hexagon"],
)
def test_an_edge_along_x_has_its_derivative_by_a_rotation(stop, angle):
    def power(rotation):
        beam, window = el.Gaussian(2e-4, center=(7e-5, 4e-5)), el.Detector({"size": 1e-4, "center": (8e-5, 6e-5)})
        return bench(5e-7, beam, stop(rotation), 0.02, window, method="fresnel", tolerance=1e-4)().metrics["end"][
            "power"
        ]

    rotation = torch.tensor(angle, dtype=torch.float64, requires_grad=True)
    (slope,) = torch.autograd.grad(power(rotation), rotation)
    assert slope == approx(float(power(angle + 0.01) - power(angle - 0.01)) / 0.02, rel=5e-3)
