"""Computing once the part of the graph that all scenarios share."""

from typing import Any

from torch import Tensor

from optisys.execution.result import Result
from optisys.execution.run import Run
from optisys.execution.runner import Execution, PlanOutgrown, keep_tables, require_room, require_valid
from optisys.files.system import System
from optisys.numerics.tensors import same
from optisys.numerics.transforms import full_precision, is_varied
from optisys.planning.bench import Bench, Link, Node
from optisys.planning.summary import make_plan


class SharedLight:
    """The light before the first place where any two systems differ, cut from its autograd graph.

    Each system's gradient then stops at `leaves`, and their sum goes back through `outputs` once. So the memory is
    that of one scenario, however many there are.
    """

    def __init__(self, systems: list[System]) -> None:
        self.outputs: list[Tensor] = []
        self.leaves: list[Tensor] = []
        self._run: Run | None = None
        settings = [system.current_arguments() for system in systems]
        if len(systems) < 2 or not all(same(settings[0], other) for other in settings):
            return
        if any(system._imaging.serves(*system._gathered()) for system in systems):
            return
        benches, plans = zip(*(system._planned() for system in systems), strict=True)
        bench, program = benches[0], plans[0]._program
        if any(plan.chunk for plan in plans) or not all(_is_alike(bench, other) for other in benches):
            return
        require_room(plans[0], bench.device)
        keep_tables(plans, bench.device)
        equal_links = {
            number
            for number, link in enumerate(bench.links)
            if all(_is_same_link(bench, other, link, other.links[number]) for other in benches)
        }
        execution = Execution(bench, plans[0], {})
        run = self._run = execution.run
        for stage in program.stages:
            into = {number for name in stage.nodes for links in program.nodes[name].links for number in links}
            if (
                into <= equal_links
                and all(bench.links[number].start[0] in run.done for number in stage.entries)
                and all(
                    _is_same_node(bench.nodes[name], other.nodes[name]) for other in benches for name in stage.nodes
                )
            ):
                execution.advance([stage])
        with full_precision(bench.device):
            for number in sorted(equal_links):
                if bench.links[number].start[0] in run.done and bench.links[number].end[0] not in run.done:
                    run.arrived[number] = run.carry(number)._map_samples(self._cut)
        run.leaving = {port: field._map_samples(self._cut) for port, field in run.leaving.items()}
        run.readings.report()

    def finish(self, system: System) -> Result:
        """Run the rest of one system."""
        if self._run is None:
            return system()  # type: ignore[no-any-return]
        bench, plan = system._planned()
        if observed := self._run.program.observed:
            plan = make_plan(bench, {}, observed)
        require_room(plan, bench.device)
        execution = Execution(bench, plan, {})
        run = execution.run
        run.take_over(self._run)
        result = execution.finish()
        try:
            require_valid(bench, run.readings)
        except PlanOutgrown:  # a run of its own chooses new grids, on which the shared light does not lie
            return system()  # type: ignore[no-any-return]
        result.readings = run.readings.report()
        return result

    def _cut(self, samples: Tensor) -> Tensor:
        if not is_varied(samples):
            return samples
        self.outputs.append(samples)
        self.leaves.append(samples.detach().requires_grad_())
        return self.leaves[-1]


def _is_alike(first: Bench, second: Bench) -> bool:
    """Whether two benches have one graph, and one axis of modes."""

    def outline(bench: Bench) -> Any:
        modes = [(name, node.element.count_modes()) for name, node in bench.nodes.items()]
        return modes, [(link.start, link.end) for link in bench.links]

    return bool(outline(first) == outline(second))


def _is_same_node(first: Node, second: Node) -> bool:
    is_same_light = first.element is second.element or not first.element.count_modes()
    is_same_place = (first.grid, first.sampling) == (second.grid, second.sampling) and same(first.medium, second.medium)
    return first.owner is second.owner and is_same_light and is_same_place


def _is_same_link(bench: Bench, other: Bench, first: Link, second: Link) -> bool:
    ours, theirs = bench.nodes[first.end[0]], other.nodes[second.end[0]]
    is_same_target = ours.grid == theirs.grid and type(ours.element) is type(theirs.element)
    # A plan with no grids may move free space from one edge to its neighbour.
    is_same_way = not bench.sampling or same(first.edge.distance, second.edge.distance)
    return first.owner is second.owner and is_same_target and is_same_way and same(first.medium, second.medium)
