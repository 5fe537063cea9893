"""Whether a fitted model explains what was measured."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from optisys.calibration.model import FitModel
from optisys.calibration.observations import CameraFrame

_SIGNIFICANT, _NOTICEABLE = 5.0, 0.1  # an excess of χ²: in its standard deviations, and of its mean
_LIT = 0.9  # of the model's light, in the pixels that are also judged by themselves


@dataclass(frozen=True)
class Comparison:
    """One frame or measurement beside the fitted model. The tensors have its shape, and are on the CPU.

    Attributes:
        data: in its `unit`, with NaN where it was ignored.
        deviations: data − model, in standard deviations of the noise.
        chi_squared: the mean of their squares, which is 1 if noise is all that is left.
    """

    label: str
    unit: str | None
    data: Tensor
    model: Tensor
    deviations: Tensor
    chi_squared: float


def verdict(model: FitModel, frames: list[Tensor], fitted: int) -> tuple[list[Comparison], float, list[str]]:
    """Return the comparisons; Pearson's χ² over the degrees of freedom less those `fitted`; and any warning."""
    comparisons, totals, worst = [], torch.zeros(3, dtype=torch.float64), (0.0, "", "")
    for item, run, frame in zip(model.study.observations, model.study.runs, frames, strict=True):
        assert item.data is not None
        noise, found, data = item.noise(model.systems[run], frame.shape), frame.flatten(), item.data.flatten()
        deviations, light = noise.residuals(found, data), noise.shot * noise.signal(found).clamp(min=0)
        variance = noise.dark + light
        # A pixel with neither light nor read noise always reads zero, and adds nothing to χ².
        expected = torch.where((noise.shot > 0) & (noise.dark < 2e-3), light / variance, 1.0)
        terms = torch.stack([deviations**2, expected, 2 * expected**2 + light / variance**2])[:, data.isfinite()]
        totals += (sums := terms.sum(1).cpu())
        unit, shown = item.unit if isinstance(item, CameraFrame) else None, (data, found, deviations)
        parts = (part.view(frame.shape).cpu() for part in shown)
        comparisons.append(Comparison(item.label, unit, *parts, float(sums[0] / sums[1].clamp(min=1))))  # type: ignore[call-arg,arg-type]
        ranked, order = light[data.isfinite()].sort(descending=True)
        lit = terms[:, order[ranked.cumsum(0) <= _LIT * ranked.sum()]].sum(1).cpu()
        ratio = float(noise.signal(data).nansum() / light[data.isfinite()].sum().clamp(min=1e-300)) if unit else 1.0
        hint = (
            ""
            if 0.8 < ratio < 1.25
            else f" It has {ratio:.3g} times the model's light: check its unit, or fit a power."
        )
        worst = max(
            worst,
            *(
                (_excess(part), f"{where}{item.label}", hint)
                for part, where in ((sums, ""), (lit * bool(unit), "the bright pixels of "))
            ),
        )
    totals[1] -= fitted
    reduced = float(totals[0] / totals[1]) if totals[1] > 0.5 else math.nan
    if not (worst[0] or _excess(totals)):
        return comparisons, reduced, []
    where = f", and {worst[0]:.3g} in {worst[1]}.{worst[2]}" if worst[0] else "."
    warning = (
        f"the model does not explain the data: the reduced χ² is {reduced:.3g} where noise would give 1{where} So the "
        "values may be wrong by more than their error bars. Add the variables that are missing, check the noise, or "
        f"try {'more steps' if model.study.method == 'lbfgs' else 'several starts'}"
    )
    return comparisons, reduced, [warning]


def _excess(sums: Tensor) -> float:
    """From χ² with its expected mean and variance, return their ratio if chance cannot explain it, and else zero."""
    found, mean, variance = sums.tolist()
    is_beyond = mean > 0.5 and found - mean > max(_SIGNIFICANT * (math.sqrt(variance) + 1), _NOTICEABLE * mean)
    return float(found / mean) if is_beyond else 0.0
