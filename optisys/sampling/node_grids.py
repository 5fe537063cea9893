"""Giving each node its grid and its `NodeSampling`, once the planes have theirs."""

import dataclasses
import math

from optisys.fields.band import Band
from optisys.fields.boxes import Box
from optisys.fields.carriers import patch_around
from optisys.fields.grid import Axis, Grid
from optisys.fields.outlines import ENDLESS
from optisys.planning.node_sampling import BenchSampling, NodeSampling
from optisys.runtime.units import format_si
from optisys.sampling import polygons
from optisys.sampling.assumptions import assumptions_of
from optisys.sampling.flux import traced_on_flux
from optisys.sampling.grids import GridChoice
from optisys.sampling.phase_space_trace import PhaseSpaceTrace
from optisys.sampling.planes import Plane
from optisys.sampling.polygons import width
from optisys.sampling.regions import N_SIN_THETA, deflected

_FEWEST_SHOWN, MOST_SHOWN = 129, 4097
_BLUR = 0.6  # periods of a drawn jump's ringing
_GIVEN_REACH = 12  # samples over which an edge rings on a grid that the user gave
_SHOWN_BAND = 0.85  # of the Nyquist frequency, up to which a result is carried on


def assign_grids(choice: GridChoice) -> BenchSampling:
    """Return how each node is sampled under a choice of grids."""
    tracing, grids, node_samplings = choice.tracing, dict[str, Grid](), dict[str, NodeSampling]()
    on_flux = traced_on_flux(tracing)
    for plane in tracing.planes:
        grid = plane.grid or choice.grids[plane.name]
        grids |= dict.fromkeys(plane.names, grid.plain() if plane.has_no_bands else grid)
        if plane.is_black_box:
            continue
        edge_grid = grid if grid.is_planned else _with_bands(grid, tracing.budget.error)
        for name, before, layout in zip(plane.names, [None, *plane.names], plane.layouts, strict=False):
            node_sampling = NodeSampling(layout.grid, edge_grid, before, name == plane.name, tuple(tracing.drawn[name]))
            node_samplings[name] = dataclasses.replace(
                node_sampling,
                tracks_power=plane in tracing.tracked,
                is_whole=plane.is_in_loop or tracing.is_behind_loss(plane),
                has_opening=_is_bounded(tracing.openings[plane]),
                is_obstruction=tracing.is_obstruction(plane),
                fades=plane.has_no_bands,
                holds_flux=name in on_flux,
                is_paraxial=plane.before.is_paraxial,
            )
        if plane.grid is None:
            node_samplings[plane.name] = _of_last_node(tracing, plane, grid, node_samplings[plane.name])
    return BenchSampling(tracing.budget.tolerance, grids, node_samplings, assumptions=assumptions_of(tracing))


def _is_bounded(opening: Box | None) -> bool:
    return opening is not None and max(map(width, opening)) < ENDLESS


def _with_bands(grid: Grid, error: float) -> Grid:
    bands = (Band(0.0, 0.0, math.inf, 0.0, _GIVEN_REACH * axis.pitch, max(error, 1e-5)) for axis in grid.axes)
    return Grid.along(*(dataclasses.replace(axis, band=band) for axis, band in zip(grid.axes, bands, strict=True)))


def _of_last_node(tracing: PhaseSpaceTrace, plane: Plane, grid: Grid, node_sampling: NodeSampling) -> NodeSampling:
    patch = patch_around(tracing.edges[plane], grid) if tracing.has_patch(plane) else None
    node_sampling = dataclasses.replace(node_sampling, reason=_reason(tracing, plane, grid), patch=patch)
    if not plane.is_observed:
        return node_sampling
    light = deflected(tracing.supports[plane].light, plane.after, N_SIN_THETA)
    shown = plane.view or Grid.along(*(over_window(axis) for axis in grid.axes))

    def is_resolved(number: int, rate: float, tilt: float) -> bool:
        axis = shown.axes[number]
        offsets = (end + rate * axis.center - tilt for end in polygons.extent(light[number], rate))
        return axis.samples > 1 and 2 * max(map(abs, offsets)) * axis.pitch <= tracing.shortest

    is_too_coarse = not (is_resolved(0, 0.0, 0.0) and is_resolved(1, 0.0, 0.0))
    if is_too_coarse and plane.view is None:
        shown = Grid.along(*(with_carrier(*axes, tracing.shortest) for axes in zip(shown.axes, grid.axes, strict=True)))
        is_too_coarse = MOST_SHOWN in shown.samples
    budget, reaches = tracing.budget, [tracing.scatter(item, "near") for item in tracing.jumps_before(plane)]
    if reaches:
        x, y = (_BLUR / min(reach) for reach in zip(*reaches, strict=True))
        node_sampling = dataclasses.replace(node_sampling, blur=(x, y))
    most_lost = max(budget.max_loss, 2 * budget.tolerance) if tracing.is_behind_edge(plane) else 2 * budget.tolerance
    return dataclasses.replace(
        node_sampling, shown=shown, is_too_coarse=is_too_coarse, most_lost=most_lost if plane.holds_beam else None
    )


def over_window(axis: Axis) -> Axis:
    """Return samples that fill a detector's window, with one on its centre."""
    assert axis.band is not None and axis.band.window is not None
    window = axis.band.window
    count = min(max(math.ceil(width(window) / axis.pitch) | 1, _FEWEST_SHOWN), MOST_SHOWN)
    return Axis(count, width(window) / count, sum(window) / 2)


def with_carrier(shown: Axis, planned: Axis, shortest: float) -> Axis:
    """Return those samples with the carrier of a planned axis, for the shortest wavelength."""
    assert planned.band is not None
    band, nyquist = planned.band, shortest / (2 * shown.pitch)
    half_width = min(max(band.half_width, _SHOWN_BAND * nyquist), 0.95 * nyquist)
    roll_off, tilt = nyquist - half_width, band.tilt + band.curvature * (shown.center - planned.center)
    margin = band.margin * band.roll_off / roll_off
    return dataclasses.replace(
        shown, band=Band(tilt, band.curvature, half_width, roll_off, margin, band.error, sphere=band.sphere)
    )


def _reason(tracing: PhaseSpaceTrace, plane: Plane, grid: Grid) -> str:
    """Say what set a grid's width and its pitch, for `optisys check`."""
    bands, index = [axis.band for axis in grid.axes if axis.band], plane.after.index

    def angle(sine: float) -> str:
        radians = math.asin(max(min(sine / index, 1), -1))
        return f"{math.degrees(radians):.2g}°" if abs(radians) > 0.1 else format_si(radians, "rad", 2)

    if plane.is_observed:
        spans = "spans the whole beam" if plane.holds_beam else "spans its window"
    else:
        spans = "spans the useful light" if any(any(band.tapers) for band in bands) else "spans the aperture"
    if bands[0].is_quadrature:
        return f"{spans}; resolves the angles that reach the next plane"
    carriers = []
    if any(abs(band.tilt) > band.half_width / 10 for band in bands):
        carriers.append(f"a tilt of ({angle(bands[0].tilt)}, {angle(bands[1].tilt)})")
    radii = (format_si((1 if band.sphere else index) / band.curvature, digits=3) for band in bands if band.curvature)
    if radius := " × ".join(dict.fromkeys(radii)):
        carriers.append(f"a wavefront of radius {radius}")
    about = f" about {' and '.join(carriers)}" if carriers else ""
    return f"{spans}; resolves ±{angle(max(band.half_width for band in bands))}{about}"
