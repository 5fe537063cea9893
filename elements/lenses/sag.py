"""The shape of one surface, in its own coordinates, and where rays meet it."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from optisys.plugin import real, split_pair

from .forbes import power_series
from .prescription import Surface, is_flat, radii_of

_MOST_STEPS = 30
_ROUND_OFF = 1e-14  # metres


def dot(first: Tensor, second: Tensor) -> Tensor:
    """Return [..., 1]. A product with ones is several times quicker than a sum over so short an axis."""
    product = first * second
    return product @ product.new_ones(product.shape[-1], 1)


def even_series(coefficients: dict[int, Tensor], places: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Return Σ aₙ·rⁿ, [..., 1], and its gradient, [..., 2]. `weights` are those of x² and y² in r²."""
    squared = dot(weights * places, places)
    terms = rate = torch.zeros_like(squared)
    for power in range(max(coefficients, default=0), 0, -2):
        value = coefficients.get(power, 0.0)
        terms, rate = (terms + value) * squared, rate * squared + power * value
    return terms, rate * weights * places


@dataclass(frozen=True)
class Sag:
    """The sag z = (cx·x² + cy·y²) / (1 + √(1 − (1 + K)·(cx²·x² + cy²·y²))) + Σ aₙ·rⁿ.

    Attributes:
        curvatures: (cx, cy).
        weights: of x² and y² in r². A cylinder's r is along its curved axis alone.
        normal_terms: further aₙ, of a departure along the conic's normal.
        offset: the point (x, y) of that parent shape from which places and sags count, if the surface is off-axis.
    """

    curvatures: Tensor
    conic: Tensor
    aspheric: dict[int, Tensor]
    weights: Tensor
    is_flat: bool
    is_round: bool
    normal_terms: dict[int, Tensor]
    offset: Tensor | None

    @classmethod
    def of(cls, item: Surface) -> "Sag":
        radii = radii_of(item)
        curved = [not isinstance(radius, str) for radius in radii]
        series = power_series(item, "q_con")
        for power, value in item.get("aspheric", {}).items():
            series[power] = series.get(power, 0) + real(value, "cpu")
        return cls(
            torch.stack([real(0.0) if isinstance(radius, str) else 1 / real(radius, "cpu") for radius in radii]),
            real(item["conic"], "cpu"),
            series,
            real(curved if any(curved) else [1, 1]),
            is_flat(item),
            not isinstance(item["radius"], tuple),
            power_series(item, "q_bfs"),
            torch.stack([real(part, "cpu") for part in split_pair(item["off_axis"])]) if "off_axis" in item else None,
        )

    def vertex_curvatures(self) -> Tensor:
        """Return those along x and y, with the terms in r²."""
        return self.curvatures + 2 * self.weights * (self.aspheric.get(2, 0.0) + self.normal_terms.get(2, 0.0))

    def normal(self, places: Tensor) -> Tensor:
        """Return the unit normal toward +z, [..., 3]."""
        normal = torch.cat([-self.sag(places)[1], torch.ones_like(places[..., :1])], -1)
        return normal * dot(normal, normal).rsqrt()

    def sag(self, places: Tensor) -> tuple[Tensor, Tensor]:
        """Return z, [...], and its gradient, [..., 2], at (x, y), [..., 2]. They are NaN where the surface ends."""
        if self.offset is None:
            return self._parent_sag(places)
        sag, gradient = self._parent_sag(places + self.offset)
        return sag - self._parent_sag(self.offset)[0], gradient

    def _parent_sag(self, places: Tensor) -> tuple[Tensor, Tensor]:
        slopes = self.curvatures * places
        root = torch.sqrt(1 - (1 + self.conic) * dot(slopes, slopes))
        sag = dot(slopes, places) / (1 + root)
        gradient = slopes * (2 + sag * (1 + self.conic) * self.curvatures / root) / (1 + root)
        if self.aspheric:
            terms, rate = even_series(self.aspheric, places, self.weights)
            sag, gradient = sag + terms, gradient + rate
        if self.normal_terms:
            terms, rate = even_series(self.normal_terms, places, self.weights)
            secant = (1 + dot(slopes, slopes) / root**2).sqrt()
            sag = sag + terms * secant
            gradient = gradient + rate * secant + terms * self.curvatures * slopes / (secant * root**4)
        return sag[..., 0], gradient

    def rim_sags(self, rim: Tensor) -> Tensor:
        """Return z on a rim, [n, 2]. One that is wider than the surface counts as where that ends."""
        offset = 0.0 if self.offset is None else self.offset
        excess = (1 + self.conic) * ((self.curvatures * (rim + offset)) ** 2).sum(-1, keepdim=True) / 0.999
        return self.sag((rim + offset) / excess.clamp(min=1).sqrt() - offset)[0]

    def meet(self, start: Tensor, direction: Tensor) -> tuple[Tensor, Tensor]:
        """Return how many times `direction` leads from `start` to the surface, [..., 1], and the unit normal there."""
        if self.offset is not None:  # its tangent plane is a start for rays at any angle to the parent's axis
            normal = self.normal(real([0.0, 0.0]))
            steps = -dot(start, normal) / dot(direction, normal)
            steps = steps + self._by_newton(start + steps * direction, direction, torch.zeros_like(steps))
            return steps, self.normal((start + steps * direction)[..., :2])
        steps = -start[..., 2:] / direction[..., 2:]
        if self.is_flat:
            return steps, real([0.0, 0.0, 1.0])
        # The quadric with the same curvatures is the surface itself, unless that is toric or has aspheric terms.
        flat, across, along = (start + steps * direction)[..., :2], direction[..., :2], direction[..., 2:]
        strongest = self.curvatures[self.curvatures.abs().argmax()[None]]
        square = dot(self.curvatures * across, across) + (1 + self.conic) * strongest * along**2
        half = along - dot(self.curvatures * flat, across)
        depth = dot(self.curvatures * flat, flat)
        further = depth / (half + along.sign() * torch.sqrt(half**2 - square * depth))
        if self.aspheric or self.normal_terms or not self.is_round:
            further = self._by_newton(start + steps * direction, direction, further.detach().nan_to_num(0.0))
        return steps + further, self.normal(flat + further * across)

    def _by_newton(self, start: Tensor, direction: Tensor, further: Tensor) -> Tensor:
        def change(further: Tensor) -> Tensor:
            point = start + further * direction
            sag, gradient = self.sag(point[..., :2])
            return (sag[..., None] - point[..., 2:]) / (direction[..., 2:] - dot(gradient, direction[..., :2]))

        least = 1e-9 * start.detach().nan_to_num(0.0, 0.0, 0.0).abs().sum(-1, keepdim=True) + _ROUND_OFF
        for _ in range(_MOST_STEPS):
            further = further + (step := change(further).detach())
            if not (step.abs() > least).any():
                break
        return torch.where(step.abs() > least, math.nan, further + change(further))  # one more, for the derivatives
