"""The light that matters on each plane: the overlap of what the sources send and what the detectors accept.

Both are followed as regions of phase space. Light that an edge scatters far is weak, so it matters only where the
detectors accept it without a second such detour, and the other way round.
"""

import functools
import math
from collections.abc import Callable, Iterable

from optisys.fields.boxes import Box, around
from optisys.planning.bench import Bench
from optisys.runtime.errors import SamplingError
from optisys.sampling import polygons, tuning
from optisys.sampling.error_budget import ErrorBudget, ScatterCutoff
from optisys.sampling.planes import Plane, grid_box, upstream
from optisys.sampling.polygons import extent, width
from optisys.sampling.ray_optics import RayOptics
from optisys.sampling.regions import (
    EMPTY,
    N_SIN_THETA,
    Region,
    box_of,
    deflected,
    every_direction,
    padded_box,
    union,
    within,
)
from optisys.sampling.required_support import RequiredSupport, required_support
from optisys.sampling.traced_steps import near

_ROUNDS = 4
_MOST_PARTS = 8
_SHOWN_CYCLES = 24  # cycles across a stop, with which the light on its own plane is shown
_ENDLESS_BEAM = 200.0
_STEEPEST_SLOPE, _FRESNEL_ZONES = 3.0, 2.0
_RIM_CLEARANCE = 0.05  # of the beam's width


def _inscribed(box: Box, angle: float) -> Box:
    """Return the box whose corners lie at an angle on the ellipse within another."""
    halves = (width(ends) / 2 * part for ends, part in zip(box, (math.cos(angle), math.sin(angle)), strict=True))
    x, y = ((sum(ends) / 2 - half, sum(ends) / 2 + half) for ends, half in zip(box, halves, strict=True))
    return x, y


class PhaseSpaceTrace(RayOptics):
    """Follows the light of one bench at one budget, and finds the `supports` of its planes.

    A region that is far wider than what matters of it is blurred by the lenses' aberrations. So the light is traced
    again within `limits` about each support, until those cut little off.

    Attributes:
        is_at_cutoff: whether the budget's `far_cycles_limit` is what bounds the light that matters on some plane.
    """

    def __init__(
        self, bench: Bench, stages: list[list[Plane]], budget: ErrorBudget, endless: float = _ENDLESS_BEAM
    ) -> None:
        super().__init__(bench, stages, budget, endless)
        self.limits: dict[Plane, Box] = {}
        self.supports: dict[Plane, RequiredSupport] = {}
        self.is_at_cutoff = False
        curved = [
            plane
            for plane in self.planes
            if any(item.slope or item.is_probed or item.outlines for item in plane.continua)
            or any(gap.tracers for gap in (*plane.into, *plane.out_of))
        ]
        for _ in range(_ROUNDS):
            self._trace()
            if budget.weights and not (budget.keeps_all_scatter or self.limits):
                self.ignored = set(filter(self._may_ignore, self.planes))
                self.clear -= self.ignored
                self._trace()
            while (clear := self._still_clear()) != self.clear:
                self.clear = clear
                self._trace()
            if (
                budget.far_cycles_limit < math.inf
            ):  # a later round no longer sees the edges that this one's cutoff has lost
                self.is_at_cutoff |= any(map(self._reaches_cutoff, filter(self.has_illuminated_edge, self.planes)))
            for plane, support in self.supports.items():
                self.limits[plane] = around([support.box], (3 * support.margins[0], 3 * support.margins[1]))
            pairs = (pair for plane in curved for pair in zip(self.sizes[plane], self.limits[plane], strict=True))
            if all(width(size) <= 1.5 * width(limit) for size, limit in pairs):
                break

    @property
    def windows(self) -> dict[str, Box]:
        """Those that were chosen to hold a beam, by name."""
        return {
            plane.name: support.window
            for plane, support in self.supports.items()
            if plane.holds_beam and support.window
        }

    def _reaches_cutoff(self, plane: Plane) -> bool:
        """Whether the light that matters is scattered about as far as a plane's far cutoff, or misses some edges."""
        support, arriving = self.supports[plane], self.through(plane, self.reaching[plane], N_SIN_THETA)
        turns = map(polygons.farthest_apart, deflected(support.unblurred, plane.after, N_SIN_THETA), arriving)
        return any(
            self.scatters_along(plane, axis)
            and (
                turn > 0.5 * cutoff * self.shortest
                or width(box_of(support.unblurred)[axis]) < 0.99 * width((support.watched or support.box)[axis])
            )
            for axis, (turn, cutoff) in enumerate(zip(turns, self.scatter(plane, "far"), strict=True))
        )

    def _may_ignore(self, plane: Plane) -> bool:
        """Whether a plane's rims send no light straight to a window, and the cuts find that they do not matter."""
        box, outlines = self.supports[plane].watched, [outline for item in plane.continua for outline in item.outlines]
        return (
            bool(outlines and box and plane not in self.tracked)
            and all(outline._is_clear_within(box) for outline in outlines if box)
            and self.budget.is_weightless(plane.name, self.sizes[plane])
        )

    def _still_clear(self) -> set[Plane]:
        """Return the planes within lenses whose light stays off their edges. A round beam fits a round rim."""
        strong, found = self._forward("power") if self.clear else {}, set()
        for plane in self.clear:
            box = around([box_of(union(*strong[plane])), padded_box(self.supports[plane].unblurred, _RIM_CLEARANCE)])
            is_round = self.is_round(plane if plane.feeds_rays else plane.into[0].start)
            boxes = [_inscribed(box, n * math.pi / 32) for n in range(1, 16)] if is_round else [box]
            if all(item._is_clear_within(part) for own in plane.continua for item in own.outlines for part in boxes):
                found.add(plane)
        return found

    def _trace(self) -> None:
        everything = self._forward("far")
        scatters = any(map(self.has_illuminated_edge, self.planes))
        forward = functools.cache(lambda cutoff: self._forward(cutoff) if scatters and cutoff != "far" else everything)
        main, beam, sent = (
            {plane: union(*parts) for plane, parts in forward(cutoff).items()} for cutoff in ("near", "beam", "far")
        )
        windows = {plane: self._window(plane, beam[plane]) for plane in self.planes if plane.is_observed}
        wanted = {plane: self._wanted(plane, window, beam[plane], main[plane]) for plane, window in windows.items()}
        backward = functools.cache(lambda cutoff: self._backward(cutoff, wanted, sent))
        for plane in self.planes:
            pairs = [
                (part, accepted)
                for before, onward in self.budget.pairs[: None if scatters else 1]
                for part in self._sharpened(plane, forward(before)[plane], before)
                for accepted in backward(onward)[plane]
            ]
            accepted = union(*backward("near")[plane]) if scatters else EMPTY
            self.supports[plane] = required_support(
                self, plane, pairs, main[plane], accepted, windows.get(plane), beam[plane]
            )

    def _sharpened(self, plane: Plane, sent: list[Region], cutoff: ScatterCutoff) -> list[Region]:
        """Behind a lens, which blurs wide regions, keep what comes of the light that matters on the planes before."""
        is_behind_lens = any(item.feeds_rays for item in upstream(plane) if item is not plane)
        if cutoff not in ("weighed", "far") or plane.is_in_loop or plane.is_black_box or not is_behind_lens:
            return sent
        light = union(*(self.across(gap, self.supports[gap.start].light) for gap in plane.into))
        parts = self.scattered(plane, within(light, self.openings[plane]), cutoff)
        return [near(part, union(*sent)) for part in parts if part[0]] or sent

    def _forward(self, cutoff: ScatterCutoff) -> dict[Plane, list[Region]]:
        """Return the light that leaves each plane, in parts. Following all of it also settles where it is."""
        leaving = dict[Plane, list[Region]]()

        def step(plane: Plane) -> Region:
            arriving = (self.across(gap, union(*leaving.get(gap.start, ()))) for gap in plane.into)
            light = within(union(self.emitted(plane), *arriving), self.limits.get(plane))
            if cutoff == "far":
                self.settle(plane, light)
            if plane.is_black_box:
                leaving[plane] = [deflected(self.band_of(plane.leaves_on), N_SIN_THETA, plane.after)]  # type: ignore[arg-type]
            else:
                leaving[plane] = self.scattered(plane, within(light, self.openings[plane]), cutoff)
            return union(*leaving[plane])

        self._each_stage(self.stages, step)
        return leaving

    def _backward(
        self, cutoff: ScatterCutoff, wanted: dict[Plane, Region], sent: dict[Plane, Region]
    ) -> dict[Plane, list[Region]]:
        """Return the light that the detectors accept, as it leaves each plane.

        That of each detector stays apart up to an edge, since the hull of two may hold far more than both.
        """
        before, behind = dict[Plane, list[Region]](), dict[Plane, list[Region]]()

        def step(plane: Plane) -> Region:
            size, opening = box_of(sent[plane]), self.openings[plane]
            nearby = self.limits.get(plane) or around([size], (width(size[0]), width(size[1])))
            parts = [
                within(self.back_across(gap, part), nearby) for gap in plane.out_of for part in before.get(gap.end, ())
            ]
            parts = [union(*parts)] if plane.is_in_loop or len(parts) > _MOST_PARTS else parts
            behind[plane] = [part for part in (*parts, wanted.get(plane, EMPTY)) if part[0]] or [EMPTY]

            def scattered(regions: list[Region]) -> list[Region]:
                regions = [union(*regions)] if self.has_illuminated_edge(plane) else regions
                return [union(*self.scattered(plane, within(part, opening), cutoff, back=True)) for part in regions]

            if plane.is_black_box:
                before[plane] = [deflected(self.band_of(plane.grid), N_SIN_THETA, plane.before)]  # type: ignore[arg-type]
            elif self.is_whole(plane) and (
                cutoff in ("weighed", "far") or not (plane.last.is_local or plane.has_no_bands)
            ):
                whole = within(every_direction(nearby, plane.before), opening)
                if self.is_obstruction(plane) and plane not in wanted:
                    whole = union(within(whole, self.edges[plane]), *scattered(parts))
                before[plane] = [whole]
            elif plane in wanted and not self.jumps_before(plane):
                before[plane] = [
                    within(every_direction(box_of(wanted[plane]), plane.before), opening),
                    *scattered(parts),
                ]
            else:
                before[plane] = scattered(behind[plane])
            return union(*before[plane])

        self._each_stage((stage[::-1] for stage in self.stages[::-1]), step)
        return behind

    def _each_stage(self, stages: Iterable[list[Plane]], step: Callable[[Plane], Region]) -> None:
        """Take a step on each plane, and go round each loop until its light stops growing."""
        for stage in stages:
            sizes: list[float] = []
            for _ in range(self.budget.trips if stage[0].is_in_loop else 1):
                regions = [step(plane) for plane in stage]
                last = sizes
                sizes = [width(extent(part, rate)) for region in regions for part in region for rate in (None, 0.0)]
                if last and all(new <= 1.002 * old for old, new in zip(last, sizes, strict=True)):
                    break

    def _window(self, plane: Plane, beam: Region) -> Box:
        if grid := plane.view or plane.grid:
            return grid_box(grid)
        window = self.budget.windows.get(plane.name) or plane.last.window
        if window is None and not beam[0]:
            return ((-10 * self.longest, 10 * self.longest),) * 2
        x, y = (polygons.centred(ends) for ends in padded_box(beam, 0.02))
        return window or (x, y)

    def _wanted(self, plane: Plane, window: Box, beam: Region, main: Region) -> Region:
        """Return the light that a detector looks at. Of a jump it takes only a part."""
        sensor = plane.last
        boxes = [around([window], (sensor.overhang,) * 2)]
        boxes += [sensor.extent(self.budget.error)] if sensor.is_shown and sensor.extent else []
        if sensor.depth and self.is_on_edge(plane):
            raise SamplingError(
                f"node '{plane.name}': sites with a defocus cannot be computed from the plane of a hard edge. Move the "
                "detector along the beam, and change their defocus to match"
            )
        if sensor.depth and beam[0]:  # light that reaches a site out of focus crosses this plane beside it
            nearby = within(main, around(boxes, (_STEEPEST_SLOPE * sensor.depth,) * 2))
            slopes = (max(map(abs, extent(part, 0.0))) for part in (nearby if nearby[0] else beam))
            blur = _FRESNEL_ZONES * math.sqrt(self.longest * sensor.depth)
            x, y = (sensor.depth * min(slope, _STEEPEST_SLOPE) + blur for slope in slopes)
            boxes = [around(boxes, (x, y))]
        if beam[0] and (sensor.needs_beam or (sensor._wants_beam and self._is_small(plane, beam))):
            boxes.append(box_of(beam))
        if not self.is_on_edge(plane):
            return every_direction(around(boxes), plane.after)
        if self.jumps_before(plane):
            return main
        sizes = [max(width(ends), self.longest) for ends in self.sizes[plane]]
        looks = [
            min(0.5 / pixel, 8 * _SHOWN_CYCLES / size) + _SHOWN_CYCLES / size
            for pixel, size in zip(self.finest(plane), sizes, strict=True)
        ]
        return within(self.through(plane, self.reaching[plane], plane.after, looks), around(boxes))

    def _is_small(self, plane: Plane, beam: Region) -> bool:
        """Whether few samples hold the irradiance of a beam."""
        parts = deflected(beam, plane.after, N_SIN_THETA)
        areas = (width(extent(part)) * width(extent(part, polygons.best_curvature(part))) for part in parts)
        return 2 * max(areas) / self.shortest < tuning.WANTED_BEAM

    def require_finite_width(self) -> None:
        """Refuse a plane wave that matters over its whole width. Its support then grows with the part that is kept."""
        if all(plane.continua[0].power is not None for plane in self.planes if plane.is_source):
            return
        wider = PhaseSpaceTrace(self.bench, self.stages, self.budget, 2 * self.endless)
        for plane, support in self.supports.items():
            if any(
                width(other) > 1.5 * width(ends)
                for ends, other in zip(support.box, wider.supports[plane].box, strict=True)
            ):
                raise SamplingError(
                    f"node '{plane.name}': the light here is infinitely wide, and all of it reaches a detector. Put an "
                    "aperture into the plane wave, as by giving a lens its diameter, or take a beam of finite width"
                    + ". A window on the detector may be enough"
                    * bool(self.windows)
                )
