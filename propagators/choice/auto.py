"""The default method: the cheapest route that meets a tolerance."""

import math

from torch import Tensor

from optisys.contracts.trace import Estimate, warn
from optisys.fields.field import Field
from optisys.runtime.cache import remember
from optisys.runtime.errors import ResourceError
from optisys.runtime.memory import free_memory

from ..algorithms.rayleigh_sommerfeld import ToTolerance, round_off, warn_if_below_round_off
from ..free_space.geometry import Geometry
from ..free_space.padded import Mixer
from ..free_space.spectrum import Spectrum
from ..free_space.verification import measure_error
from ..linear.operators import Operator
from .routes import Route, cheapest_route

_NEAR_NYQUIST = 0.9
_UNDER_SAMPLED_POWER = 0.01
_LONGEST_SECONDS = 4 * 3600


class Auto(ToTolerance):
    """The cheapest method that meets `tolerance`, at any distance and onto any window.

    The samples stand for a band-limited field that is zero outside its window. Where their pitch resolves the
    Rayleigh-Sommerfeld kernel, the result is that sum; elsewhere it is the integral over their band.
    """

    def plan(self, geometry: Geometry) -> Operator:
        return self._route(geometry).plan(geometry, self.tolerance)

    def plan_mixed(self, geometry: Geometry, mixer: Mixer) -> Operator:
        route = self._route(geometry)
        if route.lattice is not None and not route.band_limited and route.lattice.can_mix(geometry):
            return route.lattice.plan(geometry, mixer=mixer)
        return super().plan_mixed(geometry, mixer)

    def estimate(self, geometry: Geometry) -> Estimate:
        route = self._route(geometry)
        return Estimate(route.name, max(self.tolerance, round_off(geometry)), route.memory)

    def check(self, geometry: Geometry, spectrum: Spectrum) -> None:
        route = self._route(geometry)
        if route.seconds > _LONGEST_SECONDS and route.memory <= free_memory(geometry.device):
            raise ResourceError(
                f"the step from {geometry.source} onto {geometry.window} would take about {route.seconds / 3600:.0f} "
                "hours. Use fewer samples, or a narrower window"
            )
        if not route.band_limited or route.tiling is not None:
            warn_if_below_round_off(geometry, self.tolerance)
        if route.band_limited:
            self._warn_if_under_sampled(geometry, spectrum, route)

    def _warn_if_under_sampled(self, geometry: Geometry, spectrum: Spectrum, route: Route) -> None:
        limits = [(spectrum.rough(), _NEAR_NYQUIST, _UNDER_SAMPLED_POWER)]
        if route.trusted < 1:
            limits.append((spectrum, route.trusted, max(self.tolerance, round_off(geometry)) ** 2))
        for light, band, most in limits:
            share = light.share_beyond(*(band / (2 * pitch) for pitch in geometry.source.pitch))
            if share > most:
                warn(
                    f"the field is under-sampled: {share:.2g} of its power lies above {band:.2f} of the Nyquist "
                    f"frequency, and light that steep reaches this window. Expect errors up to {math.sqrt(share):.1g}. "
                    "Use a finer source grid, softer edges, or a narrower window"
                )
                return

    def _route(self, geometry: Geometry) -> Route:
        where = (geometry.source, geometry.window, geometry.scalars, geometry.backward, geometry.device)
        return remember(
            (Route, self.tolerance, where),
            lambda: cheapest_route(geometry, self.tolerance, free_memory(geometry.device)),
        )

    @staticmethod
    def _measure_error(field: Field, distance: Tensor, result: Field) -> float | None:
        return measure_error(field, distance, result)
