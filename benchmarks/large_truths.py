"""Sums for `large_designs.py`, in NumPy. They share no code with optisys."""

import numpy as np


def gauss(low, high, count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


def rayleigh_sommerfeld(x, y, z, wavelength):
    distance, k = np.sqrt(x**2 + y**2 + z**2), 2 * np.pi / wavelength
    return z / (2 * np.pi * distance**2) * (1 / distance - 1j * k) * np.exp(1j * k * distance)


def tweezer_powers(phase, sites, wavelength=813e-9, waist=3e-3, pixel=9.2e-6, f=20e-3, radius=3e-6):
    """The power in a disc about each site, [site], for an SLM's phase, [y, x], and a hyperbolic lens in its plane.

    The pixels' spectrum is cut at twice the frequency that reaches the sites, and the light is summed from samples
    four pixels apart. Across a disc, each sample's wave is taken as plane.
    """
    lines = []
    for count in phase.shape:
        pixels, samples = (np.arange(n) - (n - 1) / 2 for n in (count, count // 4 + 32))
        frequencies, weights = gauss(-1 / 8, 1 / 8, count // 2 + 64)
        window = np.sinc(frequencies) * weights * np.cos(np.pi / 2 * np.clip(np.abs(frequencies) * 32 - 3, 0, 1)) ** 2
        into, out = (
            np.exp(-2j * np.pi * np.outer(frequencies, pixels)),
            np.exp(8j * np.pi * np.outer(samples, frequencies)),
        )
        lines.append((4 * pixel * samples, ((out * window) @ into).real))
    (y, rows), (x, columns) = lines
    x, y = (part.ravel() for part in np.meshgrid(x, y))
    paths, k = np.sqrt(x**2 + y**2 + f**2), 2 * np.pi / wavelength
    light = (rows @ np.exp(1j * phase) @ columns.T).ravel() * np.exp(-(x**2 + y**2) / waist**2 - 1j * k * paths)
    light *= np.sqrt(2 / np.pi) / waist * (4 * pixel) ** 2
    radii, weights = gauss(0, radius, 7)
    offsets = (radii[:, None] * np.exp(2j * np.pi * np.arange(16) / 16)).ravel()
    waves = np.exp(-1j * k * (np.outer(x, offsets.real) + np.outer(y, offsets.imag)) / paths[:, None])
    fields = np.array([(light * rayleigh_sommerfeld(a - x, b - y, f, wavelength)) @ waves for a, b in sites])
    return np.abs(fields) ** 2 @ np.repeat(2 * np.pi / 16 * radii * weights, 16)


def metalens_focus(x, y, diameter, f, cell=400e-9, wavelength=633e-9):
    """The field, [y, x], that a round lens of uniform square cells makes of 1 W. Only its first order comes near."""
    (radii, weights), angles = gauss(0, diameter / 2, 60), 2 * np.pi * np.arange(128) / 128
    across, up = (np.outer(radii, part).ravel() for part in (np.cos(angles), np.sin(angles)))
    paths = np.sqrt(across**2 + up**2 + f**2)
    light = np.exp(-2j * np.pi / wavelength * (paths - f)) * np.repeat(radii * weights, 128) * 2 * np.pi / 128
    light *= np.sinc(cell * across / paths / wavelength) * np.sinc(cell * up / paths / wavelength)
    light /= np.sqrt(np.pi * diameter**2 / 4)
    return np.array([rayleigh_sommerfeld(x[:, None] - across, b - up, f, wavelength) @ light for b in y])


def first_order_of_pillars(table):
    """The mean of t·exp(−iφ) over the phases φ that are asked of a CSV table's pillars."""
    rows = np.genfromtxt([line for line in table.read_text().splitlines() if line[0] != "#"], delimiter=",", names=True)
    sizes = np.linspace(rows["diameter_nm"][0], rows["diameter_nm"][-1], 5000)
    amplitudes, phases = (
        np.interp(sizes, rows["diameter_nm"], part) for part in (rows["amplitude"], np.unwrap(rows["phase_rad"]))
    )
    wanted = 2 * np.pi * (np.arange(3000) + 0.5) / 3000
    nearest = np.cos(wanted[:, None] - phases).argmax(1)
    return np.mean(amplitudes[nearest] * np.exp(1j * (phases[nearest] - wanted)))
