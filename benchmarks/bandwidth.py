"""The highest frequency that each method carries, over distance (the paper's Fig. 2c).

Lines are the methods' limits in closed form. Dots are measured: a narrow beam is tilted ever more, and a dot marks the
steepest tilt that still arrives on a window about its own axis with an error below one half.
"""

from common import WAVELENGTH, error, print_table, quietly, save

import numpy as np
import torch
from matplotlib.figure import Figure

import optisys as osy

GRID = osy.Grid((2048, 1), 1e-6)
SIZE, NYQUIST = GRID.size[0], 0.5e6


def steepest(method, distance):
    """Bisect for the frequency at which a method loses the beam."""
    low, high = 1.0, NYQUIST
    for _ in range(14):
        frequency = (low * high) ** 0.5
        beam = osy.Field(
            torch.exp(-((GRID.x / 200e-6) ** 2) + 2j * torch.pi * frequency * GRID.x)[None], GRID, WAVELENGTH
        )
        window = osy.Grid((9, 1), 20e-6, (distance * np.tan(np.arcsin(frequency * WAVELENGTH)), 0))
        options = {"check_limits": False} if method == "easm" else {}
        found, truth = quietly(beam, distance, window, method, **options), quietly(beam, distance, window, "direct")
        low, high = (frequency, high) if error(found.data, truth.data) < 0.5 else (low, frequency)
    return low


def main():
    z, measured_at = np.geomspace(1e-2, 200, 100), np.geomspace(1e-2, 200, 7)
    limits = {
        "blasm": SIZE / (WAVELENGTH * np.hypot(z, SIZE)),
        "beasm": np.sqrt(2048 / (2 * z * WAVELENGTH)),
        "easm": (2 * SIZE / z) ** (1 / 3) / WAVELENGTH,
        "auto": NYQUIST + 0 * z,
    }
    figure, rows = Figure((7, 4.5), layout="constrained"), []
    axes = figure.subplots()
    for method, limit in limits.items():
        found = np.array([steepest(method, distance) for distance in measured_at]) / 1e3
        (line,) = axes.loglog(z, np.minimum(limit, NYQUIST) / 1e3, label=method)
        axes.loglog(measured_at, found, "o", color=line.get_color())
        rows.append([method, *(f"{value:.3g}" for value in found)])
    print_table(["cycles/mm", *(f"{distance:.2g} m" for distance in measured_at)], rows)
    axes.set(xlabel="distance (m)", ylabel="highest usable frequency (cycles/mm)")
    axes.legend()
    save(figure, "bandwidth")


if __name__ == "__main__":
    main()
