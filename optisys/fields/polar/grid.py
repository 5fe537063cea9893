"""The samples of a plane in the radial basis, and those of a line, which is a radius with two azimuths."""

import math
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from optisys.fields.band import Band
from optisys.fields.boxes import Box
from optisys.fields.grid import Axis, Device, Grid
from optisys.fields.polar.windows import moment_weights
from optisys.numerics.bessel import Values
from optisys.numerics.panels import NODES, nodes_of
from optisys.numerics.transforms import full_precision
from optisys.runtime.cache import Tables
from optisys.runtime.units import format_si

_VIEWED_SAMPLES = 257


class ReducedGrid(Grid):
    """Fewer points than a plane would need, since its light has a symmetry.

    An element sees an ordinary field, whose `coordinates` are whole arrays. Such a grid stays within a run: results
    have Cartesian views. It has no hash, since what an element makes on so few points is not worth caching.

    Attributes:
        basis: its name in a plan.
        origin: the point (x, y) in m from which its radii count.
        error: that of its quadrature, and of interpolation on a detector.
    """

    basis: ClassVar[str]
    origin: tuple[float, float]
    error: float
    _halves: tuple[float, float]
    _tables: Tables

    def __init__(
        self, counts: tuple[int, int], halves: tuple[float, float], origin: tuple[float, float], error: float
    ) -> None:
        axes = tuple(Axis(count, 1.0, band=Band(0, 0, math.inf, 0, 0, error)) for count in counts)
        vars(self).update(axes=axes, origin=origin, error=error, _halves=halves, _tables=Tables())

    @property
    def samples(self) -> tuple[int, int]:
        """Those across it. With one azimuth it is still a plane, and no 1-D problem."""
        return (2 * self.shape[1],) * 2

    @property
    def even(self) -> bool:
        return False

    def require_even(self, purpose: str) -> None:
        """Only steps and elements that can take it are ever given one."""

    def plain(self) -> Grid:
        """Return the Cartesian grid on which its light is viewed."""
        pairs = zip(self._halves, self.origin, strict=True)
        return Grid.along(*(Axis(_VIEWED_SAMPLES, 2 * half / _VIEWED_SAMPLES, at) for half, at in pairs))

    def integrate_whole(self, density: Tensor) -> Tensor:
        """Return ∫ density dA, [...], over all its points, whatever a detector's window."""
        raise NotImplementedError

    def moments(self, irradiance: Tensor) -> Tensor:
        """Return the integrals over the window of an irradiance times 1, x, y, x² and y², [..., 5], from the origin."""
        raise NotImplementedError

    @property
    def key(self) -> tuple[Any, ...]:
        """All that it is."""
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, type(self)) and self.key == other.key)

    __hash__ = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"


class PolarGrid(ReducedGrid):
    """Gauss's nodes along a radius, at evenly spaced azimuths. Arrays on it are [..., azimuth, radius].

    The light is Σ uₘ(r)·exp(imφ) over a few orders m, so as many azimuths determine it.

    Attributes:
        dimensions: of the space that it samples.
        breaks: the radii in m between the panels of the quadrature, from zero on.
        orders: those of the light that leaves the plane.
        window: over which a detector on it integrates, from the origin. Its azimuths then determine the irradiance too.
        radii, areas: of the nodes in m, and of their rings in m².
    """

    basis, dimensions = "radial", 2
    breaks: Values
    orders: range
    window: Box | None
    radii: Values
    areas: Values

    def __init__(self, breaks: Values, orders: range, origin: tuple[float, float], error: float) -> None:
        radii, widths = nodes_of(breaks)
        super().__init__((len(radii), len(orders)), (breaks[-1],) * 2, origin, error)
        areas = math.tau * radii * widths if self.dimensions == 2 else 2 * widths
        vars(self).update(breaks=breaks, orders=orders, window=None, radii=radii, areas=areas)

    def with_orders(self, orders: range) -> Self:
        """Return the same points, for light of other orders."""
        return self if orders == self.orders else self._changed(orders=orders)

    def with_window(self, box: Box) -> Self:
        """Return the same radii for a detector."""
        x, y = ((low - at, high - at) for (low, high), at in zip(box, self.origin, strict=True))
        return self._changed(
            window=(x, y), axes=(self.axes[0], replace(self.axes[1], samples=2 * len(self.orders) - 1))
        )

    def like(self, breaks: Values) -> "PolarGrid":
        """Return a grid for the same orders on other radii, such as the frequencies of their transform."""
        return PolarGrid(breaks, self.orders, (0.0, 0.0), self.error)

    def _changed(self, **attributes: Any) -> Self:
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), _tables=Tables(), **attributes)
        return changed

    @property
    def radius(self) -> float:
        return float(self.breaks[-1])

    @property
    def angles(self) -> Values:
        """The azimuths in rad."""
        return np.linspace(0, math.tau, self.shape[0], endpoint=False)

    @property
    def panels(self) -> int:
        return len(self.radii) // NODES

    def coordinates(self, device: Device = None) -> tuple[Tensor, Tensor]:
        """Return x and y in m, each [azimuth, radius]."""

        def points() -> Values:
            directions = np.stack([np.cos(self.angles), np.sin(self.angles)])
            return np.array(self.origin)[:, None, None] + directions[..., None] * self.radii  # type: ignore[no-any-return]

        x, y = self._tables.get("points", points, device)
        return x, y

    def ring_radii(self, device: Device = None) -> Tensor:
        """Return the radii in m, [radius]."""
        return self._tables.get("radii", lambda: self.radii, device)

    def ring_areas(self, device: Device, dtype: torch.dtype) -> Tensor:
        """Return the areas in m², [radius]."""
        return self._tables.get("areas", lambda: self.areas, device, dtype)

    def to_orders(self, samples: Tensor) -> Tensor:
        """Return the light's orders, [..., order, radius], from its samples."""
        if self.shape[0] == 1:
            return samples
        return self._waves(self.orders, samples).mH @ samples / self.shape[0]

    def from_orders(self, values: Tensor, orders: range) -> Tensor:
        """Return the samples of some orders, [..., order, radius]."""
        return values if self.shape[0] == 1 else self._waves(orders, values) @ values

    def _waves(self, orders: range, like: Tensor) -> Tensor:
        return self._tables.get(orders, lambda: np.exp(1j * np.outer(self.angles, orders)), like.device, like.dtype)

    def integrate(self, density: Tensor) -> Tensor:
        if self.window is None:
            return self.integrate_whole(density)
        return (density * self._moment_weights(density.device)[0].to(density.real.dtype)).sum((-2, -1))

    def integrate_whole(self, density: Tensor) -> Tensor:
        return (density * self.ring_areas(density.device, density.dtype)).sum(-1).mean(-1)

    def moments(self, irradiance: Tensor) -> Tensor:
        with full_precision(irradiance.device):
            return irradiance.double().flatten(-2) @ self._moment_weights(irradiance.device).flatten(-2).mT

    def _moment_weights(self, device: torch.device) -> Tensor:
        return self._tables.get("moments", lambda: self._means() * self.areas, device)

    def _means(self) -> Values:
        assert self.window is not None
        return moment_weights(self.radii, self.angles, self.window)

    @property
    def key(self) -> tuple[Any, ...]:
        return self.breaks.tobytes(), self.orders, self.origin, self.error, self.window, self.shape[0]

    def __str__(self) -> str:
        first, last = self.orders[0], self.orders[-1]
        orders = f"order {first}" if first == last else f"orders {first} to {last}"
        return f"{orders.replace('-', '−')} on {len(self.radii)} radii, out to {format_si(self.radius, digits=3)}"


class LineGrid(PolarGrid):
    """A line through the axis, as a radius with two sides. Its orders 0 and 1 are the light's even and odd parts.

    Its `moments` are those of 1, x and x².
    """

    dimensions = 1

    def __init__(self, breaks: Values, error: float) -> None:
        super().__init__(breaks, range(2), (0.0, 0.0), error)

    def with_window(self, box: Box) -> Self:
        """The line lies along the box's x."""
        return self._changed(window=(box[0], (-math.inf, math.inf)))

    def like(self, breaks: Values) -> "LineGrid":
        return LineGrid(breaks, self.error)

    def _means(self) -> Values:
        assert self.window is not None
        (low, high), x = self.window[0], np.outer([1, -1], self.radii)
        return np.stack([x**0, x, x**2]) * ((x > low) & (x < high)) / 2

    def __str__(self) -> str:
        return f"{2 * len(self.radii)} points over ±{format_si(self.radius, digits=3)}"
