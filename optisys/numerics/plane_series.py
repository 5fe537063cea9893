"""Chebyshev series in two variables. Coefficients are [..., degree in y, degree in x]."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from optisys.numerics.chebyshev import chebyshev_polynomials

_DAMPING = 1e-13


@dataclass(frozen=True)
class Points:
    """Points in a plane: pairs of `x` and `y`; or, on a lattice, all combinations, of which `kept` may pick some."""

    x: Tensor
    y: Tensor
    is_lattice: bool = False
    kept: Tensor | None = None

    def __len__(self) -> int:
        return len(self.kept) if self.kept is not None else len(self.x) * (len(self.y) if self.is_lattice else 1)

    def listed(self) -> Tensor:
        """Return them as [n, 2]."""
        x, y = torch.broadcast_tensors(self.x, self.y[:, None] if self.is_lattice else self.y)
        return self.picked(torch.stack([x, y]).flatten(1)).mT

    def split(self, size: int) -> list["Points"]:
        """Return the points in order, as parts of about this size. A list stays whole."""
        if not self.is_lattice or len(self) <= size:
            return [self]
        parts, first = [], 0
        for rows in self.y.split(max(size // len(self.x), 1)):
            kept, stop = self.kept, first + len(rows) * len(self.x)
            if kept is not None:
                kept = kept[slice(*torch.searchsorted(kept, torch.tensor([first, stop])).tolist())] - first
            parts.append(Points(self.x, rows, True, kept))
            first = stop
        return parts

    def picked(self, values: Tensor) -> Tensor:
        return values if self.kept is None else values.index_select(-1, self.kept)


@dataclass(frozen=True)
class Domain:
    """The rectangle on which a series lives, by its middle and its half widths, each (x, y)."""

    middle: Tensor
    half: Tensor

    def evaluate(self, coefficients: Tensor, points: Points) -> Tensor:
        """Return the values at some points, [..., n]."""
        if coefficients.is_complex():
            return torch.complex(self.evaluate(coefficients.real, points), self.evaluate(coefficients.imag, points))
        x, y = (
            chebyshev_polynomials((values - self.middle[n]) / self.half[n], coefficients.shape[-1])
            for n, values in enumerate((points.x, points.y))
        )
        if points.is_lattice:
            return points.picked((y @ coefficients @ x.mT).flatten(-2))
        return coefficients.flatten(-2) @ (y[:, :, None] * x[:, None]).flatten(1).mT


class LeastSquares:
    """Fits a series of limited total degree to values at fixed nodes, [n, 2], which may fill any part of its domain."""

    def __init__(self, nodes: Tensor, degree: int) -> None:
        low, high = nodes.aminmax(dim=0)
        self.domain, self.size = Domain((low + high) / 2, (high - low) / 2), degree + 1
        x, y = chebyshev_polynomials(((nodes - self.domain.middle) / self.domain.half).mT, self.size)
        orders = torch.arange(self.size)
        self.used = (orders[:, None] + orders <= degree).flatten().nonzero()[:, 0]
        # The derivative of a Chebyshev polynomial is a sum of the lower ones of the other parity.
        derivative = 2.0 * orders * ((orders > orders[:, None]) & ((orders - orders[:, None]) % 2 == 1))
        derivative = (derivative / (1 + (orders == 0))[:, None]).double()
        pairs = (x, y), (x @ derivative / self.domain.half[0], y), (x, y @ derivative / self.domain.half[1])
        self.basis, *self.slopes = ((up[:, :, None] * across[:, None]).flatten(1)[:, self.used] for across, up in pairs)
        damping = _DAMPING * math.sqrt(len(nodes)) * torch.eye(len(self.used), dtype=torch.float64)
        orthogonal, self.triangle = torch.linalg.qr(torch.cat([self.basis, damping]))
        self.orthogonal = orthogonal[: len(nodes)]

    def fit(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """Return the coefficients for values, [..., n], and what they give at the nodes."""
        if values.is_complex():
            first, second = (torch.complex(*parts) for parts in self.fit(torch.stack([values.real, values.imag])))
            return first, second
        terms = self._terms(values)
        square = terms.new_zeros(*terms.shape[:-1], self.size**2).index_add(-1, self.used, terms)
        return square.unflatten(-1, (self.size, self.size)), terms @ self.basis.mT

    def gradient(self, values: Tensor) -> Tensor:
        """Return the derivatives of the fit along x and y at the nodes, [2, ..., n]."""
        terms = self._terms(values)
        return torch.stack([terms @ slope.mT for slope in self.slopes])

    def _terms(self, values: Tensor) -> Tensor:
        columns = self.orthogonal.mT @ values.reshape(-1, values.shape[-1]).mT
        terms: Tensor = torch.linalg.solve_triangular(self.triangle, columns, upper=True)
        return terms.mT.reshape(*values.shape[:-1], -1)


def spread_over(degree: int, has_corners: bool) -> Tensor:
    """Return nodes on the unit square or disc, which crowd toward its border as Chebyshev's do."""
    if has_corners:
        ticks = torch.linspace(0, math.pi, degree + 3, dtype=torch.float64).cos()
        return Points(ticks, ticks, True).listed()
    rings, spokes = degree // 2 + 2, 2 * degree + 4
    radii = torch.cos(torch.arange(rings, dtype=torch.float64) * (math.pi / (2 * rings - 1)))[:, None]
    angles = (torch.arange(spokes, dtype=torch.float64) + torch.arange(rings)[:, None] / 2) * (2 * math.pi / spokes)
    return torch.stack([radii * angles.cos(), radii * angles.sin()], -1).flatten(0, 1)
