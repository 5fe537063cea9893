"""The base of the built-in methods: check a geometry, plan it once, and apply the plan."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from optisys.arguments.quantities import real
from optisys.contracts.propagator import Propagator
from optisys.contracts.trace import Estimate, is_dry
from optisys.fields.field import Field, Light, broadcast_batch
from optisys.fields.grid import Grid, grid_of
from optisys.runtime.cache import remember
from optisys.runtime.memory import require_memory

from ..linear.operators import Chain, Operator, Scale
from .aliasing import aliased_in_free_space
from .geometry import Geometry
from .padded import Mixer, padded_mix
from .same_plane import same_plane
from .spectrum import Spectrum

_RECOMPUTE_FROM_SAMPLES = 2**18


class Method(Propagator):
    """A method that splits into a plan, which depends on the geometry alone and is cached, and its application."""

    def plan(self, geometry: Geometry) -> Operator:
        """Return the linear map from the source's samples to the window's."""
        raise NotImplementedError

    def plan_mixed(self, geometry: Geometry, mixer: Mixer) -> Operator:
        """Return the map with a spectral matrix before it. Override this where the two can share transforms."""
        return Chain(padded_mix(geometry, mixer), self.plan(geometry))

    def check(self, geometry: Geometry, spectrum: Spectrum) -> None:
        """Refuse a geometry that the method cannot serve, and warn of one that it serves badly."""

    def estimate(self, geometry: Geometry) -> Estimate:
        """Return the error, if it is known, and the bytes needed for one field. By default: padded twofold."""
        (source_y, source_x), (window_y, window_x) = geometry.source.shape, geometry.window.shape
        samples = 10 * source_x * source_y + 2 * (window_x + window_y) * max(source_x, source_y) + window_x * window_y
        return Estimate(self._name, None, 16.0 * samples)

    def forward(self, field: Field, distance: Tensor, to: Grid) -> Field:
        return field.replace(self.carry(field.data, field, distance, to), grid=to)

    def carry(self, data: Tensor, light: Light, distance: Tensor, to: Grid, mixer: Mixer | None = None) -> Tensor:
        """Propagate samples on the grid of `light`: [..., y, x], or [..., component, y, x] through a `mixer`."""
        plane_axes = 2 if mixer is None else 3
        shape, steps = geometries(light, distance, to)
        batch = broadcast_batch(field=data.shape[:-plane_axes], distance=shape)
        data = data.expand(*batch, *data.shape[-plane_axes:])
        varied = [len(batch) - len(shape) + axis for axis, size in enumerate(shape) if size > 1]
        if varied:
            front = list(range(len(varied)))
            items = data.movedim(varied, front).flatten(0, front[-1]).unbind()
            results = [self._step(item, geometry, mixer) for item, geometry in zip(items, steps, strict=True)]
            result = torch.stack(results).unflatten(0, [batch[axis] for axis in varied]).movedim(front, varied)
        else:
            result = self._step(data, next(steps), mixer)
        return result.expand(*result.shape[:-2], *to.shape).contiguous()  # type: ignore[no-any-return]

    def _estimate(self, field: Field, distance: Tensor, to: Grid) -> Estimate:
        estimates = []
        for geometry in geometries(field, distance, to)[1]:
            if self._is_trivial(geometry):
                estimates.append(Estimate("same plane" if to == field.grid else "resampling", 0.0, 0.0))
                continue
            if is_dry():
                self.check(geometry, Spectrum(None, field.grid))
            estimates.append(self.estimate(geometry))
        errors = [estimate.error for estimate in estimates if estimate.error is not None]
        return Estimate(
            ", ".join(dict.fromkeys(estimate.method for estimate in estimates)),
            max(errors) if len(errors) == len(estimates) else None,
            max(estimate.memory or 0.0 for estimate in estimates),
        )

    def _aliased_share(self, field: Light, distance: Tensor, to: Grid) -> float:
        shape, steps = geometries(field, distance, to)
        batch = broadcast_batch(field=field.batch_shape, distance=shape)
        numbers = torch.arange(shape.numel()).reshape(shape).expand(batch)
        parts = field._components().expand(*batch, -1, -1, -1)
        return max(
            aliased_in_free_space(parts[numbers == number] if shape.numel() > 1 else parts, geometry)
            for number, geometry in enumerate(steps)
        )

    def _is_trivial(self, geometry: Geometry) -> bool:
        """Whether there is no diffraction, so that every method of free space gives the same."""
        return self._is_free_space and (geometry.scalars[0] == 0 or not geometry.varying)

    def _step(self, data: Tensor, geometry: Geometry, mixer: Mixer | None) -> Tensor:
        trained = torch.is_grad_enabled() and any(tensor.requires_grad for tensor in geometry.tensors())
        moves = torch.is_grad_enabled() and geometry.distance.requires_grad
        if not self._is_trivial(geometry):
            self.check(geometry, Spectrum(data, geometry.source, mixer is not None))
        elif geometry.window == geometry.source and geometry.varying and mixer is None and not moves:
            return data

        def apply(data: Tensor) -> Tensor:
            description = (type(self), self._arguments(), geometry.key, mixer)
            return remember(description, lambda: self._build(geometry, mixer, 4 if trained else 1))(data)

        if trained and math.prod(geometry.source.shape) >= _RECOMPUTE_FROM_SAMPLES:
            return checkpoint(apply, data, use_reentrant=False)  # type: ignore[no-any-return]
        return apply(data)

    def _build(self, geometry: Geometry, mixer: Mixer | None, copies: int) -> Operator:
        if self._is_trivial(geometry):
            plan = (
                same_plane(geometry) if geometry.varying else Scale(geometry.cast(geometry.directed(geometry.carrier)))
            )
            return plan if mixer is None else Chain(padded_mix(geometry, mixer), plan)
        estimate = self.estimate(geometry)
        job = f"'{estimate.method}' from {geometry.source} onto {geometry.window}"
        require_memory(copies * (estimate.memory or 0), geometry.device, job)
        return self.plan(geometry) if mixer is None else self.plan_mixed(geometry, mixer)


def geometries(light: Light, distance: Tensor, to: Grid) -> tuple[torch.Size, Iterator[Geometry]]:
    """Return the batch shape of distance and wavelength together, and a geometry for each of its members."""
    index = real(light.index, "cpu").clone()  # a cached plan may outlive the caller's values
    numbers = torch.broadcast_tensors(real(distance, "cpu").clone(), light.wavelength / index, index)
    window = grid_of(*(old if old.samples == 1 else new for old, new in zip(light.grid.axes, to.axes, strict=True)))
    members = zip(*(values.flatten() for values in numbers), strict=True)
    return numbers[0].shape, (
        Geometry(light.grid, window, z, wave, n, light.dtype, light.device) for z, wave, n in members
    )
