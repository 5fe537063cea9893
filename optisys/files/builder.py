"""From a document (a system file as plain values) to a system."""

import re
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from torch import Tensor

from optisys.arguments.component import Component
from optisys.arguments.expressions import NAME, Parameters, lengths_in, names_in
from optisys.arguments.signatures import fold_keys, unknown_argument
from optisys.arguments.state import restore_state
from optisys.contracts.edge import Edge
from optisys.contracts.element import Element
from optisys.contracts.sensor import Sensor
from optisys.data.arrays import anchored
from optisys.data.yaml_reader import Origin, Place
from optisys.documents.description import Document, edge_arguments, node_arguments
from optisys.documents.error_locations import about_key, pointing
from optisys.fields.grid import to_grid_or_auto
from optisys.files.far_field import as_lengths, plate_scale
from optisys.files.lookup import beside
from optisys.graph.focal_lengths import focal_length
from optisys.graph.network import Network
from optisys.graph.provenance import FORMAT_VERSION, Provenance
from optisys.runtime import registry
from optisys.runtime.errors import ArgumentError, OptisysError, brief, suggest

Built = TypeVar("Built", bound=Network)

SECTIONS = ("optisys", "description", "parameters", "nodes", "edges", "optimize", "fit")


def tidy(document: Any, origin: Origin) -> Document:
    """Return a document with every section present, of the right kind, and with its keys in lower case."""
    with pointing(origin, ()):
        document = fold_keys(_expect(document, dict, "a system file"))
        version = document.setdefault("optisys", FORMAT_VERSION)
        if str(version) not in (str(FORMAT_VERSION), f"{FORMAT_VERSION}.0"):
            raise ArgumentError(
                f"this is format {brief(version)}, but this optisys reads format {FORMAT_VERSION}. "
                f"Upgrade optisys if the file is from a later one, or else write 'optisys: {FORMAT_VERSION}'",
                "optisys",
            )
        for key in document.keys() - {*SECTIONS, *Network._signature()}:
            raise ArgumentError(f"unknown key '{key}'. {suggest(key, [*SECTIONS, *Network._signature()])}", key)
        for key, kind in (("parameters", dict), ("nodes", dict), ("edges", list)):
            document[key] = kind(_expect(kind() if document.get(key) is None else document[key], kind, key, key))
        if not document["nodes"]:
            raise ArgumentError("the system has no nodes. Add a source and a detector under 'nodes'", "nodes")
    for name in document["parameters"]:
        if not re.fullmatch(NAME, name):
            fix = "Start with a letter, use letters, digits and _, and write any decimal mark as a point"
            raise origin.error(("parameters", name), f"'{name}' cannot name a parameter. {fix}")
    for section, keys in (("nodes", document["nodes"]), ("edges", range(len(document["edges"])))):
        for key in keys:
            with pointing(origin, (section, key)):
                document[section][key] = fold_keys(_expect(document[section][key], dict, f"each of the {section}"))
    return document  # type: ignore[no-any-return]


def build(
    kind: type[Built], document: Document, origin: Origin, folder: Path, keep: Mapping[Place, Any] | None = None
) -> Built:
    """Build the system of a tidy document. `keep` gives ready components for some of its nodes and edges."""
    return _Builder(kind, document, origin, folder, keep or {}).system


class _Builder(Generic[Built]):
    def __init__(
        self, kind: type[Built], document: Document, origin: Origin, folder: Path, keep: Mapping[Place, Any]
    ) -> None:
        self.origin, self.keep, self.document = origin, dict(keep), document
        self.parameters = Parameters(document["parameters"], self._focal_length)
        description = str(document.get("description") or "")
        self.provenance = Provenance(document["parameters"], {}, document.get("optimize"), description, folder, origin)
        self.provenance.fit = document.get("fit")
        late = self.parameters.reached_by(lengths_in(document["parameters"]))
        self._check_parameters(name for name in document["parameters"] if name not in late)
        settings = {key: value for key, value in document.items() if key not in SECTIONS}
        with pointing(origin, ()):
            self.system = kind(**self._resolved(settings))
        self.system._provenance = self.provenance
        self._check_parameters(name for name in document["parameters"] if name in late)
        self._bind((), settings, self.system.current_arguments())
        for name, node in document["nodes"].items():
            with pointing(origin, ("nodes", name), f"node '{name}'"):
                self._add_node(name, node)
        for number, edge in enumerate(document["edges"]):
            with pointing(origin, ("edges", number), f"edge {edge.get('from', '?')} → {edge.get('to', '?')}"):
                self._add_edge(number, edge)

    def _check_parameters(self, names: Iterable[str]) -> None:
        for name in names:
            with pointing(self.origin, ("parameters", name), f"parameter '{name}'"):
                self.parameters.resolve(f"${name}")

    def _focal_length(self, name: str) -> Any:
        if "system" not in vars(self):
            raise ArgumentError(f"${name} depends on the system's own settings, so they cannot use it. Give a number")
        nodes = self.document["nodes"]
        found = focal_length(self.system, name, lambda node: self._element(node)[0] if node in nodes else None)
        if isinstance(found, Tensor) and found.requires_grad:
            raise ArgumentError(f"${name} is evaluated once, and cannot follow a Parameter. Use a variable")
        return found

    def _add_node(self, name: str, written: dict[str, Any]) -> None:
        self.system.add(name, *self._element(name))
        if names_in(written):
            self._bind(("nodes", name), written, node_arguments(self.system, name))

    def _element(self, name: str) -> tuple[Element, Any]:
        """Return a node's element, which is built once, and its grid."""
        place, written = ("nodes", name), self.document["nodes"][name]
        if written.get("type") is None:
            near = next((key for key in written if suggest(key, ["type"]).startswith("Did")), None)
            raise ArgumentError(f"it needs a 'type'{f', not {near!r}' if near else ''}. `optisys list` shows them")
        values = self._resolved(written)
        kind, grid, state = values.pop("type"), values.pop("grid", None), values.pop("trained", None)
        scale = partial(plate_scale, self.document, name, self.parameters.resolve)
        with about_key("grid"):
            grid = None if grid is None else to_grid_or_auto(as_lengths(grid, scale))
        element = self.keep.get(place)
        if element is None:
            with about_key("type", named=False):
                kind = kind if isinstance(kind, type) else registry.find("elements", kind)
            for key in _lengths_of_sensor(kind) & values.keys():
                with about_key(key):
                    values[key] = as_lengths(values[key], scale)
            element = _construct(kind, values, self.provenance.folder)
            with about_key("trained"):
                restore_state(element, state)
        return self.keep.setdefault(place, element), grid

    def _add_edge(self, number: int, written: dict[str, Any]) -> None:
        place, written = ("edges", number), dict(written)
        for key in ("from", "to"):
            if written.get(key) is None:
                raise ArgumentError(f"it needs '{key}', the name of a node")
        start, end, name = written.pop("from"), written.pop("to"), written.pop("name", None)
        edge = self.keep.get(place)
        if edge is None:
            values = self._resolved(written)
            state, edge = values.pop("trained", None), Edge(**values)
            with about_key("trained"):
                restore_state(edge.propagator, state)
        self.system._attach(str(start), str(end), edge, name if name is None else str(name))
        if names_in(written):
            self._bind(place, written, edge_arguments(edge))

    def _resolved(self, written: dict[str, Any]) -> dict[str, Any]:
        values = {}
        for key, value in written.items():
            with about_key(key):
                values[key] = anchored(self.parameters.resolve(value), self.provenance.folder)
        return values

    def _bind(self, place: Place, written: dict[str, Any], values: dict[str, Any]) -> None:
        values = {key.lower(): value for key, value in values.items()}
        for key, value in written.items():
            if names_in(value):
                resolved = self.parameters.resolve(value)
                self.provenance.bind((*place, key), value, values.get(key), resolved, self.parameters.lengths)


def _lengths_of_sensor(kind: Any) -> set[str]:
    arguments = kind._signature().items() if isinstance(kind, type) and issubclass(kind, Sensor) else ()
    return {name for name, argument in arguments if argument.kind and argument.kind.dimension == "length"}


def _construct(kind: type[Component], values: dict[str, Any], folder: Path) -> Element:
    if not (isinstance(kind, type) and issubclass(kind, Element)):
        raise ArgumentError(f"the plug-in {kind} is not an Element", "type")
    values = fold_keys(values, kind._signature())
    for name in values.keys() - kind._signature().keys():
        raise unknown_argument(registry.name_of("elements", kind) or kind.__name__, name, [*kind._signature(), "grid"])
    values |= {name: anchored(values[name], folder, True) for name in values if kind._signature()[name].is_path}
    if kind._nests and isinstance(values.get("system"), str):
        values["system"] = beside(values["system"], folder)
    try:
        return kind(**values)
    except ValueError as error:  # a plug-in's own check of its arguments
        raise error if isinstance(error, OptisysError) else ArgumentError(str(error)) from None


def _expect(value: Any, kind: type, what: str, key: str | None = None) -> Any:
    if not isinstance(value, kind):
        form = "a list, with '- ' before each item" if kind is list else "a mapping of 'key: value'"
        raise ArgumentError(f"{what} must be {form}, but got {'nothing' if value is None else brief(value)}", key)
    return value
