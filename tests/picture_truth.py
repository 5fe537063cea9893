"""The image of a picture's pixels behind one thin lens in its stop, by Rayleigh and Sommerfeld's sum for each point."""

import numpy as np
from truth import kernel


def _gauss(count):
    points, weights = np.polynomial.legendre.leggauss(count)
    return points / 2, weights / 2


def pupil_nodes(diameter, rings=26, spokes=72):
    radii, weights = _gauss(rings)
    radii, angles = diameter * (radii[:, None] + 0.5) / 2, 2 * np.pi * (np.arange(spokes) + 0.5) / spokes
    areas = weights[:, None] * radii * diameter * np.pi / spokes + 0 * angles
    return (radii * np.cos(angles)).ravel(), (radii * np.sin(angles)).ravel(), areas.ravel()


def image_of_pixel(waves, phase, diameter, distance, wavelength, middle, pitch, count, nodes=(5, 7)):
    """The power on count² pixels about a `middle`, from one pixel of a picture.

    `waves(x, y, u, v)` is the field on the lens at x and y of the pixel's point at u and v, each from −½ to ½.
    """
    x, y, areas = pupil_nodes(diameter, spokes=120)
    (places, shares), (parts, weights) = map(_gauss, nodes)
    sources = (
        np.stack([waves(x, y, u, v) for v in places for u in places], -1) * (np.exp(1j * phase(x, y)) * areas)[:, None]
    )
    line = ((np.arange(count) - (count - 1) / 2)[:, None] + parts).ravel() * pitch
    rows = [kernel(middle[0] + line[:, None] - x, middle[1] + at - y, distance, wavelength) @ sources for at in line]
    irradiance = (np.abs(rows) ** 2 @ np.outer(shares, shares).ravel()).reshape(count, len(parts), count, len(parts))
    return np.einsum("aibj,i,j->ab", irradiance, weights, weights) * pitch**2


def airy_image(picture, pitch, cutoff, padding=8):
    """A picture's pixels behind a perfect round pupil, on pixels that match them, by the closed-form MTF."""
    size = padding * len(picture)
    spectrum, transfer, line = np.fft.fft2(picture, (size, size)), 0, np.fft.fftfreq(size)
    orders = range(-int(cutoff * pitch) - 1, int(cutoff * pitch) + 2)
    for across in (line + order for order in orders):
        for up in (line[:, None] + order for order in orders):
            nu = np.minimum(np.hypot(across, up) / (cutoff * pitch), 1)
            transfer += 2 / np.pi * (np.arccos(nu) - nu * np.sqrt(1 - nu**2)) * (np.sinc(across) * np.sinc(up)) ** 2
    return np.fft.ifft2(spectrum * transfer).real[: len(picture), : len(picture)]
