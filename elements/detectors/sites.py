"""Where the sites of a detector are: on a lattice, or at listed points that may lie out of focus."""

import contextlib
import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import torch
from torch import Tensor

from optisys import Array, Length, propagate
from optisys.numerics.chebyshev import chebyshev_count, chebyshev_weights
from optisys.plugin import ArgumentError, Kind, Light, brief, constant, convert, is_varied, real, span
from optisys.runtime.places import without_warnings

from ..common.arguments import CountPair
from ..common.patterns import sites_on

_DEFOCUS_ERROR = 1e-7  # of the interpolation between planes, unless a plan asks for less


class Sites(NamedTuple):
    """Positions in metres. A lattice has x, [1, columns], and y, [rows, 1]; a list has x, y and z, each [1, n]."""

    x: Tensor
    y: Tensor
    z: Tensor | None = None

    @property
    def is_lattice(self) -> bool:
        return self.y.shape[-1] == 1

    @property
    def depth(self) -> float:
        """The greatest distance of a site from the detector's plane. A trained one counts even at zero."""
        return (
            0.0
            if self.z is None
            else max(*map(abs, span(self.z)), 1e-12 * self.z.requires_grad, 1e-12 * is_varied(self.z))
        )


def _to_sites(value: Any) -> Any:
    def is_row(item: Any) -> bool:
        return isinstance(item, list | tuple) or getattr(item, "ndim", 0) > 0

    has_rows = isinstance(value, list | tuple) and any(map(is_row, value))
    if not (has_rows or isinstance(value, dict) or getattr(value, "ndim", 0) > 1):
        return convert(value, CountPair)
    if has_rows:  # some points may have a defocus, and others none
        rows = [list(row) if is_row(row) else [row] for row in value]
        width = max(map(len, rows))
        value = [[*row, 0.0] if (len(row), width) == (2, 3) else row for row in rows]
    points = real(convert(value, Array if isinstance(value, dict) else Length))
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise ArgumentError(f"expected points, each [x, y] or [x, y, defocus], but got {brief(points)}")
    return points


SiteList = Annotated[
    Any,
    Kind(
        _to_sites,
        "count, (x, y) counts, or points [x, y, defocus]",
        ("number", "array", "object"),
        "length",
        member_axes=2,
    ),
]


def is_listed(sites: Any) -> bool:
    """Whether a `sites` argument holds points, and no counts."""
    return isinstance(sites, Tensor) and sites.ndim == 2


def lit_pattern(lit: Any, sites: Any) -> Tensor:
    """Return the state of each site from 0 to 1: [..., rows, columns], or [1, n] for a list of points."""
    if not is_listed(sites):
        return sites_on(lit, sites, "lit")
    if isinstance(lit, str) and lit not in ("all_on", "all_off"):
        raise ArgumentError(f"lit: '{lit}' needs a lattice. Give a 0 or a 1 for each point", "lit")
    lit = ["".join(lit)] if isinstance(lit, list) else lit.reshape(1, -1) if isinstance(lit, Tensor) else lit
    return sites_on(lit, (len(sites), 1), "lit")


def through_focus(light: Light, sites: Sites, read: Callable[[Light], Tensor]) -> Tensor:
    """Return for each site what `read` gives on that site's own plane, [..., rows, columns].

    The light is carried to each distinct plane or, if that takes fewer, to Chebyshev nodes in z, between which the
    readings are interpolated. The phase k·z of a wave along the axis is left out.
    """
    if sites.z is None or not sites.depth:
        return read(light)
    planes, weights = _planes(sites.z[0], *_axial_band(light))
    grid, wavelength = light.grid, real(light.wavelength_in_medium)
    source = light.remap(lambda data: data * grid.taper(light.device).to(data.dtype), grid.plain())  # it has no carrier
    total: Any = 0
    for z, weight in zip(planes, weights, strict=True):
        with without_warnings() if grid.is_planned else contextlib.nullcontext():  # its plan has made those checks
            moved = propagate(source, z).remap(lambda data: data, grid)
        total = total + read(moved.scaled(torch.exp(-2j * math.pi * z / wavelength))) * weight.to(light.device)
    return total  # type: ignore[no-any-return]


def _axial_band(light: Light) -> tuple[float, float]:
    """Return the highest frequency of the irradiance along z, in rad/m, and the error that is allowed."""
    wavelength, index = span(light.wavelength)[0], span(light.index)[1]
    sines = [
        axis.band.half_width if axis.band else wavelength / (2 * axis.pitch) * (axis.samples > 1)
        for axis in light.grid.axes
    ]
    cosine = math.sqrt(max(1 - (math.hypot(*sines) / index) ** 2, 0))
    error = min((axis.band.error for axis in light.grid.axes if axis.band), default=_DEFOCUS_ERROR)
    return 2 * math.pi * index / wavelength * (1 - cosine), error


def _planes(z: Tensor, frequency: float, error: float) -> tuple[Tensor, Tensor]:
    """Return the planes to read, [plane], and the weight of each for each site, [plane, site]."""
    low, high = span(z)
    half = 1.001 * (high - low) / 2 + 0.1 / max(frequency, 1e-9)  # not zero, so that a trained z has a slope
    count = chebyshev_count(frequency * half, error / 2)
    if is_varied(z) and len(z) <= count:
        return z, torch.eye(len(z), dtype=torch.float64)
    if not is_varied(z) and len(distinct := constant(z).unique()) <= count:
        return distinct, (z == distinct[:, None]).double()
    return chebyshev_weights(z, (low + high) / 2 - half, (low + high) / 2 + half, count)
