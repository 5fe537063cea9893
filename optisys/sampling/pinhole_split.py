"""Planning the round stretch before a pinhole on a radius, when the bench behind it is not round.

Few modes pass a pinhole, so a few Cartesian samples hold its light, however many the rims before it would need. The
first part ends on a window about the pinhole, and the second starts there.
"""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator

import networkx as nx

from optisys.contracts.handover import Inlet
from optisys.execution.runner import Execution
from optisys.fields.boxes import Box, around, common
from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.numerics.tensors import span
from optisys.planning.batches import members_of
from optisys.planning.bench import Bench
from optisys.planning.node_sampling import BenchSampling, PinholeSplit
from optisys.planning.summary import make_plan
from optisys.sampling.assumptions import DARK
from optisys.sampling.error_budget import tolerance_of
from optisys.sampling.planes import Plane, grid_box
from optisys.sampling.polygons import width
from optisys.sampling.ray_optics import opening_of
from optisys.sampling.symmetric.meridian import rounded_up
from optisys.sampling.symmetric.survey import UnsuitedBasis
from optisys.sampling.symmetric.trials import SymmetricTrial

RadialPlanner = Callable[[Bench, BenchSampling | None], BenchSampling]
"""Plans a part, or keeps its earlier plan. It raises `UnsuitedBasis` if the part is not round."""

CartesianPlanner = Callable[[Bench, BenchSampling | None, list[Execution] | None], BenchSampling]
"""Likewise, and gives its list the trial that it accepts."""


def choose_in_parts(
    bench: Bench,
    planes: list[Plane],
    radial: RadialPlanner,
    cartesian: CartesianPlanner,
    earlier: BenchSampling | None,
    trials: list[Execution] | None,
) -> BenchSampling | None:
    """Return the plan of a bench whose first part is round and has a lit edge, or `None`. See `choose_grids`."""
    for split in _pinholes(bench, planes[::-1]):
        old = earlier.split if earlier else None
        before = earlier if old and (old.link, old.behind) == (split.link, split.behind) else None
        split = old if old and before and _holds(old.window, split.window) else split
        with contextlib.suppress(UnsuitedBasis):
            first = FirstPart(bench, split, radial, before.parts[0] if before else None)
            if members_of(first.bench) != 1 or not any(
                any(node_sampling.drawn) for node_sampling in first.sampling.node_samplings.values()
            ):
                continue
            runs = None if trials is None else list[Execution]()
            second = cartesian(first.rest(), before.parts[1] if before else None, runs)
            first.cover(second.grids[split.inlet])
            sampling = _joined(bench, first, second)
            if trials is not None and runs and first.trial.execution:
                whole = bench.sampled(sampling)
                trials.append(execution := Execution(whole, make_plan(whole, {}), {}))
                for part, first_link in ((first.trial.execution, 0), (runs[0], len(first.bench.links) + 1)):
                    execution.run.take_over(part.run, first_link)
                    execution.run.readings.extend(part.run.readings)
            return sampling
    return None


class FirstPart:
    """The part before a pinhole. Its window grows to hold each grid that the second part tries.

    A window in the second part may count as little as `DARK` of this light, so its errors are smaller by the root.
    """

    def __init__(
        self, bench: Bench, split: PinholeSplit, planner: RadialPlanner, earlier: BenchSampling | None
    ) -> None:
        self.whole, self.planner = bench, planner
        self._plan(split, earlier)

    @functools.cached_property
    def trial(self) -> SymmetricTrial:
        return SymmetricTrial(self.bench, self.sampling)

    def rest(self) -> Bench:
        """Return the second part, whose source has this one's light and its band."""
        measured = self.sampling.node_samplings[self.split.outlet].measured
        assert measured is not None
        x, y = (
            rounded_up(band.half_width + abs(band.tilt) + abs(band.curvature) * (band.sphere or 1) * axis.size / 2)
            / span(self.bench.wavelength)[0]
            for axis in measured.axes
            if (band := axis.band)
        )
        return self.whole.split_at(self.split, Inlet((x, y), self._light_for))[1]

    def cover(self, grid: Grid) -> None:
        """Widen the window if it does not hold the points of a grid."""
        if not _holds(self.split.window, box := grid_box(grid)):
            self._plan(dataclasses.replace(self.split, window=_wider(around([box, self.split.window]))), None)

    def _light_for(self, grid: Grid) -> Light:
        self.cover(grid)
        return self.trial.lights[self.split.outlet]

    def _plan(self, split: PinholeSplit, earlier: BenchSampling | None) -> None:
        tolerance = math.sqrt(DARK) * tolerance_of(self.whole)
        self.bench = dataclasses.replace(self.whole.split_at(split, None)[0], tolerance=tolerance)
        self.split, self.sampling = split, self.planner(self.bench, earlier)
        vars(self).pop("trial", None)


def _pinholes(bench: Bench, planes: list[Plane]) -> Iterator[PinholeSplit]:
    """Yield a cut before each opening that all later light has passed, if it is under a Fresnel zone of its step."""
    has_modes = any(node.element.count_modes() for node in bench.nodes.values())
    if has_modes or any(plane.grid or plane.is_black_box or plane.is_vector for plane in planes):
        return
    for plane in planes:
        if len(plane.into) != 1 or plane.is_observed or plane.is_in_loop or not (box := opening_of(plane)):
            continue
        (gap,), name = plane.into, plane.names[0]
        zone = span(bench.wavelength)[0] * min(abs(b) for _, b, _, _ in gap.matrices) / gap.units.index
        if max(map(width, box)) ** 2 / 4 < zone:
            behind = frozenset(nx.descendants(bench.graph(), name) | {name})
            into = [n for n, link in enumerate(bench.links) if link.end[0] in behind and link.start[0] not in behind]
            yield from [PinholeSplit(into[0], name, behind, _wider(box))] * (len(into) == 1)


def _wider(box: Box) -> Box:
    return around([box], (width(box[0]) / 2, width(box[1]) / 2))


def _holds(outer: Box, inner: Box) -> bool:
    return common([outer, inner]) == inner


def _joined(bench: Bench, first: FirstPart, second: BenchSampling) -> BenchSampling:
    parts, handed = (first.sampling, second), first.sampling.errors[first.split.outlet]
    return BenchSampling(
        tolerance_of(bench),
        {**first.sampling.grids, **second.grids},
        {**first.sampling.node_samplings, **second.node_samplings},
        {**first.sampling.errors, **{name: error + handed for name, error in second.errors.items()}},
        second.warnings,
        first.sampling.assumptions | second.assumptions,
        first.sampling.holds_beams and second.holds_beams,
        split=first.split,
        parts=parts,
    )
