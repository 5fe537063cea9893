"""A bench as planes: the runs of nodes that stand in one place, and so share a grid."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

import networkx as nx
import numpy as np
import torch

from optisys.contracts.continuum import Continuum
from optisys.contracts.element import Element, InsertedPlane, ThinElement
from optisys.contracts.propagator import is_free_space
from optisys.fields.boxes import Box
from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.fields.layout import Layout
from optisys.fields.outlines import Tiles
from optisys.fields.pixel_outlines import TurnedCells, has_matrix
from optisys.numerics.tensors import real, span
from optisys.numerics.transforms import constant, is_varied
from optisys.planning.bench import Bench, Link, Port, stages_of
from optisys.planning.branches import continuum_at
from optisys.runtime.errors import ArgumentError
from optisys.runtime.places import at, without_warnings
from optisys.sampling.polygons import Values
from optisys.sampling.probes import can_probe
from optisys.sampling.regions import DirectionUnits
from optisys.sampling.traced_steps import Tracer

_MOST_SLANT = 2.0  # of a ray's cosine in the densest medium of a batch, over that in the thinnest: at 60° or more


@dataclass(eq=False)
class Plane:
    """Nodes in the order of the light.

    Attributes:
        layouts: of the light that each node receives, with the user's grid or none.
        grid: the user's, if it is used as given; `leaves_on` is that behind a node which runs as it is.
        view: the user's points on a detector that feeds nothing.
        is_source: whether light starts on it, by a formula.
        is_black_box: whether its one node runs as it is, so that nothing is known of its light but its grid.
        has_no_bands: whether its grid is handed on without bands, to a method that cannot take them.
        is_vector: whether polarised light reaches it.
    """

    names: list[str]
    continua: list[Continuum]
    layouts: list[Layout]
    grid: Grid | None = None
    leaves_on: Grid | None = None
    view: Grid | None = None
    is_source: bool = False
    is_black_box: bool = False
    has_no_bands: bool = False
    is_vector: bool = False
    is_in_loop: bool = False
    before: DirectionUnits = field(default_factory=DirectionUnits)
    after: DirectionUnits = field(default_factory=DirectionUnits)
    into: list["Gap"] = field(default_factory=list)
    out_of: list["Gap"] = field(default_factory=list)

    @property
    def name(self) -> str:
        """That of its last node, which its light leaves from."""
        return self.names[-1]

    @property
    def last(self) -> Continuum:
        return self.continua[-1]

    @property
    def is_observed(self) -> bool:
        """Whether its light is wanted for itself: on a detector, a `plane`, or the end of a path."""
        return self.last.is_shown or not self.out_of

    @property
    def nodes(self) -> list[tuple[str, Continuum]]:
        return list(zip(self.names, self.continua, strict=True))

    @property
    def holds_beam(self) -> bool:
        """Whether it is observed in a window that is to be chosen."""
        return self.is_observed and not (self.grid or self.view or self.last.window)

    @property
    def needs_power(self) -> bool:
        return self.holds_beam or self.last.needs_power or (self.is_observed and self.may_see_jump)

    @property
    def may_see_jump(self) -> bool:
        """Whether the outlines of an earlier plane stand in its place, or are imaged onto it."""
        starts = (gap.start for gap in self.into if gap.is_image and not self.is_in_loop)
        return any(start.may_see_jump or any(item.outlines for item in start.continua) for start in starts)

    @property
    def needs_plain_samples(self) -> bool:
        """Whether its node may read the samples as a band-limited field with no carrier."""
        return (not self.last.is_local and self.last.power is None) or self.refracts or bool(self.last.depth)

    @property
    def refracts(self) -> bool:
        """Whether polarised light changes its medium here, which acts on each of its plane waves."""
        before, after = ([gap.link.index for gap in side] for side in (self.into, self.out_of))
        own = [layout.index for layout in self.layouts]
        cut = next((number + 1 for number, item in enumerate(self.continua) if item._sets_medium), None)
        sides = [before + own + after] if cut is None else [before + own[:cut], own[cut:] + after]
        return self.is_vector and any(len(set(map(span, media))) > 1 for media in sides)

    @property
    def feeds_rays(self) -> bool:
        """Whether its light goes on by steps that trace rays, and by no others."""
        return bool(self.out_of) and all(gap.tracers for gap in self.out_of)

    @property
    def is_behind_plug_in(self) -> bool:
        """Whether a method that may not keep the power leads to it."""
        return not all(_takes_carriers(gap.link) for gap in self.into)


@dataclass(frozen=True, eq=False)
class Gap:
    """An edge between two planes, with its ray matrices (A, B, C, D) at the ends of its batch of distances.

    A step that traces its rays has `tracers` for some of its wavelengths, and the matrix of the rays near its axis.
    """

    link: Link
    start: Plane
    end: Plane
    units: DirectionUnits
    matrices: tuple[tuple[float, ...], ...]
    tracers: tuple[Callable[[bool], Tracer], ...] = ()

    @property
    def inverses(self) -> list[tuple[float, ...]]:
        return [(d, -b, -c, a) for a, b, c, d in self.matrices]

    @property
    def is_image(self) -> bool:
        """Whether it takes a hard edge to a hard edge."""
        return all(b == 0 for _, b, _, _ in self.matrices)


def planes_of(bench: Bench, fed: Mapping[Port, Light], ignores_grids: bool = False) -> list[list[Plane]]:
    """Return the planes in the order of the light, those of one loop together.

    With `ignores_grids`, a grid is kept only where nothing else says what its node does.
    """
    graph, at_node = bench.graph(), dict[str, Plane]()
    into: dict[str, list[Link]] = {name: [] for name in bench.nodes}
    leaving = dict.fromkeys(bench.nodes, 0)
    for link in bench.links:
        into[link.end[0]].append(link)
        leaving[link.start[0]] += 1
    pinned = {name for name, _ in fed}
    foreign = {link.start[0] for link in bench.links if not _takes_carriers(link)}
    pinned |= {name for name in foreign if bench.nodes[name].grid is not None}
    for stage in stages_of(graph):
        for name in nx.dfs_preorder_nodes(graph.subgraph(stage), _entry(stage, into)) if len(stage) > 1 else stage:
            with at(f"node '{name}'"):
                plane = _alone(bench, name, into[name], not leaving[name], name in pinned, ignores_grids)
            if name in foreign - pinned:
                plane.has_no_bands, plane.continua = True, [Continuum(is_local=False)]
            last = at_node.get(into[name][0].start[0]) if len(into[name]) == 1 else None
            is_next = last is not None and leaving[last.name] == 1 and (len(stage) == 1 or last.name in stage)
            if last is not None and is_next and _continues(bench, last, into[name][0], plane):
                last.names.append(name)
                last.continua += plane.continua
                last.layouts += plane.layouts
                last.view, plane = plane.view, last
            at_node[name] = plane
    return _joined(bench, at_node, fed)


def has_tiles(bench: Bench, fed: Mapping[Port, Light]) -> bool:
    """Whether a bench has a wide device, which is drawn in tiles."""
    planes = planes_of(bench, fed) if any(node.grid is None for node in bench.nodes.values()) else []
    continua = (item for stage in planes for plane in stage for item in plane.continua)
    return any(isinstance(outline, Tiles) for item in continua for outline in item.outlines)


def _entry(stage: list[str], into: Mapping[str, list[Link]]) -> str:
    return next((name for name in stage if any(link.start[0] not in stage for link in into[name])), stage[0])


def _takes_carriers(link: Link) -> bool:
    return link.edge.propagator.takes_carriers


def _alone(bench: Bench, name: str, into: list[Link], is_end: bool, is_pinned: bool, ignores_grids: bool) -> Plane:
    node = bench.nodes[name]
    element, grid = node.element, node.grid
    index = into[0].index if into and not element.in_system_medium else node.medium
    batch = np.broadcast_shapes(bench.wavelength.shape, real(index).shape)
    layout = Layout(grid, bench.wavelength, index, batch, False, bench.dtype, bench.device)  # type: ignore[arg-type]
    with torch.no_grad(), without_warnings():
        continuum = None if node.is_on_pixels else continuum_at(bench, name, layout)
    if continuum and continuum.is_probed and not can_probe(element, layout):
        is_unknown = grid is None and not isinstance(element, ThinElement)
        continuum = dataclasses.replace(continuum, is_probed=False, is_local=False) if is_unknown else None
    if continuum is None and grid is None:
        hint = ", or give its array its pitch" if getattr(element, "pitch", 0) is None else ""
        raise ArgumentError(f"with these arguments, {type(element).__name__} needs a grid. Give the node one{hint}")
    is_flat = grid is not None and 1 in grid.samples and not (is_end and into)
    if continuum is None or is_flat or (is_pinned and isinstance(element, InsertedPlane)):
        leaves_on = element.output_layout(layout).grid
        return Plane([name], [Continuum(is_local=False)], [layout], grid, leaves_on, is_black_box=True)
    if continuum.is_shown and grid is not None and not is_pinned and (is_end or ignores_grids):
        return Plane([name], [continuum], [layout], view=grid)
    return Plane(
        [name], [continuum], [layout], None if ignores_grids and not is_pinned else grid, is_source=not element.inputs
    )


def stays_in_plane(link: Link) -> bool:
    """Whether an edge hands the light on as it is."""
    edge = link.edge
    is_same_place = not (any(span(edge.distance)) or is_varied(edge.distance) or real(edge.distance).ndim)
    return is_same_place and is_free_space(edge.propagator) and edge.formalism is None and _takes_carriers(link)


def _continues(bench: Bench, last: Plane, link: Link, plane: Plane) -> bool:
    """Whether a node stands in the plane of the one before, and can be multiplied into it."""
    elements = [bench.nodes[name].element for name in (last.name, plane.name)]
    return (
        stays_in_plane(link)
        and last.grid == plane.grid
        and all(len(element.inputs) < 2 and len(element.outputs) == 1 for element in elements)
        and last.last.is_local
        and plane.last.is_local
        and not (last.last.is_shown or last.last.flip)
        and _may_follow(last, elements[1], plane.last)
    )


def _may_follow(plane: Plane, element: Element, continuum: Continuum) -> bool:
    """Whether an element can act before the outlines of a plane are drawn, or with them."""
    outlines = [outline for item in plane.continua for outline in item.outlines]
    if any(isinstance(item, TurnedCells) for item in outlines):
        return not continuum.outlines
    is_known = isinstance(element, ThinElement) or not continuum.smooth or continuum._jones is not None
    return not has_matrix(outlines) or (is_known and not (continuum.flip or has_matrix(continuum.outlines)))


def _joined(bench: Bench, at_node: Mapping[str, Plane], fed: Mapping[Port, Light]) -> list[list[Plane]]:
    graph: nx.DiGraph[Plane] = nx.DiGraph()
    graph.add_nodes_from(at_node.values())
    for link in bench.links:
        start, end = at_node[link.start[0]], at_node[link.end[0]]
        if link.end[0] == end.names[0]:
            with at(link.place):
                gap = (
                    _traced_gap(bench, link, start, end)
                    if link.edge.propagator._traces_rays
                    else _gap(link, start, end)
                )
            start.out_of.append(gap)
            end.into.append(gap)
            graph.add_edge(start, end)
    stages: list[list[Plane]] = stages_of(graph)  # type: ignore[assignment]
    polarised = {name for (name, _), light in fed.items() if light.layout.is_vector}
    for stage in stages:
        is_vector = any(_polarises(bench, plane, polarised) for plane in stage)
        for plane in stage:
            plane.is_vector, plane.is_in_loop = is_vector, len(stage) > 1 or graph.has_edge(plane, plane)
            # A change of units widens a region, so the units are those of steps that have a length.
            sides = (side for side in (plane.into, plane.out_of) if side)
            units = [min(side, key=lambda gap: stays_in_plane(gap.link)).units for side in sides] or [DirectionUnits()]
            plane.before, plane.after = units[0], units[-1]
    return stages


def _polarises(bench: Bench, plane: Plane, polarised: set[str]) -> bool:
    first = bench.nodes[plane.names[0]].element
    is_source = not first.inputs and first.output_layout(plane.layouts[0]).is_vector
    return is_source or plane.names[0] in polarised or any(gap.start.is_vector for gap in plane.into)


def _gap(link: Link, start: Plane, end: Plane) -> Gap:
    """Directions are held for the greatest index. A thinner medium acts on them as a longer distance does."""
    low, high = span(link.index)
    found = {z: link.edge.propagator.paraxial_rays(z) for z in span(link.edge.distance)}
    matrices = [
        (1.0, z, 0.0, 1.0) if matrix is None else tuple(map(float, constant(matrix).flatten()))
        for z, matrix in found.items()
    ]
    is_paraxial = any(matrix is not None for matrix in found.values())
    longer = high / low * (1 if is_paraxial else min((high / low) ** 2, _MOST_SLANT))
    matrices += [(a, b * longer, c / longer, d) for a, b, c, d in matrices if low != high]
    return Gap(link, start, end, DirectionUnits(high, is_paraxial), tuple(matrices))


def _traced_gap(bench: Bench, link: Link, start: Plane, end: Plane) -> Gap:
    media = torch.broadcast_tensors(constant(bench.wavelength), constant(real(link.index, "cpu")))
    members = sorted(set(zip(*(part.flatten().tolist() for part in media), strict=True)))
    members = [members[n] for n in sorted({round(part * (len(members) - 1) / 4) for part in range(5)})]

    def tracer(wavelength: float, index: float, back: bool) -> Tracer:
        def follow(rays: Values) -> tuple[Values, Values]:
            images, heights = link.edge.propagator.trace_rays(torch.from_numpy(rays), wavelength, index, back)
            return images.numpy(), heights.numpy()

        return follow

    tracers, index, step = tuple(partial(tracer, a, b) for a, b in members), span(link.index)[0], 1e-7
    near = tracers[0](False)(step * np.array([[0.0, 0, 0, 0], [1, 0, 0, 0], [0, 0, index, 0]]))[0][:, ::2] / (1, index)
    matrix = ((near[1:] - near[0]).T / step).round(8).flatten()
    matrix = matrix if np.isfinite(matrix).all() else np.array([1.0, span(link.edge.distance)[0], 0.0, 1.0])
    # Sines stay sines through flat faces. As slopes, those of a steep cone's corners would have no end.
    before = (item.edge.propagator.paraxial_rays(1.0) for item in bench.links if item.end[0] == start.names[0])
    as_sines = link.edge.propagator.is_exact_for_plane_waves and any(item is not None for item in before)
    return Gap(link, start, end, DirectionUnits(index, as_sines), (tuple(matrix.tolist()),), tracers)


def upstream(plane: Plane) -> Iterator[Plane]:
    """Yield a plane, and each one whose light can reach it."""
    seen, waiting = {plane}, [plane]
    while waiting:
        yield (current := waiting.pop())
        fresh = {gap.start for gap in current.into} - seen
        seen |= fresh
        waiting += fresh


def grid_box(grid: Grid) -> Box:
    """Return a grid's window."""
    x, y = (
        (axis.first - half, axis.last + half)
        for axis in grid.axes
        for half in [axis.pitch / 2 * (axis.even or axis.samples > 1)]
    )
    return x, y
