"""Trial runs of a symmetric plan: what misses its windows, how dark those are, and its error."""

import math
from collections.abc import Mapping

import torch
from torch import Tensor

from optisys.execution.polar import PolarLight
from optisys.execution.runner import Execution, announce_run, require_room
from optisys.fields.carriers import resampled
from optisys.fields.field import Light
from optisys.fields.polar.cross import CrossGrid
from optisys.fields.polar.grid import PolarGrid
from optisys.fields.polar.views import interpolated, on_cartesian
from optisys.numerics.arithmetic import ratio, squared_magnitude
from optisys.numerics.tensors import real, span
from optisys.planning.bench import Bench
from optisys.planning.node_sampling import BenchSampling
from optisys.planning.summary import make_plan
from optisys.runtime.places import withheld_warnings
from optisys.sampling.symmetric.survey import UnsuitedBasis


class SymmetricTrial:
    """One run of all the members of a batch, with no warning.

    Attributes:
        lights: on each observed node.
        arriving: all the power on its plane, or zero if no detector needs that.
        source_power: the power of the brightest source, for each member.
        execution: its light, unless a warning was withheld.
    """

    def __init__(self, bench: Bench, sampling: BenchSampling) -> None:
        self.node_samplings, bench = (
            {name: node_sampling for name, node_sampling in sampling.node_samplings.items() if node_sampling.shown},
            bench.sampled(sampling),
        )
        with withheld_warnings() as withheld:
            if (plan := make_plan(bench, {})).chunk:
                raise UnsuitedBasis
            require_room(plan, bench.device)
            announce_run(plan, "planning: a trial run")
            (execution := Execution(bench, plan, {})).advance(plan._program.stages)
        run, self.execution = execution.run, None if withheld else execution
        assert isinstance(run.continuous, PolarLight)
        self.source_power, self.lights = (
            run.brightest_source(),
            {name: run.light_behind(name) for name in self.node_samplings},
        )
        for name, node_sampling in self.node_samplings.items():
            if (
                isinstance(node_sampling.edge_grid, CrossGrid)
                and node_sampling.edge_grid.terms > 1
                and node_sampling.measured
            ):
                self.lights[name] = on_cartesian(self.lights[name], node_sampling.measured)
        self.arriving = {
            name: run.continuous.arriving(name) if node_sampling.tracks_power else real(0.0, bench.device)
            for name, node_sampling in self.node_samplings.items()
        }

    def worst_loss(self) -> float:
        """Return the most that misses a window which should hold the beam, over what may."""
        losses = [0.0]
        for name, most in (
            (name, node_sampling.most_lost)
            for name, node_sampling in self.node_samplings.items()
            if node_sampling.most_lost
        ):
            lost = ratio(
                self.arriving[name] - _power(self.lights[name]), self.arriving[name] + 1e-9 * self.source_power
            )
            losses.append(span(lost.nan_to_num(0.0))[1] / (most or 1))
        return max(losses)

    def darkness(self, floors: Mapping[str, float]) -> dict[str, float]:
        """Return the sources' power over that which each window's error is relative to, for the darkest member."""
        return {name: span(ratio(self.source_power, self._reference(name, floors)))[1] for name in self.lights}

    def errors(self, finer: "SymmetricTrial", floors: Mapping[str, float]) -> dict[str, float]:
        """Return each detector's relative L2 error against a finer run, or half that of its power if that is more."""
        found = {}
        for name, truth in finer.lights.items():
            light, reference = self.lights[name], finer._reference(name, floors)
            missed = _squared_difference(light, truth)
            field = ratio(truth.total(missed, keep_axes=True), reference).clamp(min=0).sqrt()
            power = ratio(
                (self.arriving[name] - finer.arriving[name]).abs() / 2, finer.arriving[name].maximum(reference)
            )
            found[name] = max(span(field.nan_to_num(math.inf))[1], span(power.nan_to_num(0.0))[1])
        return found

    def _reference(self, name: str, floors: Mapping[str, float]) -> Tensor:
        return torch.maximum(_power(self.lights[name]), floors[name] * self.source_power)


def _squared_difference(light: Light, truth: Light) -> Tensor:
    """Return its integral over the finer run's window. On two lines, the relative errors of both add."""

    def along(values: Tensor, own: PolarGrid, true_values: Tensor, grid: PolarGrid) -> Tensor:
        orders = interpolated(own.to_orders(values), own, len(grid.radii))(grid.radii)
        return grid.integrate(squared_magnitude(grid.from_orders(orders, own.orders) - true_values).sum(-3))

    own, grid = light.grid, truth.grid
    if isinstance(own, PolarGrid) and isinstance(grid, PolarGrid):
        return along(light.components(), own, truth.components(), grid)
    if not (isinstance(own, CrossGrid) and isinstance(grid, CrossGrid)):
        return grid.integrate(squared_magnitude(resampled(light, grid).components() - truth.components()).sum(-3))
    lines = zip(own.split(light.components()), own.lines, grid.split(truth.components()), grid.lines, strict=False)
    errors = [ratio(along(*item), item[3].integrate(squared_magnitude(item[2]).sum(-3))).sqrt() for item in lines]
    return (errors[0] + errors[1]) ** 2 * truth.power()


def _power(light: Light) -> Tensor:
    return light.total(light.power(), keep_axes=True).double()
