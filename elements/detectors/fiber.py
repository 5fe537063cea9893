"""Coupling into a fibre, or into any one mode."""

import math
from typing import Annotated, Any

import torch
from torch import Tensor

from optisys import Array, Element, Field, LengthPair
from optisys.contracts.element import continuum_of
from optisys.fields.band_limited_edges import band_limit_outlines
from optisys.fields.boxes import common
from optisys.fields.carriers import resampled
from optisys.plugin import (
    ArgumentError,
    Continuum,
    Kind,
    Layout,
    Light,
    convert,
    fold_keys,
    ratio,
    real,
    span,
    split_pair,
    sums_modes,
    warn,
)

from ..common.arguments import SizePair, SlantPair
from ..sources.beams import Gaussian
from ..sources.source import Source
from .detector import Detector
from .windows import Window


def _as_source(mode: Any) -> Any:
    """Return the element that a mapping with a `type` stands for, and anything else as it is."""
    return convert(mode, Element) if isinstance(mode, dict) and "type" in fold_keys(mode) else mode


def _to_mode(value: Any) -> Any:
    return value if isinstance(_as_source(value), torch.nn.Module | Light) else convert(value, Array)


Mode = Annotated[Any, Kind(_to_mode, "a source, or a complex array", ("object", "array"), member_axes=2)]


class Fiber(Detector):
    """A detector that measures the coupling into a single-mode fibre, or into any one mode.

        η = |∫ m*·u dA|² / (∫|m|² dA · ∫|u|² dA)

    Here m is the mode and u the arriving field. To the metrics of `Detector` it adds `coupling`, which is η;
    `coupled_power` in W; and `efficiency`, the coupled power over the power of the sources. Reflection at the facet is
    not modelled. In a system with all its grids, this node's grid must hold the whole mode. With no grids, η carries
    the error of the field, so a perfect match may read a little above 1, within the tolerance.

    Args:
        waist: the 1/e² radius of a Gaussian mode in m, which is half the mode-field diameter; or a pair (x, y).
        mode: in place of `waist`, a source such as `{type: hermite_gauss, waist: 5 um, m: 1}`, or a `field_source` with
            an array and its pitch; or a complex array [y, x] on this node's grid.
        center: the position (x, y) of the Gaussian mode, in m.

    Example:
        >>> system = osy.System("1550 nm").add("beam", el.Gaussian("10 um")).add("fibre", el.Fiber(waist="5 um"))
        >>> system = system.connect("beam", "fibre")
        >>> coupling = system().metrics["fibre"]["coupling"]
        >>> print(f"{coupling:.3f}")  # (2·w₁·w₂ / (w₁² + w₂²))²
        0.640
    """

    batched_arguments = ("waist", "center")
    holds_free_space = True

    def __init__(
        self,
        waist: SizePair = None,
        mode: Mode = None,
        center: LengthPair = 0.0,
        window: Window = None,
        tilt: SlantPair = None,
    ) -> None:
        super().__init__(window, tilt)
        if (waist is None) == (mode is None):
            raise ArgumentError("a fibre needs either a waist or a mode. Give one of them")
        if mode is not None and any(isinstance(middle, Tensor) or middle for middle in split_pair(center)):
            raise ArgumentError("center: it applies only with a waist. Give the mode its own center", "center")
        self.waist, self.mode, self.center = waist, mode, center

    def continuum(self, layout: Layout) -> Continuum | None:
        source = self._source
        if layout.grid is None and not callable(source):
            raise ArgumentError(
                "mode: an array has no pitch, so the node needs a grid. Give it one, or give the mode as "
                "{type: field_source, values: ..., pitch: ...}",
                "mode",
            )
        if (mode := self._mode_continuum(layout)) is None:
            return Continuum(needs_power=True, is_shown=True) if layout.grid else None
        box: Any = common([part for outline in mode.outlines if (part := outline._box())])
        extent: Any = mode.extent or (lambda _: box)

        def spread(error: float) -> tuple[float, float]:
            sides = real(extent(error))
            slopes = mode.slope(sides[:1], sides[1:].mT) if mode.slope else (0.0, 0.0)
            halves = mode.spread(error) if mode.spread else (0.0, 0.0)
            x, y = (half + span(real(slope).abs())[1] / math.tau for half, slope in zip(halves, slopes, strict=True))
            return x, y

        parts: dict[str, Any] = {"spread": spread, "extent": extent, "window": self._window, "integrates": bool(box)}
        return Continuum(**parts, needs_power=True, is_shown=True)

    def _mode_continuum(self, layout: Layout) -> Continuum | None:
        """Return the mode apart from any grid, unless it has no end, or is an array that takes this node's."""
        source = self._source
        is_known = isinstance(source, Source) and getattr(source, "_pitch", 0) is not None and not source._finish()
        mode = continuum_of(source, layout.replace(grid=None)) if is_known and source.bounds() else None
        return mode if mode and (mode.extent or any(outline._box() for outline in mode.outlines)) else None

    def relative_metrics(self) -> tuple[str, ...]:
        return ("coupling",)

    @property
    def _source(self) -> Any:
        return Gaussian(self.waist, center=self.center) if self.mode is None else _as_source(self.mode)

    @sums_modes
    def measure(self, field: Light, source_power: Tensor) -> dict[str, Tensor]:
        mode, whole = self._source, field.uncropped()
        blank, held = Field.zeros(whole.layout.replace(batch_shape=())), real(1.0, whole.device)
        own = self._mode_continuum(blank.layout) if whole.grid.is_planned else None
        if own and own.smooth and any(outline._box() for outline in own.outlines):
            # The samples of its drawn edges give the exact overlap, but lack some of its power.
            smooth = own.smooth(blank)
            edges, passed = (
                band_limit_outlines(own.outlines, whole.grid, whole.device, squared) for squared in (False, True)
            )
            mode = smooth.times(edges)
            powers = mode.transverse_irradiance(), smooth.transverse_irradiance() * passed
            held = ratio(*map(whole.grid.integrate, powers))
        elif own is None and whole.grid.is_planned and field._continuous_metrics.view:
            whole = resampled(whole, field._continuous_metrics.view)
        elif isinstance(mode, Gaussian):
            mode = mode(blank)
            if mode._is_cut_by_window():
                warn("the window cuts the fibre's mode, so the coupling comes out too high. Widen it, or give no grids")
        metrics = super().measure(field, source_power)
        coupled = field.total(whole.overlap(mode) * held * whole.power())
        coupling, efficiency = ratio(coupled, field.arriving_power()), ratio(coupled, source_power)
        return metrics | {"coupling": coupling, "coupled_power": coupled, "efficiency": efficiency}
