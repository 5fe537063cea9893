"""Measuring in a run what its plan assumes: how dark the windows are, and how much light the edges scatter."""

import functools
import math
from collections.abc import Sequence

import torch
from torch import Tensor

from optisys.contracts.readings import Limit
from optisys.fields.boxes import box_of
from optisys.fields.grid import Grid
from optisys.fields.outlines import Cells, Outline, finite
from optisys.numerics.arithmetic import squared_magnitude
from optisys.planning.validity import MonitoredQuantity, pixel_spectrum
from optisys.runtime.cache import resident

OUTGROWS_PLAN = "light over what its plan allows"

_JUMP_IN_SAMPLES = 0.77  # the sum of the squared differences across a drawn edge of height 1
_FEWEST_LINES = 96  # that stand for all, where pixels put edges on every one


def edge_strengths(irradiance: Tensor, mask: Tensor, grid: Grid, has_pixels: bool) -> list[Tensor]:
    """Return κ along x and y in W/m, each [...], where κ/f is the power that a mask sends past the frequency f."""
    strengths = []
    for light, values, spacing in ((irradiance, mask, grid.pitch[1]), (irradiance.mT, mask.mT, grid.pitch[0])):
        stride = max(values.shape[-2] // _FEWEST_LINES, 1) if has_pixels else 1
        steps = values[..., ::stride, :].diff()
        jumps = (squared_magnitude(steps) if steps.is_complex() else steps.square()) * light[..., ::stride, 1:]
        strengths.append(jumps.sum((-2, -1)) * (stride * spacing / (2 * math.pi**2 * _JUMP_IN_SAMPLES)))
    return strengths


def left_out_orders(outlines: Sequence[Outline], grid: Grid, chances: Sequence[Tensor | None]) -> Tensor:
    """Return the squared error, [...], from the orders of a plane's pixel array that its plan leaves out."""
    arrays = [item.values for item in finite(outlines, box_of(grid)) if isinstance(item, Cells)]
    errors = [
        pixel_spectrum(values, axis).double() @ resident(chance, values.device)
        for axis, chance in enumerate(chances)
        for values in arrays
        if chance is not None and values.shape[-1 - axis] == len(chance)
    ]
    return functools.reduce(torch.add, errors) if errors else torch.zeros(())


def limit_on(figure: MonitoredQuantity, value: Tensor, most: float) -> Limit:
    """Return the check of one figure. A run that passes it is planned again, and warns only if that did not help."""

    def warning(excess: float) -> str:
        return (
            f"the tolerance may not be met, since {figure[1]} is {excess:.2g} times what the plan allows for some "
            "members of this batch. Run them in smaller batches of like members"
        )

    return Limit(OUTGROWS_PLAN, lambda _: (value / most).nan_to_num(0.0), 1.0, warning)
