"""A spectrum's image as the eye would see it, in sRGB."""

import torch
from matplotlib.figure import Figure
from torch import Tensor

from optisys.fields.grid import Grid
from optisys.numerics.tensors import real, to_numpy
from optisys.runtime.units import prefixed_unit

VISIBLE = 380e-9, 780e-9

# The CIE's 1931 observer as Wyman, Sloan and Shirley fit it: lobes of a height, a peak in nm, and a width to each side.
_LOBES = (
    ((1.056, 599.8, 37.9, 31.0), (0.362, 442.0, 16.0, 26.7), (-0.065, 501.1, 20.4, 26.2)),
    ((0.821, 568.8, 46.9, 40.5), (0.286, 530.9, 16.3, 31.1)),
    ((1.217, 437.0, 11.8, 36.0), (0.681, 459.0, 26.0, 13.8)),
)
_FROM_XYZ = real([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]])
_NEARLY_WHITE = 0.2  # the least primary of a spectrum over its greatest


def srgb(irradiance: Tensor, wavelength: Tensor, weights: Tensor) -> Tensor:
    """Return levels from 0 to 1, [y, x, 3], of the irradiance at each wavelength, [wavelength, y, x].

    A spectrum that is nearly white is shown as white, as the eye adapts to it.
    """
    nanometres = 1e9 * wavelength
    observer = [
        sum(
            height * torch.exp(-(((nanometres - peak) / torch.where(nanometres < peak, below, above)) ** 2) / 2)
            for height, peak, below, above in lobes
        )
        for lobes in _LOBES
    ]
    primaries = _FROM_XYZ @ torch.stack(observer) * weights  # type: ignore[arg-type]
    white = primaries.sum(-1, keepdim=True)
    primaries = primaries / white if white.min() > _NEARLY_WHITE * white.max() else primaries
    linear = torch.tensordot(primaries, irradiance.detach().double().cpu(), 1).clamp(min=0).movedim(0, -1)
    linear = linear / (linear.max() or 1.0)
    return torch.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)


def colour_figure(levels: Tensor, grid: Grid) -> Figure:
    """Draw such levels on their grid."""
    figure = Figure(figsize=(6.4, 6), dpi=110, layout="constrained")
    scale, unit = prefixed_unit(max(abs(end) for axis in grid.axes for end in (axis.first, axis.last)) or 1.0)
    left, right, bottom, top = ((axis.center + side * axis.size / 2) / scale for axis in grid.axes for side in (-1, 1))
    axes = figure.subplots()
    axes.imshow(to_numpy(levels.clamp(0, 1)), origin="lower", extent=(left, right, bottom, top))
    axes.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    return figure
