"""Unions and differences of many shapes as one outline, and segments that each have their own phase.

Each side of a polygon, and each half of an ellipse, is an *edge* that rises from (x0, y0) to (x1, y1):
    x = x0 + (x1 − x0)·t + 2·bulge·√(t·(1 − t)),  t = (y − y0) / (y1 − y0).
Along a line of constant y, each edge adds its sign to the number of shapes that cover the line.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from optisys.fields.boxes import Box, around
from optisys.fields.outlines import ENDLESS, ScannedShape
from optisys.numerics.arithmetic import phasor, root
from optisys.numerics.tensors import real, span
from optisys.numerics.transforms import constant
from optisys.runtime.cache import cached

OPEN, BLOCKED, FIRST_SHIFTED = 0, 1, 2

Family = tuple[Tensor, Tensor, int]
"""Copies of one shape: its edges, [edge, (x0, y0, x1, y1, bulge, sign)]; their places, [copy, (x, y)]; its role."""


def polygon_edges(corners: Tensor) -> Tensor:
    """Return the edges of a polygon, [corner, (x, y)], whose sides do not cross."""
    following = corners.roll(-1, 0)
    is_rising = (following[:, 1:] > corners[:, 1:]).detach()
    area = (corners[:, 0] * following[:, 1] - corners[:, 1] * following[:, 0]).sum().detach()
    ends = torch.where(is_rising, torch.cat([corners, following], 1), torch.cat([following, corners], 1))
    return torch.cat([ends, torch.zeros_like(ends[:, :1]), torch.where(is_rising, -area.sign(), area.sign())], 1)


def ellipse_edges(a: Tensor, b: Tensor, angle: Tensor) -> Tensor:
    """Return the edges of an ellipse with these half axes, turned about the origin."""
    top = torch.hypot(a * angle.sin(), b * angle.cos())
    lean = (a**2 - b**2) * angle.sin() * angle.cos() / top
    return torch.stack([torch.stack([-lean, -top, lean, top, -sign * a * b / top, real(sign)]) for sign in (1, -1)])


class _Table(NamedTuple):
    """All the edges, with their roles and the numbers of their copies, and a last one that no line meets.

    Attributes:
        levels: the ascending y at which edges end.
        met: the edges below the first level, between each two, and above the last, [level + 1, n].
    """

    edges: Tensor
    roles: Tensor
    copies: Tensor
    levels: Tensor
    met: Tensor

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self)

    def met_at(self, y: Tensor) -> Tensor:
        """Return the edges that each line, [line], meets."""
        return self.met[torch.searchsorted(self.levels, constant(y).contiguous())]

    def positions(self, met: Tensor, y: Tensor) -> Tensor:
        x0, y0, x1, y1, bulge, _ = self.edges[met].unbind(-1)
        along = ((y - y0) / (y1 - y0)).clamp(0, 1)
        return x0 + (x1 - x0) * along + 2 * bulge * root(along * (1 - along))


@cached
def _table(families: tuple[Family, ...]) -> _Table:
    edges, roles, copies = [], [], []
    for own, places, role in families:
        edges.append((own + torch.nn.functional.pad(places.repeat(1, 2), (0, 2))[:, None]).flatten(0, 1))
        copies.append(torch.arange(len(places)).repeat_interleave(len(own)))
        roles.append(torch.full_like(copies[-1], role))
    low, high = constant(torch.cat(edges))[:, 1:4:2].unbind(-1)
    levels = torch.cat([low, high]).unique()
    first, stop = (torch.searchsorted(levels, end.contiguous()) + 1 for end in (low, high))
    edge = torch.arange(len(low)).repeat_interleave(stop - first)
    stretch, order = (first[edge] + torch.arange(len(edge)) - torch.searchsorted(edge, edge)).sort(stable=True)
    rank = torch.arange(len(edge)) - torch.searchsorted(stretch, stretch)
    met = torch.full((len(levels) + 1, int(rank.max()) + 1), len(low)).index_put_((stretch, rank), edge[order])
    unmet, none = real([[ENDLESS, 0, ENDLESS, 1, 0, 0]]), torch.zeros(1, dtype=torch.long)
    return _Table(torch.cat([*edges, unmet]), torch.cat([*roles, none]), torch.cat([*copies, none]), levels, met)


@dataclass(frozen=True)
class Overlay(ScannedShape):
    """The union of the open shapes, or the whole plane if there are none, less that of the blocked ones.

    Attributes:
        phases: that the union of each shifted role adds.
        pitch: of the finest lattice of shapes; infinite if there is none.
    """

    families: tuple[Family, ...]
    phases: Tensor
    pitch: float

    def breaks(self) -> Tensor:
        return _table(self.families).edges[:-1, 1:4:2].flatten()

    def crossings(self, y: Tensor) -> tuple[Tensor, Tensor]:
        x, signs, roles, _ = self.met(y)
        counts = signs[..., None] * (roles[..., None] == torch.arange(FIRST_SHIFTED + len(self.phases)))
        is_within = torch.nn.functional.pad(counts.cumsum(-2), (0, 0, 1, 0)) > 0.5
        values = ((is_within[..., OPEN] | self._is_clear_outside()) & ~is_within[..., BLOCKED]).double()
        return x, values * phasor(is_within[..., FIRST_SHIFTED:].double() @ self.phases) if len(self.phases) else values

    def met(self, y: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Return for lines, [line, 1], the ascending x of the edges, and their signs, roles and copies."""
        table = _table(self.families)
        x, order = table.positions(met := table.met_at(y[:, 0]), y).sort(-1)
        met = met.gather(-1, order)
        return x, constant(table.edges[:, 5])[met], table.roles[met], table.copies[met]

    def tracks(self, y: Tensor) -> Tensor:
        table = _table(self.families)
        return table.positions(table.met_at(y.mean(-1))[:, None], y[..., None])

    def _box(self) -> Box | None:
        boxes = [_box_of(family) for family in self.families if family[2] == OPEN]
        return around(boxes) if boxes else None

    def _edges(self) -> Box:
        return self._box() or around(list(map(_box_of, self.families)))

    def _is_clear_outside(self) -> bool:
        return all(role != OPEN for _, _, role in self.families)

    def _is_binary(self) -> bool:
        return not len(self.phases)

    def _finest(self) -> tuple[float, float]:
        return self.pitch, self.pitch


@dataclass(frozen=True)
class Facets(ScannedShape):
    """Copies of one shape that do not touch, each with the factor value·exp(i·slope·(x − its place)).

    As a `ScannedShape` it has the values alone.

    Attributes:
        values: of magnitude one, [..., facet].
        slopes: in rad/m, [..., facet, (x, y)].
    """

    family: Family
    pitch: float
    values: Tensor
    slopes: Tensor
    _member_axes: ClassVar[dict[str, int]] = {"values": 1, "slopes": 2}

    @property
    def openings(self) -> Overlay:
        return Overlay((self.family,), real([]), self.pitch)

    def breaks(self) -> Tensor:
        return self.openings.breaks()

    def crossings(self, y: Tensor) -> tuple[Tensor, Tensor]:
        x, signs, _, copies = self.openings.met(y)
        return x, torch.nn.functional.pad(self.values.cpu()[copies] * (signs > 0), (1, 0))

    def _box(self) -> Box:
        return _box_of(self.family)

    def _is_binary(self) -> bool:
        return False

    def _finest(self) -> tuple[float, float]:
        return self.pitch, self.pitch


def _box_of(family: Family) -> Box:
    edges, places = constant(family[0]), family[1]
    half = torch.hypot((edges[:, 2] - edges[:, 0]) / 2, edges[:, 4])
    ends: list[Any] = [span((edges[:, 0] + edges[:, 2]) / 2 + half * real([[-1], [1]])), span(edges[:, 1:4:2])]
    x, y = (tuple(map(math.fsum, zip(own, span(at), strict=True))) for own, at in zip(ends, places.mT, strict=True))
    return (x[0], x[1]), (y[0], y[1])
