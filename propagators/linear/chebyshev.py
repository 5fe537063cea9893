"""Polynomial interpolation between −1 and 1, from the values at Chebyshev nodes."""

import math

import torch
from torch import Tensor


def node_angles(count: int, device: torch.device | None = None) -> Tensor:
    """Return the angles whose cosines are the nodes."""
    return (torch.arange(count, dtype=torch.float64, device=device) + 0.5) * math.pi / count


def lagrange_weights(count: int, positions: Tensor) -> Tensor:
    """Return the weight of each node at some positions, [position, node]."""
    degrees = torch.arange(count, device=positions.device)
    at_positions = torch.cos(torch.acos(positions.clamp(-1, 1))[:, None] * degrees)
    return (2 * at_positions @ torch.cos(degrees[:, None] * node_angles(count, positions.device)) - 1) / count
