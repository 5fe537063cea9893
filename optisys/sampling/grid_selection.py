"""Choosing all the grids of a bench, and keeping them for as long as they hold."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import torch

from optisys.execution.runner import Execution
from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.numerics.tensors import span
from optisys.numerics.transforms import is_transformed, is_varied, outside_transforms
from optisys.planning.batches import constant_bench
from optisys.planning.bench import Bench, Port
from optisys.planning.node_sampling import BenchSampling
from optisys.planning.planner import holds_varied
from optisys.runtime.errors import ArgumentError
from optisys.sampling import tuning
from optisys.sampling.assumptions import assumptions_of, with_margins
from optisys.sampling.controller import Candidate, Controller
from optisys.sampling.error_budget import ErrorBudget, tolerance_of
from optisys.sampling.flux import traced_on_flux
from optisys.sampling.grids import GridChoice
from optisys.sampling.node_grids import assign_grids
from optisys.sampling.phase_space_trace import PhaseSpaceTrace
from optisys.sampling.pinhole_split import FirstPart, choose_in_parts
from optisys.sampling.planes import Plane, planes_of
from optisys.sampling.polygons import width
from optisys.sampling.regions import box_of
from optisys.sampling.shortfalls import shortfall
from optisys.sampling.symmetric.controller import choose_symmetric, symmetric_errors
from optisys.sampling.symmetric.survey import Survey, UnsuitedBasis, survey
from optisys.sampling.trial import Trial
from optisys.sampling.window_and_carrier import WindowAndCarrier, window_still_holds


@dataclass(frozen=True)
class _State:
    """What the next plan needs of this one.

    Attributes:
        members: those of the batch that the trials ran, of `batch`.
    """

    structure: object
    budget: ErrorBudget
    windows_and_carriers: dict[str, WindowAndCarrier]
    grids: dict[str, Grid]
    trained: frozenset[str]
    members: list[int]
    batch: int


def choose_grids(
    bench: Bench,
    fed: Mapping[Port, Light],
    earlier: BenchSampling | None = None,
    is_outgrown: bool = False,
    trials: list[Execution] | None = None,
) -> BenchSampling:
    """Return grids for the bench's tolerance. If they miss it, their `warnings` say so.

    It keeps the earlier ones if it can. Else it tries the radial and the separable basis, then a split at a pinhole,
    and then Cartesian grids.

    Args:
        earlier: a choice that is kept if its grids still hold the light, unless a run has shown that it `is_outgrown`.
        trials: receives the trial that was accepted, if its light can serve as the result.
    """
    trained, symmetries = _trained_nodes(bench, fed), None if fed or bench.device.type == "meta" else survey(bench)
    survey_part = torch.set_grad_enabled(torch.is_grad_enabled())(survey)  # it must tell the trained values
    with torch.no_grad():
        if is_transformed():
            with outside_transforms():
                return _chosen(*constant_bench(bench, fed), trained, symmetries, earlier, is_outgrown, None)
        in_parts = None if fed or bench.device.type == "meta" else survey_part
        return _chosen(bench, fed, trained, symmetries, earlier, is_outgrown, None if trained else trials, in_parts)


def has_untried_members(sampling: BenchSampling) -> bool:
    """Whether a choice was made for only some members of its batch."""
    return any(len(part.state.members) < part.state.batch for part in sampling.each_part if not part.routes)


def _chosen(
    bench: Bench,
    fed: Mapping[Port, Light],
    trained: frozenset[str],
    symmetries: Survey | None,
    earlier: BenchSampling | None,
    is_outgrown: bool,
    trials: list[Execution] | None,
    survey_part: Callable[[Bench], Survey | None] | None = None,
) -> BenchSampling:
    stages = planes_of(bench, fed)
    _require_supported(bench, planes := [plane for stage in stages for plane in stage])
    is_cartesian = earlier is not None and not earlier.has_reduced_grids
    if earlier and is_cartesian and not is_outgrown and _still_holds(bench, stages, trained, earlier):
        return earlier
    if symmetries and (reduced := choose_symmetric(bench, stages, symmetries, trained, earlier, is_outgrown, trials)):
        return reduced
    if survey_part and (parts := _in_parts(bench, planes, trained, survey_part, earlier, is_outgrown, trials)):
        return parts
    odd = _outgrown_members(bench, fed, stages, earlier) if earlier and is_cartesian and is_outgrown else set()
    controller = Controller(bench, fed, stages, tolerance_of(bench), trained, odd, trials is not None)
    candidate, estimates = controller.converge()
    choice, trial, tracing = candidate.choice, candidate.trial, candidate.choice.tracing
    if trials is not None and trial.execution:
        trials.append(trial.execution)
    found = {name: shortfall(tracing, controller.given, name, estimate) for name, estimate in estimates.items()}
    budget, members = dataclasses.replace(tracing.budget, windows=tracing.windows), controller.members(trial.batch)
    return dataclasses.replace(
        sampling := assign_grids(choice),
        errors={name: estimate.error for name, estimate in estimates.items() if estimate},
        warnings={name: (text,) for name, text in found.items() if text},
        assumptions=with_margins(tracing, sampling.assumptions, trial.figures),
        holds_beams=trial.worst_loss() < 1,
        state=_State(
            _structure(bench, stages), budget, choice.windows_and_carriers, choice.grids, trained, members, trial.batch
        ),
    )


def _in_parts(
    bench: Bench,
    planes: list[Plane],
    trained: frozenset[str],
    survey_part: Callable[[Bench], Survey | None],
    earlier: BenchSampling | None,
    is_outgrown: bool,
    trials: list[Execution] | None,
) -> BenchSampling | None:
    def trained_in(part: Bench) -> frozenset[str]:
        """A derivative's light may also start on a plane that the cut has added."""
        return trained and trained | (part.nodes.keys() - bench.nodes.keys())

    def radial(part: Bench, before: BenchSampling | None) -> BenchSampling:
        found, stages = survey_part(part), planes_of(part, {})
        found = found and dataclasses.replace(found, may_separate=False)
        if not (plan := found and choose_symmetric(part, stages, found, trained_in(part), before, is_outgrown, None)):
            raise UnsuitedBasis
        return plan

    def cartesian(part: Bench, before: BenchSampling | None, runs: list[Execution] | None) -> BenchSampling:
        return _chosen(part, {}, trained_in(part), None, before, is_outgrown, runs)

    return choose_in_parts(bench, planes, radial, cartesian, earlier, trials)


def _outgrown_members(
    bench: Bench, fed: Mapping[Port, Light], stages: list[list[Plane]], outgrown: BenchSampling
) -> set[int]:
    """Run a batch on the grids that it outgrew, a few members at a time, and return the worst few by each check."""
    state: _State = outgrown.state
    if state.batch <= tuning.TRIAL_MEMBERS:
        return set()
    tracing, worst = PhaseSpaceTrace(bench, stages, state.budget), dict[object, tuple[float, list[int]]]()
    for first in range(0, state.batch, tuning.TRIAL_MEMBERS):
        group = list(range(state.batch)[first : first + tuning.TRIAL_MEMBERS])
        trial = Trial(tracing, outgrown, fed, lambda _, group=group: group)  # type: ignore[misc]
        limits = outgrown.assumptions.most.items()
        excesses = {figure: trial.figures.get(figure, 0.0) / most for figure, most in limits}  # some may miss an edge
        for check, excess in (*excesses.items(), ("windows", trial.worst_loss())):
            worst[check] = max(worst.get(check, (1.0, [])), (excess, group))
    return {*state.members, *(member for _, group in worst.values() for member in group)}


def _trained_nodes(bench: Bench, fed: Mapping[Port, Light]) -> frozenset[str]:
    """Return the nodes at which a derivative's light starts."""
    nodes = {name for name, node in bench.nodes.items() if holds_varied(node.element) or is_varied(bench.wavelength)}
    nodes |= {link.end[0] for link in bench.links if holds_varied(link.edge)}
    return frozenset(nodes | {name for (name, _), light in fed.items() if is_varied(light.components())})


@torch.no_grad()
def measured_errors(bench: Bench, fed: Mapping[Port, Light], sampling: BenchSampling) -> dict[str, float]:
    """Return each detector's error against a plan that is two levels finer, or one if that does not fit."""
    if split := sampling.split:
        front = FirstPart(bench, split, lambda *_: sampling.parts[0], None)
        first, second = map(measured_errors, (front.bench, front.rest()), ({}, {}), sampling.parts)
        handed = first.pop(split.outlet, 0.0)
        return first | {name: error + handed for name, error in second.items()}
    if sampling.routes and (symmetries := survey(bench)):
        return symmetric_errors(bench, planes_of(bench, fed), symmetries, sampling)
    state: _State = sampling.state
    controller = Controller(bench, fed, planes_of(bench, fed), sampling.tolerance, outgrown_members=state.members)
    choice = GridChoice(PhaseSpaceTrace(bench, controller.stages, state.budget), state.windows_and_carriers)
    watching = dataclasses.replace(sampling, assumptions=assumptions_of(choice.tracing))
    candidate = Candidate(choice, Trial(choice.tracing, watching, fed, controller.members))
    finer = controller.finer(candidate, 2) or controller.finer(candidate, 1)
    return candidate.trial.errors(finer.trial) if finer else {}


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


def _still_holds(bench: Bench, stages: list[list[Plane]], trained: frozenset[str], earlier: BenchSampling) -> bool:
    """Whether the light that matters now lies within the earlier grids. What a user's grid loses must be measured."""
    state: _State = earlier.state
    planes = [plane for stage in stages for plane in stage if not plane.is_black_box]
    if earlier.warnings or state.structure != _structure(bench, stages) or any(plane.grid for plane in planes):
        return False
    if state.budget.strengths and not state.budget.keeps_all_scatter and not trained <= state.trained:
        return False  # a derivative may light edges that are dark now
    tracing = PhaseSpaceTrace(bench, stages, state.budget)
    choice = GridChoice(tracing, state.windows_and_carriers)

    def holds(plane: Plane) -> bool:
        support, pitches = tracing.supports[plane], state.grids[plane.name].pitch
        is_held = not (support.window and plane.holds_beam) or all(
            window[0] <= beam[0] and beam[1] <= window[1] and width(window) < 1.3 * width(beam)
            for window, beam in zip(support.window or (), box_of(support.beam), strict=True)
        )
        return (
            is_held
            and all(rate * pitch <= 1 for rate, pitch in zip(choice.rates[plane.name], pitches, strict=True))
            and all(tuple(tracing.drawn[name]) == earlier.node_samplings[name].drawn for name in plane.names)
            and window_still_holds(tracing, plane, state.windows_and_carriers[plane.name])
        )

    on_flux = {name for name, node_sampling in earlier.node_samplings.items() if node_sampling.holds_flux}
    return all(map(holds, planes)) and traced_on_flux(tracing) <= on_flux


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
