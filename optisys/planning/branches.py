"""What the nodes of parallel branches do, once they stand in a row on one plane."""

import copy
import dataclasses
import functools
import math
from collections.abc import Sequence

import torch
from torch import Tensor

from optisys.contracts.continuum import Continuum
from optisys.contracts.element import continuum_of
from optisys.contracts.phase_sampling import Slope
from optisys.fields.branches import Branch, BranchSum, Factor
from optisys.fields.field import Field
from optisys.fields.grid import Grid
from optisys.fields.layout import Layout
from optisys.numerics.tensors import over_plane, real
from optisys.planning.bench import Bench


def continuum_at(bench: Bench, name: str, layout: Layout) -> Continuum | None:
    """Return a node's continuum. A node in a branch passes the light on, and their junction applies all branches."""
    node = bench.nodes[name]
    if node.joins:
        return summed_continuum(bench, node.joins, layout)
    continuum = Continuum() if node.branch else continuum_of(node.element, layout)
    is_asked = node.needs_power and continuum is not None and continuum.is_shown
    return dataclasses.replace(continuum, needs_power=True) if is_asked else continuum  # type: ignore[type-var]


def summed_continuum(bench: Bench, paths: Sequence[Sequence[str]], layout: Layout) -> Continuum:
    """Return the sum of some paths through thin elements. Its slope is a batch, of each path's within its opening."""
    # The copies keep their present values, for a field that is drawn only when a result is asked for it.
    elements = [[copy.copy(bench.nodes[name].element) for name in path] for path in paths]
    rows = [list(filter(None, (continuum_of(element, layout) for element in row))) for row in elements]
    branches = [functools.reduce(Branch.__mul__, (_as_branch(item, layout) for item in row), Branch()) for row in rows]

    def slope(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        slopes = [[item.slope for item in row if item.slope] for row in rows]
        found = [_slope_within(branch, own, x, y) for branch, own in zip(branches, slopes, strict=True)]
        along_x, along_y = (
            torch.stack(torch.broadcast_tensors(over_plane(layout.wavelength), x, y, *parts)[3:])
            for parts in zip(*found, strict=True)
        )
        return along_x, along_y

    def spread(error: float) -> tuple[float, float]:
        x, y = (max(sum(item.spread(error)[n] for item in row if item.spread) for row in rows) for n in range(2))
        return x, y

    return Continuum(
        outlines=(BranchSum(tuple(branches)),),
        slope=slope if any(item.slope for row in rows for item in row) else None,
        spread=spread if any(item.spread for row in rows for item in row) else None,
        detail=max(sum(item.detail for item in row) for row in rows),
    )


def _as_branch(continuum: Continuum, layout: Layout) -> Branch:
    def factor(grid: Grid) -> Tensor:
        assert continuum.smooth is not None
        blank = Field.zeros(layout.replace(grid=grid, batch_shape=(), is_vector=False))
        return continuum.smooth(blank.replace(torch.ones_like(blank.data))).data  # type: ignore[no-any-return]

    factors: tuple[Factor, ...] = (factor,) if continuum.smooth else ()
    return Branch(continuum.outlines, factors)


def _slope_within(branch: Branch, slopes: list[Slope], x: Tensor, y: Tensor) -> list[Tensor]:
    places = [at.clamp(*ends) for at, ends in zip((x, y), branch.box or ((-math.inf, math.inf),) * 2, strict=True)]
    found = [slope(*places) for slope in slopes]
    return [sum((real(parts[axis], "cpu") for parts in found), real(0.0)) for axis in range(2)]
