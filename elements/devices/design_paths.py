"""The maps between a device's cells and the sites of a system, as a design through that system needs them."""

import math
from collections.abc import Callable
from typing import Any

import networkx as nx
import torch
from torch import Tensor

from optisys import System
from optisys.plugin import ArgumentError, Continuum, Layout, Light, Sensor, suggest, sums_modes

from .spot_model import SpotModel, fit_spot_model

_ROUGH_TOLERANCE, _FOR_SINGLE_PRECISION = 0.05, 1e-4
_WORTH_A_MODEL = 0.2  # seconds of a rough run


class DesignPath:
    """The part of a system from its sources through a device to a site array.

    Args:
        trial: a copy of the system, which is changed.
        is_rough: whether to run at a loose tolerance.
    """

    def __init__(self, trial: System, name: str, through: str, is_rough: bool) -> None:
        graph = trial.graph
        arrays = [node for node in graph if hasattr(trial[node], "site_amplitudes")]
        if through not in arrays:
            hint = "It must not be within a subsystem." if "." in through else suggest(through, arrays)
            raise ArgumentError(f"phase: this system has no site_array '{through}'. {hint}", "phase")
        if name not in (before := nx.ancestors(graph, through)):
            raise ArgumentError(f"phase: no edges lead from this device to '{through}'. Connect them", "phase")
        if all(trial[node].inputs for node in nx.ancestors(graph, name)):
            raise ArgumentError(
                "phase: wgs with 'through' needs a source before the device, in the same system", "phase"
            )
        graph.remove_nodes_from(set(graph) - before - {through})
        self.trial, self.name, self.device, self.sites = trial, name, trial[name], trial[through]
        if sum(trial[node] is self.device for node in graph) > 1:
            raise ArgumentError("phase: wgs needs light that passes the device once. Optimise the phase", "phase")
        self.grid, self._tap = graph.nodes[name]["grid"], _Tap(self.sites)
        graph.nodes[through]["element"] = self._tap
        for data in graph.nodes.values():
            if getattr(data["element"], "is_undesigned", False):
                data["element"] = data["element"].with_phase(0.0, data["grid"])
        if is_rough and (trial.tolerance or any(data["grid"] is None for data in graph.nodes.values())):
            trial.tolerance = max(trial.tolerance or 0, _ROUGH_TOLERANCE)
        # A loop's steady state may need more digits.
        if nx.is_directed_acyclic_graph(graph) and (is_rough or (trial.tolerance or 1) >= _FOR_SINGLE_PRECISION):
            trial.dtype = torch.complex64

    def light(self, phase: Tensor) -> Light:
        """Return the light at the sites behind the real device, with its levels, gaps or pillars."""
        return self._run(self.device.with_phase(phase, self.grid))

    def levels(self, light: Light) -> Tensor:
        """Return the sites' powers, or the traps' intensities, [site]."""
        levels: Tensor = self.sites._levels(light)
        if levels.numel() != self.sites.lit_sites().numel():
            raise ArgumentError(
                "phase: wgs designs for one field, but this system has a batch. Choose one member in its overrides, "
                "as in {wavelength: 633 nm}",
                "phase",
            )
        return levels.flatten().double()

    def linearised(self, seed: int, is_lit: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor], SpotModel | None]:
        """Return the sites' amplitudes for a random phase, the adjoint, and the model that these are of, if any.

        The adjoint's light on the cells has the phase that puts the most light into the amplitudes that it is given.
        """
        generator = torch.Generator().manual_seed(seed)
        turns = torch.rand(self.device.cells_on(self.grid).shape, generator=generator, dtype=torch.float64)
        values = torch.exp(2j * math.pi * turns).to(self.trial.device).requires_grad_()
        self.trial.graph.nodes[self.name]["element"] = ideal = self.device.with_values(values, self.grid)
        is_slow = (self.trial.plan().seconds or 0) > _WORTH_A_MODEL  # the cache then keeps the first run's operators
        with torch.enable_grad():
            amplitudes = self.sites.site_amplitudes(self._run(ideal))

        def back(sent: Tensor) -> Tensor:
            return torch.autograd.grad(amplitudes, values, sent.to(amplitudes.dtype), retain_graph=True)[0]

        places = torch.stack(torch.broadcast_tensors(*self.sites._sites[:2]), -1).flatten(0, 1).detach()
        model = fit_spot_model(back, values.detach(), amplitudes.detach(), places, is_lit.cpu()) if is_slow else None
        return (model.forward(values.detach()), model.back, model) if model else (amplitudes.detach(), back, None)

    def _run(self, device: Any) -> Light:
        self.trial.graph.nodes[self.name]["element"] = device
        self.trial()
        return self._tap.take()


class _Tap(Sensor):
    """Stands in for a site array, and keeps its light in place of measuring it."""

    def __init__(self, sites: Any) -> None:
        super().__init__()
        self._describe, self._approach, self._lights = sites.continuum, sites.approach, list[Light]()

    def continuum(self, layout: Layout) -> Continuum | None:
        return self._describe(layout)  # type: ignore[no-any-return]

    def approach(self) -> Any:
        return self._approach()

    @sums_modes
    def measure(self, field: Light, source_power: Tensor) -> dict[str, Tensor]:
        self._lights[:] = [field]
        return {}

    def take(self) -> Light:
        """Return the light of the last run."""
        return self._lights.pop()
