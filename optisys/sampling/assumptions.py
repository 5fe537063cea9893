"""What the grids of a tracing assume of the light, and how far the light may change before they fail."""

import dataclasses
import itertools
import math
from collections.abc import Mapping

from torch import Tensor

from optisys.planning.batches import divisible_sources
from optisys.planning.validity import DARKNESS, EDGES, ORDERS, Assumptions, MonitoredQuantity
from optisys.sampling import tuning
from optisys.sampling.phase_space_trace import PhaseSpaceTrace
from optisys.sampling.planes import Plane
from optisys.sampling.polygons import width
from optisys.sampling.regions import box_of

DARK = 1e-3
"""A window's error is relative to at least this fraction of the sources' power, spread evenly over the beam there."""


def assumptions_of(tracing: PhaseSpaceTrace) -> Assumptions:
    """Return what a run on a tracing's grids is to measure."""
    hard = list(filter(tracing.has_illuminated_edge, tracing.planes))
    rests_on_edges = not tracing.budget.keeps_all_scatter or bool(tracing.windows)
    chances = {plane.name: _chances(tracing, plane) for plane in hard}
    return Assumptions(
        {plane.name: _floor(tracing, plane) for plane in tracing.planes if _is_promised(tracing, plane)},
        frozenset(plane.name for plane in hard if rests_on_edges),
        {name: pair for name, pair in chances.items() if pair[0] is not None or pair[1] is not None},
    )


def with_margins(
    tracing: PhaseSpaceTrace, assumptions: Assumptions, figures: Mapping[MonitoredQuantity, float]
) -> Assumptions:
    """Return the assumptions with the most that each figure may be, given those of the trial that was accepted."""
    budget, planes = tracing.budget, {plane.name: plane for plane in tracing.planes}
    if divisible_sources(tracing.bench):  # a trial has too few of their modes to compare a run with
        return Assumptions()

    def most(name: str, what: str, value: float) -> float:
        if what == DARKNESS:
            return tuning.DARKNESS_MARGIN * max(value, 1.0)
        if what in EDGES:
            size = max(width(tracing.edges[planes[name]][EDGES.index(what)]), tracing.shortest)
            return tuning.EDGE_MARGIN * max(value, budget.harmless_strength(size))
        return max(tuning.EDGE_MARGIN * value, budget.scatter_error**2)

    # The trial's members may all have missed an edge.
    unseen = [(name, ORDERS) for name in assumptions.chances] + [*itertools.product(assumptions.edges, EDGES)]
    figures = {**dict.fromkeys(unseen, 0.0), **figures}
    return dataclasses.replace(
        assumptions,
        edges=frozenset() if budget.keeps_all_scatter else assumptions.edges,
        most={figure: most(*figure, value) for figure, value in figures.items()},
    )


def _is_promised(tracing: PhaseSpaceTrace, plane: Plane) -> bool:
    element = tracing.bench.nodes[plane.name].element
    return (
        plane.last.is_shown
        or (plane.is_black_box and hasattr(element, "measure"))
        or (not plane.out_of and not plane.is_black_box and len(element.outputs) == 1)
    )


def _floor(tracing: PhaseSpaceTrace, plane: Plane) -> float:
    support = tracing.supports[plane]
    assert support.window is not None
    pairs = zip(support.window, box_of(support.beam), strict=True)
    return DARK * (math.prod(min(width(ends) / (width(beam) or math.inf), 1) for ends, beam in pairs) or 1.0)


def _chances(tracing: PhaseSpaceTrace, plane: Plane) -> tuple[Tensor | None, Tensor | None]:
    budget = tracing.budget
    if budget.weights is None or budget.keeps_all_scatter or plane.name not in budget.weights.tails:
        return None, None
    x, y = (None if tail.chance is None else tail.chance * budget.darkness for tail in budget.weights.tails[plane.name])
    return x, y
