"""From what each plane must hold to its window, its pitch and its carrier.

A sum over samples is the integral if no frequency of the integrand, light × element × kernel, reaches the sampling
rate. So the pitch follows from the greatest difference between a direction that arrives and one that must leave; a hard
edge, which is drawn with that band, doubles it.
"""

import dataclasses
import math
from dataclasses import dataclass

from optisys.fields.band import Band
from optisys.fields.grid import Axis, Grid
from optisys.fields.layout import Layout
from optisys.fields.outlines import Box
from optisys.numerics.smoothing import uncertainty
from optisys.numerics.tensors import real, span
from optisys.runtime.errors import OptisysError
from optisys.sampling import polygons
from optisys.sampling.planes import Gap, Plane, grid_box
from optisys.sampling.polygons import extent, width
from optisys.sampling.regions import OPTICAL, Region, each, turned, union, within
from optisys.sampling.tracing import Tracing

SLACK = 1.02
"""What a new plan provides over its needs, so that it holds while trained values move a little."""

_SECONDS_PER_SAMPLE = 6e-8  # of the elements on a plane
_QUICK_SECONDS = 0.004
_FEWEST_SAMPLES = 8
_WIDE_TAPER = 0.2
_WORTH_CURVING = 1.4


@dataclass(frozen=True)
class Framing:
    """A plane's grid but for its pitch: the window, and the band of each axis."""

    window: Box
    bands: tuple[Band, Band]

    def grid(self, rates: tuple[float, float]) -> Grid:
        """Return the grid with at least these samples per metre. Its pitch has three digits."""
        axes = []
        for ends, rate, band in zip(self.window, rates, self.bands, strict=True):
            pitch = width(ends) / min(max(width(ends) * rate, _FEWEST_SAMPLES), 1e9)
            exponent = math.floor(math.log10(pitch)) - 2
            pitch = float(f"{math.floor(pitch / 10.0**exponent)}e{exponent}")
            axes.append(Axis(math.ceil(width(ends) / pitch - 1e-6), pitch, sum(ends) / 2, band=band))
        return Grid.along(*axes)

    @property
    def as_quadrature(self) -> "Framing":
        x, y = (dataclasses.replace(band, tilt=0.0, curvature=0.0, half_width=math.inf) for band in self.bands)
        return Framing(self.window, (x, y))


class GridChoice:
    """Chooses the grid of each plane. With the `frames` of an earlier plan, it only finds the rates that those need.

    Attributes:
        rates: the samples per metre that each plane needs.
    """

    def __init__(self, tracing: Tracing, frames: dict[str, Framing] | None = None) -> None:
        self.tracing = tracing
        chosen = [plane for plane in tracing.planes if plane.grid is None]
        self.frames = frames or {plane.name: self._frame(plane) for plane in chosen}
        self.rates: dict[str, tuple[float, float]] = {}
        self.grids: dict[str, Grid] = {}
        for plane in chosen:
            arriving = self._arriving(plane)
            if frames is None and self._may_sum(plane):
                self.frames[plane.name] = self._cheaper(plane, arriving)
            self.rates[plane.name] = rates = self._rates(plane, self.frames[plane.name], arriving)
            self.grids[plane.name] = self.frames[plane.name].grid((SLACK * rates[0], SLACK * rates[1]))

    def holds(self, plane: Plane, frame: Framing) -> bool:
        """Whether a frame still holds all that matters on a plane, and not far more."""
        fresh = self._frame(plane, 1.0)
        for part, ends, wanted, band in zip(self._to_pass(plane), frame.window, fresh.window, frame.bands, strict=True):
            low, high = (value + band.curvature * sum(ends) / 2 - band.tilt for value in extent(part, band.curvature))
            if not (ends[0] <= wanted[0] and wanted[1] <= ends[1] and width(ends) < 1.3 * width(wanted)):
                return False
            if max(-low, high) > band.half_width:
                return False
        return all(
            bool(a) == bool(b)
            for old, new in zip(frame.bands, fresh.bands, strict=True)
            for a, b in zip(old.tapers, new.tapers, strict=True)
        )

    def _to_pass(self, plane: Plane) -> Region:
        """Return the light that a plane's band must pass, as n·sin θ. The band's filter reaches over the margin."""
        need = self.tracing.needs[plane]
        light = turned(need.light, plane.after, OPTICAL)
        return each(
            lambda part, margin: polygons.widened(part, margin, 0, polygons.best_rate(part)), light, need.margins
        )

    def _frame(self, plane: Plane, slack: float = SLACK) -> Framing:
        need, opening = self.tracing.needs[plane], self.tracing.openings[plane]
        light, windows, bands = self._to_pass(plane), [], []
        is_between_edges = self.tracing.is_between_edges(plane)
        for number, (part, (low, high)) in enumerate(zip(light, need.box, strict=True)):
            margin, roll_off = need.margins[number], need.roll_offs[number]
            edges = opening[number] if opening else (-math.inf, math.inf)
            # A wide taper blurs the image of one edge less, so that it keeps clear of the next.
            taper = max(margin, _WIDE_TAPER * (high - low)) if is_between_edges else margin
            tapers = taper * (low > edges[0] + 1e-6 * margin), taper * (high < edges[1] - 1e-6 * margin)
            spare = (slack - 1) * (high - low + 2 * margin) / 2
            ends = low - max(tapers[0], margin) - spare, high + max(tapers[1], margin) + spare
            is_mirrored = plane.last.flip == "xy"[number]
            ends = polygons.centred(ends, is_mirrored)
            rate = polygons.best_rate(part)
            flat, curved = (width(extent(part, shear)) + 2 * roll_off for shear in (0.0, rate))
            rate = rate if flat > _WORTH_CURVING * curved and not plane.is_plain else 0.0
            least, most = extent(part, rate)
            tilt, half = (least + most) / 2 + rate * sum(ends) / 2, (most - least) / 2
            if plane.is_plain or is_mirrored or abs(tilt) < 1e-2 * half:
                tilt, half = 0.0, half + abs(tilt)
            window = need.window[number] if need.window and plane.is_observed else None
            windows.append(ends)
            half = half * slack + (slack - 1) * roll_off
            bands.append(Band(tilt, rate, half, roll_off, margin, self.tracing.effort.error, tapers, window))
        return Framing((windows[0], windows[1]), (bands[0], bands[1]))

    def _sent(self, gap: Gap, frame: Framing | None) -> Region:
        """Return all the light that the samples of one plane can send to the next, whether it matters or not."""
        tracing, start = self.tracing, gap.start
        if frame is None:
            return tracing.across(gap, tracing.band_of(start.leaves_on or start.grid), OPTICAL)  # type: ignore[arg-type]
        if frame.bands[0].is_quadrature:
            return tracing.across(gap, self._rays(gap, frame), gap.frame)

        def held(ends: tuple[float, float], band: Band) -> polygons.Polygon:
            half = band.half_width + band.roll_off
            window = ends[0] - band.margin, ends[1] + band.margin
            return polygons.box(window, (band.tilt - half, band.tilt + half), band.curvature, sum(ends) / 2)

        return tracing.across(gap, each(held, frame.window, frame.bands), OPTICAL)

    def _rays(self, gap: Gap, frame: Framing) -> Region:
        """Return the rays from a frame's window to the next plane's, as they leave."""
        target = grid_box(gap.end.grid) if gap.end.grid else self.frames[gap.end.name].window

        def rays(own: tuple[float, float], other: tuple[float, float]) -> polygons.Polygon:
            return polygons.hull((x, (end - a * x) / b) for a, b, _, _ in gap.matrices for x in own for end in other)

        return each(rays, frame.window, target)

    def _arriving(self, plane: Plane, instead: tuple[Gap, Framing] | None = None) -> Region:
        """Return the light in a plane's window, with its smooth factors, in the frame behind it."""
        frames = [
            instead[1] if instead and gap is instead[0] else self.frames.get(gap.start.name) for gap in plane.into
        ]
        window = self.frames[plane.name].window
        parts = [
            within(region, window) for region in (self.tracing.emitted(plane), *map(self._sent, plane.into, frames))
        ]
        return self.tracing.through(plane, union(*parts), plane.after)

    def _may_sum(self, plane: Plane) -> bool:
        """Whether its samples may be mere nodes of a quadrature, since nothing looks between them."""
        is_simple = not (plane.is_observed or plane.is_in_loop or plane.last.flip) and plane.last.is_local
        return is_simple and all(
            gap.link.edge.formalism is None
            and (gap.end.grid is None or not plane.is_vector)
            and min(b for _, b, _, _ in gap.matrices) * max(b for _, b, _, _ in gap.matrices) > 0
            for gap in plane.out_of
        )

    def _cheaper(self, plane: Plane, arriving: Region) -> Framing:
        carried = self.frames[plane.name]
        seconds = self._seconds(plane, carried, arriving)
        if (
            seconds < _QUICK_SECONDS
            or seconds <= self._seconds(plane, carried.as_quadrature, arriving, seconds) < math.inf
        ):
            return carried
        return carried.as_quadrature

    def _seconds(self, plane: Plane, frame: Framing, arriving: Region, enough: float = math.inf) -> float:
        """Return the cost of a plane, of the steps from it, and of the planes that those reach."""
        grid, bench = frame.grid(self._rates(plane, frame, arriving)), self.tracing.bench
        seconds = _SECONDS_PER_SAMPLE * math.prod(grid.shape)
        for gap in plane.out_of if seconds < enough else ():
            end, target = gap.end, gap.end.grid
            if target is None:
                light, own = self._arriving(end, (gap, frame)), self.frames[end.name]
                options = [own, own.as_quadrature] if self._may_sum(end) else [own]
                target = min(
                    (item.grid(self._rates(end, item, light)) for item in options),
                    key=lambda grid: math.prod(grid.shape),
                )
            layout = Layout(grid, real(self.tracing.shortest), gap.frame.index, (), False, bench.dtype, bench.device)
            try:
                distance = real(max(span(gap.link.edge.distance), key=abs))
                seconds += gap.link.edge.propagator.plan_step(layout, distance, target).seconds or 0.0
            except OptisysError:  # grazing waves
                return 1e30
            seconds += 2 * _SECONDS_PER_SAMPLE * math.prod(target.shape)
        return seconds

    def _rates(self, plane: Plane, frame: Framing, arriving: Region) -> tuple[float, float]:
        tracing, is_hard = self.tracing, self.tracing.is_hard(plane)
        optical = turned(arriving, plane.after, OPTICAL)
        is_sum = frame.bands[0].is_quadrature
        gaps = [self._summed_gap(plane, gap, frame, arriving) for gap in plane.out_of] if is_sum else []
        rates = []
        for number, (part, ends, band) in enumerate(zip(optical, frame.window, frame.bands, strict=True)):
            carrier = polygons.box(ends, (band.tilt, band.tilt), band.curvature, sum(ends) / 2)
            offset, thickness, roll_off = (
                polygons.farthest_apart(part, carrier),
                polygons.farthest_apart(part, part),
                band.roll_off,
            )
            gap = max(item[number] for item in gaps) if is_sum else offset + band.half_width
            gap += roll_off * any(band.tapers) * bool(plane.out_of)
            gap += sum(item.detail for item in plane.continua) * tracing.longest
            needs = [2 * gap + roll_off if is_hard else gap + roll_off]
            if plane in tracing.tracked and (
                tracing.is_whole(plane) or not all(item.keeps_power or not item.smooth for item in plane.continua)
            ):
                needs.append(2 * thickness + roll_off if is_hard else thickness)
            if plane.is_observed or plane.is_plain:
                needs.append(2 * max(offset, band.half_width * is_hard) + roll_off)
            if plane.is_observed:
                beam = turned(tracing.needs[plane].beam, plane.after, OPTICAL)[number]
                is_loose = plane.holds_beam and not plane.last.integrates
                needs.append(
                    thickness
                    + (min(polygons.farthest_apart(beam, beam), thickness) if is_loose else thickness)
                    + roll_off
                )
            if plane.last.is_shown and plane.last.spread:
                spread = plane.last.spread(tracing.effort.error)[number] * tracing.longest
                needs.append(spread + max(spread, *map(abs, extent(part, 0.0))))
            rates.append(max(needs) / tracing.shortest)
        return rates[0], rates[1]

    def _summed_gap(self, plane: Plane, gap: Gap, frame: Framing, arriving: Region) -> list[float]:
        """Return the greatest difference in n·sin θ between the light and the kernel toward the next window."""
        light, rays = turned(arriving, plane.after, gap.frame), self._rays(gap, frame)
        apart = list(map(polygons.farthest_apart, light, rays))
        if gap.frame.is_paraxial:
            return [gap.frame.index * item for item in apart]
        x, y = (
            max(map(abs, (*extent(first, 0.0), *extent(second, 0.0))))
            for first, second in zip(light, rays, strict=True)
        )
        skew, depth = min(x * y, 0.2), min(abs(b) for _, b, _, _ in gap.matrices)
        near_field = uncertainty(frame.bands[0].error) * self.tracing.longest / (2 * depth)
        return [
            math.hypot(gap.frame.index * min(own + skew * other, 2), near_field) for own, other in (apart, apart[::-1])
        ]
