"""The kernel by which a picture's pixel lights the samples about the one that it lands on.

It is the pixel's point-spread function, blurred by its own image and by the detector's pixel, and shifted by what is
left of a sample. It is known at nodes over the field and over that shift, and is interpolated between them.
"""

import math
from typing import NamedTuple

import scipy.fft
import scipy.special
import torch
from torch import Tensor

from optisys.fields.grid import Axis, Grid
from optisys.imaging.field_map import FieldMap, lobatto_nodes, lobatto_weights
from optisys.numerics.arithmetic import phasor, squared_magnitude
from optisys.numerics.chebyshev import chebyshev_weights
from optisys.numerics.tensors import real
from optisys.numerics.transforms import constant, is_varied

_MOST_SHIFTS = 12  # along each axis; a coarser lattice is refined
_TIE = 1e-4  # so that pixels which all land half way between samples go the same way
_SMOOTH = 4  # parts within a patch's radius, at least, so that their halos add up smoothly
_BEYOND_FIRST_ORDER = 0.25  # of the error that a spread's change across a pixel would make, what its correction leaves


class Placement(NamedTuple):
    """How the pixels lie along one axis of the lattice.

    Attributes:
        step: the samples of the lattice for each of the detector's.
        reach: the taps of a kernel to either side.
        nearest: the sample that each pixel lands on, [y, x].
        shifts: the weights of the nodes of its shift, [y, x, shift].
        slopes: the derivative by the shift in m, from values at those nodes, [shift, shift].
        taps: from a period's samples to the kernels', [shift, tap, sample].
    """

    step: int
    reach: int
    nearest: Tensor
    shifts: Tensor
    slopes: Tensor
    taps: Tensor


class PixelKernels:
    """Those of one picture on one lattice, whose place may have a derivative: that of `shift`, (x, y), which is zero.

    Attributes:
        parts: into which each of the picture's pixels is cut along x and y, so that its spread changes little.
        across, up: the weights of the field's nodes at each part, [x, node] and [y, node].
        landings: where each part's chief ray lands, [2, y, x].
    """

    def __init__(self, field: FieldMap, lattice: Grid, shift: Tensor) -> None:
        self.field, self.shift, self.device, patch = field, shift, field.spreads.bench.device, field.patch
        examples = torch.cat([field.row(number).irradiance for number in (0, field.count // 2)])
        self.is_trained = is_varied(examples, shift)
        counts, nodes = list(field.spreads.picture.powers.shape[:-3:-1]), lobatto_nodes(field.count)
        cuts = list(zip(counts, field.spreads.parts, field.blur.footprint, strict=True))
        changes = [field.variation / (6 * count * part * field.budget) for count, part, _ in cuts]
        self.parts = [
            part * max(math.ceil(math.sqrt(_BEYOND_FIRST_ORDER * change)), math.ceil(_SMOOTH * side / patch.radius), 1)
            for change, (_, part, side) in zip(changes, cuts, strict=True)
        ]
        counts = [count * part for count, part in zip(counts, self.parts, strict=True)]
        self.across, self.up = (
            lobatto_weights(Axis(n, 2 / n).coordinates(), field.count).to(self.device) for n in counts
        )
        self._steps = [
            (lobatto_weights(nodes + 1 / n, field.count) - lobatto_weights(nodes - 1 / n, field.count)).to(self.device)
            for n in counts
        ]
        landings = field.landings().to(self.device)
        self.landings, self._sides = self.on_pixels(landings.movedim(-1, 0)), self._changes(landings)
        extents = self._sides.abs().sum(0).amax((0, 1)).tolist()
        widths = [pixel + extent for pixel, extent in zip(field.blur.pixel, extents, strict=True)]
        self._period = scipy.fft.next_fast_len(patch.axis.samples + math.ceil(max(widths) / patch.pitch), True)
        powers = squared_magnitude(self._spectra(constant(examples), self._sides[:, 0, :1])).sum(0).detach()
        is_free = self.is_trained or max(changes) > 0.1
        self.axes = [
            self._placed(axis, places, powers.sum(number), self._frequencies()[number].flatten(), width, is_free)
            for number, (axis, places, width) in enumerate(zip(lattice.axes, self.landings, widths, strict=True))
        ]

    @property
    def shape(self) -> tuple[int, int]:
        """The shifts and the taps of one node."""
        x, y = (axis.taps.shape for axis in self.axes)
        return x[0] * y[0], x[1] * y[1]

    def on_pixels(self, values: Tensor) -> Tensor:
        """Return values at the field's nodes, [..., y, x], at each part of a pixel."""
        return self.up @ values @ self.across.mT

    def shares(self) -> Tensor:
        """Return each part's share of its pixel's power, [y, x]. A scene's falls as cos⁴θ within a pixel too."""
        picture, (columns, rows) = self.field.spreads.picture, self.parts
        if not picture.is_scene or columns * rows == 1:
            return real(1 / (columns * rows), self.device)
        x, y = (
            Axis(len(nodes), 1 / part).coordinates(self.device) * float(step)
            for nodes, part, step in zip((self.across, self.up), self.parts, constant(picture.pitch), strict=True)
        )
        falls = ((1 + x**2 + y[:, None] ** 2) ** -2).unflatten(1, (-1, columns)).unflatten(0, (-1, rows))
        return (falls / falls.sum((1, 3), keepdim=True)).view(len(y), len(x))  # type: ignore[no-any-return]

    def row(self, number: int) -> tuple[Tensor, Tensor, Tensor]:
        """Return the kernels of a row of nodes, [node, shift, tap], the power that they lack, and the whole power."""
        (irradiance, power, _), across, up = self.field.row(number), self.axes[0].taps, self.axes[1].taps
        blurred = torch.fft.irfft2(self._spectra(irradiance, self._sides[:, number]), (self._period,) * 2)
        kernels = (up.flatten(0, 1) @ blurred @ across.flatten(0, 1).mT).view(-1, *up.shape[:2], *across.shape[:2])
        missing = power - irradiance.sum((-2, -1)) * self.field.patch.pitch**2
        return kernels.transpose(2, 3).flatten(3).flatten(1, 2), missing, power

    def averaged(self, values: Tensor) -> Tensor:
        """Return values that are linear in the kernels, [y, x, shift, n], with the spread's change across each pixel.

        To first order, that change moves the light by a twelfth of itself times the pixel's side.
        """
        across, up = (axis.slopes for axis in self.axes)
        changes = self._changes(values.unflatten(2, (len(up), len(across))))
        x, y = ((side[..., None, None, None] * changes).sum(0) for side in self._sides.unbind(-1))
        return values + (across @ x + (up @ y.flatten(3)).view(y.shape)).flatten(2, 3) / 12

    def _changes(self, values: Tensor) -> Tensor:
        """Return the change of values at the nodes, [y, x, ...], across a part along x and along y, [2, y, x, ...]."""
        along_x = torch.tensordot(self._steps[0], values.transpose(0, 1), 1).transpose(0, 1)
        return torch.stack([along_x, torch.tensordot(self._steps[1], values, 1)])

    def _placed(
        self, axis: Axis, places: Tensor, powers: Tensor, frequencies: Tensor, width: float, is_free: bool
    ) -> Placement:
        """Refine the lattice until a few nodes hold every shift. Unless it `is_free`, only those that occur count."""
        step, patch = 0, self.field.patch
        while True:
            pitch = axis.pitch / (step := step + 1)
            samples = (places - axis.first) / pitch
            rest = samples - (nearest := (samples + _TIE).round())
            low, high = (-0.5, 0.5) if is_free else map(float, rest.aminmax())
            phases = math.pi * (high - low) * pitch * frequencies.abs()
            if count := _shift_count(powers, phases, self.field.budget / 2):
                break
        reach = math.ceil((patch.radius + width / 2) / pitch)
        nodes, weights = chebyshev_weights(rest.flatten(), low, high, count)
        ahead, back = (chebyshev_weights(nodes + nudge, low, high, count)[1].mT for nudge in (_TIE, -_TIE))
        offsets = (Axis(2 * reach + 1, 1.0).coordinates(self.device) - nodes[:, None]) * (pitch / patch.pitch)
        taps = torch.sinc(offsets[..., None] - torch.arange(self._period, device=self.device) + (self._period - 1) // 2)
        slopes = (ahead - back) / (2 * _TIE * pitch) * is_free
        return Placement(step, reach, nearest.long(), weights.mT.unflatten(0, places.shape), slopes, taps)

    def _frequencies(self) -> tuple[Tensor, Tensor]:
        count, pitch, options = self._period, self.field.patch.pitch, {"dtype": torch.float64, "device": self.device}
        return torch.fft.rfftfreq(count, pitch, **options), torch.fft.fftfreq(count, pitch, **options)[:, None]

    def _spectra(self, irradiance: Tensor, sides: Tensor) -> Tensor:
        """Return the transforms of spreads, [n, y, x], blurred by both kinds of pixel, about the period's middle."""
        (x, y), (width, height), count = self._frequencies(), self.field.blur.pixel, self._period
        offset = self.shift.to(self.device) - ((count - 1) // 2 - irradiance.shape[-1] // 2) * self.field.patch.pitch
        detector = torch.sinc(width * x) * torch.sinc(height * y) * phasor(math.tau * (offset[0] * x + offset[1] * y))
        first, second = (torch.sinc(side[0] * x + side[1] * y) for side in sides.mT[..., None, None])
        return torch.fft.rfft2(irradiance, (count, count)) * (detector * (first * second))  # type: ignore[no-any-return]


def _shift_count(powers: Tensor, phases: Tensor, error: float) -> int | None:
    """Return the nodes that interpolate a shift, for waves of these powers whose phase changes so much either way."""
    shares, angles = (powers / powers.sum().clamp(min=1e-300)).cpu().numpy(), phases.cpu().numpy()
    counts = range(1, _MOST_SHIFTS + 1)
    errors = (2 * math.sqrt(shares @ scipy.special.jv(count, angles.clip(max=count)) ** 2) for count in counts)
    return next((count for count, found in zip(counts, errors, strict=True) if found <= error), None)
