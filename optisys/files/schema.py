"""The JSON Schema of system files, made from the annotated arguments of the registered classes."""

import inspect
import re
from typing import Any

from optisys.arguments.component import Component
from optisys.contracts.edge import Edge
from optisys.files.system import System
from optisys.graph.provenance import FORMAT_VERSION
from optisys.runtime import registry

_PARAMETER = {"type": "string", "pattern": r"\$"}


def system_schema() -> dict[str, Any]:
    """Return the schema, for the plug-ins that are installed."""
    grid = _properties(System)["grid"]
    nodes = []
    for name in registry.names("elements"):
        element = registry.find("elements", name)
        keys = {"type": {"const": name}, **_properties(element), "grid": grid, "trained": {"type": "object"}}
        nodes.append({"if": {"properties": {"type": {"const": name}}}, "then": _object(keys, _required(element))})
    node = {
        "type": "object",
        "required": ["type"],
        "properties": {"type": {"anyOf": [{"enum": registry.names("elements")}, _PARAMETER]}},
        "allOf": nodes,
    }
    edge: dict[str, Any] = {}
    for name in registry.names("propagators"):
        edge |= {
            key: {"description": item["description"]}
            for key, item in _properties(registry.find("propagators", name)).items()
        }
    edge |= _properties(Edge) | {key: {"type": ["string", "integer"]} for key in ("from", "to", "name")}
    edge["trained"] = {"type": "object"}
    edge["method"] = {"anyOf": [{"enum": registry.names("propagators")}, _PARAMETER, {"type": "object"}]}
    keys = {
        "optisys": {"const": FORMAT_VERSION},
        "description": {"type": "string"},
        **_properties(System),
        "parameters": {"type": "object"},
        "nodes": {"type": "object", "additionalProperties": node},
        "edges": {"type": "array", "items": _object(edge, ["from", "to"])},
        "optimize": {"type": "object"},
        "fit": {"type": "object"},
    }
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "optisys system"}
    return head | _object(keys, ["wavelength", "nodes"])


def argument_notes(kind: type) -> dict[str, str]:
    """Return what the docstrings of a class and its bases say of each argument."""
    notes: dict[str, str] = {}
    for base in reversed(kind.__mro__):
        section = re.search(
            r"^Args:\n((?: {4}.*\n?)+)", inspect.cleandoc(vars(base).get("__doc__") or ""), re.MULTILINE
        )
        if section and issubclass(base, Component):
            entries = re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", section[1], re.MULTILINE)
            notes |= {name: " ".join(text.split()) for name, text in entries}
    return notes


def _properties(kind: type[Component]) -> dict[str, Any]:
    notes = argument_notes(kind)
    return {
        name: {
            "description": notes.get(name) or argument.schema.get("description", name),
            "anyOf": [argument.schema, _PARAMETER, *([{"type": "null"}] if argument.default is None else [])],
        }
        for name, argument in kind._signature().items()
    }


def _required(kind: type[Component]) -> list[str]:
    return [name for name, argument in kind._signature().items() if argument.required]


def _object(properties: dict[str, Any], required: list[str]) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "required": required, "additionalProperties": False}
