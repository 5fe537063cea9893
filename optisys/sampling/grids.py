"""From what each plane must hold to its pitch.

A sum over samples is the integral if no frequency of the integrand, light × element × kernel, reaches the sampling
rate. So the pitch follows from the greatest difference between a direction that arrives and one that must leave; a hard
edge, which is drawn with that band, doubles it.
"""

import math

from optisys.fields.band import Band
from optisys.fields.grid import Grid
from optisys.fields.layout import Layout
from optisys.numerics.tapers import taper_space_bandwidth
from optisys.numerics.tensors import real, span
from optisys.runtime.errors import OptisysError
from optisys.sampling import polygons
from optisys.sampling.phase_space_trace import PhaseSpaceTrace
from optisys.sampling.planes import Gap, Plane, grid_box
from optisys.sampling.polygons import extent
from optisys.sampling.regions import EMPTY, OPTICAL, DirectionUnits, Region, deflected, on_both_axes, union, within
from optisys.sampling.window_and_carrier import SLACK, WindowAndCarrier, choose_window

_SECONDS_PER_SAMPLE = 6e-8  # of the elements on a plane
_QUICK_SECONDS = 0.004
_MOST_SKEW = 0.2  # the greatest change of sin θ along one axis with tan θ along the other


class GridChoice:
    """Chooses the grid of each plane. With the `frames` of an earlier plan, it only finds the rates that those need.

    Attributes:
        rates: the samples per metre that each plane needs.
        seconds: the estimated time of the steps whose route was chosen.
    """

    def __init__(self, tracing: PhaseSpaceTrace, frames: dict[str, WindowAndCarrier] | None = None) -> None:
        self.tracing = tracing
        chosen = [plane for plane in tracing.planes if plane.grid is None]
        self.frames = frames or {plane.name: choose_window(tracing, plane) for plane in chosen}
        self.rates: dict[str, tuple[float, float]] = {}
        self.grids: dict[str, Grid] = {}
        self.seconds = 0.0
        for plane in chosen:
            entering = self._entering(plane)
            if frames is None and self._may_sum(plane):
                self.frames[plane.name] = self._cheaper(plane, entering)
            self.rates[plane.name] = rates = self._rates(plane, self.frames[plane.name], entering)
            self.grids[plane.name] = self.frames[plane.name].grid((SLACK * rates[0], SLACK * rates[1]))

    def _sent(self, gap: Gap, frame: WindowAndCarrier | None) -> Region:
        """Return all the light that the samples of one plane can send to the next, whether it matters or not."""
        tracing, start = self.tracing, gap.start
        if frame is None:
            return tracing.across(gap, tracing.band_of(start.leaves_on or start.grid), OPTICAL)  # type: ignore[arg-type]
        if frame.bands[0].is_quadrature:
            return tracing.across(gap, self._rays(gap, frame), gap.frame)

        stretch, sphere = 1.0, frame.bands[0].sphere
        if sphere:  # its directions are slopes
            pairs = zip(frame.window, frame.bands, strict=True)
            slopes = (abs(band.tilt) + abs(band.curvature) * polygons.width(ends) / 2 for ends, band in pairs)
            stretch = (1 + max(slopes) ** 2) ** 1.5 / sphere

        def held(ends: tuple[float, float], band: Band) -> polygons.Polygon:
            half = (band.half_width + band.roll_off) * stretch
            window = ends[0] - band.margin, ends[1] + band.margin
            return polygons.box(window, (band.tilt - half, band.tilt + half), band.curvature, sum(ends) / 2)

        return tracing.across(gap, on_both_axes(held, frame.window, frame.bands), start.after if sphere else OPTICAL)

    def _rays(self, gap: Gap, frame: WindowAndCarrier) -> Region:
        """Return the rays from a frame's window to the next plane's, as they leave."""
        target = grid_box(gap.end.grid) if gap.end.grid else self.frames[gap.end.name].window

        def rays(own: tuple[float, float], other: tuple[float, float]) -> polygons.Polygon:
            return polygons.hull((x, (end - a * x) / b) for a, b, _, _ in gap.matrices for x in own for end in other)

        return on_both_axes(rays, frame.window, target)

    def _entering(self, plane: Plane, instead: tuple[Gap, WindowAndCarrier] | None = None) -> Region:
        """Return the light that enters a plane's window."""
        frames = [
            instead[1] if instead and gap is instead[0] else self.frames.get(gap.start.name) for gap in plane.into
        ]
        window = self.frames[plane.name].window
        parts = [
            within(region, window) for region in (self.tracing.emitted(plane), *map(self._sent, plane.into, frames))
        ]
        return union(*parts)

    def _behind(self, plane: Plane, entering: Region) -> Region:
        """Return that light with the plane's smooth factors, in the frame behind it."""
        behind = self.tracing.through(plane, entering, plane.after)
        return union(behind, deflected(entering, plane.before, plane.after)) if plane.refracts else behind

    def _may_sum(self, plane: Plane) -> bool:
        """Whether its samples may be mere nodes of a quadrature, since nothing looks between them."""
        is_simple = (
            not (plane.is_observed or plane.is_in_loop or plane.last.flip or plane.refracts) and plane.last.is_local
        )
        return (
            is_simple
            and not self.tracing.has_patch(plane)
            and all(
                gap.link.edge.formalism is None
                and not gap.tracers
                and (gap.end.grid is None or not plane.is_vector)
                and min(b for _, b, _, _ in gap.matrices) * max(b for _, b, _, _ in gap.matrices) > 0
                for gap in plane.out_of
            )
        )

    def _cheaper(self, plane: Plane, entering: Region) -> WindowAndCarrier:
        carried = self.frames[plane.name]
        seconds = self._seconds(plane, carried, entering)
        summed = (
            math.inf if seconds < _QUICK_SECONDS else self._seconds(plane, carried.as_quadrature, entering, seconds)
        )
        self.seconds += min(seconds, summed)
        return carried if seconds <= summed else carried.as_quadrature

    def _seconds(self, plane: Plane, frame: WindowAndCarrier, entering: Region, enough: float = math.inf) -> float:
        """Return the cost of a plane, of the steps from it, and of the planes that those reach."""
        grid, bench = frame.grid(self._rates(plane, frame, entering)), self.tracing.bench
        seconds = _SECONDS_PER_SAMPLE * math.prod(grid.shape)
        for gap in plane.out_of if seconds < enough else ():
            end, target = gap.end, gap.end.grid
            if target is None:
                light, own = self._entering(end, (gap, frame)), self.frames[end.name]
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

    def _rates(self, plane: Plane, frame: WindowAndCarrier, entering: Region) -> tuple[float, float]:
        tracing, has_patch, sensor = self.tracing, self.tracing.has_patch(plane), plane.last
        arriving = self._behind(plane, entering)
        optical, is_sum = deflected(arriving, plane.after, OPTICAL), frame.bands[0].is_quadrature
        x, y = (
            polygons.box(ends, (band.tilt,) * 2, band.curvature, sum(ends) / 2)
            for ends, band in zip(frame.window, frame.bands, strict=True)
        )
        offsets = _apart(arriving, (x, y), plane.after) if frame.bands[0].sphere else _apart(optical, (x, y), OPTICAL)
        thicknesses, beams = (
            _thickness(region, plane.after)
            for region in (arriving, tracing.supports[plane].beam if plane.is_observed else EMPTY)
        )
        sums = [self._summed_gap(plane, gap, frame, entering, arriving) for gap in plane.out_of] if is_sum else []
        is_lossy = not all(item.keeps_power or not item.smooth for item in plane.continua)
        rates = []
        for number, (band, offset, thickness) in enumerate(zip(frame.bands, offsets, thicknesses, strict=True)):
            has_illuminated_edge = tracing.scatters_along(plane, number) and not has_patch
            if sensor.depth:  # rays that are apart in this plane may cross in another
                thickness = polygons.width(extent(optical[number], 0.0))
            gap = max(item[number] for item in sums) if is_sum else offset + band.half_width
            gap += band.roll_off * any(band.tapers) * bool(plane.out_of)
            gap += (detail := sum(item.detail for item in plane.continua) * tracing.longest)
            supports = [(2 * gap if has_illuminated_edge else gap) + band.roll_off]
            if plane in tracing.tracked and (tracing.is_whole(plane) or is_lossy):  # to integrate the power
                supports.append(2 * thickness + band.roll_off if has_illuminated_edge else thickness)
            if plane.is_observed or plane.is_plain or has_patch:  # to interpolate the field
                supports.append(
                    2 * max(offset + detail, band.half_width * (has_illuminated_edge or has_patch)) + band.roll_off
                )
            if plane.is_observed:  # and the irradiance, in which faint light hardly beats with faint light
                is_loose = plane.holds_beam and not sensor.integrates
                supports.append(thickness + (min(beams[number], thickness) if is_loose else thickness) + band.roll_off)
            if sensor.is_shown and sensor.spread:  # to integrate the product with a mode
                spread = sensor.spread(tracing.budget.error)[number] * tracing.longest
                steepest = max(map(abs, extent(optical[number], 0.0)))
                supports.append(
                    2 * (spread + steepest) + band.roll_off if sensor.integrates else spread + max(spread, steepest)
                )
            rates.append(max(supports) / tracing.shortest)
        return rates[0], rates[1]

    def _summed_gap(
        self, plane: Plane, gap: Gap, frame: WindowAndCarrier, entering: Region, arriving: Region
    ) -> list[float]:
        """Return the greatest difference in n·sin θ between the light and the kernel toward the next window.

        A lens turns both alike, so that holds before it too, where the bound is closer for a steep cone.
        """
        rays = self._rays(gap, frame)
        apart = _apart(deflected(arriving, plane.after, gap.frame), rays, gap.frame)
        if not gap.frame.is_paraxial and any(item.slope for item in plane.continua):
            before = self.tracing.through(plane, deflected(rays, gap.frame, plane.after), OPTICAL, back=True)
            apart = list(map(min, apart, _apart(deflected(entering, plane.before, OPTICAL), before, OPTICAL)))
        depth = min(abs(b) for _, b, _, _ in gap.matrices)
        near_field = taper_space_bandwidth(frame.bands[0].error) * self.tracing.longest / (2 * depth)
        return apart if gap.frame.is_paraxial else [math.hypot(item, near_field) for item in apart]


def _apart(first: Region, second: Region, frame: DirectionUnits) -> list[float]:
    """Return a bound on the difference in n·sin θ between two regions at one place, along x and y."""
    apart = list(map(polygons.farthest_apart, first, second))
    if frame.is_paraxial:
        return [frame.index * item for item in apart]
    x, y = (max(map(abs, (*extent(a, 0.0), *extent(b, 0.0)))) for a, b in zip(first, second, strict=True))
    return [frame.index * min(own + min(x * y, _MOST_SKEW) * other, 2) for own, other in (apart, apart[::-1])]


def _thickness(region: Region, frame: DirectionUnits) -> list[float]:
    """Return a bound on the range of n·sin θ at one place. Slopes are better for a cone, and sines at a focus."""
    optical = deflected(region, frame, OPTICAL)
    return list(map(min, _apart(region, region, frame), _apart(optical, optical, OPTICAL)))
