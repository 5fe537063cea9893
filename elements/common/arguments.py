"""The kinds of argument that several elements take."""

import dataclasses
import math
import numbers
from functools import partial
from typing import Annotated, Any

from pydantic import Field as Bounds

from optisys.contracts.element import Exports as Exports
from optisys.contracts.phase_sampling import Slope as Slope
from optisys.fields.boxes import Box as Box
from optisys.plugin import ArgumentError, Count, Kind, constant, convert, real, span

_angle, _number, _size = Kind.quantity("angle"), Kind.quantity("plain number"), Kind.quantity("length", positive=True)


def _to_fraction(value: Any) -> Any:
    fraction = _number.convert(value)
    if not 0 <= span(fraction)[0] <= span(fraction)[1] <= 1:
        raise ArgumentError("expected a fraction of the power, from 0 to 1")
    return fraction


def _to_slant(value: Any) -> Any:
    angle = _angle.convert(value)
    if max(map(abs, span(angle))) >= math.pi / 2:
        raise ArgumentError(
            "expected an angle below 90°, as light travels toward +z. A bare one is in radians: write '2 deg' for "
            "degrees"
        )
    return angle


def _to_turn(value: Any) -> Any:
    """Return an angle of any size in radians, refusing a bare 45 or 54.7 that was surely meant as degrees."""
    angle = _angle.convert(value)
    if isinstance(value, numbers.Real) and abs(angle) > 2 * math.pi and round(angle, 3) == angle:
        raise ArgumentError(f"a bare angle is in radians. Write '{value:g} deg', or '{value:g} rad' if you mean that")
    return angle


def is_nonzero(value: Any) -> bool:
    """Whether every member of a number or a batch differs from zero."""
    return bool(constant(real(value)).all())


_slant = dataclasses.replace(_angle, convert=_to_slant, description="angle below 90°")
_count = Kind(partial(convert, annotation=Count), "whole number")


def _to_slants(value: Any) -> Any:
    """Return angles (x, y), of which each may be a list: a batch of field points."""
    if (
        isinstance(value, list | tuple)
        and value
        and all(isinstance(part, list | tuple) and len(part) == 2 for part in value)
    ):
        raise ArgumentError("expected (x, y), in which x or y may be a list. For a list of pairs, give an array [n, 2]")
    return _slant.listed().pair("").convert(value)


Size = Annotated[Any, _size]
SizePair = Annotated[Any, _size.pair("length above zero, or (x, y)")]
Inclination = Annotated[Any, _slant]
SlantPair = Annotated[Any, dataclasses.replace(_slant.pair("angle or (x, y)"), convert=_to_slants)]
Rotation = Annotated[Any, dataclasses.replace(_angle, convert=_to_turn)]
Fraction = Annotated[
    Any, dataclasses.replace(_number, convert=_to_fraction, description="number from 0 to 1", bounds=(0, 1))
]
Duration = Annotated[Any, dataclasses.replace(Kind.quantity("time", positive=True), description="time")]
Number = Annotated[Any, _number]
NumberPair = Annotated[Any, _number.pair("number or (x, y)")]
Positive = Annotated[Any, Kind.quantity("plain number", positive=True)]
CountPair = Annotated[Any, _count.pair("count or (x, y)")]
Seed = Annotated[int, Bounds(ge=-(2**63), lt=2**63)]
Irradiance = Annotated[Any, Kind.quantity("irradiance", positive=True)]
