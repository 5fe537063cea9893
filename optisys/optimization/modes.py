"""Comparing light with a wanted mode or picture."""

from typing import Any

import torch
from torch import Tensor

from optisys.arguments.quantities import brief, to_array
from optisys.arguments.signatures import fold_keys
from optisys.contracts.element import Element
from optisys.contracts.trace import recording
from optisys.execution.propagation import dark_like
from optisys.fields.field import Light, integrate
from optisys.fields.grid import Grid
from optisys.numerics.arithmetic import ratio, squared_magnitude
from optisys.runtime import registry
from optisys.runtime.errors import ArgumentError


def mode_overlap(light: Light, mode: Any) -> Tensor:
    """Return the share of the light's power that is in a mode, [...]; of a vector field, by Ex and Ey.

    The mode is a source, the mapping of one such as `{type: gaussian, waist: 5 um}`, a field, or a complex array on
    the light's grid. A scalar mode takes both polarisations.
    """
    found, wanted = light._components(), as_light(mode, light)._components()
    if wanted.shape[-3] > found.shape[-3]:
        raise ArgumentError("the mode has a polarization, but the light is a scalar field. Give both one, or neither")
    products = integrate(wanted.conj() * found, light.grid)
    coupled = squared_magnitude(products if wanted.shape[-3] == 1 else products.sum(-1, keepdim=True)).sum(-1)
    powers = [integrate(squared_magnitude(part), light.grid).sum(-1) for part in (found, wanted)]
    return ratio(coupled, powers[0] * powers[1])


def as_source(mode: Any) -> Any:
    """Return the element that a mapping with a `type` stands for, and anything else as it is."""
    if not (isinstance(mode, dict) and "type" in (keys := fold_keys(mode))):
        return mode
    return registry.find("elements", keys.pop("type"))(**keys)


def resampled_picture(picture: Tensor, grid: Grid) -> Tensor:
    """Return a real picture, [..., y, x], stretched over a grid's whole window."""
    if picture.is_complex() or picture.ndim < 2 or not bool(picture.any()):
        raise ArgumentError(f"expected a real picture [y, x] with some light in it, but got {brief(picture)}")
    if picture.shape[-2:] == grid.shape:
        return picture.double()
    planes = picture.double().reshape(-1, 1, *picture.shape[-2:])
    stretched = torch.nn.functional.interpolate(planes, grid.shape, mode="bilinear", antialias=True)
    return stretched.view(*picture.shape[:-2], *grid.shape)


def as_light(mode: Any, like: Light) -> Light:
    """Return a mode as a field on the grid of `like`."""
    mode, dark = as_source(mode), dark_like(like, like.grid, ())
    if isinstance(mode, Element):
        with recording(None):
            mode = mode(dark)
    light: Light = mode if isinstance(mode, Light) else dark.replace(to_array(mode))
    if light.grid != like.grid:
        raise ArgumentError(f"the mode is on {light.grid}, but the light on {like.grid}. Give it on the light's grid")
    return light.to(like.device, like.dtype)
