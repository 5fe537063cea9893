"""The start of a fit: each variable's scale, and the brightness and background that the frames plainly have."""

import itertools
import math

import torch
from torch import Tensor

from optisys.calibration.model import FitModel, Linearization
from optisys.calibration.observations import CameraFrame
from optisys.runtime.errors import OptisysError

MARKED = 0.3
"""The relative change of the light's amplitude that a variable's scale makes."""

_BELIEVED = 300  # times the guess, up to which a scale is taken from the slope alone
_PROBES, _PROBE_FACTOR = 6, 30.0
_BALANCED = 0.1  # of a frame's mean
_MOST_BALANCINGS = 30


def signal_size(model: FitModel, linear: Linearization) -> float:
    """Return the norm of all the signal, in standard deviations."""
    return max(*(float(linear.noise.root(part).norm()) for part in (linear.readings, model.data)), 1.0)


def prepared(model: FitModel) -> Linearization:
    """Find the scales, and return the model about its start, once that is about as bright as the frames."""
    linear = _with_scales(model, model.start)
    point = _balanced(model, linear)
    return model.trusted(linear if point is linear.point else _with_scales(model, point))


def _with_scales(model: FitModel, point: Tensor) -> Linearization:
    """A slope gives a scale, unless it is suspiciously small, as at a point of symmetry. Then finite changes do."""
    values = model.unpacked(point)
    guesses = model.packed([0.1 * float(values[item.name].abs().mean()) or item.guessed_scale for item in model.free])
    given, largest = (model.packed([getattr(v, key) or 0.0 for v in model.free]) for key in ("scale", "largest_scale"))
    linear = model.linearised(point)
    size = float(linear.noise.root(linear.readings).norm()) or signal_size(model, linear)
    slopes = (linear.jacobian * linear.noise.weights(linear.readings, is_rough=True)[:, None]).norm(dim=0)
    scales = (MARKED * size / slopes).minimum(largest).where(given == 0, given)
    doubtful = ((given == 0) & ((scales > _BELIEVED * guesses) | (not model.has_tangents))).nonzero().flatten()
    for entry in doubtful.tolist():
        most = float(scales[entry] if model.has_tangents else largest[entry])
        scales[entry] = _probed(model, linear, entry, min(float(guesses[entry]), most), most, size)
    model.scales = scales
    if not model.has_tangents:
        return model.linearised(point)  # whose differences take the scales
    model.readings(point)  # a probe may have changed the plan
    return linear


def _probed(model: FitModel, linear: Linearization, entry: int, guess: float, most: float, size: float) -> float:
    scale, has_effect = guess, False
    for _ in range(_PROBES):
        point = linear.point.clone()
        point[entry] += scale if point[entry] + scale <= model.high[entry] else -scale
        try:
            change = float(linear.noise.residuals(linear.readings, model.readings(point), is_rough=True).norm()) / size
        except OptisysError:
            change = math.inf
        has_effect |= 1e-3 < change < math.inf
        factor = min(MARKED / max(change, 1e-300), _PROBE_FACTOR) if change < 2 * MARKED else 0.1
        if 0.5 < factor < 3 or (factor > 1 and scale >= most):
            break
        scale = min(scale * factor, most)
    return scale if has_effect or scale < guess else guess


def _balanced(model: FitModel, linear: Linearization) -> Tensor:
    """Match each frame's mean and its darkest tenth, by the variables that only scale a frame or add to it.

    Else the first steps would shed or gather light by the other variables, and lose the way.
    """
    ends = list(itertools.accumulate(model.counts, initial=0))
    frames = [
        slice(*pair)
        for pair, item in zip(itertools.pairwise(ends), model.study.observations, strict=True)
        if isinstance(item, CameraFrame) and item.data is not None
    ]
    is_level = torch.ones_like(linear.point, dtype=torch.bool) & (model.prior_weights == 0)
    for frame in frames:
        light, slopes = (part[frame] - part[frame].mean(0) for part in (linear.readings, linear.jacobian))
        rest = slopes - torch.outer(light, light @ slopes) / light.square().sum().clamp(min=1e-300)
        is_level &= rest.norm(dim=0) <= 1e-3 * linear.jacobian[frame].norm(dim=0)
    entries = (is_level & (linear.jacobian.norm(dim=0) > 0)).nonzero().flatten()
    darkest = [model.data[frame].argsort()[: max((frame.stop - frame.start) // 10, 1)] for frame in frames]

    def levels(values: Tensor) -> Tensor:
        rows = [
            [values[frame].mean(0), values[frame][dark].mean(0)] for frame, dark in zip(frames, darkest, strict=True)
        ]
        return torch.stack([item for row in rows for item in row])

    for _ in range(_MOST_BALANCINGS if frames and len(entries) else 0):
        wanted, found = levels(model.data), levels(linear.readings)
        sizes = (wanted[::2] - wanted[1::2]).clamp(min=1e-300).repeat_interleave(2)
        slopes = levels(linear.jacobian)[:, entries] / sizes[:, None]
        norms = slopes.norm(dim=0).clamp(min=1e-300)
        step = torch.linalg.pinv(slopes / norms, rtol=1e-6) @ ((wanted - found) / sizes) / norms
        point, old = linear.point.clone(), linear.point[entries]
        point[entries] = (old + step).where((old + step) * old >= 1e-3 * old**2, 1e-3 * old)  # none changes its sign
        point = point.clamp(model.low, model.high)
        if (slopes @ (point[entries] - old)).abs().max() < _BALANCED:
            break
        model.scales[entries] = model.scales[entries].minimum(point[entries].abs().where(point[entries] != 0, math.inf))
        try:
            linear = model.linearised(point, entries)
        except OptisysError:
            break
    return linear.point
