"""Giving each extended source the modes that the system accepts, of the many that it has."""

import dataclasses
from collections.abc import Mapping

import torch

from optisys.contracts.continuum import Acceptance
from optisys.contracts.element import Element, is_overridden
from optisys.fields.field import Light
from optisys.fields.layout import Layout
from optisys.numerics.transforms import outside_transforms
from optisys.planning.batches import constant_bench
from optisys.planning.bench import Bench, Port
from optisys.planning.summary import type_name
from optisys.runtime.places import at
from optisys.sampling.error_budget import ErrorBudget, tolerance_of
from optisys.sampling.phase_space_trace import PhaseSpaceTrace
from optisys.sampling.planes import Plane, planes_of
from optisys.sampling.polygons import best_curvature, extent, width
from optisys.sampling.regions import N_SIN_THETA, deflected


def resolve_modes(bench: Bench, fed: Mapping[Port, Light]) -> None:
    """Put in place of each such source the one that has its modes."""
    names = [name for name, node in bench.nodes.items() if is_overridden(node.element, "as_modes", Element)]
    if not names:
        return
    with torch.no_grad(), outside_transforms():
        plain, fields = constant_bench(bench, fed)
        budget = ErrorBudget(
            tolerance_of(bench) / 3, min(bench.max_loss, 0.5), keeps_all_scatter=True, finds_acceptance=True
        )
        tracing = PhaseSpaceTrace(plain, planes_of(plain, fields, ignores_grids=True), budget)
        found = {plane.names[0]: _acceptance(tracing, plane) for plane in tracing.planes if plane.names[0] in names}
    for name, acceptance in found.items():
        node = bench.nodes[name]
        layout = Layout(node.grid, bench.wavelength, node.medium, (), False, bench.dtype, bench.device)  # type: ignore[arg-type]
        with at(f"node '{name}'"):
            element = node.element.as_modes(layout, acceptance)
        bench.nodes[name] = dataclasses.replace(node, element=element, label=type_name(node.element))


def _acceptance(tracing: PhaseSpaceTrace, plane: Plane) -> Acceptance:
    support = tracing.supports[plane]
    light, unblurred = (
        deflected(tracing.through(plane, region, plane.before, back=True), plane.before, N_SIN_THETA)
        for region in (support.light, support.unblurred)
    )
    x, y = ((-1.0, 1.0) if tracing.has_illuminated_edge(plane) else extent(part, 0.0) for part in light)
    across, up = (width(extent(part, best_curvature(part))) for part in unblurred)
    return Acceptance((x, y), support.roll_offs, (across, up), tracing.budget.error)
