"""A graph of elements and free space that is also a torch module: all of a system but its files."""

import copy
import dataclasses
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, Self

import networkx as nx
import torch
from pydantic import Field as Bounds
from pydantic import PlainValidator, WithJsonSchema
from torch import Tensor, nn

from optisys.arguments.component import Component
from optisys.arguments.indices import Index, index_at
from optisys.arguments.quantities import ARRAY, Number, Positive, Wavelength
from optisys.arguments.signatures import checked
from optisys.contracts.edge import Edge
from optisys.contracts.element import Element, is_described
from optisys.contracts.sensor import Sensor
from optisys.execution.result import Result, UnknownName
from optisys.execution.run import Observer
from optisys.fields.field import Light
from optisys.fields.grid import AUTO, Grid, GridOrAuto
from optisys.fields.layout import Layout
from optisys.fields.mixture import Mixture
from optisys.graph.provenance import Provenance
from optisys.imaging.benches import detectors_of
from optisys.imaging.routes import Imaging
from optisys.numerics.tensors import real, span
from optisys.planning.bench import DEFAULT_MAX_LOSS, Bench, Link, Node, Port
from optisys.planning.graph_edits import rewire
from optisys.planning.plan import Plan
from optisys.runtime.errors import ArgumentError, brief, suggest
from optisys.runtime.memory import memory_errors_explained
from optisys.runtime.places import at
from optisys.runtime.ranks import ALONE, Ranks
from optisys.sampling.plan_cache import PlanCache
from optisys.sampling.preparation import is_continuous, prepare

_PRECISIONS = {"complex128": torch.complex128, "complex64": torch.complex64}
_NAME = re.compile(r"[^./\\\x00-\x1f\x7f]{1,60}")


def _to_precision(value: Any) -> torch.dtype:
    name = str(value).lower().removeprefix("torch.")
    if name not in _PRECISIONS:
        raise ArgumentError(f"expected complex128 or complex64, but got {brief(value)}")
    return _PRECISIONS[name]


Precision = Annotated[Any, PlainValidator(_to_precision), WithJsonSchema({"type": "string"})]
Weights = Annotated[Any, dataclasses.replace(ARRAY, dimension="plain number")]

Tolerance = Annotated[float, Bounds(gt=0, lt=1)]


def _prepared(bench: Bench, fed: dict[Port, Light]) -> tuple[Bench, dict[Port, Light]]:
    return bench, prepare(bench, fed) if is_continuous(bench, fed) else fed


class Network(Component):
    """The base of `System`, which documents its arguments."""

    _anchor: Tensor
    _ranks = ALONE
    _powered: frozenset[str] = frozenset()  # the nodes whose whole arriving power an objective needs

    def __init__(
        self,
        wavelength: Wavelength,
        grid: GridOrAuto = None,
        index: Index = 1.0,
        dtype: Precision = "complex128",
        max_loss: Number = DEFAULT_MAX_LOSS,
        weights: Weights = None,
        loop_tolerance: Positive = 1e-9,
        tolerance: Tolerance | None = None,
    ) -> None:
        super().__init__()
        grid, self.tolerance = None if grid == AUTO else grid, tolerance
        self.wavelength, self.grid, self.index, self.dtype, self.max_loss = wavelength, grid, index, dtype, max_loss
        self.weights, self.loop_tolerance = weights, loop_tolerance
        Mixture.of(wavelength, weights, has_modes=False)
        self.graph: nx.MultiDiGraph[str] = nx.MultiDiGraph()
        self.nodes, self.edges = nn.Module(), nn.ModuleList()
        self.register_buffer("_anchor", torch.empty(0), persistent=False)
        self._named_edges: dict[str, Edge] = {}
        self._provenance = Provenance()
        self._plans, self._imaging = PlanCache(), Imaging()

    @property
    def device(self) -> torch.device:
        """Where the light is computed: where `to` put the system, or else where its parameters are."""
        devices = (tensor.device for tensor in (self._anchor, *self.parameters()))
        return next((device for device in devices if device.type != "cpu"), self._anchor.device)

    @checked
    def add(self, name: str, element: Any, grid: GridOrAuto = None) -> Self:
        """Add an element as the node `name`, on `grid` or else on the system's. Returns the system.

        With neither grid, or with `"auto"`, the plan chooses one.
        """
        self._require_new(name)
        if not isinstance(element, Element):
            raise ArgumentError(f"'{name}' must be an Element, such as elements.Detector(), but got {brief(element)}")
        has_window = isinstance(element, Sensor) and isinstance(getattr(element, "window", None), dict)
        if has_window and isinstance(grid, Grid):
            raise ArgumentError("a grid has a window of its own. Give the node one of the two", "window")
        grid = None if grid == AUTO or has_window else grid or self.grid
        if grid is not None or is_described(element, "prepare_for"):
            with at(f"node '{name}'", errors=False):
                element.prepare_for(self._layout_on(grid))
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
    ) -> Self:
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

    @memory_errors_explained()
    def plan(self, inputs: Mapping[str, Any] | None = None) -> Plan:
        """Return how the system will be run with these `inputs`.

        The plan is kept, and serves every run until something that it depends on changes. With all grids given and no
        `tolerance` it computes no light; otherwise it chooses the grids, and checks them by trial runs.
        """
        plan = self._planned(inputs)[1]
        for task in plan._program.edges.values() if plan._program else ():
            if task.failure is not None:
                raise copy.copy(task.failure)
        return plan

    @memory_errors_explained()
    def forward(self, inputs: Mapping[str, Any] | None = None, *, distributed: bool = False) -> Result:
        """Send light through the system, and return the fields and metrics by node.

        Args:
            inputs: feeds fields of your own into nodes: `{"lens": field}`.
            distributed: share the tiles of wide devices among the ranks of torch's default process group. All must
                make this call with the same system, and all get the whole result and the whole gradients.
        """
        with self._shared_among(Ranks.of_group() if distributed else self._ranks):
            return self._run(inputs)

    @contextmanager
    def _shared_among(self, ranks: Ranks) -> Iterator[None]:
        before, self._ranks = self._ranks, ranks
        try:
            yield
        finally:
            self._ranks = before

    def _finish_designs(self) -> None:
        """Let the elements work out what needs the whole system. Only a `System` can give them its variants."""

    def _run(self, inputs: Mapping[str, Any] | None = None, observer: Observer | None = None) -> Result:
        bench, fed = self._gathered(inputs)
        if imaged := self._imaging.run(bench, fed):
            return imaged[0]
        return self._plans.run(*_prepared(bench, fed), observer)[0]

    def _planned(self, inputs: Mapping[str, Any] | None = None) -> tuple[Bench, Plan]:
        """Return the bench as it is now, and its plan. An imaging route chooses no grids for the bench."""
        bench, fed = self._gathered(inputs)
        if plan := self._imaging.plan(bench, fed):
            return bench, plan
        return self._plans.planned(*_prepared(bench, fed))[:2]

    def _bench(self, inputs: Mapping[str, Any] | None = None) -> tuple[Bench, dict[Port, Light]]:
        """Return the bench before any grid is chosen, and the fed fields by port. Of many field points it has one."""
        bench, fed = self._gathered(inputs)
        return _prepared(self._imaging.example(bench, fed) or bench, fed)

    def _gathered(self, inputs: Mapping[str, Any] | None = None) -> tuple[Bench, dict[Port, Light]]:
        """Return the bench as the user has built it, and the fed fields by port."""
        if not isinstance(inputs, Mapping | None):
            raise ArgumentError(f"a system takes its inputs by node, as in {{'lens': field}}, but got {brief(inputs)}")
        tolerance = span(self.loop_tolerance)[0]
        bench = Bench(real(self.wavelength, "cpu"), self.weights, self.dtype, self.device, tolerance, ranks=self._ranks)
        self._unpack(bench)
        fed = dict(self._fed(bench, name, field) for name, field in (inputs or {}).items())
        bench.device = next((field.device for field in fed.values() if field.device.type != "cpu"), bench.device)
        bench.max_loss = span(self.max_loss)[0]
        for name in self._powered & bench.nodes.keys():
            bench.nodes[name] = dataclasses.replace(bench.nodes[name], needs_power=True)
        rewire(bench, fed)
        return bench, fed

    def _unpack(self, bench: Bench, prefix: str = "") -> None:
        """Put the nodes and the edges on a bench, with a prefix before their names."""
        self._follow_graph()
        self._finish_designs()
        bench.tolerance = min(filter(None, (bench.tolerance, self.tolerance)), default=None)
        for name, data in self.graph.nodes(data=True):
            element, grid = data["element"], data["grid"]
            takes_fed_grid = not element.needs_grid and grid is self.grid
            bench.place(prefix + name, Node(element, grid, self.index, element, takes_fed_grid), self.max_loss)
        for link in self._links(prefix):
            bench.join(link)

    def _links(self, prefix: str = "") -> list[Link]:
        """Return the edges, in the order in which they were made."""
        return [
            Link(
                (prefix + start, data["ports"][0]),
                (prefix + end, data["ports"][1]),
                data["edge"],
                data["name"] and prefix + data["name"],
                self.index,
                self.max_loss,
                data["edge"],
            )
            for start, end, data in sorted(self.graph.edges(data=True), key=lambda edge: edge[2]["order"])
        ]

    def _detectors(self) -> list[str]:
        """Return the names of the sensors in the order of a result's metrics, those in subsystems too."""
        self._unpack(bench := Bench(real(self.wavelength, "cpu"), None, self.dtype, self.device))
        return detectors_of(bench)

    def _fed(self, bench: Bench, name: str, field: Any) -> tuple[Port, Light]:
        """Return the port on the bench that a fed field enters, and that field on the system's device."""
        port = self._port(name, "inputs")
        node = bench.nodes[(port := bench.inputs.get(port, port))[0]]
        if not isinstance(field, Light) or not (node.takes_fed_grid or node.grid in (None, field.grid)):
            where = "" if node.takes_fed_grid or node.grid is None else f" on that node's grid, {node.grid}"
            raise ArgumentError(f"the input '{name}' must be a field{where}, but got {brief(field)}")
        if bench.has_materials and span(field.wavelength) != span(bench.wavelength):
            raise ArgumentError(f"materials are taken at the system's wavelength. Give the input '{name}' the same")
        return port, field if bench.device.type == "cpu" else field.to(bench.device)

    def _layout_on(self, grid: Any) -> Layout:
        """Return the layout of the system's own light on a grid."""
        wavelength = real(self.wavelength, "cpu")
        index = index_at(self.index, wavelength)
        return Layout(grid, wavelength, index, tuple(wavelength.shape), False, self.dtype, self._anchor.device)

    def _port_name(self, port: Port, side: str = "outputs") -> str:
        """Return `node.port`, or `node` alone where it has one such port."""
        return ".".join(port) if len(getattr(self[port[0]], side)) > 1 else port[0]

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state = {name: value for name, value in state.items() if name not in ("_ranks", "_plans", "_imaging")}
        return state | {"_provenance": self._provenance.as_plain()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        fresh = {
            "_plans": PlanCache(),
            "_imaging": Imaging(),
            "_provenance": Provenance.from_plain(state["_provenance"]),
        }
        super().__setstate__(state | fresh)  # type: ignore[no-untyped-call]

    def to(self, *args: Any, **kwargs: Any) -> Self:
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
        """Return the element of a node, or a named edge. A dot leads into a subsystem."""
        head, _, rest = name.partition(".") if isinstance(name, str) else (name, "", "")
        if rest and head in self.graph and self[head]._inner is not None:
            return self[head]._inner[rest]
        if name in self.graph:
            return self.graph.nodes[name]["element"]
        if name in self._named_edges:
            return self._named_edges[name]
        raise UnknownName(f"there is no node or edge '{name}'. {suggest(name, [*self.graph, *self._named_edges])}")

    def __contains__(self, name: object) -> bool:
        head, _, rest = str(name).partition(".")
        if rest and head in self.graph and self[head]._inner is not None:
            return rest in self[head]._inner
        return name in self.graph or name in self._named_edges

    def _attach(self, source: str, target: str, edge: Edge, name: str | None) -> Self:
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
