"""The systems of a problem's scenarios. They are built once, and then only their values are set."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from optisys.arguments.component import Component
from optisys.contracts.element import Element
from optisys.contracts.propagator import Propagator
from optisys.documents.assignment import assign
from optisys.files.system import System
from optisys.numerics.tensors import leaves
from optisys.optimization.addressed_values import innermost
from optisys.optimization.problem import Problem
from optisys.optimization.scenarios import Scenario


class ScenarioSystems:
    """One system for each of some scenarios. Each shares with the problem's own every component that it leaves alone.

    Attributes:
        systems: by the scenario's place in the problem's list.
    """

    def __init__(self, problem: Problem, places: Iterable[int]) -> None:
        self.problem, base = problem, problem.system
        self._nominal: dict[int, tuple[Scenario, System]] = {}
        self.systems: dict[int, System] = {}
        with torch.no_grad():
            for place in places:
                scenario = problem.scenarios[place]
                if scenario.number not in self._nominal:
                    self._nominal[scenario.number] = scenario, Scenario(overrides=scenario.overrides).apply(base)
                self.systems[place] = Scenario(offsets=scenario.offsets).apply(self._nominal[scenario.number][1])
        sampling = None if base._imaging.serves(*base._gathered()) else base._planned()[0].sampling
        # Grids that leave out no scattered light do not depend on its strength, so the scenarios may take them.
        if sampling is not None and all(
            part.routes or part.state.budget.keeps_all_scatter for part in sampling.each_part
        ):
            for system in self.systems.values():
                system._plans.offered = sampling
        moved = {id(variable.parameter) for variable in problem.variables if variable.parameter is not None}
        self._holders = [
            module
            for module in base.modules()
            if isinstance(module, Element | Propagator) and moved & set(map(id, leaves(module.current_arguments())))
        ]

    def set(self, values: list[Tensor]) -> None:
        """Give the variables these values in the problem's system, and in that of every scenario."""
        given, base, own = dict[str, Any](), self.problem.system, {place: dict[str, Any]() for place in self.systems}
        for variable, value in zip(self.problem.variables, values, strict=True):
            if variable.parameter is None:
                holder, address = (
                    (own[variable.local[0]], variable.local[1]) if variable.local else (given, variable.name)
                )
                holder[address] = variable.numbers.replaced(value if value.ndim > 1 else value.cpu())
            else:
                with torch.no_grad():
                    variable.parameter.copy_(value)
        for component in self._holders:
            component._rebuilt()  # refuses a value that the argument cannot take
        done: set[Component] = set()
        if given:
            assign(base, given, done)
        by_number = {number: self._within(scenario, given) for number, (scenario, _) in self._nominal.items()}
        for place, values_there in own.items():
            by_number[self.problem.scenarios[place].number] |= values_there
        for number, (_, nominal) in self._nominal.items():
            if by_number[number] and nominal is not base:
                assign(nominal, by_number[number], done)
        for place, system in self.systems.items():
            if (scenario := self.problem.scenarios[place]).offsets:
                moved = scenario.moved(self._nominal[scenario.number][1])
                kept = {address: value for address, value in by_number[scenario.number].items() if address not in moved}
                assign(system, kept | moved, done)

    def _within(self, scenario: Scenario, given: dict[str, Any]) -> dict[str, Any]:
        """Return the variables' values as they hold in a scenario, whose own overrides come after them."""
        values = {}
        for address, value in given.items():
            target = self._target(address)
            targets = {other: self._target(other) for other in scenario.overrides}
            if not any(target[: len(other)] == other for other in targets.values()):
                values[address] = value
                values |= {
                    key: scenario.overrides[key] for key, other in targets.items() if other[: len(target)] == target
                }
        return values

    def _target(self, address: str) -> tuple[Any, ...]:
        """Return an address in a form that depends neither on letter case nor on which of its nodes is named."""
        system, within = innermost(self.problem.system, str(address))
        head, *rest = within.strip().split(".")
        is_setting = head not in system._provenance.parameters and not (rest and head in system)
        owner = system[head] if rest and head in system else (system, head.lower() if is_setting else head)
        return owner, *(key.lower() for key in rest)
