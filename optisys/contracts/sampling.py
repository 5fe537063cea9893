"""The checks that a grid suits the light on it: is it fine enough, and is it wide enough?"""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from optisys.arguments.quantities import real, span
from optisys.contracts.propagator import Propagator
from optisys.contracts.trace import current_place, current_trace, is_dry, warn
from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.runtime.units import format_si

Box = tuple[tuple[float, float], tuple[float, float]]
Slope = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]
"""The gradient of a phase in rad/m, (d/dx, d/dy), at positions x and y in metres."""

STEEPEST_SLOPE = 0.8
"""The share of the Nyquist slope, π / pitch, that a lit phase may reach."""
LIT_SHARE = 1e-5
"""A part of an element counts as lit if it passes more than this share of the power."""

MOST_GAIN = 0.05
MOST_ALIASED = 0.01

_PROBES = 129


@torch.no_grad()
def check_slope(slope: Slope, field: Light, opening: Box | None, name: str) -> None:
    """Warn if a phase is too steep for the grid where it is lit. `field` is the light that leaves it."""
    grid = field.grid
    steepest = float(_nyquist_share(slope, grid, *_probes(grid, opening)).max())
    if steepest > STEEPEST_SLOPE and not is_dry() and field.device.type != "meta":
        steepest = _steepest_lit(_nyquist_share(slope, grid, *grid.coordinates()), field)
    if trace := current_trace():
        trace.slopes[current_place()] = steepest
    if steepest > STEEPEST_SLOPE * (1 + 1e-9):
        pitch = max(axis.pitch for axis in grid.axes if axis.samples > 1)
        warn(
            f"the phase of {name} is under-sampled{', if it is lit all over' if is_dry() else ''}: it reaches "
            f"{steepest:.2f} of the Nyquist slope, and {STEEPEST_SLOPE} is the limit. Use a pitch of at most "
            f"{format_si(pitch * STEEPEST_SLOPE / steepest * 0.995, digits=3)} in place of {format_si(pitch)}"
        )


def covers(grid: Grid, opening: Box | None) -> bool:
    """Whether a window holds all of an opening, so that light past the window would be blocked anyway."""
    return opening is not None and all(
        axis.samples == 1 or (axis.first - 0.51 * axis.pitch <= low and high <= axis.last + 0.51 * axis.pitch)
        for axis, (low, high) in zip(grid.axes, opening, strict=True)
    )


@torch.no_grad()
def check_onward(before: Light, distance: Any, to: Grid, method: Propagator) -> None:
    """Warn if the light that a step lands on a window cannot be carried on from there."""
    if any(old > new == 1 for old, new in zip(before.grid.samples, to.samples, strict=True)):
        warn(
            f"the window {to} is a line cut, and what leaves it would be taken as light that does not vary across "
            "the line. Give the cut an edge of its own from the plane before, and none out of it"
        )
    elif not is_dry() and before.device.type != "meta" and to.even:
        share = method._aliased_share(before, real(distance, "cpu"), to)
        if share > MOST_ALIASED:
            warn(
                f"about {100 * share:.3g} % of the light that reaches {to} is too steep for that pitch, and would "
                "leave in other directions. Give this plane a finer grid"
            )


@torch.no_grad()
def check_power(before: Light, after: Light, max_loss: float, method: Propagator) -> None:
    """Warn if a step lost more than `max_loss` of its power past the window, or if the window over-counts it."""
    may_not_gain = method._is_free_space and all(
        (new.samples > 1 and new.even) or old.samples == 1
        for old, new in zip(before.grid.axes, after.grid.axes, strict=True)
    )
    if (max_loss >= 1 and not may_not_gain) or is_dry() or before.device.type == "meta":
        return
    sent, received = method._passed(before)._transverse_power(), after._transverse_power()
    for source, window in zip(before.grid.axes, after.grid.axes, strict=True):
        if source.samples == 1:  # light that does not vary along an axis has a power per length
            sent, received = sent / source.size, received / window.size
    least, loss = span(torch.where(sent > 0, 1 - received / sent, 0))
    if may_not_gain and -least > MOST_GAIN:
        warn(
            f"the samples of {after.grid} add up to {1 - least:.3g} times the power that was sent, so they do not "
            "resolve the light, and its power and width are wrong. Give this plane a finer grid"
        )
    if loss > max_loss:
        width = " × ".join(map(format_si, after.grid.size))
        warn(
            f"{100 * loss:.3g} % of the power is lost past the window of {width}, and max_loss is {max_loss:g}. "
            "Widen the grid that it lands on, or raise max_loss if the loss is meant"
        )


def _probes(grid: Grid, opening: Box | None) -> tuple[Tensor, Tensor]:
    points = []
    for axis, (low, high) in zip(grid.axes, opening or [(-math.inf, math.inf)] * 2, strict=True):
        ends = (min(max(end, axis.first), axis.last) for end in (low, high))
        points.append(torch.linspace(*ends, min(axis.samples, _PROBES), dtype=torch.float64))  # type: ignore[call-overload]
    return points[0][None, :], points[1][:, None]


def _nyquist_share(slope: Slope, grid: Grid, x: Tensor, y: Tensor) -> Tensor:
    along_x, along_y = (
        part.cpu().abs() * (axis.pitch / math.pi if axis.samples > 1 else 0)
        for part, axis in zip(slope(x, y), grid.axes, strict=True)
    )
    return torch.maximum(along_x, along_y)


def _steepest_lit(share: Tensor, field: Light) -> float:
    """Return the slope that only `LIT_SHARE` of the power exceeds, in the worst member of the batch."""
    share, weights = torch.broadcast_tensors(share, field._transverse_irradiance().cpu().double())
    levels = torch.logspace(-2, 4, 6001, dtype=torch.float64)
    bins = torch.bucketize(share.flatten(-2).contiguous(), levels[:-1])
    histogram = weights.new_zeros(*bins.shape[:-1], len(levels)).scatter_add_(-1, bins, weights.flatten(-2))
    beyond = histogram.flip(-1).cumsum(-1).flip(-1)
    lit = beyond > LIT_SHARE * beyond[..., :1]
    return min(float((levels * lit).max()), float(share.max()))
