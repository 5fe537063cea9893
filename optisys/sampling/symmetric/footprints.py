"""Telling cheaply whether a symmetric plan still holds after some value has changed.

Each taper leaves a few cycles of room. So a plan holds while the wavefronts have changed by less than one in all, and
the sizes by a small part of the blur that the tapers allow for.
"""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from optisys.numerics.bessel import Values
from optisys.numerics.tensors import real, span
from optisys.numerics.transforms import constant
from optisys.planning.bench import Bench
from optisys.planning.fingerprint import component_key
from optisys.sampling import tuning
from optisys.sampling.error_budget import tolerance_of
from optisys.sampling.planes import Gap, Plane
from optisys.sampling.symmetric.meridian import reach, rounded_up, steepest, within
from optisys.sampling.symmetric.profiles import Profile
from optisys.sampling.symmetric.supports import Supports

_PLACES = np.linspace(0.125, 1, 8)  # along a radius, where slopes are compared


@dataclass(frozen=True)
class Probes:
    """Where a plan's light is.

    Attributes:
        radii: by plane, in the order of the light.
        directions: by gap, likewise: the steepest in its units.
        curvatures: by gap, of the chirp about which its light lies.
        room: the fraction by which a size may change.
    """

    radii: list[float]
    directions: list[float]
    curvatures: list[float]
    room: float

    @classmethod
    def of(cls, supports: Supports) -> "Probes":
        gaps = [gap for plane in supports.planes for gap in plane.out_of]
        arriving = [
            [within(part.polygon, supports.discs[gap.end].radius) for part in supports.sent[gap]] for gap in gaps
        ]
        areas = [reach(polygon) * steepest(polygon) for parts in arriving for polygon in parts]
        return cls(
            [supports.discs[plane].radius for plane in supports.planes],
            [max(map(steepest, parts), default=0.0) for parts in arriving],
            [supports.spectra[gap].curvature or 0.0 for gap in gaps],
            tuning.KEPT_BLUR * math.sqrt(supports.product / max([*areas, 100 * supports.product])),
        )


@dataclass(frozen=True)
class Footprint:
    """What a plan has seen of its bench.

    Attributes:
        structure: all that must stay as it is.
        sizes: of the edges and of the sources, in m or cycles/m.
        cycles: for each plane and each gap, its wavefront at the probes.
    """

    structure: object
    sizes: Values
    cycles: list[Values]

    @classmethod
    def of(cls, bench: Bench, planes: Mapping[Plane, Profile], probes: Probes, more: Hashable) -> "Footprint":
        """`more` is any further part of the structure."""
        gaps, shortest = [gap for plane in planes for gap in plane.out_of], span(bench.wavelength)[0]
        links = [(link.start, link.end, type(link.edge.propagator), _values(link.index)) for link in bench.links]
        settings = tolerance_of(bench), bench.max_loss, bench.dtype, bench.device, _values(bench.wavelength), more
        structure = settings, links, [list(_structure(own)) for own in planes.values()], len(gaps)
        if (len(planes), len(gaps)) != (len(probes.radii), len(probes.directions)):
            return cls(structure, np.zeros(0), [])
        radii = dict(zip(planes, probes.radii, strict=True))
        paths = [own.turning(radii[plane] * _PLACES) * radii[plane] for plane, own in planes.items() if own.has_slope]
        for gap, direction, curvature in zip(gaps, probes.directions, probes.curvatures, strict=True):
            paths.append(_paths(gap, planes[gap.start].origin, radii[gap.start], direction, curvature))
        sizes = np.concatenate([item for own in planes.values() for item in _sizes(own)])
        return cls(structure, sizes, [item / shortest for item in paths])

    def is_near(self, other: "Footprint", room: float) -> bool:
        """Whether a plan for one serves the other."""
        if self.structure != other.structure or [*map(np.shape, self.cycles)] != [*map(np.shape, other.cycles)]:
            return False
        change = sum(np.abs(first - second).max() for first, second in zip(self.cycles, other.cycles, strict=True))
        return bool(change <= tuning.KEPT_CYCLES and np.allclose(self.sizes, other.sizes, room, 0))


def _values(value: object) -> Hashable:
    return real(value).shape, tuple(constant(real(value)).flatten().tolist())


def _structure(own: Profile) -> Iterator[object]:
    plane = own.plane
    yield own.origin, plane.view, plane.is_vector, own.opening == math.inf, own.is_clear_outside, own.has_cusp
    yield [rounded_up(radius) for radius in own.edges.flatten().tolist() if radius < math.inf]
    for name, continuum in plane.nodes:
        node = own.bench.nodes[name]
        is_free = own.is_free(name) and not (continuum.is_shown or own.is_patterned or continuum.detail)
        yield name, type(node.element), node.needs_power, own.nodes.get(name), is_free or component_key(node.element)


def _sizes(own: Profile) -> Iterator[Values]:
    yield own.edges.flatten()
    if own.plane.is_source and own.plane.continua[0].extent:
        radius, frequency, offset = own.source(0.1)
        yield np.array([radius + offset, frequency])


def _paths(gap: Gap, origin: tuple[float, float], radius: float, direction: float, curvature: float) -> Values:
    """Return what a step's optical paths in m change as, for rays out to a radius and up to a direction."""
    scales = np.array([radius * direction, direction**2, radius**2, radius * direction]) * gap.units.index
    paths = (np.array(gap.matrices) * scales).flatten()
    if not gap.tracers:
        return paths  # type: ignore[no-any-return]
    x = radius * _PLACES
    rays = np.stack([x + origin[0], 0 * x + origin[1], curvature * x, 0 * x], -1)
    rays = np.concatenate([rays, np.outer(_PLACES, (0, 0, min(direction, 0.9), 0)) + np.array([*origin, 0, 0])])
    images = np.nan_to_num(gap.tracers[0](False)(rays)[0][:, ::2])
    return np.concatenate([paths, (images * (direction, radius)).flatten()])
