"""Making a plan: the tasks of a run, their memory, and the steps that users read."""

import collections
import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from functools import partial

from optisys.contracts.element import Element
from optisys.contracts.phase_sampling import is_under_sampled, phase_warning
from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.fields.layout import Layout
from optisys.fields.polar.grid import ReducedGrid
from optisys.planning.bench import Bench, Port
from optisys.planning.memory import edge_bytes, field_bytes, fit_in_memory, narrowed, node_bytes, unchanged
from optisys.planning.plan import Plan
from optisys.planning.planner import Planner
from optisys.planning.program import Program
from optisys.runtime import registry
from optisys.runtime.errors import ArgumentError

_SECONDS_PER_BYTE = {"cpu": 5e-10, "cuda": 5e-12}  # of its field: an element makes a few passes through memory


def make_plan(
    bench: Bench,
    fed: Mapping[Port, Light],
    observed: Mapping[str, tuple[Layout, ...]] | None = None,
    is_chunk: bool = False,
) -> Plan:
    """Return the plan of a bench with these fed fields.

    Args:
        observed: the outputs of the elements whose `output_layout` a run found to be wrong.
        is_chunk: whether the bench is one chunk of a batch, which is not split again.
    """
    if not bench.nodes:
        raise ArgumentError("the system has no nodes. Add a source and a detector")
    planner = Planner(bench, fed, observed or {})
    program = planner.program()
    memory, chunks = (0.0, None) if is_chunk else fit_in_memory(bench, program, planner.mixture.summed_axes)
    program = dataclasses.replace(program, chunks=chunks, is_chunk=is_chunk)
    shown = {name: node.sampling.shown for name, node in bench.nodes.items() if node.sampling and node.sampling.shown}
    planned = {name: task.source.grid.plain() for name, task in program.nodes.items() if bench.nodes[name].sampling}
    shown = planned | shown
    grids = {name: task.source.grid for name, task in program.nodes.items()} | shown
    grids |= {
        name: shown.get(port[0]) or program.nodes[port[0]].outputs[0].grid
        for (name, _), port in bench.outputs.items()
        if name not in grids
    }
    grids |= {name: grids[port[0]] for (name, _), port in bench.inputs.items() if name not in bench.nodes}
    loops = tuple(stage.nodes for stage in program.stages if stage.returns)
    steps = tuple(_steps(bench, program))
    tolerance, size = bench.sampling.tolerance if bench.sampling else None, chunks.size if chunks else None
    return Plan(steps, math.ceil(memory), loops, size, tolerance, tuple(grids.items()), program)


def edge_names(bench: Bench) -> list[str]:
    """Return a different name for each edge."""
    names, counts = [], collections.Counter[str]()
    for link in bench.links:
        counts[name := link.name or f"{link.start[0]} → {link.end[0]}"] += 1
        names.append(name if counts[name] == 1 else f"{name} ({counts[name]})")
    return names


def _steps(bench: Bench, program: Program) -> Iterator[Plan.Step]:
    def viewed(name: str, grid: Grid) -> Grid:
        node_sampling = bench.nodes[name].sampling
        return (node_sampling.shown or grid.plain()) if node_sampling and isinstance(grid, ReducedGrid) else grid

    names = edge_names(bench)
    shrink = partial(narrowed, axis=program.chunks.axis, size=program.chunks.size) if program.chunks else unchanged
    for name in (name for stage in program.stages for name in stage.nodes):
        node = program.nodes[name]
        for number in itertools.chain(*node.links):
            task = program.edges[number]
            crossing, transfer = task.crossing, task.crossing.transfer
            members = math.prod(crossing.target.batch_shape)
            yield Plan.Step(
                names[number],
                bench.links[number].place,
                viewed(bench.links[number].start[0], crossing.source.grid),
                viewed(name, crossing.target.grid),
                transfer.method,
                edge_bytes(task, shrink),
                None if transfer.seconds is None else transfer.seconds * members,
                transfer.error,
                crossing.distance,
                warnings=tuple(
                    dict.fromkeys(item for item in (*transfer.limits, *task.window.onward) if isinstance(item, str))
                ),
            )
        grid, leaving = node.source.grid, (*node.outputs, node.source)[0]
        steep = {phase: fraction for phase, fraction in node.slopes.items() if is_under_sampled(fraction)}
        warnings = node.warnings + tuple(
            phase_warning(item, grid, most, most, ", if it is illuminated all over") for item, most in steep.items()
        )
        node_sampling, sampling = bench.nodes[name].sampling, bench.sampling
        yield Plan.Step(
            name,
            f"node '{name}'",
            viewed(name, grid),
            viewed(name, leaving.grid),
            bench.nodes[name].label or type_name(bench.nodes[name].element),
            node_bytes(node, shrink),
            field_bytes(leaving) * _SECONDS_PER_BYTE.get(bench.device.type, _SECONDS_PER_BYTE["cuda"]),
            nyquist_fraction=max(node.slopes.values(), default=None),
            error=sampling.errors.get(name) if sampling else None,
            warnings=warnings + (sampling.warnings.get(name, ()) if sampling else ()),
            reason=node_sampling.reason if node_sampling else "",
            _basis=grid.basis if isinstance(grid, ReducedGrid) else "Cartesian",
        )


def type_name(element: Element) -> str:
    """Return an element's type in system files, or else the name of its class."""
    return registry.name_of("elements", type(element)) or type(element).__name__
