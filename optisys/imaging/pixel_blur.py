"""The blur of a picture's pixels and a detector's, and the error of an image that a change of its spreads makes."""

from typing import NamedTuple

import torch
from torch import Tensor

from optisys.numerics.arithmetic import squared_magnitude

MODULATION = 0.5
"""The most that one frequency has of a picture's L2 norm, as none of its pixels is negative."""

_DARKEST = 0.3  # of the mean: a fainter spread's error counts against that


class PixelBlur(NamedTuple):
    """The sides (x, y) in m of a detector's pixels, which may be zero, and of the image of a picture's."""

    pixel: tuple[float, float]
    footprint: tuple[float, float]

    def spectrum(self, irradiance: Tensor, pitch: float) -> Tensor:
        """Return the transform of square spreads, [..., y, x], as both kinds of pixel blur them."""
        line = torch.fft.fftfreq(irradiance.shape[-1], pitch, dtype=torch.float64, device=irradiance.device)
        x, y = (torch.sinc(line * a) * torch.sinc(line * b) for a, b in zip(*self, strict=True))
        return torch.fft.rfft2(irradiance) * (y[:, None] * x[: len(x) // 2 + 1] * pitch**2)  # type: ignore[no-any-return]


def image_error(changes: Tensor, spectra: Tensor) -> float:
    """Return the relative error that changes of spectra, [..., fy, fx], make in the image of a pixel or of bars."""
    norms, powers = squared_magnitude(spectra).sum((-2, -1)).sqrt(), spectra[..., 0, 0].abs()
    norm, power = (part.min().clamp(min=_DARKEST * float(part.mean()) + 1e-300) for part in (norms, powers))
    point = squared_magnitude(changes).sum((-2, -1)).sqrt().max() / norm
    return float(max(point, MODULATION * changes.abs().max() / power))
