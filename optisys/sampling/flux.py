"""Where polarised light is held as flux amplitudes, on which a lossless thin element keeps the power at any angle.

Those are Ex and Ey with each plane wave's s part times √cos θ, and its p part over that, so that the sum of their
squares is the flux. Free space and thin elements act on them as on Ex and Ey. They are converted on the planes around a
run of thin elements, where the light is band-limited.
"""

from collections.abc import Callable
from functools import partial

import networkx as nx

from optisys.fields.outlines import Cells, SingularPhase, Tiles
from optisys.planning.bench import Bench
from optisys.sampling.phase_space_trace import PhaseSpaceTrace
from optisys.sampling.planes import Plane
from optisys.sampling.polygons import extent
from optisys.sampling.regions import N_SIN_THETA, deflected


def nodes_on_flux(
    bench: Bench, planes: list[Plane], is_steep: Callable[[Plane], bool], is_on_edge: Callable[[Plane], bool]
) -> set[str]:
    """Return the nodes of each run of thin elements with more than stops in it, if its light is steep enough."""

    def gives_field(plane: Plane) -> bool:
        """On a hard edge only the metrics are promised, and those need only the flux."""
        return plane.is_observed and not is_on_edge(plane)

    graph: nx.Graph[Plane] = nx.Graph()
    graph.add_nodes_from(plane for plane in planes if _is_thin(bench, plane))
    gaps = (gap for plane in graph for gap in plane.out_of if gap.end in graph and not gives_field(plane))
    graph.add_edges_from([(gap.start, gap.end) for gap in gaps])
    names = set[str]()
    for run in nx.connected_components(graph):
        is_paraxial = any(gap.units.is_paraxial for plane in run for gap in (*plane.into, *plane.out_of))
        if not is_paraxial and any(_has_plate(plane) and is_steep(plane) for plane in run):
            names |= {name for plane in run for name in plane.names[: -1 if gives_field(plane) else None]}
    return names


def traced_on_flux(tracing: PhaseSpaceTrace) -> set[str]:
    """Return those nodes for the light of a tracing."""
    return nodes_on_flux(tracing.bench, tracing.planes, partial(_is_steep, tracing), tracing.is_on_edge)


def _is_thin(bench: Bench, plane: Plane) -> bool:
    """Whether a plane's nodes act point by point on Ex and Ey, and no step beside it reads the other components."""
    elements = [bench.nodes[name].element for name in plane.names[: -1 if plane.is_observed else None]]
    return (
        plane.is_vector
        and not (plane.grid or plane.is_black_box or plane.has_no_bands or plane.is_behind_plug_in)
        and all(item.is_local for item in plane.continua)
        and all(element.reads_transverse or not element.inputs for element in elements)
        and not any(gap.tracers or gap.link.edge.formalism for gap in (*plane.into, *plane.out_of))
    )


def _has_plate(plane: Plane) -> bool:
    """Whether a plane has more than stops."""

    def has_phase(outline: object) -> bool:
        return isinstance(outline, SingularPhase | Tiles) or (
            isinstance(outline, Cells) and outline.values.is_complex()
        )

    continua = (item for item in plane.continua[plane.is_source :] if not item.is_shown)
    return any(item.smooth or any(map(has_phase, item.outlines)) for item in continua)


def _is_steep(tracing: PhaseSpaceTrace, plane: Plane) -> bool:
    """The amplitudes differ from the field by sin²θ/4."""
    arriving, leaving = tracing.reaching[plane], tracing.supports[plane].unblurred
    lights = deflected(arriving, plane.before, N_SIN_THETA), deflected(leaving, plane.after, N_SIN_THETA)
    sines = (abs(end) for light in lights for part in light if part for end in extent(part, 0.0))
    return max(sines, default=0.0) ** 2 / 4 > tracing.budget.error
