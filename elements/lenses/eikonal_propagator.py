"""The step from one plane of a lens to the next, as a plan sees it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor

from optisys import Field, Grid, Propagator, SamplingError
from optisys.contracts.factors import Symmetry
from optisys.contracts.imaging import RayBundle
from optisys.contracts.readings import FILLS_CORNERS
from optisys.contracts.rings import RingRoute, RingStep
from optisys.plugin import Layout, Light, Limit, Transfer, cached, constant, format_si, is_varied, ratio, real, span

from .eikonals import band_of
from .fourier_terms import FourierTerms, carry, fourier_terms
from .poses import in_plane
from .radial import LensRings, SlabRings
from .rays import trace
from .sag import Sag
from .surface_sequence import (
    LensSegment,
    SurfaceSequence,
    axis_of,
    constants_of,
    is_bent,
    is_plane_parallel,
    rim_of,
    sequence_of,
)
from .tilted_plane import PlaneWaveSum, onto_tilted_plane, plane_wave_sum

_TOLERANCE = 6  # in a band's errors
_SHRINKING, _STEP = 0.6, 1e-7
_MOST_UNSERVED = 0.01  # of the power; more is refused

Item = TypeVar("Item")


class EikonalPropagator(Propagator):
    """Carries light along a `segment`. The edge's distance is only its length in pictures."""

    def __init__(self, segment: Any) -> None:
        super().__init__()
        self.segment = segment

    @property
    def takes_carriers(self) -> bool:
        return True

    @property
    def is_exact_for_plane_waves(self) -> bool:
        return is_plane_parallel(self.segment)

    def registered_name(self) -> str:
        return "rays"

    def trace_rays(self, rays: Tensor, wavelength: float, index: float, back: bool = False) -> tuple[Tensor, Tensor]:
        sequence, sign = _course(constants_of(self.segment), wavelength, index).value, -1 if back else 1
        sequence = sequence.backward() if back else sequence
        traced = trace(sequence, rays[:, :2], sign * rays[:, 2:])
        places, directions, _ = traced.on(sequence.stop)
        heights = [
            ((point - face.origin) @ face.axes[:2].mT).norm(dim=-1) / face.reach
            for point, face in zip(traced.points[1:], sequence.faces, strict=True)
        ]
        return torch.cat([places, sign * directions], -1), torch.stack([0 * traced.path, *heights]).amax(0)

    @property
    def _weighs_rays(self) -> bool:
        return "view" not in self.segment and not is_bent(self.segment["surfaces"])

    def _carry_rays(self, rays: RayBundle, wavelength: Tensor, index: Tensor) -> RayBundle:
        if is_varied(self.segment, wavelength, index):
            sequence = sequence_of(self.segment, wavelength, index)
        else:
            sequence = _course(constants_of(self.segment), span(wavelength)[0], span(index)[0]).value
        is_coated = any(face.films is not None for face in sequence.faces)
        traced = trace(sequence, rays.places, rays.directions, int(is_coated))
        places, directions, path = traced.on(sequence.stop)
        passed = rays.transmission * traced.transmission[..., 0, 0]
        trail = (*rays.trail, *(point[..., :2] for point in traced.points[1:]))
        return RayBundle(places, directions, rays.path + path, passed, trail)

    def _symmetry(self) -> Symmetry | None:
        axis = axis_of(self.segment)
        return None if axis is None else Symmetry(None if self.is_exact_for_plane_waves else axis)

    def _on_rings(self, step: RingStep, distance: Any) -> RingRoute:
        return (SlabRings if self.is_exact_for_plane_waves else LensRings)(step, self.segment)

    def plan_step(self, source: Layout, distance: Tensor, to: Grid) -> Transfer:
        media = torch.broadcast_tensors(*(constant(real(part, "cpu")) for part in (source.wavelength, source.index)))
        members = dict.fromkeys(zip(*(map(float, part.flatten()) for part in media), strict=True))
        segment = constants_of(self.segment)
        found = [
            _route(segment, source.grid, to, wavelength, index, 1 + source.is_vector) for wavelength, index in members
        ]
        limits = [limit for item in found for limit in _limits(item, segment)]
        terms = max(item.terms for item in found)
        return Transfer(
            f"{'rays' if found[0].aim else 'plane waves'}, {terms} transform{'s' * (terms > 1)}",
            max(map(_error, found)),
            max(item.cost[0] for item in found),
            max(item.cost[1] for item in found),
            tuple(limits),
        )

    def run_step(self, transfer: Transfer, field: Any, distance: Tensor, to: Grid) -> Any:
        return field.with_components(_carried(self.segment, field, field.components(), to), to)

    def forward(self, field: Field, distance: Tensor, to: Grid) -> Any:
        (transfer := self.plan_step(field.layout, distance, to)).check(field)
        return self.run_step(transfer, field, distance, to)

    @property
    def commutes(self) -> bool:
        return bool(self.segment.get("is_slab"))

    def without_length(self, wavelength: float, index: float) -> tuple[float, Propagator] | None:
        """End on the image of the first plane, where a wave's direction does not move it and rays cannot cross."""
        distance = _pupil_distance(constants_of(self.segment), wavelength, index).value
        return None if distance is None else (distance, EikonalPropagator(self.segment | {"back": distance}))

    def _without_approach(self, wavelength: float, index: float) -> tuple[float, Propagator] | None:
        """Start on the image of the last plane, where light from a near focus is as wide as it leaves."""
        distance = _pupil_distance(constants_of(self.segment), wavelength, index, is_before=True).value
        return None if distance is None else (distance, EikonalPropagator(self.segment | {"ahead": distance}))

    def without_loss(self, field: Light, to: Grid) -> Light | None:
        if self.segment.get("coating") == "ideal" and not field.layout.is_vector:
            return None
        each = field.components().movedim(-3, 0).unsqueeze(-3)
        return field.with_components(
            _carried(self.segment | {"is_lossless": True}, field, each, to)[..., 0, :, :].movedim(0, -3), to
        )


def _route(
    segment: LensSegment, source: Grid, to: Grid, wavelength: float, index: float, components: int
) -> FourierTerms | PlaneWaveSum:
    if "view" in segment and not any(axis.band and axis.band.curvature for axis in source.axes):
        return plane_wave_sum(segment["view"], source, to, wavelength, index, components)
    return fourier_terms(segment, source, to, wavelength, index, components)


def _carried(segment: LensSegment, field: Light, data: Tensor, to: Grid) -> Tensor:
    """Carry samples, [..., component, y, x], with one set of Fourier terms for each wavelength and index."""
    constants = constants_of(segment)

    def members(data: Tensor, wavelength: Tensor, index: Tensor) -> Tensor:
        for axis in (axis for axis in range(-wavelength.ndim, 0) if wavelength.shape[axis] > 1):
            parts = data.split(1, axis - 3), wavelength.split(1, axis), index.split(1, axis)
            return torch.cat(list(map(members, *parts)), axis - 3)
        wavelength, index = wavelength.reshape(()), index.reshape(())
        route = _route(constants, field.grid, to, span(wavelength)[0], span(index)[0], data.shape[-3])
        if isinstance(route, PlaneWaveSum):
            return onto_tilted_plane(route, segment, wavelength, index, data)
        return carry(route, segment, wavelength, index, data)

    return members(data, *torch.broadcast_tensors(field.wavelength, real(field.index, "cpu")))


@dataclass(frozen=True)
class _Held(Generic[Item]):
    """A small result in the cache."""

    value: Item
    nbytes = 0


@cached
def _course(segment: LensSegment, wavelength: float, index: float) -> _Held[SurfaceSequence]:
    return _Held(sequence_of(segment, real(wavelength), real(index)))


@cached
def _pupil_distance(
    segment: LensSegment, wavelength: float, index: float, is_before: bool = False
) -> _Held[float | None]:
    """Return how far before the last plane the first is imaged, for a slab or where a beam would shrink much.

    With `is_before`, it is the same for light that runs backward.
    """
    if segment.keys() & {"view", "back", "ahead"} or (is_before and segment["start"][2]):
        return _Held(None)
    sequence = _course(segment, wavelength, index).value
    steps = _STEP * torch.cat([torch.zeros(1, 4), torch.eye(4)]).double()
    images = torch.cat(trace(sequence, steps[:, :2], steps[:, 2:]).on(sequence.stop)[:2], -1)
    (a, b), (_, d) = ((images[1:] - images[0]).mT / _STEP).view(2, 2, 2, 2).diagonal(0, 1, 3)
    a, d = (d, a) if is_before else (a, d)
    is_worth = bool((a.abs() < _SHRINKING).all() and (d.abs() > _SHRINKING / 3).all())
    distance = float((index * b / d).mean())
    return _Held(distance if (is_worth or segment.get("is_slab")) and math.isfinite(distance) else None)


def _error(separation: FourierTerms | PlaneWaveSum) -> float:
    return separation.error + (separation.aim.ray_error + max(separation.aim.waves.errors) if separation.aim else 0.0)


def _limits(separation: FourierTerms | PlaneWaveSum, segment: LensSegment) -> Iterator[Limit | str]:
    rays, grid, most = separation.aim, separation.source, _TOLERANCE * separation.error
    if (found := _error(separation)) > most:
        yield (
            f"ray tracing gives this field only to an error of about {found:.1g}. Narrow the beam, model a sharp "
            "feature by a thin element such as axicon or formula, or raise the tolerance if that error will do"
        )

    def fraction_in(weights: Tensor) -> Any:
        def measure(light: Light) -> Tensor:
            irradiance = light.transverse_irradiance() * grid.taper(light.device) ** 2
            parts = ((irradiance * weights.to(light.device)).sum((-2, -1)), irradiance.sum((-2, -1)))
            return ratio(*map(light.total, parts))

        return measure

    if rays is not None and rays.is_round:
        reason = rays.reason or (
            "it lies in the corners of the grid, where no rays are traced. Give the detectors windows that hold the "
            "whole beam"
        )

        def unserved(fraction: float) -> str:
            text = f"{100 * fraction:.2g} % of the light is left out, since {reason}"
            if fraction > _MOST_UNSERVED:
                raise SamplingError(text)
            return text

        x, y = (
            (part - middle) / half
            for part, middle, half in zip(grid.coordinates(), grid.center, rays.served, strict=True)
        )
        name = "power that rays cannot follow" if rays.reason else FILLS_CORNERS
        yield Limit(name, fraction_in(x**2 + y**2 > 1), most**2, unserved)
    _, number, key = segment.get("start", (0, None, None))
    if key is not None:
        item = segment["surfaces"][number]
        rim = rim_of(item, key)
        sags, half = Sag.of(item).rim_sags(rim), (rim.amax(0) - rim.amin(0)) / 2
        steepest = max(span(part.abs())[1] for part in grid.carrier_rays(*grid.coordinates())[1:])
        # A rim that is off its plane casts its shadow elsewhere, and its waves get another phase.
        blur = float(sags.max() - sags.min()) / 2 * (steepest + float(band_of(grid).max()))
        if blur > most * float(half.min()):
            middles = (in_plane(segment["center"]) + in_plane(item["center"]))[:2] + rim.mean(0)
            x, y = (
                (part - middle) / size for part, middle, size in zip(grid.coordinates(), middles, half, strict=True)
            )
            height = torch.maximum(x.abs(), y.abs()) if key == "size" else torch.hypot(x, y)
            width = max(blur, 2 * max(grid.pitch)) / float(half.min())
            yield Limit(
                "power on a curved rim",
                fraction_in(((height - 1).abs() < width) * (blur / float(half.min()) / width)),
                most,
                lambda fraction: (
                    f"the light fills the aperture of surface {number}, whose rim is not in one plane. Its shadow is "
                    f"misplaced by up to {format_si(blur, digits=2)}, which changes {100 * fraction:.2g} % of the "
                    "power. Put a smaller aperture before the lens"
                ),
            )
