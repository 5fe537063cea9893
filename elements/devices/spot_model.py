"""A quick stand-in for the map from a device's cells to many sites, fitted to two backward passes.

Light that a site sends backward reaches the cells as a plane wave times a smooth envelope: the beam, the stops and the
aberrations. Both change slowly from site to site. So a few probe sites give them, and the map is a few non-uniform
FFTs. The probes are sent back together, and told apart by their directions.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from optisys.plugin import FourierSeries, phasor, squared_magnitude

_PROBES, _DEGREE = 25, 3  # of the polynomials in a site's position
_FEWEST_COSINES, _MOST_COSINES = 8, 32  # along each axis of an envelope
_MOST_ENVELOPES, _ENVELOPE_ERROR, _SUM_ERROR = 4, 0.03, 1e-3
_MOST_MISFIT = 0.2


class SpotModel:
    """The amplitudes a_j = Σ_r c_rj · Σ_x t(x)·P_r(x)·exp(2πi·k_j·x), each but for a fixed phase.

    Args:
        frequencies: k in cycles per cell, [site, (x, y)].
        envelopes: P, [r, y, x].
        coefficients: c, [r, site].
    """

    def __init__(self, frequencies: Tensor, envelopes: Tensor, coefficients: Tensor) -> None:
        self.envelopes, self.coefficients = envelopes, coefficients
        rows, columns = envelopes.shape[-2:]
        self._series = FourierSeries(frequencies.mT, (columns // 2, rows // 2), _SUM_ERROR, envelopes)

    def forward(self, values: Tensor) -> Tensor:
        """Return the amplitudes, [site], for the cells' transmission, [y, x]."""
        rows, columns = values.shape
        terms = torch.nn.functional.pad(
            self.envelopes * values.to(self.envelopes), (0, 1 - columns % 2, 0, 1 - rows % 2)
        )
        return (self._series(torch.fft.ifftshift(terms, (-2, -1)))[:, 0] * self.coefficients).sum(0)

    def back(self, amplitudes: Tensor) -> Tensor:
        """Return the adjoint's light on the cells, [y, x]."""
        rows, columns = self.envelopes.shape[-2:]
        terms = self._series.adjoint((self.coefficients.conj() * amplitudes.to(self.envelopes))[:, None])
        return (torch.fft.fftshift(terms, (-2, -1))[:, :rows, :columns] * self.envelopes.conj()).sum(0)  # type: ignore[no-any-return]


def fit_spot_model(
    back: Callable[[Tensor], Tensor], values: Tensor, amplitudes: Tensor, places: Tensor, is_lit: Tensor
) -> SpotModel | None:
    """Return the model, if it gives the lit sites about the right light; as it does not for sites at many depths.

    Args:
        back: the true adjoint.
        values: any transmission, [y, x], and `amplitudes`, [..., site], the true light that it gives.
        places: of the sites, [site, (x, y)].
    """
    if is_lit.sum() < 4 * _PROBES:
        return None
    places = places - places[is_lit].mean(0)
    places, parts = places / places[is_lit].abs().max(), amplitudes.reshape(-1, len(places))
    probes, state = _far_apart(places, is_lit), torch.linalg.eigh((parts @ parts.mH).cpu())[1][:, -1:]

    def rows(weights: Tensor) -> Tensor:
        """Return that sum of the probes' rows of the map, for the strongest component or mode."""
        sent = state * state.new_zeros(len(places)).index_copy(0, probes, weights.to(state).conj())
        return back(sent.to(amplitudes).view_as(amplitudes)).to("cpu", torch.complex64).conj()

    together = rows(torch.ones(_PROBES))
    found = _directions(together, rows(phasor(2 * math.pi / _PROBES * torch.arange(_PROBES).double())))
    apart = ((found[:, None] - found).abs() * torch.tensor(values.shape[::-1])).amax(-1).fill_diagonal_(math.inf)
    if (count := min(int(apart.min()), _MOST_COSINES)) < _FEWEST_COSINES:
        return None
    found = found + _mean_frequencies(_envelopes(together, found, count), values.shape)
    powers = torch.stack(
        [places[:, 0] ** i * places[:, 1] ** (n - i) for n in range(_DEGREE + 1) for i in range(n + 1)]
    )
    spreading = (torch.linalg.pinv(powers[:, probes], rtol=1e-4) @ powers).mT  # from the probes to all sites
    frequencies = spreading @ found
    terms = _envelopes(together, frequencies[probes], count).flatten(1)
    terms = terms * (terms @ terms[0].conj()).sgn().conj()[:, None]
    left, sizes, right = torch.linalg.svd(terms, full_matrices=False)
    rank = min(int((sizes > _ENVELOPE_ERROR * sizes[0]).sum()), _MOST_ENVELOPES)
    up, across = (_cosines(count, size) for size in values.shape)
    envelopes = up.mT @ right[:rank].view(rank, count, count) @ across
    coefficients = (spreading.to(left) @ (left * sizes)[:, :rank]).mT
    model = SpotModel(frequencies, envelopes.to(values.device), coefficients.to(values.device))
    true, modelled = squared_magnitude(parts).sum(0).sqrt().cpu()[is_lit], model.forward(values).abs().cpu()[is_lit]
    return model if (modelled - true).norm() < _MOST_MISFIT * true.norm() else None


def _far_apart(places: Tensor, is_lit: Tensor) -> Tensor:
    """Return the numbers of the probes: the most central lit site, then each time the farthest from those before."""
    distances, chosen = torch.where(is_lit, math.inf, -1.0), [places.norm(dim=-1).masked_fill(~is_lit, 9).argmin()]
    while len(chosen) < _PROBES:
        distances = distances.minimum((places - places[chosen[-1]]).norm(dim=-1))
        chosen.append(distances.argmax())
    return torch.stack(chosen)


def _directions(together: Tensor, coded: Tensor) -> Tensor:
    """Return each probe's strongest harmonic in cycles per cell, [probe, (x, y)]. Its phase in `coded` names it."""
    plain, turned = torch.fft.fft2(together), torch.fft.fft2(coded)
    names = torch.round((turned * plain.conj()).angle() * _PROBES / (2 * math.pi)) % _PROBES
    powers = squared_magnitude(plain)
    y, x = torch.unravel_index(torch.stack([(powers * (names == n)).argmax() for n in range(_PROBES)]), plain.shape)
    up, across = (torch.fft.fftfreq(size, dtype=torch.float64) for size in plain.shape)
    return torch.stack([across[x], up[y]], -1)


def _cosines(count: int, size: int) -> Tensor:
    """Return the first rows of the orthonormal cosine transform, [count, size]."""
    waves = torch.cos(math.pi / size * torch.arange(count)[:, None] * (torch.arange(size) + 0.5))
    return (waves / waves.norm(dim=-1, keepdim=True)).to(torch.complex64)  # type: ignore[no-any-return]


def _envelopes(together: Tensor, frequencies: Tensor, count: int) -> Tensor:
    """Return the cosine coefficients of the light about each frequency, [probe, count, count]."""
    up, across = (
        _cosines(count, size)
        * phasor(-2 * math.pi * own[:, None, None] * (torch.arange(size) - size // 2)).to(together)
        for size, own in zip(together.shape, frequencies.unbind(-1)[::-1], strict=True)
    )
    return up @ together @ across.mT


def _mean_frequencies(terms: Tensor, shape: torch.Size) -> Tensor:
    """Return the mean slope of each envelope's phase in cycles per cell, [probe, (x, y)]."""
    waves = _cosines(terms.shape[-1], size := 4 * terms.shape[-1])
    samples = waves.mT @ terms @ waves
    steps = (samples.narrow(axis, 1, size - 1) * samples.narrow(axis, 0, size - 1).conj() for axis in (-1, -2))
    turns = torch.stack([step.sum((-2, -1)).angle() for step in steps], -1)
    return turns.double() / (2 * math.pi) * size / torch.tensor(shape[::-1])
