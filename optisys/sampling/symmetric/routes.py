"""Choosing how a step is computed: which chirp to take out of the light, or whether to sum its kernel instead.

Each choice is by the cycles that its integrands would have, times the wavelength.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from optisys.numerics.remainder import likely_terms
from optisys.sampling import polygons
from optisys.sampling.planes import Gap
from optisys.sampling.polygons import Polygon
from optisys.sampling.regions import STEEPEST
from optisys.sampling.symmetric.meridian import Unbounded, reach, rounded_up, steepest
from optisys.sampling.symmetric.profiles import RoundProfile
from optisys.sampling.symmetric.rays import AxisRays

_LEAST_MAGNIFICATION = 0.05  # of a traced step, whose rays must not cross
_NEAREST = 200  # wavelengths, within which a kernel is not summed
_MOST_SUMMED_PHASE = 2.0  # of its remainder, as it is foreseen
_TRAINED_PHASE = 1e-3  # stands for the further terms of a remainder's derivative
_STEADINESS = 1.2  # how much more a magnification may cost for staying the same when the bench changes a little


class Chirp(NamedTuple):
    """A step's magnification and curvature, as in a `RingStep`, and the rates that its batch takes out."""

    magnification: float
    curvature: float | None
    rates: list[float]

    def band(self, polygon: Polygon) -> float:
        """Return the greatest direction of some rays without the chirp."""
        return max(steepest(polygon, rate) for rate in self.rates)


class StepLight(NamedTuple):
    """The light on the first plane of a step: all of it, that which matters, and the radius that holds it."""

    whole: Polygon
    needed: Polygon
    radius: float


def lens_chirp(gap: Gap, light: StepLight) -> Chirp:
    """Return that of a step through curved surfaces, for directions as n·sin θ."""
    (a, b, _, _), rate = gap.matrices[0], polygons.best_curvature(light.needed)
    rate *= steepest(light.needed, rate) < 0.8 * steepest(light.needed)
    if abs(magnification := a + b * rate / gap.units.index) < _LEAST_MAGNIFICATION:
        raise Unbounded
    return Chirp(magnification, rate, [rate])


def chirp_of(rays: AxisRays, gap: Gap, light: StepLight, is_trained: bool) -> Chirp:
    """Return that of any other step. Only a paraxial one has a choice, and not at an image."""
    (a, b, _, _), is_free_space = gap.matrices[0], all((a, c, d) == (1, 0, 1) for a, _, c, d in gap.matrices)
    lengths = [b * (abs(b) > 1e-9 * abs(a) * light.radius**2 / rays.longest) for a, b, _, _ in gap.matrices]
    if gap.tracers or not gap.units.is_paraxial or not _has_one_sign(lengths):
        if not (gap.tracers or is_free_space) and (any(lengths) or is_trained):
            raise Unbounded
        return Chirp(1.0 if gap.tracers else a, None, [0.0])
    arriving = max(reach(polygons.sheared(light.needed, gap.matrices)), rays.product * abs(b) / light.radius)

    def chirp(magnification: float) -> Chirp:
        curvature = None if magnification == 1 and is_free_space else (magnification - a) / b
        return Chirp(magnification, curvature, list({(magnification - a) / b for a, b, _, _ in gap.matrices}))

    def cycles(magnification: float) -> float:
        band = chirp(magnification).band(light.needed) + rays.product / light.radius
        length = light.radius + (arriving + abs(b) * band) / abs(magnification)
        return chirp(magnification).band(light.whole) * light.radius + 2 * band * length

    exact = [a + b * polygons.best_curvature(item) for item in light[:2]] + [
        arriving / light.radius,
        -arriving / light.radius,
    ]
    steady = [a] + [math.copysign(rounded_up(abs(item)), item) for item in exact]
    costs = {item: _STEADINESS * cycles(item) for item in exact if item} | {
        item: cycles(item) for item in steady if item
    }
    return chirp(min(costs, key=costs.__getitem__))


def is_summed(rays: AxisRays, gap: Gap, light: StepLight, chirp: Chirp, wanted: float, is_trained: bool) -> bool:
    """Whether a sum of the kernel is likely to be quicker than the spectrum, if some radius is `wanted` at the end."""
    lengths, units, radius = [b for _, b, _, _ in gap.matrices], gap.units, light.radius
    least, most = min(map(abs, lengths)), max(map(abs, lengths))
    is_converted = (gap.start.name in rays.on_flux) != (gap.end.names[0] in rays.on_flux)
    is_grazing = steepest(light.needed) > 0.9 * STEEPEST and not units.is_paraxial
    if not isinstance(rays.planes[gap.start], RoundProfile):
        return False
    if gap.tracers or is_converted or is_grazing or not _has_one_sign(lengths) or least < _NEAREST * rays.longest:
        return False
    arriving = polygons.sheared(light.needed, gap.matrices)
    target = min(max(reach(arriving), wanted) + 2 * rays.product * most / radius, rays.planes[gap.end].opening)
    small, wide = sorted((radius, target))
    cosine = 1.0 if units.is_paraxial else least / math.hypot(least, wide)
    cycles, variety = small * wide * cosine / least, 1 - least * rays.shortest / (most * rays.longest)
    phase = math.pi * units.index / rays.shortest * (small**2 / least * (1 - cosine**3) + cycles * variety)
    terms = likely_terms(phase + small / wide * (1 - cosine**2) + _TRAINED_PHASE * is_trained)
    band, landing = chirp.band(light.needed), target * steepest(arriving)
    summing = (3 + terms) * (summed_band(gap, light.whole) * radius + landing + 3 * cycles)
    spectrum = band * (5 * radius + (4 * target + most * band) / abs(chirp.magnification))
    return phase < _MOST_SUMMED_PHASE and summing < 4 * (chirp.band(light.whole) * radius + landing + spectrum)


def summed_band(gap: Gap, light: Polygon) -> float:
    """Return the greatest direction of some rays, less that toward the centre of a step's last plane."""
    return max(steepest(light, -a / b) for a, b, _, _ in gap.matrices)


def _has_one_sign(lengths: Iterable[float]) -> bool:
    return min(lengths) * max(lengths) > 0
