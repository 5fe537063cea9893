"""A picture's image as a short sum of convolutions on the detector's lattice.

The kernels of all the pixels are nearly combinations of a few, hᵣ. So the image is Σᵣ hᵣ ∗ (cᵣ · picture), where each
cᵣ has one weight for each pixel, and the product is put on the samples where the pixels land.
"""

import math
from typing import NamedTuple

import scipy.fft
import torch
from torch import Tensor

from optisys.fields.grid import Grid
from optisys.imaging.field_map import FieldMap
from optisys.imaging.halo import Halo
from optisys.imaging.pixel_kernels import PixelKernels
from optisys.numerics.transforms import constant, recomputed
from optisys.runtime.memory import require_memory
from optisys.sampling import tuning

_FIRST_SKETCH = 128
_SINGLE = 1e-5, 2**22  # the tolerance from which, and the size of the tables past which, single precision serves
_VALUES_AT_ONCE, _VALUES_HELD = 2**21, 2**25


class _Terms(NamedTuple):
    """The kernels hᵣ, [term, tap]; at the field's nodes their weights, [y, x, shift, term], the power that those lack
    and all the power, each [y, x]; and the greatest error of leaving out the further terms."""

    kernels: Tensor
    weights: Tensor
    missing: Tensor
    powers: Tensor
    error: float


class Convolutions:
    """The map from the powers of a picture's pixels to the irradiance on a lattice, at one wavelength.

    Attributes:
        errors: the estimated relative errors of an image, by their cause.
        methods: by which the point-spread functions were computed.
    """

    def __init__(self, field: FieldMap, lattice: Grid, shift: Tensor) -> None:
        pixels, spreads = PixelKernels(field, lattice, shift), field.spreads
        terms, self.parts, self.is_trained = _terms_of(pixels), pixels.parts, pixels.is_trained
        self.errors = field.errors | {"the terms that are left out": terms.error, "the rays": spreads.error}
        self.methods, is_near, sizes, self.kept = spreads.methods, torch.tensor(True), [], []
        for axis, count in zip(pixels.axes, lattice.samples, strict=True):
            last = (count - 1) * axis.step + axis.reach
            is_near = (axis.nearest >= -axis.reach) & (axis.nearest <= last) & is_near
            sizes.append(scipy.fft.next_fast_len(last + axis.reach + 1, True))
            self.kept.append(slice(axis.reach, last + 1, axis.step))
        (x, y), self.lengths = (axis.nearest + axis.reach for axis in pixels.axes), sizes[::-1]
        self.cells = torch.where(is_near, y * sizes[0] + x, math.prod(sizes)).flatten()
        is_single = spreads.tolerance >= _SINGLE[0] and len(terms.kernels) * len(self.cells) > _SINGLE[1]
        dtype, scale = torch.float32 if is_single else torch.float64, float(constant(terms.weights).abs().max()) or 1.0
        needed = 1.2 * dtype.itemsize * len(terms.kernels) * (len(self.cells) + math.prod(sizes))
        require_memory(needed, pixels.device, "this picture's table, which a camera's pixels make smaller,")
        self.weights = _on_pixels(pixels, (pixels.averaged(terms.weights) / scale).to(dtype))
        self.transfers = _transformed(pixels, (terms.kernels * scale).to(dtype), self.lengths)
        self.arriving, self.shares, self.halo = pixels.on_pixels(terms.powers).flatten(), pixels.shares(), None
        if field.has_halo:
            share = float(constant(terms.missing.abs().max() / terms.powers.max().clamp(min=1e-300)))
            missing, radius = pixels.on_pixels(terms.missing).flatten(), field.patch.radius
            self.halo = Halo(pixels.landings.flatten(1), missing, lattice, radius, 10 * radius * share / field.budget)

    @property
    def nbytes(self) -> int:
        return self.weights.nbytes + self.transfers.nbytes + (self.halo.nbytes if self.halo else 0)

    def __call__(self, powers: Tensor) -> tuple[Tensor, Tensor]:
        """Return the irradiance, [picture, y, x], and all the power that arrives, of pictures, [picture, y, x]."""
        for axis, count in zip((-1, -2), self.parts, strict=True):
            powers = powers.repeat_interleave(count, axis) if count > 1 else powers
        values, size = (powers * self.shares).flatten(1), math.prod(self.lengths)
        scale = constant(values).abs().max().clamp(min=1e-300)
        own = (values / scale).to(self.weights.dtype)[:, None]

        def some(weights: Tensor, transfers: Tensor, own: Tensor) -> Tensor:
            dealt = own * weights
            sources = dealt.new_zeros(*dealt.shape[:2], size + 1).scatter_add_(2, self.cells.expand(dealt.shape), dealt)
            return (torch.fft.rfft2(sources[..., :size].unflatten(2, self.lengths)) * transfers).sum(1)  # type: ignore[no-any-return]

        group = max(_VALUES_AT_ONCE // (len(values) * max(size, values.shape[1])), 1)
        is_large = self.is_trained and len(self.weights) > 16 * group
        pairs = zip(self.weights.split(group), self.transfers.split(group), strict=True)
        spectrum = sum(recomputed(some, *pair, own) if is_large else some(*pair, own) for pair in pairs)
        irradiance = torch.fft.irfft2(spectrum, self.lengths)[:, self.kept[1], self.kept[0]].double() * scale
        return irradiance + self.halo(values) if self.halo else irradiance, values @ self.arriving


def _terms_of(pixels: PixelKernels) -> _Terms:
    """Find the kernels' span from random sums of them, and keep the directions that any node needs."""
    count, (shifts, taps), device = pixels.field.count, pixels.shape, pixels.device
    allowed = (tuning.RANK_SHARE * pixels.field.spreads.tolerance) ** 2
    is_held = pixels.is_trained or count**2 * shifts * taps < _VALUES_HELD
    require_memory(32.0 * taps * shifts * count ** (1 + is_held), device, "this picture's kernels")
    held = [pixels.row(number) for number in range(count)] if is_held else []
    size, stride, most = _FIRST_SKETCH, 2, min(taps, count**2 * shifts)
    while True:
        generator, sketch = torch.Generator().manual_seed(0), torch.zeros((), dtype=torch.float64)
        for kernels, _, _ in held or map(pixels.row, range(0, count, stride)):
            mixing = torch.randn(min(size, most), count * shifts, generator=generator).to(device, torch.float64)
            sketch = sketch + mixing @ constant(kernels).flatten(0, 1)
        even = sketch.new_ones(1, taps)  # the first term, so that none of those left out has any power
        basis = torch.linalg.qr(torch.cat([even, sketch]).mT)[0]
        rows = held or map(pixels.row, range(count))
        parts = [(kernels @ basis, constant(kernels).square().sum(-1).mean(-1), *rest) for kernels, *rest in rows]
        weights, norms, missing, powers = map(torch.stack, zip(*parts, strict=True))
        scales = norms.clamp(min=0.1 * float(norms.mean()) + 1e-300)
        lost = ((norms - constant(weights).square().sum(-1).mean(-1)) / scales).clamp(min=0)
        if lost.max() < allowed / 2 or (size >= most and (held or stride == 1)):
            break
        size, stride = 2 * size, stride if size < 2 * _FIRST_SKETCH else 1
    scaled = constant(weights)[..., 1:] * scales.rsqrt()[..., None, None]
    turn = torch.linalg.eigh(scaled.flatten(0, 2).mT @ scaled.flatten(0, 2))[1]
    left_out = torch.cat([lost[..., None], (scaled @ turn).square().mean(-2)], -1).cumsum(-1).amax((0, 1))
    dropped = int((left_out[1:] <= allowed).sum())
    turn = torch.block_diag(turn.new_ones(1, 1), turn[:, dropped:])
    weights, kernels = weights @ turn, (basis @ turn).mT
    if pixels.is_trained:  # the part of a derivative that lies outside their span moves the kernels themselves
        moved = torch.linalg.pinv(constant(weights).flatten(0, 2)) @ torch.cat([row[0] for row in held]).flatten(0, 1)
        moved = moved - moved.detach()
        kernels = kernels + moved - moved @ kernels.mT @ kernels
    return _Terms(kernels, weights, missing, powers, math.sqrt(left_out[dropped]))


def _on_pixels(pixels: PixelKernels, weights: Tensor) -> Tensor:
    """Interpolate the nodes' weights, [y, x, shift, term], to [term, pixel]."""
    across = pixels.across.to(weights)

    def some_rows(weights: Tensor, rows: slice) -> Tensor:
        x, y = (axis.shifts[rows].to(weights) for axis in pixels.axes)
        features = (across[:, :, None] * (y[..., :, None] * x[..., None, :]).flatten(-2)[:, :, None]).flatten(-2)
        along_rows = torch.tensordot(pixels.up[rows].to(weights), weights, 1).flatten(1, 2)
        return torch.matmul(features, along_rows).flatten(0, 1).mT

    step = max(_VALUES_AT_ONCE // (len(across) * math.prod(weights.shape[1:3])), 1)
    slices = [slice(first, first + step) for first in range(0, len(pixels.up), step)]
    if pixels.is_trained:
        return torch.cat([recomputed(some_rows, weights, rows) for rows in slices], 1)
    table = weights.new_empty(weights.shape[-1], len(pixels.up) * len(across))
    for rows in slices:
        table[:, rows.start * len(across) : rows.stop * len(across)] = some_rows(weights, rows)
    return table


def _transformed(pixels: PixelKernels, kernels: Tensor, lengths: list[int]) -> Tensor:
    """Return the spectra of kernels, [term, tap], on a lattice of these lengths along y and x."""
    left, bottom = (axis.reach for axis in pixels.axes)

    def transform(part: Tensor) -> Tensor:
        padded = torch.nn.functional.pad(part, (0, lengths[1] - part.shape[2], 0, lengths[0] - part.shape[1]))
        return torch.fft.rfft2(padded.roll((-bottom, -left), (-2, -1)))  # type: ignore[no-any-return]

    parts = kernels.unflatten(1, (2 * bottom + 1, -1)).split(max(_VALUES_AT_ONCE // math.prod(lengths), 1))
    return torch.cat([transform(part) for part in parts])
