"""Rays through a `.zmx` file as Zemax's manual describes it, from each surface's own coordinates to the next's.

It shares no code with the package, but for the indices of named glasses.
"""

import itertools
from pathlib import Path

import numpy as np
import scipy.special

UNITS = {"MM": 1e-3, "CM": 1e-2, "IN": 0.0254, "METER": 1.0}
KINDS = {"STANDARD", "EVENASPH", "QED_TYPE", "TOROIDAL", "TILTSURF", "PARAXIAL", "COORDBRK"}


def lines_of(path):
    content = Path(path).read_bytes()
    text = content.decode("utf-16" if content[:2] == b"\xff\xfe" else "latin-1")
    return [line.split() for line in text.splitlines() if line.split()]


def head(path):
    """The lines before the first surface, by their keys."""
    lines = itertools.takewhile(lambda words: words[0] != "SURF", lines_of(path))
    return {key + words.pop(0) if key == "WAVM" else key: words for key, *words in lines}


def read(path):
    """The unit, and for each surface that is not ignored its lines by their keys."""
    unit, surfaces = 1e-3, []
    for key, *words in lines_of(path):
        unit = UNITS[words[0]] if key == "UNIT" else unit
        surfaces += [{}] * (key == "SURF")
        if surfaces:
            is_numbered = key in ("PARM", "XDAT", "SCBD")
            surfaces[-1].setdefault(key + words[0] if is_numbered else key, words[is_numbered:])
    return unit, [item for item in surfaces if not number(item, "HIDE", 5)]


def number(surface, key, place=0):
    return float([*surface.get(key, []), *"0" * 9][place])


def bfs_terms(count, x):
    """By Gram and Schmidt: the slopes of u²(1 − u²)·Qₘ(u²) are orthonormal with Chebyshev's weight."""
    nodes, found = np.cos((np.arange(200) + 0.5) * np.pi / 400), []
    lead = np.polynomial.Polynomial([0, 0, 1, 0, -1])
    for order in range(count):
        term = lead * np.polynomial.Chebyshev.basis(2 * order).convert(kind=np.polynomial.Polynomial)
        for other in found:
            term = term - other * np.mean(term.deriv()(nodes) * other.deriv()(nodes))
        found.append(term / np.mean(term.deriv()(nodes) ** 2) ** 0.5 * np.sign(term.coef[2]))
    return [np.polynomial.Polynomial(term.coef[::2])(x) for term in found]


def sag(surface, x, y):
    kind, c, k = surface.get("TYPE", ["STANDARD"])[0], number(surface, "CURV"), number(surface, "CONI")
    if kind == "TILTSURF":
        return number(surface, "PARM1") * x + number(surface, "PARM2") * y
    r2 = y**2 if kind == "TOROIDAL" else x**2 + y**2
    z = c * r2 / (1 + np.sqrt(1 - (1 + k) * c**2 * r2))
    if kind == "TOROIDAL" and (radius := number(surface, "PARM1")):
        return radius - np.sign(radius) * np.sqrt((radius - z) ** 2 - x**2)
    if kind == "QED_TYPE":
        u2 = r2 / number(surface, "XDAT3") ** 2
        weights = [number(surface, f"XDAT{n + 4}") for n in range(int(number(surface, "XDAT2")))]
        if number(surface, "XDAT1"):
            return z + u2**2 * sum(
                a * np.polyval(scipy.special.jacobi(m, 0, 4).c, 2 * u2 - 1) for m, a in enumerate(weights)
            )
        secant = np.sqrt((1 - k * c**2 * r2) / (1 - (1 + k) * c**2 * r2))
        return z + secant * sum(a * term for a, term in zip(weights, bfs_terms(len(weights), u2), strict=True))
    return z + sum(number(surface, f"PARM{n}") * r2**n for n in range(1, 9) if kind == "EVENASPH")


def broken(point, direction, x, y, angles, is_backward):
    """Rays, [3, n], in the coordinates behind a break."""
    shift = np.array([[x], [y], [0]])
    a, b, c = np.radians(angles)
    turns = [
        np.array([[1, 0, 0], [0, np.cos(a), np.sin(a)], [0, -np.sin(a), np.cos(a)]]),
        np.array([[np.cos(b), 0, -np.sin(b)], [0, 1, 0], [np.sin(b), 0, np.cos(b)]]),
        np.array([[np.cos(c), np.sin(c), 0], [-np.sin(c), np.cos(c), 0], [0, 0, 1]]),
    ]
    turn = turns[0] @ turns[1] @ turns[2] if is_backward else turns[2] @ turns[1] @ turns[0]
    return turn @ point - shift if is_backward else turn @ (point - shift), turn @ direction


def traced(path, index_of, point, direction, watch=None):
    """Rays in metres, [3, n], from the first surface's plane to the last that acts: points, directions and paths.

    `index_of` takes the words of a GLAS line. Apertures stop no ray. `watch` is called with each surface, and the
    rays that come to it, in its own coordinates and the file's unit.
    """
    unit, (first, *surfaces, _) = read(path)
    point, length, index = point / unit, 0, index_of(first["GLAS"]) if "GLAS" in first else 1.0
    for surface in surfaces:
        kind, glass = surface.get("TYPE", ["STANDARD"])[0], surface.get("GLAS", [""])
        is_mirror = glass[0] == "MIRROR"
        behind = index if is_mirror or kind == "COORDBRK" else index_of(glass) if glass[0] else 1.0
        values = [number(surface, f"PARM{n}") for n in range(1, 7)]
        if kind == "COORDBRK":
            point, direction = broken(point, direction, *values[:2], values[2:5], values[5])
        for side in ("SCBD1", "SCBD2"):
            order, _, x, y, *angles = (number(surface, side, n) for n in range(7))
            point, direction = broken(point, direction, x, y, angles, order)
            if side == "SCBD1" and watch:
                watch(surface, point, direction)
            if side == "SCBD1" and (is_mirror or behind != index or kind == "PARAXIAL"):
                steps, normal = met(surface, point, direction)
                point, length, cosine = point + steps * direction, length + index * steps, (direction * normal).sum(0)
                along = index * (direction - cosine * normal)
                if kind == "PARAXIAL":  # perfect for collimated light
                    slant = np.sign(values[0]) * np.hypot(np.hypot(*point[:2]), values[0] * behind)
                    along[:2] -= behind * point[:2] / slant
                    length = length - behind * (slant - values[0] * behind)
                across = np.sign(cosine) * (-1) ** is_mirror * np.sqrt(behind**2 - (along**2).sum(0))
                direction, index = (along + across * normal) / behind, behind
                last = point * unit, direction, length * unit, index
        point = point - np.array([[0], [0], [number(surface, "DISZ")]])
    return last


def met(surface, point, direction):
    """By Newton's method from the plane of the vertex; or for a ray across the axis, from the point nearest to that."""

    def height(at):
        return at[2] - sag(surface, at[0], at[1])

    is_across = np.abs(direction[2]) < 0.3
    steps = np.where(is_across, 0.5 / (abs(number(surface, "CURV")) or 1) - (point * direction).sum(0), 0)
    steps = steps - np.divide(point[2], direction[2], out=0 * steps, where=~is_across)
    for _ in range(40):
        value = height(point + (steps + 1e-30j) * direction)
        steps = steps - value.real / (value.imag / 1e-30)
    normal = np.stack([height(point + steps * direction + 1e-30j * unit[:, None]).imag for unit in np.eye(3)])
    return steps, normal / np.linalg.norm(normal, axis=0)


def figures(point, direction, length, index, distance):
    """What no choice of axes changes: the rays' paths to a plane across the first ray, and their offsets in it."""
    steps = (distance - direction[:, 0] @ (point - point[:, :1])) / (direction[:, 0] @ direction)
    point, length = point + steps * direction, length + index * steps
    return np.stack([length - length[0], np.linalg.norm(point - point[:, :1], axis=0)])
