"""How a plan spends its tolerance: on tapers and roll-offs, and on the scattered light that it leaves out.

A hard edge scatters in every direction. It sends the power κ/f past the spatial frequency f, where its *strength* κ is
a line integral of the irradiance along it. So each edge has two cutoffs: a far one for light that goes straight on to a
window, and a near one for light that needs a second edge to get there.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from torch import Tensor

from optisys.fields.boxes import Box
from optisys.numerics.tensors import span
from optisys.planning.bench import Bench
from optisys.sampling import tuning
from optisys.sampling.polygons import Values, width

ScatterCutoff = Literal["fewest", "near", "weighed", "far", "beam", "power"]
"""Which scattered light a region holds. In ascending order: the least that an edge keeps; that which matters even after
a second edge has scattered it; that which a cut finds to matter; and that which would if all of it arrived. Apart from
those: that for a window which holds the beam, and that with all but a trace of the power."""


DEFAULT_TOLERANCE = 1e-3


def tolerance_of(bench: Bench) -> float:
    """Return the tolerance of a continuous bench. An edge's own can only tighten the system's."""
    asked = [link.edge.current_arguments().get("tolerance") for link in bench.links]
    return min(span(value)[0] for value in (bench.tolerance or DEFAULT_TOLERANCE, *asked) if value)


class EdgeStrength(NamedTuple):
    """κ along x and along y in W/m, and the power in W that passes the plane."""

    x: float
    y: float
    power: float


_UNLIT = EdgeStrength(0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Tail:
    """The weight of the light that one plane scatters along one axis, by all its ways to the windows.

    Attributes:
        frequencies: ascending cutoffs, in cycles/m.
        errors: the squared relative error that each would cause.
        known_to: the frequency past which the cut itself left light out.
        chance: if the plane has a pixel array: the squared error that unit power in each harmonic of its rows causes,
            by the ways that a plan leaves out.
    """

    frequencies: Values
    errors: Values
    known_to: float
    chance: Tensor | None = None

    def cutoff(self, squared_error: float) -> float:
        """Return the least frequency past which the light weighs no more than this; infinity if that is not known."""
        found = float(self.frequencies[np.argmax(self.errors <= squared_error)])
        return found if self.errors[-1] <= squared_error and found < self.known_to / 2 else math.inf


@dataclass(frozen=True)
class ScatterWeights:
    """The results of the line cuts along x and y: each plane's `Tail`s, and each window's share of the power."""

    tails: Mapping[str, tuple[Tail, Tail]]
    received: Mapping[str, float]


@dataclass(frozen=True)
class ErrorBudget:
    """The settings of one plan, and the evidence that they rest on.

    Attributes:
        level: 0 for the plan that should meet the tolerance. Each further one is finer.
        keeps_all_scatter: whether no scattered light is left out, so that the stops and windows alone bound it.
        strengths: by the name of each plane with edges; `None` for the survey that measures them, or if a cut
            stands in for that. Every edge then counts as evenly lit.
        faintest: the least power, in W, that a window's error is relative to.
        weights: if a cut has found them.
        darkness: the most by which a window is darker than the cuts say.
        widening: multiplies the scatter that windows hold.
        beam_cycles_limit, near_cycles_limit, far_cycles_limit: the most that each cutoff may be, so that the plan
            fits, in cycles across a plane's edges.
        windows: those of the detectors that are settled.
        finds_acceptance: whether a source shines into all directions, to find those that matter.
        lit_corners: the planes before traced steps whose light fills the corners of their windows.
    """

    tolerance: float
    max_loss: float
    level: int = 0
    keeps_all_scatter: bool = False
    strengths: Mapping[str, EdgeStrength] | None = None
    faintest: float = 0.0
    weights: ScatterWeights | None = None
    darkness: float = 1.0
    widening: float = 1.0
    beam_cycles_limit: float = math.inf
    near_cycles_limit: float = math.inf
    far_cycles_limit: float = math.inf
    windows: Mapping[str, Box] = field(default_factory=dict)
    finds_acceptance: bool = False
    lit_corners: frozenset[str] = frozenset()

    @property
    def error(self) -> float:
        """The relative error that one taper, roll-off or band-limited edge may cause. It falls tenfold per level."""
        return max(min(self.tolerance, 1e-2) * tuning.TAPER_SHARE / 10.0**self.level, 1e-13)

    @property
    def scatter_error(self) -> float:
        """The error that all the scattered light that is left out may cause."""
        return tuning.SCATTER_SHARE * self.tolerance

    @property
    def weighed_error(self) -> float:
        """The error that the light past one weighed cutoff may cause."""
        return tuning.WEIGHED_SHARE * self.tolerance

    @property
    def is_survey(self) -> bool:
        """Whether this is the coarse plan from which the strengths of the edges are learnt."""
        return self.strengths is None and self.weights is None and not self.keeps_all_scatter

    @property
    def trips(self) -> int:
        """How often light is followed round a loop."""
        return int(12 * 2**self.level)

    def scatter(
        self,
        name: str,
        axis: int,
        cutoff: ScatterCutoff,
        size: float,
        pixel: float,
        contrast: float = 0.0,
        is_tracked: bool = False,
        is_behind_edge: bool = True,
    ) -> float:
        """Return the frequency, in cycles/m, up to which a plane's edges scatter along an axis.

        Args:
            size: of the light there.
            pixel: the pitch of its pixels; infinite if it has none.
            contrast: for light that is followed back: the `edge_contrast` of the edges before.
            is_tracked: whether all the power that passes is needed.
            is_behind_edge: whether another edge may scatter light onto these.
        """
        beam, fewest = self._beam(name, axis, size, pixel), tuning.FEWEST_CYCLES / size
        weighed = max(self.weighed_cutoff(name, axis), fewest, beam * is_tracked)
        if cutoff == "power":
            return min(beam * max(self.max_loss / self.scatter_error, 1), math.inf if is_tracked else weighed)
        if cutoff == "beam":  # a complete plan may have measured no edge, and then takes each as evenly lit
            return max(
                beam, 2 / (math.pi**2 * self.max_loss * size) * (self.keeps_all_scatter and self.strengths is None)
            )
        if self.keeps_all_scatter:
            return self.far_cycles_limit / size
        if self.is_survey:
            return beam
        unseen = self._unseen_contrast * is_behind_edge
        far = 2**self.level * max(self._far(name, axis, size, unseen), fewest) if pixel == math.inf else math.inf
        far = max(far, beam)
        # Light that two edges scatter falls as the 3/2 power of the frequency between them.
        own = max(self.edge_contrast(name, axis, size), unseen)
        cycles = min(tuning.SECOND_SCATTER * ((contrast or own) / self.tolerance) ** (2 / 3), self.near_cycles_limit)
        near = max(0.5 / pixel + 2**self.level * (0.5 / pixel + max(cycles / size, fewest)), beam * is_tracked)
        found = {
            "fewest": max(2**self.level * fewest, beam * is_tracked),
            "near": min(near, weighed, math.inf if contrast else far),
            "weighed": weighed if weighed < math.inf or contrast else far,
            "far": max(far, weighed if weighed < math.inf else 0),
        }
        return min(found[cutoff], self.far_cycles_limit / size)

    @property
    def pairs(self) -> list[tuple[ScatterCutoff, ScatterCutoff]]:
        """The cutoffs of the light that is sent and of that which is accepted, whose overlaps a plan holds.

        Light that one edge alone sends to a window is kept whatever the cuts say, since they may miss a feature.
        """
        if self.weights is None or self.keeps_all_scatter:
            return [("near", "far"), ("far", "near")]
        return [("near", "weighed"), ("weighed", "near"), ("fewest", "far"), ("far", "fewest")]

    def weighed_cutoff(self, name: str, axis: int) -> float:
        """Return the frequency past which a cut found a plane's light to weigh too little; infinity with no cut."""
        if self.weights is None or name not in self.weights.tails:
            return math.inf
        tail, share = self.weights.tails[name][axis], self.weighed_error**2
        first, finer = (tail.cutoff(share / self.darkness / 4**level) for level in (0, self.level))
        return max(first * tuning.CUTOFF_GROWTH**self.level, finer)

    def weighs_all(self) -> bool:
        """Whether the cuts have found a cutoff for every plane with edges."""
        names = self.weights.tails if self.weights else ()
        return bool(names) and all(self.weighed_cutoff(name, axis) < math.inf for name in names for axis in range(2))

    def is_weightless(self, name: str, box: Box) -> bool:
        """Whether the cuts need of a plane's edges only a blur, a small part as wide as the light in this box."""
        return all(self.weighed_cutoff(name, axis) * width(box[axis]) < tuning.UNWEIGHED_CYCLES for axis in range(2))

    def edge_contrast(self, name: str, axis: int, size: float) -> float:
        """Return the amplitude on a plane's edges over its mean: 1 for an evenly illuminated slit."""
        if self.strengths is None:
            return 1.0
        strength = self._strength(name)
        return min(math.pi * math.sqrt(strength[axis] * size / strength.power), 3.0) if strength.power else 0.0

    def harmless_strength(self, size: float) -> float:
        """Return the κ, over the power in the windows, that even the fewest cycles serve."""
        return tuning.FEWEST_CYCLES / size * self.scatter_error**2 / (2 * len(self.strengths or " "))

    def _strength(self, name: str) -> EdgeStrength:
        return (self.strengths or {}).get(name, _UNLIT)

    @property
    def _unseen_contrast(self) -> float:
        """The contrast that a finer plan assumes of a rim, since light past the survey's cutoffs may fall on it."""
        return 1 / (2 * math.pi * tuning.FEWEST_CYCLES) if self.level and len(self.strengths or ()) > 1 else 0.0

    def _beam(self, name: str, axis: int, size: float, pixel: float) -> float:
        """Return the frequency within which all but `max_loss` of the power lies, whatever the pixels' values."""
        if self.strengths is None and not self.keeps_all_scatter:
            return 0.5 / pixel + tuning.FEWEST_CYCLES / size
        strength = self._strength(name)
        spread = self.widening * 2 * strength[axis] / (self.max_loss * strength.power) if strength.power else 0
        return min(0.5 / pixel + spread, max(self.beam_cycles_limit / size, 0.5 / pixel), self.far_cycles_limit / size)

    def _far(self, name: str, axis: int, size: float, least_contrast: float) -> float:
        """Return the frequency past which an edge's light could not matter, even if all of it arrived."""
        if self.strengths is None:
            return math.inf
        strength = self._strength(name)
        edge = max(strength[axis], (least_contrast / math.pi) ** 2 * strength.power / size)
        return edge / (self.faintest or math.inf) * tuning.FEWEST_CYCLES / (size * self.harmless_strength(size))
