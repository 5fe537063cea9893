"""A round stop in the spectrum of samples, as a convolution with its exact kernel, so that its rim has no steps."""

import math

import scipy.special
import torch
from torch import Tensor

from optisys import Grid
from optisys.plugin import Light, cached, constant

_PANEL_NODES, _PANEL_CYCLES = 96, 40


def through_pupil(field: Light, sine: float) -> Light:
    """Return the light without the plane waves that are steeper than the angle with this sine."""
    cutoffs = sine / constant(field.wavelength_in_medium)
    responses = [_response(field.grid, cutoff, field.device) for cutoff in map(float, cutoffs.flatten())]
    response = torch.stack(responses).unflatten(0, cutoffs.shape) if cutoffs.ndim else responses[0]
    return field.remap(lambda data: field.grid.filter_spectrum(data, lambda spectrum, *_: spectrum * response))


@cached
def _response(grid: Grid, cutoff: float, device: torch.device) -> Tensor:
    """Return the kernel's transform on the twofold lattice of `filter_spectrum`. `cutoff` is in cycles per metre."""
    x, y = (torch.arange(count + (count > 1), dtype=torch.float64, device=device) for count in grid.samples)
    radii = [cutoff * pitch for pitch in grid.pitch]
    if 1 in grid.samples:
        rows, columns = (_band(radius, at) if len(at) > 1 else at + 1 for radius, at in ((radii[1], y), (radii[0], x)))
        kernel = rows[:, None] * columns
    else:
        kernel = _disc_kernel(x, y, *radii)
    for axis in (0, 1):
        kernel = torch.fft.hfft(kernel, dim=axis) if kernel.shape[axis] > 1 else kernel
    return kernel


def _band(limit: float, offsets: Tensor) -> Tensor:
    """Return the kernel that keeps frequencies up to `limit`, in cycles per sample."""
    return min(2 * limit, 1) * torch.sinc(min(2 * limit, 1) * offsets)


def _disc_kernel(x: Tensor, y: Tensor, x_radius: float, y_radius: float) -> Tensor:
    """Return the kernel, [y, x], of the part of a disc that lies in the samples' band. Radii are in cycles per sample.

    Each row of the disc is a band along x. Up to the angle `first` on the rim, the rows fill the band.
    """
    first, last = math.acos(min(0.5 / x_radius, 1)), math.asin(min(0.5 / y_radius, 1))
    kernel = _band(y_radius * math.sin(first), y)[:, None] * (x == 0)
    if last <= first:
        return kernel
    panels = math.ceil((last - first) * math.hypot(x_radius * len(x), y_radius * len(y)) * math.sqrt(2) / _PANEL_CYCLES)
    nodes, weights = (x.new_tensor(part) for part in scipy.special.roots_legendre(_PANEL_NODES))
    step = (last - first) / panels
    for panel in range(panels):
        angles = first + step * (panel + (nodes + 1) / 2)
        widths = 2 * x_radius * angles.cos()[:, None]
        rows = torch.cos(2 * math.pi * y_radius * angles.sin() * y[:, None]) * (
            y_radius * angles.cos() * weights * step
        )
        kernel.addmm_(rows, widths * torch.sinc(widths * x))
    return kernel
