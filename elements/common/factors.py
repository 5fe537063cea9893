"""The factors that several elements share: shapes, smooth phases and tilts. Lengths are in m, and angles in rad."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from optisys import Grid
from optisys.contracts.factors import Factor, Product, Symmetry
from optisys.contracts.phase_sampling import central_differences
from optisys.plugin import Continuum, Layout, Light, Outline, is_varied, over_plane, phasor, real, root, span

from .arguments import Box, Slope
from .coverage import Shape, is_round, shape_cover
from .placement import box_around, from_center, is_upright, is_zero, offsets, turned

Slopes = tuple[Tensor, Tensor]
"""Of a phase along x and y, in rad/m, on the CPU."""


@dataclass(frozen=True)
class Placed(Factor):
    """A factor whose own axes are moved to `center`, (x, y), and then turned by `rotation`."""

    center: Any
    rotation: Any

    def local(self, grid: Grid, device: torch.device) -> tuple[Tensor, Tensor]:
        """Return a grid's coordinates along those axes."""
        return turned(*from_center(grid, self.center, device), self.rotation)

    def to_own_axes(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        """Return x and y along its own axes: less its `center`, and turned back by its `rotation`."""
        return turned(*offsets(x, y, self.center), self.rotation)

    def gradient_of(self, phase: Callable[[Tensor, Tensor, Tensor], Tensor], wavelength: Tensor) -> Slope:
        """Return that of a phase which takes its own x and y, and the wavelength."""
        return central_differences(lambda x, y: phase(*self.to_own_axes(x, y), wavelength), span(wavelength)[0] / 100)

    def turned_band(self, x: float, y: float) -> tuple[float, float]:
        """Return the bandwidths along the plane's axes that hold these along its own."""
        return (x, y) if is_upright(self.rotation) else (math.hypot(x, y),) * 2


class Opening(Placed):
    """A factor that is 1 within an outline, and 0 elsewhere."""

    def outline(self) -> Outline:
        """Return its exact edges in the plane's coordinates, for a system with no grids."""
        raise NotImplementedError

    def mean_square(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return self.sampled(grid, wavelength)

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum:
        return Continuum(outlines=(self.outline(),))

    def has_edges(self) -> bool:
        return True


@dataclass(frozen=True)
class Stop(Opening):
    """A rectangle or an ellipse. `size` is its sides or its diameters, (x, y)."""

    shape: Shape
    size: Any

    def cover(self, light: Light) -> Tensor:
        """Return the fraction of each of the light's cells that is open, [..., y, x]."""
        return shape_cover(light.grid, self.shape, self.size, self.center, self.rotation, light.device)

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return shape_cover(grid, self.shape, self.size, self.center, self.rotation, wavelength.device)

    def outline(self) -> Outline:
        if self.shape == "square":
            return Outline.rectangle(self.size, self.center, self.rotation)
        return Outline.ellipses([self.size], [1.0, 0.0], self.center, self.rotation)

    def support(self) -> Box:
        return box_around(self.center, self.size, self.rotation)

    def symmetry(self) -> Symmetry:
        if self.shape == "square":
            return Symmetry(is_separable=is_upright(self.rotation))
        return Symmetry(self.center) if is_round(self.size) else Symmetry(degree=2)


def round_stop(diameter: Any, center: Any) -> tuple[Stop, ...]:
    """Return the factors of a circular rim: none, if it has no diameter."""
    return () if diameter is None else (Stop(center, 0.0, "circle", (diameter, diameter)),)


class SmoothPhase(Factor):
    """A pure phase whose `slope` says where all its light goes, so that its samples need not resolve it."""

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum:
        return Continuum(partial(Product([self]).applied, wavelength), slope=self.slope(wavelength), keeps_power=True)


@dataclass(frozen=True)
class PhaseFunction(SmoothPhase, Placed):
    """The factor exp(i·phase(x, y, wavelength)), for x and y along its own axes."""

    phase: Callable[[Tensor, Tensor, Tensor], Tensor]
    known_symmetry: Symmetry

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return phasor(self.phase(*self.local(grid, wavelength.device), wavelength))

    def slope(self, wavelength: Tensor) -> Slope:
        return self.gradient_of(self.phase, wavelength)

    def symmetry(self) -> Symmetry:
        return self.known_symmetry


@dataclass(frozen=True)
class Tilt(Factor):
    """A phase ramp that is zero at `center`, times √`power` if that fraction is given."""

    center: Any
    slopes: Slopes
    power: Any = None

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        device = wavelength.device
        amplitude = real(1.0, device) if self.power is None else root(over_plane(self.power, device))
        return self.times(amplitude, grid)

    def times(self, values: Tensor, grid: Grid) -> Tensor:
        """Return values, [..., y, x], times the ramp alone."""
        for axis, slope in enumerate(self.slopes):
            if is_varied(slope) or any(span(slope)):
                values = values * phasor(slope.to(values.device) * from_center(grid, self.center, values.device)[axis])
        return values

    def mean_square(self, grid: Grid, wavelength: Tensor) -> Tensor | None:
        return None if self.power is None else over_plane(self.power, wavelength.device)

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum:
        smooth = partial(Product([self]).applied, wavelength)
        return Continuum(smooth, slope=self.slope(wavelength), keeps_power=self.power is None)

    def slope(self, wavelength: Tensor) -> Slope | None:
        return (lambda x, y: self.slopes) if any(any(span(slope)) for slope in self.slopes) else None

    def symmetry(self) -> Symmetry:
        if is_zero(self.slopes):
            return Symmetry(self.center, is_separable=True)
        return Symmetry(is_separable=True, degree=1)


def tilt_slopes(light: Light | Layout, x_angle: Any, y_angle: Any) -> Slopes:
    """Return the slopes that head light toward these angles, in its medium."""
    wavenumber = 2 * math.pi / over_plane(light.wavelength_in_medium)
    return wavenumber * over_plane(x_angle, "cpu").sin(), wavenumber * over_plane(y_angle, "cpu").sin()
