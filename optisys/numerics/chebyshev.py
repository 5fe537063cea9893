"""Interpolating a band-limited function over an interval, from its values at Chebyshev nodes."""

import math

import torch
from torch import Tensor


def chebyshev_count(phase: float, error: float) -> int:
    """Return the nodes that reach an error, for waves whose phase changes by `phase` from the middle to either end."""
    count = 1
    while count * math.log(max(phase, 1e-300) / 2) - math.lgamma(count + 1) > math.log(error / 2):
        count += 1
    return count


def chebyshev_polynomials(places: Tensor, count: int) -> Tensor:
    """Return the first `count` polynomials at some places, [..., degree]. Their slopes are finite at ±1 too."""
    terms = torch.stack([torch.ones_like(places), places])
    while (known := len(terms)) < count:  # T(n + k) = 2·T(n)·T(k) − T(n − k)
        more = min(known - 1, count - known)
        terms = torch.cat([terms, 2 * terms[-1] * terms[1 : more + 1] - terms[-1 - more : -1].flip(0)])
    return terms[:count].movedim(0, -1).contiguous()


def chebyshev_nodes(count: int, device: torch.device | None = None) -> tuple[Tensor, Tensor]:
    """Return nodes between −1 and 1, and the matrix, [degree, node], that turns values there into coefficients."""
    degrees = torch.arange(count, dtype=torch.float64, device=device)
    angles = math.pi / count * (degrees + 0.5)
    return angles.cos(), torch.cos(degrees[:, None] * angles) * ((1 + degrees.sign()) / count)[:, None]


def chebyshev_weights(places: Tensor, low: float, high: float, count: int) -> tuple[Tensor, Tensor]:
    """Return `count` nodes between `low` and `high`, and the weight of each at some places, [node, place]."""
    nodes, to_coefficients = chebyshev_nodes(count, places.device)
    middle, half = (low + high) / 2, (high - low) / 2
    return middle + half * nodes, to_coefficients.mT @ chebyshev_polynomials((places - middle) / (half or 1), count).mT
