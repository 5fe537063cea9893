"""How far out each plane, and how far up each spectrum, must hold the light.

Light matters where what the sources send overlaps what the detectors accept, and a lit edge scatters it in every
direction. That is geometry alone, so it holds however bright the light is, and for a derivative's light too. A taper
blurs what it cuts, and so starts where the overlap ends once that is blurred by as much.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from optisys.contracts.rings import Cutoff
from optisys.numerics.tensors import span
from optisys.sampling import polygons
from optisys.sampling.planes import Gap, Plane
from optisys.sampling.polygons import Polygon
from optisys.sampling.regions import N_SIN_THETA, STEEPEST, DirectionUnits
from optisys.sampling.symmetric import meridian, routes
from optisys.sampling.symmetric.meridian import (
    RayPolygon,
    Unbounded,
    converted,
    every_direction,
    joined,
    optical,
    reach,
    rounded_up,
    steepest,
    turned,
    within,
)
from optisys.sampling.symmetric.rays import AxisRays
from optisys.sampling.symmetric.routes import Chirp, StepLight

_GRAZING = 0.998  # the sine by which a spectrum must have ended
_LENS_BLUR = 0.04  # of the light's radius: its roll-off must leave it on the surfaces of a lens

Pairs = list[tuple[Polygon, Polygon]]
"""Of light that is sent, and light that is accepted."""


@dataclass(frozen=True)
class PlaneExtent:
    """What one plane holds. Its `light` is that behind its smooth factors, in the units behind it."""

    radius: float
    taper: Cutoff
    light: Polygon


@dataclass(frozen=True)
class StepBand:
    """What one step holds. Directions are n·sin θ, once its chirp is taken out.

    Attributes:
        own: the greatest direction of the light on the first plane.
        depth: the distance over which the light travels, without the magnification.
        top: the greatest direction in the spectrum. A step with none sums its kernel, and counts directions from those
            toward the centre of its last plane.
        reach: the radius that holds the light on the last plane.
        needed: the greatest direction that matters, without any blur.
    """

    own: float
    depth: float
    top: float | None = None
    roll_off: Cutoff = None
    magnification: float = 1.0
    curvature: float | None = None
    reach: float = math.inf
    needed: float = math.inf


class Supports:
    """The discs and the spectra of one plan.

    Args:
        wanted: the radius out to which each observed plane needs the light.
        cycles: across an edge's light, up to which scattered light is followed if it needs a second edge to arrive.
            In a loop a rim meets its own light again and again, so there it limits only what counts toward a power.
        limits: radii that are likely to hold what matters. Without them, lenses follow their ray matrices.
        trained: the nodes at the end of an edge whose values are trained.

    Attributes:
        sent: the rays that each gap brings to its last plane.
    """

    def __init__(
        self,
        rays: AxisRays,
        wanted: Mapping[Plane, float],
        cycles: float,
        limits: Mapping[Plane, float] | None,
        trained: frozenset[str],
    ) -> None:
        self.rays, self.planes, self.product = rays, rays.planes, rays.product
        self.wanted, self.cycles, self.limits, self.trained = wanted, cycles, limits or {}, trained
        self.whole = rays.whole
        self.discs: dict[Plane, PlaneExtent] = {}
        self.spectra: dict[Gap, StepBand] = {}
        self.sent: dict[Gap, list[RayPolygon]] = {}
        self._accepted: dict[Gap, list[RayPolygon]] = {}
        self._circulating: dict[Plane, list[RayPolygon]] = {}
        for plane in reversed([*self.planes] * rays.trips):
            self._accept(plane)
        # Near light would grow with each trip round a loop. So it is fixed, and then the planes are fitted to it.
        for is_fixed in (False, True)[: 1 + bool(rays.loop)]:
            for plane in [*self.planes] * rays.trips:
                self._send(plane, is_fixed)

    def outgrown(self) -> list[Plane]:
        """Return the planes on which light matters beyond their limit."""
        radii = {plane: disc.taper[0] if disc.taper else disc.radius for plane, disc in self.discs.items()}
        return [plane for plane, radius in radii.items() if plane.out_of and radius > self.limits[plane]]

    def _accept(self, plane: Plane) -> None:
        """Find the rays that the detectors accept, as they leave the planes before this one."""
        limit, rays = min(self.planes[plane].opening, self.limits.get(plane, math.inf)), self.rays
        onward = self._onward(plane) if plane.into else []
        parts = [
            RayPolygon(rays.through(plane, within(light, limit), plane.before, back=True), far) for light, far in onward
        ]
        parts += rays.emitted(plane, rays.error) if self.planes[plane].bounds_loop else []
        parts = rays.scattered(plane, parts, plane.before, math.inf if rays.loop else self.cycles)
        parts += self._for_power(plane, plane.before, limit)
        if plane in self.wanted:
            parts.append(RayPolygon(every_direction(self.wanted[plane], plane.before)))
        for gap in plane.into:
            aimed = self._aimed(converted(parts, plane.before, gap.units), gap.inverses, gap.start)
            self._accepted[gap] = meridian.across(gap, aimed, rays.origin if self.limits else None, back=True)

    def _onward(self, plane: Plane) -> list[RayPolygon]:
        each = (converted(self._accepted.get(gap, []), gap.units, plane.after) for gap in plane.out_of)
        return [part for parts in each for part in parts]

    def _for_power(self, plane: Plane, units: DirectionUnits, limit: float = math.inf) -> list[RayPolygon]:
        """A power is right to the square of the field's error, so it needs none of the light that is far."""
        if plane not in self.whole:
            return []
        return [RayPolygon(every_direction(min(self.whole[plane], limit), units), is_far=self.cycles < math.inf)]

    def _aimed(self, parts: list[RayPolygon], matrices: Sequence[Sequence[float]], plane: Plane) -> list[RayPolygon]:
        """Return the rays of a batch of steps without those that pass far wide of a plane.

        The hull of the steepest rays at two distances would fill all that lies between them.
        """
        lengths = [b for _, b, _, _ in matrices]
        bound = min(
            self.planes[plane].opening, self.limits.get(plane, math.inf) if plane.out_of else self.wanted[plane]
        )
        if len({*lengths}) == 1 or min(lengths) * max(lengths) <= 0 or bound == math.inf:
            return parts
        length, scale, found = min(map(abs, lengths)), max(abs(a) for a, _, _, _ in matrices), []
        for light, is_far in parts:
            x = reach(light)
            most = 3 * (bound + scale * x) / length + 10 * math.sqrt(self.product / length)
            found.append(RayPolygon(polygons.overlap(light, polygons.box((-2 * x, 2 * x), (-most, most))), is_far))
        return found

    def _send(self, plane: Plane, is_fixed: bool) -> None:
        """Choose a plane's disc, and the spectra of the steps from it."""
        opening, units, rays, least = self.planes[plane].opening, plane.after, self.rays, self.wanted.get(plane, 0.0)
        arriving = [*rays.emitted(plane, rays.error), *(part for gap in plane.into for part in self.sent.get(gap, ()))]
        end = min(opening, max(reach(part.polygon) for part in arriving))
        limit = min(opening, 2 * self.limits.get(plane, math.inf)) if plane.out_of else least
        smooth = [RayPolygon(rays.through(plane, within(light, limit), units), is_far) for light, is_far in arriving]
        leaving, taper, blur = rays.scattered(plane, smooth, units, self.cycles), None, 0.0
        if self.planes[plane].bounds_loop:
            self._circulating[plane] = leaving = self._circulating[plane] if is_fixed else leaving
        if plane.out_of:
            taper, blur = self._taper(_pairs(leaving, self._onward(plane) + self._for_power(plane, units)), units, end)
        if (radius := max(taper[1] if taper else rounded_up(end) * bool(plane.out_of), least)) > meridian.ENDLESS / 4:
            raise Unbounded
        light = joined(within(part.polygon, radius) for part in smooth)
        if taper:
            leaving = [
                RayPolygon(polygons.widened(within(part, taper[1]), 0, blur), is_far) for part, is_far in leaving
            ]
        self.discs[plane] = disc = PlaneExtent(radius, taper, polygons.widened(light, 0, blur) if taper else light)
        for gap in plane.out_of:
            self._cross(gap, disc, leaving)

    def _taper(self, pairs: Pairs, units: DirectionUnits, end: float) -> tuple[Cutoff, float]:
        """Return the taper of light that ends by itself at some radius, and the blur of its directions in the units."""
        if reach(unblurred := _overlap(pairs)) > 0.9 * end:
            return None, 0.0
        product = self.product * (1.0 if units.is_paraxial else (1 + steepest(unblurred) ** 2) ** 1.5) / units.index

        def flat(blur: float) -> float:
            return reach(_overlap((polygons.widened(sent, 0, blur), accepted) for sent, accepted in pairs))

        start, width = _cheapest_cut(flat, max(reach(unblurred), self.rays.longest), steepest(unblurred), product)
        return ((start, rounded_up(start + width)), product / width) if start + width < end else (None, 0.0)

    def _cross(self, gap: Gap, disc: PlaneExtent, leaving: list[RayPolygon]) -> None:
        """Choose how a step is computed, and carry on the light that it keeps."""
        is_lens = bool(gap.tracers) and not gap.link.edge.propagator.is_exact_for_plane_waves
        rays, units, is_trained = self.rays, N_SIN_THETA if is_lens else gap.units, gap.end.names[0] in self.trained
        radius, accepted = disc.taper[1] if disc.taper else disc.radius, self._accepted[gap]
        if is_lens:
            accepted = converted(
                [RayPolygon(within(light, 2 * radius), far) for light, far in accepted], gap.units, units
            )
        leaving, whole = converted(leaving, gap.start.after, units), turned(disc.light, gap.start.after, units)
        pairs = _pairs(leaving, accepted)
        light = StepLight(whole, _overlap(pairs) or whole, radius)
        chirp = routes.lens_chirp(gap, light) if is_lens else routes.chirp_of(rays, gap, light, is_trained)
        if routes.is_summed(rays, gap, light, chirp, self.wanted.get(gap.end, 0.0), is_trained):
            own = min(routes.summed_band(gap, whole), math.inf if units.is_paraxial else 2)
            self.spectra[gap] = StepBand(units.index * own, min(abs(b) for _, b, _, _ in gap.matrices))
            self.sent[gap] = rays.across(gap, self._aimed(leaving, gap.matrices, gap.end), units, is_traced=False)
            return
        top, roll_off = self._roll_off(gap, units, light, chirp, pairs, leaving, is_lens)
        if roll_off and (gap.end.out_of or gap.tracers):  # within its window, the light on a last plane is the true one
            half = meridian.in_units(top, units) + (max(chirp.rates) - min(chirp.rates)) * radius
            kept = polygons.box((-2 * radius, 2 * radius), (-half, half), chirp.rates[0])
            blur, cut = (
                self.product / (top - roll_off[0]),
                [(polygons.overlap(part, kept), far) for part, far in leaving],
            )
            leaving = [
                RayPolygon(joined(polygons.widened(part, blur, 0, rate) for rate in chirp.rates), far)
                for part, far in cut
                if part
            ]
        self.sent[gap] = rays.across(gap, self._aimed(leaving, gap.matrices, gap.end), units, bool(self.limits))
        depth = max(abs(b) for _, b, _, _ in gap.matrices)
        if gap.tracers and self.limits:  # aberrations add to the walk of the steepest rays
            rim = [RayPolygon(polygons.box((-rays.longest, rays.longest), (-top, top)))]
            depth = max(
                depth,
                1.3 * reach(rays.across(gap, rim, N_SIN_THETA, True)[0].polygon) / meridian.in_units(top, gap.units),
            )
        outermost, own = max(reach(part.polygon) for part in self.sent[gap]), optical(chirp.band(whole), units)
        depth, needed = depth / abs(chirp.magnification), optical(steepest(light.needed), units)
        self.spectra[gap] = StepBand(own, depth, top, roll_off, *chirp[:2], outermost, needed)

    def _roll_off(
        self,
        gap: Gap,
        units: DirectionUnits,
        light: StepLight,
        chirp: Chirp,
        pairs: Pairs,
        leaving: list[RayPolygon],
        is_lens: bool,
    ) -> tuple[float, Cutoff]:
        """Return the greatest n·sin θ in a step's spectrum, and the roll-off there unless the light ends by itself."""

        def top(rays: Polygon) -> float:
            is_grazing = (direction := chirp.band(rays)) > 0.9 * STEEPEST and not units.is_paraxial
            return math.inf if is_grazing else optical(direction, units)

        def flat(blur: float) -> float:
            blurred = ((polygons.widened(sent, blur, 0, rate), other) for sent, other in pairs for rate in chirp.rates)
            return top(_overlap(blurred))

        most = math.inf if units.is_paraxial and not gap.tracers else _GRAZING * span(gap.link.index)[0]
        end, roll_off = max(top(part.polygon) for part in leaving), None
        if (needed := top(light.needed)) < min(0.9 * end, most):
            widths = self.product / (_LENS_BLUR * light.radius) * is_lens, (most - needed) / 3
            least = max(needed, self.rays.longest / light.radius)
            start, width = _cheapest_cut(flat, least, light.radius, self.product, widths)
            end, roll_off = (start + width, (start, start + width)) if start + width < end else (end, None)
        if end >= most:
            raise Unbounded
        return end, roll_off


def _cheapest_cut(
    flat: Callable[[float], float],
    unblurred: float,
    other: float,
    product: float,
    widths: tuple[float, float] = (0, math.inf),
) -> tuple[float, float]:
    """Return the start and the width of the taper that leaves about the least area in phase space.

    Args:
        flat: gives the start for a blur along the other axis of phase space.
        unblurred, other: the reach of the light with no blur, along the taper's axis and the other.
        widths: the least and the greatest.
    """
    width = min(max(math.sqrt(product * unblurred / (other + product / unblurred)), widths[0]), widths[1])
    if (start := flat(product / width)) == math.inf:
        return start, width
    better = math.sqrt(max(start - unblurred, 0) * width + product * start / (other + product / width))
    if (better := min(max(better, widths[0]), widths[1])) < 1.3 * width:
        return start, width
    return flat(product / better), better


def _pairs(sent: list[RayPolygon], accepted: list[RayPolygon]) -> Pairs:
    """Light that two edges have scattered far is left out."""
    return [(first, second) for first, is_far in sent for second, goes_far in accepted if not (is_far and goes_far)]


def _overlap(pairs: Iterable[tuple[Polygon, Polygon]]) -> Polygon:
    return joined(polygons.overlap(*pair) for pair in pairs)
