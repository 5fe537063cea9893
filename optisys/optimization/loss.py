"""The loss of a problem and its gradient, over all scenarios and ranks."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import torch
from torch import Tensor

from optisys.documents.error_locations import pointing
from optisys.execution.result import Result
from optisys.files.system import System
from optisys.optimization.problem import Problem
from optisys.optimization.scenario_systems import ScenarioSystems
from optisys.optimization.shared_light import SharedLight
from optisys.runtime.errors import ArgumentError, NumericalError
from optisys.runtime.ranks import Ranks

_SOFTNESS = 0.01  # the worst case is a smooth maximum, over losses that differ by about this much

Values = dict[tuple[int, int], Tensor]
"""The value of each objective in each scenario, by their numbers."""
Numbers = dict[tuple[int, int], float]


@dataclass
class Evaluation:
    """The loss at some values of the variables, with its gradient for each; `None` for one that it does not use."""

    loss: float
    readings: Values
    gradients: list[Tensor | None] = field(default_factory=list)


class Loss:
    """Evaluates a problem. `calibrate` must come first."""

    def __init__(self, problem: Problem, ranks: Ranks) -> None:
        self.problem, self.ranks = problem, ranks
        self.mine = range(ranks.rank, len(problem.scenarios), ranks.count)
        self.starts: Values = {}
        self._gradients: list[Tensor | None] = []
        built: list[ScenarioSystems] = []
        ranks.together(
            lambda: built.append(ScenarioSystems(problem, {0, *self.mine}))
        )  # the first scenario finds the scales
        self.cases = built[0]

    @torch.no_grad()
    def survey(self) -> Values:
        """Return the objectives' values for the system as it is."""

        def read() -> Values:
            systems = [self.cases.systems[number] for number in self.mine]
            shared, readings = SharedLight(systems), Values()
            for number, system in zip(self.mine, systems, strict=True):
                readings |= _detached(self._read(number, shared.finish(system), system))
            return readings

        return {key: value for part in self.ranks.together(read) for key, value in part.items()}

    def calibrate(self) -> None:
        """Read each objective at the start, which sets its scale. Refuse one that no scenario has."""
        self.starts = self.survey()
        for place, objective in enumerate(self.problem.objectives):
            sizes = [float(value.abs().mean()) for (_, other), value in sorted(self.starts.items()) if other == place]
            with self._about(place):
                if not sizes:
                    raise ArgumentError(objective.absence(self.cases.systems[0]))
            objective.reference = sum(sizes) / len(sizes) or 1.0

    def __call__(self, values: list[Tensor]) -> Evaluation:
        weights, loss = self._worst_case(values) if self.problem.combine == "worst" else (None, None)
        parts = self.ranks.together(lambda: self._my_part(values, weights))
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
        """Return each term's weight in the gradient, and the sum of each objective's smooth maximum over its scenarios.

        This takes a pass of its own, so that the gradient can still be taken one scenario at a time.
        """
        parts = self.ranks.together(lambda: self._my_part(values, None))
        terms = {key: term for part in parts for key, term in part[0].items()}
        weights, loss = Numbers(), 0.0
        for place in range(len(self.problem.objectives)):
            keys = sorted(key for key in terms if key[1] == place)
            scaled = torch.tensor([terms[key] for key in keys], dtype=torch.float64) / _SOFTNESS
            weights |= dict(zip(keys, scaled.softmax(0).tolist(), strict=True))
            loss += _SOFTNESS * float(scaled.logsumexp(0))
        return weights, loss

    def _my_part(self, values: list[Tensor], weights: Numbers | None) -> tuple[Numbers, Values, list[bool]]:
        """Return this rank's terms, readings, and the variables that it used. `_gradients` gets its gradient."""
        variables, leaves = self.problem.variables, [value.detach().requires_grad_() for value in values]
        self.cases.set(leaves)
        leaves = [
            leaf if item.parameter is None else item.parameter for item, leaf in zip(variables, leaves, strict=True)
        ]
        systems = [self.cases.systems[number] for number in self.mine]
        shared = SharedLight(systems)
        totals: list[Tensor | None] = [None] * (len(leaves) + len(shared.leaves))
        numbers, readings = Numbers(), Values()
        for number, system in zip(self.mine, systems, strict=True):
            terms, found = self._terms(number, shared.finish(system), system)
            readings |= _detached(found)
            numbers |= {key: float(term.detach()) for key, term in terms.items()}
            weighted = [
                term * (weights[key] if weights else 1 / len(self.problem.scenarios)) for key, term in terms.items()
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

    def _terms(self, number: int, result: Result, system: System) -> tuple[Values, Values]:
        readings = self._read(number, result, system)
        terms = Values()
        for (_, place), value in readings.items():
            objective, start = self.problem.objectives[place], self.starts.get((number, place), value.detach())
            with self._about(place):
                term = objective.term(value, start.to(value.device), result, system)
            if not bool(term.isfinite()):
                raise NumericalError(_source_of_nan(result, objective.name, self.problem.scenarios[number].label))
            terms[number, place] = objective.weight * term.cpu()
        return terms, readings

    def _read(self, number: int, result: Result, system: System) -> Values:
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
        """Give errors the objective's name and line."""
        subject = f"objective '{self.problem.objectives[place].name}'"
        with pointing(self.problem.system._provenance.origin, ("optimize", "objectives", place), subject):
            yield


def _gradients(outputs: list[Tensor], inputs: list[Tensor], seeds: list[Tensor] | None = None) -> list[Tensor | None]:
    if not any(output.requires_grad for output in outputs):
        return [None] * len(inputs)
    # The graph is kept, since the arithmetic on a file's parameters is part of every scenario's.
    return list(torch.autograd.grad(outputs, inputs, seeds, retain_graph=True, allow_unused=True))


def _added(totals: list[Tensor | None], terms: list[Tensor | None]) -> list[Tensor | None]:
    return [old if new is None else new if old is None else old + new for old, new in zip(totals, terms, strict=True)]


def _detached(readings: Values) -> Values:
    return {key: value.detach().cpu() for key, value in readings.items()}


def _source_of_nan(result: Result, objective: str, scenario: str) -> str:
    for name, light in result.items():
        if not bool(light._transverse_power().isfinite().all()):
            return f"the light is NaN from the node '{name}' on, or from the edge into it ({scenario})"
    return f"the objective '{objective}' is NaN, though the light is finite ({scenario})"
