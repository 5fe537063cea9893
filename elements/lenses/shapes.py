"""The shape of one surface, in its own coordinates, and where rays meet it."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from optisys.plugin import real

from .prescription import Surface, is_flat, radii_of

_MOST_STEPS = 30


def dot(first: Tensor, second: Tensor) -> Tensor:
    """Return [..., 1]. A product with ones is several times quicker than a sum over so short an axis."""
    product = first * second
    return product @ product.new_ones(product.shape[-1], 1)


@dataclass(frozen=True)
class Shape:
    """The sag z = (cx·x² + cy·y²) / (1 + √(1 − (1 + K)·(cx²·x² + cy²·y²))) + Σ aₙ·rⁿ.

    Attributes:
        curvatures: (cx, cy).
        weights: of x² and y² in r². A cylinder's r is along its curved axis alone.
    """

    curvatures: Tensor
    conic: Tensor
    aspheric: dict[int, Tensor]
    weights: Tensor
    is_flat: bool
    is_round: bool

    @classmethod
    def of(cls, item: Surface) -> "Shape":
        radii = radii_of(item)
        curved = [not isinstance(radius, str) for radius in radii]
        return cls(
            torch.stack([real(0.0) if isinstance(radius, str) else 1 / real(radius, "cpu") for radius in radii]),
            real(item["conic"], "cpu"),
            {power: real(value, "cpu") for power, value in item.get("aspheric", {}).items()},
            real(curved if any(curved) else [1, 1]),
            is_flat(item),
            not isinstance(item["radius"], tuple),
        )

    def sag(self, places: Tensor) -> tuple[Tensor, Tensor]:
        """Return z, [...], and its gradient, [..., 2], at (x, y), [..., 2]. They are NaN where the surface ends."""
        slopes = self.curvatures * places
        root = torch.sqrt(1 - (1 + self.conic) * dot(slopes, slopes))
        sag = dot(slopes, places) / (1 + root)
        gradient = slopes * (2 + sag * (1 + self.conic) * self.curvatures / root) / (1 + root)
        if self.aspheric:
            squared, rate = dot(self.weights * places, places), torch.zeros_like(sag)
            terms = rate
            for power in range(max(self.aspheric), 0, -2):
                value = self.aspheric.get(power, 0.0)
                terms, rate = (terms + value) * squared, rate * squared + power * value
            sag, gradient = sag + terms, gradient + rate * self.weights * places
        return sag[..., 0], gradient

    def rim_sags(self, rim: Tensor) -> Tensor:
        """Return z on a rim, [n, 2]. One that is wider than the surface counts as where that ends."""
        excess = ((1 + self.conic) * ((self.curvatures * rim) ** 2).sum(-1, keepdim=True) / 0.999).clamp(min=1)
        return self.sag(rim / excess.sqrt())[0]

    def meet(self, start: Tensor, direction: Tensor) -> tuple[Tensor, Tensor]:
        """Return how many times `direction` leads from `start` to the surface, [..., 1], and the unit normal there."""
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
        if self.aspheric or not self.is_round:
            further = self._by_newton(flat, direction, further.detach().nan_to_num(0.0))
        gradient = self.sag(flat + further * across)[1]
        normal = torch.cat([-gradient, torch.ones_like(further)], -1)
        return steps + further, normal * dot(normal, normal).rsqrt()

    def _by_newton(self, flat: Tensor, direction: Tensor, further: Tensor) -> Tensor:
        def change(further: Tensor) -> Tensor:
            sag, gradient = self.sag(flat + further * direction[..., :2])
            rate = direction[..., 2:] - dot(gradient, direction[..., :2])
            return (sag[..., None] - further * direction[..., 2:]) / rate

        least = 1e-9 * flat.detach().nan_to_num(0.0, 0.0, 0.0).abs().sum(-1, keepdim=True)
        for _ in range(_MOST_STEPS):
            further = further + (step := change(further).detach())
            if not (step.abs() > least).any():
                break
        return torch.where(step.abs() > least, math.nan, further + change(further))  # one more, for the derivatives
