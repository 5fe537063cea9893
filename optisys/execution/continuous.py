"""The part of a run that stands for the continuous system: drawing hard edges, and showing detectors the true light."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from optisys.contracts.aplanatic import FocalPlane
from optisys.contracts.continuum import Continuum
from optisys.contracts.phase_sampling import Slope
from optisys.contracts.readings import Limit
from optisys.execution.plan_checks import edge_strengths, left_out_orders
from optisys.fields.band_limited_edges import band_limit_outlines
from optisys.fields.carriers import resampled, with_patch
from optisys.fields.field import ContinuousMetrics, Field, Light
from optisys.fields.mixture import Mixture
from optisys.fields.outlines import Cells, Outline, SingularPhase
from optisys.fields.peaks import blurred, peak_behind, peak_between_samples
from optisys.fields.pixel_outlines import JonesCells, has_matrix
from optisys.fields.vector_field import VectorField
from optisys.numerics.arithmetic import ratio, squared_magnitude
from optisys.numerics.tensors import over_plane, real, span
from optisys.planning.bench import Bench, Node, Port
from optisys.planning.branches import continuum_at, summed_continuum
from optisys.planning.node_sampling import BenchSampling, NodeSampling
from optisys.planning.validity import DARKNESS, EDGES, ORDERS, MonitoredQuantity
from optisys.runtime.ranks import ALONE, Ranks

MISSES_WINDOW = "power past the window"

_CUSP = 0.02


@dataclass
class NodeRecord:
    """What a run keeps of one node.

    Attributes:
        outlines: those of its plane so far.
        smooth: the light that leaves it, without those.
        entering: the power in the samples that entered it, if its own loss is needed.
        strengths: κ along x and y of its plane's edges, each [...], if the plan rests on those.
        orders: the squared error, [...], from the orders of its plane's pixels, if the plan leaves some out.
    """

    continuum: Continuum
    outlines: tuple[Outline, ...]
    smooth: tuple[Light, ...]
    entering: Tensor | None
    strengths: Sequence[Tensor] = ()
    orders: Tensor | None = None


def _as_flux_by_rays(light: VectorField, slope: Slope | None) -> VectorField:
    """Return flux amplitudes for light that is locally a plane wave with this gradient of its phase, in rad/m."""
    if slope is not None:
        scale = over_plane(light.wavelength_in_medium, light.device) / (2 * math.pi)
        x, y = (real(part, light.device) * scale for part in slope(*light.grid.coordinates()))
        (ex, ey), cosine = light.components().unbind(-3), (1 - x**2 - y**2).clamp(min=1e-4).sqrt()
        radial = (x * ex + y * ey) / (1 + cosine)
        parts = [(cosine * own + sine * radial) * cosine.rsqrt() for own, sine in ((ex, x), (ey, y))]
        light = light.with_components(torch.stack(parts, -3).to(light.dtype))
    return light._changed(_holds_flux=True)


def _masked(light: Light, mask: Tensor, outlines: Sequence[Outline]) -> Light:
    """Return light times the drawing of some outlines."""
    return light._times_matrix(mask) if isinstance(light, VectorField) and has_matrix(outlines) else light.times(mask)


class ContinuousLight:
    """The state of one run's nodes that have a `NodeSampling`."""

    def __init__(self, bench: Bench, mixture: Mixture) -> None:
        self.bench, self.mixture = bench, mixture
        self.passages: dict[str, NodeRecord] = {}
        self._powers: dict[Port, Tensor] = {}
        self._gains: dict[int, Callable[[], Tensor]] = {}

    def take_over(self, other: "ContinuousLight", first_link: int = 0) -> None:
        """Go on from the part of another run that this one has in common with it."""
        self.passages |= other.passages
        self._gains |= {first_link + number: gain for number, gain in other._gains.items()}

    def apply(
        self, name: str, lights: Sequence[Light], in_modes: Callable[[Light], Light], is_watched: bool
    ) -> tuple[Light, ...]:
        """Return the light that leaves a node: smooth within a plane, and with the edges drawn behind its last node."""
        node, node_sampling = self._node(name)
        continuum = continuum_at(self.bench, name, lights[0].layout.replace(grid=node_sampling.given))
        assert continuum is not None
        before = self.passages[node_sampling.before].outlines if node_sampling.before else ()
        if continuum._jones is not None and has_matrix(before):  # those are drawn last, but act first
            before = tuple(
                item.followed_by(continuum._jones) if isinstance(item, JonesCells) else item for item in before
            )
            continuum = Continuum()
        given = continuum.smooth(*lights) if continuum.smooth else lights[0]
        if node_sampling.holds_flux and isinstance(given, VectorField) and not given._holds_flux:
            given = _as_flux_by_rays(given, continuum.slope if not node.element.inputs else None)
        given = given.times(node_sampling.edge_grid.taper(given.device)) if node_sampling.fades else given
        parts, outlines = given if isinstance(given, tuple) else (given,), before
        for item, is_drawn in zip(continuum.outlines, node_sampling.drawn, strict=True):
            if is_drawn:
                outlines = (*outlines, item)
            elif batch := item._batch():  # no light reaches it, but each member still has a result
                parts = tuple(part.scaled(torch.ones(batch, device=part.device)) for part in parts)
        smooth = tuple(map(in_modes, parts))
        is_lossy = node_sampling.tracks_power and continuum.smooth and node.element.inputs and not continuum.keeps_power
        entering = functools.reduce(operator.add, map(self._power, lights)) if is_lossy else None
        self.passages[name] = NodeRecord(continuum, outlines, smooth, entering)
        if not (node_sampling.is_last and outlines):
            return smooth
        mask = self._drawn(name, smooth[0])
        if is_watched:
            self._watch_edges(name, mask)
        if node_sampling.patch is None:
            return tuple(_masked(light, mask, outlines) for light in smooth)
        fine = band_limit_outlines(outlines, node_sampling.patch, mask.device)
        return tuple(with_patch(light, node_sampling.patch, fine) for light in smooth)

    @torch.no_grad()
    def _watch_edges(self, name: str, mask: Tensor) -> None:
        assert self.bench.sampling is not None
        passage, grid, assumptions = self.passages[name], self._node(name)[1].edge_grid, self.bench.sampling.assumptions
        light, edges = passage.smooth[0], [item for item in passage.outlines if not isinstance(item, SingularPhase)]
        if name in assumptions.edges and edges:
            mask = mask if len(edges) == len(passage.outlines) else self._drawn(name, light, only=edges)
            has_pixels = any(isinstance(item, Cells) and min(item.values.shape[-2:]) > 1 for item in edges)
            light, mask = light._map_samples(Tensor.detach), mask.detach()
            if has_matrix(edges):  # each entry scatters the component that it takes
                parts = squared_magnitude(light.components()).unsqueeze(-4)
                strengths = [item.sum((-2, -1)) for item in edge_strengths(parts, mask, grid, True)]
            else:
                strengths = edge_strengths(light.transverse_irradiance(), mask, grid, has_pixels)
            passage.strengths = [self._total(strength) for strength in strengths]
        if name in assumptions.chances:
            passage.orders = left_out_orders(edges, grid, assumptions.chances[name]).to(light.device)

    @torch.no_grad()
    def figures(
        self, part: BenchSampling, leaving: Callable[[str], Light], supplied: Tensor
    ) -> dict[MonitoredQuantity, Tensor]:
        """Return for each member what a part's assumptions are about, given the power of its brightest source."""
        assumptions, figures, powers = part.assumptions, dict[MonitoredQuantity, Tensor](), []
        for name, floor in assumptions.floors.items():
            light = leaving(name)._map_samples(Tensor.detach)
            powers.append(self._total(light.grid.integrate(light.transverse_irradiance())).maximum(floor * supplied))
            figures[name, DARKNESS] = supplied / powers[-1]
        faintest = functools.reduce(torch.minimum, powers) if powers else supplied
        for name, passage in ((name, item) for name, item in self.passages.items() if name in part.node_samplings):
            figures |= {(name, what): item / faintest for what, item in zip(EDGES, passage.strengths, strict=False)}
            if passage.orders is not None:
                figures[name, ORDERS] = passage.orders
        return figures

    def converted(self, number: int, light: Light, to_flux: bool) -> Light:
        """Return the light on a link as flux amplitudes, or as the field, if the link's end needs that change."""
        node_sampling = self.bench.nodes[self.bench.links[number].end[0]].sampling
        if (
            not isinstance(light, VectorField)
            or light._holds_flux == to_flux
            or to_flux != bool(node_sampling and node_sampling.holds_flux)
        ):
            return light
        changed = light._converted(to_flux)
        self._gains[number] = functools.cache(lambda: ratio(self._power(changed), self._power(light)))
        return changed

    def crossed(self, number: int, before: Light, after: Light) -> None:
        """Note a traced step, whose change of Σ|u|² a detector may need."""

        def gain() -> Tensor:
            twin = self.bench.links[number].edge.propagator.without_loss(before, after.grid)
            return real(1.0, after.device) if twin is None else ratio(self._power(after), self._power(twin))

        self._gains[number] = functools.cache(gain)

    def note(self, name: str, outputs: tuple[Light, ...]) -> None:
        """Keep the light of a node that runs on its own grid as it is, in a system whose other nodes do not."""
        if self.bench.sampling is not None:
            self.passages[name] = NodeRecord(Continuum(), (), outputs, None)

    def shown(self, name: str, light: Light) -> Light | Callable[[], Light]:
        """Return a node's field for a result, or the function that gives it when it is asked for."""
        node_sampling, needs_gradient = self.bench.nodes[name].sampling, torch.is_grad_enabled()
        if self.bench.nodes[name].is_on_pixels:
            return light._changed(_is_too_coarse=True)
        light = light._changed(_holds_flux=False) if node_sampling and node_sampling.holds_flux else light
        if node_sampling is None or (node_sampling.is_last and not light.grid.is_planned):
            return light
        branch = self.bench.nodes[name].branch
        own = summed_continuum(self.bench, [branch], light.layout.replace(grid=None)).outlines if branch else ()

        def field() -> Light:
            with torch.set_grad_enabled(needs_gradient):
                if own:
                    outlines = (*self.passages[name].outlines, *own)
                    mask = self._drawn(name, light, only=outlines, ranks=ALONE)
                    return _masked(light, mask, outlines)._changed(grid=light.grid.plain(), _is_too_coarse=True)
                if node_sampling.shown is None:
                    drawn = light if node_sampling.is_last else self.with_edges(name, light, ALONE)  # one rank may ask
                    return drawn._changed(grid=light.grid.plain(), _is_too_coarse=light.grid.is_planned)
                exact = ContinuousMetrics(
                    self.as_measured(name, light)._continuous_metrics.arriving
                    if self.bench.nodes[name].needs_power
                    else None
                )
                return resampled(light, node_sampling.shown)._changed(
                    _is_too_coarse=node_sampling.is_too_coarse, _continuous_metrics=exact
                )

        return field

    def as_measured(self, name: str, light: Light) -> Light:
        """Return a detector's light with what its samples cannot hold."""
        (node, node_sampling), passage = self._node(name), self.passages[name]
        smooth, arriving, irradiance, peak = passage.smooth[0], None, None, None
        if node_sampling.tracks_power:
            arriving = self.whole_power((name, node.element.outputs[0]))
            if isinstance(light, VectorField):  # the power that is tracked is that of Ex and Ey
                arriving = arriving * ratio(self._total(smooth.uncropped().power()), self._power(smooth))
        if node_sampling.shown and (passage.outlines or node_sampling.blur):
            irradiance = self._behind_edges(name, smooth, smooth._flux())
        if irradiance is not None and node_sampling.blur and arriving is not None:
            # The jump was drawn on an earlier plane, so its samples lack some power, and they ring.
            held = self._total(irradiance.sum((-2, -1))) * math.prod(light.grid.pitch)
            irradiance = irradiance * over_plane(ratio(arriving, held).nan_to_num(1.0))
            peak = peak_between_samples(blurred(self._total(irradiance, 2), light.grid, node_sampling.blur), light.grid)
        elif irradiance is not None:
            outlines = [self._as_scalar(item, smooth) for item in passage.outlines]
            peak = peak_behind(outlines, self._total(smooth._flux(), 2), self._total(irradiance, 2), light.grid)
        cosine = self._obliquity(name) if isinstance(light, Field) else None
        if cosine is not None:
            light, arriving = light.scaled(cosine.sqrt()), None if arriving is None else arriving * cosine
        return light._changed(
            _continuous_metrics=ContinuousMetrics(
                arriving, irradiance, peak, node_sampling.is_paraxial, node_sampling.given, cosine
            )
        )

    def _obliquity(self, name: str) -> Tensor | None:
        """Return the flux over ∫|u|² of the light on a node's plane, if the plane before says that it is not 1."""
        if self._node(name)[0].element.approach() is not None:
            number = next(number for number, link in enumerate(self.bench.links) if link.end[0] == name)
            return 1 / self._gains[number]().clamp(min=1e-3)
        while before := self._node(name)[1].before:
            name = before
        starts = [link.start[0] for link in self.bench.links if link.end[0] == name]
        passage = self.passages.get(starts[0]) if len(starts) == 1 else None
        if passage and isinstance(self.bench.nodes[starts[0]].element, FocalPlane):  # free space keeps the ratio
            return None if self.passages[name].continuum._sets_medium else self._obliquity(starts[0])
        if passage is None or passage.continuum.obliquity is None:
            return None
        light = passage.smooth[0]
        flux = self._power(light.times(passage.continuum.obliquity(light).sqrt()), starts[0])
        return ratio(flux, self._power(light, starts[0])).clamp(min=1e-3)

    def window_limit(self, name: str) -> list[Limit]:
        """Return the check that a window which was chosen to hold the beam still does, for the light `as_measured`."""
        most = self._node(name)[1].most_lost
        powers = [item.continuum.power for item in self.passages.values() if item.continuum.power is not None]
        dark = 1e-9 * max((span(power)[1] for power in powers), default=0.0)

        def lost(light: Light) -> Tensor:
            arriving = light.arriving_power()
            return ratio(arriving - light.total(light.power()), arriving + dark)

        def warning(fraction: float) -> str:
            return f"{100 * fraction:.2g} % of the arriving power misses the automatic window. Give this node a window"

        return [] if most is None else [Limit(MISSES_WINDOW, lost, most, warning)]

    def source_power(self, port: Port) -> Tensor:
        """Return a source's whole power. If it has no end: that which a stop in its plane passes, or else NaN."""
        name = port[0]
        if (power := self.passages[name].continuum.power) is None:
            while not self._node(name)[1].is_last:
                name = next(
                    key for key, node in self.bench.nodes.items() if node.sampling and node.sampling.before == name
                )
            if self._node(name)[1].has_opening:
                return self._power(self.passages[name].smooth[0], name)
        power = real(math.nan if power is None else power, self.bench.device)
        shape = np.broadcast_shapes(power.shape, self.bench.wavelength.shape, (1, 1) * self.mixture.has_modes)
        return self._total(power.expand(shape))

    def is_endless(self, name: str) -> bool:
        """Whether the light of a source has no end in its own plane."""
        return self.bench.nodes[name].sampling is not None and self.passages[name].continuum.power is None

    def whole_power(self, port: Port) -> Tensor:
        """Return the power of Ex and Ey, or of u, on a whole plane, of which the samples hold only what matters.

        Free space keeps it, a stop's plane integrates it afresh, an obstruction takes away what falls on it, and other
        elements scale it as they do their samples'. It is NaN for light with no end.
        """
        if port not in self._powers:
            self._powers[port] = self._whole_power(port)
        return self._powers[port]

    def _whole_power(self, port: Port) -> Tensor:
        name, node = port[0], self.bench.nodes[port[0]]
        node_sampling, passage = node.sampling, self.passages[name]
        light = passage.smooth[node.element.outputs.index(port[1])]
        has_edges = node_sampling is not None and node_sampling.is_last and bool(passage.outlines)
        if node_sampling is None or node_sampling.is_whole or (has_edges and node_sampling.has_opening):
            return self._power(light, name)
        if node.element.inputs:
            into = [(number, link) for number, link in enumerate(self.bench.links) if link.end[0] == name]
            parts = [self.whole_power(link.start) for _, link in into]
            parts = [
                part * self._gains[n]() if n in self._gains else part for part, (n, _) in zip(parts, into, strict=True)
            ]
            whole = functools.reduce(operator.add, parts or [self._power(light)])
            if len(parts) > 1 and passage.entering is None:  # beams that join may interfere
                whole = self._power(light) + 0 * whole
            whole = whole if passage.entering is None else whole * ratio(self._power(light), passage.entering)
        else:
            whole = self._emitted_power(port, light)
        if has_edges and node_sampling.is_obstruction:
            return whole - (self._power(light) - self._power(light, name))
        return self._power(light, name) + 0 * whole if has_edges else whole

    def _emitted_power(self, port: Port, light: Light) -> Tensor:
        if isinstance(light, VectorField) and not self.passages[port[0]].continuum.is_local:
            return self._power(light)
        return real(math.nan) if self.is_endless(port[0]) else self.source_power(port)

    def strongest_edges(self, name: str) -> tuple[float, float, float]:
        """Return κ along x and y, where κ/f is the power that a plane's edges send past the frequency f; and its power.

        For a batch they are those of the member whose edges matter most.
        """
        passage = self.passages[name]
        light, power = passage.smooth[0], self._power(passage.smooth[0], name)
        # A cusp's spectrum falls faster than an edge's. This strength gives it as wide a window.
        turns = sum(1 + getattr(item, "turns", 0) for item in passage.outlines if isinstance(item, SingularPhase))
        peak = self._total(light.transverse_irradiance().amax((-2, -1))) if turns else 0.0
        cusps = _CUSP * turns * (power * peak).abs().sqrt()
        x, y = (span(ratio(cusps + edges, power))[1] * span(power)[1] for edges in passage.strengths or (0.0, 0.0))
        return x, y, span(power)[1]

    def _node(self, name: str) -> tuple[Node, NodeSampling]:
        node = self.bench.nodes[name]
        assert node.sampling is not None
        return node, node.sampling

    def _drawn(
        self, name: str, light: Light, squared: bool = False, only: Sequence[Outline] = (), ranks: Ranks | None = None
    ) -> Tensor:
        passage, grid = self.passages[name], self._node(name)[1].edge_grid
        mask = band_limit_outlines(only or passage.outlines, grid, light.device, squared, ranks or self.bench.ranks)
        return mask if passage.continuum.flip is None else mask.flip(-1 - "xy".index(passage.continuum.flip))

    def with_edges(self, name: str, light: Light, ranks: Ranks | None = None) -> Light:
        """Return a node's smooth light times the outlines of its plane so far."""
        outlines = self.passages[name].outlines
        return _masked(light, self._drawn(name, light, ranks=ranks), outlines) if outlines else light

    def _behind_edges(self, name: str, light: Light, irradiance: Tensor) -> Tensor:
        """Return an irradiance of a node's smooth light, times the transmittance of its plane's outlines so far."""
        if not (outlines := self.passages[name].outlines):
            return irradiance
        passed = self._drawn(name, light, squared=True)
        if has_matrix(outlines):
            products = light.components().conj() * _masked(light, passed, outlines).components()
            passed = ratio(products.real.sum(-3), light.transverse_irradiance())
        return irradiance * passed

    def _as_scalar(self, outline: Outline, light: Light) -> Outline:
        if not isinstance(outline, JonesCells):
            return outline
        parts = light.components()
        return outline.for_light(self._total(parts.unsqueeze(-3) * parts.conj().unsqueeze(-4), 4), light.grid)

    def _power(self, light: Light, behind: str | None = None) -> Tensor:
        irradiance = light.transverse_irradiance()
        irradiance = irradiance if behind is None else self._behind_edges(behind, light, irradiance)
        return self._total(self._integral(irradiance, light)).clamp(min=0)

    def _integral(self, irradiance: Tensor, light: Light) -> Tensor:
        """Return that over all the samples, whatever a detector's window."""
        return irradiance.sum((-2, -1)).double() * math.prod(light.grid.pitch)

    def _total(self, values: Tensor, trailing: int = 0) -> Tensor:
        return self.mixture.total(values, trailing, keep_axes=True)
