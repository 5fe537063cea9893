"""A cut through a bench along x or y: its light on one line of each plane, with every rim and order in it.

Light that needs N² samples on a plane needs N on a line, so a cut is cheap where the plane is out of reach. It is only
like the bench: a thick lens is its ray matrix, polarisation is left out, and of a batch it takes the first member. So
it says how much some light weighs, and never gives a result.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.fft
import torch
from numpy.typing import NDArray

from optisys.fields.boxes import around
from optisys.fields.field import Field
from optisys.fields.grid import Axis, Grid
from optisys.fields.outlines import Cells, Outline, cell_at, finite
from optisys.fields.pixel_outlines import has_values
from optisys.numerics.tensors import real
from optisys.numerics.transforms import constant
from optisys.planning.validity import pixel_spectrum
from optisys.runtime.errors import OptisysError
from optisys.sampling import tuning
from optisys.sampling.phase_space_trace import PhaseSpaceTrace
from optisys.sampling.planes import Gap, Plane
from optisys.sampling.polygons import Values, extent, width
from optisys.sampling.regions import N_SIN_THETA, deflected

Samples = NDArray[np.complexfloating[Any, Any]]

_SINGLE_PRECISION_FROM = 1e-4  # the least tolerance whose errors single precision resolves
_TAPER = 0.12  # of a line's length, on each side
_PLACES = 0.003, 0.11, -0.137, 0.23, -0.271, 0.37, -0.41  # across the light, where a line may cross an outline


def can_cut(tracing: PhaseSpaceTrace) -> bool:
    """Whether each element is a known factor, and light passes each once."""
    continua = [(plane, item) for plane in tracing.planes for item in plane.continua]
    return (
        not any(plane.is_black_box or plane.is_in_loop or plane.is_behind_plug_in for plane in tracing.planes)
        and all((item.is_local or item.power is not None) and not item.flip for _, item in continua)
        and all(has_values(outline) for _, item in continua for outline in item.outlines)
        and not any(node.element.count_modes() > 1 for node in tracing.bench.nodes.values())
        and all(b or a == 1 for plane in tracing.planes for gap in plane.out_of for a, b, _, _ in gap.matrices)
    )


class LineCut:
    """The lines of one cut, and what the planes and the gaps do to the light on them.

    Attributes:
        lines: the samples on each plane, which hold all the light of a tracing.
    """

    def __init__(self, tracing: PhaseSpaceTrace, axis: int) -> None:
        self.tracing, self.axis, self.wavelength = tracing, axis, _first(tracing.bench.wavelength)
        self._dtype = np.complex64 if tracing.budget.tolerance >= _SINGLE_PRECISION_FROM else np.complex128
        self._spans = {plane: self._span(plane) for plane in tracing.planes}
        self._bands = {gap: self._band(gap) for plane in tracing.planes for gap in plane.out_of}
        self.lines = {plane: self._line(plane) for plane in tracing.planes}
        self._steps: dict[Gap, _Step] = {}

    @functools.cached_property
    def factors(self) -> dict[Plane, Samples]:
        """Each plane's smooth factors, which on a source's plane are its light."""
        return {plane: self._smooth_factor(plane).astype(self._dtype) for plane in self.lines}

    @functools.cached_property
    def masks(self) -> dict[Plane, Samples]:
        """The product of the outlines, on each plane whose edges light reaches."""
        return {
            plane: self._mask(plane).astype(self._dtype)
            for plane in filter(self.tracing.has_illuminated_edge, self.lines)
        }

    @functools.cached_property
    def lights(self) -> dict[Plane, Samples]:
        """The field on each plane, with its smooth factors and before its mask."""
        return self.forward(lambda plane, light: light * self.masks[plane])

    @functools.cached_property
    def source_power(self) -> float:
        """The power of the brightest source, in W/m."""
        return max(self.passed(plane) for plane in self.lines if not plane.into)

    @functools.cached_property
    def received(self) -> dict[Plane, float]:
        """The power in each window, in W/m."""
        return {plane: self.passed(plane, self.window(plane)) for plane in self.lines if plane.is_observed}

    def forward(self, masked: Callable[[Plane, Samples], Samples]) -> dict[Plane, Samples]:
        """Return the light before each plane's mask, [..., sample], where `masked` gives that behind one."""
        lights, leaving = dict[Plane, Samples](), dict[Plane, Samples]()
        for plane in self.lines:
            arriving = sum(self._step(gap).forward(leaving[gap.start]) for gap in plane.into) if plane.into else 1
            lights[plane] = arriving * self.factors[plane]
            leaving[plane] = masked(plane, lights[plane]) if plane in self.masks else lights[plane]
        return lights

    def probes(self, masks: Mapping[Plane, Samples]) -> dict[Plane, Samples]:
        """Return random light from the windows, [probe, sample], run backward through `masks` to behind each plane's.

        The mean of |∫ probe · field dx|² is the power that a field would put into the windows, over that which each
        of them holds. A window on an edge sends none, since only its power is promised.
        """
        random, probes, entering = np.random.default_rng(0), dict[Plane, Samples](), dict[Plane, Samples]()
        for plane, line in reversed(self.lines.items()):
            probes[plane] = np.zeros((tuning.PROBES, line.samples), self._dtype)
            for gap in plane.out_of:
                probes[plane] += self._step(gap).backward(entering[gap.end])
            if plane.is_observed and not self.tracing.is_on_edge(plane):
                noise = random.standard_normal((tuning.PROBES, 2 * line.samples)).view(complex)
                probes[plane] += noise * self.window(plane) / math.sqrt(2 * line.pitch * self.received[plane])
            entering[plane] = probes[plane] * (masks.get(plane, 1) * self.factors[plane])
        return probes

    def passed(self, plane: Plane, window: Any = 1) -> float:
        """Return the power behind a plane's mask, in W/m."""
        return self.power(plane, self.lights[plane] * self.masks.get(plane, 1) * window)

    def positions(self, plane: Plane) -> Values:
        return self.lines[plane].coordinates().numpy()

    def power(self, plane: Plane, light: Samples) -> float:
        return float(np.sum(np.abs(light) ** 2, dtype=float)) * self.lines[plane].pitch

    def window(self, plane: Plane) -> NDArray[np.bool_]:
        window, positions = self.tracing.supports[plane].window, self.positions(plane)
        assert window is not None
        return (positions >= window[self.axis][0]) & (positions <= window[self.axis][1])

    def _smooth_factor(self, plane: Plane) -> Samples:
        """Return a plane's smooth factors, faded out toward the ends of its line."""
        line, middle = self.lines[plane], sum(self.tracing.supports[plane].box[1 - self.axis]) / 2
        grid = Grid.along(*(line, Axis(2, line.pitch, middle))[:: 1 - 2 * self.axis])
        depth = (line.size / 2 - np.abs(self.positions(plane) - line.center)) / line.size
        product = smooth_ramp(depth * (1 + 2 * _TAPER) / _TAPER) + 0j
        for number, (name, continuum) in enumerate(plane.nodes):
            element = self.tracing.bench.nodes[name].element
            if continuum.smooth and len(element.inputs) < 2 and len(element.outputs) == 1:
                blank = Field.zeros(plane.layouts[number].replace(grid=grid))
                try:
                    light = continuum.smooth(blank.replace(torch.ones_like(blank.data)))
                except OptisysError:  # it acts on polarisation alone
                    continue
                samples = constant(light.components()).cpu()
                components = samples.reshape(-1, *samples.shape[-3:])[0].select(-2 + self.axis, 0)
                product *= components[components.abs().sum(-1).argmax()].numpy()
        return product

    def _mask(self, plane: Plane) -> Samples:
        """Return the product of a plane's outlines. Each is crossed near its middle, but where it passes light."""
        tracing, positions = self.tracing, real(self.positions(plane))
        across, product = tracing.edges[plane][1 - self.axis], np.ones(len(positions), complex)

        def along(outline: Outline, at: torch.Tensor, place: float) -> Samples:
            x, y = (at[None], real([place])) if self.axis == 0 else (real(place).expand(len(at), 1), at)
            return constant(outline._value_at(x, y)).flatten().numpy()

        for outline in outlines_on(tracing, plane):
            batch = outline._batch()
            outline = outline._member(batch, (0,) * len(batch))
            if isinstance(outline, Cells):
                product *= _typical_row(outline, self.axis, positions)
                continue
            candidates = [sum(across) / 2 + width(across) * place for place in _PLACES]
            some = positions[:: len(positions) // 1000 + 1]
            passed = [np.sum(np.abs(along(outline, some, place)) ** 2) for place in candidates]
            product *= along(outline, positions, candidates[int(np.argmax(np.array(passed) >= max(passed) / 2))])
        return product

    def _step(self, gap: Gap) -> "_Step":
        if gap not in self._steps:
            ends, wavelength = (self.lines[gap.start], self.lines[gap.end]), self.wavelength / gap.units.index
            self._steps[gap] = _Step(gap, *ends, wavelength, self._bands[gap] / self.wavelength, self._dtype)
        return self._steps[gap]

    def _span(self, plane: Plane) -> tuple[float, float]:
        support = self.tracing.supports[plane]
        low, high = around([support.box], support.margins)[self.axis]
        return low - _TAPER * (high - low), high + _TAPER * (high - low)

    def _band(self, gap: Gap) -> float:
        """Return the greatest n·sin θ that crosses a gap."""
        support = self.tracing.supports[gap.start]
        steepest = max(map(abs, extent(deflected(support.light, gap.start.after, N_SIN_THETA)[self.axis], 0.0)))
        bent = abs(_factored(gap)[0]) * gap.units.index * max(map(abs, self._spans[gap.start]))
        return (steepest + support.roll_offs[self.axis] + bent) / (1 - _TAPER)

    def _line(self, plane: Plane) -> Axis:
        """Return samples that resolve a plane's light and its pixels. Pitches are powers of two, so periods match."""
        ends, tracing = self._spans[plane], self.tracing
        lenses = [_factored(gap)[2] for gap in plane.into] + [_factored(gap)[0] for gap in plane.out_of]
        turn = tracing.steepest_turn(plane, tracing.supports[plane].box)[self.axis]
        turn += sum(map(abs, lenses)) * max(map(abs, ends)) * plane.after.index
        highest = (max((self._bands[gap] for gap in (*plane.into, *plane.out_of)), default=0) + turn) / self.wavelength
        pixel = tracing.finest(plane)[self.axis] if tracing.has_illuminated_edge(plane) else math.inf
        pitch = 2.0 ** math.floor(math.log2(min(0.5 / max(highest, 1e-30), pixel / 2, width(ends) / 256)))
        return Axis(math.ceil(width(ends) / pitch), pitch, sum(ends) / 2)


class _Step:
    """The angular spectrum between two lines, for frequencies up to `highest`. Light that would miss is dropped."""

    def __init__(self, gap: Gap, source: Axis, target: Axis, wavelength: float, highest: float, dtype: Any) -> None:
        (first, z, last), is_paraxial = _factored(gap), gap.units.is_paraxial or bool(gap.tracers)
        span, coarse = source.size + target.size, max(source.pitch, target.pitch)
        fade = 0.1 * span + 3 * math.sqrt(wavelength * abs(z))
        period = coarse * scipy.fft.next_fast_len(math.ceil((span + 3 * fade) / coarse))
        most = min(highest, 0.5 / coarse, math.inf if is_paraxial else 0.99 / wavelength) * period
        harmonics = np.arange(1 - math.ceil(most), math.ceil(most))
        sines = harmonics * (wavelength / period)
        cosines = 1 if is_paraxial else np.sqrt(1 - sines**2)
        miss = np.abs(z * sines / cosines - (target.center - source.center)) - span / 2
        cycles = harmonics * (target.first - source.first) / period - z / wavelength * sines**2 / (1 + cosines)
        kept = smooth_ramp(2 - miss / fade) * smooth_ramp((1 - np.abs(harmonics) / most) / _TAPER)
        self.harmonics, self.transfer = harmonics, (kept * np.exp(2j * np.pi * cycles)).astype(dtype)
        self.ends = [
            (line, round(period / line.pitch), np.exp(1j * np.pi * lens / wavelength * positions**2).astype(dtype))
            for line, lens in ((source, first), (target, last))
            for positions in [line.coordinates().numpy() if lens else np.zeros(1)]
        ]

    def forward(self, light: Samples) -> Samples:
        return self._carry(light, 1)

    def backward(self, light: Samples) -> Samples:
        """Return the transpose's product, which by reciprocity is the same step the other way."""
        return self._carry(light, -1)

    def _carry(self, light: Samples, sign: int) -> Samples:
        (_, length, lens), (target, target_length, target_lens) = self.ends[::sign]
        spectrum = scipy.fft.fft(light * lens, length, norm="forward", workers=-1)
        moved = np.zeros((*light.shape[:-1], target_length), light.dtype)
        moved[..., self.harmonics] = spectrum[..., self.harmonics] * self.transfer[::sign]
        moved = scipy.fft.ifft(moved, norm="forward", overwrite_x=True, workers=-1)
        return moved[..., : target.samples] * target_lens  # type: ignore[no-any-return]


def _typical_row(cells: Cells, axis: int, positions: torch.Tensor) -> Samples:
    """Return pixels along a line, with the phases of their clearest row's spectrum and the power of all the rows'."""
    rows = constant(cells.values if axis == 0 else cells.values.mT).cpu().to(torch.complex128)
    spectrum = torch.fft.fft(rows[torch.linalg.vector_norm(rows, dim=-1).argmax()], norm="forward")
    power = pixel_spectrum(rows, 0)
    row = torch.fft.ifft(
        torch.polar((power * spectrum.abs().square().sum() / power.sum()).sqrt(), spectrum.angle()), norm="forward"
    )
    ends = (cells.left, cells.right) if axis == 0 else (cells.bottom, cells.top)
    index, is_inside = cell_at(positions, *map(constant, ends))
    return (row.nan_to_num()[index] * is_inside).numpy()  # type: ignore[no-any-return]


def outlines_on(tracing: PhaseSpaceTrace, plane: Plane) -> list[Outline]:
    """Return the outlines of a plane that light reaches."""
    pairs = (pair for name, item in plane.nodes for pair in zip(item.outlines, tracing.drawn[name], strict=True))
    return finite([outline for outline, is_drawn in pairs if is_drawn], tracing.supports[plane].box)


def _factored(gap: Gap) -> tuple[float, float, float]:
    """Return a gap as a lens, a distance and a lens. A lens is its C, in 1/m."""
    a, b, c, d = gap.matrices[0]
    if (a, c, d) == (1, 0, 1) and not gap.tracers and gap.link.edge.propagator.lens_matrix() is None:
        return 0.0, _first(gap.link.edge.distance), 0.0
    return ((a - 1) / b, b, (d - 1) / b) if b else (c, 0.0, 0.0)


def _first(values: Any) -> float:
    return float(constant(real(values, "cpu")).flatten()[0])


def smooth_ramp(position: Values) -> Values:
    """Return a step from 0 to 1 between those positions, with two smooth derivatives."""
    part = position.clip(0, 1)
    return part**3 * (10 - part * (15 - 6 * part))  # type: ignore[no-any-return]
