"""A camera's colour filters: the spectral response of each, and their mosaic."""

from typing import Annotated, Any

import torch
from torch import Tensor

from optisys import Wavelength
from optisys.arguments.quantities import to_array
from optisys.plugin import ArgumentError, Kind, brief, constant, convert, format_si, real, span, suggest

from ..common.arguments import Fraction
from ..common.colours import colour_bands

_IDEAL = "r", "g", "b"


def _to_curve(value: Any) -> Tensor:
    """Return rows of a wavelength in m and a fraction, [n, 2]. Bare wavelengths in a table are in nm."""
    if (
        isinstance(value, list | tuple)
        and value
        and all(isinstance(row, list | tuple) and len(row) == 2 for row in value)
    ):
        curve = torch.stack([torch.stack([real(convert(a, Wavelength)), real(convert(b, Fraction))]) for a, b in value])
    else:
        curve = to_array(value)
        curve = curve * real([1e-9, 1]) if curve.shape[1:] == (2,) and span(curve[:, 0])[0] > 10 else curve
    if curve.shape[1:] != (2,) or curve.is_complex() or len(constant(curve)[:, 0].unique()) < len(curve):
        raise ArgumentError(
            f"expected rows such as [550 nm, 0.6], each with its own wavelength, but got {brief(value)}"
        )
    if not 0 <= span(curve[:, 1])[0] <= span(curve[:, 1])[1] <= 1:
        raise ArgumentError("a response is a fraction from 0 to 1, not per cent")
    return curve


def _to_responses(value: Any) -> dict[str, Tensor]:
    if not isinstance(value, dict) or not value or "file" in value:
        raise ArgumentError("expected a curve for each filter's name, such as {G: [[500 nm, 0.4], [550 nm, 0.6]]}")
    return {str(name).lower(): _to_curve(curve) for name, curve in value.items()}


def _to_mosaic(value: Any) -> tuple[tuple[str, ...], ...]:
    rows = [list(value[:2]), list(value[2:])] if isinstance(value, str) and len(value) == 4 else value
    is_table = isinstance(rows, list | tuple) and rows and all(isinstance(row, list | tuple) and row for row in rows)
    if not is_table or len(set(map(len, rows))) > 1:
        raise ArgumentError(f"expected four letters such as RGGB, or rows of filters' names, but got {brief(value)}")
    return tuple(tuple(str(name).lower() for name in row) for row in rows)


Responses = Annotated[Any, Kind(_to_responses, "{filter: rows of wavelength and response}", ("object",))]
Mosaic = Annotated[Any, Kind(_to_mosaic, "four letters, or rows of names", ("string", "array"))]


def require_known(responses: dict[str, Tensor] | None, mosaic: tuple[tuple[str, ...], ...] | None) -> None:
    """Refuse a mosaic that names a filter with no response."""
    for name in {name for row in mosaic or () for name in row} - {*(responses or _IDEAL)}:
        raise ArgumentError(f"mosaic: there is no response '{name}'. {suggest(name, responses or _IDEAL)}", "mosaic")


def responses_at(responses: dict[str, Tensor] | None, wavelength: Tensor) -> dict[str, Tensor]:
    """Return each filter's response at some wavelengths; with no curves, those of ideal red, green and blue ones."""
    if responses is None:
        bands = colour_bands(wavelength).view(wavelength.shape)
        return {name: (bands == number).double() for number, name in enumerate(_IDEAL)}
    return {name: _interpolated(name, real(curve, "cpu"), wavelength) for name, curve in responses.items()}


def behind_mosaic(channels: dict[str, Tensor], mosaic: tuple[tuple[str, ...], ...]) -> Tensor:
    """Return for each pixel the value of its own filter, [..., y, x]. The mosaic starts at the array's first pixel."""
    stacked = torch.stack(list(channels.values()), -1)
    rows, columns = (torch.arange(count, device=stacked.device) for count in stacked.shape[-3:-1])
    tile = torch.tensor([[list(channels).index(name) for name in row] for row in mosaic], device=stacked.device)
    chosen = tile[rows[:, None] % len(tile), columns % tile.shape[1]]
    return stacked.gather(-1, chosen.expand(stacked.shape[:-1])[..., None])[..., 0]


def _interpolated(name: str, curve: Tensor, wavelength: Tensor) -> Tensor:
    places, values = curve[constant(curve)[:, 0].argsort()].unbind(-1)
    (low, high), (first, last) = span(wavelength), span(places)
    if low < first * (1 - 1e-9) or high > last * (1 + 1e-9):
        raise ArgumentError(
            f"responses: '{name}' runs from {format_si(first)} to {format_si(last)}, but there is light at "
            f"{format_si(low if low < first else high)}. Extend the curve, with zeros if need be",
            "responses",
        )
    if len(places) == 1:
        return values[0].expand(wavelength.shape)
    below = (torch.searchsorted(constant(places).contiguous(), constant(wavelength)) - 1).clamp(0, len(places) - 2)
    return torch.lerp(values[below], values[below + 1], (wavelength - places[below]) / places.diff()[below])
