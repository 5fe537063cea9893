"""Running a plan to its result: whole, or in chunks, and planning again when an element surprises it."""

import collections
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import torch

from optisys.contracts.readings import FILLS_CORNERS, Readings
from optisys.execution.continuous import MISSES_WINDOW
from optisys.execution.joined_result import JoinedResult
from optisys.execution.loops import Loop
from optisys.execution.mode_sums import summed_result, sums_of
from optisys.execution.plan_checks import OUTGROWS_PLAN
from optisys.execution.result import Result
from optisys.execution.run import Observer, PlanMissed, Run
from optisys.fields.field import Light
from optisys.numerics.transforms import full_precision, recomputed
from optisys.planning.batches import chunk_of, with_modes
from optisys.planning.bench import Bench, Port
from optisys.planning.plan import Plan
from optisys.planning.program import Chunks, Stage
from optisys.planning.summary import make_plan
from optisys.runtime import cache
from optisys.runtime.errors import ArgumentError, ResourceError
from optisys.runtime.memory import free_memory, require_memory
from optisys.runtime.progress import QUIET_SECONDS, announce

_MOST_MISSES = 4  # of one node


class Execution:
    """A run with its plan, which a miss replaces."""

    def __init__(self, bench: Bench, plan: Plan, fed: Mapping[Port, Light], observer: Observer | None = None) -> None:
        self.bench, self.plan, self.fed = bench, plan, fed
        self.run = Run(bench, plan._program, fed, observer)

    def advance(self, stages: Iterable[Stage]) -> None:
        """Compute the outputs of some stages, unless they are known."""
        run, misses = self.run, collections.Counter[str]()
        for stage in stages:
            while not run.done.issuperset(stage.nodes):
                try:
                    with full_precision(self.bench.device), _explaining_vmap():
                        Loop(run, stage).solve() if stage.returns else run.run_node(stage.nodes[0])
                except PlanMissed as miss:
                    misses[miss.name] += 1
                    if misses[miss.name] > _MOST_MISSES:
                        raise ArgumentError(
                            f"node '{miss.name}' changes its output's grid, medium or batch at each trip round its "
                            "loop. Make its forward return the same kind of field each time"
                        ) from None
                    observed = {**run.program.observed, miss.name: miss.outputs}
                    self.plan = make_plan(self.bench, self.fed, observed, run.program.is_chunk)
                    run.program = self.plan._program
                    if stage.returns:
                        continue
                run.done.update(stage.nodes)
                run.release(stage)

    def finish(self) -> Result:
        """Compute all that is not yet known, and measure it. Nothing is warned of yet."""
        self.advance(self.run.program.stages)
        with full_precision(self.bench.device), _explaining_vmap():
            return self.run.result()


class PlanOutgrown(Exception):
    """The light is no longer that which the grids were chosen for: it has left a window, or lit an edge."""


def require_valid(bench: Bench, readings: Readings) -> None:
    """Raise `PlanOutgrown` if a run's readings show that new grids are needed."""
    if bench.sampling and readings.exceeds(OUTGROWS_PLAN, FILLS_CORNERS, *[MISSES_WINDOW] * bench.sampling.holds_beams):
        raise PlanOutgrown


def execute(
    bench: Bench,
    plan: Plan,
    fed: Mapping[Port, Light],
    observer: Observer | None = None,
    may_miss: bool = False,
    trial: Execution | None = None,
) -> tuple[Result, Plan]:
    """Return the result of a plan, and the plan as it held in the end. Each limit that was passed is warned of.

    With `may_miss`, light that has outgrown its grids raises `PlanOutgrown` in place of a warning. A `trial` that
    has computed the light on these grids is only measured.
    """
    if trial is None:
        require_room(plan, bench.device)
        announce_run(plan, "this run")
    if trial is not None:
        trial.run.bench = trial.run.continuous.bench = bench
        result, readings, observed = trial.finish(), trial.run.readings, trial.run.program.observed
        plan = make_plan(bench, fed, observed) if observed else plan
    elif (chunks := plan._program.chunks) and chunks.source:
        result, readings = _over_modes(bench, chunks, fed, observer)
    elif plan.chunk:
        result, readings = _in_chunks(bench, plan, fed, observer)
    else:
        execution = Execution(bench, plan, fed, observer)
        result, readings, plan = execution.finish(), execution.run.readings, execution.plan
    if may_miss:
        require_valid(bench, readings)
    result.readings = readings.report()
    return result, plan


def require_room(plan: Plan, device: torch.device) -> None:
    """Refuse a plan that needs more memory than is free, and name its largest step."""
    try:
        require_memory(plan.memory, device, "this system")
    except ResourceError as error:
        largest = max(plan.steps, key=lambda step: step.memory)
        raise ResourceError(f"{error}. Its largest step is the {largest.place}, onto {largest.grid}") from None


def announce_run(plan: Plan, what: str, advice: str = "") -> None:
    """Say how long a run should take, if that is long enough to wonder."""
    if plan.seconds > QUIET_SECONDS:
        slowest = max(plan.steps, key=lambda step: step.seconds or 0.0)
        longest = f"its slowest step is the {slowest.place}, onto {slowest.grid}"
        announce(f"{what} should take about {plan.seconds:.0f} s; {longest}{advice}")


def keep_tables(plans: Sequence[Plan], device: torch.device) -> None:
    """Give the cache room for the tables of plans that are run again and again, if memory allows."""
    needs = [plan.memory for plan in plans if not plan.chunk]
    if sum(needs) <= cache.BUDGET_BYTES:
        cache.make_room(0.0)
    else:
        cache.make_room(min(sum(needs), (free_memory(device) + cache.cached_bytes() - max(needs)) / 2))


def _in_chunks(
    bench: Bench, plan: Plan, fed: Mapping[Port, Light], observer: Observer | None
) -> tuple[Result, Readings]:
    program, readings = plan._program, Readings()
    chunks = program.chunks
    assert chunks is not None
    kept = [name for port in chunks.kept for name in program.names[port]]

    def run(narrow: Bench, fields: Mapping[Port, Light]) -> tuple[Result, Readings]:
        execution = Execution(narrow, make_plan(narrow, fields, is_chunk=True), fields, observer)
        whole = execution.finish()
        return Result({name: whole[name] for name in whole if name in kept}, whole.metrics), execution.run.readings

    joined = JoinedResult(chunks.count)
    needs_gradient = any(task.is_varied for task in program.nodes.values())
    for members in chunks.slices():
        chunk = chunk_of(bench, fed, chunks.axis, members)
        part, found = recomputed(run, *chunk) if needs_gradient else run(*chunk)
        joined.add(part)
        readings.extend(found)
    result = joined.result()
    result._dropped = {name for names in program.names.values() for name in names} - set(kept)
    return result, readings


def _over_modes(
    bench: Bench, chunks: Chunks, fed: Mapping[Port, Light], observer: Observer | None
) -> tuple[Result, Readings]:
    plans: dict[int, Plan] = {}

    def run(members: slice) -> Run:
        narrow = with_modes(bench, chunks.source or "", members)
        if (count := len(range(chunks.count)[members])) not in plans:
            plans[count] = make_plan(narrow, fed, is_chunk=True)
        execution = Execution(narrow, plans[count], fed, observer)
        execution.advance(plans[count]._program.stages)
        return execution.run

    def summed(members: slice) -> Any:
        return sums_of(part := run(members)), part.readings

    slices = chunks.slices()
    first = run(next(slices))
    sums, needs_gradient = sums_of(first), any(task.is_varied for task in first.program.nodes.values())
    for members in slices:
        more, readings = recomputed(summed, members) if needs_gradient else summed(members)
        sums = {name: sums[name] + more[name] for name in sums}
        first.readings.extend(readings)
    return summed_result(first, sums), first.readings


@contextmanager
def _explaining_vmap() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if not str(error).startswith("vmap"):
            raise
        raise ArgumentError(
            "vmap cannot map over a value that decides how the light is sampled, or that an element branches on. "
            "Give the values as a batch, or use a loop"
        ) from error
