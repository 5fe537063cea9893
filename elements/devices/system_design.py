"""Weighted Gerchberg-Saxton through a whole system, by its forward map and its adjoint.

The light at the sites is linear in the transmission t of the device's cells: a = A·t. Each iteration sends weighted
amplitudes back by Aᴴ, takes the phase of that for t, and runs the real device forward to correct the weights. That wins
efficiency, but it evens out a dense array very slowly. So the last iterations keep that hologram, and add to its phase
the least change that mends the powers, Im(t̄·Aᴴ·c), with the coefficients c found by Anderson's mixing. Only
the last few forward runs need the system's own tolerance.
"""

import math
import warnings
from collections.abc import Generator
from typing import Any

import networkx as nx
import torch
from torch import Tensor

from optisys import SamplingWarning, System
from optisys.plugin import (
    ArgumentError,
    Continuum,
    Layout,
    Light,
    Sensor,
    brief,
    phasor,
    progress,
    ratio,
    real,
    squared_magnitude,
    suggest,
    sums_modes,
    warn,
)

_FREE_ITERATIONS = 12
_SETTLED, _NEARLY, _NOTICEABLE = 4e-4, 8e-4, 0.01  # of (max − min)/(max + min)
_PATIENCE = 8  # iterations with no gain, as where rounding to levels sets the limit
_MIXED = 6
_ROUGH_TOLERANCE = 0.01
_LARGEST_STEP = 1.6  # factor of a weight


def design_through(
    trial: System, name: str, through: str, seed: int, weights: Tensor | None, iterations: int
) -> Tensor:
    """Return the phase, [y, x], with which the device `name` gives the lit sites of `through` powers as `weights`.

    `trial` is a copy of the system, and is changed.
    """
    paths = _Paths(trial, name, through)
    weights = paths.sites._targets() if weights is None else weights
    wanted = _wanted_powers(paths.sites.lit_sites(), weights).to(trial.device)
    is_lit = wanted > 0
    best_spread, best_iteration, best_phase = math.inf, 0, torch.empty(0)
    free, mixing = min(_FREE_ITERATIONS, (iterations + 1) // 2), _Mixing()
    with warnings.catch_warnings(action="ignore", category=SamplingWarning):  # the system's own run raises them
        holograms = _holograms(paths, paths.linearise(seed), wanted, free, mixing)
        angles = next(holograms)
        for iteration in progress(range(iterations), f"iterations of wgs for '{name}', which usually ends after 20"):
            is_stalled = iteration > max(best_iteration, free) + _PATIENCE
            if paths.is_rough and (
                is_stalled or iteration >= iterations - 3 or (iteration > free and best_spread < _NEARLY)
            ):
                paths.refine()
                mixing.forget()
                best_spread, best_iteration = math.inf, iteration
            elif is_stalled:
                break
            phase = paths.device.phase_for(angles, real(trial.wavelength))
            light = paths.forward(phase)
            ratios = paths.powers(light)[is_lit] / wanted[is_lit]
            spread = float((ratios.max() - ratios.min()) / (ratios.max() + ratios.min()))
            if spread < best_spread:
                best_spread, best_iteration, best_phase = spread, iteration, phase
            if math.isnan(spread) or (spread < _SETTLED and not paths.is_rough):
                break
            amplitudes = paths.sites.site_amplitudes(light) if iteration < free else torch.empty(0)
            del light
            angles = holograms.send((amplitudes, ratios.sqrt() / ratios.sqrt().mean()))
    if best_spread == math.inf:
        raise ArgumentError(f"phase: no light passes from this device to the lit sites of '{through}'", "phase")
    if best_spread > _NOTICEABLE:
        warn(
            f"wgs leaves the powers at '{through}' up to {100 * best_spread:.0f} % from their weights. Give it more "
            "iterations, and check that the device can steer light to every site, and that nothing blocks one"
        )
    return best_phase


def _holograms(
    paths: "_Paths", amplitudes: Tensor, wanted: Tensor, free: int, mixing: "_Mixing"
) -> Generator[Tensor, tuple[Tensor, Tensor], None]:
    """Yield the cells' angles, and receive the sites' amplitudes with the lit ones' sizes over the wanted ones."""
    is_lit, weights = wanted > 0, wanted[wanted > 0].sqrt()

    def back(coefficients: Tensor) -> Tensor:
        sizes = squared_magnitude(amplitudes).reshape(-1, len(wanted)).sum(0).sqrt()
        return paths.back(amplitudes * ratio(wanted.masked_scatter(is_lit, coefficients), sizes))

    for iteration in range(free):
        light = back(weights)
        amplitudes, sizes = yield (start := torch.remainder(light.angle(), 2 * math.pi))
        if iteration < free - 1:
            weights = weights / sizes.clamp(1 / _LARGEST_STEP, _LARGEST_STEP)
    # A phase follows only the half of a change that is in quadrature with the light.
    scale = 2 * light.abs().sum() / squared_magnitude(light).sum()
    reference, coefficients = phasor(-start) * scale, torch.zeros_like(weights)
    while True:
        coefficients = coefficients + mixing.step(coefficients, 1 - sizes).clamp(-1, 1)
        _, sizes = yield start + (reference * back(weights * coefficients)).imag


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


class _Paths:
    """The maps between a device's cells and the sites: forward through the real device, and back by the adjoint."""

    def __init__(self, trial: System, name: str, through: str) -> None:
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
        self.grid, self.tap = graph.nodes[name]["grid"], _Tap(self.sites)
        graph.nodes[through]["element"] = self.tap
        for data in graph.nodes.values():
            if getattr(data["element"], "is_undesigned", False):
                data["element"] = data["element"].with_phase(0.0, data["grid"])
        self._precision, self.is_rough = (trial.tolerance, trial.dtype), True
        if trial.tolerance or any(data["grid"] is None for data in graph.nodes.values()):
            trial.tolerance = max(trial.tolerance or 0, _ROUGH_TOLERANCE)
        if nx.is_directed_acyclic_graph(graph):  # a loop's steady state may need more digits
            trial.dtype = torch.complex64

    def refine(self) -> None:
        """Run forward at the system's own tolerance and precision from now on. The adjoint may stay rough."""
        (self.trial.tolerance, self.trial.dtype), self.is_rough = self._precision, False
        self.trial.plan()

    def linearise(self, seed: int) -> Tensor:
        """Record the linear map for `back`, and return the sites' amplitudes for a random phase."""
        generator = torch.Generator().manual_seed(seed)
        turns = torch.rand(self.device.cells_on(self.grid).shape, generator=generator, dtype=torch.float64)
        self.values = torch.exp(2j * math.pi * turns).to(self.trial.device).requires_grad_()
        self.trial.graph.nodes[self.name]["element"] = ideal = self.device.with_values(self.values, self.grid)
        self.trial.plan()  # so that the cache keeps the first run's operators for the later ones
        with torch.enable_grad():
            self.amplitudes = self.sites.site_amplitudes(self._run(ideal))
        return self.amplitudes.detach()  # type: ignore[no-any-return]

    def back(self, amplitudes: Tensor) -> Tensor:
        """Return Aᴴ·amplitudes on the cells, [y, x]. Its phase puts the most light into those amplitudes."""
        return torch.autograd.grad(self.amplitudes, self.values, amplitudes, retain_graph=True)[0]

    def forward(self, phase: Tensor) -> Light:
        """Return the light at the sites behind the real device, with its levels, gaps or pillars."""
        return self._run(self.device.with_phase(phase, self.grid))

    def powers(self, light: Light) -> Tensor:
        """Return the sites' powers, or the traps' intensities, [site]."""
        powers = self.sites._levels(light)
        if powers.numel() != self.sites.lit_sites().numel():
            raise ArgumentError(
                "phase: wgs designs for one field, but this system has a batch. Choose one member in its overrides, "
                "as in {wavelength: 633 nm}",
                "phase",
            )
        return powers.flatten()  # type: ignore[no-any-return]

    def _run(self, device: Any) -> Light:
        self.trial.graph.nodes[self.name]["element"] = device
        self.trial()
        return self.tap.take()


class _Mixing:
    """Anderson's mixing: the combination of the last few fixed-point steps whose residual is least."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.points: list[Tensor] = []
        self.residuals: list[Tensor] = []

    def step(self, point: Tensor, residual: Tensor) -> Tensor:
        self.points, self.residuals = [*self.points[-_MIXED:], point], [*self.residuals[-_MIXED:], residual]
        moves, changes = (torch.stack(items, -1).diff() for items in (self.points, self.residuals))
        mixture = torch.linalg.pinv(changes, rtol=1e-6) @ residual
        return residual - (moves + changes) @ mixture  # type: ignore[no-any-return]


def _wanted_powers(is_lit: Tensor, weights: Tensor | None) -> Tensor:
    """Return the relative power that each site should get, [site]."""
    powers = torch.ones(is_lit.shape, dtype=torch.float64) if weights is None else real(weights.detach(), "cpu")
    if powers.squeeze().shape != is_lit.squeeze().shape or powers.min() < 0:
        raise ArgumentError(
            f"phase: weights must be powers of the sites' shape {tuple(is_lit.shape)}, none negative, but got "
            f"{brief(powers)}",
            "phase",
        )
    if not (powers := powers.flatten() * is_lit.flatten()).any():
        raise ArgumentError(
            "phase: wgs has no lit site to aim at. Switch some on, in its overrides if need be", "phase"
        )
    return powers
