"""Walking a bench with layouts in place of light, to find the tasks of a run."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import networkx as nx
import torch

from optisys.arguments.component import Component
from optisys.contracts.element import probe_phases
from optisys.contracts.propagator import Transfer
from optisys.contracts.sensor import Sensor
from optisys.contracts.step_plan import StepPlan, fixed, plan_step_with
from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.fields.layout import Layout, broadcast_batch
from optisys.fields.mixture import Mixture
from optisys.numerics.tensors import real, span
from optisys.numerics.transforms import is_varied
from optisys.planning.batches import batch_of
from optisys.planning.bench import Bench, Node, Port, stages_of
from optisys.planning.fingerprint import attributes_of
from optisys.planning.media import immersed, medium_warnings
from optisys.planning.program import EdgeTask, NodeTask, Program, Stage
from optisys.planning.scatter import reaches
from optisys.planning.windows import WindowChecks, plan_window
from optisys.runtime.errors import ArgumentError, OptisysError
from optisys.runtime.places import at


class Planner:
    """Finds the layout of the light on every plane, and asks each element and each method what it will do."""

    def __init__(self, bench: Bench, fed: Mapping[Port, Light], observed: Mapping[str, tuple[Layout, ...]]) -> None:
        self.bench, self.fed, self.observed, self.graph = bench, fed, observed, bench.graph()
        self.into: dict[Port, list[int]] = {}
        for number, link in enumerate(bench.links):
            self.into.setdefault(link.end, []).append(number)
        counts = {name: node.element.count_modes() for name, node in bench.nodes.items() if not self.graph.pred[name]}
        has_modes = any(node.element.count_modes() for node in bench.nodes.values())
        self.mixture = Mixture.of(bench.wavelength, bench.weights, has_modes)
        # All coherent light shares the first mode, and each other source has modes of its own.
        self.modes, self.first_mode = int(0 in counts.values() or bool(fed)), {}
        for name, count in counts.items():
            self.first_mode[name], self.modes = self.modes if count else 0, self.modes + count
        self.nodes: dict[str, NodeTask] = {}
        self.edges: dict[int, EdgeTask] = {}
        self.leaving: dict[Port, Layout] = {}
        self.arrived: dict[int, Layout] = {}
        self.feeds: dict[str, set[Port]] = {}
        self.media = {} if bench.sampling else immersed(bench)

    def program(self) -> Program:
        stages = tuple(self._stage(names) for names in stages_of(self.graph))
        self.in_loops = {name for stage in stages if stage.returns for name in stage.nodes}
        for stage in stages:
            self._find_feeds(stage)
            for _ in range(2 if stage.returns else 1):  # the second trip round a loop has the light of the first
                for name in stage.nodes:
                    self._plan_node(name)
        is_polar = self.bench.sampling and self.bench.sampling.has_reduced_grids
        for name, reach in () if is_polar else reaches(self.bench, self.edges).items():
            self.nodes[name] = dataclasses.replace(self.nodes[name], reach=reach)
        names = self.bench.result_names()
        return Program(stages, self.nodes, self.edges, self.mixture.has_modes, self.modes, names, self.observed)

    def _links_into(self, name: str) -> tuple[tuple[int, ...], ...]:
        return tuple(tuple(self.into.get((name, port), ())) for port in self.bench.nodes[name].element.inputs)

    def _stage(self, names: list[str]) -> Stage:
        links = {
            number: self.bench.links[number] for name in names for port in self._links_into(name) for number in port
        }
        entries = tuple(number for number, link in links.items() if link.start[0] not in names)
        if len(entries) == len(links):
            return Stage(tuple(names), entries)
        loop = nx.DiGraph([(link.start[0], link.end[0]) for link in links.values() if link.start[0] in names])
        entered = [links[number].end[0] for number in entries] + [name for name, _ in self.fed if name in names]
        order = list(nx.dfs_postorder_nodes(loop, (entered or names)[0]))[::-1]
        place = {name: number for number, name in enumerate(order)}
        returns = (number for number, link in links.items() if place.get(link.start[0], -1) >= place[link.end[0]])
        return Stage(tuple(order), entries, tuple(returns))

    def _find_feeds(self, stage: Stage) -> None:
        """Note the sources and the fed inputs upstream of a stage."""
        feeds = {port for port in self.fed if port[0] in stage.nodes}
        for name in stage.nodes:
            if name in self.first_mode and not feeds:
                feeds |= {(name, port) for port in self.bench.nodes[name].element.outputs}
        feeds = feeds.union(*(self.feeds[self.bench.links[number].start[0]] for number in stage.entries))
        self.feeds |= dict.fromkeys(stage.nodes, feeds)

    def _plan_node(self, name: str) -> None:
        node, links = self.bench.nodes[name], self._links_into(name)
        element = node.element
        known = [number for port in links for number in port if self.bench.links[number].start in self.leaving]
        fed = [self.fed[name, port] for port in element.inputs if (name, port) in self.fed]
        grid = self._grid(name, fed, known)
        for number in known:
            self._plan_edge(number, grid)
        with at(f"node '{name}'"):
            arriving = [self.arrived[number] for number in known] + [self._in_modes(light.layout) for light in fed]
            source = _merged(arriving) if arriving else self._without_light(node, grid)
            if element.in_system_medium:
                source = _in_medium(source, node.medium)
            own = batch_of(element)
            self.mixture.require_apart(own)
            batch = (
                source.batch_shape
                if isinstance(element, Sensor)
                else broadcast_batch(field=source.batch_shape, element=own)
            )
            output = element.output_layout(source.replace(batch_shape=batch))
            output = output if arriving else self._in_modes(output)
            slopes = {} if grid.is_planned else probe_phases(element, source.replace(batch_shape=batch))
            with torch.no_grad():
                warnings = list(medium_warnings(self.bench, name, source, self.media.get(name)))
                warnings += element.warnings_for(source.replace(batch_shape=batch)) if node.sampling is None else ()
        outputs = self.observed.get(name, (output,) * len(element.outputs))
        self.leaving |= {(name, port): layout for port, layout in zip(element.outputs, outputs, strict=True)}
        is_reached = any(self.edges[number].is_varied for number in known) or is_varied(
            [light.components() for light in fed]
        )
        self.nodes[name] = NodeTask(
            links,
            fixed(source),
            tuple(map(fixed, outputs)),
            slopes,
            None if arriving else self.first_mode.get(name),
            tuple(sorted(self.feeds[name])) if isinstance(element, Sensor) or name in self.in_loops else (),
            is_reached or holds_varied(element) or is_varied(source.wavelength, source.index),
            tuple(warnings),
        )

    def _plan_edge(self, number: int, grid: Grid) -> None:
        link = self.bench.links[number]
        edge, target = link.edge, self.bench.nodes[link.end[0]].element
        goes_on = bool(self.graph.succ[link.end[0]])
        components = "transverse" if target.reads_transverse or grid.is_planned else edge.components
        source = _in_medium(self.leaving[link.start], link.index)
        # A 1-D problem keeps the source's pitch across the line, and so its power.
        pairs = zip(source.grid.axes, grid.axes, strict=True)
        to = (
            Grid.along(*(old if old.samples == new.samples == 1 else new for old, new in pairs))
            if 1 in grid.samples
            else grid
        )
        is_trained = holds_varied(edge) or is_varied(source.wavelength, source.index)
        is_reached, failure = is_trained or self.nodes[link.start[0]].is_varied, None
        try:
            with at(link.place):
                self.mixture.require_apart(real(edge.distance).shape)
                crossing = plan_step_with(edge.propagator, source, edge.distance, to, edge.formalism, components)
                window = WindowChecks() if to.is_planned else plan_window(link, source, crossing, target, goes_on)
        except OptisysError as error:
            ends, refused = (fixed(source), fixed(source).replace(grid=to)), Transfer("refused", memory=0.0)
            crossing = StepPlan(*ends, span(edge.distance), True, refused, None, None)
            window, failure = WindowChecks(), error.with_traceback(None)
        self.edges[number] = EdgeTask(crossing, window, is_reached, is_trained, failure)
        self.arrived[number] = source.replace(grid=to, batch_shape=crossing.target.batch_shape)

    def _grid(self, name: str, fed: list[Light], links: list[int]) -> Grid:
        node = self.bench.nodes[name]
        if fed and node.takes_fed_grid:
            return fed[0].grid
        if node.grid is None and not links:
            raise ArgumentError(
                f"'{name}' has no grid. Give it one, or feed it a field, as in system({{'{name}': field}})"
            )
        return node.grid or self.leaving[self.bench.links[links[0]].start].grid

    def _without_light(self, node: Node, grid: Grid) -> Layout:
        """Return the layout of the zeros that a node with no light receives."""
        bench = self.bench
        return _in_medium(Layout(grid, bench.wavelength, 1.0, (), False, bench.dtype, bench.device), node.medium)

    def _in_modes(self, layout: Layout) -> Layout:
        if not self.mixture.has_modes:
            return layout
        batch = (1,) * (2 - len(layout.batch_shape)) + layout.batch_shape
        return layout.replace(batch_shape=(*batch[:-2], self.modes, batch[-1]))


def _in_medium(layout: Layout, index: Any) -> Layout:
    batch = broadcast_batch(field=layout.batch_shape, wavelength=layout.wavelength.shape, index=real(index).shape)
    return layout.replace(index=index, batch_shape=batch)


def _merged(layouts: list[Layout]) -> Layout:
    """Return the layout of a coherent sum."""
    if len(layouts) == 1:
        return layouts[0]
    batch = broadcast_batch(**{f"input {number + 1}": layout.batch_shape for number, layout in enumerate(layouts)})
    dtype = functools.reduce(torch.promote_types, (layout.dtype for layout in layouts))
    return layouts[0].replace(batch_shape=batch, is_vector=any(layout.is_vector for layout in layouts), dtype=dtype)


def holds_varied(component: Component) -> bool:
    """Whether any value of a component needs a derivative."""
    return is_varied([attributes_of(module) for module in component.modules()])
