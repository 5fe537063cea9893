"""Bessel functions of many whole orders at once."""

import math

import numpy as np
import scipy.special
from numpy.typing import NDArray

Values = NDArray[np.float64]


def bessel_table(orders: range, x: Values) -> Values:
    """Return Jₘ(x), [order, ...], for x ≥ 0.

    The recurrence in m is stable upward while m < x. Past that, the ratios Jₘ/Jₘ₋₁ come down from a higher order.
    """
    highest = max(abs(orders[0]), abs(orders[-1]))
    table = [scipy.special.j0(x)] + [scipy.special.j1(x) for _ in range(min(highest, 1))]
    if highest > 1:
        is_small, inverse = x < highest, 2 / np.maximum(x, 1.0)
        small, ratios = x[is_small], {}
        ratio = np.zeros_like(small)
        for order in range(highest + 12 + math.ceil(4 * highest ** (1 / 3)), 1, -1):
            ratios[order] = ratio = small / (2 * order - small * ratio)
        for order in range(2, highest + 1):
            table.append((order - 1) * inverse * table[-1] - table[-2])
            table[-1][is_small] = np.where(small < order, table[-2][is_small] * ratios[order], table[-1][is_small])
    return np.stack([-table[-order] if order < 0 and order % 2 else table[abs(order)] for order in orders])


def highest_order(phase: float, error: float) -> int:
    """Return the last harmonic of exp(i·phase·cos φ) that is above an error."""
    order = math.floor(phase)
    while abs(float(scipy.special.jv(order + 1, phase))) > error:
        order += 1
    return order
