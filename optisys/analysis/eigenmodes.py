"""The modes of a resonator, by block Arnoldi iteration on its round trip."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import networkx as nx
import torch
from torch import Tensor

from optisys.arguments.quantities import Count
from optisys.arguments.signatures import convert
from optisys.fields.field import Field, Light
from optisys.fields.grid import Grid
from optisys.fields.vector_field import VectorField
from optisys.files.system import System
from optisys.files.variants import variant
from optisys.numerics.arithmetic import squared_magnitude
from optisys.numerics.tapers import smooth_step
from optisys.numerics.tensors import real
from optisys.runtime import registry
from optisys.runtime.errors import ArgumentError, NumericalError, OptisysError, suggest
from optisys.runtime.places import warn, without_warnings
from optisys.sampling.error_budget import DEFAULT_TOLERANCE

_RETURN, _LEAVING = "round trip", "mode"
_FIRST_SAMPLES, _GROWTH, _MOST_SAMPLES = 24, 1.5, 420  # across a rim
_MARGIN = 14  # samples outside it, over which the light fades
_SPARE, _MOST_VECTORS = 2, 480


class Eigenmodes(NamedTuple):
    """The factors by which a round trip multiplies the modes, [mode], and their fields of 1 W, [mode, y, x]."""

    eigenvalues: Tensor
    modes: Light


@torch.no_grad()
def eigenmodes(system: System, node: str, count: int = 1) -> Eigenmodes:
    """Return the round-trip eigenvalues of the loop through a node, the largest first, and its modes on that node.

    A mode keeps the fraction |γ|² of its power in each trip, and is resonant if the phase of γ is zero. Losses that are
    equal within the tolerance are listed from the narrowest mode on. The loop needs no source. With no grids it needs a
    rim, and the samples are refined until the eigenvalues meet the system's tolerance. There are no gradients.

    Args:
        system: with one wavelength, and no batch.
        node: any in the loop. The modes are the light that leaves it; on a splitter, the light that arrives.
        count: how many to find.

    Example:
        A confocal resonator of Fresnel number 0.5, with its square mirrors as lenses:

        >>> system = osy.System("1 um").add("rim", el.Aperture("square", "2 mm")).add("mirror", el.Mirror(radius="2 m"))
        >>> system = system.connect("rim", "mirror").connect("mirror", "rim", "2 m", "fresnel")
        >>> eigenvalues, modes = osy.eigenmodes(system, "rim")
        >>> print(f"{eigenvalues[0].abs():.3f}")  # Slepian's λ₀ for c = π
        0.981
    """
    count, loop = convert(count, Count), _loop_through(system, node)
    tolerance, given = system.tolerance or DEFAULT_TOLERANCE, system.graph.nodes[node]["grid"]
    if given is not None:
        trip = _RoundTrip(system, loop, node, given, None)
        eigenvalues, modes = trip.modes(count, tolerance / 3)
        trip.apply(modes)  # for the warnings about the user's grids
        return Eigenmodes(eigenvalues, trip.on_node(node, modes))
    rims = {name: box for name in (node, *sorted(loop)) if (box := system[name].opening()) and _area(box) < 1e6}
    if not rims:
        raise ArgumentError("this loop has no rim, so all its modes have the same loss. Give a mirror its diameter")
    cut = node if node in rims else min(rims, key=lambda name: _area(rims[name]))
    samples, before, change = float(_FIRST_SAMPLES), None, math.inf
    while samples < _MOST_SAMPLES and change > tolerance:
        pitch, center = (
            [(high - low) / round(samples) for low, high in rims[cut]],
            [sum(ends) / 2 for ends in rims[cut]],
        )
        trip = _RoundTrip(system, loop, cut, Grid(round(samples) + 2 * _MARGIN, pitch, center), tolerance)
        eigenvalues, modes = trip.modes(count, tolerance / 3)
        if before is not None:
            change = float((eigenvalues[:, None] - before).abs().amin(1).max() / eigenvalues.abs().max())
        samples, before = samples * _GROWTH, eigenvalues
    if change > tolerance:
        warn(f"the eigenvalues still change by {change:.1g} on {trip.grid}. Give the loop's nodes their own grids")
    return Eigenmodes(eigenvalues, trip.on_node(node, modes))


def _area(box: Any) -> float:
    return float(math.prod(high - low for low, high in box))


def _loop_through(system: System, node: str) -> set[str]:
    if node not in system.graph:
        raise ArgumentError(f"there is no node '{node}'. {suggest(node, system.graph)}")
    loop = {node} | (nx.ancestors(system.graph, node) & nx.descendants(system.graph, node))
    if len(loop) == 1 and not system.graph.has_edge(node, node):
        raise ArgumentError(f"'{node}' is in no loop. Connect the last mirror back to the first")
    if real(system.wavelength).ndim:
        raise ArgumentError("modes are found at one wavelength. Give the system one")
    return loop


class _RoundTrip:
    """A loop that is opened before one node, as a map of the samples that arrive there.

    With a tolerance, the light on the grid's margin fades out; a rim stops it anyway.
    """

    def __init__(self, system: System, loop: set[str], cut: str, grid: Grid, tolerance: float | None) -> None:
        self.system = opened = variant(system, {})
        self.cut, self.grid, self.is_vector = cut, grid, False
        opened.graph.remove_nodes_from(set(opened.graph) - loop)
        returning = list(opened.graph.in_edges(cut, keys=True, data=True))
        if len({data["ports"][1] for *_, data in returning}) > 1:
            raise ArgumentError(f"the loop enters '{cut}' by two ports. Name a node that it passes once")
        opened.graph.remove_edges_from(edge[:3] for edge in returning)
        opened._follow_graph()
        opened.max_loss, self.port = 1.0, f"{cut}.{returning[0][3]['ports'][1]}"
        opened.add(_RETURN, registry.find("elements", "plane")(), grid)
        for start, _, _, data in returning:
            opened._attach(f"{start}.{data['ports'][0]}", _RETURN, data["edge"], None)
        depths = ((axis.size / 2 - (axis.coordinates() - axis.center).abs()) / axis.pitch for axis in grid.axes)
        x, y = (smooth_step(depth / (_MARGIN - 2), tolerance / 10) if tolerance else depth**0 for depth in depths)
        self.taper = torch.outer(y, x).to(system.device)

    @without_warnings()
    def modes(self, count: int, tolerance: float) -> tuple[Tensor, Tensor]:
        """Return the eigenvalues, and the samples that arrive, [mode, component, y, x]."""
        places = zip(self.grid.coordinates(self.taper.device), self.grid.axes, strict=True)
        x, y = (2 * (at - axis.center) / axis.size for at, axis in places)
        try:
            self.apply(self._smooth_light(1, x, y))
        except OptisysError:  # it may act on polarisation
            self.is_vector = True
        start = self._smooth_light(count + _SPARE, x, y)
        spread = ((x**2 + y**2) / 2).expand(start.shape[1:]).flatten()
        eigenvalues, vectors = _largest(
            lambda rows: self.apply(rows.view(-1, *start.shape[1:])), start, count, spread, tolerance
        )
        return eigenvalues, vectors.view(-1, *start.shape[1:])

    def on_node(self, node: str, modes: Tensor) -> Light:
        """Return the modes on a node of the loop, with 1 W each."""
        element, light = self.system[node], self._light(modes)
        if node != self.cut:
            self.system.add(_LEAVING, registry.find("elements", "plane")())
            self.system.max_loss, (start, _, data) = 0.01, next(iter(self.system.graph.in_edges(node, data=True)))
            self.system._attach(f"{start}.{data['ports'][0]}", _LEAVING, data["edge"], None)
            with without_warnings():
                light = self.system({self.port: light})[_LEAVING]
        with without_warnings():
            light = element(light) if len(element.inputs) == len(element.outputs) == 1 else light
        return light.scaled(light.power().rsqrt())

    def _light(self, samples: Tensor) -> Light:
        field = Field(samples[:, 0].to(self.system.dtype), self.grid, self.system.wavelength, self.system.index)
        return VectorField.like(field, samples.to(field.dtype)) if self.is_vector else field

    def apply(self, samples: Tensor) -> Tensor:
        returned: Tensor = self.system({self.port: self._light(samples)})[_RETURN].components()
        if returned.shape != samples.shape:
            raise ArgumentError("modes are found for one resonator, but this loop has a batch. Choose one member")
        return (returned * self.taper).to(samples.dtype).flatten(1)

    def _smooth_light(self, count: int, x: Tensor, y: Tensor) -> Tensor:
        """Return random sums of low harmonics."""
        shape = (count, 1 + self.is_vector, 7, 7)
        terms = torch.randn(shape, dtype=torch.complex128, generator=torch.Generator().manual_seed(0)).to(x.device)
        orders = torch.arange(-3, 4, device=x.device)
        waves = torch.exp(1.5j * y * orders) @ terms @ torch.exp(1.5j * orders[:, None] * x)
        return waves * torch.exp(-4 * (x**2 + y**2)) * self.taper


def _largest(
    apply: Callable[[Tensor], Tensor], start: Tensor, count: int, spread: Tensor, tolerance: float
) -> tuple[Tensor, Tensor]:
    """Return the largest eigenvalues of a map of rows, with their vectors. A small mean of `spread` breaks a tie."""
    block = start.flatten(1)
    basis = images = block[:0]
    while len(basis) < min(_MOST_VECTORS, block.shape[1] - len(block)):
        for _ in range(2):
            block = torch.linalg.qr((block - (block @ basis.mH) @ basis).mT).Q.mT.contiguous()
        basis, block = torch.cat([basis, block]), apply(block)
        images = torch.cat([images, block])
        if len(basis) // len(block) % 3:
            continue
        values, weights = (part.to(block.device) for part in torch.linalg.eig((images @ basis.mH).mT.cpu()))
        best = values.abs().argsort(descending=True)[: 12 * count]
        values, weights = values[best], weights[:, best].mT
        vectors, scale = weights @ basis, values.abs().max()
        best = (values.abs() / scale - 3 * tolerance * squared_magnitude(vectors) @ spread).argsort(descending=True)[
            :count
        ]
        if (weights[best] @ images - values[best, None] * vectors[best]).norm(dim=-1).max() < tolerance * scale:
            return values[best], vectors[best]
    raise NumericalError(
        f"the modes did not separate in {len(basis)} round trips, as many have nearly the same loss. Ask for fewer, or "
        "narrow a rim"
    )
