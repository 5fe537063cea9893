"""The focal lengths of a system's lenses, as `$name.back_focal_length` gives them to expressions."""

from collections.abc import Callable
from typing import Any

from optisys.arguments.expressions import Parameters
from optisys.arguments.quantities import in_metres
from optisys.graph.network import Network
from optisys.numerics.tensors import real
from optisys.runtime.errors import ArgumentError, suggest

_LENGTHS = ("back_focal_length", "front_focal_length", "effective_focal_length")


def focal_length(system: Network, name: str, find: Callable[[str], Any] | None = None) -> Any:
    """Return a length in metres by `node.length`, at the mean wavelength. `find` gives nodes that are not yet added."""
    node, _, length = name.partition(".")
    if length not in _LENGTHS:
        raise ArgumentError(f"${name} names no length of a lens. {suggest(length, _LENGTHS)}")
    element = find(node) if find else system[node] if node in system.graph else None
    if not callable(method := getattr(element, length, None)):
        raise ArgumentError(f"${name} needs a node '{node}' of the type lens. Name one, or give the length as a number")
    found = method(in_metres(real(system.wavelength, "cpu").mean()), system.index)
    return found if found.requires_grad or found.ndim else float(found)


def parameters_in(system: Network, raw: dict[str, Any] | None = None) -> Parameters:
    """Return a system's parameters, or others in their place, with the focal lengths that its lenses have now."""
    return Parameters(system._provenance.parameters if raw is None else raw, lambda name: focal_length(system, name))
