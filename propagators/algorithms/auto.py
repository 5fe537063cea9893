"""The default method: the cheapest route that meets a tolerance."""

import math
from collections.abc import Iterator
from typing import Any

from optisys.contracts.factors import Symmetry
from optisys.contracts.rings import RingRoute, RingStep
from optisys.numerics.costs import LONGEST_STEP
from optisys.plugin import Limit, ResourceError, free_memory

from ..free_space.chooser import cheapest_route
from ..free_space.geometry import Geometry
from ..free_space.kernel_sums import KernelSum
from ..free_space.method import Check, Design
from ..free_space.pixel_sum import PixelSum
from ..free_space.radial import ExactRings
from ..free_space.radial_sums import KernelRings
from .rayleigh_sommerfeld import ToTolerance, below_round_off, round_off

_NEAR_NYQUIST = 0.9
_UNDER_SAMPLED_POWER = 0.01


class Auto(ToTolerance):
    """Exact propagation in free space by the fastest algorithm that meets `tolerance`.

    This is the default method, and works at any distance and onto any window. The samples are taken as a band-limited
    field that is zero outside its grid. Where their pitch resolves the Rayleigh-Sommerfeld kernel, the result is the
    sum of `RS`. Elsewhere it is the angular spectrum integral up to their Nyquist frequency, with no wrap-around. It
    warns if the field is under-sampled.

    Args:
        tolerance: the largest relative L2 error of the complex field in the window.

    Example:
        >>> grid = osy.Grid(65, "5 um")
        >>> beam = osy.Field(torch.exp(-(grid.x**2 + grid.y[:, None] ** 2) / 40e-6**2), grid, "500 nm")
        >>> peaks = osy.propagate(beam, ["1 mm", "10 mm", "100 mm"], method="auto").peak()
        >>> peaks.round(decimals=3).tolist()  # 1 / (1 + (λz / πw²)²)
        [0.99, 0.503, 0.01]
    """

    def design(self, geometry: Geometry) -> Design:
        return Design.of(cheapest_route(geometry, self.tolerance), max(self.tolerance, round_off(geometry)))

    def _from_pixels(self, opening: tuple[float, float], error: float) -> PixelSum:
        return PixelSum(opening, error)

    def _symmetry(self) -> Symmetry:
        """It separates only where the light is nearly paraxial along one axis, which the plan checks."""
        return Symmetry(is_separable=True)

    def _on_rings(self, step: RingStep, distance: Any) -> RingRoute:
        return ExactRings(step) if step.spectrum else KernelRings(step, self, distance)

    def checks(self, geometry: Geometry, design: Design) -> Iterator[Check]:
        route: KernelSum = design.route
        if route.seconds > LONGEST_STEP and route.memory <= free_memory(geometry.device):
            raise ResourceError(
                f"the step from {geometry.source} onto {geometry.window} would take about {route.seconds / 3600:.0f} "
                "hours. Use fewer samples, or a narrower window"
            )
        if not route.band_error or route.tiling is not None:
            yield from below_round_off(geometry, self.tolerance)
        if route.band_error:
            yield _under_sampling(geometry, _NEAR_NYQUIST, _UNDER_SAMPLED_POWER, is_rough=True)
        if route.band_error and route.trusted < 1:
            yield _under_sampling(
                geometry, route.trusted, max(self.tolerance, round_off(geometry)) ** 2, is_rough=False
            )


def _under_sampling(geometry: Geometry, band: float, most: float, is_rough: bool) -> Limit:
    """Return the limit on the power above a fraction, `band`, of the source's Nyquist frequency."""
    limits = [band / (2 * pitch) for pitch in geometry.source.pitch]
    return Limit(
        "power near the Nyquist frequency",
        lambda spectrum: (spectrum.rough() if is_rough else spectrum).fraction_beyond(*limits),
        most,
        lambda fraction: (
            f"the field is under-sampled: {fraction:.2g} of its power lies above {band:.2f} of the Nyquist "
            f"frequency, and light at those angles reaches this window. Expect errors up to {math.sqrt(fraction):.1g}. "
            "Use a finer source grid, softer edges, or a narrower window"
        ),
    )
