"""Objectives: each turns a result into one unitless term of the loss."""

import math
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from optisys.arguments.quantities import to_array
from optisys.arguments.signatures import convert, fold_keys
from optisys.contracts.element import Element
from optisys.contracts.sensor import METRIC_UNITS, Sensor
from optisys.data.arrays import anchored
from optisys.execution.result import Result
from optisys.fields.field import Field, Light
from optisys.fields.grid import Grid
from optisys.files.system import System
from optisys.graph.focal_lengths import parameters_in
from optisys.optimization.addressed_values import as_numbers, numbers_at
from optisys.runtime.errors import ArgumentError, brief, suggest
from optisys.runtime.places import warn
from optisys.runtime.units import read_measure

_METRIC = re.compile(r"([^.]+(?:\.[^.]+)*?)\.(\w+)(?:\.([xyz])|\[([-\d,\s]{1,40})\])?")
_LIMIT_WIDTH, _LIMIT_SLOPE = 0.002, 10.0
_DEFAULT_DEPTH = 20.0  # dB below its start, at which a falling metric stops counting


@dataclass
class Objective(ABC):
    """The base of objectives. `reference` is the size of its value at the start, which makes its term unitless."""

    kind: str
    subject: Any
    options: dict[str, Any]
    weight: float
    scenarios: list[int] | None
    reference: float = 1.0

    @property
    def name(self) -> str:
        return f"{self.kind} {self.subject}"

    @abstractmethod
    def value(self, result: Result, system: System) -> Tensor | None:
        """Return what the user would read off; `None` if this scenario does not have it."""

    def term(self, value: Tensor, start: Tensor, result: Result, system: System) -> Tensor:
        """Return the term to minimise. `start` is this scenario's value before the first step."""
        return (value / self.reference).mean()

    def absence(self, system: System) -> str:
        """Say why no scenario has a value."""
        return "it is for no scenario"

    def option(self, key: str, system: System) -> Any:
        """Return an option, with the scenario's `$parameters` in it."""
        provenance = system._provenance
        return anchored(parameters_in(system).resolve(self.options[key]), provenance.folder)


class OnMetric(Objective):
    """`maximize`, `minimize`, or `target`, `above` and `below` with a `value`, which may be `relative` to the start."""

    def value(self, result: Result, system: System) -> Tensor | None:
        return self._pick(result.metrics, system)

    @classmethod
    def named(cls, name: str) -> "OnMetric":
        """Return one that only reads its metric."""
        return cls("target", name, {}, 1.0, None)

    def reading(self, result: Result, system: System) -> Tensor:
        """Return the value, which this result must have."""
        if (value := self.value(result, system)) is None:
            detector, metric = self.parts(system)[:2]
            raise ArgumentError(f"'{detector}' has no metric '{metric}'. {suggest(metric, result.metrics[detector])}")
        return value

    def term(self, value: Tensor, start: Tensor, result: Result, system: System) -> Tensor:
        detector, metric = self.parts(system)[:2]
        is_decibels = metric.endswith("_db")
        if self.kind in ("maximize", "minimize"):
            smooth = self._pick({detector: system[detector].smooth_metrics(result.metrics[detector])}, system)
            ratio = (value if smooth is None else smooth) / (10 if is_decibels else self.reference)
            if self.kind == "minimize" and is_decibels:  # else one case that falls without end would take every step
                floor = _decibels(self.option("floor", system)) if "floor" in self.options else start - _DEFAULT_DEPTH
                ratio = torch.logaddexp(ratio * math.log(10), floor.to(ratio.device) / 10 * math.log(10)) / math.log(10)
            elif "floor" in self.options:
                raise ArgumentError("a floor is for a metric in dB. Use 'below' or 'target' for this one")
            if self.kind == "maximize" and not is_decibels:  # a gain may be a thousandfold, so its logarithm counts
                ratio = torch.where(ratio > 1, 1 + ratio.clamp(min=1).log(), ratio)
            return -ratio.mean() if self.kind == "maximize" else ratio.mean()
        goal = self.quantity(self.option("value", system), system).to(value.device)
        goal = goal * start if self.options.get("relative") else goal
        if goal.shape != value.shape[value.ndim - goal.ndim :]:
            raise ArgumentError(f"its value has the shape {tuple(goal.shape)}, but the metric has {tuple(value.shape)}")
        excess = (value - goal) / (10 if is_decibels else float(goal.abs().mean()) or self.reference)
        if self.kind == "target":
            return (2 * (torch.sqrt(1 + excess**2) - 1)).mean()  # the square, but no steeper than linear far off
        violation = excess if self.kind == "below" else -excess
        return _LIMIT_SLOPE * _LIMIT_WIDTH * torch.nn.functional.softplus(violation / _LIMIT_WIDTH + 1).mean()

    def quantity(self, given: Any, system: System, name: str = "value") -> Tensor:
        """Read a value of the metric, whose unit must suit it."""
        if (metric := self.parts(system)[1]).endswith("_db"):
            return _decibels(given)
        goal, unit = as_numbers(given, name), None if self.options.get("relative") else METRIC_UNITS.get(metric)
        if goal.dimension and unit in ("m", "W") and goal.dimension != read_measure(f"1 {unit}").dimension:
            raise ArgumentError(f"'{metric}' is in {unit}, but its {name} is {brief(given)}. Check the unit")
        return goal.values

    def parts(self, system: System) -> tuple[str, ...]:
        """Return the detector, the metric, and the axis or the index within it."""
        match = _METRIC.fullmatch(str(parameters_in(system).resolve(self.subject)).strip())
        if match is None:
            raise ArgumentError("expected detector.metric, with an optional .x, .y or [index]")
        if match[1] not in system or not isinstance(system[match[1]], Sensor):
            raise ArgumentError(f"there is no detector '{match[1]}'. {suggest(match[1], system._detectors())}")
        return match.groups()

    def _pick(self, metrics: dict[str, dict[str, Tensor]], system: System) -> Tensor | None:
        detector, metric, axis, index = self.parts(system)
        value = metrics[detector].get(metric)
        if value is None or not (axis or index):
            return value
        try:
            return value[..., "xyz".index(axis)] if axis else value[tuple(map(int, index.split(",")))]
        except (IndexError, ValueError):
            raise ArgumentError(f"the metric has the shape {tuple(value.shape)}, and no such entry") from None

    def absence(self, system: System) -> str:
        detector, metric = self.parts(system)[:2]
        return f"no scenario has the metric '{metric}'. {suggest(metric, system().metrics[detector])}"


class Match(Objective):
    """`match`: the squared distance between the shape of a node's irradiance and a `picture`, from 0 to 2."""

    def value(self, result: Result, system: System) -> Tensor:
        light = result[self.subject]
        picture = _resampled_picture(to_array(self.option("picture", system)), light.grid).to(light.device)
        found, wanted = (
            part / part.square().sum((-2, -1), keepdim=True).sqrt()
            for part in (light.total(light.irradiance(), 2), picture)
        )
        return (found - wanted).square().sum((-2, -1))


class Overlap(Objective):
    """`overlap`: the fraction of a node's power that is in a `mode`, a source or a complex array. It is maximised.

    With no grids that is all the power that arrives, whatever the window.
    """

    def value(self, result: Result, system: System) -> Tensor:
        light, mode = result[self.subject], self.option("mode", system)
        mode = convert(mode, Element) if isinstance(mode, dict) and "type" in fold_keys(mode) else mode
        overlap, power = light.overlap(mode), light._transverse_power()
        held = (
            1.0 if light._continuous_metrics.arriving is None else light.total(light.power()) / light.arriving_power()
        )
        if isinstance(mode, Element) and light._continuous_metrics.arriving is not None:
            _warn_if_cut(mode(Field.zeros(light.layout.replace(batch_shape=()))), self.subject)
        return held * light.total(overlap * power) / light.total(power)  # type: ignore[no-any-return]

    def term(self, value: Tensor, start: Tensor, result: Result, system: System) -> Tensor:
        return 1 - value.mean()


def _warn_if_cut(mode: Light, node: str) -> None:
    if mode._is_cut_by_window():
        warn(f"the window of '{node}' cuts the mode, so its overlap is wrong. Widen the window")


class Smooth(Objective):
    """`smooth`: the mean of 1 − cos of the steps between neighbouring cells of a phase, so that 2π costs nothing."""

    def value(self, result: Result, system: System) -> Tensor:
        phase = numbers_at(system, self.subject).values
        if phase.ndim < 2 or phase.is_complex():
            raise ArgumentError("expected the address of a real array [y, x]")
        return 1 - torch.cat([phase.diff(dim=axis).flatten() for axis in (-1, -2)]).cos().mean()

    def term(self, value: Tensor, start: Tensor, result: Result, system: System) -> Tensor:
        return value


class Call(Objective):
    """A Python function of the result, to minimise."""

    @property
    def name(self) -> str:
        return f"call {getattr(self.subject, '__name__', type(self.subject).__name__).strip('<>')}"

    def value(self, result: Result, system: System) -> Tensor:
        loss = self.subject(result)
        if not isinstance(loss, Tensor) or loss.is_complex():
            raise ArgumentError(
                f"it must return a real tensor that is computed from the result, but gave {brief(loss)}"
            )
        return loss.double().mean()


def _resampled_picture(picture: Tensor, grid: Grid) -> Tensor:
    """Return a real picture, [..., y, x], stretched over a grid's whole window."""
    if picture.is_complex() or picture.ndim < 2 or not bool(picture.any()):
        raise ArgumentError(f"expected a real picture [y, x] with some light in it, but got {brief(picture)}")
    if picture.shape[-2:] == grid.shape:
        return picture.double()
    planes = picture.double().reshape(-1, 1, *picture.shape[-2:])
    stretched = torch.nn.functional.interpolate(planes, grid.shape, mode="bilinear", antialias=True)
    return stretched.view(*picture.shape[:-2], *grid.shape)


def _decibels(value: Any) -> Tensor:
    return as_numbers(value.lower().removesuffix("db") if isinstance(value, str) else value, "a level in dB").values
