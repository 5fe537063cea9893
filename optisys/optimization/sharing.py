"""Computing once the part of the graph that all scenarios share."""

import torch
from torch import Tensor

from optisys.arguments.quantities import same
from optisys.execution.evaluation import Port, Run, links_of, stages_of
from optisys.execution.result import Result
from optisys.fields.field import Light
from optisys.graph.system import System
from optisys.planning.edge import allowing_loss


class SharedLight:
    """The light before the first place where any two systems differ, cut from its autograd graph.

    Each system's gradient then stops at `leaves`, and their sum goes back through `outputs` once. So the memory is
    that of one scenario, however many there are.
    """

    def __init__(self, systems: list[System]) -> None:
        self.outputs: list[Tensor] = []
        self.leaves: list[Tensor] = []
        self.leaving: dict[Port, Light] = {}
        self.arrived: dict[int, Light | None] = {}
        first = systems[0]
        if len(systems) == 1 or not all(same(first._arguments(), other._arguments()) for other in systems):
            return
        if any(other[name]._mode_count() != first[name]._mode_count() for other in systems for name in first.graph):
            return
        links = links_of(first)
        equal_links = {
            link.order
            for link in links
            if all(
                other.edges[link.order] is link.edge
                and other.graph.nodes[link.end[0]]["grid"] == first.graph.nodes[link.end[0]]["grid"]
                and type(other[link.end[0]]) is type(first[link.end[0]])
                for other in systems
            )
        }
        run, nodes = Run(first, {}), set[str]()
        with allowing_loss(first.max_loss):
            for stage in stages_of(first):
                into = [
                    link for name in stage for port in first[name].inputs for link in run.into.get((name, port), ())
                ]
                if all(link.order in equal_links and link.start[0] in {*nodes, *stage} for link in into) and all(
                    other.graph.nodes[name] == first.graph.nodes[name] for other in systems for name in stage
                ):
                    run.run_stage(stage)
                    nodes.update(stage)
            for link in links:
                if link.order in equal_links and link.start[0] in nodes and link.end[0] not in nodes:
                    self.arrived[link.order] = run.carry(link)._map_samples(self._cut)
        self.leaving = {port: field._map_samples(self._cut) for port, field in run.leaving.items()}

    def finish(self, system: System) -> Result:
        """Run the rest of one system."""
        run = Run(system, {})
        run.leaving, run.arrived = dict(self.leaving), dict(self.arrived)
        return run.finish()

    def _cut(self, samples: Tensor) -> Tensor:
        if not (samples.requires_grad and torch.is_grad_enabled()):
            return samples
        self.outputs.append(samples)
        self.leaves.append(samples.detach().requires_grad_())
        return self.leaves[-1]
