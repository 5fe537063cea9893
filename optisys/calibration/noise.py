"""The likelihood of readings with Poisson's noise and normal noise."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

_ANSCOMBE = 3 / 8  # added to a Poisson count, it makes the variance of the root most nearly constant


@dataclass(frozen=True)
class Noise:
    """A reading x has the signal s = (x − offset)·gain, whose variance is dark + shot·max(s, 0).

    All are [reading]. For a pixel the signal is in electrons, and `shot` is 1. For a metric it is in error bars, and
    `shot` is 0.
    """

    gain: Tensor
    offset: Tensor
    dark: Tensor
    shot: Tensor

    @classmethod
    def joined(cls, parts: Iterable["Noise"]) -> "Noise":
        return cls(*(torch.cat(column) for column in zip(*(vars(part).values() for part in parts), strict=True)))

    def signal(self, readings: Tensor) -> Tensor:
        return (readings - self.offset) * self.gain

    def weights(self, model: Tensor, is_rough: bool = False) -> Tensor:
        """Return one over the standard deviation of each reading; if it `is_rough`, the slope of `root`."""
        return self.gain * (self.dark + self.shot * (self.signal(model).clamp(min=0) + is_rough * _ANSCOMBE)).rsqrt()

    def root(self, readings: Tensor) -> Tensor:
        """Return about twice the root of the electrons, whose noise is 1 at any brightness. It is zero in the dark."""
        signal, dark = self.signal(readings), self.dark + self.shot * _ANSCOMBE
        return 2 * signal / ((dark + self.shot * signal.clamp(min=0)).sqrt() + dark.sqrt())

    def residuals(self, model: Tensor, data: Tensor, is_rough: bool = False) -> Tensor:
        """Return data − model, in standard deviations."""
        return self.root(data) - self.root(model) if is_rough else (data - model) * self.weights(model)

    def loss(self, model: Tensor, data: Tensor, is_rough: bool = False) -> Tensor:
        """Return the deviance 2·∫(data − t) / variance(t) dt from the model to the data, which is −2·log likelihood.

        The rough loss compares roots. Far from the answer it has a wider basin, but it is biased in faint light.
        """
        if is_rough:
            return self.residuals(model, data, is_rough).square().sum()
        found, seen = self.signal(model), self.signal(data)
        lit_found, lit_seen = (self.shot * signal.clamp(min=0) for signal in (found, seen))
        poisson = (seen + self.dark) * torch.log1p((lit_seen - lit_found) / (lit_found + self.dark))
        below = (found - lit_found) - (seen - lit_seen)  # the part of the way on which the variance is `dark`
        normal = below * (below - 2 * lit_seen) / self.dark
        return (2 * (poisson - (lit_seen - lit_found)) + normal).sum()
