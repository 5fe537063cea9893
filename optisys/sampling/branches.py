"""Finding parallel branches of thin elements in one plane, and putting their nodes in a row."""

import dataclasses
import itertools
from collections.abc import Hashable

import torch

from optisys.contracts.continuum import Continuum
from optisys.contracts.edge import Edge
from optisys.contracts.element import InsertedPlane, ThinElement, continuum_of
from optisys.fields.layout import Layout
from optisys.fields.pixel_outlines import ShadedCells, has_values
from optisys.numerics.tensors import real, span
from optisys.numerics.transforms import constant, is_varied
from optisys.planning.bench import Bench, Link, Node
from optisys.planning.fingerprint import attributes_of, component_key
from optisys.runtime.places import at, without_warnings
from optisys.sampling.planes import stays_in_plane

Path = list[Link]
"""The edges of one branch, from the port where it splits off to that where it joins the others."""


def merge_branches(bench: Bench, fed: set[str]) -> None:
    """Make one plane of the branches that leave one port by like edges, and reach one port by like edges.

    Their nodes stay on the bench, so that each keeps its values, its batch and its field. `fed` nodes stay as they are.
    """
    into: dict[str, list[Link]] = {name: [] for name in bench.nodes}
    out_of: dict[str, list[Link]] = {name: [] for name in bench.nodes}
    for link in bench.links:
        into[link.end[0]].append(link)
        out_of[link.start[0]].append(link)

    def goes_on(path: Path) -> bool:
        name = path[-1].end[0]
        is_in_row = len(into[name]) == len(out_of[name]) == 1 and name not in fed
        return is_in_row and (len(path) == 1 or stays_in_plane(path[-1])) and _is_factor(bench, path[-1])

    groups: dict[Hashable, list[Path]] = {}
    for path in ([link] for links in out_of.values() if len(links) > 1 for link in links):
        while goes_on(path):
            path += out_of[path[-1].end[0]]
        if len(path) > 1 or stays_in_plane(path[0]):
            groups.setdefault((path[0].start, _key(path[0]), path[-1].end, _key(path[-1])), []).append(path)
    for paths in groups.values():
        if len(paths) > 1 and any(_has_edges(bench, link) for path in paths for link in path[:-1]):
            _put_in_row(bench, sorted(paths, key=lambda path: len(path) == 1))


def _put_in_row(bench: Bench, paths: list[Path]) -> None:
    first, last = paths[0][0], paths[0][-1]
    branches = tuple(tuple(link.end[0] for link in path[:-1]) for path in paths)
    for branch in branches:
        for count, name in enumerate(branch, 1):
            bench.nodes[name] = dataclasses.replace(bench.nodes[name], branch=branch[:count])
    names, node = [name for branch in branches for name in branch], bench.nodes[last.start[0]]
    names.append(junction := f"{names[-1]}.junction")
    bench.nodes[junction] = Node(
        InsertedPlane(), None, node.medium, node.owner, label="sum of branches", joins=branches
    )
    bench.hidden.add(junction)
    merged, edge = {id(link) for path in paths for link in path}, Edge()
    bench.links = [link for link in bench.links if link is first or id(link) not in merged]
    bench.links += [
        Link((start, bench.nodes[start].element.outputs[0]), (end, "in"), edge, None, node.medium, 1.0, node.owner)
        for start, end in itertools.pairwise(names)
    ]
    bench.links.append(dataclasses.replace(last, start=(junction, "out")))


def _key(link: Link) -> Hashable:
    """Return what edges share if one may stand for all. A trained edge needs its own gradient."""
    if is_varied([attributes_of(module) for module in link.edge.modules()]) or link.edge.side_view:
        return id(link)
    index = id(link.index) if is_varied(link.index) else tuple(constant(real(link.index, "cpu")).flatten().tolist())
    return index, stays_in_plane(link) or component_key(link.edge)


def _continuum_behind(bench: Bench, link: Link) -> Continuum | None:
    layout = Layout(None, bench.wavelength, link.index, (), False, bench.dtype, bench.device)  # type: ignore[arg-type]
    with at(f"node '{link.end[0]}'"), torch.no_grad(), without_warnings():
        return continuum_of(bench.nodes[link.end[0]].element, layout)


def _has_edges(bench: Bench, link: Link) -> bool:
    return bool((continuum := _continuum_behind(bench, link)) and continuum.outlines)


def _is_factor(bench: Bench, link: Link) -> bool:
    """Whether the node behind an edge multiplies the light by a known scalar function, in that edge's medium."""
    node = bench.nodes[link.end[0]]
    needs_plain_samples = (
        node.grid is None and isinstance(node.element, ThinElement) and node.element.medium_behind() is None
    )
    if not (
        needs_plain_samples and span(link.index) == span(node.medium) and (continuum := _continuum_behind(bench, link))
    ):
        return False
    is_special = continuum.is_probed or continuum.flip or continuum.obliquity
    needs_plain_samples = all(has_values(item) and not isinstance(item, ShadedCells) for item in continuum.outlines)
    return continuum.is_local and needs_plain_samples and not is_special
