"""A fit as its user states it, read and checked."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import torch
from torch import Tensor

from optisys.arguments.expressions import Parameters, names_in
from optisys.arguments.quantities import Count, Seed
from optisys.arguments.signatures import convert_arguments, fold_keys
from optisys.calibration.observations import Observation, read_observation
from optisys.documents.addresses import head_of, value_at
from optisys.documents.assignment import assign
from optisys.documents.description import describe
from optisys.documents.error_locations import pointing
from optisys.files.system import System
from optisys.graph.focal_lengths import parameters_in
from optisys.numerics.tensors import same
from optisys.optimization.addressed_values import innermost, numbers_at
from optisys.optimization.problem import listed, read_variables
from optisys.optimization.scenarios import Scenario, spread_of
from optisys.optimization.variables import Variable
from optisys.runtime.errors import ArgumentError, brief, suggest
from optisys.runtime.limits import SCENARIOS
from optisys.runtime.units import SYMBOLS

FEW = 128
"""The most numbers that Levenberg-Marquardt takes by default."""


@dataclass
class Study:
    """What is unknown, and what was measured.

    Attributes:
        scenarios: one for each run of the system; `runs` has the place of each observation's.
        priors: by a variable's name, its mean and its standard deviation, in its shape.
        formulas: by a variable's name, the expression that it was written as, if the frames change that.
    """

    system: System
    variables: list[Variable]
    observations: list[Observation]
    scenarios: list[Scenario]
    runs: list[int]
    priors: dict[str, tuple[Tensor, Tensor]]
    formulas: dict[str, str]
    method: str
    steps: int
    starts: int
    seed: int

    def keep_formulas(self, values: list[Tensor]) -> None:
        """Write each variable that had a formula as that formula plus its error, so that frames still move it."""
        for variable, value in zip(self.variables, values, strict=True):
            if formula := self.formulas.get(variable.name):
                change, unit = float(value.cpu() - variable.start.cpu()), SYMBOLS.get(variable.numbers.dimension) or ""
                assign(self.system, {variable.name: f"{formula} {'+-'[change < 0]} {abs(change)!r} {unit}".strip()})


def _block(
    variables: Any = None,
    frames: Any = None,
    measurements: Any = None,
    priors: dict[str, Any] | None = None,
    starts: Count = 1,
    seed: Seed = 0,
    steps: Count | None = None,
    method: Literal["levenberg_marquardt", "lbfgs"] | None = None,
) -> None:
    """The keys of a `fit` block."""


def read_study(system: System, given: Mapping[str, Any], needs_data: bool = True) -> Study:
    """Return the study of the system's `fit` block, in which `given` replaces keys. New data replace all of its own."""
    if not isinstance(system, System):
        raise ArgumentError(f"expected a System, but got {brief(system)}. Use load(name) for a file")
    system._follow_graph()
    origin, block = system._provenance.origin, system._provenance.fit or {}
    given = {key: value for key, value in given.items() if value is not None}
    with pointing(origin, ("fit",), "fit"):
        if not isinstance(block, dict):
            raise ArgumentError(f"expected a mapping with variables and frames, but got {brief(block)}")
        data = ("frames", "measurements")
        replaced = {*data * bool(given.keys() & set(data)), *["priors"] * ("variables" in given)}
        resolve = parameters_in(system).resolve
        written = {key: item if key in data else resolve(item) for key, item in fold_keys(block).items()}
        keys = convert_arguments(_block, {key: written[key] for key in written.keys() - replaced} | given, "it")
        if not any(keys[key] for key in data):
            raise ArgumentError("there is nothing to fit to. Give 'frames' or 'measurements'", "frames")
    system._finish_designs()
    observations = []
    for key in data:
        for number, item in enumerate(listed(keys[key] or [])):
            with pointing(origin, ("fit", key, number), f"{key}.{number}"):
                observations.append(read_observation(system, (key, number), item, needs_data))
    has_own = any(item.variables for item in observations)
    shared = read_variables(system, keys["variables"], ("fit",)) if keys["variables"] or not has_own else []
    study = Study(system, list(shared), observations, [], [], {}, {}, "", 0, keys["starts"], keys["seed"])
    for observation in observations:
        _add_run(study, observation, shared)
    with pointing(origin, ("fit",), "fit"):
        _require_independent(study)
        if len(study.scenarios) > SCENARIOS:
            raise ArgumentError(f"{len(study.scenarios)} runs of the system are past the limit of {SCENARIOS}")
        study.priors = {name: _prior(study.variables, name, item) for name, item in (keys["priors"] or {}).items()}
        study.method = _method(study.variables, keys["method"], study.starts)
    study.steps = keys["steps"] or (300 if study.method == "lbfgs" else 100)
    return study


def is_plain(variable: Variable) -> bool:
    """Whether it is a few real numbers, each free."""
    is_shaped = variable.is_complex or variable.levels or variable.blur or variable.symmetry
    return not is_shaped and variable.start.numel() <= FEW


def _method(variables: list[Variable], method: str | None, starts: int) -> str:
    is_few = all(map(is_plain, variables)) and sum(variable.start.numel() for variable in variables) <= FEW
    method = method or ("levenberg_marquardt" if is_few else "lbfgs")
    if method == "lbfgs" and starts > 1:
        raise ArgumentError("several starts are for a few numbers, and not for arrays", "starts")
    if method != "lbfgs" and any(item.is_complex or item.levels or item.blur or item.symmetry for item in variables):
        raise ArgumentError("complex values, levels, blur and symmetry need the method lbfgs", "method")
    return method


def _require_independent(study: Study) -> None:
    """Refuse a variable that is written with another, since setting the first would cut it loose from the second."""
    homes = [(item, *innermost(study.system, item.local[1] if item.local else item.name)) for item in study.variables]
    for parameter, home, name in (item for item in homes if item[2] in item[1]._provenance.parameters):
        reached = Parameters(home._provenance.parameters).reached_by({name})
        for variable, other, address in homes:
            if other is home and address != name and names_in(_formula(home, address)) & reached:
                raise ArgumentError(
                    f"'{variable.name}' is written with '{parameter.name}', which is a variable too. Fit one of them, "
                    "or add a new parameter to the formula and fit that",
                    "variables",
                )


def _formula(system: System, address: str) -> Any:
    """Return a value as it was written."""
    try:
        return value_at(describe(system, recipes=False, only=[head_of(address)]), address, _Verbatim({}))
    except ArgumentError:  # the name of a `Parameter` need not be an address
        return None


def _add_run(study: Study, observation: Observation, shared: list[Variable]) -> None:
    """Give an observation its scenario, which it shares with any other of the same changes."""
    system, number = study.system, len(study.scenarios)
    for other, run in zip(study.observations, study.runs, strict=False):
        if not (observation.variables or other.variables) and same(other.overrides, observation.overrides):
            scenario = study.scenarios[run]
            study.scenarios[run] = dataclasses.replace(scenario, overrides={**scenario.overrides, **observation.ideal})
            study.runs.append(run)
            return
    overrides = observation.overrides | observation.ideal
    if observation.variables:
        changed = Scenario(overrides=observation.overrides).apply(system)
        for variable in read_variables(changed, observation.variables, ("fit", *observation.place)):
            start = dataclasses.replace(variable.numbers, values=variable.numbers.values.detach().clone())
            overrides[variable.name] = start.replaced(start.values)  # so that the scenario has components of its own
            name, local = f"{observation.name}.{variable.name}", (number, variable.name)
            study.variables.append(own := dataclasses.replace(variable, name=name, numbers=start, local=local))
            own.move_to(system.device)
    study.scenarios.append(Scenario(number, overrides, _shifts(study, observation, shared, overrides)))
    study.runs.append(number)


def _shifts(
    study: Study, observation: Observation, shared: list[Variable], overrides: dict[str, Any]
) -> dict[str, Tensor]:
    """Return by how much a frame's parameters move the variables that are written with them."""
    system, shifts = study.system, {}
    homes = {address: innermost(system, address) for address in observation.overrides}
    moved = {key: overrides[key] for key, (home, name) in homes.items() if name in home._provenance.parameters}
    changed = Scenario(overrides=moved).apply(system)
    for variable in (item for item in shared if moved and item.parameter is None and item.name not in overrides):
        shift = numbers_at(changed, variable.name).values.detach().cpu() - variable.numbers.values.detach().cpu()
        if not shift.any():
            continue
        formula = _formula(*innermost(system, variable.name))
        if shift.ndim or not isinstance(formula, str):
            raise ArgumentError(
                f"{observation.name} changes the variable '{variable.name}' through {', '.join(moved)}. Name its "
                "entries one by one, or fit a parameter that is added to it"
            )
        shifts[variable.name], study.formulas[variable.name] = shift, formula
    return shifts


class _Verbatim(Parameters):
    def resolve(self, value: Any, *_: Any) -> Any:
        return value


def _normal(error: Any, value: Any = None) -> None:
    """The keys of a prior."""


def _prior(variables: list[Variable], name: str, written: Any) -> tuple[Tensor, Tensor]:
    variable = next((item for item in variables if item.name == name), None)
    if variable is None or variable.is_complex:
        known = [item.name for item in variables if not item.is_complex]
        raise ArgumentError(f"the prior '{name}' is of no real variable. {suggest(name, known)}", "priors")
    is_keyed = isinstance(written, dict) and "file" not in written
    keys = convert_arguments(_normal, fold_keys(written) if is_keyed else {"error": written}, "a prior")
    error = spread_of(variable.numbers, keys["error"], f"the prior of '{name}'")
    mean = variable.start if keys["value"] is None else variable.numbers.like(keys["value"], f"the prior of '{name}'")
    if not bool((error > 0).all()) or mean.shape not in ((), error.shape):
        raise ArgumentError(f"the prior of '{name}' needs an error above zero, and a value of its shape", "priors")
    return mean.to(variable.start).expand(error.shape), error.to(variable.start.device, torch.float64)
