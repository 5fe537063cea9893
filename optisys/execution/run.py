"""One pass of light through a bench. It applies a plan's tasks, decides nothing, and records the limits' figures."""

import collections
import contextlib
import copy
import functools
import itertools
import operator
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from optisys.contracts.element import Element, check_phases, is_overridden
from optisys.contracts.readings import Readings
from optisys.contracts.sensor import Metrics, Sensor, take_metrics
from optisys.contracts.step_plan import fixed
from optisys.execution.continuous import ContinuousLight
from optisys.execution.plan_checks import limit_on
from optisys.execution.polar import PolarLight
from optisys.execution.result import Result
from optisys.fields.field import ContinuousMetrics, Field, Light
from optisys.fields.layout import Layout
from optisys.fields.mixture import Mixture, into_slots, require_no_modes
from optisys.fields.vector_field import VectorField
from optisys.numerics.tensors import real
from optisys.numerics.transforms import constant, recomputed
from optisys.planning.bench import DEFAULT_MAX_LOSS, Bench, Node, Port
from optisys.planning.program import NodeTask, Program, Stage
from optisys.planning.summary import edge_names
from optisys.planning.validity import MonitoredQuantity
from optisys.runtime.errors import ArgumentError, brief
from optisys.runtime.places import at


class Observer:
    """What a caller may see of a run as it goes."""

    def entered(self, place: str) -> None:
        """The light has reached a node or an edge."""

    def crossed(self, name: str, measure_error: Callable[[], float | None]) -> None:
        """The light has crossed an edge. `measure_error` compares that step with an independent truth."""


class PlanMissed(Exception):
    """An element gave light that its plan did not expect, so the steps behind it must be planned again."""

    def __init__(self, name: str, outputs: tuple[Layout, ...]) -> None:
        self.name, self.outputs = name, outputs


class Run:
    """The state of one pass.

    Attributes:
        leaving: the light at each output that is known so far.
        arrived: the light at the end of each edge where it is known beforehand; `None` is no light.
        is_trial: whether the light is a solver's, which is neither measured nor observed.
    """

    def __init__(
        self, bench: Bench, program: Program, fed: Mapping[Port, Light], observer: Observer | None = None
    ) -> None:
        self.bench, self.program, self.observer = bench, program, observer or Observer()
        self.mixture = Mixture.of(bench.wavelength, bench.weights, program.has_modes)
        self.fed = {port: self._in_modes(field, 0, 0) for port, field in fed.items()}
        self.edge_names = edge_names(bench)
        self.leaving: dict[Port, Light] = {}
        self.arrived: dict[int, Light | None] = {}
        self.done: set[str] = set()
        self.readings = Readings()
        self.is_trial = False
        is_reduced = bench.sampling and bench.sampling.has_reduced_grids
        self.continuous = (PolarLight if is_reduced else ContinuousLight)(bench, self.mixture)
        self._ends = collections.defaultdict[Port, list[str]](list)
        for link in bench.links:
            self._ends[link.start].append(link.end[0])
        self._loops = [set(stage.nodes) for stage in program.stages if stage.returns]

    def take_over(self, other: "Run", first_link: int = 0) -> None:
        """Take as known the light of a run of some part of this bench, whose edges are numbered from a first one."""
        self.leaving |= other.leaving
        self.arrived |= {first_link + number: light for number, light in other.arrived.items()}
        self.done |= other.done
        self.continuous.take_over(other.continuous, first_link)

    def run_node(self, name: str) -> None:
        """Gather the light at a node's inputs, and pass it through the element."""
        node, task, place = self.bench.nodes[name], self.program.nodes[name], f"node '{name}'"
        element = node.element
        gathered = [self._gather((name, port), links) for port, links in zip(element.inputs, task.links, strict=True)]
        fields = _without_empty_scalars(gathered) or [None]
        first = next((field for field in fields if field is not None), None)
        with self._at(place):
            if any(field is None for field in fields):
                blank = self._zeros(node, task) if first is None else first.remap(_zeros_like)
                fields = [blank if field is None else field for field in fields]
            lights = [field.in_medium(node.medium) if element.in_system_medium else field for field in fields if field]
            in_modes = partial(self._in_slots, task, element)
            if node.sampling is None:
                outputs = _checked_outputs(element, nn.Module.__call__(element, *lights))
            else:
                outputs = _checked_outputs(element, self.continuous.apply(name, lights, in_modes, not self.is_trial))
            if not self.is_trial and outputs:
                check_phases(element, task.slopes, lights[0], outputs[0], self.readings, name, place)
            if node.sampling is None:
                outputs = tuple(map(in_modes, outputs))
                self.continuous.note(name, outputs)
            for port, field, planned in zip(element.outputs, outputs, task.outputs, strict=True):
                field = _widened(field, planned) if self.program.is_chunk and _is_as_planned(field, planned) else field
                if field.batch_shape[-2:-1] not in ((self.program.modes,), planned.batch_shape[-2:-1]):
                    self.mixture.require_apart(field.batch_shape)
                self.leaving[name, port] = field._changed(_mixture=self.mixture)
            if not self.is_trial and outputs:
                own = element.limits_for(lights[0]) if node.sampling is None and not node.is_on_pixels else ()
                more = max(self.bench.max_loss / DEFAULT_MAX_LOSS, 1)
                limits = (replace(item, most=more * item.most) for item in own if task.reach >= item._least_reach)
                self.readings.take((*task.warnings, *limits), self.leaving[name, element.outputs[0]], name, place)
        if not all(map(_is_as_planned, outputs, task.outputs)):
            raise PlanMissed(name, tuple(fixed(field.layout) for field in outputs))

    def carry(self, number: int) -> Light:
        """Return the light at the end of an edge."""
        link, task = self.bench.links[number], self.program.edges[number]
        if task.failure is not None:
            raise copy.copy(task.failure)
        edge, name = link.edge, self.edge_names[number]
        with self._at(link.place):
            before = self.continuous.converted(number, self.leaving[link.start], to_flux=True).in_medium(link.index)
            after: Light = edge(before, task.crossing)
            if not self.is_trial and edge.propagator._traces_rays:
                self.continuous.crossed(number, before, after)
            if not self.is_trial:
                self.readings.take(task.crossing.transfer.limits, before, name, link.place)
                is_in_loop = any(link.start[0] in nodes and link.end[0] in nodes for nodes in self._loops)
                supplied = self._supplied(link.start[0]) if is_in_loop and self.bench.sampling is None else None
                if not self.bench.nodes[link.end[0]].is_on_pixels:
                    task.window.take(edge.propagator, before, after, self.readings, name, link.place, supplied=supplied)
                self.observer.crossed(
                    name, partial(task.crossing.measure_error, edge.propagator, before, edge.distance, after)
                )
            return self.continuous.converted(number, after, to_flux=False)

    def release(self, stage: Stage) -> None:
        """Drop the light that only a finished stage needed."""
        for number in stage.entries:
            self.arrived.pop(number, None)
            start = self.bench.links[number].start
            if not self.program.names[start] and all(end in self.done for end in self._ends[start]):
                self.leaving.pop(start, None)

    def result(self) -> Result:
        """Return the named fields, and what the sensors measure."""
        fields: dict[str, Any] = {}
        for name in (name for stage in self.program.stages for name in stage.nodes):
            for port in self.bench.nodes[name].element.outputs:
                if keys := self.program.names[name, port]:
                    fields |= dict.fromkeys(keys, self.continuous.shown(name, self.leaving[name, port]))
        if self.bench.sampling and (allowed := self.bench.sampling.assumptions.most):
            for figure, value in self.figures().items():
                limit, name = limit_on(figure, value, allowed[figure]), figure[0]
                self.readings.take([limit], self.continuous.passages[name].smooth[0], name, f"node '{name}'")
        return Result(fields, self.metrics(self.sensed()))

    def figures(self) -> dict[MonitoredQuantity, Tensor]:
        """Return for each member of a finished run what the choice of its grids has made assumptions about."""
        sampling = self.bench.sampling
        assert sampling is not None
        found = self.continuous.figures(sampling.each_part[0], self.light_behind, self.brightest_source())
        if sampling.split:
            passed = self.continuous.source_power((sampling.split.inlet, "out")).detach()
            found |= self.continuous.figures(sampling.parts[1], self.light_behind, passed)
        return found

    def light_behind(self, name: str) -> Light:
        """Return the light at a node's first output."""
        return self.leaving[name, self.bench.nodes[name].element.outputs[0]]

    @torch.no_grad()
    def brightest_source(self) -> Tensor:
        """Return its power, [...]. Light with no end, or in all directions, counts by what its samples hold."""
        nodes, powers = self.bench.nodes, [torch.zeros((), dtype=torch.float64, device=self.bench.device)]
        for port in (
            *self.fed,
            *((name, nodes[name].element.outputs[0]) for name in nodes if not nodes[name].element.inputs),
        ):
            power, light = self.source_power(port), self.continuous.passages[port[0]].smooth[0]
            is_divisible = is_overridden(nodes[port[0]].element, "some_modes", Element)
            if is_divisible or self.continuous.is_endless(port[0]):
                held = self.mixture.total(light.grid.integrate(light.transverse_irradiance()), keep_axes=True)
                power = held if is_divisible else torch.where(power.isnan(), held, power)
            powers.append(power.detach())
        return functools.reduce(torch.maximum, powers)

    def sensed(self) -> dict[str, tuple[Light, Tensor]]:
        """Return for each sensor the light that it measures, and the power of its sources."""
        power, found = functools.cache(self.source_power), {}
        for name in (name for stage in self.program.stages for name in stage.nodes):
            if isinstance((node := self.bench.nodes[name]).element, Sensor):
                field, sources = self.leaving[name, node.element.outputs[0]], map(power, self.program.nodes[name].feeds)
                supplied = functools.reduce(operator.add, [*sources] or [torch.zeros((), device=field.device)])
                with at(f"node '{name}'"):
                    field = self._between_points(name, field) if node.is_on_pixels else field
                    found[name] = field if node.sampling is None else self.continuous.as_measured(name, field), supplied
        return found

    def _between_points(self, name: str, field: Light) -> Light:
        """Return the light on a display's view with its mean irradiance over each cell, which has fringes."""
        link = self.bench.links[self.program.nodes[name].links[0][0]]
        light, distance = self.leaving[link.start].in_medium(link.index), real(link.edge.distance, "cpu")
        steps, mean, peak = list(link.edge.propagator._between_points(light.layout, distance, field.grid)), 0, None
        for method, grid in steps:
            irradiance = recomputed(lambda step, to: step(light, distance, to).irradiance(), method, grid)
            highest = self.mixture.total(irradiance, 2, keep_axes=True).amax((-2, -1))
            mean, peak = mean + irradiance / len(steps), highest if peak is None else peak.maximum(highest)
        return field._changed(_continuous_metrics=ContinuousMetrics(irradiance=mean, peak=peak))  # type: ignore[arg-type]

    def metrics(self, sensed: Mapping[str, tuple[Light, Tensor]]) -> dict[str, Metrics]:
        """Return the sensors' metrics of some light, and note what the choice of grids has warned of."""
        for name, warnings in self.bench.sampling.warnings.items() if self.bench.sampling else ():
            self.readings.take(warnings, None, name, f"node '{name}'")  # type: ignore[arg-type]
        found = {}
        for name, (field, supplied) in sensed.items():
            with at(f"node '{name}'"):
                found[name] = self._metrics(name, field, supplied)
        return found

    def _metrics(self, name: str, field: Light, supplied: Tensor) -> Metrics:
        sensor, node_sampling = self.bench.nodes[name].element, self.bench.nodes[name].sampling
        assert isinstance(sensor, Sensor)
        metrics = take_metrics(sensor, field, supplied)
        if node_sampling is None:
            return metrics
        self.readings.take(self.continuous.window_limit(name), field, name, f"node '{name}'")
        if node_sampling.most_lost is not None and "power" in metrics:
            metrics["power"] = field.arriving_power().expand(metrics["power"].shape)
        if any(
            self.continuous.is_endless(key)
            for key in self.continuous.passages
            if not self.bench.nodes[key].element.inputs
        ):
            return {key: values for key, values in metrics.items() if not constant(values).isnan().any()}
        return metrics

    def source_power(self, port: Port) -> Tensor:
        """Return the power that a source gives, or that is fed into a port."""
        if self.bench.nodes[port[0]].sampling and not self.bench.nodes[port[0]].element.inputs:
            return self.continuous.source_power(port)
        return self.mixture.total((self.fed.get(port) or self.leaving[port]).power(), keep_axes=True)

    def _supplied(self, name: str) -> Tensor:
        """Return the power of all the sources before a node in a loop."""
        powers = [self.source_power(port).detach() for port in self.program.nodes[name].feeds]
        return functools.reduce(operator.add, powers or [torch.zeros((), device=self.bench.device)])

    def _in_slots(self, task: NodeTask, element: Element, field: Light) -> Light:
        return field if task.first_mode is None else self._in_modes(field, task.first_mode, element.count_modes())

    def _at(self, place: str) -> contextlib.AbstractContextManager[None]:
        if not self.is_trial:
            self.observer.entered(place)
        return at(place)

    def _gather(self, port: Port, links: tuple[int, ...]) -> Light | None:
        found = [self.arrived[number] if number in self.arrived else self.carry(number) for number in links]
        fields = [field for field in _without_empty_scalars([*found, self.fed.get(port)]) if field is not None]
        return functools.reduce(operator.add, fields) if fields else None

    def _in_modes(self, field: Light, first: int, count: int) -> Light:
        if not self.mixture.has_modes:
            return field
        if count <= 1:
            require_no_modes(field.batch_shape)
        plane_axes = 3 if isinstance(field, VectorField) else 2
        return field._map_samples(lambda samples: into_slots(samples, plane_axes, first, self.program.modes))

    def _zeros(self, node: Node, task: NodeTask) -> Field:
        bench = self.bench
        return Field.zeros(
            Layout(task.source.grid, bench.wavelength, node.medium, (), False, bench.dtype, bench.device)
        )


def _zeros_like(data: Tensor) -> Tensor:
    return data.new_zeros(()).expand(data.shape)


def _widened(field: Light, planned: Layout) -> Light:
    return field._map_samples(lambda data: data.expand(*planned.batch_shape, *data.shape[len(field.batch_shape) :]))


def _checked_outputs(element: Element, given: Any) -> tuple[Light, ...]:
    outputs = given if isinstance(given, tuple) else (given,)
    if len(outputs) != len(element.outputs) or not all(isinstance(field, Light) for field in outputs):
        raise ArgumentError(
            f"{type(element).__name__}.forward must return a field for each of its outputs "
            f"{element.outputs}, but gave {brief(outputs[0] if len(outputs) == 1 else outputs)}"
        )
    return outputs


def _is_as_planned(field: Light, planned: Layout) -> bool:
    """Whether the steps behind a field hold for it. Each edge sets its own medium, and takes a narrower batch."""
    found = field.layout
    sizes = itertools.zip_longest(found.batch_shape[::-1], planned.batch_shape[::-1], fillvalue=1)
    return (
        all(getattr(found, name) == getattr(planned, name) for name in ("grid", "is_vector", "dtype", "device"))
        and all(size in (1, most) for size, most in sizes)
        and torch.equal(constant(found.wavelength), planned.wavelength)
    )


def _without_empty_scalars(fields: list[Light | None]) -> list[Light | None]:
    """Where vector light meets the output of an element that nothing feeds, take that output as no light."""
    if not any(isinstance(field, VectorField) for field in fields):
        return fields
    return [None if isinstance(field, Field) and not constant(field.data).any() else field for field in fields]
