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
from optisys.sampling.regions import EMPTY, N_SIN_THETA, DirectionUnits, Region, deflected, on_both_axes, union, within
from optisys.sampling.window_and_carrier import SLACK, WindowAndCarrier, choose_window

_SECONDS_PER_SAMPLE = 6e-8  # of the elements on a plane
_QUICK_SECONDS = 0.004
_MOST_SKEW = 0.2  # the greatest change of sin θ along one axis with tan θ along the other


class GridChoice:
    """Chooses the grid of each plane. Given the windows and carriers of an earlier plan, it finds only the rates.

    Attributes:
        rates: the samples per metre that each plane needs.
        seconds: the estimated time of the steps whose route was chosen.
    """

    def __init__(
        self, tracing: PhaseSpaceTrace, windows_and_carriers: dict[str, WindowAndCarrier] | None = None
    ) -> None:
        self.tracing = tracing
        planes = [plane for plane in tracing.planes if plane.grid is None]
        self.windows_and_carriers = windows_and_carriers or {
            plane.name: choose_window(tracing, plane) for plane in planes
        }
        self.rates: dict[str, tuple[float, float]] = {}
        self.grids: dict[str, Grid] = {}
        self.seconds = 0.0
        for plane in planes:
            entering = self._entering(plane)
            if windows_and_carriers is None and self._may_sum(plane):
                self.windows_and_carriers[plane.name] = self._cheaper(plane, entering)
            self.rates[plane.name] = rates = self._rates(plane, self.windows_and_carriers[plane.name], entering)
            self.grids[plane.name] = self.windows_and_carriers[plane.name].grid((SLACK * rates[0], SLACK * rates[1]))

    def _sent(self, gap: Gap, chosen: WindowAndCarrier | None) -> Region:
        """Return all the light that the samples of one plane can send to the next, whether it matters or not."""
        tracing, start = self.tracing, gap.start
        if chosen is None:
            return tracing.across(gap, tracing.band_of(start.leaves_on or start.grid), N_SIN_THETA)  # type: ignore[arg-type]
        if chosen.bands[0].is_quadrature:
            return tracing.across(gap, self._rays(gap, chosen), gap.units)

        stretch, sphere = 1.0, chosen.bands[0].sphere
        if sphere:  # its directions are slopes
            pairs = zip(chosen.window, chosen.bands, strict=True)
            slopes = (abs(band.tilt) + abs(band.curvature) * polygons.width(ends) / 2 for ends, band in pairs)
            stretch = (1 + max(slopes) ** 2) ** 1.5 / sphere

        def held(ends: tuple[float, float], band: Band) -> polygons.Polygon:
            half = (band.half_width + band.roll_off) * stretch
            window = ends[0] - band.margin, ends[1] + band.margin
            return polygons.box(window, (band.tilt - half, band.tilt + half), band.curvature, sum(ends) / 2)

        return tracing.across(
            gap, on_both_axes(held, chosen.window, chosen.bands), start.after if sphere else N_SIN_THETA
        )

    def _rays(self, gap: Gap, chosen: WindowAndCarrier) -> Region:
        """Return the rays from a plane's window to the next plane's, as they leave."""
        target = grid_box(gap.end.grid) if gap.end.grid else self.windows_and_carriers[gap.end.name].window

        def rays(own: tuple[float, float], other: tuple[float, float]) -> polygons.Polygon:
            return polygons.hull((x, (end - a * x) / b) for a, b, _, _ in gap.matrices for x in own for end in other)

        return on_both_axes(rays, chosen.window, target)

    def _entering(self, plane: Plane, instead: tuple[Gap, WindowAndCarrier] | None = None) -> Region:
        """Return the light that enters a plane's window."""
        windows_and_carriers = [
            instead[1] if instead and gap is instead[0] else self.windows_and_carriers.get(gap.start.name)
            for gap in plane.into
        ]
        window = self.windows_and_carriers[plane.name].window
        parts = [
            within(region, window)
            for region in (self.tracing.emitted(plane), *map(self._sent, plane.into, windows_and_carriers))
        ]
        return union(*parts)

    def _behind(self, plane: Plane, entering: Region) -> Region:
        """Return that light with the plane's smooth factors, in the units behind it."""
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
        carried = self.windows_and_carriers[plane.name]
        seconds = self._seconds(plane, carried, entering)
        summed = (
            math.inf if seconds < _QUICK_SECONDS else self._seconds(plane, carried.as_quadrature, entering, seconds)
        )
        self.seconds += min(seconds, summed)
        return carried if seconds <= summed else carried.as_quadrature

    def _seconds(self, plane: Plane, chosen: WindowAndCarrier, entering: Region, enough: float = math.inf) -> float:
        """Return the cost of a plane, of the steps from it, and of the planes that those reach."""
        grid, bench = chosen.grid(self._rates(plane, chosen, entering)), self.tracing.bench
        seconds = _SECONDS_PER_SAMPLE * math.prod(grid.shape)
        for gap in plane.out_of if seconds < enough else ():
            end, target = gap.end, gap.end.grid
            if target is None:
                light, own = self._entering(end, (gap, chosen)), self.windows_and_carriers[end.name]
                options = [own, own.as_quadrature] if self._may_sum(end) else [own]
                target = min(
                    (item.grid(self._rates(end, item, light)) for item in options),
                    key=lambda grid: math.prod(grid.shape),
                )
            layout = Layout(grid, real(self.tracing.shortest), gap.units.index, (), False, bench.dtype, bench.device)
            try:
                distance = real(max(span(gap.link.edge.distance), key=abs))
                seconds += gap.link.edge.propagator.plan_step(layout, distance, target).seconds or 0.0
            except OptisysError:  # grazing waves
                return 1e30
            seconds += 2 * _SECONDS_PER_SAMPLE * math.prod(target.shape)
        return seconds

    def _rates(self, plane: Plane, chosen: WindowAndCarrier, entering: Region) -> tuple[float, float]:
        """Return the samples per metre along x and y: the most that the step, the power or any reading needs."""
        tracing, has_patch, sensor = self.tracing, self.tracing.has_patch(plane), plane.last
        arriving = self._behind(plane, entering)
        optical, is_sum = deflected(arriving, plane.after, N_SIN_THETA), chosen.bands[0].is_quadrature
        x, y = (
            polygons.box(ends, (band.tilt,) * 2, band.curvature, sum(ends) / 2)
            for ends, band in zip(chosen.window, chosen.bands, strict=True)
        )
        offsets = (
            _direction_difference(arriving, (x, y), plane.after)
            if chosen.bands[0].sphere
            else _direction_difference(optical, (x, y), N_SIN_THETA)
        )
        thicknesses, beams = (
            _local_bandwidth(region, plane.after)
            for region in (arriving, tracing.supports[plane].beam if plane.is_observed else EMPTY)
        )
        sums = [self._summed_gap(plane, gap, chosen, entering, arriving) for gap in plane.out_of] if is_sum else []
        is_lossy = not all(item.keeps_power or not item.smooth for item in plane.continua)
        rates = []
        for number, (band, offset, thickness) in enumerate(zip(chosen.bands, offsets, thicknesses, strict=True)):
            has_edge = tracing.scatters_along(plane, number) and not has_patch
            if sensor.depth:  # rays that are apart in this plane may cross in another
                thickness = polygons.width(extent(optical[number], 0.0))
            bandwidth = max(item[number] for item in sums) if is_sum else offset + band.half_width
            bandwidth += band.roll_off * any(band.tapers) * bool(plane.out_of)
            bandwidth += (detail := sum(item.detail for item in plane.continua) * tracing.longest)
            needed = [(2 * bandwidth if has_edge else bandwidth) + band.roll_off]
            if plane in tracing.tracked and (tracing.is_whole(plane) or is_lossy):  # to integrate the power
                needed.append(2 * thickness + band.roll_off if has_edge else thickness)
            if plane.is_observed or plane.needs_plain_samples or has_patch:  # to interpolate the field
                needed.append(2 * max(offset + detail, band.half_width * (has_edge or has_patch)) + band.roll_off)
            if plane.is_observed:  # and the irradiance, in which faint light hardly beats with faint light
                is_loose = plane.holds_beam and not sensor.integrates
                needed.append(thickness + (min(beams[number], thickness) if is_loose else thickness) + band.roll_off)
            if sensor.is_shown and sensor.spread:  # to integrate the product with a mode
                spread = sensor.spread(tracing.budget.error)[number] * tracing.longest
                steepest = max(map(abs, extent(optical[number], 0.0)))
                needed.append(
                    2 * (spread + steepest) + band.roll_off if sensor.integrates else spread + max(spread, steepest)
                )
            rates.append(max(needed) / tracing.shortest)
        return rates[0], rates[1]

    def _summed_gap(
        self, plane: Plane, gap: Gap, chosen: WindowAndCarrier, entering: Region, arriving: Region
    ) -> list[float]:
        """Return the greatest difference in n·sin θ between the light and the kernel toward the next window.

        A lens turns both alike, so that holds before it too, where the bound is closer for a steep cone.
        """
        rays = self._rays(gap, chosen)
        apart = _direction_difference(deflected(arriving, plane.after, gap.units), rays, gap.units)
        if not gap.units.is_paraxial and any(item.slope for item in plane.continua):
            before = self.tracing.through(plane, deflected(rays, gap.units, plane.after), N_SIN_THETA, back=True)
            apart = list(
                map(
                    min,
                    apart,
                    _direction_difference(deflected(entering, plane.before, N_SIN_THETA), before, N_SIN_THETA),
                )
            )
        depth = min(abs(b) for _, b, _, _ in gap.matrices)
        near_field = taper_space_bandwidth(chosen.bands[0].error) * self.tracing.longest / (2 * depth)
        return apart if gap.units.is_paraxial else [math.hypot(item, near_field) for item in apart]


def _direction_difference(first: Region, second: Region, units: DirectionUnits) -> list[float]:
    """Return a bound on the difference in n·sin θ between two regions at one place, along x and y."""
    apart = list(map(polygons.farthest_apart, first, second))
    if units.is_paraxial:
        return [units.index * item for item in apart]
    x, y = (max(map(abs, (*extent(a, 0.0), *extent(b, 0.0)))) for a, b in zip(first, second, strict=True))
    return [units.index * min(own + min(x * y, _MOST_SKEW) * other, 2) for own, other in (apart, apart[::-1])]


def _local_bandwidth(region: Region, units: DirectionUnits) -> list[float]:
    """Return a bound on the range of n·sin θ at one place. Slopes are better for a cone, and sines at a focus."""
    optical = deflected(region, units, N_SIN_THETA)
    return list(
        map(min, _direction_difference(region, region, units), _direction_difference(optical, optical, N_SIN_THETA))
    )
