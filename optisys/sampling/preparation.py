"""Making a bench ready to have its grids chosen."""

import dataclasses
from collections.abc import Mapping

from optisys.contracts.edge import Edge
from optisys.contracts.element import Element, InsertedPlane, continuum_of
from optisys.fields.carriers import without_sphere
from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.fields.layout import Layout
from optisys.planning.bench import Bench, Link, Node, Port
from optisys.planning.media import immerse
from optisys.runtime.places import at
from optisys.sampling.acceptance import resolve_modes
from optisys.sampling.branches import merge_branches
from optisys.sampling.displays import put_displays_on_pixels
from optisys.sampling.error_budget import tolerance_of
from optisys.sampling.lens_planes import place_lens_planes


def is_continuous(bench: Bench, fed: Mapping[Port, Light]) -> bool:
    """Whether a bench stands for the continuous system: it has a tolerance, or a node with no grid."""
    taking = {name for name, _ in fed if bench.nodes[name].takes_fed_grid}
    lacking = (name for name, node in bench.nodes.items() if node.grid is None and name not in taking)
    return bench.tolerance is not None or any(lacking)


def prepare(bench: Bench, fed: Mapping[Port, Light]) -> dict[Port, Light]:
    """Add the planes that a continuous bench needs, and return the fed fields by their new ports.

    A fed field gets a plane with its own grid. So does the light before a method that cannot take a carrier.
    """
    immerse(bench)
    _finish_sources(bench)
    place_lens_planes(bench, {name for name, _ in fed})
    merge_branches(bench, {name for name, _ in fed})
    put_displays_on_pixels(bench, {name for name, _ in fed}, tolerance_of(bench))
    bench.links = [
        part for number, link in enumerate(bench.links) for part in _with_plane_before_method(bench, link, number)
    ]
    moved = {}
    for (name, port), light in fed.items():
        light = without_sphere(light)
        node, inlet = bench.nodes[name], f"{name}.fed {port}"
        _add(bench, inlet, InsertedPlane(), light.grid, node, "fed field")
        bench.links.append(Link((inlet, "out"), (name, port), Edge(), None, light.index, bench.max_loss, node.owner))
        if node.takes_fed_grid:
            bench.nodes[name] = dataclasses.replace(node, grid=None, takes_fed_grid=False)
        moved[inlet, "in"] = light
    resolve_modes(bench, moved)
    return moved


def _finish_sources(bench: Bench) -> None:
    """Put behind each source that runs from its continuum the element that it asks for."""
    for name, node in list(bench.nodes.items()):
        if not (element := node.element._finish()) or (node.grid and 1 in node.grid.samples):
            continue
        layout = Layout(node.grid, bench.wavelength, node.medium, (), False, bench.dtype, bench.device)  # type: ignore[arg-type]
        with at(f"node '{name}'"):
            is_described = continuum_of(node.element, layout) is not None
        if is_described:
            _add(bench, added := f"{name}.seeding", element, node.grid, node, "seeding")
            bench.links = [
                dataclasses.replace(link, start=(added, "out")) if link.start[0] == name else link
                for link in bench.links
            ]
            bench.links.append(
                Link((name, "out"), (added, "in"), Edge(), None, node.medium, bench.max_loss, node.owner)
            )


def _with_plane_before_method(bench: Bench, link: Link, number: int) -> list[Link]:
    method, start = link.edge.propagator, bench.nodes[link.start[0]]
    if method.takes_carriers or start.grid is not None:
        return [link]
    element, keys = method.as_element(link.edge.distance) or (InsertedPlane(), None)
    name = f"{link.start[0]}.before edge {number + 1}"
    _add(bench, name, element, None, start, method.registered_name())
    before = dataclasses.replace(link, end=(name, "in"), edge=Edge(), name=None, medium=link.index)
    edge = link.edge if keys is None else Edge(**keys)
    return [before, dataclasses.replace(link, start=(name, "out"), edge=edge, medium=link.index)]


def _add(bench: Bench, name: str, element: Element, grid: Grid | None, beside: Node, label: str) -> None:
    bench.nodes[name] = Node(element, grid, beside.medium, beside.owner, label=label)
    bench.hidden.add(name)
