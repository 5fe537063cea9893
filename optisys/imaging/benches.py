"""Parts of a bench: what leads to some detectors, and the members of its batch."""

import dataclasses
from collections.abc import Collection
from typing import Any

import networkx as nx

from optisys.contracts.element import Element, InsertedPlane, continuum_of
from optisys.contracts.sensor import Sensor
from optisys.fields.layout import Layout
from optisys.numerics.tensors import span, split_pair
from optisys.numerics.transforms import is_varied
from optisys.planning.batches import batch_shape_of, chunk_of
from optisys.planning.bench import Bench, stages_of
from optisys.planning.media import immerse
from optisys.sampling.preparation import prepare


def leading_to(bench: Bench, ends: Collection[str]) -> Bench:
    """Return the nodes whose light reaches some others. Any other detector among them becomes an empty plane."""
    graph = bench.graph()
    kept = {*ends, *(name for end in ends for name in nx.ancestors(graph, end))}
    part = dataclasses.replace(
        bench,
        nodes={name: node for name, node in bench.nodes.items() if name in kept},
        links=[link for link in bench.links if link.end[0] in kept],
        inputs={outer: inner for outer, inner in bench.inputs.items() if inner[0] in kept},
        outputs={outer: inner for outer, inner in bench.outputs.items() if inner[0] in kept},
    )
    passed = [name for name in kept - {*ends} if isinstance(bench.nodes[name].element, Sensor)]
    part.nodes |= {name: dataclasses.replace(bench.nodes[name], element=InsertedPlane(), grid=None) for name in passed}
    immerse(part)
    return part


def with_element(bench: Bench, name: str, element: Element) -> Bench:
    """Return a bench that has another element on one node, with no grid."""
    node = dataclasses.replace(bench.nodes[name], element=element, grid=None)
    return dataclasses.replace(bench, nodes=bench.nodes | {name: node})


def field_points(bench: Bench) -> tuple[tuple[int, ...], list[Bench]]:
    """Return the shape of a bench's batch without a weighted spectrum's axis, and a bench for each of its members."""
    shape, found = batch_shape_of(bench), [bench]
    kept = shape if bench.weights is None else shape[:-1]
    for axis, count in enumerate(kept, -len(shape)):
        found = [chunk_of(item, {}, axis, number)[0] for item in found for number in range(count)]
    return kept, found


def colours(bench: Bench) -> list[Bench]:
    """Return a bench for each wavelength of one whose batch has no other axis."""
    return field_points(dataclasses.replace(bench, weights=None))[1]


def prepared(bench: Bench) -> Bench:
    """Return a copy of a bench that is ready to have its grids chosen."""
    parts: dict[str, Any] = {
        key: value.copy() for key, value in vars(bench).items() if isinstance(value, dict | list | set)
    }
    prepare(copy := dataclasses.replace(bench, **parts), {})
    return copy


def is_round(bench: Bench, source: str, detector: str) -> bool:
    """Whether all that lies between two nodes is surely round about the axis, however its values are trained."""
    symmetries = [link.edge.propagator._symmetry() for link in bench.links]
    centers = [(0.0, 0.0) if item and item.center is None else item and item.center for item in symmetries]
    for name in bench.nodes.keys() - {source, detector}:
        element, layout = bench.nodes[name].element, layout_at(bench, name)
        if symmetry := element._symmetry(layout):
            centers.append((0.0, 0.0) if symmetry.degree == 0 else None if symmetry.order else symmetry.center)
        elif (
            not (found := continuum_of(element, layout))
            or found.outlines
            or found.slope
            or found.flip
            or (found.smooth and (found.spread or not found.keeps_power))
        ):
            return False
    components = [*(node.element for node in bench.nodes.values()), *(link.edge.propagator for link in bench.links)]
    is_built_in = all(type(item).__module__.startswith("optisys.") for item in components)
    return is_built_in and all(
        center is not None and not is_varied(center) and not any(any(span(part)) for part in split_pair(center))
        for center in centers
    )


def layout_at(bench: Bench, name: str) -> Layout:
    """Return that of the scalar light which reaches a node, with the node's own grid or none."""
    node, link = bench.nodes[name], next((link for link in bench.links if link.end[0] == name), None)
    index = link.index if link and not node.element.in_system_medium else node.medium
    return Layout(node.grid, bench.wavelength, index, (), False, bench.dtype, bench.device)  # type: ignore[arg-type]


def detectors_of(bench: Bench) -> list[str]:
    """Return the names of the sensors, in the order of a result's metrics."""
    names = (name for stage in stages_of(bench.graph()) for name in stage)
    return [name for name in names if isinstance(bench.nodes[name].element, Sensor)]
