"""Addressing one value of a document: `parameter`, `node.argument`, `edge.argument`, or a setting of the system."""

from collections.abc import Mapping
from typing import Any

from optisys.arguments.expressions import Parameters, names_in
from optisys.arguments.quantities import in_metres, split_pair
from optisys.data.yaml_reading import Origin, Place
from optisys.documents.describing import describe
from optisys.fields.grid import Grid
from optisys.files.building import Document, build
from optisys.graph.system import System
from optisys.runtime.errors import ArgumentError, SystemFileError, suggest

_AXES = {"x": 0, "y": 1}


def place_of(document: Document, address: str) -> Place:
    """Return the place that an address stands for. Further dots lead into a mapping, or to a pair's `x` or `y`."""
    head, *rest = str(address).strip().split(".")
    rest = [key.lower() for key in rest]
    edges = {str(edge["name"]): number for number, edge in enumerate(document["edges"]) if edge.get("name")}
    if rest and head in document["nodes"]:
        return "nodes", head, *rest
    if rest and head in edges:
        return "edges", edges[head], *rest
    if head in document["parameters"]:
        return "parameters", head, *rest
    if head.lower() in System._signature():
        return head.lower(), *rest
    if head in document["nodes"] or head in edges:
        raise ArgumentError(f"'{head}' has several values. Name one, as in '{head}.argument'")
    known = [*document["nodes"], *edges] if rest else [*document["parameters"], *System._signature()]
    raise ArgumentError(f"there is no {'node or named edge' if rest else 'parameter'} '{head}'. {suggest(head, known)}")


def override(document: Document, values: Mapping[str, Any], origin: Origin) -> list[Place]:
    """Set values in a document by their addresses, and return their places. Nested values are copied, not changed."""
    places = []
    for address, value in values.items():
        try:
            place = place_of(document, address)
            holder, keys = _holder(document, place)
            key = next((key for key in holder if key.lower() == str(keys[0]).lower()), keys[0])
            key = keys[0] if keys[0] in holder else key
            current = holder.get(key)
            if current is None and keys[0] == "grid":
                current = document.get("grid")
            holder[key] = _with(current, keys[1:], value, Parameters(document["parameters"]))
        except ArgumentError as error:
            raise SystemFileError(f"{origin.name}: cannot set '{address}': {error}") from None
        places.append(place)
    return places


def value_at(document: Document, address: str) -> Any:
    """Return the value at an address, with its `$names` worked out."""
    holder, keys = _holder(document, place_of(document, address))
    value: Any = holder
    for key in map(str, keys):
        value = _opened(value, key, Parameters(document["parameters"]))
        names = {name.lower(): name for name in value} | {name: name for name in value}
        if key not in names:
            raise ArgumentError(
                f"'{address}' does not exist. {suggest(key, set(value) - {'type', 'trained', 'from', 'to'})}"
            )
        value = value[names[key]]
    return Parameters(document["parameters"]).resolve(value)


def variant(system: System, values: Mapping[str, Any]) -> System:
    """Return a system with some values changed. It shares every component that they do not reach.

    Recipes such as `wgs` are not worked out again: the parts that were designed stay as they are.
    """
    recipe, document = system._provenance, describe(system, recipes=False)
    origin = Origin(recipe.origin.name, recipe.origin.lines, dict(recipe.origin.overridden))
    if not names_in(document["wavelength"]):
        document["wavelength"] = in_metres(document["wavelength"])
    twins = _twins(system)
    values = _for_all_twins(values, twins)
    places = override(document, values, origin)
    note_overrides(origin, places, values)
    changed = Parameters(document["parameters"]).reached_by({str(p[1]) for p in places if p[0] == "parameters"})
    touched = {place[:2] for place in places}
    components: dict[Place, Any] = {("nodes", name): system[name] for name in system.graph}
    components |= {("edges", number): edge for number, edge in enumerate(system.edges)}
    keep = {
        place: component
        for place, component in components.items()
        if place not in touched and not names_in(document[str(place[0])][place[1]]) & changed
    }
    built = build(document, origin, recipe.folder, keep)
    for name, group in twins.items():
        built.graph.nodes[name]["element"] = built.nodes._modules[name] = built[group[0]]
    return built.to(system.device)


def _twins(system: System) -> dict[str, list[str]]:
    """Return, for each node whose element stands on several, all of those nodes."""
    groups: dict[int, list[str]] = {}
    for name in system.graph:
        groups.setdefault(id(system[name]), []).append(name)
    return {name: group for group in groups.values() if len(group) > 1 for name in group}


def _for_all_twins(values: Mapping[str, Any], twins: dict[str, list[str]]) -> dict[str, Any]:
    """Let a change to an element reach every node that it stands on."""
    spread = {}
    for address, value in values.items():
        head, _, rest = str(address).strip().partition(".")
        is_shared = head in twins and rest and not rest.lower().startswith("grid")
        for other in [f"{name}.{rest}" for name in twins[head]] if is_shared else [address]:
            if other in spread:
                raise ArgumentError(f"the nodes {twins[head]} hold one element. Set '{rest}' on one of them only")
            spread[other] = value
    return spread


def note_overrides(origin: Origin, places: list[Place], values: Mapping[str, Any]) -> None:
    """Let errors at these places name the override, since the file's line would mislead."""
    for place, address in zip(places, values, strict=True):
        origin.overridden[tuple(key.lower() if isinstance(key, str) else key for key in place[:3])] = address


def _holder(document: Document, place: Place) -> tuple[dict[str, Any], Any]:
    """Return the mapping that holds a place's argument, and the keys from there on."""
    if place[0] in ("nodes", "edges"):
        return document[str(place[0])][place[1]], place[2:]
    return (document["parameters"], place[1:]) if place[0] == "parameters" else (document, place)


def _with(current: Any, keys: Any, value: Any, parameters: Parameters) -> Any:
    if not keys:
        return value
    opened = _opened(current, keys[0], parameters)
    key = next((key for key in opened if key.lower() == keys[0]), keys[0])
    changed = opened | {key: _with(opened.get(key), keys[1:], value, parameters)}
    return [changed["x"], changed["y"]] if key in _AXES and not isinstance(current, dict | Grid) else changed


def _opened(value: Any, key: str, parameters: Parameters) -> dict[str, Any]:
    """Return a value as a mapping that `key` can enter."""
    named = value
    for _ in parameters.raw:  # follow `$name` to what it holds, and leave the names within that as they are
        if isinstance(named, str) and named.strip().startswith("$"):
            named = parameters.raw.get(named.strip()[1:])
    value = named if isinstance(named, dict | list | tuple | Grid) else value
    if isinstance(value, Grid) and value.even:
        return {"samples": value.samples, "pitch": value.pitch, "center": value.center}
    if isinstance(value, dict):
        return value
    if key not in _AXES:
        raise ArgumentError(f"there is no '{key}' inside this value")
    pair = value if isinstance(value, list | tuple) or hasattr(value, "ndim") else [0.0 if value is None else value] * 2
    return dict(zip(_AXES, split_pair(pair), strict=True))
