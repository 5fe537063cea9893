"""From the supports of a symmetric bench to the nodes on its radii, and the routes between those."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from optisys.contracts.rings import RingRoute, RingStep
from optisys.contracts.step_plan import fixed
from optisys.fields.layout import Layout
from optisys.fields.polar.grid import PolarGrid
from optisys.numerics.bessel import Values
from optisys.numerics.panels import NODES, integrated_cycles, interpolated_cycles
from optisys.numerics.tensors import span
from optisys.planning.bench import Bench
from optisys.sampling import polygons, tuning
from optisys.sampling.planes import Gap, Plane
from optisys.sampling.regions import N_SIN_THETA, DirectionUnits
from optisys.sampling.symmetric.meridian import Unbounded, in_units, optical, rounded_up, steepest, turned
from optisys.sampling.symmetric.supports import Supports
from optisys.sampling.symmetric.survey import UnsuitedBasis
from optisys.sampling.symmetric.windows import Window

_SLACK = 1.08  # a radius is rounded up past its light, and so meets steeper rays
_FEWEST_PANELS = 2
_EDGE_PARTS = 3  # into which a panel with an edge is split, so that it interpolates what it would only integrate
_SPECTRAL_POINTS = np.linspace(0, 1, 65)
_COMPLETED_SINE = 0.995
_POLE_CYCLES = 10  # that the distance to a pole counts as


class RadialGrids:
    """The grids and the routes of one plan, along a radius or along one axis.

    Attributes:
        behind: by plane, the grid for the light behind each of its nodes; and `grids`, that of the last.
    """

    def __init__(self, bench: Bench, supports: Supports, windows: Mapping[Plane, Window]) -> None:
        self.bench, self.supports, self.windows = bench, supports, windows
        self.error, self.shortest = supports.rays.error, supports.rays.shortest
        self.behind, self.grids = dict[Plane, list[PolarGrid]](), dict[Plane, PolarGrid]()
        self._arriving = dict[Plane, range]()
        for plane in supports.planes:
            self.behind[plane] = self._grids(plane)
            self.grids[plane] = self.behind[plane][-1]
        for gap in (gap for plane in supports.rays.loop for gap in plane.out_of if gap.end.is_in_loop):
            if not set(self.grids[gap.start].orders) <= set(self._arriving[gap.end]):
                raise UnsuitedBasis  # each trip round a loop would add orders
        self.routes = {gap: self._route(gap) for gap in supports.spectra}

    def _grids(self, plane: Plane) -> list[PolarGrid]:
        supports, own, window = self.supports, self.supports.planes[plane], self.windows.get(plane)
        disc, detail = supports.discs[plane], sum(item.detail for item in plane.continua)
        sums = [supports.spectra[gap].own + self._kernel_band(gap) for gap in plane.out_of]
        if plane in supports.whole:  # the irradiance is integrated
            light = turned(disc.light, plane.after, N_SIN_THETA)
            sums.append(2 * steepest(light, polygons.best_curvature(light)))
        frequency = max(sums, default=0.0) / self.shortest + detail
        panels = frequency / integrated_cycles(self.error)
        if window:
            interpolated = optical(steepest(disc.light), plane.after) + self._completion_blur(window)
            panels = max(panels, interpolated / self.shortest / interpolated_cycles(self.error))
        edges = own.edges[own.edges[:, 0] < _SLACK * disc.radius]
        if window and (len(edges) or own.has_cusp):  # no samples hold a jump
            raise UnsuitedBasis
        breaks = _refined(np.linspace(0, disc.radius, _count(_SLACK * panels * disc.radius) + 1), edges)
        if window:
            breaks = np.union1d(breaks, [at for at in own.radii_of(window.box) if 1e-9 < at / disc.radius < 1 - 1e-9])
            breaks = breaks[np.r_[True, np.diff(breaks) > 1e-10 * disc.radius]]
        before = [self.grids[gap.start].orders for gap in plane.into if gap.start in self.grids] or [range(1)]
        self._arriving[plane] = range(min(item.start for item in before), max(item.stop for item in before))
        grids = own.grids(breaks, self._arriving[plane], frequency, self.error)
        if window is None:
            return grids
        last = grids[-1].with_window(window.box[::-1] if getattr(own, "axis", 0) else window.box)
        return [last.with_orders(grid.orders) for grid in grids]

    def _kernel_band(self, gap: Gap) -> float:
        """Return the greatest n·sin θ of a step's kernel on its first plane, about that from which its light counts."""
        spectrum = self.supports.spectra[gap]
        if spectrum.top is not None:
            return spectrum.top
        slope = self.supports.discs[gap.end].radius / spectrum.depth
        return gap.units.index * (slope if gap.units.is_paraxial else min(slope, 2))

    def _completion_blur(self, window: Window) -> float:
        return self.supports.product / window.fading if window.fading else 0.0

    def _route(self, gap: Gap) -> RingRoute:
        bench, spectrum, taper = self.bench, self.supports.spectra[gap], self.supports.discs[gap.start].taper
        source, target = self.grids[gap.start], self.grids[gap.end]
        layout = Layout(source, bench.wavelength, gap.link.index, (), gap.start.is_vector, bench.dtype, bench.device)
        step = RingStep(
            source,
            target,
            self._spectrum(gap) if spectrum.top else None,
            taper,
            spectrum.roll_off,
            fixed(layout),
            spectrum.magnification,
            spectrum.curvature,
            spectrum.reach,
            ends_on_flux=gap.end.names[0] in self.supports.rays.on_flux,
            completion=self._completion(gap.end, fixed(layout)),
            tracks_power=gap.end in self.supports.rays.tracked,
            is_trained=gap.end.names[0] in self.supports.trained,
        )
        route: RingRoute = gap.link.edge.propagator._on_rings(step, gap.link.edge.distance)
        if not route.is_served:
            raise Unbounded
        return route

    def _spectrum(self, gap: Gap) -> PolarGrid:
        """Return the frequencies of a step. Its integrand turns as fast as two radii and a ray's walk add up to."""
        spectrum, (thinnest, densest), source = self.supports.spectra[gap], span(gap.link.index), self.grids[gap.start]
        is_paraxial = gap.units.is_paraxial and not gap.tracers
        units, top = DirectionUnits(densest if is_paraxial else thinnest, is_paraxial), spectrum.top or 0.0
        length = rounded_up(source.radius + _SLACK * self.grids[gap.end].radius / abs(spectrum.magnification))

        def turns(directions: Values) -> Values:
            slopes = directions / densest if is_paraxial else _slopes(directions / thinnest)
            return length + rounded_up(spectrum.depth) * np.minimum(slopes, rounded_up(in_units(top, units)))

        return self._frequencies(top, turns, source)

    def _completion(self, plane: Plane, layout: Layout) -> RingStep | None:
        """Return the step that finds Ez and H on an observed plane. Ez has a pole at grazing waves."""
        if (window := self.windows.get(plane)) is None or not window.fading:
            return None
        grid, index = self.grids[plane], span(layout.index)[0]
        top = optical(steepest(self.supports.discs[plane].light), plane.after) + self._completion_blur(window)
        if top > _COMPLETED_SINE * index:
            raise UnsuitedBasis

        def turns(directions: Values) -> Values:
            clearance = np.maximum(1 - directions / index, 1 - _COMPLETED_SINE)
            return 2 * grid.radius + _POLE_CYCLES * self.supports.rays.longest / clearance

        taper = grid.radius - window.fading, grid.radius
        return RingStep(grid, grid, self._frequencies(top, turns, grid), taper, None, layout)

    def _frequencies(self, top: float, turns: Callable[[Values], Values], source: PolarGrid) -> PolarGrid:
        """Return panels up to some n·sin θ, for an integrand whose cycles per frequency are a function of that."""
        frequencies = rounded_up(top / self.shortest) * _SPECTRAL_POINTS
        cycles = np.r_[0, np.cumsum(turns(frequencies[1:] * self.supports.rays.longest) * np.diff(frequencies))]
        levels = np.linspace(0, cycles[-1], _count(cycles[-1] / integrated_cycles(self.error)) + 1)
        return source.like(np.interp(levels, cycles, frequencies))


def _slopes(sines: Values) -> Values:
    return sines / np.sqrt(np.maximum(1 - sines**2, 1e-6))


def _count(panels: float) -> int:
    if panels * NODES > tuning.MOST_RADII:
        raise Unbounded
    return math.ceil(rounded_up(panels)) + _FEWEST_PANELS


def _refined(breaks: Values, edges: Values) -> Values:
    """Split the panels about each edge. An edge may then move a little with no change of the nodes."""
    is_split = np.zeros(len(breaks) - 1, bool)
    for low, high in edges:
        is_split |= (breaks[1:] > rounded_up(low) / rounded_up(1.01)) & (
            breaks[:-1] < rounded_up(min(high, breaks[-1]))
        )
    parts = breaks[:-1, None] + np.diff(breaks)[:, None] * np.arange(1, _EDGE_PARTS) / _EDGE_PARTS
    return np.union1d(breaks, parts[is_split])
