"""Giving each node its grid and its `NodeSampling`, once the planes have their radii."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from optisys.contracts.rings import CrossRoute
from optisys.fields.grid import Grid
from optisys.fields.outlines import Cells, Ellipses
from optisys.fields.polar.cross import CrossGrid
from optisys.fields.polar.grid import PolarGrid
from optisys.numerics.tensors import span
from optisys.numerics.transforms import constant
from optisys.planning.bench import Bench
from optisys.planning.node_sampling import BenchSampling, NodeSampling
from optisys.planning.validity import MISFIT, Assumptions
from optisys.sampling import tuning
from optisys.sampling.error_budget import tolerance_of
from optisys.sampling.planes import Plane, upstream
from optisys.sampling.symmetric.profiles import terms_on
from optisys.sampling.symmetric.radial_grids import RadialGrids
from optisys.sampling.symmetric.survey import UnsuitedBasis
from optisys.sampling.symmetric.windows import Window, measured_grid, shown_grid

_PIVOT = 0.07  # of a source's width, from its centre: there no mode has a zero


def assign_grids(bench: Bench, axes: Sequence[RadialGrids], windows: Mapping[Plane, Window]) -> BenchSampling:
    """Return the sampling of a round bench, which has one axis, or of a separable one, which has two."""
    planes, node_samplings, grids = list(axes[0].supports.planes), dict[str, NodeSampling](), dict[str, Grid]()
    for plane in planes:
        node_samplings |= (own := _samplings_on(bench, axes, plane, windows.get(plane)))
        grids |= dict.fromkeys(plane.names, own[plane.name].edge_grid)
    each = {id(gap.link): [nodes.routes[gap] for nodes in axes] for plane in planes for gap in plane.out_of}
    routes: dict[int, Any] = {id(gap.link): each[id(gap.link)][0] for plane in planes for gap in plane.out_of}
    for plane in planes if len(axes) > 1 else ():
        ends = itertools.accumulate((terms_on(gap.start) for gap in plane.into), initial=0)
        for gap, terms in zip(plane.into, itertools.pairwise(ends), strict=True):
            routes[id(gap.link)] = CrossRoute(each[id(gap.link)], grids[plane.name], range(*terms))
    pixels = [
        plane.name for plane in planes if any(_has_pixels(item) for own in plane.continua for item in own.outlines)
    ]
    return BenchSampling(
        tolerance_of(bench),
        grids,
        node_samplings,
        {plane.name: tuning.SYMMETRIC_ERRORS * axes[0].error for plane in windows},
        assumptions=Assumptions(most={(name, MISFIT): tuning.MOST_MISFIT for name in pixels}),
        routes=tuple(routes.get(id(link)) for link in bench.links),
    )


def seconds_of(sampling: BenchSampling, members: int) -> float:
    """Return the time of a first run of a batch."""
    measured = [
        (node_sampling.measured, node_sampling.edge_grid)
        for node_sampling in sampling.node_samplings.values()
        if node_sampling.measured
    ]
    samples = sum(math.prod(grid.shape) * (3 + own.shape[0]) for grid, own in measured)
    steps: float = sum(route.seconds(members, is_first=True) for route in sampling.routes if route)
    return steps + tuning.SECONDS_PER_MEASURED_SAMPLE * samples * members


def _samplings_on(
    bench: Bench, axes: Sequence[RadialGrids], plane: Plane, window: Window | None
) -> dict[str, NodeSampling]:
    supports, profiles = axes[0].supports, [nodes.supports.planes[plane] for nodes in axes]
    edge_grids: list[Any] = axes[0].behind[plane]
    if len(axes) > 1:
        box = plane.continua[0].extent(0.1) if plane.is_source and plane.continua[0].extent else ((0.0, 1e-6),) * 2
        x, y = (sum(ends) / 2 + _PIVOT * (ends[1] - ends[0]) for ends in box)
        is_afresh = tuple(plane in nodes.supports.whole for nodes in axes)
        lines = tuple(nodes.grids[plane] for nodes in axes)
        edge_grids = [CrossGrid(lines, (x, y), is_afresh, terms_on(plane))] * len(plane.names)
    has_opening, node_samplings = all(own.opening < math.inf for own in profiles), {}
    for (name, continuum), before, layout, edge_grid in zip(
        plane.nodes, [None, *plane.names[:-1]], plane.layouts, edge_grids, strict=True
    ):
        node_samplings[name] = NodeSampling(
            layout.grid,
            edge_grid,
            before,
            name == plane.name,
            tuple(not _is_clear(outline, edge_grid) for outline in continuum.outlines),
            tracks_power=plane in supports.rays.tracked,
            is_whole=has_opening and plane in supports.whole and name == plane.name,
            has_opening=has_opening,
            is_obstruction=profiles[0].is_clear_outside,
            reason=str(edge_grid) * (name == plane.name),
            is_paraxial=plane.before.is_paraxial,
            holds_flux=name in supports.rays.on_flux,
        )
    if window is None:
        return node_samplings
    lights = [nodes.supports.discs[plane].light for nodes in (axes[0], axes[-1])]
    measured = measured_grid(bench, plane, window, lights, profiles[0].origin, 10 * axes[0].error)
    if window.region and math.prod(measured.shape) > tuning.MOST_SAMPLES:
        raise UnsuitedBasis
    shown, is_too_coarse = shown_grid(bench, plane, measured, lights)
    hard = {item for nodes in axes for item, own in nodes.supports.planes.items() if own.has_cusp or len(own.edges)}
    most_lost = max(min(bench.max_loss, 0.5) * (not hard.isdisjoint(upstream(plane))), 2 * tolerance_of(bench))
    node_samplings[plane.name] = dataclasses.replace(
        node_samplings[plane.name],
        shown=shown,
        is_too_coarse=is_too_coarse,
        most_lost=most_lost if plane.holds_beam else None,
        measured=measured if window.region else None,
        reason=f"{edge_grids[-1]}; shows {'the whole beam' if plane.holds_beam else 'its window'}",
    )
    return node_samplings


def _has_pixels(outline: Any) -> bool:
    return isinstance(outline, Cells) and min(outline.values.shape[-2:]) > 1


def _is_clear(outline: Any, grid: Grid) -> bool:
    """Whether a round outline is 1 all over a grid."""
    if not (isinstance(outline, Ellipses) and isinstance(grid, PolarGrid)):
        return False
    pairs = zip((outline.x, outline.y), grid.origin, strict=True)
    offset = math.hypot(*(max(abs(end - at) for end in span(part)) for part, at in pairs))
    innermost = min(span(outline.widths)[0], span(outline.heights)[0]) - offset
    return innermost >= grid.radius and bool(constant(outline.values[..., 0] == 1).all())
