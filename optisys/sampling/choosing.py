"""Choosing all the grids of a bench: trace the light, measure its edges, and check the result against a finer plan."""

import dataclasses
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import torch

from optisys.contracts.edge import Edge
from optisys.contracts.element import Passage
from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.numerics.tensors import span
from optisys.planning.bench import Bench, Link, Node, Port
from optisys.planning.roles import Sampling
from optisys.runtime.errors import ArgumentError, OptisysError, ResourceError
from optisys.runtime.memory import free_memory
from optisys.sampling.casting import cast
from optisys.sampling.effort import Effort
from optisys.sampling.grids import Framing, GridChoice
from optisys.sampling.pilot import Pilot
from optisys.sampling.planes import Plane, planes_of, upstream
from optisys.sampling.polygons import width
from optisys.sampling.tracing import Tracing

DEFAULT_TOLERANCE = 1e-3

_AGREEMENT = 0.4  # of the tolerance, within which two plans must agree, since the finer one is not exact either
_MOST_LEVELS = 3
_COMFORTABLE = 1000**2  # samples on a plane, past which twice-scattered light is followed only if that proves needed
_COMFORTABLE_CYCLES = 64
_WINDOW_CYCLES = (800, 400, 200, 100)
_MOST = 5000**2
_LONGEST = 16  # the most by which a long, thin grid counts as less than a square one
_BYTES_PER_SAMPLE = 400
_FEWEST_CYCLES = 24
_SINGLE_PRECISION = 3e-6


@dataclass(frozen=True)
class _State:
    outline: Hashable
    effort: Effort
    framings: dict[str, Framing]
    grids: dict[str, Grid]


def is_continuous(bench: Bench, fed: Mapping[Port, Light]) -> bool:
    """Whether a bench stands for the continuous system: it has a tolerance, or a node with no grid."""
    taking = {name for name, _ in fed if bench.nodes[name].takes_fed_grid}
    return bench.tolerance is not None or any(
        node.grid is None and name not in taking for name, node in bench.nodes.items()
    )


def with_inlets(bench: Bench, fed: Mapping[Port, Light]) -> dict[Port, Light]:
    """Put a plane with its own grid before each node that is fed a field, and return the fields by their new ports."""
    moved = {}
    for (name, port), light in fed.items():
        node, inlet = bench.nodes[name], f"{name}.fed {port}"
        bench.nodes[inlet] = Node(Passage(), light.grid, node.medium, node.owner, label="fed field")
        bench.hidden.add(inlet)
        bench.links.append(Link((inlet, "out"), (name, port), Edge(), None, light.index, bench.max_loss, node.owner))
        if node.takes_fed_grid:
            bench.nodes[name] = dataclasses.replace(node, grid=None, takes_fed_grid=False)
        moved[inlet, "in"] = light
    return moved


def choose_grids(bench: Bench, fed: Mapping[Port, Light], earlier: Sampling | None = None) -> Sampling:
    """Return the grids that meet the bench's tolerance. An `earlier` choice is kept if it still holds."""
    with torch.no_grad():
        stages = planes_of(bench, fed)
        _require_supported(stages)
        return _still_holding(bench, stages, earlier) or _Search(bench, fed, stages).sampling()


def measured_errors(bench: Bench, fed: Mapping[Port, Light], sampling: Sampling) -> dict[str, float]:
    """Return each detector's error against a plan that is two levels finer, or one if that does not fit."""
    with torch.no_grad():
        search = _Search(bench, fed, planes_of(bench, fed))
        effort = sampling.state.effort
        pilot = Pilot(Tracing(bench, search.stages, effort), sampling, fed)
        finer = search.finer(effort, 2) or search.finer(effort, 1)
        return pilot.errors(finer[1]) if finer else {}


class _Search:
    def __init__(self, bench: Bench, fed: Mapping[Port, Light], stages: list[list[Plane]]) -> None:
        self.bench, self.fed, self.stages = bench, fed, stages
        self.tolerance = _tolerance(bench)
        self.most = min(_MOST, free_memory(bench.device) / _BYTES_PER_SAMPLE)
        self.given = [plane for stage in stages for plane in stage if plane.grid and not plane.is_opaque]
        self.ungridded = planes_of(bench, fed, ignores_grids=True) if self.given else stages

    def sampling(self) -> Sampling:
        choice, pilot = self._first()
        errors: dict[str, float] = {}
        for _ in range(_MOST_LEVELS):
            finer = self.finer(self._updated(choice, pilot), 1)
            if finer is None:
                break
            errors = pilot.errors(finer[1])
            if max(errors.values(), default=0) <= _AGREEMENT * self.tolerance:
                break
            last, effort = errors, finer[0].tracing.effort
            choice = self._fitted(self.stages, effort) if self.given else finer[0]
            pilot = self._run(choice) if self.given else finer[1]
            if self.given and max((errors := pilot.errors(finer[1])).values()) > 0.7 * max(last.values()):
                break
        effort = self._updated(choice, pilot, keeps_strengths=True)
        errors = {
            name: max(errors.get(name, 0.0), self._left_out(choice, name, pilot))
            for name in pilot.seen
            if errors or effort.most_all < math.inf
        }
        floor = _SINGLE_PRECISION if self.bench.dtype == torch.complex64 else 0.0
        warnings = {
            name: (self._warning(choice, name, max(error, floor)),)
            for name, error in errors.items()
            if max(error, floor) > self.tolerance
        }
        if not errors:
            warnings = dict.fromkeys(
                pilot.seen,
                (
                    "a finer plan does not fit in memory, so the tolerance is not checked. Raise it, or give a smaller window",
                ),
            )
        state = _State(_outline(self.bench, self.stages), effort, choice.frames, choice.grids)
        holds = pilot.worst_loss() < 1
        return dataclasses.replace(cast(choice), errors=errors, warnings=warnings, holds_beams=holds, state=state)

    def finer(self, effort: Effort, levels: int) -> tuple[GridChoice, Pilot] | None:
        """Return a finer choice, with no grid of the user's, and its run."""
        try:
            choice = self._fitted(self.ungridded, dataclasses.replace(effort, level=effort.level + levels), 1.5)
            return choice, self._run(choice)
        except ResourceError:
            return None

    def _first(self) -> tuple[GridChoice, Pilot]:
        """Measure the edges on a coarse plan, and widen the windows until they hold their beams."""
        choice = self._fitted(self.stages, Effort(self.tolerance, min(self.bench.max_loss, 0.5)))
        pilot = self._run(choice)
        for attempt in range(5 if pilot.strengths else 0):
            if attempt and (pilot.worst_loss() < 0.95 or choice.tracing.effort.most_window < math.inf):
                break
            effort = self._updated(choice, pilot)
            widening = effort.widening * min(1.25 * pilot.worst_loss(), 4) if attempt else 1.0
            last, choice = choice, self._fitted(self.stages, dataclasses.replace(effort, widening=widening, windows={}))
            pilot = pilot if last.grids == choice.grids else self._run(choice)
        return choice, pilot

    def _updated(self, choice: GridChoice, pilot: Pilot, keeps_strengths: bool = False) -> Effort:
        tracing, known = choice.tracing, choice.tracing.effort.strengths or {}
        windows = {
            plane.name: need.window
            for plane, need in tracing.needs.items()
            if need.window and tracing.holds_beam(plane)
        }
        effort = dataclasses.replace(tracing.effort, windows=windows)
        strengths = {
            name: max(found, known.get(name, found), key=lambda item: item[0] + item[1])
            for name, found in pilot.strengths.items()
        }
        if self.given:  # without the user's grids, a plane may end at another node
            planes = [plane for stage in self.ungridded for plane in stage]
            strengths |= {plane.name: strengths[name] for plane in planes for name in plane.names if name in strengths}
        return effort if keeps_strengths else dataclasses.replace(effort, strengths=strengths, faintest=pilot.faintest)

    def _run(self, choice: GridChoice) -> Pilot:
        return Pilot(choice.tracing, cast(choice), self.fed)

    def _fitted(self, stages: list[list[Plane]], effort: Effort, room: float = 1.0) -> GridChoice:
        """Return the choice for an effort, with scattered light cut short where it would not fit."""

        def attempt(effort: Effort) -> tuple[GridChoice, float]:
            tracing = Tracing(self.bench, stages, effort)
            if effort.strengths is None:
                tracing.require_ends()
            choice = GridChoice(tracing)
            sizes = (max(math.prod(grid.shape), max(grid.shape) ** 2 / _LONGEST) for grid in choice.grids.values())
            return choice, max(sizes, default=0)

        def cut(name: str, cycles: float) -> tuple[GridChoice, float]:
            return attempt(dataclasses.replace(choice.tracing.effort, **{name: cycles}))  # type: ignore[arg-type]

        choice, size = attempt(effort)
        edges = sum(map(choice.tracing.is_hard, choice.tracing.planes))
        is_first = effort.level == 0 and effort.strengths
        if is_first and size > _COMFORTABLE and edges > 1:
            smaller = cut("most_main", min(effort.most_main, _COMFORTABLE_CYCLES))
            choice, size = smaller if smaller[1] < 0.5 * size else (choice, size)
        for cycles in _WINDOW_CYCLES if is_first and not effort.windows else ():
            if size > self.most / 4 and any(map(choice.tracing.holds_beam, choice.tracing.planes)):
                smaller = cut("most_window", cycles)
                choice, size = smaller if smaller[1] < 0.5 * size else (choice, size)
        cycles = min(choice.tracing.effort.most_all, math.sqrt(self.most) / 2)
        while size > room * self.most and edges and cycles > _FEWEST_CYCLES:
            choice, size = cut("most_all", cycles)
            cycles *= min(max(math.sqrt(room * self.most / size), 0.25), 0.8)
        if size > room * self.most:
            name, grid = max(choice.grids.items(), key=lambda item: math.prod(item[1].shape))
            raise ResourceError(
                f"node '{name}' would need a grid of {grid}, past the limit of {self.most:.2g} samples. "
                "Give the detectors smaller windows, or raise the tolerance"
            )
        return choice

    def _left_out(self, choice: GridChoice, name: str, pilot: Pilot) -> float:
        """Return the error from scattered light that was cut short to fit, which a finer plan cuts short too."""
        tracing, seen = choice.tracing, pilot.seen[name]
        if tracing.effort.most_all == math.inf or seen.is_on_edge:
            return 0.0
        plane = next(plane for plane in tracing.planes if plane.name == name)
        lost = sum(
            pilot.strengths[item.name][axis] * width(tracing.edges[item][axis]) / tracing.effort.most_all
            for item in upstream(plane)
            for axis in range(2)
            if item.name in pilot.strengths
        )
        return min(math.sqrt(lost / max(span(seen.power)[0], seen.floor, 1e-300)), 1.0)

    def _warning(self, choice: GridChoice, name: str, error: float) -> str:
        tracing = choice.tracing
        before = list(upstream(next(plane for plane in tracing.planes if plane.name == name)))
        given = [plane.name for plane in before if plane in self.given]
        probed = [
            key for plane in before for key, item in zip(plane.names, plane.continua, strict=True) if item.is_probed
        ]
        if self.bench.dtype == torch.complex64 and self.tolerance < 10 * _SINGLE_PRECISION:
            remedy = "Use complex128"
        elif given:
            remedy = f"Leave out the grid of {', '.join(map(repr, given[::-1]))}"
        elif tracing.effort.most_all < math.inf:
            remedy = "The light that hard edges scatter needs more samples than fit. Give it a smaller window, move it away from the edges"
        elif probed:
            remedy = f"If {', '.join(map(repr, probed))} has hard edges, give them as outlines in its continuum"
        else:
            remedy = "Finer plans converge slowly. Give it a smaller or a brighter window"
        return f"the tolerance of {self.tolerance:g} is not met: the error is about {error:.1g}. {remedy}, or raise the tolerance"


def _tolerance(bench: Bench) -> float:
    """An edge's own tolerance can only tighten the system's."""
    asked = [link.edge.current_arguments().get("tolerance") for link in bench.links]
    return min(span(value)[0] for value in (bench.tolerance or DEFAULT_TOLERANCE, *asked) if value)


def _outline(bench: Bench, stages: list[list[Plane]]) -> Hashable:
    planes = [plane for stage in stages for plane in stage]
    nodes = [(name, type(node.element), node.grid) for name, node in bench.nodes.items()]
    shapes = [
        (*plane.names, plane.is_vector, plane.last.window, *(len(item.outlines) for item in plane.continua))
        for plane in planes
    ]
    edges = [(link.start, link.end, type(link.edge.propagator), link.edge.formalism) for link in bench.links]
    return _tolerance(bench), bench.max_loss, bench.dtype, nodes, shapes, edges  # type: ignore[return-value]


def _still_holding(bench: Bench, stages: list[list[Plane]], earlier: Sampling | None) -> Sampling | None:
    if earlier is None or earlier.warnings or earlier.state.outline != _outline(bench, stages):
        return None
    state: _State = earlier.state
    if any(plane.grid and not plane.is_opaque for stage in stages for plane in stage):
        return None
    try:
        tracing = Tracing(bench, stages, state.effort)
        choice = GridChoice(tracing, state.framings)
    except (OptisysError, ZeroDivisionError):
        return None
    for plane in (plane for plane in tracing.planes if plane.grid is None):
        rates, grid, need = choice.rates[plane.name], state.grids[plane.name], tracing.needs[plane]
        is_fine = all(rate * pitch <= 1 for rate, pitch in zip(rates, grid.pitch, strict=True))
        beam = [(min(x for x, _ in part), max(x for x, _ in part)) for part in need.beam if part]
        is_held = not tracing.holds_beam(plane) or all(
            low <= first and last <= high and high - low < 1.3 * (last - first)
            for (low, high), (first, last) in zip(need.window or (), beam, strict=False)
        )
        is_same = all(tuple(tracing.drawn[name]) == earlier.roles[name].drawn for name in plane.names)
        if not (is_fine and is_held and is_same and choice.holds(plane, state.framings[plane.name])):
            return None
    return earlier


def _require_supported(stages: list[list[Plane]]) -> None:
    planes = [plane for stage in stages for plane in stage]
    flat = [plane.name for plane in planes if plane.is_opaque and plane.out_of and 1 in plane.leaves_on.samples]  # type: ignore[union-attr]
    if flat and any(plane.grid is None for plane in planes):
        raise ArgumentError(
            f"'{flat[0]}' has one sample along an axis, and a 1-D problem needs its grids. Give every node one, and no tolerance"
        )
    for plane in planes:
        indices = {
            span(value)
            for value in (*(layout.index for layout in plane.layouts), *(gap.link.index for gap in plane.out_of))
        }
        if plane.is_vector and plane.grid is None and len(indices) > 1:
            raise ArgumentError(
                f"node '{plane.name}': polarised light changes its medium here, which needs a grid. Give the node one"
            )
