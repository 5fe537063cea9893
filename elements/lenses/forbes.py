"""Forbes's Q-type aspheres as power series (Opt. Express 15, 5218 and 18, 19700).

With u = r / `q_radius`, a `q_con` surface adds u⁴·Σ aₘ·Qₘ(u²) to the conic's sag. A `q_bfs` surface adds
u²·(1 − u²)·Σ aₘ·Qₘ(u²), with polynomials of its own, along the conic's normal.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any

from numpy.polynomial import Polynomial
from torch import Tensor

from optisys.plugin import real

MOST_TERMS = 16


@functools.cache
def _polynomials(kind: str) -> list[Polynomial]:
    """Return each term with its leading factor, in powers of u²."""
    x = Polynomial([0, 1])
    if kind == "q_con":  # Jacobi's polynomials of the orders (0, 4), on the interval from 0 to 1
        return [
            x**2 * Polynomial([(-1) ** (m - k) * math.comb(m, k) * math.comb(m + k + 4, m) for k in range(m + 1)])
            for m in range(MOST_TERMS)
        ]
    plain, terms = [2 + 0 * x, 6 - 8 * x], [1 + 0 * x, (13 - 16 * x) / 19**0.5]
    diagonal, beside = [2, 19**0.5 / 2], -0.5
    for m in range(2, MOST_TERMS):  # Cholesky's factor of the slopes' products has three bands
        far = -m * (m - 1) / (2 * diagonal[-2])
        beside = -(1 + beside * far) / diagonal[-1]
        diagonal.append(math.sqrt(m * (m + 1) + 3 - beside**2 - far**2))
        plain.append((2 - 4 * x) * plain[-1] - plain[-2])
        terms.append((plain[-1] - beside * terms[-1] - far * terms[-2]) / diagonal[-1])
    return [x * (1 - x) * term for term in terms]


def power_series(surface: Mapping[str, Any], kind: str) -> dict[int, Tensor]:
    """Return the coefficients of a surface's `q_con` or `q_bfs` terms by their power of r, in SI."""
    series = dict[int, Tensor]()
    for order, weight in surface.get(kind, {}).items():
        for power, value in enumerate(_polynomials(kind)[order].coef[1:], start=1):
            term = float(value) * real(weight, "cpu") / real(surface["q_radius"], "cpu") ** (2 * power)
            series[2 * power] = series.get(2 * power, 0) + term
    return series
