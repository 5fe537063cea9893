"""The sampling checks that depend on the light: a plan sets their limits, and a run measures them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from optisys.fields.field import Light
from optisys.numerics.transforms import constant, outside_transforms
from optisys.runtime.places import warn

FILLS_CORNERS = "power that rays do not serve"
"""The name of a check that new grids can mend, since rays were traced for a round beam only."""


@dataclass(frozen=True)
class Limit:
    """A sampling check: a number that each run measures on the light, and the largest value that raises no warning.

    An element yields these from `limits_for`, and a propagator lists them in its `Transfer`.

    Attributes:
        name: what is measured, and its key in `Result.readings`. Of a step's limits with the same name, only the worst
            warns.
        measure: a function of the light that returns a tensor, whose greatest entry is compared. It must not convert
            tensors to Python numbers, or branch on them.
        most: the largest value that is accepted.
        warning: a function of the measured value that returns the message, which names the cause and the fix.

    Example:
        >>> class Film(el.Mask):
        ...     def limits_for(self, light):
        ...         yield osy.plugin.Limit("peak", lambda behind: behind.peak(), 1e3, "{:g} W/m² is too much".format)
        >>> system = osy.System("500 nm", osy.Grid(4, "1 mm")).add("wave", el.PlaneWave(irradiance=100.0))
        >>> round(system.add("film", Film(0.5)).connect("wave", "film")().readings["film"]["peak"], 6)  # 100 × |t|²
        25.0
    """

    name: str
    measure: Callable[[Any], Tensor]
    most: float
    warning: Callable[[float], str]
    _least_reach: float = 0.0
    """The check counts only if a later grid accepts at least this fraction of the element's Nyquist frequency."""


class _Verdict(NamedTuple):
    name: str
    most: float
    warning: Callable[[float], str]


class Readings:
    """The figures of one run. They stay on the device until the end, so that the host waits once."""

    def __init__(self) -> None:
        self._notes: list[tuple[str, str, _Verdict | str]] = []
        self._values: list[Tensor] = []
        self._greatest: list[float] = []

    def take(self, limits: Iterable[Limit | str], light: Light, step: str = "", place: str = "") -> None:
        """Measure limits on some light. Text in place of a limit is a warning that holds whatever the light."""
        for limit in limits:
            if isinstance(limit, Limit):
                if light.device.type == "meta":
                    continue
                with torch.no_grad():
                    self._values.append(constant(limit.measure(light._map_samples(Tensor.detach))))
            # A limit's `measure` may hold a field, so it is not kept.
            note = limit if isinstance(limit, str) else _Verdict(limit.name, limit.most, limit.warning)
            self._notes.append((step, place, note))

    def report(self) -> dict[str, dict[str, float]]:
        """Warn of each limit that was passed, and return the greatest figures by step and by name."""
        values = iter(self._read())
        found: dict[str, dict[str, float]] = {}
        worst: dict[tuple[str, str, str], tuple[_Verdict | str, float]] = {}
        for step, place, limit in self._notes:
            if isinstance(limit, str):
                worst[step, place, limit] = limit, 0.0
                continue
            value, figures, key = next(values), found.setdefault(step, {}), (step, place, limit.name)
            figures[limit.name] = max(value, figures.get(limit.name, -math.inf))
            if value > limit.most and (key not in worst or value > worst[key][1]):
                worst[key] = limit, value
        for (_, place, _), (limit, value) in worst.items():
            message = limit if isinstance(limit, str) else limit.warning(value)
            warn(f"{place}: {message}" if place else message)
        return found

    def exceeds(self, *names: str) -> bool:
        """Whether any limit of these names was passed."""
        limits = (limit for _, _, limit in self._notes if not isinstance(limit, str))
        return any(value > limit.most for limit, value in zip(limits, self._read(), strict=True) if limit.name in names)

    def _read(self) -> list[float]:
        """Return the greatest entry of each figure. Those that were read before are not fetched again."""
        with outside_transforms():
            device = next((value.device for value in self._values if not value.is_cpu), "cpu")
            greatest = [value.amax().to(device, torch.float64) for value in self._values[len(self._greatest) :]]
            self._greatest += torch.stack(greatest).tolist() if greatest else ()
        return self._greatest

    def extend(self, other: "Readings") -> None:
        """Add the figures of another part of the same run."""
        self._notes += other._notes
        self._values += other._values
