"""Checks of the errors that a given grid causes at hard edges, in pixels and in integrals over its samples.

An element yields these from `limits_for`. A plug-in imports this module as `plugin.checks`.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

from optisys.contracts.phase_sampling import NYQUIST_LIMIT
from optisys.contracts.readings import Limit
from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.numerics.arithmetic import ratio, squared_magnitude
from optisys.numerics.tensors import real, span, split_pair
from optisys.runtime.units import format_si

__all__ = [
    "FINE_DISC",
    "NOTICEABLE",
    "NYQUIST_LIMIT",
    "cover_error",
    "edge_limit",
    "finer_grid",
    "integration_limit",
    "pixel_limits",
    "step_limit",
]

NOTICEABLE = 0.01
"""The relative error above which a result on a given grid raises a warning."""

FINE_DISC = 8
"""The radius of a disc, in samples, above which a sum weighted by covered area integrates any irradiance well."""

_LINES = 20  # along each axis, on which the steps between pixels are measured
_RAMP_PIXELS = 8
_ACCEPTED = 0.4
_FINE_PIXEL, _FINE_DETAIL = 10, 30  # samples


def finer_grid(grid: Grid, factor: float) -> str:
    """Return the remedy for a grid whose pitch is this many times too coarse."""
    pitches = [axis.pitch for axis in grid.axes if axis.samples > 1] or grid.pitch
    if math.prod(grid.shape) * factor ** len(pitches) > 8192**2:
        return "Leave the grids out"
    return f"Leave the grids out, or use a pitch of at most {format_si(max(pitches) / factor, digits=3)}"


def edge_limit(name: str, before: Light, mean_square: Callable[[], Tensor], detail: float) -> Limit:
    """Return the limit on the power that is lost where a sample takes the mean of a transmission t over its cell.

    The cell passes the `mean_square` of |t|, [..., y, x], but its sample only |mean t|². The rest is diffracted past
    the Nyquist frequency. If the finest `detail`, in metres, is a few samples, the directions below that are wrong too.
    """

    def measure(after: Light) -> Tensor:
        irradiance = before.transverse_irradiance()
        passed = ((irradiance - cover_error(irradiance) if is_fine else irradiance) * mean_square()).sum((-2, -1))
        return ratio(passed - after.transverse_irradiance().sum((-2, -1)), passed)

    def warning(fraction: float) -> str:
        return (
            f"the edges of {name} are too fine for {before.grid}, which loses {100 * fraction:.2g} % of the light that "
            f"they pass. {finer_grid(before.grid, 2 * fraction / NOTICEABLE / max(1 - fraction, 0.01))}"
        )

    is_fine = detail < _FINE_DETAIL * max(before.grid.pitch)
    return Limit("power lost at edges", measure, NOTICEABLE, warning, _least_reach=0.25 if is_fine else 1.0)


def pixel_limits(name: str, before: Light, pitch: Any, most: float = NOTICEABLE) -> Iterator[Limit]:
    """Yield the limit on the error of taking uniform pixels at points, which leaves out a sinc of the direction.

    With m samples to a pixel, a step Δt between two of them costs the power |Δt|²/12m. All of that counts where the
    steps make a ramp. A lone step spreads it over all directions, of which a system accepts a part.
    """
    grid = before.grid
    counts = {
        number: max(span(step)[0] / axis.pitch, 1)
        for number, (axis, step) in enumerate(zip(grid.axes, split_pair(pitch), strict=True))
        if axis.samples > 1 and span(step)[0] < _FINE_PIXEL * axis.pitch
    }

    def some_lines(light: Light) -> Tensor:
        """Return lines along x and y as one, with zeros between them."""
        lines = (
            light.components().transpose(-1, -1 - number)[..., :: grid.samples[1 - number] // _LINES | 1, :]
            for number in counts
        )
        return torch.cat([torch.nn.functional.pad(part, (1, 1)).flatten(-2) for part in lines], -1).to(torch.complex128)

    def measure(after: Light) -> Tensor:
        old, new, count = some_lines(before), some_lines(after), min(counts.values())
        first = new[..., :-1] * old[..., 1:]  # t, times the light on both sides of a step
        second = new[..., 1:] * old[..., :-1]
        own, other = squared_magnitude(torch.stack([first, second])).sqrt()
        sizes = own + other
        turns = (second - first) * first.conj() * (2 / (own * sizes).clamp(min=1e-300))  # Δt/t, or at most 2
        runs = math.ceil(_RAMP_PIXELS * count)
        turns, weights = (part.unfold(-1, min(runs, part.shape[-1]), runs) for part in (turns, sizes))
        powers = weights.sum(-1)
        steps, ramps = (squared_magnitude(turns) * weights).sum(-1), count * turns.mean(-1).abs() ** 2 * powers
        lost = torch.lerp(torch.minimum(ramps, steps), steps, _ACCEPTED).sum((-2, -1))
        return (lost / powers.sum((-2, -1))).nan_to_num() * (len(counts) / (12 * count))  # type: ignore[no-any-return]

    def warning(fraction: float) -> str:
        return _orders_warning(f"pixels of {name}", grid, fraction, math.ceil(1.5 * math.sqrt(fraction / most)))

    if counts:
        yield Limit("power in the wrong orders", measure, most, warning)


def step_limit(name: str, grid: Grid, density: float) -> Limit:
    """Return the limit of `pixel_limits` for isolated steps Δt of a transmission, with Σ|Δt|² = `density` per metre."""
    fraction = _ACCEPTED * density * max(axis.pitch * (axis.samples > 1) for axis in grid.axes) / 12
    warning = _orders_warning(f"steps of {name}", grid, fraction, max(2 * fraction / NOTICEABLE, 1))
    return Limit("power misplaced by steps", lambda _: real(fraction), NOTICEABLE, lambda _: warning, _least_reach=0.25)


def _orders_warning(parts: str, grid: Grid, fraction: float, factor: float) -> str:
    return (
        f"{grid} samples the {parts} too coarsely, which sends about {100 * fraction:.2g} % of the light into the "
        f"wrong orders. {finer_grid(grid, factor)}"
    )


def integration_limit(parts: str, grid: Grid, error: Callable[[Light], Tensor]) -> Limit:
    """Return the limit on the relative `error` of integrating the irradiance over a detector's pixels or sites."""
    return Limit(
        f"error of the {parts}",
        error,
        NOTICEABLE,
        lambda fraction: (
            f"the irradiance changes too fast for {grid}, so the powers of the {parts} are wrong by "
            f"{100 * fraction:.2g} % or more. {finer_grid(grid, 2 * math.sqrt(fraction / NOTICEABLE))}"
        ),
    )


def cover_error(irradiance: Tensor) -> Tensor:
    """Return the error, as an irradiance [..., y, x], of integrating with each sample weighted by its covered area.

    Those weights blur the irradiance over one cell, which adds 1/24 of its discrete Laplacian.
    """
    x, y = (
        irradiance.diff(2, axis, irradiance.narrow(axis, 0, 1), irradiance.narrow(axis, -1, 1)) for axis in (-1, -2)
    )
    return (x + y) / 24
