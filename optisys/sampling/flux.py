"""Where polarised light is held as flux amplitudes, on which a lossless thin element keeps the power at any angle.

Those are Ex and Ey with each plane wave's s part times √cos θ, and its p part over that, so that the sum of their
squares is the flux. Free space and thin elements act on them as on Ex and Ey. They are converted on the planes around a
run of thin elements, where the light is band-limited.
"""

import networkx as nx

from optisys.fields.outlines import Cells, Singular, Tiles
from optisys.sampling.planes import Plane
from optisys.sampling.polygons import extent
from optisys.sampling.regions import OPTICAL, turned
from optisys.sampling.tracing import Tracing


def nodes_on_flux(tracing: Tracing) -> set[str]:
    """Return the nodes of each run of thin elements with more than stops in it, if its light is steep enough."""
    graph: nx.Graph[Plane] = nx.Graph()
    graph.add_nodes_from(plane for plane in tracing.planes if _is_thin(tracing, plane))
    gaps = (gap for plane in graph for gap in plane.out_of if gap.end in graph and not _gives_field(tracing, plane))
    graph.add_edges_from([(gap.start, gap.end) for gap in gaps])
    names = set[str]()
    for planes in nx.connected_components(graph):
        is_paraxial = any(gap.frame.is_paraxial for plane in planes for gap in (*plane.into, *plane.out_of))
        if not is_paraxial and any(_has_plate(plane) and _is_steep(tracing, plane) for plane in planes):
            names |= {name for plane in planes for name in plane.names[: -1 if _gives_field(tracing, plane) else None]}
    return names


def _is_thin(tracing: Tracing, plane: Plane) -> bool:
    """Whether a plane's nodes act point by point on Ex and Ey, and no step beside it reads the other components."""
    elements = [tracing.bench.nodes[name].element for name in plane.names[: -1 if plane.is_observed else None]]
    return (
        plane.is_vector
        and not (plane.grid or plane.is_opaque or plane.is_bare or plane.is_behind_plug_in)
        and all(item.is_local for item in plane.continua)
        and all(element.reads_transverse or not element.inputs for element in elements)
        and not any(gap.tracers or gap.link.edge.formalism for gap in (*plane.into, *plane.out_of))
    )


def _gives_field(tracing: Tracing, plane: Plane) -> bool:
    """On a hard edge only the metrics are promised, and those need only the flux."""
    return plane.is_observed and not tracing.is_on_edge(plane)


def _has_plate(plane: Plane) -> bool:
    """Whether a plane has more than stops."""

    def has_phase(outline: object) -> bool:
        return isinstance(outline, Singular | Tiles) or (isinstance(outline, Cells) and outline.values.is_complex())

    continua = (item for item in plane.continua[plane.is_source :] if not item.is_shown)
    return any(item.smooth or any(map(has_phase, item.outlines)) for item in continua)


def _is_steep(tracing: Tracing, plane: Plane) -> bool:
    """The amplitudes differ from the field by sin²θ/4."""
    arriving, leaving = tracing.reaching[plane], tracing.needs[plane].sharp
    lights = turned(arriving, plane.before, OPTICAL), turned(leaving, plane.after, OPTICAL)
    sines = (abs(end) for light in lights for part in light if part for end in extent(part, 0.0))
    return max(sines, default=0.0) ** 2 / 4 > tracing.budget.error
