"""Focusing at high numerical aperture: the Debye-Wolf integral of an aplanatic lens, after Richards and Wolf."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import torch
from torch import Tensor

from optisys import Element, Grid, SamplingError, VectorField
from optisys.contracts.factors import Symmetry
from optisys.plugin import (
    ArgumentError,
    Continuum,
    Kind,
    Layout,
    Light,
    Outline,
    disc_cover,
    format_si,
    over_plane,
    path_phase,
    phasor,
    real,
    span,
)

from ..free_space.formalisms import along_slopes
from ..free_space.geometry import Geometry, farthest
from ..free_space.method import Check, Design
from ..free_space.padded import Mixer
from ..linear.operators import Chain, Operator, Scale
from .paraxial import Paraxial, between_focal_planes

Size = Annotated[Any, Kind.quantity("length", positive=True)]
Positive = Annotated[Any, Kind.quantity("plain number", positive=True)]

_LEAST_COSINE = 1e-3
_FADING = 8.0


class Debye(Paraxial):
    """The Debye-Wolf integral, from the pupil of an aplanatic lens to its focal region (Richards and Wolf, 1959).

    The pupil point at the radius ρ becomes a plane wave with sin θ = ρ/f, weighted by √cos θ. All have the phase of the
    path f at the focus, and the edge's distance is the defocus. A vector field turns with its rays, and keeps its
    power. For a scalar field ∫|u|² dA stands for ∫|E|² dA, which exceeds the flux. The pupil must be two-dimensional,
    and its pitch repeats the focus every λf / pitch.

    Args:
        focal_length: f in m, in the medium of the focus, whose index n is the edge's.
        na: the numerical aperture n·sin θ at the rim of the pupil.

    Example:
        >>> pupil = osy.Field(torch.ones(128, 128), osy.Grid(128, "15 um"), "500 nm")
        >>> focus = osy.propagate(pupil, 0.0, osy.Grid(1, "1 nm"), method="debye", focal_length="1 mm", na=0.8)
        >>> kf = 2 * torch.pi / 500e-9 * 1e-3
        >>> print(f"{focus.data.abs().item() / kf:.3f}")  # (2/3)·(1 − cos^(3/2) θ), with cos θ = 0.6
        0.357
    """

    def __init__(self, focal_length: Size, na: Positive) -> None:
        super().__init__()
        if real(focal_length).ndim or real(na).ndim:
            raise ArgumentError("focal_length and na cannot be batched. Give one value for each")
        self.focal_length, self.na = focal_length, na

    @property
    def takes_carriers(self) -> bool:
        return False

    @property
    def ends_in_free_space(self) -> bool:
        return True

    def as_element(self, distance: Any) -> tuple[Any, dict[str, Any]]:
        transform = {"method": "fraunhofer", "focal_length": self.focal_length}
        return _Pupil(self, distance), {"distance": self.focal_length, **transform}

    def _symmetry(self) -> None:
        """With no grids it runs `as_element`."""

    def lens_matrix(self) -> Tensor:
        """The sine condition makes the sum over the pupil a Fourier transform at any angle."""
        return between_focal_planes(self.focal_length)

    def operator(self, geometry: Geometry, route: None, mixer: Mixer | None) -> Operator:
        x, y, z = self.directions(*geometry.source.coordinates(geometry.device))
        defocus = _defocus(geometry.wavelength, geometry.distance, x, y, z)
        path = path_phase(real(self.focal_length, "cpu"), geometry.wavelength)
        pupil = self._pupil(geometry.source, geometry.index, geometry.device) * phasor(defocus + path)
        return Chain(Scale(geometry.cast(pupil)), super().operator(geometry, route, mixer))

    def bend(self, transverse: Tensor, grid: Grid) -> Tensor:
        """Turn the pupil's (Ex, Ey), [..., 2, y, x], with its rays: E and Z·H of each plane wave, [..., 6, y, x]."""
        x, y, z = (part.to(transverse.real.dtype) for part in self.directions(*grid.coordinates(transverse.device)))
        ex, ey = transverse.unbind(-3)
        parts = []
        for (along_x, along_y), inward in zip(
            ((ex, ey), (-ey, ex)), along_slopes(transverse, x, y).unbind(-3), strict=True
        ):
            parts += [along_x - x * inward / (1 + z), along_y - y * inward / (1 + z), -inward]
        return torch.stack(parts, -3)

    def checks(self, geometry: Geometry, design: Design) -> Iterator[Check]:
        na, index, focal_length = (span(value)[0] for value in (self.na, geometry.index, self.focal_length))
        if na >= index:
            raise SamplingError(f"debye: an na of {na:g} needs a higher index. Give the edge one")
        if len(geometry.varying) < 2:
            raise SamplingError("debye needs a 2-D pupil. Give its grid more than one sample along each axis")
        z, wavelength = geometry.scalars
        for _, source, window in geometry.varying:
            period = wavelength * focal_length / source.pitch
            needed = 2 * farthest((window.first, window.last)) + 2 * z * math.tan(math.asin(na / index))
            if needed > period:
                yield (
                    f"debye: the pupil's pitch repeats the focus every {format_si(period)}, and this window and "
                    "defocus reach the replicas. "
                    f"Use a pitch of at most {format_si(source.pitch * period / needed, digits=3)}"
                )
                return

    def behind_stop(self, field: Light) -> Light:
        passed = field.times(self._pupil(field.grid, field.index, field.device))
        if isinstance(passed, VectorField):
            return passed.with_components(self.bend(passed.components(), field.grid)[..., :2, :, :])
        return passed

    def obliquity(self, field: Light) -> Tensor:
        passed = self.behind_stop(field)
        cosine = self.directions(*field.grid.coordinates(field.device))[2]
        return (passed.times(cosine.sqrt()).power() / passed.power()).nan_to_num(1.0)

    def _pupil(self, grid: Grid, index: Any, device: torch.device) -> Tensor:
        """Return the stop times the weight of each ray in the sum over the pupil, 1/√cos θ, [..., y, x]."""
        x, y, z = self.directions(*grid.coordinates(device))
        width, height = (pitch / real(self.focal_length, "cpu") for pitch in grid.pitch)
        sine = over_plane(self.na, device) / over_plane(index, device)
        return disc_cover(x, y, (width, 0.0), (0.0, height), sine) * z.rsqrt()

    def directions(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the direction cosines of the ray from each point of the pupil to the focus."""
        x, y = (-positions / real(self.focal_length, "cpu") for positions in (x, y))
        return x, y, (1 - x**2 - y**2).clamp(min=_LEAST_COSINE**2).sqrt()


class _Pupil(Element):
    """All of the Debye-Wolf integral but its Fourier transform: the stop, weight, bend and defocus of the rays."""

    def __init__(self, lens: Any, defocus: Any) -> None:
        super().__init__()
        self.lens, self.defocus = lens, defocus

    def forward(self, field: Any) -> Any:
        x, y, z = self.lens.directions(*field.grid.coordinates(field.device))
        sine, wavelength = self._sine(field.layout), over_plane(field.wavelength_in_medium, field.device)
        # The stop rings a little way out, so the weight is faded before its pole at the sine 1.
        fading = torch.special.erfc(_FADING * ((torch.hypot(x, y) - sine) / (1 - sine) - 0.5)) / 2
        phase = _defocus(wavelength, over_plane(self.defocus, field.device), x, y, z)
        if isinstance(field, VectorField):
            field = field.with_components(self.lens.bend(field.components(), field.grid)[..., :2, :, :])
        axial = path_phase(over_plane(self.defocus, field.device), wavelength)
        return field.times(fading * z.rsqrt() * phasor(phase + axial))

    def _symmetry(self, layout: Layout) -> Symmetry:
        return Symmetry((0.0, 0.0))

    def continuum(self, layout: Layout) -> Continuum:
        sine, focal_length = self._sine(layout), span(self.lens.focal_length)[0]
        if sine >= 1:
            raise SamplingError(f"debye: an na of {span(self.lens.na)[1]:g} needs a higher index. Give the edge one")
        rate = 2 * math.pi * over_plane(self.defocus, "cpu") / over_plane(layout.wavelength_in_medium) / focal_length

        def slope(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
            x, y, z = self.lens.directions(x, y)
            cosine = z.clamp(min=math.sqrt(1 - ((1 + sine) / 2) ** 2))
            return rate * x / cosine, rate * y / cosine

        diameter = 2 * real(self.lens.focal_length, "cpu") * real(self.lens.na, "cpu") / real(layout.index, "cpu")
        stop = Outline.ellipses([(diameter, diameter)], [1.0, 0.0])
        detail = _FADING / (2 * (1 - sine) * focal_length)
        return Continuum(self.forward, (stop,), slope, detail=detail, obliquity=self._cosines)

    def _cosines(self, field: Light) -> Tensor:
        return self.lens.directions(*field.grid.coordinates(field.device))[2]  # type: ignore[no-any-return]

    def _sine(self, layout: Layout) -> float:
        return span(self.lens.na)[1] / span(layout.index)[0]


def _defocus(wavelength: Tensor, distance: Tensor, x: Tensor, y: Tensor, z: Tensor) -> Tensor:
    """Return the phase of the plane wave with these direction cosines over a distance, less the axial one's."""
    return -2 * math.pi / wavelength * distance * (x**2 + y**2) / (1 + z)
