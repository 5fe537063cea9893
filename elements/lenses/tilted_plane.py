"""The field on a tilted plane, as one non-uniform FFT.

Each plane wave of the light's spectrum a(q) is a plane wave on the tilted plane too, with the direction d(q):
    u(x) = Σ_q T(q) · a(q) · exp(ik·d(q)·x).
The places x are evenly spaced and the directions are not, so the sum is the adjoint of a Fourier series at d(q).
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from optisys import Grid
from optisys.numerics.nonuniform import WaveSum
from optisys.numerics.plane_series import Points
from optisys.plugin import FourierSeries, cached, is_varied, path_phase, phasor, real

from .eikonals import PlaneWaves
from .fourier_terms import LEAST_ERROR, entries_of_plane_waves, spectrum_of, spectrum_size, without_carrier
from .surface_sequence import LensSegment, sequence_of


@dataclass(frozen=True, eq=False)
class PlaneWaveSum:
    """The choices for one tilted plane between two grids, as in `FourierTerms`. It is a key by its identity."""

    source: Grid
    window: Grid
    components: int
    error: float
    waves: PlaneWaves
    lengths: tuple[int, int]
    highest: tuple[int, int]

    aim, terms, nbytes = None, 1, 0

    @property
    def cost(self) -> tuple[float, float]:
        """The seconds and the bytes for one field."""
        points, waves = math.prod(self.window.shape), 4 * math.prod(self.highest)
        seconds = self.components * (points * 5e-8 + waves * FourierSeries.stencil_width(self.error) ** 2 * 4e-9)
        return seconds, 80.0 * self.components * (points + waves) + 200.0 * waves + 48.0 * math.prod(self.lengths)

    def turns(self, wavelength: Tensor) -> Points:
        """Return the q of the spectrum."""
        x, y = (
            FourierSeries.harmonics(count) * wavelength / (length * pitch)
            for count, length, pitch in zip(self.highest, self.lengths, self.source.pitch, strict=True)
        )
        return Points(x, y, is_lattice=True)


@cached
def plane_wave_sum(
    tilt: Any, source: Grid, window: Grid, wavelength: float, index: float, components: int
) -> PlaneWaveSum:
    """Return the choices for a constant tilt, to the error that the source's bands allow. Its carrier must be flat."""
    assert source.axes[0].band is not None
    waves = PlaneWaves(sequence_of({"view": tilt}, real(wavelength), real(index)), source, window, components)
    size = spectrum_size(source, entries_of_plane_waves(waves, window), wavelength)
    return PlaneWaveSum(source, window, components, max(source.axes[0].band.error, LEAST_ERROR), waves, *size)


class _Synthesis(WaveSum):
    """Adds the waves that are not evanescent, [..., 1, wave], on a lattice about the window's middle sample."""

    def __init__(self, plan: PlaneWaveSum, like: Tensor) -> None:
        wavelength, highest = plan.waves.sequence.wavelength, (plan.window.samples[0] // 2, plan.window.samples[1] // 2)
        _, directions, amplitudes = plan.waves.at_origin(plan.turns(wavelength).listed())
        self.kept = amplitudes.flatten(0, 1).any(0).nonzero()[:, 0]
        frequencies = directions[self.kept] * real(plan.window.pitch) / wavelength
        super().__init__(frequencies.mT, highest, plan.error / 2, like)


@cached
def _synthesis(plan: PlaneWaveSum, dtype: torch.dtype, device: torch.device) -> _Synthesis:
    return _Synthesis(plan, torch.empty(0, dtype=dtype, device=device))


class _Tables:
    """The factors of the sum for some values of the tilt, the wavelength and the index."""

    def __init__(
        self, plan: PlaneWaveSum, segment: LensSegment, wavelength: Tensor, index: Tensor, like: Tensor
    ) -> None:
        source, window, kept = plan.source, plan.window, _synthesis(plan, like.dtype, like.device).kept
        waves = PlaneWaves(sequence_of(segment, wavelength, index), source, window, plan.components)
        turns = replace(plan.turns(wavelength), kept=kept).listed()
        eikonals, directions, amplitudes = waves.at_origin(turns)
        middle = real([axis.first + axis.samples // 2 * axis.pitch for axis in window.axes])
        fading = source.axes[0].fading(turns[:, 0].detach()) * source.axes[1].fading(turns[:, 1].detach())
        weights = amplitudes * phasor(path_phase(eikonals + directions @ middle, wavelength)) * fading
        self.weights, self.kept = (weights / math.prod(plan.lengths)).to(like), kept.to(like.device)
        self.before = without_carrier(source, wavelength).to(like)
        frequencies = (directions * real(window.pitch) / wavelength).mT
        self.shifts = (frequencies - frequencies.detach()).to(like.real) if is_varied(frequencies) else ()
        self.nbytes = self.weights.nbytes + self.before.nbytes + self.kept.nbytes


@cached
def _tables(
    plan: PlaneWaveSum,
    segment: LensSegment,
    wavelength: Tensor,
    index: Tensor,
    dtype: torch.dtype,
    device: torch.device,
) -> _Tables:
    return _Tables(plan, segment, wavelength, index, torch.empty(0, dtype=dtype, device=device))


def onto_tilted_plane(
    plan: PlaneWaveSum, segment: LensSegment, wavelength: Tensor, index: Tensor, data: Tensor
) -> Tensor:
    """Return samples, [..., component, y, x], on the tilted plane. The values are the plan's, but may be varied."""
    synthesis = _synthesis(plan, data.dtype, data.device)
    tables = _tables(plan, segment, wavelength, index, data.dtype, data.device)
    spectrum = spectrum_of(data * tables.before, plan.lengths, plan.highest).flatten(-2).index_select(-1, tables.kept)
    waves = (spectrum.unsqueeze(-3) * tables.weights).sum(-2, keepdim=True)
    values = synthesis.with_shifts(waves, tables.shifts)
    return values[..., : plan.window.shape[0], : plan.window.shape[1]]
