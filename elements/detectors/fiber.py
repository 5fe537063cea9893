"""Coupling into a fibre, or into any one mode."""

from typing import Annotated, Any

import torch
from torch import Tensor

from optisys import Array, Element, Field, LengthPair
from optisys.plugin import ArgumentError, Kind, Light, constant, convert, fold_keys, ratio, split_pair, sums_modes, warn

from ..common.arguments import SizePair
from ..sources.beams import Gaussian
from .detector import Detector

_BRIGHTEST_RIM = 0.01  # of the peak; a Gaussian then loses 0.5 % of its power


def _as_source(mode: Any) -> Any:
    """Return the element that a mapping with a `type` stands for, and anything else as it is."""
    return convert(mode, Element) if isinstance(mode, dict) and "type" in fold_keys(mode) else mode


def _to_mode(value: Any) -> Any:
    return value if isinstance(_as_source(value), torch.nn.Module | Light) else convert(value, Array)


Mode = Annotated[Any, Kind(_to_mode, "a source, or a complex array", ("object", "array"), member_axes=2)]


class Fiber(Detector):
    """A single-mode fibre, or any one mode. The mode is taken over the grid, so the grid must hold it.

    It adds `coupling`, the fraction of the arriving power that is in the mode; `coupled_power` in W; and `efficiency`,
    that over the power of the sources.

    Args:
        waist: of a Gaussian mode: half the mode-field diameter.
        mode: in place of `waist`: a source such as `{type: hermite_gauss, waist: 5 um, m: 1}`, or a complex array.
        center: of the Gaussian mode, (x, y).
    """

    batched_arguments = ("waist", "center")

    def __init__(self, waist: SizePair = None, mode: Mode = None, center: LengthPair = 0.0) -> None:
        super().__init__()
        if (waist is None) == (mode is None):
            raise ArgumentError("a fibre needs either a waist or a mode. Give one of them")
        if mode is not None and any(isinstance(middle, Tensor) or middle for middle in split_pair(center)):
            raise ArgumentError("center: it moves the mode of a waist. Give this mode a center of its own", "center")
        self.waist, self.mode, self.center = waist, mode, center

    @sums_modes
    def measure(self, field: Light, source_power: Tensor) -> dict[str, Tensor]:
        mode = Gaussian(self.waist, center=self.center) if self.mode is None else _as_source(self.mode)
        if isinstance(mode, Gaussian):
            mode = mode(Field.zeros(field.layout.replace(batch_shape=())))
            _warn_if_cut(mode)
        metrics = super().measure(field, source_power)
        coupled = field.total(field.overlap(mode) * field.power())
        coupling, efficiency = ratio(coupled, metrics["power"]), ratio(coupled, source_power)
        return metrics | {"coupling": coupling, "coupled_power": coupled, "efficiency": efficiency}


def _warn_if_cut(mode: Light) -> None:
    irradiance = constant(mode.transverse_irradiance())
    rims = [irradiance.movedim(axis, 0)[[0, -1]].max() for axis in (-1, -2) if irradiance.shape[axis] > 1]
    if not irradiance.is_meta and any(rim > _BRIGHTEST_RIM * irradiance.max() for rim in rims):
        warn("the window cuts the fibre's mode, so the coupling comes out too high. Give the fibre a wider grid")
