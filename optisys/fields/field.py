"""Light on a plane: what scalar and vector fields share, and the scalar field."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from optisys.arguments.quantities import Positive, Wavelength, brief, real, to_array
from optisys.arguments.signatures import checked
from optisys.fields.grid import Grid, GridLike
from optisys.fields.mixture import Mixture
from optisys.numerics.allocation import multiply
from optisys.numerics.arithmetic import squared_magnitude
from optisys.runtime.errors import ArgumentError
from optisys.runtime.units import format_si


class Light(ABC):
    """Monochromatic light on a grid. Leading axes are a batch, over which wavelength and index broadcast.

    Attributes:
        wavelength: in vacuum, in metres; a float64 tensor on the CPU, as all geometry is.
        index: the refractive index of the medium; a float, or a tensor if one was given.
    """

    grid: Grid
    wavelength: Tensor
    index: Any
    _mixture = Mixture()

    @property
    @abstractmethod
    def batch_shape(self) -> torch.Size:
        """The leading axes."""

    @property
    @abstractmethod
    def dtype(self) -> torch.dtype: ...

    @property
    @abstractmethod
    def device(self) -> torch.device: ...

    @abstractmethod
    def irradiance(self) -> Tensor:
        """Return the power per area along z in W/m², [..., y, x]."""

    @abstractmethod
    def times(self, factor: Tensor) -> Self:
        """Return the light behind a thin screen whose complex transmission, [..., y, x], is `factor`."""

    @abstractmethod
    def remap(self, function: Callable[[Tensor], Tensor], grid: Grid | None = None) -> Self:
        """Return the light with a linear function applied to its samples, [..., y, x]; a vector field's Ex and Ey."""

    @abstractmethod
    def in_medium(self, index: Any) -> Self:
        """Return the light behind an ideal coated surface, which keeps its power."""

    @abstractmethod
    def __add__(self, other: Any) -> Self:
        """Return the coherent sum of two fields on one grid."""

    def to(self, *args: Any, **kwargs: Any) -> Self:
        """Return the light on another device or in another complex precision, as `Tensor.to` does."""
        if any(isinstance(value, torch.dtype) and not value.is_complex for value in (*args, *kwargs.values())):
            raise ArgumentError("a field is complex. Use torch.complex64 or torch.complex128")
        return self._map_samples(lambda samples: samples.to(*args, **kwargs))

    def power(self) -> Tensor:
        """Return the power in watts, [...]."""
        return integrate(self.irradiance(), self.grid)

    @property
    def _wavelength_in_medium(self) -> Tensor:
        return self.wavelength / real(self.index, "cpu")

    @abstractmethod
    def _map_samples(self, function: Callable[[Tensor], Tensor]) -> Self:
        """Return the light with a function applied to each tensor that it stores."""

    def _transverse_irradiance(self) -> Tensor:
        """Return where the light is, [..., y, x], at the least cost: a vector field gives |Ex|² + |Ey|²."""
        return self.irradiance()

    @abstractmethod
    def _components(self) -> Tensor:
        """Return the samples that determine the light, [..., component, y, x]: u alone, or Ex and Ey."""

    def _total_irradiance(self) -> Tensor:
        """Return the irradiance as a detector sees it, summed over modes and weighted wavelengths."""
        return self._mixture.total(self.irradiance(), 2)

    def _repr_png_(self) -> bytes:
        """Draw the light in a notebook."""
        from optisys.report.pictures import field_figure, png

        return png(field_figure(self))

    def _transverse_power(self) -> Tensor:
        return self.power()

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
        wavelengths = ", ".join(format_si(value) for value in self.wavelength.flatten()[:6].tolist())
        batch = f", batch {tuple(self.batch_shape)}" if self.batch_shape else ""
        return f"<{type(self).__name__} on {self.grid}, {wavelengths}{batch}>"


class Field(Light):
    """A scalar field u, whose |u|² is the irradiance in W/m².

    Args:
        data: a tensor or array, [..., y, x]. It keeps its precision and device.
        grid: where it is sampled.
        wavelength: in vacuum; a list or tensor broadcasts over the batch.
        index: the refractive index of the medium.
    """

    @checked
    def __init__(self, data: Any, grid: GridLike, wavelength: Wavelength, index: Positive = 1.0) -> None:
        self.grid, self.wavelength, self.index = grid, real(wavelength, "cpu"), index
        self.data = fit_samples(data, grid, self.wavelength, index)

    @property
    def batch_shape(self) -> torch.Size:
        return self.data.shape[:-2]

    @property
    def dtype(self) -> torch.dtype:
        return self.data.dtype

    @property
    def device(self) -> torch.device:
        return self.data.device

    def irradiance(self) -> Tensor:
        return squared_magnitude(self.data)

    def power(self) -> Tensor:
        if self.grid.even and not self.batch_shape and not self.data.requires_grad and self.dtype == torch.complex128:
            flat = self.data.reshape(-1)  # one pass over the samples, with no array of irradiance
            return torch.vdot(flat, flat).real * (self.grid.pitch[0] * self.grid.pitch[1])
        return super().power()

    def replace(self, data: Any = None, *, grid: Grid | None = None, index: Any = None) -> "Field":
        """Return this light with other samples, on another grid or in another medium."""
        grid = self.grid if grid is None else grid
        index = self.index if index is None else index
        data = fit_samples(self.data if data is None else data, grid, self.wavelength, index)
        return self._changed(data=data, grid=grid, index=index)

    def times(self, factor: Tensor) -> "Field":
        return self.replace(multiply(self.data, self._as_factor(factor)))

    def remap(self, function: Callable[[Tensor], Tensor], grid: Grid | None = None) -> "Field":
        return self.replace(function(self.data), grid=grid)

    def in_medium(self, index: Any) -> "Field":
        return self.replace(index=index)

    def _components(self) -> Tensor:
        return self.data.unsqueeze(-3)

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


def broadcast_batch(**shapes: torch.Size) -> tuple[int, ...]:
    """Return the batch shape that the named shapes broadcast to."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {tuple(shape)}" for name, shape in shapes.items() if shape)
        raise ArgumentError(
            f"these batch shapes do not broadcast: {listed}. Give them equal lengths, or an axis each"
        ) from None


def integrate(density: Tensor, grid: Grid) -> Tensor:
    """Return the integral of `density`, [..., y, x], over the plane."""
    if grid.even:
        return density.sum((-2, -1)) * (grid.pitch[0] * grid.pitch[1])
    x_widths, y_widths = (axis.widths(density.device).to(density.dtype) for axis in grid.axes)
    return density @ x_widths @ y_widths


def filter_spectrum(data: Tensor, grid: Grid, change: Callable[[Tensor, Tensor, Tensor], Tensor]) -> Tensor:
    """Return samples, [..., y, x], after `change(spectrum, fx, fy)` on their spectrum, which is padded twofold."""
    shape = [2 * count if count > 1 else 1 for count in grid.shape]
    fy, fx = (
        torch.fft.fftfreq(count, pitch, dtype=torch.float64, device=data.device)
        for count, pitch in zip(shape, grid.pitch[::-1], strict=True)
    )
    changed: Tensor = torch.fft.ifft2(change(torch.fft.fft2(data, shape), fx, fy[:, None]))
    return changed[..., : grid.shape[0], : grid.shape[1]].to(data.dtype)
