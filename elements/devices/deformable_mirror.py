"""A mirror whose surface follows a lattice of actuators."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import torch
from torch import Tensor

from optisys import Array, Grid, Length
from optisys.contracts.factors import Factor, Product
from optisys.numerics.tensors import map_tensors
from optisys.plugin import (
    ArgumentError,
    Axis,
    Continuum,
    Kind,
    Layout,
    brief,
    cached,
    constant,
    convert,
    phasor,
    real,
    span,
    split_pair,
)
from optisys.sampling.probes import spread_within

from ..common.arguments import CountPair, Fraction, SizePair, Slope
from ..common.factors import Placed
from ..optics.plates import Plate

_RANK_ERROR = 1e-9
_MARGIN = 3  # pitches about the lattice, over which the bandwidth is measured


def _to_heights(value: Any) -> Tensor:
    heights = convert(value, Array if isinstance(value, dict) else Length)
    if isinstance(heights, Tensor) and heights.is_complex():
        raise ArgumentError("expected real heights in m, but got complex values")
    return heights if isinstance(heights, Tensor) else real(heights)


Heights = Annotated[
    Any,
    Kind(
        _to_heights, "lengths [y, x], or {file: name}", ("number", "string", "array", "object"), "length", member_axes=2
    ),
]


class DeformableMirror(Plate):
    """A flat mirror whose surface is the sum of its actuators' influence functions.

        h = Σ height·coupling^(r²/pitch²),  t = exp(−2ik·h)

    Here r is the distance from an actuator, so a positive height shortens the path by twice itself.

    Args:
        heights: in m, [y, x], on a lattice about the centre. With `actuators` it may be one value for all.
        pitch: of the actuators in m, or (x, y).
        coupling: the part of an actuator's height that its neighbour's place gets.
        influence: in place of that Gaussian, a measured surface, [y, x], for a unit height at its middle. It is
            interpolated as a band-limited function, so it should fade out toward its border.
        influence_pitch: of that array in m, or (x, y).
        actuators: their count, or (x, y), if `heights` is one value.
        **plate: `center`, (x, y) in m; `rotation` in rad; and the `diameter` in m of a circular stop.

    Example:
        >>> mirror = el.DeformableMirror([[0, "10 nm", 0]], pitch="1 mm", coupling=0.2)
        >>> wave = osy.Field(torch.ones(2, 3), osy.Grid((3, 2), ("1 mm", "1 nm")), "500 nm")
        >>> mirror(wave).data[0].angle().double().rad2deg().round(decimals=1).tolist()  # −720°·h/λ
        [-2.9, -14.4, -2.9]
    """

    batched_arguments = (*Plate.batched_arguments, "heights")

    def __init__(
        self,
        heights: Heights = 0.0,
        pitch: SizePair = None,
        coupling: Fraction = 0.15,
        influence: Array = None,
        influence_pitch: SizePair = None,
        actuators: CountPair = None,
        **plate: Any,
    ) -> None:
        super().__init__(**plate)
        if pitch is None:
            raise ArgumentError("DeformableMirror needs the argument 'pitch'. Give that of its actuators")
        if not 0 < span(coupling)[0] <= span(coupling)[1] < 1 or any(
            real(item).ndim for item in (coupling, *split_pair(pitch))
        ):
            raise ArgumentError("give one pitch, and one coupling above 0 and below 1")
        if (influence is None) != (influence_pitch is None) or (
            influence is not None and (influence.ndim != 2 or influence.is_complex())
        ):
            raise ArgumentError("influence: give a real array [y, x] together with its influence_pitch", "influence")
        self.heights, self.pitch, self.coupling, self.actuators = heights, pitch, coupling, actuators
        self.influence, self.influence_pitch = influence, influence_pitch
        self._of_actuators()

    def variable_argument(self, argument: str, symmetry: str | None, layout: Layout) -> str:
        """One height for all actuators becomes one for each."""
        if argument == "heights" and not self.heights.ndim:
            self.heights = self._of_actuators().clone()
        return argument

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        shape = (self.coupling, None) if self.influence is None else (self.influence, self.influence_pitch)
        return Surface(self.center, self.rotation, self._of_actuators(), self.pitch, *shape), *self._rim

    def _of_actuators(self) -> Tensor:
        """Return the heights, [..., y, x]."""
        heights: Tensor = self.heights
        shape = heights.shape[-2:] if self.actuators is None else split_pair(self.actuators)[::-1]
        if len(shape) < 2 or (heights.ndim and heights.shape[-2:] != shape):
            raise ArgumentError(
                f"heights: expected an array [y, x], or one value and 'actuators', but got {brief(heights)}", "heights"
            )
        return heights if heights.ndim else heights.expand(shape)


@dataclass(frozen=True)
class Surface(Placed):
    """The phase of the actuators. Their `shape` is a Gaussian's coupling, or an array with its `shape_pitch`."""

    heights: Tensor
    pitch: Any
    shape: Any
    shape_pitch: Any

    def phase(self, x: Tensor, y: Tensor, wavelength: Tensor) -> Tensor:
        """Return it along the mirror's own axes. The influence is a short sum of products of x and y."""
        lattice = zip((x, y), self.heights.shape[::-1], split_pair(self.pitch), strict=False)
        apart = [
            at[..., None] - Axis(count, 1.0).coordinates(x.device) * real(pitch, x.device)
            for at, count, pitch in lattice
        ]
        across, up = (self._lines(axis, offsets) for axis, offsets in enumerate(apart))
        rows = torch.einsum("...yxir,...ij->...yxjr", _on_plane(up), real(self.heights, x.device))
        return -4 * math.pi / wavelength * torch.einsum("...yxjr,...yxjr->...yx", rows, _on_plane(across))

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return phasor(self.phase(*self.local(grid, wavelength.device), wavelength))

    def slope(self, wavelength: Tensor) -> Slope:
        return self.gradient_of(self.phase, wavelength)

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum:
        def spread(error: float) -> tuple[float, float]:
            values = self.heights, self.pitch, self.shape, self.shape_pitch
            heights, pitch, shape, shape_pitch = map_tensors(lambda part: constant(part).cpu(), values)
            return self.turned_band(*_spread(heights, pitch, shape, shape_pitch, span(wavelength)[0], error).tolist())

        return Continuum(partial(Product([self]).applied, wavelength), spread=spread, keeps_power=True)

    def _lines(self, axis: int, offsets: Tensor) -> Tensor:
        """Return the factors along one axis, [..., actuator, term], at these offsets from the actuators."""
        if self.shape_pitch is None:
            pitch = real(split_pair(self.pitch)[axis], offsets.device)
            return (real(self.shape, offsets.device).log() * (offsets / pitch) ** 2).exp()[..., None]
        shape = real(self.shape, "cpu")
        _, sizes, rows = torch.linalg.svd(constant(shape), full_matrices=False)
        rows = torch.eye(shape.shape[1]).double() if shape.requires_grad else rows[sizes > _RANK_ERROR * sizes[0]]
        terms = (shape @ rows.mT if axis else rows.mT).to(offsets.device)
        steps = offsets[..., None] / real(split_pair(self.shape_pitch)[axis], offsets.device)
        return torch.sinc(steps - Axis(len(terms), 1.0).coordinates(offsets.device)) @ terms


def _on_plane(lines: Tensor) -> Tensor:
    return lines.view(*[1] * (4 - lines.ndim), *lines.shape)


@cached
def _spread(heights: Tensor, pitch: Any, shape: Any, shape_pitch: Any, wavelength: float, error: float) -> Tensor:
    """Return the bandwidth of the factor; at least that of one weak actuator, which the light of a derivative has."""

    def measured(values: Tensor, less: float) -> Tensor:
        surface = Surface(0.0, 0.0, values, pitch, shape, shape_pitch)
        x, y = (
            span(step)[1] * (count + 2 * _MARGIN)
            for step, count in zip(split_pair(pitch), values.shape[::-1], strict=False)
        )
        return real(
            spread_within(
                lambda grid: phasor(surface.phase(*grid.coordinates(), real(wavelength))) - less, (x, y), error
            )
        )

    return torch.maximum(measured(heights, 0), measured(real([[1e-4 * wavelength]]), 1))
