"""`fit` and `cramer_rao`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from optisys.calibration.array_fits import fit_arrays
from optisys.calibration.goodness_of_fit import Comparison, verdict
from optisys.calibration.initial_guess import prepared
from optisys.calibration.model import FitModel
from optisys.calibration.multistart import Multistart, corrected
from optisys.calibration.study import Study, is_plain, read_study
from optisys.calibration.uncertainty import Uncertainty, in_words, plain, uncertainty_of
from optisys.files.results import flat_numbers
from optisys.files.system import System
from optisys.numerics.tensors import real
from optisys.optimization.variables import restorer
from optisys.planning.plan import TextTable, table_text
from optisys.runtime.errors import ArgumentError
from optisys.runtime.places import warn, without_warnings
from optisys.runtime.progress import Heartbeat
from optisys.runtime.units import SYMBOLS, format_si, prefixed_unit

Row = dict[str, float]


@dataclass(frozen=True, repr=False)
class Fit(Uncertainty):
    """The result of `fit`. It has the attributes of an `Uncertainty` too, and prints as a table.

    Attributes:
        values: by variable, the most likely value in SI: a float, or a tensor.
        reduced_chi_squared: the squared deviations in units of the noise, over the degrees of freedom. It is near 1 if
            the model explains the data.
        warnings: every reason to doubt the values. Each was also raised as a warning.
        comparisons: for each frame and measurement, its `label`, `data`, `model`, `deviations` and `chi_squared`.
        history: a row for each step, whose `loss` is χ².
        system: the one that was fitted.
    """

    values: dict[str, Any]
    reduced_chi_squared: float
    warnings: list[str]
    comparisons: list[Comparison]
    history: list[Row]
    system: System
    _study: Study = field(repr=False)

    def _rows(self) -> list[dict[str, Any]]:
        """Return each small variable's entries, with their start, value, error and SI unit."""
        rows = []
        for variable in (item for item in self._study.variables if self.names or is_plain(item)):
            parts = {"start": variable.start, "value": self.values[variable.name], "error": self.errors[variable.name]}
            columns = {key: flat_numbers(variable.name, real(part, "cpu")) for key, part in parts.items()}
            unit = SYMBOLS.get(variable.numbers.dimension) or ""
            rows += [
                {"variable": name} | {key: column[name] for key, column in columns.items()} | {"unit": unit}
                for name in columns["value"]
            ]
        return rows

    def _table(self) -> TextTable:
        rows: list[Sequence[str]] = [
            (name, format_si(start, unit) if unit else f"{start:.4g}", *_with_error(value, error, unit))
            for name, start, value, error, unit in (row.values() for row in self._rows())
        ]
        for variable in (item for item in self._study.variables if not (self.names or is_plain(item))):
            rows.append((variable.name, "", f"{' × '.join(map(str, variable.numbers.values.shape))} values", ""))
        return ("variable", "start", "value", "error"), rows

    def __repr__(self) -> str:
        return f"{table_text(self._table())}\nreduced χ²: {self.reduced_chi_squared:.4g}"


def _with_error(value: float, error: float, unit: str | None) -> tuple[str, str]:
    """Write an error in two digits, and its value to the same place."""
    if not 0 < error < math.inf:
        return format_si(value, unit, 6) if unit else f"{value:.6g}", "undetermined" * (error == math.inf)
    scale, name = prefixed_unit(max(abs(value), error), unit) if unit else (1.0, "")
    places = 1 - math.floor(math.log10(error / scale))
    if not -1 <= places <= 9:
        digits = max(math.floor(math.log10(max(abs(value), error))) - math.floor(math.log10(error)), 0) + 1
        return f"{value / scale:.{digits}e} {name}".strip(), f"± {error / scale:.1e} {name}".strip()
    places = max(places, 0)
    return f"{value / scale:.{places}f} {name}".strip(), f"± {error / scale:.{places}f} {name}".strip()


def fit(
    system: System,
    variables: Any = None,
    frames: Any = None,
    measurements: Any = None,
    *,
    checkpoint: str | Path | None = None,
    resume: bool = False,
    on_step: Callable[[Row], None] | None = None,
    **block: Any,
) -> Fit:
    """Find the values under which some measurements are most likely, and leave them in the system.

    Whatever is not given is taken from the file's `fit` block.

    Args:
        system: the model of the bench. Its values are the start.
        variables: addresses, or a mapping from addresses to `{min, max}`; by default its trainable `Parameter`s.
        frames: each is `{detector, values, overrides, variables}`. The values, [y, x] or a file, are in the camera's
            electrons, or in counts if it has a gain. NaN and saturated pixels are ignored. The overrides say how the
            bench was changed, and the variables, if any, have a value of their own in this frame.
        measurements: each is `{metric, value, error, overrides, variables}`, such as a fibre's coupling.
        checkpoint: a file that keeps the run's state, written atomically.
        resume: go on from `checkpoint`, if it exists.
        on_step: called with each new row of the history.
        block: `priors`, by variable a standard deviation or `{value, error}`; `starts`, with a `seed`; `steps`; and
            `method`, which is `levenberg_marquardt` for up to 128 numbers, and else `lbfgs`, with no error bars.

    Example:
        >>> system = osy.System("500 nm").add("laser", el.Gaussian("1.2 mm", power="1 nW"))
        >>> system = system.add("camera", el.Camera("0.2 mm", 32, exposure="1 ms", read_noise=3, seed=1))
        >>> frame = system.connect("laser", "camera")().metrics["camera"]["electrons"]
        >>> system["laser"].waist = "1 mm"
        >>> fit = osy.fit(system, ["laser.waist"], [{"detector": "camera", "values": frame}])
        >>> print(f"{fit.values['laser.waist'] * 1e3:.2f} mm ± {fit.errors['laser.waist'] * 1e6:.1f} µm")
        1.20 mm ± 0.4 µm
    """
    if resume and checkpoint is None:
        raise ArgumentError("resume needs a checkpoint. Give the file's path")
    study = read_study(system, block | {"variables": variables, "frames": frames, "measurements": measurements})
    heartbeat = Heartbeat()

    def tell(row: Row) -> None:
        heartbeat.tell(f"step {row['step']} of the fit: loss {row['loss']:.5g}")

    return run_fit(study, Path(checkpoint) if checkpoint else None, resume, on_step or tell)


@torch.no_grad()
def run_fit(study: Study, checkpoint: Path | None, resume: bool, on_step: Callable[[Row], None]) -> Fit:
    """Fit a study. However that ends, the system holds the best values so far."""
    undo, values, search = restorer(study.system, study.variables), None, None
    is_few = study.method != "lbfgs"
    try:
        with without_warnings():
            model = FitModel(study, [item for item in study.variables if is_few or is_plain(item)])
            values = model.values
            if is_few:
                linear = (search := Multistart(model, checkpoint)).run(resume, on_step)
                (found, known), history = uncertainty_of(model, linear), search.history
                doubts = search.doubts(found.covariance)
                point, frames, imprecise = corrected(model, linear, search.best.point, known * (not doubts))
                model.values, search = model.values_at(point), None
                doubts, fitted = (
                    [*in_words(found.undetermined), *doubts, *imprecise],
                    len(point) - len(found.undetermined),
                )
            else:
                history, doubts = fit_arrays(model, checkpoint, resume, on_step), []
                frames, fitted = model.frames(point := model.start), sum(math.prod(v.shape) for v in study.variables)
                errors = {item.name: torch.full(item.numbers.values.shape, math.nan) for item in study.variables}
                found = Uncertainty(plain(errors), [], torch.empty(0, 0, dtype=torch.float64), [])
        model.frames(point)  # trial points raise no sampling warnings, so the fitted model runs once more
        comparisons, reduced, misfit = verdict(model, frames, fitted)
    finally:
        if values is None or (search and not search.attempts):
            undo()
        else:
            model.cases.set(values := model.values_at(search.best.point) if search else model.values)
            study.keep_formulas(values)
    for warning in (doubts := [*misfit, *doubts]):
        warn(warning)
    named = plain({variable.name: value for variable, value in zip(study.variables, model.values, strict=True)})
    return Fit(*vars(found).values(), named, reduced, doubts, comparisons, history, study.system, study)  # type: ignore[call-arg]


@torch.no_grad()
def cramer_rao(
    system: System, variables: Any = None, frames: Any = None, measurements: Any = None, **block: Any
) -> Uncertainty:
    """Return the error bars that a fit would have, before any data exist. No unbiased estimate can be more precise.

    The arguments are those of `fit`, whose `values` and `value` are not needed. The system's values are taken as the
    truth, and are not changed.

    Example:
        N photons locate a Gaussian spot to w / 2√N.

        >>> system = osy.System("500 nm").add("laser", el.Gaussian("1 mm", power="3.973 pW"))
        >>> system = system.add("camera", el.Camera("0.1 mm", 64, exposure="1 ms")).connect("laser", "camera")
        >>> bound = osy.cramer_rao(system, ["laser.center.x"], [{"detector": "camera"}])
        >>> print(f"{bound.errors['laser.center.x'] * 1e6:.1f} µm")  # N = 10,000
        5.0 µm
    """
    given = block | {"variables": variables, "frames": frames, "measurements": measurements}
    study = read_study(system, given | {"method": "levenberg_marquardt"}, needs_data=False)
    undo = restorer(system, study.variables)
    try:
        model = FitModel(study, study.variables)
        with without_warnings():
            return uncertainty_of(model, prepared(model))[0]
    finally:
        undo()
