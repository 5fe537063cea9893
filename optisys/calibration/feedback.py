"""`feedback`: evening a real array of traps from measurements of it."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from optisys.arguments.quantities import Count, to_array
from optisys.arguments.signatures import checked
from optisys.contracts.element import Element, is_overridden
from optisys.documents.assignment import assign
from optisys.files.system import System
from optisys.files.variants import variant
from optisys.runtime.errors import ArgumentError, brief, suggest
from optisys.runtime.places import warn, without_warnings

_UNEVEN, _LEAST_GAIN = 0.05, 0.85  # a spread that noise would not explain, and the factor by which a round lessens it


@checked
def feedback(
    system: Any,
    measure: Callable[[Tensor], Any],
    rounds: Count = 5,
    *,
    device: str | None = None,
    sites: str | None = None,
    weights: Any = None,
) -> list[dict[str, float]]:
    """Even out a real array of traps, and leave the best phase that was measured in the system.

    Each round makes the least change of the phase that, in the model, undoes the unevenness that was measured. The
    spots keep their own phases, so the model need be only roughly right. Returns the history: a row for the starting
    phase and for each round, with its `uniformity`, and 1 − uniformity as its `loss`.

    Args:
        system: with a hologram on its device, such as one from `wgs`.
        measure: your function, which shows a phase, [y, x] in rad, on the real device. It returns each site's power, or
            anything in proportion to it, in the shape and order of `site_powers`. NaN marks a site that was not read.
        rounds: the number of new phases that it is called with, after the present one.
        device: the node of the SLM, if the system has several.
        sites: the node of the site array or trap array, if the system has several.
        weights: the relative values that the sites should have. By default those of the design through this system,
            or the traps' targets, or else all equal.

    Example:
        >>> system = osy.load("tweezers", {"sites": 3, "slm.pixels": 128, "laser.waist": "0.3 mm", "pitch": "80 um"})
        >>> losses = torch.linspace(0.8, 1, 9).view(3, 3)  # of the real bench, which the model does not know
        >>> def measure(phase):
        ...     system["slm"].phase = phase
        ...     return losses * system().metrics["traps"]["site_powers"]
        >>> history = osy.feedback(system, measure, rounds=3)
        >>> print(f"{history[0]['uniformity']:.2f} → {history[-1]['uniformity']:.2f}")
        0.89 → 1.00
    """
    if not isinstance(system, System):
        raise ArgumentError(f"feedback needs a System, but got {brief(system)}. Use load(name) for a file")
    system._finish_designs()
    devices = [name for name in system.graph if is_overridden(system[name], "_steering", Element)]
    device = _one(device, devices, "device")
    arrays = [name for name in system.graph if hasattr(system[name], "site_amplitudes")]
    with without_warnings(), torch.no_grad():
        steering = system[device]._steering(
            device,
            partial(variant, system),
            _one(sites, arrays, "sites"),
            weights if weights is None else to_array(weights),
        )
    history: list[dict[str, float]] = []
    phase, best, start = steering.phase, steering.phase, time.perf_counter()
    try:
        for step in range(rounds + 1):
            ratios = _ratios(measure(phase.clone()), steering.wanted)
            least, most = (float(function(ratios[ratios.isfinite()])) for function in (torch.min, torch.max))
            loss = (most - least) / (most + least)
            best = phase if all(loss < row["loss"] for row in history) else best
            history.append({"step": step, "seconds": time.perf_counter() - start, "loss": loss, "uniformity": 1 - loss})
            if step < rounds:
                with without_warnings(), torch.no_grad():
                    phase = steering.mended((ratios / ratios.nanmean()).nan_to_num(1.0))
    finally:
        if history:
            assign(system, {f"{device}.phase": best})
    if history[0]["loss"] > _UNEVEN and min(row["loss"] for row in history) > history[0]["loss"] * _LEAST_GAIN**rounds:
        warn(
            "the feedback has hardly evened the array. Check that the readings are in the order of site_powers, which "
            "a camera may flip, and that the device shows the phase with the right sign"
        )
    return history


def _one(given: str | None, possible: list[str], key: str) -> str:
    kind = "slm" if key == "device" else "site_array or trap_array"
    if given is not None and given not in possible:
        raise ArgumentError(f"{key}: this system has no {kind} '{given}'. {suggest(given, possible)}")
    if given is None and len(possible) != 1:
        fix = f"Name one of {', '.join(possible)} as '{key}'" if possible else "Add one, outside any subsystem"
        raise ArgumentError(f"feedback needs one {kind}, but this system has {len(possible)}. {fix}")
    return given or possible[0]


def _ratios(readings: Any, wanted: Tensor) -> Tensor:
    """Return the lit sites' readings over what they should be, [lit site]."""
    is_lit = wanted > 0
    try:
        values = readings.detach().cpu() if isinstance(readings, Tensor) else np.array(readings, dtype=float)
        values = torch.as_tensor(values, dtype=torch.float64).squeeze()
    except (TypeError, ValueError):
        values = torch.tensor(math.nan)
    if values.shape in (wanted.squeeze().shape, (wanted.numel(),)):
        values = values.flatten()[is_lit.flatten()]
    elif values.shape != (int(is_lit.sum()),):
        raise ArgumentError(
            f"measure must return a value for each site, in the shape {tuple(wanted.shape)}, but gave {brief(readings)}"
        )
    if (values <= 0).any() or values.isinf().any() or values.isnan().all():
        raise ArgumentError("measure must return values above zero for the lit sites, or NaN for a few that it missed")
    return values / wanted[is_lit]
