"""All that is known of light before it is computed."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from optisys.fields.grid import Grid
from optisys.numerics.tensors import real
from optisys.runtime.errors import ArgumentError
from optisys.runtime.pickles import PublicPickle


@dataclass(frozen=True, eq=False)
class Layout(PublicPickle):
    """A description of a field without its samples.

    An element's hooks receive it while a system is planned, before any light is computed.

    Attributes:
        grid: the sample points, or `None` if the plan has yet to choose them.
        wavelength: in air, in m; a float64 tensor on the CPU that broadcasts over the batch.
        index: the refractive index of the medium; a number, or such a tensor.
        batch_shape: the shape of the leading axes.
        is_vector: whether the light is a `VectorField`.
        dtype: the complex precision of the samples.
        device: the device that holds them.

    Example:
        >>> layout = osy.Field(torch.ones(4, 4), osy.Grid(4, "1 um"), "600 nm").layout
        >>> print(f"{layout.replace(index=1.5).wavelength_in_medium * 1e9:.0f} nm")
        400 nm
    """

    grid: Grid
    wavelength: Tensor
    index: Any
    batch_shape: tuple[int, ...]
    is_vector: bool
    dtype: torch.dtype
    device: torch.device

    @property
    def wavelength_in_medium(self) -> Tensor:
        """The wavelength in air over the index, in m."""
        return self.wavelength / real(self.index, "cpu")

    def replace(self, **changes: Any) -> "Layout":
        """Return this layout with other attributes."""
        return dataclasses.replace(self, **changes)


def broadcast_batch(**shapes: Sequence[int]) -> tuple[int, ...]:
    """Return the batch shape that the named shapes broadcast to."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {tuple(shape)}" for name, shape in shapes.items() if shape)
        raise ArgumentError(
            f"these batch shapes do not broadcast: {listed}. Give them equal lengths, or an axis each"
        ) from None
