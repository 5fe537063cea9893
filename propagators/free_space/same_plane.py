"""A step of no length: the band-limited field, sampled on another window."""

import torch

from optisys.plugin import Axis, is_varied, require_memory

from ..linear.operators import Chain, Matrix, Operator
from ..linear.steps import PadOrCrop
from ..linear.sweep import along
from .band_limited import band_limited_kernel
from .geometry import Geometry
from .lattice import cheapest_lattice

_TOLERANCE = 1e-11
_ALIGNED = 1e-9  # of a pitch


def same_plane(geometry: Geometry) -> Operator:
    """Return the resampling; with the slope of free space too, if the distance is varied."""
    if is_varied(geometry.distance):
        lattice = cheapest_lattice(geometry, _TOLERANCE, band_limited=True)
        require_memory(4 * lattice.memory, geometry.device, "the gradient of a distance")
        return lattice.operator(geometry, band_limited_kernel(geometry, _TOLERANCE, lattice))
    shrinking_first = sorted(geometry.varying, key=lambda item: item[2].samples / item[1].samples)
    return Chain(*(_resampling(geometry, *item) for item in shrinking_first))


def whole_shift(source: Axis, window: Axis) -> int | None:
    """Return the number of samples by which the source starts after the window, if their samples coincide."""
    shift = (source.first - window.first) / source.pitch
    return round(shift) if window.shares_pitch(source) and abs(shift - round(shift)) <= _ALIGNED else None


def _resampling(geometry: Geometry, axis: int, source: Axis, window: Axis) -> Operator:
    shift = whole_shift(source, window)
    if shift is not None:
        return along(axis, PadOrCrop(source.samples, window.samples, shift))
    require_memory(40.0 * source.samples * window.samples, geometry.device, "resampling between these grids")
    steps = (window.coordinates(geometry.device)[:, None] - source.coordinates(geometry.device)) / source.pitch
    return Matrix(axis, geometry.cast(torch.sinc(steps)))
