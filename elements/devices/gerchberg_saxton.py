"""Phase-fixed weighted Gerchberg-Saxton: the phase that splits even light into a lattice of spots."""

import math

import torch
from torch import Tensor

from optisys import Grid
from optisys.plugin import cached, phasor, squared_magnitude

_FREE_ITERATIONS = 30  # the spots' phases move for this long, which wins efficiency; then only the weights do
_SETTLED = 2e-6
_PROBES = 7  # across each spot


@cached
def design_spots(x: Tensor, y: Tensor, fx: Tensor, fy: Tensor, powers: Tensor, seed: int, iterations: int) -> Tensor:
    """Return the phase, [y, x], on cells at x and y that sends `powers`, [fy, fx], to these spatial frequencies.

    The far field is summed at the spots themselves, so they need not lie on the pixels of an FFT.
    """
    to_x, to_y = (phasor(-2 * math.pi * torch.outer(f, positions)) for f, positions in ((fx, x), (fy, y)))
    lit = powers > 0
    wanted = (powers / powers.sum()).sqrt()
    generator = torch.Generator().manual_seed(seed)
    phases = phasor(2 * math.pi * torch.rand(powers.shape, generator=generator, dtype=torch.float64))
    weights, gain, last_spread = wanted, 1.0, math.inf
    best_spread, best_spots = math.inf, weights * phases

    def on_cells(spots: Tensor) -> Tensor:
        return to_y.mH @ (spots @ to_x.conj())

    for iteration in range(iterations):
        light = on_cells(weights * phases)
        found = to_y @ (light * squared_magnitude(light).clamp(min=1e-300).rsqrt()) @ to_x.mT
        ratios = (found.abs() / wanted)[lit].clamp(min=1e-12)
        spread = float((ratios.max() - ratios.min()) / ratios.mean())
        if spread < best_spread:
            best_spread, best_spots = spread, weights * phases
        if iteration < _FREE_ITERATIONS:
            phases = phasor(found.angle())
        elif spread < _SETTLED:
            break
        elif spread > 0.99 * last_spread:  # a few spots respond so steeply that a full step overshoots
            gain = max(0.7 * gain, 0.1)
        weights = weights.masked_scatter(lit, weights[lit] * (ratios.mean() / ratios) ** gain)
        weights, last_spread = weights / weights.norm(), spread
    return on_cells(best_spots).angle()


def missed_powers(phase: Tensor, cells: Grid, fx: Tensor, fy: Tensor, powers: Tensor) -> float:
    """Return the greatest relative miss of `powers`, [fy, fx], by the far field within 1.5 spot radii of each spot."""
    sums = []
    for frequencies, axis in zip((fx, fy), cells.axes, strict=True):
        gap = float(frequencies.diff().abs().min()) if len(frequencies) > 1 else math.inf
        offsets = (torch.arange(_PROBES).double() + 0.5 - _PROBES / 2) / _PROBES * min(3 / axis.size, gap)
        sums.append(phasor(-2 * math.pi * torch.outer((frequencies[:, None] + offsets).flatten(), axis.coordinates())))
    found = squared_magnitude(sums[1] @ phasor(phase) @ sums[0].mT).view(len(fy), _PROBES, len(fx), _PROBES).sum((1, 3))
    ratios = (found / powers)[powers > 0]
    return float((ratios / ratios.mean() - 1).abs().max())
