"""What an argument takes, as data: how to convert it, and all else that the framework needs to know of it."""

import dataclasses
import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from pydantic_core import core_schema
from torch import Tensor

from optisys.arguments.expressions import calculate
from optisys.data.arrays import read_reference
from optisys.numerics.tensors import real, span
from optisys.runtime.errors import ArgumentError, brief
from optisys.runtime.units import DIMENSIONS, Measure, is_per_cent

_LONGEST = 1e50  # its powers stay finite


@dataclass(frozen=True)
class Kind:
    """The description of a type of argument: how to convert and check its values.

    Annotate an argument of an element or a propagator as `Annotated[Any, kind]`. Its `__init__` then receives the
    converted value.

    Attributes:
        convert: a function that returns the value in SI units, or raises an `ArgumentError`. It must accept its own
            results.
        description: a few words for the manual and the schema.
        types: the JSON types that a file may give.
        dimension: that of a physical quantity: `length`, `angle`, `power`, `irradiance`, `time`, `frequency`,
            `speed`, `mass` or `plain number`.
        member_axes: how many trailing axes of a tensor make up one value, or a function that counts them. The axes
            before those are a batch.
        bounds: the least and the greatest value that the optimiser may give it.
        is_angle: whether a number with no unit is in radians. `quantity` sets it for an angle.

    Example:
        >>> from typing import Annotated, Any
        >>> Duration = Annotated[Any, osy.plugin.Kind.quantity("time", positive=True)]
        >>> osy.plugin.convert("20 ms", Duration)
        0.02
    """

    convert: Callable[[Any], Any]
    description: str
    types: tuple[str, ...] = ("number", "string")
    dimension: str | None = None
    _: dataclasses.KW_ONLY
    member_axes: int | Callable[[Tensor], int] = 0
    bounds: tuple[float, float] | None = None
    is_angle: bool = False
    _is_positive: bool = False
    _is_pair: bool = False
    _is_pattern: bool = False  # as for pixels, no plan depends on its values

    @classmethod
    def quantity(cls, dimension: str, positive: bool = False) -> "Kind":
        """Return the kind of a number, a string with a unit, or a real tensor, which passes untouched."""
        convert = partial(to_quantity, kind=dimension, positive=positive)
        description = dimension.removeprefix("plain ") + (" above zero" if positive else "")
        return cls(convert, description, dimension=dimension, _is_positive=positive, is_angle=dimension == "angle")

    @staticmethod
    def of(annotation: Any) -> "Kind | None":
        """Return the kind behind an annotation, if it has one."""
        found = (*getattr(annotation, "__metadata__", ()), getattr(annotation, "_kind", None))
        return next((item for item in found if isinstance(item, Kind)), None)

    def pair(self, description: str) -> "Kind":
        """Return the kind that takes (x, y), or one value for both. Read its values with `split_pair`."""
        convert, types = partial(to_pair, one=self.convert), (*self.types, "array")
        return dataclasses.replace(
            self, convert=convert, description=description, types=types, _is_pair=True, member_axes=1
        )

    def listed(self) -> "Kind":
        """Return the kind that also takes a list of such values, as a tensor."""
        return dataclasses.replace(self, convert=partial(to_batch, one=self.convert), types=(*self.types, "array"))

    def __get_pydantic_core_schema__(self, *_: Any) -> Any:
        return core_schema.no_info_plain_validator_function(self.convert)

    def __get_pydantic_json_schema__(self, *_: Any) -> dict[str, Any]:
        return {"description": self.description, "type": list(self.types) if len(self.types) > 1 else self.types[0]}


def to_quantity(value: Any, kind: str, *, positive: bool = False) -> Any:
    """Return `value` in SI, as a float or a real tensor. `kind` is a key of `units.DIMENSIONS`."""
    if is_per_cent(value) and kind != "plain number":
        raise ArgumentError(f"expected a unit, as in {DIMENSIONS[kind][1]}, but got per cent")
    if isinstance(value, str):
        value = calculate(value)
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
        extremes = [] if value.is_meta else list(span(value))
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
