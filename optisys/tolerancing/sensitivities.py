"""`sensitivities`: each error's effect on a metric, to second order."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from optisys.contracts.sensor import METRIC_UNITS
from optisys.files.results import flat_numbers
from optisys.files.system import System
from optisys.files.variants import variant
from optisys.optimization.addressed_values import numbers_at
from optisys.optimization.scenarios import Scenario, read_spreads
from optisys.planning.plan import TextTable, table_text
from optisys.runtime.errors import ArgumentError, OptisysError, brief
from optisys.runtime.places import without_warnings
from optisys.runtime.progress import progress
from optisys.runtime.units import SYMBOLS, format_si
from optisys.tolerancing.compensators import Compensators
from optisys.tolerancing.criteria import Criterion

_MOST_ENTRIES, _DRAWS = 64, 6  # an array with more entries is one error, which is drawn so many times
_MOST_COUPLED = 10  # errors whose pairs are run: those with the most curvature


@dataclass(frozen=True, repr=False)
class Sensitivities:
    """The result of `sensitivities`, in SI. It prints as a table.

    Attributes:
        metric: its name.
        nominal: its value with no errors, once any compensators are adjusted.
        rows: one for each `error`, the worst first, with its standard deviation `sigma`; the metric's changes at
            `minus` and `plus` one sigma; its `slope`; the root mean square `effect`; and each compensator's change.
        mean, deviation: the metric's mean and standard deviation over many builds. The latter is a root sum of squares.
    """

    metric: str
    nominal: float
    rows: list[dict[str, Any]]
    mean: float
    deviation: float
    _units: dict[str, str | None]

    def _text(self, value: float, name: str) -> str:
        unit = self._units.get(name) or self._units.get(name.rpartition("[")[0])
        return format_si(value, unit, 3) if unit else f"{value:.3g}"

    def _summary(self) -> str:
        nominal, change, deviation = (
            self._text(value, self.metric) for value in (self.nominal, self.mean - self.nominal, self.deviation)
        )
        return f"{self.metric} is {nominal} with no errors. With all, it changes by {change} ± {deviation}."

    def _table(self) -> TextTable:
        moves = list(dict.fromkeys(key for row in self.rows for key in row if key.startswith("change of ")))
        rows = [
            (
                row["error"],
                self._text(row["sigma"], row["error"]),
                *(self._text(row[key], self.metric) for key in ("minus", "plus", "effect")),
                *(self._text(row[key], key.removeprefix("change of ")) for key in moves),
            )
            for row in self.rows
        ]
        return ("error", "sigma", "at −sigma", "at +sigma", "RMS effect", *moves), list(rows)

    def __repr__(self) -> str:
        return f"{table_text(self._table())}\n{self._summary()}"


class _Error(NamedTuple):
    """One entry of an address with its offset of one sigma, or a whole array with several draws of its offsets."""

    name: str
    address: str
    sigma: float
    offsets: list[Tensor]


def sensitivities(
    system: System, metric: str, errors: Mapping[str, Any], compensators: Any = (), objectives: Any = None
) -> Sensitivities:
    """Rank errors of making and alignment by their effect on a metric. The system is not changed.

    Each error is run alone at plus and minus one standard deviation. So a metric that is at its best, and has no
    slope, shows its curvature. Designed phases stay as they were designed.

    Args:
        system: as it should be built.
        metric: one number, such as `fiber.coupling` or `camera.centroid.x`.
        errors: by address, a standard deviation: `{"lens.center": "2 um", "lens.focal_length": "1 %"}`.
        compensators: variables, as for `optimize`, that are adjusted again for each error.
        objectives: what they are adjusted for. By default more of a power, coupling, Strehl ratio or the like; less of
            a width or crosstalk; and else the metric's nominal value.

    Example:
        >>> system = osy.System("1 um").add("laser", el.Gaussian("1 mm")).add("lens", el.ThinLens("100 mm"))
        >>> system = system.add("spot", el.Detector("0.4 mm")).connect("laser", "lens").connect("lens", "spot", 0.1)
        >>> found = osy.sensitivities(system, "spot.centroid.x", {"lens.center.x": "3 um", "laser.tilt.x": "40 urad"})
        >>> print(f"{found.rows[0]['error']}: {found.deviation * 1e6:.1f} µm in all")  # √(4² + 3²)
        laser.tilt.x: 5.0 µm in all
    """
    if not isinstance(system, System) or not isinstance(errors, Mapping) or not errors:
        got = brief(errors if isinstance(system, System) else system)
        raise ArgumentError(f"expected a System, a metric, and errors such as {{'lens.center': '2 um'}}, but got {got}")
    system._finish_designs()
    criterion, spreads = Criterion.read(metric, system), read_spreads(system, errors)
    with torch.no_grad():
        criterion.value(result := system(), system)
    adjusting = Compensators(system, compensators, objectives or [criterion.objective(result, system)])
    return ranked(system, criterion, spreads, adjusting)


def ranked(system: System, criterion: Criterion, spreads: dict[str, Tensor], adjusting: Compensators) -> Sensitivities:
    """With z in sigmas the metric changes by a·z + q·z², whose mean is q and whose variance is a² + 2q²."""
    builds = _Builds(system, criterion, list(spreads), adjusting)
    nominal, settings = builds.run({})
    rows, mean, variance, curved = [], nominal, 0.0, []
    for error in progress(list(_errors(spreads)), "errors"):
        ends = [[builds.run({error.address: sign * offset}) for sign in (-1, 1)] for offset in error.offsets]
        minus, plus = np.array([[value - nominal for value, _ in pair] for pair in ends]).T
        linear, square, is_one = (plus - minus) / 2, (plus + minus) / 2, len(ends) == 1
        own = float(np.mean(linear**2) + (2 * square[0] ** 2 if is_one else square.var(ddof=1)))
        row = {"error": error.name, "sigma": error.sigma, "minus": float(minus.mean()), "plus": float(plus.mean())}
        row |= {"slope": float(linear[0]) / error.sigma if is_one else math.nan}
        row |= {"effect": math.sqrt(own + square.mean() ** 2)}
        for name, setting in settings.items():
            row |= flat_numbers(f"change of {name}", ends[0][1][1][name] - setting)
        rows.append(row)
        mean, variance = mean + float(square.mean()), variance + own
        curved += [(abs(square[0]), float(plus[0]), error)] * is_one
    # Two errors may act together, as do the decentres of a beam and its fibre, and add a term c·z₁·z₂.
    curved.sort(key=lambda item: -item[0])
    for (_, first, one), (_, second, other) in progress(
        list(itertools.combinations(curved[:_MOST_COUPLED], 2)), "pairs"
    ):
        offsets = {one.address: one.offsets[0]}
        offsets[other.address] = other.offsets[0] + offsets.get(other.address, 0)
        variance += (builds.run(offsets)[0] - nominal - first - second) ** 2
    units = {name: SYMBOLS.get(numbers_at(system, name).dimension) for name in (*spreads, *settings)}
    kinds = (part.partition("[")[0] for part in reversed(criterion.name.split(".")))
    units[criterion.name] = next((METRIC_UNITS[kind] for kind in kinds if kind in METRIC_UNITS), None)
    rows.sort(key=lambda row: -row["effect"])  # type: ignore[operator]
    return Sensitivities(criterion.name, nominal, rows, mean, math.sqrt(variance), units)


def _errors(spreads: dict[str, Tensor]) -> Iterator[_Error]:
    generator = torch.Generator().manual_seed(0)
    for address, spread in spreads.items():
        if spread.numel() > _MOST_ENTRIES:
            draws = spread * torch.randn(_DRAWS, *spread.shape, generator=generator, dtype=torch.float64)
            yield _Error(address, address, float(spread.square().mean().sqrt()), list(draws))
            continue
        names = flat_numbers(address, spread)
        for (name, sigma), unit in zip(names.items(), torch.eye(spread.numel(), dtype=torch.float64), strict=True):
            if sigma:
                yield _Error(name, address, sigma, [sigma * unit.view(spread.shape)])


class _Builds:
    """Runs a system with some offsets. Runs share their grids if they can, so that small changes show."""

    def __init__(self, system: System, criterion: Criterion, addresses: list[str], adjusting: Compensators) -> None:
        self.system, self.criterion, self.adjusting = adjusting.adjusted(system), criterion, adjusting
        numbers = {address: numbers_at(self.system, address) for address in addresses}
        try:
            with torch.enable_grad():  # so that the plan assumes no symmetry that an error would break
                varied = {
                    key: item.replaced(item.values.detach().clone().requires_grad_()) for key, item in numbers.items()
                }
                self.grids = variant(self.system, varied)._planned()[0].sampling
        except OptisysError:  # a value that cannot be trained
            self.grids = None

    def run(self, offsets: dict[str, Tensor]) -> tuple[float, dict[str, Tensor]]:
        """Return the metric, and the compensators' values."""
        with torch.no_grad():
            built = Scenario(offsets=offsets).apply(self.system)
        built = self.adjusting.adjusted(built) if offsets else built
        with torch.no_grad():
            built = variant(built, {})
            built._plans.offered = self.grids
            value = self.criterion.value(built(), built)
            if self.grids and not self.grids.has_reduced_grids and built._plans.latest is not self.grids:
                margin = 2 * self.grids.tolerance * abs(value)
                try:
                    with built._plans.holding(self.grids), without_warnings():
                        held = self.criterion.value(built(), built)
                    value = held if abs(held - value) < margin else value
                except OptisysError:
                    pass
        return value, self.adjusting.values(built)
