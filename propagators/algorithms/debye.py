"""Focusing at high numerical aperture: the Debye-Wolf integral of an aplanatic lens, after Richards and Wolf."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import torch
from torch import Tensor

from optisys import Grid, SamplingError, VectorField
from optisys.contracts.aplanatic import AplanaticPupil, defocus_phase, ray_directions, turned_with_rays
from optisys.plugin import (
    ArgumentError,
    Kind,
    Light,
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
        return AplanaticPupil(self.focal_length, self.na, distance), {"distance": self.focal_length, **transform}

    def _symmetry(self) -> None:
        """With no grids it runs `as_element`."""

    def lens_matrix(self) -> Tensor:
        """The sine condition makes the sum over the pupil a Fourier transform at any angle."""
        return between_focal_planes(self.focal_length)

    def operator(self, geometry: Geometry, route: None, mixer: Mixer | None) -> Operator:
        x, y, _ = self.directions(*geometry.source.coordinates(geometry.device))
        defocus = defocus_phase(geometry.wavelength, geometry.distance, x**2 + y**2)
        path = path_phase(real(self.focal_length, "cpu"), geometry.wavelength)
        pupil = self._pupil(geometry.source, geometry.index, geometry.device) * phasor(defocus + path)
        return Chain(Scale(geometry.cast(pupil)), super().operator(geometry, route, mixer))

    def bend(self, transverse: Tensor, grid: Grid) -> Tensor:
        """Turn the pupil's (Ex, Ey), [..., 2, y, x], with its rays: E and Z·H of each plane wave, [..., 6, y, x]."""
        x, y, z = self.directions(*grid.coordinates(transverse.device))
        (ex, ey), (ez, hz) = transverse.unbind(-3), (-along_slopes(transverse, x, y)).split(1, -3)
        e, h = (turned_with_rays(part, x, y, z) for part in (transverse, torch.stack([-ey, ex], -3)))
        return torch.cat([e, ez, h, hz], -3)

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
        return ray_directions(x, y, real(self.focal_length, "cpu"))
