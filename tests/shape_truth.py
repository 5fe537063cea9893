"""The Fourier transforms of polygons and discs in closed form, and the places of hexagonal segments."""

import numpy as np
import scipy.special


def polygon_spectrum(corners, u, v):
    """∫ exp(−2πi·(u·x + v·y)) over a counter-clockwise polygon, as a sum over its sides."""
    total, (u, v) = 0, (u + 1e-7 * (u == 0) * (v == 0), v)
    for start, stop in zip(np.array(corners), np.roll(corners, -1, 0), strict=True):
        (run, rise), (x, y) = stop - start, (stop + start) / 2
        total = total + (u * rise - v * run) * np.sinc(u * run + v * rise) * np.exp(-2j * np.pi * (u * x + v * y))
    return 1j * total / (2 * np.pi * (u**2 + v**2))


def disc_spectrum(radius, u, v):
    turn = np.maximum(2 * np.pi * radius * np.hypot(u, v), 1e-30)
    return 2 * np.pi * radius**2 * scipy.special.j1(turn) / turn


def as_points(numbers):
    return np.stack([np.real(numbers), np.imag(numbers)], -1)


def regular(sides, radius, rotation=0.0):
    return as_points(radius * np.exp(1j * (rotation + 2 * np.pi * np.arange(sides) / sides)))


def strip(reach, half, rotation):
    """A strip whose ends are right-angled tips."""
    side = np.array([reach - half - 1j * half, reach, reach - half + 1j * half])
    return as_points(np.concatenate([side, -side]) * np.exp(1j * rotation))


def hexagon_centers(rings, pitch):
    """By their ring, and then by their angle from +y."""
    steps = [(a, b) for a in range(-rings, rings + 1) for b in range(-rings, rings + 1) if abs(a + b) <= rings]
    places = {(a, b): a + b * np.exp(1j * np.pi / 3) for a, b in steps}
    steps.sort(key=lambda step: (max(*np.abs(step), abs(sum(step))), (np.angle(places[step]) + 1e-9) % (2 * np.pi)))
    return as_points(1j * pitch * np.array([places[step] for step in steps]))
