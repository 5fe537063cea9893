"""A mirror of hexagonal segments that move."""

import dataclasses
import math
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import torch
from torch import Tensor

from optisys import Array, Grid, Length, LengthPair
from optisys.contracts.factors import Factor
from optisys.fields.facet_pictures import band_limit_facets
from optisys.fields.overlays import OPEN, Facets
from optisys.plugin import ArgumentError, Continuum, Kind, Layout, brief, convert, phasor, real, span, split_pair

from ..common.arguments import Box, Inclination, Rotation, Size
from ..common.factored import FactoredElement
from ..common.shapes import Gap, Numbers, Rings, hexagons, segment_numbers, turned_points
from ..optics.pupil import Overlaid

_Angles = Annotated[Any, Kind.of(Inclination).listed()]


def _by_segment(value: Any, one: Any) -> Any:
    if not isinstance(value, dict) or "file" in value:
        return real(convert(value, Array if isinstance(value, dict) else one))
    if not all(str(number).isdecimal() for number in value):
        raise ArgumentError("expected a list, or values by the number of their segment, such as {3: 20 nm}")
    return {int(number): convert(item, one) for number, item in value.items()}


def _kind(one: Any, description: str, dimension: str, axes: int) -> Kind:
    return Kind(partial(_by_segment, one=one), description, ("array", "object"), dimension, member_axes=axes)


Pistons = Annotated[
    Any, dataclasses.replace(_kind(Length, "lengths, or {segment: length}", "length", 1), _is_pattern=True)
]
Tilts = Annotated[Any, _kind(_Angles, "pairs of angles, or {segment: pair}", "angle", 2)]


class SegmentedMirror(FactoredElement):
    """A flat mirror of hexagonal segments, each with its own piston and tilt. Its gaps and its outside are opaque.

    A segment's surface has the height h = piston + tilt·(x, y), from its own centre. A positive height shortens the
    path by twice itself, so t = exp(−2ik·h), and a positive tilt along x sends light toward −x.

    Args:
        rings: around the central segment.
        size: of a segment from flat to flat, in m. The flats face ±y.
        gap: between segments, in m.
        omit: the numbers of the segments that are missing. The central one is 0, and the rest follow ring by ring,
            counter-clockwise from +y.
        pistons: in m, one for each segment that is there or for each number; or `{number: piston}`.
        tilts: likewise, the slopes (x, y) in rad.
        center: the position (x, y) of its centre, in m.
        rotation: the angle about its centre in rad, from +x toward +y.

    Example:
        >>> mirror = el.SegmentedMirror(1, "1 mm", pistons={0: "125 nm"})  # half a wave on one of seven
        >>> wave = osy.Field(torch.ones(64, 64), osy.Grid(64, "50 um"), "500 nm")
        >>> print(f"{mirror(wave).data.sum().real / el.SegmentedMirror(1, '1 mm')(wave).data.sum().real * 7:.2f}")
        5.00
    """

    in_system_medium = True
    batched_arguments = ("pistons", "tilts")

    def __init__(
        self,
        rings: Rings,
        size: Size,
        gap: Gap = 0.0,
        omit: Numbers = (),
        pistons: Pistons = 0.0,
        tilts: Tilts = 0.0,
        center: LengthPair = 0.0,
        rotation: Rotation = 0.0,
    ) -> None:
        super().__init__()
        if any(real(item).ndim for item in (size, gap, rotation, *split_pair(center))):
            raise ArgumentError("only the pistons and the tilts can be batched. Give one value for the others")
        self.rings, self.size, self.gap, self.omit = rings, size, gap, omit
        self.pistons, self.tilts, self.center, self.rotation = pistons, tilts, center, rotation
        self._factors(None)

    def wavelength_for(self, layout: Layout) -> Tensor:
        return layout.wavelength_in_medium

    def variable_argument(self, argument: str, symmetry: str | None, layout: Layout) -> str:
        """One value for all segments becomes one for each."""
        if argument in ("pistons", "tilts") and isinstance(given := getattr(self, argument), Tensor) and not given.ndim:
            setattr(self, argument, self._of_segments(argument).clone())
        return argument

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        ((edges, places),) = hexagons(self.rings, self.size, self.gap, self.omit, self.center, self.rotation)
        slopes = turned_points(self._of_segments("tilts"), self.rotation)
        pitch = span(self.size)[0] * math.sqrt(3) / 2
        return (Segments(Facets((edges, places, OPEN), pitch, self._of_segments("pistons"), slopes)),)

    def _of_segments(self, name: str) -> Tensor:
        """Return the pistons, [..., segment], or the tilts, [..., segment, 2], of those that are there."""
        given, own = getattr(self, name), (2,) if name == "tilts" else ()
        numbers, count = segment_numbers(self.rings, self.omit), 3 * self.rings * (self.rings + 1) + 1
        if isinstance(given, dict):
            for number in given.keys() - set(numbers):
                raise ArgumentError(f"{name}: there is no segment {number}. They run from 0 to {count - 1}", name)
            if own and any(real(item).shape[-1:] != own for item in given.values()):
                raise ArgumentError("tilts: each is a pair (x, y)", name)
            values = (real(given.get(number, torch.zeros(own)), "cpu") for number in numbers)
            return torch.stack(torch.broadcast_tensors(*values), -1 - len(own))
        shape = given.shape[-1 - len(own) :]
        if given.ndim and shape not in ((len(numbers), *own), (count, *own)):
            raise ArgumentError(f"{name}: expected the shape {(len(numbers), *own)}, but got {brief(given)}", name)
        if given.ndim and shape[0] > len(numbers):
            return real(given).index_select(-1 - len(own), torch.tensor(numbers, device=given.device))
        return real(given) if given.ndim else real(given).expand(len(numbers), *own)


@dataclass(frozen=True)
class Segments(Factor):
    """Facets whose values and slopes are those of their surfaces."""

    surfaces: Facets

    def facets(self, wavelength: Tensor) -> Facets:
        rate = -4 * math.pi / (wavelength[..., 0] if wavelength.ndim else wavelength)
        pistons, slopes = (part.to(wavelength.device) for part in (self.surfaces.values, self.surfaces.slopes))
        return dataclasses.replace(self.surfaces, values=phasor(rate * pistons), slopes=rate[..., None] * slopes)

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return band_limit_facets(self.facets(wavelength), [], grid, wavelength.device)

    def mean_square(self, grid: Grid, wavelength: Tensor) -> Tensor | None:
        return Overlaid(self.surfaces.openings, math.inf).mean_square(grid, wavelength)

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum:
        facets = self.facets(wavelength)
        x, y = (span(part.abs())[1] / math.tau for part in facets.slopes.unbind(-1))
        return Continuum(outlines=(facets,), spread=(lambda error: (x, y)) if x or y else None)

    def slope(self, wavelength: Tensor) -> Any:
        steepest = self.facets(wavelength).slopes.abs().amax(-2)[..., None, None, :]
        return (lambda x, y: steepest.unbind(-1)) if any(span(steepest)) else None

    def support(self) -> Box:
        return self.surfaces._box()

    def has_edges(self) -> bool:
        return True

    def finest_detail(self, grid: Grid) -> float:
        return self.surfaces.pitch
