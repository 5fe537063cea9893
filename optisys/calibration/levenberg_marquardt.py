"""Levenberg and Marquardt's steps, which become Fisher's scoring near the answer."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from optisys.calibration.initial_guess import MARKED, signal_size
from optisys.calibration.model import FitModel, Linearization
from optisys.runtime.errors import OptisysError

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.1, 1e-11, 1e5
_NEAR = 0.2  # of each scale: a step that runs on the same grids
_LONGEST = 5.0  # scales, for one entry in one step
_SETTLED = 1e-2  # in χ²: a tenth of an error bar
_ROUGHLY_SETTLED = 2e-3  # of the loss


@dataclass
class Attempt:
    """The way down from one start. It minimises the rough loss, and then the deviance.

    Attributes:
        loss: the deviance at its point, with the priors'.
        obstacle: why the last trial could not be run, if it could not.
    """

    point: Tensor
    damping: float = _FIRST_DAMPING
    is_rough: bool = True
    is_settled: bool = False
    steps: int = 0
    loss: float = math.inf
    obstacle: str = ""


def loss_of(model: FitModel, linear: Linearization, point: Tensor, readings: Tensor, is_rough: bool = False) -> float:
    """Return χ² of the data and the priors, with the noise that the cameras had where the model was linearised."""
    from_priors = ((point - model.prior_mean) * model.prior_weights).square().sum()
    return float(linear.noise.loss(readings, model.data, is_rough) + from_priors)


def advance(model: FitModel, attempt: Attempt, linear: Linearization) -> None:
    """Take one step from the point of `linear`, or find that the attempt has settled there."""
    attempt.loss = loss_of(model, linear, linear.point, linear.readings)
    if attempt.is_rough and _step(model, attempt, linear):
        return
    if attempt.is_rough:
        attempt.is_rough, attempt.damping = False, min(attempt.damping, 1e-4)
    attempt.is_settled = not _step(model, attempt, linear)


def _step(model: FitModel, attempt: Attempt, linear: Linearization) -> bool:
    """Move to a point of less loss, and return whether more is to be had. A short step keeps the plan."""
    point, scales, is_rough = linear.point, model.scales, attempt.is_rough
    slopes = linear.jacobian * linear.noise.weights(linear.readings, is_rough)[:, None] * scales
    priors = model.prior_weights * scales
    curvature = slopes.mT @ slopes + torch.diag(priors**2)
    pull = linear.noise.residuals(linear.readings, model.data, is_rough) @ slopes
    pull = pull + priors * model.prior_weights * (model.prior_mean - point)
    is_free = ~(((point <= model.low) & (pull < 0)) | ((point >= model.high) & (pull > 0)))
    values, vectors = torch.linalg.eigh(curvature * is_free * is_free[:, None])
    parts, level = (pull * is_free) @ vectors, (MARKED * signal_size(model, linear)) ** 2

    def proposed(damping: float) -> tuple[Tensor, float]:
        step = vectors @ (parts / (values.clamp(min=0) + damping * level))
        step = ((point + step * scales).clamp(model.low, model.high) - point) / scales
        return step, float(2 * pull @ step - step @ curvature @ step)

    before = loss_of(model, linear, point, linear.readings, is_rough)
    enough = max(_ROUGHLY_SETTLED * before, 1.0) if is_rough else _SETTLED * max(before / len(model.data), 1.0)
    possible = float((parts**2 / (values.clamp(min=0) + _LEAST_DAMPING * level)).sum())
    if is_rough and possible < enough:
        return False
    plans = [system._plans.latest for system in model.systems]
    attempt.damping, growth = attempt.damping if possible > enough else min(attempt.damping, 1e-8), 4.0
    while attempt.damping < _MOST_DAMPING:
        step, expected = proposed(attempt.damping)
        if step.abs().max() < _LONGEST and expected > 0:
            for system, plan in zip(model.systems, plans, strict=True):
                system._plans.latest = plan
            trial = (point + step * scales).clamp(model.low, model.high)
            try:
                readings, attempt.obstacle = model.readings(trial, is_near=bool(step.abs().max() < _NEAR)), ""
                gain = before - loss_of(model, linear, trial, readings, is_rough)
            except OptisysError as error:
                gain, attempt.obstacle = -math.inf, str(error)
            if gain > 0:
                attempt.point, attempt.loss = trial, loss_of(model, linear, trial, readings)
                is_damped, quality = attempt.damping > 1e-4 and gain > expected / 2, min(gain / expected, 1.0)
                attempt.damping = max(attempt.damping * max(1 - (2 * quality - 1) ** 3, 0.05), _LEAST_DAMPING)
                return is_rough or (possible > enough and (gain > enough / 10 or is_damped))
            if expected < enough:
                return False
        attempt.damping, growth = attempt.damping * growth, 2 * growth
    return False
