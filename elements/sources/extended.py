"""A source with no spatial coherence, such as a lamp, an LED, an illuminated picture or a distant scene."""

import dataclasses
import math
from pathlib import Path
from typing import Annotated, Any

import scipy.special
import torch
from torch import Tensor

from optisys import Element, Field, LengthPair, Power
from optisys.arguments.quantities import ARRAY, to_array
from optisys.contracts.imaging import SourcePicture
from optisys.data.arrays import read_colours
from optisys.data.pictures import LUMINANCE
from optisys.plugin import (
    ArgumentError,
    Axis,
    Continuum,
    Kind,
    Layout,
    constant,
    fold_keys,
    over_plane,
    real,
    span,
    split_pair,
)

from ..common.arguments import Box, Irradiance, SizePair
from ..common.colours import colour_bands
from ..common.coverage import Shape
from ..common.placement import box_around, is_zero
from .beams import PlaneWave
from .point_sums import IncoherentPoints, disc_rule, first_faint_order, require_few

_STEEPEST = 0.9  # the sine up to which a point's light is followed


def _to_radiances(value: Any) -> Tensor:
    """A picture's file keeps its colours."""
    keys = fold_keys(value) if isinstance(value, dict) else {}
    colours = read_colours(Path(keys["file"])) if isinstance(keys.get("file"), str | Path) else None
    return to_array(value if colours is None or keys.keys() - {"file", "scale"} else colours)


Radiances = Annotated[Any, dataclasses.replace(ARRAY, convert=_to_radiances, _is_pattern=True)]
AnglePair = Annotated[Any, Kind.quantity("angle", positive=True).pair("angle above zero, or (x, y)")]


class ExtendedSource(Element):
    """A spatially incoherent Lambertian source: a lamp, an LED, an illuminated picture or a scene at infinity.

    Its points radiate independently, and their irradiances add. A cone of half angle θ receives the fraction sin²θ of
    the power. A small source is summed point by point, and a picture is imaged by point-spread functions that vary over
    the field, both to the system's tolerance. So a stop or a detector's window must limit the light, and this node
    cannot have a grid.

    Args:
        shape: `square` or `circle`, for a uniform source.
        size: its side or its diameter, in m. A pair (x, y) makes a rectangle or an ellipse.
        values: in place of `shape` and `size`, the radiance of uniform pixels at any scale, [..., y, x]; in colour,
            [..., y, x, 3]; or `{file: name}`. Leading axes broadcast with the wavelengths, and any others are a batch.
        pitch: the spacing of those pixels in m, or (x, y).
        power: in W, into the whole half space. Each picture of a batch has it, as the mean over its wavelengths.
        center: the position (x, y) of the source, in m.
        angular_pitch: in place of `pitch`, makes it a scene at infinity. The light of the pixel i from the middle
            travels at tan θ = i · `angular_pitch` toward +x, so a converging lens gives an upright, undistorted image.
        irradiance: that of a whole scene on this node's plane, in W/m², in place of `power`. By default it is 1.

    Example:
        >>> system = osy.System("500 nm").add("led", el.ExtendedSource("square", "10 um", power="1 W"))
        >>> system = system.add("diode", el.Detector(window="1 mm")).connect("led", "diode", "100 mm")
        >>> power = system().metrics["diode"]["power"]
        >>> print(f"{power * 1e6:.1f} µW")  # P·area / πz²
        31.8 µW
    """

    inputs = ()
    batched_arguments = ()
    angular_pitch = irradiance = None  # for a source that was pickled without them

    def __init__(
        self,
        shape: Shape | None = None,
        size: SizePair = None,
        values: Radiances = None,
        pitch: SizePair = None,
        power: Power = 1.0,
        center: LengthPair = 0.0,
        angular_pitch: AnglePair = None,
        irradiance: Irradiance = None,
    ) -> None:
        super().__init__()
        given = [item is not None for item in (shape, size, values, pitch, angular_pitch)]
        if given not in ([1, 1, 0, 0, 0], [0, 0, 1, 1, 0], [0, 0, 1, 0, 1]):
            raise ArgumentError(
                "an extended source needs either a shape and a size, or values and a pitch or an angular_pitch"
            )
        if angular_pitch is None and irradiance is not None:
            raise ArgumentError(
                "irradiance is for a scene with an angular_pitch. Give this source a power", "irradiance"
            )
        if angular_pitch is not None and (span(power) != (1, 1) or not is_zero(center)):
            raise ArgumentError(
                "a scene at infinity has no power and no center. Give it an irradiance", "angular_pitch"
            )
        sides = next(item for item in (size, pitch, angular_pitch) if item is not None)
        if any(real(item).ndim for item in (power if values is None else 0, *split_pair(center), *split_pair(sides))):
            raise ArgumentError(
                "only a picture and its brightness can be batched. Give one value for each other argument"
            )
        self.shape, self.size, self.values, self.pitch, self.power = shape, size, values, pitch, power
        self.center, self.angular_pitch, self.irradiance = center, angular_pitch, irradiance
        self._require_radiances()

    def prepare_for(self, layout: Layout) -> None:
        if layout.grid is not None:
            raise ArgumentError("an extended source chooses its own samples. Give its node the grid 'auto'", "grid")
        self._picture(layout)

    def forward(self, field: Field) -> Any:
        raise ArgumentError("an extended source is sampled to suit the optics behind it. Run it in a system")

    def continuum(self, layout: Layout) -> Continuum | None:
        frequency = 1 / span(layout.wavelength_in_medium)[0]
        return Continuum(
            self.forward, spread=lambda _: (frequency,) * 2, extent=lambda _: self._bounds(layout), power=self.power
        )

    def as_modes(self, layout: Layout, acceptance: Any) -> Element:
        (shortest, longest), index = span(layout.wavelength), span(layout.index)[0]
        if max(abs(end) for ends in acceptance.directions for end in ends) > _STEEPEST * index:
            raise ArgumentError(
                "the system accepts this source's light from all directions. Put a stop or a lens with a diameter "
                "some way behind it, or give the detector a window"
            )
        x, y, powers = self._points(layout, [width / shortest for width in acceptance.widths], 10 * acceptance.error)
        bands = [
            (min(low / shortest, low / longest), max(high / shortest, high / longest), roll_off / longest)
            for (low, high), roll_off in zip(acceptance.directions, acceptance.roll_offs, strict=True)
        ]
        x_center, y_center = (real(middle, "cpu") for middle in split_pair(self.center))
        return IncoherentPoints(x + x_center, y + y_center, powers, bands, self._bounds(layout), acceptance.error)

    def _is_imaged(self) -> bool:
        return self.shape != "circle" and type(self) is ExtendedSource

    def _picture(self, layout: Layout) -> SourcePicture:
        """A uniform square is one pixel. A pixel of a scene gives the plane cos⁴θ of what its radiance would."""
        self._require_radiances()
        is_scene, values = self.angular_pitch is not None, self._radiances(layout.wavelength)
        sides = next(item for item in (self.size, self.pitch, self.angular_pitch) if item is not None)
        pitch, center = (torch.stack([real(part, "cpu") for part in split_pair(pair)]) for pair in (sides, self.center))
        if is_scene:
            y, x = (
                Axis(count, 1.0).coordinates() * step
                for count, step in zip(values.shape[-2:], pitch.flip(0), strict=True)
            )
            values = values * ((1 + x**2 + y[:, None] ** 2) ** -2).to(values.device)
        totals = values.sum((-2, -1), keepdim=True)
        totals = totals.mean(-3, keepdim=True) if values.ndim > 2 and layout.wavelength.ndim else totals
        brightness = self.power if self.irradiance is None else self.irradiance
        powers = values * (over_plane(brightness, values.device) / torch.where(totals > 0, totals, 1))
        is_single = powers.shape[:-2] in ((), layout.wavelength.shape) and not real(brightness).ndim
        return SourcePicture(
            powers, pitch, center, is_scene, _plane_wave if is_scene else _Point, is_single and not is_scene
        )

    def _radiances(self, wavelength: Tensor) -> Tensor:
        """Return [..., y, x]. A colour picture gives each wavelength its own colour, and a single one its luminance."""
        values, count = real([[1.0]] if self.values is None else self.values), wavelength.numel()
        if values.ndim > 2 and values.shape[-1] == 3 and not values.shape[-3] == count > 1:
            if not wavelength.ndim:
                return values @ real(LUMINANCE / 1000, values.device)
            return values.movedim(-1, -3)[..., colour_bands(wavelength).to(values.device), :, :]
        if values.ndim > 2 and wavelength.ndim and values.shape[-3] not in (1, count):
            raise ArgumentError(
                f"values: there are {values.shape[-3]} pictures for {count} wavelengths. Give one for each, or a batch "
                "of the shape [picture, 1, y, x]",
                "values",
            )
        return values

    def _require_radiances(self) -> None:
        values = self.values
        if values is not None and (
            values.ndim < 2 or values.is_complex() or span(values)[0] < 0 or not constant(values).any()
        ):
            raise ArgumentError("values: expected radiances, [..., y, x], none negative and not all zero", "values")

    def _bounds(self, layout: Layout) -> Box:
        if self.values is None:
            return box_around(self.center, self.size)
        (width, height), (rows, columns) = split_pair(self.pitch), self._radiances(layout.wavelength).shape[-2:]
        return box_around(self.center, (width * columns, height * rows))

    def _points(self, layout: Layout, frequencies: list[float], error: float) -> tuple[Tensor, Tensor, Tensor]:
        """Return x and y from the centre, and powers, [point, 1 or wavelength], that integrate these frequencies."""
        picture = self._picture(layout)
        (width, height), powers = picture.pitch, picture.powers.cpu().reshape(-1, *picture.powers.shape[-2:])
        phases = [
            math.pi * frequency * span(side)[1] for frequency, side in zip(frequencies, picture.pitch, strict=True)
        ]
        if self.shape == "circle":
            x, y, weights = disc_rule(math.hypot(*phases), error)
            return x * width / 2, y * height / 2, (powers.sum() * weights / weights.sum())[:, None]
        counts = [math.ceil(first_faint_order(phase, error) / 2) for phase in phases]
        rows, columns = constant(powers).any(0).nonzero().unbind(-1)
        require_few(len(rows) * math.prod(counts))
        (x, x_weights), (y, y_weights) = (map(real, scipy.special.roots_legendre(count)) for count in counts)
        x = (Axis(powers.shape[2], 1.0).coordinates()[columns, None, None] + x / 2) * width
        y = (Axis(powers.shape[1], 1.0).coordinates()[rows, None, None] + y[:, None] / 2) * height
        weights = powers[:, rows, columns, None, None] * torch.outer(y_weights, x_weights) / 4
        return x.expand_as(weights[0]).flatten(), y.expand_as(weights[0]).flatten(), weights.flatten(1).mT


class _Point(ExtendedSource):
    """One point of a picture, of unit power."""

    def __init__(self, place: Any) -> None:
        super().__init__("square", 1e-12, center=tuple(place))

    def _points(self, layout: Layout, frequencies: list[float], error: float) -> tuple[Tensor, Tensor, Tensor]:
        return real([0.0]), real([0.0]), real([[1.0]])


def _plane_wave(tangents: Tensor) -> PlaneWave:
    """Return the wave of unit irradiance from one point of a scene."""
    return PlaneWave(tilt=tuple((tangents / (1 + tangents.square().sum()).sqrt()).asin()))
