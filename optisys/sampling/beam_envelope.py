"""The outline of the beam along a bench, for pictures."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import torch

from optisys.contracts.continuum import Continuum
from optisys.fields.field import Light
from optisys.fields.outlines import Tiles
from optisys.numerics.tensors import span
from optisys.planning.bench import Bench, Port
from optisys.sampling import polygons
from optisys.sampling.error_budget import ErrorBudget
from optisys.sampling.phase_space_trace import PhaseSpaceTrace
from optisys.sampling.planes import Gap, Plane, planes_of
from optisys.sampling.polygons import Span, Values
from optisys.sampling.regions import Region, box_of, deflected

_STEPS = 41


@dataclass(frozen=True)
class EnvelopeSegment:
    """The beam along one edge: z on the unfolded path, and the least and the greatest x there, in metres."""

    z: Values
    low: Values
    high: Values


@dataclass(frozen=True)
class EnvelopePlane:
    """One plane: the names of its nodes, its z, the range of x that any stop leaves open, and the beam's radius."""

    names: list[str]
    z: float
    opening: Span | None
    radius: float


@dataclass(frozen=True)
class _Sketch(ErrorBudget):
    """Gaussian beams end at 1.5 waists, and an edge scatters as far as its first dark fringe."""

    @property
    def error(self) -> float:
        return 0.1

    def scatter(self, name: str, axis: int, cutoff: str, size: float, pixel: float, *_: float) -> float:
        return 0.5 / pixel + 1 / size


@torch.no_grad()
def beam_envelope(bench: Bench, fed: Mapping[Port, Light]) -> tuple[list[EnvelopePlane], list[EnvelopeSegment]]:
    """Return the planes and the beam, seen along y. A method that holds a lens is drawn as if that were half way."""
    stages = planes_of(bench, fed, ignores_grids=True)
    for plane in (plane for stage in stages for plane in stage):
        plane.continua = [_as_lens(item) for item in plane.continua]
    tracing = PhaseSpaceTrace(bench, stages, _Sketch(0.1, 0.1, strengths={}))
    light, places, stretches = (
        {plane: support.beam for plane, support in tracing.supports.items()},
        dict[Plane, float](),
        [],
    )
    for plane in tracing.planes:
        known = [gap for gap in plane.into if gap.start in places]
        places[plane] = max((places[gap.start] + _length(gap) for gap in known), default=0.0)
    for gap in (gap for plane in tracing.planes for gap in plane.out_of if light[plane][0] and _length(gap)):
        if gap.tracers:
            ends = np.linspace(polygons.extent(light[gap.start][0]), polygons.extent(light[gap.end][0]), _STEPS)
        else:
            ends = np.array([polygons.extent(part) for part in _along(gap, light[gap.start])])
        stretches.append(EnvelopeSegment(places[gap.start] + np.linspace(0, _length(gap), _STEPS), *ends.T))
    stations = [
        EnvelopePlane(
            plane.names,
            places[plane],
            (tracing.openings[plane] or [None])[0],
            max(map(polygons.width, box_of(light[plane]))) / 2,
        )
        for plane in tracing.planes
    ]
    return stations, stretches


def _as_lens(continuum: Continuum) -> Continuum:
    """Draw a wide metalens as the lens that it is, and not with all the light that its cells could scatter."""
    outlines = (item for item in continuum.outlines if not (isinstance(item, Tiles) and item.carrier))
    return replace(continuum, outlines=tuple(outlines))


def _length(gap: Gap) -> float:
    return max(map(abs, span(gap.link.edge.distance)))


def _along(gap: Gap, light: Region) -> list[polygons.Polygon]:
    part, (a, b, _, d) = deflected(light, gap.start.after, gap.units)[0], gap.matrices[-1]
    if gap.link.edge.propagator.lens_matrix() is None or a or d:
        return [polygons.sheared(part, [(1 + (a - 1) * t, b * t, 0, 1)]) for t in np.linspace(0, 1, _STEPS)]
    steps = np.linspace(0, 2, _STEPS)
    return [polygons.sheared(part, [(min(2 - t, 1), b * min(t, 1), 0, 1)]) for t in steps]
