"""How nearly a vector field obeys Maxwell's equations."""

import torch
from torch import Tensor

from optisys.fields.vector_field import VectorField
from optisys.numerics.arithmetic import squared_magnitude
from optisys.numerics.tensors import over_plane
from optisys.runtime.errors import ArgumentError


def maxwell_residuals(field: VectorField) -> Tensor:
    """Return M1 to M8, [..., 8]: near 1e-30 for an exact field of waves that travel along +z.

    They are ∫|∇·E|², ∫|∇·ZH|², the three components of ∫|∇×E − ik·ZH|², and those of ∫|∇×ZH + ik·E|². Each is
    divided by k² and by the integral of the strongest component of E (M1, M6 to M8) or of Z·H (M2 to M5).
    Derivatives are spectral, so light that is cut by the window's edge shows as a residual.
    """
    if not isinstance(field, VectorField) or field.h is None:
        raise ArgumentError("Maxwell residuals need a VectorField with E and H. Give it an h, or propagate it")
    field.grid.require_even("maxwell_residuals")
    wavelength = over_plane(field.wavelength, field.device) / over_plane(field.index, field.device)
    fx, fy = (
        torch.fft.fftfreq(axis.samples, axis.pitch, dtype=torch.float64, device=field.device)
        for axis in field.grid.axes
    )
    x, y = torch.broadcast_tensors((wavelength * fx) + 0j, (wavelength * fy[:, None]) + 0j)
    e, h = (torch.fft.fft2(part.to(torch.complex128)) for part in (field.e, field.h))
    direction = torch.stack([x, y, torch.sqrt(1 - (x.real**2 + y.real**2) + 0j)], -3).expand(e.shape)

    def power(values: Tensor) -> Tensor:
        return squared_magnitude(values).sum((-2, -1))

    e_scale, h_scale = (power(part).amax(-1, keepdim=True) for part in (e, h))
    return torch.cat(
        [
            power((direction * e).sum(-3, keepdim=True)) / e_scale,
            power((direction * h).sum(-3, keepdim=True)) / h_scale,
            power(torch.linalg.cross(direction, e, dim=-3) - h) / h_scale,
            power(torch.linalg.cross(direction, h, dim=-3) + e) / e_scale,
        ],
        -1,
    )
