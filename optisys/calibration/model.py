"""The readings of a study as a function of one vector of its variables' values, and the Jacobian of that."""

import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from optisys.calibration.noise import Noise
from optisys.calibration.study import Study
from optisys.documents.error_locations import pointing
from optisys.optimization.problem import Problem
from optisys.optimization.scenario_systems import ScenarioSystems
from optisys.optimization.variables import Variable
from optisys.runtime.errors import NumericalError, OptisysError
from optisys.runtime.memory import free_memory, require_memory

_DIFFERENCE = 2e-3  # of a variable's scale
_AGREEMENT = 0.02  # of forward mode with a difference, below which it is trusted
_TANGENT_BYTES = 2**30


@dataclass(frozen=True)
class Linearization:
    """The model about a point, [entry]: its readings, [reading], their noise, and their Jacobian, [reading, entry].

    The latter may have been `taken_at` another point close by.
    """

    point: Tensor
    readings: Tensor
    jacobian: Tensor
    noise: Noise
    taken_at: Tensor


class FitModel:
    """The systems of a study. A point holds the entries of its `free` variables, in SI, and the others stay as set.

    Attributes:
        values: those of all the study's variables.
        data: the readings that are not ignored, [reading]; or the first model's, if nothing has been measured.
        counts: how many of those each observation has.
        scales: the change of each entry that changes the readings markedly, [entry].
        prior_mean, prior_weights: the latter are one over the standard deviation, or zero. Both are [entry].
    """

    def __init__(self, study: Study, free: list[Variable]) -> None:
        self.study, self.free, self.device = study, free, study.system.device
        self.values = [variable.numbers.values.detach().to(self.device).clone() for variable in study.variables]
        problem = Problem(study.system, study.variables, [], study.scenarios, study.steps, "lbfgs", 0.1, "mean")
        self.cases = ScenarioSystems(problem, range(len(study.scenarios)))
        self.systems = list(self.cases.systems.values())
        self.names = [
            variable.name + (str(list(index)).replace(" ", "") if index else "")
            for variable in free
            for index in np.ndindex(*variable.start.shape)
        ]
        self.start = self.packed([variable.start for variable in free])
        self.low = self.packed([-math.inf if variable.low is None else variable.low for variable in free])
        self.high = self.packed([math.inf if variable.high is None else variable.high for variable in free])
        self.scales = self.packed([variable.scale or variable.guessed_scale for variable in free])
        priors = [study.priors.get(variable.name, (0.0, math.inf)) for variable in free]
        self.prior_mean, self.prior_weights = (
            self.packed([p[0] for p in priors]),
            1 / self.packed([p[1] for p in priors]),
        )
        self.has_tangents = all(variable.parameter is None for variable in free)
        with torch.no_grad():
            first = self.frames(self.start)
        pairs = zip(study.observations, first, strict=True)
        measured = [
            frame.where(frame < item.saturation, math.nan) if item.data is None else item.data for item, frame in pairs
        ]
        self._shapes, self._kept = [item.shape for item in first], [item.isfinite().flatten() for item in measured]
        self.data, self.counts = self._joined(measured), [int(kept.sum()) for kept in self._kept]
        require_memory(32.0 * len(self.data) * len(self.start), self.device, "the derivatives of these frames")

    def packed(self, parts: list[Tensor | float]) -> Tensor:
        """Return one value or an array for each free variable as one vector, [entry]."""
        pieces = [
            torch.as_tensor(part, dtype=torch.float64, device=self.device).expand(variable.start.shape).flatten()
            for variable, part in zip(self.free, parts, strict=True)
        ]
        return torch.cat([torch.zeros(0, dtype=torch.float64, device=self.device), *pieces])

    def unpacked(self, point: Tensor) -> dict[str, Tensor]:
        """Undo `packed`."""
        pieces = point.split([variable.start.numel() for variable in self.free])
        return {item.name: piece.view(item.start.shape) for item, piece in zip(self.free, pieces, strict=True)}

    def values_at(self, point: Tensor) -> list[Tensor]:
        """Return those of all the study's variables."""
        moved = self.unpacked(point)
        return [moved.get(item.name, value) for item, value in zip(self.study.variables, self.values, strict=True)]

    def frames(self, point: Tensor) -> list[Tensor]:
        """Return each observation as the model gives it, with the pixels that are ignored."""
        self.cases.set(self.values_at(point))
        found = {}
        for run, system in enumerate(self.systems):
            result = system()
            for observation, own in zip(self.study.observations, self.study.runs, strict=True):
                if own == run:
                    with pointing(system._provenance.origin, ("fit", *observation.place), observation.name):
                        found[observation.name] = observation.predicted(result, system)
        return [found[observation.name] for observation in self.study.observations]

    @torch.no_grad()
    def readings(self, point: Tensor, is_near: bool = False) -> Tensor:
        """Return the readings at a point. If it `is_near` the last, they keep its grids, and so do not jump."""
        with self._holding(is_near):
            return self._joined(self.frames(point))

    def noise(self) -> Noise:
        """Return that of the readings, with the cameras' values as they were last set."""
        parts = zip(self.study.observations, self.study.runs, self._shapes, strict=True)
        whole = Noise.joined(item.noise(self.systems[run], shape) for item, run, shape in parts)
        return Noise(*(part[torch.cat(self._kept)] for part in vars(whole).values()))

    def linearised(self, point: Tensor, entries: Tensor | None = None) -> Linearization:
        """Return the model about a point. If `entries` has the numbers of some, the others' derivatives are zero."""
        directions = torch.eye(len(point), dtype=torch.float64, device=self.device)
        directions = directions if entries is None else directions[entries]
        found = self._by_tangents(point, directions) if self.has_tangents else None
        readings, slopes = found or self._by_differences(point, directions)
        if not bool(readings.isfinite().all() and slopes.isfinite().all()):
            raise NumericalError("the model or its derivative is NaN. Give the variables a min and a max")
        self.cases.set(self.values_at(point))  # no tangent, and no end of a difference, may stay in the system
        return Linearization(
            point, readings, slopes.mT if entries is None else slopes.mT @ directions, self.noise(), point
        )

    def trusted(self, linear: Linearization) -> Linearization:
        """Check forward mode against one difference, since a plug-in may drop a derivative; else take differences."""
        if not self.has_tangents:
            return linear
        signs = 2.0 * torch.randint(2, linear.point.shape, generator=torch.Generator().manual_seed(0)) - 1
        change, step = self._difference(linear.point, _DIFFERENCE * self.scales * signs.to(linear.point))
        weights = linear.noise.weights(linear.readings, is_rough=True)
        missed, size = ((part * weights).norm() for part in (change - linear.jacobian @ step, change))
        self.has_tangents = bool(missed <= _AGREEMENT * size)
        return linear if self.has_tangents else self.linearised(linear.point)

    @property
    def tolerance(self) -> float | None:
        """That of the system's plan, if its grids are chosen."""
        with torch.no_grad():
            return self.systems[0]._planned()[1].tolerance

    def _joined(self, frames: list[Tensor]) -> Tensor:
        return torch.cat([frame.flatten()[kept] for frame, kept in zip(frames, self._kept, strict=True)])

    @contextmanager
    def _holding(self, is_held: bool) -> Iterator[None]:
        with ExitStack() as stack:
            for system in self.systems if is_held else ():
                stack.enter_context(system._plans.holding(system._plans.latest))
            yield

    def _by_tangents(self, point: Tensor, directions: Tensor) -> tuple[Tensor, Tensor] | None:
        def along(direction: Tensor) -> tuple[Tensor, ...]:
            return torch.func.jvp(lambda moved: self._joined(self.frames(moved)), (point,), (direction,))

        largest = max((plan.memory for system in self.systems for plan, _ in system._plans.plans.values()), default=1)
        together = max(int(min(_TANGENT_BYTES, free_memory(self.device) / 4) // max(largest, 1)), 1)
        try:
            # torch's forward mode loads code of its own that it has deprecated.
            with torch.no_grad(), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                parts = [torch.func.vmap(along)(some) for some in directions.split(together)]
        except (OptisysError, RuntimeError, TypeError):  # a loop, or a plug-in, that has no forward mode
            self.has_tangents = False
            return None
        return parts[0][0][0].clone(), torch.cat([slopes for _, slopes in parts])

    def _by_differences(self, point: Tensor, directions: Tensor) -> tuple[Tensor, Tensor]:
        try:
            with torch.enable_grad():  # so that the plan assumes no symmetry that a variable would break
                readings = self._joined(self.frames(point.clone().requires_grad_())).detach()
        except (OptisysError, RuntimeError, TypeError):
            readings = self.readings(point)
        pairs = (self._difference(point, _DIFFERENCE * self.scales * direction) for direction in directions)
        return readings, torch.stack([change / step.sum().clamp(min=1e-300) for change, step in pairs])

    def _difference(self, point: Tensor, step: Tensor) -> tuple[Tensor, Tensor]:
        """Return the change of the readings from one side of a point to the other, and the way between those."""
        ends = []
        for end in ((point + sign * step).clamp(self.low, self.high) for sign in (1, -1)):
            try:
                ends.append((self.readings(end, is_near=True), end))
            except OptisysError:  # past a limit of an argument
                ends.append((self.readings(point, is_near=True), point))
        return ends[0][0] - ends[1][0], ends[0][1] - ends[1][1]
