"""The annotations that give arguments their units and checks.

Annotate an argument of an element or propagator with one of these, and its `__init__` receives SI. Each takes a
number, a string with a unit, or a real tensor. A tensor passes through untouched, so a `Parameter` stays trainable.
"""

import dataclasses
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field as Bounds
from torch import Tensor

from optisys.arguments.expressions import calculate
from optisys.arguments.kinds import Kind, to_quantity
from optisys.data.arrays import read_reference
from optisys.numerics.tensors import real, span
from optisys.numerics.transforms import constant, is_varied
from optisys.runtime.errors import ArgumentError, brief
from optisys.runtime.units import DIMENSIONS, Measure

LARGEST_BARE_WAVELENGTH = 0.1

_ENERGY = frozenset({("kilogram", 1.0), ("meter", 2.0), ("second", -2.0)})
_PLANCK_TIMES_C = 6.62607015e-34 * 299792458


def to_wavelength(value: Any) -> Any:
    """Return one wavelength in metres, from a length or a photon's energy.

    A bare number that was surely meant as nm or µm is refused.
    """
    measure = calculate(value) if isinstance(value, str) else value
    if isinstance(measure, Measure) and measure.dimension == _ENERGY:
        return _PLANCK_TIMES_C / to_quantity(measure.value, "plain number", positive=True)
    if isinstance(measure, Measure) and measure.dimension:
        return to_quantity(measure, "length", positive=True)
    wavelength = to_quantity(measure, "length", positive=True)
    longest = span(wavelength)[1]
    if longest > LARGEST_BARE_WAVELENGTH:
        unit = "nm" if longest >= 100 else "um"
        raise ArgumentError(f"a bare {longest:g} would be metres. Give the unit, as in '{longest:g} {unit}'")
    return wavelength


def in_metres(value: Any) -> Measure:
    """Mark a wavelength that was checked before, so that a long one is not taken for a bare number again."""
    return Measure(value, DIMENSIONS["length"][0])


def to_count(value: Any) -> int:
    """Return a whole number of one or more."""
    number = to_quantity(value, "plain number", positive=True)
    if isinstance(number, Tensor) and (number.requires_grad or is_varied(number)):
        raise ArgumentError("a count cannot be trained")
    if real(number).ndim or number != int(number):
        raise ArgumentError(f"expected a whole number, but got {brief(value)}")
    return int(number)


def to_array(value: Any) -> Tensor:
    """Return a tensor from a tensor, an array, nested lists or `{"file": path}`, which may have a `scale`."""
    if isinstance(value, dict):
        value = {str(key).lower(): item for key, item in value.items()}
        is_scaled, scale = "scale" in value, value.pop("scale", 1)
        scale = calculate(scale) if isinstance(scale, str) else scale
        scale = to_quantity(scale.value if isinstance(scale, Measure) else scale, "plain number")
        return to_array(read_reference(value, is_scaled)) * scale  # type: ignore[no-any-return]
    if isinstance(value, Measure):
        value = value.value
    if not isinstance(value, Tensor):
        try:
            array = np.asarray(value)
        except (ValueError, TypeError, RuntimeError):
            array = np.asarray(None)
        if array.dtype.kind not in "biufc":
            raise ArgumentError(f"expected an array of numbers or {{file: name}}, but got {brief(value)}")
        value = torch.from_numpy(np.array(array, np.complex128 if array.dtype.kind == "c" else np.float64, order="C"))
    if value.numel() == 0:
        raise ArgumentError("expected an array with some values, but it is empty")
    if not value.is_meta and not bool(torch.isfinite(constant(value)).all()):
        raise ArgumentError("the array holds NaN or infinity. Replace those values")
    return value  # type: ignore[no-any-return]


_length, _count = Kind.quantity("length"), Kind(to_count, "whole number")

Length = Annotated[Any, _length.listed()]
"""A length in m, or a string such as `"5 mm"`. A list becomes a tensor with one batch axis."""
LengthPair = Annotated[Any, _length.pair("length or (x, y)")]
"""Lengths (x, y) in m or with units, or one length for both. Read the pair with `plugin.split_pair`."""
SizePair = Annotated[Any, Kind.quantity("length", positive=True).pair("length above zero, or (x, y)")]
Wavelength = Annotated[Any, Kind(to_wavelength, "wavelength", dimension="length").listed()]
"""A wavelength in air, in m or with a unit, a photon energy such as `"8 keV"`, or a list of them."""
Angle = Annotated[Any, Kind.quantity("angle")]
"""An angle in rad, or a string such as `"12 deg"`."""
Power = Annotated[Any, dataclasses.replace(Kind.quantity("power", positive=True), description="power")]
"""A power above zero in W, or a string such as `"10 mW"`."""
Number = Annotated[Any, Kind.quantity("plain number")]
Positive = Annotated[Any, Kind.quantity("plain number", positive=True)]
Count = Annotated[int, _count]
"""An integer of 1 or more."""
CountPair = Annotated[Any, _count.pair("count or (x, y)")]
Seed = Annotated[int, Bounds(ge=-(2**63), lt=2**63)]
ARRAY = Kind(to_array, "array or {file: name}", ("number", "string", "array", "object"), member_axes=2)
Array = Annotated[Any, ARRAY]
"""A tensor, a NumPy array, nested lists or `{"file": name}`, converted to a tensor, [..., y, x]."""
