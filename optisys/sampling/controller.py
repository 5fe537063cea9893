"""The controller: it surveys a bench, and then accepts a plan, refines it, or fails with the reason."""

import dataclasses
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import torch

from optisys.fields.field import Light
from optisys.fields.outlines import SingularPhase
from optisys.numerics.tensors import span
from optisys.planning.bench import Bench, Port
from optisys.runtime.errors import ResourceError, SamplingError
from optisys.runtime.progress import Heartbeat
from optisys.sampling import size_limits, tuning
from optisys.sampling.error_budget import EdgeStrength, ErrorBudget, ScatterWeights
from optisys.sampling.grids import GridChoice
from optisys.sampling.node_grids import assign_grids
from optisys.sampling.phase_space_trace import PhaseSpaceTrace
from optisys.sampling.planes import Gap, Plane, planes_of, upstream
from optisys.sampling.polygons import extent, width
from optisys.sampling.regions import N_SIN_THETA, deflected
from optisys.sampling.scatter_weights import CutPair, cut_pair
from optisys.sampling.shortfalls import SINGLE_PRECISION, Estimate, left_out, refusal
from optisys.sampling.trial import Trial, spread_over


@dataclass(frozen=True)
class Candidate:
    """A choice of grids, with its trial run."""

    choice: GridChoice
    trial: Trial

    @property
    def budget(self) -> ErrorBudget:
        return self.choice.tracing.budget


class Controller:
    """Finds the grids of one bench.

    Attributes:
        given: the planes whose grids are the user's, which a finer plan does without.
        trained: the nodes whose values need a derivative.
        outgrown_members: those of a batch that have outgrown an earlier plan, and so join every trial.
        keeps_runs: whether the accepted trial's light is wanted as a result.
    """

    def __init__(
        self,
        bench: Bench,
        fed: Mapping[Port, Light],
        stages: list[list[Plane]],
        tolerance: float,
        trained: Collection[str] = (),
        outgrown_members: Collection[int] = (),
        keeps_runs: bool = False,
    ) -> None:
        self.bench, self.fed, self.stages, self.tolerance = bench, fed, stages, tolerance
        self.trained, self.outgrown_members, self.keeps_runs = trained, outgrown_members, keeps_runs
        ungridded = planes_of(bench, fed, ignores_grids=True) if _gridded(stages) else stages
        kept = {plane.name for plane in _gridded(ungridded)}
        self.given = [plane for plane in _gridded(stages) if plane.name not in kept]
        self.ungridded = ungridded if self.given else stages
        self._cuts: dict[object, CutPair | None] = {}
        self._heartbeat = Heartbeat()

    def converge(self) -> tuple[Candidate, dict[str, Estimate | None]]:
        """Refine a plan until a finer one agrees with it, and return it with each detector's estimated error.

        After `MOST_LEVELS` refinements it may still miss the tolerance. An error is `None` if no finer plan fits. There
        are none for a large, well-lit plan that leaves out no scattered light, since that needs no comparison.
        """
        candidate, errors = self._first(), dict[str, float]()
        if size_limits.largest_plane(candidate.choice) > tuning.CHEAP_SAMPLES and self._has_negligible_taper_errors(
            candidate
        ):
            if candidate.budget.keeps_all_scatter:
                return candidate, {}
            is_shown_by_cuts = candidate.budget.weights and not candidate.choice.tracing.tracked  # they track no power
            weighed = self._weighed_errors(candidate) if is_shown_by_cuts else {}
            if weighed and max(weighed.values()) <= tuning.CUT_SHARE * self.tolerance:
                return candidate, {name: Estimate(error) for name, error in weighed.items()}
        lost = self._left_out(candidate)
        if lost and all(self.tolerance < item.error < (item.bound or 0) for item in lost.values()):
            return candidate, dict(lost)  # the cuts show a miss that no finer plan would mend
        for _ in range(tuning.MOST_LEVELS):
            if (finer := self.finer(candidate, 1)) is None:
                break
            errors = candidate.trial.errors(finer.trial)
            if self._accepts(candidate, errors):
                break
            if not self.given:
                candidate = finer
                continue
            candidate, before = self._tried(self._choice(finer.budget)), max(errors.values())
            errors = candidate.trial.errors(finer.trial)
            if max(errors.values()) > 0.7 * before:  # the error is that of the user's grids
                break
        return candidate, self._estimates(candidate, errors)

    def finer(self, candidate: Candidate, levels: int) -> Candidate | None:
        """Return a finer plan, with no grid of the user's; none if it does not fit."""
        if size_limits.largest_plane(candidate.choice) > tuning.COMFORTABLE_SAMPLES:
            candidate.trial.execution = None  # its memory is needed
        budget = dataclasses.replace(self._budget_from_trial(candidate), level=candidate.budget.level + levels)
        try:
            return self._tried(self._choice(budget, self.ungridded))
        except (ResourceError, SamplingError):
            return None

    def members(self, count: int) -> list[int]:
        """Return those of a batch that a trial runs."""
        return sorted({*spread_over(count), *(member for member in self.outgrown_members if member < count)})

    def _accepts(self, candidate: Candidate, errors: Mapping[str, float]) -> bool:
        """Whether a plan agrees with the finer one, or both leave out light that matters far more."""
        if max(errors.values(), default=0) <= tuning.AGREEMENT_SHARE * self.tolerance:
            return True
        lost = self._left_out(candidate)
        return bool(lost) and all(lost[name].error > 10 * error for name, error in errors.items())

    def _estimates(self, candidate: Candidate, errors: Mapping[str, float]) -> dict[str, Estimate | None]:
        lost, floor = self._left_out(candidate), SINGLE_PRECISION if self.bench.dtype == torch.complex64 else 0.0

        def estimate(name: str) -> Estimate | None:
            if name in lost and lost[name].error > errors.get(name, 0.0):
                return dataclasses.replace(lost[name], compared=errors.get(name))
            return Estimate(max(errors[name], floor)) if name in errors else None

        return {name: estimate(name) for name in candidate.trial.seen}

    def _left_out(self, candidate: Candidate) -> dict[str, Estimate]:
        """Return the errors from light that was cut short to fit, which no finer plan shows."""
        if not size_limits.is_cut_short(candidate.choice):
            return {}
        tracing, strengths = (
            candidate.choice.tracing,
            self._budget_from_trial(candidate).strengths or candidate.trial.strengths,
        )
        bounds = {name: left_out(tracing, strengths, name, seen) for name, seen in candidate.trial.seen.items()}
        weighed = self._weighed_errors(candidate)
        return {
            name: dataclasses.replace(bound, error=min(weighed.get(name, math.inf), bound.error))
            for name, bound in bounds.items()
        }

    def _weighed_errors(self, candidate: Candidate) -> dict[str, float]:
        """Return the errors from the scattered light that a plan leaves out, if there are cuts to show them.

        Cuts that had to leave out light themselves say nothing of a plan that was cut short: both may miss a whole rim.
        """
        tracing, trial = candidate.choice.tracing, candidate.trial
        cuts = self._cuts_for(tracing)
        if cuts is None or max(cuts.cycles, tracing.budget.far_cycles_limit) < math.inf:
            return {}
        if cuts.cycles < math.inf and not tracing.budget.weighs_all():
            return {}
        errors = cuts.errors(tracing)
        return {
            name: math.hypot(errors[name] * _darkness(cuts.weights, trial, name) ** 0.5, tracing.budget.error)
            for name in trial.seen
        }

    def _first(self) -> Candidate:
        """Measure the edges on a coarse plan, and widen the windows until they hold their beams."""
        choice = self._choice(ErrorBudget(self.tolerance, min(self.bench.max_loss, 0.5)))
        edges, has_windows = (
            sum(map(choice.tracing.has_illuminated_edge, choice.tracing.planes)),
            bool(choice.tracing.windows),
        )
        if edges and not has_windows and (whole := size_limits.with_all_scatter(choice)):
            return self._tried(whole)
        candidate, widening = self._tried(choice), 1.0
        if candidate.budget.weights:  # they stand in for the survey
            darker = self._budget_from_trial(candidate)
            darker = dataclasses.replace(darker, weights=None)
            return self._tried(self._choice(darker)) if darker.darkness > tuning.EDGE_MARGIN else candidate
        for _ in range(tuning.MOST_WIDENINGS if candidate.trial.strengths else 0):
            choice = self._choice(
                dataclasses.replace(self._budget_from_trial(candidate), widening=widening, windows={})
            )
            choice = self._lit_for_derivatives(choice, candidate.trial)
            choice = (size_limits.with_all_scatter(choice) if has_windows and edges > 1 else None) or choice
            is_same = (
                choice.grids == candidate.choice.grids
                and assign_grids(choice).node_samplings == candidate.trial.sampling.node_samplings
            )
            candidate = Candidate(choice, candidate.trial) if is_same else self._tried(choice)
            if (loss := candidate.trial.worst_loss()) < 0.95 or candidate.budget.beam_cycles_limit < math.inf:
                break
            widening *= min(1.25 * loss, 4)
        return candidate

    def _choice(self, budget: ErrorBudget, stages: list[list[Plane]] | None = None) -> GridChoice:
        """Return the grids for a budget. If they are large, their scattered light is weighed."""
        tracing = PhaseSpaceTrace(self.bench, stages or self.stages, budget)
        if budget.is_survey:
            tracing.require_finite_width()
        choice = GridChoice(tracing)
        if not (budget.level or budget.weights) and _is_worth_weighing(choice) and (cuts := self._cuts_for(tracing)):
            choice = self._leanest(choice, cuts)
        choice = size_limits.shrunk_to_fit(choice)
        if not size_limits.fits(choice):
            raise ResourceError("" if budget.level else refusal(choice))
        return choice

    def _leanest(self, choice: GridChoice, cuts: CutPair) -> GridChoice:
        """Return the weighed choice with the lowest near cutoffs that the cuts find to be enough."""
        for cycles in tuning.NEAR_CYCLES:
            budget = dataclasses.replace(choice.tracing.budget, weights=cuts.weights, near_cycles_limit=cycles)
            tracing = PhaseSpaceTrace(self.bench, choice.tracing.stages, budget)
            if cycles == math.inf or max(cuts.errors(tracing).values()) * budget.darkness**0.5 <= budget.scatter_error:
                break
        return GridChoice(tracing)

    def _cuts_for(self, tracing: PhaseSpaceTrace) -> CutPair | None:
        if (key := (id(tracing.stages), *tracing.windows.items())) not in self._cuts:
            self._cuts[key] = cut_pair(tracing)
        return self._cuts[key]

    def _tried(self, choice: GridChoice) -> Candidate:
        """Run a choice. If light fills the corners of a plane that was taken to be round, choose again."""
        self._heartbeat.tell(f"planning has taken {self._heartbeat.seconds:.0f} s so far, and needs another trial run")
        try:
            trial = Trial(choice.tracing, assign_grids(choice), self.fed, self.members, self.keeps_runs)
        except ResourceError as error:
            raise ResourceError(
                f"{error}. The plan chose that grid: narrow the windows or the batch, or raise the tolerance"
            ) from None
        budget = choice.tracing.budget
        if trial.lit_corners and not budget.level:
            planes = choice.tracing.planes  # such light goes on to fill the corners of the planes behind
            behind = {plane.name for plane in planes if any(item.name in trial.lit_corners for item in upstream(plane))}
            return self._tried(self._choice(dataclasses.replace(budget, lit_corners=budget.lit_corners | behind)))
        return Candidate(choice, trial)

    def _budget_from_trial(self, candidate: Candidate) -> ErrorBudget:
        """Return a plan's budget with its windows settled, and with what its trial has shown."""
        budget, trial = candidate.budget, candidate.trial
        strengths = dict(budget.strengths or {})
        for name, found in trial.strengths.items():  # a plan that was cut short to fit may no longer reach a rim
            before = strengths.get(name, found)
            strengths[name] = EdgeStrength(max(found.x, before.x), max(found.y, before.y), found.power)
        # Without the user's grids, a plane may end at another node.
        planes = [plane for stage in self.ungridded for plane in stage]
        strengths |= {plane.name: strengths[name] for plane in planes for name in plane.names if name in strengths}
        return dataclasses.replace(
            budget,
            windows=candidate.choice.tracing.windows,
            strengths=None if budget.weights and budget.strengths is None else strengths,
            faintest=trial.faintest,
            darkness=max(_darkness(budget.weights, trial, name) for name in trial.seen) if budget.weights else 1.0,
        )

    def _lit_for_derivatives(self, choice: GridChoice, trial: Trial) -> GridChoice:
        """Count as evenly lit the edges that a trained value can light, since a derivative has light of its own.

        Where the light on a plane shows that of the derivative, as a beam's faint rim does, that must be cheap.
        """
        tracing, known = choice.tracing, choice.tracing.budget.strengths or {}
        lit, dark = dict[str, EdgeStrength](), dict[str, EdgeStrength]()
        for plane in (plane for plane in tracing.planes if plane.name in known):
            if any(name in self.trained for item in upstream(plane) for name in item.names):
                is_dark = known[plane.name].power < tuning.DARK_PLANE * trial.source_power
                sizes = (max(width(ends), tracing.shortest) for ends in tracing.edges[plane])
                power = max(known[plane.name].power, trial.faintest)
                x, y = (
                    max(own, power / (math.pi**2 * size)) for own, size in zip(known[plane.name], sizes, strict=False)
                )
                (dark if is_dark else lit)[plane.name] = EdgeStrength(x, y, power)
        if lit:
            whole = size_limits.with_budget(choice, strengths={**known, **lit, **dark})
            if size_limits.cost(whole) <= tuning.CHEAP_SAMPLES:
                return whole
        return self._choice(dataclasses.replace(tracing.budget, strengths={**known, **dark})) if dark else choice

    def _has_negligible_taper_errors(self, candidate: Candidate) -> bool:
        """Whether the errors of tapers and roll-offs need no finer run to bound them, so that only cutoffs count.

        That needs scalar light, local and known elements, no given grid, no singular phase, and well-lit windows.
        """
        planes, trial = candidate.choice.tracing.planes, candidate.trial
        continua = [item for plane in planes for item in plane.continua]
        return (
            (self.bench.dtype == torch.complex128 or self.tolerance > 100 * SINGLE_PRECISION)
            and not any(plane.grid or plane.is_vector or plane.is_behind_plug_in for plane in planes)
            and all(_has_small_ray_angles(candidate.choice.tracing, gap) for plane in planes for gap in plane.out_of)
            and all(item.is_local and not item.is_probed for item in continua)
            and all(_roll_off_covers_detail(candidate.choice.tracing, plane) for plane in planes)
            and not any(isinstance(outline, SingularPhase) for item in continua for outline in item.outlines)
            and all(span(seen.power)[0] > tuning.BRIGHT_WINDOW * trial.source_power for seen in trial.seen.values())
        )


def _darkness(weights: ScatterWeights, trial: Trial, name: str) -> float:
    """Return by how much a window is darker than in the cuts, which makes the same light a greater error."""
    return max(weights.received.get(name, 0.0) * trial.source_power / (trial.seen[name].reference or math.inf), 1.0)


def _roll_off_covers_detail(tracing: PhaseSpaceTrace, plane: Plane) -> bool:
    """Whether a plane's roll-off has room for twice the detail of its factors, which is only an estimate."""
    return 2 * sum(item.detail for item in plane.continua) * tracing.longest < min(tracing.supports[plane].roll_offs)


def _has_small_ray_angles(tracing: PhaseSpaceTrace, gap: Gap) -> bool:
    """Whether a step has no rays, or only those whose angles along x hardly depend on the ones along y."""
    lights = (deflected(tracing.supports[plane].unblurred, plane.after, N_SIN_THETA) for plane in (gap.start, gap.end))
    sines = (abs(end) for light in lights for part in light for end in extent(part, 0.0))
    return not gap.tracers or max(sines) < tuning.GENTLE_SINE


def _is_worth_weighing(choice: GridChoice) -> bool:
    """A cut lowers the near cutoffs, which cost nothing with one edge. Only a survey finds where all the power goes."""
    tracing = choice.tracing
    has_pixels = any(
        tracing.has_illuminated_edge(plane) and min(tracing.finest(plane)) < math.inf for plane in tracing.planes
    )
    return (
        size_limits.cost(choice) > tuning.CHEAP_SAMPLES
        and (
            has_pixels or (sum(map(tracing.has_illuminated_edge, tracing.planes)) > 1 and not tracing.budget.is_survey)
        )
        and not (tracing.budget.is_survey and tracing.tracked)
    )


def _gridded(stages: list[list[Plane]]) -> list[Plane]:
    return [plane for stage in stages for plane in stage if plane.grid and not plane.is_black_box]
