"""Multiplying the spectrum of a source that is padded twofold with zeros."""

import math
from collections.abc import Mapping, Sequence
from typing import Protocol

import torch
from torch import Tensor

from optisys.plugin import Axis

from ..linear.banded import Banded, WholeBanded
from ..linear.fourier import mirrored
from ..linear.operators import Chain, Operator, X, Y
from ..linear.steps import FFT, Entries, Mix, Multiply, PadOrCrop, Step
from ..linear.sweep import Stage, along
from .geometry import Geometry


class Mixer(Protocol):
    """A hashable spectral matrix across the components of a field."""

    def __call__(self, x: Tensor, y: Tensor, resolution: float) -> Entries:
        """Return the entries at the direction cosines x and y, sampled `resolution` apart; 0 if none grazes."""


def padded(axis: Axis) -> Axis:
    """Return the axis of twice the samples, with the old ones in its middle."""
    if axis.samples == 1:
        return axis
    return Axis(2 * axis.samples, axis.pitch, axis.center + axis.samples % 2 * axis.pitch / 2)


class PaddedSpectrum:
    """The spectrum of a geometry's source on a grid of twice its size.

    The padding's zero lines are never transformed, and all work along y is one sweep.
    """

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self.x, self.y = (padded(axis) for axis in geometry.source.axes)
        self.sine_x, self.sine_y = (
            geometry.wavelength
            * torch.fft.fftfreq(axis.samples, axis.pitch, dtype=torch.float64, device=geometry.device)
            for axis in (self.x, self.y)
        )

    def sines(self) -> tuple[Tensor, Tensor]:
        """Return |λ·fx|, [x, 1], and |λ·fy|, [1, y], over the quarter of the spectrum that defines an even function."""
        return self.sine_x[: self.x.samples // 2 + 1, None].abs(), self.sine_y[None, : self.y.samples // 2 + 1].abs()

    def filtered(
        self, transfer: Tensor | None, then: Mapping[int, Sequence[Stage]], mixer: Mixer | None = None
    ) -> Operator:
        """Return: pad, transform, multiply by `transfer` at the `sines` and by a `mixer`, `then` each axis's stages."""
        geometry, scale = self.geometry, 1 / (self.x.samples * self.y.samples)
        middle: list[Step] = []
        if transfer is None:
            middle.append(Multiply(geometry.cast(torch.tensor(scale, dtype=torch.float64))))
        else:
            half = geometry.cast(transfer * scale).index_select(1, mirrored(self.y.samples, geometry.device))
            middle.append(Multiply(half, mirrored(self.x.samples, geometry.device)))
        if mixer is not None:
            wavelength, sources = geometry.scalars[1], [source for _, source, _ in geometry.varying]
            has_grazing_waves = wavelength * math.hypot(*(0.5 / source.pitch for source in sources)) >= 0.99
            resolution = wavelength / min(2 * source.size for source in sources) if has_grazing_waves else 0.0
            middle.append(Mix(lambda x, y: mixer(x, y, resolution), self.sine_x, self.sine_y))

        start: dict[int, list[Step]] = {X: [], Y: []}
        for axis, source, _ in geometry.varying:
            start[axis] = [PadOrCrop(source.samples, 2 * source.samples, source.samples // 2), FFT()]
        end_x, end_y = then.get(X, []), then.get(Y, [])
        # An interpolation adds lines, so it waits until the other axis is done.
        last = [stage for stage in end_y[-1:] if isinstance(stage, Banded | WholeBanded)]
        along_y = along(Y, *start[Y], *middle, *end_y[: len(end_y) - len(last)])
        return Chain(along(X, *start[X]), along_y, along(X, *end_x), *last)


def padded_mix(geometry: Geometry, mixer: Mixer) -> Operator:
    """Return a spectral matrix on the source's own grid. The padding keeps light from wrapping round the window."""
    back = {
        axis: [FFT(inverse=True), PadOrCrop(2 * source.samples, source.samples, -(source.samples // 2))]
        for axis, source, _ in geometry.varying
    }
    return PaddedSpectrum(geometry).filtered(None, back, mixer)
