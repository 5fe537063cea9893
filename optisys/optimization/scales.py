"""Finding each variable's scale, so that no learning rate has to be given."""

import math

import torch
from torch import Tensor

from optisys.execution.propagation import propagate
from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.optimization.loss import Loss
from optisys.runtime.errors import OptisysError
from optisys.runtime.places import without_warnings

_MARKED_CHANGE = 0.3
_TRIALS = 6
_CAUTION = 0.01  # of the guess, at which a number starts if the grids are planned


@torch.no_grad()
def find_scales(loss: Loss) -> None:
    """Give each variable without a scale the change that alters the irradiance at the detectors by about a third."""
    problem = loss.problem
    for variable in (unscaled := [variable for variable in problem.variables if variable.scale is None]):
        variable.scale = variable.guessed_scale
    if not unscaled:
        return

    grids: dict[str, Grid] = {}

    def irradiance(moved: int | None, direction: Tensor | None) -> Tensor:
        values = [
            variable.value(
                direction if place == moved and direction is not None else variable.start.new_zeros(variable.shape)
            )
            for place, variable in enumerate(problem.variables)
        ]
        loss.cases.set(values)
        result = loss.cases.systems[0]()
        ends = [name for name in result if name in result.metrics] or list(result)[-1:]
        return torch.cat([on_first_grid(name, result[name]).transverse_irradiance().flatten() for name in ends])

    def on_first_grid(name: str, light: Light) -> Light:
        """A detector that chooses its window may choose another."""
        grid = grids.setdefault(name, light.grid.plain())
        with without_warnings():
            return light if light.grid == grid else propagate(light, 0.0, grid)

    start = irradiance(None, None)
    generator = torch.Generator().manual_seed(0)
    for place, variable in enumerate(problem.variables):
        if not any(variable is other for other in unscaled):
            continue
        direction = 2.0 * torch.randint(2, variable.shape, generator=generator).to(variable.start) - 1
        guess = scale = variable.guessed_scale
        # A single number that is not zero is never scaled past half of itself.
        size = float(variable.start.abs().max()) if variable.start.numel() <= 2 else 0.0
        largest, has_effect = min(variable.largest_scale, size / 2 or 1e4 * guess), False
        if size and loss.cases.systems[0]._plans.latest:  # a large change would need new grids, at a far greater cost
            variable.scale = scale = _CAUTION * guess
        below = None  # a scale that is too small, with its change
        for _ in range(_TRIALS):
            try:
                change = float((irradiance(place, direction) - start).norm() / start.norm())
            except OptisysError:
                change = 1e3
            has_effect = has_effect or change > 1e-7
            factor = 0.1 if not change < 2.5 * _MARKED_CHANGE else min(_MARKED_CHANGE / max(change, 1e-300), 30)
            if 0.5 < factor < 2 or (factor > 1 and scale >= largest):
                break
            if below and size and factor < 1 and change < 2:  # the change is taken as a power of the scale between
                part = math.log(_MARKED_CHANGE / below[1]) / math.log(change / below[1])
                scale = below[0] * (scale / below[0]) ** part
                break
            below = (scale, change) if factor > 1 and change else below
            variable.scale = scale = min(scale * (factor if variable.start.numel() <= 2 else factor**0.7), largest)
        variable.scale = scale if has_effect else guess
