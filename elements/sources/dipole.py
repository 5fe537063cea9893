"""Atoms and molecules as electric dipoles."""

import dataclasses
import math
from typing import Annotated, Any, ClassVar

import torch
from torch import Tensor

from optisys import Array, Element, Field, Length, VectorField
from optisys.contracts.aplanatic import Distance, Number
from optisys.contracts.factors import Symmetry
from optisys.planning.bench import Bench
from optisys.plugin import (
    ArgumentError,
    Continuum,
    Edge,
    Kind,
    Layout,
    brief,
    constant,
    convert,
    over_plane,
    path_phase,
    phasor,
    real,
    root,
    span,
    squared_magnitude,
    suggest,
)

from ..common.polarization import complex_entry
from ..optics.objective import Objective, is_plain_space, sample_index
from .dipole_fields import Triple, behind_interface, in_free_space, power_near_interface

_MOMENTS = {
    "x": [[1, 0, 0]],
    "y": [[0, 1, 0]],
    "z": [[0, 0, 1]],
    "sigma+": [[1, 1j, 0]],
    "sigma-": [[1, -1j, 0]],
    "isotropic": [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
}
_LEAST_COSINE = 0.2  # at the dipole, of the rays whose walk the plan follows
_KINK = 0.15  # wavelengths to which the critical angle spreads an image, over the root of the error


def _to_orientation(value: Any) -> Any:
    if isinstance(value, str):
        name = value.strip().lower().replace("σ", "sigma").replace("−", "-")
        if name not in _MOMENTS:
            raise ArgumentError(f"unknown orientation '{value}'. {suggest(name, _MOMENTS)} Or give three numbers")
        return name
    vector = convert(complex_entry(value), Array)
    if vector.shape != (3,) or not bool(constant(vector).any()):
        raise ArgumentError(f"a dipole's moment is (px, py, pz), and not zero; but got {brief(value)}")
    return vector


def _to_places(value: Any) -> Tensor:
    if isinstance(value, list | tuple) and any(isinstance(row, list | tuple) for row in value):
        value = [[*row, 0.0] if isinstance(row, list | tuple) and len(row) == 2 else row for row in value]
    places = real(convert(value, Array if isinstance(value, dict) else Length))
    if places.ndim > 2 or places.shape[-1:] not in ((), (2,), (3,)):
        raise ArgumentError(f"expected [x, y] or [x, y, z], or a list of those, but got {brief(places)}")
    return places if places.ndim else places.expand(2)


Orientation = Annotated[Any, Kind(_to_orientation, "a name, or three complex numbers", ("string", "array"))]
Powers = Annotated[Any, Kind.quantity("power", positive=True).listed()]
Places = Annotated[
    Any, Kind(_to_places, "[x, y] or [x, y, z], or a list of those", ("number", "array", "object"), "length")
]


class Dipole(Element):
    """An electric dipole, such as an atom or a molecule; or many of them, which do not interfere.

    Its light is a vector field, and exact at any angle. It is computed at the end of the dipole's one edge, and the
    result holds it there. That edge ends on a reversed `objective`, with the defocus as its distance; or else on a
    stop, a lens or a window some way off.

    If the edge's `index` is not the objective's, its distance is the dipole's height above a bare interface between
    the two. Fresnel's coefficients then hold, and an objective whose `na` exceeds the sample's index also collects the
    supercritical light.

    Args:
        orientation: `x`, `y` or `z`; `sigma+` or `sigma-`, which turn about z, the first from +x toward +y;
            `isotropic`, the incoherent sum of equal moments along the three axes; or three complex numbers.
        power: that each dipole radiates over the whole sphere, in W, near an interface too. It may be a list.
        center: (x, y) in m, or a list of those, or `{file: name}`. A third number moves a dipole along the beam.
        incoherent: if true, a single dipole does not interfere with other sources either.

    Example:
        >>> system = osy.System("780 nm").add("atom", el.Dipole("isotropic")).add("pupil", el.Detector("21 mm"))
        >>> system = system.add("objective", el.Objective("20 mm", na=0.5, reverse=True))
        >>> power = system.connect("atom", "objective").connect("objective", "pupil")().metrics["pupil"]["power"]
        >>> print(f"{power:.3f} W")  # (1 − cos 30°) / 2
        0.067 W
    """

    inputs = ()

    def __init__(
        self, orientation: Orientation, power: Powers = 1.0, center: Places = (0.0, 0.0), incoherent: bool = False
    ) -> None:
        super().__init__()
        self.orientation, self.power, self.center, self.incoherent = orientation, power, center, incoherent
        self._emitters()

    def forward(self, field: Field) -> Any:
        raise ArgumentError("a dipole's light is computed at the end of its edge. Run it in a system")

    def continuum(self, layout: Layout) -> Continuum | None:
        return None

    def _emitters(self) -> tuple[Tensor, Tensor, Tensor]:
        """Return the moments, [moment, 3], whose squares add up to 1; the places, [dipole, 3]; and the powers."""
        moments = _MOMENTS[self.orientation] if isinstance(self.orientation, str) else self.orientation[None]
        moments = torch.as_tensor(moments).to("cpu", torch.complex128)
        places, powers = torch.atleast_2d(real(_to_places(self.center), "cpu")), real(self.power, "cpu")
        if powers.shape not in ((), (len(places),)):
            raise ArgumentError(f"power: expected one value, or one for each of the {len(places)} dipoles", "power")
        places = torch.nn.functional.pad(places, (0, 3 - places.shape[1]))
        return moments * squared_magnitude(moments).sum().rsqrt(), places, powers.expand(len(places))

    def _rewire(self, bench: Bench, name: str, fed: set[str]) -> None:
        numbers = [number for number, link in enumerate(bench.links) if link.start[0] == name]
        if len(numbers) != 1 or not is_plain_space(link := bench.links[numbers[0]]) or link.edge.side_view:
            raise ArgumentError(
                "a dipole needs one edge, with the method 'auto' and no side view. To reach two detectors, branch "
                "the path behind the objective or the first stop"
            )
        moments, places, powers = self._emitters()
        end, distance = bench.nodes[link.end[0]], real(link.edge.distance, "cpu")
        is_mixed = self.incoherent or len(places) * len(moments) > 1
        emitters = {"moments": moments, "places": places, "powers": powers, "distance": distance, "is_mixed": is_mixed}
        source: _Emitters
        if isinstance(lens := end.owner, Objective) and lens.reverse:
            immersion = lens._immersion(bench.wavelength, end.medium)
            sample, pupil = sample_index(link, immersion), lens._pupil(bench.wavelength, end.medium, immersion)
            source = _InPupil(sample, pupil, **emitters)
            link = dataclasses.replace(link, end=(f"{link.end[0]}.exit", "in"), medium=end.medium)
        else:
            source, link = _InFreeSpace(**emitters), dataclasses.replace(link, medium=link.index)
        source.require_height()
        bench.links[numbers[0]] = dataclasses.replace(link, edge=Edge())
        node = bench.nodes[name]
        bench.nodes[name] = dataclasses.replace(node, element=source, grid=None, medium=link.medium, label="dipole")


class _Emitters(Element):
    """Dipoles as a source on a plane at some distance. Each moment of each is a mode, unless there is only one."""

    inputs = ()
    batched_arguments: ClassVar[tuple[str, ...]] = ("distance",)

    def __init__(self, moments: Any, places: Distance, powers: Any, distance: Distance, is_mixed: Any) -> None:
        super().__init__()
        self.moments, self.places, self.powers = tuple(moments), places, powers
        self.distance, self.is_mixed = distance, is_mixed

    def count_modes(self) -> int:
        return len(self.places) * len(self.moments) if self.is_mixed else 0

    def require_height(self) -> None:
        """Refuse a dipole that lies on the wrong side of the plane."""
        raise NotImplementedError

    def _by_mode(self, values: Tensor, device: Any) -> Tensor:
        """Return values of [dipole, moment] as they broadcast over the planes of the modes."""
        values = values.expand(len(self.places), len(self.moments)).to(device)
        return values.reshape(-1, 1, 1, 1) if self.is_mixed else values.reshape(1, 1)

    def _moments(self, device: Any) -> Triple:
        scaled = root(self.powers)[:, None, None] * torch.stack(self.moments)
        x, y, z = (self._by_mode(part, device) for part in scaled.unbind(-1))
        return x, y, z

    def _places(self, device: Any) -> Triple:
        """Return x, y, and the distance to the plane."""
        x, y, z = (self._by_mode(part[:, None], device) for part in self.places.unbind(-1))
        return x, y, over_plane(self.distance, device) - z

    def _symmetry(self, layout: Layout) -> Symmetry:
        return Symmetry(degree=1)


class _InFreeSpace(_Emitters):
    def require_height(self) -> None:
        if span(self._places("cpu")[2])[0] <= 0:
            raise ArgumentError(
                "a dipole's field is endless in its own plane. Give its edge a distance, or end that on an objective "
                "with reverse: true"
            )

    def forward(self, field: Field) -> VectorField:
        (x, y), (left, bottom, height) = field.grid.coordinates(field.device), self._places(field.device)
        wavelength = over_plane(field.wavelength_in_medium, field.device)
        light = in_free_space(self._moments(field.device), (x - left, y - bottom, height), wavelength)
        return VectorField.like(field, light.to(field.dtype))

    def output_layout(self, layout: Layout) -> Layout:
        return layout.replace(is_vector=True)

    def continuum(self, layout: Layout) -> Continuum:
        left, bottom, height = self._places("cpu")
        wavenumber, nearest = 2 * math.pi / over_plane(layout.wavelength_in_medium), span(height)[0]

        def slope(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
            rate = wavenumber * ((x - left) ** 2 + (y - bottom) ** 2 + height**2).rsqrt()
            return rate * (x - left), rate * (y - bottom)

        def spread(error: float) -> tuple[float, float]:
            return (-math.log(error) / (math.pi * nearest),) * 2

        return Continuum(self.forward, slope=slope, spread=spread, power=self.powers.sum())


class _InPupil(_Emitters):
    batched_arguments = ("distance", "sample")

    def __init__(self, sample: Number, pupil: Any, **emitters: Any) -> None:
        super().__init__(**emitters)
        self.sample, self.pupil = sample, pupil

    def require_height(self) -> None:
        if self._has_interface and span(self._places("cpu")[2])[0] < 0:
            raise ArgumentError(
                "this dipole lies beyond the sample's surface. Give its edge the height above that, and move the "
                "focus with the objective's focus_depth"
            )

    def forward(self, field: Field) -> VectorField:
        device, layout = field.device, field.layout
        wavelength, sample, immersion = (
            over_plane(item, device) for item in (field.wavelength, self.sample, self.pupil.index)
        )
        in_air = over_plane(self.pupil.focal_length, device) / immersion
        x, y = (places / in_air for places in field.grid.coordinates(device))
        light = behind_interface(self._moments(device), self._places(device), (x, y), wavelength, sample, immersion)
        scale = phasor(path_phase(in_air, wavelength)) / in_air * self._emitted(layout).rsqrt().to(device)
        return VectorField.like(
            field, (light * (scale * self.pupil.plate(layout, field.grid)).unsqueeze(-3)).to(field.dtype)
        )

    def output_layout(self, layout: Layout) -> Layout:
        return layout.replace(is_vector=True)

    def continuum(self, layout: Layout) -> Continuum:
        own, (left, bottom, height) = self.pupil.continuum(layout), self._places("cpu")
        in_air, sample = over_plane(self.pupil.focal_length) / over_plane(self.pupil.index), over_plane(self.sample)
        rate = -2 * math.pi / (over_plane(layout.wavelength) * in_air)

        def slope(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
            axial = (sample**2 - (x**2 + y**2) / in_air**2).clamp(min=_LEAST_COSINE**2).sqrt()
            walk, (along_x, along_y) = height / (axial * in_air), own.slope(x, y)
            return along_x + rate * (left + walk * x), along_y + rate * (bottom + walk * y)

        is_supercritical = span(self.sample)[0] < span(self.pupil.na)[1]

        def spread(error: float) -> tuple[float, float]:
            return (_KINK / math.sqrt(error) / span(in_air)[0] * is_supercritical,) * 2

        known = {"spread": spread, "detail": own.detail, "power": self.powers.sum(), "_has_cusp": is_supercritical}
        return Continuum(self.forward, own.outlines, slope, **known)

    @property
    def _has_interface(self) -> bool:
        return span(self.sample) != span(self.pupil.index)

    def _emitted(self, layout: Layout) -> Tensor:
        """Return the power of each dipole over that which it would radiate with no interface."""
        if not self._has_interface:
            return real(1.0)
        axial_part = squared_magnitude(torch.stack(self.moments)[:, 2]).sum()
        media = (over_plane(item, "cpu") for item in (layout.wavelength, self.sample, self.pupil.index))
        return power_near_interface(axial_part, self._places("cpu")[2], *media)
