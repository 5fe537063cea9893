"""Catalogue doublets for `real_tables`, and their point eikonals by the rays of `lens_truth`."""

import numpy as np
from lens_truth import DOUBLET, follow, sag

_POWERS = [(i, j, k) for i in range(9) for j in range(5) for k in range(5) if i + j + k <= 4 or j + k <= 1]


class Doublet:
    """The achromat of `lens_truth`, scaled to about this focal length. Its first surface faces the collimated light.

    Attributes:
        f: the effective focal length.
        front, back: from its vertices to its foci.
        rim_depth: how far behind the first vertex the plane of its rim lies.
    """

    def __init__(self, focal_length, diameter):
        self.diameter, scale = diameter, focal_length / 0.1
        self.surfaces = [
            {key: value * (1 if key == "material" else scale) for key, value in item.items()} for item in DOUBLET
        ]
        point, direction = np.array([[1e-7, 0], [0, 0], [0, 0]]), np.array([[0, 1e-7], [0, 0], [1, 1]])
        (a, _), (c, d) = (part[0] / 1e-7 for part in follow(self.surfaces, point, direction)[:2])
        self.f, self.front, self.back = float(-1 / c), float(-d / c), float(-a / c)
        self.rim_depth = float(sag(self.surfaces[0], diameter / 2, 0))

    def prescription(self):
        return [self.surfaces[0] | {"diameter": self.diameter}, *self.surfaces[1:]]


class Eikonal:
    """Van Vleck's kernel √|det ∂²W/∂ρ∂x|·exp(ikW)/iλ between points ρ before a doublet and x in its back focal plane.

    The lens is round, so the path W and the amplitude are polynomials in ρ², ρ·x and x², which are fitted to rays.

    Args:
        depth: of the plane of ρ, behind the first vertex.
        height, field: the greatest |ρ| and |x|.
    """

    def __init__(self, doublet, depth, height, field, wavelength):
        self.f, self.scales, self.k = doublet.f, (height**2, height * field, field**2), 2 * np.pi / wavelength
        lattice = np.sin(np.linspace(0, np.pi / 2, 16)), np.linspace(0, 1, 9), np.linspace(0, np.pi, 7)
        heights, fields, angles = (part.ravel() for part in np.meshgrid(*lattice))
        start = np.stack([height * heights, 0 * heights, depth + 0 * heights])
        sines = field / doublet.f * fields * np.stack([np.cos(angles), np.sin(angles)])

        def landing(sines):
            point, direction, path = follow(doublet.surfaces, start, np.stack([*sines, np.sqrt(1 - (sines**2).sum(0))]))
            length = doublet.back / direction[2]
            return (point + length * direction)[:2], path + length

        (place, path), steps = landing(sines), 1e-5 * np.eye(2)[..., None]
        (xx, yx), (xy, yy) = ((landing(sines + step)[0] - landing(sines - step)[0]) / 2e-5 for step in steps)
        invariants = start[0] ** 2, start[0] * place[0], (place**2).sum(0)
        a, b, c = (value / scale for value, scale in zip(invariants, self.scales, strict=True))
        terms = np.stack([a**i * b**j * c**k for i, j, k in _POWERS], -1)
        wanted = np.stack([path - path[0] + invariants[1] / self.f, np.abs(xx * yy - xy * yx) ** -0.5 / wavelength], -1)
        self.terms = np.linalg.lstsq(terms, wanted)[0]
        assert self.k * np.abs(terms @ self.terms - wanted)[:, 0].mean() < 1e-4, "the fit misses the rays"
        self.piston = -1j * np.exp(1j * self.k * np.fmod(path[0], wavelength))

    def pupil(self, squared):
        """The kernel's phase factor for x = 0, at these ρ²."""
        terms = [path for (_, j, k), (path, _) in zip(_POWERS, self.terms, strict=True) if j == k == 0]
        return self.piston * np.exp(1j * self.k * np.polyval(terms[::-1], squared / self.scales[0]))

    def remainder(self, place, x, y):
        """The kernel from one point ρ, over its `pupil` and over exp(−ik·ρ·x/f)."""
        a, table = (place[0] ** 2 + place[1] ** 2) / self.scales[0], np.zeros((2, 5, 5), np.float32)
        for (i, j, k), (path, size) in zip(_POWERS, self.terms, strict=True):
            table[:, j, k] += a**i * np.array([self.k * path * (j + k > 0), size])
        b = ((place[0] * x + place[1] * y) / self.scales[1]).astype(np.float32)
        c = ((x**2 + y**2) / self.scales[2]).astype(np.float32)
        phase, size = (_horner([_horner(part[j, : 5 - j], c) for j in range(5)], b) for part in table)
        return size * (np.cos(phase) + np.complex64(1j) * np.sin(phase))


def _horner(terms, at):
    total = terms[-1]
    for term in terms[-2::-1]:
        total = total * at + term
    return total
