"""From a system to a document: a system file as plain values, with tensors still in place."""

from typing import TYPE_CHECKING, Any

from torch import Tensor

from optisys.arguments.quantities import real, same
from optisys.arguments.state import trained_state
from optisys.data.yaml_reading import Place
from optisys.execution.evaluation import links_of, port_name
from optisys.graph.provenance import FORMAT_VERSION
from optisys.planning.edge import Edge

if TYPE_CHECKING:
    from optisys.graph.system import System


def describe(system: "System", recipes: bool = True) -> dict[str, Any]:
    """Return the document that builds this system.

    An argument keeps its `$names` for as long as it has the value that they gave it. Without `recipes`, a designed
    phase appears as its array, and so stays as it is whatever else changes.
    """
    system._follow_graph()
    recipe = system._provenance

    def bound(place: Place, values: dict[str, Any]) -> dict[str, Any]:
        bindings = {key: recipe.bindings.get((*place, key.lower())) for key in values}
        return values | {key: item.written for key, item in bindings.items() if item and item.holds(values[key])}

    edges = [
        {"from": port_name(system, link.start), "to": port_name(system, link.end, "inputs"), "name": link.name}
        | bound(("edges", link.order), edge_arguments(link.edge, recipes))
        for link in links_of(system)
    ]
    return {
        "optisys": FORMAT_VERSION,
        "description": recipe.description,
        **bound((), system._arguments()),
        "parameters": dict(recipe.parameters),
        "nodes": {name: bound(("nodes", name), node_arguments(system, name, recipes)) for name in system.graph},
        "edges": edges,
        "optimize": recipe.optimize,
    }


def node_arguments(system: "System", name: str, recipes: bool = True) -> dict[str, Any]:
    """Return the keys of a node. Its `type` is a class."""
    element, grid = system[name], system.graph.nodes[name]["grid"]
    values: dict[str, Any] = {"type": type(element), **element._arguments()}
    for key, recipe in element._recipes(grid, real(system.wavelength, "cpu"), system.index).items():
        # One number for all cells is no design, so a `$name` for it stays in force.
        if recipes or (isinstance(recipe, Tensor) and ("nodes", name, key) in system._provenance.bindings):
            values[key] = recipe
    return values | {
        "grid": None if grid is system.grid else grid,
        "trained": trained_state(element, changed_only=recipes) or None,
    }


def edge_arguments(edge: Edge, recipes: bool = True) -> dict[str, Any]:
    """Return the keys of an edge, with only those of its method's options that are not defaults."""
    signature, options = edge.propagator._signature(), edge.propagator._arguments()
    chosen = {name: value for name, value in options.items() if not same(value, signature[name].default)}
    own = {name: value for name, value in edge._arguments().items() if name in edge._signature()}
    asked = {name: options[name] for name in edge._arguments() if name in options}
    trained = trained_state(edge.propagator, changed_only=recipes)
    return own | {"method": type(edge.propagator)} | asked | chosen | ({"trained": trained} if trained else {})
