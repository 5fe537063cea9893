"""The annotations that give arguments their units and checks.

Annotate an argument of an element or propagator with one of these, and its `__init__` receives SI. Each takes a
number, a string with a unit, or a real tensor. A tensor passes through untouched, so a `Parameter` stays trainable.
"""

import math
import numbers
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field as Bounds
from pydantic import PlainValidator, WithJsonSchema
from torch import Tensor

from optisys.data.arrays import read_reference
from optisys.runtime.errors import ArgumentError
from optisys.runtime.units import DIMENSIONS, Measure, is_per_cent, read_measure

LARGEST_BARE_WAVELENGTH = 0.1
_LONGEST = 1e50  # its powers stay finite


def to_quantity(value: Any, kind: str, *, positive: bool = False) -> Any:
    """Return `value` in SI, as a float or a real tensor. `kind` is a key of `units.DIMENSIONS`."""
    if is_per_cent(value) and kind != "plain number":
        raise ArgumentError(f"expected a unit, as in {DIMENSIONS[kind][1]}, but got per cent")
    if isinstance(value, str):
        value = read_measure(value)
    if isinstance(value, Measure):
        value = value.as_kind(kind)
    if isinstance(value, dict) and "file" in value:
        value = read_reference(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        value = torch.from_numpy(value.astype(np.float64)) if value.ndim else float(value)
    if isinstance(value, Tensor) and not value.is_complex():
        value = value if value.is_floating_point() else value.to(torch.float64)
        if value.numel() == 0:
            raise ArgumentError("expected at least one value, but got none")
        extremes = [] if value.is_meta else [float(value.detach().min()), float(value.detach().max())]
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        value = float(value) if abs(value) < 1e308 else math.inf  # type: ignore[operator]
        extremes = [value]
    else:
        raise ArgumentError(f"expected a real number or a string with a unit, but got {brief(value)}")
    if not all(map(math.isfinite, extremes)):
        raise ArgumentError("expected a finite number, but got NaN or infinity")
    if kind == "length" and max(map(abs, extremes), default=0) > _LONGEST:
        raise ArgumentError(f"expected a length below {_LONGEST:g} m")
    if positive and extremes and extremes[0] <= 0:
        raise ArgumentError(f"expected a value above zero, but got {extremes[0]:g}")
    return value


def to_batch(value: Any, one: Callable[[Any], Any]) -> Any:
    """Convert a value with `one`, or a list of values to a tensor with one batch axis."""
    if not isinstance(value, list | tuple):
        return one(value)
    if not value:
        raise ArgumentError("expected at least one value, but got an empty list")
    if any(isinstance(item, torch.nn.Parameter) for item in value):
        raise ArgumentError("a list cannot hold a Parameter. Make the whole list one Parameter")
    items = [real(to_batch(item, one)) for item in value]
    if len({item.shape for item in items}) > 1:
        raise ArgumentError("expected a list of single values, or of lists of one length")
    return torch.stack(items)


def to_wavelength(value: Any) -> Any:
    """Return one vacuum wavelength in metres, refusing a bare number that was surely meant as nm or µm."""
    measure = read_measure(value) if isinstance(value, str) else value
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


def to_share(value: Any) -> Any:
    """Return a share of the power."""
    share = to_quantity(value, "plain number")
    if not 0 <= span(share)[0] <= span(share)[1] <= 1:
        raise ArgumentError("expected a share of the power, from 0 to 1")
    return share


def to_slant(value: Any) -> Any:
    """Return an angle from the axis, in radians."""
    angle = to_quantity(value, "angle")
    if max(map(abs, span(angle))) >= math.pi / 2:
        raise ArgumentError("expected an angle below 90°. A bare one is in radians: write '2 deg' for degrees")
    return angle


class Radians(float):
    """An angle that was checked before, so that it is not taken for degrees when its element is built again."""


def to_turn(value: Any) -> Any:
    """Return an angle of any size in radians, refusing a bare 45 or 54.7 that was surely meant as degrees."""
    angle = to_quantity(value, "angle")
    is_bare = isinstance(value, numbers.Real) and not isinstance(value, Radians)
    if is_bare and abs(angle) > 2 * math.pi and round(angle, 3) == angle:
        raise ArgumentError(f"a bare angle is in radians. Write '{value:g} deg', or '{value:g} rad' if you mean that")
    return angle if isinstance(angle, Tensor) else Radians(angle)


def to_pair(value: Any, one: Callable[[Any], Any]) -> Any:
    """Convert (x, y), or one value for both, with `one`. Read the result with `split_pair`."""
    if isinstance(value, np.ndarray) and value.shape == (2,):
        value = value.tolist()
    if isinstance(value, list | tuple):
        if len(value) != 2:
            raise ArgumentError(f"expected one value or a pair (x, y), but got {len(value)} values")
        return one(value[0]), one(value[1])
    value = one(value)
    if not isinstance(value, Tensor):
        return value, value
    if value.ndim and value.shape[-1] not in (1, 2):
        raise ArgumentError(f"expected (x, y) along the last axis, but got the shape {tuple(value.shape)}")
    return value


def to_count(value: Any) -> int:
    """Return a whole number of one or more."""
    number = to_quantity(value, "plain number", positive=True)
    if isinstance(number, Tensor) and number.requires_grad:
        raise ArgumentError("a count cannot be trained")
    if real(number).ndim or number != int(number):
        raise ArgumentError(f"expected a whole number, but got {brief(value)}")
    return int(number)


def to_array(value: Any) -> Tensor:
    """Return a tensor from a tensor, an array, nested lists or `{"file": path}`, which may have a `scale`."""
    if isinstance(value, dict):
        value = {str(key).lower(): item for key, item in value.items()}
        scale = value.pop("scale", 1)
        scale = read_measure(scale) if isinstance(scale, str) else scale
        scale = to_quantity(scale.value if isinstance(scale, Measure) else scale, "plain number")
        return to_array(read_reference(value)) * scale  # type: ignore[no-any-return]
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
    if not value.is_meta and not bool(torch.isfinite(value).all()):
        raise ArgumentError("the array holds NaN or infinity. Replace those values")
    return value  # type: ignore[no-any-return]


def to_ray_matrix(value: Any) -> Tensor:
    """Return [[A, B], [C, D]] as a tensor, from that or from four values in a row. B may carry a unit."""
    if isinstance(value, list | tuple | np.ndarray):
        entries = [item for row in value for item in (row if isinstance(row, list | tuple | np.ndarray) else [row])]
        measures = [read_measure(item) if isinstance(item, str) else item for item in entries]
        value = to_batch([item.value if isinstance(item, Measure) else item for item in measures], _number)
    if not isinstance(value, Tensor) or value.numel() != 4:
        raise ArgumentError(f"expected a ray matrix [[A, B], [C, D]], but got {brief(value)}")
    a, b, c, d = to_quantity(value, "plain number").detach().flatten().tolist()
    if abs(a * d - b * c - 1) > 1e-3 * max(1, abs(a * d)):
        raise ArgumentError(
            f"AD − BC is {a * d - b * c:.4g}, and must be 1. Use reduced angles where the index changes"
        )
    return value if value.shape == (2, 2) else value.reshape(2, 2)


def real(value: Any, device: torch.device | str | None = None) -> Tensor:
    """Return a number or tensor as a float64 tensor, keeping its gradient."""
    return torch.as_tensor(value, dtype=torch.float64, device=device)


def over_plane(value: Any, device: torch.device | str | None = None) -> Tensor:
    """Return a number or batch of numbers as a float64 tensor that broadcasts over [..., y, x]."""
    tensor = real(value, device)
    return tensor[..., None, None] if tensor.ndim else tensor


def split_pair(pair: Any) -> tuple[Any, Any]:
    """Return the x and the y of a pair."""
    if isinstance(pair, Tensor):
        return (pair[..., 0], pair[..., -1]) if pair.ndim else (pair, pair)
    return pair[0], pair[1]


def span(value: Any) -> tuple[float, float]:
    """Return the least and the greatest entry of a number or tensor."""
    tensor = real(value).detach()
    return float(tensor.min()), float(tensor.max())


def same(first: Any, second: Any) -> bool:
    """Whether two arguments are equal, through lists, mappings and tensors."""
    if first is second:
        return True
    if isinstance(first, Tensor) and isinstance(second, Tensor):
        is_fixed = not (first.requires_grad or second.requires_grad) and first.device == second.device
        return is_fixed and torch.equal(first, second)
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(same(first[key], second[key]) for key in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(same, first, second))
    return not any(hasattr(item, "ndim") and item.ndim for item in (first, second)) and (first == second) is True


def brief(value: Any) -> str:
    """Describe a value in a few words, for an error message."""
    if isinstance(value, Tensor | np.ndarray):
        return f"a {str(value.dtype).removeprefix('torch.')} array of shape {tuple(value.shape)}"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _schema(text: str, *types: str) -> WithJsonSchema:
    return WithJsonSchema({"description": text, "type": ["number", "string", *types]})


_length = partial(to_quantity, kind="length")
_size = partial(to_quantity, kind="length", positive=True)
_angle = partial(to_quantity, kind="angle")
_number = partial(to_quantity, kind="plain number")

Length = Annotated[Any, PlainValidator(partial(to_batch, one=_length)), _schema("length", "array")]
Size = Annotated[Any, PlainValidator(_size), _schema("length above zero")]
Angle = Annotated[Any, PlainValidator(_angle), _schema("angle")]
Slant = Annotated[Any, PlainValidator(to_slant), _schema("angle below 90°")]
Turn = Annotated[Any, PlainValidator(to_turn), _schema("angle")]
Share = Annotated[Any, PlainValidator(to_share), _schema("number from 0 to 1")]
Power = Annotated[Any, PlainValidator(partial(to_quantity, kind="power", positive=True)), _schema("power")]
Duration = Annotated[Any, PlainValidator(partial(to_quantity, kind="time", positive=True)), _schema("time")]
Number = Annotated[Any, PlainValidator(_number), _schema("number")]
Positive = Annotated[Any, PlainValidator(partial(_number, positive=True)), _schema("number above zero")]
Count = Annotated[int, PlainValidator(to_count), _schema("whole number")]
Seed = Annotated[int, Bounds(ge=-(2**63), lt=2**63)]
Wavelength = Annotated[Any, PlainValidator(partial(to_batch, one=to_wavelength)), _schema("wavelength", "array")]
LengthPair = Annotated[Any, PlainValidator(partial(to_pair, one=_length)), _schema("length or (x, y)", "array")]
SizePair = Annotated[Any, PlainValidator(partial(to_pair, one=_size)), _schema("length above zero, or (x, y)", "array")]
SlantPair = Annotated[Any, PlainValidator(partial(to_pair, one=to_slant)), _schema("angle or (x, y)", "array")]
NumberPair = Annotated[Any, PlainValidator(partial(to_pair, one=_number)), _schema("number or (x, y)", "array")]
CountPair = Annotated[Any, PlainValidator(partial(to_pair, one=to_count)), _schema("count or (x, y)", "array")]
Array = Annotated[Any, PlainValidator(to_array), _schema("array or {file: name}", "array", "object")]
RayMatrix = Annotated[Any, PlainValidator(to_ray_matrix), _schema("[[A, B], [C, D]]", "array")]
