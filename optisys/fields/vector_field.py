"""Light with its polarisation: the electric field, and the magnetic field times the medium's impedance."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from optisys.arguments.quantities import Positive, Wavelength, brief, real
from optisys.arguments.signatures import checked
from optisys.fields.field import Light, fit_samples, integrate
from optisys.fields.grid import Grid, GridLike, require_even
from optisys.numerics.allocation import multiply
from optisys.numerics.arithmetic import squared_magnitude
from optisys.runtime import registry
from optisys.runtime.errors import ArgumentError

COMPONENTS = ("Ex", "Ey", "Ez", "Hx", "Hy", "Hz")


class VectorField(Light):
    """E and Z·H, in units that make Re(E × Z·H*) the Poynting vector in W/m².

    Args:
        e: (Ex, Ey, Ez) as a tensor or array, [..., 3, y, x].
        grid: where it is sampled.
        wavelength: in vacuum; a list or tensor broadcasts over the batch.
        h: Z·H, like `e`; optional.
        index: the refractive index of the medium.

    Thin elements act on Ex and Ey. Maxwell's equations then give the other four, which are computed on first use.
    """

    @checked
    def __init__(self, e: Any, grid: GridLike, wavelength: Wavelength, h: Any = None, index: Positive = 1.0) -> None:
        self.grid, self.wavelength, self.index = grid, real(wavelength, "cpu"), index
        self._e, self._h = self._fit(e, "e"), None if h is None else self._fit(h, "h")
        if self._h is not None:
            if self._h.device != self._e.device or self._h.shape != self._e.shape:
                raise ArgumentError(f"e and h need one shape and one device, but got {brief(e)} and {brief(h)}")
            self._h = self._h.to(self._e.dtype)

    @property
    def e(self) -> Tensor:
        """(Ex, Ey, Ez), [..., 3, y, x]."""
        self._complete()
        return self._e

    @property
    def h(self) -> Tensor | None:
        """Z·(Hx, Hy, Hz), [..., 3, y, x], if the field has it."""
        self._complete()
        return self._h

    @property
    def batch_shape(self) -> torch.Size:
        return self._e.shape[:-3]

    @property
    def dtype(self) -> torch.dtype:
        return self._e.dtype

    @property
    def device(self) -> torch.device:
        return self._e.device

    def poynting(self) -> Tensor:
        """Return Re(E × Z·H*) in W/m², [..., 3, y, x]."""
        if self.h is None:
            raise ArgumentError(
                "the Poynting vector needs H. Give the field an h, or propagate it with components='all'"
            )
        return torch.linalg.cross(self.e, self.h.conj(), dim=-3).real  # type: ignore[no-any-return]

    def irradiance(self) -> Tensor:
        """Return the flux along z in W/m², [..., y, x]; |Ex|² + |Ey|² if the field has no H."""
        if self.h is None:
            return self._transverse_irradiance()
        (ex, ey, _), (hx, hy, _) = self.e.unbind(-3), self.h.unbind(-3)
        return (ex * hy.conj() - ey * hx.conj()).real

    def stokes(self) -> Tensor:
        """Return S0 to S3 of Ex and Ey, [..., 4, y, x]. S3 is positive for (1, i): left-handed, turning +x to +y."""
        ex, ey = self._transverse.unbind(-3)
        x, y, product = squared_magnitude(ex), squared_magnitude(ey), 2 * ex.conj() * ey
        return torch.stack([x + y, x - y, product.real, product.imag], -3)

    def times(self, factor: Tensor) -> "VectorField":
        factor = self._as_factor(factor)
        return self._from_transverse(multiply(self._transverse, factor.unsqueeze(-3) if factor.ndim > 2 else factor))

    def remap(self, function: Callable[[Tensor], Tensor], grid: Grid | None = None) -> "VectorField":
        return self._from_transverse(function(self._transverse.movedim(-3, 0)).movedim(0, -3), grid)

    def in_medium(self, index: Any) -> "VectorField":
        old, new = torch.broadcast_tensors(real(self.index, "cpu"), real(index, "cpu"))
        if index is self.index or (torch.equal(old, new) and not (old.requires_grad or new.requires_grad)):
            return self._changed(index=index)
        require_even(self.grid, "a vector field's change of medium")
        behind = self._changed(index=index)
        return behind._from_transverse(registry.find("propagators", "vector")._refract(self, index))

    def _map_samples(self, function: Callable[[Tensor], Tensor]) -> "VectorField":
        return self._changed(_e=function(self._e), _h=None if self._h is None else function(self._h))

    def __add__(self, other: Any) -> "VectorField":
        self._require_addable(other)
        if self._is_pending or other._is_pending or (self._h is None) != (other._h is None):
            return self._from_transverse(self._transverse + other._transverse)
        return self._changed(_e=self._e + other._e, _h=None if self._h is None else self._h + other._h)

    @property
    def _transverse(self) -> Tensor:
        """(Ex, Ey), [..., 2, y, x]."""
        return self._e[..., :2, :, :]

    @property
    def _is_pending(self) -> bool:
        """Whether only Ex and Ey are known so far."""
        return self._e.shape[-3] == 2

    def _from_transverse(self, transverse: Tensor, grid: Grid | None = None) -> "VectorField":
        return self._from_components(transverse, grid or self.grid)

    def _from_components(self, components: Tensor, grid: Grid) -> "VectorField":
        """Return this light with the first two, three or six of `COMPONENTS`, [..., component, y, x]."""
        components = fit_samples(components, grid, self.wavelength, self.index, plane_axes=3)
        h = components[..., 3:, :, :] if components.shape[-3] == 6 else None
        return self._changed(_e=components[..., :3, :, :], _h=h, grid=grid)

    def _components(self) -> Tensor:
        return self._transverse

    def _transverse_irradiance(self) -> Tensor:
        return squared_magnitude(self._transverse).sum(-3)

    def _transverse_power(self) -> Tensor:
        return integrate(self._transverse_irradiance(), self.grid)

    def _complete(self) -> None:
        if self._is_pending:
            require_even(self.grid, "finding Ez and H from Ex and Ey")
            with torch.set_grad_enabled(self._e.requires_grad or torch.is_grad_enabled()):
                whole = registry.find("propagators", "vector")(formalism="pec_e")(self, real(0.0), self.grid)
            self._e, self._h = whole._e, whole._h

    def _fit(self, values: Any, name: str) -> Tensor:
        if isinstance(values, list | tuple) and all(isinstance(part, Tensor) for part in values):
            values = torch.stack(torch.broadcast_tensors(*values), -3)
        if getattr(values, "ndim", 3) >= 3:
            values = fit_samples(values, self.grid, self.wavelength, self.index, plane_axes=3)
        if values.ndim < 3 or values.shape[-3] != 3:
            raise ArgumentError(
                f"{name} must have its x, y and z components as [..., 3, y, x], but got {brief(values)}"
            )
        return values  # type: ignore[no-any-return]
