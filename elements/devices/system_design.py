"""Weighted Gerchberg-Saxton through a whole system, by its forward map and its adjoint.

The light at the sites is linear in the transmission t of the device's cells: a = A·t. Each iteration sends weighted
amplitudes back by Aᴴ, takes the phase of that for t, and runs the real device forward to correct the weights. That wins
efficiency, but it evens out a dense array very slowly. So the last iterations keep that hologram, and add to its phase
the least change that mends the powers, Im(t̄·Aᴴ·c), with the coefficients c found by Anderson's mixing.

Three maps of rising cost share the work. A fitted model, if one fits, makes the steps. The system at a loose tolerance
measures where they lead. The system at its own tolerance measures only what that one misses.
"""

import math
import warnings
from collections.abc import Callable, Generator
from functools import partial

import torch
from torch import Tensor

from optisys import SamplingWarning, System
from optisys.plugin import ArgumentError, phasor, progress, ratio, real, squared_magnitude, warn
from optisys.runtime import registry

from .design_paths import DesignPath
from .phase_correction import AndersonMixing, PhaseCorrection, sent_back, sizes_of, spread_of, wanted_powers
from .picture_design import design_picture

_FREE_ITERATIONS = 12
_SETTLED, _NOTICEABLE = 4e-4, 0.01  # of (max − min)/(max + min)
_SMALL = 4e-3  # a spread whose mending changes the phase too little to change what a rough run misses
_MODEL_STEPS, _MODEL_GAIN = 10, 0.02  # between two runs of the system: at most, and the spread's fall that ends them
_PATIENCE = 8  # iterations with no gain, as where rounding to levels sets the limit
_LARGEST_STEP = 1.6  # factor of a weight


def design_through(
    make_trial: Callable[[], System], name: str, through: str, seed: int, weights: Tensor | None, iterations: int
) -> Tensor:
    """Return the phase, [y, x], with which the device `name` gives the lit sites of `through` powers as `weights`."""
    rough, exact = (DesignPath(make_trial(), name, through, is_rough) for is_rough in (True, False))
    weights = rough.sites._targets() if weights is None else weights
    wanted = wanted_powers(rough.sites.lit_sites(), weights).to(rough.trial.device)
    is_lit, correction = wanted > 0, real(1.0, wanted.device)
    is_corrected = (rough.trial.tolerance, rough.trial.dtype) == (exact.trial.tolerance, exact.trial.dtype)
    best_spread, best_iteration, best_phase = math.inf, 0, torch.empty(0)
    free, mixing = min(_FREE_ITERATIONS, (iterations + 1) // 2), AndersonMixing()

    def over_wanted(levels: Tensor) -> Tensor:
        return levels[is_lit] / wanted[is_lit]

    with warnings.catch_warnings(action="ignore", category=SamplingWarning):  # the system's own run raises them
        amplitudes, back, model = rough.linearised(seed, is_lit)
        holograms = _holograms(back, amplitudes, wanted, free, mixing)
        angles, gains, first = next(holograms), correction, free - 1 if model else 0

        def modelled() -> tuple[Tensor, Tensor]:
            assert model is not None
            return (found := model.forward(phasor(angles))), over_wanted(squared_magnitude(found))

        for _ in range(first):
            amplitudes, levels = modelled()
            angles = holograms.send((amplitudes, sizes_of(levels)))
        for iteration in progress(
            range(first, iterations), f"iterations of wgs for '{name}', which usually ends early"
        ):
            phase = rough.device.phase_for(angles, real(rough.trial.wavelength))
            light = rough.light(phase)
            amplitudes, expected = modelled() if model else (rough.sites.site_amplitudes(light), None)
            found, before = over_wanted(rough.levels(light)), correction
            del light
            spread, is_stalled = spread_of(found * correction), iteration > max(best_iteration, free) + _PATIENCE
            if not is_corrected and (is_stalled or iteration == iterations - 3 or spread < _SMALL):
                correction = ratio(over_wanted(exact.levels(exact.light(phase))), found)
                is_corrected, is_stalled = is_stalled or spread_of(correction / before) < _SMALL, False
                spread, best_spread = spread_of(found * correction), math.inf
            if spread < best_spread:
                best_spread, best_iteration, best_phase = spread, iteration, phase
            if math.isnan(spread) or is_stalled or (spread < _SETTLED and is_corrected):
                break
            sizes = sizes_of(found * correction)
            mixing.shift(sizes_of(found * before if expected is None else expected * gains) - sizes)
            angles = holograms.send((amplitudes, sizes))
            gains = gains if expected is None else ratio(found * correction, expected)
            for _ in range(_MODEL_STEPS if model else 0):
                if spread_of(expected := modelled()[1] * gains) < max(_MODEL_GAIN * spread, _SETTLED / 2):
                    break
                angles = holograms.send((amplitudes, sizes_of(expected)))
    if best_spread == math.inf:
        raise ArgumentError(f"phase: no light passes from this device to the lit sites of '{through}'", "phase")
    if best_spread > _NOTICEABLE:
        warn(
            f"wgs leaves the powers at '{through}' up to {100 * best_spread:.0f} % from their weights. Give it more "
            "iterations, and check that the device can steer light to every site, and that nothing blocks one"
        )
    return best_phase


def picture_through(
    trial: System, name: str, picture: Tensor, through: str, seed: int, weights: Tensor | None, iterations: int
) -> Tensor:
    """Return the phase, [y, x], with which the device `name` shows a picture at the points of a detector's grid."""
    grid = trial.graph.nodes[through]["grid"] if through in trial.graph else None
    if grid is None or grid.shape != picture.shape or not grid.even or weights is not None:
        raise ArgumentError(
            f"phase: for this picture, '{through}' must be a detector with a grid of {picture.shape[1]} × "
            f"{picture.shape[0]} samples, and there can be no weights",
            "phase",
        )
    points = registry.find("elements", "site_array")(grid.samples, grid.pitch, min(grid.pitch) / 2, center=grid.center)
    is_planned = trial.tolerance or any(data["grid"] is None for data in trial.graph.nodes.values())
    trial.graph.nodes[through].update(element=points, grid=None if is_planned else grid)
    path, wanted = DesignPath(trial, name, through, is_rough=True), picture.flatten().to(trial.device)
    with warnings.catch_warnings(action="ignore", category=SamplingWarning):
        start, back, model = path.linearised(seed, wanted > -1)

        def forward(angles: Tensor, is_fixed: bool) -> Tensor:
            if model and not is_fixed:
                return model.forward(phasor(angles))
            return points.site_amplitudes(path.light(path.device.phase_for(angles, real(trial.wavelength))))  # type: ignore[no-any-return]

        angles = design_picture(forward, back, start, wanted, iterations)
    return path.device.phase_for(angles, real(trial.wavelength))  # type: ignore[no-any-return]


def _holograms(
    adjoint: Callable[[Tensor], Tensor], amplitudes: Tensor, wanted: Tensor, free: int, mixing: AndersonMixing
) -> Generator[Tensor, tuple[Tensor, Tensor], None]:
    """Yield the cells' angles, and receive the sites' amplitudes with the lit ones' sizes over the wanted ones."""
    is_lit, weights = wanted > 0, wanted[wanted > 0].sqrt()

    for iteration in range(free):
        light = sent_back(adjoint, amplitudes, is_lit, weights)
        amplitudes, sizes = yield (start := torch.remainder(light.angle(), 2 * math.pi))
        if iteration < free - 1:
            weights = weights / sizes.clamp(1 / _LARGEST_STEP, _LARGEST_STEP)
    mending = PhaseCorrection(partial(sent_back, adjoint, amplitudes, is_lit), light, start, weights, mixing)
    while True:
        _, sizes = yield mending.step(sizes)
