"""The pupil of an aplanatic lens, after Richards and Wolf: all of their integral but its Fourier transform.

The sine condition gives the pupil's point at the radius ρ the plane wave with sin θ = ρ/f, for the focal length f in
the medium of the focus. That wave is weighted by 1/√cos θ, and its polarisation turns with its ray.
"""

import math
from typing import Annotated, Any

import torch
from torch import Tensor

from optisys.arguments.kinds import Kind
from optisys.contracts.continuum import Continuum
from optisys.contracts.element import Element
from optisys.contracts.factors import Symmetry
from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.fields.layout import Layout
from optisys.fields.outlines import Outline
from optisys.fields.vector_field import VectorField
from optisys.numerics.arithmetic import path_phase, phasor, root
from optisys.numerics.tensors import over_plane, real, span
from optisys.numerics.transforms import is_varied
from optisys.runtime.errors import SamplingError

Number = Annotated[Any, Kind.quantity("plain number")]
Distance = Annotated[Any, Kind.quantity("length")]

_LEAST_COSINE = 1e-3
_FADING = 8.0


def ray_directions(x: Tensor, y: Tensor, focal_length: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the direction cosines of the ray from each point of the pupil to the focus."""
    x, y = -x / focal_length, -y / focal_length
    return x, y, (1 - x**2 - y**2).clamp(min=_LEAST_COSINE**2).sqrt()


def turned_with_rays(transverse: Tensor, x: Tensor, y: Tensor, z: Tensor, back: bool = False) -> Tensor:
    """Return Ex and Ey, [..., 2, y, x], of rays along z that are turned into these directions; or `back` from them."""
    x, y, z = (part.to(transverse.real.dtype) for part in (x, y, z))
    ex, ey = transverse.unbind(-3)
    change = (x * ex + y * ey) / (z * (1 + z) if back else -1 - z)
    return torch.stack([ex + x * change, ey + y * change], -3)


def defocus_phase(wavelength: Tensor, distance: Tensor, squared_sine: Tensor) -> Tensor:
    """Return the phase of a plane wave over a distance, less the axial one's."""
    cosine = (1 - squared_sine).clamp(min=_LEAST_COSINE**2).sqrt()
    return -2 * math.pi / wavelength * distance * squared_sine / (1 + cosine)


class AplanaticPupil(Element):
    """The stop, weight, bend and phase of the rays.

    Args:
        focal_length: in the medium of the focus, in m.
        defocus: the distance from the focal plane, in that medium.
        index: of that medium; by default the arriving light's.
        leaves_in: the index that the leaving light is given, with no refraction; by default it keeps its own.
        reverse: whether the light arrives as the Fourier transform of the focal plane's.
        layers: the thickness and the index of each flat layer that the cone crosses. They add no phase on the axis.
    """

    batched_arguments = ("focal_length", "defocus", "index", "leaves_in", "layers")

    def __init__(
        self,
        focal_length: Distance,
        na: Number,
        defocus: Distance = 0.0,
        index: Number = None,
        leaves_in: Number = None,
        reverse: bool = False,
        layers: Any = (),
    ) -> None:
        super().__init__()
        self.focal_length, self.na, self.defocus, self.index = focal_length, na, defocus, index
        self.leaves_in, self.reverse, self.layers = leaves_in, reverse, layers

    def forward(self, field: Any) -> Any:
        x, y, z = self.directions(*field.grid.coordinates(field.device))
        if isinstance(field, VectorField):
            field = field.with_components(turned_with_rays(field.components(), x, y, z, self.reverse))
        weights = (z.sqrt() if self.reverse else z.rsqrt()) * self.plate(field.layout, field.grid)
        return field.times(weights)._changed(index=self.output_layout(field.layout).index)

    def output_layout(self, layout: Layout) -> Layout:
        return layout if self.leaves_in is None else layout.replace(index=self.leaves_in)

    def directions(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the direction cosines of the ray from each point to the focus, in the medium there."""
        return ray_directions(x, y, over_plane(self.focal_length, x.device))

    def plate(self, layout: Layout, grid: Grid) -> Tensor:
        """Return the factor of the defocus and the layers, [..., y, x].

        The stop rings a little way out, so this fades before the first pole, where a ray would graze a layer.
        """
        x, y = grid.coordinates(layout.device)
        wavelength, squared, rim = over_plane(layout.wavelength, x.device), x**2 + y**2, self._rim(layout)
        fading = torch.erfc(_FADING * ((root(squared) - rim) / (rim / self._sine(layout) - rim) - 0.5)) / 2
        if not (layers := self._layers(layout, x.device)):
            return fading
        phase = path_phase(over_plane(self.defocus, x.device), wavelength / over_plane(self._medium(layout), x.device))
        for thickness, index, focal_length in layers:
            phase = phase + defocus_phase(wavelength / index, thickness, squared / focal_length**2)
        return fading * phasor(phase)

    def continuum(self, layout: Layout) -> Continuum:
        if (sine := self._sine(layout)) >= 1:
            raise SamplingError(f"debye: an na of {span(self.na)[1]:g} needs a higher index. Give the edge one")
        least = math.sqrt(1 - ((1 + sine) / 2) ** 2)

        def slope(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
            rate: Any = 0
            for thickness, index, focal_length in self._layers(layout, torch.device("cpu")):
                cosine = ray_directions(x, y, focal_length)[2].clamp(min=least)
                rate = rate - 2 * math.pi * index / over_plane(layout.wavelength) * thickness / focal_length**2 / cosine
            return rate * x, rate * y

        diameter = 2 * real(self.focal_length, "cpu") * real(self.na, "cpu") / real(self._medium(layout), "cpu")
        return Continuum(
            self.forward,
            (Outline.ellipses([(diameter, diameter)], [1.0, 0.0]),),
            slope,
            detail=_FADING * sine / (2 * (1 - sine) * self._rim(layout)),
            obliquity=None if self.reverse else self._cosines,
            _sets_medium=self.leaves_in is not None,
        )

    def _symmetry(self, layout: Layout) -> Symmetry:
        return Symmetry((0.0, 0.0))

    def _cosines(self, field: Light) -> Tensor:
        return self.directions(*field.grid.coordinates(field.device))[2]

    def _medium(self, layout: Layout) -> Any:
        return layout.index if self.index is None else self.index

    def _layers(self, layout: Layout, device: torch.device) -> list[tuple[Tensor, Tensor, Tensor]]:
        """Return the thickness, index and focal length of the defocus and of each layer, if it has any depth."""
        in_air = over_plane(self.focal_length, device) / over_plane(self._medium(layout), device)
        values = [over_plane(item, device) for item in (self.defocus, self._medium(layout), *self.layers)]
        return [
            (thickness, index, in_air * index)
            for thickness, index in zip(values[::2], values[1::2], strict=True)
            if thickness.is_meta or thickness.ndim or any(span(thickness)) or is_varied(thickness)
        ]

    def _rim(self, layout: Layout) -> float:
        return span(real(self.focal_length, "cpu") * real(self.na, "cpu") / real(self._medium(layout), "cpu"))[1]

    def _sine(self, layout: Layout) -> float:
        """That of the steepest ray in any medium."""
        return span(self.na)[1] / min(span(index)[0] for index in (self._medium(layout), *self.layers[1::2]))


class FocalPlane(Element):
    """Where an objective's Fourier transform starts or ends.

    Args:
        leaves_in: the index that the light is given, with no refraction.
        index: of the medium into which it is first refracted, if any.
    """

    batched_arguments = ("index", "leaves_in")
    reads_transverse = True

    def __init__(self, leaves_in: Number, index: Number = None) -> None:
        super().__init__()
        self.index, self.leaves_in = index, leaves_in

    def forward(self, field: Any) -> Any:
        return (field if self.index is None else field.in_medium(self.index))._changed(index=self.leaves_in)

    def output_layout(self, layout: Layout) -> Layout:
        return layout.replace(index=self.leaves_in)

    def continuum(self, layout: Layout) -> Continuum:
        return Continuum(self.forward, keeps_power=True)

    def medium_behind(self) -> Any:
        return self.leaves_in

    def _symmetry(self, layout: Layout) -> Symmetry:
        return Symmetry((0.0, 0.0))
