"""Fourier series and band-limited arrays at any points, with batches and with derivatives by those points."""

import math

import numpy as np
import torch
from torch import Tensor

from optisys.numerics.nonuniform import FourierSeries
from optisys.numerics.transforms import constant, is_varied


def series_at(terms: Tensor, x: Tensor, y: Tensor, error: float) -> Tensor:
    """Return Σ c·exp(2πi·(m·x + n·y)) at points, [..., rows, columns], that are counted in periods.

    The terms c are [..., n, m], with m = n = 0 at the index `count // 2`. Only first derivatives by x and y are kept.
    """
    x, y = (part.to(terms.device) for part in torch.broadcast_tensors(x, y))
    if x.ndim > 2:
        batch = np.broadcast_shapes(terms.shape[:-2], x.shape[:-2])
        parts = (part.expand(*batch, *part.shape[-2:]).flatten(0, -3) for part in (terms, x, y))
        members = [series_at(own, *points, error) for own, *points in zip(*parts, strict=True)]  # type: ignore[call-arg]
        return torch.stack(members).unflatten(0, batch)  # type: ignore[no-any-return]
    rows, columns = terms.shape[-2:]
    terms = torch.fft.ifftshift(torch.nn.functional.pad(terms + 0j, (0, 1 - columns % 2, 0, 1 - rows % 2)), (-2, -1))
    series = FourierSeries(constant(torch.stack([x, y])).flatten(1).cpu(), (columns // 2, rows // 2), error, terms)

    def summed(some: Tensor) -> Tensor:
        return series(some).reshape(*terms.shape[:-2], *x.shape)

    sums = summed(terms)
    harmonics = series.harmonics(columns // 2), series.harmonics(rows // 2)[:, None]
    for places, harmonic in zip((x, y), harmonics, strict=True) if is_varied(x, y) else ():
        sums = sums + (places - places.detach()) * summed(terms.detach() * harmonic.to(terms.device)) * (2j * math.pi)
    return sums


def interpolated(values: Tensor, x: Tensor, y: Tensor, error: float) -> Tensor:
    """Return a band-limited array, [..., y, x], at x and y, in samples from its middle one.

    Its counts must be odd, and it must fade out toward its border. It is zero outside.
    """
    rows, columns = values.shape[-2:]
    terms = torch.fft.fftshift(torch.fft.fft2(torch.fft.ifftshift(values, (-2, -1)), norm="forward"), (-2, -1))
    is_inside = (x.abs() < columns / 2) & (y.abs() < rows / 2)
    return series_at(terms, x / columns, y / rows, error) * is_inside.to(values.device)
