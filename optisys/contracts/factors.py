"""The private model of a thin element: its transmission as a product of factors, each of which is data."""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from optisys.contracts.continuum import Continuum
from optisys.contracts.phase_sampling import Slope
from optisys.contracts.readings import Limit
from optisys.fields.boxes import Box
from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.fields.layout import Layout, broadcast_batch
from optisys.numerics.tensors import real, same
from optisys.runtime.cache import cached, resident


@dataclass(frozen=True)
class Symmetry:
    """What is surely true of a factor t, for every member of a batch and however its trained values change.

    Attributes:
        center: the point (x, y) in m about which it is round, t = f(r)·exp(imφ), if there is one.
        order: that azimuthal order m.
        is_separable: whether t = f(x)·g(y).
        degree: if it is not round, but a smooth formula that may have few orders: the most by which the derivative
            by any of its values changes an order.
        follows_values: whether it is separable if its array of pixels is.
    """

    center: Any = None
    order: int = 0
    is_separable: bool = False
    degree: int | None = None
    follows_values: bool = False

    @property
    def has_orders(self) -> bool:
        """Whether it is round, or may have few orders. It can then be sampled at any points."""
        return self.center is not None or self.degree is not None


@dataclass(frozen=True)
class Factor:
    """One factor t(x, y) of a transmission. The defaults describe a pure phase of which nothing is known.

    A `wavelength` is that of the element's `wavelength_for`, in m: one number, or a batch [..., 1, 1]. It is on the
    field's device for `sampled` and `mean_square`, and otherwise on the CPU.
    """

    is_cached: ClassVar[bool] = False  # with the other factors of its element, which must then hold no functions

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        """Return t on a given grid, [..., y, x]. A sample whose cell holds an edge takes the mean over that cell."""
        raise NotImplementedError

    def mean_square(self, grid: Grid, wavelength: Tensor) -> Tensor | None:
        """Return the mean of |t|² over each sample's cell, or `None` if it is 1."""
        return None

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum | None:
        """Return t as a smooth part, with its bandwidth, times outlines; or `None` if it needs a user's grid."""
        return None

    def support(self) -> Box | None:
        """Return the box outside which t is zero, if there is one."""
        return None

    def slope(self, wavelength: Tensor) -> Slope | None:
        """Return the gradient of the phase that a given grid must resolve, if there is one."""
        return None

    def has_edges(self) -> bool:
        """Whether t jumps anywhere."""
        return False

    def finest_detail(self, grid: Grid) -> float:
        """Return the least width in m of its pattern, apart from that of its support."""
        return math.inf

    def limits(self, name: str, light: Light) -> Iterable[Limit]:
        """Return the checks of a given grid other than those of its slope and its edges. `name` is the element's."""
        return ()

    def symmetry(self) -> Symmetry:
        """Return what lets the planner take the radial or the separable basis. By default, nothing does."""
        return Symmetry()


@dataclass(frozen=True)
class BlackBox(Factor):
    """A phase that is known only by what it does: its values on a given grid, and its `Continuum` for a layout."""

    values: Callable[[Grid, Tensor], Tensor]
    description: Callable[[Layout], Continuum | None]

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return self.values(grid, wavelength)

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum | None:
        return self.description(layout)


class Product(tuple[Factor, ...]):
    """The factors of one element. Each method gives for their product what `Factor`'s gives for one."""

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        if any(factor.is_cached for factor in self):
            return _cached_product(grid, wavelength, [(type(factor), vars(factor)) for factor in self])
        return _product([factor.sampled(grid, wavelength) for factor in self])

    def applied(self, wavelength: Tensor, field: Light) -> Light:
        """Return the light times `sampled` on its grid. The wavelength is on the CPU."""
        values = self.sampled(field.grid, resident(wavelength, field.device))
        broadcast_batch(field=field.batch_shape, transmission=values.shape[:-2])
        return field.times(values)

    def mean_square(self, grid: Grid, wavelength: Tensor) -> Tensor:
        parts = [part for factor in self if (part := factor.mean_square(grid, wavelength)) is not None]
        return _product(parts or [real(1.0, wavelength.device)])

    def continuum(self, layout: Layout, wavelength: Tensor) -> Continuum | None:
        parts = [part for factor in self if (part := factor.continuum(layout, wavelength))]
        if len(parts) < len(self):
            return None
        steps = [part.smooth for part in parts if part.smooth]
        return Continuum(
            (lambda field: functools.reduce(lambda light, step: step(light), steps, field)) if steps else None,
            tuple(outline for part in parts for outline in part.outlines),
            sum_of([part.slope for part in parts]),
            spread=sum_of([part.spread for part in parts]),
            keeps_power=bool(steps) and all(part.keeps_power for part in parts if part.smooth),
        )

    def support(self) -> Box | None:
        sides = zip(*filter(None, (factor.support() for factor in self)), strict=True)
        box = [(max(low for low, _ in ends), min(high for _, high in ends)) for ends in sides]
        return (box[0], box[1]) if box else None

    def symmetry(self) -> Symmetry:
        parts = [factor.symmetry() for factor in self]
        is_separable = all(part.is_separable for part in parts)
        if parts[0].center is not None and all(same(part.center, parts[0].center) for part in parts):
            return Symmetry(parts[0].center, sum(part.order for part in parts), is_separable)
        degree = max(part.degree or 1 for part in parts) if all(part.has_orders for part in parts) else None
        follows_values = not is_separable and all(part.is_separable or part.follows_values for part in parts)
        return Symmetry(None, 0, is_separable, degree, follows_values)


def sum_of(functions: Iterable[Callable[..., Any] | None]) -> Callable[..., Any] | None:
    """Return the sum of some functions that each give (x, y), as slopes and bandwidths do; `None` if there is none."""
    terms = [function for function in functions if function]
    if len(terms) < 2:
        return terms[0] if terms else None
    return lambda *arguments: tuple(map(sum, zip(*(term(*arguments) for term in terms), strict=True)))


def radial_values(profile: Tensor, x: Tensor, y: Tensor, step: float) -> Tensor:
    """Return a round array, [..., y, x], from its profile, [..., radius], at 0, 1, 2, ... steps from the origin.

    It is linear between those radii, and the last value holds on.
    """
    radii = ((x / step) ** 2 + (y / step) ** 2).sqrt().clamp(max=profile.shape[-1] - 1)
    below, rises = radii.detach().flatten().long(), torch.nn.functional.pad(profile.diff(), (0, 1))
    values = torch.addcmul(profile.index_select(-1, below), rises.index_select(-1, below), radii.flatten() - below)
    return values.unflatten(-1, radii.shape)  # type: ignore[no-any-return]


def _product(values: Sequence[Tensor]) -> Tensor:
    return functools.reduce(operator.mul, values)


@cached
def _cached_product(grid: Grid, wavelength: Tensor, factors: list[tuple[type[Factor], dict[str, Any]]]) -> Tensor:
    """Take each factor as its class and its values, since the cache looks for gradients in plain containers only."""
    return _product([kind(**values).sampled(grid, wavelength) for kind, values in factors])
