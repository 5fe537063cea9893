"""Multiplying the spectrum of a source that is padded twofold with zeros."""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import torch
from torch import Tensor

from optisys.fields.grid import Axis

from ..linear.fourier import mirrored
from ..linear.operators import Banded, Chain, Operator, X, Y
from ..linear.steps import FFT, Entries, Mix, Multiply, Reframe, Step
from ..linear.sweep import Stage, along
from .geometry import Geometry

Transfer = Callable[[Tensor, Tensor], Tensor]
"""A complex128 function of the direction cosines λfx, [x, 1], and λfy, [1, y], that is even in both."""

Finish = Callable[[int, Axis, Axis], Sequence[Stage]]
"""Gives the stages from the spectrum to the window, for an array axis, the source's axis and the window's."""


class Mixer(Protocol):
    """A hashable spectral matrix across the components of a field."""

    def __call__(self, x: Tensor, y: Tensor, resolution: float) -> Entries:
        """Return the entries at the direction cosines x and y, sampled `resolution` apart; 0 if none grazes."""


def padded(axis: Axis) -> Axis:
    """Return the axis of twice the samples, with the old ones in its middle."""
    if axis.samples == 1:
        return axis
    return Axis(2 * axis.samples, axis.pitch, axis.center + axis.samples % 2 * axis.pitch / 2)


def back_to_source(_: int, source: Axis, __: Axis) -> list[Stage]:
    """Return the stages from the padded spectrum to the source's own samples."""
    return [FFT(inverse=True), Reframe(2 * source.samples, source.samples, -(source.samples // 2))]


def padded_filter(
    geometry: Geometry, transfer: Transfer | None, finish: Finish, mixer: Mixer | None = None
) -> Operator:
    """Return: pad, transform, multiply by `transfer`, then `finish`.

    The padding's zero lines are never transformed, and all work along y is one sweep.
    """
    x, y = (padded(axis) for axis in geometry.source.axes)
    device, scale = geometry.device, 1 / (x.samples * y.samples)
    sine_x, sine_y = (
        geometry.wavelength * torch.fft.fftfreq(axis.samples, axis.pitch, dtype=torch.float64, device=device)
        for axis in (x, y)
    )
    middle: list[Step] = []
    if transfer is None:
        middle.append(Multiply(geometry.cast(torch.tensor(scale, dtype=torch.float64))))
    else:
        quarter = transfer(sine_x[: x.samples // 2 + 1, None].abs(), sine_y[None, : y.samples // 2 + 1].abs())
        half = geometry.cast(quarter * scale).index_select(1, mirrored(y.samples, device))
        middle.append(Multiply(half, mirrored(x.samples, device)))
    if mixer is not None:
        wavelength, sources = geometry.scalars[1], [source for _, source, _ in geometry.varying]
        has_grazing_waves = wavelength * math.hypot(*(0.5 / source.pitch for source in sources)) >= 0.99
        resolution = wavelength / min(2 * source.size for source in sources) if has_grazing_waves else 0.0
        middle.append(Mix(lambda x, y: mixer(x, y, resolution), sine_x, sine_y))

    start: dict[int, list[Step]] = {X: [], Y: []}
    end: dict[int, Sequence[Stage]] = {X: [], Y: []}
    for axis, source, window in geometry.varying:
        start[axis] = [Reframe(source.samples, 2 * source.samples, source.samples // 2), FFT()]
        end[axis] = finish(axis, source, window)
    # An interpolation adds lines, so it waits until the other axis is done.
    last = [stage for stage in end[Y][-1:] if isinstance(stage, Banded)]
    along_y = along(Y, *start[Y], *middle, *end[Y][: len(end[Y]) - len(last)])
    return Chain(along(X, *start[X]), along_y, along(X, *end[X]), *last)


def padded_mix(geometry: Geometry, mixer: Mixer) -> Operator:
    """Return a spectral matrix on the source's own grid. The padding keeps light from wrapping round the window."""
    return padded_filter(geometry, None, back_to_source, mixer)
