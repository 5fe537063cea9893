"""Light with its polarisation: the electric field, and the magnetic field times the medium's impedance."""

from collections.abc import Callable
from typing import Any, ClassVar

import torch
from torch import Tensor

from optisys.arguments.indices import Index, index_at
from optisys.arguments.quantities import Wavelength
from optisys.arguments.signatures import checked
from optisys.fields.field import Light, fit_samples
from optisys.fields.grid import Grid, GridLike
from optisys.numerics.allocation import multiply
from optisys.numerics.arithmetic import squared_magnitude
from optisys.numerics.tensors import over_plane, real
from optisys.numerics.transforms import is_varied
from optisys.runtime import registry
from optisys.runtime.errors import ArgumentError, brief

_LEAST_COSINE = 0.05


class VectorField(Light):
    """A monochromatic electromagnetic field, sampled on a plane.

    It holds E and Z·H, where Z is the impedance of the medium. Both are in √W/m, scaled so that Re(E × Z·H*) is the
    time-averaged Poynting vector in W/m². Thin elements act on Ex and Ey. The other four components then follow from
    Maxwell's equations, and are computed when they are first read.

    Args:
        e: (Ex, Ey, Ez) as a tensor or an array, [..., 3, y, x].
        grid: the sample points.
        wavelength: in air, in m or with a unit. A list or tensor broadcasts over the batch.
        h: Z·(Hx, Hy, Hz), with the shape of `e`. It may be left out.
        index: the refractive index of the medium, or a material's name.

    Example:
        >>> e = torch.tensor([1, 1j, 0]).view(3, 1, 1).expand(3, 4, 4)  # a left circular plane wave
        >>> wave = osy.VectorField(e, osy.Grid(4, "1 mm"), "500 nm", h=-1j * e)
        >>> wave.stokes()[:, 0, 0].tolist(), wave.poynting()[2, 0, 0].item()
        ([2.0, 0.0, 0.0, 2.0], 2.0)
    """

    COMPONENTS: ClassVar[tuple[str, ...]] = ("Ex", "Ey", "Ez", "Hx", "Hy", "Hz")
    _holds_flux = False  # within a run: whether flux amplitudes stand in the place of Ex and Ey

    @checked
    def __init__(self, e: Any, grid: GridLike, wavelength: Wavelength, h: Any = None, index: Index = 1.0) -> None:
        index = index_at(index, wavelength)
        self.grid, self.wavelength, self.index = grid, real(wavelength, "cpu"), index
        self._e, self._h = self._fit(e, "e"), None if h is None else self._fit(h, "h")
        if self._h is not None:
            if self._h.device != self._e.device or self._h.shape != self._e.shape:
                raise ArgumentError(f"e and h need one shape and one device, but got {brief(e)} and {brief(h)}")
            self._h = self._h.to(self._e.dtype)

    @property
    def e(self) -> Tensor:
        """(Ex, Ey, Ez) in √W/m, [..., 3, y, x]."""
        self._complete()
        return self._e

    @property
    def h(self) -> Tensor | None:
        """Z·(Hx, Hy, Hz) in √W/m, [..., 3, y, x], or `None` if the field has no H."""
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
        """Return the time-averaged Poynting vector Re(E × Z·H*) in W/m², [..., 3, y, x]. The field must have H."""
        if self.h is None:
            raise ArgumentError(
                "the Poynting vector needs H. Give the field an h, or propagate it with components='all'"
            )
        return torch.linalg.cross(self.e, self.h.conj(), dim=-3).real  # type: ignore[no-any-return]

    def _electric(self) -> Tensor:
        return self.e

    def _flux(self) -> Tensor:
        if self._holds_flux or self.h is None:
            return self.transverse_irradiance()
        (ex, ey, _), (hx, hy, _) = self.e.unbind(-3), self.h.unbind(-3)
        return (ex * hy.conj() - ey * hx.conj()).real

    def stokes(self) -> Tensor:
        """Return the Stokes parameters S0 to S3 of Ex and Ey in W/m², [..., 4, y, x].

        S3 is positive for the Jones vector (1, i), which is called left circular: E turns from +x toward +y.
        """
        ex, ey = self.components().unbind(-3)
        x, y, product = squared_magnitude(ex), squared_magnitude(ey), 2 * ex.conj() * ey
        return self._as_seen(torch.stack([x + y, x - y, product.real, product.imag], -3), 3)

    def times(self, factor: Tensor) -> "VectorField":
        factor = self._as_factor(factor)
        return self.with_components(multiply(self.components(), factor.unsqueeze(-3) if factor.ndim > 2 else factor))

    def _times_matrix(self, matrix: Tensor) -> "VectorField":
        """Return the light behind Jones matrices, [..., 2, 2, y, x]."""
        (from_x, from_y), (ex, ey) = matrix.to(self.dtype).unbind(-3), self.components().split(1, -3)
        return self.with_components(from_x * ex + from_y * ey)

    def remap(self, function: Callable[[Tensor], Tensor], grid: Grid | None = None) -> "VectorField":
        return self.with_components(function(self.components().movedim(-3, 0)).movedim(0, -3), grid)

    def in_medium(self, index: Any) -> "VectorField":
        index = index_at(index, self.wavelength)
        old, new = torch.broadcast_tensors(real(self.index, "cpu"), real(index, "cpu"))
        if self._holds_flux or index is self.index or (not is_varied(old, new) and torch.equal(old, new)):
            return self._changed(index=index)
        self.grid.require_even("a vector field's change of medium")
        behind = self._changed(index=index)
        return behind.with_components(self._refracted(index))

    def _map_samples(self, function: Callable[[Tensor], Tensor]) -> "VectorField":
        return self._changed(_e=function(self._e), _h=None if self._h is None else function(self._h))

    def __add__(self, other: Any) -> "VectorField":
        self._require_addable(other)
        if not (self.is_complete and other.is_complete) or (self._h is None) != (other._h is None):
            return self.with_components(self.components() + other.components())
        return self._changed(_e=self._e + other._e, _h=None if self._h is None else self._h + other._h)

    @classmethod
    def like(cls, light: Light, components: Tensor) -> "VectorField":
        """Return a vector field with the grid, wavelength and medium of `light`, and these `components`.

        They are [..., component, y, x] in √W/m: (Ex, Ey), or E, or E and Z·H.
        """
        field = object.__new__(VectorField)
        field.grid, field.wavelength, field.index = light.grid, light.wavelength, light.index
        return field.with_components(components)

    @property
    def is_complete(self) -> bool:
        """Whether more than Ex and Ey has been computed. If not, reading `e` or `h` computes the rest."""
        return self._e.shape[-3] > 2

    def components(self) -> Tensor:
        return self._e[..., :2, :, :]

    def with_components(self, components: Tensor, grid: Grid | None = None) -> "VectorField":
        grid = grid or self.grid
        components = fit_samples(components, grid, self.wavelength, self.index, plane_axes=3)
        h = components[..., 3:, :, :] if components.shape[-3] == 6 else None
        return self._changed(_e=components[..., :3, :, :], _h=h, grid=grid)

    def scaled(self, factor: Tensor) -> "VectorField":
        factor = self._as_factor(factor[..., None, None]).unsqueeze(-3)
        return self._map_samples(lambda samples: multiply(samples, factor))

    def _refracted(self, index: Any) -> Tensor:
        """Return Ex and Ey behind an ideal coated surface, which keeps the flux of each plane wave.

        That flux is σz·|E|² of the s part, and |E|²/σz of the p part's transverse components.
        """
        wavelengths = [over_plane(self.wavelength / real(n, "cpu"), self.device) for n in (self.index, index)]

        def refract(spectrum: Tensor, fx: Tensor, fy: Tensor) -> Tensor:
            squared = fx**2 + fy**2
            before, after = ((1 - squared * wavelength**2).clamp(min=_LEAST_COSINE**2) for wavelength in wavelengths)
            s_factor = (before / after) ** 0.25
            ex, ey = spectrum.unbind(-3)
            radial = (fx * ex + fy * ey) * (1 / s_factor - s_factor) / torch.where(squared > 0, squared, 1)
            return torch.stack([s_factor * ex + fx * radial, s_factor * ey + fy * radial], -3)

        return self.grid.filter_spectrum(self.components(), refract)

    def _converted(self, to_flux: bool) -> "VectorField":
        """Return flux amplitudes for Ex and Ey, or the other way round."""
        layer = registry.find("propagators", "vector")._converting(to_flux)
        return layer(self, real(0.0), self.grid)._changed(_holds_flux=to_flux)  # type: ignore[no-any-return]

    def transverse_irradiance(self) -> Tensor:
        return squared_magnitude(self.components()).sum(-3)

    def _transverse_power(self) -> Tensor:
        return self.grid.integrate(self.transverse_irradiance())

    def _complete(self) -> None:
        if not self.is_complete:
            self.grid.require_even("finding Ez and H from Ex and Ey")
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
