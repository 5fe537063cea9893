"""Running a choice of grids for what it shows: how strong its edges are, and how far it is from a finer one."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from optisys.execution.runner import Execution, announce_run, require_room
from optisys.fields.boxes import common
from optisys.fields.carriers import resampled
from optisys.fields.field import Field, Light
from optisys.fields.grid import Axis, Grid
from optisys.fields.mixture import Mixture
from optisys.numerics.arithmetic import ratio, squared_magnitude
from optisys.numerics.tensors import span
from optisys.planning.batches import chunk_of, divisible_sources, with_modes
from optisys.planning.bench import Bench, Port
from optisys.planning.memory import longest_axis
from optisys.planning.node_sampling import BenchSampling
from optisys.planning.plan import Plan
from optisys.planning.summary import make_plan
from optisys.runtime.places import withheld_warnings
from optisys.sampling import tuning
from optisys.sampling.error_budget import EdgeStrength
from optisys.sampling.phase_space_trace import PhaseSpaceTrace
from optisys.sampling.planes import Plane, grid_box
from optisys.sampling.polygons import width

_MOST_POINTS = 401


@dataclass(frozen=True)
class TrialLight:
    """The light on one detector or plane. Powers are in watts, and summed over modes and wavelengths."""

    light: Light
    power: Tensor
    arriving: Tensor | None
    floor: float
    is_on_edge: bool
    checked: Callable[[Light], tuple[Tensor, Tensor]] | None = None

    @property
    def reference(self) -> float:
        """The least power that its error is relative to."""
        return max(span(self.power)[0], self.floor)


class Trial:
    """One run of a sampled bench, with no warning. Of a large batch it takes some `members`.

    Attributes:
        strengths: of the edges on each plane.
        source_power: the power of the brightest source.
        lit_corners: the planes that were taken to be round, but whose light fills their corners. If a first plan has
            one, its trial shows nothing else.
        seen: by the name of each detector and plane.
        figures: the greatest value of each that the plan makes assumptions about.
        batch: the length of the batch's longest axis, which the members lie along.
        execution: its light, if that was asked for and can stand for a run: of every member, with no warning withheld.
    """

    def __init__(
        self,
        tracing: PhaseSpaceTrace,
        sampling: BenchSampling,
        fed: Mapping[Port, Light],
        members: Callable[[int], list[int]],
        keeps_run: bool = False,
    ) -> None:
        whole = tracing.bench.sampled(sampling)
        with torch.no_grad(), withheld_warnings() as withheld:
            bench, fed, plan, self.batch = _some_members(whole, fed, members)
            require_room(plan, bench.device)
            announce_run(plan, "planning: a trial run", ". Smaller windows and a larger tolerance are quicker")
            execution = Execution(bench, plan, fed)
            self.run, self.sampling, self.execution = execution.run, sampling, None
            self.lit_corners = self._advance(execution, tracing, keeps_run)
            if self.lit_corners and not tracing.budget.level:
                return
            self.source_power = span(self.run.brightest_source())[1]
            continuous = self.run.continuous
            self.strengths = {
                name: EdgeStrength(*continuous.strongest_edges(name)) for name in sampling.assumptions.edges
            }
            if any(plane.feeds_rays for plane in tracing.planes) and not self.lit_corners:
                self.run.readings.report()  # light that rays cannot serve is refused now
            floors = sampling.assumptions.floors
            self.seen = {plane.name: self._seen(tracing, plane) for plane in tracing.planes if plane.name in floors}
            self.figures = {figure: span(value.nan_to_num(0.0))[1] for figure, value in self.run.figures().items()}
        self.execution = execution if keeps_run and bench is whole and not (withheld or plan.chunk) else None
        del self.run

    def _advance(self, execution: Execution, tracing: PhaseSpaceTrace, with_gradient: bool) -> set[str]:
        """Run the bench, and return the planes that are cornered. A first plan stops at one, since it is of no use."""
        lit_corners, planes = set[str](), {plane.name: plane for plane in filter(tracing.is_round, tracing.planes)}
        for stage in execution.plan._program.stages:
            with torch.set_grad_enabled(with_gradient):  # a plug-in may be trained through a tensor from outside
                execution.advance([stage])
            lit_corners |= {name for name in stage.nodes if name in planes and self._fills_corners(planes[name])}
            if lit_corners and not tracing.budget.level:
                break
        return lit_corners

    def _fills_corners(self, plane: Plane) -> bool:
        light = self.run.continuous.with_edges(plane.name, self.run.continuous.passages[plane.name].smooth[0])
        irradiance, grid = light.transverse_irradiance() * light.grid.taper(light.device) ** 2, light.grid
        places = zip(grid.coordinates(light.device), grid.center, grid.round_reach, strict=True)
        x, y = ((at - middle) / half for at, middle, half in places)
        parts = ((irradiance * (x**2 + y**2 > 1)).sum((-2, -1)), irradiance.sum((-2, -1)))
        return span(ratio(*map(light.total, parts)))[1] > (tuning.CORNER_SHARE * self.sampling.tolerance) ** 2

    def _seen(self, tracing: PhaseSpaceTrace, plane: Plane) -> TrialLight:
        light = self.run.light_behind(plane.name)
        if not plane.is_black_box:
            light = self.run.continuous.as_measured(plane.name, light)
        if any(item._has_cusp for item in plane.continua):
            light = light._changed(_continuous_metrics=light._continuous_metrics._replace(peak=None))
        power = light.total(light.power(), keep_axes=True)
        floor = self.sampling.assumptions.floors[plane.name] * self.source_power
        return TrialLight(
            light, power, light._continuous_metrics.arriving, floor, tracing.is_on_edge(plane), plane.last._checked
        )

    @property
    def faintest(self) -> float:
        """The least power that the error of a window is relative to."""
        return min((seen.reference for seen in self.seen.values()), default=0.0)

    def worst_loss(self) -> float:
        """Return the most that misses a window which should hold the beam, over what may."""
        losses = [0.0]
        for name, seen in self.seen.items():
            node_sampling = self.sampling.node_samplings.get(name)
            if node_sampling and node_sampling.most_lost and seen.arriving is not None:
                losses.append(
                    span(ratio(seen.arriving - seen.power, seen.arriving + seen.floor * 1e-5))[1]
                    / node_sampling.most_lost
                )
        return max(losses)

    def errors(self, finer: "Trial") -> dict[str, float]:
        """Return each detector's relative L2 error against a finer run, or half that of its power if that is more."""
        with torch.no_grad():
            return {
                name: self._error(name, seen, finer.seen[name])
                for name, seen in self.seen.items()
                if name in finer.seen
            }

    def _error(self, name: str, seen: TrialLight, truth: TrialLight) -> float:
        pairs = [(seen.power, truth.power), (seen.arriving, truth.arriving)]
        errors = [
            ratio((a - b).abs() / 2, b.clamp(min=truth.floor)) for a, b in pairs if a is not None and b is not None
        ]
        errors = [error.nan_to_num(0.0) for error in errors]  # light with no end has no whole power
        if (peak := seen.light._continuous_metrics.peak) is not None and (
            true_peak := truth.light._continuous_metrics.peak
        ) is not None:
            errors.append(ratio((peak - true_peak).abs() / 2, true_peak) * (truth.power > truth.floor))
        if truth.is_on_edge:
            return max(span(error)[1] for error in errors)
        if seen.checked:
            (found, _), (wanted, scales) = map(seen.checked, (seen.light, truth.light))
            errors.append(ratio((found - wanted).abs(), scales))
        node_sampling = self.sampling.node_samplings.get(name)
        is_view = (
            node_sampling is not None and node_sampling.shown is not None and node_sampling.shown == node_sampling.given
        )
        windows = [_thinned(node_sampling.shown)] if is_view and node_sampling and node_sampling.shown else []
        windows.append(_points(seen.light.grid) if seen.light.grid.is_planned else seen.light.grid)
        for window in windows:
            found, wanted = (_on(light, window) for light in (seen.light, truth.light))
            cell = math.prod(width(ends) for ends in grid_box(window)) / math.prod(window.shape)
            missed, power = (
                truth.light.total(squared_magnitude(part).sum((-3, -2, -1)).double() * cell, keep_axes=True)
                for part in (found - wanted, wanted)
            )
            errors.append(ratio(missed, power.clamp(min=truth.floor)).sqrt())
        return max(span(error.nan_to_num(1.0))[1] for error in errors)


def _some_members(
    bench: Bench, fed: Mapping[Port, Light], members: Callable[[int], list[int]]
) -> tuple[Bench, Mapping[Port, Light], Plan, int]:
    """Keep some members along the longest axis of a batch, and some modes of each source that has many."""
    for name in divisible_sources(bench):
        bench = with_modes(bench, name, torch.tensor(spread_over(bench.nodes[name].element.count_modes())))
    plan = make_plan(bench, fed)
    summed = Mixture.of(bench.wavelength, bench.weights, plan._program.has_modes).summed_axes
    axis, count = longest_axis(bench, plan._program, summed) or (0, 1)
    if len(chosen := members(count)) == count:
        return bench, fed, plan, count
    bench, fed = chunk_of(bench, fed, axis, torch.tensor(chosen))
    return bench, fed, make_plan(bench, fed, is_chunk=True), count


def spread_over(count: int) -> list[int]:
    """Return a few of this many members, from both ends and between."""
    return torch.linspace(0, count - 1, min(count, tuning.TRIAL_MEMBERS)).round().long().tolist()


def _on(light: Light, window: Grid) -> Tensor:
    """Return u or E at some points, [..., component, y, x]."""
    samples = light._electric()
    if light.grid == window:
        return samples
    scalar = Field.zeros(light.layout.replace(batch_shape=())).replace(samples.movedim(-3, 0))
    return resampled(scalar, window).components().squeeze(-3).movedim(0, -3)


def _points(grid: Grid) -> Grid:
    """Return points all over the part of a detector's window that its planned grid spans."""
    box = common([grid_box(grid), tuple(axis.band.window for axis in grid.axes)])  # type: ignore[list-item, union-attr]
    assert box is not None
    axes = []
    for ends, axis in zip(box, grid.axes, strict=True):
        count = min(max(math.ceil(width(ends) / axis.pitch), 9), _MOST_POINTS) | 1
        axes.append(Axis(count, max(width(ends), 1e-9 * axis.pitch) / count, sum(ends) / 2))
    return Grid.along(*axes)


def _thinned(view: Grid) -> Grid:
    axes = (
        axis if axis.samples <= _MOST_POINTS else Axis(_MOST_POINTS, axis.size / _MOST_POINTS, axis.center)
        for axis in view.axes
    )
    return Grid.along(*axes)
