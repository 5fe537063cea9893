"""How much of a field's power lies at given frequencies, for the warnings that depend on the light."""

from collections.abc import Callable

import torch
from torch import Tensor

from optisys import Grid
from optisys.plugin import squared_magnitude

from ..linear.fourier import fast_length

_MARGIN = 8  # zeros after the samples, so that light which is cut by the window's edge shows in the spectrum


class Spectrum:
    """The power spectrum of samples, [..., component, y, x].

    Each method returns a fraction of the power for each member of the batch, and reads no value on the host.
    """

    def __init__(self, data: Tensor, grid: Grid) -> None:
        self._data, self._grid = data, grid
        self._lengths = [fast_length(count + _MARGIN) if count > 1 else 1 for count in grid.samples]

    def rough(self) -> "Spectrum":
        """Return this spectrum in single precision, which is quicker, and good for fractions above 1e-10."""
        return Spectrum(self._data.to(torch.complex64), self._grid)

    def fraction(self, where: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
        """Return the fraction at the frequencies for which `where(fx, fy)` holds."""
        fx, fy = (
            torch.fft.fftfreq(length, pitch, dtype=torch.float64, device=self._data.device)
            for length, pitch in zip(self._lengths, self._grid.pitch, strict=True)
        )
        return _fraction_of(squared_magnitude(self._amplitudes()), where(fx[None, :], fy[:, None]))

    def fraction_beyond(self, x_limit: float, y_limit: float) -> Tensor:
        """Return the fraction past either limit, in cycles per metre."""
        (left, right), (low, high) = map(_bins_beyond, (x_limit, y_limit), self._lengths, self._grid.pitch)
        parts = torch.view_as_real(self._amplitudes()).flatten(-2)
        rows, ends = (torch.linalg.vector_norm(part, dim=-1) ** 2 for part in (parts, parts[..., 2 * left : 2 * right]))
        ends[..., low:high] = rows[..., low:high]
        return (ends.sum((-2, -1)) / rows.sum((-2, -1))).nan_to_num()  # type: ignore[no-any-return]

    def fraction_outside(self, radius: float) -> Tensor:
        """Return the fraction that lies farther than `radius` from the axis, on the plane itself."""
        x, y = (part * (part.numel() > 1) for part in self._grid.coordinates(self._data.device))
        return _fraction_of(squared_magnitude(self._data), torch.hypot(x, y) > radius)

    def centred(self) -> tuple[Tensor, Grid]:
        """Return the power in each bin, [..., y, x], and the bins' ascending frequencies as a grid."""
        steps = [1 / (length * pitch) for length, pitch in zip(self._lengths, self._grid.pitch, strict=True)]
        middles = [(length % 2 - 1) * step / 2 for length, step in zip(self._lengths, steps, strict=True)]
        power = squared_magnitude(self._amplitudes()).sum(-3)
        return torch.fft.fftshift(power, (-2, -1)), Grid(self._lengths, steps, middles)

    def _amplitudes(self) -> Tensor:
        return torch.fft.fft2(self._data, self._lengths[::-1], norm="ortho").contiguous()  # type: ignore[no-any-return]


def _fraction_of(power: Tensor, where: Tensor) -> Tensor:
    return (torch.where(where, power, 0).sum((-3, -2, -1)) / power.sum((-3, -2, -1))).nan_to_num()


def _bins_beyond(limit: float, length: int, pitch: float) -> tuple[int, int]:
    """Return the start and the stop of the FFT bins past a frequency: they are one run in the middle."""
    within = int(min(limit * length * pitch, length))
    return min(within + 1, (length + 1) // 2), length - min(within, length // 2)
