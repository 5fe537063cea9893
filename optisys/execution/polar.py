"""What a run does otherwise when its planes are reduced grids."""

import functools
import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from optisys.execution.continuous import ContinuousLight
from optisys.fields.field import ContinuousMetrics, Field, Light
from optisys.fields.outlines import Cells, Outline
from optisys.fields.polar.cross import CrossGrid
from optisys.fields.polar.edges import band_limit_reduced, factors_of
from optisys.fields.polar.grid import ReducedGrid
from optisys.fields.polar.peaks import reduced_peak
from optisys.fields.polar.views import on_cartesian
from optisys.fields.vector_field import VectorField
from optisys.numerics.arithmetic import ratio
from optisys.numerics.tensors import real
from optisys.planning.bench import Port
from optisys.planning.node_sampling import BenchSampling
from optisys.planning.validity import MISFIT, MonitoredQuantity
from optisys.runtime.ranks import Ranks


class PolarLight(ContinuousLight):
    """The state of one run with planes in the radial or the separable basis. Any others are Cartesian."""

    def converted(self, number: int, light: Light, to_flux: bool) -> Light:
        """Each step converts within its own spectrum. Polarised light has no Cartesian planes beside these."""
        return light

    def shown(self, name: str, light: Light) -> Light | Callable[[], Light]:
        if not self._is_reduced(name):
            return super().shown(name, light)
        (node, node_sampling), needs_gradient = self._node(name), torch.is_grad_enabled()

        def field() -> Light:
            with torch.set_grad_enabled(needs_gradient):
                if node_sampling.shown is not None:
                    exact = ContinuousMetrics(self._flux_arriving(name, light) if node.needs_power else None)
                    return on_cartesian(light, node_sampling.shown)._changed(
                        _is_too_coarse=node_sampling.is_too_coarse, _continuous_metrics=exact
                    )
                grid, passage = self._grid(name), self.passages[name]
                smooth = passage.smooth[0] if len(passage.smooth) == 1 else light
                if passage.outlines and len(passage.smooth) == 1:
                    smooth = smooth.times(band_limit_reduced(passage.outlines, grid, light.device, as_seen=True))
                return on_cartesian(smooth, grid.plain(), grid)._changed(_is_too_coarse=True, _holds_flux=False)

        return field

    def as_measured(self, name: str, light: Light) -> Light:
        if not self._is_reduced(name):
            return super().as_measured(name, light)
        node_sampling = self._node(name)[1]
        arriving = self._flux_arriving(name, light) if node_sampling.tracks_power else None
        if isinstance(light, Field) and (cosine := self._obliquity(name)) is not None:
            light, arriving = light.scaled(cosine.sqrt()), None if arriving is None else arriving * cosine
        exact = ContinuousMetrics(
            arriving,
            None,
            None if node_sampling.measured else reduced_peak(light),
            node_sampling.is_paraxial,
            node_sampling.given,
        )
        return (on_cartesian(light, node_sampling.measured) if node_sampling.measured else light)._changed(
            _continuous_metrics=exact
        )

    def arriving(self, name: str) -> Tensor:
        """Return the power on the whole plane of an observed node, as its samples count it."""
        return self._flux_arriving(name, self.passages[name].smooth[0])

    def figures(
        self, part: BenchSampling, leaving: Callable[[str], Light], supplied: Tensor
    ) -> dict[MonitoredQuantity, Tensor]:
        found = super().figures(part, leaving, supplied)
        for name, what in (figure for figure in part.assumptions.most if figure[1] == MISFIT):
            arrays = (item.values.detach() for item in self.passages[name].outlines if isinstance(item, Cells))
            found[name, what] = functools.reduce(torch.maximum, (factors_of(item)[2].to(supplied) for item in arrays))
        return found

    def _whole_power(self, port: Port) -> Tensor:
        if not isinstance(grid := self._node(port[0])[1].edge_grid, CrossGrid):
            return super()._whole_power(port)
        pivot = grid.split(self.passages[port[0]].smooth[0].transverse_irradiance())[2].double()
        return self._total(self._line_power(port[0], 0) * self._line_power(port[0], 1) * pivot)

    def _line_power(self, name: str, axis: int) -> Tensor:
        """Return the whole power along one axis, over the pivot's irradiance. Only a line's own edges change that."""
        grid, passage = self._grid(name), self.passages[name]
        assert isinstance(grid, CrossGrid)
        if grid.is_whole[axis] and self._node(name)[1].is_last:
            light = passage.smooth[0]
            parts = grid.split(self._behind_edges(name, light, light.transverse_irradiance().double()))
            return ratio(grid.lines[axis].integrate_whole(parts[axis]), parts[2])
        starts = [link.start[0] for link in self.bench.links if link.end[0] == name]
        return self._line_power(starts[0], axis) if starts else real(math.nan, self.bench.device)

    def _flux_arriving(self, name: str, light: Light) -> Tensor:
        whole = self.whole_power((name, self._node(name)[0].element.outputs[0]))
        starts = [link.start[0] for link in self.bench.links if link.end[0] == name]
        if not isinstance(light, VectorField) or all(self._node(start)[1].holds_flux for start in starts):
            return whole
        return whole * ratio(self._total(light.power()), self._total(light._transverse_power()))

    def _emitted_power(self, port: Port, light: Light) -> Tensor:
        """A polarised beam is wide here, so its Ex and Ey have all its power."""
        return super()._emitted_power(port, Field.zeros(light.layout))

    def _is_reduced(self, name: str) -> bool:
        return isinstance(self._node(name)[1].edge_grid, ReducedGrid)

    def _grid(self, name: str) -> ReducedGrid:
        grid = self._node(name)[1].edge_grid
        assert isinstance(grid, ReducedGrid)
        return grid

    def _drawn(
        self, name: str, light: Light, squared: bool = False, only: Sequence[Outline] = (), ranks: Ranks | None = None
    ) -> Tensor:
        if not self._is_reduced(name):
            return super()._drawn(name, light, squared, only, ranks)
        return band_limit_reduced(only or self.passages[name].outlines, self._grid(name), light.device, squared)

    def _integral(self, irradiance: Tensor, light: Light) -> Tensor:
        if not isinstance(light.grid, ReducedGrid):
            return super()._integral(irradiance, light)
        return light.grid.integrate_whole(irradiance.double())
