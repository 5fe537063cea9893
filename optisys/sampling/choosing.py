"""Choosing all the grids of a bench, and keeping them for as long as they hold."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import torch

from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.numerics.tensors import span
from optisys.numerics.transforms import is_transformed, outside_transforms
from optisys.planning.batches import constant_bench
from optisys.planning.bench import Bench, Port
from optisys.planning.roles import Sampling
from optisys.runtime.errors import ArgumentError
from optisys.sampling.casting import cast
from optisys.sampling.effort import Effort
from optisys.sampling.framing import Framing, still_frames
from optisys.sampling.grids import GridChoice
from optisys.sampling.pilot import Pilot
from optisys.sampling.planes import Plane, planes_of
from optisys.sampling.polygons import width
from optisys.sampling.regions import box_of
from optisys.sampling.search import Search, settled
from optisys.sampling.tracing import Tracing

DEFAULT_TOLERANCE = 1e-3


@dataclass(frozen=True)
class _State:
    structure: object
    effort: Effort
    framings: dict[str, Framing]
    grids: dict[str, Grid]


@torch.no_grad()
def choose_grids(bench: Bench, fed: Mapping[Port, Light], earlier: Sampling | None = None) -> Sampling:
    """Return the grids that meet the bench's tolerance. An `earlier` choice is kept if it still holds."""
    if is_transformed():
        with outside_transforms():
            return _chosen(*constant_bench(bench, fed), earlier)
    return _chosen(bench, fed, earlier)


def _chosen(bench: Bench, fed: Mapping[Port, Light], earlier: Sampling | None) -> Sampling:
    stages = planes_of(bench, fed)
    _require_supported(bench, [plane for stage in stages for plane in stage])
    if earlier is not None and _still_holds(bench, stages, earlier):
        return earlier
    search = Search(bench, fed, stages, tolerance_of(bench))
    choice, pilot, errors = search.converged()
    found = {} if errors is None else {name: search.shortfall(choice, name, errors.get(name)) for name in pilot.seen}
    warnings = {name: (text,) for name, text in found.items() if text}
    state = _State(_structure(bench, stages), settled(choice), choice.frames, choice.grids)
    return dataclasses.replace(
        cast(choice), errors=errors or {}, warnings=warnings, holds_beams=pilot.worst_loss() < 1, state=state
    )


@torch.no_grad()
def measured_errors(bench: Bench, fed: Mapping[Port, Light], sampling: Sampling) -> dict[str, float]:
    """Return each detector's error against a plan that is two levels finer, or one if that does not fit."""
    search = Search(bench, fed, planes_of(bench, fed), sampling.tolerance)
    tracing = Tracing(bench, search.stages, sampling.state.effort)
    pilot = Pilot(tracing, sampling, fed)
    effort = search.informed(GridChoice(tracing, sampling.state.framings), pilot)
    finer = search.finer(effort, 2) or search.finer(effort, 1)
    return pilot.errors(finer[1]) if finer else {}


def tolerance_of(bench: Bench) -> float:
    """Return the tolerance of a continuous bench. An edge's own can only tighten the system's."""
    asked = [link.edge.current_arguments().get("tolerance") for link in bench.links]
    return min(span(value)[0] for value in (bench.tolerance or DEFAULT_TOLERANCE, *asked) if value)


def _structure(bench: Bench, stages: list[list[Plane]]) -> object:
    """Return all that must stay the same for a choice to be looked at again."""
    planes = [
        (plane.names, plane.is_vector, plane.last.window, [len(item.outlines) for item in plane.continua])
        for stage in stages
        for plane in stage
    ]
    nodes = [(name, type(node.element), node.grid) for name, node in bench.nodes.items()]
    edges = [(link.start, link.end, type(link.edge.propagator), link.edge.formalism) for link in bench.links]
    return tolerance_of(bench), bench.max_loss, bench.dtype, span(bench.wavelength), nodes, planes, edges


def _still_holds(bench: Bench, stages: list[list[Plane]], earlier: Sampling) -> bool:
    """Whether the light that matters now lies within the earlier grids. What a user's grid loses must be measured."""
    state: _State = earlier.state
    planes = [plane for stage in stages for plane in stage if not plane.is_opaque]
    if earlier.warnings or state.structure != _structure(bench, stages) or any(plane.grid for plane in planes):
        return False
    tracing = Tracing(bench, stages, state.effort)
    choice = GridChoice(tracing, state.framings)

    def holds(plane: Plane) -> bool:
        need, pitches = tracing.needs[plane], state.grids[plane.name].pitch
        is_held = not (need.window and plane.holds_beam) or all(
            window[0] <= beam[0] and beam[1] <= window[1] and width(window) < 1.3 * width(beam)
            for window, beam in zip(need.window or (), box_of(need.beam), strict=True)
        )
        return (
            is_held
            and all(rate * pitch <= 1 for rate, pitch in zip(choice.rates[plane.name], pitches, strict=True))
            and all(tuple(tracing.drawn[name]) == earlier.roles[name].drawn for name in plane.names)
            and still_frames(tracing, plane, state.framings[plane.name])
        )

    return all(map(holds, planes))


def _require_supported(bench: Bench, planes: list[Plane]) -> None:
    for plane in planes:
        name = plane.names[0]
        if plane.grid is None and not plane.into and bench.nodes[name].element.inputs:
            raise ArgumentError(
                f"no edge leads into '{name}', so it has no grid and no light. Connect it, or feed it a field, as in "
                f"system({{'{name}': field}})"
            )
        if plane.leaves_on and plane.out_of and 1 in plane.leaves_on.samples and not all(item.grid for item in planes):
            raise ArgumentError(
                f"'{name}' has one sample along an axis, and grids are not chosen automatically in 1-D. Give every "
                "node a grid, and leave out the system's tolerance"
            )
