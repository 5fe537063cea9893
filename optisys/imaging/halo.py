"""The far tail of a point-spread function. Behind a hard rim its mean irradiance falls as 1/r³."""

import math

import scipy.fft
import torch
from torch import Tensor

from optisys.fields.grid import Axis, Grid
from optisys.imaging.point_spread import TAPER, taper
from optisys.numerics.tensors import real
from optisys.runtime.memory import require_memory

_BYTES_PER_CELL = 100.0

_FINEST = 0.05  # of the radius: the samples that resolve the taper


def halo(distances: Tensor, radius: float) -> Tensor:
    """Return the irradiance in 1/m² of a halo of unit power, which is what a taper leaves of 1/r³."""
    rings = radius * (TAPER + (1 - TAPER) * (torch.arange(256, dtype=torch.float64) + 0.5) / 256)
    power = math.tau * (float(((1 - taper(rings, radius)) / rings**2).mean()) * (1 - TAPER) * radius + 1 / radius)
    return (1 - taper(distances, radius)) / distances.clamp(min=TAPER * radius) ** 3 / power


class Halo:
    """The halos of a picture's pixels on a lattice, as one convolution.

    Args:
        landings: where the pixels land, [2, pixel], in m.
        powers: of their halos, for pixels of unit power, [pixel].
        reach: the distance in m past which a halo's light does not matter.
    """

    def __init__(self, landings: Tensor, powers: Tensor, lattice: Grid, radius: float, reach: float) -> None:
        self.shape, device, corners, sizes = lattice.shape, powers.device, [], []
        places = torch.stack(
            [(part - axis.first) / axis.pitch for part, axis in zip(landings, lattice.axes, strict=True)]
        )
        for along, axis in zip(places, lattice.axes, strict=True):
            most = math.ceil(reach / axis.pitch)
            corners.append(min(max(math.floor(along.min()), -most), 0))
            sizes.append(max(min(math.ceil(along.max()) + 1, axis.samples + most), axis.samples) + 1 - corners[-1])
        self.corners, self.sizes = corners, sizes
        self.lengths = [scipy.fft.next_fast_len(2 * size, True) for size in sizes[::-1]]
        require_memory(_BYTES_PER_CELL * math.prod(self.lengths), device, "this picture's halo")
        x, y = places - real(corners, device)[:, None]
        is_near = (x >= 0) & (x < sizes[0] - 1) & (y >= 0) & (y < sizes[1] - 1)
        first, across, up = (y.long() * sizes[0] + x.long()) * is_near, x % 1, y % 1
        self.cells = torch.stack([first, first + 1, first + sizes[0], first + sizes[0] + 1]).flatten()
        shares = [(1 - across) * (1 - up), across * (1 - up), (1 - across) * up, across * up]
        self.weights = torch.stack(shares) * (powers * is_near)
        self.transfer = torch.fft.rfft2(self._kernel(lattice, radius, device))

    @property
    def nbytes(self) -> int:
        return int(self.cells.nbytes + self.weights.nbytes + self.transfer.nbytes)

    def __call__(self, values: Tensor) -> Tensor:
        """Return the irradiance, [picture, y, x], of the pixels' powers, [picture, pixel]."""
        dealt = (values[:, None] * self.weights).flatten(1)
        sources = dealt.new_zeros(len(values), math.prod(self.sizes)).scatter_add(
            1, self.cells.expand(dealt.shape), dealt
        )
        spectrum = torch.fft.rfft2(sources.unflatten(1, self.sizes[::-1]), self.lengths) * self.transfer
        (left, bottom), (rows, columns) = self.corners, self.shape
        return torch.fft.irfft2(spectrum, self.lengths)[:, -bottom : rows - bottom, -left : columns - left]  # type: ignore[no-any-return]

    def _kernel(self, lattice: Grid, radius: float, device: torch.device) -> Tensor:
        """Return the halo's mean over each cell, in the order of an FFT. Far cells take its value at their middle."""
        y, x = (
            torch.fft.fftfreq(length, 1 / length, dtype=torch.float64, device=device) * pitch
            for length, pitch in zip(self.lengths, lattice.pitch[::-1], strict=True)
        )
        kernel, near, fine = halo(torch.hypot(x, y[:, None]), radius), [], []
        for line, pitch in zip((y, x), lattice.pitch[::-1], strict=True):
            parts = math.ceil(pitch / (_FINEST * radius))
            near.append((line.abs() < radius + 8 * pitch).nonzero()[:, 0])
            fine.append(line[near[-1], None] + Axis(parts, pitch / parts).coordinates(device))
        means = halo(torch.hypot(fine[0][:, :, None, None], fine[1]), radius).mean((1, 3))
        return kernel.index_put((near[0][:, None], near[1]), means)
