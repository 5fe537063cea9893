"""The greatest irradiance within the window of a polar grid."""

import math

import numpy as np
import torch
from torch import Tensor

from optisys.fields.field import Light
from optisys.fields.polar.cross import CrossGrid
from optisys.fields.polar.grid import PolarGrid
from optisys.fields.polar.windows import angular_span, radial_span
from optisys.fields.vector_field import VectorField
from optisys.numerics.arithmetic import phasor, ratio, squared_magnitude
from optisys.numerics.panels import NODES, TO_CHEBYSHEV
from optisys.numerics.tensors import real

_PANELS = 12  # the brightest, which are searched
_FIRST_POINTS, _POINTS = 129, 17  # along a panel: in the first round, and in each closer one
_AZIMUTHS_PER_ORDER = 4

_TO_CHEBYSHEV = torch.from_numpy(TO_CHEBYSHEV.T.copy())


def reduced_peak(light: Light) -> Tensor:
    """Return the peak, [...], summed over modes and wavelengths, whose axes keep the length 1."""
    if not isinstance(grid := light.grid, CrossGrid):
        return _peak(light)
    *parts, pivot = grid.split(light.components()[..., 0, :, :])
    x, y = (
        _peak(light.with_components(part[..., None, :, :], line)) for part, line in zip(parts, grid.lines, strict=True)
    )
    return ratio(x * y, squared_magnitude(pivot))


def _peak(light: Light) -> Tensor:
    """Search each of the brightest panels on ever closer lattices of radii and azimuths.

    A single order has the same irradiance at all azimuths, and a line has only two.
    """
    grid, device = light.grid, light.device
    assert isinstance(grid, PolarGrid) and grid.window is not None
    is_round, window = len(grid.orders) == 1, grid.window
    (nearest, farthest), orders = radial_span(window), real(np.array(grid.orders), device)

    def per_component(values: Tensor) -> Tensor:
        return values.unsqueeze(-4) if isinstance(light, VectorField) else values

    def irradiance(orders_at: Light, radii: Tensor, angles: Tensor) -> Tensor:
        """From the orders, [..., panel, order, radius], to the irradiance within the window, by azimuth."""
        is_inside = ((radii >= nearest) & (radii <= farthest))[..., None, :]
        if not is_round:
            waves = per_component(phasor(angles[..., None] * orders))
            orders_at = orders_at._map_samples(lambda values: waves.to(values.dtype) @ values)
            for along, (low, high) in zip((angles.cos(), angles.sin()), window, strict=True):
                places = along[..., None] * radii[..., None, :]
                is_inside = is_inside & (places >= low) & (places <= high)
        flux = orders_at._map_samples(lambda values: values.flatten(-3, -2))._flux()
        totals: Tensor = light.total(flux, 2, keep_axes=True).unflatten(-2, (radii.shape[-2], -1))
        return totals * is_inside

    is_turning = not is_round and grid.dimensions == 2
    lattice = np.linspace(*angular_span(window), _AZIMUTHS_PER_ORDER * len(orders) + 9) if is_turning else grid.angles
    angles = real(lattice[None], device)
    values = light._map_samples(lambda data: grid.to_orders(data).unflatten(-1, (-1, NODES)).movedim(-2, -3))
    scores = irradiance(values._map_samples(Tensor.detach), grid.ring_radii(device).view(-1, NODES), angles)
    panels = scores.amax((-2, -1)).topk(min(_PANELS, grid.panels), sorted=False).indices

    def coefficients(data: Tensor) -> Tensor:
        index = per_component(panels[..., None, None])
        return data.take_along_dim(index[(None,) * (data.ndim - index.ndim)], -3) @ _TO_CHEBYSHEV.to(data)

    series, degrees = values._map_samples(coefficients), real(np.arange(NODES)[:, None], device)
    starts, ends = (real(part, device)[panels][..., None] for part in (grid.breaks[:-1], grid.breaks[1:]))
    places = real(np.linspace(-1, 1, _FIRST_POINTS), device).expand(*panels.shape, -1)
    angles, closer = angles.expand(*panels.shape, -1), real(np.linspace(-1, 1, _POINTS), device)
    steps = np.array([2 / (_FIRST_POINTS - 1), lattice[1] - lattice[0] if is_turning else 0.0])
    for rounds_left in reversed(range(math.ceil(-math.log(grid.error) / 4) + is_turning)):
        polynomials = per_component((places.acos()[..., None, :] * degrees).cos())
        tried = series._map_samples(Tensor.detach) if rounds_left else series
        tried = tried._map_samples(lambda terms, at=polynomials: terms @ at.to(terms.dtype))  # type: ignore[misc]
        found = irradiance(tried, torch.lerp(starts, ends, (places + 1) / 2), angles).flatten(-2)
        if not rounds_left:
            break
        best, count = found.argmax(-1, keepdim=True), places.shape[-1]
        places = (places.gather(-1, best % count) + steps[0] * closer).clamp(-1, 1)
        angles = angles.gather(-1, best // count) + steps[1] * closer if is_turning else angles
        steps = steps * 2 / (_POINTS - 1)
    return found.amax((-2, -1)).double()
