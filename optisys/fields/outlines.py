"""The hard edges of an element, as geometry: a transmission that is constant between them."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from optisys.fields.boxes import Box
from optisys.fields.grid import Grid
from optisys.numerics.arithmetic import root
from optisys.numerics.tensors import real, span, split_pair
from optisys.numerics.transforms import constant, is_varied
from optisys.runtime.errors import ArgumentError

ENDLESS = 1e15
"""Metres: the size of what has no end."""

LEAST_SLOPE = 1e-8
"""That of an edge which may turn. Lines of constant y never cross a level edge, and would miss its derivative."""


@dataclass(frozen=True)
class Outline:
    """A discontinuous factor of a transmission, which a system with no grids samples from its exact spectrum.

    Make one by the static methods. Lengths are in metres, and may be tensors that are trained or hold a batch.
    An element returns its outlines in a `Continuum`, so that its edges are right on samples that do not resolve them.

    Example:
        >>> class Pinhole(osy.ThinElement):
        ...     def continuum(self, layout):
        ...         return osy.plugin.Continuum(outlines=(osy.plugin.Outline.ellipses([(1e-3, 1e-3)], [1, 0]),))
        >>> system = osy.System("500 nm").add("beam", el.Gaussian("0.5 mm")).add("hole", Pinhole())
        >>> result = system.add("end", el.Detector()).connect("beam", "hole").connect("hole", "end")()
        >>> round(float(result.metrics["end"]["power"]), 3)  # 1 − e⁻²
        0.865
    """

    _member_axes: ClassVar[dict[str, int]] = {}

    @staticmethod
    def ellipses(sizes: Any, values: Any, center: Any = (0.0, 0.0), rotation: Any = 0.0) -> "Outline":
        """Return nested ellipses: diameters, [..., n, (x, y)] or a list, and n + 1 values, from the inside out."""
        pairs = sizes.unbind(-1) if isinstance(sizes, Tensor) else zip(*map(split_pair, sizes), strict=True)
        widths, heights = map(_stacked, pairs)
        return Ellipses(widths / 2, heights / 2, _stacked(values), *_place(center, rotation))

    @staticmethod
    def polygon(corners: Tensor, center: Any = (0.0, 0.0), rotation: Any = 0.0) -> "Outline":
        """Return an opening through corners, [..., corner, (x, y)], whose sides do not cross."""
        x_center, y_center, angle = (part[..., None] for part in _place(center, rotation))
        (x, y), cosine, sine = real(corners, "cpu").unbind(-1), angle.cos(), angle.sin()
        x, y = x * cosine - y * sine, x * sine + y * cosine
        return PolygonOutline(x_center + x, y_center + (y + LEAST_SLOPE * x if is_varied(y) else y))

    @staticmethod
    def rectangle(size: Any, center: Any = (0.0, 0.0), rotation: Any = 0.0) -> "Outline":
        """Return an opening with the sides (x, y)."""
        if not isinstance(rotation, Tensor) and rotation == 0:
            return Outline.pixels(torch.ones(1, 1, dtype=torch.float64), size, center)
        signs = real([[1, 1], [-1, 1], [-1, -1], [1, -1]]) / 2
        return Outline.polygon(signs * _stacked(split_pair(size))[..., None, :], center, rotation)

    @staticmethod
    def pixels(values: Tensor, pitch: Any, center: Any = (0.0, 0.0), fill: Any = 1.0) -> "Outline":
        """Return uniform pixels, [..., y, x], that are open over the fraction `fill` of each side; opaque outside."""
        ends = []
        for count, step, middle in zip(values.shape[::-1], split_pair(pitch), split_pair(center), strict=False):
            places = torch.arange(count, dtype=torch.float64) - (count - 1) / 2
            step, middle, half = (real(item, "cpu")[..., None] for item in (step, middle, fill / 2))
            ends += [middle + step * (places - half), middle + step * (places + half)]
        return Cells(*ends, values)  # type: ignore[call-arg]

    @staticmethod
    def stripes(borders: Tensor, values: Tensor, center: Any = (0.0, 0.0), rotation: Any = 0.0) -> "Outline":
        """Return stripes along their own y axis: `values`, [..., n], between ascending `borders`, [..., n + 1].

        It is opaque outside the first and the last.
        """
        x_center, y_center, angle = _place(center, rotation)
        if isinstance(rotation, Tensor) or min(abs(math.sin(rotation)), abs(math.cos(rotation))) > 1e-12:
            angle = angle + 2 * LEAST_SLOPE * (constant(angle.cos()).abs() < LEAST_SLOPE)
            return Stripes(borders, torch.nn.functional.pad(values, (1, 1)), x_center, y_center, angle)
        if math.sin(rotation) + math.cos(rotation) < 0:
            borders, values = -borders.flip(-1), values.flip(-1)
        is_upright, ends = abs(math.cos(rotation)) > 0.5, (real([-ENDLESS]), real([ENDLESS]))
        borders = borders + (x_center if is_upright else y_center)[..., None]
        if is_upright:
            return Cells(borders[..., :-1], borders[..., 1:], *ends, values[..., None, :])
        return Cells(*ends, borders[..., :-1], borders[..., 1:], values[..., None])

    @staticmethod
    def endless(within: Callable[[Box], "Outline"]) -> "Outline":
        """Return an infinite pattern, such as a grating. `within` takes a box, and returns the outline inside it."""
        return EndlessPattern(within)

    @staticmethod
    def cusp(transmission: Callable[[Tensor, Tensor], Tensor], center: Any, turns: float = 0.0) -> "Outline":
        """Return a `transmission` of x and y that is smooth except at `center`, as a vortex of charge `turns` is."""
        return Cusp(transmission, *_place(center, 0.0)[:2], turns)

    @staticmethod
    def creases(
        profiles: Sequence[Callable[[Tensor], Tensor]], breaks: Sequence[Tensor], frequency: float
    ) -> "Outline":
        """Return a separable phase factor f(x)·g(y) with kinks. Each profile maps [point] to [..., point].

        Each is smooth between its ascending `breaks`, where its local frequency is at most `frequency` in cycles/m,
        and zero outside them. Give that rectangle among the outlines too.
        """
        return Creases(tuple(profiles), tuple(breaks), frequency)

    @staticmethod
    def tiles(
        rule: Callable[..., tuple[Tensor | None, Tensor]],
        inputs: Sequence[Tensor],
        cells: Grid,
        carrier: Callable[[Tensor, Tensor], Tensor] | None = None,
        keeps_power: bool = False,
    ) -> "Outline":
        """Return uniform cells that are too many to hold, and are drawn one tile at a time. It is opaque outside them.

        Args:
            rule: gives the amplitude, or `None` for 1, and the phase, [..., y, x], from x, [1, x], y, [y, 1], and the
                `inputs`. It and `carrier` must compare equal whenever they give the same, as frozen dataclasses do.
            inputs: all the tensors that it reads. Those of the cells' shape are cut to the tile.
            cells: their centres. Give their rectangle, or a stop within it, among the outlines too.
            carrier: a phase of x and y that is taken out of the cells, since the element's `smooth` applies it.
            keeps_power: whether every amplitude is 1.
        """
        return Tiles(rule, tuple(inputs), cells, carrier, keeps_power)

    def _box(self) -> Box | None:
        """Return the box outside which it is opaque, if there is one."""
        return None

    def _within(self, box: Box) -> "Outline":
        """Return it with any endless pattern made for a box."""
        return self

    def _edges(self) -> Box | None:
        """Return the box that holds all its edges, if there is one."""
        return self._box()

    def _is_clear_within(self, box: Box) -> bool:
        """Whether it is surely 1 all over a box."""
        return False

    def _is_clear_outside(self) -> bool:
        """Whether it is surely 1 outside its `_edges`."""
        return False

    def _is_rim(self) -> bool:
        """Whether it is one plain opening or obstruction, which has `_clearances`."""
        return False

    def _clearances(self, x: Tensor, y: Tensor) -> list[Tensor]:
        """Return for each edge a smooth function that is above zero on its open side, at any points."""
        raise NotImplementedError

    def _is_binary(self) -> bool:
        """Whether it is surely its own squared magnitude."""
        values = getattr(self, "values", real(1.0))
        is_few = values.is_cpu and values.numel() < 4096 and not (values.is_complex() or is_varied(values))
        return is_few and bool(constant(values * (1 - values) == 0).all())

    def _is_even_along(self, axis: int) -> bool:
        """Whether it is surely the same all along x (0) or y (1), as an upright slit is."""
        return False

    def _finest(self) -> tuple[float, float]:
        """Return the least pitch of its pixels along x and y; infinite if it has none."""
        return math.inf, math.inf

    def _at(self, x: Tensor, y: Tensor) -> Tensor:
        """Return its magnitude on the lines y, [line], at the points x, [line, point]. It has no batch."""
        return self._value_at(x, y).abs()

    def _value_at(self, x: Tensor, y: Tensor) -> Tensor:
        """Return its values there; 1 for a pure phase."""
        return torch.ones_like(x)

    def _mean_at(self, x: Tensor, y: Tensor, width: float, height: float, squared: bool) -> Tensor:
        """Return its mean, or that of its squared magnitude, over a small rectangle about each of those points."""
        return self._at(x, y) ** 2 if squared else self._value_at(x, y)

    def _batch(self) -> tuple[int, ...]:
        shapes = (getattr(self, name).shape[: -axes or None] for name, axes in self._member_axes.items())
        return np.broadcast_shapes(*shapes)

    def _member(self, batch: tuple[int, ...], index: tuple[int, ...]) -> Self:
        def picked(values: Tensor, axes: int) -> Tensor:
            return values.expand((*batch, *values.shape[values.ndim - axes :]))[index]

        parts: dict[str, Any] = {name: picked(getattr(self, name), axes) for name, axes in self._member_axes.items()}
        return dataclasses.replace(self, **parts)


@dataclass(frozen=True)
class Cells(Outline):
    """Upright rectangles: the two ends of each column and of each row, and the values, [..., y, x]."""

    left: Tensor
    right: Tensor
    bottom: Tensor
    top: Tensor
    values: Tensor
    _member_axes: ClassVar[dict[str, int]] = {"left": 1, "right": 1, "bottom": 1, "top": 1, "values": 2}

    def _box(self) -> Box:
        return (span(self.left)[0], span(self.right)[1]), (span(self.bottom)[0], span(self.top)[1])

    def _is_clear_within(self, box: Box) -> bool:
        ends = zip((self.left, self.bottom), (self.right, self.top), box, strict=True)
        return (
            self.values.numel() == 1
            and bool(constant(self.values == 1).all())
            and not is_varied(self.values)
            and all(span(low)[1] < first and last < span(high)[0] for low, high, (first, last) in ends)
        )

    def _is_rim(self) -> bool:
        return self.values.numel() == 1 and self._is_binary() and bool(self.values.all())

    def _clearances(self, x: Tensor, y: Tensor) -> list[Tensor]:
        left, right, bottom, top = (end.reshape(()) for end in (self.left, self.right, self.bottom, self.top))
        return [x - left, right - x, y - bottom, top - y]

    def _is_even_along(self, axis: int) -> bool:
        return self._box()[axis] == (-ENDLESS, ENDLESS) and self.values.shape[-1 - axis] == 1

    def _mean_at(self, x: Tensor, y: Tensor, width: float, height: float, squared: bool) -> Tensor:
        if self.values.numel() > 1:
            return super()._mean_at(x, y, width, height, squared)
        across = _past(x, self.left, width) - _past(x, self.right, width)
        up = _past(y[:, None], self.bottom, height) - _past(y[:, None], self.top, height)
        return across * up * (self.values.cpu().abs() ** 2 if squared else self.values.cpu())

    def _value_at(self, x: Tensor, y: Tensor) -> Tensor:
        (column, in_column), (row, in_row) = cell_at(x, self.left, self.right), cell_at(y, self.bottom, self.top)
        return self.values.cpu()[row[:, None], column] * (in_column & in_row[:, None])

    def _finest(self) -> tuple[float, float]:
        x, y = (span(ends.diff())[0] if ends.shape[-1] > 1 else math.inf for ends in (self.left, self.bottom))
        return x, y


@dataclass(frozen=True)
class ScannedShape(Outline):
    """An outline that is known by where its edges cross each line of constant y."""

    def breaks(self) -> Tensor:
        """Return the y at which an edge begins, ends or turns back."""
        raise NotImplementedError

    def crossings(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """Return for lines, [line, 1], the ascending x of the edges, [line, n], and the values between, [line, n + 1].

        An edge that a line does not meet has no jump, and stays where it was last met.
        """
        raise NotImplementedError

    def tracks(self, y: Tensor) -> Tensor:
        """Return the x of the edges, [panel, line, n], on lines, [panel, line], that no break parts."""
        return self.crossings(y.reshape(-1, 1))[0].unflatten(0, y.shape)  # type: ignore[no-any-return]

    def _value_at(self, x: Tensor, y: Tensor) -> Tensor:
        edges, values = self.crossings(y[:, None])
        return values.gather(-1, torch.searchsorted(edges.detach().contiguous(), x.contiguous()))

    def _mean_at(self, x: Tensor, y: Tensor, width: float, height: float, squared: bool) -> Tensor:
        edges, values = self.crossings(y[:, None])
        values = values.abs() ** 2 if squared else values
        return values[:, :1] + (_past(x[..., None], edges[:, None], width) * values.diff()[:, None]).sum(-1)


@dataclass(frozen=True)
class Ellipses(ScannedShape):
    """Nested ellipses, by their half axes."""

    widths: Tensor
    heights: Tensor
    values: Tensor
    x: Tensor
    y: Tensor
    angle: Tensor
    _member_axes: ClassVar[dict[str, int]] = {"widths": 1, "heights": 1, "values": 1, "x": 0, "y": 0, "angle": 0}

    def breaks(self) -> Tensor:
        return self.y + torch.cat([-self._reaches()[1], self._reaches()[1]])

    def crossings(self, y: Tensor) -> tuple[Tensor, Tensor]:
        reach = self._reaches()[1]
        level = ((y - self.y) / reach).clamp(-1, 1)
        middle = self.x + level * (self.widths**2 - self.heights**2) * self.angle.sin() * self.angle.cos() / reach
        half = root((1 - level) * (1 + level)) * self.widths * self.heights / reach
        jumps = self.values[:-1] - self.values[1:]
        return _in_order(torch.cat([middle - half, middle + half], -1), torch.cat([jumps, -jumps]), self.values[-1])

    def rings(self, first: int, stop: int) -> "Ellipses":
        """Return the outline that has only `values[first:stop]`, each in its own ring, and is zero elsewhere."""
        edges, has_outside = slice(max(first - 1, 0), stop), stop >= len(self.values)
        values = torch.nn.functional.pad(self.values[first:stop], (int(first > 0), int(not has_outside)))
        return dataclasses.replace(self, widths=self.widths[edges], heights=self.heights[edges], values=values)

    def _finest(self) -> tuple[float, float]:
        return (span(self.widths.diff())[0],) * 2 if self.widths.shape[-1] > 2 else (math.inf,) * 2

    def _reaches(self) -> tuple[Tensor, Tensor]:
        cosine, sine = self.angle.cos()[..., None], self.angle.sin()[..., None]
        x, y = (((self.widths * a) ** 2 + (self.heights * b) ** 2).sqrt() for a, b in ((cosine, sine), (sine, cosine)))
        return x, y

    def _box(self) -> Box | None:
        return None if constant(self.values[..., -1]).any() else self._edges()

    def _is_clear_outside(self) -> bool:
        return bool(constant(self.values[..., -1] == 1).all())

    def _is_rim(self) -> bool:
        return self._is_binary() and self.values.flatten().tolist() in ([1, 0], [0, 1], [0, 1, 0])

    def _clearances(self, x: Tensor, y: Tensor) -> list[Tensor]:
        x, y, cosine, sine = x - self.x.reshape(()), y - self.y.reshape(()), self.angle.cos(), self.angle.sin()
        along, across = (x * cosine + y * sine).view(x.shape), (y * cosine - x * sine).view(x.shape)
        parts = zip(self.widths.flatten(), self.heights.flatten(), self.values.flatten().diff(), strict=True)
        return [jump * (root((along / a) ** 2 + (across / b) ** 2) - 1) for a, b, jump in parts]

    def _edges(self) -> Box:
        pairs = zip((self.x, self.y), self._reaches(), strict=True)
        x, y = ((span(middle - reach[..., -1])[0], span(middle + reach[..., -1])[1]) for middle, reach in pairs)
        return x, y

    def _is_clear_within(self, box: Box) -> bool:
        x, y = real(box[0]) - self.x[..., None], real(box[1]) - self.y[..., None]
        farthest = torch.hypot(x.abs().amax(-1), y.abs().amax(-1))
        is_inside = farthest < torch.minimum(self.widths, self.heights)[..., 0]
        return bool(constant(is_inside & (self.values[..., 0] == 1)).all())


@dataclass(frozen=True)
class PolygonOutline(ScannedShape):
    """An opening, by its corners."""

    x: Tensor
    y: Tensor
    _member_axes: ClassVar[dict[str, int]] = {"x": 1, "y": 1}

    def breaks(self) -> Tensor:
        return self.y

    def crossings(self, y: Tensor) -> tuple[Tensor, Tensor]:
        run, rise = self.x.roll(-1) - self.x, self.y.roll(-1) - self.y
        along = (y - self.y) / torch.where(rise == 0, 1, rise)
        jumps = -rise.sign() * (self.x * rise - self.y * run).sum().sign() * ((along > 0) & (along < 1))
        return _in_order(self.x + run * along.clamp(0, 1) * (rise != 0), jumps, real(0.0))

    def _box(self) -> Box:
        return span(self.x), span(self.y)


@dataclass(frozen=True)
class Stripes(ScannedShape):
    """Turned stripes: n borders across them, and the n + 1 values about those."""

    borders: Tensor
    values: Tensor
    x: Tensor
    y: Tensor
    angle: Tensor
    _member_axes: ClassVar[dict[str, int]] = {"borders": 1, "values": 1, "x": 0, "y": 0, "angle": 0}

    def breaks(self) -> Tensor:
        return self.borders[:0]

    def _finest(self) -> tuple[float, float]:
        return (span(self.borders.diff())[0],) * 2 if self.borders.shape[-1] > 2 else (math.inf,) * 2

    def crossings(self, y: Tensor) -> tuple[Tensor, Tensor]:
        x = self.x + (self.borders - (y - self.y) * self.angle.sin()) / self.angle.cos()
        values = self.values.expand(len(y), -1)
        return (x, values) if span(self.angle.cos())[0] > 0 else (x.flip(-1), values.flip(-1))


@dataclass(frozen=True)
class EndlessPattern(Outline):
    """A pattern that is made for the window that needs it."""

    within: Callable[[Box], Outline]

    def _within(self, box: Box) -> Outline:
        return self.within(box)


@dataclass(frozen=True)
class Tiles(Outline):
    """Cells that are worked out for one tile at a time."""

    rule: Callable[..., tuple[Tensor | None, Tensor]]
    inputs: tuple[Tensor, ...]
    cells: Grid
    carrier: Callable[[Tensor, Tensor], Tensor] | None
    keeps_power: bool

    def _box(self) -> Box:
        x, y = ((axis.center - axis.size / 2, axis.center + axis.size / 2) for axis in self.cells.axes)
        return x, y

    def _is_binary(self) -> bool:
        return False

    def _finest(self) -> tuple[float, float]:
        return self.cells.pitch

    def _value_at(self, x: Tensor, y: Tensor) -> Tensor:
        if not self.keeps_power:
            raise ArgumentError(
                "a detector cannot lie in the plane of a wide pillar metasurface. Move it along the beam"
            )
        return self.rectangle(self.cells.size, self.cells.center)._value_at(x, y)


@dataclass(frozen=True)
class SingularPhase(Outline):
    """A pure phase that is not smooth everywhere, but has no line of jumps. It is drawn by itself."""


@dataclass(frozen=True)
class Creases(SingularPhase):
    """A phase whose slope jumps along upright lines."""

    profiles: tuple[Callable[[Tensor], Tensor], ...]
    breaks: tuple[Tensor, ...]
    frequency: float


@dataclass(frozen=True)
class Cusp(SingularPhase):
    """A transmission with one singular point."""

    transmission: Callable[[Tensor, Tensor], Tensor]
    x: Tensor
    y: Tensor
    turns: float


def _past(middles: Tensor, edges: Tensor, width: float) -> Tensor:
    """Return the fraction of each interval that lies past an edge."""
    return ((middles - edges) / width + 0.5).clamp(0, 1)


def _in_order(x: Tensor, jumps: Tensor, outside: Tensor) -> tuple[Tensor, Tensor]:
    x, order = x.sort(-1)
    return x, outside + torch.nn.functional.pad(jumps.expand(x.shape).gather(-1, order).cumsum(-1), (1, 0))


def _stacked(numbers: Any) -> Tensor:
    if isinstance(numbers, Tensor):
        return numbers
    return torch.stack(torch.broadcast_tensors(*(real(number, "cpu") for number in numbers)), -1)


def _place(center: Any, rotation: Any) -> tuple[Tensor, Tensor, Tensor]:
    x, y = split_pair(center)
    return real(x, "cpu"), real(y, "cpu"), real(rotation, "cpu")


def cell_at(places: Tensor, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
    """Return the cell that each place is in, and whether it is in any. On an edge, the side after it counts."""
    index = torch.searchsorted(low.detach().contiguous(), places.detach().contiguous(), right=True) - 1
    return index.clamp(min=0), (index >= 0) & (places < high[index.clamp(min=0)])


def finite(outlines: Sequence[Outline], box: Box) -> list[Outline]:
    """Return outlines with each endless pattern made for a box."""
    for other in filter(None, (item._box() for item in outlines)):
        x, y = (
            (max(low, first), max(min(high, last), low, first))
            for (low, high), (first, last) in zip(box, other, strict=True)
        )
        box = x, y
    return [item._within(box) for item in outlines]
