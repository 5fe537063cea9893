"""The carrier of a planned grid, and the light between its samples."""

import dataclasses
import math

import torch
from torch import Tensor

from optisys.fields.band import Band
from optisys.fields.boxes import Box
from optisys.fields.field import Light
from optisys.fields.grid import Axis, Grid
from optisys.fields.vector_field import VectorField
from optisys.numerics.arithmetic import phasor
from optisys.numerics.banded_product import BandedProduct
from optisys.numerics.tapers import taper_space_bandwidth
from optisys.numerics.tensors import over_plane, span
from optisys.runtime.cache import cached
from optisys.runtime.memory import require_memory

_NO_CARRIER = Band(0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
_ROLL_OFF = 0.2
_PATCH_REFINEMENT = 3


def carrier(grid: Grid, points: Grid, wavelength: Tensor) -> Tensor:
    """Return a grid's carrier at some points, [..., y, x], for wavelengths in air, [..., 1, 1]."""
    bands = [axis.band or _NO_CARRIER for axis in grid.axes]
    if bands[0].sphere is not None:
        return phasor(2 * math.pi / wavelength * grid.carrier_rays(*points.coordinates(wavelength.device))[0])
    offsets = [at - axis.center for at, axis in zip(points.coordinates(wavelength.device), grid.axes, strict=True)]
    x, y = (at * (band.tilt + band.curvature / 2 * at) for at, band in zip(offsets, bands, strict=True))
    return phasor(2 * math.pi / wavelength * x) * phasor(2 * math.pi / wavelength * y)


def resampled(light: Light, grid: Grid) -> Light:
    """Return the whole field at any points, from a planned grid. Only the envelope is interpolated."""
    wavelength, device = over_plane(light.wavelength, light.device), light.device
    if isinstance(light, VectorField):
        light._complete()
        wavelength = wavelength.unsqueeze(-3) if wavelength.ndim else wavelength

    def moved(samples: Tensor) -> Tensor:
        samples = samples * carrier(light.grid, light.grid, wavelength).to(samples.dtype).conj()
        for number in (1, 0):
            samples = _interpolation(light.grid.axes[number], grid.axes[number], -1 - number, device)(samples)
        return samples * carrier(light.grid, grid, wavelength).to(samples.dtype)

    return light._map_samples(moved)._changed(grid=grid)


def patch_around(box: Box, grid: Grid) -> Grid:
    """Return samples about a box on which the product of a planned grid's light, an edge and a sinc is integrated."""
    axes = []
    for (low, high), axis in zip(box, grid.axes, strict=True):
        assert axis.band is not None
        pitch, margin = axis.pitch / _PATCH_REFINEMENT, axis.band.margin / _PATCH_REFINEMENT
        band = dataclasses.replace(axis.band, margin=margin, tapers=(0.0, 0.0))
        axes.append(Axis(math.ceil((high - low + 4 * margin) / pitch), pitch, (low + high) / 2, band=band))
    return Grid.along(*axes)


def with_patch(light: Light, patch: Grid, mask: Tensor) -> Light:
    """Return light times a mask, [..., y, x], that is 1 outside a patch. The change is filtered to the light's band."""
    grid, device = light.grid, light.device
    wave = carrier(grid, grid, over_plane(light.wavelength, device)).to(light.dtype)
    change = ((mask - 1) / _PATCH_REFINEMENT**2).to(light.dtype)

    def masked(samples: Tensor) -> Tensor:
        part = samples * wave.conj()
        for number in (1, 0):
            part = _interpolation(grid.axes[number], patch.axes[number], -1 - number, device)(part)
        part = part * change
        for number in (0, 1):
            part = _restriction(patch.axes[number], grid.axes[number], -1 - number, device)(part)
        return samples + wave * part

    return light.remap(masked)


def without_sphere(light: Light) -> Light:
    """Return light with a spherical carrier on the finer grid that a parabolic one needs, and other light as it is."""
    bands = [axis.band or _NO_CARRIER for axis in light.grid.axes]
    if (index := bands[0].sphere) is None:
        return light
    offsets = [torch.linspace(-axis.size / 2, axis.size / 2, 65, dtype=torch.float64) for axis in light.grid.axes]
    slopes = [band.tilt + band.curvature * at for band, at in zip(bands, offsets, strict=True)]
    (shortest, longest), axes = span(light.wavelength), []
    for axis, band, at, own, other in zip(light.grid.axes, bands, offsets, slopes, slopes[::-1], strict=True):
        directions = index * own / torch.sqrt(1 + own**2 + other[:, None] ** 2)
        rate = float((directions * at).mean() / (at**2).mean())
        low, high = span(directions - rate * at)
        half = (high - low) / 2 + band.half_width + band.roll_off
        count = math.ceil(axis.size * 2 * half * (1 + _ROLL_OFF) / shortest)
        margin = taper_space_bandwidth(band.error) * longest / (_ROLL_OFF * half)
        parabolic = dataclasses.replace(band, tilt=(low + high) / 2, curvature=rate, sphere=None, margin=margin)
        axes.append(
            Axis(
                count,
                axis.size / count,
                axis.center,
                band=dataclasses.replace(parabolic, half_width=half, roll_off=_ROLL_OFF * half),
            )
        )
    finer = Grid.along(*axes)
    require_memory(80.0 * math.prod((*finer.shape, *light.batch_shape)), light.device, f"this steep field on {finer}")
    return resampled(light, finer)


@cached
def _interpolation(source: Axis, points: Axis, dimension: int, device: torch.device) -> BandedProduct:
    assert source.band is not None
    places, at = source.coordinates(), points.coordinates()
    reaches = places - source.band.margin, places + source.band.margin
    return BandedProduct(at, reaches, lambda rows, samples: source.weights_at(at[rows], samples), dimension, device)


@cached
def _restriction(points: Axis, target: Axis, dimension: int, device: torch.device) -> BandedProduct:
    """Return the transpose of the interpolation from `target` to `points`."""
    assert target.band is not None
    at = points.coordinates()
    reaches = at - target.band.margin, at + target.band.margin
    return BandedProduct(
        target.coordinates(), reaches, lambda rows, some: target.weights_at(at[some], rows).mT, dimension, device
    )
