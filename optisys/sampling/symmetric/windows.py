"""What the detectors of a symmetric bench look at, and the Cartesian grids on which they measure and show it."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

from optisys.fields.band import Band
from optisys.fields.boxes import Box, around
from optisys.fields.grid import Axis, Grid
from optisys.numerics.tapers import taper_space_bandwidth
from optisys.numerics.tensors import span
from optisys.planning.bench import Bench
from optisys.sampling import polygons, tuning
from optisys.sampling.node_grids import MOST_SHOWN, over_window, with_carrier
from optisys.sampling.planes import Plane, grid_box
from optisys.sampling.polygons import Polygon, width
from optisys.sampling.regions import N_SIN_THETA
from optisys.sampling.symmetric.meridian import optical, reach, rounded_up, steepest, turned
from optisys.sampling.symmetric.profiles import Profile, terms_on
from optisys.sampling.symmetric.rays import AxisRays
from optisys.sampling.symmetric.survey import Point

_MARGIN = 0.05  # of a region's width, over which a Cartesian grid interpolates and a vector field is tapered
_COMPLETION_BLUR = 0.02  # the most n·sin θ that the taper of a vector field adds to its band
_PSF_CYCLES = 24  # to which an edge's light is followed, for the beam that a PSF meter reads


@dataclass(frozen=True)
class Window:
    """What one observed plane needs.

    Attributes:
        box: the window itself.
        region: all that its sensor reads on Cartesian samples, with their margin; `None` if it needs no such samples.
        fading: the further width over which polarised light is kept, and then again faded, to find its Ez and H.
    """

    box: Box
    region: Box | None
    fading: float

    def radius(self, profile: Profile) -> float:
        """Return that which holds it all."""
        return max(profile.radii_of(self.region or self.box)[-1], 1e-12) + 2 * self.fading


def windows_of(axes: Sequence[AxisRays], cycles: float, is_mixed: bool) -> dict[Plane, Window]:
    """Return the windows, of which the automatic ones hold what each edge scatters by some cycles.

    Light that `is_mixed` is summed over modes or wavelengths, and then its irradiance does not separate. Nor does
    that of beams which merge.
    """
    rays, observed = axes[0], [plane for plane in axes[0].planes if plane.is_observed]
    beams = [item.beams(cycles) for item in axes] if any(plane.holds_beam for plane in observed) else []
    is_wanted = any(plane.last._wants_beam for plane in observed)
    spots, found = [item.beams(max(cycles, _PSF_CYCLES)) for item in axes] if is_wanted else [], {}
    for plane in observed:
        sensor, region = plane.last, None
        box = (
            grid_box(plane.view)
            if plane.view
            else sensor.window or _about(rays.origin, [item[plane] for item in beams])
        )
        if sensor.integrates or sensor.extent or sensor.spread or (len(axes) > 1 and (is_mixed or terms_on(plane) > 1)):
            boxes = [around([box], (sensor.overhang,) * 2), *([sensor.extent(rays.error)] if sensor.extent else [])]
            spot = [item[plane] for item in spots] if sensor._wants_beam else []
            if spot and (sensor.needs_beam or all(_samples(item, plane, rays) < tuning.WANTED_BEAM for item in spot)):
                boxes.append(_about(rays.origin, spot))
            region = around(boxes, (_MARGIN * width(around(boxes)[0]), _MARGIN * width(around(boxes)[1])))
        radius = rays.planes[plane].radii_of(region or box)[-1]
        found[plane] = Window(box, region, max(_MARGIN * radius, rays.product / _COMPLETION_BLUR) * plane.is_vector)
    return found


def measured_grid(
    bench: Bench, plane: Plane, window: Window, lights: Sequence[Polygon], origin: Point, error: float
) -> Grid:
    """Return the Cartesian grid that holds a detector's light, which is given along x and y.

    If its sensor reads that grid, it holds the irradiance too, and the product with a fibre's mode.
    """
    (shortest, longest), sensor, axes = span(bench.wavelength), plane.last, []
    modes = sensor.spread(error) if sensor.spread else (0.0, 0.0)
    for ends, own, at, light, mode in zip(window.region or window.box, window.box, origin, lights, modes, strict=True):
        half, rate, sphere = _carrier(plane, light, may_be_sphere=lights[0] is lights[1])
        margin = _MARGIN / (1 + 2 * _MARGIN) * max(width(ends), longest)
        half, roll_off = half + mode * longest, taper_space_bandwidth(error) * longest / margin
        pitch, middle = shortest / (2 * half * (2 if window.region else 1.1) + roll_off), sum(ends) / 2
        band = Band(rate * (middle - at), rate, half, roll_off, margin, error, window=own, sphere=sphere)
        count = math.ceil(width(ends) / pitch) | 1
        axes.append(Axis(count, width(ends) / count or pitch, middle, band=band))
    return Grid.along(*axes)


def shown_grid(bench: Bench, plane: Plane, measured: Grid, lights: Sequence[Polygon]) -> tuple[Grid, bool]:
    """Return the grid of a detector's field in a result, and whether that is too coarse to determine the light."""
    shortest, shown = span(bench.wavelength)[0], plane.view or Grid.along(*map(over_window, measured.axes))
    pairs = zip(lights, shown.axes, strict=True)
    if all(
        axis.samples > 1 and 2 * optical(steepest(light), plane.after) * axis.pitch <= shortest for light, axis in pairs
    ):
        return shown, False
    if plane.view:
        return shown, True
    if MOST_SHOWN in shown.samples:  # more samples would not resolve it either, and would only take time
        counts = zip(shown.axes, (min(count, MOST_SHOWN // 2 + 1) for count in shown.samples), strict=True)
        return Grid.along(*(dataclasses.replace(axis, samples=n, pitch=axis.size / n) for axis, n in counts)), True
    return Grid.along(*(with_carrier(*axes, shortest) for axes in zip(shown.axes, measured.axes, strict=True))), False


def _carrier(plane: Plane, light: Polygon, may_be_sphere: bool) -> tuple[float, float, float | None]:
    """Return the half band of some light about its best carrier, and that one's curvature and `Band.sphere`."""
    sines, index = turned(light, plane.after, N_SIN_THETA), plane.after.index
    if plane.last.spread or plane.is_vector:
        return steepest(sines), 0.0, None
    parabola, sphere = polygons.best_curvature(sines), polygons.best_curvature(light)
    choices: list[tuple[float, tuple[float, float, float | None]]] = [(1.0, (steepest(sines), 0.0, None))]
    choices.append((2.0, (steepest(sines, parabola), parabola, None)))
    if may_be_sphere and sphere and not plane.after.is_paraxial:
        choices.append((3.0, (index * steepest(light, sphere), sphere, index)))
    return min(choices, key=lambda choice: choice[0] * choice[1][0])[1]  # the plainer one, unless another saves much


def _samples(beam: Polygon, plane: Plane, rays: AxisRays) -> float:
    """Return how many hold the irradiance of a beam along one axis."""
    return 8 * reach(beam) * _carrier(plane, beam, may_be_sphere=False)[0] / rays.shortest


def _about(origin: Point, beams: Sequence[Polygon]) -> Box:
    x, y = (
        (at - half, at + half)
        for at, beam in zip(origin, (beams[0], beams[-1]), strict=True)
        for half in [rounded_up(reach(beam))]
    )
    return x, y
