"""Set-ups that are slow if done naively, and what the checks of given grids add to a run."""

import math
import warnings
from statistics import median
from unittest import mock

from common import WAVELENGTH, alone, finish, peak_bytes, quietly, random_field, report, seconds

import numpy as np
import torch

import optisys as osy
from optisys import elements as el
from optisys.contracts.readings import Readings
from optisys.planning.windows import WindowChecks


def first_step(samples, distance):
    """The seconds of a short-range step with its plan, and the growth of the process's peak memory."""
    quietly(random_field(16), 1e-5)
    before = peak_bytes()
    field = osy.Field(torch.randn(samples[::-1], dtype=torch.complex128), osy.Grid(samples, 1e-6), WAVELENGTH)
    return seconds(lambda: quietly(field, distance), 3, osy.clear_cache), peak_bytes() - before


def growth():
    for name, small, large in (("1-D", (200_000, 1), (2_000_000, 1)), ("2-D", (640, 640), (2024, 2024))):
        few, many = (alone(first_step, samples, samples[0] * 0.5e-6)[0] for samples in (small, large))
        allowed = 10 * math.log(math.prod(large)) / math.log(math.prod(small))
        for number, what in enumerate(("time", "memory")):
            report(f"ten times the samples in {name}: {what} over N log N", many[number] / few[number] / allowed, 1)


def long_line():
    grid = osy.Grid((65_536, 1), 1e-6)
    field = osy.Field(torch.exp(-((grid.coordinates()[0] / 1e-3) ** 2)), grid, 1550e-9)
    for name, before in (("cold", osy.clear_cache), ("warm", None)):
        report(f"65,536 × 1 samples, {name}, ms", 1e3 * seconds(lambda: osy.propagate(field, 0.01), 5, before))


def side_view():
    grid, distances = osy.Grid(512, 2e-6), torch.linspace(1e-3, 50e-3, 50, dtype=torch.float64)
    x, y = grid.coordinates()
    field = osy.Field(torch.exp(-(x**2 + y**2) / 150e-6**2), grid, WAVELENGTH)

    def plain():
        frequencies = np.fft.fftfreq(512, 2e-6)
        axial = 2j * np.pi * np.sqrt(WAVELENGTH**-2 - frequencies**2 - frequencies[:, None] ** 2)
        spectrum = np.fft.fft2(field.data.numpy())
        return [np.fft.ifft2(spectrum * np.exp(axial * z))[256] for z in distances.tolist()]

    ours = seconds(lambda: osy.side_view(field, distances), 3, osy.clear_cache)
    report("a side view, cold, over an unpadded NumPy loop", ours / seconds(plain, 3), at_most=1)


def wide_window():
    def bench(window):
        system = osy.System(WAVELENGTH, osy.Grid(2048, 13e-6)).add("disc", el.FlatTop("circle", 25e-3))
        system.add("lens", el.ThinLens(0.7)).add("screen", el.Detector(), osy.Grid(2048, window / 2048))
        return system.connect("disc", "lens").connect("lens", "screen", 1.4)

    wide, narrow = (seconds(bench(size), 3) for size in (50e-3, 27e-3))
    report("a disc at 2f on a 50 mm window, over a 27 mm one", wide / narrow, at_most=1.5)


def checks():
    def skip(*_, **__):
        """Stand in for a check."""

    for name in ("oalqg", "metalens", "hologram", "mach_zehnder", "mode_sorter", "high_na_focus"):
        system, ratios = osy.load(name), []
        repeats = 1 if name == "oalqg" else 7
        for _ in range(5):
            checked = seconds(system, repeats)
            with mock.patch.object(Readings, "take", skip), mock.patch.object(WindowChecks, "take", skip):
                ratios.append(checked / seconds(system, repeats))
        report(f"a warm run of {name}, over one with no checks", median(ratios), at_most=1.1)


def main():
    warnings.simplefilter("ignore", osy.SamplingWarning)
    with torch.no_grad():
        for part in (growth, long_line, side_view, wide_window, checks):
            part()
    finish()


if __name__ == "__main__":
    main()
