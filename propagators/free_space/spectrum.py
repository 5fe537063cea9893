"""How much of a field's power lies at given frequencies, for the warnings that depend on the light."""

import functools
from collections.abc import Callable

import torch
from torch import Tensor

from optisys.fields.grid import Grid
from optisys.numerics.arithmetic import squared_magnitude

from ..linear.fourier import fast_length

_DARK_MARGIN = 8  # zeros after the samples, so that light which is cut by the window's edge shows in the spectrum


class Spectrum:
    """The power spectrum of samples, [..., y, x], computed only if it is asked for. Without samples it is dark.

    Each method returns a share of the power: the largest in the batch.
    """

    def __init__(self, data: Tensor | None, grid: Grid, has_components: bool = False) -> None:
        self._data = None if data is None or data.is_meta else data.detach()
        self._grid, self._has_components = grid, has_components
        self._lengths = [fast_length(count + _DARK_MARGIN) if count > 1 else 1 for count in grid.samples]

    def rough(self) -> "Spectrum":
        """Return this spectrum in single precision, which is quicker, and good for shares above 1e-10."""
        return Spectrum(
            None if self._data is None else self._data.to(torch.complex64), self._grid, self._has_components
        )

    @torch.no_grad()
    def share(self, where: Callable[[Tensor, Tensor], Tensor]) -> float:
        """Return the share at the frequencies for which `where(fx, fy)` holds."""
        if self._data is None:
            return 0.0
        fx, fy = (
            torch.fft.fftfreq(length, pitch, dtype=torch.float64, device=self._data.device)
            for length, pitch in zip(self._lengths, self._grid.pitch, strict=True)
        )
        return self._share_of(squared_magnitude(self._amplitudes), where(fx[None, :], fy[:, None]))

    def share_beyond(self, x_limit: float, y_limit: float) -> float:
        """Return the share past either limit, in cycles per metre."""
        if self._data is None:
            return 0.0
        (left, right), (low, high) = map(_bins_beyond, (x_limit, y_limit), self._lengths, self._grid.pitch)
        parts = torch.view_as_real(self._amplitudes).flatten(-2)
        rows, ends = (torch.linalg.vector_norm(part, dim=-1) ** 2 for part in (parts, parts[..., 2 * left : 2 * right]))
        ends[..., low:high] = rows[..., low:high]
        return self._ratio(ends.sum(-1), rows.sum(-1))

    def share_outside(self, radius: float) -> float:
        """Return the share that lies farther than `radius` from the axis, on the plane itself."""
        if self._data is None:
            return 0.0
        x, y = (part * (part.numel() > 1) for part in self._grid.coordinates(self._data.device))
        return self._share_of(squared_magnitude(self._data), torch.hypot(x, y) > radius)

    def centred(self) -> tuple[Tensor, Grid]:
        """Return the power in each bin, [..., y, x], and the bins' ascending frequencies as a grid."""
        steps = [1 / (length * pitch) for length, pitch in zip(self._lengths, self._grid.pitch, strict=True)]
        middles = [(length % 2 - 1) * step / 2 for length, step in zip(self._lengths, steps, strict=True)]
        return torch.fft.fftshift(squared_magnitude(self._amplitudes), (-2, -1)), Grid(self._lengths, steps, middles)

    def _share_of(self, power: Tensor, where: Tensor) -> float:
        return self._ratio(torch.where(where, power, 0).sum((-2, -1)), power.sum((-2, -1)))

    def _ratio(self, part: Tensor, whole: Tensor) -> float:
        if self._has_components:
            part, whole = part.sum(-1), whole.sum(-1)
        return float(torch.nan_to_num(part / whole).max())

    @functools.cached_property
    def _amplitudes(self) -> Tensor:
        assert self._data is not None
        return torch.fft.fft2(self._data, self._lengths[::-1], norm="ortho").contiguous()  # type: ignore[no-any-return]


def _bins_beyond(limit: float, length: int, pitch: float) -> tuple[int, int]:
    """Return the start and the stop of the FFT bins past a frequency: they are one run in the middle."""
    within = int(min(limit * length * pitch, length))
    return min(within + 1, (length + 1) // 2), length - min(within, length // 2)
