"""Giving each node its grid and its role, once the planes have theirs."""

import dataclasses
import math

from optisys.fields.band import Band
from optisys.fields.carriers import patch_around
from optisys.fields.grid import Axis, Grid
from optisys.fields.outlines import ENDLESS, Box
from optisys.planning.roles import Role, Sampling
from optisys.runtime.units import format_si
from optisys.sampling import polygons
from optisys.sampling.assumptions import assumptions_of
from optisys.sampling.flux import traced_on_flux
from optisys.sampling.grids import GridChoice
from optisys.sampling.planes import Plane
from optisys.sampling.polygons import width
from optisys.sampling.regions import OPTICAL, turned
from optisys.sampling.tracing import Tracing

_FEWEST_SHOWN, MOST_SHOWN = 129, 4097
_BLUR = 0.6  # periods of a drawn jump's ringing
_GIVEN_REACH = 12  # samples over which an edge rings on a grid that the user gave
_SHOWN_BAND = 0.85  # of the Nyquist frequency, up to which a result is carried on


def cast(choice: GridChoice) -> Sampling:
    """Return the grids and roles of a choice."""
    tracing, grids, roles = choice.tracing, dict[str, Grid](), dict[str, Role]()
    on_flux = traced_on_flux(tracing)
    for plane in tracing.planes:
        grid = plane.grid or choice.grids[plane.name]
        grids |= dict.fromkeys(plane.names, grid.plain() if plane.is_bare else grid)
        if plane.is_opaque:
            continue
        drawing = grid if grid.is_planned else _with_bands(grid, tracing.budget.error)
        for name, before, layout in zip(plane.names, [None, *plane.names], plane.layouts, strict=False):
            role = Role(layout.grid, drawing, before, name == plane.name, tuple(tracing.drawn[name]))
            roles[name] = dataclasses.replace(
                role,
                tracks_power=plane in tracing.tracked,
                is_whole=plane.is_in_loop or tracing.is_behind_loss(plane),
                has_opening=_is_bounded(tracing.openings[plane]),
                is_obstruction=tracing.is_obstruction(plane),
                fades=plane.is_bare,
                holds_flux=name in on_flux,
                is_paraxial=plane.before.is_paraxial,
            )
        if plane.grid is None:
            roles[plane.name] = _of_last_node(tracing, plane, grid, roles[plane.name])
    return Sampling(tracing.budget.tolerance, grids, roles, assumptions=assumptions_of(tracing))


def _is_bounded(opening: Box | None) -> bool:
    return opening is not None and max(map(width, opening)) < ENDLESS


def _with_bands(grid: Grid, error: float) -> Grid:
    bands = (Band(0.0, 0.0, math.inf, 0.0, _GIVEN_REACH * axis.pitch, max(error, 1e-5)) for axis in grid.axes)
    return Grid.along(*(dataclasses.replace(axis, band=band) for axis, band in zip(grid.axes, bands, strict=True)))


def _of_last_node(tracing: Tracing, plane: Plane, grid: Grid, role: Role) -> Role:
    patch = patch_around(tracing.edges[plane], grid) if tracing.has_patch(plane) else None
    role = dataclasses.replace(role, reason=_reason(tracing, plane, grid), patch=patch)
    if not plane.is_observed:
        return role
    light = turned(tracing.needs[plane].light, plane.after, OPTICAL)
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
        role = dataclasses.replace(role, blur=(x, y))
    most_lost = max(budget.max_loss, 2 * budget.tolerance) if tracing.is_behind_edge(plane) else 2 * budget.tolerance
    return dataclasses.replace(
        role, shown=shown, is_too_coarse=is_too_coarse, most_lost=most_lost if plane.holds_beam else None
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


def _reason(tracing: Tracing, plane: Plane, grid: Grid) -> str:
    bands = [axis.band for axis in grid.axes if axis.band]
    if plane.is_observed:
        window = "window holds the beam" if plane.holds_beam else "window as given"
    else:
        window = (
            "window holds the light that reaches the detectors"
            if any(any(band.tapers) for band in bands)
            else "window is the stop"
        )
    parts = [window, *["hard edges are low-pass filtered"] * tracing.is_hard(plane)]
    if bands[0].is_quadrature:
        return "; ".join([*parts, "pitch is set by the angles that reach the next plane"])
    parts.append(f"directions ±{max(band.half_width for band in bands):.2g}")
    if any(abs(band.tilt) > band.half_width / 10 for band in bands):
        parts.append(f"carrier tilted by ({bands[0].tilt:.2g}, {bands[1].tilt:.2g})")
    radii = dict.fromkeys(
        format_si((1 if band.sphere else plane.after.index) / band.curvature, digits=3)
        for band in bands
        if band.curvature
    )
    return "; ".join([*parts, *([f"carrier of radius {' × '.join(radii)}"] if radii else [])])
