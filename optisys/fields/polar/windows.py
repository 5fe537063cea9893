"""A rectangular window as the arcs that it cuts from circles about the origin."""

import collections
import itertools
import math

import numpy as np

from optisys.fields.boxes import Box
from optisys.numerics.bessel import Values


def radial_span(window: Box) -> tuple[float, float]:
    """Return the least and the greatest radius within a window."""
    nearest = (max(low, -high, 0.0) for low, high in window)
    return math.hypot(*nearest), math.hypot(*(max(-low, high) for low, high in window))


def critical_radii(window: Box) -> list[float]:
    """Return the radii at which a circle touches a side or meets a corner, so that its arcs are not smooth."""
    corners = [math.hypot(x, y) for x, y in itertools.product(*window)]
    sides = [abs(at) for own, other in (window, window[::-1]) for at in own if other[0] < 0 < other[1]]
    return sorted({*corners, *sides})


def angular_span(window: Box) -> tuple[float, float]:
    """Return the azimuths between which a window lies."""
    if not radial_span(window)[0]:
        return -math.pi, math.pi
    middle = complex(*(sum(ends) / 2 for ends in window))
    turns = [np.angle(complex(x, y) / middle) for x, y in itertools.product(*window)]
    return float(np.angle(middle) + min(turns)), float(np.angle(middle) + max(turns))


def moment_weights(radii: Values, angles: Values, window: Box) -> Values:
    """Return the weights, [5, azimuth, radius], for the mean round each circle of a density times 1, x, y, x² and y².

    The density counts within the window alone. Its samples at the odd number of `angles` must determine it.
    """
    count = len(angles) // 2
    arcs = _arc_harmonics(radii, window, count + 2)
    arcs = np.concatenate([arcs[:0:-1].conj(), arcs])
    two_below, below, own, above, two_above = (arcs[shift : len(arcs) - 4 + shift] for shift in range(5))
    twice = (two_above + two_below) / 4
    moments = [own, (above + below) * (radii / 2), (above - below) * (radii / 2j)]
    moments += (own / 2 + twice) * radii**2, (own / 2 - twice) * radii**2
    analysis = np.exp(-1j * np.outer(angles, np.arange(-count, count + 1))) / len(angles)
    return np.stack([(analysis @ item).real if count else item.real for item in moments])


def _arc_harmonics(radii: Values, window: Box, highest: int) -> np.ndarray:
    """Return ∫ exp(inφ) dφ / 2π over the arcs within a window, [n, radius], for n from 0 on."""
    total, orders = np.zeros((highest + 1, len(radii)), complex), np.arange(highest + 1)[:, None]
    quadrants = collections.defaultdict(list)  # those that are mirror images share their arcs
    for signs in itertools.product((1, -1), repeat=2):
        ranges = (sorted(max(sign * end, 0.0) for end in ends) for sign, ends in zip(signs, window, strict=True))
        quadrants[tuple(map(tuple, ranges))].append(signs)
    for ((left, right), (bottom, top)), mirrors in quadrants.items():
        if left == right or bottom == top:
            continue
        inside = slice(*np.searchsorted(radii, [math.hypot(left, bottom), math.hypot(right, top)]))
        r = radii[inside]
        # The two ends of each arc, as exp(iθ) in the first quadrant.
        cosines = np.minimum(right / r, np.sqrt(1 - np.minimum(bottom / r, 1) ** 2))
        sines = np.minimum(top / r, np.sqrt(1 - np.minimum(left / r, 1) ** 2))
        first, last = cosines + 1j * np.sqrt(1 - cosines**2), np.sqrt(1 - sines**2) + 1j * sines
        start, end = (np.cumprod(np.broadcast_to(item, (highest, len(r))), 0) for item in (first, last))
        arcs = np.concatenate([np.angle(last * first.conj())[None], (end - start) / (1j * orders[1:])])
        same, opposite = (sum(x**orders for x, y in mirrors if x * y == sense) for sense in (1, -1))
        total[:, inside] += (same + opposite) * arcs.real + 1j * (same - opposite) * arcs.imag
    return total / math.tau
