"""The transmission of parallel branches in one plane: the sum of each branch's product of factors."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from optisys.fields.boxes import Box, around, box_of, common
from optisys.fields.grid import Axis, Grid
from optisys.fields.outlines import Outline, SingularPhase, Tiles, finite
from optisys.numerics.arithmetic import squared_magnitude
from optisys.numerics.tensors import real, span
from optisys.runtime.errors import ArgumentError

Factor = Callable[[Grid], Tensor]
"""A smooth transmission, [..., y, x], on any even grid."""

_TABLE_SAMPLES = 257


@dataclass(frozen=True)
class Branch:
    """A product of outlines and smooth factors."""

    outlines: tuple[Outline, ...] = ()
    factors: tuple[Factor, ...] = ()

    def __mul__(self, other: "Branch") -> "Branch":
        return Branch(self.outlines + other.outlines, self.factors + other.factors)

    @functools.cached_property
    def box(self) -> Box | None:
        """The box outside which it is opaque, if there is one."""
        return common([box for item in self.outlines if (box := item._box())])

    def smooth_on(self, grid: Grid, device: torch.device) -> Tensor:
        """Return the product of its smooth factors, [..., y, x]."""
        return functools.reduce(torch.mul, (factor(grid).to(device) for factor in self.factors), real([[1.0]], device))

    def smooth_near(self, x: Tensor, y: Tensor) -> Tensor:
        """Return that product on the lines y, [line], at x, [line, point], from the nearest samples of a table."""
        if not self.factors:
            return real(1.0)
        axes, nearest = [], []
        for places, ends in zip((x, y[:, None]), self.box or ((-math.inf, math.inf),) * 2, strict=True):
            low, high = span(places := places.detach().clamp(*ends))
            axes.append(Axis(_TABLE_SAMPLES, max(high - low, 1e-12) / (_TABLE_SAMPLES - 1), (low + high) / 2))
            nearest.append(((places - low) / axes[-1].pitch).round().long())
        table = self.smooth_on(grid := Grid.along(*axes), x.device)
        return table.expand(grid.shape)[nearest[1], nearest[0]]


@dataclass(frozen=True)
class BranchSum(Outline):
    """Branches whose light adds coherently."""

    branches: tuple[Branch, ...]

    def _within(self, box: Box) -> Self:
        made = (Branch(tuple(finite(item.outlines, box)), item.factors) for item in self.branches)
        return dataclasses.replace(self, branches=tuple(made))

    def _box(self) -> Box | None:
        boxes = [item.box for item in self.branches if item.box]
        return around(boxes) if len(boxes) == len(self.branches) else None

    def _edges(self) -> Box | None:
        parts = ([item.box] if item.box else [part._edges() for part in item.outlines] for item in self.branches)
        boxes = list(itertools.chain(*parts))
        return around(list(filter(None, boxes))) if boxes and all(boxes) else None

    def _is_clear_outside(self) -> bool:
        endless = [item for item in self.branches if not item.box]
        return (
            len(endless) == 1
            and not endless[0].factors
            and all(item._is_clear_outside() for item in endless[0].outlines)
        )

    def _is_binary(self) -> bool:
        return False

    def _is_even_along(self, axis: int) -> bool:
        return all(item._is_even_along(axis) for item in self._outlines())

    def _finest(self) -> tuple[float, float]:
        x, y = (min((item._finest()[axis] for item in self._outlines()), default=math.inf) for axis in range(2))
        return x, y

    def _value_at(self, x: Tensor, y: Tensor) -> Tensor:
        return self._summed(lambda item: item._value_at(x, y), x, y)

    def _mean_at(self, x: Tensor, y: Tensor, width: float, height: float, squared: bool) -> Tensor:
        if squared:
            return super()._mean_at(x, y, width, height, squared)
        return self._summed(lambda item: item._mean_at(x, y, width, height, False), x, y)

    def _batch(self) -> tuple[int, ...]:
        point, host = Grid.along(Axis(1, 1e-6), Axis(1, 1e-6)), torch.device("cpu")
        shapes = (item.smooth_on(point, host).shape[:-2] for item in self.branches)
        return np.broadcast_shapes(*shapes, *(item._batch() for item in self._outlines()))

    def _member(self, batch: tuple[int, ...], index: tuple[int, ...]) -> Self:
        def picked(factor: Factor) -> Factor:
            return lambda grid: factor(grid).expand(*batch, *grid.shape)[index]

        members = (
            Branch(tuple(part._member(batch, index) for part in item.outlines), tuple(map(picked, item.factors)))
            for item in self.branches
        )
        return dataclasses.replace(self, branches=tuple(members))

    def _outlines(self) -> Iterator[Outline]:
        return (part for item in self.branches for part in item.outlines)

    def _summed(self, value: Callable[[Outline], Tensor], x: Tensor, y: Tensor) -> Tensor:
        terms = (
            functools.reduce(torch.mul, map(value, item.outlines), item.smooth_near(x, y)) for item in self.branches
        )
        return sum(terms, torch.zeros_like(x))


def band_limit_sum(
    outlines: Sequence[Outline], grid: Grid, device: torch.device, squared: bool, draw: Callable[..., Tensor]
) -> Tensor:
    """Return the band-limited product, [..., y, x], of outlines among which are sums; or its squared magnitude's.

    Band-limiting is linear, so each term is drawn by itself, on the samples that it reaches. Branches that overlap
    interfere: |Σ tᵢ|² = Σ |tᵢ|² + 2·Re Σ tᵢ·tⱼ*, over i < j. `draw` takes outlines, a grid, and `squared`.
    """
    shared = Branch(tuple(item for item in outlines if not isinstance(item, BranchSum)))
    choices = itertools.product(*(item.branches for item in outlines if isinstance(item, BranchSum)))
    branches, window = [functools.reduce(Branch.__mul__, choice) for choice in choices], box_of(grid)
    pairs = itertools.combinations_with_replacement(branches, 2) if squared else zip(branches, branches, strict=True)
    places, terms = [torch.zeros(0, dtype=torch.long)], [real([], device)]
    for first, second in pairs:
        box = common(list(filter(None, (window, shared.box, first.box, second.box))))
        if box is None or any(low >= high for low, high in box):
            continue
        (x, columns), (y, rows) = map(_reached, grid.axes, box)
        factor = first.smooth_on(part := Grid.along(x, y), device)
        if first is second:
            term = draw((shared * first).outlines, part, squared) * (factor * factor.conj() if squared else factor)
        else:
            cross = _cross_term(shared.outlines, first.outlines, second.outlines, part, draw)
            term = 2 * cross * factor * second.smooth_on(part, device).conj()
        places.append((rows[:, None] * grid.samples[0] + columns).flatten())
        terms.append((term.real if squared else term).expand(*term.shape[:-2], *part.shape).flatten(-2))
    batch = np.broadcast_shapes(*(term.shape[:-1] for term in terms))
    values = torch.cat([term.expand(*batch, -1) for term in terms], -1)
    picture = values.new_zeros(*batch, math.prod(grid.shape)).index_add(-1, torch.cat(places).to(device), values)
    return picture.view(*batch, *grid.shape)


def _reached(axis: Axis, ends: tuple[float, float]) -> tuple[Axis, Tensor]:
    """Return the part of a planned axis over which the edges within an interval ring, and its samples' indices."""
    assert axis.band is not None
    low, high = (
        (end + side * axis.band.margin - axis.first) / axis.pitch for end, side in zip(ends, (-1, 1), strict=True)
    )
    start, stop = min(max(math.floor(low), 0), axis.samples - 1), min(max(math.ceil(high), 0) + 1, axis.samples)
    return dataclasses.replace(axis.part(start, stop), band=axis.band), torch.arange(start, stop)


def _cross_term(
    shared: Sequence[Outline],
    first: Sequence[Outline],
    second: Sequence[Outline],
    grid: Grid,
    draw: Callable[..., Tensor],
) -> Tensor:
    """Return the band-limited |shared|² · first · second*."""
    if all(item._is_binary() for item in (*first, *second)):
        return draw([*shared, *first, *second], grid, True)
    if any(isinstance(item, Tiles) for item in shared):
        raise ArgumentError(
            "branches of masks that overlap cannot share the plane of a wide device. Put them on a plane of their own"
        )

    def changed(item: Outline, change: Callable[[Tensor], Tensor]) -> Outline:
        return dataclasses.replace(item, values=change(item.values)) if hasattr(item, "values") else item  # type: ignore[call-arg]

    kept = [item for item in shared if not isinstance(item, SingularPhase)]
    powers = [changed(item, lambda values: squared_magnitude(values + 0j)) for item in kept]
    return draw([*powers, *first, *(changed(item, torch.conj_physical) for item in second)], grid, False)
