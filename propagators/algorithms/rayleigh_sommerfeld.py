"""The Rayleigh-Sommerfeld sum over the source's samples: the truth, wherever their pitch resolves its kernel."""

import math
from typing import Annotated

import torch
from pydantic import Field as Bounds

from optisys.contracts.trace import Estimate, warn
from optisys.runtime.errors import ResourceError, SamplingError
from optisys.runtime.units import format_si

from ..free_space.geometry import Geometry, farthest
from ..free_space.kernels import largest_phase, resolves_kernel
from ..free_space.lattice import Lattice, cheapest_lattice, native_lattice
from ..free_space.method import Method
from ..free_space.padded import Mixer
from ..free_space.point_sum import PointSum, term_by_term
from ..free_space.spectrum import Spectrum
from ..linear.operators import Operator

Tolerance = Annotated[float, Bounds(gt=0, lt=1)]
DEFAULT_TOLERANCE = 1e-6

_MOST_TERMS = 1e12


class RS(Method):
    """The Rayleigh-Sommerfeld sum to round-off, as one FFT convolution. The window has the source's pitch."""

    def plan(self, geometry: Geometry) -> Operator:
        return self._lattice(geometry).plan(geometry)

    def estimate(self, geometry: Geometry) -> Estimate:
        return Estimate(self._name, sum_error(geometry, 0.0), self._lattice(geometry).memory)

    def check(self, geometry: Geometry, spectrum: Spectrum) -> None:
        self._lattice(geometry)
        warn_if_unresolved(geometry, DEFAULT_TOLERANCE, self._name)

    def _lattice(self, geometry: Geometry) -> Lattice:
        lattice = native_lattice(geometry)
        if lattice is None:
            raise SamplingError(
                f"rs needs a window of the source's pitch, but goes from {geometry.source} to {geometry.window}. "
                "Use method 'fast_rs' or 'auto'"
            )
        return lattice


class Direct(Method):
    """The Rayleigh-Sommerfeld sum, term by term, onto any window. It is slow: use it for a few points."""

    def plan(self, geometry: Geometry) -> Operator:
        return PointSum(geometry, term_by_term(geometry))

    def estimate(self, geometry: Geometry) -> Estimate:
        memory = 100.0 * math.prod(geometry.window.shape) + 16.0 * math.prod(geometry.source.shape)
        return Estimate(self._name, sum_error(geometry, 0.0), memory)

    def check(self, geometry: Geometry, spectrum: Spectrum) -> None:
        terms = math.prod(geometry.source.shape) * math.prod(geometry.window.shape)
        if terms > _MOST_TERMS:
            raise ResourceError(
                f"direct would sum {terms:.2g} terms, past its limit of {_MOST_TERMS:g}, and take about "
                f"{term_by_term(geometry).seconds / 3600:.0f} hours. Use a smaller window, or method 'auto'"
            )
        warn_if_unresolved(geometry, DEFAULT_TOLERANCE, self._name)


class ToTolerance(Method):
    """The base of the methods that meet a tolerance.

    Args:
        tolerance: the relative L2 error of the field in the window.
    """

    def __init__(self, tolerance: Tolerance = DEFAULT_TOLERANCE) -> None:
        super().__init__()
        self.tolerance = tolerance


class FastRS(ToTolerance):
    """The Rayleigh-Sommerfeld sum on the coarsest lattice that its kernel allows, onto any window."""

    def plan(self, geometry: Geometry) -> Operator:
        return cheapest_lattice(geometry, self.tolerance).plan(geometry)

    def plan_mixed(self, geometry: Geometry, mixer: Mixer) -> Operator:
        lattice = cheapest_lattice(geometry, self.tolerance)
        return lattice.plan(geometry, mixer=mixer) if lattice.can_mix(geometry) else super().plan_mixed(geometry, mixer)

    def estimate(self, geometry: Geometry) -> Estimate:
        memory = cheapest_lattice(geometry, self.tolerance).memory
        return Estimate(self._name, sum_error(geometry, self.tolerance), memory)

    def check(self, geometry: Geometry, spectrum: Spectrum) -> None:
        warn_if_unresolved(geometry, self.tolerance, self._name)
        warn_if_below_round_off(geometry, self.tolerance)


def round_off(geometry: Geometry) -> float:
    """Return the least relative error that the precision allows. Phases are float64 even in complex64."""
    return max(1e-16 * largest_phase(geometry), 1e-12 if geometry.dtype == torch.complex128 else 1e-6)


def sum_error(geometry: Geometry, tolerance: float) -> float | None:
    """Return the error of the sum as a model of the light: unknown where its kernel is not resolved."""
    return max(tolerance, round_off(geometry)) if resolves_kernel(geometry, tolerance or DEFAULT_TOLERANCE) else None


def warn_if_below_round_off(geometry: Geometry, tolerance: float) -> None:
    """Warn of a tolerance that the precision cannot meet."""
    floor = round_off(geometry)
    if tolerance < floor:
        remedy = ", or use complex128" if geometry.dtype == torch.complex64 else ""
        warn(f"the tolerance {tolerance:g} is below the round-off of this step, about {floor:.1g}. Raise it{remedy}")


def warn_if_unresolved(geometry: Geometry, tolerance: float, name: str) -> None:
    """Warn that the sum shows false replicas, if the source's pitch does not resolve its kernel."""
    if resolves_kernel(geometry, tolerance):
        return
    z, wavelength = geometry.scalars
    offset = max(map(farthest, geometry.offsets()))
    pitch = min(wavelength * math.hypot(offset, z) / (2 * offset), 2 * z / math.log(10 / tolerance))
    warn(
        f"{name}: over {format_si(z)} the source's pitch does not resolve the kernel, so the sum may show false "
        f"replicas. Use method 'auto', or a pitch of at most {format_si(pitch, digits=3)}"
    )
