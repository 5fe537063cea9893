"""Polychromatic and partially coherent light: weighted wavelengths, and modes that add in irradiance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from optisys.numerics.tensors import real, span
from optisys.runtime.errors import ArgumentError


@dataclass(frozen=True)
class Mixture:
    """Which batch axes a detector sums.

    With modes, the batch ends in [mode, wavelength]; that last axis has length one if there is a single wavelength.

    Attributes:
        weights: the fraction of the power at each wavelength, or `None` to keep that axis.
    """

    has_modes: bool = False
    has_wavelengths: bool = False
    weights: Tensor | None = None

    @classmethod
    def of(cls, wavelength: Any, weights: Any, has_modes: bool) -> "Mixture":
        """Return the mixture of a system."""
        shape = real(wavelength).shape
        if weights is not None:
            weights = real(weights)
            if weights.ndim != 1 or weights.shape != shape or span(weights)[0] < 0 or span(weights)[1] == 0:
                raise ArgumentError(
                    "weights: expected one for each wavelength of a list, none negative and not all zero", "weights"
                )
            weights = weights / weights.sum()
        return cls(has_modes, bool(shape), weights)

    def total(self, values: Tensor, trailing: int = 0, keep_axes: bool = False) -> Tensor:
        """Sum what adds in power. `values` has the batch axes, then `trailing` more."""
        last = -1 - trailing
        if self.has_modes:
            values = values.sum(last - 1, keep_axes)
            values = values if self.has_wavelengths or keep_axes else values.squeeze(last)
        if self.weights is not None:
            weights = self.weights.to(values.device, values.real.dtype).view(-1, *[1] * trailing)
            values = (values * weights).sum(last, keep_axes)
        return values

    @property
    def summed_axes(self) -> tuple[int, ...]:
        """The axes of the batch, from its end, that `total` sums."""
        return (-2,) * self.has_modes + (-1,) * (self.weights is not None)

    def require_apart(self, batch: Sequence[int]) -> None:
        """Refuse the batch of a distance or of an element, if it would run along the modes."""
        if self.has_modes:
            require_no_modes(batch)


def require_no_modes(batch: Sequence[int]) -> None:
    """Refuse a user's batch that has entries on the axis of the modes."""
    if len(batch) > 1 and batch[-2] > 1:
        raise ArgumentError(
            f"incoherent light has the batch axes [mode, wavelength], and the batch {tuple(batch)} would run along its "
            "modes. Leave that axis at length one, as in the shape [k, 1, 1]"
        )


def into_slots(samples: Tensor, plane_axes: int, first: int, slots: int) -> Tensor:
    """Put a source's modes, [mode, wavelength, ...], at `first` among all of a system's. Coherent light is one mode."""
    samples = samples.reshape(*[1] * (plane_axes + 2 - samples.ndim), *samples.shape)
    axis = -2 - plane_axes
    return torch.nn.functional.pad(samples, [0, 0] * (plane_axes + 1) + [first, slots - first - samples.shape[axis]])
