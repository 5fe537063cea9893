"""How far a plan follows weak light. A hard edge scatters in every direction, so that has to be cut somewhere.

An edge sends the power κ/f past the spatial frequency f, where κ is its *strength*, which a pilot run measures.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from optisys.fields.outlines import Box

Reach = Literal["window", "main", "power", "all"]
"""Which scattered light a region holds: that for a window which holds the beam; that which matters even after a second
edge has scattered it; that with all but a trace of the power; or all that matters."""

_PART_OF_TOLERANCE = 6  # for each taper, roll-off and drawing; little light comes near their worst case
_TAILS = 0.3  # the part of the tolerance for scattered light that is left out
_FEWEST_CYCLES = 4
_SECOND_SCATTER = 1.5


@dataclass(frozen=True)
class Effort:
    """The settings of one plan.

    Attributes:
        level: 0 for the plan that should meet the tolerance. Each further one follows light twice as far.
        is_complete: whether no scattered light is left out, so that the stops and windows alone bound it.
        strengths: κ along x and y in W/m, and the power in W, behind each plane with hard edges; `None` in a pilot run.
        faintest: the least power, in W, that a window's error is relative to.
        widening: multiplies the scatter that windows hold.
        most_window, most_main, most_all: the cycles across a plane's edges at which each reach is cut, to fit.
        windows: those of the detectors that are settled.
        finds_acceptance: whether a source shines into all directions, to find those that matter.
        cornered: the planes before traced steps whose light fills the corners of their windows.
    """

    tolerance: float
    max_loss: float
    level: int = 0
    is_complete: bool = False
    strengths: Mapping[str, tuple[float, float, float]] | None = None
    faintest: float = 0.0
    widening: float = 1.0
    most_window: float = math.inf
    most_main: float = math.inf
    most_all: float = math.inf
    windows: Mapping[str, Box] = field(default_factory=dict)
    finds_acceptance: bool = False
    cornered: frozenset[str] = frozenset()

    @property
    def error(self) -> float:
        """That which each single approximation may cause."""
        return max(min(self.tolerance, 1e-2) / _PART_OF_TOLERANCE / 10.0**self.level, 1e-13)

    @property
    def measures_edges(self) -> bool:
        """Whether this is the coarse plan from which the strengths of the edges are learnt."""
        return self.strengths is None and not self.is_complete

    @property
    def trips(self) -> int:
        """How often light is followed round a loop."""
        return int(12 * 2**self.level)

    @property
    def _unseen_contrast(self) -> float:
        """That which a finer plan assumes of a rim, since light from beyond the pilot run's reach may fall on it."""
        return 1 / (2 * math.pi * _FEWEST_CYCLES) if self.level and len(self.strengths or ()) > 1 else 0.0

    def scatter(
        self,
        name: str,
        axis: int,
        reach: Reach,
        size: float,
        pixel: float,
        contrast: float = 0.0,
        is_tracked: bool = False,
    ) -> float:
        """Return the frequency, in cycles/m, up to which a plane's edges scatter along an axis.

        Args:
            size: of the light there.
            pixel: the pitch of its pixels, which may take any values; infinite if it has none.
            contrast: for light that is followed back: the `edge_contrast` of the edges before.
            is_tracked: whether all the power that passes is needed.
        """
        orders, factor = 0.5 / pixel, 2.0**self.level
        if reach == "power":
            return self.scatter(name, axis, "window", size, pixel) * max(self.max_loss / (_TAILS * self.tolerance), 1)
        if self.is_complete and reach != "window":
            return math.inf
        if self.strengths is None:
            return orders + _FEWEST_CYCLES / size
        *strengths, power = self.strengths.get(name, (0.0, 0.0, 0.0))
        window = orders + self.widening * (2 * strengths[axis] / (self.max_loss * power) if power else 0)
        window = min(window, max(self.most_window / size, orders))
        own = max(self.edge_contrast(name, axis, size), self._unseen_contrast)
        strength = max(strengths[axis], (self._unseen_contrast / math.pi) ** 2 * power / size)
        tails = 2 * len(self.strengths) * strength / ((_TAILS * self.tolerance) ** 2 * (self.faintest or math.inf))
        everything = math.inf if orders else max(factor * max(tails, _FEWEST_CYCLES / size), window)
        if reach != "main":
            return min(window if reach == "window" else everything, self.most_all / size)
        # Light that two edges scatter falls as the 3/2 power of the frequency between them.
        cycles = _SECOND_SCATTER * ((contrast or own) / self.tolerance) ** (2 / 3)
        main = max(
            orders + factor * (orders + max(min(cycles, self.most_main), _FEWEST_CYCLES) / size), window * is_tracked
        )
        return min(main, math.inf if contrast else everything, self.most_all / size)

    def edge_contrast(self, name: str, axis: int, size: float) -> float:
        """Return the amplitude on a plane's edges over its mean: 1 for an evenly illuminated slit."""
        *strengths, power = (self.strengths or {}).get(name, (0.0, 0.0, 0.0))
        return min(math.pi * math.sqrt(strengths[axis] * size / power), 3.0) if power else 0.0
