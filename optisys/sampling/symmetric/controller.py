"""The controller of the symmetric bases: it plans a round or separable bench, or leaves it to Cartesian grids.

A plan that follows all the scattered light needs no trial. Where that light has no end or costs too much, what a second
edge scatters is cut off, and the plan is compared with a finer one.
"""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import torch

from optisys.execution.runner import Execution
from optisys.numerics.tensors import span
from optisys.planning.batches import members_of
from optisys.planning.bench import Bench
from optisys.planning.fingerprint import component_key
from optisys.planning.node_sampling import BenchSampling
from optisys.planning.validity import DARKNESS, Assumptions
from optisys.runtime.errors import OptisysError
from optisys.sampling import size_limits, tuning
from optisys.sampling.assumptions import DARK
from optisys.sampling.error_budget import ErrorBudget, tolerance_of
from optisys.sampling.grids import GridChoice
from optisys.sampling.phase_space_trace import PhaseSpaceTrace
from optisys.sampling.planes import Plane
from optisys.sampling.polygons import width
from optisys.sampling.shortfalls import SINGLE_PRECISION
from optisys.sampling.symmetric.footprints import Footprint, Probes
from optisys.sampling.symmetric.meridian import Unbounded, optical, reach, steepest
from optisys.sampling.symmetric.node_grids import assign_grids, seconds_of
from optisys.sampling.symmetric.profiles import LineProfile, RoundProfile
from optisys.sampling.symmetric.radial_grids import RadialGrids
from optisys.sampling.symmetric.rays import AxisRays
from optisys.sampling.symmetric.supports import Supports
from optisys.sampling.symmetric.survey import Survey, UnsuitedBasis
from optisys.sampling.symmetric.trials import SymmetricTrial
from optisys.sampling.symmetric.windows import Window, windows_of

_LEAST_TOLERANCE = 1e-9  # the transforms' phases have their round-off
_LIMIT = 1.4  # of the radius that the round before has found
_MOST_ROUNDS = 10
_LEAST_GROWTH = 1.3  # of the automatic windows' area, from one trial to the next


@dataclass(frozen=True)
class SymmetricState:
    """What the next plan needs of this one.

    Attributes:
        beam, near: the cycles to which scattered light is followed: for automatic windows, and past a second edge.
        windows: by name.
        probes, footprints: along the radius, or along each axis.
        edges: the key of each, for which its route was made.
    """

    beam: float
    near: float
    windows: dict[str, Window]
    probes: list[Probes]
    footprints: list[Footprint]
    edges: tuple[Hashable, ...]


@dataclass
class SymmetricCandidate:
    """A plan, with the time of its first run."""

    bench: Bench
    supports: list[Supports]
    windows: dict[Plane, Window]
    sampling: BenchSampling
    seconds: float

    @property
    def cycles(self) -> float:
        return self.supports[0].cycles

    @functools.cached_property
    def trial(self) -> SymmetricTrial:
        return SymmetricTrial(self.bench, self.sampling)


def choose_symmetric(
    bench: Bench,
    stages: list[list[Plane]],
    found: Survey,
    trained: frozenset[str],
    earlier: BenchSampling | None,
    is_outgrown: bool,
    trials: list[Execution] | None,
) -> BenchSampling | None:
    """Return the reduced grids of a bench, or `None` if Cartesian ones serve it better. See `choose_grids`."""
    for count in [1] * (found.origin is not None) + [2] * found.may_separate:
        before = earlier if earlier and earlier.routes and len(earlier.state.probes) == count else None
        with contextlib.suppress(UnsuitedBasis, Unbounded):
            controller = SymmetricController(bench, stages, found, count, trained)
            if before and not is_outgrown and (kept := controller.kept(before)):
                return kept
            candidate = controller.settle(before.state if before else None)
            if trials is not None and "trial" in vars(candidate) and candidate.trial.execution:
                trials.append(candidate.trial.execution)
            return candidate.sampling
    return None


def symmetric_errors(bench: Bench, stages: list[list[Plane]], found: Survey, plan: BenchSampling) -> dict[str, float]:
    """Return each detector's error against a plan that is a hundred times finer, and follows light farther."""
    state: SymmetricState = plan.state
    own, finer = (SymmetricController(bench, stages, found, len(state.probes), frozenset(), part) for part in (1, 0.01))
    windows = {plane: state.windows[plane.name] for plane in own.planes if plane.is_observed}
    for cycles in (4 * state.near, state.near):
        if truth := finer.candidate(windows, cycles):
            return SymmetricTrial(bench, plan).errors(truth.trial, own.floors(windows))
    return {}


class SymmetricController:
    """Plans one bench along its radius, or along a `count` of two axes. Its errors are a `part` of the usual ones."""

    def __init__(
        self,
        bench: Bench,
        stages: list[list[Plane]],
        found: Survey,
        count: int,
        trained: frozenset[str],
        part: float = 1,
    ) -> None:
        self.bench, self.stages, self.trained, self.tolerance = bench, stages, trained, tolerance_of(bench)
        self.planes = [plane for stage in stages for plane in stage]
        least = _LEAST_TOLERANCE if bench.dtype == torch.complex128 else 100 * SINGLE_PRECISION
        # Light that meets no edge is smooth, and carriers make its Cartesian grids small.
        if self.tolerance < least or not any(item.outlines for plane in self.planes for item in plane.continua):
            raise UnsuitedBasis
        kinds: list[Any] = [RoundProfile] if count == 1 else [functools.partial(LineProfile, axis=n) for n in range(2)]
        self.has_loop = any(plane.is_in_loop for plane in self.planes)
        error = part * tuning.SYMMETRIC_SHARE * self.tolerance
        error = max(tuning.LOOP_SHARE * error, tuning.SYMMETRIC_SHARE * least) if self.has_loop else error
        self.axes = [
            AxisRays(bench, {plane: kind(plane, bench, found) for plane in self.planes}, error) for kind in kinds
        ]
        self.members = members_of(bench)
        if not self.members:  # the plan says which shapes do not broadcast
            raise UnsuitedBasis

    def kept(self, earlier: BenchSampling) -> BenchSampling | None:
        """Return an earlier plan if it still holds, with new routes for the edges that have changed."""
        state: SymmetricState = earlier.state
        each = zip(state.footprints, self._footprints(state.probes), state.probes, strict=True)
        if not all(old.is_near(new, probes.room) for old, new, probes in each):
            return None
        edges = tuple(component_key(link.edge) for link in self.bench.links)
        routes = tuple(
            route if route is None or old == new else route.renewed(link.edge.propagator, link.edge.distance)
            for route, link, old, new in zip(earlier.routes, self.bench.links, state.edges, edges, strict=True)
        )
        if not all(route.is_served for route in routes if route):
            return None
        return dataclasses.replace(earlier, routes=routes, state=dataclasses.replace(state, edges=edges))

    def settle(self, earlier: SymmetricState | None) -> SymmetricCandidate:
        """Return a plan whose automatic windows hold their beams, and which meets the tolerance."""
        is_flat_top = any(plane.is_source and not plane.continua[0].extent for plane in self.planes)
        beam = tuning.FLAT_TOP_CYCLES / max(min(self.bench.max_loss, 0.5), 2 * self.tolerance) if is_flat_top else 1.0
        candidate, whole = self._first(beam := earlier.beam if earlier else beam)
        is_slow = not earlier and (self.has_loop or candidate.seconds > tuning.QUICK_SYMMETRIC_SECONDS)
        # Training runs a plan many times, so the quicker planning of this basis counts for nothing.
        orders = max(
            (
                node_sampling.edge_grid.shape[0]
                for node_sampling in candidate.sampling.node_samplings.values()
                if node_sampling.measured
            ),
            default=1,
        )
        is_slow |= bool(self.trained) and len(self.axes) == 1 and orders > tuning.FEW_ORDERS
        if is_slow and self._cartesian_seconds() < candidate.seconds:
            raise UnsuitedBasis
        loss, has_windows = 0.0, any(plane.holds_beam for plane in self.planes)
        seconds_left = max(tuning.WIDENING_SECONDS * self.members, 3 * candidate.seconds)
        for tries_left in reversed(range(3 * tuning.MOST_WIDENINGS if has_windows else 0)):
            if (loss := candidate.trial.worst_loss()) < 0.95 or not tries_left:
                break
            if (wider := self._wider(beam, self._widening(beam, loss), seconds_left)) is None:
                if loss >= 1 and candidate.seconds < tuning.QUICK_SYMMETRIC_SECONDS / 10:  # time is not what stops it
                    raise Unbounded
                break
            candidate, whole, beam = wider
            seconds_left -= candidate.seconds
        candidate = candidate if candidate is whole else self._refined(candidate, whole)
        probes, edges = [*map(Probes.of, candidate.supports)], [component_key(link.edge) for link in self.bench.links]
        windows = {plane.name: window for plane, window in candidate.windows.items()}
        state = SymmetricState(beam, candidate.cycles, windows, probes, self._footprints(probes), tuple(edges))
        candidate.sampling = dataclasses.replace(candidate.sampling, holds_beams=loss < 1, state=state)
        return candidate

    def windows(self, beam: float) -> dict[Plane, Window]:
        """Return the windows, of which the automatic ones hold what each edge scatters by some cycles."""
        nodes = self.bench.nodes.values()
        return windows_of(
            self.axes, beam, self.bench.weights is not None or any(n.element.count_modes() for n in nodes)
        )

    def candidate(self, windows: dict[Plane, Window], cycles: float) -> SymmetricCandidate | None:
        """Return the plan that follows twice scattered light for some cycles; `None` if that is too large."""
        try:
            supports = [self._supports(rays, windows, cycles) for rays in self.axes]
            if len(supports) > 1 and not self._separates(*supports):
                raise UnsuitedBasis
            sampling = assign_grids(self.bench, [RadialGrids(self.bench, item, windows) for item in supports], windows)
        except Unbounded:
            return None
        if (seconds := seconds_of(sampling, self.members)) > tuning.MOST_SYMMETRIC_SECONDS * self.members:
            return None
        return SymmetricCandidate(self.bench, supports, windows, sampling, seconds)

    def floors(self, windows: dict[Plane, Window]) -> dict[str, float]:
        """Return the part of the sources' power that each window's error is at least relative to."""
        beams, least = (
            [rays.beams(tuning.FEWEST_CYCLES) for rays in (self.axes[0], self.axes[-1])],
            self.axes[0].longest,
        )

        def part(plane: Plane, axis: int) -> float:
            return min(max(width(windows[plane].box[axis]), least) / (2 * reach(beams[axis][plane])), 1)

        return {plane.name: DARK * part(plane, 0) * part(plane, 1) for plane in windows}

    def _supports(self, rays: AxisRays, windows: dict[Plane, Window], cycles: float) -> Supports:
        wanted = {plane: window.radius(rays.planes[plane]) for plane, window in windows.items()}
        found = Supports(rays, wanted, cycles, None, self.trained)
        beams = rays.beams(0) if rays.has_lens else {}  # a zone far out may come to a focus in the window
        limits = {plane: _LIMIT * max(disc.radius, reach(beams.get(plane, []))) for plane, disc in found.discs.items()}
        for _ in range(_MOST_ROUNDS * rays.needs_limits):  # aberrations widen what ray matrices foresee
            found = Supports(rays, wanted, cycles, limits, self.trained)
            if not (outgrown := found.outgrown()):
                return found
            limits = limits | {plane: _LIMIT * found.discs[plane].radius for plane in outgrown}
        if rays.needs_limits:
            raise Unbounded
        return found

    def _separates(self, across: Supports, up: Supports) -> bool:
        """Exact free space is a product along x and y, but for a phase of about kz·sx²·sy²/4."""
        phase = 0.0
        for gap in (gap for gap in across.spectra if not gap.units.is_paraxial):
            x, y = (item.spectra[gap].needed / span(gap.link.index)[0] for item in (across, up))
            rate = math.tau * gap.units.index * across.spectra[gap].depth / across.rays.shortest
            phase += rate * (x * y) ** 2 / 4 / max(1 - x**2 - y**2, 1e-6) ** 1.5
        return phase < tuning.CROSS_SHARE * self.tolerance

    def _footprints(self, probes: list[Probes]) -> list[Footprint]:
        more = self.trained, self.members, self.bench.weights is None
        return [Footprint.of(self.bench, rays.planes, own, more) for rays, own in zip(self.axes, probes, strict=True)]

    def _first(self, beam: float) -> tuple[SymmetricCandidate, SymmetricCandidate | None]:
        """Return the plan to start from, and that with all the scattered light if there is one.

        In a lens, the steep rays between two rims take more terms than they are worth.
        """
        windows, rays = self.windows(beam), self.axes[0]
        has_rims = rays.has_lens and sum(len(own.edges) > 0 for own in rays.planes.values()) > 1
        whole = None if has_rims else self.candidate(windows, math.inf)
        is_enough = len(self.axes) > 1 or (whole and whole.seconds < tuning.COMPLETE_SECONDS * self.members)
        coarse = None if is_enough else self.candidate(windows, tuning.FIRST_NEAR_CYCLES)
        if first := coarse if coarse and not (whole and whole.seconds < 4 * coarse.seconds) else whole:
            return first, whole
        raise Unbounded

    def _widening(self, beam: float, loss: float) -> float:
        """Return the factor on a beam's cycles for which its loss calls, or more if that hardly moves a window."""

        def area(cycles: float) -> float:
            windows = (window for plane, window in self.windows(cycles).items() if plane.holds_beam)
            return sum(width(window.box[0]) * width(window.box[1]) for window in windows)

        factor, least = min(max(1.3 * loss, 2), 16), _LEAST_GROWTH * area(beam)
        return next(
            (factor * 2**count for count in range(_MOST_ROUNDS) if area(beam * factor * 2**count) > least), factor
        )

    def _wider(
        self, beam: float, factor: float, most: float
    ) -> tuple[SymmetricCandidate, SymmetricCandidate | None, float] | None:
        """Return `_first` for a beam that is wider by up to a factor, and that beam; `None` if it takes over `most`."""
        while factor >= 2:
            with contextlib.suppress(Unbounded):
                if (found := self._first(beam * factor))[0].seconds < most:
                    return *found, beam * factor
            factor /= 2.5
        return None

    def _refined(self, candidate: SymmetricCandidate, whole: SymmetricCandidate | None) -> SymmetricCandidate:
        """Return the first finer plan whose difference from the one before shows it to be right.

        Two plans also agree if both leave out the ray from one rim to another. So the second follows light as far as
        two fully lit rims would need, by the law that their waves' power falls as the cube of the cycles. Where one
        rim is imaged onto another, the error falls only as the cycles rise.
        """
        floors, (supports,) = self.floors(candidate.windows), candidate.supports
        darkness = max(candidate.trial.darkness(floors).values())
        accepted = max(
            2 * radius * optical(steepest(supports.discs[plane].light), plane.after) / supports.rays.longest
            for plane, radius in supports.wanted.items()
        )
        needed = tuning.SECOND_RIM * (not self.has_loop) * (max(accepted, 1) * darkness / self.tolerance**2) ** (1 / 3)
        for _ in range(2 * tuning.MOST_LEVELS):
            finer = self.candidate(candidate.windows, max(3 * candidate.cycles, needed))
            if whole and not (finer and 2 * finer.seconds < whole.seconds):
                return whole
            if finer is None:
                break
            gain = min(finer.cycles / candidate.cycles - 1, tuning.MOST_GAIN)
            errors = {name: error / gain for name, error in candidate.trial.errors(finer.trial, floors).items()}
            if max(errors.values()) <= tuning.AGREEMENT_SHARE / 2 * self.tolerance:
                figures = finer.trial.darkness(floors)
                most = {(name, DARKNESS): tuning.DARKNESS_MARGIN * max(value, 1.0) for name, value in figures.items()}
                errors = {name: max(error, finer.sampling.errors[name]) for name, error in errors.items()}
                finer.sampling = dataclasses.replace(
                    finer.sampling, errors=errors, assumptions=Assumptions(floors, most=most)
                )
                return finer
            candidate = finer
        raise Unbounded

    def _cartesian_seconds(self) -> float:
        """Return the time of a run on the Cartesian grids that leave out no scattered light."""
        budget = ErrorBudget(self.tolerance, min(self.bench.max_loss, 0.5), keeps_all_scatter=True)
        try:
            return size_limits.seconds(GridChoice(PhaseSpaceTrace(self.bench, self.stages, budget))) * self.members
        except OptisysError:
            return math.inf
