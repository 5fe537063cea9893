"""From a system to a document: a system file as plain values, with tensors still in place."""

from collections.abc import Collection
from typing import Any

from torch import Tensor

from optisys.arguments.expressions import names_in
from optisys.arguments.state import trained_state
from optisys.contracts.edge import Edge
from optisys.contracts.element import is_described
from optisys.data.yaml_reader import Place
from optisys.fields.grid import AUTO
from optisys.graph.focal_lengths import parameters_in
from optisys.graph.network import Network
from optisys.graph.provenance import FORMAT_VERSION, Binding
from optisys.numerics.tensors import same, span
from optisys.runtime.errors import ArgumentError

Document = dict[str, Any]
"""A system file as plain values."""


def describe(system: Network, recipes: bool = True, only: Collection[str] | None = None) -> Document:
    """Return the document that builds this system.

    An argument keeps its `$names` for as long as it has the value that they gave it. Without `recipes`, a designed
    phase appears as its array, and so stays as it is whatever else changes. Nodes and edges that `only` does not name
    are left empty.
    """
    system._follow_graph()
    provenance = system._provenance

    def bound(place: Place, values: dict[str, Any]) -> dict[str, Any]:
        bindings = {key: provenance.bindings.get((*place, key.lower())) for key in values}
        held = {key: item for key, item in bindings.items() if item and item.holds(values[key])}
        return values | {key: item.written for key, item in held.items() if not _has_stale_length(system, item)}

    edges = [
        {"from": system._port_name(link.start), "to": system._port_name(link.end, "inputs"), "name": link.name}
        | (bound(("edges", number), edge_arguments(link.edge, recipes)) if only is None or link.name in only else {})
        for number, link in enumerate(system._links())
    ]
    nodes = {
        name: bound(("nodes", name), node_arguments(system, name, recipes)) if only is None or name in only else {}
        for name in system.graph
    }
    return {
        "optisys": FORMAT_VERSION,
        "description": provenance.description,
        **bound((), system.current_arguments()),
        "parameters": dict(provenance.parameters),
        "nodes": nodes,
        "edges": edges,
        "optimize": provenance.optimize,
        "fit": provenance.fit,
    }


def _has_stale_length(system: Network, binding: Binding) -> bool:
    """Whether an argument was written with the focal length of a lens that has since been changed or removed."""
    parameters = parameters_in(system)
    used = (name for name in binding.lengths if names_in(binding.written) & parameters.reached_by({name}))
    try:
        return any(span(parameters[name].value) != binding.lengths[name] for name in used)
    except ArgumentError:
        return True


def node_arguments(system: Network, name: str, recipes: bool = True) -> dict[str, Any]:
    """Return the keys of a node. Its `type` is a class."""
    element, grid = system[name], system.graph.nodes[name]["grid"]
    values: dict[str, Any] = {"type": type(element), **element._marked_arguments()}
    bound = {key for key in values if ("nodes", name, key) in system._provenance.bindings}
    is_wanted = (grid is not None or is_described(element, "design_arguments")) and (recipes or bound)
    for key, recipe in element.design_arguments(system._layout_on(grid)).items() if is_wanted else ():
        # One number for all cells is no design, so a `$name` for it stays in force.
        if recipes or (isinstance(recipe, Tensor) and key in bound):
            values[key] = recipe
    return values | {
        "grid": None if grid is system.grid else grid or AUTO,
        "trained": trained_state(element, changed_only=recipes) or None,
    }


def edge_arguments(edge: Edge, recipes: bool = True) -> dict[str, Any]:
    """Return the keys of an edge, with only those of its method's options that are not defaults."""
    signature, options = edge.propagator._signature(), edge.propagator.current_arguments()
    chosen = {name: value for name, value in options.items() if not same(value, signature[name].default)}
    own = {name: value for name, value in edge.current_arguments().items() if name in edge._signature()}
    asked = {name: options[name] for name in edge.current_arguments() if name in options}
    trained = trained_state(edge.propagator, changed_only=recipes)
    return own | {"method": type(edge.propagator)} | asked | chosen | ({"trained": trained} if trained else {})
