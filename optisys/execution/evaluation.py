"""Sending light through a system's graph."""

import functools
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import networkx as nx
import torch
from torch import Tensor

from optisys.arguments.quantities import brief, in_metres, real
from optisys.contracts.element import Element, Sensor
from optisys.contracts.trace import at, is_dry
from optisys.execution.loops import Loop
from optisys.execution.result import Result
from optisys.fields.field import Field, Light
from optisys.fields.mixture import Mixture, into_slots, require_no_modes
from optisys.fields.vector_field import VectorField
from optisys.planning.edge import Edge, allowing_loss
from optisys.runtime.errors import ArgumentError
from optisys.runtime.memory import require_memory

if TYPE_CHECKING:
    from optisys.graph.system import System

Port = tuple[str, str]
"""A node and one of its ports."""

_WORKING_FIELDS = 4
_VECTOR_COMPONENTS = 5  # on average: Ex and Ey behind a thin element, and all six elsewhere


@dataclass(frozen=True)
class Link:
    """An edge with its two ends."""

    start: Port
    end: Port
    edge: Edge
    name: str | None
    order: int

    @property
    def place(self) -> str:
        ends = f"{self.start[0]} → {self.end[0]}"
        return f"edge '{self.name}' ({ends})" if self.name else f"edge {ends}"


def links_of(system: "System") -> list[Link]:
    """Return the edges of a system, in the order in which they were made."""
    links = (
        Link((start, data["ports"][0]), (end, data["ports"][1]), data["edge"], data["name"], data["order"])
        for start, end, data in system.graph.edges(data=True)
    )
    return sorted(links, key=lambda link: link.order)


def stages_of(system: "System") -> list[list[str]]:
    """Return the nodes in the order that light reaches them. The nodes of one loop share a stage."""
    position = {name: number for number, name in enumerate(system.graph)}
    condensed = nx.condensation(system.graph)
    members = {stage: sorted(data["members"], key=position.__getitem__) for stage, data in condensed.nodes(data=True)}
    order = nx.lexicographical_topological_sort(condensed, key=lambda stage: position[members[stage][0]])
    return [members[stage] for stage in order]


def port_name(system: "System", port: Port, side: str = "outputs") -> str:
    """Return `node.port`, or `node` alone where it has one such port."""
    return ".".join(port) if len(getattr(system[port[0]], side)) > 1 else port[0]


def field_memory(system: "System") -> float:
    """Return the bytes that a run's fields take: one for each output, and a few to work in."""
    sizes = [
        data["grid"].shape[0] * data["grid"].shape[1] * len(data["element"].outputs)
        for _, data in system.graph.nodes(data=True)
    ]
    modes = sum(system[name]._mode_count() for name in system.graph) or 1
    is_vector = any(getattr(system[name], "polarization", None) is not None for name in system.graph)
    itemsize: int = system.dtype.itemsize * (_VECTOR_COMPONENTS if is_vector else 1)
    return float(sum(sizes) + _WORKING_FIELDS * max(sizes)) * real(system.wavelength).numel() * modes * itemsize


def evaluate(system: "System", inputs: Mapping[str, Any]) -> Result:
    """Run a system."""
    return Run(system, inputs).finish()


class Run:
    """The state of one pass of light through a system.

    Attributes:
        leaving: the light at each output that is known so far.
        arrived: the light at the end of each edge, by the edge's order, where it is known beforehand; `None` is dark.
    """

    def __init__(self, system: "System", inputs: Mapping[str, Any]) -> None:
        if not len(system.graph):
            raise ArgumentError("the system has no nodes. Add a source and a detector")
        if not isinstance(inputs, Mapping):
            raise ArgumentError(f"a system takes its inputs by node, as in {{'lens': field}}, but got {brief(inputs)}")
        self.system, self.device = system, system.device
        self.fed = {system._port(name, "inputs"): self._checked_input(name, field) for name, field in inputs.items()}
        self.into: dict[Port, list[Link]] = {}
        for link in links_of(system):
            self.into.setdefault(link.end, []).append(link)
        self.leaving: dict[Port, Light] = {}
        self.arrived: dict[int, Light | None] = {}
        counts = {name: system[name]._mode_count() for name in system.graph if not system.graph.in_degree(name)}
        self.mixture = Mixture.of(system.wavelength, system.weights, has_modes=any(counts.values()) and not is_dry())
        # All coherent light shares the first mode, and each other source has modes of its own.
        self.slots, self.first_slot = int(0 in counts.values() or bool(self.fed)), {}
        for name, count in counts.items():
            self.first_slot[name], self.slots = self.slots if count else 0, self.slots + count
        self.fed = {port: self._in_slots(field, 0, 0) for port, field in self.fed.items()}

    def finish(self) -> Result:
        """Compute every output that is not yet known, and measure the light."""
        system = self.system
        if not is_dry():
            require_memory(field_memory(system), self.device, "this system")
        stages = stages_of(system)
        with allowing_loss(system.max_loss):
            for stage in stages:
                self.run_stage(stage)
        fields = {port_name(system, port): field for port, field in self.leaving.items()}
        return Result(fields, {} if is_dry() else self._measure(stages))

    def run_stage(self, stage: list[str]) -> None:
        """Compute the outputs of one node, or of the nodes of one loop."""
        if all((name, port) in self.leaving for name in stage for port in self.system[name].outputs):
            return
        if len(stage) > 1 or self.system.graph.has_edge(stage[0], stage[0]):
            Loop(self, stage).solve()
        else:
            self.run_node(stage[0])

    def run_node(self, name: str) -> None:
        """Gather the light at a node's inputs, and pass it through the element."""
        element: Element = self.system[name]
        fields = _without_dark_scalars([self._gather((name, port)) for port in element.inputs]) or [None]
        lit = next((field for field in fields if field is not None), None)
        with at(f"node '{name}'"):
            dark = self._dark(name) if lit is None else lit.remap(lambda data: data.new_zeros(()).expand(data.shape))
            fields = [dark if field is None else field for field in fields]
            if element._in_system_medium:
                fields = [field.in_medium(self.system.index) for field in fields if field is not None]
            outputs = element(*fields)
            outputs = outputs if isinstance(outputs, tuple) else (outputs,)
            if len(outputs) != len(element.outputs) or not all(isinstance(field, Light) for field in outputs):
                raise ArgumentError(
                    f"{type(element).__name__}.forward must return a field for each of its outputs "
                    f"{element.outputs}, but gave {brief(outputs[0] if len(outputs) == 1 else outputs)}"
                )
            for port, field in zip(element.outputs, outputs, strict=True):
                if lit is None and name in self.first_slot:
                    field = self._in_slots(field, self.first_slot[name], element._mode_count())
                if field.batch_shape[-2:-1] != (self.slots,):
                    self.mixture.require_apart(field.batch_shape)
                self.leaving[name, port] = field._changed(_mixture=self.mixture)

    def carry(self, link: Link) -> Light:
        """Return the light at the end of an edge."""
        node = self.system.graph.nodes[link.end[0]]
        goes_on = node["element"]._holds_free_space or self.system.graph.out_degree(link.end[0]) > 0
        with at(link.place):
            return link.edge(self.leaving[link.start], node["grid"], self.system.index, node["element"], goes_on)  # type: ignore[no-any-return]

    def _gather(self, port: Port) -> Light | None:
        links = self.into.get(port, ())
        found = [self.arrived[link.order] if link.order in self.arrived else self.carry(link) for link in links]
        fields = [field for field in _without_dark_scalars([*found, self.fed.get(port)]) if field is not None]
        return functools.reduce(operator.add, fields) if fields else None

    def _in_slots(self, field: Light, first: int, count: int) -> Light:
        if not self.mixture.has_modes:
            return field
        if count <= 1:
            require_no_modes(field.batch_shape)
        plane_axes = 3 if isinstance(field, VectorField) else 2
        return field._map_samples(lambda samples: into_slots(samples, plane_axes, first, self.slots))

    def _dark(self, name: str) -> Field:
        system, grid = self.system, self.system.graph.nodes[name]["grid"]
        zeros = torch.zeros((), dtype=system.dtype, device=self.device).expand(grid.shape)
        return Field(zeros, grid, in_metres(system.wavelength), system.index)

    def _checked_input(self, name: str, field: Any) -> Light:
        grid = self.system.graph.nodes[self.system._port(name, "inputs")[0]]["grid"]
        if not isinstance(field, Light) or field.grid != grid:
            raise ArgumentError(
                f"the input '{name}' must be a field on that node's grid, {grid}, but got {brief(field)}"
            )
        return field

    def _measure(self, stages: list[list[str]]) -> dict[str, dict[str, Tensor]]:
        """Return each sensor's metrics. Its source power is that of the sources and inputs upstream of it."""
        graph = self.system.graph
        sources = {name for name in graph if not graph.in_degree(name)} - {name for name, _ in self.fed}
        feeds = {port: field for port, field in self.leaving.items() if port[0] in sources} | self.fed
        power = functools.cache(lambda port: self.mixture.total(feeds[port].power()))
        own: dict[str, set[Port]] = {name: set() for name in graph}
        for port in feeds:
            own[port[0]].add(port)
        upstream: dict[str, set[Port]] = {}
        metrics = {}
        for stage in stages:
            before = (upstream.get(other, set()) | own[name] for name in stage for other in (name, *graph.pred[name]))
            upstream |= dict.fromkeys(stage, set().union(*before))
            for name in stage:
                if isinstance(sensor := self.system[name], Sensor):
                    field = self.leaving[name, sensor.outputs[0]]
                    supplied = sum(map(power, sorted(upstream[name])), torch.zeros((), device=field.device))
                    with at(f"node '{name}'"):
                        metrics[name] = _real_tensors(sensor.measure(field, supplied))
        return metrics


def _without_dark_scalars(fields: list[Light | None]) -> list[Light | None]:
    """Where vector light meets the output of an element that nothing feeds, take that output as no light."""
    if not any(isinstance(field, VectorField) for field in fields):
        return fields
    return [None if isinstance(field, Field) and not field.data.any() else field for field in fields]


def _real_tensors(metrics: dict[str, Any]) -> dict[str, Tensor]:
    for name, value in metrics.items():
        if torch.as_tensor(value).is_complex():
            raise ArgumentError(f"the metric '{name}' is complex. Give its two parts as two metrics")
    return {name: value if isinstance(value, Tensor) else real(value) for name, value in metrics.items()}
