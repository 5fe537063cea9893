"""The base of the built-in thin elements, which answers every hook from one list of factors."""

import dataclasses
from collections.abc import Iterator

from torch import Tensor

from optisys import Grid, ThinElement
from optisys.contracts.element import is_overridden
from optisys.contracts.factors import Factor, Product, Symmetry, sum_of
from optisys.plugin import Continuum, Layout, Light, Limit, checks, over_plane

from .arguments import Box, Slope
from .factors import Opening, SmoothPhase
from .polarization import flux_limits


class FactoredElement(ThinElement):
    """A thin element that says what it is once, in `_factors`.

    Each factor gives `sampled` for a given grid, and `continuum` for none. For a binary stop, subclass `Opening`.
    """

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        """Return the factors of the transmission on a node with this grid, or with none. It must cost little."""
        raise NotImplementedError

    def _product(self, layout: Layout) -> Product:
        return Product(self._factors(layout.grid))

    def _symmetry(self, layout: Layout) -> Symmetry:
        return self._product(layout).symmetry()

    def transmission(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return Product(self._factors(grid)).sampled(grid, wavelength)

    def opening(self) -> Box | None:
        return Product(self._factors(None)).support()

    def slopes_for(self, layout: Layout) -> dict[str, Slope]:
        slope = sum_of(factor.slope(over_plane(self.wavelength_for(layout))) for factor in self._product(layout))
        return {type(self).__name__: slope} if slope else {}

    def continuum(self, layout: Layout) -> Continuum | None:
        product = self._product(layout)
        found = product.continuum(layout, over_plane(self.wavelength_for(layout)))
        # A subclass may have restated the slope of a smooth phase.
        if found and isinstance(product[0], SmoothPhase) and is_overridden(self, "slopes_for", FactoredElement):
            return dataclasses.replace(found, slope=sum_of(self.slopes_for(layout).values()))
        return found

    def limits_for(self, light: Light) -> Iterator[Limit]:
        name, product = type(self).__name__, self._product(light.layout)

        def mean_square() -> Tensor:
            return self._product(light.layout).mean_square(light.grid, self._wavelength_on_device(light.layout))

        # A subclass from elsewhere may have changed what passes.
        if any(factor.has_edges() for factor in product) and type(self).__module__.startswith("optisys."):
            widths = [high - low for low, high in self.opening() or ()]
            widths += [factor.finest_detail(light.grid) for factor in product]
            yield checks.edge_limit(name, light, mean_square, min(widths))
        if not all(isinstance(factor, Opening) for factor in product):
            yield from flux_limits(name, light)
        for factor in product:
            yield from factor.limits(name, light)
