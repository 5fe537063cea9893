"""A system with some values changed, built beside the one that it comes from."""

from collections.abc import Mapping
from typing import Any

from optisys.arguments.expressions import Parameters, lengths_in, names_in
from optisys.arguments.quantities import in_metres
from optisys.data.yaml_reader import Origin, Place
from optisys.documents.addresses import for_all_twins, note_overrides, override, twins_of
from optisys.documents.description import describe
from optisys.files.builder import Built, build
from optisys.graph.network import Network
from optisys.numerics.tensors import same


def variant(system: Built, values: Mapping[str, Any], recipes: bool = False) -> Built:
    """Return a system with some values changed. It shares every component that they do not reach.

    Recipes such as `wgs` are worked out again only with `recipes`. Else the parts that were designed stay as they are.
    """
    provenance, document = system._provenance, describe(system, recipes)
    origin = Origin(provenance.origin.name, provenance.origin.lines, dict(provenance.origin.overridden))
    if not names_in(document["wavelength"]):
        document["wavelength"] = in_metres(document["wavelength"])
    twins = twins_of(system)
    values = for_all_twins(values, twins)
    places = override(document, values, origin)
    note_overrides(origin, places, values)
    moved = {str(place[1]) for place in places if place[0] == "parameters"} | lengths_in(document)
    changed = Parameters(document["parameters"]).reached_by(moved)
    touched = {place[:2] for place in places}
    if recipes:
        designed, nodes = describe(system, recipes=False)["nodes"], document["nodes"]
        touched |= {("nodes", name) for name in nodes if not same(nodes[name], designed[name])}
    components: dict[Place, Any] = {("nodes", name): system[name] for name in system.graph}
    components |= {("edges", number): edge for number, edge in enumerate(system.edges)}
    keep = {
        place: component
        for place, component in components.items()
        if place not in touched and not names_in(document[str(place[0])][place[1]]) & changed
    }
    kind: type[Built] = next(
        base for base in type(system).__mro__ if Network in base.__bases__
    )  # not a user's subclass
    built = build(kind, document, origin, provenance.folder, keep)
    for name, group in twins.items():
        built.graph.nodes[name]["element"] = built.nodes._modules[name] = built[group[0]]
    built._ranks, built._powered = system._ranks, system._powered
    return built.to(system.device)
