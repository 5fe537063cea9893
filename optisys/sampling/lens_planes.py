"""Moving free space about the steps of lenses and slabs, so that their planes lie where they are easy to sample."""

import dataclasses
from operator import attrgetter
from typing import Any

from optisys.contracts.edge import Edge
from optisys.contracts.element import InsertedPlane
from optisys.contracts.propagator import Propagator, is_free_space
from optisys.numerics.tensors import real, span
from optisys.numerics.transforms import is_varied
from optisys.planning.bench import Bench, Link, Node

_START, _END = attrgetter("start"), attrgetter("end")
_ROUND_OFF = 1e-8  # of the distance that a slab is worth


def place_lens_planes(bench: Bench, fed: set[str]) -> None:
    """Change a bench into one that gives its detectors the same light. `fed` names the nodes that must stay put."""
    for number in range(len(bench.links)):
        if bench.links[number].edge.propagator.commutes:
            _postpone(bench, number, fed)
        else:
            _shorten(bench, number)
    _close_up(bench, fed)


def _postpone(bench: Bench, number: int, fed: set[str]) -> None:
    """Move a step that commutes with free space, as a slab does, to the end of the edge behind it.

    The light must be sampled there anyway, whereas a steep cone half way to its focus would need very many samples.
    """
    step, links = bench.links[number], bench.links
    ends = step.start[0], step.end[0]
    touching = [n for n, link in enumerate(links) if n != number and {link.start[0], link.end[0]} & {*ends}]
    if len(touching) != 2 or any(name in fed or bench.nodes[name].grid for name in ends):
        return
    first, last = sorted(touching, key=lambda n: links[n].end[0] != ends[0])
    before, behind = links[first], links[last]
    is_chain = (before.end[0], behind.start[0]) == ends and _are_free(before, behind, step.index)
    if is_chain and (found := _split(bench, step)):
        distance = real(before.edge.distance, "cpu") + real(behind.edge.distance, "cpu") + found[0]
        distance = distance if is_varied(distance) else distance * (distance.abs() > _ROUND_OFF * found[0])
        links[first], links[last] = _over(before, distance), _over(behind, 0.0)
        links[number] = dataclasses.replace(step, edge=Edge(step.edge.distance - found[0], found[1]))


def _close_up(bench: Bench, fed: set[str]) -> None:
    """Add the short way between a lens's vertex and its rim to the edge outside, so that the two share a plane."""
    links = bench.links
    ends = {port[0] for link in links if link.edge.propagator._traces_rays for port in (link.start, link.end)}
    owners = [bench.nodes[name].owner for name in ends]
    for name, node in bench.nodes.items() if ends else ():
        has_no_bands = not (
            node.grid
            or node.element.opening()
            or node.element.medium_behind() is not None
            or name in ends
            or name in fed
        )
        pair = [[n for n, link in enumerate(links) if name == side(link)[0]] for side in (_END, _START)]
        if has_no_bands and name in bench.hidden and node.owner in owners and [*map(len, pair)] == [1, 1]:
            (first,), (last,) = pair
            inner, outer = (first, last) if links[first].owner is node.owner else (last, first)
            is_own = links[inner].owner is node.owner and links[outer].owner is not node.owner
            if is_own and _are_free(links[first], links[last], node.medium):
                distance = real(links[first].edge.distance, "cpu") + real(links[last].edge.distance, "cpu")
                links[outer], links[inner] = _over(links[outer], distance), _over(links[inner], 0.0)


def _are_free(before: Link, behind: Link, index: Any) -> bool:
    """Whether free space in one medium may be moved from either of two edges to the other."""
    return is_free_space(behind.edge.propagator) and all(
        link.edge.propagator.ends_in_free_space
        and not (link.edge.formalism or link.edge.side_view)
        and span(link.index) == span(index)
        for link in (before, behind)
    )


def _split(bench: Bench, step: Link) -> tuple[float, Propagator] | None:
    """Return the free space that a traced step can do without, and the step that is left."""
    return step.edge.propagator.without_length(span(bench.wavelength)[0], span(step.index)[0])


def _over(link: Link, distance: Any) -> Link:
    return dataclasses.replace(link, edge=link.edge._with_values({"distance": distance}))


def _shorten(bench: Bench, number: int) -> None:
    """Split the free space off a step that asks for that, with a plane between the two."""
    step = bench.links[number]
    if not step.edge.propagator._traces_rays:
        return
    behind = _split(bench, step)
    found = behind or step.edge.propagator._without_approach(span(bench.wavelength)[0], span(step.index)[0])
    if found:
        name, end = f"{step.end[0]}.pupil", bench.nodes[step.end[0]]
        bench.nodes[name] = Node(InsertedPlane(), None, end.medium, end.owner, label="plane")
        bench.hidden.add(name)
        parts = [{"edge": Edge(step.edge.distance, found[1])}, {"edge": Edge(found[0]), "max_loss": 1.0}]
        first, second = parts if behind else parts[::-1]
        bench.links[number] = dataclasses.replace(step, end=(name, "in"), **first)  # type: ignore[arg-type]
        bench.links.append(dataclasses.replace(step, start=(name, "out"), **second))  # type: ignore[arg-type]
