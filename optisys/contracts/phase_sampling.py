"""Whether a grid is fine enough for the phase that an element gives the light."""

import contextlib
import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from optisys.contracts.readings import Limit
from optisys.fields.boxes import Box
from optisys.fields.field import Light
from optisys.fields.grid import Axis, Grid
from optisys.fields.layout import Layout
from optisys.numerics.tensors import real, span
from optisys.runtime.memory import free_memory
from optisys.runtime.places import without_warnings
from optisys.runtime.units import format_si

Slope = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]
"""The gradient of a phase in rad/m, (d/dx, d/dy), at evenly spaced x, [1, x], and y, [y, 1], in metres on the CPU."""

NYQUIST_LIMIT = 0.8
"""The largest phase gradient that an illuminated element may have without a warning, as a fraction of π / pitch."""
NYQUIST_FRACTION = "Nyquist fraction"

_MOST = NYQUIST_LIMIT * (1 + 1e-9)
_ILLUMINATED = 1e-5  # a part of an element counts if it passes more than this fraction of the power
_BYTES_PER_SAMPLE = 200  # of a small system
_PROBES, _PROBED_VALUES = 65, 2**22


@torch.no_grad()
def steepest_fraction(slope: Slope, layout: Layout, opening: Box | None) -> float:
    """Return the steepest slope within the opening over the Nyquist slope, from a lattice of probes."""
    count = min(max(math.isqrt(_PROBED_VALUES // math.prod(layout.batch_shape)), 3), _PROBES)
    x, y = (
        torch.linspace(low, high, min(axis.samples, count), dtype=torch.float64)
        for axis, ends in zip(layout.grid.axes, opening or [(-math.inf, math.inf)] * 2, strict=True)
        for low, high in [[min(max(end, axis.first), axis.last) for end in ends]]
    )
    return span(_nyquist_fraction(slope, layout.grid, x[None, :], y[:, None]))[1]


def is_under_sampled(fraction: float) -> bool:
    """Whether this fraction of the Nyquist slope is past the limit."""
    return fraction > _MOST


def phase_limit(name: str, slope: Slope, grid: Grid, steepest: float, within: Box | None = None) -> Limit:
    """Return the limit on a phase's slope where it is illuminated. Light outside `within` does not count."""

    def measure(light: Light) -> Tensor:
        x, y = grid.coordinates()
        fraction = _nyquist_fraction(slope, grid, x, y)
        if within is not None:
            (left, right), (bottom, top) = within
            fraction = fraction * ((x >= left) & (x <= right) & (y >= bottom) & (y <= top))
        return _steepest_illuminated(fraction.to(light.device), light.transverse_irradiance().double())

    return Limit(NYQUIST_FRACTION, measure, _MOST, partial(phase_warning, name, grid, steepest))


def phase_warning(name: str, grid: Grid, steepest: float, fraction: float, condition: str = "") -> str:
    """Return the message for a phase whose illuminated part reaches this fraction of the Nyquist slope.

    On a finer grid, light from a hard edge spreads farther. So the pitch that is named serves the `steepest` part of
    the whole element, unless the light is far from that.
    """
    pitches = [axis.pitch for axis in grid.axes if axis.samples > 1]
    finer = 1.01 * (max(steepest, fraction) if steepest < 3 * fraction else 1.2 * fraction) / NYQUIST_LIMIT
    fits = _BYTES_PER_SAMPLE * math.prod(grid.shape) * finer ** len(pitches) < free_memory(torch.device("cpu"))
    other = f"use a pitch of at most {format_si(max(pitches) / finer, digits=3)} in place of {format_si(max(pitches))}"
    return (
        f"the phase of {name} is under-sampled{condition}: it reaches {fraction:.2f} of the Nyquist slope, and "
        f"{NYQUIST_LIMIT} is the limit. Leave the grids out{f', or {other}' if fits else ': fine ones would not fit'}"
    )


def slope_of_phase(phase: Callable[[Tensor, Tensor], Tensor], layout: Layout) -> Slope:
    """Return the gradient of a smooth phase, which is evaluated on the layout's device."""
    slope = central_differences(phase, span(layout.wavelength)[0] / 100)
    return lambda x, y: slope(x.to(layout.device), y.to(layout.device))


def central_differences(phase: Callable[[Tensor, Tensor], Tensor], step: float) -> Slope:
    """Return the gradient of a smooth phase, from its values at this distance in m to each side."""

    def slope(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        along_x, along_y = phase(x + step, y) - phase(x - step, y), phase(x, y + step) - phase(x, y - step)
        return along_x / (2 * step), along_y / (2 * step)

    return slope


def slope_of_transmission(transmission: Callable[[Grid], Tensor], layout: Layout) -> Slope:
    """Return the gradient of a transmission's phase, from its values on grids that are moved by a part of a sample.

    The lesser of the slopes on a point's two sides counts, so that a step is not taken for a slope. An array of fixed
    shape does not move with the grid, and has none.
    """
    wavelength = span(layout.wavelength_in_medium)[0]
    steps = [min(max(wavelength / 8, pitch / 1024), pitch / 8) for pitch in layout.grid.pitch]

    def values(x: Axis, y: Axis) -> Tensor:
        with torch.random.fork_rng(devices=[]), without_warnings():
            return transmission(Grid.along(x, y))

    def on(x: Axis, y: Axis) -> tuple[Tensor, Tensor]:
        middle = values(x, y)
        if not middle.is_complex():
            return real(0.0), real(0.0)
        along_x = [values(x.shifted(side * steps[0]), y) for side in (-1, 1)]
        along_y = [values(x, y.shifted(side * steps[1])) for side in (-1, 1)]
        return _lesser_turn(middle, *along_x) / steps[0], _lesser_turn(middle, *along_y) / steps[1]

    def slope(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        probes = [
            Axis(points.numel(), (high - low) / max(points.numel() - 1, 1) or axis.pitch, (low + high) / 2)
            for points, (low, high), axis in zip((x, y), (span(x), span(y)), layout.grid.axes, strict=True)
        ]
        # A plug-in may fail in any way on a grid that is not its node's, and on that one the run reports its failure.
        for axes in (probes, layout.grid.axes):
            with contextlib.suppress(Exception):
                return on(*axes)
        return real(0.0), real(0.0)

    return slope


def _lesser_turn(middle: Tensor, before: Tensor, after: Tensor) -> Tensor:
    products = (side * middle.conj() for side in (before, after))
    return torch.minimum(*(torch.where(part == 0, 0, part.angle().abs()).nan_to_num() for part in products))


def _nyquist_fraction(slope: Slope, grid: Grid, x: Tensor, y: Tensor) -> Tensor:
    along_x, along_y = (
        part.detach().cpu().abs() * (axis.pitch / math.pi if axis.samples > 1 else 0)
        for part, axis in zip(slope(x, y), grid.axes, strict=True)
    )
    return torch.maximum(along_x, along_y)


def _steepest_illuminated(fraction: Tensor, irradiance: Tensor) -> Tensor:
    """Return the slope that only a trace of the power exceeds, for each member of the batch."""
    fraction, irradiance = torch.broadcast_tensors(fraction, irradiance)
    decades, per_decade = 6, 1000
    levels = torch.logspace(-2, decades - 2, decades * per_decade + 1, dtype=torch.float64, device=fraction.device)
    bins = ((fraction.flatten(-2).log10() + 2) * per_decade).ceil().clamp(0, len(levels) - 1).nan_to_num().long()
    histogram = irradiance.new_zeros(*bins.shape[:-1], len(levels)).scatter_add(-1, bins, irradiance.flatten(-2))
    beyond = histogram.flip(-1).cumsum(-1).flip(-1)
    return torch.minimum((levels * (beyond > _ILLUMINATED * beyond[..., :1])).amax(-1), fraction.amax((-2, -1)))
