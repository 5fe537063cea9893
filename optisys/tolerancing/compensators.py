"""Compensators: the variables that are adjusted again once a system has been built with its errors."""

from typing import Any

import torch
from torch import Tensor

from optisys.files.system import System
from optisys.files.variants import variant
from optisys.optimization.addressed_values import numbers_at
from optisys.optimization.descent import Descent
from optisys.optimization.loss import Loss
from optisys.optimization.problem import read_problem, read_variables
from optisys.optimization.scales import find_scales
from optisys.runtime.places import without_warnings
from optisys.runtime.ranks import ALONE

_SETTLED = 1e-7  # the gain of a step, in the unitless loss
_MOST_STEPS = 50


class Compensators:
    """Some variables, as `optimize` takes them, with the objectives that they are adjusted for."""

    def __init__(self, system: System, variables: Any, objectives: Any) -> None:
        self.variables, self.objectives = variables, objectives
        self._ranges = (
            {item.name: (item.low, item.high) for item in read_variables(system, variables, ())} if variables else {}
        )
        self.names = list(self._ranges)
        self._scales: list[float | None] = []

    def adjusted(self, system: System) -> System:
        """Return a system beside this one, with the best values of the compensators."""
        if not self.names:
            return system
        own = {}
        for name, (low, high) in self._ranges.items():  # an error may have put one past its bounds
            numbers = numbers_at(system, name)
            values = numbers.values.detach().to(system.device)
            own[name] = numbers.replaced((values if low is None and high is None else values.clamp(low, high)).cpu())
        system = variant(system, own)
        problem = read_problem(system, {"variables": self.variables, "objectives": self.objectives})
        with without_warnings():
            loss = Loss(problem, ALONE)
            loss.calibrate()
            for variable, scale in zip(problem.variables, self._scales, strict=False):
                variable.scale = scale
            find_scales(loss)
            self._scales = [variable.scale for variable in problem.variables]
            descent = Descent(loss)
            descent.begin()
            for _ in range(_MOST_STEPS):
                before = descent.best_loss
                descent.advance()
                if before - descent.best_loss < _SETTLED:
                    break
            loss.cases.set([value.detach() for value in descent.values(descent.best)])
        return system

    def values(self, system: System) -> dict[str, Tensor]:
        with torch.no_grad():
            return {name: numbers_at(system, name).values.detach().cpu() for name in self.names}
