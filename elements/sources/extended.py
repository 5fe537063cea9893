"""A source with no spatial coherence, such as a lamp, an LED or an illuminated picture."""

import itertools
import math
from typing import Any

import scipy.special
import torch
from torch import Tensor

from optisys import Array, Element, Field, LengthPair, Power
from optisys.plugin import (
    ArgumentError,
    Axis,
    Continuum,
    Layout,
    ResourceError,
    constant,
    over_plane,
    phasor,
    real,
    root,
    span,
    split_pair,
)

from ..common.arguments import Box, SizePair
from ..common.coverage import Shape
from ..common.placement import box_around

_MOST_POINTS = 1_000_000
_STEEPEST = 0.9  # the sine up to which a point's light is followed


class ExtendedSource(Element):
    """A spatially incoherent Lambertian source, such as a lamp, an LED or an illuminated picture.

    Its points radiate independently, and their irradiances add. A cone of half angle θ receives the fraction sin²θ of
    the power. The sum over the points is a Gaussian quadrature that meets the system's tolerance, and only the
    directions that the system accepts are computed. So a stop or a detector's window must limit the light, and this
    node cannot have a grid. Its arguments cannot be batched.

    Args:
        shape: `square` or `circle`, for a uniform source.
        size: its side or its diameter, in m. A pair (x, y) makes a rectangle or an ellipse.
        values: in place of `shape` and `size`, the radiance of uniform pixels at any scale, [y, x]; or `{file: name}`.
        pitch: the spacing of those pixels in m, or (x, y).
        power: in W, into the whole half space.
        center: the position (x, y) of the source, in m.

    Example:
        >>> system = osy.System("500 nm").add("led", el.ExtendedSource("square", "10 um", power="1 W"))
        >>> system = system.add("diode", el.Detector(window="1 mm")).connect("led", "diode", "100 mm")
        >>> power = system().metrics["diode"]["power"]
        >>> print(f"{power * 1e6:.1f} µW")  # P·area / πz²
        31.8 µW
    """

    inputs = ()
    batched_arguments = ()

    def __init__(
        self,
        shape: Shape | None = None,
        size: SizePair = None,
        values: Array = None,
        pitch: SizePair = None,
        power: Power = 1.0,
        center: LengthPair = 0.0,
    ) -> None:
        super().__init__()
        if [item is None for item in (shape, size, values, pitch)] not in ([0, 0, 1, 1], [1, 1, 0, 0]):
            raise ArgumentError("an extended source needs either a shape and a size, or values and a pitch")
        if values is not None and (values.ndim != 2 or values.is_complex() or span(values)[0] < 0 or not values.any()):
            raise ArgumentError("values: expected radiances, [y, x], none negative and not all zero", "values")
        if any(real(item).ndim for item in (power, *split_pair(center), *split_pair(pitch if size is None else size))):
            raise ArgumentError("an extended source cannot be batched. Give one value for each argument")
        self.shape, self.size, self.values, self.pitch, self.power, self.center = (
            shape,
            size,
            values,
            pitch,
            power,
            center,
        )

    def prepare_for(self, layout: Layout) -> None:
        if layout.grid is not None:
            raise ArgumentError("an extended source chooses its own samples. Give its node the grid 'auto'", "grid")

    def forward(self, field: Field) -> Any:
        raise ArgumentError("an extended source is sampled to suit the optics behind it. Run it in a system")

    def continuum(self, layout: Layout) -> Continuum | None:
        frequency = 1 / span(layout.wavelength_in_medium)[0]
        return Continuum(
            self.forward, spread=lambda _: (frequency,) * 2, extent=lambda _: self._bounds, power=self.power
        )

    def as_modes(self, layout: Layout, acceptance: Any) -> Element:
        (shortest, longest), index = span(layout.wavelength), span(layout.index)[0]
        if max(abs(end) for ends in acceptance.directions for end in ends) > _STEEPEST * index:
            raise ArgumentError(
                "the system accepts this source's light from all directions. Put a stop or a lens with a diameter "
                "some way behind it, or give the detector a window"
            )
        x, y, weights = self._points([width / shortest for width in acceptance.widths], 10 * acceptance.error)
        bands = [
            (min(low / shortest, low / longest), max(high / shortest, high / longest), roll_off / longest)
            for (low, high), roll_off in zip(acceptance.directions, acceptance.roll_offs, strict=True)
        ]
        x_center, y_center = (real(middle, "cpu") for middle in split_pair(self.center))
        powers = real(self.power, "cpu") * weights / weights.sum()
        return _Points(x + x_center, y + y_center, powers, bands, self._bounds, acceptance.error)

    @property
    def _bounds(self) -> Box:
        if self.values is None:
            return box_around(self.center, self.size)
        width, height = split_pair(self.pitch)
        return box_around(self.center, (width * self.values.shape[1], height * self.values.shape[0]))

    def _points(self, frequencies: list[float], error: float) -> tuple[Tensor, Tensor, Tensor]:
        """Return x and y from the centre, and weights, that integrate frequencies up to these over the source."""
        sides = [real(side, "cpu") for side in split_pair(self.size if self.values is None else self.pitch)]
        phases = [math.pi * frequency * span(side)[1] for frequency, side in zip(frequencies, sides, strict=True)]
        if self.shape == "circle":
            x, y, weights = _disc_rule(math.hypot(*phases), error)
            return x * sides[0] / 2, y * sides[1] / 2, weights
        values = real([[1.0]] if self.values is None else self.values, "cpu")
        counts = [math.ceil(_first_faint_order(phase, error) / 2) for phase in phases]
        rows, columns = constant(values).nonzero().unbind(-1)
        _require_few(len(rows) * math.prod(counts))
        (x, x_weights), (y, y_weights) = (map(real, scipy.special.roots_legendre(count)) for count in counts)
        x = (Axis(values.shape[1], 1.0).coordinates()[columns, None, None] + x / 2) * sides[0]
        y = (Axis(values.shape[0], 1.0).coordinates()[rows, None, None] + y[:, None] / 2) * sides[1]
        weights = values[rows, columns, None, None] * torch.outer(y_weights, x_weights)
        return x.expand_as(weights).flatten(), y.expand_as(weights).flatten(), weights.flatten()


class _Points(Element):
    """Incoherent points at x and y. Each has a flat spectrum over a band (low, high, roll-off) along each axis."""

    inputs = ()
    batched_arguments = ()

    def __init__(self, x: Any, y: Any, powers: Any, bands: Any, box: Any, error: Any) -> None:
        super().__init__()
        self.x, self.y, self.powers, self.bands, self.box, self.error = x, y, powers, bands, box, error

    def forward(self, field: Field) -> Field:
        amplitude = root(self.powers / math.pi)[:, None] * field.wavelength_in_medium
        along_x, along_y = (
            self._spot(places - over_plane(own[:, None], field.device), *band)
            for places, own, band in zip(
                field.grid.coordinates(field.device), (self.x, self.y), self.bands, strict=True
            )
        )
        return field.replace((over_plane(amplitude, field.device) * along_x * along_y).to(field.dtype))

    def continuum(self, layout: Layout) -> Continuum:
        slope = tuple(real(math.pi * (low + high)) for low, high, _ in self.bands)
        x, y = ((high - low) / 2 + roll_off for low, high, roll_off in self.bands)
        across, up = (-2 * math.log(self.error) / (math.pi * roll_off) for _, _, roll_off in self.bands)
        box = (self.box[0][0] - across, self.box[0][1] + across), (self.box[1][0] - up, self.box[1][1] + up)
        return Continuum(
            self.forward,
            (),
            lambda *_: (slope[0], slope[1]),
            spread=lambda _: (x, y),
            extent=lambda _: box,
            power=self.powers.sum(),
        )

    def count_modes(self) -> int:
        return len(self.x)

    def some_modes(self, members: slice | Tensor) -> Element:
        return _Points(self.x[members], self.y[members], self.powers[members], self.bands, self.box, self.error)

    def _spot(self, offsets: Tensor, low: float, high: float, roll_off: float) -> Tensor:
        """Return the transform of a band whose edges are error functions."""
        width, rate = high - low + roll_off, (math.pi * roll_off) ** 2 / (4 * math.log(self.error))
        return (
            width
            * torch.sinc(width * offsets)
            * torch.exp(rate * offsets**2)
            * phasor(math.pi * (low + high) * offsets)
        )


def _first_faint_order(phase: float, error: float) -> int:
    """Return the order from which on the Bessel functions of this argument are below the error."""
    _require_few(phase)
    return next(order for order in itertools.count(int(phase) + 1) if scipy.special.jv(order, phase) < error)


def _disc_rule(phase: float, error: float) -> tuple[Tensor, Tensor, Tensor]:
    """Return points on the unit disc, and their weights, for waves with up to this phase over its radius."""
    count = _first_faint_order(phase / 2, error) // 2 + 1
    _require_few(count * phase / 2)
    rings = []
    for place, weight in zip(*scipy.special.roots_jacobi(count, 0, 1), strict=True):
        radius = (place + 1) / 2
        angles = Axis(around := _first_faint_order(phase * radius, error / 2), 2 * math.pi / around).coordinates()
        rings.append(
            torch.stack([radius * angles.cos(), radius * angles.sin(), torch.full_like(angles, weight / around)])
        )
    x, y, weights = torch.cat(rings, -1)
    return x, y, weights


def _require_few(points: float) -> None:
    if points > _MOST_POINTS:
        raise ResourceError(
            f"the system resolves {points:.2g} points of this source, past the limit of {_MOST_POINTS}. "
            "Take a smaller part of it, or raise the tolerance"
        )
