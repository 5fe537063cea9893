"""Which medium the light is in, where a system has several."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

from optisys.arguments.indices import index_at
from optisys.contracts.element import Element, probe_phases
from optisys.contracts.propagator import is_free_space
from optisys.fields.layout import Layout
from optisys.numerics.tensors import span
from optisys.planning.bench import Bench, Link


def immersed(bench: Bench) -> dict[str, Any]:
    """Return the index about each node that light reaches and leaves in one medium, which is not the system's."""
    named = {name: node.element.medium_behind() for name, node in bench.nodes.items()}
    if all(index is None for index in (*named.values(), *(link.edge.index for link in bench.links))):
        return {}
    found = {}
    for name, node in bench.nodes.items():
        before, behind = list(_media_before(bench, name)), list(_media_behind(bench, name))
        is_one = len({span(index) for index in before + behind}) == 1
        if before and is_one and named[name] is None and span(before[0]) != span(node.medium):
            found[name] = before[0]
    return found


def immerse(bench: Bench) -> None:
    """Give immersed nodes, and the edges of no length that lead to them, the medium about them."""
    media = immersed(bench)
    bench.nodes |= {name: dataclasses.replace(bench.nodes[name], medium=index) for name, index in media.items()}
    bench.links = [
        dataclasses.replace(link, medium=media[link.end[0]]) if link.end[0] in media and _is_silent(link) else link
        for link in bench.links
    ]


def medium_warnings(bench: Bench, name: str, layout: Layout, about: Any) -> Iterator[str]:
    """Yield the warnings of a node that receives light with this layout, and is immersed in the index `about`."""
    element = bench.nodes[name].element
    if about is not None and probe_phases(element, layout) != probe_phases(element, layout.replace(index=about)):
        yield (
            f"the medium round this element has the index {span(about)[1]:g}, but on a given grid it is computed for "
            f"an index of {span(layout.index)[1]:g}. Leave the grids out, or give the system that index"
        )
    if _is_lens(bench, name):
        yield from _misplaced_lens(bench, name)
    if (index := index_at(element.medium_behind(), bench.wavelength)) is not None:
        for link in _onward(bench, name):
            if link.edge.index is None and span(link.index) != span(index):
                yield (
                    f"this element is made for a medium of index {span(index)[1]:g}, but the {link.place} names none, "
                    f"and so has the system's {span(link.index)[1]:g}. Give that edge an index"
                )


def _misplaced_lens(bench: Bench, name: str) -> Iterator[str]:
    """Yield a warning if the light reaches a lens in another medium than that before its first surface."""
    node = bench.nodes[name]
    own = node.owner._index_before(bench.wavelength) if isinstance(node.owner, Element) else None
    wanted = span(node.medium if own is None else own)
    for before in {span(index) for index in _media_before(bench, name)} - {wanted}:
        if own is None:
            yield (
                f"the light arrives in a medium of index {before[1]:g}, but a lens or slab is surrounded by the "
                f"system's medium, of index {wanted[1]:g}. Give the system the first index, and name any other on "
                "its edges; or give a lens its material_before"
            )
        elif not all(math.isclose(*pair, rel_tol=1e-5) for pair in zip(before, wanted, strict=True)):
            yield (
                f"the light arrives in a medium of index {before[1]:g}, but the material before this lens has "
                f"{wanted[1]:.6g}. Give the edge before it that index"
            )


def _is_lens(bench: Bench, name: str) -> bool:
    """Whether a node is the entrance of an element that was opened into traced steps."""
    owner = bench.nodes[name].owner
    is_opened = (name, "out") in bench.outputs and isinstance(owner, Element) and owner.in_system_medium
    return is_opened and bench.is_in_lens(name)


def _is_silent(link: Link) -> bool:
    """Whether an edge stays in its plane, and says nothing of the medium."""
    return link.edge.index is None and not any(span(link.edge.distance)) and is_free_space(link.edge.propagator)


def _media_before(bench: Bench, name: str, passed: tuple[str, ...] = ()) -> Iterator[Any]:
    for link in (link for link in bench.links if link.end[0] == name and name not in passed):
        start = bench.nodes[link.start[0]]
        if not _is_silent(link) or not start.element.inputs:
            yield link.index
        elif (index := start.element.medium_behind()) is not None:
            yield index_at(index, bench.wavelength)
        else:
            yield from _media_before(bench, link.start[0], (*passed, name))


def _media_behind(bench: Bench, name: str) -> Iterator[Any]:
    return (link.index for link in _onward(bench, name))


def _onward(bench: Bench, name: str, passed: tuple[str, ...] = ()) -> Iterator[Link]:
    """Yield the edges by which light leaves a node's plane, before any other element names a medium."""
    for link in (link for link in bench.links if link.start[0] == name and name not in passed):
        if not _is_silent(link):
            yield link
        elif bench.nodes[link.end[0]].element.medium_behind() is None:
            yield from _onward(bench, link.end[0], (*passed, name))
