"""Fourier sums from one axis onto any other."""

import math
from typing import Literal

import scipy.fft
import torch
from torch import Tensor

from optisys import SamplingError
from optisys.plugin import Axis, is_varied, phasor

from .interpolation import Stencil, interpolation
from .operators import Cast, Matrix
from .steps import FFT, Multiply, PadOrCrop
from .sweep import Stage

Transform = Literal["czt", "mtp"]

_FEW_POINTS = 96  # up to here a matrix product beats two FFTs
_ZOOM = Stencil(oversampling=1.5, error=1e-14)


def fast_length(least: int) -> int:
    """Return the first length from `least` on that an FFT takes quickly. Multiples of four are the quickest."""
    unit = 4 if least > 64 else 1
    return unit * int(scipy.fft.next_fast_len(math.ceil(least / unit), real=True)) if least < 2**40 else least


def mirrored(length: int, device: torch.device) -> Tensor:
    """Return the distance of each FFT bin from bin 0, which indexes half a table of an even function."""
    bins = torch.arange(length, device=device)
    return torch.minimum(bins, length - bins)


def fourier_sum(
    axis: int,
    source: Axis,
    window: Axis,
    rate: Tensor,
    before: Tensor,
    after: Tensor,
    cast: Cast,
    transform: Transform | Literal["fft"] | None = None,
) -> list[Stage]:
    """Return the stages of  out(x) = after(x) · Σ before(x′) · u(x′) · exp(−i · rate · x · x′).

    x′ runs over `source` and x over `window`; `before` and `after` are complex128 factors on them. `mtp` is a matrix
    product and `czt` Bluestein's chirp convolution. By default the quickest is taken, which may be one plain FFT.
    """
    device = before.device
    if transform == "czt" and not window.even:
        raise SamplingError("transform 'czt' needs an evenly spaced window. Use transform 'mtp', or leave it out")
    if transform == "mtp" or (transform is None and (not window.even or window.samples <= _FEW_POINTS)):
        waves = phasor(-rate * torch.outer(window.coordinates(device), source.coordinates(device)))
        return [Matrix(axis, cast(after[:, None] * waves * before))]

    if transform is None and not is_varied(rate, after):
        zoomed = _fft_and_zoom(axis, source, window, rate, before, after, cast)
        if zoomed:
            return zoomed

    # With m and o counted from each axis's centre, x·x′ splits into terms in m alone, in o alone, and in m·o.
    m, o = (Axis(item.samples, 1.0).coordinates(device) for item in (source, window))
    before = before * phasor(-rate * window.center * (source.center + m * source.pitch))
    after = after * phasor(-rate * source.center * window.pitch * o)
    step = rate * source.pitch * window.pitch
    period = 2 * math.pi / abs(float(step.detach()) or math.ulp(1.0))
    fits_fft = abs(period - round(period)) < 1e-14 * period and max(len(m), len(o)) <= round(period) <= 2 * len(m)
    if transform == "fft" or (transform is None and fits_fft and not is_varied(step)):
        return _plain_fft(m, o, step, round(period), before, after, cast)
    return _chirp_convolution(m, o, step, before, after, cast)


def _fft_and_zoom(
    axis: int, source: Axis, window: Axis, rate: Tensor, before: Tensor, after: Tensor, cast: Cast
) -> list[Stage]:
    """Where the window spans few bins of one padded FFT, take those and interpolate between them, to round-off."""
    length = fast_length(math.ceil(_ZOOM.oversampling * source.samples))
    bins = _ZOOM.lattice(window, 2 * math.pi / (abs(float(rate)) * source.pitch * length))
    if bins.samples > min(0.8 * window.samples, length):
        return []
    onto_bins = fourier_sum(axis, source, bins, rate, before, after.new_ones(bins.samples), cast, "fft")
    carrier = -float(rate) * source.center / (2 * math.pi)
    return [*onto_bins, interpolation(axis, bins, window, _ZOOM, carrier, cast, after)]


def _chirp_convolution(m: Tensor, o: Tensor, step: Tensor, before: Tensor, after: Tensor, cast: Cast) -> list[Stage]:
    """Use  −m·o = ((o − m)² − m² − o²) / 2  to turn the sum into a convolution with a chirp."""
    lags = Axis(len(m) + len(o) - 1, 1.0).coordinates(m.device)
    length = fast_length(len(lags))
    chirp = torch.fft.fft(phasor(step / 2 * lags**2), length) / length
    return [
        Multiply(cast(before * phasor(-step / 2 * m**2))),
        PadOrCrop(len(m), length),
        FFT(),
        Multiply(cast(chirp)),
        FFT(inverse=True),
        PadOrCrop(length, len(o), 1 - len(m)),
        Multiply(cast(after * phasor(-step / 2 * o**2))),
    ]


def _plain_fft(
    m: Tensor, o: Tensor, step: Tensor, length: int, before: Tensor, after: Tensor, cast: Cast
) -> list[Stage]:
    first_m, first_o = (1 - len(m)) / 2, (1 - len(o)) / 2
    return [
        Multiply(cast(before * phasor(-step * first_o * m))),
        PadOrCrop(len(m), length),
        FFT(inverse=bool(step < 0)),
        PadOrCrop(length, len(o)),
        Multiply(cast(after * phasor(-step * first_m * (o - first_o)))),
    ]
