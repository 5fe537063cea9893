"""States of polarisation, and how a scalar profile with one becomes a Maxwell field."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
import torch
from torch import Tensor

from optisys import Array, Element, Field, VectorField, propagate
from optisys.contracts.factors import Symmetry
from optisys.plugin import (
    ArgumentError,
    Continuum,
    Kind,
    Layout,
    Light,
    Limit,
    Outline,
    brief,
    checks,
    constant,
    convert,
    over_plane,
    ratio,
    span,
    squared_magnitude,
    suggest,
)

from .arguments import Rotation

Seeding = Literal["transverse", "a", "f", "symmetric"]

_UNIFORM = {"x": (1, 0), "y": (0, 1), "left": (1, 1j), "right": (1, -1j)}
_NAMES = (*_UNIFORM, "radial", "azimuthal")
_OTHER_NAMES = {
    "linear": "x",
    "horizontal": "x",
    "vertical": "y",
    "circular": "left",
    "lcp": "left",
    "rcp": "right",
    "left_circular": "left",
    "right_circular": "right",
}
_STEEPEST = 0.95  # sine, past which a sampled 1/cos θ says nothing
_MAGNETIC_PART = {"a": 1.0, "f": 0.0, "symmetric": 0.5}  # of the two vector potentials
_FORMALISMS = {"transverse": "pec_e", "a": "pmc_e", "f": "pec_h", "symmetric": "quasi_stratton_chu"}


def jones_vector(polarization: Any, x: Tensor, y: Tensor) -> Tensor:
    """Return the unit vector (Ex, Ey) at x and y from the centre: complex128, broadcasting to [..., 2, y, x]."""
    if isinstance(polarization, str) and polarization not in _UNIFORM:
        x, y = torch.broadcast_tensors(x, y)
        parts = [x, y] if polarization == "radial" else [-y, x]
    elif isinstance(polarization, str) or (isinstance(polarization, Tensor) and polarization.shape[-1:] == (2,)):
        vector = torch.as_tensor(_UNIFORM[polarization]) if isinstance(polarization, str) else polarization
        parts = list(vector.to(x.device, torch.complex128)[..., None, None].unbind(-3))
    else:
        angle = over_plane(polarization, x.device) + x.new_zeros(1, 1)
        parts = [angle.cos(), angle.sin()]
    vector = torch.stack(parts, -3).to(torch.complex128)
    norm = (vector.real**2 + vector.imag**2).sum(-3, keepdim=True)
    return vector * torch.where(norm > 0, norm, 1).rsqrt()


def seed(profile: Field, state: Tensor, seeding: Seeding) -> VectorField:
    """Return the Maxwell field that a scalar profile in a state of polarisation seeds."""
    return _seeded(VectorField.like(profile, profile.data.unsqueeze(-3) * state.to(profile.dtype)), seeding)


def _seeded(light: VectorField, seeding: Seeding) -> VectorField:
    ex, ey = light.components().unbind(-3)
    zero = torch.zeros_like(ex)
    h = [-ey, ex, zero] if seeding in ("f", "symmetric") else []
    start = light.with_components(torch.stack([ex, ey, zero, *h], -3))
    return propagate(start, 0.0, formalism=_FORMALISMS[seeding])  # type: ignore[no-any-return]


class Seeder(Element):
    """Seeds the light of a hard-edged source, which it can do only once those edges are band-limited."""

    reads_transverse = True

    def __init__(self, seeding: Seeding) -> None:
        super().__init__()
        self.seeding = seeding

    def forward(self, field: Any) -> Any:
        seeded = _seeded(field._changed(grid=field.grid.plain()), self.seeding)
        return field.with_components(seeded.components())

    def continuum(self, layout: Layout) -> Continuum:
        return Continuum(self.forward, is_local=False)


def is_uniform(polarization: Any) -> bool:
    """Whether a state is the same all over its plane."""
    return not isinstance(polarization, str) or polarization in _UNIFORM


def singular_point(polarization: Any, center: Any) -> tuple[Outline, ...]:
    """Return the cusp of a radial or azimuthal state. Its value is 1: it only says that light scatters there."""
    return () if is_uniform(polarization) else (Outline.cusp(lambda x, y: torch.ones_like(x * y), center, 1),)


def state_symmetry(polarization: Any, center: Any) -> Symmetry:
    """Return that of a matrix which is made from a state: the same all over, or turning about a centre."""
    return Symmetry(degree=0) if is_uniform(polarization) else Symmetry(center)


def seeded_wave(state: Tensor, x: Tensor, y: Tensor, seeding: Seeding) -> Tensor:
    """Return Ex and Ey, [..., 2, y, x], of the plane wave with the direction sines x and y that a state seeds."""
    if seeding == "transverse":
        return state
    (ex, ey), part = state.unbind(-3), _MAGNETIC_PART[seeding]
    even, radial = part + (1 - part) * torch.sqrt(1 - x**2 - y**2), part * (x * ex + y * ey)
    return torch.stack([even * ex - radial * x, even * ey - radial * y], -3)


def flux_of_wave(transverse: Tensor, x: Tensor, y: Tensor) -> Tensor:
    """Return the flux along z of a plane wave with those direction sines, from its Ex and Ey."""
    ex, ey = transverse.unbind(-3)
    return (squared_magnitude(transverse).sum(-3) - squared_magnitude(y * ex - x * ey)) / torch.sqrt(1 - x**2 - y**2)


def flux_limits(name: str, before: Light) -> Iterator[Limit]:
    """Yield the limit on the flux that a thin element makes or loses on a given grid, where it keeps |Ex|² + |Ey|²."""

    def obliquity(light: Light) -> Tensor:
        spectrum, wavelength = torch.fft.fft2(light.components()), over_plane(light.wavelength_in_medium, light.device)
        x, y = (torch.fft.fftfreq(axis.samples, axis.pitch, device=light.device) for axis in light.grid.axes)
        x, y = x * wavelength, y[:, None] * wavelength
        travels = x**2 + y**2 < _STEEPEST**2
        fluxes = flux_of_wave(spectrum, x * travels, y * travels), squared_magnitude(spectrum).sum(-3)
        return ratio(*((part * travels).sum((-2, -1)) for part in fluxes))

    def change(after: Light) -> Tensor:
        old, new = obliquity(before), obliquity(after)
        return ratio((new - old).abs(), old) * (new > 0)

    def warning(fraction: float) -> str:
        return (
            f"{name} changes the power of this polarised light by {100 * fraction:.2g} % as it deflects it, since on a "
            "given grid it acts on Ex and Ey. Leave the grids out, to keep the flux"
        )

    sines = (span(before.wavelength_in_medium)[1] / (2 * axis.pitch) for axis in before.grid.axes if axis.samples > 1)
    if isinstance(before, VectorField) and before.grid.even and sum(sine**2 for sine in sines) > checks.NOTICEABLE:
        yield Limit("flux made or lost", change, checks.NOTICEABLE, warning)


def _to_polarization(value: Any) -> Any:
    """Return a name, an angle, or Jones vectors as a tensor, [..., 2]."""
    if isinstance(value, str) and not re.match(r"\s*[-+−.\d]", value):
        name = value.strip().lower().replace(" ", "_").replace("-", "_")
        if _OTHER_NAMES.get(name, name) not in _NAMES:
            raise ArgumentError(f"unknown polarization '{value}'. {suggest(name, _NAMES)} Or give an angle")
        return _OTHER_NAMES.get(name, name)
    if isinstance(value, list | tuple) and any(map(_is_whole_state, value)):
        return torch.stack([_as_member(_to_polarization(member)) for member in value])
    if isinstance(value, list | tuple):
        value = [complex_entry(entry) for entry in value]
    elif not (isinstance(value, dict) or (isinstance(value, Tensor | np.ndarray) and value.shape[-1:] == (2,))):
        return convert(value, Rotation)
    vector = convert(value, Array)
    if vector.shape[-1:] != (2,) or not bool(constant(vector).any(-1).all()):
        raise ArgumentError(f"a Jones vector is (Ex, Ey), and not zero; but got {brief(value)}")
    return vector


def _is_whole_state(entry: Any) -> bool:
    """Whether an entry of a list is a name or an angle with its unit, and so no component of a Jones vector."""
    if isinstance(entry, str):
        return re.fullmatch(r"[-+−.\de ]*(?![ij] *$)[a-zµ°][a-z_ -]*", entry.lower()) is not None
    return bool(getattr(entry, "dimension", None))


def _as_member(state: Any) -> Tensor:
    """Return a member of a batch as a Jones vector, [2]."""
    if not is_uniform(state):
        raise ArgumentError(f"'{state}' varies over the beam, so it cannot be in a batch. Run it by itself")
    vector = jones_vector(state, *torch.zeros(2, 1, 1, dtype=torch.float64))[..., 0, 0]
    if vector.ndim > 1:
        raise ArgumentError("expected a list of single states, such as [x, y, 45 deg, [1, 1j]]")
    return vector


def complex_entry(entry: Any) -> Any:
    """Return a value, or nested lists of values, with each text read as a complex number."""
    if isinstance(entry, list | tuple):
        return [complex_entry(part) for part in entry]
    if not isinstance(entry, str):
        return entry
    try:
        return complex(entry.replace(" ", "").lower().replace("i", "j"))
    except ValueError:
        raise ArgumentError(f"cannot read {brief(entry)} as a complex number, such as 1j or 0.5-2j") from None


Polarization = Annotated[
    Any,
    Kind(
        _to_polarization,
        "polarization: a name, an angle or a Jones vector",
        ("string", "number", "array", "object"),
        member_axes=lambda values: int(values.shape[-1:] == (2,)),
        is_angle=True,
    ),
]
