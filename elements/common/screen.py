"""The bases of thin elements whose transmission is a mean over each sample's cell."""

import math
from collections.abc import Iterator
from typing import Any

from torch import Tensor

from optisys import Grid, ThinElement
from optisys.plugin import Layout, Light, Limit, checks, over_plane, span, split_pair

from .arguments import Slope


class Edged(ThinElement):
    """A thin element that may have hard edges or pixels, which a given grid must resolve."""

    def mean_square(self, grid: Grid, wavelength: Tensor) -> Tensor:
        """Return the mean of |transmission|² over each sample's cell. By default it is open or opaque at each point."""
        return self.transmission(grid, wavelength).abs()

    def has_edges(self) -> bool:
        """Whether its transmission jumps anywhere."""
        return True

    def finest_detail(self, grid: Grid) -> float:
        """Return the least width between its edges, in metres: by default its opening, or unresolved pixels."""
        pixels = () if (pitch := self.pixels_on(grid)) is None else split_pair(pitch)
        widths = [span(step)[0] for step, own in zip(pixels, grid.pitch, strict=False) if span(step)[0] < 0.98 * own]
        return min([*widths, *(high - low for low, high in self.opening() or ())], default=math.inf)

    def pixels_on(self, grid: Grid) -> Any:
        """Return the pitch of its pixels, if it has any other than the grid's samples."""
        return None

    def limits_for(self, light: Light) -> Iterator[Limit]:
        def mean_square() -> Tensor:
            return self.mean_square(light.grid, over_plane(self.wavelength_for(light.layout), light.device))

        # A subclass from elsewhere may have changed what passes.
        if self.has_edges() and type(self).__module__.startswith("optisys."):
            yield checks.edge_limit(type(self).__name__, light, mean_square, self.finest_detail(light.grid))
        if (pitch := self.pixels_on(light.grid)) is not None:
            yield from checks.pixel_limits(type(self).__name__, light, pitch)


class Screen(Edged):
    """A stop or an array of pixels. Its edges are steps and no slopes, so its phase is not probed."""

    def slopes_for(self, layout: Layout) -> dict[str, Slope]:
        return {}
