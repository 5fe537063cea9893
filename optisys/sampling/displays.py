"""Finding a pixel array whose light goes straight to views of its own pitch, as in a holographic display.

Many of its orders reach those views, so a plane that resolved them would need hundreds of samples for each pixel. The
array and its views get the pixels' lattice instead, and each edge sums the pixels' own waves.
"""

import dataclasses
import math

import torch

from optisys.contracts.continuum import Continuum
from optisys.contracts.edge import Edge
from optisys.fields.grid import Axis, Grid
from optisys.fields.layout import Layout
from optisys.fields.outlines import Cells
from optisys.numerics.tensors import real, span
from optisys.numerics.transforms import constant, is_varied
from optisys.planning.bench import Bench, Link
from optisys.planning.branches import continuum_at
from optisys.runtime.places import at, without_warnings
from optisys.sampling import tuning

_FEWEST_POINTS = 32
"""Across a view. A smaller one takes a narrow cone of light, which a planned plane holds."""


def put_displays_on_pixels(bench: Bench, fed: set[str], tolerance: float) -> None:
    """Give each such array 2 × 2 samples to a pixel, if the sum is within the tolerance and planned grids are large."""
    starts = {link.start[0] for link in bench.links}
    for name in {link.start[0] for link in bench.links if bench.nodes[link.end[0]].grid} - fed:
        leaving = {number: link for number, link in enumerate(bench.links) if link.start[0] == name}
        into = [link for link in bench.links if link.end[0] == name]
        ends = [link.end[0] for link in leaving.values()]
        is_apart = not {*ends} & (starts | fed) and sum(link.end[0] in ends for link in bench.links) == len({*ends})
        if len(into) != 1 or not is_apart or not (pixels := _pixels(bench, name, into[0])):
            continue
        lattice, opening = pixels
        unevenness = _unevenness(bench, into[0], lattice, tolerance)
        if not all(_is_view(bench, link, lattice) for link in leaving.values()) or unevenness == math.inf:
            continue
        errors, sizes = zip(*(_error_and_size(bench, link, lattice) for link in leaving.values()), strict=True)
        most = tuning.AGREEMENT_SHARE * tolerance
        methods = [link.edge.propagator._from_pixels(opening, most) for link in leaving.values()]
        if unevenness + max(errors) > most or max(sizes) < tuning.COMFORTABLE_SAMPLES or None in methods:
            continue
        halves = Grid.along(*(Axis(2 * axis.samples, axis.pitch / 2, axis.center) for axis in lattice.axes))
        for end in (name, *ends):
            node = bench.nodes[end]
            bench.nodes[end] = dataclasses.replace(node, grid=node.grid or halves, is_on_pixels=True)
        bench.links[bench.links.index(into[0])] = dataclasses.replace(into[0], max_loss=1.0)
        for (number, link), method in zip(leaving.items(), methods, strict=True):
            edge = Edge(link.edge.distance, method)
            bench.links[number] = dataclasses.replace(link, edge=edge, medium=link.index, max_loss=1.0)


def _layout(bench: Bench, name: str, link: Link) -> Layout:
    return Layout(bench.nodes[name].grid, bench.wavelength, link.index, (), False, bench.dtype, bench.device)  # type: ignore[arg-type]


def _continuum(bench: Bench, name: str, link: Link) -> Continuum | None:
    """Return that of a built-in element, whose samples on a given grid are known."""
    if not type(bench.nodes[name].element).__module__.startswith("optisys."):
        return None
    with at(f"node '{name}'"), torch.no_grad(), without_warnings():
        return continuum_at(bench, name, _layout(bench, name, link))


def _pixels(bench: Bench, name: str, link: Link) -> tuple[Grid, tuple[float, float]] | None:
    """Return the centres and the open size of a node's pixels, if it has nothing else and no grid."""
    continuum = None if bench.nodes[name].grid else _continuum(bench, name, link)
    if continuum is None or continuum.smooth or len(continuum.outlines) != 1:
        return None
    if type(cells := continuum.outlines[0]) is not Cells:
        return None
    axes, sides = [], []
    for low, high in ((cells.left, cells.right), (cells.bottom, cells.top)):
        if low.ndim > 1 or len(low) < 2 or is_varied(low, high):
            return None
        axes.append(Axis(len(low), float(low[-1] - low[0]) / (len(low) - 1), float(low[0] + high[-1]) / 2))
        sides.append(float(high[0] - low[0]))
        regular = axes[-1].coordinates() - sides[-1] / 2, axes[-1].coordinates() + sides[-1] / 2
        if not all(torch.allclose(*pair, 0, 1e-6 * sides[-1]) for pair in zip((low, high), regular, strict=True)):
            return None
    return Grid.along(*axes), (sides[0], sides[1])


def _is_plain(link: Link) -> bool:
    edge = link.edge
    return edge.propagator.ends_in_free_space and not (edge.formalism or edge.side_view)


def _is_view(bench: Bench, link: Link, lattice: Grid) -> bool:
    """Whether an edge ends on a plane or a plain detector, with points of the pixels' pitch."""
    grid, continuum = bench.nodes[link.end[0]].grid, _continuum(bench, link.end[0], link)
    return (
        _is_plain(link)
        and math.prod(span(link.edge.distance)) > 0
        and continuum == Continuum(is_shown=True)
        and grid is not None
        and grid.even
        and min(grid.samples) >= _FEWEST_POINTS
        and all(math.isclose(*pair, rel_tol=1e-12) for pair in zip(grid.pitch, lattice.pitch, strict=True))
    )


def _unevenness(bench: Bench, link: Link, lattice: Grid, tolerance: float) -> float:
    """Return the error of taking the light as linear across a pixel; infinity unless a scalar source alone sends it."""
    node, source = bench.nodes[link.start[0]], _continuum(bench, link.start[0], link)
    if node.element.inputs or node.grid or node.element.count_modes() or not _is_plain(link):
        return math.inf
    is_vector = node.element.output_layout(_layout(bench, link.start[0], link)).is_vector
    if source is None or source.outlines or source.is_probed or not source.is_local or is_vector:
        return math.inf
    box = source.extent(tolerance) if source.extent else [(axis.first, axis.last) for axis in lattice.axes]
    slopes = source.slope(real(box[0])[None, :], real(box[1])[:, None]) if source.slope else (0.0, 0.0)
    spreads = source.spread(tolerance) if source.spread else (0.0, 0.0)
    turns = (
        (span(constant(real(slope)).abs())[1] + 2 * math.pi * spread) * pitch / 2
        for slope, spread, pitch in zip(slopes, spreads, lattice.pitch, strict=True)
    )
    return sum(turns) ** 2 / 12


def _error_and_size(bench: Bench, link: Link, lattice: Grid) -> tuple[float, float]:
    """Return the error of the pixel's wave as the sum takes it, and the samples that a planned plane would need."""
    view, pitch, z = bench.nodes[link.end[0]].grid, max(lattice.pitch), min(map(abs, span(link.edge.distance)))
    assert view is not None
    wavelength = span(bench.wavelength)[0] / span(link.index)[1]
    sines = [
        min((own.reach + other.reach + abs(own.center - other.center)) / z, 1.0)
        for own, other in zip(lattice.axes, view.axes, strict=True)
    ]
    curvature, typical = math.pi * pitch**2 / (4 * wavelength * z), math.sqrt(max(sines) * wavelength / pitch) / 2
    size = math.prod(4 * side * sine / wavelength for side, sine in zip(lattice.size, sines, strict=True))
    return curvature**2 + (curvature * max(sines) + pitch / z) * typical, size
