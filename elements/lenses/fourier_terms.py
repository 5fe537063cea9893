"""A sequence of surfaces as a few non-uniform FFTs.

With the light's spectrum a(q) about its carrier, the field on the last plane is
    u(x) = exp(ik·S(x)) · Σ_q K(x, q) · a(q) · exp(ik·q·X(x)).
K is smooth, so it is nearly a short sum of products: K(x, q) ≈ Σᵣ K(x, qᵣ)·Vᵣ(q), where V interpolates from a few
places xᵣ (the skeleton, or cross, approximation). Each product leaves a Fourier series at the points X(x).
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
import torch
from torch import Tensor

from optisys import Grid, SamplingError
from optisys.numerics.cross_approximation import cross_pivots
from optisys.numerics.plane_series import Points
from optisys.plugin import (
    FourierSeries,
    ResourceError,
    cached,
    constant,
    is_varied,
    path_phase,
    phasor,
    real,
    recomputed,
)

from .eikonals import PlaneWaves, TracedWaves, Waves, band_of, launch
from .ray_sampling import RaySampling, aim
from .surface_sequence import LensSegment, is_plane_parallel, sequence_of

MOST_TERMS = 400

LEAST_ERROR = 1e-10
_MOST_AT_ONCE, _VALUES_AT_ONCE = 12, 2**23
_STEEPEST = 0.997  # sine, of the waves that the spectrum's period allows for


@dataclass(frozen=True, eq=False)
class FourierTerms:
    """The choices for one sequence of surfaces between two grids. It is a key by its identity.

    Attributes:
        aim: `None` for plane waves through flat faces.
        lengths: of the FFTs that give the spectrum; `highest` is the last harmonic of each that is kept.
        places, turns: of the skeleton, with q in harmonics; `outputs` and `inputs` are the components at those.
    """

    source: Grid
    window: Grid
    components: int
    error: float
    aim: RaySampling | None
    waves: Waves
    lengths: tuple[int, int]
    highest: tuple[int, int]
    places: Points
    turns: Points
    outputs: Tensor
    inputs: Tensor

    nbytes = 2**22

    @property
    def terms(self) -> int:
        return len(self.inputs)

    @property
    def group(self) -> int:
        """How many terms run at a time. Fresh memory for many would cost more than they save."""
        return min(max(_VALUES_AT_ONCE // math.prod(self.window.shape), 2), _MOST_AT_ONCE)

    @property
    def periods(self) -> Tensor:
        return real(self.lengths) * real(self.source.pitch)

    @property
    def cost(self) -> tuple[float, float]:
        """The seconds and the bytes for one field."""
        points, band = math.prod(self.window.shape), 4 * math.prod(self.highest) * self.components
        seconds = self.terms * (band * 5e-8 + points * (FourierSeries.stencil_width(self.error) ** 2 * 2e-9 + 1e-8))
        held = 16 * ((min(self.terms, self.group) + self.terms / 2) * (2 * band + 2 * points))
        building = 64 * self.terms * band * self.components  # the weights, and the kernel that they are made from
        return seconds, max(held, building) + 200.0 * points + 48.0 * math.prod(self.lengths)


@cached
def fourier_terms(
    segment: LensSegment, source: Grid, window: Grid, wavelength: float, index: float, components: int
) -> FourierTerms:
    """Return the terms of a segment with constant values, to the error that the source's bands allow."""
    sequence, bands = (
        sequence_of(segment, real(wavelength), real(index)),
        [axis.band for axis in source.axes if axis.band],
    )
    error = max(bands[0].error, LEAST_ERROR)
    waves: Waves
    if is_plane_parallel(segment) and not any(band.curvature for band in bands):
        rays, waves = None, (plane_waves := PlaneWaves(sequence, source, window, components))
        entries = entries_of_plane_waves(plane_waves, window)
    else:
        rays = aim(sequence, source, components, error / 2)
        waves, entries = rays.waves, rays.nodes.entries.flatten(0, 1)
    lengths, highest = spectrum_size(source, entries, wavelength)
    scales = real(lengths) * real(source.pitch) / wavelength
    places, turns, outputs, inputs = _skeleton(waves, rays, source, window, error)
    turns = Points(turns.x * scales[0], turns.y * scales[1])
    return FourierTerms(
        source, window, components, error, rays, waves, lengths, highest, places, turns, outputs, inputs
    )


def spectrum_size(source: Grid, entries: Tensor, wavelength: float) -> tuple[tuple[int, int], tuple[int, int]]:
    """Return the lengths of the FFTs, and their last harmonics within the band.

    The period keeps the light's copies away from the `entries`, [n, 2], of the rays that reach the window.
    """
    bands = [axis.band for axis in source.axes if axis.band]
    farthest = (entries - real(source.center)).abs().amax(0).tolist()
    x, y = (
        scipy.fft.next_fast_len(math.ceil((max(reach, axis.size / 2) + axis.size / 2 + band.margin) / axis.pitch), True)
        for axis, band, reach in zip(source.axes, bands, farthest, strict=True)
    )
    scales = real([x, y]) * real(source.pitch) / wavelength
    across, up = (
        min(int(most), (length - 1) // 2) for most, length in zip(band_of(source) * scales, (x, y), strict=True)
    )
    return (x, y), (across, up)


def without_carrier(source: Grid, wavelength: Tensor) -> Tensor:
    """Return the factor, [y, x], that takes the carrier off a grid's light and tapers it."""
    return phasor(-2 * math.pi / wavelength * source.carrier_rays(*source.coordinates())[0]) * source.taper()


def spectrum_of(data: Tensor, lengths: tuple[int, int], highest: tuple[int, int]) -> Tensor:
    """Return the harmonics of padded samples, [..., y, x], in the order that a `FourierSeries` takes."""
    for axis, length, count in zip((-1, -2), lengths, highest, strict=True):
        low, _, high = torch.fft.fft(data, length, axis).split([count + 1, length - 2 * count - 1, count], axis)
        data = torch.cat([low, high], axis)
    return data


def entries_of_plane_waves(waves: PlaneWaves, window: Grid) -> Tensor:
    """Return where the rays to the window's corners start."""
    sequence, source, ticks = waves.sequence, waves.source, torch.linspace(-1, 1, 129, dtype=torch.float64)
    if not waves.landing.isfinite().all():
        raise SamplingError("the light is totally reflected here, or runs along the plane. Tilt it less")
    turns = Points(ticks, ticks, True).listed() * band_of(source)
    rays = launch(sequence, source, real(source.center) + real([[0, 0], [1, 0], [0, 1]]), turns[:, None])[0]
    reached, directions, _ = rays.on(sequence.stop)
    is_near = (reached[:, 0] - waves.landing).norm(dim=-1) < 2 * waves.reach
    if sequence.is_view:  # no wave is faded out, but the band's corners may graze the first plane, and hold no light
        slopes = rays.directions[0][:, 0, :2].norm(dim=-1) / rays.directions[0][:, 0, 2]
        is_inscribed = (turns / band_of(source)).norm(dim=-1) <= 1
        is_near &= slopes <= 2 * slopes[is_inscribed].nan_to_num(math.inf).max()
    reached = reached[is_near & (directions[:, 0].norm(dim=-1) < _STEEPEST * sequence.ambient)]
    x, y = (real([axis.first, axis.last]) for axis in window.axes)
    corners = Points(x, y, is_lattice=True).listed()
    moves = torch.linalg.solve((reached[:, 1:] - reached[:, :1]).mT, (corners - reached[:, :1]).mT)
    return real(source.center) + moves.mT.flatten(0, 1)  # type: ignore[no-any-return]


def _skeleton(
    waves: Waves, rays: RaySampling | None, source: Grid, window: Grid, error: float
) -> tuple[Points, Points, Tensor, Tensor]:
    """Return the pivots of Gaussian elimination on a sample of K, until each wave in the sample is within the error."""
    random, count = np.random.default_rng(0), 160
    # Past the half width the light is only faded out, and the smooth errors of K leave it there.
    matters = real([axis.band.half_width + axis.band.roll_off / 10 for axis in source.axes if axis.band])
    low, high = real([[axis.first, axis.last] for axis in window.axes]).mT
    if rays is not None:
        low, high = torch.maximum(low, rays.rim.amin(0)), torch.minimum(high, rays.rim.amax(0))
    while True:
        sample, turns = (torch.from_numpy(np.cos(np.pi * random.random((size, 2)))) for size in (20 * count, count))
        sample, turns = (low + high + (high - low) * sample) / 2, turns * matters
        turns[0] = 0
        if rays is not None:  # the window may miss the light
            sample = sample[rays.reaches(Points(*sample.mT))]
            sample = sample if len(sample) else rays.nodes.places[-1:]
        sample = sample[:count]
        kernel = waves.kernel(Points(*sample.mT), Points(*turns.mT))
        matrix, most = kernel.permute(2, 0, 3, 1).flatten(0, 1).flatten(1).numpy(), count * len(kernel) // 4
        if (pivots := cross_pivots(matrix, error, most, summed=(0,))) is not None:
            rows, columns = torch.tensor(pivots or [(0, 0)]).mT
            chosen = Points(*sample[rows // len(kernel)].mT), Points(*turns[columns // len(kernel)].mT)
            return *chosen, rows % len(kernel), columns % len(kernel)
        if most >= MOST_TERMS:
            raise ResourceError(
                f"the light here spans too large an étendue: it would take over {MOST_TERMS} transforms. "
                "Give the detectors smaller windows, run beams that are far apart one by one, or raise the tolerance"
            )
        count = min(2 * count, 4 * MOST_TERMS // len(kernel) + 4)


class _Sums:
    """The part of the terms that no training changes: the places that light reaches, and the series there."""

    def __init__(self, separation: FourierTerms, like: Tensor) -> None:
        self.places = Points(separation.window.x, separation.window.y, is_lattice=True)
        if separation.aim is not None:
            self.places = replace(self.places, kept=separation.aim.reaches(self.places).nonzero()[:, 0])
        self.kept = None if self.places.kept is None else self.places.kept.to(like.device)
        entries = separation.waves.carried(self.places)[1] / separation.periods[:, None]
        self.series = FourierSeries(entries, separation.highest, separation.error, like)
        self.numbers = [FourierSeries.harmonics(count).to(like.device) for count in separation.highest]
        self.nbytes = self.series.nbytes + 8 * len(self.places)


@cached
def _sums(separation: FourierTerms, dtype: torch.dtype, device: torch.device) -> _Sums:
    return _Sums(separation, torch.empty(0, dtype=dtype, device=device))


class _Tables:
    """The factors of the terms for some values of the lens, in the precision and on the device of the light."""

    def __init__(self, separation: FourierTerms, waves: Waves, wavelength: Tensor, like: Tensor) -> None:
        source, self.waves, self.places = separation.source, waves, _sums(separation, like.dtype, like.device).places
        eikonal, entries = waves.carried(self.places)
        self.wave = phasor(path_phase(eikonal, wavelength))
        shifts = (entries - entries.detach()) / separation.periods[:, None] if is_varied(entries) else None
        self.shifts = None if shifts is None else shifts.to(like.real)
        self.before = without_carrier(source, wavelength).to(like)
        self.steps = wavelength / separation.periods
        x, y = (
            FourierSeries.harmonics(count) * step for count, step in zip(separation.highest, self.steps, strict=True)
        )
        fading = torch.outer(source.axes[1].fading(y.detach()), source.axes[0].fading(x.detach())).flatten()
        own = torch.arange(separation.terms)
        rows = waves.kernel(separation.places, Points(x, y, True))[separation.outputs, :, own] * fading
        core = waves.kernel(separation.places, self._turns(separation, slice(None)))
        core = core[separation.outputs[:, None], separation.inputs, own[:, None], own]
        weights = torch.linalg.inv(core * math.prod(separation.lengths)) @ rows.flatten(1)
        self.weights = weights.view(separation.terms, -1, len(y), len(x)).to(like)
        self.nbytes = self.before.nbytes + self.weights.nbytes + self.wave.nbytes

    def factors(self, separation: FourierTerms, first: int) -> Tensor:
        """Return exp(ik·S)·K(x, qᵣ) for some terms, [term, component, place]."""
        terms = slice(first, first + separation.group)
        kernel, inputs = self.waves.kernel(self.places, self._turns(separation, terms)), separation.inputs[terms]
        return (kernel.permute(3, 1, 0, 2)[torch.arange(len(inputs)), inputs] * self.wave).to(self.before)

    def _turns(self, separation: FourierTerms, terms: slice) -> Points:
        return Points(separation.turns.x[terms] * self.steps[0], separation.turns.y[terms] * self.steps[1])


@cached
def _constant_tables(separation: FourierTerms, wavelength: float, dtype: torch.dtype, device: torch.device) -> _Tables:
    return _Tables(separation, separation.waves, real(wavelength), torch.empty(0, dtype=dtype, device=device))


@cached
def _constant_factors(
    separation: FourierTerms, wavelength: float, dtype: torch.dtype, device: torch.device, first: int
) -> Tensor:
    return _constant_tables(separation, wavelength, dtype, device).factors(separation, first)


def carry(separation: FourierTerms, segment: LensSegment, wavelength: Tensor, index: Tensor, data: Tensor) -> Tensor:
    """Return samples, [..., component, y, x], on the last plane. The values are those planned, but may be varied."""
    source, is_constant = separation.source, not is_varied(segment, wavelength, index)
    key = separation, float(constant(wavelength)), data.dtype, data.device
    if is_constant:
        tables = _constant_tables(*key)
    else:
        sequence, count, rays = sequence_of(segment, wavelength, index), separation.components, separation.aim
        waves = (
            PlaneWaves(sequence, source, separation.window, count)
            if rays is None
            else TracedWaves(sequence, source, count, rays.nodes)
        )
        tables = _Tables(separation, waves, wavelength, data.new_empty(0))
    fixed = _sums(separation, data.dtype, data.device)
    spectrum = spectrum_of(data * tables.before, separation.lengths, separation.highest)

    def some_terms(spectrum: Tensor, first: int) -> Tensor:
        terms = spectrum.unsqueeze(-4) * tables.weights[first : first + separation.group]
        terms = terms.sum(-3) if separation.components > 1 else terms.squeeze(-3)
        sums = fixed.series(terms)
        if tables.shifts is not None:  # the points stay, and the series' slopes give the derivative
            for shift, numbers in zip(tables.shifts, (fixed.numbers[0], fixed.numbers[1][:, None]), strict=True):
                sums = sums + 2j * math.pi * shift * fixed.series(terms * numbers)
        factors = _constant_factors(*key, first) if is_constant else tables.factors(separation, first)
        total = sums[..., 0, :, :] * factors[0]
        for values, factor in zip(sums.unbind(-3)[1:], factors[1:], strict=True):
            total = torch.addcmul(total, values, factor)
        return total

    starts = range(0, separation.terms if len(tables.places) else 0, separation.group)
    parts = (some_terms(spectrum, n) if is_constant else recomputed(some_terms, spectrum, n) for n in starts)
    values = sum(parts, spectrum[..., 0, :1] * 0)
    if fixed.kept is not None:
        blank = values.new_zeros(*values.shape[:-1], math.prod(separation.window.shape))
        values = blank.index_add(-1, fixed.kept, values[..., : len(fixed.kept)])
    return values.unflatten(-1, separation.window.shape)  # type: ignore[no-any-return]
