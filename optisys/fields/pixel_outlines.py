"""Pixels that are more than upright, uniform and scalar, and how each kind is drawn by way of those that are."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.fft
import torch
from torch import Tensor

from optisys.fields.boxes import Box
from optisys.fields.grid import Axis, Grid
from optisys.fields.outlines import Cells, Outline, SingularPhase, Tiles
from optisys.numerics.arithmetic import phasor, ratio, root, squared_magnitude
from optisys.numerics.fourier_points import series_at
from optisys.numerics.tapers import sinc_kernel
from optisys.numerics.tensors import over_plane, real, span
from optisys.numerics.transforms import constant
from optisys.runtime.memory import require_memory

_MOST_PARTS = 48


@dataclass(frozen=True)
class JonesCells(Outline):
    """Upright pixels whose values are Jones matrices, [..., 2, 2, y, x]. A plane has one such outline at most."""

    cells: Cells

    def _box(self) -> Box:
        return self.cells._box()

    def _finest(self) -> tuple[float, float]:
        return self.cells._finest()

    def _is_binary(self) -> bool:
        return False

    def followed_by(self, matrix: Tensor) -> "JonesCells":
        """Return them with one matrix, [..., 2, 2, 1, 1], behind all."""
        values = self.cells.values
        product = (matrix.to(values).unsqueeze(-3) * values.unsqueeze(-5)).sum(-4)
        return JonesCells(dataclasses.replace(self.cells, values=product))

    def for_light(self, coherency: Tensor, grid: Grid) -> Cells:
        """Return scalar pixels that pass as much of some light, whose ⟨E·E†⟩ on a grid is [..., 2, 2, y, x]."""
        cells = self.cells
        for dimension, axis, middles in zip(
            (-1, -2), grid.axes, (cells.left + cells.right, cells.bottom + cells.top), strict=True
        ):
            nearest = ((constant(middles).flatten()[: middles.shape[-1]] / 2 - axis.first) / axis.pitch).round().long()
            coherency = coherency.index_select(dimension, nearest.clamp(0, axis.samples - 1).to(coherency.device))
        matrix = cells.values.to(coherency)
        passed = torch.einsum("...ijyx,...jkyx,...ikyx->...yx", matrix, coherency, matrix.conj()).real
        return dataclasses.replace(
            cells, values=root(ratio(passed, coherency.diagonal(0, -4, -3).sum(-1).real).clamp(min=0))
        )

    def drawn(self, draw: Callable[[Outline], Tensor], squared: bool) -> Tensor:
        """Return the matrix J, [..., 2, 2, y, x], or J†J, from what `draw` makes of scalar pixels or their squares."""

        def picture(values: Tensor) -> Tensor:
            return draw(dataclasses.replace(self.cells, values=values)) + 0j

        if squared:  # the transmittances of four states fix a Hermitian matrix
            from_x, from_y = self.cells.values.unbind(-3)
            x, y, slanted, circular = (
                picture(root(squared_magnitude(light).sum(-3)))
                for light in (from_x, from_y, from_x + from_y, from_x + 1j * from_y)
            )
            mixed = (slanted - x - y - 1j * (circular - x - y)) / 2
            entries = [x, mixed, mixed.conj(), y]
        else:
            entries = [picture(values) for values in self.cells.values.flatten(-4, -3).unbind(-3)]
        return torch.stack(entries, -3).unflatten(-3, (2, 2))  # type: ignore[no-any-return]


def has_matrix(outlines: Sequence[Outline]) -> bool:
    """Whether the drawing of some outlines is a Jones matrix at each point."""
    return any(isinstance(item, JonesCells) for item in outlines)


@dataclass(frozen=True)
class TurnedCells(Outline):
    """Uniform pixels, [..., y, x], of some width and height, centred on (x, y) and turned. They are drawn alone."""

    values: Tensor
    width: Tensor
    height: Tensor
    x: Tensor
    y: Tensor
    angle: Tensor
    _member_axes: ClassVar[dict[str, int]] = {"values": 2, "width": 0, "height": 0, "x": 0, "y": 0, "angle": 0}

    def _box(self) -> Box:
        sides = self.width * self.values.shape[-1], self.height * self.values.shape[-2]
        return Outline.rectangle(sides, (self.x, self.y), self.angle)._box()  # type: ignore[return-value]

    def _finest(self) -> tuple[float, float]:
        return (min(span(self.width)[0], span(self.height)[0]),) * 2

    def _is_binary(self) -> bool:
        return False

    def _value_at(self, x: Tensor, y: Tensor) -> Tensor:
        x, y, cosine, sine = x - self.x, y[:, None] - self.y, self.angle.cos(), self.angle.sin()
        rows, columns = self.values.shape
        column = ((x * cosine + y * sine) / self.width + columns / 2).floor().long().clamp(-1, columns)
        row = ((y * cosine - x * sine) / self.height + rows / 2).floor().long().clamp(-1, rows)
        return torch.nn.functional.pad(self.values.cpu(), (1, 1, 1, 1))[row + 1, column + 1]

    def drawn(self, grid: Grid, device: torch.device, squared: bool) -> Tensor:
        """Return their picture, [..., y, x], from their exact spectrum at the harmonics of a period that holds them."""
        (left, fx, along_x), (bottom, fy, along_y) = map(_period, grid.axes, self._box())
        require_memory(150.0 * len(fx) * len(fy), device, "these turned pixels")
        fx, fy = fx.to(device), fy.to(device)[:, None]
        width, height, x, y, angle = (
            over_plane(item, device) for item in (self.width, self.height, self.x, self.y, self.angle)
        )
        u, v = (fx * angle.cos() + fy * angle.sin()) * width, (fy * angle.cos() - fx * angle.sin()) * height
        values, (rows, columns) = self.values.to(device), self.values.shape[-2:]
        error = min(axis.band.error for axis in grid.axes if axis.band) / 10
        spectrum = series_at(squared_magnitude(values + 0j) if squared else values, -u, -v, error)
        turns = fx * (left - x) + fy * (bottom - y) - u * (1 - columns % 2) / 2 - v * (1 - rows % 2) / 2
        spectrum = spectrum * phasor(2 * math.pi * turns) * (torch.sinc(u) * torch.sinc(v) * width * height)
        picture = torch.fft.ifft2(spectrum * torch.outer(along_y, along_x).to(device), norm="forward")
        picture = picture[..., : 2 * grid.shape[0] : 2, : 2 * grid.shape[1] : 2]
        return picture.real if squared else picture  # type: ignore[no-any-return]


def _period(axis: Axis, ends: tuple[float, float]) -> tuple[float, Tensor, Tensor]:
    """Return an axis's first point, harmonics up to its sampling rate, and its kernel's spectrum over the period.

    The period is so long that no copy of what lies between `ends` shows on the axis.
    """
    assert axis.band is not None
    reach = axis.band.margin / axis.pitch
    length = max(axis.last - ends[0], ends[1] - axis.first, axis.size) / axis.pitch + 2 * reach + 2
    count = 2 * scipy.fft.next_fast_len(math.ceil(length))
    cycles = torch.fft.fftfreq(count, dtype=torch.float64)
    kernel = torch.fft.fft(sinc_kernel(cycles * count / 2, reach, axis.band.error)).real
    return axis.first, cycles * 2 / axis.pitch, kernel / (count * axis.pitch)


@dataclass(frozen=True)
class ShadedCells(Cells):
    """Pixels of magnitude 1 whose phase changes smoothly within each. As `Cells` it is a rough stand-in for planning.

    Attributes:
        openings: the pixels, with the value 1.
        shade: takes places within an opening, [n], from −1 to 1. It gives the values there, [..., n·rows, n·columns].
        sharpest: gives likewise the values along the pixels that change the most, [case, n].
    """

    openings: Cells
    shade: Callable[[Tensor], Tensor]
    sharpest: Callable[[Tensor], Tensor]

    def refined(self, grid: Grid) -> Cells:
        """Return uniform parts of the pixels that have the same spectrum within a planned grid's band."""
        pixels, error = self.openings, min(axis.band.error for axis in grid.axes if axis.band)
        sides = (pixels.left, pixels.right), (pixels.bottom, pixels.top)
        cycles = max(span(high - low)[1] / pitch / 2 for (low, high), pitch in zip(sides, grid.pitch, strict=True))
        exact = self._sharpest_spectrum(_MOST_PARTS, cycles)
        counts = (n for n in range(2, _MOST_PARTS) if (self._sharpest_spectrum(n, cycles) - exact).abs().max() < error)
        nodes, borders, matching = _parts(count := next(counts, _MOST_PARTS))
        require_memory(80.0 * self.values.numel() * (count / 3) ** 2, self.values.device, "pixels with crosstalk")
        values = self.shade(nodes)
        for _ in range(2):
            values = (values.unflatten(-1, (-1, count)) @ matching.mT.to(values)).flatten(-2).mT
        ends = (
            torch.lerp(low[..., None], high[..., None], (part + 1) / 2).flatten(-2)
            for low, high in sides
            for part in (borders[:-1], borders[1:])
        )
        return Cells(*ends, values)  # type: ignore[call-arg]

    def _sharpest_spectrum(self, count: int, cycles: float) -> Tensor:
        nodes, borders, matching = _parts(count)
        turns, halves = torch.linspace(-cycles, cycles, 9, dtype=torch.float64)[:, None], borders.diff() / 2
        waves = phasor(math.pi * turns * (borders[:-1] + halves)) * halves * torch.sinc(turns * halves)
        return waves @ (matching + 0j) @ self.sharpest(nodes).mT


def _parts(count: int) -> tuple[Tensor, Tensor, Tensor]:
    """Return Gauss's nodes from −1 to 1, the borders of a part about each, and a matrix between the two.

    That turns a function's values at the nodes into those of uniform parts with its first `count` moments.
    """
    nodes, borders, matching = map(real, _matching(count))
    return nodes, borders, matching


@functools.lru_cache(maxsize=_MOST_PARTS)
def _matching(count: int) -> list[list[float]]:
    legendre = np.polynomial.legendre
    nodes, weights = legendre.leggauss(count)
    borders = np.concatenate([[0.0], weights.cumsum()]) - 1
    moments = np.diff(legendre.legval(borders, legendre.legint(np.eye(count))))
    matching = np.linalg.solve(moments, legendre.legvander(nodes, count - 1).T * weights)
    return [part.tolist() for part in (nodes, borders, matching)]


def has_values(outline: Outline) -> bool:
    """Whether an outline is a scalar pattern that can be cut along a line, or multiplied by others as geometry."""
    return not isinstance(outline, SingularPhase | Tiles | JonesCells | TurnedCells)
