"""An optical system: a graph of elements and free space that is also a torch module."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import networkx as nx
import torch
from pydantic import PlainValidator, WithJsonSchema
from torch import Tensor, nn

from optisys.arguments.component import Component
from optisys.arguments.quantities import Array, Number, Positive, Wavelength, brief, real
from optisys.arguments.signatures import checked
from optisys.contracts.element import Element
from optisys.contracts.trace import at
from optisys.execution.evaluation import evaluate
from optisys.execution.result import Result, UnknownName
from optisys.fields.grid import GridLike
from optisys.fields.mixture import Mixture
from optisys.graph.provenance import Provenance
from optisys.planning.edge import DEFAULT_MAX_LOSS, Edge
from optisys.runtime.errors import ArgumentError, suggest

_PRECISIONS = {"complex128": torch.complex128, "complex64": torch.complex64}
_NAME = re.compile(r"[^./\\\x00-\x1f\x7f]{1,60}")


def _to_precision(value: Any) -> torch.dtype:
    name = str(value).lower().removeprefix("torch.")
    if name not in _PRECISIONS:
        raise ArgumentError(f"expected complex128 or complex64, but got {brief(value)}")
    return _PRECISIONS[name]


Precision = Annotated[Any, PlainValidator(_to_precision), WithJsonSchema({"type": "string"})]


class System(Component):
    """Elements on planes (the nodes), joined by free space (the edges). Call it to get a `Result`.

    Args:
        wavelength: in vacuum. A list is a batch axis, which fields and metrics keep.
        grid: for the nodes that name none of their own.
        index: of the medium, for the edges and lenses that name none.
        dtype: `complex128` or `complex64`.
        max_loss: the share of its power that an edge may lose past a window without a warning.
        weights: of a list of wavelengths. They make it one spectrum, over which detectors sum.
        loop_tolerance: the relative residual to which the steady state of a loop is solved.

    Attributes:
        graph: a `networkx.MultiDiGraph`. A node has `element` and `grid`; an edge has `edge`, `name` and `ports`.
    """

    _anchor: Tensor

    def __init__(
        self,
        wavelength: Wavelength,
        grid: GridLike = None,
        index: Positive = 1.0,
        dtype: Precision = "complex128",
        max_loss: Number = DEFAULT_MAX_LOSS,
        weights: Array = None,
        loop_tolerance: Positive = 1e-9,
    ) -> None:
        super().__init__()
        self.wavelength, self.grid, self.index, self.dtype, self.max_loss = wavelength, grid, index, dtype, max_loss
        self.weights, self.loop_tolerance = weights, loop_tolerance
        Mixture.of(wavelength, weights, has_modes=False)
        self.graph: nx.MultiDiGraph[str] = nx.MultiDiGraph()
        self.nodes, self.edges = nn.Module(), nn.ModuleList()
        self.register_buffer("_anchor", torch.empty(0), persistent=False)
        self._named_edges: dict[str, Edge] = {}
        self._provenance = Provenance()

    @property
    def device(self) -> torch.device:
        """Where the light is computed: where `to` put the system, or else where its parameters are."""
        devices = (tensor.device for tensor in (self._anchor, *self.parameters()))
        return next((device for device in devices if device.type != "cpu"), self._anchor.device)

    @checked
    def add(self, name: str, element: Any, grid: GridLike = None) -> "System":
        """Add an element as the node `name`, on `grid` or else on the system's. Returns the system."""
        self._require_new(name)
        if not isinstance(element, Element):
            raise ArgumentError(f"'{name}' must be an Element, such as elements.Detector(), but got {brief(element)}")
        grid = grid or self.grid
        if grid is None:
            raise ArgumentError(f"'{name}' has no grid. Give one to the node, or to the system")
        with at(f"node '{name}'", errors=False):
            element._prepare(grid, real(self.wavelength, "cpu"), self.index)
        self.nodes._modules[name] = element
        self.graph.add_node(name, element=element, grid=grid)
        return self

    def connect(
        self,
        source: str,
        target: str,
        distance: Any = 0.0,
        method: Any = "auto",
        *,
        name: str | None = None,
        **options: Any,
    ) -> "System":
        """Join two nodes by free space. Edges into one port add coherently. Returns the system.

        Args:
            source: the node, or `node.port`, that the light leaves.
            target: the node, or `node.port`, that it reaches.
            distance: in metres or with a unit. Zero is the same plane.
            method: a registered name, or a `Propagator`.
            name: lets `system[name]`, overrides and variables reach the edge.
            options: `index` and `max_loss`, which default to the system's; the options of `propagate`; and
                `side_view`, the number of planes along the edge that a report shows.
        """
        return self._attach(source, target, Edge(distance, method, **options), name)

    def forward(self, inputs: Mapping[str, Any] | None = None) -> Result:
        """Send light through the system. `inputs` feeds fields of your own into nodes: `{"lens": field}`."""
        self._follow_graph()
        return evaluate(self, inputs or {})

    def save(self, path: str | Path) -> None:
        """Write a system file that loads to this system. Its arrays go into files beside it."""
        from optisys.documents.saving import save

        save(self, Path(path))

    def to(self, *args: Any, **kwargs: Any) -> "System":
        """Move the system to a device. A complex dtype sets the light's precision, and leaves parameters real."""
        precisions = [
            item for item in (*args, kwargs.get("dtype")) if isinstance(item, torch.dtype) and item.is_complex
        ]
        if precisions:
            self.dtype = precisions[0]
            args = tuple(item for item in args if not isinstance(item, torch.dtype))
            kwargs.pop("dtype", None)
        return super().to(*args, **kwargs)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "grid" and len(vars(self).get("graph", ())):
            raise ArgumentError("nodes keep the grid that they were added with. Load the system with a grid override")
        super().__setattr__(name, value)

    def __getitem__(self, name: str) -> Any:
        """Return the element of a node, or a named edge."""
        if name in self.graph:
            return self.graph.nodes[name]["element"]
        if name in self._named_edges:
            return self._named_edges[name]
        raise UnknownName(f"there is no node or edge '{name}'. {suggest(name, [*self.graph, *self._named_edges])}")

    def __contains__(self, name: object) -> bool:
        return name in self.graph or name in self._named_edges

    def _repr_svg_(self) -> str:
        """Draw the system in a notebook."""
        from optisys.report.diagram import diagram

        return diagram(self)

    def _attach(self, source: str, target: str, edge: Edge, name: str | None) -> "System":
        (start, output), (end, port) = self._port(source, "outputs"), self._port(target, "inputs")
        if name is not None:
            self._require_new(name)
            self._named_edges[name] = edge
        self.graph.add_edge(start, end, edge=edge, name=name, ports=(output, port), order=len(self.edges))
        self.edges.append(edge)
        return self

    def _follow_graph(self) -> None:
        """Forget the nodes and edges that the user took out of `graph`, and number the other edges afresh."""
        edges = [data for _, _, data in self.graph.edges(data=True)]
        if any("edge" not in data for data in edges) or any("element" not in self.graph.nodes[n] for n in self.graph):
            raise ArgumentError("the graph has a node or an edge of its own. Make them with add and connect")
        self.nodes._modules = {name: data["element"] for name, data in self.graph.nodes(data=True)}
        if len(edges) == len(self.edges):
            return
        edges.sort(key=lambda data: data["order"])
        self._provenance.renumber_edges({data["order"]: number for number, data in enumerate(edges)})
        for number, data in enumerate(edges):
            data["order"] = number
        self.edges = nn.ModuleList(data["edge"] for data in edges)
        self._named_edges = {data["name"]: data["edge"] for data in edges if data["name"] is not None}

    def _port(self, address: Any, side: str) -> tuple[str, str]:
        """Return the node and the port that `node` or `node.port` stands for, among `inputs` or `outputs`."""
        key = "to" if side == "inputs" else "from"
        node, _, port = str(address).partition(".")
        if node not in self.graph:
            raise ArgumentError(f"there is no node '{node}'. {suggest(node, self.graph)}", key)
        ports = getattr(self[node], side)
        if not ports:
            raise ArgumentError(f"'{node}' has no {side}. Turn the edge round, or remove it", key)
        if port.lower() in ports or port in ports or (not port and len(ports) == 1):
            return node, port if port in ports else port.lower() or ports[0]
        listed = ", ".join(f"{node}.{name}" for name in ports)
        raise ArgumentError(f"'{address}' is not one of the {side} of '{node}'. Choose from: {listed}", key)

    def _require_new(self, name: Any) -> None:
        if not isinstance(name, str) or not _NAME.fullmatch(name) or not name.strip():
            raise ArgumentError(f"{brief(name)} cannot be a name. Use 1 to 60 characters, with no dot or slash", "name")
        if name in self:
            self._follow_graph()
        if name in self:
            raise ArgumentError(f"the name '{name}' is taken. Give each node and edge its own", "name")
