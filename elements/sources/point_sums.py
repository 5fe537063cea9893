"""An extended source as a sum over incoherent points: the points, and the rules that place them."""

import itertools
import math
from typing import Any

import scipy.special
import torch
from torch import Tensor

from optisys import Element, Field
from optisys.plugin import Axis, Continuum, Layout, ResourceError, over_plane, phasor, real, root

_MOST_POINTS = 1_000_000


class IncoherentPoints(Element):
    """Points at x and y, with `powers`, [point, 1 or wavelength].

    Each has a flat spectrum over a band (low, high, roll-off) along each axis.
    """

    inputs = ()
    batched_arguments = ()

    def __init__(self, x: Any, y: Any, powers: Any, bands: Any, box: Any, error: Any) -> None:
        super().__init__()
        self.x, self.y, self.powers, self.bands, self.box, self.error = x, y, powers, bands, box, error

    def forward(self, field: Field) -> Field:
        amplitude = root(self.powers / math.pi) * field.wavelength_in_medium
        along_x, along_y = (
            self._spot(places - over_plane(own[:, None], field.device), *band)
            for places, own, band in zip(
                field.grid.coordinates(field.device), (self.x, self.y), self.bands, strict=True
            )
        )
        return field.replace((over_plane(amplitude, field.device) * along_x * along_y).to(field.dtype))

    def continuum(self, layout: Layout) -> Continuum:
        slope = tuple(real(math.pi * (low + high)) for low, high, _ in self.bands)
        x, y = ((high - low) / 2 + roll_off for low, high, roll_off in self.bands)
        across, up = (-2 * math.log(self.error) / (math.pi * roll_off) for _, _, roll_off in self.bands)
        box = (self.box[0][0] - across, self.box[0][1] + across), (self.box[1][0] - up, self.box[1][1] + up)
        return Continuum(
            self.forward,
            (),
            lambda *_: (slope[0], slope[1]),
            spread=lambda _: (x, y),
            extent=lambda _: box,
            power=self.powers.sum(0).squeeze(-1),
        )

    def count_modes(self) -> int:
        return len(self.x)

    def some_modes(self, members: slice | Tensor) -> Element:
        return IncoherentPoints(
            self.x[members], self.y[members], self.powers[members], self.bands, self.box, self.error
        )

    def _spot(self, offsets: Tensor, low: float, high: float, roll_off: float) -> Tensor:
        """Return the transform of a band whose edges are error functions."""
        width, rate = high - low + roll_off, (math.pi * roll_off) ** 2 / (4 * math.log(self.error))
        return (
            width
            * torch.sinc(width * offsets)
            * torch.exp(rate * offsets**2)
            * phasor(math.pi * (low + high) * offsets)
        )


def first_faint_order(phase: float, error: float) -> int:
    """Return the order from which on the Bessel functions of this argument are below the error."""
    require_few(phase)
    return next(order for order in itertools.count(int(phase) + 1) if scipy.special.jv(order, phase) < error)


def disc_rule(phase: float, error: float) -> tuple[Tensor, Tensor, Tensor]:
    """Return points on the unit disc, and their weights, for waves with up to this phase over its radius."""
    count = first_faint_order(phase / 2, error) // 2 + 1
    require_few(count * phase / 2)
    rings = []
    for place, weight in zip(*scipy.special.roots_jacobi(count, 0, 1), strict=True):
        radius = (place + 1) / 2
        angles = Axis(around := first_faint_order(phase * radius, error / 2), 2 * math.pi / around).coordinates()
        rings.append(
            torch.stack([radius * angles.cos(), radius * angles.sin(), torch.full_like(angles, weight / around)])
        )
    x, y, weights = torch.cat(rings, -1)
    return x, y, weights


def require_few(points: float) -> None:
    if points > _MOST_POINTS:
        raise ResourceError(
            f"the system resolves {points:.2g} points of this source, past the limit of {_MOST_POINTS}. "
            "Take a smaller part of it, or raise the tolerance"
        )
