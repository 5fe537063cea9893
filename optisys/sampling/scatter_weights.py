"""How much the light that an edge scatters weighs: its power times its chance of arriving in a window.

Let u be the light before a mask m, and v a probe: random light from the windows, run backward. Leaving out the part of
the mask above a frequency changes the windows by ∫ v·m_high·u dx, which is a sum over the mask's spectrum. So one cut
each way gives the error of every cutoff on every plane, as dual-weighted residuals do for finite elements.
"""

import dataclasses
import math

import numpy as np
import scipy.fft
import torch
from numpy.typing import NDArray

from optisys.fields.grid import Axis
from optisys.fields.outlines import Cells, Ellipses
from optisys.numerics.tensors import span
from optisys.planning.validity import pixel_spectrum
from optisys.sampling import tuning
from optisys.sampling.error_budget import ScatterWeights, Tail
from optisys.sampling.line_cut import LineCut, Samples, can_cut, outlines_on, smooth_ramp
from optisys.sampling.phase_space_trace import PhaseSpaceTrace
from optisys.sampling.planes import Plane
from optisys.sampling.polygons import Values, width

_BANDS_PER_OCTAVE = 3
_CYCLES = math.inf, 16000, 4000, 1000  # across each plane, to which a cut follows light: the first that fits


class CutPair:
    """The cuts along x and y through one bench, and what they weigh.

    Attributes:
        cycles: across each plane's edges, up to which they follow the light that it scatters.
    """

    def __init__(self, x: LineCut, y: LineCut) -> None:
        self.cuts, self.cycles = (x, y), x.tracing.budget.far_cycles_limit
        along_x, along_y = self._tails(0), self._tails(1)
        received = {
            plane.name: math.prod(cut.received[plane] / cut.source_power for cut in self.cuts) for plane in x.received
        }
        self.weights = ScatterWeights({plane.name: (along_x[plane], along_y[plane]) for plane in x.masks}, received)

    def errors(self, tracing: PhaseSpaceTrace) -> dict[str, float]:
        """Return by window the relative error from all the scattered light that a tracing's cutoffs leave out."""
        squares = [self._squared_errors(tracing, axis) for axis in range(2)]
        return {plane.name: math.sqrt(square + squares[1][plane]) for plane, square in squares[0].items()}

    def _squared_errors(self, tracing: PhaseSpaceTrace, axis: int) -> dict[Plane, float]:
        """Run the cut as two parts: light that has been scattered within the near cutoffs alone, and once past them."""
        cut = self.cuts[axis]

        def masked(plane: Plane, light: Samples) -> Samples:
            parts = light if light.ndim > 1 else np.stack([light, 0 * light])
            if not tracing.has_illuminated_edge(plane):
                return parts
            cutoffs = [tracing.scatter(plane, *kind)[axis] for kind in (("near",), ("near", True), ("weighed",))]
            spare = tracing.supports[plane].roll_offs[axis] / (2 * tracing.longest)
            cutoffs = [cutoff and cutoff + spare for cutoff in cutoffs]
            before, after, far = _low_passed(cut, plane, cutoffs)
            return np.stack([parts[0] * before, parts[0] * (far - before) + parts[1] * after])

        kept, focusing = cut.forward(masked), max((self._focusing(plane, axis) for plane in cut.masks), default=1.0)
        return {
            plane: focusing
            * cut.power(plane, cut.window(plane) * (np.atleast_2d(kept[plane]).sum(0) - cut.lights[plane]))
            / power
            for plane, power in cut.received.items()
        }

    def _focusing(self, plane: Plane, axis: int) -> float:
        """Return the factor on a squared error along one axis, for a round rim, which focuses its wave on the axis.

        So along the other axis a window may get all of that wave, and only its usual part of the light.
        """
        other = self.cuts[1 - axis]
        if not any(isinstance(item, Ellipses) for item in outlines_on(other.tracing, plane)):
            return 1.0
        return max(other.power(plane, other.lights[plane]) / min(other.received.values()), 1.0)

    def _tails(self, axis: int) -> dict[Plane, Tail]:
        cut = self.cuts[axis]
        probes, arrays = cut.probes(cut.masks), dict[Plane, Cells]()
        for plane in cut.masks:
            found = [item for item in outlines_on(cut.tracing, plane) if isinstance(item, Cells)]
            widest = max(found, key=lambda item: item.values.shape[-1 - axis], default=None)
            arrays |= {plane: widest} if widest and widest.values.shape[-1 - axis] > 1 else {}
        tails = {plane: self._tail(plane, axis, probes[plane], arrays.get(plane)) for plane in cut.masks}
        if not arrays:
            return tails
        # A pattern may change to send its light by any of the ways that the other planes' cutoffs leave out.
        cutoffs = {plane: tail.cutoff(cut.tracing.budget.weighed_error**2) for plane, tail in tails.items()}
        kept = cut.probes({plane: _low_passed(cut, plane, [cutoffs[plane]])[0] for plane in tails})
        for plane, cells in arrays.items():
            line, light = cut.lines[plane], cut.lights[plane]
            harmonics, every = _chances(cells, axis, line, probes[plane] * light)
            lost = _chances(cells, axis, line, (probes[plane] - kept[plane]) * light)[1]
            weights = np.where(np.abs(_frequencies(line)) > cutoffs[plane], every, lost)
            chance = np.bincount(harmonics, weights, cells.values.shape[-1 - axis])
            tails[plane] = dataclasses.replace(tails[plane], chance=torch.from_numpy(chance))
        return tails

    def _tail(self, plane: Plane, axis: int, probes: Samples, cells: Cells | None) -> Tail:
        cut = self.cuts[axis]
        line, overlaps = cut.lines[plane], probes * cut.lights[plane]
        count, bands = scipy.fft.next_fast_len(line.samples), _Bands(_frequencies(line))
        terms = scipy.fft.fft(cut.masks[plane], count) * scipy.fft.ifft(overlaps, count, workers=-1) * line.pitch
        errors = np.mean([bands.beyond(row.real) ** 2 + bands.beyond(row.imag) ** 2 for row in terms], 0)
        errors *= self._focusing(plane, axis)
        if cells is not None:  # its light may go anywhere, and the cut has only one member of a batch
            harmonics, weights = _chances(cells, axis, line, overlaps)
            spectrum = (
                pixel_spectrum(cells.values, axis).reshape(-1, cells.values.shape[-1 - axis]).amax(0).cpu().numpy()
            )
            errors = np.maximum(
                errors, bands.beyond(weights * (spectrum + tuning.STRAY_LIGHT * spectrum.mean())[harmonics])
            )
        known_to = self.cycles / max(width(cut.tracing.edges[plane][axis]), cut.tracing.shortest)
        return Tail(bands.centers, np.maximum.accumulate(errors[::-1])[::-1], known_to)


def cut_pair(tracing: PhaseSpaceTrace) -> CutPair | None:
    """Return the cuts through all the light that a tracing's windows can get; none if no cut stands for its bench."""
    for cycles in _CYCLES if can_cut(tracing) else ():
        budget = dataclasses.replace(
            tracing.budget, keeps_all_scatter=True, far_cycles_limit=cycles, windows=tracing.windows, weights=None
        )
        whole = _FieldsAlone(tracing.bench, tracing.stages, budget)
        cuts = LineCut(whole, 0), LineCut(whole, 1)
        if all(line.samples <= tuning.LONGEST_CUT for cut in cuts for line in cut.lines.values()):
            is_lit = all(min(cut.received.values()) > tuning.DARKEST_CUT * cut.source_power for cut in cuts)
            return CutPair(*cuts) if is_lit else None
    return None


def _low_passed(cut: LineCut, plane: Plane, cutoffs: list[float]) -> Samples:
    """Return a plane's mask with its spectrum faded out past each cutoff, [cutoff, sample]; whole for one of 0."""
    mask, frequencies = cut.masks[plane], np.abs(_frequencies(cut.lines[plane]))
    passed = np.stack([smooth_ramp(3 - 2 * frequencies / (cutoff or math.inf)) for cutoff in cutoffs])
    spectrum = scipy.fft.fft(np.pad(mask, (0, len(frequencies) - len(mask)), "edge"))
    return scipy.fft.ifft(spectrum * passed.astype(mask.real.dtype), workers=-1)[:, : len(mask)]


def _chances(cells: Cells, axis: int, line: Axis, overlaps: Samples) -> tuple[NDArray[np.int64], Values]:
    """Return the harmonic of a pixel array of which each of a line's frequencies is an order, and that order's weight.

    The weight is the squared error of leaving the order out, for unit power in the harmonic.
    """
    low, high = (cells.left, cells.right) if axis == 0 else (cells.bottom, cells.top)
    count, side, positions = low.shape[-1], span(high - low)[1], line.coordinates().numpy()
    pitch, frequencies = (span(low)[1] - span(low)[0]) / (count - 1), _frequencies(line)
    inside = (positions >= span(low)[0]) & (positions <= span(high)[1])
    coupling = scipy.fft.ifft(overlaps * inside, len(frequencies), norm="forward", workers=-1) * line.pitch
    per_harmonic, order = count * pitch / (len(frequencies) * line.pitch), side / pitch * np.sinc(frequencies * side)
    harmonics = np.round(frequencies * pitch * count).astype(int) % count
    return harmonics, np.mean(np.abs(coupling) ** 2, 0) * order**2 * per_harmonic


def _frequencies(line: Axis) -> Values:
    return scipy.fft.fftfreq(scipy.fft.next_fast_len(line.samples), line.pitch)


class _FieldsAlone(PhaseSpaceTrace):
    """A tracing of the light that reaches the windows, without that which only counts toward the whole power."""

    def is_whole(self, plane: Plane) -> bool:
        return False


class _Bands:
    """Smooth, overlapping bands of frequency. A sharp cut would make an edge ring all over its plane."""

    def __init__(self, frequencies: Values) -> None:
        lowest = abs(frequencies[1])
        place = _BANDS_PER_OCTAVE * np.log2(np.maximum(np.abs(frequencies) / lowest, 1))
        self.below, self.upper_part = place.astype(int), np.sin(np.pi / 2 * (place % 1)) ** 2
        self.centers = lowest * 2 ** (np.arange(1, self.below.max() + 3) / _BANDS_PER_OCTAVE)

    def beyond(self, terms: Values) -> Values:
        """Return for each centre the sum of the terms from there on, faded in from the centre before."""
        count, upper = len(self.centers) + 1, terms * self.upper_part
        sums = np.bincount(self.below, terms - upper, count) + np.bincount(self.below + 1, upper, count)
        return np.cumsum(sums[::-1])[::-1][1:]
