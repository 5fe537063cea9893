import numpy as np
import pytest
import scipy.linalg
import scipy.special
import torch
from benches import bench, gauss
from truth import approx, array, carrier, error, mesh, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el

WAVELENGTH, K = 633e-9, 2 * np.pi / 633e-9


def through(*parts, view, z=0.0, **settings):
    return bench(WAVELENGTH, *parts, z, (el.Detector(), view), **settings)


@pytest.mark.parametrize("pitch", [0.1, 0.25, 0.6])
def test_a_graded_rod_follows_its_ray_matrix(pitch):
    n, a, waist, view, z = 1.6, 10e-3, 30e-6, osy.Grid(15, 6e-6), 1e-3
    length, (cosine, sine) = 2 * np.pi * a * pitch, (np.cos(2 * np.pi * pitch), np.sin(2 * np.pi * pitch))
    rod = el.Volume(length, "1.6 * (1 - (r / a)^2 / 2)", {"a": a})
    (A, B), (C, D) = np.array([[1, z], [0, 1]]) @ [[cosine, a * sine / n], [-n * sine / a, cosine]]
    q, (x, y) = -1j * np.pi * waist**2 / WAVELENGTH, mesh(view)
    truth = np.sqrt(2 / np.pi) / waist / (A + B / q) * np.exp(0.5j * K * (x**2 + y**2) * (C * q + D) / (A * q + B))
    assert (
        error(through(el.Gaussian(waist), rod, view=view, z=z)()["end"], truth * carrier(n * length + z, WAVELENGTH))
        < 1e-3
    )


def test_a_steep_mode_of_a_rod_has_its_exact_propagation_constant():
    """In n² = n₀²·(1 − r²/a²) the modes are Hermite and Gauss's. Without 1/cos θ, this phase would be 0.1 rad off."""
    n, a, length, order = 1.5, 150e-6, 1e-3, 6
    waist, view = np.sqrt(2 * a / (K * n)), osy.Grid(15, 1.5e-6)
    beam, rod = el.HermiteGauss(waist, m=order, n=0), el.Volume(length, "1.5 * sqrt(1 - (r / a)^2)", {"a": a})
    beta = np.sqrt((K * n) ** 2 - 2 * K * n * (order + 1) / a)
    expected = array(through(beam, view=view)()["end"]) * np.exp(1j * beta * length)
    assert error(through(beam, rod, view=view)()["end"], expected) < 2e-3


def born(contrast, points, cell, view, z):
    """The first Born approximation for a plane wave along z, at some distance from the front face."""
    x, y = mesh(view)
    distance = np.sqrt((x[..., None] - points[0]) ** 2 + (y[..., None] - points[1]) ** 2 + (z - points[2]) ** 2)
    return (
        np.exp(1j * K * distance) / (4 * np.pi * distance) @ (2 * K**2 * contrast * np.exp(1j * K * points[2]) * cell)
    )


@pytest.mark.parametrize("form", ["formula", "array"])
def test_a_weak_sphere_scatters_as_born_says_out_to_forty_degrees(form):
    radius, thickness, peak, view, z = 0.5e-6, 4e-6, 1e-4, osy.Grid((11, 3), 1e-6, (4e-6, 0)), 12e-6
    lines = np.meshgrid((np.arange(40) + 0.5) * 0.1e-6, *[(np.arange(24) - 11.5) * 0.17e-6] * 2, indexing="ij")
    contrast = peak * np.exp(-(lines[1] ** 2 + lines[2] ** 2 + (lines[0] - 2e-6) ** 2) / radius**2)
    sphere = {
        "formula": lambda: el.Volume(thickness, "1 + p * exp(-(r^2 + (z - 2 um)^2) / a^2)", {"a": radius, "p": peak}),
        "array": lambda: el.Volume(thickness, 1 + contrast, pitch=0.17e-6),
    }[form]()
    found = array(through(el.PlaneWave(irradiance=1.0), sphere, view=view, z=z - thickness, tolerance=1e-7)()["end"])
    truth = born(contrast.ravel(), [part.ravel() for part in lines[::-1]], 0.1e-6 * 0.17e-6**2, view, z)
    assert error(found - carrier(z, WAVELENGTH), truth) < 5e-3


def test_a_small_bead_far_from_a_large_one_scatters_too():
    beads, view = [(0, 0, 2e-6, 1e-6), (45e-6, 1.5e-6, 4e-6, 0.4e-6)], osy.Grid((9, 3), 6e-6, (22e-6, 0))
    text = "".join(f" + 1e-4 * exp(-((x - {x})^2 + (y - {y})^2 + (z - {z})^2) / {a}^2)" for x, y, z, a in beads)
    system = through(el.PlaneWave(irradiance=1.0), el.Volume(6e-6, "1" + text), view=view, z=30e-6, tolerance=1e-6)
    truth, steps = 0, np.stack([part.ravel() for part in np.meshgrid(*[np.linspace(-3, 3, 61)] * 3)])
    for *center, radius in beads:
        points = np.array(center)[:, None] + radius * steps
        contrast = 1e-4 * np.exp(-(steps**2).sum(0)) * (points[2] > 0)
        truth = truth + born(contrast, points, (0.1 * radius) ** 3, view, 36e-6)
    assert error(array(system()["end"]) - carrier(36e-6, WAVELENGTH), truth) < 5e-3


def test_a_fibre_keeps_its_mode():
    """The lowest mode of Helmholtz's equation along a radius, by finite differences."""
    step, length, grid = 5e-9, 0.3e-3, osy.Grid(96, 0.3e-6)
    r = (np.arange(4000) + 0.5) * step
    index, between = 1.458 - 0.002 * np.tanh((r - 2e-6) / 0.5e-6), (r[1:] - step / 2) / np.sqrt(r[1:] * r[:-1])
    (value,), vectors = scipy.linalg.eigh_tridiagonal(
        (K * step) ** 2 * (index**2 - 1.456**2) - 2, between, select="i", select_range=(3999, 3999)
    )
    mode, beta = (
        np.interp(np.hypot(*mesh(grid)), r, vectors[:, 0] / np.sqrt(r)),
        np.sqrt((1.456 * K) ** 2 + value / step**2),
    )
    fibre = el.Volume(length, "1.458 - 0.002 * tanh((r - a) / 0.5 um)", {"a": "2 um"})
    assert error(fibre(osy.Field(mode, grid, WAVELENGTH)), mode * np.exp(1j * beta * length)) < 1e-3


def test_a_fibre_that_radiates_follows_the_sum_of_its_modes():
    """Helmholtz's operator is diagonalised among Bessel's functions on a wide disc. Lengths are in wavelengths."""
    zeros, (r, weights), view = scipy.special.jn_zeros(0, 200), gauss(0, 100, 200), osy.Grid(24, 1e-6)

    def bessels(at):
        return scipy.special.j0(at[..., None] * zeros / 100) * np.sqrt(2) / (100 * abs(scipy.special.j1(zeros)))

    projector, index = bessels(r).T * r * weights, 1.45 + 0.01 * np.exp(-((r / 4) ** 4))
    squares, modes = np.linalg.eigh(projector * (2 * np.pi * index) ** 2 @ bessels(r) - np.diag((zeros / 100) ** 2))
    terms = modes @ (np.exp(100j * np.sqrt(squares + 0j)) * (modes.T @ projector @ np.exp(-((r / 5) ** 2))))
    fibre = el.Volume("100 um", "1.45 + 0.01 * exp(-(r / 4 um)^4)")
    found = bench(1e-6, el.Gaussian(5e-6), fibre, (el.Detector(), view))()["end"]
    assert error(found, bessels(1e6 * np.hypot(*mesh(view))) @ terms * np.sqrt(2 / np.pi) / 5e-6) < 1e-3


def test_absorption_a_spectrum_and_polarised_light():
    system = bench(
        [WAVELENGTH, 500e-9],
        el.Gaussian(50e-6, polarization="left"),
        el.Volume(1e-3, "1.5 + 2e-5j * z / 1 mm"),
        el.Detector(),
    )
    assert array(system().metrics["end"]["power"]) == approx(
        np.exp(-4 * np.pi * 1e-8 / np.array([WAVELENGTH, 500e-9])), rel=1e-3
    )


def test_an_array_on_another_grid_is_interpolated():
    x, y = mesh(osy.Grid(32, 1e-6))
    sample = 1 + 0.01 * np.exp(-((x - 2e-6) ** 2 + y**2) / 4e-6**2) * np.linspace(0, 1, 6)[:, None, None]
    beam = osy.System(WAVELENGTH, osy.Grid(96, 0.7e-6)).add("beam", el.Gaussian(8e-6))()["beam"]
    formula = el.Volume(30e-6, "1 + 0.01 * exp(-((x - 2 um)^2 + y^2) / (4 um)^2) * (z - 2.5 um) / 25 um", slices=6)
    assert error(el.Volume(30e-6, sample, pitch=1e-6)(beam), formula(beam)) < 1e-4


def test_gradients_by_the_index_store_few_planes():
    beam = osy.System(WAVELENGTH, osy.Grid(24, 1e-6)).add("beam", el.Gaussian(4e-6))()["beam"]
    direction, stored = torch.rand(256, 24, 24, generator=torch.Generator().manual_seed(0)).double(), []

    def measured(amount, layers=256):
        return el.Volume(20e-6, 1 + amount * direction[:layers], pitch=1e-6)(beam).data[12, 12].real

    assert slope_by_autograd(measured, 0.01) == approx(slope_by_differences(measured, 0.01, 1e-5), rel=1e-4)
    for layers in (16, 256):
        sizes = []
        with torch.autograd.graph.saved_tensors_hooks(
            lambda item, sizes=sizes: sizes.append(item.is_complex() * item.nbytes) or item, lambda item: item
        ):
            measured(torch.tensor(0.01, requires_grad=True), layers)
        stored.append(sum(sizes))
    assert stored[1] < 5 * stored[0]


def test_the_gradient_by_a_constant_with_no_grid():
    def peak(a):
        rod = el.Volume(3e-3, "1.6 * (1 - (r / a)^2 / 2)", {"a": a})
        return through(el.Gaussian(30e-6), rod, view=osy.Grid(3, 1e-6), tolerance=1e-5)()["end"].irradiance()[1, 1]

    assert slope_by_autograd(peak, 3e-3) == approx(slope_by_differences(peak, 3e-3, 2e-5), rel=1e-3)


def test_light_that_leaves_a_given_grid_warns():
    with pytest.warns(osy.SamplingWarning, match="leaves the volume's grid sideways"):
        bench(WAVELENGTH, el.Gaussian(3e-6), el.Volume(1e-3, 1.5), grid=osy.Grid(48, 1e-6))()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: el.Volume(1e-3, np.ones((4, 4))), r"an array \[z, y, x\]"),
        (lambda: el.Volume(1e-3, np.ones((2, 4, 4))), "needs one along x and y"),
        (lambda: el.Volume(1e-3, np.ones((2, 4, 4)), pitch=1e-6, slices=3), "a multiple of the array's 2 layers"),
        (lambda: el.Volume(1e-3, "1 + t"), "no value for 't'"),
    ],
)
def test_bad_input_names_its_fix(make, message):
    with pytest.raises(osy.OptisysError, match=message):
        make()
