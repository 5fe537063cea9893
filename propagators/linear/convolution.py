"""Linear convolution between two lattices of one pitch, by FFT."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from optisys.numerics.allocation import in_blocks
from optisys.plugin import Axis

from .fourier import fast_length, mirrored
from .operators import Cast, Chain, Operator, X, Y
from .steps import FFT, Multiply, PadOrCrop, Step
from .sweep import along

Kernel = Callable[[Tensor, Tensor], Tensor]
"""Gives the complex128 table [x, y] of a kernel at the offsets x, [x], and y, [y]."""


@dataclass(frozen=True)
class AxisPair:
    """How one axis of a convolution is laid out in its FFT, and whether the kernel `is_even` along it."""

    source: Axis
    window: Axis
    is_even: bool = True

    @property
    def lags(self) -> int:
        return self.source.samples + self.window.samples - 1

    @property
    def length(self) -> int:
        return fast_length(self.lags)

    @property
    def symmetric(self) -> bool:
        """Whether the offsets are whole steps about zero, so that half of the kernel and of its spectrum will do."""
        return self.is_even and self.source.center == self.window.center and self.lags % 2 == 1

    @property
    def distinct(self) -> int:
        """The number of offsets at which the kernel is needed."""
        return self.lags // 2 + 1 if self.symmetric else self.lags

    @property
    def lag_axis(self) -> Axis:
        """The offsets at which the kernel is needed."""
        pitch, shift = self.source.pitch, self.window.center - self.source.center
        return Axis(self.distinct, pitch, shift + (self.lags - self.distinct) / 2 * pitch)

    def offsets(self, device: torch.device) -> Tensor:
        offsets = Axis(self.lags, self.source.pitch, self.window.center - self.source.center).coordinates(device)
        return offsets[-self.distinct :]

    def rows(self, device: torch.device) -> Tensor:
        """Return the place of each FFT bin in what `spectrum` gives."""
        return mirrored(self.length, device) if self.symmetric else torch.arange(self.length, device=device)

    def spectrum(self, kernel: Tensor) -> Tensor:
        """Transform the last axis of a kernel that was sampled at `offsets`."""
        if not self.symmetric:
            return torch.fft.fft(kernel, self.length, norm="forward")  # type: ignore[no-any-return]
        gap = kernel.new_zeros(len(kernel), self.length - self.lags)
        whole = torch.cat([kernel, gap, kernel[:, 1:].flip(-1)], -1)
        return torch.fft.fft(whole, norm="forward")[:, : self.length // 2 + 1]  # type: ignore[no-any-return]

    def steps(self) -> tuple[list[Step], list[Step]]:
        """Return the steps into the spectrum, and those out of it."""
        if self.length == 1:
            return [], []
        lag = (self.source.samples - self.window.samples) // 2 if self.symmetric else self.source.samples - 1
        return (
            [PadOrCrop(self.source.samples, self.length, max(-lag, 0)), FFT()],
            [FFT(inverse=True), PadOrCrop(self.length, self.window.samples, -max(lag, 0))],
        )


def convolution(
    x: AxisPair, y: AxisPair, kernel: Kernel, cast: Cast, device: torch.device, in_spectrum: Sequence[Step] = ()
) -> Operator:
    """Return  out(r) = Σ kernel(r − r′) · u(r′). The steps `in_spectrum` see lines of one fx, along fy."""
    along_y = in_blocks(y.spectrum, kernel(x.offsets(device), y.offsets(device)), y.length)
    spectrum = in_blocks(lambda lines: cast(x.spectrum(lines)), along_y.mT, x.length)
    del along_y
    table = Multiply(spectrum.mT.index_select(1, y.rows(device)), x.rows(device))
    (x_in, x_out), (y_in, y_out) = x.steps(), y.steps()
    return Chain(along(X, *x_in), along(Y, *y_in, table, *in_spectrum, *y_out), along(X, *x_out))
