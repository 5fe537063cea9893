"""Gauss-Legendre panels: integrating waves over them, over parts of them, and interpolating within them.

The *phase* of a wave on a panel is how far it turns from the middle to either end.
"""

import functools
import math

import numpy as np
import scipy.optimize
import scipy.special
from numpy.polynomial import chebyshev, legendre

from optisys.numerics.bessel import Values

NODES = 32
"""On each panel."""

PLACES, WEIGHTS = legendre.leggauss(NODES)
"""The nodes between −1 and 1, and their weights."""

TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(PLACES, NODES - 1))
"""From the values at the nodes to Chebyshev's coefficients, [degree, node]."""

PARTIAL_WEIGHTS = chebyshev.chebint(TO_CHEBYSHEV, lbnd=-1) / WEIGHTS
"""Chebyshev's coefficients, [degree, node], of the part of its weight that a node has in an integral from −1 to ξ."""


def nodes_of(breaks: Values) -> tuple[Values, Values]:
    """Return the nodes and the weights of the panels between ascending breaks."""
    halves = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + halves * (PLACES + 1)).ravel(), (halves * WEIGHTS).ravel()


def integrated_cycles(error: float) -> float:
    """Return the most cycles across a panel that it integrates to an error."""
    return _phase_within(2 * NODES, error) / math.pi


def interpolated_cycles(error: float) -> float:
    """Return the most cycles across a panel that it interpolates to an error."""
    return _phase_within(NODES, error) / math.pi


@functools.lru_cache(maxsize=64)
def _phase_within(degree: int, error: float) -> float:
    """A wave's Chebyshev coefficient of a degree is twice that Bessel function of its phase."""
    return float(scipy.optimize.brentq(lambda phase: 2 * scipy.special.jv(degree, phase) - error, 0, degree))


@functools.lru_cache(maxsize=16)
def to_pieces(count: int, terms: int) -> Values:
    """Return the matrix, [node, piece × power], from a panel's values to short polynomials on equal pieces of it.

    Each polynomial is in the place on its piece, from −1 to 1.
    """
    local = np.cos(math.pi * (np.arange(terms) + 0.5) / terms)
    places = (2 * np.arange(count)[:, None] + 1 + local) / count - 1
    values = chebyshev.chebvander(places, NODES - 1) @ TO_CHEBYSHEV
    return (np.linalg.inv(np.vander(local, increasing=True)) @ values).reshape(-1, NODES).T.copy()


def piece_count(terms: int, cycles: float, error: float) -> int:
    """Return the pieces of a panel with this many cycles on which polynomials of some terms reach an error."""
    return math.ceil(math.pi * cycles / 2 / math.pow(error * math.factorial(terms) / 2, 1 / terms))
