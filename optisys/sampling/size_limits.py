"""The size of a choice of grids, and fitting it into time and memory by following scattered light less far."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import torch

from optisys.planning.bench import Bench
from optisys.runtime.memory import free_memory
from optisys.sampling import tuning
from optisys.sampling.grids import GridChoice
from optisys.sampling.phase_space_trace import PhaseSpaceTrace

_BEAM_CYCLES = (800, 400, 200, 100, 50, 25, 18, 12)
_FEWEST_CYCLES = 24
_TRACED = 2  # the work on the first plane of a thick lens, in that on another
_LONGEST = 16  # the most by which a long, thin grid counts as less than a square one
_FIELDS_PER_SAMPLE, _SECONDS_PER_SAMPLE = 25, 6e-7


def with_budget(choice: GridChoice, **changes: Any) -> GridChoice:
    """Return the choice for the same bench with some fields of its budget changed."""
    tracing = choice.tracing
    return GridChoice(PhaseSpaceTrace(tracing.bench, tracing.stages, dataclasses.replace(tracing.budget, **changes)))


def shrunk_to_fit(choice: GridChoice) -> GridChoice:
    """Return a choice with its cutoffs lowered where it would be slow, or would not fit. It may still not `fit`."""
    tracing, budget, most = choice.tracing, choice.tracing.budget, most_samples(choice)
    edges, is_first = sum(map(tracing.has_illuminated_edge, tracing.planes)), not budget.level and budget.strengths
    if is_first and largest_plane(choice) > tuning.COMFORTABLE_SAMPLES and edges > 1 and budget.weights is None:
        choice = _if_much_smaller(choice, "near_cycles_limit", min(budget.near_cycles_limit, tuning.UNWEIGHED_CYCLES))
    for cycles in _BEAM_CYCLES if is_first and tracing.windows and not budget.windows else ():
        if cost(choice) > min(most / 4, tuning.SLOW_SAMPLES):
            choice = _if_much_smaller(choice, "beam_cycles_limit", cycles)
    far = min(budget.far_cycles_limit, math.sqrt(most) / 2)
    while largest_plane(choice) > most and edges and far > _FEWEST_CYCLES:
        choice = with_budget(choice, far_cycles_limit=far)
        far *= min(max(math.sqrt(most / largest_plane(choice)), 0.25), 0.8)
    return choice


def fits(choice: GridChoice) -> bool:
    """Whether each plane is within the limit."""
    return largest_plane(choice) <= most_samples(choice)


def with_all_scatter(choice: GridChoice) -> GridChoice | None:
    """Return the choice that leaves out no scattered light, if that costs little more."""
    tracing = choice.tracing
    if tracing.budget.far_cycles_limit < math.inf or any(plane.is_in_loop for plane in tracing.planes):
        return None
    whole = with_budget(choice, keeps_all_scatter=True)
    return whole if cost(whole) <= tuning.CHEAP_SAMPLES or is_as_quick(whole, choice) else None


def is_as_quick(larger: GridChoice, choice: GridChoice) -> bool:
    """Whether a larger choice costs less than a second run of the other."""
    return _total(larger) <= 2 * _total(choice) and cost(larger) <= 3 * cost(choice) and fits(larger)


def is_cut_short(choice: GridChoice) -> bool:
    """Whether light that matters was left out to fit: following it much farther would need more samples.

    If the cut has lost a whole rim, its light is followed all the way, since the rim may be any distance off.
    """
    tracing = choice.tracing
    budget, cycles = tracing.budget, tracing.budget.far_cycles_limit
    measured = budget.strengths or (budget.weights.tails if budget.weights else {})
    rims = (plane for plane in tracing.planes if plane.name in measured and plane not in tracing.ignored)
    has_lost_rim = not all(map(tracing.has_illuminated_edge, rims))
    if cycles == math.inf or not (has_lost_rim or tracing.is_at_cutoff):
        return False
    return _total(with_budget(choice, far_cycles_limit=math.inf if has_lost_rim else 16 * cycles)) > 1.2 * _total(
        choice
    )


def most_samples(choice: GridChoice) -> float:
    """Return the limit on one plane. A finer plan may have half as many again, so that the largest can be checked."""
    bench: Bench = choice.tracing.bench
    in_memory = free_memory(bench.device) / (_FIELDS_PER_SAMPLE * bench.dtype.itemsize)
    return min(tuning.MOST_SAMPLES * torch.complex128.itemsize / bench.dtype.itemsize, in_memory) * (
        1.5 if choice.tracing.budget.level else 1
    )


def largest_plane(choice: GridChoice) -> float:
    """Return the samples on the largest plane, with a thin grid and a thick lens counted at their greater work."""
    return max(_sizes(choice), default=0)


def cost(choice: GridChoice) -> float:
    """Return the size, or that which takes as long."""
    return max(largest_plane(choice), min(choice.seconds, 1e6) / _SECONDS_PER_SAMPLE)


def seconds(choice: GridChoice) -> float:
    """Return about how long a first run takes."""
    return _SECONDS_PER_SAMPLE * cost(choice)


def _sizes(choice: GridChoice) -> Iterator[float]:
    traced = {plane.name for plane in choice.tracing.planes if plane.feeds_rays}
    for name, grid in choice.grids.items():
        yield max(math.prod(grid.shape), max(grid.shape) ** 2 / _LONGEST) * (_TRACED if name in traced else 1)


def _if_much_smaller(choice: GridChoice, name: str, cycles: float) -> GridChoice:
    """A cutoff that has saved samples once may go on falling for less."""
    smaller, is_lowered = with_budget(choice, **{name: cycles}), getattr(choice.tracing.budget, name) < math.inf
    return smaller if cost(smaller) < (0.8 if is_lowered else 0.5) * cost(choice) else choice


def _total(choice: GridChoice) -> float:
    return sum(math.prod(grid.shape) for grid in choice.grids.values())
