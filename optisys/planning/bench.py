"""What stands on the bench: a system as one flat graph, with its subsystems and assemblies opened."""

import copy
import dataclasses
from dataclasses import dataclass
from typing import Any

import networkx as nx
import torch
from torch import Tensor

from optisys.arguments.component import Component
from optisys.arguments.indices import index_at
from optisys.contracts.edge import Edge
from optisys.contracts.element import Element, InsertedPlane, is_overridden
from optisys.contracts.handover import Handover, Outlet
from optisys.contracts.rings import OnRings
from optisys.fields.grid import Grid
from optisys.planning.node_sampling import BenchSampling, NodeSampling, PinholeSplit
from optisys.runtime.errors import ArgumentError
from optisys.runtime.ranks import ALONE, Ranks

Port = tuple[str, str]
"""A node and one of its ports."""

DEFAULT_MAX_LOSS = 0.01


@dataclass(frozen=True)
class Node:
    """An element in its place.

    Attributes:
        medium: the index of the system that it belongs to.
        owner: the lasting component that it is, or is a part of.
        takes_fed_grid: whether a fed field's grid comes before `grid`.
        label: its type in a plan, if that is not its element's.
        branch: if it is in one of several parallel branches on one plane: the nodes of that, up to itself.
        joins: if it is the junction of such branches: the nodes of each.
        is_on_pixels: whether it is a display's pixel array or one of its views, which run on the pixels' lattice.
        needs_power: whether an objective needs all the power that arrives on it.
    """

    element: Element
    grid: Grid | None
    medium: Any
    owner: Component
    takes_fed_grid: bool = False
    label: str | None = None
    sampling: NodeSampling | None = None
    branch: tuple[str, ...] = ()
    joins: tuple[tuple[str, ...], ...] = ()
    is_on_pixels: bool = False
    needs_power: bool = False


@dataclass(frozen=True)
class Link:
    """An edge with its two ends, and the settings of its system. On a bench, `medium` is that which the edge names."""

    start: Port
    end: Port
    edge: Edge
    name: str | None
    medium: Any
    max_loss: Any
    owner: Component

    @property
    def index(self) -> Any:
        """The refractive index along it."""
        return self.medium if isinstance(self.edge.index, str | None) else self.edge.index

    @property
    def place(self) -> str:
        """Its name in messages."""
        ends = f"{self.start[0]} → {self.end[0]}"
        return f"edge '{self.name}' ({ends})" if self.name else f"edge {ends}"


@dataclass
class Bench:
    """The live components of a system, gathered afresh for each run. The names of inner nodes have dots.

    Attributes:
        inputs, outputs: the port here that stands for a port of an element that was opened.
        hidden: the nodes whose light is no part of the result.
        tolerance: the tightest that a system on it was given.
        has_materials: whether any index depends on the wavelength.
        ranks: that all run this same bench, and share the tiles of its wide devices.
    """

    wavelength: Tensor
    weights: Any
    dtype: torch.dtype
    device: torch.device
    loop_tolerance: float = 1e-9
    nodes: dict[str, Node] = dataclasses.field(default_factory=dict)
    links: list[Link] = dataclasses.field(default_factory=list)
    inputs: dict[Port, Port] = dataclasses.field(default_factory=dict)
    outputs: dict[Port, Port] = dataclasses.field(default_factory=dict)
    hidden: set[str] = dataclasses.field(default_factory=set)
    tolerance: float | None = None
    max_loss: float = DEFAULT_MAX_LOSS
    sampling: BenchSampling | None = None
    has_materials: bool = False
    ranks: Ranks = ALONE

    def is_in_lens(self, name: str) -> bool:
        """Whether a node is a part of an element that was opened into traced steps."""
        owner = self.nodes[name].owner
        return any(link.owner is owner and link.edge.propagator._traces_rays for link in self.links)

    def sampled(self, sampling: BenchSampling) -> "Bench":
        """Return the bench with the grids that were chosen for it."""
        if split := sampling.split:
            first, second = map(Bench.sampled, self.split_at(split, None), sampling.parts)
            handover = dataclasses.replace(
                second.links[0], start=(split.outlet, "out"), end=(split.inlet, "in"), edge=Edge(0.0, Handover())
            )
            nodes, links = first.nodes | second.nodes, [*first.links, handover, *second.links]
            return dataclasses.replace(self, nodes=nodes, links=links, hidden=first.hidden, sampling=sampling)
        nodes = {
            name: dataclasses.replace(
                node, grid=sampling.grids[name], sampling=sampling.node_samplings.get(name), takes_fed_grid=False
            )
            for name, node in self.nodes.items()
        }
        links = list(map(_on_rings, self.links, sampling.routes)) if sampling.routes else self.links
        return dataclasses.replace(self, nodes=nodes, links=links, sampling=sampling)

    def split_at(self, split: PinholeSplit, source: Element | None) -> tuple["Bench", "Bench"]:
        """Return the part before a cut and that behind it, which starts on a source or else on an empty plane."""
        link, node = self.links[split.link], self.nodes[split.node]

        def part(name: str, element: Element, stub: Link, is_behind: bool) -> Bench:
            nodes = {name: Node(element, None, node.medium, node.owner, label="plane")}
            nodes |= {key: item for key, item in self.nodes.items() if (key in split.behind) == is_behind}
            links = [stub, *(item for item in self.links if item.start[0] in nodes and item.end[0] in nodes)]
            inputs, outputs = (
                {outer: inner for outer, inner in ports.items() if inner[0] in nodes}
                for ports in (self.inputs, self.outputs)
            )
            hidden = self.hidden | {split.outlet, split.inlet}
            return dataclasses.replace(self, nodes=nodes, links=links, inputs=inputs, outputs=outputs, hidden=hidden)

        onward = dataclasses.replace(link, start=(split.inlet, "out"), edge=Edge(), name=None, medium=link.index)
        return (
            part(split.outlet, Outlet(split.window), dataclasses.replace(link, end=(split.outlet, "in")), False),
            part(split.inlet, source or InsertedPlane(), onward, True),
        )

    def place(self, name: str, node: Node, max_loss: Any) -> None:
        """Add a node, or the parts that its element consists of."""
        element = node.element
        node = dataclasses.replace(node, medium=self._index(node.medium)) if isinstance(node.medium, str) else node
        assembly = element.assemble(node.grid) if _can_open(element) else None
        if assembly is not None:
            assembly._place_on(self, name, node, max_loss)
            return
        self.nodes[name] = node
        if (method := element.approach()) is not None:
            before = f"{name}.untilted"
            self.nodes[before] = Node(InsertedPlane(), None, node.medium, node.owner, label="plane")
            self.links.append(
                Link((before, "out"), (name, "in"), Edge(0.0, method), None, node.medium, 1.0, node.owner)
            )
            self.inputs[name, "in"] = before, "in"
            self.hidden.add(before)

    def join(self, link: Link) -> None:
        """Add an edge. Its ends may be elements that were opened."""
        if isinstance(name := link.edge.index if isinstance(link.edge.index, str) else link.medium, str):
            link = dataclasses.replace(link, medium=self._index(name))
        if f"{self.outputs.get(link.start, link.start)[0]}.untilted" in self.hidden:
            raise ArgumentError(
                f"{link.place}: light cannot go on from a tilted plane. Put a `plane` node before it, and start this "
                "edge there"
            )
        start, end = self.outputs.get(link.start, link.start), self.inputs.get(link.end, link.end)
        self.links.append(
            link if (start, end) == (link.start, link.end) else dataclasses.replace(link, start=start, end=end)
        )

    def _index(self, name: str) -> Any:
        self.has_materials = True
        return index_at(name, self.wavelength)

    def result_names(self) -> dict[Port, list[str]]:
        """Return the names that the light at each output has in a result."""
        names = {
            (name, port): [] if name in self.hidden else [f"{name}.{port}" if len(node.element.outputs) > 1 else name]
            for name, node in self.nodes.items()
            for port in node.element.outputs
        }
        for (name, _), port in self.outputs.items():
            names[port].append(name)
        return names

    def graph(self) -> "nx.DiGraph[str]":
        """Return which nodes feed which."""
        graph: nx.DiGraph[str] = nx.DiGraph()
        graph.add_nodes_from(self.nodes)
        graph.add_edges_from((link.start[0], link.end[0]) for link in self.links)
        return graph


def stages_of(graph: Any) -> list[list[str]]:
    """Return the nodes of a graph in the order that light reaches them. The nodes of one loop share a stage."""
    position = {name: number for number, name in enumerate(graph)}
    condensed = nx.condensation(graph)
    members = {stage: sorted(data["members"], key=position.__getitem__) for stage, data in condensed.nodes(data=True)}
    order = nx.lexicographical_topological_sort(condensed, key=lambda stage: position[members[stage][0]])
    return [members[stage] for stage in order]


def _on_rings(link: Link, route: Any) -> Link:
    edge = copy.copy(link.edge)
    edge._modules["propagator"] = OnRings(link.edge.propagator, route)
    return dataclasses.replace(link, edge=edge)


def _can_open(element: Element) -> bool:
    """An assembly stands for an element unless a subclass or a hook has changed what calling it does."""
    if not is_overridden(element, "assemble", Element) or element._forward_hooks or element._forward_pre_hooks:
        return False
    owner = next(base for base in type(element).__mro__ if "assemble" in vars(base))
    return not is_overridden(element, "forward", owner)
