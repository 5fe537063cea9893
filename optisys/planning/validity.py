"""What a choice of grids assumes of the light, so that each run can tell whether it still holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import torch
from torch import Tensor

from optisys.numerics.arithmetic import squared_magnitude
from optisys.numerics.transforms import constant

MonitoredQuantity = tuple[str, str]
"""A node, and what is measured there. The greater a figure, the greater a plan's error."""

DARKNESS, ORDERS = "the darkness of its window", "the light in its pixels' orders"
MISFIT = "the part of its pixels that is no product of a row and a column"
EDGES = "the light on its edges along x", "the light on its edges along y"

_MOST_LINES = 64  # of a pixel array, whose spectra are averaged


@dataclass(frozen=True)
class Assumptions:
    """The figures that a run is to measure, and the most that each may be.

    Attributes:
        floors: by detector, the part of the sources' power that its error is at least relative to.
        edges: the planes whose cutoffs rest on how brightly their edges are lit.
        chances: by plane, along x and y: the squared error that unit power in each harmonic of its pixel array causes,
            through the orders that the plan leaves out.
        most: empty in a trial, which is there to find it.
    """

    floors: Mapping[str, float] = field(default_factory=dict)
    edges: frozenset[str] = frozenset()
    chances: Mapping[str, tuple[Tensor | None, Tensor | None]] = field(default_factory=dict)
    most: Mapping[MonitoredQuantity, float] = field(default_factory=dict)

    def __or__(self, other: "Assumptions") -> "Assumptions":
        """Return those of two parts of a bench."""
        floors, chances = {**self.floors, **other.floors}, {**self.chances, **other.chances}
        return Assumptions(floors, self.edges | other.edges, chances, {**self.most, **other.most})


def pixel_spectrum(values: Tensor, axis: int) -> Tensor:
    """Return the mean power in each harmonic along x (0) or y (1), [..., count], of pixel values, [..., y, x]."""
    lines = constant(values) if axis == 0 else constant(values).mT
    lines = lines[..., :: lines.shape[-2] // _MOST_LINES | 1, :]
    lines = (lines if lines.is_complex() else lines.double()).contiguous()  # some FFTs refuse a stride of 0
    return squared_magnitude(torch.fft.fft(lines, norm="forward")).mean(-2)
