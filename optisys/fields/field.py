"""Light on a plane: what scalar and vector fields share, and the scalar field."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from optisys.arguments.indices import Index, index_at
from optisys.arguments.quantities import Wavelength, to_array
from optisys.arguments.signatures import checked
from optisys.fields.grid import Grid, GridLike
from optisys.fields.layout import Layout, broadcast_batch
from optisys.fields.mixture import Mixture
from optisys.fields.peaks import peak_between_samples
from optisys.numerics.allocation import multiply
from optisys.numerics.arithmetic import ratio, squared_magnitude
from optisys.numerics.tensors import real
from optisys.numerics.transforms import constant, is_varied
from optisys.runtime.errors import ArgumentError, brief
from optisys.runtime.pickles import PublicPickle
from optisys.runtime.units import format_si


class ContinuousMetrics(NamedTuple):
    """What a detector on a planned grid learns beyond the samples.

    Attributes:
        arriving: the power on its whole plane, summed over modes and wavelengths, whose axes keep the length 1.
        irradiance, peak: on a hard edge's own plane: that to integrate; and the true peak, summed likewise.
        is_paraxial: whether the light arrives by a paraxial step.
        view: the grid that the user gave its node, if any.
        obliquity: the flux over ∫|u|² of steep scalar light, whose samples have been scaled by its root.
        ideal_peak: the peak that the light would have with no aberration, summed as `arriving` is, if that is known.
    """

    arriving: Tensor | None = None
    irradiance: Tensor | None = None
    peak: Tensor | None = None
    is_paraxial: bool = False
    view: Grid | None = None
    obliquity: Tensor | None = None
    ideal_peak: Tensor | None = None


class Light(PublicPickle, ABC):
    """The base class of `Field` and `VectorField`: monochromatic light, sampled on a plane.

    An element that uses only these methods works for scalar and vector fields alike. Leading axes, written `...`, are a
    batch, over which the wavelength and the index broadcast. Methods return new fields, and change nothing in place.

    Attributes:
        grid: the sample points.
        wavelength: in air, in m; a float64 tensor on the CPU.
        index: the refractive index of the medium; a float, or a tensor if one was given.

    Example:
        >>> def attenuate(light: osy.plugin.Light) -> osy.plugin.Light:
        ...     return light.times(torch.tensor(0.5))
        >>> wave = osy.Field(torch.ones(4, 4), osy.Grid(4, "1 mm"), "500 nm")
        >>> print(f"{attenuate(wave).power() / wave.power():.2f}")  # |t|²
        0.25
    """

    grid: Grid
    wavelength: Tensor
    index: Any
    _mixture = Mixture()
    _is_summed = False  # as a detector sees it
    _is_too_coarse = False  # a view whose samples do not determine the light between them
    _continuous_metrics: "ContinuousMetrics" = ContinuousMetrics()

    @property
    @abstractmethod
    def batch_shape(self) -> torch.Size:
        """The shape of the leading (batch) axes."""

    @property
    @abstractmethod
    def dtype(self) -> torch.dtype:
        """The precision of the samples: `torch.complex64` or `torch.complex128`."""

    @property
    @abstractmethod
    def device(self) -> torch.device:
        """The device that holds the samples."""

    @property
    def wavelength_in_medium(self) -> Tensor:
        """The wavelength in air over the index, in m."""
        return self.wavelength / real(self.index, "cpu")

    @property
    def layout(self) -> Layout:
        """The grid, wavelength, index, batch shape, precision and device, without the samples."""
        batch, is_vector = tuple(self.batch_shape), not isinstance(self, Field)
        return Layout(self.grid, self.wavelength, self.index, batch, is_vector, self.dtype, self.device)

    @abstractmethod
    def components(self) -> Tensor:
        """Return the independent components in √W/m, [..., component, y, x]: u alone, or Ex and Ey."""

    @abstractmethod
    def with_components(self, components: Tensor, grid: Grid | None = None) -> Self:
        """Return this light with other `components`, [..., component, y, x] in √W/m, on `grid` or else on its own.

        A vector field takes 2 components (Ex, Ey), 3 (E) or 6 (E and Z·H).
        """

    def irradiance(self) -> Tensor:
        """Return the power per area along z in W/m², [..., y, x].

        It is |u|² for a scalar field. For a vector field it is the z component of the Poynting vector, or |Ex|² + |Ey|²
        if the field has no H.
        """
        return self._as_seen(
            self._flux() if self._continuous_metrics.irradiance is None else self._continuous_metrics.irradiance, 2
        )

    def intensity(self) -> Tensor:
        """Return what an atom or a molecule feels, n·ε₀·c·|E|²/2, in W/m², [..., y, x]; for a scalar field, |u|².

        It is the `irradiance` of a plane wave along z. For steep or crossing beams the two differ, since Ez adds to
        this one, and it is no flux.
        """
        return self._as_seen(squared_magnitude(self._as_field()._electric()).sum(-3), 2)

    def _electric(self) -> Tensor:
        """Return E, or u, [..., component, y, x]."""
        return self.components()

    def _as_field(self) -> Self:
        """Return a detector's light without the scale that makes its powers a flux."""
        cosine = self._continuous_metrics.obliquity
        return self if cosine is None else self.scaled(cosine.rsqrt())._changed(_continuous_metrics=ContinuousMetrics())

    def peak(self, irradiance: Tensor | None = None) -> Tensor:
        """Return the greatest irradiance in W/m², [...], after the sum over modes and wavelengths of `total`.

        On a detector's grid that the plan chose, it is interpolated between the samples. Otherwise it is the greatest
        sample.

        Args:
            irradiance: values to use in place of the field's own, [..., y, x].
        """
        if self._continuous_metrics.peak is not None:
            return self._continuous_metrics.peak if self._is_summed else self.total(self._continuous_metrics.peak)
        irradiance = self.total(self._flux(), 2, self._is_summed) if irradiance is None else irradiance
        return peak_between_samples(irradiance, self.grid) if self.grid.has_window else irradiance.amax((-2, -1))

    def arriving_power(self) -> Tensor:
        """Return the power on the whole plane in W, [...], after the sum over modes and wavelengths of `total`.

        It includes the light that misses a detector's window, if the plan has computed that.
        """
        if self._continuous_metrics.arriving is None:
            return self.total(self._changed(_is_summed=False).power(), 0, self._is_summed)
        return self._continuous_metrics.arriving if self._is_summed else self.total(self._continuous_metrics.arriving)

    def uncropped(self) -> Self:
        """Return this light such that `power` and `overlap` cover all its samples, even outside a detector's window."""
        axes = (replace(axis, band=axis.band and replace(axis.band, window=None)) for axis in self.grid.axes)
        return (
            self._changed(grid=Grid.along(*axes), _continuous_metrics=ContinuousMetrics())
            if self.grid.has_window
            else self
        )

    def _is_cut_by_window(self) -> bool:
        """Whether the grid's border has over 1 % of the peak irradiance. A Gaussian then loses 0.5 % of its power."""
        irradiance = constant(self.transverse_irradiance())
        rims = [irradiance.movedim(axis, 0)[[0, -1]].max() for axis in (-1, -2) if irradiance.shape[axis] > 1]
        return not irradiance.is_meta and any(rim > 0.01 * irradiance.max() for rim in rims)

    def transverse_irradiance(self) -> Tensor:
        """Return |u|², or |Ex|² + |Ey|² for a vector field, in W/m², [..., y, x]. It never computes Ez or H."""
        return self._flux()

    def total(self, values: Tensor, trailing: int = 0, keep_axes: bool = False) -> Tensor:
        """Sum a quantity that adds like power over the incoherent modes and weighted wavelengths, as a detector does.

        Args:
            values: a tensor that starts with this light's batch axes.
            trailing: the number of axes that follow those: 0 for a power, and 2 for an irradiance.
            keep_axes: whether the summed axes stay, with length 1.
        """
        return self._mixture.total(values, trailing, keep_axes)

    def overlap(self, mode: Any) -> Tensor:
        """Return the fraction of the power that is in the mode m, [...]: |∫ m*·u dA|² / (∫|m|² dA · ∫|u|² dA).

        For a vector field it uses Ex and Ey, and a scalar mode then accepts both polarisations.

        Args:
            mode: a source element, a field on this grid, or a complex array [..., y, x], at any scale.
        """
        blank = Field.zeros(self.layout.replace(batch_shape=()))
        mode = mode(blank) if callable(mode) else mode
        mode = mode if isinstance(mode, Light) else blank.replace(to_array(mode))
        if mode.grid != self.grid:
            raise ArgumentError(
                f"the mode is on {mode.grid}, but the light on {self.grid}. Give it on the light's grid"
            )
        found, wanted = self.components(), mode.to(self.device, self.dtype).components()
        if wanted.shape[-3] > found.shape[-3]:
            raise ArgumentError(
                "the mode has a polarization, but the light is a scalar field. Give both one, or neither"
            )
        products = self.grid.integrate(wanted.conj() * found)
        coupled = squared_magnitude(products if wanted.shape[-3] == 1 else products.sum(-1, keepdim=True)).sum(-1)
        powers = [self.grid.integrate(squared_magnitude(part)).sum(-1) for part in (found, wanted)]
        return ratio(coupled, powers[0] * powers[1])

    @abstractmethod
    def scaled(self, factor: Tensor) -> Self:
        """Return the light times `factor`, [...], which is one complex number for each member of the batch."""

    @abstractmethod
    def times(self, factor: Tensor) -> Self:
        """Return the light behind a thin screen whose complex amplitude transmission is `factor`, [..., y, x]."""

    @abstractmethod
    def remap(self, function: Callable[[Tensor], Tensor], grid: Grid | None = None) -> Self:
        """Return the light with a linear `function` applied to its samples, [..., y, x], or to each of Ex and Ey.

        The result lies on `grid`, or else on the same grid.
        """

    @abstractmethod
    def in_medium(self, index: Any) -> Self:
        """Return the light in a medium of this `index`, behind an ideally coated interface that keeps the power."""

    @abstractmethod
    def __add__(self, other: Any) -> Self:
        """Return the coherent sum of two fields on one grid."""

    def to(self, *args: Any, **kwargs: Any) -> Self:
        """Return the light on another device or in another complex precision, as `Tensor.to` does."""
        if any(isinstance(value, torch.dtype) and not value.is_complex for value in (*args, *kwargs.values())):
            raise ArgumentError("a field is complex. Use torch.complex64 or torch.complex128")
        return self._map_samples(lambda samples: samples.to(*args, **kwargs))

    def power(self) -> Tensor:
        """Return the power in W, [...]: the integral of the irradiance over the grid, or over a detector's window."""
        return self.grid.integrate(self.irradiance())

    @abstractmethod
    def _flux(self) -> Tensor:
        """Return the irradiance of each member of the batch."""

    @abstractmethod
    def _map_samples(self, function: Callable[[Tensor], Tensor]) -> Self:
        """Return the light with a function applied to each tensor that it stores."""

    def _as_seen(self, values: Tensor, trailing: int) -> Tensor:
        return self.total(values, trailing, keep_axes=True) if self._is_summed else values

    def _transverse_power(self) -> Tensor:
        return self.power()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_mixture": vars(self._mixture)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _mixture=Mixture(**state["_mixture"]))

    def _as_factor(self, values: Any) -> Tensor:
        factor = torch.as_tensor(values, dtype=self.dtype, device=self.device)
        self._mixture.require_apart(factor.shape[:-2])
        return factor

    def _require_addable(self, other: Any) -> None:
        if type(other) is not type(self):
            raise ArgumentError(
                "a scalar and a vector field cannot be added. Give every source a polarization, or none"
            )
        if other.grid != self.grid or not torch.equal(*torch.broadcast_tensors(other.wavelength, self.wavelength)):
            raise ArgumentError(f"cannot add {self} and {other}. Give them one grid and one wavelength")

    def _changed(self, **attributes: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(attributes)
        return changed

    def __repr__(self) -> str:
        wavelengths = ", ".join(format_si(value) for value in map(float, constant(self.wavelength).flatten()[:6]))
        batch = f", batch {tuple(self.batch_shape)}" if self.batch_shape else ""
        return f"<{type(self).__name__} on {self.grid}, {wavelengths}{batch}>"


class Field(Light):
    """A monochromatic scalar field u(x, y), sampled on a plane.

    |u|² is the irradiance in W/m², so the power is Σ|u|²·dx·dy. Time goes as exp(−iωt), and a wave along +z as
    exp(+ikz). Leading axes are a batch. The arguments are kept as attributes of the same names.

    Args:
        data: u in √W/m, as a tensor or an array, [..., y, x]. It is made complex, and keeps its precision and device.
        grid: the sample points.
        wavelength: in air, in m or with a unit. A list or tensor broadcasts over the batch.
        index: the refractive index of the medium, or a material's name.

    Example:
        >>> grid = osy.Grid(64, "0.1 mm")
        >>> x, y = grid.coordinates()
        >>> beam = osy.Field(torch.exp(-(x**2 + y**2) / 1e-3**2), grid, "633 nm")
        >>> print(f"{beam.power() * 1e6:.4f} µW")  # πw²/2 × 1 W/m²
        1.5708 µW
    """

    @checked
    def __init__(self, data: Any, grid: GridLike, wavelength: Wavelength, index: Index = 1.0) -> None:
        index = index_at(index, wavelength)
        self.grid, self.wavelength, self.index = grid, real(wavelength, "cpu"), index
        self.data = fit_samples(data, grid, self.wavelength, index)

    @classmethod
    def zeros(cls, layout: Layout) -> "Field":
        """Return a scalar field of zeros with this layout. It takes no memory; use `replace` to give it samples."""
        zero = torch.zeros((), dtype=layout.dtype, device=layout.device)
        field = object.__new__(Field)
        field.grid, field.wavelength, field.index = layout.grid, layout.wavelength, layout.index
        return field.replace(zero.expand(*layout.batch_shape, *layout.grid.shape))

    @property
    def batch_shape(self) -> torch.Size:
        return self.data.shape[:-2]

    @property
    def dtype(self) -> torch.dtype:
        return self.data.dtype

    @property
    def device(self) -> torch.device:
        return self.data.device

    def _flux(self) -> Tensor:
        return squared_magnitude(self.data)

    def power(self) -> Tensor:
        is_plain = self.data.is_cpu and self.dtype == torch.complex128 and not is_varied(self.data)
        if is_plain and self.grid.even and not (self.batch_shape or self.grid.has_window):
            flat = self.data.reshape(-1)  # one pass over the samples, with no array of irradiance
            return torch.vdot(flat, flat).real * (self.grid.pitch[0] * self.grid.pitch[1])
        return super().power()

    def replace(self, data: Any = None, *, grid: Grid | None = None, index: Any = None) -> "Field":
        """Return a copy with other `data`, [..., y, x] in √W/m, another `grid` or `index`. Nothing is resampled."""
        grid = self.grid if grid is None else grid
        index = self.index if index is None else index_at(index, self.wavelength)
        data = fit_samples(self.data if data is None else data, grid, self.wavelength, index)
        return self._changed(data=data, grid=grid, index=index)

    def times(self, factor: Tensor) -> "Field":
        return self.replace(multiply(self.data, self._as_factor(factor)))

    def remap(self, function: Callable[[Tensor], Tensor], grid: Grid | None = None) -> "Field":
        return self.replace(function(self.data), grid=grid)

    def in_medium(self, index: Any) -> "Field":
        return self.replace(index=index)

    def components(self) -> Tensor:
        return self.data.unsqueeze(-3)

    def with_components(self, components: Tensor, grid: Grid | None = None) -> "Field":
        return self.replace(components.squeeze(-3), grid=grid)

    def scaled(self, factor: Tensor) -> "Field":
        return self.times(factor[..., None, None])

    def _map_samples(self, function: Callable[[Tensor], Tensor]) -> "Field":
        return self._changed(data=function(self.data))

    def __add__(self, other: Any) -> "Field":
        self._require_addable(other)
        return self.replace(self.data + other.data)


def fit_samples(data: Any, grid: Grid, wavelength: Tensor, index: Any, plane_axes: int = 2) -> Tensor:
    """Return `data` as a complex tensor on `grid`, with its batch widened to hold every wavelength and index."""
    if isinstance(data, np.ndarray) and data.dtype in (np.float32, np.complex64):
        data = torch.from_numpy(data.astype(np.complex64))
    elif not isinstance(data, Tensor):
        data = to_array(data)
    if not data.is_complex():
        single = data.is_floating_point() and data.dtype != torch.float64
        data = data.to(torch.complex64 if single else torch.complex128)
    if data.shape[-2:] != grid.shape:
        raise ArgumentError(
            f"the grid needs data of shape [..., {grid.shape[0]}, {grid.shape[1]}], but got {brief(data)}. "
            "Arrays are [..., y, x], while a grid's samples are (x, y)"
        )
    batch = broadcast_batch(data=data.shape[:-plane_axes], wavelength=wavelength.shape, index=real(index).shape)
    shape = (*batch, *data.shape[-plane_axes:])
    return data if shape == data.shape else data.expand(shape)  # type: ignore[no-any-return]
