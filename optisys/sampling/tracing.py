"""The light that matters on each plane: the overlap of what the sources send and what the detectors accept.

Both are followed as regions of phase space. Light that an edge scatters far is weak, so it matters only where the
detectors accept it without a second such detour, and the other way round.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import torch

from optisys.contracts.phase_sampling import Slope
from optisys.fields.grid import Axis, Grid
from optisys.fields.outlines import ENDLESS, Box, Endless, finite
from optisys.numerics.smoothing import uncertainty
from optisys.numerics.tensors import over_plane, real, span
from optisys.numerics.transforms import constant
from optisys.planning.bench import Bench
from optisys.runtime.errors import ResourceError, SamplingError
from optisys.sampling import polygons
from optisys.sampling.effort import Effort, Reach
from optisys.sampling.planes import Gap, Plane, around, common, grid_box, upstream
from optisys.sampling.polygons import Values, extent, width
from optisys.sampling.probing import probe
from optisys.sampling.regions import EMPTY, OPTICAL, Frame, Region, box_of, each, every_direction, turned, union, within

_ROUNDS = 4
_STEEPEST_VECTOR = 0.95
_LOOKS = 24  # cycles across a stop, with which the light on its own plane is shown
_PROBED_CYCLES, _UNKNOWN_CYCLES = 96, 32
_ENDLESS_BEAM = 200.0  # metres from the axis, at which a plane wave with no stop in its own plane is cut


@dataclass
class Need:
    """What the samples of one plane must hold.

    Attributes:
        light: the rays that matter as they leave, with the blur that tapers give them.
        box: the positions that matter.
        margins, roll_offs: along each axis, in metres and as n·sin θ. Their product is the least that physics allows.
        window: of a detector.
        beam: the rays that a window which holds the beam would get.
    """

    light: Region
    box: Box
    margins: tuple[float, float]
    roll_offs: tuple[float, float]
    window: Box | None
    beam: Region


class Tracing:
    """Follows the light of one bench at one effort.

    Attributes:
        drawn: for each node, whether light reaches each of its outlines.
        openings: the box outside which each plane is opaque, if it has one.
        whole: the planes whose samples must hold all their light, since its power is needed.
    """

    def __init__(self, bench: Bench, stages: list[list[Plane]], effort: Effort, endless: float = _ENDLESS_BEAM) -> None:
        self.endless = endless
        self.bench, self.stages, self.effort = bench, stages, effort
        self.planes = [plane for stage in stages for plane in stage]
        self.shortest, self.longest = span(bench.wavelength)
        self.openings = {plane: self._opening(plane) for plane in self.planes}
        self.drawn = {
            name: [True] * len(item.outlines)
            for plane in self.planes
            for name, item in zip(plane.names, plane.continua, strict=True)
        }
        self.limits: dict[Plane, Box] = {}
        self.reaching: dict[Plane, Region] = {}
        self.sizes: dict[Plane, Box] = {}
        self.edges: dict[Plane, Box] = {}
        self._probes: dict[tuple[str, Box], tuple[Slope, tuple[float, float]]] = {}
        self._pixels: dict[tuple[Plane, Box], tuple[float, float]] = {}
        self.tracked = {item for plane in self.planes if self.needs_power(plane) for item in upstream(plane)}
        self.needs: dict[Plane, Need] = {}
        for _ in range(_ROUNDS):
            self._trace()
            limits = {
                plane: around([need.box], (3 * need.margins[0], 3 * need.margins[1]))
                for plane, need in self.needs.items()
            }
            is_settled = all(
                _is_like(limits[plane], self.sizes[plane]) for plane in self.planes if self._is_nonlinear(plane)
            )
            self.limits = limits
            if is_settled:
                break

    def is_hard(self, plane: Plane) -> bool:
        """Whether light meets an edge on a plane."""
        return any(any(self.drawn[name]) for name in plane.names)

    def is_behind_edge(self, plane: Plane) -> bool:
        return any(self.is_hard(item) or item.is_opaque or item.last.is_probed for item in upstream(plane))

    def is_on_edge(self, plane: Plane) -> bool:
        """Whether a plane's light has a jump, which no samples can hold."""
        return self.is_hard(plane) or (
            not plane.is_in_loop and any(gap.is_image and self.is_on_edge(gap.start) for gap in plane.into)
        )

    def is_between_edges(self, plane: Plane) -> bool:
        """Whether light reaches a plane from one hard edge, and goes on to another."""
        return any(self.is_hard(item) for item in upstream(plane) if item is not plane) and any(
            self.is_hard(item) and item is not plane and plane in upstream(item) for item in self.planes
        )

    def holds_beam(self, plane: Plane) -> bool:
        """Whether a plane's window is to be chosen."""
        return plane.is_observed and not (plane.grid or plane.view or plane.last.window)

    def needs_power(self, plane: Plane) -> bool:
        return self.holds_beam(plane) or plane.last.needs_power

    def is_whole(self, plane: Plane) -> bool:
        is_lossy = self.is_hard(plane) or len(plane.into) > 1 or any(item.is_probed for item in plane.continua)
        is_needed = plane in self.tracked and (is_lossy or plane.is_behind_plug_in)
        is_needed |= self.effort.measures_edges and self.is_hard(plane)  # all its edges are to be measured
        return plane.is_in_loop or is_needed or not (plane.last.is_local or plane.is_bare)

    def through(
        self, plane: Plane, region: Region, frame: Frame, scatter: Iterable[float] = (0, 0), back: bool = False
    ) -> Region:
        """Return a region behind a plane's smooth factors and some `scatter` in cycles/m; or before them."""
        slopes: list[Slope] = []
        spread = np.minimum(np.array(list(scatter), dtype=float) * self.longest, 1e3)
        for number, continuum in enumerate(plane.continua):
            slopes += [continuum.slope] if continuum.slope else []
            if (
                continuum.spread
                and not continuum.is_shown
                and (number or self.bench.nodes[plane.names[0]].element.inputs)
            ):
                spread += np.array(continuum.spread(self.effort.error)) * self.longest
            if plane.is_plain and not (continuum.is_probed or plane.is_bare) and region[0]:  # nothing is known of it
                spread += [
                    _UNKNOWN_CYCLES * 2**self.effort.level * self.longest / width(ends) for ends in self.sizes[plane]
                ]
            if continuum.is_probed and region[0]:
                slope, more = self._probe(plane, number)
                slopes, spread = [*slopes, slope], spread + np.array(more) * self.longest
        if back and plane.last.flip:
            region = _with_mirror_image(region, plane.last.flip)
        turning = (lambda x, y: self._turning(slopes, x, y) * (-1 if back else 1)) if slopes else None
        ordered = (lambda x, y: np.sort(turning(x, y), 0)) if turning else None
        region = turned(region, plane.after if back else plane.before, frame, ordered, spread.tolist())
        return _with_mirror_image(region, plane.last.flip) if plane.last.flip and not back else region

    def across(self, gap: Gap, region: Region, frame: Frame | None = None) -> Region:
        """Return a region that leaves a plane, in that plane's frame or another, as it reaches the next."""
        moved = each(
            lambda part: polygons.sheared(part, gap.matrices), turned(region, frame or gap.start.after, gap.frame)
        )
        return turned(moved, gap.frame, gap.end.before)

    def emitted(self, plane: Plane) -> Region:
        """Return the light that starts on a plane, before its tilt and its edges."""
        source = plane.continua[0]
        if self.bench.nodes[plane.names[0]].element.inputs or plane.is_opaque:
            return EMPTY
        opening = self.openings[plane]
        reach = self.endless if source.power is None else ENDLESS
        box = source.extent(self.effort.error) if source.extent else ((-reach, reach),) * 2
        box = (common([box, opening]) or box) if opening and not source.extent else box
        spread = source.spread(self.effort.error) if source.spread else (0.0, 0.0)
        halves = [
            self.longest * max(f, 0.05 / max(width(ends), self.longest)) for f, ends in zip(spread, box, strict=True)
        ]
        return turned(each(lambda ends, half: polygons.box(ends, (-half, half)), box, halves), OPTICAL, plane.before)

    def band_of(self, grid: Grid) -> Region:
        """Return all the light that a given grid can hold, as n·sin θ."""

        def held(axis: Axis, ends: tuple[float, float]) -> polygons.Polygon:
            band, half = axis.band, self.longest / (2 * axis.pitch)
            tilt, rate = (band.tilt, band.curvature) if band else (0.0, 0.0)
            return polygons.box(ends, (tilt - half, tilt + half), rate, axis.center)

        return each(held, grid.axes, grid_box(grid))

    def _opening(self, plane: Plane) -> Box | None:
        boxes = [outline._box() for continuum in plane.continua for outline in continuum.outlines]
        box = common([item for item in boxes if item])
        if box and plane.last.flip:
            box = box_of(_with_mirror_image(every_direction(box, OPTICAL), plane.last.flip))
        return box

    def _edges(self, plane: Plane) -> Box:
        """Return the part of a plane's light that its edges lie in."""
        boxes = [outline._edges() for continuum in plane.continua for outline in continuum.outlines]
        if self.openings[plane] or plane.last.flip or not boxes or None in boxes:
            return self.sizes[plane]
        edges = common([self.sizes[plane], around(boxes)])  # type: ignore[arg-type]
        return edges if edges and min(map(width, edges)) > 0 else self.sizes[plane]

    def _scattered(self, plane: Plane, light: Region, reach: Reach, back: bool = False) -> list[Region]:
        """Return the light behind a plane, or before it: that from its edges, and any that passes beside them."""
        frame, scatter = plane.before if back else plane.after, self._scatter(plane, reach, back)
        if self.edges[plane] == self.sizes[plane]:
            return [self.through(plane, light, frame, scatter, back)]
        near_edges = self.through(plane, within(light, self.edges[plane]), frame, scatter, back)
        return [near_edges, self.through(plane, light, frame, back=back)]

    def _is_nonlinear(self, plane: Plane) -> bool:
        return any(item.slope or item.is_probed or item.outlines for item in plane.continua)

    def _probe(self, plane: Plane, number: int) -> tuple[Slope, tuple[float, float]]:
        name, box = plane.names[number], self.sizes[plane]
        if (name, box) not in self._probes:
            most = _PROBED_CYCLES * 2**self.effort.level
            self._probes[name, box] = probe(
                self.bench.nodes[name].element, plane.layouts[number], box, self.effort.error, most
            )
        return self._probes[name, box]

    def _turning(self, slopes: list[Slope], x: Values, y: Values) -> Values:
        total, scale = np.zeros((2, 2, len(y), len(x))), over_plane(constant(self.bench.wavelength)) / (2 * math.pi)
        for slope in slopes:
            with torch.no_grad():
                parts = slope(real(x)[None, :], real(y)[:, None])
            for axis, part in enumerate(parts):
                values = constant(real(part)).cpu()
                is_apart = values.ndim > 2 and scale.ndim and values.shape[-3] not in (1, scale.shape[-3])
                values = np.nan_to_num(
                    np.array([values * end for end in span(scale)]) if is_apart else constant(values * scale).numpy()
                )
                values = values.reshape(-1, *np.shape(np.atleast_2d(values))[-2:])
                total[:, axis] += np.stack([values.min(0), values.max(0)])
        return total

    def _scatter(self, plane: Plane, reach: Reach, back: bool = False) -> list[float]:
        if not self.is_hard(plane):
            return [0.0, 0.0]
        sizes = [max(width(ends), self.shortest / 100) for ends in self.edges[plane]]
        contrasts = [0.0, 0.0]
        if back:
            before = [
                item
                for item in upstream(plane)
                if item in self.sizes and self.is_hard(item) and (item is not plane or plane.is_in_loop)
            ]
            contrasts = [
                max([1e-9] + [self.effort.edge_contrast(item.name, n, width(self.edges[item][n])) for item in before])
                for n in range(2)
            ]
            if reach == "all":
                return [self.effort.most_all / size for size in sizes]
        pixels = self._finest(plane)
        return [
            self.effort.scatter(plane.name, n, reach, sizes[n], pixels[n], contrasts[n], plane in self.tracked)
            for n in range(2)
        ]

    def _finest(self, plane: Plane) -> tuple[float, float]:
        if (key := (plane, self.sizes[plane])) not in self._pixels:
            outlines = [item for continuum in plane.continua for item in continuum.outlines]
            try:
                with torch.no_grad():
                    outlines = finite(outlines, self.sizes[plane])
            except ResourceError:  # light with no end, which a later round limits
                outlines = [item for item in outlines if not isinstance(item, Endless)]
            x, y = map(min, zip(*(item._finest() for item in outlines), strict=True))
            self._pixels[key] = x, y
        return self._pixels[key]

    def _each_stage(self, stages: Iterable[list[Plane]], step: Callable[[Plane], Region]) -> None:
        """Take a step on each plane, and go round each loop until its light stops growing."""
        for stage in stages:
            sizes: list[float] = []
            for _ in range(self.effort.trips if stage[0].is_in_loop else 1):
                regions = [step(plane) for plane in stage]
                last, sizes = (
                    sizes,
                    [width(extent(part, rate)) for region in regions for part in region for rate in (None, 0.0)],
                )
                if last and all(new <= 1.002 * old for old, new in zip(last, sizes, strict=True)):
                    break

    def _forward(self, reach: Reach) -> dict[Plane, list[Region]]:
        """Return the light that leaves each plane, in parts. Following all of it also settles where it is."""
        leaving = dict[Plane, list[Region]]()

        def step(plane: Plane) -> Region:
            arriving = (self.across(gap, union(*leaving.get(gap.start, ()))) for gap in plane.into)
            light = within(union(self.emitted(plane), *arriving), self.limits.get(plane))
            if reach == "all":
                self._settle(plane, light)
            if plane.is_opaque:
                leaving[plane] = [turned(self.band_of(plane.leaves_on), OPTICAL, plane.after)]  # type: ignore[arg-type]
            else:
                leaving[plane] = self._scattered(plane, within(light, self.openings[plane]), reach)
            return union(*leaving[plane])

        self._each_stage(self.stages, step)
        return leaving

    def _settle(self, plane: Plane, light: Region) -> None:
        for name, continuum in zip(plane.names, plane.continua, strict=True) if light[0] else ():
            box = around([box_of(light)], _blur(light))
            self.drawn[name] = [not outline._is_clear_within(box) for outline in continuum.outlines]
        self.reaching[plane] = within(light, self.openings[plane])
        self.sizes[plane] = box_of(self.reaching[plane])
        self.edges[plane] = self._edges(plane)

    def _backward(self, reach: Reach, wanted: dict[Plane, Region], sent: dict[Plane, Region]) -> dict[Plane, Region]:
        """Return the light that the detectors accept, as it leaves each plane."""
        before, behind = dict[Plane, Region](), dict[Plane, Region]()

        def back_across(gap: Gap) -> Region:
            region = turned(before.get(gap.end, EMPTY), gap.end.before, gap.frame)
            return turned(each(lambda part: polygons.sheared(part, gap.inverses), region), gap.frame, gap.start.after)

        def step(plane: Plane) -> Region:
            size, opening = box_of(sent[plane]), self.openings[plane]
            near = self.limits.get(plane) or around([size], (width(size[0]), width(size[1])))
            onward = union(*(within(back_across(gap), near) for gap in plane.out_of))
            behind[plane] = union(onward, wanted.get(plane, EMPTY))
            if plane.is_opaque:
                before[plane] = turned(self.band_of(plane.grid), OPTICAL, plane.before)  # type: ignore[arg-type]
            elif self.is_whole(plane) and (reach == "all" or not (plane.last.is_local or plane.is_bare)):
                before[plane] = within(every_direction(near, plane.before), opening)
            elif plane in wanted and (self.is_hard(plane) or not self.is_on_edge(plane)):
                seen = within(every_direction(box_of(wanted[plane]), plane.before), opening)
                before[plane] = union(seen, *self._scattered(plane, within(onward, opening), reach, back=True))
            else:
                before[plane] = union(*self._scattered(plane, within(behind[plane], opening), reach, back=True))
            return before[plane]

        self._each_stage((stage[::-1] for stage in self.stages[::-1]), step)
        return behind

    def _trace(self) -> None:
        everything = self._forward("all")
        scatters = any(map(self.is_hard, self.planes))
        main, beams = (self._forward(reach) if scatters else everything for reach in ("main", "window"))
        beam, sent = ({plane: union(*parts) for plane, parts in light.items()} for light in (beams, everything))
        windows = {plane: self._window(plane, beam[plane]) for plane in self.planes if plane.is_observed}
        wanted = {plane: self._wanted(plane, window, beam[plane]) for plane, window in windows.items()}
        accepted = self._backward("all", wanted, sent)
        directly = self._backward("main", wanted, sent) if scatters else accepted
        for plane in self.planes:
            pairs = [(part, accepted[plane]) for part in main[plane]]
            pairs += [(part, directly[plane]) for part in everything[plane] if scatters]
            self.needs[plane] = self._need(plane, pairs, union(*main[plane]), windows.get(plane), beam[plane])

    def _window(self, plane: Plane, beam: Region) -> Box:
        if grid := plane.view or plane.grid:
            return grid_box(grid)
        window = plane.last.window or self.effort.windows.get(plane.name)
        if window is None and not beam[0]:
            return ((-10 * self.longest, 10 * self.longest),) * 2
        x, y = (polygons.centred(ends) for ends in around([box_of(beam)], _blur(beam, 0.02)))
        return window or (x, y)

    def _wanted(self, plane: Plane, window: Box, beam: Region) -> Region:
        """Return the light that a detector looks at. Of a jump it takes only a part."""
        sensor = plane.last
        boxes = [around([window], (sensor.overhang,) * 2)]
        boxes += [sensor.extent(self.effort.error)] if sensor.is_shown and sensor.extent else []
        boxes += [box_of(beam)] if sensor.needs_beam and beam[0] else []
        if not self.is_on_edge(plane):
            return every_direction(around(boxes), plane.after)
        if not self.is_hard(plane):
            return within(beam, around(boxes))
        sizes = [max(width(ends), self.longest) for ends in self.sizes[plane]]
        looks = [
            min(0.5 / pixel, 8 * _LOOKS / size) + _LOOKS / size
            for pixel, size in zip(self._finest(plane), sizes, strict=True)
        ]
        return within(self.through(plane, self.reaching[plane], plane.after, looks), around(boxes))

    def _need(
        self, plane: Plane, pairs: list[tuple[Region, Region]], sent: Region, window: Box | None, beam: Region
    ) -> Need:
        """Return the need for the overlaps of pairs of regions: light that is sent, and light that is accepted."""
        sharp = union(*(each(polygons.overlap, *pair) for pair in pairs))
        if not sharp[0]:  # the light misses, but the rims of both may still meet
            sharp = min((item for item in pairs[0] if item[0]), key=lambda item: width(extent(item[0])), default=EMPTY)
        if not sharp[0]:
            anywhere = window or ((-100 * self.longest, 100 * self.longest),) * 2
            sharp = each(lambda ends: polygons.box(ends, (-1e-3, 1e-3)), anywhere)
        margins, roll_offs = zip(*map(self._balanced, self._spanned(plane, sharp), [plane] * 2), strict=True)
        if plane.is_vector and plane.is_observed:  # Ez has a pole at grazing waves, which a taper must not reach
            sines = [
                max(map(abs, extent(part, 0.0))) / plane.after.index for part in turned(sharp, plane.after, OPTICAL)
            ]
            most = 1.5 * (1 - min(max(sines), _STEEPEST_VECTOR))
            margins, roll_offs = zip(
                *((m * max(r / most, 1), min(r, most)) for m, r in zip(margins, roll_offs, strict=True)), strict=True
            )
        steepest = min(max(max(map(abs, extent(part, 0.0))) for part in sharp), 2.0)
        stretch = (1.0 if plane.after.is_paraxial else (1 + steepest**2) ** 1.5) / plane.after.index
        rates = [polygons.best_rate(part) for part in sharp]

        def blurred(region: Region, part: float) -> Region:
            turns = [part * roll_off * stretch for roll_off in roll_offs]
            return each(polygons.widened, region, [part * margin for margin in margins], turns, rates)

        own = 0.1 + 0.2 * self.effort.level
        overlaps = (each(polygons.overlap, blurred(first, own), blurred(second, 1.0)) for first, second in pairs)
        light = within(union(*overlaps), self.openings[plane])
        if self.is_whole(plane) and not self.is_hard(plane):
            light = union(light, blurred(sent, own))
        light = light if light[0] else blurred(each(lambda part: [part[0]], sharp), own)
        boxes = [box_of(light), *([box_of(sent)] if self.is_whole(plane) and sent[0] else [])]
        if len(boxes) > 1 and self.is_hard(plane) and not (plane in self.tracked or plane.is_in_loop):
            boxes[1] = self.edges[plane]
        if plane.last.is_shown and plane.last.extent and plane.last.spread:
            boxes.append(plane.last.extent(self.effort.error))
        return Need(light, around(boxes), margins, roll_offs, window, beam)

    def _spanned(self, plane: Plane, leaving: Region) -> Region:
        """At an edge, the samples must span the directions of the light before it and behind it together."""
        if not self.is_hard(plane):
            return leaving
        return union(leaving, self.through(plane, within(self.reaching[plane], box_of(leaving)), plane.after))

    def _balanced(self, light: polygons.Polygon, plane: Plane) -> tuple[float, float]:
        """Return the margin and the roll-off that add the fewest samples to some light."""
        product, size = uncertainty(self.effort.error) * self.longest, width(extent(light)) or self.longest
        detail = 2 * sum(item.detail for item in plane.continua) * self.longest
        thickness = min(width(extent(light, polygons.best_rate(light))) * plane.after.index + detail, 2)
        # Behind an edge the roll-off costs little beside a doubled band, while a margin widens the next plane's too.
        roll_off = math.sqrt((8 if self.is_hard(plane) else 2) * product * max(thickness, 1e-3 * product / size) / size)
        roll_off = min(roll_off, max(0.1, thickness / 4))
        return product / roll_off, roll_off

    def require_ends(self) -> None:
        """Refuse light with no end that matters all over, which shows when its stand-in is made twice as wide."""
        sources = [
            plane for plane in self.planes if not (self.bench.nodes[plane.names[0]].element.inputs or plane.is_opaque)
        ]
        if all(plane.continua[0].power is not None for plane in sources):
            return
        wider = Tracing(self.bench, self.stages, self.effort, 2 * self.endless)
        for plane, need in self.needs.items():
            if any(
                width(other) > 1.5 * width(ends) for ends, other in zip(need.box, wider.needs[plane].box, strict=True)
            ):
                raise SamplingError(
                    f"node '{plane.name}': the light here has no end, and all of it matters. Put a stop into the "
                    "plane wave, or give the detector a window"
                )


def _with_mirror_image(region: Region, flip: str) -> Region:
    x, y = (
        polygons.sheared(part, [(1, 0, 0, 1), (-1, 0, 0, -1)]) if name == flip else part
        for name, part in zip("xy", region, strict=True)
    )
    return x, y


def _blur(region: Region, part: float = 0.05) -> tuple[float, float]:
    return part * width(extent(region[0])), part * width(extent(region[1]))


def _is_like(limits: Box, size: Box) -> bool:
    """Whether limits would cut little off a box."""
    return all(width(ends) <= 1.5 * width(limit) for limit, ends in zip(limits, size, strict=True))
