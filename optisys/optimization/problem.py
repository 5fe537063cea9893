"""An optimisation as its user states it, read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from optisys.arguments.quantities import Count, Positive, Seed
from optisys.arguments.signatures import convert_arguments, fold_keys
from optisys.data.arrays import anchored
from optisys.data.yaml_reader import Place
from optisys.documents.error_locations import pointing
from optisys.files.system import System
from optisys.graph.focal_lengths import parameters_in
from optisys.optimization.objective_kinds import read_objective
from optisys.optimization.objectives import Objective, OnMetric
from optisys.optimization.scenarios import Scenario, draw_offsets, require_effect
from optisys.optimization.variables import Variable, parameters_of, variable_at
from optisys.runtime.errors import ArgumentError, brief
from optisys.runtime.limits import SCENARIOS


@dataclass
class Problem:
    """What to move, what to want, in which cases, and by which method."""

    system: System
    variables: list[Variable]
    objectives: list[Objective]
    scenarios: list[Scenario]
    steps: int
    method: str
    learning_rate: float
    combine: str

    def check_names(self) -> None:
        """Refuse, without a run, a scenario or a detector that does not exist."""
        for scenario in (scenario for scenario in self.scenarios if not scenario.sample):
            system = scenario.apply(self.system)
            for place, objective in enumerate(self.objectives):
                with pointing(system._provenance.origin, ("optimize", "objectives", place), f"objective {place + 1}"):
                    if isinstance(objective, OnMetric):
                        objective.parts(system)


def _block(
    variables: Any = None,
    objectives: Any = None,
    scenarios: Any = None,
    robustness: Any = None,
    steps: Count = 100,
    method: Literal["lbfgs", "adam"] | None = None,
    learning_rate: Positive = 0.1,
    combine: Literal["mean", "worst"] = "mean",
) -> None:
    """The keys of an `optimize` block."""


def read_problem(system: System, given: Mapping[str, Any]) -> Problem:
    """Return the problem of the system's `optimize` block, in which `given` replaces keys.

    New objectives are for the system as it is: of the block they keep the variables alone, and those only if the
    system has no trainable `Parameter`.
    """
    system._follow_graph()
    system._finish_designs()
    origin, block = system._provenance.origin, system._provenance.optimize or {}
    with pointing(origin, ("optimize",), "optimize"):
        if not isinstance(block, dict):
            raise ArgumentError(f"expected a mapping with variables and objectives, but got {brief(block)}")
        block = fold_keys(block)
        if "objectives" in given:
            block = {} if parameters_of(system) else {"variables": block.get("variables")}
        resolve = parameters_in(system).resolve
        written = {key: value if key in ("objectives", "scenarios") else resolve(value) for key, value in block.items()}
        keys = convert_arguments(_block, written | dict(given), "it")
    variables = read_variables(system, keys["variables"], ("optimize",))
    with pointing(origin, ("optimize",), "optimize"):
        if not keys["objectives"]:
            raise ArgumentError("there is nothing to aim for. Give 'objectives', or a loss", "objectives")

    changes = listed(keys["scenarios"] or [{}])
    objectives = []
    for number, objective in enumerate(listed(keys["objectives"])):
        with pointing(origin, ("optimize", "objectives", number), f"objective {number + 1}"):
            objectives.append(read_objective(objective, len(changes)))
    system._powered |= {str(item.subject) for item in objectives if item.kind == "overlap"}
    scenarios = _scenarios(system, changes, keys["robustness"])
    method = keys["method"] or ("adam" if any(variable.levels for variable in variables) else "lbfgs")
    return Problem(
        system, variables, objectives, scenarios, keys["steps"], method, keys["learning_rate"], keys["combine"]
    )


def read_variables(system: System, named: Any, block: Place) -> list[Variable]:
    """Return those that a list or a mapping names, or else the system's `Parameter`s. `block` holds the key."""
    origin = system._provenance.origin
    if isinstance(named, list | tuple | str):
        items = [item if isinstance(item, dict) else {str(item): None} for item in listed(named)]
        named = {address: options for item in items for address, options in item.items()}
    if not isinstance(named, dict | None) or not (named or parameters_of(system)):
        with pointing(origin, block, str(block[0]) if block else ""):
            raise ArgumentError(
                "there is nothing to vary. Name 'variables', or make an argument a Parameter", "variables"
            )
    variables = [] if named else parameters_of(system)
    for address, options in (named or {}).items():
        with pointing(origin, (*block, "variables", address), f"variable '{address}'"):
            variables.append(variable_at(system, str(address), anchored(options, system._provenance.folder)))
    for variable in variables:
        variable.move_to(system.device)
    return variables


def _scenarios(system: System, changes: list[Any], robustness: Any) -> list[Scenario]:
    origin = system._provenance.origin
    with pointing(origin, ("optimize", "scenarios"), "scenarios"):
        for change in changes:
            if not isinstance(change, dict):
                raise ArgumentError(f"expected overrides such as {{pattern: all_on}}, but got {brief(change)}")
            for address in change:
                require_effect(system, address)
    with pointing(origin, ("optimize", "robustness"), "robustness"):
        if not isinstance(robustness, dict | None):
            raise ArgumentError(f"expected {{errors, samples, seed}}, but got {brief(robustness)}")
        options = convert_arguments(_robustness, fold_keys(robustness), "it") if robustness else {"samples": 1}
        if len(changes) * options["samples"] > SCENARIOS:
            raise ArgumentError(f"{len(changes) * options['samples']} cases are past the limit of {SCENARIOS}")
        samples: list[Any] = list(enumerate(draw_offsets(system, **options))) if robustness else [(None, {})]
    return [
        Scenario(number, change, offsets, sample)
        for number, change in enumerate(changes)
        for sample, offsets in samples
    ]


def _robustness(errors: dict[str, Any], samples: Count = 8, seed: Seed = 0) -> None:
    """The keys of `robustness`."""


def listed(value: Any) -> list[Any]:
    """Return a sequence as a list, and anything else as a list of one."""
    return list(value) if isinstance(value, list | tuple) else [value]
