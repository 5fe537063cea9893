"""Coupling into a fibre, or into any one mode."""

from typing import Annotated, Any

import torch
from pydantic import PlainValidator, WithJsonSchema
from torch import Tensor

from optisys.arguments.quantities import LengthPair, SizePair, split_pair, to_array
from optisys.contracts.trace import warn
from optisys.fields.field import Light
from optisys.numerics.arithmetic import ratio
from optisys.optimization.modes import as_light, as_source, mode_overlap
from optisys.runtime.errors import ArgumentError

from ..sources.beams import Gaussian
from .detector import Detector

_BRIGHTEST_RIM = 0.01  # of the peak; a Gaussian then loses 0.5 % of its power


def _to_mode(value: Any) -> Any:
    source = as_source(value)
    return value if isinstance(source, torch.nn.Module | Light) else to_array(value)


Mode = Annotated[
    Any,
    PlainValidator(_to_mode),
    WithJsonSchema({"description": "a source, or a complex array", "type": ["object", "array"]}),
]


class Fiber(Detector):
    """A single-mode fibre, or any one mode. The mode is taken over the grid, so the grid must hold it.

    It adds `coupling`, the share of the arriving power that is in the mode; `coupled_power` in W; and `efficiency`,
    that over the power of the sources.

    Args:
        waist: of a Gaussian mode: half the mode-field diameter.
        mode: in place of `waist`: a source such as `{type: hermite_gauss, waist: 5 um, m: 1}`, or a complex array.
        center: of the Gaussian mode, (x, y).
    """

    def __init__(self, waist: SizePair = None, mode: Mode = None, center: LengthPair = 0.0) -> None:
        super().__init__()
        if (waist is None) == (mode is None):
            raise ArgumentError("a fibre needs either a waist or a mode. Give one of them")
        if mode is not None and any(isinstance(middle, Tensor) or middle for middle in split_pair(center)):
            raise ArgumentError("center: it moves the mode of a waist. Give this mode a center of its own", "center")
        self.waist, self.mode, self.center = waist, mode, center

    def measure(self, field: Light, source_power: Tensor) -> dict[str, Tensor]:
        mode = Gaussian(self.waist, center=self.center) if self.mode is None else as_source(self.mode)
        if isinstance(mode, Gaussian):
            mode = as_light(mode, field)
            _warn_if_cut(mode)
        metrics = super().measure(field, source_power)
        coupled = field._mixture.total(mode_overlap(field, mode) * field.power())
        coupling, efficiency = ratio(coupled, metrics["power"]), ratio(coupled, source_power)
        return metrics | {"coupling": coupling, "coupled_power": coupled, "efficiency": efficiency}


def _warn_if_cut(mode: Light) -> None:
    irradiance = mode._transverse_irradiance().detach()
    rims = [irradiance.movedim(axis, 0)[[0, -1]].max() for axis in (-1, -2) if irradiance.shape[axis] > 1]
    if not irradiance.is_meta and any(rim > _BRIGHTEST_RIM * irradiance.max() for rim in rims):
        warn("the window cuts the fibre's mode, so the coupling comes out too high. Give the fibre a wider grid")
