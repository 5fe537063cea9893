"""The fit of a few numbers: its starts, its checkpoint, and the last correction for the model's own error."""

import dataclasses
import functools
import hashlib
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from optisys.calibration.initial_guess import prepared, signal_size
from optisys.calibration.levenberg_marquardt import Attempt, advance, loss_of
from optisys.calibration.model import FitModel, Linearization
from optisys.optimization.checkpoint import state_to_resume, write_checkpoint
from optisys.runtime.errors import ArgumentError, OptisysError

_AS_LIKELY, _ELSEWHERE = 9.0, 6.0  # of another start's end: in χ², and in error bars
_SAME_SLOPES = 0.01  # of each scale
_CONFLICT = 5.0
_FINER = 5
_HARMLESS = 0.3  # error bars


class Multistart:
    """Levenberg-Marquardt from each start in turn.

    Attributes:
        history: a row for each step, from step 0: the start that it belongs to, the deviance and the variables.
    """

    def __init__(self, model: FitModel, checkpoint: Path | None) -> None:
        self.model, self.checkpoint = model, checkpoint
        self.attempts: list[Attempt] = []
        self.history: list[dict[str, float]] = []
        self._linear: Linearization | None = None
        self._clock = time.perf_counter()

    @property
    def best(self) -> Attempt:
        return min(self.attempts, key=lambda attempt: attempt.loss)

    def run(self, resume: bool, on_step: Callable[[dict[str, float]], None]) -> Linearization:
        """Take all the steps, and return the model about the best point."""
        model = self.model
        if not self._restore(resume):
            self._linear = linear = prepared(model)
            self.attempts = [Attempt(point) for point in self._starts(linear.point)]
            self.attempts[0].loss = loss_of(model, linear, linear.point, linear.readings)
            self._record(0, on_step)
        for number, attempt in enumerate(self.attempts):
            while not attempt.is_settled and attempt.steps < model.study.steps:
                try:
                    advance(model, attempt, self._about(attempt.point))
                except OptisysError:
                    if not number or attempt.steps:
                        raise
                    attempt.is_settled = True  # a drawn start at which the system cannot be built
                    continue
                attempt.steps += 1
                self._record(number, on_step)
        return self._about(self.best.point)

    def doubts(self, covariance: Tensor) -> list[str]:
        """Return warnings of a search that has not ended well."""
        best, model, found = self.best, self.model, []
        if best.obstacle:
            found.append(
                f"the fit stopped where a further step fails: {best.obstacle}. Give that variable a min or max"
            )
        elif not best.is_settled:
            found.append(f"the fit has not converged in {best.steps} steps. Give it more steps, or a better start")
        if at_bounds := ((best.point <= model.low) | (best.point >= model.high)).nonzero().flatten().tolist():
            names = ", ".join(f"'{model.names[entry]}'" for entry in at_bounds)
            found.append(f"the fit ends on a bound of {names}, where an error bar does not hold. Check that bound")
        errors = covariance.diagonal().sqrt().to(best.point)
        spreads = (model.prior_weights**-2 - errors**2).clamp(min=1e-4 * model.prior_weights**-2).sqrt()
        conflict, entry = ((best.point - model.prior_mean).abs() / spreads).nan_to_num(0).max(0)
        if conflict > _CONFLICT:
            found.append(
                f"the data and the prior of '{model.names[entry]}' differ by {float(conflict):.0f} standard "
                "deviations, so its value suits neither. Check the prior"
            )
        for other in (item for item in self.attempts if item.loss < best.loss + _AS_LIKELY):
            distance, entry = ((other.point - best.point).abs() / errors).max(0)
            if distance > _ELSEWHERE:
                found.append(
                    f"another start fits as well with other values, such as {float(other.point[entry]):.4g} for "
                    f"'{model.names[entry]}' in place of {float(best.point[entry]):.4g}. Add a frame that tells the "
                    "two apart, such as one out of focus"
                )
                break
        return found

    def _about(self, point: Tensor) -> Linearization:
        """Close to where the Jacobian was taken, it still serves."""
        model, last = self.model, self._linear
        if last is None or ((point - last.taken_at) / model.scales).abs().max() > _SAME_SLOPES:
            self._linear = last = model.linearised(point)
        elif not torch.equal(last.point, point):
            readings = model.readings(point, is_near=True)
            self._linear = last = dataclasses.replace(last, point=point, readings=readings, noise=model.noise())
        return last

    def _starts(self, first: Tensor) -> list[Tensor]:
        """Draw the further starts from the priors, or else between the bounds, or else by the scales."""
        model, generator = self.model, torch.Generator().manual_seed(self.model.study.seed)
        normal = torch.randn(model.study.starts - 1, len(first), generator=generator, dtype=torch.float64).to(first)
        between = model.low + (model.high - model.low) * torch.special.ndtr(normal)
        points = between.where(between.isfinite(), first + model.scales * normal)
        points = points.where(model.prior_weights == 0, model.prior_mean + normal / model.prior_weights)
        return [first, *points.clamp(model.low, model.high)]

    def _record(self, number: int, on_step: Callable[[dict[str, float]], None]) -> None:
        attempt = self.attempts[number]
        row = {"step": len(self.history), "seconds": time.perf_counter() - self._clock, "start": number}
        values = zip(self.model.names, attempt.point.tolist(), strict=True)
        self.history.append(row | {"loss": attempt.loss} | dict(values))
        if self.checkpoint:
            is_finished = all(item.is_settled or item.steps >= self.model.study.steps for item in self.attempts)
            state = {"fit": self._identity, "attempts": list(map(dataclasses.asdict, self.attempts))}
            state |= {key: getattr(self.model, key) for key in ("scales", "prior_mean", "has_tangents")}
            write_checkpoint(state | {"history": self.history, "finished": is_finished}, self.checkpoint)
        on_step(self.history[-1])

    def _restore(self, resume: bool) -> bool:
        if (state := state_to_resume(self.checkpoint, resume)) is None:
            return False
        if state.get("fit") != self._identity:
            raise ArgumentError(
                "the checkpoint is of another fit, or of other frames. Undo the change, or start afresh"
            )
        model, self.history = self.model, state["history"]
        self.attempts = [Attempt(**item | {"point": item["point"].to(model.device)}) for item in state["attempts"]]
        self.best.is_settled = False  # the system may have been changed since
        model.scales = state["scales"].to(model.device)
        model.prior_mean = model.prior_mean.where(model.prior_mean != model.start, state["prior_mean"].to(model.device))
        model.has_tangents, self._clock = state["has_tangents"], self._clock - self.history[-1]["seconds"]
        return True

    @functools.cached_property
    def _identity(self) -> list[Any]:
        model = self.model
        digest = hashlib.sha256(model.data.cpu().numpy().tobytes()).hexdigest()
        labels = [item.label for item in model.study.observations]
        limits = [model.low.tolist(), model.high.tolist(), (model.prior_weights > 0).tolist()]
        return [model.names, labels, digest, model.study.starts, model.study.seed, *limits]


def corrected(
    model: FitModel, linear: Linearization, point: Tensor, covariance: Tensor
) -> tuple[Tensor, list[Tensor], list[str]]:
    """Return the point, its frames, and any warning, with the model's own error taken out.

    Bright frames can be more precise than the system's tolerance. Then a run at a finer one gives one more step.
    """
    tolerance, own = model.tolerance, [system.tolerance for system in model.systems]
    if tolerance and tolerance * signal_size(model, linear) > _HARMLESS:
        try:
            for system in model.systems:
                system.tolerance = tolerance / _FINER
            weights = linear.noise.weights(linear.readings)
            pull = ((model.data - model.readings(point)) * weights**2) @ linear.jacobian
            pull = pull + model.prior_weights**2 * (model.prior_mean - point)
            is_inside = (model.low < point) & (point < model.high)
            step = covariance @ pull if is_inside.all() else torch.zeros_like(point)
            bars, entry = (step.abs() / covariance.diagonal().sqrt()).nan_to_num(0, 0).max(0)
            finer = (point + step).clamp(model.low, model.high)
            warning = (
                f"the frames are more precise than the model: a finer tolerance moved '{model.names[entry]}' by "
                f"{float(bars):.0f} error bars. Give the system a tolerance of {tolerance / math.ceil(bars + 1):.0e}"
            )
            return finer, model.frames(finer), [warning] * bool(bars > _HARMLESS * _FINER**2)
        except OptisysError:  # too large to run
            pass
        finally:
            for system, before in zip(model.systems, own, strict=True):
                system.tolerance = before
    return point, model.frames(point), []
