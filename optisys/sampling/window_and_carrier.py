"""A plane's window and carrier, from the light that it must hold."""

import dataclasses
import math
from dataclasses import dataclass

from optisys.fields.band import Band
from optisys.fields.boxes import Box
from optisys.fields.grid import Axis, Grid
from optisys.sampling import polygons
from optisys.sampling.phase_space_trace import PhaseSpaceTrace
from optisys.sampling.planes import Plane
from optisys.sampling.polygons import Polygon, Span, extent, width
from optisys.sampling.regions import N_SIN_THETA, Region, deflected, on_both_axes

SLACK = 1.02
"""What a new plan provides over its needs, so that it holds while trained values move a little."""

_FEWEST_SAMPLES = 8
_WIDE_TAPER = 0.2
_WORTH_CURVING, _WORTH_RAYS = 1.4, 3.0
_NEAR_FOCUS = 0.15  # of the beam's width
_THIN = 0.1  # of the beam's width: the length within which a step counts as a tilt of its plane
_WORTH_A_SPHERE = 150  # cycles across the window that a parabola would leave in the samples, beyond a sphere's


@dataclass(frozen=True)
class WindowAndCarrier:
    """A plane's grid but for its pitch: the window, and the band of each axis."""

    window: Box
    bands: tuple[Band, Band]

    def grid(self, rates: tuple[float, float]) -> Grid:
        """Return the grid with at least these samples per metre. Its pitch has three digits."""
        axes = []
        for ends, rate, band in zip(self.window, rates, self.bands, strict=True):
            pitch = width(ends) / min(max(width(ends) * rate, _FEWEST_SAMPLES), 1e9)
            exponent = math.floor(math.log10(pitch)) - 2
            pitch = float(f"{math.floor(pitch / 10.0**exponent)}e{exponent}")
            axes.append(Axis(math.ceil(width(ends) / pitch - 1e-6), pitch, sum(ends) / 2, band=band))
        return Grid.along(*axes)

    @property
    def as_quadrature(self) -> "WindowAndCarrier":
        x, y = (dataclasses.replace(band, tilt=0.0, curvature=0.0, half_width=math.inf) for band in self.bands)
        return WindowAndCarrier(self.window, (x, y))


def choose_window(tracing: PhaseSpaceTrace, plane: Plane, slack: float = SLACK) -> WindowAndCarrier:
    """Return a plane's window and carrier: a parabola, or a sphere on a detector far from a focus."""
    support, light = tracing.supports[plane], _to_pass(tracing, plane)
    (x, x_band), (y, y_band) = (_along(tracing, plane, number, light[number], slack) for number in range(2))
    parabolic, rate = WindowAndCarrier((x, y), (x_band, y_band)), sum(map(polygons.best_curvature, support.light)) / 2
    is_simple = not (plane.out_of or plane.is_vector or plane.after.is_paraxial or plane.last.spread or plane.last.flip)
    if plane.last.depth:  # its light is carried on from a plain grid
        return parabolic
    if plane.feeds_rays:
        if (
            not (x_band.curvature and y_band.curvature)
            or plane.is_observed
            or plane.last.flip
            or plane.after.is_paraxial
        ):
            return parabolic
    elif not (is_simple and rate and plane.last.is_local) or plane.last.needs_beam or tracing.is_on_edge(plane):
        return parabolic
    bands, index = [], plane.after.index
    for part, ends, band in zip(_in_slopes(tracing, plane), parabolic.window, parabolic.bands, strict=True):
        low, high = extent(part, rate)
        tilt, half = (low + high) / 2 + rate * sum(ends) / 2, slack * index * (high - low) / 2
        is_worth = (band.half_width - 2 * half) * width(ends) >= _WORTH_A_SPHERE * tracing.shortest
        if not (is_worth or (plane.feeds_rays and _WORTH_CURVING * half < band.half_width)):
            return parabolic
        bands.append(dataclasses.replace(band, tilt=tilt, curvature=rate, half_width=half, sphere=index))
    return WindowAndCarrier(parabolic.window, (bands[0], bands[1]))


def window_still_holds(tracing: PhaseSpaceTrace, plane: Plane, chosen: WindowAndCarrier) -> bool:
    """Whether an earlier choice holds all that matters on a plane, and not far more."""
    fresh = choose_window(tracing, plane, 1.0)

    sphere = chosen.bands[0].sphere

    def holds(part: Polygon, ends: Span, wanted: Span, old: Band, new: Band) -> bool:
        low, high = (value + old.curvature * sum(ends) / 2 - old.tilt for value in extent(part, old.curvature))
        return (
            ends[0] <= wanted[0] < wanted[1] <= ends[1] < ends[0] + 1.3 * width(wanted)
            and (bool(sphere and not plane.out_of) or max(-low, high) * (sphere or 1) <= old.half_width)
            and (old.sphere, *map(bool, old.tapers)) == (new.sphere, *map(bool, new.tapers))
        )

    light = _in_slopes(tracing, plane) if sphere else _to_pass(tracing, plane)
    return all(map(holds, light, chosen.window, fresh.window, chosen.bands, fresh.bands))


def _in_slopes(tracing: PhaseSpaceTrace, plane: Plane) -> Region:
    """Return the light that a plane's band must hold, as tan θ."""
    support = tracing.supports[plane]
    return _over_margins(support.light, support.margins) if plane.out_of else support.light


def _over_margins(light: Region, margins: tuple[float, float]) -> Region:
    return on_both_axes(
        lambda part, margin: polygons.widened(part, margin, 0, polygons.best_curvature(part)), light, margins
    )


def _suits_rays(tracing: PhaseSpaceTrace, plane: Plane, rate: float) -> bool:
    """Whether a carrier may have this curvature, where plane waves would cross the next step exactly.

    Rays fail near a focus, and else err by about λ/2π times the change of the curvature.
    """
    for gap in (gap for gap in plane.out_of if gap.tracers and gap.link.edge.propagator.is_exact_for_plane_waves):
        ends = tracing.supports[plane].box, tracing.supports[gap.end].box
        size, length = max(map(width, (*ends[0], *ends[1]))), gap.matrices[0][1]
        is_tilted = abs(length) <= _THIN * size  # its rays run for up to their distance from its pivot
        depth = max(size, *(abs(end) for pair in ends[1] for end in pair)) if is_tilted else length
        growth = 1 + (-abs(depth * rate) if is_tilted else depth * rate) / gap.units.index
        if growth < _NEAR_FOCUS or tracing.longest * abs(depth) * rate**2 > growth * tracing.budget.tolerance:
            return False
    return True


def _to_pass(tracing: PhaseSpaceTrace, plane: Plane) -> Region:
    """Return the light that a plane's band must pass, as n·sin θ. The band's filter reaches over the margin."""
    support = tracing.supports[plane]
    return _over_margins(deflected(support.light, plane.after, N_SIN_THETA), support.margins)


def _along(tracing: PhaseSpaceTrace, plane: Plane, number: int, light: Polygon, slack: float) -> tuple[Span, Band]:
    support, opening = tracing.supports[plane], tracing.openings[plane]
    (low, high), margin, roll_off = support.box[number], support.margins[number], support.roll_offs[number]
    edges, is_mirrored = opening[number] if opening else (-math.inf, math.inf), plane.last.flip == "xy"[number]
    # A wide taper blurs the image of one edge less, so that it keeps clear of the next.
    taper = (
        max(margin, _WIDE_TAPER * (high - low))
        if tracing.is_between_edges(plane) and not tracing.budget.weights
        else margin
    )
    tapers = taper * (low > edges[0] + 1e-6 * margin), taper * (high < edges[1] - 1e-6 * margin)
    spare = (slack - 1) * (high - low + 2 * margin) / 2
    ends = polygons.centred((low - max(tapers[0], margin) - spare, high + max(tapers[1], margin) + spare), is_mirrored)
    rate = polygons.best_curvature(light)
    is_exact = any(gap.link.edge.propagator.is_exact_for_plane_waves for gap in plane.out_of)
    worth = _WORTH_RAYS if is_exact else _WORTH_CURVING
    flat, curved = (width(extent(light, shear)) + 2 * roll_off for shear in (0.0, rate))
    rate = (
        rate if flat > worth * curved and not plane.needs_plain_samples and _suits_rays(tracing, plane, rate) else 0.0
    )
    least, most = extent(light, rate)
    tilt, half = (least + most) / 2 + rate * sum(ends) / 2, (most - least) / 2
    if plane.needs_plain_samples or is_mirrored or abs(tilt) < 1e-2 * half:
        tilt, half = 0.0, half + abs(tilt)
    half, window = half * slack + (slack - 1) * roll_off, support.window[number] if support.window else None
    error, is_round = tracing.budget.error, tracing.is_round(plane)
    return ends, Band(tilt, rate, half, roll_off, margin, error, tapers=tapers, window=window, is_round=is_round)
