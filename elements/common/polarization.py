"""States of polarisation, and how a scalar profile with one becomes a Maxwell field."""

from typing import Annotated, Any, Literal

import numpy as np
import torch
from pydantic import PlainValidator, WithJsonSchema
from torch import Tensor

from optisys.arguments.quantities import brief, in_metres, over_plane, to_array, to_turn
from optisys.contracts.trace import recording
from optisys.execution.propagation import propagate
from optisys.fields.field import Field
from optisys.fields.vector_field import VectorField
from optisys.runtime.errors import ArgumentError, suggest
from optisys.runtime.units import is_measure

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
    ex, ey = (profile.data.unsqueeze(-3) * state.to(profile.dtype)).unbind(-3)
    zero = torch.zeros_like(ex)
    h = [-ey, ex, zero] if seeding in ("f", "symmetric") else None
    start = VectorField([ex, ey, zero], profile.grid, in_metres(profile.wavelength), h, profile.index)
    with recording(None):
        return propagate(start, 0.0, formalism=_FORMALISMS[seeding])  # type: ignore[no-any-return]


def _to_polarization(value: Any) -> Any:
    """Return a name, an angle, or a Jones vector as a tensor."""
    if isinstance(value, str) and not is_measure(value):
        name = value.strip().lower().replace(" ", "_").replace("-", "_")
        if _OTHER_NAMES.get(name, name) not in _NAMES:
            raise ArgumentError(f"unknown polarization '{value}'. {suggest(name, _NAMES)} Or give an angle")
        return _OTHER_NAMES.get(name, name)
    if isinstance(value, list | tuple):
        value = [_complex_entry(entry) for entry in value]
    elif not (isinstance(value, dict) or (isinstance(value, Tensor | np.ndarray) and value.shape[-1:] == (2,))):
        return to_turn(value)
    vector = to_array(value)
    if vector.shape[-1:] != (2,) or not bool(vector.any(-1).all()):
        raise ArgumentError(f"a Jones vector is (Ex, Ey), and not zero; but got {brief(value)}")
    return vector


def _complex_entry(entry: Any) -> Any:
    if not isinstance(entry, str):
        return entry
    try:
        return complex(entry.replace(" ", "").lower().replace("i", "j"))
    except ValueError:
        raise ArgumentError(f"cannot read {brief(entry)} as a complex number, such as 1j or 0.5-2j") from None


Polarization = Annotated[
    Any,
    PlainValidator(_to_polarization),
    WithJsonSchema(
        {
            "description": "polarization: a name, an angle or a Jones vector",
            "type": ["string", "number", "array", "object"],
        }
    ),
]
