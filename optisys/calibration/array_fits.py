"""The fit of arrays, by the optimiser: first on the rough loss, and then on the likelihood."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import torch
from torch import Tensor

from optisys.calibration.initial_guess import prepared
from optisys.calibration.model import FitModel
from optisys.calibration.noise import Noise
from optisys.calibration.study import Study
from optisys.execution.result import Result
from optisys.files.system import System
from optisys.optimization.addressed_values import numbers_at
from optisys.optimization.objectives import Objective
from optisys.optimization.problem import Problem
from optisys.optimization.session import Session
from optisys.optimization.variables import Variable
from optisys.runtime.ranks import ALONE

_ROUGH_SHARE = 2 / 3  # of the steps


@dataclass
class _Misfit(Objective):
    """The χ² of a scenario's observations and priors. Its subject is the study."""

    noises: list[Noise] = field(default_factory=list)
    is_rough: bool = True
    runs: dict[System, int] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return "χ²"

    def value(self, result: Result, system: System) -> Tensor:
        study: Study = self.subject
        terms, run = [], self.runs[system]
        for item, own, noise in zip(study.observations, study.runs, self.noises, strict=True):
            if own == run and item.data is not None:
                found, data = item.predicted(result, system).flatten(), item.data.flatten()
                terms.append(noise.loss(found, data.where(data.isfinite(), found), self.is_rough))
        for variable in study.variables:
            if variable.name in study.priors and (variable.local or (0,))[0] == run:
                mean, error = study.priors[variable.name]
                terms.append(((_live(variable, study.system, system).to(mean) - mean) / error).square().sum())
        return torch.stack(terms).sum()


def _live(variable: Variable, base: System, system: System) -> Tensor:
    if variable.parameter is not None:
        return variable.parameter
    return (numbers_at(system, variable.local[1]) if variable.local else numbers_at(base, variable.name)).values


def fit_arrays(
    model: FitModel, checkpoint: Path | None, resume: bool, on_step: Callable[[dict[str, float]], None]
) -> list[dict[str, float]]:
    """Leave the fitted `values` in a model whose free variables are the small ones, and return the history."""
    study, history, scales = model.study, list[dict[str, float]](), {}
    if model.free:
        model.values = model.values_at(prepared(model).point)
        scales = {name: float(part.min()) for name, part in model.unpacked(model.scales).items()}
    model.free, model.start = [], model.start[:0]
    rough_steps = round(_ROUGH_SHARE * study.steps)
    for is_rough, steps in ((True, rough_steps), (False, study.steps - rough_steps)):
        if not steps:
            continue
        model.cases.set(model.values)
        variables = [_from(item, value, scales) for item, value in zip(study.variables, model.values, strict=True)]
        noises = [
            item.noise(model.systems[run], item.data.shape)
            for item, run in zip(study.observations, study.runs, strict=True)
            if item.data is not None
        ]
        misfit = _Misfit("fit", study, {}, 1.0, None, noises=noises, is_rough=is_rough)
        problem = Problem(study.system, variables, [misfit], study.scenarios, steps, "lbfgs", 0.1, "mean")
        path = checkpoint.with_suffix(f".rough{checkpoint.suffix}") if checkpoint and is_rough else checkpoint
        session = Session(problem, ALONE, path)
        misfit.runs = {system: run for run, system in session.loss.cases.systems.items()}
        descent, done = session.descent, history[:-1]

        def record(_: dict[str, float], session: Session = session, done: list[dict[str, float]] = done) -> None:
            total = session.problem.objectives[0].reference * len(study.scenarios)
            seconds = done[-1]["seconds"] if done else 0.0
            history[:] = done + [
                {"step": len(done) + row["step"], "seconds": seconds + row["seconds"], "loss": row["loss"] * total}
                for row in session.descent.history
            ]
            on_step(history[-1])

        try:
            session.run(resume, record)
        finally:
            if descent.history:
                model.values = [value.detach() for value in descent.values(descent.best)]
        scales = {variable.name: variable.scale or 1.0 for variable in variables}
    return history


def _from(variable: Variable, value: Tensor, scales: dict[str, float]) -> Variable:
    """Return a variable that starts from a value. A `Parameter` holds that already."""
    numbers = dataclasses.replace(variable.numbers, values=value if variable.parameter is None else variable.parameter)
    low, high = (None if bound is None else bound.cpu() for bound in (variable.low, variable.high))
    scale = scales.get(variable.name, variable.scale)
    moved = dataclasses.replace(variable, numbers=numbers, low=low, high=high, scale=scale)
    moved.move_to(value.device)
    return moved
