"""Setting values by their addresses in a system that exists. Its components stay the same objects."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

from optisys.arguments.component import Component
from optisys.arguments.expressions import Parameters, lengths_in, names_in
from optisys.arguments.signatures import fold_keys
from optisys.contracts.element import Element
from optisys.data.arrays import anchored
from optisys.data.yaml_reader import Place
from optisys.documents.addresses import for_all_twins, head_of, override, twins_of
from optisys.documents.description import describe, edge_arguments, node_arguments
from optisys.documents.error_locations import pointing
from optisys.graph.focal_lengths import parameters_in
from optisys.graph.network import Network
from optisys.runtime.errors import ArgumentError

_STRUCTURE = ("type", "method", "from", "to", "name", "trained", "dtype")


def assign(system: Network, values: Mapping[str, Any], done: set[Component] | None = None) -> None:
    """Set values in place. A parameter reaches every argument that was written with it, and that still follows it.

    Recipes such as `wgs` are not worked out again: a designed part stays as it is, and forgets the names that moved.
    Systems that share components pass one set, `done`, so that each is set once.
    """
    provenance, skipped = system._provenance, set(done or ())
    values = for_all_twins(values, twins_of(system))
    document = describe(system, recipes=False, only=set(map(head_of, values)))
    places = override(document, values, provenance.origin)
    if replaced := [place[1] for place in places if place[0] == "nodes" and len(place) == 2]:
        raise ArgumentError(f"node '{replaced[0]}' cannot become another element here. Override it as the file loads")
    parameters = parameters_in(system, document["parameters"])
    moved = {str(place[1]) for place in places if place[0] == "parameters"}
    written = _following(system, parameters.reached_by(moved)) if moved else {}
    for place in (place for place in places if place[0] != "parameters"):
        holder, key = (
            (document[str(place[0])][place[1]], place[2]) if place[0] in ("nodes", "edges") else (document, place[0])
        )
        written[(*place[:2], key) if holder is not document else (key,)] = fold_keys(holder)[str(key)]
    provenance.parameters = document["parameters"]
    system._mark_optimised(f"parameter_{name}" for name in moved)
    _set_all(system, written, skipped, done)
    bound = [provenance.parameters, *(binding.written for binding in provenance.bindings.values())]
    if lengths := lengths_in(bound):
        _set_all(system, _following(system, parameters.reached_by(lengths)), skipped, done)


def _set_all(system: Network, written: dict[Place, Any], skipped: set[Component], done: set[Component] | None) -> None:
    for owner in dict.fromkeys(place[:-1] for place in written):
        changes = {str(place[-1]): value for place, value in written.items() if place[:-1] == owner}
        if _component_at(system, owner) not in skipped:
            with pointing(system._provenance.origin, owner, _subject(system, owner)):
                _set(system, owner, changes, parameters_in(system))
            if done is not None:
                done.add(_component_at(system, owner))


def snapshot(system: Network) -> Callable[[], None]:
    """Return a function that undoes every later `assign`."""
    components = [(module, vars(copy.copy(module))) for module in system.modules() if isinstance(module, Component)]
    sources = [
        (module._provenance, module._provenance.parameters, dict(module._provenance.bindings))
        for module, _ in components
        if isinstance(module, Network)
    ]

    def restore() -> None:
        for module, attributes in components:
            vars(module).clear()
            vars(module).update(attributes)
        for provenance, parameters, bindings in sources:
            provenance.parameters, provenance.bindings = parameters, bindings

    return restore


def _following(system: Network, names: set[str]) -> dict[Place, Any]:
    """Return the written form of each argument that follows these parameters, and unbind those that no longer do."""
    bindings, found = system._provenance.bindings, {}
    for place in [place for place, binding in bindings.items() if names_in(binding.written) & names]:
        if bindings[place].holds(fold_keys(_arguments_at(system, place[:-1])).get(str(place[-1]))):
            found[place] = bindings[place].written
        else:
            del bindings[place]
    return found


def _set(system: Network, owner: Place, written: dict[str, Any], parameters: Parameters) -> None:
    provenance, component = system._provenance, _component_at(system, owner)
    if "grid" in written or written.keys() & _STRUCTURE:
        raise ArgumentError("a grid is fixed, as are types and methods: they cannot be trained. Use a sweep for those")
    resolved = {key: anchored(parameters.resolve(value), provenance.folder) for key, value in written.items()}
    changes = fold_keys(resolved, component._signature())
    if component is system:
        for key, value in changes.items():
            setattr(system, key, value)
        system._mark_optimised(changes)
    else:
        component._update(changes)
    if isinstance(component, Element) and (grid := system.graph.nodes[str(owner[1])]["grid"]) is not None:
        component.prepare_for(system._layout_on(grid))
    taken = fold_keys(_arguments_at(system, owner)) if any(map(names_in, written.values())) else {}
    for key, value in written.items():
        provenance.bindings.pop((*owner, key), None)
        if names_in(value):
            provenance.bind((*owner, key), value, taken.get(key), resolved[key], parameters.lengths)


def _component_at(system: Network, owner: Place) -> Any:
    return system if not owner else system[str(owner[1])] if owner[0] == "nodes" else system.edges[int(owner[1])]


def _arguments_at(system: Network, owner: Place) -> dict[str, Any]:
    if not owner:
        return system.current_arguments()
    if owner[0] == "nodes":
        return node_arguments(system, str(owner[1]), recipes=False)
    return edge_arguments(_component_at(system, owner), recipes=False)


def _subject(system: Network, owner: Place) -> str:
    return "" if not owner else f"node '{owner[1]}'" if owner[0] == "nodes" else system._links()[int(owner[1])].place
