"""What each plane and each gap does to a region of phase space."""

import math
from collections.abc import Sequence

import numpy as np
import torch

from optisys.contracts.phase_sampling import Slope
from optisys.fields.boxes import Box, around, common
from optisys.fields.grid import Axis, Grid
from optisys.fields.outlines import ENDLESS, EndlessPattern, finite
from optisys.numerics.tapers import taper_space_bandwidth
from optisys.numerics.tensors import over_plane, real, span
from optisys.numerics.transforms import constant
from optisys.planning.bench import Bench
from optisys.runtime.errors import ResourceError, SamplingError
from optisys.sampling import polygons
from optisys.sampling.error_budget import ErrorBudget, ScatterCutoff
from optisys.sampling.planes import Gap, Plane, grid_box, upstream
from optisys.sampling.polygons import Values, extent, width
from optisys.sampling.probes import probe
from optisys.sampling.regions import (
    EMPTY,
    N_SIN_THETA,
    STEEPEST,
    DirectionUnits,
    Region,
    box_of,
    deflected,
    every_direction,
    on_both_axes,
    padded_box,
    within,
)
from optisys.sampling.traced_steps import bound_for, chief_sine, near, region_behind

_PROBED_CYCLES, _UNKNOWN_CYCLES = 96, 32
_PATCH = 0.1  # of the light's width
_SKEW = 0.06  # with each level, so that a finer plan shows light in the corners of a steep cone


class RayOptics:
    """The planes of one bench, with what is known of the light on them.

    Attributes:
        endless: the distance from the axis, in metres, at which a plane wave is cut.
        openings: the box outside which each plane is opaque, if it has one.
        drawn: for each node, whether light reaches each of its outlines.
        reaching, sizes, edges: the light in each plane's opening, its box, and the part of that with edges in it.
        tracked: the planes whose whole power a detector needs.
        ignored: the planes whose rims lie beside the light within the near cutoffs, and weigh next to nothing.
        clear: the planes of lenses whose rims no light that matters reaches. At first all are taken to be so.
    """

    def __init__(self, bench: Bench, stages: list[list[Plane]], budget: ErrorBudget, endless: float) -> None:
        self.bench, self.stages, self.budget, self.endless = bench, stages, budget, endless
        self.planes = [plane for stage in stages for plane in stage]
        self.shortest, self.longest = span(bench.wavelength)
        self.openings = {plane: opening_of(plane) for plane in self.planes}
        self.drawn = {name: [True] * len(item.outlines) for plane in self.planes for name, item in plane.nodes}
        self.reaching: dict[Plane, Region] = {}
        self.sizes: dict[Plane, Box] = {}
        self.edges: dict[Plane, Box] = {}
        self.tracked = {item for plane in self.planes if plane.needs_power for item in upstream(plane)}
        self.lenses_behind: dict[Plane, list[Gap]] = {plane: [] for plane in self.planes}
        for gap in (gap for plane in self.planes for gap in plane.out_of if gap.tracers):
            for plane in upstream(gap.start):
                self.lenses_behind[plane].append(gap)
        rims = [plane for plane in self.planes if plane.into and any(gap.tracers for gap in plane.into + plane.out_of)]
        self.clear = {plane for plane in rims if any(item.outlines for item in plane.continua)}
        self.ignored: set[Plane] = set()
        self._evanescent: set[Plane] = set()
        self._probes: dict[tuple[str, Box], tuple[Slope, tuple[float, float]]] = {}
        self._images: dict[object, Region] = {}
        self._pixels: dict[tuple[Plane, Box], tuple[float, float]] = {}

    def has_illuminated_edge(self, plane: Plane) -> bool:
        """Whether light meets an edge on a plane."""
        return any(any(self.drawn[name]) for name in plane.names)

    def has_edge_within(self, plane: Plane, box: Box) -> bool:
        """Whether an edge that light meets may lie in a box."""
        pairs = (pair for name, item in plane.nodes for pair in zip(item.outlines, self.drawn[name], strict=True))
        return any(is_drawn and not outline._is_clear_within(box) for outline, is_drawn in pairs)

    def is_behind_edge(self, plane: Plane) -> bool:
        """Whether a plane's light has met an edge, or something that may have one."""
        is_unknown = any(item.is_black_box or any(part.is_probed for part in item.continua) for item in upstream(plane))
        return is_unknown or any(map(self.has_illuminated_edge, upstream(plane)))

    def is_on_edge(self, plane: Plane) -> bool:
        """Whether a plane's light has a jump, which no samples can hold."""
        return self.has_illuminated_edge(plane) or bool(self.jumps_before(plane))

    def jumps_before(self, plane: Plane) -> list[Plane]:
        """Return the earlier planes whose hard edges stand in a plane's place, or are imaged onto it."""
        starts = [gap.start for gap in plane.into if gap.is_image and not plane.is_in_loop]
        return [
            item
            for start in starts
            for item in (*[start] * self.has_illuminated_edge(start), *self.jumps_before(start))
        ]

    def is_obstruction(self, plane: Plane) -> bool:
        """Whether light passes a plane unchanged but for a part of it, in which all its edges are."""
        outlines = [item for continuum in plane.continua for item in continuum.outlines]
        is_simple = len(plane.into) < 2 and not (plane.is_in_loop or any(item.is_probed for item in plane.continua))
        return (
            is_simple and self.edges[plane] != self.sizes[plane] and all(item._is_clear_outside() for item in outlines)
        )

    def has_patch(self, plane: Plane) -> bool:
        """Whether a plane's edges lie in so small a part of it that they are drawn on finer samples of their own."""
        needs_plain_samples = (
            plane.grid or plane.is_observed or plane.last.flip or plane in self.tracked or plane.feeds_rays
        )
        return (
            self.has_illuminated_edge(plane)
            and not needs_plain_samples
            and self.is_obstruction(plane)
            and all(
                width(part) < _PATCH * width(whole)
                for part, whole in zip(self.edges[plane], self.sizes[plane], strict=True)
            )
        )

    def is_behind_loss(self, plane: Plane) -> bool:
        """Whether power may be lost on the way to a plane: to a plug-in, or as evanescent waves."""
        return plane.is_behind_plug_in or any(gap.start in self._evanescent and not gap.is_image for gap in plane.into)

    def is_between_edges(self, plane: Plane) -> bool:
        """Whether light reaches a plane from one hard edge, and goes on to another."""
        return any(self.has_illuminated_edge(item) for item in upstream(plane) if item is not plane) and any(
            self.has_illuminated_edge(item) and item is not plane and plane in upstream(item) for item in self.planes
        )

    def is_whole(self, plane: Plane) -> bool:
        """Whether a plane's samples must hold all its light, and not only what the detectors accept."""
        is_lossy = (
            self.has_illuminated_edge(plane) or len(plane.into) > 1 or any(item.is_probed for item in plane.continua)
        )
        is_needed = plane in self.tracked and (is_lossy or self.is_behind_loss(plane))
        is_needed |= self.budget.is_survey and self.has_illuminated_edge(plane)  # all its edges are to be measured
        return plane.is_in_loop or is_needed or not (plane.last.is_local or plane.has_no_bands)

    def settle(self, plane: Plane, light: Region) -> None:
        """Note all the light that can reach a plane."""
        for name, continuum in plane.nodes if light[0] else ():
            self.drawn[name] = [
                plane not in self.clear | self.ignored and not outline._is_clear_within(padded_box(light, 0.05))
                for outline in continuum.outlines
            ]
        self.reaching[plane] = within(light, self.openings[plane])
        self.sizes[plane] = box_of(self.reaching[plane])
        self.edges[plane] = self._edges(plane)
        if not plane.after.is_paraxial and any(item.spread and not item.is_shown for item in plane.continua):
            directions = (extent(part, 0.0) for part in self.through(plane, self.reaching[plane], plane.after))
            if max(abs(end) for ends in directions for end in ends) >= STEEPEST:
                self._evanescent.add(plane)

    def through(
        self, plane: Plane, region: Region, units: DirectionUnits, scatter: Sequence[float] = (0, 0), back: bool = False
    ) -> Region:
        """Return a region behind a plane's smooth factors and some `scatter` in cycles/m; or before them."""
        if not region[0]:
            return EMPTY
        slopes, spread = self._smooth_parts(plane)
        spread = np.minimum((spread + scatter) * self.longest, N_SIN_THETA.steepest)

        def turning(x: Values, y: Values) -> Values:
            return -self._turning(slopes, x, y)[::-1] if back else self._turning(slopes, x, y)

        region = _with_mirror_image(region, plane.last.flip) if back else region
        region = deflected(
            region, plane.after if back else plane.before, units, turning if slopes else None, spread.tolist()
        )
        return region if back else _with_mirror_image(region, plane.last.flip)

    def scattered(self, plane: Plane, light: Region, cutoff: ScatterCutoff, back: bool = False) -> list[Region]:
        """Return the light behind a plane, or before it: that from its edges, and any that passes beside them."""
        units, scatter = plane.before if back else plane.after, self.scatter(plane, cutoff, back)
        if back and self.budget.finds_acceptance:
            # Steep light along one axis would blur the slopes along the other, so accept none that cannot arrive.
            pairs = zip(self.through(plane, self.reaching[plane], plane.after), light, scatter, strict=True)
            scatter = [
                min(most, 2 * plane.after.index * width(extent(sent + onward, 0.0)) / self.shortest)
                for sent, onward, most in pairs
            ]
        if self.edges[plane] == self.sizes[plane]:
            return [self.through(plane, light, units, scatter, back)]
        near_edges = self.through(plane, within(light, self.edges[plane]), units, scatter, back)
        return [near_edges, self.through(plane, light, units, back=back)]

    def across(self, gap: Gap, region: Region, units: DirectionUnits | None = None) -> Region:
        """Return a region that leaves a plane, in that plane's units or others, as it reaches the next."""
        if gap.tracers:
            return self._traced(gap, region, units or gap.start.after, back=False)
        moved = on_both_axes(
            lambda part: polygons.sheared(part, gap.matrices), deflected(region, units or gap.start.after, gap.units)
        )
        return deflected(moved, gap.units, gap.end.before)

    def back_across(self, gap: Gap, region: Region) -> Region:
        """Return a region that reaches a plane as it leaves the one before."""
        if gap.tracers:
            return self._traced(gap, region, gap.end.before, back=True)
        region = deflected(region, gap.end.before, gap.units)
        return deflected(
            on_both_axes(lambda part: polygons.sheared(part, gap.inverses), region), gap.units, gap.start.after
        )

    def is_round(self, plane: Plane) -> bool:
        """Whether the rays from a plane may leave out the corners of its window. A fed field may fill them any time."""
        is_known = not any(item.is_black_box for item in upstream(plane))
        is_worth = any(
            not gap.link.edge.propagator.is_exact_for_plane_waves or self.openings[plane] or self.openings[gap.end]
            for gap in plane.out_of
        )
        return plane.feeds_rays and is_known and is_worth and plane.name not in self.budget.lit_corners

    def _traced(self, gap: Gap, region: Region, units: DirectionUnits, back: bool) -> Region:
        if (
            key := (gap, tuple(map(tuple, region)), units, back and (self.sizes[gap.start], self.sizes[gap.end]))
        ) not in self._images:
            after, matrix = (gap.start.after, gap.inverses[0]) if back else (gap.end.before, gap.matrices[0])
            tracers = [tracer(back) for tracer in gap.tracers]
            region = deflected(region, units, gap.units)
            if back:  # rays that no light takes would only blur the others
                light = deflected(self.reaching[gap.end], gap.end.before, gap.units)
                region = near(region, light, taper_space_bandwidth(self.budget.error) * self.longest)
            elif region[0] and chief_sine(region, gap.units, tracers[0]) >= gap.units.index:
                raise SamplingError(
                    f"the light crosses {gap.end.name!r} within glass, beyond the critical angle to the system's "
                    "medium, and cannot be sampled there. If the beam clears that aperture, take the size or "
                    "diameter off its surface"
                )
            region = bound_for(region, gap.units, tracers[0], self.sizes[gap.start] if back else None)
            skew = 1 + _SKEW * self.budget.level
            self._images[key] = region_behind(
                region, (gap.units, after), tracers, matrix, self.is_round(gap.start), skew
            )
        return self._images[key]

    def emitted(self, plane: Plane) -> Region:
        """Return the light that starts on a plane, before its tilt and its edges."""
        source = plane.continua[0]
        if not plane.is_source:
            return EMPTY
        opening = self.openings[plane]
        reach = self.endless if source.power is None else ENDLESS
        box = source.extent(self.budget.error) if source.extent else ((-reach, reach),) * 2
        box = (common([box, opening]) or box) if opening and not source.extent else box
        spread = source.spread(self.budget.error) if source.spread else (0.0, 0.0)
        halves = [
            self.longest * max(f, 0.05 / max(width(ends), self.longest)) for f, ends in zip(spread, box, strict=True)
        ]
        return deflected(
            on_both_axes(lambda ends, half: polygons.box(ends, (-half, half)), box, halves), N_SIN_THETA, plane.before
        )

    def band_of(self, grid: Grid) -> Region:
        """Return all the light that a given grid can hold, as n·sin θ."""

        def held(axis: Axis, ends: tuple[float, float]) -> polygons.Polygon:
            band, half = axis.band, self.longest / (2 * axis.pitch)
            tilt, rate = (band.tilt, band.curvature) if band else (0.0, 0.0)
            return polygons.box(ends, (tilt - half, tilt + half), rate, axis.center)

        return on_both_axes(held, grid.axes, grid_box(grid))

    def finest(self, plane: Plane) -> tuple[float, float]:
        """Return the least pitch of a plane's pixels along x and y; infinite if it has none."""
        if (key := (plane, self.sizes[plane])) not in self._pixels:
            outlines = [item for continuum in plane.continua for item in continuum.outlines]
            try:
                with torch.no_grad():
                    outlines = finite(outlines, self.sizes[plane])
            except ResourceError:  # light with no end, which a later round limits
                outlines = [item for item in outlines if not isinstance(item, EndlessPattern)]
            x, y = map(min, zip((math.inf, math.inf), *(item._finest() for item in outlines), strict=True))
            self._pixels[key] = x, y
        return self._pixels[key]

    def steepest_turn(self, plane: Plane, box: Box) -> Values:
        """Return the greatest change of n·sin θ, along x and y, that a plane's smooth factors make within a box."""
        slopes, spread = self._smooth_parts(plane)
        turns = self._turning(slopes, *(np.linspace(*ends, 9) for ends in box))
        return np.abs(turns).max((0, 2, 3)) + spread * self.longest  # type: ignore[no-any-return]

    def _edges(self, plane: Plane) -> Box:
        """Return the part of a plane's light that its edges lie in."""
        boxes = [outline._edges() for continuum in plane.continua for outline in continuum.outlines]
        if self.openings[plane] or plane.last.flip or not boxes or None in boxes:
            return self.sizes[plane]
        edges = common([self.sizes[plane], around(boxes)])  # type: ignore[arg-type]
        return edges if edges and min(map(width, edges)) > 0 else self.sizes[plane]

    def _smooth_parts(self, plane: Plane) -> tuple[list[Slope], Values]:
        """Return the slopes of a plane's nodes, and their further frequencies along x and y."""
        slopes, spread, error, more = [], np.zeros(2), self.budget.error, 2**self.budget.level
        for number, (name, continuum) in enumerate(plane.nodes):
            slopes += [continuum.slope] if continuum.slope else []
            if continuum.spread and not continuum.is_shown and (number or not plane.is_source):
                spread += continuum.spread(error)
            if continuum.is_probed:
                if (key := (name, self.sizes[plane])) not in self._probes:
                    element = self.bench.nodes[name].element
                    self._probes[key] = probe(element, plane.layouts[number], key[1], error, _PROBED_CYCLES * more)
                slopes, spread = [*slopes, self._probes[key][0]], spread + self._probes[key][1]
            elif not (plane.last.is_local or plane.has_no_bands) and plane.last.power is None:  # nothing is known of it
                spread += [_UNKNOWN_CYCLES * more / (width(ends) or math.inf) for ends in self.sizes[plane]]
        return slopes, spread

    def _turning(self, slopes: list[Slope], x: Values, y: Values) -> Values:
        total, scale = np.zeros((2, 2, len(y), len(x))), over_plane(constant(self.bench.wavelength)) / (2 * math.pi)
        for slope in slopes:
            for axis, part in enumerate(slope(real(x)[None, :], real(y)[:, None])):
                values = constant(real(part)).cpu()
                is_apart = values.ndim > 2 and scale.ndim and values.shape[-3] not in (1, scale.shape[-3])
                changes = torch.atleast_2d(
                    torch.stack([values * end for end in span(scale)]) if is_apart else values * scale
                )
                changes = changes.nan_to_num().reshape(-1, *changes.shape[-2:])
                total[:, axis] += torch.stack(changes.aminmax(dim=0)).numpy()
        return total

    def scatter(self, plane: Plane, cutoff: ScatterCutoff, back: bool = False) -> list[float]:
        """Return the frequencies, along x and y, up to which a plane's edges scatter."""
        if not self.has_illuminated_edge(plane):
            return [0.0, 0.0]
        found = enumerate(self._scatter(plane, cutoff, back))
        return [value if self.scatters_along(plane, axis) else 0.0 for axis, value in found]

    def scatters_along(self, plane: Plane, axis: int) -> bool:
        """Whether a plane's edges scatter along x (0) or y (1). An upright slit does so along x alone."""
        outlines = (item for continuum in plane.continua for item in continuum.outlines)
        return self.has_illuminated_edge(plane) and not all(item._is_even_along(axis) for item in outlines)

    def _scatter(self, plane: Plane, cutoff: ScatterCutoff, back: bool) -> list[float]:
        sizes = [max(width(ends), self.shortest / 100) for ends in self.edges[plane]]
        contrasts = [0.0, 0.0]
        earlier = [item for item in upstream(plane) if item is not plane or plane.is_in_loop]
        before = [item for item in earlier if item in self.sizes and self.has_illuminated_edge(item)]
        if back:
            contrasts = [
                max([1e-9] + [self.budget.edge_contrast(item.name, n, width(self.edges[item][n])) for item in before])
                for n in range(2)
            ]
            if cutoff == "far":
                return [self.budget.far_cycles_limit / size for size in sizes]
        pixels, is_tracked, is_first = (
            self.finest(plane),
            plane in self.tracked,
            not any(map(self.is_behind_edge, earlier)),
        )
        return [
            self.budget.scatter(plane.name, n, cutoff, sizes[n], pixels[n], contrasts[n], is_tracked, not is_first)
            for n in range(2)
        ]


def opening_of(plane: Plane) -> Box | None:
    """Return the box outside which a plane is opaque, if it has one."""
    boxes = [outline._box() for continuum in plane.continua for outline in continuum.outlines]
    box = common([item for item in boxes if item])
    return (
        box_of(_with_mirror_image(every_direction(box, N_SIN_THETA), plane.last.flip))
        if box and plane.last.flip
        else box
    )


def _with_mirror_image(region: Region, flip: str | None) -> Region:
    x, y = (
        polygons.sheared(part, [(1, 0, 0, 1), (-1, 0, 0, -1)]) if name == flip else part
        for name, part in zip("xy", region, strict=True)
    )
    return x, y
