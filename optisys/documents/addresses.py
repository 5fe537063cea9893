"""Addressing one value of a document: `parameter`, `node.argument`, `edge.argument`, or a setting of the system."""

from collections.abc import Mapping
from typing import Any

from optisys.arguments.expressions import Parameters
from optisys.arguments.signatures import fold_keys
from optisys.contracts.element import Element
from optisys.data.yaml_reader import Origin, Place
from optisys.documents.description import Document, describe
from optisys.fields.grid import Grid
from optisys.graph.focal_lengths import parameters_in
from optisys.graph.network import Network
from optisys.numerics.tensors import split_pair
from optisys.runtime import registry
from optisys.runtime.errors import ArgumentError, SystemFileError, suggest
from optisys.runtime.units import Measure

_AXES = {"x": 0, "y": 1}


def place_of(document: Document, address: str) -> Place:
    """Return the place that an address stands for. Further dots lead into a mapping or a list, or to `x` or `y`."""
    head, *rest = str(address).strip().split(".")
    kind = _type_of(document["nodes"].get(head), document) if rest else None
    if kind is not None and kind._nests and rest[0].lower() not in (*kind._signature(), "type", "grid"):
        return "nodes", head, "overrides", ".".join(rest)
    rest = [key.lower() for key in rest]
    edges = {str(edge["name"]): number for number, edge in enumerate(document["edges"]) if edge.get("name")}
    if rest and head in document["nodes"]:
        return "nodes", head, *rest
    if rest and head in edges:
        return "edges", edges[head], *rest
    if head in document["parameters"]:
        return "parameters", head, *rest
    if head.lower() in Network._signature():
        return head.lower(), *rest
    if head in document["nodes"] or head in edges:
        raise ArgumentError(f"'{head}' has several values. Name one, as in '{head}.argument'")
    known = [*document["nodes"], *edges] if rest else [*document["parameters"], *Network._signature()]
    raise ArgumentError(f"there is no {'node or named edge' if rest else 'parameter'} '{head}'. {suggest(head, known)}")


def override(document: Document, values: Mapping[str, Any], origin: Origin) -> list[Place]:
    """Set values in a document by their addresses, and return their places. Nested values are copied, not changed."""
    places: list[Place] = []
    for address, value in values.items():
        if _is_new_element(document, address, value):
            document["nodes"][address] = fold_keys(value)
            places.append(("nodes", address))
            continue
        try:
            place = place_of(document, address)
            holder, keys = _holder(document, place)
            key = next((key for key in holder if key.lower() == str(keys[0]).lower()), keys[0])
            key = keys[0] if keys[0] in holder else key
            current = holder.get(key)
            if current is None and keys[0] == "grid":
                current = document.get("grid")
            if is_nested(keys):
                current = Parameters(document["parameters"]).opened(current or {})
                holder[key] = {name: item for name, item in current.items() if name != keys[1]} | {keys[1]: value}
            else:
                holder[key] = _with(current, keys[1:], value, Parameters(document["parameters"]))
        except ArgumentError as error:
            raise SystemFileError(f"{origin.name}: cannot set '{address}': {error}") from None
        places.append(place)
    return places


def _is_new_element(document: Document, address: str, value: Any) -> bool:
    """Whether an override gives a whole node another element, by its `type` and its arguments."""
    is_node = address in document["nodes"] and address not in document["parameters"]
    return is_node and isinstance(value, dict) and "type" in fold_keys(value)


def value_at(document: Document, address: str, parameters: Parameters | None = None) -> Any:
    """Return the value at an address, with its `$names` worked out."""
    holder, keys = _holder(document, place_of(document, address))
    if is_nested(keys):
        return live_value(holder["system"], keys[1])
    value: Any = holder
    for key in map(str, keys):
        value = _opened(value, key, Parameters(document["parameters"]))
        names = {name.lower(): name for name in value} | {name: name for name in value}
        if key not in names:
            raise ArgumentError(
                f"'{address}' does not exist. {suggest(key, set(value) - {'type', 'trained', 'from', 'to'})}"
            )
        value = value[names[key]]
    return (parameters or Parameters(document["parameters"])).resolve(value)


def live_value(system: Network, address: str) -> Any:
    """Return the value that a system has now at an address."""
    return value_at(describe(system, recipes=False, only=[head_of(address)]), address, parameters_in(system))


def head_of(address: Any) -> str:
    """Return the node, edge, parameter or setting with which an address starts."""
    return str(address).strip().partition(".")[0]


def is_nested(keys: Place) -> bool:
    """Whether the keys within a node lead into a subsystem."""
    return len(keys) == 2 and keys[0] == "overrides"


def _type_of(node: dict[str, Any] | None, document: Document) -> type[Element] | None:
    """Return the class of a node, if it has a known one."""
    kind = Parameters(document["parameters"]).opened((node or {}).get("type"))
    if isinstance(kind, str) and kind.lower() in registry.names("elements"):
        kind = registry.find("elements", kind)
    return kind if isinstance(kind, type) and issubclass(kind, Element) else None


def twins_of(system: Network) -> dict[str, list[str]]:
    """Return, for each node whose element stands on several, all of those nodes."""
    groups: dict[int, list[str]] = {}
    for name in system.graph:
        groups.setdefault(id(system[name]), []).append(name)
    return {name: group for group in groups.values() if len(group) > 1 for name in group}


def for_all_twins(values: Mapping[str, Any], twins: dict[str, list[str]]) -> dict[str, Any]:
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


def _with(current: Any, keys: Any, value: Any, parameters: Parameters, is_top: bool = True) -> Any:
    if not keys:
        return value
    opened = _opened(current, keys[0], parameters, is_top)
    key = next((key for key in opened if key.lower() == keys[0]), keys[0])
    is_list = _is_list_of_mappings(parameters.opened(current))
    if is_list and key not in opened:
        raise ArgumentError(f"there is no '{key}' in this list. Its items are numbered from 0 to {len(opened) - 1}")
    changed = opened | {key: _with(opened.get(key), keys[1:], value, parameters, is_top=False)}
    if is_list:
        return list(changed.values())
    return [changed["x"], changed["y"]] if key in _AXES and not isinstance(current, dict | Grid) else changed


def _is_list_of_mappings(value: Any) -> bool:
    return isinstance(value, list | tuple) and any(isinstance(item, dict) for item in value)


def _opened(value: Any, key: str, parameters: Parameters, is_top: bool = True) -> dict[str, Any]:
    """Return a value as a mapping that `key` can enter."""
    value = named if isinstance(named := parameters.opened(value), dict | list | tuple | Grid) else value
    if isinstance(value, Grid) and value.even:
        return {"samples": value.samples, "pitch": value.pitch, "center": value.center}
    if isinstance(value, dict):
        return {str(name): item for name, item in value.items()}
    if _is_list_of_mappings(value):
        return {str(number): item for number, item in enumerate(value)}
    if value is None and key not in _AXES and (key.isdecimal() or not is_top):
        return {}
    if key not in _AXES:
        hint = ". Name a list of numbers as a whole, or write Zernike terms as {index: value}" * key.isdecimal()
        raise ArgumentError(f"there is no '{key}' inside this value{hint}")
    value = value.value if isinstance(value, Measure) and bool(getattr(value.value, "shape", None)) else value
    pair = value if isinstance(value, list | tuple) or hasattr(value, "ndim") else [0.0 if value is None else value] * 2
    return dict(zip(_AXES, split_pair(pair), strict=True))
