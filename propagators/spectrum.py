"""How much of a field's power lies at given frequencies, for the warnings that depend on the light."""

import functools
from collections.abc import Callable

import torch
from torch import Tensor

from optisys.field import squared_magnitude
from optisys.grid import Grid

from .linear.fourier import fast_length
from .linear.operators import Chain, X, Y
from .linear.sweep import FFT, Reframe, along

_DARK_MARGIN = 16  # zeros after the samples, so that light which is cut by the window's edge shows in the spectrum


class Spectrum:
    """The power spectrum of samples, [..., y, x], computed only if it is asked for. Without samples it is dark."""

    def __init__(self, data: Tensor | None, grid: Grid, has_components: bool = False) -> None:
        self._data, self._grid, self._has_components = data, grid, has_components
        self._lengths = [fast_length(count + _DARK_MARGIN) if count > 1 else 1 for count in grid.samples]

    @torch.no_grad()
    def share(self, where: Callable[[Tensor, Tensor], Tensor]) -> float:
        """Return the share of the power at the frequencies for which `where(fx, fy)` holds; the worst in a batch."""
        if self._data is None or self._data.is_meta:
            return 0.0
        fx, fy = (
            torch.fft.fftfreq(length, pitch, dtype=torch.float64, device=self._data.device)
            for length, pitch in zip(self._lengths, self._grid.pitch, strict=True)
        )
        return self._share(self._power, where(fx[None, :], fy[:, None]))

    def share_beyond(self, x_limit: float, y_limit: float) -> float:
        """Return the share of the power past either limit, in cycles per metre."""
        return self.share(lambda fx, fy: (fx.abs() > x_limit) | (fy.abs() > y_limit))

    @torch.no_grad()
    def share_outside(self, radius: float) -> float:
        """Return the share of the power that lies farther than `radius` from the axis, on the plane itself."""
        if self._data is None or self._data.is_meta:
            return 0.0
        x, y = (part * (part.numel() > 1) for part in self._grid.coordinates(self._data.device))
        return self._share(squared_magnitude(self._data), torch.hypot(x, y) > radius)

    def _share(self, power: Tensor, where: Tensor) -> float:
        axes = (-3, -2, -1) if self._has_components else (-2, -1)
        return float(torch.nan_to_num(torch.where(where, power, 0).sum(axes) / power.sum(axes)).max())

    @functools.cached_property
    def _power(self) -> Tensor:
        assert self._data is not None
        sizes = zip((X, Y), self._grid.samples, self._lengths, strict=True)
        transform = Chain(*(along(axis, Reframe(count, length), FFT()) for axis, count, length in sizes))
        return squared_magnitude(transform(self._data))
