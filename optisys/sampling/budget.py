"""Fitting a choice of grids into time and memory, by following scattered light less far."""

import dataclasses
import math

from optisys.planning.bench import Bench
from optisys.runtime.errors import ResourceError
from optisys.runtime.memory import free_memory
from optisys.sampling.effort import Effort
from optisys.sampling.grids import GridChoice
from optisys.sampling.planes import Plane
from optisys.sampling.tracing import Tracing

MOST_SAMPLES = 5000**2
"""On one plane."""

_COMFORTABLE = 1000**2  # past this, light that two edges scatter is followed only as far as proves needed
_CHEAP = 600**2
_COMFORTABLE_CYCLES = 64
_WINDOW_CYCLES = (800, 400, 200, 100, 50, 25, 18, 12)
_FEWEST_CYCLES = 24
_TRACED = 2  # the work on the first plane of a thick lens, in that on another
_LONGEST = 16  # the most by which a long, thin grid counts as less than a square one
_FIELDS_PER_SAMPLE, _SECONDS_PER_SAMPLE = 25, 6e-7
_SLOW = 2500**2  # past this, a window is not widened to hold its beam


def fitted(bench: Bench, stages: list[list[Plane]], effort: Effort, room: float = 1.0) -> GridChoice:
    """Return the choice for an effort, with its reaches cut where they would not fit in `room` times the limit."""
    most = room * _most_samples(bench)
    tracing = Tracing(bench, stages, effort)
    if effort.strengths is None:
        tracing.require_ends()
    choice = GridChoice(tracing)
    edges, is_first = (
        sum(map(tracing.is_hard, tracing.planes)),
        effort.level == 0 and effort.strengths and not effort.is_complete,
    )
    if is_first and _size(choice) > _COMFORTABLE and edges > 1:
        choice = _if_much_smaller(choice, "most_main", min(effort.most_main, _COMFORTABLE_CYCLES))
    for cycles in _WINDOW_CYCLES if is_first and not effort.windows else ():
        if _cost(choice) > min(most / 4, _SLOW) and any(plane.holds_beam for plane in tracing.planes):
            choice = _if_much_smaller(choice, "most_window", cycles)
    reach = min(choice.tracing.effort.most_all, math.sqrt(most) / 2)
    while _size(choice) > most and edges and reach > _FEWEST_CYCLES:
        choice = _cut(choice, "most_all", reach)
        reach *= min(max(math.sqrt(most / _size(choice)), 0.25), 0.8)
    if _size(choice) > most:
        name, grid = max(choice.grids.items(), key=lambda item: math.prod(item[1].shape))
        raise ResourceError(
            f"node '{name}' would need a grid of {grid}, past the limit of {most:.2g} samples. "
            "Give the detectors smaller windows, or raise the tolerance"
        )
    return choice


def completed(choice: GridChoice) -> GridChoice | None:
    """Return the choice that leaves out no scattered light, if that costs little more."""
    tracing = choice.tracing
    if tracing.effort.most_all < math.inf or any(plane.is_in_loop for plane in tracing.planes):
        return None
    whole = GridChoice(Tracing(tracing.bench, tracing.stages, dataclasses.replace(tracing.effort, is_complete=True)))
    is_as_quick = _total(whole) <= 2 * _total(choice) and _cost(whole) <= 3 * _cost(choice)
    is_as_quick = is_as_quick and _size(whole) <= _most_samples(tracing.bench)
    return whole if _cost(whole) <= _CHEAP or is_as_quick else None


def is_cheap(choice: GridChoice) -> bool:
    """Whether a run takes a small part of a second."""
    return _size(choice) <= _CHEAP


def is_slow(choice: GridChoice) -> bool:
    """Whether a run takes several seconds."""
    return _cost(choice) > _SLOW


def is_cut_short(choice: GridChoice) -> bool:
    """Whether light that matters was left out to fit: following it much farther would need more samples.

    If the cut has lost a whole rim, its light is followed all the way, since the rim may be any distance off.
    """
    tracing = choice.tracing
    reach, measured = tracing.effort.most_all, tracing.effort.strengths or {}
    has_lost_rim = any(plane.name in measured and not tracing.is_hard(plane) for plane in tracing.planes)
    farther = math.inf if has_lost_rim else 16 * reach
    return reach < math.inf and _total(_cut(choice, "most_all", farther)) > 1.2 * _total(choice)


def _most_samples(bench: Bench) -> float:
    return min(MOST_SAMPLES, free_memory(bench.device) / (_FIELDS_PER_SAMPLE * bench.dtype.itemsize))


def _cut(choice: GridChoice, name: str, cycles: float) -> GridChoice:
    tracing = choice.tracing
    effort = dataclasses.replace(tracing.effort, **{name: cycles})  # type: ignore[arg-type]
    return GridChoice(Tracing(tracing.bench, tracing.stages, effort))


def _if_much_smaller(choice: GridChoice, name: str, cycles: float) -> GridChoice:
    """A cut that has saved samples once may go on for less."""
    smaller, is_cut = _cut(choice, name, cycles), getattr(choice.tracing.effort, name) < math.inf
    return smaller if _cost(smaller) < (0.8 if is_cut else 0.5) * _cost(choice) else choice


def _size(choice: GridChoice) -> float:
    traced = {plane.name for plane in choice.tracing.planes if plane.feeds_rays}
    sizes = (
        max(math.prod(grid.shape), max(grid.shape) ** 2 / _LONGEST) * (_TRACED if name in traced else 1)
        for name, grid in choice.grids.items()
    )
    return max(sizes, default=0)


def _cost(choice: GridChoice) -> float:
    """Return the size, or that which takes as long."""
    return max(_size(choice), min(choice.seconds, 1e6) / _SECONDS_PER_SAMPLE)


def _total(choice: GridChoice) -> float:
    return sum(math.prod(grid.shape) for grid in choice.grids.values())
