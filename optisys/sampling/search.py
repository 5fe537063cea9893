"""The search for grids that meet a tolerance: measure the edges on a coarse plan, then refine until two plans agree."""

import dataclasses
import math
import time
from collections.abc import Mapping

import torch

from optisys.fields.field import Light
from optisys.fields.outlines import Singular
from optisys.numerics.tensors import span
from optisys.planning.bench import Bench, Port
from optisys.runtime.errors import ResourceError, SamplingError
from optisys.runtime.progress import QUIET_SECONDS, announce
from optisys.runtime.units import format_si
from optisys.sampling.budget import completed, fitted, is_cheap, is_cut_short, is_slow
from optisys.sampling.casting import cast
from optisys.sampling.effort import Effort
from optisys.sampling.grids import GridChoice
from optisys.sampling.pilot import Pilot
from optisys.sampling.planes import Plane, planes_of, upstream
from optisys.sampling.polygons import width

_AGREEMENT = 0.3  # of the tolerance, within which two plans must agree, since the finer one is not exact either
_BRIGHT = 0.02  # of the sources' power
_MOST_LEVELS = 3
_MOST_WIDENINGS = 4
_SINGLE_PRECISION = 3e-6


class _Cornered(Exception):
    """A pilot run has found light where the rays through a lens were left out."""


class Search:
    """Finds the grids of one bench.

    Attributes:
        given: the planes whose grids are the user's, which a finer plan does without.
        compared: each detector's error against the last finer plan, without the light that both leave out.
    """

    def __init__(self, bench: Bench, fed: Mapping[Port, Light], stages: list[list[Plane]], tolerance: float) -> None:
        self.bench, self.fed, self.stages, self.tolerance = bench, fed, stages, tolerance
        ungridded = planes_of(bench, fed, ignores_grids=True) if any(_gridded(stages)) else stages
        kept = {plane.name for plane in _gridded(ungridded)}
        self.given = [plane for plane in _gridded(stages) if plane.name not in kept]
        self.cornered, self.compared = frozenset[str](), dict[str, float]()
        self._start = time.monotonic()
        self.ungridded = ungridded if self.given else stages

    def converged(self) -> tuple[GridChoice, Pilot, dict[str, float] | None]:
        """Return the coarsest choice that a finer one agrees with, its run, and the errors that are known.

        There are no errors where the comparison would be slow and is not needed.
        """
        while True:
            try:
                return self._converged()
            except _Cornered:
                continue

    def _converged(self) -> tuple[GridChoice, Pilot, dict[str, float] | None]:
        choice, pilot = self._first()
        errors: dict[str, float] = {}
        if self._is_sure(choice, pilot) and not is_cheap(choice):
            return choice, pilot, None
        for _ in range(_MOST_LEVELS):
            finer = self.finer(self.informed(choice, pilot), 1)
            if finer is None:
                break
            errors = last = pilot.errors(finer[1])
            if max(errors.values(), default=0) <= _AGREEMENT * self.tolerance:
                break
            if is_cut_short(choice) and all(_left_out(choice, name, pilot) > 10 * errors[name] for name in errors):
                break  # a finer plan would leave the same light out
            choice = fitted(self.bench, self.stages, finer[0].tracing.effort, 1.5) if self.given else finer[0]
            pilot = self.run(choice) if self.given else finer[1]
            if self.given and max((errors := pilot.errors(finer[1])).values()) > 0.7 * max(last.values()):
                break
        self.compared = errors
        if is_cut_short(choice):
            errors = {name: max(errors.get(name, 0.0), _left_out(choice, name, pilot)) for name in pilot.seen}
        floor = _SINGLE_PRECISION if self.bench.dtype == torch.complex64 else 0.0
        return choice, pilot, {name: max(error, floor) for name, error in errors.items()}

    def finer(self, effort: Effort, levels: int) -> tuple[GridChoice, Pilot] | None:
        """Return a finer choice, with no grid of the user's, and its run; none if it does not fit."""
        try:
            choice = fitted(self.bench, self.ungridded, dataclasses.replace(effort, level=effort.level + levels), 1.5)
            return choice, self.run(choice)
        except (ResourceError, SamplingError):
            return None

    def run(self, choice: GridChoice) -> Pilot:
        if choice.grids and (is_slow(choice) or time.monotonic() - self._start > QUIET_SECONDS):
            name, grid = max(choice.grids.items(), key=lambda item: math.prod(item[1].shape))
            windows = (need.window for need in choice.tracing.needs.values() if need.window)
            widest = max((width(ends) for window in windows for ends in window), default=0.0)
            announce(
                f"planning: a trial run with {grid} at '{name}'. The widest detector's window is {format_si(widest)}; "
                "smaller windows and a larger tolerance are quicker"
            )
        try:
            pilot = Pilot(choice.tracing, cast(choice), self.fed)
        except ResourceError as error:
            raise ResourceError(
                f"{error}. The plan chose that grid: narrow the windows or the batch, or raise the tolerance"
            ) from None
        if pilot.cornered and not choice.tracing.effort.level:
            self.cornered |= pilot.cornered
            raise _Cornered
        return pilot

    def informed(self, choice: GridChoice, pilot: Pilot) -> Effort:
        """Return a choice's effort with its windows settled, and with what its run has shown."""
        strengths = _strongest(choice.tracing.effort, pilot)
        # Without the user's grids, a plane may end at another node.
        planes = [plane for stage in self.ungridded for plane in stage]
        strengths |= {plane.name: strengths[name] for plane in planes for name in plane.names if name in strengths}
        return dataclasses.replace(settled(choice), strengths=strengths, faintest=pilot.faintest)

    def shortfall(self, choice: GridChoice, name: str, error: float | None) -> str | None:
        """Return the warning for a detector whose error is past the tolerance, or is not known."""
        if error is None:
            return "the tolerance is not checked, as no finer plan fits in memory. Raise it, or give a smaller window"
        if error <= self.tolerance:
            return None
        before = list(upstream(_plane_of(choice, name)))
        given = [repr(plane.name) for plane in self.given if plane in before]
        probed = [
            repr(node)
            for plane in before
            for node, item in zip(plane.names, plane.continua, strict=True)
            if item.is_probed
        ]
        if self.bench.dtype == torch.complex64 and self.tolerance < 10 * _SINGLE_PRECISION:
            remedy = "Use complex128"
        elif given:
            remedy = f"Leave out the grid of {', '.join(given)}"
        elif choice.tracing.effort.most_all < math.inf:
            remedy = (
                "The light diffracted by hard edges needs too many samples. Give this node a smaller window, move it "
                "away from the edges"
            )
        elif probed:
            remedy = f"If {', '.join(probed)} has hard edges, give them as outlines in its continuum"
        else:
            remedy = "Finer grids converge slowly. Give this node a smaller window, or one that holds more of the light"
        reached = f"the tolerance of {self.tolerance:g} is not met: the error is about {error:.1g}"
        if (compared := self.compared.get(name, error)) < self.tolerance and is_cut_short(choice):
            reached = (
                f"the tolerance of {self.tolerance:g} may not be met: a finer plan agrees to {compared:.1g}, but the "
                f"error could be up to {error:.1g} if the light that both leave out reached this window"
            )
        return f"{reached}. {remedy}, or raise the tolerance"

    def _is_sure(self, choice: GridChoice, pilot: Pilot) -> bool:
        """Whether only tapers and roll-offs make errors, all of which are known to be small beside bright windows."""
        planes, continua = choice.tracing.planes, [item for plane in choice.tracing.planes for item in plane.continua]
        return (
            choice.tracing.effort.is_complete
            and (self.bench.dtype == torch.complex128 or self.tolerance > 100 * _SINGLE_PRECISION)
            and not any(
                plane.grid or plane.is_vector or plane.is_behind_plug_in or plane.feeds_rays for plane in planes
            )
            and all(item.is_local and not (item.is_probed or item.detail) for item in continua)
            and not any(isinstance(outline, Singular) for item in continua for outline in item.outlines)
            and all(span(seen.power)[0] > _BRIGHT * pilot.supplied for seen in pilot.seen.values())
        )

    def _first(self) -> tuple[GridChoice, Pilot]:
        """Measure the edges on a coarse plan, and widen the windows until they hold their beams."""
        choice = fitted(
            self.bench, self.stages, Effort(self.tolerance, min(self.bench.max_loss, 0.5), cornered=self.cornered)
        )
        tracing = choice.tracing
        edges, chooses = sum(map(tracing.is_hard, tracing.planes)), any(plane.holds_beam for plane in tracing.planes)
        if edges and not chooses and (whole := completed(choice)):
            return whole, self.run(whole)
        pilot, widening = self.run(choice), 1.0
        for _ in range(_MOST_WIDENINGS if pilot.strengths else 0):
            effort = dataclasses.replace(self.informed(choice, pilot), widening=widening, windows={})
            last, choice = choice, fitted(self.bench, self.stages, effort)
            choice = (completed(choice) if chooses and edges > 1 else None) or choice
            pilot = pilot if last.grids == choice.grids else self.run(choice)
            if pilot.worst_loss() < 0.95 or choice.tracing.effort.most_window < math.inf:
                break
            widening *= min(1.25 * pilot.worst_loss(), 4)
        return choice, pilot


def settled(choice: GridChoice) -> Effort:
    """Return a choice's effort with the windows that it chose."""
    tracing = choice.tracing
    chosen = {plane.name: need.window for plane, need in tracing.needs.items() if plane.holds_beam}
    return dataclasses.replace(tracing.effort, windows={name: window for name, window in chosen.items() if window})


def _gridded(stages: list[list[Plane]]) -> list[Plane]:
    return [plane for stage in stages for plane in stage if plane.grid and not plane.is_opaque]


def _plane_of(choice: GridChoice, name: str) -> Plane:
    return next(plane for plane in choice.tracing.planes if plane.name == name)


def _strongest(effort: Effort, pilot: Pilot) -> dict[str, tuple[float, float, float]]:
    """Return each edge's greatest strength so far. A plan that was cut short to fit may no longer reach a rim."""
    known = dict(effort.strengths or {})
    for name, (x, y, power) in pilot.strengths.items():
        before = known.get(name, (0.0, 0.0, 0.0))
        known[name] = max(x, before[0]), max(y, before[1]), power
    return known


def _left_out(choice: GridChoice, name: str, pilot: Pilot) -> float:
    """Return the error from scattered light that was cut short to fit, which a finer plan cuts short too."""
    tracing, seen = choice.tracing, pilot.seen[name]
    strengths = _strongest(tracing.effort, pilot)
    lost = sum(
        strengths[plane.name][axis] * width(tracing.edges[plane][axis]) / tracing.effort.most_all
        for plane in upstream(_plane_of(choice, name))
        for axis in range(2)
        if plane.name in strengths and not seen.is_on_edge
    )
    return min(math.sqrt(lost / max(span(seen.power)[0], seen.floor, 1e-300)), 1.0)
