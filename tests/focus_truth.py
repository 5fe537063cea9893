"""Tight foci and dipoles by quadrature over plane waves, in NumPy. It shares no code with the package."""

import numpy as np
import scipy.special
from benches import gauss


def richards_wolf(profile, x, y, z, f, na, wavelength, index=1.0):
    """E, [3, y, x], of an x-polarised round pupil, by Richards and Wolf's three integrals. f is as makers count it."""
    k, radius, azimuth = 2 * np.pi * index / wavelength, np.hypot(x, y)[..., None], np.arctan2(y, x)
    theta, weights = gauss(0, np.arcsin(na / index), k * (radius.max() + abs(z)) / 4 + 10)
    sine, cosine = np.sin(theta), np.cos(theta)
    common = profile(f * index * sine) * np.sqrt(cosine) * sine * np.exp(1j * k * z * cosine) * weights
    first, second, third = (
        scipy.special.jv(order, k * radius * sine) @ (common * factor)
        for order, factor in enumerate((1 + cosine, sine, 1 - cosine))
    )
    parts = [first + third * np.cos(2 * azimuth), third * np.sin(2 * azimuth), -2j * second * np.cos(azimuth)]
    return -0.5j * k * f * index * np.exp(2j * np.pi * np.fmod(f, wavelength) / wavelength) * np.stack(parts)


def focus(pupil, points, f, na, wavelength, index=1.0, path=None, cycles=20):
    """E or u, [component, point], at points (x, y, z), for a `pupil(x, y)` that gives (Ex, Ey) or (u,).

    `path` is an optical path that depends on n·sin θ.
    """
    (radii, weights), count = gauss(0, f * na, cycles), 16 * cycles
    r, phi = (part.ravel() for part in np.meshgrid(radii, 2 * np.pi * np.arange(count) / count))
    sine, k = r / (f * index), 2 * np.pi / wavelength
    cosine, outward = np.sqrt(1 - sine**2), np.stack([np.cos(phi), np.sin(phi)])
    light = np.array(pupil(*(r * outward))) * np.exp(1j * k * (path(index * sine) if path else 0))
    if len(light) == 2:
        around = np.stack([-outward[1], outward[0], 0 * phi])
        light = (light * outward).sum(0) * np.vstack([cosine * outward, sine]) + (light * around[:2]).sum(0) * around
    light = light * r * np.tile(weights, count) * 2 * np.pi / count / np.sqrt(cosine) / (1j * wavelength * f)
    directions = np.vstack([-sine * outward, cosine])
    sums = [light @ np.exp(1j * k * index * (np.asarray(point) @ directions)) for point in points]
    return np.exp(1j * k * np.fmod(f, wavelength)) * np.stack(sums, -1)


def dipole_far_field(moment, sines, azimuth, height, wavelength, sample, beyond):
    """The p and s amplitudes behind an interface, per root of solid angle, for a unit moment; by reciprocity.

    A plane wave comes back along the ray, and its field at the dipole is projected on the moment.
    """
    far, near = np.sqrt(1 - (sines / beyond) ** 2), np.sqrt(1 - (sines / sample) ** 2 + 0j)
    t_s, t_p = 2 * beyond * far / (beyond * far + sample * near), 2 * beyond * far / (sample * far + beyond * near)
    along = moment[0] * np.cos(azimuth) + moment[1] * np.sin(azimuth)
    across = moment[1] * np.cos(azimuth) - moment[0] * np.sin(azimuth)
    scale = np.sqrt(3 / (8 * np.pi) * beyond / sample) * np.exp(2j * np.pi / wavelength * sample * near * height)
    return scale * t_p * (along * near - moment[2] * sines / sample), scale * t_s * across


def dipole_powers(moment, height, wavelength, sample, beyond, na):
    """The power that a cone behind the interface collects, and that in the whole sphere."""
    azimuth = 2 * np.pi * np.arange(16)[:, None] / 16

    def about_a_kink(low, high):
        steps, weights = gauss(0, np.pi, 60)
        theta = low + (high - low) * (1 - np.cos(steps)) / 2
        return theta, weights * (high - low) / 2 * np.sin(steps) * np.sin(theta) * 2 * np.pi / 16

    def behind(limit):
        critical, total = np.arcsin(min(sample / beyond, 1)), 0
        for theta, weights in (about_a_kink(0, min(critical, limit)), about_a_kink(critical, max(critical, limit))):
            parts = dipole_far_field(moment, beyond * np.sin(theta), azimuth, height, wavelength, sample, beyond)
            total += sum(np.abs(part) ** 2 * weights for part in parts).sum()
        return total

    theta, weights = about_a_kink(0, np.pi / 2)
    near, far = np.cos(theta), np.sqrt(1 - (sample / beyond * np.sin(theta)) ** 2 + 0j)
    r_s = (sample * near - beyond * far) / (sample * near + beyond * far)
    r_p = (beyond * near - sample * far) / (beyond * near + sample * far)
    delay = np.exp(4j * np.pi / wavelength * sample * height * near)
    along = moment[0] * np.cos(azimuth) + moment[1] * np.sin(azimuth)
    across = moment[1] * np.cos(azimuth) - moment[0] * np.sin(azimuth)
    p_part = along * near * (1 - r_p * delay) + moment[2] * np.sin(theta) * (1 + r_p * delay)
    before = 3 / (8 * np.pi) * ((np.abs(p_part) ** 2 + np.abs(across * (1 + r_s * delay)) ** 2) * weights).sum()
    return behind(np.arcsin(na / beyond)), behind(np.pi / 2) + before
