"""Whether the window at the end of an edge suits its light: is it wide enough, and is it fine enough?"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from optisys.contracts.crossing import Crossing
from optisys.contracts.element import Element
from optisys.contracts.propagator import Propagator
from optisys.contracts.readings import Limit, Readings
from optisys.contracts.sensor import Sensor
from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.fields.layout import Layout
from optisys.fields.outlines import Box
from optisys.numerics.tensors import real, span
from optisys.planning.bench import Link
from optisys.runtime.units import format_si

_MOST_GAIN = 0.05
_MOST_ALIASED = 0.01


@dataclass(frozen=True)
class WindowChecks:
    """The checks that one edge gets.

    Attributes:
        max_loss: the fraction of the power that may miss the window, if that counts as a loss.
        keeps_power: whether more power on the window than was sent shows that it is too coarse.
        onward: the limit on light that goes on from the window, or the warning that none can.
    """

    max_loss: float | None = None
    keeps_power: bool = False
    onward: tuple[Limit | str, ...] = ()

    def take(self, propagator: Propagator, before: Light, after: Light, readings: Readings, *step: str) -> None:
        """Measure them on the light at the edge's two ends."""
        if before.device.type == "meta" or not (self.max_loss is not None or self.keeps_power or self.onward):
            readings.take(self.onward, before, *step)
            return
        with torch.no_grad():
            sent = propagator.behind_stop(before._map_samples(Tensor.detach))
        if self.max_loss is not None or self.keeps_power:
            readings.take(self._power_limits(sent, after.grid), after, *step)
        readings.take(self.onward, sent, *step)

    def _power_limits(self, sent: Light, window: Grid) -> Iterator[Limit]:
        found: list[Tensor] = []

        def kept(after: Light) -> Tensor:
            if not found:
                pairs = zip(sent.grid.axes, window.axes, strict=True)
                # Light that does not vary along an axis has a power per length.
                scale = math.prod(old.size / new.size for old, new in pairs if old.samples == 1)
                fraction = after._transverse_power() / sent._transverse_power()
                found.append((fraction if scale == 1 else fraction * scale).nan_to_num(1.0, 1.0))
            return found[0]

        if self.keeps_power:
            yield Limit("power received over power sent", kept, 1 + _MOST_GAIN, partial(_gain_warning, window))
        if self.max_loss is not None:
            warning = partial(_loss_warning, window, self.max_loss)
            yield Limit("power lost", lambda after: 1 - kept(after), self.max_loss, warning)


def plan_window(link: Link, source: Layout, crossing: Crossing, target: Element, goes_on: bool) -> WindowChecks:
    """Choose the checks of an edge. Light that `goes_on` from its window must be resolved there."""
    propagator, to = link.edge.propagator, crossing.target.grid
    is_free_space = propagator.lens_matrix() is None
    if (is_free_space and not crossing.moves) or source.grid.is_planned:
        return WindowChecks()
    pairs = list(zip(source.grid.axes, to.axes, strict=True))
    max_loss = span(link.max_loss if link.edge.max_loss is None else link.edge.max_loss)[1]
    is_no_loss = max_loss >= 1 or isinstance(target, Sensor) or _covers(to, target.opening_on(to))
    keeps_power = is_free_space and all((new.samples > 1 and new.even) or old.samples == 1 for old, new in pairs)
    onward: tuple[Limit | str, ...] = ()
    if goes_on and any(old.samples > new.samples == 1 for old, new in pairs):
        onward = (
            f"the window {to} is a line cut, and what leaves it would be taken as light that does not vary across "
            "the line. Give the cut an edge of its own from the plane before, and none out of it",
        )
    elif goes_on and to.even and (measure := propagator.aliasing_for(source, real(link.edge.distance, "cpu"), to)):
        onward = (Limit("power aliased", measure, _MOST_ALIASED, partial(_aliasing_warning, to)),)
    return WindowChecks(None if is_no_loss else max_loss, keeps_power, onward)


def _covers(grid: Grid, opening: Box | None) -> bool:
    """Whether a window holds all of an opening, so that light past the window would be blocked anyway."""
    return opening is not None and all(
        axis.samples == 1 or (axis.first - 0.51 * axis.pitch <= low and high <= axis.last + 0.51 * axis.pitch)
        for axis, (low, high) in zip(grid.axes, opening, strict=True)
    )


def _gain_warning(window: Grid, factor: float) -> str:
    return (
        f"the samples of {window} add up to {factor:.3g} times the power that was sent, so they do not "
        "resolve the light, and its power and width are wrong. Give this plane a finer grid"
    )


def _loss_warning(window: Grid, max_loss: float, loss: float) -> str:
    return (
        f"{100 * loss:.3g} % of the power is lost past the window of {' × '.join(map(format_si, window.size))}, and "
        f"max_loss is {max_loss:g}. Widen the grid that it lands on, or raise max_loss if the loss is meant"
    )


def _aliasing_warning(window: Grid, fraction: float) -> str:
    return (
        f"about {100 * fraction:.3g} % of the light that reaches {window} is too steep for that pitch: it is above the "
        "Nyquist frequency, and would leave in other directions. Give this plane a finer grid"
    )
