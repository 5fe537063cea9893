"""The Rayleigh-Sommerfeld sum over the source's samples: the truth, wherever their pitch resolves its kernel."""

import math
from collections.abc import Iterator
from typing import Annotated

import torch
from pydantic import Field as Bounds

from optisys import SamplingError
from optisys.plugin import ResourceError, cached, format_si

from ..free_space.geometry import Geometry, farthest
from ..free_space.kernel_sums import by_tiles, on_lattice
from ..free_space.kernels import largest_phase, resolves_kernel
from ..free_space.lattice import cheapest_lattice, native_lattice
from ..free_space.method import Check, Design, Method
from ..free_space.point_sum import term_by_term
from ..free_space.resampled import PlainGrids, resampled, resolving_kernel

Tolerance = Annotated[float, Bounds(gt=0, lt=1)]
DEFAULT_TOLERANCE = 1e-6

_MOST_TERMS = 1e12


class RS(Method):
    """The first Rayleigh-Sommerfeld integral as a sum over the source's samples, computed by one FFT convolution.

        u(r) = Σ u(r′) · z/(2πR²) · (1/R − ik) · exp(ikR) · dx′·dy′,   R² = |r − r′|² + z²

    The sum is exact to round-off. The window must have the source's pitch. It warns if that pitch does not resolve the
    kernel, which needs pitch < λ / (2 sin θ) at the largest angle θ from source to window.

    Example:
        >>> grid = osy.Grid(65, "5 um")
        >>> beam = osy.Field(torch.exp(-(grid.x**2 + grid.y[:, None] ** 2) / 40e-6**2), grid, "500 nm")
        >>> print(f"{osy.propagate(beam, '20 mm', method='rs').peak():.4f}")  # 1 / (1 + (λz / πw²)²)
        0.2017
    """

    def design(self, geometry: Geometry) -> Design:
        lattice = native_lattice(geometry)
        if lattice is None:
            raise SamplingError(
                f"rs needs a window of the source's pitch, but goes from {geometry.source} to {geometry.window}. "
                "Use method 'fast_rs' or 'auto'"
            )
        return Design.of(on_lattice(lattice), sum_error(geometry, 0.0), self.registered_name())

    def checks(self, geometry: Geometry, design: Design) -> Iterator[Check]:
        yield from unresolved_kernel(geometry, DEFAULT_TOLERANCE, design.name)

    def suitable_grids(self, geometry: Geometry) -> PlainGrids:
        return resampled(geometry, lambda light: (light.size, light.summing_pitch), keeps_pitch=True)


class Direct(Method):
    """The Rayleigh-Sommerfeld sum of `RS`, computed term by term, onto any window.

    Its cost is the number of source samples times the number of window samples, so use it for a few points. It refuses
    more than 1e12 terms, and warns as `RS` does.

    Example:
        >>> grid = osy.Grid(65, "5 um")
        >>> beam = osy.Field(torch.exp(-(grid.x**2 + grid.y[:, None] ** 2) / 40e-6**2), grid, "500 nm")
        >>> on_axis = osy.propagate(beam, "20 mm", to=osy.Grid(1, "1 um"), method="direct")
        >>> print(f"{on_axis.peak():.4f}")  # 1 / (1 + (λz / πw²)²)
        0.2017
    """

    def design(self, geometry: Geometry) -> Design:
        route = by_tiles(geometry, term_by_term(geometry))
        memory = 100.0 * math.prod(geometry.window.shape) + 16.0 * math.prod(geometry.source.shape)
        return Design(self.registered_name(), sum_error(geometry, 0.0), route.seconds, memory, route)

    def checks(self, geometry: Geometry, design: Design) -> Iterator[Check]:
        terms = math.prod(geometry.source.shape) * math.prod(geometry.window.shape)
        if terms > _MOST_TERMS:
            raise ResourceError(
                f"direct would sum {terms:.2g} terms, past its limit of {_MOST_TERMS:g}, and take about "
                f"{design.seconds / 3600:.0f} hours. Use a smaller window, or method 'auto'"
            )
        yield from unresolved_kernel(geometry, DEFAULT_TOLERANCE, design.name)

    def suitable_grids(self, geometry: Geometry) -> PlainGrids:
        return resolving_kernel(geometry)


class ToTolerance(Method):
    """The base class of the methods that meet a tolerance.

    Args:
        tolerance: the largest relative L2 error of the complex field in the window.
    """

    def __init__(self, tolerance: Tolerance = DEFAULT_TOLERANCE) -> None:
        super().__init__()
        self.tolerance = tolerance


class FastRS(ToTolerance):
    """The Rayleigh-Sommerfeld sum of `RS`, computed to a tolerance on a coarser grid, onto any window.

    Over lateral offsets up to D, the kernel has no spatial frequency above D / (λ·√(z² + D²)). So the convolution is
    done on a grid that just resolves that frequency, and is interpolated onto the window. The saving grows with the
    distance. It warns as `RS` does.

    Args:
        tolerance: the largest relative L2 error of the complex field in the window.

    Example:
        >>> grid = osy.Grid(65, "5 um")
        >>> beam = osy.Field(torch.exp(-(grid.x**2 + grid.y[:, None] ** 2) / 40e-6**2), grid, "500 nm")
        >>> far = osy.propagate(beam, "50 mm", to=osy.Grid(65, "25 um"), method="fast_rs", tolerance=1e-8)
        >>> print(f"{far.peak():.4f}")  # 1 / (1 + (λz / πw²)²)
        0.0389
    """

    def design(self, geometry: Geometry) -> Design:
        return _fast_design(geometry, self.tolerance, self.registered_name())

    def checks(self, geometry: Geometry, design: Design) -> Iterator[Check]:
        yield from unresolved_kernel(geometry, self.tolerance, design.name)
        yield from below_round_off(geometry, self.tolerance)

    def suitable_grids(self, geometry: Geometry) -> PlainGrids:
        return resolving_kernel(geometry)

    def within(self, error: float) -> "FastRS":
        return FastRS(min(self.tolerance, error))


@cached
def _fast_design(geometry: Geometry, tolerance: float, name: str) -> Design:
    return Design.of(on_lattice(cheapest_lattice(geometry, tolerance)), sum_error(geometry, tolerance), name)


def round_off(geometry: Geometry) -> float:
    """Return the least relative error that the precision allows. Phases are float64 even in complex64."""
    return max(1e-16 * largest_phase(geometry), 1e-12 if geometry.dtype == torch.complex128 else 1e-6)


def sum_error(geometry: Geometry, tolerance: float) -> float | None:
    """Return the error of the sum as a model of the light: unknown where its kernel is not resolved."""
    return max(tolerance, round_off(geometry)) if resolves_kernel(geometry, tolerance or DEFAULT_TOLERANCE) else None


def below_round_off(geometry: Geometry, tolerance: float) -> Iterator[str]:
    """Yield the warning of a tolerance that the precision cannot meet."""
    floor = round_off(geometry)
    if tolerance < floor:
        remedy = ", or use complex128" if geometry.dtype == torch.complex64 else ""
        yield f"the tolerance {tolerance:g} is below the round-off of this step, about {floor:.1g}. Raise it{remedy}"


def unresolved_kernel(geometry: Geometry, tolerance: float, name: str) -> Iterator[str]:
    """Yield the warning that the sum shows false replicas, if the source's pitch does not resolve its kernel."""
    if resolves_kernel(geometry, tolerance):
        return
    z, wavelength = geometry.scalars
    offset = max(map(farthest, geometry.offsets()))
    pitch = min(wavelength * math.hypot(offset, z) / (2 * offset), 2 * z / math.log(10 / tolerance))
    yield (
        f"{name}: over {format_si(z)} the source's pitch does not resolve the kernel, so the sum may show false "
        f"replicas. Use method 'auto', or a pitch of at most {format_si(pitch, digits=3)}"
    )
