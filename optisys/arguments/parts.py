"""The numbers within an argument, by the names that a state dict gives them: `center_x`, `coefficients_4`."""

from collections.abc import Iterator, Mapping
from typing import Any

from torch import Tensor

from optisys.numerics.tensors import split_pair
from optisys.runtime.units import Measure


def parts_of(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the items of a pair or a mapping with their names, and any other value with its own."""
    items = _items(value)
    if items is None:
        yield name, value.value if isinstance(value, Measure) else value
    for key, item in items or ():
        yield from parts_of(f"{name}_{key}", item)


def with_parts(name: str, value: Any, parts: Mapping[str, Any]) -> Any:
    """Return a value with those of its parts replaced that `parts` names."""
    if name in parts:
        return parts[name]
    if isinstance(value, Tensor) and f"{name}_x" in parts:
        value = split_pair(value)
    items = _items(value)
    if items is None:
        return value
    changed = {key: with_parts(f"{name}_{key}", item, parts) for key, item in items}
    return changed if isinstance(value, dict) else type(value)(changed.values())


def _items(value: Any) -> list[tuple[Any, Any]] | None:
    if type(value) is dict:
        return list(value.items())
    if type(value) in (tuple, list):
        is_pair = len(value) == 2 and type(value[0]) is not dict
        return list(zip("xy", value, strict=True) if is_pair else enumerate(value))
    return None
