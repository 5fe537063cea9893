"""What each plane and each gap of a symmetric bench does to its rays."""

import functools
import math
from collections.abc import Mapping

import networkx as nx

from optisys.numerics.tapers import taper_space_bandwidth
from optisys.numerics.tensors import span
from optisys.planning.bench import Bench
from optisys.sampling import polygons
from optisys.sampling.flux import nodes_on_flux
from optisys.sampling.planes import Gap, Plane, upstream
from optisys.sampling.polygons import Polygon
from optisys.sampling.regions import N_SIN_THETA, DirectionUnits
from optisys.sampling.symmetric import meridian
from optisys.sampling.symmetric.meridian import RayPolygon, converted, every_direction, joined, reach, turned, within
from optisys.sampling.symmetric.profiles import Profile, RoundProfile, terms_on
from optisys.sampling.symmetric.survey import UnsuitedBasis


class AxisRays:
    """Follows the rays along a radius or along one axis. The planes are in the order of the light.

    Attributes:
        product: the least of a taper's width in m and the blur in n·sin θ that it causes. A vortex adds its own.
        tracked: the planes whose power some detector needs.
        on_flux: the nodes whose polarised light is held as flux amplitudes.
        loop: the planes that lie in loops.
        needs_limits: whether rays that pass far wide of the light would blur those near it, as behind a rimless lens.
    """

    def __init__(self, bench: Bench, planes: Mapping[Plane, Profile], error: float) -> None:
        self.planes, self.error, (self.shortest, self.longest) = planes, error, span(bench.wavelength)
        self.origin, is_vector = next(iter(planes.values())).origin, any(plane.is_vector for plane in planes)
        self.on_flux = nodes_on_flux(bench, list(planes), lambda _: True, lambda _: False) if is_vector else set()
        charge = sum(abs(item.order) for item in next(iter(planes.values())).nodes.values())
        self.product = (taper_space_bandwidth(error) + charge / math.pi) * self.longest
        self.tracked = {item for plane in planes if plane.needs_power for item in upstream(plane)}
        if any(terms_on(plane) > 1 for plane in self.tracked if not isinstance(planes[plane], RoundProfile)):
            raise UnsuitedBasis  # the lines do not hold the power of terms that interfere
        self.loop = [plane for plane in planes if plane.is_in_loop]
        unbounded = (gap for plane in self.loop if not planes[plane].bounds_loop for gap in plane.out_of)
        if not nx.is_directed_acyclic_graph(nx.DiGraph([(gap.start, gap.end) for gap in unbounded])):
            raise UnsuitedBasis
        self.has_lens = any(gap.tracers for plane in planes for gap in plane.out_of)
        self.needs_limits = self.has_lens or any(
            own.has_slope or any(len({*gap.matrices}) > 1 for gap in plane.into + plane.out_of)
            for plane, own in planes.items()
            if own.opening == math.inf and plane.into and plane.out_of
        )
        for source in (plane.continua[0] for plane in planes if plane.is_source and plane.is_vector):
            if source.spread and (max(source.spread(0.1)) * self.longest) ** 2 > error:
                raise UnsuitedBasis  # so narrow a beam gets its flux from its plane waves, on a Cartesian grid

    @property
    def trips(self) -> int:
        """The passes through the planes after which each has had light from all those that lead to it."""
        place = {plane: number for number, plane in enumerate(self.loop)}
        return 1 + sum(place.get(gap.end, math.inf) <= place[plane] for plane in self.loop for gap in plane.out_of)

    def beams(self, cycles: float) -> dict[Plane, Polygon]:
        """Return the beam on each plane, if each edge scatters it by some cycles across its light."""
        leaving = dict[Plane, Polygon]()
        for plane, own in [*self.planes.items()] * self.trips:
            parts = [
                part
                for gap in plane.into
                if gap.start in leaving
                for part in self.across(gap, [RayPolygon(leaving[gap.start])], gap.start.after, True)
            ]
            light = within(
                joined(part.polygon for part in (*parts, *self.emitted(plane, 100 * self.error))), own.opening
            )
            zone, finest = own.lit_zone(radius := reach(light))
            scatter = cycles * self.longest / min(finest or math.inf, 2 * radius) if zone or own.has_cusp else 0.0
            leaving[plane] = self.through(plane, light, plane.after, scatter=scatter)
        return leaving

    @functools.cached_property
    def whole(self) -> dict[Plane, float]:
        """The radius within which a plane must hold all its light, for its power.

        Free space keeps the power, so it is found afresh only on the last plane with an opening, and behind that.
        """
        radii, is_needed = {}, dict[Plane, bool]()
        for plane, own in reversed([*self.planes.items()] * self.trips):
            onward = (is_needed.get(gap.end) and self.planes[gap.end].opening == math.inf for gap in plane.out_of)
            is_needed[plane] = plane.needs_power or any(onward)
            is_endless, smooth = plane.is_source and plane.continua[0].power is None, plane.continua[plane.is_source :]
            is_lossy = plane.is_vector and any(item.smooth and not item.keeps_power for item in smooth)
            is_summed = plane.is_source and not is_endless and not isinstance(own, RoundProfile)  # along each axis
            if own.opening < math.inf and (is_needed[plane] or is_endless or plane.last.obliquity):
                radii[plane] = own.opening
            elif is_needed[plane] and (len(plane.into) > 1 or is_lossy or is_summed or not own.is_clear_outside):
                radii[plane] = math.inf
            elif is_needed[plane] and len(own.edges):
                radii[plane] = float(own.edges.max())
        return radii

    def emitted(self, plane: Plane, error: float) -> list[RayPolygon]:
        """Return the light that starts on a plane, before its tilt and its edges; or that which fills a loop's rim."""
        if not (plane.is_source or self.planes[plane].bounds_loop):
            return []
        if plane.is_source and plane.continua[0].extent:
            radius, frequency, offset = self.planes[plane].source(error)
            light = polygons.widened(meridian.ellipse(radius, frequency * self.longest), offset, 0.0)
        else:
            radius = min(self.planes[plane].opening, meridian.ENDLESS)
            light = polygons.box((-radius, radius), (-0.05 * self.longest / radius, 0.05 * self.longest / radius))
        return [RayPolygon(turned(light, N_SIN_THETA, plane.before))]

    def through(
        self, plane: Plane, light: Polygon, units: DirectionUnits, back: bool = False, scatter: float = 0.0
    ) -> Polygon:
        """Return rays behind a plane's smooth factors, or before them."""
        own = self.planes[plane]
        scatter += own.spread(self.error) * self.longest

        def turning(x: polygons.Values) -> polygons.Values:
            return -own.turning(x)[::-1] if back else own.turning(x)

        return turned(light, plane.after if back else plane.before, units, turning if own.has_slope else None, scatter)

    def scattered(
        self, plane: Plane, parts: list[RayPolygon], units: DirectionUnits, cycles: float
    ) -> list[RayPolygon]:
        """Return light with what a plane's edges and its cusp make of it. Past some cycles it is far."""
        own, found, covered = self.planes[plane], list[RayPolygon](), 0.0
        for is_far in (False, True):
            some = [part.polygon for part in parts if part.is_far == is_far and part.polygon]
            zone, finest = own.lit_zone(max(map(reach, some), default=-1.0))
            found += [RayPolygon(polygon, is_far) for polygon in some if reach(polygon) > zone * (1 + 1e-9)]
            if some and own.has_cusp:
                found.append(RayPolygon(every_direction(self.longest / 100, units), is_far))
            if zone and (own.is_patterned or cycles == math.inf):
                found.append(RayPolygon(every_direction(zone, units), is_far))
            elif zone > covered:
                lit, covered = joined(within(polygon, zone) for polygon in some), zone
                found.append(RayPolygon(turned(lit, units, units, scatter=cycles * self.longest / finest), is_far))
                found += [] if is_far else [RayPolygon(every_direction(zone, units), True)]
        return found

    def across(self, gap: Gap, parts: list[RayPolygon], units: DirectionUnits, is_traced: bool) -> list[RayPolygon]:
        """Return rays that leave a plane in some units, as they reach the next."""
        parts = meridian.across(gap, converted(parts, units, gap.units), self.origin if is_traced else None)
        return converted(parts, gap.units, gap.end.before)
