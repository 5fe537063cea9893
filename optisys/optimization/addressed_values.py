"""The numbers at a system's addresses, as tensors."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from optisys.arguments.expressions import as_measure
from optisys.arguments.quantities import to_array
from optisys.arguments.signatures import fold_keys
from optisys.contracts.edge import Edge
from optisys.data.arrays import anchored
from optisys.documents.addresses import head_of, place_of, value_at
from optisys.documents.description import describe
from optisys.files.system import System
from optisys.graph.focal_lengths import parameters_in
from optisys.numerics.tensors import real, same
from optisys.numerics.transforms import is_varied
from optisys.runtime.errors import ArgumentError, brief
from optisys.runtime.units import DIMENSIONS, NO_DIMENSION, Dimension, Measure, is_per_cent


@dataclass(frozen=True)
class AddressedValue:
    """The value at an address in SI, and its dimension where that is known."""

    values: Tensor
    dimension: Dimension

    def like(self, value: Any, name: str) -> Tensor:
        """Read a bound or a spread, which must have this dimension or none."""
        other = as_numbers(value, name)
        if self.dimension and (other.dimension not in (self.dimension, NO_DIMENSION) or is_per_cent(value)):
            raise ArgumentError(f"{name} must be {Measure(0, self.dimension).kind}, but got {brief(value)}")
        return other.values.detach().cpu()

    def replaced(self, values: Tensor) -> Any:
        """Return other values in the form that an override takes."""
        plain = values if values.ndim or is_varied(values) else float(values)
        return Measure(plain, self.dimension) if self.dimension else plain


def numbers_at(system: System, address: str) -> AddressedValue:
    """Return the numbers at an address. A size that is one value for x and y stays one."""
    system, address = innermost(system, address)
    document = describe(system, recipes=False, only=[head_of(address)])
    place, value = place_of(document, address), value_at(document, address, parameters_in(system))
    if value is None:
        raise ArgumentError(f"'{address}' has no value to start from. Give it one")
    kind = None
    if place[0] in ("nodes", "edges"):
        argument = (system[str(place[1])] if place[0] == "nodes" else Edge)._signature().get(str(place[2]))
        kind = argument.kind if argument else None
    if kind and kind._is_positive and isinstance(value, tuple) and same(*value):
        value = value[0]
    found = as_numbers(anchored(value, system._provenance.folder), f"'{address}'")
    is_position = kind and kind._is_pair and not kind._is_positive and len(place) == 3
    is_single = not (found.values.ndim or found.values.requires_grad)
    values = found.values.expand(2) if is_position and is_single else found.values
    known = DIMENSIONS[kind.dimension][0] if kind and kind.dimension else NO_DIMENSION
    return AddressedValue(values, found.dimension or known)


def innermost(system: System, address: str) -> tuple[System, str]:
    """Return the subsystem that an address leads into, or else the system itself, and the address within that."""
    head, _, rest = address.strip().partition(".")
    inner = system[head]._inner if rest and head in system.graph else None
    is_own = inner is None or head_of(rest).lower() in (*system[head]._signature(), "grid")
    return (system, address) if is_own or inner is None else innermost(inner, rest)


def as_numbers(value: Any, name: str) -> AddressedValue:
    """Return a number, a string with a unit, a list of these, an array or a file as a tensor."""
    if isinstance(value, dict) and value and "file" not in fold_keys(value):
        address = name.strip("'")
        raise ArgumentError(
            f"{name} holds several keys. Name each one that you mean, as '{address}.{next(iter(value))}'"
        )
    if isinstance(value, Tensor | dict) or hasattr(value, "ndim"):
        return AddressedValue(to_array(value), NO_DIMENSION)
    if isinstance(value, list | tuple) and value:
        items = [as_numbers(item, name) for item in value]
        if len({item.values.shape for item in items}) > 1:
            raise ArgumentError(f"{name} has rows of unequal lengths")
        return AddressedValue(
            torch.stack([item.values.cpu() for item in items]), max((item.dimension for item in items), key=len)
        )
    measure = as_measure(value, name)
    return AddressedValue(real(measure.value), measure.dimension)
