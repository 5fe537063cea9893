"""The loss of a problem and its gradient, over all scenarios and ranks."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from optisys.arguments import expressions
from optisys.contracts.element import Element
from optisys.contracts.propagator import Propagator
from optisys.data.arrays import relative_to
from optisys.documents.addresses import variant
from optisys.execution.result import Result
from optisys.files.building import pointing
from optisys.graph.system import System
from optisys.optimization.problem import Problem
from optisys.optimization.sharing import SharedLight
from optisys.runtime.errors import ArgumentError, NumericalError, OptisysError
from optisys.runtime.ranks import Ranks

_SOFTNESS = 0.01  # the worst case is a smooth maximum, over losses that differ by about this much

Readings = dict[tuple[int, int], Tensor]
"""The value of each objective in each scenario, by their numbers."""
Numbers = dict[tuple[int, int], float]


@dataclass
class Evaluation:
    """The loss at some values of the variables, with its gradient for each; `None` for one that it does not use."""

    loss: float
    readings: Readings
    gradients: list[Tensor | None] = field(default_factory=list)


class Loss:
    """Evaluates a problem. `calibrate` must come first."""

    def __init__(self, problem: Problem, ranks: Ranks) -> None:
        self.problem, self.ranks = problem, ranks
        self.mine = range(ranks.rank, len(problem.scenarios), ranks.count)
        self.starts: Readings = {}
        self._gradients: list[Tensor | None] = []
        moved = {id(variable.parameter) for variable in problem.variables if variable.parameter is not None}
        self._holders = [
            module
            for module in problem.system.modules()
            if isinstance(module, Element | Propagator)
            and moved & set(map(id, expressions.leaves(module._arguments())))
        ]

    def system_at(self, values: list[Tensor]) -> System:
        """Return the system with these values of the variables. `Parameter`s are set in place."""
        overrides = {}
        for variable, value in zip(self.problem.variables, values, strict=True):
            if variable.parameter is None:
                overrides[variable.name] = variable.numbers.replaced(value)
            else:
                with torch.no_grad():
                    variable.parameter.copy_(value)
        for component in self._holders:
            component._rebuilt()  # refuses a value that the argument cannot take, as an override would
        return variant(self.problem.system, overrides) if overrides else self.problem.system

    @torch.no_grad()
    def survey(self) -> Readings:
        """Return the objectives' values for the system as it is."""

        def read() -> Readings:
            systems = [self.problem.scenarios[number].apply(self.problem.system) for number in self.mine]
            shared, readings = SharedLight(systems or [self.problem.system]), Readings()
            for number, system in zip(self.mine, systems, strict=True):
                readings |= _detached(self._read(number, shared.finish(system), system))
            return readings

        return {key: value for part in self._together(read) for key, value in part.items()}

    def calibrate(self) -> None:
        """Read each objective at the start, which sets its scale. Refuse one that no scenario has."""
        self.starts = self.survey()
        for place, objective in enumerate(self.problem.objectives):
            sizes = [float(value.abs().mean()) for (_, other), value in sorted(self.starts.items()) if other == place]
            with self._about(place):
                if not sizes:
                    raise ArgumentError(objective.absence(self.problem.scenarios[0].apply(self.problem.system)))
            objective.reference = sum(sizes) / len(sizes) or 1.0

    def __call__(self, values: list[Tensor]) -> Evaluation:
        shares, loss = self._worst_case(values) if self.problem.combine == "worst" else (None, None)
        parts = self._together(lambda: self._my_share(values, shares))
        terms = {key: term for part in parts for key, term in part[0].items()}
        if loss is None:
            loss = math.fsum(terms.values()) / len(self.problem.scenarios)
        gradients: list[Tensor | None] = []
        for place, (value, gradient) in enumerate(zip(values, self._gradients, strict=True)):
            mine = torch.zeros_like(value) if gradient is None else gradient.resolve_conj().to(value)
            gradients.append(self.ranks.total(mine) if any(part[2][place] for part in parts) else None)
        for variable, gradient in zip(self.problem.variables, gradients, strict=True):
            if gradient is not None and not bool(gradient.isfinite().all()):
                raise NumericalError(
                    f"the gradient of '{variable.name}' is NaN, though the light and the loss are finite"
                )
        return Evaluation(loss, {key: value for part in parts for key, value in part[1].items()}, gradients)

    @torch.no_grad()
    def _worst_case(self, values: list[Tensor]) -> tuple[Numbers, float]:
        """Return each term's share of the gradient, and the sum of each objective's smooth maximum over its scenarios.

        This takes a pass of its own, so that the gradient can still be taken one scenario at a time.
        """
        parts = self._together(lambda: self._my_share(values, None))
        terms = {key: term for part in parts for key, term in part[0].items()}
        shares, loss = Numbers(), 0.0
        for place in range(len(self.problem.objectives)):
            keys = sorted(key for key in terms if key[1] == place)
            scaled = torch.tensor([terms[key] for key in keys], dtype=torch.float64) / _SOFTNESS
            shares |= dict(zip(keys, scaled.softmax(0).tolist(), strict=True))
            loss += _SOFTNESS * float(scaled.logsumexp(0))
        return shares, loss

    def _my_share(self, values: list[Tensor], shares: Numbers | None) -> tuple[Numbers, Readings, list[bool]]:
        """Return this rank's terms, readings, and the variables that it used. `_gradients` gets its gradient."""
        variables, device = self.problem.variables, self.problem.system.device
        leaves = [
            (value.detach().to(device) if value.ndim > 1 else value.detach()).requires_grad_() for value in values
        ]
        trial = self.system_at(leaves)
        leaves = [
            leaf if item.parameter is None else item.parameter for item, leaf in zip(variables, leaves, strict=True)
        ]
        systems = [self.problem.scenarios[number].apply(trial) for number in self.mine]
        shared = SharedLight(systems or [trial])
        totals: list[Tensor | None] = [None] * (len(leaves) + len(shared.leaves))
        numbers, readings = Numbers(), Readings()
        for number, system in zip(self.mine, systems, strict=True):
            terms, found = self._terms(number, shared.finish(system), system)
            readings |= _detached(found)
            numbers |= {key: float(term.detach()) for key, term in terms.items()}
            weighted = [
                term * (shares[key] if shares else 1 / len(self.problem.scenarios)) for key, term in terms.items()
            ]
            totals = _added(totals, _gradients([sum(weighted, torch.zeros(()))], [*leaves, *shared.leaves]))
            del terms, found, weighted
        used = [
            (output, total)
            for output, total in zip(shared.outputs, totals[len(leaves) :], strict=True)
            if total is not None
        ]
        through_shared = _gradients([output for output, _ in used], leaves, [total for _, total in used])
        self._gradients = _added(totals[: len(leaves)], through_shared)
        return numbers, readings, [gradient is not None for gradient in self._gradients]

    def _terms(self, number: int, result: Result, system: System) -> tuple[Readings, Readings]:
        readings = self._read(number, result, system)
        terms = Readings()
        for (_, place), value in readings.items():
            objective, start = self.problem.objectives[place], self.starts.get((number, place), value.detach())
            with self._about(place):
                term = objective.term(value, start.to(value.device), result, system)
            if not bool(term.isfinite()):
                raise NumericalError(_source_of_nan(result, objective.name, self.problem.scenarios[number].label))
            terms[number, place] = objective.weight * term.cpu()
        return terms, readings

    def _read(self, number: int, result: Result, system: System) -> Readings:
        readings = {}
        for place, objective in enumerate(self.problem.objectives):
            if objective.scenarios is None or self.problem.scenarios[number].number in objective.scenarios:
                with self._about(place):
                    value = objective.value(result, system)
                if value is not None:
                    readings[number, place] = value
        return readings

    @contextmanager
    def _about(self, place: int) -> Iterator[None]:
        """Read files beside the system's, and give errors the objective's name and line."""
        recipe, subject = self.problem.system._provenance, f"objective '{self.problem.objectives[place].name}'"
        with pointing(recipe.origin, ("optimize", "objectives", place), subject), relative_to(recipe.folder):
            yield

    def _together(self, work: Any) -> list[Any]:
        """Return what `work` gives on each rank. An error on one rank is raised on all, so that none waits."""
        try:
            outcome = work()
        except OptisysError as error:
            outcome = error
        outcomes = self.ranks.gather(outcome)
        for item in outcomes:
            if isinstance(item, OptisysError):
                raise item
        return outcomes


def _gradients(outputs: list[Tensor], inputs: list[Tensor], seeds: list[Tensor] | None = None) -> list[Tensor | None]:
    if not any(output.requires_grad for output in outputs):
        return [None] * len(inputs)
    # The graph is kept, since the arithmetic on a file's parameters is part of every scenario's.
    return list(torch.autograd.grad(outputs, inputs, seeds, retain_graph=True, allow_unused=True))


def _added(totals: list[Tensor | None], terms: list[Tensor | None]) -> list[Tensor | None]:
    return [old if new is None else new if old is None else old + new for old, new in zip(totals, terms, strict=True)]


def _detached(readings: Readings) -> Readings:
    return {key: value.detach().cpu() for key, value in readings.items()}


def _source_of_nan(result: Result, objective: str, scenario: str) -> str:
    for name, light in result.items():
        if not bool(light._transverse_power().isfinite().all()):
            return f"the light is NaN from the node '{name}' on, or from the edge into it ({scenario})"
    return f"the objective '{objective}' is NaN, though the light is finite ({scenario})"
