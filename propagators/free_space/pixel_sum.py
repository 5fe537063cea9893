"""The Rayleigh-Sommerfeld integral from uniform pixels to points of their own pitch, with every diffraction order.

Each pixel sends the same wave: the point kernel times the pixel's own far field. So the step is a convolution on the
pixels' lattice, however steep its light. The source has 2 × 2 samples in each pixel, which give the mean of the light
there and its two slopes.
"""

import itertools
import math
from collections.abc import Iterator

import torch
from torch import Tensor

from optisys import Grid, LengthPair
from optisys.numerics.allocation import in_blocks
from optisys.plugin import Axis, Layout, Light, span, split_pair

from ..linear.convolution import AxisPair, convolution
from ..linear.operators import Operator, X, Y
from .geometry import Geometry, geometries
from .kernels import point_kernel
from .method import Design, Method
from .padded import Mixer


class PixelSum(Method):
    """The step from pixels whose open part has the size `opening`, in m. With no `slopes`, each is evenly lit."""

    def __init__(self, opening: LengthPair, error: float, slopes: bool = True) -> None:
        super().__init__()
        self.opening, self.error, self.slopes = opening, error, slopes

    def design(self, geometry: Geometry) -> Design:
        samples, costs = math.prod(pair.length for pair in _pairs(geometry, None)), geometry.costs
        terms = 3 if self.slopes else 1
        return Design("pixel sum", self.error, terms * samples * (4 * costs.fft + costs.kernel), 48.0 * terms * samples)

    def operator(self, geometry: Geometry, route: None, mixer: Mixer | None) -> Operator:
        x, y = (span(side)[0] / 2 for side in split_pair(self.opening))
        return _Terms({slope: _convolution(geometry, (x, y), slope) for slope in (None, *(X, Y) * self.slopes)})

    def aliasing_for(self, source: Layout, distance: Tensor, to: Grid) -> None:
        return None

    def measure_error(self, field: Light, distance: Tensor, result: Light) -> None:
        return None

    def _between_points(self, source: Layout, distance: Tensor, to: Grid) -> Iterator[tuple[Method, Grid]]:
        """Fringes are as fine as the source looks wide. A few more points keep a small window's rim sharp."""
        widest = max(1 / math.prod(item.scalars) for item in geometries(source, distance, to)[1])
        counts = (
            math.ceil(max(own.size * widest * axis.pitch + 0.3, (0.2 / (axis.samples * self.error)) ** 0.5))
            for own, axis in zip(source.grid.axes, to.axes, strict=True)
        )
        shifts = (
            Axis(count, axis.pitch / count).coordinates().tolist() for count, axis in zip(counts, to.axes, strict=True)
        )
        method = PixelSum(self.opening, self.error, slopes=False)  # the slopes' light is out of phase with the rest
        for x, y in itertools.product(*shifts):
            yield method, Grid.along(to.axes[0].shifted(x), to.axes[1].shifted(y))


class _Terms(Operator):
    """The sum of the convolutions of each pixel's sum, and of its differences along the axes that are their keys."""

    def __init__(self, terms: dict[int | None, Operator]) -> None:
        self.slopes, self.convolutions = list(terms), list(terms.values())

    def forward(self, data: Tensor) -> Tensor:
        return sum(step.forward(part) for step, part in zip(self.convolutions, self._parts(data), strict=True))  # type: ignore[return-value]

    def traced(self, data: Tensor) -> Tensor:
        return sum(step.traced(part) for step, part in zip(self.convolutions, self._parts(data), strict=True))  # type: ignore[return-value]

    def adjoint(self, data: Tensor) -> Tensor:
        total = 0
        for slope, step in zip(self.slopes, self.convolutions, strict=True):
            part = step.adjoint(data)
            for axis in (X, Y):
                part = torch.stack([-part if axis == slope else part, part], axis).flatten(axis - 1, axis)
            total = total + part  # type: ignore[assignment]
        return total  # type: ignore[return-value]

    def _parts(self, data: Tensor) -> Iterator[Tensor]:
        for slope in self.slopes:
            part = data
            for axis in (Y, X):
                low, high = part.unflatten(axis, (-1, 2)).unbind(axis)
                part = high - low if axis == slope else high + low
            yield part


def _pairs(geometry: Geometry, slope: int | None) -> list[AxisPair]:
    return [
        AxisPair(Axis(own.samples // 2, window.pitch, own.center), window, is_even=axis != slope)
        for axis, own, window in zip((X, Y), geometry.source.axes, geometry.window.axes, strict=True)
    ]


def _convolution(geometry: Geometry, halves: tuple[float, float], slope: int | None) -> Operator:
    def kernel(x: Tensor, y: Tensor) -> Tensor:
        inverse = (x**2 + y**2 + geometry.depth**2).rsqrt()
        across, up = (
            _far_field(geometry.wavenumber * half, offset * inverse, half * inverse, 4 * half / pitch * (axis == slope))
            for axis, offset, half, pitch in zip((X, Y), (x, y), halves, geometry.window.pitch, strict=True)
        )
        return point_kernel(geometry, x, y) * geometry.directed(across * up)

    x, y = _pairs(geometry, slope)
    return convolution(
        x,
        y,
        lambda x, y: in_blocks(lambda part: kernel(part[:, None], y), x, 4 * len(y)),
        geometry.cast,
        geometry.device,
    )


def _far_field(size: Tensor, sine: Tensor, angle: Tensor, slope: float) -> Tensor:
    """Return the mean over −1 < ξ < 1 of exp(−i·size·sine·ξ): times slope·ξ, or else times the kernel's curvature.

    `size` is k times the pixel's half width, and `angle` that half width over the distance. The means are spherical
    Bessel functions, and the curvature is taken to first order.
    """
    turn = size * sine + 1e-30
    j0 = turn.sin() / turn
    j1_over_turn = torch.where(turn.abs() < 1e-3, 1 / 3, (j0 - turn.cos()) / turn**2)
    if slope:
        return -1j * slope * turn * j1_over_turn
    return torch.complex(j0, size * angle / 2 * (1 - sine**2) * (j0 - 2 * j1_over_turn))
