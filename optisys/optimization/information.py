"""The Cramér-Rao bound of a camera's frames, as an objective."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import torch
from torch import Tensor

from optisys.contracts.readout import Readout
from optisys.contracts.sensor import Sensor
from optisys.execution.result import Result
from optisys.files.system import System
from optisys.files.variants import variant
from optisys.optimization.addressed_values import numbers_at
from optisys.optimization.objectives import Objective
from optisys.optimization.variables import variable_at
from optisys.runtime.errors import ArgumentError, OptisysError, brief, suggest
from optisys.sampling.plan_cache import PlanCache

WIDEST = 3.0
"""The widest error bar that means anything, in changes that alter the light markedly."""

_STEP = 1e-3  # the relative change of a frame in a central difference, and about its step in marked changes
_MOST_UNKNOWNS, _TRIALS = 32, 8


def readout_of(system: System, name: str) -> Readout:
    """Return how a camera reads its frames, or refuse a node that gives none."""
    if name not in system or not isinstance(system[name], Sensor):
        raise ArgumentError(f"there is no detector '{name}'. {suggest(name, system._detectors())}", "detector")
    readout: Readout | None = system[name]._readout()
    if readout is None:
        raise ArgumentError(f"'{name}' gives no frames in electrons. Make it a camera with an exposure", "detector")
    return readout


@dataclass
class CramerRao(Objective):
    """`cramer_rao`: the least errors with which a `detector`'s frame gives some values, beside any `unknown` others.

    The frame's derivatives are central differences on one plan, so that their gradient needs only `backward`.
    """

    _steps: dict[tuple[str, int], float] = field(default_factory=dict)
    _plans: dict[System, PlanCache] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return f"cramer_rao {', '.join(_names(self.subject))}"

    def value(self, result: Result, system: System) -> Tensor:
        detector, wanted = str(self.options["detector"]), _names(self.subject)
        readout, plans = readout_of(system, detector), self._plans.setdefault(system, PlanCache())
        numbers = {name: numbers_at(system, name) for name in (*wanted, *_names(self.options.get("unknown", [])))}
        entries = [(name, entry) for name, item in numbers.items() for entry in range(item.values.numel())]
        if len(entries) > _MOST_UNKNOWNS:
            raise ArgumentError(f"it has {len(entries)} unknown numbers, which is past the limit of {_MOST_UNKNOWNS}")

        def electrons(shifts: dict[str, Tensor]) -> Tensor:
            changes = {name: numbers[name].replaced(numbers[name].values + shift) for name, shift in shifts.items()}
            moved = variant(system, changes | {f"{detector}.{key}": item for key, item in readout.ideal.items()})
            moved._plans = plans
            return moved().metrics[detector]["electrons"].flatten()  # type: ignore[no-any-return]

        def change(name: str, entry: int, step: float) -> Tensor:
            shift = torch.zeros_like(numbers[name].values.detach()).contiguous()
            shift.view(-1)[entry] = step
            with plans.holding(plans.latest):
                return (electrons({name: shift}) - electrons({name: -shift})) / 2

        with torch.enable_grad():  # trained unknowns, so that the plan assumes no symmetry that they would break
            mean = electrons(
                {name: torch.zeros_like(item.values, requires_grad=True) for name, item in numbers.items()}
            )
        mean = mean if torch.is_grad_enabled() else mean.detach()
        for key in (key for key in entries if key not in self._steps):
            self._steps[key] = _step(partial(change, *key), mean, variable_at(system, key[0], None).guessed_scale)
        steps = torch.tensor([self._steps[key] for key in entries]).to(mean)
        changes = torch.stack([change(*key, self._steps[key]) for key in entries])
        variance = mean + readout.dark_variance(readout.is_rounded)
        full = min((readout.saturation - readout.offset) * readout.gain, 1e100)
        unsaturated = torch.special.ndtr((full - mean) / variance.detach().sqrt())  # the chance of each pixel
        information = changes * (unsaturated / variance) @ changes.mT
        floor = torch.eye(len(entries)).to(mean) * (_STEP / WIDEST) ** 2  # which keeps a blind design's bound finite
        errors = torch.linalg.inv(information + floor).diagonal().sqrt() * steps
        return errors[: sum(numbers[name].values.numel() for name in wanted)]  # type: ignore[no-any-return]

    def term(self, value: Tensor, start: Tensor, result: Result, system: System) -> Tensor:
        return 1 + (value / start).log().mean()


def _names(written: Any) -> list[str]:
    names = written if isinstance(written, list | tuple) else [written]
    if not all(isinstance(name, str) for name in names):
        raise ArgumentError(f"expected addresses such as emitter.center, but got {brief(written)}")
    return list(names)


@torch.no_grad()
def _step(change: Callable[[float], Tensor], mean: Tensor, scale: float) -> float:
    """Return a step that changes the frame by about `_STEP` of itself; or, if none does, the first guess."""
    guess = step = _STEP * scale
    for _ in range(_TRIALS):
        try:
            factor = _STEP / max(float(change(step).norm() / mean.norm()), _STEP / 10)
        except OptisysError:
            break
        if 0.3 < factor < 3:
            return step
        step *= factor
    return guess
