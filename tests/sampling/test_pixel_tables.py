"""Tables with pixelated devices: a filtered display, a cubic phase, a fibre behind plates, and a doublet on glass."""

import numpy as np
import pytest
import torch
from benches import bench, gauss, line_truth
from truth import approx, array, error, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el

RED = 633e-9


def pieces(row, pitch):
    ends = (np.arange(len(row) + 1) - len(row) / 2) * pitch
    return "pieces", list(zip(ends[:-1], ends[1:], np.exp(1j * row), strict=True))


def separable(steps, waist, x, y):
    """The paraxial field of a Gaussian of 1 W, behind the steps that `steps(axis)` gives."""
    x, y = (line_truth([("gaussian", waist, 0), *steps(axis)], array(at), RED) for axis, at in enumerate((x, y)))
    delay = sum(np.fmod(step[1], RED) for step in steps(0) if step[0] == "space")
    return np.outer(y, x) * (2 / np.pi) ** 0.5 / waist * np.exp(2j * np.pi * delay / RED)


def lens(focal_length):
    return el.ThinLens(focal_length, profile="parabolic")


def test_a_display_with_a_fourier_filter_and_its_gradient():
    rows, view = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, 48)), osy.Grid(48, 8e-6)

    def found(gain):
        slm = el.SLM(8e-6, phase=gain * torch.from_numpy(rows[0] + rows[1][:, None]))
        relay = 0.1, lens(0.1), 0.1, el.Aperture("square", 3e-3), 0.1, lens(0.1)
        return bench(RED, el.Gaussian(1e-3), slm, *relay, 0.105, (el.Plane(), view), method="fresnel")()["end"].data

    def truth(gain):
        half, stop = (("space", 0.1), ("lens", 0.1, 0)), ("pieces", [(-1.5e-3, 1.5e-3, 1)])
        behind = *half, ("space", 0.1), stop, *half, ("space", 0.105)
        return separable(lambda axis: (pieces(float(gain) * rows[axis], 8e-6), *behind), 1e-3, view.x, view.y)

    assert error(found(1.0), truth(1.0)) < 1e-3
    slope = slope_by_differences(lambda gain: (abs(truth(gain)[:24]) ** 2).sum(), 1.0, 1e-4)
    assert slope_by_autograd(lambda gain: found(gain)[:24].abs().square().sum(), 1.0) == approx(slope, 3e-3)


def test_a_cubic_phase_in_a_fourier_bench():
    row, view = 20 * np.linspace(-2, 2, 624) ** 3, osy.Grid(31, 3e-5, 3e-4)
    parts = el.Gaussian(4e-3), el.SLM(32e-6, phase=row + row[:, None]), 0.2, lens(0.2), 0.2, (el.Detector(), view)
    steps = pieces(row, 32e-6), ("space", 0.2), ("lens", 0.2, 0), ("space", 0.2)
    found = bench(RED, *parts, method="fresnel")()["end"]
    assert error(found.data, separable(lambda _: steps, 4e-3, view.x, view.y)) < 1e-3


def test_a_fibre_with_no_window_behind_trained_plates():
    rows, (x, weights) = np.random.default_rng(1).uniform(0, 0.5, (2, 32)), gauss(-1e-3, 1e-3, 60)
    plates = [el.SLM(5e-5, phase=torch.nn.Parameter(torch.from_numpy(row + row[:, None]))) for row in rows]
    system = bench(RED, el.Gaussian(3e-4), plates[0], 0.05, plates[1], 0.05, el.Fiber(3e-4), method="fresnel")
    steps = pieces(rows[0], 5e-5), ("space", 0.05), pieces(rows[1], 5e-5), ("space", 0.05)
    mode = np.exp(-((x / 3e-4) ** 2)) * weights
    overlap = mode @ separable(lambda _: steps, 3e-4, x, x) @ mode * (2 / np.pi) ** 0.5 / 3e-4
    assert float(system().metrics["end"]["efficiency"].detach()) == approx(abs(overlap) ** 2, 2e-3)


def test_two_metasurfaces_on_glass_in_oblique_light():
    """The truth is the angular spectrum, on five samples to a cell."""
    cell, glass, thickness, focus, angle = 5e-7, 1.46, 3e-5, 4e-5, np.radians(25)
    k, view = 2 * np.pi / RED, osy.Grid(15, 3e-7, (1.75e-5, 0))
    first, second = (np.hypot(at, at[:, None]) for n in (40, 100) for at in [(np.arange(n) - (n - 1) / 2) * cell])
    phases = 0.5 * (first / 1e-5) ** 4, -k * second**2 / (2 * focus)
    system = osy.System(RED, tolerance=1e-2).add("wave", el.PlaneWave(irradiance=1.0, tilt=(angle, 0)))
    system.add("first", el.Metasurface(cell=cell, phase=phases[0]))
    system.add("second", el.Metasurface(cell=cell, phase=phases[1])).add("end", el.Detector(), view)
    system.connect("wave", "first").connect("first", "second", thickness, index=glass).connect("second", "end", focus)

    x, f = (np.arange(1500) - 749.5) * cell / 5, np.fft.fftfreq(1500, cell / 5)
    masks = [np.pad(np.kron(np.exp(1j * item), np.ones((5, 5))), 750 - len(item) * 5 // 2) for item in phases]

    def spectrum(light, z, index):
        """Waves that would leave the window are dropped, since they would wrap round."""
        along = np.sqrt((index / RED) ** 2 - f**2 - f[:, None] ** 2 + 0j)
        stays = np.clip((1.1e-4 * along.real - z * np.hypot(f, f[:, None])) / (4e-5 * along.real + 1), 0, 1)
        return np.fft.fft2(light) * np.exp(2j * np.pi * z * along) * np.sin(np.pi / 2 * stays) ** 2

    light = np.fft.ifft2(spectrum(masks[0] * np.exp(1j * k * np.sin(angle) * x), thickness, glass))
    columns, rows = (np.exp(2j * np.pi * np.outer(array(at) - x[0], f)) / 1500 for at in (view.x, view.y))
    assert error(system()["end"].data, rows @ spectrum(light * masks[1], focus, 1.0) @ columns.T) < 1e-2


def test_a_grid_that_is_given_to_jones_pixels_is_checked():
    """One sample to a cell misses the factor by which a cell's own width dims its steep light."""
    at = (np.arange(60) - 29.5) * 3.5e-7
    phase = np.exp(-2j * np.pi / RED * np.hypot(np.hypot(at, at[:, None]), 3e-5))

    def focus(*element):
        parts = el.Gaussian(5e-6, polarization="x"), element, 3e-5, (el.Detector(), osy.Grid(9, 4e-7))
        return bench(RED, *parts, tolerance=3e-3)

    system = focus(el.JonesMask(np.eye(2)[..., None, None] * phase, 3.5e-7), osy.Grid(60, 3.5e-7))
    with pytest.warns(osy.SamplingWarning, match="not met.*Leave out the grid of '1'"):
        found = system()["end"].components()
    missed = error(found, focus(el.Mask(phase, 3.5e-7))()["end"].components())
    assert missed / 3 < system.plan().steps[-1].error < 3 * missed
